"""The base of the engines for curved cells, which repeats a sum where its terms cancel."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..._typing import Bools, Floats
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from ..numerics.cell_averages import Readings
from ..protocol import CellEngine
from .cancellation import until_converged
from .local_digits import with_local_digits
from .vectors import along_mesh_axes


class CurvedEngine(CellEngine):
    """An engine whose sums are repeated or corrected, for the densities that need it."""

    quantities = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION, TIDAL_TENSOR)

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._mesh, self._pool = problem.mesh, execution.pool
        self._tighter: dict[float, CurvedEngine] = {}

    @abstractmethod
    def _potential(self, density: np.ndarray) -> Floats:
        """Return ψ from one sum."""

    @abstractmethod
    def _derivatives(self, quantity: Quantity, density: np.ndarray, chosen: Bools | None) -> Floats:
        """Return g or T from one sum, as [component, cell in C order], for `along_mesh_axes`.

        If some cells are `chosen`, the others may be left wrong.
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

    def summed_once(self, quantity: Quantity, density: np.ndarray) -> Floats:
        """Return one sum as [component, cell in C order], for an engine that adds others to it."""
        if quantity.derivatives:
            return self._derivatives(quantity, density, None)
        total = self._potential if quantity == POTENTIAL else self._mean_potential
        return total(density).reshape(1, -1)

    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        if quantity == MEAN_POTENTIAL:
            return self._mean_potential(density)

        def one_sum(problem: Problem, execution: Execution) -> Floats:
            engine = self._engine_of(problem, execution)
            if quantity == POTENTIAL:
                return engine._potential(density)
            if quantity == TIDAL_TENSOR:
                return engine._derivatives(quantity, density, None)
            pull = partial(engine._derivatives, quantity)
            return with_local_digits(problem, density, pull, needed=execution.needed)

        result = until_converged(
            one_sum, self.problem, self.execution, density, quantity, at_cells=True
        )
        if quantity == POTENTIAL:
            return result
        mesh = self._mesh
        return along_mesh_axes(mesh, result.reshape(-1, *mesh.shape), quantity, self._pool)

    def _engine_of(self, problem: Problem, execution: Execution) -> "CurvedEngine":
        """Return this engine, or one for a tighter tolerance that is kept for other densities."""
        if problem is self.problem:
            return self
        if problem.tolerance not in self._tighter:
            self._tighter[problem.tolerance] = type(self)(problem, execution)
        return self._tighter[problem.tolerance]
