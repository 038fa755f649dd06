"""The base of the engines for curved cells, which repeats a sum where its terms cancel."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ..._typing import Bools, Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, Quantity
from ..numerics.cell_averages import Readings
from ..protocol import CellEngine
from .cancellation import until_converged
from .local_digits import with_local_digits
from .vectors import along_mesh_axes


class CurvedEngine(CellEngine):
    """An engine whose sums are repeated or corrected, for the densities that need it."""

    quantities = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION)

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._mesh, self._pool = problem.mesh, execution.pool
        self._tighter: dict[float, CurvedEngine] = {}

    @abstractmethod
    def _potential(self, density: np.ndarray) -> Floats:
        """Return ψ from one sum."""

    @abstractmethod
    def _gradient(self, density: np.ndarray, chosen: Bools | None) -> Floats:
        """Return g from one sum, as [x y or z, cell in C order], each cell turned to azimuth 0.

        A sheet may leave out z. If some cells are `chosen`, the others may be left wrong.
        """

    @abstractmethod
    def _mean_potential(self, density: np.ndarray) -> Floats:
        """Return ψ averaged over each cell."""

    @abstractmethod
    def _mean_torque(self, density: np.ndarray) -> Floats:
        """Return each cell's mean of −∂ψ/∂φ, which is the torque about the axis per unit mass."""

    @classmethod
    def torque_terms(
        cls,
        problem: Problem,
        execution: Execution,
        density: np.ndarray,
        terms: Sequence[Readings | None],
    ) -> Iterator[Floats]:
        return iter([cls(problem, execution)._mean_torque(density)])

    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        if quantity == MEAN_POTENTIAL:
            return self._mean_potential(density)

        def one_sum(problem: Problem, execution: Execution) -> Floats:
            engine = self._engine_of(problem, execution)
            if quantity == POTENTIAL:
                return engine._potential(density)
            return with_local_digits(problem, density, engine._gradient, needed=execution.needed)

        result = until_converged(
            one_sum, self.problem, self.execution, density, quantity, at_cells=True
        )
        if quantity == POTENTIAL:
            return result
        return along_mesh_axes(self._mesh, result.reshape(-1, *self._mesh.shape), self._pool)

    def _engine_of(self, problem: Problem, execution: Execution) -> "CurvedEngine":
        """Return this engine, or one for a tighter tolerance that is kept for other densities."""
        if problem is self.problem:
            return self
        if problem.tolerance not in self._tighter:
            self._tighter[problem.tolerance] = type(self)(problem, execution)
        return self._tighter[problem.tolerance]
