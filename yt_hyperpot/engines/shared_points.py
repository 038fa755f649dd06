"""The field at points, with MPI ranks sharing the work.

Gravity is linear, so where the cells are divided each rank gives the field of its own at every
point, and the ranks add those up. Where each rank has all the mass, they divide the points.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._typing import Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import POTENTIAL, Quantity
from ..mesh.partition import divide_points
from ..runtime.communicator import Communicator
from . import adapters, error_budget
from .fourth_order.ghost_cells import DividedFourthOrder
from .mean_density import inert_density
from .plans import solve_at
from .tightening import cannot_cancel, largest_size, within_tolerance


def solve_together_at(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Return what `solve_at` would for the whole mesh. All ranks must give the same points."""
    if execution.comm.size == 1 or not len(points):
        return solve_at(problem, execution, density, points, quantity)
    if not execution.is_divided:
        alone, positions = execution.on_this_rank(), problem.mesh.geometry.to_cartesian(points)
        return divide_points(
            execution.comm,
            positions,
            lambda own: solve_at(problem, alone, density, points[own], quantity),
        )
    if problem.accuracy.order == 2:
        return _sum_of_parts(problem, execution, density, points, quantity)
    if problem.mirrors:
        # The ripples of the images are those of cells, which no slab holds.
        listed = problem.changed(execution.as_cell_list(problem.mesh))
        adapted = adapters.unfolded(listed, execution := replace(execution, slab_axis=None))
        problem, density = adapted.problem, adapted.density(density.ravel())
    smooth = DividedFourthOrder(problem, execution)
    homogeneous = problem.changed(order=2)
    values = _sum_of_parts(homogeneous, execution, smooth.density(density), points, quantity)
    return values - smooth.ripples_at(density, points, quantity).reshape(values.shape)


def at_own_points(
    comm: Communicator, points: Floats, values_at: Callable[[Floats], Floats]
) -> Floats:
    """Return values at this rank's points, from a function that needs the same ones on all ranks.

    Points are rows, and lie along the last axis of the values.
    """
    if comm.have_same(points):
        return values_at(points)
    parcels = comm.gather(points)
    start = sum(map(len, parcels[: comm.rank]))
    return values_at(np.concatenate(parcels))[..., start : start + len(points)].copy()


def share_points(
    comm: Communicator, positions: Floats, values_at: Callable[[Floats], Floats]
) -> Floats:
    """Return values at this rank's Cartesian positions, of a mass that every rank has whole."""
    return at_own_points(
        comm, positions, lambda every: divide_points(comm, every, lambda own: values_at(every[own]))
    )


def _sum_of_parts(
    problem: Problem, execution: Execution, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    """Add up the fields of the ranks' homogeneous cells, to the tolerance of that sum."""
    comm = execution.comm
    if inert := inert_density(problem, execution, density):
        density = density - inert
    is_safe = quantity == POTENTIAL and cannot_cancel(problem, execution, density)

    def attempt(problem: Problem, execution: Execution) -> tuple[Floats, float]:
        tolerance = error_budget.ALL_RANKS_PARTS * problem.tolerance / comm.size
        own = problem.changed(tolerance=max(tolerance, error_budget.FINEST))
        part = np.zeros(quantity.shape_at_points(len(points)))
        if density.any():
            part[...] = solve_at(own, execution.on_this_rank(), density, points, quantity)
        # One rank's cells can have a far larger field than all of them together.
        sizes = 0.0 if is_safe else comm.total(largest_size(part))
        return comm.sum(part), error_budget.allowed_error(own, quantity) * sizes

    return within_tolerance(attempt, problem, execution, quantity)
