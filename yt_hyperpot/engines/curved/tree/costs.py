"""What the trees of curved cells take. `TreeSum` checks the memory of its boxes again.

A quantity of None stands for the torque.
"""

from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import MEAN_POTENTIAL, POTENTIAL, Quantity
from ....mesh import Mesh
from ....runtime.costs import LOOSER, Cost, for_tolerance
from ..gauss_rules import FACE_POINTS
from ..periodic.images import ImageCells
from ..rings import Rings
from .tree_sum import keeps_kernels, leaf_and_nodes

# A tree's cells or points: their bounds and their order, and the copies made in sorting them.
_BYTES_PER_CELL, _BYTES_PER_TARGET = 160.0, 100.0
# There are two to four boxes for each full leaf's worth of cells.
_BOXES_PER_LEAF = 3
# By the number of the tree's axes, the lists of one box's far and near pairs.
_BYTES_OF_PAIRS = {1: 300.0, 2: 1500.0, 3: 4000.0}
# The size of an `IntegralCache`.
_CACHED_INTEGRALS = 2**18
# The near integrals of an axisymmetric mesh.
_KEPT_BYTES_PER_CELL = 3000.0
# By the number of the tree's axes, the time of ψ: at a cell, at a point, and for one of a ring's
# channels.
_SECONDS_PER_CELL = {1: 2e-6, 2: 1.5e-5, 3: 8e-5}
_SECONDS_PER_POINT = {1: 2e-6, 2: 1.5e-5, 3: 1.2e-4}
_SECONDS_PER_CHANNEL = {1: 3e-7, 2: 3e-6}
# Single precision, which serves fewer pairs at a tighter tolerance, leaves this part of the time.
_SHARE_IF_PLANNED = 0.25
# By the number of derivatives, the time over that of ψ.
_WORK = (1, 1.5, 4)


def cell_tree_cost(
    problem: Problem, execution: Execution, quantity: Quantity | None, is_planned: bool
) -> Cost:
    """Return the cost of a tree over all cells, which may be planned for its density."""
    mesh, field = problem.mesh, quantity or POTENTIAL
    axes = len(mesh.axes)
    points = _points_per_cell(axes, quantity) if quantity else 2 * _points_per_cell(axes - 1, None)
    peak = _tree_bytes(problem, mesh, points * mesh.size, field.components)
    # A planned sum caches integrals only while it probes the size of the field.
    peak += _cache_bytes(execution, field) / (execution.pool.workers if is_planned else 1)
    seconds = _SECONDS_PER_CELL[len(mesh.axes)] * _WORK[field.derivatives] * points * mesh.size
    if is_planned:
        seconds *= min(_SHARE_IF_PLANNED * max(for_tolerance(problem.tolerance, 3), 1), 1)
    is_kept = quantity == POTENTIAL and keeps_kernels(problem)
    advice = LOOSER
    if mesh.geometry.azimuth in mesh.names:
        advice += " So is an even azimuth, with no deep refinement."
    return Cost(
        peak,
        seconds * for_tolerance(problem.tolerance, 2),
        kept=_BYTES_PER_CELL * mesh.size,
        spare=_KEPT_BYTES_PER_CELL * mesh.size * is_kept,
        advice=advice,
    )


def ring_tree_cost(problem: Problem, quantity: Quantity | None) -> Cost:
    """Return the cost of a tree over the rings of a mesh, with two channels for each mode."""
    rings, field = Rings(problem, quantity is None), quantity or POTENTIAL
    section, channels = rings.section, 2 * rings.modes
    targets = _points_per_cell(len(section.axes), quantity) * section.size
    peak = _tree_bytes(problem, section, targets, field.components, channels)
    seconds = _SECONDS_PER_CHANNEL[len(section.axes)] * channels * targets
    seconds *= _WORK[field.derivatives]
    return Cost(peak, seconds * for_tolerance(problem.tolerance, 2))


def point_tree_cost(problem: Problem, execution: Execution, quantity: Quantity, count: int) -> Cost:
    """Return the cost of a tree over all cells, at so many points."""
    mesh = problem.mesh
    # The points are copied, turned and given their own axes, and so is the result.
    peak = _tree_bytes(problem, mesh, count, quantity.components)
    peak += count * (50.0 + 16 * quantity.components) + _cache_bytes(execution, quantity)
    seconds = _SECONDS_PER_POINT[len(mesh.axes)] * _WORK[quantity.derivatives] * count
    seconds *= for_tolerance(problem.tolerance, 2) * (1 if problem.is_free_space else 2)
    return Cost(peak, seconds + 2e-6 * mesh.size)


def _points_per_cell(axes: int, quantity: Quantity | None) -> int:
    """Return at how many points a cell takes a sum, or for the torque, one of its faces."""
    along = 2 if quantity == MEAN_POTENTIAL else 1 if quantity else FACE_POINTS[axes]
    return int(along**axes)


def _cache_bytes(execution: Execution, quantity: Quantity) -> float:
    """Return the memory of the threads' caches of integrals, each of which has a digest."""
    return 8.0 * (1 + quantity.components) * _CACHED_INTEGRALS * execution.pool.workers


def _tree_bytes(
    problem: Problem, section: Mesh, targets: int, components: int, channels: int = 1
) -> float:
    """Return the memory of a tree of cells, and of one sum over it at so many targets."""
    sources = ImageCells(problem, section).size if problem.boundary.periodic else section.size
    leaf, nodes = leaf_and_nodes(problem, section)
    series, outputs = 8.0 * nodes, components * channels
    # The density, its sorted copy and its moments.
    up = sources * (_BYTES_PER_CELL + 16 * channels + _BOXES_PER_LEAF / leaf * series * channels)
    # The leaves of many targets are up to four times as large. The smallest boxes have no series.
    boxes = _BOXES_PER_LEAF * targets / leaf / min(max(targets / section.size, 1), 4)
    down = boxes * (0.7 * series * outputs + _BYTES_OF_PAIRS[len(section.axes)])
    return up + down + targets * (_BYTES_PER_TARGET + 24 * outputs)
