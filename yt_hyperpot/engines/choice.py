"""Pick the engine for a problem, and refuse what none can do."""

from dataclasses import replace

import numpy as np

from .._typing import Floats, Ints
from ..memory import require_memory
from . import direct, hyperpotential
from .direct import DirectEngine
from .hyperpotential import HyperpotentialEngine, UndifferentiatedEngine
from .multilevel import MultilevelEngine
from .protocol import Engine, Problem
from .uniform import UniformEngine

# A list of equal cells goes to the FFT if that at most multiplies their number by this.
_MOST_PADDING = 3


class Plan:
    """The engine for a problem that fits in memory, before any of its heavy work."""

    def __init__(self, problem: Problem) -> None:
        self._places: Ints | None = None
        mesh = problem.mesh
        if mesh.cells is not None and (filled := mesh.as_tensor(_MOST_PADDING * mesh.size)):
            problem, self._places = replace(problem, mesh=filled[0]), filled[1]
        self._problem = problem
        self.kind = _engine_for(problem)
        require_memory(self.kind.bytes_needed(problem), f"A solve on {mesh.size:,} cells")

    def set_up(self) -> "Solve":
        return Solve(self.kind(self._problem), self._problem.mesh.shape, self._places)


class Solve:
    """An engine that is set up: call it on a density for ψ, with G = 1."""

    def __init__(self, engine: Engine, shape: tuple[int, ...], places: Ints | None) -> None:
        self._engine, self._shape, self._places = engine, shape, places

    def __call__(self, density: np.ndarray) -> Floats:
        if self._places is None:
            return self._engine.potential(density)
        filled = np.zeros(self._shape)
        filled.ravel()[self._places] = density
        return self._engine.potential(filled).ravel()[self._places]


def _engine_for(problem: Problem) -> type[Engine]:
    mesh = problem.mesh
    if problem.method != "exact":
        return UndifferentiatedEngine if problem.method == "H" else HyperpotentialEngine
    if not mesh.geometry.is_curved:
        return UniformEngine if mesh.is_uniform else MultilevelEngine
    if mesh.size > 20_000:
        raise ValueError("This mesh is too large for the direct sum; pass at= for some points.")
    return DirectEngine


def solve_at(problem: Problem, density: np.ndarray, points: Floats) -> Floats:
    """The solution at `points`, which are rows of the geometry's three coordinates."""
    if not len(points):
        return np.empty(0)
    evaluate = {
        "exact": direct.potential_at,
        "hyperpotential": hyperpotential.potential_at,
        "H": hyperpotential.hyperpotential_at,
    }
    return evaluate[problem.method](problem, density, points)
