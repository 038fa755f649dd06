"""What the field of point masses takes at all the cells of a mesh, which are done in batches."""

from ...core.problem import Problem
from ...core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, Quantity
from ...runtime.costs import Cost
from ..particles.costs import direct_cost, tree_cost
from .images import Masses, periods_of
from .on_cells import CELLS_AT_ONCE, NODES_AT_ONCE

# A cell of a batch: its coordinates in two frames and its sides. Then each component's copies.
_BYTES_PER_CELL, _BYTES_PER_COMPONENT = 170.0, 55.0
# A mean takes three Gauss points along each axis, or two if each mass has so many cells.
_CELLS_OF_A_LONE_MASS = 30_000
# One mass on one ring or thick cell. Images are summed one by one, and so are the points round a
# thick ring.
_SECONDS_PER_PAIR, _WORK_OF_IMAGES, _WORK_ROUND_A_RING = 3e-7, 20, 100
# A thick cell of a thread's task, and the far images of each of its points and components.
_THICK_AT_ONCE, _BYTES_PER_THICK_CELL, _BYTES_OF_FAR_IMAGES = 2**13, 300.0, 3e3
_ADVICE = "Each mass is summed on each cell. Fewer are quicker, and so are deposited particles."


def cost_on_cells(
    problem: Problem, workers: int, masses: Masses, quantity: Quantity | None
) -> Cost:
    """Return the cost of a quantity, or with None, of the torque."""
    mesh, is_mean = problem.mesh, quantity in (None, MEAN_POTENTIAL)
    if not mesh.size:
        return Cost(0, 0)
    field = POTENTIAL if quantity == MEAN_POTENTIAL else quantity or ACCELERATION
    order = 2 if mesh.size > _CELLS_OF_A_LONE_MASS * len(masses.masses) else 3
    points = mesh.size * (order ** len(mesh.axes) if is_mean else 1)
    results = 16.0 * field.components * mesh.size
    batch = min(points, NODES_AT_ONCE if is_mean else CELLS_AT_ONCE)
    peak = batch * (_BYTES_PER_CELL + _BYTES_PER_COMPONENT * (field.components - is_mean))
    is_round = mesh.geometry.is_curved and mesh.geometry.azimuth not in mesh.names
    if is_round or problem.kernel.thickness:
        seconds = _SECONDS_PER_PAIR * points * len(masses.masses)
        seconds *= _WORK_OF_IMAGES if problem.boundary.periodic else 1
        if problem.kernel.thickness:
            peak = _thick_bytes(problem, workers, field, is_mean)
            seconds *= _WORK_ROUND_A_RING if is_round else 0.5
        return Cost(results + peak, seconds * field.components, advice=_ADVICE)
    periods, sources = periods_of(problem), (masses.positions, masses.softenings)
    centres = mesh.tabulate(lambda axis: axis.centres, slice(0, None, 1 + mesh.size // 997))
    sample = mesh.geometry.to_cartesian(centres), 0 * centres[:, 0]
    cost = tree_cost(sources, sample, points, periods, problem.tolerance, field)
    seconds = cost.seconds
    if not any(periods):
        seconds = min(seconds, direct_cost(len(masses.masses), points, field).seconds)
    # Each batch has a tree of its own, whose memory `MassTree` checks.
    return Cost(results + peak, seconds + 3e-7 * points, advice=cost.advice)


def _thick_bytes(problem: Problem, workers: int, quantity: Quantity, is_mean: bool) -> float:
    each = _BYTES_PER_THICK_CELL
    if problem.boundary.periodic:
        each += _BYTES_OF_FAR_IMAGES * (1 + quantity.derivatives) * (25 if is_mean else 1)
    return each * min(problem.mesh.size, _THICK_AT_ONCE * workers)
