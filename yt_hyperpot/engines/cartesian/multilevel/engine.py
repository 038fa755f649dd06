"""The engine of refined and stretched Cartesian meshes, whose orders follow the density."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...._typing import Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, Quantity
from ...numerics.cell_averages import Readings
from ...protocol import CellEngine
from ...tightening import cannot_cancel, within_tolerance
from .errors import worst_error
from .passes import Passes, TorquePasses


class MultilevelEngine(CellEngine):
    """A fast multipole method, for any Cartesian mesh.

    Every density starts with the same orders, so no result depends on an earlier one.
    """

    quantities = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION)
    options = frozenset({"periodic", "infinite"})

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._first = Passes(problem, execution)
        self._latest: dict[float, Passes] = {}
        """By tolerance, the set-ups of the latest density that needed more than the first."""

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return not problem.mesh.geometry.is_curved

    @classmethod
    def bytes_needed(cls, problem: Problem, execution: Execution) -> float:
        return 130.0 * problem.mesh.size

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
        if cannot_cancel(self.problem, self.execution, density):
            return self._first.solve(density, quantity, estimate=False)[0]

        set_ups = {self.problem.tolerance: self._first}

        def attempt(problem: Problem, execution: Execution) -> tuple[Floats, float]:
            if (tolerance := problem.tolerance) not in set_ups:
                set_ups[tolerance] = self._latest.get(tolerance) or Passes(problem, execution)
            result, parts = set_ups[tolerance].solve(density, quantity, estimate=True)
            return result, worst_error(parts, quantity == ACCELERATION)

        result = within_tolerance(attempt, self.problem, self.execution, quantity)
        if len(set_ups) > 1:
            self._latest = set_ups
        return result
