"""A mass on a mesh, and its gravity in cgs."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from yt.utilities.logger import ytLogger

from .._typing import Floats, Ints
from ..cache import cached
from ..core.problem import Problem, Quantity
from ..core.units import G_CGS
from ..engines import sheet_edges
from ..engines.hyperpotential.engines import length_power
from ..engines.magnitudes import scale_in_place
from ..engines.plans import Plan, Solve, cell_densities, solve_at
from ..runtime.threads import Pool
from .deposit import Deposit
from .settings import Settings

Progress = Callable[[float], None] | None


class Window(NamedTuple):
    """The one period of an axis in which a body that crosses a periodic face lies whole."""

    start: float
    period: float

    def image_of(self, coordinates: Floats) -> Floats:
        return coordinates - self.period * np.floor((coordinates - self.start) / self.period)


class Body:
    """Lengths are in code units. Vectors have a first axis of the geometry's three components."""

    def __init__(
        self,
        settings: Settings,
        problem: Problem,
        read_density: Callable[[], Floats],
        windows: Mapping[str, Window] | None = None,
        *,
        deposit: Deposit | None = None,
        cache: Path | None = None,
        set_up: Callable[[Problem], Solve] | None = None,
    ) -> None:
        self._cache, self._set_up = cache, set_up
        self.settings, self.problem, self.mesh = settings, problem, problem.mesh
        self.windows = windows or {}
        self.deposit = deposit
        """The particles whose mass is part of the density, if any are."""
        self._read_density = read_density

    @cached_property
    def averages(self) -> Floats:
        """Each cell's mean density, in the density field's units."""
        return self._read_density()

    @cached_property
    def density(self) -> Floats:
        """Of the homogeneous cells that stand for the mass; at order 2, the averages."""
        return cell_densities(self.problem, self.averages)

    def masses(self) -> Floats:
        return self.density * self.mesh.volumes() * self.settings.grams

    def on_cells(
        self, quantity: Quantity, method: str = "exact", on_progress: Progress = None
    ) -> Floats:
        problem = self._problem(method, on_progress)
        if self._set_up and "averages" not in vars(self):
            # A whole mesh that would not fit in memory is refused before its density is read.
            Plan(problem)

        def solve() -> Floats:
            ready = self._set_up(problem) if self._set_up else Plan(problem).set_up()
            return ready(self.averages, quantity)

        result = cached(self._cache, problem, self.averages, quantity, solve)
        scale_in_place(result, self._scale(problem, quantity))
        return self._along_all_axes(result) if quantity == "acceleration" else result

    def at(
        self,
        points: Floats,
        quantity: Quantity,
        method: str = "exact",
        on_progress: Progress = None,
    ) -> Floats:
        """At rows of the geometry's three coordinates, in the space where the body is whole."""
        if not len(points):
            return np.empty((3, 0) if quantity == "acceleration" else 0)
        problem, points = self._problem(method, on_progress), np.ascontiguousarray(points, float)
        result = solve_at(problem, self.averages, points, quantity)
        return scale_in_place(result, self._scale(problem, quantity))

    def average_across_edges(
        self, points: Floats, acceleration: Floats, potential_at: Callable[[Ints, Floats], Floats]
    ) -> None:
        """As in `sheet_edges`, with g and ψ in cgs."""
        count = sheet_edges.average_across_edges(
            self.problem,
            self.averages,
            points,
            acceleration,
            lambda numbers, places: potential_at(numbers, places) / self.settings.centimetres,
        )
        if count:
            ytLogger.warning(
                "Some points lie on a cell edge of the sheet, where g is infinite. They get its "
                "mean across one cell (%d values).",
                count,
            )

    def placed(self, points: Floats) -> Floats:
        """Points of the domain at their images nearest a joined body. Those outside it stay."""
        points = np.array(points, float) if self.windows else points
        for name, window in self.windows.items():
            column = points[:, self.mesh.geometry.axes.index(name)]
            start, stop = self.settings.outline.mesh.axis(name).ends
            is_inside = (start <= column) & (column <= stop)
            column[is_inside] = window.image_of(column[is_inside])
        return points

    def variant(self, density: Floats | None = None, **changes: Any) -> "Body":
        """A body on the same mesh, with another density or with changes to its problem."""
        averages = self.averages if density is None else density
        return Body(
            self.settings,
            replace(self.problem, **changes),
            lambda: averages,
            self.windows,
            deposit=self.deposit,
            cache=self._cache,
            set_up=self._set_up,
        )

    def scale(self, quantity: Quantity) -> float:
        """From an exact result for G = 1, in the mesh's and the density's units, to cgs."""
        return self._scale(self._problem("exact", None), quantity)

    def _problem(self, method: str, on_progress: Progress) -> Problem:
        pool = Pool(self.problem.pool.workers, on_progress)
        return replace(self.problem, method=method, pool=pool)

    def _scale(self, problem: Problem, quantity: Quantity) -> float:
        settings = self.settings
        power = 1 if quantity == "acceleration" else 2 + length_power(problem)
        return float(settings.G.value.to(G_CGS)) * settings.per_volume * settings.centimetres**power

    def _along_all_axes(self, components: Floats) -> Floats:
        names, axes = self.mesh.names, self.mesh.geometry.axes
        if names == axes:
            return components
        vectors = np.zeros((3, *components.shape[1:]))
        vectors[[axes.index(name) for name in names]] = components
        return vectors
