"""One dataset's gravity: each quantity solved once, on first use, and served to any container."""

import itertools
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from .._typing import Floats
from ..core.quantities import HYPERPOTENTIAL, POTENTIAL, QUANTITIES, Quantity
from ..engines.shared_points import at_own_points
from ..engines.torques import Term
from ..pipeline import PreparedGravity
from ..runtime.communicator import Communicator
from ..runtime.processors import quiet_blas
from . import binding
from ._types import Lookup
from .attracting_mass import AttractingMass
from .binding import BINDING_ENERGY_DENSITY, CellQuantity
from .body import Body
from .containers import values_on
from .definitions import GasDefinitions
from .mpi import sharing
from .options import FieldOptions
from .particle_values import ParticleFinder
from .readers.particles import Particles
from .readers.protocol import WholeMeshReader
from .settings import Settings
from .whole_dataset import WholeDataset

# A sum for a list of points passes over all the cells, but then takes far less time for each point.
_FEW_POINTS, _CELLS_FOR_THE_COST_OF_A_POINT = 2000, 300

_PRECOMPUTED: dict[str, CellQuantity] = {
    **{quantity.name: quantity for quantity in QUANTITIES},
    "energy": BINDING_ENERGY_DENSITY,
}


@dataclass
class _Stored:
    """All that is known of one quantity. Each entry is filled when it is first asked for."""

    lookups: dict[int, Lookup] | None = None
    """The values on the whole mesh, for yt's containers. A component that vanishes has none."""
    shared_by: Communicator | None = None
    """The MPI ranks that hold the values behind `lookups`, unless this process holds them all."""
    on_leaves: Floats | None = None
    """The same values, by flat index in the whole mesh."""
    in_source: Floats | None = None
    """The values of a solve on the source's cells alone."""
    at_particles: dict[str, Floats] = field(default_factory=dict)
    """The values at all particles of each type on disk."""
    integral: float | None = None
    """The integral over the volume."""


class ResultStore:
    """The results for one dataset and one set of options. It is freed with that dataset.

    Values are in cgs. Their first axis lists a quantity's components along the geometry's three
    axes, in C order, and has the length 1 for a scalar. Threads take turns.
    """

    def __init__(self, dataset: WholeDataset) -> None:
        self._lock = threading.RLock()
        self.gravity: Any = None
        """The `Gravity`, of a higher layer, that `add_gravity_fields` last gave for this store."""
        self._start(dataset)

    @classmethod
    def announced(cls, ds: Dataset, options: FieldOptions) -> "ResultStore":
        """Return an empty store, having logged what its options mean for the dataset."""
        settings = Settings(ds, options)
        settings.announce(ds)
        return cls(WholeDataset(ds, settings))

    def _start(self, dataset: WholeDataset) -> None:
        self.settings, self.dataset = dataset.settings, dataset
        self._mass = AttractingMass(dataset, self._warn_if_alone)
        self.source = self._mass.source
        """The container whose mass attracts, or None if the whole dataset's does."""
        self._stored: defaultdict[CellQuantity, _Stored] = defaultdict(_Stored)
        self._without_source: ResultStore | None = None
        self._gas_definitions = GasDefinitions(dataset.ds, dataset.settings)
        self._particles = ParticleFinder(
            dataset.ds, dataset.settings, self._solve_at_particles, self._at_whole_type
        )
        self._shared = sharing.SharedMass(dataset.ds, dataset.settings)
        """The mass as MPI ranks divide it, for calls that all of them make."""
        self._has_warned = False
        self._prepared: PreparedGravity | None = None

    # Values

    def on(self, data: YTDataContainer, quantity: CellQuantity, component: int = 0) -> Floats:
        """Return a new array of one component, on any container that `NativeCells` admits."""
        with self._lock:
            if (values := self._within_source(data, quantity)) is not None:
                return values[component]
            # A grid remembers its last selection, so threads take turns here too.
            return values_on(data, self._lookups(quantity)[component])

    def on_leaves(self, quantity: CellQuantity) -> Floats:
        """Return the values by flat index in the whole mesh. They must not be written to."""
        with self._lock:
            stored = self._stored[quantity]
            if stored.on_leaves is None:
                cells, lookups = self.dataset.cells, self._lookups(quantity)
                values = np.zeros((quantity.components, cells.mesh.size))
                for component, lookup in lookups.items():
                    values[component] = cells.gather(self.dataset.ds, lookup).ravel()
                stored.on_leaves = values
            return stored.on_leaves

    def on_particles(self, data: YTDataContainer, kind: str, quantity: Quantity) -> Floats:
        """Return the values at one type's particles in a container. None feels its own cloud."""
        with self._lock:
            return self._particles.values_on(data, kind, quantity)

    def at(self, points: Floats, quantity: Quantity, at_heights: bool = False) -> Floats:
        """Return the values at rows of the geometry's three coordinates. They are not kept."""
        if not len(points):
            return np.empty((quantity.components, 0))
        with self._lock, self._mass.solving() as advance:
            body = self.body().at_heights() if at_heights else self.body()
            values = body.at(body.placed(points), quantity, advance)
        return values.reshape(quantity.components, len(points))

    def at_together(
        self, comm: Communicator, points: Floats, quantity: Quantity, at_heights: bool
    ) -> Floats | None:
        """Return `at` of this rank's points, or None if the ranks cannot share the work."""
        with self._lock, self._shared.among(comm, (quantity.name, at_heights)) as mass:
            if mass is None:
                return None
            with mass.solving() as advance:
                body = mass.body().at_heights() if at_heights else mass.body()
                values = at_own_points(
                    body.execution.comm, points, lambda every: body.at(every, quantity, advance)
                )
        return values.reshape(quantity.components, len(points))

    @property
    def expects_ranks(self) -> bool:
        """Whether other ranks may well make a call too, and sharing it would be a gain."""
        return self._has_shared() and self._shared.is_worthwhile and not self._mass.is_kept

    @contextmanager
    def with_energy_together(
        self, comm: Communicator, task: object
    ) -> Iterator[AttractingMass | None]:
        """Enclose a task as `SharedMass.among` does, once the ranks have found `energy`."""
        with self._lock, self._shared.among(comm, task) as mass:
            if mass is not None and not comm.all(self.knows_energy):
                with mass.solving() as advance:
                    energy = binding.energy(mass.body(), advance)
                self._stored[BINDING_ENERGY_DENSITY].integral = energy
            yield mass

    @property
    def knows_energy(self) -> bool:
        """Whether `energy` needs no more work."""
        return self._stored[BINDING_ENERGY_DENSITY].integral is not None

    def prepared(self) -> PreparedGravity:
        """Return the gravity of the mass that attracts, prepared for any points. It is kept."""
        with self._lock:
            if self._prepared is None:
                with self._mass.solving():
                    self._prepared = self.body().prepared()
            return self._prepared

    def is_worth_preparing(self, count: int, quantity: Quantity) -> bool:
        """Return whether `prepared` should serve so many points, and not a sum of their own."""
        problem = self.body().problem.for_quantity(quantity)
        is_few = 0 < count <= _FEW_POINTS + problem.mesh.size / _CELLS_FOR_THE_COST_OF_A_POINT
        # `Body.prepared` moves no point round the axis.
        is_turned = problem.mesh.geometry.azimuth in self.body().windows
        return is_few and problem.kernel.method == "exact" and not is_turned

    @property
    def energy(self) -> float:
        """The energy in erg of the mass that attracts, in its own potential."""
        with self._lock:
            stored = self._stored[BINDING_ENERGY_DENSITY]
            if stored.integral is not None:
                return stored.integral
            if stored.lookups is not None and not self.settings.point_masses:
                stored.integral = self.dataset.integral(self.on_leaves(BINDING_ENERGY_DENSITY))
            else:
                with self._mass.solving() as advance:
                    stored.integral = binding.energy(self._mass.body(keep=False), advance)
            return stored.integral

    def torques(self, terms: Sequence[Term]) -> Floats:
        """Return the torque on the cells of `body`, by their flat index. It is not kept."""
        with self._lock, self._mass.solving() as advance:
            return binding.torques(self.body(), terms, advance)

    def body(self) -> Body:
        """Return the mass that attracts. It stays in memory, for the questions that follow."""
        with self._lock:
            return self._mass.body()

    @property
    def of_whole_box(self) -> "ResultStore":
        """The store for all of the dataset's mass: this one, unless it has a source."""
        if self.source is None:
            return self
        with self._lock:
            if self._without_source is None:
                ds = self.dataset.ds
                settings = Settings(ds, replace(self.settings.asked, source=None))
                self._without_source = ResultStore(WholeDataset(ds, settings, self.dataset.cells))
            return self._without_source

    @property
    def stays_in_source(self) -> bool:
        """Whether values in the source still come from a solve on its cells alone."""
        is_unsolved = all(stored.lookups is None for stored in list(self._stored.values()))
        return self._mass.can_solve_in_source and is_unsolved

    def precompute(self, names: Sequence[str] | None, comm: Communicator) -> None:
        """Solve now for the named quantities. None means ψ if there are ranks to share the work."""
        names = ("potential",) * (comm.size > 1) if names is None else names
        quantities = [_PRECOMPUTED[name] for name in names if name != "particles"]
        at_particles: list[Quantity] = []
        if "particles" in names:
            at_particles = [own for own in quantities if isinstance(own, Quantity)] or [POTENTIAL]
        if comm.size > 1 and sharing.can_share(comm, self.dataset.ds, self.settings, names):
            self._solve_together(quantities, at_particles, comm)
        with self._lock:
            for quantity in quantities:
                self._lookups(quantity)
            for quantity in at_particles:
                for particles in self._particles.of_all_types():
                    self._at_whole_type(particles, quantity)

    # Staying up to date

    def refresh(self, reads_mass: bool = False) -> bool:
        """Start again if the mass has been redefined, and return whether it had.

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
            self._start(WholeDataset(ds, Settings(ds, self.settings.asked)))
        return True

    def drop_users_values(self) -> None:
        """Make containers forget whatever was read from fields that may have been redefined."""
        ds, bound = self.dataset.ds, ("gas", f"{self.settings.asked.name}_bound")
        for definitions in (self.dataset.definitions, self._gas_definitions):
            if definitions.have_changed(ds) or definitions.are_the_users(ds):
                definitions.drop_values(ds, bound)

    def _mass_differs(self) -> bool:
        if not self.dataset.definitions.are_the_users(self.dataset.ds):
            return False
        # What ranks have solved together is not checked, but solved again.
        return (
            self._mass.source_differs()
            or self._has_shared()
            or self._shared.is_divided
            or self.dataset.point_masses_differ()
            or (self._without_source or self).dataset.density_differs()
        )

    # Filling the store

    def _lookups(self, quantity: CellQuantity) -> dict[int, Lookup]:
        stored = self._stored[quantity]
        if stored.shared_by is not None and not stored.shared_by.is_reachable:
            stored.lookups = stored.shared_by = None
        if stored.lookups is None:
            values = self._mass.on_whole_mesh(quantity, stored.in_source)
            stored.lookups = self.dataset.lookups(quantity, values)
        return stored.lookups

    def _within_source(self, data: YTDataContainer, quantity: CellQuantity) -> Floats | None:
        """Return the values on a container inside the source, if that spares a whole solve."""
        stored, mass = self._stored[quantity], self._mass
        if stored.lookups is not None or quantity == HYPERPOTENTIAL or not mass.can_solve_in_source:
            return None
        if (places := mass.places_in_source(data)) is None:
            return None
        if not places.size:
            return np.empty((quantity.components, 0))
        if stored.in_source is None:
            with mass.solving() as advance:
                stored.in_source = mass.on_own_cells(quantity, advance)
        return stored.in_source[:, places]

    def _at_whole_type(self, particles: Particles, quantity: Quantity) -> Floats:
        by_type = self._stored[quantity].at_particles
        if particles.kind not in by_type:
            by_type[particles.kind] = self._solve_at_particles(particles, quantity)
        return by_type[particles.kind]

    def _solve_at_particles(self, particles: Particles, quantity: Quantity) -> Floats:
        with self._mass.solving() as advance:
            return binding.at_particles(self.body(), particles, quantity, advance)

    def _solve_together(
        self, on_cells: Sequence[CellQuantity], at_particles: Sequence[Quantity], comm: Communicator
    ) -> None:
        with self._lock, quiet_blas():
            missing = [q for q in on_cells if not comm.all(self._stored[q].shared_by is not None)]
            types = self._particles.of_all_types() if at_particles else []
            if not comm.have_same(*(particles.keys() for particles in types)):
                types = []
            wanted = [
                (quantity, particles)
                for quantity, particles in itertools.product(at_particles, types)
                if not comm.all(particles.kind in self._stored[quantity].at_particles)
            ]
            if not (missing or wanted):
                return
            mass = AttractingMass(sharing.dataset_among(comm, self.dataset.ds, self.settings))
            for quantity, particles in wanted:
                with mass.solving() as advance:
                    values = binding.at_particles(mass.body(), particles, quantity, advance)
                self._stored[quantity].at_particles[particles.kind] = values
            for result in sharing.solve_together(mass, missing):
                stored = self._stored[result.quantity]
                stored.lookups, stored.shared_by = result.lookups, comm
                stored.integral = result.energy

    def _has_shared(self) -> bool:
        return any(stored.shared_by is not None for stored in list(self._stored.values()))

    def _warn_if_alone(self) -> None:
        if self._has_shared() and not self._has_warned:
            self._has_warned = True
            sharing.warn_of_solving_alone()


def potential_on_leaves(ds: Dataset, settings: Settings, cells: WholeMeshReader) -> Floats:
    """Return ψ in cgs on a reader's mesh, without keeping it."""
    return AttractingMass(WholeDataset(ds, settings, cells)).on_whole_mesh(POTENTIAL)[0]
