"""The one route from mass to gravity, for arrays and for datasets.

Each source looks in the cache, picks an engine, solves with G = 1, and scales the result to the
caller's units. The pipeline adds the sources up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Protocol, Self

import numpy as np

from ._typing import Floats
from .cache import cached
from .core.execution import Execution
from .core.problem import Problem
from .core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from .engines.face_means import AnyFieldAt, AveragedField, FaceMeans
from .engines.magnitudes import scale_in_place
from .engines.plans import Plan, PreparedEngine, farthest_allowed, subject
from .engines.prepared import prepare_field, seconds_per_point
from .engines.protocol import PreparedField, ready_for
from .engines.shared_points import solve_together_at
from .mesh import Mesh
from .runtime.communicator import SERIAL
from .runtime.costs import Cost, admitted
from .runtime.threads import Pool, slices

SetUp = Callable[[Problem, Execution, Quantity], PreparedEngine]
"""Gives the engine for a problem, which it may have kept from an earlier solve."""

# Ctrl-C waits for one such task, which takes a fraction of a second on a curved mesh.
_POSITIONS_PER_TASK = 512


class Scale(NamedTuple):
    """What takes results for G = 1, in the units of the mesh and the density, to the caller's."""

    potential: float = 1.0
    """The factor of a potential: G, times the units of the density and of two lengths."""
    length: float = 1.0
    """The mesh's unit of length."""

    def of(self, quantity: Quantity, mesh: Mesh) -> float:
        """Return the factor of any quantity."""
        return self.potential * self.length ** quantity.length_power_on(mesh)


class Prepared(NamedTuple):
    """One source's prepared field for G = 1, and what takes that to the caller's units."""

    field: PreparedField
    scale: Scale
    farthest: float = 1e60
    """The largest coordinate that a position may have."""
    is_axisymmetric: bool = False
    seconds_per_point: float = 6e-5
    """Roughly the time of ψ at one position, on one core. The default is that of point masses."""


class PreparedGravity:
    """The prepared fields of one or more sources together. It pickles, and threads may share it.

    Parameters
    ----------
    parts : sequence of Prepared
        The sources.
    pool : Pool
        The threads that share a long list of positions.
    place : callable, optional
        Moves positions to the images that lie with the mass, if that crosses a periodic face.
    """

    def __init__(
        self, parts: Sequence[Prepared], pool: Pool, place: Callable[[Floats], Floats] | None = None
    ) -> None:
        self._parts, self._pool, self._place = parts, Pool(pool.workers), place
        self.moves_points = place is not None
        self.is_axisymmetric = all(part.is_axisymmetric for part in parts)
        self.farthest = min(part.farthest for part in parts)
        # By the number of derivatives, each field with its factor.
        self._terms = [
            [
                (own, scale.potential * scale.length**quantity.length_power)
                for own, scale, *_ in parts
            ]
            for quantity in (POTENTIAL, ACCELERATION, TIDAL_TENSOR)
        ]

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Nothing in it ever changes, and gala and galpy copy their potentials freely."""
        return self

    def ready_for(self, count: float) -> "PreparedGravity":
        """Return it as prepared as calls with `count` points need. An orbit's count is infinite."""
        parts = [part._replace(field=ready_for(part.field, count)) for part in self._parts]
        return PreparedGravity(parts, self._pool, self._place)

    def evaluate(self, positions: Floats, quantity: Quantity, factor: float = 1.0) -> Floats:
        """Return the field times `factor`, as `PreparedField.evaluate` gives it."""
        if len(positions) > _POSITIONS_PER_TASK:
            tasks = slices(len(positions), _POSITIONS_PER_TASK)
            what = f"{subject(quantity)} at {len(positions):,} points"
            with admitted(self._cost(len(positions), quantity), what, self._pool, SERIAL):
                return np.vstack(
                    self._pool.map(
                        lambda part: self.evaluate(positions[part], quantity, factor), tasks
                    )
                )
        if self._place is not None:
            positions = np.ascontiguousarray(self._place(positions))
        (first, scale), *others = self._terms[quantity.derivatives]
        total = first.evaluate(positions, quantity)
        total *= scale * factor
        for other, scale in others:
            total += other.evaluate(positions, quantity) * (scale * factor)
        return total

    def _cost(self, count: int, quantity: Quantity) -> Cost:
        """Return the cost of so many positions, whose results are made in parts and joined."""
        seconds = sum(part.seconds_per_point for part in self._parts)
        seconds *= 1 + quantity.derivatives / 2
        return Cost(16.0 * quantity.components * count, seconds * count)


class Source(Protocol):
    """Some mass. Its results are new arrays in the caller's units."""

    def on_cells(self, quantity: Quantity) -> Floats:
        """Return its field at the cells of the pipeline's mesh, in the `shape_on_cells`."""
        ...

    def at(self, points: Floats, quantity: Quantity) -> Floats:
        """Return its field at rows of the geometry's coordinates, in the `shape_at_points`."""
        ...

    def prepared(self) -> Prepared:
        """Return its field, prepared for any points."""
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

    def prepared(
        self, pool: Pool, place: Callable[[Floats], Floats] | None = None
    ) -> PreparedGravity:
        """Return the total field, prepared for any Cartesian positions."""
        return PreparedGravity([source.prepared() for source in self._sources], pool, place)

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
        What is solved, and on which threads and ranks. Ranks must ask for the same points.
    density : array
        The value in each cell, which is never written to.
    scale : Scale
        G and the units.
    cache : path, optional
        The folder that keeps results at the cells between runs.
    set_up : callable
        Gives the cell engine. It is called only if the cache has no answer.
    log : callable, optional
        Takes the warnings of points on edges, in place of Python's warnings.
    """

    problem: Problem
    execution: Execution
    density: np.ndarray
    scale: Scale = field(default_factory=Scale)
    cache: Path | None = None
    set_up: SetUp = new_set_up
    log: Callable[[str], None] | None = None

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
        """Return the field at points, with its mean round any where it jumps or diverges."""
        exact = replace(self, problem=self.problem.for_quantity(quantity))
        return self.averaged_at(
            points, quantity, lambda _, places, wanted: exact.unaveraged_at(places, wanted)
        )

    def unaveraged_at(self, points: Floats, quantity: Quantity) -> Floats:
        """Return the field at points. On a cell's face, only `averaged_at` gives it a meaning."""
        points = np.ascontiguousarray(points, float)
        values = solve_together_at(self.problem, self.execution, self.density, points, quantity)
        return self._scaled(values, quantity)

    def averaged_at(self, points: Floats, quantity: Quantity, field_at: AnyFieldAt) -> Floats:
        """Return a field in the caller's units, with the means of `on_faces` where they apply."""
        return self._face_means().at(points, quantity, field_at)

    def prepared(self) -> Prepared:
        """Return the field, prepared for any points. It keeps no view of the density."""
        field = prepare_field(self.problem, self.execution, self.density)
        # Only a sheet's means read the density, and these are not scaled yet.
        density = np.array(self.density, float) if self.problem.thin else np.empty(0)
        means = replace(self._face_means(), density=density, length=1.0, execution=Execution())
        mesh, farthest = self.problem.mesh, farthest_allowed(self.problem)
        is_round = mesh.geometry.is_curved and mesh.geometry.azimuth not in mesh.names
        seconds = seconds_per_point(self.problem, self.execution)
        return Prepared(AveragedField(field, means), self.scale, farthest, is_round, seconds)

    def _face_means(self) -> FaceMeans:
        return FaceMeans(self.problem, self.density, self.scale.length, self.log, self.execution)

    def _scaled(self, values: Floats, quantity: Quantity) -> Floats:
        factor = self.scale.of(quantity, self.problem.mesh)
        return values if factor == 1 else scale_in_place(values, factor)
