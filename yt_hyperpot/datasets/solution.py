"""One dataset's gravity: each quantity solved once, on first use, and served to any container."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from yt.funcs import get_pbar
from yt.utilities.logger import ytLogger

from .._typing import Floats
from ..cores import quiet_blas
from ..engines.protocol import Quantity
from ..team import ALONE, Team
from .body import Body, Progress
from .box import Box, Cells
from .particles import has_positions, particle_positions
from .points import PointTable, as_points, cell_keys
from .regions import Region, private_copy
from .serving import is_plain_selection, values_on
from .settings import FieldOptions, Settings

Kind = Literal["potential", "hyperpotential", "acceleration", "binding_energy_density"]
Servers = dict[int, Callable[[Any], Floats]]
"""By component; there is none along a missing axis."""

_KINDS = {"energy": "binding_energy_density"}
_DIFFERENT_WARNING = (
    "The ranks have different datasets or options, so each solves for the self-gravity of its own, "
    "alone. Hand outputs out with piter or yt.parallel_objects, or pass precompute=()."
)
_ALONE_WARNING = (
    "This rank reads the whole mesh and solves alone, for something that the ranks have not solved "
    "together. For accelerations or energies, pass precompute=('potential', 'acceleration', "
    "'energy') to add_gravity_fields."
)


class Solution:
    """It is kept on its dataset, and so is freed with it.

    Values are in cgs, and have a first axis of components: the geometry's three, or just one.
    """

    def __init__(self, box: Box) -> None:
        self.settings, self.box = box.settings, box
        self._shared: set[Kind] = set()
        """What `_team` has solved for."""
        self._team = ALONE
        self._has_warned = False
        self._lock = threading.RLock()
        self._is_solving = False
        self._kept_body: Body | None = None
        self._servers: dict[Kind, Servers] = {}
        self._on_leaves: dict[Kind, Floats] = {}
        self._in_source: dict[Kind, Floats] = {}
        self._on_particles: dict[Kind, Floats] = {}
        source = box.settings.source
        self.source = None if source is None or self.box.is_all(source) else source
        """None if the whole box attracts."""

    @classmethod
    def announced(cls, ds: Any, options: FieldOptions) -> "Solution":
        settings = Settings(ds, options)
        settings.announce(ds)
        return cls(Box(ds, settings))

    def precompute(self, names: Sequence[str] | None, team: Team) -> None:
        """Solve now. With None, that is for ψ if there are several ranks to share it."""
        names = ("potential",) * (team.size > 1) if names is None else names
        kinds: list[Any] = [_KINDS.get(name, name) for name in names]
        if team.size > 1 and self._can_share(team, names):
            self._share(kinds, team)
        with self._lock:
            for kind in kinds:
                self._servers_of(kind)

    def on(self, data: Any, kind: Kind, component: int = 0) -> Floats:
        """A new array of one component, on anything that `NativeCells` admits."""
        with self._lock:
            if kind not in self._servers and (near := self._near(data, kind)) is not None:
                return near[component]
            # A grid remembers its last selection, so threads take turns here too.
            return values_on(data, self._servers_of(kind)[component])

    def on_leaves(self, kind: Kind) -> Floats:
        """By flat index in the whole mesh. Not to be written to."""
        with self._lock:
            if kind not in self._on_leaves:
                cells, servers = self.box.cells, self._servers_of(kind)
                values = np.zeros((3 if kind == "acceleration" else 1, cells.mesh.size))
                for component, serve in servers.items():
                    values[component] = cells.gather(self.box.ds, serve).ravel()
                self._on_leaves[kind] = values
            return self._on_leaves[kind]

    def at(self, points: Floats, kind: Kind) -> Floats:
        """At rows of the geometry's three coordinates."""
        if not len(points):
            return np.empty((3 if kind == "acceleration" else 1, 0))
        with self._solving() as advance:
            body = self.body()
            return np.atleast_2d(body.at(body.placed(points), *self._request(kind), advance))

    def at_particles(self, points: Floats, kind: Kind) -> Floats:
        """yt asks a chunk at a time, so all of the dataset's particles are solved for at once."""
        if not len(points):
            return self.at(points, kind)
        with self._lock:
            table = self._particle_table
            if kind not in self._on_particles:
                self._on_particles[kind] = self.at(table.points, kind)
        found = table.find(points)
        if (found < 0).any():
            return self.at(points, kind)
        return self._on_particles[kind][:, found]

    def body(self) -> Body:
        """The mass that attracts. It stays in memory, for the questions that follow."""
        with self._lock:
            self._kept_body = self._kept_body or self._new_body()
            return self._kept_body

    @cached_property
    def energy(self) -> float:
        """Of the mass that attracts, in its own potential."""
        if "binding_energy_density" in self._servers:
            return self._integral(self.on_leaves("binding_energy_density"))
        with self._solving() as advance:
            return (self._kept_body or self._new_body()).energy(advance)

    def body_acceleration(self) -> Floats:
        """On the cells of `body`, by their flat index."""
        if self.source is None:
            return self.on_leaves("acceleration")
        with self._solving() as advance:
            return self._on_source("acceleration", advance).reshape(3, -1)

    @cached_property
    def of_whole_box(self) -> "Solution":
        """This solution, with any source left out of its options."""
        if self.source is None:
            return self
        ds = self.box.ds
        settings = Settings(ds, replace(self.settings.asked, source=None))
        return Solution(Box(ds, settings, self.box.cells))

    def whole(self, kind: Kind) -> Floats:
        """Solve on all the leaves."""
        with self._solving() as advance:
            body, mesh = self._kept_body or self._new_body(), self.box.problem.mesh
            if body.mesh is mesh:
                return self._on_body(body, kind, advance)
            if kind == "binding_energy_density":
                values: Floats = np.zeros(mesh.size)
            elif body.windows:
                centres = body.placed(mesh.rows(lambda axis: axis.centres))
                values = body.at(centres, *self._request(kind), advance)
            else:
                problem, density = replace(self.box.problem, order=2), np.zeros(mesh.shape)
                density.flat[self._region.places] = body.density
                spread = self.box.body_of(lambda: density, problem)
                values = spread.on_cells(*self._request(kind), advance)
            values = values.reshape(-1, mesh.size)
            # What has been served stays the same to the last digit, and order 4 has a local term.
            is_local = kind == "binding_energy_density" or body.problem.order == 4
            if kind in self._in_source or (is_local and kind != "hyperpotential"):
                values[:, self._region.places] = self._on_source(kind, None)
            return values.reshape(-1, *mesh.shape)

    @property
    def stays_in_source(self) -> bool:
        """Whether values in the source come from a solve on its cells alone."""
        is_exact = self.settings.options.method == "exact"
        return self.source is not None and is_exact and not self._servers

    def _servers_of(self, kind: Kind) -> Servers:
        if kind in self._shared and not self._team.is_reachable:
            self._shared.remove(kind)
            del self._servers[kind]
        if kind not in self._servers:
            self._servers[kind] = self._serve(kind, self.whole(kind))
        return self._servers[kind]

    def _serve(self, kind: Kind, values: Floats) -> Servers:
        kept = self.settings.domain.components if kind == "acceleration" else [0]
        return {number: self.box.cells.server(values[number]) for number in kept}

    def _integral(self, binding_energy_density: Floats) -> float:
        problem, settings = self.box.problem, self.settings
        own = np.sum(binding_energy_density.reshape(problem.mesh.shape) * problem.mesh.volumes())
        return float(problem.holders.total(own)) * settings.grams / settings.per_volume

    def _can_share(self, team: Team, names: Sequence[str]) -> bool:
        from .divided import have_one_problem

        if not have_one_problem(team, self.box.ds, self.settings, names):
            ytLogger.warning(_DIFFERENT_WARNING)
            return False
        if not (is_exact := self.settings.options.method == "exact"):
            ytLogger.warning("Only method='exact' is shared among ranks, so each solves alone.")
        return is_exact

    def _share(self, kinds: Sequence[Kind], team: Team) -> None:
        from .divided import team_box

        with self._lock, quiet_blas():
            missing = [kind for kind in kinds if not team.all(kind in self._shared)]
            if not missing:
                return
            part = Solution(team_box(self.box.ds, self.settings, team))
            if len(missing) > 1:
                part.body()
            for kind in missing:
                values = part.whole(kind)
                if kind == "binding_energy_density":
                    vars(self)["energy"] = part._integral(values)
                self._servers[kind] = part._serve(kind, values)
                self._shared.add(kind)
                self._team = team
                del values

    def _request(self, kind: Kind) -> tuple[Quantity, str]:
        if kind == "acceleration":
            return "acceleration", "exact"
        return "potential", "H" if kind == "hyperpotential" else self.settings.options.method

    def _new_body(self) -> Body:
        if self.source is None:
            if self._shared and not self._has_warned:
                self._has_warned = True
                ytLogger.warning(_ALONE_WARNING)
            return self.box.body()
        if len(self._region):
            self._kept_body = self._region.body(self.settings.options)
            return self._kept_body
        problem = self.box.problem
        return Body(self.settings, problem, lambda: np.zeros(problem.mesh.shape))

    def _on_body(self, body: Body, kind: Kind, advance: Progress) -> Floats:
        if kind == "binding_energy_density":
            values = body.on_cells("mean_potential", "exact", advance)
            values *= body.density * (self.settings.per_volume / 2)
        else:
            values = body.on_cells(*self._request(kind), advance)
        return values if kind == "acceleration" else values[None]

    def _on_source(self, kind: Kind, advance: Progress) -> Floats:
        if kind not in self._in_source:
            self._in_source[kind] = self._on_body(self.body(), kind, advance)
        return self._in_source[kind]

    @cached_property
    def _region(self) -> Region:
        return Region(self.box, private_copy(self.source), self.settings.particles)

    @cached_property
    def _source_cells(self) -> PointTable:
        return PointTable(cell_keys(self._region.container))

    def _near(self, data: Any, kind: Kind) -> Floats | None:
        """The values on a selection that lies within the source."""
        is_exact = kind != "hyperpotential" and self.settings.options.method == "exact"
        if self.source is None or not is_exact:
            return None
        is_plain = is_plain_selection(data)
        if not is_plain and data is not self.source:
            return None
        with self._solving() as advance:
            count = self._region.count
            if is_plain and len(data.ires) > count:
                return None
            found = self._source_cells.find(cell_keys(data)) if is_plain else np.arange(count)
            if (found < 0).any():
                return None
            return self._on_source(kind, advance)[:, found] if found.size else np.empty((3, 0))

    @cached_property
    def _particle_table(self) -> PointTable:
        ds, domain = self.box.ds, self.settings.domain
        everything, counts = ds.all_data(), ds.particle_type_counts
        positions = [
            particle_positions(everything, kind, domain)
            for kind in ds.particle_types_raw
            if counts.get(kind, 0) and has_positions(ds, kind, domain)
        ]
        return PointTable(
            as_points(domain, np.hstack([np.empty((len(domain.axes), 0)), *positions]))
        )

    @contextmanager
    def _solving(self) -> Iterator[Progress]:
        with self._lock:
            if self._is_solving:
                what = "" if self.source is None else ", or the source,"
                raise ValueError(
                    f"The density {self.settings.density}{what} depends on its own potential. "
                    "Define it from a potential with another name."
                )
            self._is_solving = True
            try:
                with quiet_blas(), _ProgressBar() as bar:
                    yield bar.advance
            finally:
                self._is_solving = False


def solve(ds: Any, settings: Settings, cells: Cells) -> Floats:
    """ψ on the leaves, in cgs."""
    return Solution(Box(ds, settings, cells)).whole("potential")[0]


class _ProgressBar:
    """yt's progress bar, which appears only once a solve has proved to be long."""

    DELAY = 2.0

    def __enter__(self) -> "_ProgressBar":
        self._start = time.monotonic()
        self._done = 0.0
        self._bar: Any = None
        return self

    def advance(self, fraction: float) -> None:
        self._done += fraction
        if self._bar is None and time.monotonic() - self._start > self.DELAY:
            self._bar = get_pbar("Solving for self-gravity", 100)
        if self._bar is not None:
            self._bar.update(min(round(100 * self._done), 100))

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.finish()
