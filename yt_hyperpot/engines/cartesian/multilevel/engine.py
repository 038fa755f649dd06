"""The engine of refined and stretched Cartesian meshes, whose orders follow the density."""

import numpy as np

from ...._typing import Floats
from ....core.problem import Problem, Quantity
from ...tightening import cannot_cancel, within_tolerance
from .errors import worst_error
from .passes import Passes


class MultilevelEngine:
    """Every density starts with the same orders, so no result depends on an earlier one."""

    repeats_wedges = False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._first = Passes(problem)
        self._latest: dict[float, Passes] = {}
        """By tolerance, the set-ups of the latest density that needed more than the first."""

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        return 130.0 * problem.mesh.size

    def potential(self, density: np.ndarray) -> Floats:
        return self._solve(density, "potential")

    def mean_potential(self, density: np.ndarray) -> Floats:
        return self._solve(density, "mean_potential")

    def acceleration(self, density: np.ndarray) -> Floats:
        return self._solve(density, "acceleration")

    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        if cannot_cancel(self._problem, density):
            return self._first.solve(density, quantity, estimate=False)[0]

        set_ups = {self._problem.tolerance: self._first}

        def attempt(problem: Problem) -> tuple[Floats, float]:
            if (tolerance := problem.tolerance) not in set_ups:
                set_ups[tolerance] = self._latest.get(tolerance) or Passes(problem)
            result, parts = set_ups[tolerance].solve(density, quantity, estimate=True)
            return result, worst_error(parts, quantity == "acceleration")

        result = within_tolerance(attempt, self._problem, quantity)
        if len(set_ups) > 1:
            self._latest = set_ups
        return result
