"""Spherical shells: the mass within a radius acts from the centre, and the rest is a constant."""

import math

import numpy as np

from ..._typing import Floats
from ..protocol import Problem


class ShellEngine:
    def __init__(self, problem: Problem) -> None:
        axis, (intervals,) = problem.mesh.axes[0], problem.mesh.intervals()
        self._order = np.argsort(axis.lower[intervals])
        self._inner, self._width = (v[intervals][self._order] for v in (axis.lower, axis.widths))

    @staticmethod
    def bytes_needed(problem: Problem) -> float:
        return 150.0 * problem.mesh.size

    def potential(self, density: np.ndarray) -> Floats:
        density, half = density[self._order], self._width / 2
        middle = self._inner + half
        # Each shell's two halves, in order of radius.
        start, step = np.stack([self._inner, middle], axis=1), half[:, None]
        volumes = step * (start * (start + step) + step**2 / 3)
        within = np.cumsum(density[:, None] * volumes)[::2]
        beyond = np.cumsum((density[:, None] * step * (start + step / 2)).ravel()[::-1])[::-1][1::2]
        result = np.empty(len(density))
        result[self._order] = -4 * math.pi * (within / middle + beyond)
        return result
