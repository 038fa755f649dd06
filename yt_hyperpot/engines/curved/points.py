"""The potential and the acceleration of a curved mesh, at any points."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._compiled.curved.cell_integral import add_sum
from ..._typing import Bools, Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, POTENTIAL, Quantity
from ...mesh import Mesh
from ...mesh.geometry import rotated
from ...runtime.warnings import warn
from .. import error_budget
from ..error_budget import allowed_error
from ..numerics.all_pairs import sum_over_cells
from ..protocol import PointEngine
from .cancellation import until_converged
from .local_digits import is_wide, with_local_digits
from .tree.error_limits import ErrorLimits, absolute_masses, local_pulls, probes, scales
from .tree.tree_sum import TARGETS_THAT_TAKE_MINUTES, CellTree, TreeSum
from .vectors import kernel_shape

# Building a tree costs about as much as summing its cells at so many points, and a little more.
_MOST_DIRECT_POINTS = 64
_MOST_DIRECT_PAIRS = 2**17
_PAIRS_PER_TASK = 2**15


class CurvedPointEngine(PointEngine):
    """The field of curved cells at any points: a direct sum for few, and a tree for many."""

    quantities = (POTENTIAL, ACCELERATION)

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.geometry.is_curved and not problem.mesh.is_shells

    def _solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        return values_at(self.problem, self.execution, density, points, quantity)


def values_at(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Return ψ as (n,), or g as (3, n) along each point's own axes.

    `points` are rows of the geometry's three coordinates. Mirrors and wedges are already unfolded.
    """
    mesh, is_gradient = problem.mesh, quantity == ACCELERATION
    points = _tidied(mesh, points)

    def solve(problem: Problem, execution: Execution) -> Floats:
        if not is_gradient:
            return -_sums(problem, execution, density, points, False)[0]
        return with_local_digits(
            problem, density, partial(_gradient, problem, execution, points), points
        )

    sums = until_converged(solve, problem, execution, density, quantity, at_cells=False)
    if not is_gradient:
        return sums
    x, y, z = sums
    if mesh.geometry.is_spherical:
        return np.stack([*rotated(z, x, points[:, 1]), y])
    # On a sheet, the pull across it is the mean of the two sides'.
    return np.stack([x, np.where(points[:, 1] == 0, 0, z) if problem.thin else z, y])


def _tidied(mesh: Mesh, points: Floats) -> Floats:
    """Move points to within half a turn of the mesh's middle, and off a sheet's very centre."""
    points, azimuth = np.array(points, float, order="C"), str(mesh.geometry.azimuth)
    if azimuth in mesh.names:
        turns = np.rint((points[:, 2] - np.mean(mesh.axis(azimuth).ends)) / math.tau)
        points[:, 2] -= math.tau * turns
    else:
        points[:, 2] = 0
    if mesh.geometry.axes[1] not in mesh.names:
        # The cut-off at a sheet's edges is a fraction of the radius, which must not vanish.
        points[:, 0] = np.maximum(points[:, 0], 1e-14 * mesh.axis("r").widths.min())
    return points


def _sums(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, is_gradient: bool
) -> Floats:
    """Return the sums as [component, point], in the frame that puts each point at azimuth 0."""
    is_few = len(points) <= max(_MOST_DIRECT_POINTS, _MOST_DIRECT_PAIRS / problem.mesh.size)
    return (_directly if is_few else _by_tree)(problem, execution, density, points, is_gradient)


def _gradient(
    problem: Problem,
    execution: Execution,
    points: Floats,
    density: np.ndarray,
    chosen: Bools | None,
) -> Floats:
    """Return the gradient's sums at all the points, or at the `chosen` and 0 at the others."""
    if chosen is None:
        return _sums(problem, execution, density, points, True)
    sums = np.zeros((3, len(points)))
    sums[:, chosen] = _sums(problem, execution, density, points[chosen], True)
    return sums


def _directly(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, is_gradient: bool
) -> Floats:
    """Sum every cell at every point."""
    mesh, tolerance = problem.mesh, error_budget.CELL_PAIR * problem.tolerance
    shape, count = kernel_shape(mesh, is_gradient), 3 if is_gradient else 1

    def prepare(cells: slice) -> Callable[[Floats, Floats], None]:
        lows, widths = (
            mesh.tabulate(lambda a: a.lower, cells),
            mesh.tabulate(lambda a: a.widths, cells),
        )
        values = density.flat[cells].astype(float)
        return lambda at, out: add_sum(shape, lows, widths, values, at, tolerance, out.reshape(-1))

    return sum_over_cells(execution.pool, mesh.size, prepare, points, _PAIRS_PER_TASK, (count,)).T


def _by_tree(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, is_gradient: bool
) -> Floats:
    """Sum by a tree, with only the digits that this density needs."""
    if len(problem.mesh.axes) == 3 and len(points) > TARGETS_THAT_TAKE_MINUTES:
        warn(
            f"On a curved mesh in three dimensions, these {len(points):,} points take minutes "
            "for each million. A looser tolerance is several times quicker."
        )
    cells = CellTree(problem, execution, problem.mesh)
    sources, targets = cells.clusters, cells.targets_at(points)
    masses = absolute_masses(sources, density.ravel()[sources.order])
    sum_at = partial(TreeSum, cells, is_gradient=is_gradient, share=error_budget.TREE_AT_POINTS)
    # The largest value at some of the points is a lower bound on that at all of them.
    first = sum_at(cells.targets_at(probes(targets, sources, masses)))
    gathered = first.gather(density.reshape(-1, 1))
    largest = np.hypot.reduce(np.abs(first.of(gathered)), axis=1).max()
    errors = scales(targets, sources, masses[0], largest, is_gradient)
    if is_gradient and is_wide(problem.mesh):
        errors = np.minimum(errors, local_pulls(targets, sources, masses))
    errors *= allowed_error(problem, ACCELERATION if is_gradient else POTENTIAL)
    sums = sum_at(targets, limits=ErrorLimits(masses, errors)).of(gathered)[..., 0].T
    if is_gradient:
        sums[:2] = rotated(sums[0], sums[1], points[:, 2])
    return sums
