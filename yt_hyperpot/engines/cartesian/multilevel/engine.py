"""The engine of refined and stretched Cartesian meshes, whose orders follow the density."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...._typing import Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from ....runtime.costs import Cost
from ...numerics.cell_averages import Readings
from ...numerics.vertical_means import EvenLayer
from ...protocol import CellEngine
from ...thick import ThickTreeEngine
from ...tightening import cannot_cancel, within_tolerance
from .costs import multilevel_cost
from .errors import worst_error
from .passes import Passes, TorquePasses
from .tides import Tides


class MultilevelEngine(CellEngine):
    """A fast multipole method, for any Cartesian mesh.

    Every density starts with the same orders, so no result depends on an earlier one.
    """

    quantities = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION, TIDAL_TENSOR)
    options = frozenset({"periodic", "infinite", "shear", "thickness"})

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._first = Passes(problem, execution)
        self._latest: dict[float, Passes] = {}
        """By tolerance, the set-ups of the latest density that needed more than the first."""

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return not problem.mesh.geometry.is_curved and EvenLayer.describes(problem, execution)

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity) -> Cost:
        if quantity == TIDAL_TENSOR and EvenLayer.of(problem).softening:
            return ThickTreeEngine.cost(problem, execution, quantity)
        return multilevel_cost(problem, execution, quantity)

    @classmethod
    def torque_cost(cls, problem: Problem, execution: Execution) -> Cost:
        return multilevel_cost(problem, execution, None)

    @classmethod
    def torque_terms(
        cls,
        problem: Problem,
        execution: Execution,
        density: np.ndarray,
        terms: Sequence[Readings | None],
    ) -> Iterator[Floats]:
        return TorquePasses(problem, execution).read(density, list(filter(None, terms)))

    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        if quantity == TIDAL_TENSOR and EvenLayer.of(self.problem).softening:
            # No Poisson's equation gives a softened sheet's last component.
            return ThickTreeEngine(self.problem, self.execution).solve(density, quantity)
        if quantity == TIDAL_TENSOR:
            tides = Tides(self.problem, self.execution, density)
            return tides.checked(self._within_tolerance(tides.attempt, quantity))
        if cannot_cancel(self.problem, self.execution, density):
            result = self._first.solve(density, quantity, estimate=False)[0]
            if quantity != ACCELERATION or not self._first.has_heavy_cell(density, result):
                return result
            del result

        def attempt(passes: Passes) -> tuple[Floats, float]:
            result, parts = passes.solve(density, quantity, estimate=True)
            return result, worst_error(parts, quantity == ACCELERATION)

        return self._within_tolerance(attempt, quantity)

    def _within_tolerance(
        self, attempt: Callable[[Passes], tuple[Floats, float]], quantity: Quantity
    ) -> Floats:
        """Raise the orders until an attempt's estimate of its error is small enough."""
        set_ups = {self.problem.tolerance: self._first}

        def with_set_up(problem: Problem, execution: Execution) -> tuple[Floats, float]:
            if (tolerance := problem.tolerance) not in set_ups:
                set_ups[tolerance] = self._latest.get(tolerance) or Passes(problem, execution)
            return attempt(set_ups[tolerance])

        result = within_tolerance(with_set_up, self.problem, self.execution, quantity)
        if len(set_ups) > 1:
            self._latest = set_ups
        return result
