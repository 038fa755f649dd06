"""The energies of one region of a snapshot, in cgs."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._typing import Floats
from ..core.quantities import ACCELERATION, POTENTIAL
from ..datasets import caveats
from ..datasets.options import AnyRegion
from ..datasets.selections import as_shape
from ..datasets.snapshots.gas import specific_term, velocities_of
from ..datasets.snapshots.joining import Joining
from ..datasets.snapshots.results import Field, SnapshotResults
from .surface_terms import NO_MESH


class SnapshotEnergetics:
    """The terms of `Energetics`, for the particles that attract and that yt lists in a container.

    With no container, the region is the source if there is one, and otherwise the whole box.
    """

    copies = 1

    def __init__(
        self,
        results: SnapshotResults,
        container: "AnyRegion | None" = None,
        hubble_rate: float = 0.0,
        what: str = "container",
    ) -> None:
        self._hubble_rate = hubble_rate
        self._results, self._settings, self._mass = results, results.settings, results.mass
        if container is None:
            self._container, self._is_in = self._settings.source, results.field.is_source
        else:
            self._container = as_shape(results.ds, container, what)
            self._is_in = self._mass.chosen_in(self._container)
        self._rows = np.flatnonzero(self._is_in)
        self._is_all = np.array_equal(self._is_in, self._mass.is_chosen)
        self.masses = self._mass.everything.masses[self._rows] * self._settings.grams
        self.total_mass = float(self.masses.sum())

    @cached_property
    def self_energy(self) -> float:
        """The energy ½Σmψ of the region alone: as an isolated body, unless it is the whole box."""
        if self._is_all:
            return self.energy_in_box()
        return float(self._own_field.at_sources(POTENTIAL)[0] @ self.masses) / 2

    def energy_in_box(self) -> float:
        """Return ½Σmψ with ψ from the whole box."""
        text = caveats.no_zero(self._settings, "this energy or virial parameter")
        caveats.warn_once(self._results.ds, text)
        return float(self._results.whole_field.on_rows(self._rows, POTENTIAL)[0] @ self.masses) / 2

    def own_virial(self) -> float:
        """Return Σm x·g in the region's own field. Softening makes it differ from the energy."""
        if self._is_all and self._settings.periods.any():
            raise ValueError(
                "A periodic box has no centre, and so no virial term. Pass a region of it."
            )
        return self._virial(self._own_field.at_sources(ACCELERATION))

    def tidal_virial(self) -> float:
        """Return Σm x·g in the field of all that is not the region's own."""
        if self._is_all or not self.masses.any():
            return 0.0
        whole, periods = self._results.whole_field, self._settings.periods
        if not periods[self._joining.axes].all():
            caveats.warn_once(
                self._results.ds,
                "A region lies across a face that is periodic for yt, but not for gravity. Its "
                "tide is that of the nearest image of each other particle.",
            )
            whole = Field(self._mass, self._mass.is_chosen, periods, self._joining)
        own = self._own_field.at_sources(ACCELERATION)
        return self._virial(whole.on_rows(self._rows, ACCELERATION) - own)

    def _virial(self, accelerations: Floats) -> float:
        if not (total := self.masses.sum()):
            return 0.0
        positions = self._own_field.body.masses.positions
        offsets = (positions - self.masses @ positions / total) * self._settings.centimetres
        return float((offsets * accelerations.T).sum(axis=1) @ self.masses)

    @cached_property
    def motion(self) -> tuple[float, Floats]:
        """The kinetic energy about the bulk velocity, and that velocity."""
        table = self._mass.table
        is_particle = self._rows < len(table)
        if not is_particle.all():
            caveats.warn_once(
                self._results.ds,
                "The given point masses have no velocities, so they add nothing to a kinetic "
                "energy or a bulk velocity.",
            )
        masses, velocities = self.masses[is_particle], velocities_of(table, self._rows[is_particle])
        if not masses.sum():
            return 0.0, np.zeros(3)
        bulk = masses @ velocities / masses.sum()
        velocities = velocities - bulk
        if self._hubble_rate:
            arms = self._positions()[is_particle] - self.centre
            velocities += self._hubble_rate * self._settings.centimetres * arms
        return float((velocities**2).sum(axis=1) @ masses) / 2, bulk

    @property
    def has_velocity(self) -> bool:
        """Whether all the particles have one."""
        table = self._mass.table
        return not np.isnan(table.velocities[self._rows[self._rows < len(table)], 0]).any()

    @property
    def counts(self) -> tuple[int, int]:
        """The numbers of cells and of particles."""
        return 0, len(self._rows)

    @cached_property
    def centre(self) -> Floats:
        """The centre of mass where the region lies whole, in code units. It may be NaN."""
        total = self.total_mass
        return self.masses @ self._positions() / total if total else np.full(3, np.nan)

    def surface_terms(self) -> str:
        """Return why there are no surface terms."""
        return NO_MESH

    def _positions(self) -> Floats:
        positions = self._mass.everything.positions[self._rows]
        return positions if self._is_all else self._joining.moved(positions)

    def announce(self, terms: Sequence[str]) -> None:
        """Warn of what is assumed in these terms of the gas."""
        for term in terms:
            specific_term(self._mass.table, self._settings, term)

    def integral(self, term: str) -> float | None:
        """Return the gas's "heat", "pressure" (∫P dV) or "magnetic" energy; None if it has none."""
        if (specific := specific_term(self._mass.table, self._settings, term)) is None:
            return None
        is_particle = self._rows < len(specific)
        return float(specific[self._rows[is_particle]] @ self.masses[is_particle])

    @cached_property
    def _joining(self) -> Joining:
        return Joining(self._settings, self._container, self._mass.everything.positions[self._rows])

    @cached_property
    def _own_field(self) -> Field:
        """The gravity of the region as an isolated body."""
        field = self._results.field
        if self._is_all:
            return self._results.whole_field
        if not self._settings.periods.any() and np.array_equal(self._is_in, field.is_source):
            return field
        return Field(self._mass, self._is_in, np.zeros(3), self._joining)
