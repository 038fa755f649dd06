"""What the sums over thick sheets take. A quantity of None stands for the torque."""

import math

from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import MEAN_POTENTIAL, POTENTIAL, Quantity
from ...runtime.costs import LOOSER, Cost, for_tolerance
from ..curved.gauss_rules import FACE_POINTS
from ..curved.rings import Rings
from .cell_tree import CellTree
from .ring_tables import ELLIPSE
from .sheet import accuracy_for

# The time of ψ: at one point by the tree of cells, and for one ring and each of its modes.
_SECONDS_PER_POINT, _SECONDS_PER_RING, _SECONDS_PER_MODE = 1.4e-4, 1e-3, 1e-6
# By the number of derivatives: the time over that of ψ, and the components in the midplane.
_WORK, _IN_MIDPLANE = (1, 1.4, 2), (1, 2, 4)
# Each thread holds a task's pairs of near rectangles, or its far images of each component.
_BYTES_OF_NEAR_PAIRS, _BYTES_OF_IMAGES = 25e6, 3e6
# The part of a tree's memory for each cell that only its construction takes.
_BYTES_TO_BUILD = 250.0
_ADVICE = (
    f"{LOOSER} So are a constant thickness on a Cartesian mesh, and an even azimuth on a polar one."
)


def ring_cost(problem: Problem, quantity: Quantity | None, is_tree: bool) -> Cost:
    """Return the cost of a sum over rings, by a tree or by a transform along ln r."""
    mesh, field = problem.mesh, quantity or MEAN_POTENTIAL
    count, modes, angles = mesh.size, 1, 1.0
    order = (1 + 1.5 * field.derivatives - math.log(accuracy_for(problem))) / math.log(ELLIPSE)
    if Rings.exist_in(mesh):
        rings = Rings(problem, quantity is None)
        count, modes = rings.section.size, rings.modes
        angles = min(order * math.log2(rings.length + 1), 2 * modes)
    components = _IN_MIDPLANE[field.derivatives]
    # The modes of the density and of the result, a transform's copy, and the values in two frames.
    peak = 16.0 * count * modes * (2 + components) + 16.0 * field.components * mesh.size
    samples = 8.0 * count * angles * components
    if not is_tree:
        # There are two lags for each ring, whose samples are padded and transformed.
        return Cost(peak + 6 * samples, 1e-7 * components * count * modes, kept=2 * samples)
    # A ring meets a few skeletons' worth of others. The tidal tensor's samples are not kept.
    kept = 10 * order * samples * (field.derivatives < 2)
    peak += kept + count * (16.0 * modes * components + 2e3)
    work = (
        2
        if quantity == MEAN_POTENTIAL
        else _WORK[field.derivatives]
        if quantity
        else FACE_POINTS[1]
    )
    seconds = work * count * (_SECONDS_PER_RING + _SECONDS_PER_MODE * modes)
    return Cost(peak, seconds * for_tolerance(problem.tolerance, 2))


def cell_tree_cost(problem: Problem, execution: Execution, quantity: Quantity | None) -> Cost:
    """Return the cost of a tree over all cells, which each cell descends."""
    size = problem.mesh.size
    if quantity not in (None, MEAN_POTENTIAL):
        return tree_cost(problem, execution, quantity or POTENTIAL, size)
    if problem.mesh.geometry.is_curved:
        return tree_cost(
            problem, execution, POTENTIAL, (4 if quantity else 2 * FACE_POINTS[1]) * size
        )
    cost = tree_cost(problem, execution, POTENTIAL, size)
    peak = cost.peak + _BYTES_OF_NEAR_PAIRS * min(execution.pool.workers, size / 512)
    return cost._replace(peak=peak, seconds=cost.seconds * (1.6 if quantity else 6))


def tree_cost(problem: Problem, execution: Execution, quantity: Quantity, count: int) -> Cost:
    """Return the cost of that tree, and of its field at so many points."""
    owners = execution.cell_owners
    cells = owners.total(problem.mesh.size)
    peak = CellTree.bytes_needed(cells, accuracy_for(problem))
    # A point's coordinates, its row as a target with a copy, and its result in three frames. They
    # come once the tree is built.
    peak += max(count * (110.0 + 24 * quantity.components) - _BYTES_TO_BUILD * cells, 0)
    if problem.boundary.periodic:
        peak += _BYTES_OF_IMAGES * quantity.components * min(execution.pool.workers, count / 512)
    seconds = seconds_per_point(problem, quantity) * (count * owners.size + cells / 50)
    return Cost(peak, seconds, advice=_ADVICE)


def seconds_per_point(problem: Problem, quantity: Quantity) -> float:
    """Return the time of one descent of the tree of cells."""
    return _SECONDS_PER_POINT * _WORK[quantity.derivatives] * for_tolerance(problem.tolerance, 2)
