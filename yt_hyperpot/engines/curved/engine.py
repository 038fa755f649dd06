"""What the engines for curved cells share: the care that turns one sum into a result."""

from abc import ABC, abstractmethod

import numpy as np

from ..._typing import Bools, Floats
from ...core.problem import Problem
from .cancellation import settled
from .local_digits import with_local_digits
from .vectors import along_mesh_axes


class CurvedEngine(ABC):
    """An engine whose sums are repeated or corrected, for the densities that need it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._mesh, self._pool = problem, problem.mesh, problem.pool
        self._tighter: dict[float, CurvedEngine] = {}

    @abstractmethod
    def _potential(self, density: np.ndarray) -> Floats:
        """ψ from one sum."""

    @abstractmethod
    def _pull(self, density: np.ndarray, chosen: Bools | None) -> Floats:
        """g from one sum, as [x y or z, cell in C order], with each cell turned to azimuth 0.

        A sheet may leave out z. If some cells are `chosen`, the others may be left wrong.
        """

    @abstractmethod
    def mean_torque(self, density: np.ndarray) -> Floats:
        """The mean over each cell of −∂ψ/∂φ, which is the torque about the axis per unit mass."""

    def potential(self, density: np.ndarray) -> Floats:
        def solve(problem: Problem) -> Floats:
            return self._engine_of(problem)._potential(density)

        return settled(self._problem, density, solve, is_gradient=False, at_cells=True)

    def acceleration(self, density: np.ndarray) -> Floats:
        def solve(problem: Problem) -> Floats:
            return with_local_digits(problem, density, self._engine_of(problem)._pull)

        xyz = settled(self._problem, density, solve, is_gradient=True, at_cells=True)
        return along_mesh_axes(self._mesh, xyz.reshape(-1, *self._mesh.shape), self._pool)

    def _engine_of(self, problem: Problem) -> "CurvedEngine":
        """This engine, or its like for a tighter tolerance, which is kept for other densities."""
        if problem is self._problem:
            return self
        if problem.tolerance not in self._tighter:
            self._tighter[problem.tolerance] = type(self)(problem)
        return self._tighter[problem.tolerance]
