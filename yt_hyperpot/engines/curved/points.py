"""The potential, the acceleration and the tidal tensor of a curved mesh, at any points."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._compiled.curved.cell_integral import add_sum
from ..._typing import Bools, Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ...mesh import Axis, Mesh
from ...runtime.costs import Cost
from .. import error_budget
from ..numerics.all_pairs import sum_over_cells
from ..protocol import PointEngine
from .cancellation import shorter_sides, until_converged
from .local_digits import is_wide, with_local_digits
from .periodic.exterior import ExteriorField, exterior_radius
from .periodic.image_rule import sum_tolerance
from .periodic.images import ImageCells, wrapped
from .tree.costs import point_tree_cost
from .tree.error_limits import ErrorLimits, absolute_masses, local_fields, probes, scales
from .tree.tree_sum import CellTree, TreeSum
from .vectors import along_axes, kernel_shape, turn_to_azimuth

# Building a tree costs about as much as summing its cells at so many points, and a little more.
_MOST_DIRECT_POINTS = 64
_MOST_DIRECT_PAIRS = 2**17
# The tree of a large sheet costs no more than a few points.
_LARGE_SHEET, _MOST_POINTS_OF_A_SHEET = 2**17, 8
_PAIRS_PER_TASK = 2**15


class CurvedPointEngine(PointEngine):
    """The field of curved cells at any points: a direct sum for few, and a tree for many."""

    quantities = (POTENTIAL, ACCELERATION, TIDAL_TENSOR)
    options = frozenset({"periodic"})

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.geometry.is_curved and not problem.mesh.is_shells

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity, count: int) -> Cost:
        if not _is_few(problem, count):
            return point_tree_cost(problem, execution, quantity, count)
        mesh = problem.mesh
        images = ImageCells(problem, mesh).size if problem.boundary.periodic else 0
        # Each thread describes a run of the cells at a time.
        described = 100.0 * min(mesh.size, _PAIRS_PER_TASK * execution.pool.workers)
        pairs = count * max(mesh.size, images)
        return Cost(described + 40.0 * images, 1e-7 * (1 + quantity.derivatives) * pairs)

    def _solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        return values_at(self.problem, self.execution, density, points, quantity)


def values_at(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Return ψ as (n,), or g or T as [component, point] along each point's own axes.

    `points` are rows of the geometry's three coordinates. Mirrors and wedges are already unfolded.
    """
    mesh, points = problem.mesh, _tidied(problem, points)
    is_far = points[:, 0] > (exterior_radius(mesh) if problem.boundary.periodic else np.inf)
    if is_far.any():
        sums: Floats = np.empty((quantity.components, len(points)))
        radii, _, azimuths = points[is_far].T
        sums[:, is_far] = ExteriorField(problem, density).at(radii, azimuths, quantity.derivatives)
        if not is_far.all():
            sums[:, ~is_far] = _converged(problem, execution, density, points[~is_far], quantity)
    else:
        sums = _converged(problem, execution, density, points, quantity)
    if quantity == POTENTIAL:
        return sums.ravel()
    if problem.thin and quantity == ACCELERATION:
        # On a sheet, the pull across it is the mean of the two sides'.
        sums[2, points[:, 1] == 0] = 0
    return np.stack(along_axes(mesh.geometry, sums, points[:, 1]))


def _converged(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Return ψ, or g or T in each point's frame, to the tolerance however the cells cancel."""

    def solve(problem: Problem, execution: Execution) -> Floats:
        if quantity == POTENTIAL:
            return -_sums(problem, execution, density, points, quantity)[0]
        if quantity == TIDAL_TENSOR:
            return _sums(problem, execution, density, points, quantity)
        return with_local_digits(
            problem, density, partial(_gradient, problem, execution, points), points
        )

    return until_converged(solve, problem, execution, density, quantity, at_cells=False)


def pair_tolerance(problem: Problem, quantity: Quantity) -> float:
    """Return the relative error that one cell's field may have at a point.

    The tidal tensors of a sheet's cells exceed their sum by up to its radius over their width.
    """
    tolerance = error_budget.CELL_PAIR * sum_tolerance(problem)
    if quantity != TIDAL_TENSOR or not problem.thin:
        return tolerance
    cells_across = problem.mesh.axis("r").upper.max() / shorter_sides(problem.mesh).min()
    return max(tolerance * min(quantity.tolerance_factor / cells_across, 1), error_budget.FINEST)


def with_shared_edges(mesh: Mesh) -> Mesh:
    """Return a sheet in which each cell's lower edge plus its width is the next edge, to the bit.

    At a distance d from an edge, a gap of one rounding would give a tidal tensor of Σ gap / d².
    """
    for axis in mesh.axes:
        faces = np.append([axis.lower, axis.upper], axis.ends)
        if axis.name == mesh.geometry.azimuth:
            # A whole turn can be added to these without rounding.
            last_bit = math.ulp(math.tau)
            faces = np.rint(faces / last_bit) * last_bit
            if mesh.is_full_circle:
                faces[faces == faces[-1]] = faces[-2] + math.tau
        (low, high), span = faces[:-2].reshape(2, -1), (faces[-2], faces[-1])
        mesh = mesh.with_axis(Axis(axis.name, low, high, axis.depth, span))
    return mesh


def _tidied(problem: Problem, points: Floats) -> Floats:
    """Move points to the mesh's own turn and period, and off a sheet's very centre."""
    mesh = problem.mesh
    points, azimuth = np.array(points, float, order="C"), str(mesh.geometry.azimuth)
    if azimuth in mesh.names:
        turns = np.rint((points[:, 2] - np.mean(mesh.axis(azimuth).ends)) / math.tau)
        points[:, 2] -= math.tau * turns
    else:
        points[:, 2] = 0
    if problem.boundary.periodic:
        points[:, 1] = wrapped(mesh.axis("z"), points[:, 1])
    if mesh.geometry.axes[1] not in mesh.names:
        # The cut-off at a sheet's edges is a fraction of the radius, which must not vanish.
        points[:, 0] = np.maximum(points[:, 0], 1e-14 * mesh.axis("r").widths.min())
    return points


def _sums(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Return the sums as [component, point], in the frame that puts each point at azimuth 0."""
    if problem.thin and quantity == TIDAL_TENSOR:
        problem = problem.changed(with_shared_edges(problem.mesh))
    method = _directly if _is_few(problem, len(points)) else _by_tree
    return method(problem, execution, density, points, quantity)


def _is_few(problem: Problem, count: int) -> bool:
    """Return whether so many points are quicker without a tree."""
    is_large_sheet = problem.thin and problem.mesh.size > _LARGE_SHEET
    most = _MOST_POINTS_OF_A_SHEET if is_large_sheet else _MOST_DIRECT_POINTS
    return count <= max(most, _MOST_DIRECT_PAIRS / problem.mesh.size)


def _gradient(
    problem: Problem,
    execution: Execution,
    points: Floats,
    density: np.ndarray,
    chosen: Bools | None,
) -> Floats:
    """Return the gradient's sums at all the points, or at the `chosen` and 0 at the others."""
    if chosen is None:
        return _sums(problem, execution, density, points, ACCELERATION)
    sums = np.zeros((3, len(points)))
    sums[:, chosen] = _sums(problem, execution, density, points[chosen], ACCELERATION)
    return sums


def _directly(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Sum every cell at every point."""
    mesh, tolerance = problem.mesh, pair_tolerance(problem, quantity)
    shape, count = kernel_shape(mesh, quantity.derivatives), quantity.components
    if problem.boundary.periodic:
        images = ImageCells(problem, mesh, points[:, 0].max())
        mesh, density = images.mesh, images.densities(density.reshape(-1, 1))

    def prepare(cells: slice) -> Callable[[Floats, Floats], None]:
        lows, widths = (
            mesh.tabulate(lambda a: a.lower, cells),
            mesh.tabulate(lambda a: a.widths, cells),
        )
        values = density.flat[cells].astype(float)
        return lambda at, out: add_sum(shape, lows, widths, values, at, tolerance, out.reshape(-1))

    return sum_over_cells(execution.pool, mesh.size, prepare, points, _PAIRS_PER_TASK, (count,)).T


def _by_tree(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Sum by a tree, with only the digits that this density needs."""
    tightening = pair_tolerance(problem, quantity) / pair_tolerance(problem, POTENTIAL)
    strict = problem.changed(tolerance=tightening * problem.tolerance)
    cells = CellTree(strict, execution, problem.mesh, points[:, 0].max())
    sources, targets, order = cells.clusters, cells.targets_at(points), quantity.derivatives
    values = cells.sorted_density(density.reshape(-1, 1))
    masses = absolute_masses(sources, values[:, 0])
    sum_at = partial(TreeSum, cells, derivatives=order, share=error_budget.TREE_AT_POINTS)
    # The largest value at some of the points is a lower bound on that at all of them.
    firsts = [sum_at(cells.targets_at(probes(targets, sources, masses)))]
    if quantity == TIDAL_TENSOR and problem.thin:
        # It diverges at a sheet's edges, where a few points must not cost the rest their digits.
        firsts.append(sum_at(cells.targets_at(probes(sources, sources, masses))))
    gathered = firsts[0].gather(values)
    largest = min(np.hypot.reduce(np.abs(first.of(gathered)), axis=1).max() for first in firsts)
    errors = scales(targets, sources, masses[0], largest, order)
    if quantity == ACCELERATION and is_wide(problem.mesh):
        errors = np.minimum(errors, local_fields(targets, sources, masses, order))
    errors *= sum_tolerance(problem) * quantity.tolerance_factor
    sums = sum_at(targets, limits=ErrorLimits(masses, errors)).of(gathered)[..., 0].T
    if order:
        turn_to_azimuth(sums, points[:, 2])
    return sums
