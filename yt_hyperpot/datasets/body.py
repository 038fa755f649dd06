"""A mass on a mesh, and its gravity in cgs."""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from yt.utilities.logger import ytLogger

from .._typing import Floats
from ..core.execution import Execution
from ..core.problem import Problem
from ..core.quantities import POTENTIAL, Quantity
from ..core.units import G_CGS
from ..engines.plans import Plan, cell_densities
from ..mesh import Mesh
from ..pipeline import CellSource, Pipeline, PreparedGravity, Scale, SetUp, Source, new_set_up
from ..point_source import PointSource
from .deposit import Deposit
from .held_masses import HeldMasses
from .progress import Progress
from .settings import Settings


class Window(NamedTuple):
    """The one period of an axis in which a body that crosses a periodic face lies whole."""

    start: float
    period: float
    slide: float = 0.0
    """Across a sheared face, how far along y lies the image that is one period further on."""

    def image_of(self, coordinates: Floats) -> Floats:
        """Return the periodic images of some coordinates that lie in this window."""
        return coordinates - self.period * np.floor((coordinates - self.start) / self.period)

    def slide_of(self, coordinates: Floats) -> Floats:
        """Return how far along y those images are from the originals."""
        return -self.slide * np.floor((coordinates - self.start) / self.period)


class Placement(NamedTuple):
    """The move of a domain's points into some windows. It pickles, as an evaluator must."""

    domain: Mesh
    windows: dict[str, Window]

    def moved(self, points: Floats) -> Floats:
        """Return rows of the geometry's coordinates, moved unless they lie outside the domain."""
        given, points, names = points, np.array(points, float), self.domain.geometry.axes
        # The window of x comes first, since it may move the points along y.
        for name, window in sorted(self.windows.items()):
            column, (start, stop) = names.index(name), self.domain.axis(name).ends
            is_inside = (start <= given[:, column]) & (given[:, column] <= stop)
            if window.slide:
                points[is_inside, names.index("y")] += window.slide_of(points[is_inside, column])
            points[is_inside, column] = window.image_of(points[is_inside, column])
        return points

    def moved_positions(self, positions: Floats) -> Floats:
        """Do the same for Cartesian positions."""
        geometry = self.domain.geometry
        return geometry.to_cartesian(self.moved(geometry.from_cartesian(positions)))


class Body:
    """Some of a dataset's mass on a mesh. It feeds the pipeline, and gives its gravity in cgs.

    Lengths are in code units. Vectors have a first axis of the geometry's three components.
    """

    def __init__(
        self,
        settings: Settings,
        problem: Problem,
        execution: Execution,
        read_density: Callable[[], Floats],
        windows: Mapping[str, Window] | None = None,
        *,
        deposit: Deposit | None = None,
        held: HeldMasses | None = None,
        cache: Path | None = None,
        set_up: SetUp = new_set_up,
    ) -> None:
        self._cache, self._set_up = cache, set_up
        self.settings, self.problem, self.mesh = settings, problem, problem.mesh
        self.execution = execution
        self.windows = windows or {}
        self.deposit = deposit
        """The particles whose mass is part of the density, if any are."""
        self.held = held
        """The point masses, if the options ask for any. They are not part of the density."""
        self._read_density = read_density
        self._averages: Floats | None = None

    @property
    def averages(self) -> Floats:
        """Each cell's mean density, in the density field's units."""
        if self._averages is None:
            self._averages = self._read_density()
        return self._averages

    @cached_property
    def density(self) -> Floats:
        """The density of the homogeneous cells that stand for the mass: at order 2, `averages`."""
        return cell_densities(self.problem, self.execution, self.averages)

    def masses(self) -> Floats:
        """Return each cell's mass in grams, and per centimetre of any infinite axis."""
        return self.density * self.mesh.volumes() * self.settings.grams

    def cell_source(self, quantity: Quantity, on_progress: Progress = None) -> CellSource:
        """Return the mass in the cells, as the pipeline takes it."""
        return CellSource(
            # A dataset's cache entries name the method that gave them.
            self.problem.for_quantity(quantity),
            self.execution.reporting_to(on_progress),
            self.averages,
            self._scale,
            self._cache,
            self._set_up,
            _log_warning,
        )

    @cached_property
    def point_source(self) -> PointSource | None:
        """The point masses as the pipeline takes them, if the options ask for any."""
        if self.held is None:
            return None
        settings = self.settings
        scale = Scale(
            float(settings.G.value.to(G_CGS)) / settings.centimetres, settings.centimetres
        )
        return PointSource(self.problem, self.execution, self.held.masses, scale)

    def without_point_masses(self) -> "Body":
        """Return the mass in the cells alone."""
        if self.held is None:
            return self
        self._require_memory(POTENTIAL)
        cells = self.variant()
        cells.held = None
        return cells

    def on_cells(self, quantity: Quantity, on_progress: Progress = None) -> Floats:
        """Return a quantity in every cell."""
        self._require_memory(quantity)
        result = self._pipeline(quantity, on_progress).on_cells(quantity)
        return self._along_all_axes(result, quantity)

    def at(self, points: Floats, quantity: Quantity, on_progress: Progress = None) -> Floats:
        """Return a quantity at rows of coordinates, in the space where the body is whole."""
        if not len(points):
            return np.empty(quantity.shape_at_points(0))
        return self._pipeline(quantity, on_progress).at(points, quantity)

    def prepared(self) -> PreparedGravity:
        """Return the body's gravity, prepared for Cartesian positions in the domain or beyond."""
        # A move round the axis would turn the components, so a joined wedge stays where it is.
        is_moved = set(self.windows) - {self.mesh.geometry.azimuth}
        place = self._placement._replace(windows={name: self.windows[name] for name in is_moved})
        return self._pipeline(POTENTIAL, None).prepared(
            self.execution.pool, place.moved_positions if is_moved else None
        )

    def placed(self, points: Floats) -> Floats:
        """Return points of the domain moved into the body's windows. Those outside it stay."""
        return self._placement.moved(points) if self.windows else points

    @property
    def _placement(self) -> Placement:
        return Placement(self.settings.one_cell_problem.mesh, dict(self.windows))

    def variant(self, density: Floats | None = None, **changes: object) -> "Body":
        """Return a body on the same mesh, with another density or with changes to its problem."""
        averages = self.averages if density is None else density
        return Body(
            self.settings,
            self.problem.changed(None, **changes),
            self.execution,
            lambda: averages,
            self.windows,
            deposit=self.deposit,
            held=self.held,
            cache=self._cache,
            set_up=self._set_up,
        )

    def at_heights(self) -> "Body":
        """Return this body for points that name their height above a thick sheet."""
        thickness = self.problem.at_heights().kernel.thickness
        return self if thickness is None else self.variant(thickness=thickness)

    def scale(self, quantity: Quantity) -> float:
        """Return the factor from G = 1, in the mesh's and the density's units, to cgs."""
        return self._scale.of(quantity, self.mesh)

    @property
    def _scale(self) -> Scale:
        settings = self.settings
        g = float(settings.G.value.to(G_CGS))
        return Scale(g * settings.per_volume * settings.centimetres**2, settings.centimetres)

    def _require_memory(self, quantity: Quantity) -> None:
        """Refuse a whole mesh that would not fit in memory, before its density is read."""
        if self._set_up is not new_set_up and self._averages is None:
            Plan(self.problem, self.execution, quantity)

    def _pipeline(self, quantity: Quantity, on_progress: Progress) -> Pipeline:
        """Return the sum of this body's sources. The point masses refuse a quantity quickest."""
        sources: list[Source] = [] if self.point_source is None else [self.point_source]
        return Pipeline([*sources, self.cell_source(quantity, on_progress)])

    def _along_all_axes(self, result: Floats, quantity: Quantity) -> Floats:
        """Add a vector's components along the axes that the mesh lacks, which are zero."""
        names, axes = self.mesh.names, self.mesh.geometry.axes
        if names == axes or quantity.derivatives != 1:
            return result
        whole = np.zeros((3, *self.mesh.shape))
        whole[[axes.index(name) for name in names]] = result
        return whole


def _log_warning(message: str) -> None:
    ytLogger.warning("%s", message)
