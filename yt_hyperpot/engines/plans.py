"""Take a problem to its engine: adapt it, pick the engine, check its cost and apply order 4."""

from contextlib import AbstractContextManager
from functools import partial

import numpy as np

from .._typing import Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import POTENTIAL, Quantity
from ..runtime.costs import Cost, admitted, is_long
from ..runtime.memory import require_memory
from . import adapters
from .adapters import AdaptedProblem
from .fourth_order.correction import FourthOrder
from .fourth_order.costs import at_order
from .fourth_order.ghost_cells import fourth_order_of
from .magnitudes import at_ordinary_size
from .protocol import PointEngine
from .registry import cell_engine_for, is_served, point_engine_for
from .rounding import check_digits

# In units of the mesh's own largest coordinate.
_MOST_REACH = 1e50
# In units of the largest that a mesh may have.
_MOST_OVERREACH = 1e5


class Plan:
    """The cell engine for a problem and what it costs, before any heavy work.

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
        self.quantity, self._costs = quantity, dict[Quantity, Cost]()
        limits = execution.comm.on_node, execution.pool.new_threads
        require_memory(self.cost(quantity).peak, self.task(quantity), *limits)

    def cost(self, quantity: Quantity) -> Cost:
        """Return what the set-up and one solve take, for any quantity of the engine's."""
        if quantity not in self._costs:
            adapted = self.adapted
            own = self.engine_class.cost(adapted.problem, adapted.execution, quantity)
            self._costs[quantity] = at_order(self.problem, quantity, adapted.cost(own, quantity))
        return self._costs[quantity]

    def task(self, quantity: Quantity) -> str:
        """Return the subject of a message about a solve."""
        cells = f"{self.problem.mesh.size:,} cells"
        return f"A solve on {cells}" if quantity == POTENTIAL else f"{subject(quantity)} of {cells}"

    def set_up(self) -> "PreparedEngine":
        """Do the work that does not depend on the density."""
        return PreparedEngine(self)


class PreparedEngine:
    """A cell engine that is set up, with its adapters. Call it on a density, with G = 1.

    It checks the memory of every solve, and announces each slow quantity once.
    """

    def __init__(self, plan: Plan) -> None:
        self._problem, self._execution, self._adapted = plan.problem, plan.execution, plan.adapted
        self._plan, self._announced, self._solved = plan, set[Quantity](), {plan.quantity}
        cost = plan.cost(plan.quantity)
        # A quick set-up may be all that is wanted, as by a solver that is used for points.
        if is_long(cost.set_up_seconds, plan.execution.pool.workers * plan.execution.comm.size):
            self._announced.add(plan.quantity)
        cost = cost._replace(peak=0, seconds=cost.seconds if self._announced else 0)
        with admit(cost, plan.task(plan.quantity), plan.execution):
            self.engine = plan.engine_class(plan.adapted.problem, plan.adapted.execution)
            self._fourth_order = None
            if plan.problem.accuracy.order == 4:
                self._fourth_order = fourth_order_of(plan.problem, plan.execution)

    def __call__(self, density: np.ndarray, quantity: Quantity = POTENTIAL) -> Floats:
        solve = partial(self._of_ordinary, quantity=quantity)
        with admit(self._still_to_come(quantity), self._plan.task(quantity), self._execution):
            self._announced.add(quantity)
            result = at_ordinary_size(solve, density, self._execution.cell_owners)
        self._solved.add(quantity)
        return result

    def _still_to_come(self, quantity: Quantity) -> Cost:
        """Return a solve's cost, less the memory that is held and a time that has been told."""
        plan = self._plan
        cost, held = plan.cost(quantity), quantity if quantity in self._solved else plan.quantity
        seconds = 0 if quantity in self._announced else cost.seconds
        return cost._replace(peak=cost.peak - plan.cost(held).kept, seconds=seconds)

    def _of_ordinary(self, density: np.ndarray, quantity: Quantity) -> Floats:
        problem, adapted, fourth_order = self._problem, self._adapted, self._fourth_order
        cells = fourth_order.density(density) if fourth_order else density
        result = adapted.result(self.engine.solve(adapted.density(cells), quantity), quantity)
        check_digits(problem, self._execution, cells, result, quantity)
        if fourth_order and problem.kernel.method == "exact":
            fourth_order.smooth_at_centres(density, quantity, result)
        return result


def admit(cost: Cost, what: str, execution: Execution) -> AbstractContextManager[None]:
    """Return the context of `admitted`, for work on the threads and ranks of an execution."""
    return admitted(cost, what, execution.pool, execution.comm)


def subject(quantity: Quantity) -> str:
    """Return a quantity's name as it starts a message."""
    return f"The {quantity.name.replace('_', ' ')}"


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
    homogeneous, count = adapted.problem.changed(order=2), len(points)
    engine_class = point_engine_for(homogeneous, adapted.execution, quantity, count)
    cost = engine_class.cost(homogeneous, adapted.execution, quantity, count)
    what = f"{subject(quantity)} of {problem.mesh.size:,} cells at {count:,} points"
    with admit(adapted.cost_at_points(at_order(adapted.problem, quantity, cost)), what, execution):
        engine = engine_class(homogeneous, adapted.execution)
        solve = partial(_of_ordinary_at, adapted, engine, points, quantity)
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
    adapted: AdaptedProblem,
    engine: PointEngine,
    points: Floats,
    quantity: Quantity,
    density: np.ndarray,
) -> Floats:
    problem, execution, density = adapted.problem, adapted.execution, adapted.density(density)
    fourth_order = FourthOrder(problem, execution.pool) if problem.accuracy.order == 4 else None
    cells = fourth_order.density(density) if fourth_order else density
    result = engine.solve(cells, points, quantity)
    check_digits(problem, execution, cells, result, quantity)
    if fourth_order and problem.kernel.method == "exact":
        result -= (
            fourth_order.ripples_of(density, quantity).at(points, quantity).reshape(result.shape)
        )
    return result
