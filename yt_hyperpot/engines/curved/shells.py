"""Spherical shells: the mass within a radius acts from the centre, and the rest is a constant."""

import math

import numpy as np
from numpy.polynomial import legendre

from ..._typing import Floats, Ints
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, Quantity
from ...mesh import Mesh
from ...mesh.geometry import SPHERICAL
from ..protocol import CellEngine, PointEngine


class ShellEngine(CellEngine):
    """The closed forms at the cells of a mesh of whole shells."""

    quantities = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION)

    def __init__(self, problem: Problem, execution: Execution) -> None:
        super().__init__(problem, execution)
        self._shells = _Shells(problem.mesh)

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.is_shells

    @classmethod
    def bytes_needed(cls, problem: Problem, execution: Execution) -> float:
        return 150.0 * problem.mesh.size

    def _solve(self, density: np.ndarray, quantity: Quantity) -> Floats:
        if quantity == MEAN_POTENTIAL:
            return self._shells.mean_potential(density)
        potential, radial = self._shells.inside(density, 0.5)
        return potential if quantity == POTENTIAL else radial[None]


class ShellPointEngine(PointEngine):
    """The same closed forms at any radii."""

    quantities = (POTENTIAL, ACCELERATION)

    @classmethod
    def suits(cls, problem: Problem, execution: Execution) -> bool:
        return problem.mesh.is_shells

    def _solve(self, density: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        potential, radial = _Shells(self.problem.mesh).at(density, points[:, 0])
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


def _volume(inner: Floats, width: Floats) -> Floats:
    return 4 * math.pi * SPHERICAL.volume_integral("r", inner, width)


def _well(inner: Floats, width: Floats) -> Floats:
    """Return a shell's ∫ dV / r, which is the same anywhere in its hollow."""
    return 4 * math.pi * width * (inner + width / 2)
