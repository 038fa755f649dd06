"""Take a problem to its engine: adapt it, pick the engine, check memory and apply order 4."""

from functools import partial

import numpy as np

from .._typing import Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import POTENTIAL, Quantity
from ..runtime.memory import require_memory
from . import adapters
from .adapters import AdaptedProblem
from .fourth_order.correction import FourthOrder
from .fourth_order.ghost_cells import fourth_order_of
from .magnitudes import at_ordinary_size
from .registry import cell_engine_for, is_served, point_engine_for
from .rounding import check_digits

# In units of the mesh's own largest coordinate.
_MOST_REACH = 1e50
# In units of the largest that a mesh may have.
_MOST_OVERREACH = 1e5


class Plan:
    """The cell engine for a problem and the memory that it needs, before any heavy work.

    Raises
    ------
    NotEnoughMemoryError
        If the solve would not fit.
    """

    def __init__(
        self, problem: Problem, execution: Execution, quantity: Quantity = POTENTIAL
    ) -> None:
        self.problem = problem = problem.for_quantity(quantity)
        self.execution = execution
        self.adapted = adapted = AdaptedProblem(problem.changed(order=2), execution).through(
            adapters.fill_gaps, adapters.drop_whole_azimuth
        )
        if not is_served(adapted.problem, adapted.execution, quantity):
            adapted.through(adapters.add_mirror_image)
        self.engine_class = cell_engine_for(adapted.problem, adapted.execution, quantity)
        if "wedges" not in self.engine_class.options:
            adapted.through(adapters.add_other_wedges)
        mesh = problem.mesh
        self.bytes_needed = self.engine_class.bytes_needed(adapted.problem, adapted.execution)
        if problem.accuracy.order == 4:
            self.bytes_needed += (40.0 if mesh.cells is None else 300.0) * mesh.size
        require_memory(self.bytes_needed, f"A solve on {mesh.size:,} cells", execution.comm.on_node)

    def set_up(self) -> "PreparedEngine":
        """Do the work that does not depend on the density."""
        return PreparedEngine(self)


class PreparedEngine:
    """A cell engine that is set up, with its adapters. Call it on a density, with G = 1."""

    def __init__(self, plan: Plan) -> None:
        self._problem, self._execution, self._adapted = plan.problem, plan.execution, plan.adapted
        self.engine = plan.engine_class(plan.adapted.problem, plan.adapted.execution)
        self._fourth_order = None
        if plan.problem.accuracy.order == 4:
            self._fourth_order = fourth_order_of(plan.problem, plan.execution)

    def __call__(self, density: np.ndarray, quantity: Quantity = POTENTIAL) -> Floats:
        solve = partial(self._of_ordinary, quantity=quantity)
        return at_ordinary_size(solve, density, self._execution.cell_owners)

    def _of_ordinary(self, density: np.ndarray, quantity: Quantity) -> Floats:
        problem, adapted, fourth_order = self._problem, self._adapted, self._fourth_order
        cells = fourth_order.density(density) if fourth_order else density
        result = adapted.result(self.engine.solve(adapted.density(cells), quantity), quantity)
        check_digits(problem, self._execution, cells, result, quantity)
        if fourth_order and problem.kernel.method == "exact":
            fourth_order.smooth_at_centres(density, quantity, result)
        return result


def cell_densities(problem: Problem, execution: Execution, density: np.ndarray) -> np.ndarray:
    """Return the densities of the homogeneous cells that a solve sums."""
    if problem.accuracy.order == 2:
        return density
    return fourth_order_of(problem, execution).density(density)


def solve_at(
    problem: Problem,
    execution: Execution,
    density: np.ndarray,
    points: Floats,
    quantity: Quantity = POTENTIAL,
) -> Floats:
    """Return a quantity for G = 1 at `points`, which are rows of the geometry's coordinates."""
    if not len(points):
        return np.empty(quantity.shape_at_points(0))
    require_within(farthest_allowed(problem), points)
    adapted = adapters.unfolded(problem.for_quantity(quantity), execution)
    solve = partial(_of_ordinary_at, adapted, points, quantity)
    return at_ordinary_size(solve, density, execution.cell_owners)


def farthest_allowed(problem: Problem) -> float:
    """Return the largest coordinate that a point may have."""
    farthest = max(abs(end) for axis in problem.mesh.axes for end in axis.ends) * _MOST_REACH
    return min(farthest, problem.mesh.longest_allowed * _MOST_OVERREACH)


def require_within(farthest: float, points: Floats) -> None:
    """Refuse points that have a larger coordinate than `farthest`."""
    if (largest := max(points.max(initial=0), -points.min(initial=0))) > farthest:
        raise ValueError(
            f"A point has the coordinate {largest:.3g}, too far from the mesh for its powers to "
            "fit in a double. Check its units, or leave it out."
        )


def _of_ordinary_at(
    adapted: AdaptedProblem, points: Floats, quantity: Quantity, density: np.ndarray
) -> Floats:
    problem, execution, density = adapted.problem, adapted.execution, adapted.density(density)
    fourth_order = FourthOrder(problem, execution.pool) if problem.accuracy.order == 4 else None
    cells = fourth_order.density(density) if fourth_order else density
    homogeneous = problem.changed(order=2)
    engine_class = point_engine_for(homogeneous, execution, quantity, len(points))
    result = engine_class(homogeneous, execution).solve(cells, points, quantity)
    check_digits(problem, execution, cells, result, quantity)
    if fourth_order and problem.kernel.method == "exact":
        result -= (
            fourth_order.ripples_of(density, quantity).at(points, quantity).reshape(result.shape)
        )
    return result
