"""Pick the engine for a problem, and refuse one that cannot fit in memory."""

from collections.abc import Callable

import numpy as np

from .._typing import Floats
from ..memory import require_memory
from ..mesh.geometry import SPHERICAL
from . import adapters, direct, hyperpotential
from .adapters import Adapter
from .curved import AzimuthalTreeEngine, ShellEngine, ShiftEngine, TreeEngine
from .hyperpotential import HyperpotentialEngine, UndifferentiatedEngine
from .multilevel import MultilevelEngine
from .protocol import Engine, Problem
from .uniform import UniformEngine

_AT_POINTS = {
    "exact": direct.potential_at,
    "hyperpotential": hyperpotential.potential_at,
    "H": hyperpotential.hyperpotential_at,
}


class Plan:
    """The engine for a problem, before any of its heavy work."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._adapters: list[Adapter] = []
        self._adapt(adapters.fill_gaps, adapters.drop_whole_azimuth, adapters.add_mirror_image)
        self.kind = _engine_for(self._problem)
        if self.kind not in (ShiftEngine, AzimuthalTreeEngine):
            self._adapt(adapters.add_other_wedges)
        self.bytes_needed = self.kind.bytes_needed(self._problem)
        require_memory(self.bytes_needed, f"A solve on {problem.mesh.size:,} cells")

    def _adapt(self, *steps: Callable[[Problem], Adapter | None]) -> None:
        for step in steps:
            if adapter := step(self._problem):
                self._adapters.append(adapter)
                self._problem = adapter.problem

    def set_up(self) -> "Solve":
        return Solve(self.kind(self._problem), self._adapters)


class Solve:
    """An engine that is set up: call it on a density for ψ, with G = 1."""

    def __init__(self, engine: Engine, steps: list[Adapter]) -> None:
        self.engine, self._adapters = engine, steps

    def __call__(self, density: np.ndarray) -> Floats:
        for adapter in self._adapters:
            density = adapter.density(density)
        result = self.engine.potential(density)
        for adapter in reversed(self._adapters):
            result = adapter.result(result)
        return result


def solve_at(problem: Problem, density: np.ndarray, points: Floats) -> Floats:
    """The solution at `points`, which are rows of the geometry's three coordinates."""
    if not len(points):
        return np.empty(0)
    for step in (adapters.drop_whole_azimuth, adapters.add_mirror_image, adapters.add_other_wedges):
        if adapter := step(problem):
            problem, density = adapter.problem, adapter.density(density)
    return _AT_POINTS[problem.method](problem, density, points)


def _engine_for(problem: Problem) -> type[Engine]:
    mesh = problem.mesh
    if problem.method != "exact":
        return UndifferentiatedEngine if problem.method == "H" else HyperpotentialEngine
    if not mesh.geometry.is_curved:
        return UniformEngine if mesh.is_uniform else MultilevelEngine
    if mesh.geometry is SPHERICAL and mesh.names == ("r",):
        return ShellEngine
    if ShiftEngine.suits(problem):
        return ShiftEngine
    return AzimuthalTreeEngine if AzimuthalTreeEngine.suits(problem) else TreeEngine
