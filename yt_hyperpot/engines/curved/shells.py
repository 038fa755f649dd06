"""Spherical shells: the mass within a radius acts from the centre, and the rest is a constant."""

import math

import numpy as np
from numpy.polynomial import legendre

from ..._typing import Floats, Ints
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from ...mesh import Mesh
from ...mesh.geometry import SPHERICAL
from ...runtime.costs import Cost
from ..protocol import CellEngine, PointEngine


class ShellEngine(CellEngine):
    """The closed forms at the cells of a mesh of whole shells."""

    quantities = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION, TIDAL_TENSOR)

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._shells = _Shells(problem.mesh)

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.is_shells

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity) -> Cost:
        # The closed forms have many temporary arrays, which a mean needs at three points.
        arrays = 42 if quantity == MEAN_POTENTIAL else 18 + quantity.components
        size = problem.mesh.size
        return Cost(8.0 * arrays * size, 1.5e-7 * size, kept=32.0 * size)

    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        if quantity == MEAN_POTENTIAL:
            return self._shells.mean_potential(density)
        potential, radial = self._shells.inside(density, 0.5)
        if quantity == TIDAL_TENSOR:
            centres = self.problem.mesh.tabulate(lambda axis: axis.centres)[:, 0]
            return _tidal_tensor(radial / centres, density.astype(float))
        return potential if quantity == POTENTIAL else radial[None]


class ShellPointEngine(PointEngine):
    """The same closed forms at any radii."""

    quantities = (POTENTIAL, ACCELERATION, TIDAL_TENSOR)

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.is_shells

    @classmethod
    def cost(cls, problem: Problem, execution: Execution, quantity: Quantity, count: int) -> Cost:
        size = problem.mesh.size
        return Cost(80.0 * size + 8.0 * (12 + quantity.components) * count, 2e-7 * (size + count))

    def _solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        shells = _Shells(self.problem.mesh)
        if quantity == TIDAL_TENSOR:
            return shells.tidal_tensor(density, points[:, 0])
        potential, radial = shells.at(density, points[:, 0])
        return potential if quantity == POTENTIAL else np.pad(radial[None], ((0, 2), (0, 0)))


class _Shells:
    """A mesh's shells, sorted by radius."""

    def __init__(self, mesh: Mesh) -> None:
        axis, (intervals,) = mesh.axes[0], mesh.intervals()
        self._order = np.argsort(axis.lower[intervals])
        self._inner, self._width = (v[intervals][self._order] for v in (axis.lower, axis.widths))
        self._rank = np.argsort(self._order)

    def mean_potential(self, density: np.ndarray) -> Floats:
        """Average ψ over each shell. There r² ψ is a quartic, so three Gauss points are exact."""
        nodes, weights = legendre.leggauss(3)
        fractions = (1 + nodes[:, None]) / 2
        radii = (self._inner + fractions * self._width)[:, self._rank]
        volumes = weights[:, None] * SPHERICAL.volume_factor("r", radii)
        return np.average(self.inside(density, fractions)[0], axis=0, weights=volumes)

    def at(self, density: np.ndarray, radii: Floats) -> tuple[Floats, Floats]:
        """Return ψ and the radial acceleration at any radii."""
        shell = np.maximum(np.searchsorted(self._inner, radii) - 1, 0)
        depth = np.clip(radii - self._inner[shell], 0, self._width[shell])
        return self._fields(density, shell, depth, np.where(radii > 0, radii, np.inf))

    def tidal_tensor(self, density: np.ndarray, radii: Floats) -> Floats:
        """Return the tidal tensor at any radii. On a face, it is that just outside."""
        shell = np.searchsorted(self._inner, radii, side="right") - 1
        is_in_shell = (shell >= 0) & (radii - self._inner[shell] < self._width[shell])
        local = np.where(is_in_shell, density[self._order][shell].astype(float), 0)
        # A central ball's g / r is a constant, which holds at the origin too.
        is_in_ball = is_in_shell & (self._inner[shell] == 0)
        across = self.at(density, radii)[1] / np.where(radii > 0, radii, np.inf)
        return _tidal_tensor(np.where(is_in_ball, -4 * math.pi / 3 * local, across), local)

    def inside(self, density: np.ndarray, fractions: Floats | float) -> tuple[Floats, Floats]:
        """Return ψ and the radial acceleration at some fractions of each shell's width."""
        depth = fractions * self._width[self._rank]
        return self._fields(density, self._rank, depth, self._inner[self._rank] + depth)

    def _fields(
        self, density: np.ndarray, shell: Ints, depth: Floats, radii: Floats
    ) -> tuple[Floats, Floats]:
        """Return ψ and g at `radii` that lie `depth` into a `shell`, counted from the centre."""
        density, inner, width = density[self._order].astype(float), self._inner, self._width
        masses = np.append(0, np.cumsum(density * _volume(inner, width)))
        wells = np.append(np.cumsum((density * _well(inner, width))[::-1])[::-1], 0)
        density, inner, width = density[shell], inner[shell], width[shell]
        within = (masses[shell] + density * _volume(inner, depth)) / radii
        beyond = wells[shell + 1] + density * _well(inner + depth, width - depth)
        return -within - beyond, -within / radii


def _tidal_tensor(across: Floats, density: Floats) -> Floats:
    """Return the six components, given g / r, which is T_θθ and T_φφ, and the local density."""
    tensor = np.zeros((TIDAL_TENSOR.components, len(across)))
    tensor[0], tensor[3], tensor[5] = -4 * math.pi * density - 2 * across, across, across
    return tensor


def _volume(inner: Floats, width: Floats) -> Floats:
    return 4 * math.pi * SPHERICAL.volume_integral("r", inner, width)


def _well(inner: Floats, width: Floats) -> Floats:
    """Return a shell's ∫ dV / r, which is the same anywhere in its hollow."""
    return 4 * math.pi * width * (inner + width / 2)
