"""How each engine divides `tolerance` among its steps.

A result may err by `allowed_error`: the tolerance times its quantity's factor, as a fraction of
its own largest value. Each constant here is one step's share of the tolerance. The shares do not
add up to 1, since each step measures its error in its own way: a kernel by its relative error,
an interpolation by a bound. So they are measured. `scripts/error_factors.py` measures what they
leave on Cartesian meshes, and the contract tests hold every engine to the whole.

These shares suffice for masses of one sign in open space. Where signs may cancel, `tightening`
and `curved.cancellation` repeat the solve with a smaller tolerance.
"""

from ..core.problem import Problem
from ..core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity

FINEST = 1e-14
"""Rounding keeps an engine from gaining anything by a smaller tolerance."""


def allowed_error(problem: Problem, quantity: Quantity) -> float:
    """Return the worst error allowed, as a fraction of the largest value."""
    return problem.tolerance * quantity.tolerance_factor


# ---- Any engine that sums exact cells one by one

CELL_PAIR = 0.1
"""The relative error of one cell's field at one point. Its bound is loose, and the errors of many
pairs mostly cancel."""

# ---- Points of a mesh that is divided among MPI ranks

ALL_RANKS_PARTS = 0.25
"""The tolerances of all the ranks' parts together. Each is relative to that part's own field, so
the sum is repeated only if the parts are more than four times as large as the whole."""

# ---- Uniform Cartesian meshes: the Gaussians that stand for the kernel are the only error

UNIFORM_KERNEL = {
    # The kernel's errors add up over many cells, while a density of mixed signs cancels.
    POTENTIAL: 1e-4,
    # The kernel of means is cut off short of the faces, which a checkerboard feels most.
    MEAN_POTENTIAL: 0.003,
    ACCELERATION: 0.03,
    TIDAL_TENSOR: 0.03,
}

# ---- Refined and stretched Cartesian meshes: interpolation takes what the Gaussians leave

MULTILEVEL_GAUSSIANS = 0.1
"""The relative error of the Gaussians that stand for the kernel at each depth."""
MULTILEVEL_IMAGES = 0.1
"""The part of that which the sum over all periodic images may have."""
MULTILEVEL_ROOT_NODES = 1 / 20
"""Interpolation in the two widest sizes of box, which are few, and where images cancel most."""
MULTILEVEL_PERIODIC_NODES = 1 / 4
"""Interpolation in the other boxes of a 3-D mesh with images. With the one more node that this
gives, ordinary periodic densities need no second solve."""
MULTILEVEL_SINGLE_PRECISION = 1e-6
"""From this accuracy up, masses of one sign on a ragged mesh interact in single precision. Rounding
leaves up to 3e-7 of the largest ψ."""
MULTILEVEL_SINGLE_PRECISION_OF_SLOPES = 1e-3
"""The same for the ψ at the nodes from which g is read, since a slope magnifies its rounding."""
MULTILEVEL_TIDES_OF_SOLIDS = 4.0
"""The relative error of the Gaussians' second derivatives. Each octave of distance may add that
much of the largest density, but the tensor is allowed a hundred times the tolerance."""
MULTILEVEL_TIDES_OF_SHEETS = 0.1
"""The same on a sheet, whose tensor may be far smaller than its terms. With these few more
Gaussians, ordinary sheets need no second solve."""

# ---- Points on Cartesian meshes

POINTS_KERNEL = 0.03
"""The quadrature that turns the kernel into Gaussians."""
POINTS_EACH_STEP = 0.3
"""The bound on each of the other errors: interpolation, cut-offs, and Gaussians left out."""
POINTS_FLOOR = 0.04
"""A step may always err by this part of its share of what one Gaussian could give, even if the
Gaussians cancel."""
POINTS_CUT_FLOOR = 1e-4
"""The same for a cut-off, which does not cancel with them."""
POINTS_CANCELLING = 1 / 30
"""What multiplies the kernel's share and both floors where the density may cancel."""
POINTS_FAR_WAVES = 0.01
"""What is left of the longest periodic wave, where an evaluator takes only the mean."""
POINTS_DROPPED_TERMS = 0.2
"""A bound on the terms that an evaluator drops from a box's series, against the field there."""
POINTS_LAST_TERMS = 0.5
"""The same for the last two terms that it sums. All those beyond are several times smaller."""

# ---- Trees of curved cells: near pairs take `CELL_PAIR`, and far ones are interpolated

TREE_FAR_FIELD = 1 / 3
"""Interpolation between boxes of a mesh that has an azimuth."""
TREE_FAR_FIELD_OF_RINGS = 1 / 15
"""The same for whole rings, whose fields cancel best."""
TREE_AT_POINTS = 1 / 8
"""What multiplies either at points. They may all be far from the mass, where no exact near field
dwarfs the interpolation's error."""
TREE_EACH_FAR_PAIR = 0.05
"""Where a sum is planned for its density, one far pair may instead have this part of the absolute
error allowed there. It is measured on densities whose errors add up."""
TREE_ALL_NEAR_CELLS = 0.3
"""The same for all of a point's near cells together."""
TREE_CLOSEST_CELL = 0.3
"""At the cells of a solid, each near cell may have this part more, times its volume over the cube
of its distance plus half its length, up to 1. The closest cells are the dearest, and stay far
below their bounds."""
TREE_TENSOR_IN_SOLIDS = 10
"""What multiplies the tolerance for the tidal tensor at a solid's cells. Its trace is as large as
any term of the sum, so nothing cancels, and most of its wider bound is to spare."""

# ---- Cylindrical meshes that are periodic in z

CYLINDER_SUMS = 0.1
"""What multiplies the tolerance of their sums, whose images and zero point largely cancel."""
CYLINDER_FAR_IMAGES = 0.1
"""The part of that which the rule for the distant images may have."""

# ---- The prepared field of a curved mesh: parts of the absolute error allowed at a point

WALK_EACH_BOX = 0.1
"""The estimated error of one box. Hundreds come near it, but they lie in all directions and each
stays well below its estimate."""
WALK_EACH_CELL = 0.03
"""The same for one cell. Its estimate is closer, and equal cells err alike."""
WALK_ALL_BOXES = 30.0
"""Once the boxes' estimates add up to this, the next may err only a quarter as much."""
WALK_ALL_CELLS = 3.0
"""The same for the cells."""
WALK_ON_SHEETS = 0.2
"""What multiplies all four on a sheet, where the errors lie in one plane and cancel less."""
WALK_CANCELLING = 0.3
"""The same for a density of both signs. The boxes of a wave err alike, and their fields cancel."""

# ---- Sheets of finite thickness

THICK_KERNEL = 0.1
"""The relative error of each step on the way to one cell's or one box's field: the Gaussians, the
quadrature and the interpolation. Few pairs come near it in any of them."""

# ---- Results outside the contract

TORQUE_KERNEL = 0.1
"""The Gaussians of the torques on a uniform mesh."""
OWN_CLOUD_KERNEL = 0.1
"""The Gaussians of a deposited cloud's gravity on itself."""

# ---- Point masses: a sweep's error is its accuracy times the magnitude of the terms it adds up

MASSES_EACH_PAIR = {
    # Both cells of a pair may reach the bound at once, as they do on a line.
    POTENTIAL: 0.5,
    # `MASSES_FIRST_GUESS` always applies too, and only a cell's outermost targets reach the bound.
    ACCELERATION: 2.0,
    TIDAL_TENSOR: 2.0,
}
"""What multiplies the accuracy in the test of each pair of cells."""
MASSES_LEAST_SHARE = 0.2
"""However weak a pair is, its bound may be this part of a target's whole error. Weak pairs are
many, but they lie in all directions and each stays far below its bound."""
MASSES_FAR_IMAGES = 0.1
"""The relative error of the nearest periodic image that is left to the lattice's sum."""
MASSES_FIRST_GUESS = 0.3
"""What multiplies the first sweep's accuracy where terms may cancel, so that few targets need a
second."""
MASSES_EACH_CELL = 0.1
"""In a prepared field, the bound on one cell's error, as a part of the point's own value. The
errors of masses on a line add up, but few of their cells come near the bound."""
MASSES_SINGLE_PRECISION = 3e-7
"""From this accuracy up, a sweep uses single precision wherever its rounding is small enough."""
