"""The one route from mass to gravity, for arrays and for datasets.

Each source looks in the cache, picks an engine, solves with G = 1, and scales the result to the
caller's units. The pipeline adds the sources up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ._typing import Floats, Ints
from .cache import cached
from .core.execution import Execution
from .core.problem import Problem
from .core.quantities import ACCELERATION, POTENTIAL, Quantity
from .engines import sheet_edges
from .engines.magnitudes import scale_in_place
from .engines.plans import Plan, PreparedEngine, solve_at
from .mesh import Mesh

SetUp = Callable[[Problem, Execution, Quantity], PreparedEngine]
"""Gives the engine for a problem, which it may have kept from an earlier solve."""


class Scale(NamedTuple):
    """What takes results for G = 1, in the units of the mesh and the density, to the caller's."""

    potential: float = 1.0
    """The factor of a potential: G, times the units of the density and of two lengths."""
    length: float = 1.0
    """The mesh's unit of length."""

    def of(self, quantity: Quantity, mesh: Mesh) -> float:
        """Return the factor of any quantity."""
        return self.potential * self.length ** quantity.length_power_on(mesh)


class Source(Protocol):
    """Some mass. Its results are new arrays in the caller's units."""

    def on_cells(self, quantity: Quantity) -> Floats:
        """Return its field at the cells of the pipeline's mesh, in the `shape_on_cells`."""
        ...

    def at(self, points: Floats, quantity: Quantity) -> Floats:
        """Return its field at rows of the geometry's coordinates, in the `shape_at_points`."""
        ...


class Pipeline:
    """The gravity of one or more sources together, on one mesh and in one set of units."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources

    def on_cells(self, quantity: Quantity) -> Floats:
        """Return the total field at the cells."""
        return self._total(lambda source: source.on_cells(quantity))

    def at(self, points: Floats, quantity: Quantity) -> Floats:
        """Return the total field at rows of the geometry's three coordinates."""
        return self._total(lambda source: source.at(points, quantity))

    def _total(self, field_of: Callable[[Source], Floats]) -> Floats:
        total = field_of(self._sources[0])
        for source in self._sources[1:]:
            total += field_of(source)
        return total


def new_set_up(problem: Problem, execution: Execution, quantity: Quantity) -> PreparedEngine:
    """Return an engine for one use."""
    return Plan(problem, execution, quantity).set_up()


@dataclass(frozen=True)
class CellSource:
    """The mass in the cells of a mesh.

    Attributes
    ----------
    problem, execution
        What is solved, and on which threads and ranks.
    density : array
        The value in each cell, which is never written to.
    scale : Scale
        G and the units.
    cache : path, optional
        The folder that keeps results at the cells between runs.
    set_up : callable
        Gives the cell engine. It is called only if the cache has no answer.
    on_edges : callable, optional
        Is told how many values of g at points were averaged across a step in a sheet.
    """

    problem: Problem
    execution: Execution
    density: np.ndarray
    scale: Scale = field(default_factory=Scale)
    cache: Path | None = None
    set_up: SetUp = new_set_up
    on_edges: Callable[[int], None] | None = None

    def on_cells(self, quantity: Quantity) -> Floats:
        """Return the field at the cells, from the cache if it is there."""
        problem, execution, density = self.problem, self.execution, self.density

        def solve() -> Floats:
            engine = self.set_up(problem.for_quantity(quantity), execution, quantity)
            return engine(density, quantity)

        return self._scaled(
            cached(self.cache, problem, execution, density, quantity, solve), quantity
        )

    def at(self, points: Floats, quantity: Quantity) -> Floats:
        """Return the field at points. On a step in a sheet, g is its mean across one cell."""
        values = self.unaveraged_at(points, quantity)
        if quantity == ACCELERATION and len(points):
            exact = self.problem.for_quantity(quantity)

            def potential_at(_: Ints, places: Floats) -> Floats:
                return self._scaled(
                    solve_at(exact, self.execution, self.density, places), POTENTIAL
                )

            self.average_across_edges(points, values, potential_at)
        return values

    def unaveraged_at(self, points: Floats, quantity: Quantity) -> Floats:
        """Return the field at points, in which g is nearly infinite on a step in a sheet."""
        points = np.ascontiguousarray(points, float)
        values = solve_at(self.problem, self.execution, self.density, points, quantity)
        return self._scaled(values, quantity)

    def average_across_edges(
        self, points: Floats, acceleration: Floats, potential_at: Callable[[Ints, Floats], Floats]
    ) -> None:
        """Apply `sheet_edges.average_across_edges` to g and ψ in the caller's units."""
        count = sheet_edges.average_across_edges(
            self.problem,
            self.density,
            points,
            acceleration,
            lambda numbers, places: potential_at(numbers, places) / self.scale.length,
        )
        if count and self.on_edges:
            self.on_edges(count)

    def _scaled(self, values: Floats, quantity: Quantity) -> Floats:
        factor = self.scale.of(quantity, self.problem.mesh)
        return values if factor == 1 else scale_in_place(values, factor)
