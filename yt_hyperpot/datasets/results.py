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
from ..core.quantities import ACCELERATION, HYPERPOTENTIAL, POTENTIAL, Quantity
from ..engines.torques import Term
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.processors import quiet_blas
from . import binding, yt_compat
from .body import Body, Progress
from .containers import is_plain_selection
from .definitions import GasDefinitions
from .fields.serving import values_on
from .options import FieldOptions
from .particle_values import ParticleValues
from .points import PointTable, cell_keys
from .readers.particles import Particles
from .regions import Region
from .settings import Settings
from .whole_dataset import Cells, WholeDataset

Kind = Quantity | Literal["binding_energy_density"]
Servers = dict[int, Callable[[Any], Floats]]
"""By component; there is none along a missing axis."""

_KINDS = {"potential": POTENTIAL, "acceleration": ACCELERATION, "energy": "binding_energy_density"}
_DIFFERENT_WARNING = (
    "The ranks have different datasets or options, so each solves for the self-gravity of its own, "
    "alone. Hand outputs out with piter or yt.parallel_objects, or pass precompute=()."
)
_ALONE_WARNING = (
    "This rank reads the whole mesh and solves alone, for something that the ranks have not solved "
    "together. For accelerations or energies, pass precompute=('potential', 'acceleration', "
    "'energy') to add_gravity_fields."
)


class ResultStore:
    """It is kept on its dataset, and so is freed with it.

    Values are in cgs, and have a first axis of components: the geometry's three, or just one.
    """

    def __init__(self, dataset: WholeDataset) -> None:
        self._lock = threading.RLock()
        self.gravity: Any = None
        """The object that `add_gravity_fields` last gave for this solution."""
        self._start(dataset)

    def _start(self, dataset: WholeDataset) -> None:
        self.settings, self.dataset = dataset.settings, dataset
        self._shared: set[Kind] = set()
        """What `_comm` has solved for."""
        self._comm = SERIAL
        self._has_warned = False
        self._is_solving = False
        self._kept_body: Body | None = None
        self._servers: dict[Kind, Servers] = {}
        self._on_leaves: dict[Kind, Floats] = {}
        self._in_source: dict[Kind, Floats] = {}
        self._gas_definitions = GasDefinitions(dataset.ds, dataset.settings)
        self._on_particles = ParticleValues(dataset.ds, dataset.settings, self._at_particles)
        source = dataset.settings.source
        self.source = None if source is None or self.dataset.is_all(source) else source
        """None if the whole box attracts."""

    def refresh(self, reads_mass: bool = False) -> bool:
        """Start again if the mass has been redefined, and say whether it had.

        With `reads_mass`, a mass that the user's functions define is read, to see if it differs.
        """
        ds, definitions = self.dataset.ds, self.dataset.definitions
        if reads_mass or self._gas_definitions.have_changed(ds):
            # No solve depends on the gas's motion and heat, but containers keep their values.
            self.drop_users_values()
            self._gas_definitions = GasDefinitions(ds, self.settings)
        if not (definitions.have_changed(ds) or (reads_mass and self._mass_differs())):
            return False
        with self._lock:
            definitions.drop_values(ds)
            dataset = WholeDataset(ds, Settings(ds, self.settings.asked))
            for name, member in vars(ResultStore).items():
                if isinstance(member, cached_property):
                    vars(self).pop(name, None)
            self._start(dataset)
        return True

    def drop_users_values(self) -> None:
        """Have containers forget whatever was read from fields that may have been redefined."""
        ds, bound = self.dataset.ds, ("gas", f"{self.settings.asked.name}_bound")
        for definitions in (self.dataset.definitions, self._gas_definitions):
            if definitions.have_changed(ds) or definitions.are_the_users(ds):
                definitions.drop_values(ds, bound)

    def _mass_differs(self) -> bool:
        if not self.dataset.definitions.are_the_users(self.dataset.ds):
            return False
        if "_region" in vars(self):
            again = Region(
                self.dataset, yt_compat.unread_copy(self.source), self.settings.particles
            )
            if not np.array_equal(again.density, self._region.density):
                return True
        # What ranks have solved together is not checked, but solved again.
        return bool(self._shared) or vars(self).get("of_whole_box", self).dataset.density_differs()

    @classmethod
    def announced(cls, ds: Any, options: FieldOptions) -> "ResultStore":
        settings = Settings(ds, options)
        settings.announce(ds)
        return cls(WholeDataset(ds, settings))

    def precompute(self, names: Sequence[str] | None, comm: Communicator) -> None:
        """Solve now. With None, that is for ψ if there are several ranks to share it."""
        names = ("potential",) * (comm.size > 1) if names is None else names
        kinds: list[Any] = [_KINDS[name] for name in names]
        if comm.size > 1 and self._can_share(comm, names):
            self._share(kinds, comm)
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
                cells, servers = self.dataset.cells, self._servers_of(kind)
                values = np.zeros((3 if kind == ACCELERATION else 1, cells.mesh.size))
                for component, serve in servers.items():
                    values[component] = cells.gather(self.dataset.ds, serve).ravel()
                self._on_leaves[kind] = values
            return self._on_leaves[kind]

    def at(self, points: Floats, quantity: Quantity) -> Floats:
        """At rows of the geometry's three coordinates."""
        if not len(points):
            return np.empty((quantity.components, 0))
        with self._solving() as advance:
            body = self.body()
            return np.atleast_2d(body.at(body.placed(points), quantity, advance))

    def on_particles(self, data: Any, ptype: str, quantity: Quantity) -> Floats:
        """At one type's particles in a container. None feels its own cloud."""
        with self._lock:
            return self._on_particles.on(data, ptype, quantity)

    def _at_particles(self, particles: Particles, quantity: Quantity) -> Floats:
        with self._solving() as advance:
            return binding.at_particles(self.body(), particles, quantity, advance)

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
            return binding.energy(self._kept_body or self._new_body(), advance)

    def torques(self, terms: Sequence[Term]) -> Floats:
        """On the cells of `body`, by their flat index."""
        with self._solving() as advance:
            return binding.torques(self.body(), terms, advance)

    @cached_property
    def of_whole_box(self) -> "ResultStore":
        """This solution, with any source left out of its options."""
        if self.source is None:
            return self
        ds = self.dataset.ds
        settings = Settings(ds, replace(self.settings.asked, source=None))
        return ResultStore(WholeDataset(ds, settings, self.dataset.cells))

    def whole(self, kind: Kind) -> Floats:
        """Solve on all the leaves."""
        with self._solving() as advance:
            body, mesh = self._kept_body or self._new_body(), self.dataset.problem.mesh
            if body.mesh is mesh:
                return self._on_body(body, kind, advance)
            if not isinstance(kind, Quantity):
                values: Floats = np.zeros(mesh.size)
            elif body.windows:
                centres = body.placed(mesh.tabulate(lambda axis: axis.centres))
                values = body.at(centres, kind, advance)
            else:
                problem, density = self.dataset.problem.changed(order=2), np.zeros(mesh.shape)
                density.flat[self._region.places] = body.density
                spread = self.dataset.body_of(lambda: density, problem)
                values = spread.on_cells(kind, advance)
            values = values.reshape(-1, mesh.size)
            # What has been served stays the same to the last digit, and order 4 has a local term.
            is_local = kind == "binding_energy_density" or body.problem.accuracy.order == 4
            if kind in self._in_source or (is_local and kind != HYPERPOTENTIAL):
                values[:, self._region.places] = self._on_source(kind, None)
            return values.reshape(-1, *mesh.shape)

    @property
    def stays_in_source(self) -> bool:
        """Whether values in the source come from a solve on its cells alone."""
        is_exact = self.settings.options.method == "exact"
        return self.source is not None and is_exact and not self._servers

    def _servers_of(self, kind: Kind) -> Servers:
        if kind in self._shared and not self._comm.is_reachable:
            self._shared.remove(kind)
            del self._servers[kind]
        if kind not in self._servers:
            self._servers[kind] = self._serve(kind, self.whole(kind))
        return self._servers[kind]

    def _serve(self, kind: Kind, values: Floats) -> Servers:
        kept = self.settings.domain.components if kind == ACCELERATION else [0]
        return {number: self.dataset.cells.server(values[number]) for number in kept}

    def _integral(self, binding_energy_density: Floats) -> float:
        return binding.integral(
            self.settings, self.dataset.problem.mesh, self.dataset.execution, binding_energy_density
        )

    def _can_share(self, comm: Communicator, names: Sequence[str]) -> bool:
        from .mpi.consistency import have_one_problem

        if not have_one_problem(comm, self.dataset.ds, self.settings, names):
            ytLogger.warning(_DIFFERENT_WARNING)
            return False
        if not (is_exact := self.settings.options.method == "exact"):
            ytLogger.warning("Only method='exact' is shared among ranks, so each solves alone.")
        return is_exact

    def _share(self, kinds: Sequence[Kind], comm: Communicator) -> None:
        from .mpi.divided_dataset import divided_dataset

        with self._lock, quiet_blas():
            missing = [kind for kind in kinds if not comm.all(kind in self._shared)]
            if not missing:
                return
            part = ResultStore(divided_dataset(self.dataset.ds, self.settings, comm))
            if len(missing) > 1:
                part.body()
            for kind in missing:
                values = part.whole(kind)
                if kind == "binding_energy_density":
                    vars(self)["energy"] = part._integral(values)
                self._servers[kind] = part._serve(kind, values)
                self._shared.add(kind)
                self._comm = comm
                del values

    def _new_body(self) -> Body:
        if self.source is None:
            if self._shared and not self._has_warned:
                self._has_warned = True
                ytLogger.warning(_ALONE_WARNING)
            return self.dataset.body()
        if len(self._region):
            self._kept_body = self._region.body(self.settings.options)
            return self._kept_body
        problem = self.dataset.problem
        return Body(
            self.settings, problem, self.dataset.execution, lambda: np.zeros(problem.mesh.shape)
        )

    def _on_body(self, body: Body, kind: Kind, advance: Progress) -> Floats:
        if not isinstance(kind, Quantity):
            values = binding.binding_energy_density(body, advance)
        else:
            values = body.on_cells(kind, advance)
        return values if kind == ACCELERATION else values[None]

    def _on_source(self, kind: Kind, advance: Progress) -> Floats:
        if kind not in self._in_source:
            self._in_source[kind] = self._on_body(self.body(), kind, advance)
        return self._in_source[kind]

    @cached_property
    def _region(self) -> Region:
        return Region(self.dataset, yt_compat.unread_copy(self.source), self.settings.particles)

    @cached_property
    def _source_cells(self) -> PointTable:
        return PointTable(cell_keys(self._region.container))

    def _near(self, data: Any, kind: Kind) -> Floats | None:
        """The values on a selection that lies within the source."""
        is_exact = kind != HYPERPOTENTIAL and self.settings.options.method == "exact"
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


def potential_on_leaves(ds: Any, settings: Settings, cells: Cells) -> Floats:
    """ψ on the leaves, in cgs."""
    return ResultStore(WholeDataset(ds, settings, cells)).whole(POTENTIAL)[0]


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
