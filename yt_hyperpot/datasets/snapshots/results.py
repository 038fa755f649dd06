"""One snapshot's gravity: each quantity summed once, on first use, and kept for every particle."""

import threading
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from ..._typing import Bools, Floats, Ints
from ...core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ...engines.masses_on_meshes.images import Masses
from ...engines.shared_points import share_points
from ...pipeline import Prepared, PreparedGravity, Scale
from ...runtime.communicator import SERIAL, Communicator
from ...runtime.processors import quiet_blas
from ..definitions import Definitions
from .body import Body
from .joining import Joining
from .mass import SnapshotMass
from .particles import velocity_fields
from .settings import SnapshotSettings

_PRECOMPUTED = {
    "potential": POTENTIAL,
    "acceleration": ACCELERATION,
    "tidal_tensor": TIDAL_TENSOR,
    "energy": POTENTIAL,
    "particles": POTENTIAL,
}


class Field:
    """The gravity of some rows of a snapshot's mass, in cgs and as [component, point].

    `is_source` marks the rows that attract. With a `joining`, they and all targets are moved first.
    """

    def __init__(
        self, mass: SnapshotMass, is_source: Bools, periods: Floats, joining: Joining | None = None
    ) -> None:
        self.mass, self.is_source, self._joining = mass, is_source, joining
        self.body = Body(self._placed(is_source), periods, mass.settings.asked)
        self._lock = threading.RLock()
        self._values: dict[Quantity, Floats] = {}
        self._solved: set[tuple[Quantity, bool]] = set()
        """Each quantity with whether it is known at the sources (True) or at the other rows."""

    def on_rows(self, rows: Ints, quantity: Quantity, comm: Communicator = SERIAL) -> Floats:
        """Return the field at some rows. None feels its own mass."""
        with self._lock, quiet_blas():
            if quantity not in self._values:
                self._values[quantity] = np.zeros((quantity.components, len(self.is_source)))
            for at_sources in np.unique(self.is_source[rows]).tolist():
                # All ranks must sum together, even if some have done so alone.
                if not comm.all((quantity, at_sources) in self._solved):
                    self._solve(quantity, at_sources, comm)
            return self._values[quantity][:, rows]

    def at_sources(self, quantity: Quantity) -> Floats:
        """Return the field at the masses of `body`."""
        return self.on_rows(np.flatnonzero(self.is_source), quantity)

    def at(self, points: Floats, quantity: Quantity) -> Floats:
        """Return the field at Cartesian points, in code units."""
        with self._lock, quiet_blas():
            return self._scale(quantity) * self.body.at(self.moved(points), quantity)

    def prepared(self) -> PreparedGravity:
        """Return the field in cgs, prepared for any Cartesian points in code units."""
        settings, joining = self.mass.settings, self._joining
        with self._lock, quiet_blas():
            field = self.body.prepared()
        part = Prepared(field, Scale(settings.potential_unit, settings.centimetres))
        place = joining.moved if joining and joining.axes else None
        return PreparedGravity([part], settings.asked.execution().pool, place)

    def moved(self, points: Floats) -> Floats:
        """Return the images of some points that lie with the sources."""
        return points if self._joining is None else self._joining.moved(points)

    def _solve(self, quantity: Quantity, at_sources: bool, comm: Communicator) -> None:
        is_target = self.is_source == at_sources
        if at_sources:
            values = self.body.at_masses(quantity, comm)
        else:
            values = self.body.at_particles(self._placed(is_target), quantity, comm)
        self._values[quantity][:, is_target] = self._scale(quantity) * values
        self._solved.add((quantity, at_sources))

    def _placed(self, is_wanted: Bools) -> Masses:
        masses = self.mass.everything if is_wanted.all() else self.mass.everything.subset(is_wanted)
        return masses._replace(positions=self.moved(masses.positions))

    def _scale(self, quantity: Quantity) -> float:
        settings = self.mass.settings
        return settings.potential_unit * settings.centimetres**quantity.length_power


class SnapshotResults:
    """A snapshot's gravity under one set of options. It is kept on its dataset.

    The particles are read when it is made, so that any fault in them shows at once.
    """

    def __init__(self, ds: Dataset, settings: SnapshotSettings) -> None:
        self.ds = ds
        self.gravity: Any = None
        """The object that `add_gravity_fields` last gave for these results."""
        self._start(settings)

    def _start(self, settings: SnapshotSettings) -> None:
        mass = SnapshotMass(self.ds, settings)
        is_source, joining = mass.is_chosen, None
        if settings.source is not None:
            is_source = mass.chosen_in(settings.source)
            if not np.array_equal(is_source, mass.is_chosen):
                joining = Joining(settings, settings.source, mass.everything.positions[is_source])
        self.settings, self.mass = settings, mass
        self.field = Field(mass, is_source, settings.periods, joining)
        """The gravity of the mass that attracts."""
        vars(self).pop("whole_field", None)
        self._definitions = self._present_definitions()

    def _present_definitions(self) -> Definitions:
        kinds, softening = self.settings.particles, self.settings.asked.softening
        named = softening.values() if isinstance(softening, dict) else [softening]
        names = ["particle_mass", *(name for name in named if isinstance(name, str))]
        fields = [(kind, name) for kind in self.settings.drawn_on for name in names]
        fields += [name for kind in self.mass.table.spans for name in velocity_fields(kind)]
        return Definitions(self.ds, fields, kinds)

    def refresh(self, reads_mass: bool = False) -> bool:
        """Start again if the particles' fields or filters were redefined, and say if they were.

        With `reads_mass`, also if the user's own functions define them, which may have changed.
        """
        definitions, ds = self._definitions, self.ds
        if not (definitions.have_changed(ds) or (reads_mass and definitions.are_the_users(ds))):
            return False
        definitions.drop_values(ds)
        self._start(SnapshotSettings(ds, self.settings.asked))
        return True

    @cached_property
    def whole_field(self) -> Field:
        """The gravity of the same types in the whole box, whatever the source."""
        if np.array_equal(self.field.is_source, self.mass.is_chosen):
            return self.field
        return Field(self.mass, self.mass.is_chosen, self.settings.periods)

    def at(self, points: Floats, quantity: Quantity, comm: Communicator = SERIAL) -> Floats:
        """Return the field in cgs at this rank's Cartesian points, as [component, point]."""
        with comm.together():
            ranks = self.ranks_alike(comm, f"{quantity.name} {self.settings.potential_unit}")
            return share_points(ranks, points, lambda own: self.field.at(own, quantity))

    def prepared(self) -> PreparedGravity:
        """Return the gravity of the mass that attracts, prepared for any points."""
        return self.field.prepared()

    def precompute(self, names: Collection[str] | None, comm: Communicator) -> None:
        """Sum now. With None, that is for ψ if there are several ranks to share the work."""
        names = ("potential",) * (comm.size > 1) if names is None else names
        comm = self.ranks_alike(comm, repr(names))
        for name in names:
            self.field.on_rows(np.arange(len(self.mass.is_chosen)), _PRECOMPUTED[name], comm)

    def ranks_alike(self, comm: Communicator, task: str, *arrays: np.ndarray) -> Communicator:
        """Return the ranks if they have the same particles, task and arrays, or else this one."""
        if comm.size == 1:
            return comm
        options, field = self.settings.asked, self.field
        tasks = comm.gather((task, options.tolerance, options.cache is None))
        particles = *self.mass.everything, field.is_source, self.settings.periods
        if len(set(tasks)) == 1 and comm.have_same(*particles, *arrays):
            return comm
        ytLogger.warning(
            "The ranks have different particles or options, so each sums the gravity of its "
            "own, alone. Hand outputs out with piter or yt.parallel_objects, or pass "
            "precompute=()."
        )
        return SERIAL
