"""Pick the engine for a problem, and refuse one that cannot fit in memory."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._typing import Floats
from ..core.problem import Engine, Problem, Quantity
from ..mesh.geometry import SPHERICAL
from ..runtime.memory import require_memory
from . import adapters, curved
from .adapters import Adapter
from .cartesian import direct
from .cartesian import points as scattered
from .cartesian.multilevel import MultilevelEngine
from .cartesian.uniform import UniformEngine
from .curved import AzimuthalTreeEngine, ShellEngine, ShiftEngine, TreeEngine
from .fourth_order.correction import FourthOrder
from .fourth_order.ghost_cells import fourth_order_of
from .hyperpotential import engines as hyperpotential
from .hyperpotential.engines import HyperpotentialEngine, UndifferentiatedEngine
from .magnitudes import at_ordinary_size
from .rounding import check_digits

# In units of the mesh's own largest coordinate.
_MOST_REACH = 1e50
# In units of the largest that a mesh may have.
_MOST_OVERREACH = 1e5


class Restated:
    """A problem after some adapters."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._adapters: list[Adapter] = []

    def adapt(self, *steps: Callable[[Problem], Adapter | None]) -> "Restated":
        for step in steps:
            if adapter := step(self.problem):
                self._adapters.append(adapter)
                self.problem = adapter.problem
        return self

    def density(self, density: np.ndarray) -> np.ndarray:
        for adapter in self._adapters:
            density = adapter.density(density)
        return density

    def result(self, result: Floats) -> Floats:
        for adapter in reversed(self._adapters):
            result = adapter.result(result)
        return result

    def vector(self, components: Floats, original: Problem) -> Floats:
        """Along the original mesh's axes, of which one may have been dropped."""
        if not self._adapters:
            return components
        vector = np.zeros((len(original.mesh.axes), *original.mesh.shape))
        for name, component in zip(self.problem.mesh.names, components, strict=True):
            vector[original.mesh.names.index(name)] = self.result(component)
        return vector


class Plan:
    """The engine for a problem, before any of its heavy work."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.restated = restated = Restated(problem).adapt(
            adapters.fill_gaps, adapters.drop_whole_azimuth, adapters.add_mirror_image
        )
        self.kind = _engine_for(restated.problem)
        if not self.kind.repeats_wedges:
            restated.adapt(adapters.add_other_wedges)
        self.bytes_needed = self.kind.bytes_needed(restated.problem)
        if problem.order == 4:
            self.bytes_needed += (40.0 if problem.mesh.cells is None else 300.0) * problem.mesh.size
        what = f"A solve on {problem.mesh.size:,} cells"
        require_memory(self.bytes_needed, what, problem.comm.on_node)

    def set_up(self) -> "Solve":
        return Solve(self)


class Solve:
    """An engine that is set up: call it on a density, with G = 1."""

    def __init__(self, plan: Plan) -> None:
        self._problem, self._restated = plan.problem, plan.restated
        self.engine = plan.kind(plan.restated.problem)
        self._fourth_order = fourth_order_of(plan.problem) if plan.problem.order == 4 else None

    def __call__(self, density: np.ndarray, quantity: Quantity = "potential") -> Floats:
        solve = partial(self._of_ordinary, quantity=quantity)
        return at_ordinary_size(solve, density, self._problem.holders)

    def _of_ordinary(self, density: np.ndarray, quantity: Quantity) -> Floats:
        problem, restated, fourth_order = self._problem, self._restated, self._fourth_order
        if quantity != "potential" and problem.method != "exact":
            return self._exact(density, quantity)
        cells = fourth_order.density(density) if fourth_order else density
        result = getattr(self.engine, quantity)(restated.density(cells))
        if quantity == "acceleration":
            result = restated.vector(result, problem)
        else:
            result = restated.result(result)
        check_digits(problem, cells, result, quantity)
        if fourth_order and problem.method == "exact":
            fourth_order.smooth_at_centres(density, quantity, result)
        return result

    @cached_property
    def _exact(self) -> "Solve":
        return Plan(replace(self._problem, method="exact", derivative_axes=None)).set_up()


def cell_densities(problem: Problem, density: np.ndarray) -> np.ndarray:
    """The densities of the homogeneous cells that a solve sums."""
    return fourth_order_of(problem).density(density) if problem.order == 4 else density


def solve_at(
    problem: Problem, density: np.ndarray, points: Floats, quantity: Quantity = "potential"
) -> Floats:
    """ψ at `points`, which are rows of the geometry's three coordinates, or g as (3, n)."""
    if not len(points):
        return np.empty((3, 0) if quantity == "acceleration" else 0)
    farthest = max(abs(end) for axis in problem.mesh.axes for end in axis.ends) * _MOST_REACH
    farthest = min(farthest, problem.mesh.longest_allowed * _MOST_OVERREACH)
    if (largest := max(points.max(), -points.min())) > farthest:
        raise ValueError(
            f"A point has the coordinate {largest:.3g}, too far from the mesh for its powers to "
            "fit in a double. Check its units, or leave it out."
        )
    solve = partial(_of_ordinary_at, problem, points=points, quantity=quantity)
    return at_ordinary_size(solve, density, problem.holders)


def _of_ordinary_at(
    problem: Problem, density: np.ndarray, points: Floats, quantity: Quantity
) -> Floats:
    if quantity == "acceleration":
        problem = replace(problem, method="exact", derivative_axes=None)
    restated = Restated(problem).adapt(
        adapters.drop_whole_azimuth, adapters.add_mirror_image, adapters.add_other_wedges
    )
    problem, density = restated.problem, restated.density(density)
    fourth_order = FourthOrder(problem) if problem.order == 4 else None
    cells = fourth_order.density(density) if fourth_order else density
    if problem.method == "H":
        return hyperpotential.hyperpotential_at(problem, cells, points)
    if problem.method == "hyperpotential":
        return hyperpotential.potential_at(problem, cells, points)
    if problem.mesh.geometry.is_curved:
        result = curved.values_at(problem, cells, points, quantity)
    elif quantity == "potential" and direct.is_cheap(problem, len(points)):
        result = direct.potential_at(problem, cells, points)
    else:
        result = scattered.values_at(problem, cells, points, quantity)
    check_digits(problem, cells, result, quantity)
    if fourth_order:
        fourth_order.smooth_at_points(density, points, quantity, result)
    return result


def _engine_for(problem: Problem) -> type[Engine]:
    mesh = problem.mesh
    if problem.method != "exact":
        return UndifferentiatedEngine if problem.method == "H" else HyperpotentialEngine
    if not mesh.geometry.is_curved:
        return UniformEngine if problem.is_uniform else MultilevelEngine
    if mesh.geometry is SPHERICAL and mesh.names == ("r",):
        return ShellEngine
    if ShiftEngine.suits(problem):
        return ShiftEngine
    return AzimuthalTreeEngine if AzimuthalTreeEngine.suits(problem) else TreeEngine
