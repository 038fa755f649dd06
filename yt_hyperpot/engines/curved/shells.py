"""Spherical shells: the mass within a radius acts from the centre, and the rest is a constant."""

import math

import numpy as np
from numpy.polynomial import legendre

from ..._typing import Floats, Ints
from ...core.problem import Problem


class ShellEngine:
    repeats_wedges = False

    def __init__(self, problem: Problem) -> None:
        axis, (intervals,) = problem.mesh.axes[0], problem.mesh.intervals()
        self._order = np.argsort(axis.lower[intervals])
        self._inner, self._width = (v[intervals][self._order] for v in (axis.lower, axis.widths))
        self._rank = np.argsort(self._order)

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        return 150.0 * problem.mesh.size

    def potential(self, density: np.ndarray) -> Floats:
        return self._inside(density, 0.5)[0]

    def acceleration(self, density: np.ndarray) -> Floats:
        return self._inside(density, 0.5)[1][None]

    def mean_potential(self, density: np.ndarray) -> Floats:
        """Within a shell, r² ψ is a quartic, which three Gauss points integrate exactly."""
        nodes, weights = legendre.leggauss(3)
        fractions = (1 + nodes[:, None]) / 2
        volumes = weights[:, None] * (self._inner + fractions * self._width)[:, self._rank] ** 2
        return np.average(self._inside(density, fractions)[0], axis=0, weights=volumes)

    def at(self, density: np.ndarray, radii: Floats) -> tuple[Floats, Floats]:
        """ψ and the radial acceleration."""
        shell = np.maximum(np.searchsorted(self._inner, radii) - 1, 0)
        depth = np.clip(radii - self._inner[shell], 0, self._width[shell])
        return self._fields(density, shell, depth, np.where(radii > 0, radii, np.inf))

    def _inside(self, density: np.ndarray, fractions: Floats | float) -> tuple[Floats, Floats]:
        depth = fractions * self._width[self._rank]
        return self._fields(density, self._rank, depth, self._inner[self._rank] + depth)

    def _fields(
        self, density: np.ndarray, shell: Ints, depth: Floats, radii: Floats
    ) -> tuple[Floats, Floats]:
        """At `radii` that have `depth` of a shell within them, and all the shells before it."""
        density, inner, width = density[self._order].astype(float), self._inner, self._width
        masses = np.append(0, np.cumsum(density * _volume(inner, width)))
        wells = np.append(np.cumsum((density * _well(inner, width))[::-1])[::-1], 0)
        density, inner, width = density[shell], inner[shell], width[shell]
        within = (masses[shell] + density * _volume(inner, depth)) / radii
        beyond = wells[shell + 1] + density * _well(inner + depth, width - depth)
        return -within - beyond, -within / radii


def _volume(inner: Floats, width: Floats) -> Floats:
    return 4 * math.pi * width * (inner * (inner + width) + width**2 / 3)


def _well(inner: Floats, width: Floats) -> Floats:
    """∫ dV / r, which is the same anywhere in a shell's hollow."""
    return 4 * math.pi * width * (inner + width / 2)
