"""Set a snapshot's own potential beside the exact one, and name the causes of a mismatch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from yt.data_objects.static_output import Dataset

from ..._typing import Floats, Ints
from ...core.quantities import POTENTIAL
from ...core.units import conversion
from ...datasets._types import FieldName
from ...datasets.codes.native import advice
from ...datasets.codes.snapshot_record import PLUMMER_TO_SUPPORT, as_stored, spline_centre
from ...datasets.options import FieldKeywords, FieldOptions
from ...datasets.snapshots.particles import finite
from ...datasets.snapshots.results import SnapshotResults
from ...datasets.snapshots.settings import SnapshotSettings, types_on_disk
from ...runtime.communicator import SERIAL, Communicator
from .agreement import Agreement
from .candidates import Candidate, CandidateSolver
from .diagnosis import explain_scale

# The RMS errors that count as agreement, in open space and with a periodic mesh force. A tree code
# leaves 1.5e-4 and 3e-3 on the real outputs, and a softening that is 2.8 times too small 1e-2 and
# 3e-2.
_OPEN_RMS, _PERIODIC_RMS = 5e-3, 1e-2


class SnapshotCandidates(CandidateSolver[SnapshotSettings]):
    """Solves a snapshot's candidates, at every particle that has the code's potential.

    Whatever the code adds for a particle's own mass is taken off its potential first.
    """

    def __init__(
        self,
        ds: Dataset,
        settings: SnapshotSettings,
        native: FieldName | str | None,
        comm: Communicator = SERIAL,
    ) -> None:
        super().__init__(ds, comm)
        self._settings = settings
        self.native_field, fields = _native_fields(ds, settings, native)
        self._first = SnapshotResults(ds, settings)
        self.mass = self._first.mass
        table, data = self.mass.table, self.mass.table.everywhere()
        parts = {name[0]: table.every_row(name[0]) for name in fields}
        self.rows = np.concatenate(list(parts.values()))
        """The particles that are compared."""
        self._groups = {
            kind: np.flatnonzero(np.isin(self.rows, own)) for kind, own in parts.items()
        }
        self._stored = np.concatenate(
            [finite(as_stored(data, name), name) * _unit(ds, settings, name) for name in fields]
        )
        if not (len(self._stored) and np.ptp(self._stored)):
            raise ValueError(
                f"The native potential {self.native_field} is the same at every particle. "
                f"{advice(settings.code)}"
            )
        self.comm = self._first.ranks_alike(comm, repr(settings.asked), self._stored)

    def settings_for(self, options: FieldOptions) -> SnapshotSettings:
        """Return the provisional settings of some options."""
        if options is self._settings.asked:
            return self._settings
        settings = SnapshotSettings(self.ds, options, is_provisional=True)
        settings.notes = self._settings.notes.copy()
        return settings

    def potentials(self, settings: SnapshotSettings) -> tuple[Floats, Floats]:
        """Return the code's potential without its own terms, and ours."""
        is_first = settings is self._settings
        results = self._first if is_first else SnapshotResults(self.ds, settings)
        ours = results.field.on_rows(self.rows, POTENTIAL, self.comm)[0]
        if not np.ptp(ours):
            raise ValueError(
                "Our potential is the same at every particle, so there is nothing to compare. "
                "Check point_masses= and source=."
            )
        if (own_term := settings.record.own_term) is None:
            return self._stored, ours
        everything, volume = results.mass.everything, settings.periods.prod()
        density = everything.masses[results.mass.is_chosen].sum() / volume if volume else 0.0
        own = own_term(everything.masses[self.rows], everything.softenings[self.rows], density)
        return self._stored - settings.potential_unit * own, ours

    def groups(self, settings: SnapshotSettings) -> dict[str, Ints]:
        """Return the places of each type's particles."""
        return {kind: places for kind, places in self._groups.items() if len(places)}

    def agrees(self, agreement: Agreement) -> bool:
        """Return whether an agreement is as good as a tree code's, or else as a mesh code's."""
        record = self._settings.record
        if record.softening_doubts or record.pair_rule:
            return super().agrees(agreement)
        is_periodic = record.periodic is None or any(record.periodic)
        limit = _PERIODIC_RMS if is_periodic else _OPEN_RMS
        return agreement.scale_is_one(False) and agreement.rms <= limit

    def diagnose(self, candidate: Candidate[SnapshotSettings]) -> list[str]:
        """Return a sentence for the one change that helps most, if any helps enough."""
        before = candidate.agreement
        helpful = [
            (after, cause)
            for after, cause in self._repairs(candidate)
            if self.agrees(after) or after.misfit < before.misfit / 2
        ]
        if helpful:
            after, cause = min(helpful, key=lambda found: found[0].misfit)
            return [f"{cause} That gives rms {after.rms:.1e} and scale {after.scale:.3f}."]
        if before.shapes_match and not before.scale_is_one(False):
            return [explain_scale(self, candidate, before.scale)]
        return []

    def _repairs(self, candidate: Candidate[SnapshotSettings]) -> Iterator[tuple[Agreement, str]]:
        for changes, cause in self._alternatives(candidate):
            if other := self.attempt(replace(candidate.options, **changes)):
                yield other.agreement, cause
        masses = self.mass.everything.subset(self.rows)
        own = candidate.settings.potential_unit * spline_centre(masses.masses, masses.softenings, 0)
        if candidate.settings.record.own_term is spline_centre:
            cause = "The code seems to leave out each particle's own −Gm/ε, which it usually keeps."
            yield Agreement.of(candidate.native + own, candidate.ours), cause
        else:
            cause = "The code seems to keep each particle's own −Gm/ε, which ours leaves out."
            yield Agreement.of(candidate.native - own, candidate.ours), cause

    def _alternatives(
        self, candidate: Candidate[SnapshotSettings]
    ) -> Iterator[tuple[FieldKeywords, str]]:
        settings, options = candidate.settings, candidate.options
        for kind in ("isolated", "periodic"):
            if settings.boundary_option != kind:
                yield (
                    {"boundary": kind},
                    f"The {kind} boundary fits better: pass boundary={kind!r}.",
                )
        if settings.particles != settings.massive_types:
            yield {"point_masses": None}, "Particles were left out: do not pass point_masses=."
        if options.softening is not None:
            yield {"softening": None}, "The recorded softening fits better: do not pass softening=."
            radii, spans = self.mass.everything.softenings, self.mass.table.spans
            wider = {kind: PLUMMER_TO_SUPPORT * radii[span] for kind, span in spans.items()}
            cause = (
                "The softening seems to be a Plummer-equivalent length, but must be the spline's "
                "support radius: pass softening= 2.8 times as large."
            )
            yield {"softening": wider}, cause
        elif "PartType0" in settings.record.softening_doubts:
            adaptive = {"PartType0": "smoothing_length"}
            cause = f"The gas's softening seems to be adaptive: pass softening={adaptive}."
            yield {"softening": adaptive}, cause


def _native_fields(
    ds: Dataset, settings: SnapshotSettings, given: FieldName | str | None
) -> tuple[FieldName, list[FieldName]]:
    """Return the name of the code's potential, and its field for each type that has it."""
    is_pair = isinstance(given, tuple) and len(given) == 2
    if not (given is None or isinstance(given, str) or is_pair):
        raise TypeError(f"native must be a field's name, with or without its type, not {given!r}.")
    names = (
        settings.code.native
        if given is None
        else [("all", given) if isinstance(given, str) else given]
    )
    for kind, name in names:
        kinds = sorted(ds.particle_types_raw) if kind == "all" else types_on_disk(ds, kind)
        if fields := [(own, name) for own in kinds if (own, name) in ds.field_info]:
            return (kind, name), fields
    if given is None:
        raise ValueError(f"{ds} holds no potential of its own. {advice(settings.code)}")
    raise ValueError(f"native names the field {given!r}, which no particle type of {ds} has.")


def _unit(ds: Dataset, settings: SnapshotSettings, name: FieldName) -> float:
    """Return the potential in erg/g for which a field has 1, in the units that yt gives it."""
    record, info = settings.record, ds.field_info[name]
    units = ds.quan(1.0, info.units or "").units
    stored = [(name[0], own) for _, own in settings.code.native if (name[0], own) in ds.field_list]
    original = next((own for own in stored if info.is_alias_to(ds.field_info[own])), None)
    if original is not None and record.native_unit is not None:
        # yt's units for these lack the factors of a, and Tipsy's is a length.
        return record.native_unit * float(
            ds.quan(1.0, units).to(ds.field_info[original].units or "")
        )
    sign = record.native_factor if original else 1
    if units.is_dimensionless:
        return sign * (
            record.native_unit or float(ds.quan(1.0, settings.code.native_units).in_cgs())
        )
    if (factor := conversion(units, "erg/g")) is None:
        raise ValueError(
            f"The native potential {name} has the units {str(units)!r}. Pass a field that is an "
            "energy per mass, or has no units and is in code velocity squared."
        )
    return sign * factor
