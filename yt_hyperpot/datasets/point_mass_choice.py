"""Settle what the options `point_masses` and `softening` mean for a dataset with a mesh."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from unyt import unyt_quantity
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from .._typing import Bools
from ..core.problem import Problem
from ..engines.masses_on_meshes.images import Masses, periods_of
from ..point_masses import PointMasses
from ..point_source import INFINITE_REFUSAL
from ._types import FieldName
from .codes.record import Record
from .codes.recorded_masses import CentralMass, Sinks
from .given_masses import read_given, require_same_gravity
from .options import FieldOptions
from .particle_types import chosen_types, massive_types, types_on_disk
from .softening import (
    Recorded,
    code_lengths,
    is_field_name,
    one_for_each,
    option_for,
    require_known_types,
    softening_field,
)

CENTRAL = "central"
"""The name of a run's central mass, in a dict of softenings."""
_GIVEN = "hp.PointMasses"


class TypeChoice(NamedTuple):
    """A particle type, or a filter, whose particles are point masses."""

    kind: str
    chosen: Callable[[YTDataContainer, str], Bools] | None
    """Which of them are, if not all."""
    recorded_softening: Recorded


class PointMassChoice:
    """The point masses that the options ask for. No particle is read for this.

    Attributes
    ----------
    types : list of TypeChoice
        Those that are particles of the dataset.
    fixed : list of Masses
        The run's central mass and the caller's own, in grams and Cartesian code units.
    names : list of str
        The types, "central" and "hp.PointMasses", as far as they are included.
    descriptions : list of str
        The same in words, with their softening.
    warnings : list of str
        What is assumed of them.
    """

    def __init__(self, ds: Dataset, options: FieldOptions, record: Record) -> None:
        self.types: list[TypeChoice] = []
        self.fixed: list[Masses] = []
        self.names: list[str] = []
        self.descriptions: list[str] = []
        self.warnings: list[str] = []
        self.included: set[str] = set()
        """The entries of the record's `left_out` that are point masses here."""
        self.drawn_on: set[str] = set()
        """The types on disk whose mass is accounted for."""
        self.covered: set[str] = set()
        """The types that have no mass but that of these point masses."""
        self.softening_fields: list[FieldName] = []
        self._ds, self._record, self._softening = ds, record, options.softening
        self._given: list[PointMasses] = []
        self._open_to_softening: list[str] = []
        asked = options.point_masses
        items = list(asked) if isinstance(asked, list | tuple) else [asked]
        items = [item for item in items if item is not None and item is not False]
        if names := [item for item in items if isinstance(item, str)]:
            self._add_types(names)
        if any(item is True for item in items):
            self._add_recorded()
        for item in items:
            if isinstance(item, PointMasses) and not any(item is own for own in self._given):
                self._add_given(item)
        self._check_softening(bool(items))

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def kinds(self) -> tuple[str, ...]:
        """The types and filters that point masses are taken from."""
        return tuple(choice.kind for choice in self.types)

    @property
    def has_own_masses(self) -> bool:
        """Whether any come from an `hp.PointMasses`."""
        return bool(self._given)

    def check_against(self, problem: Problem, g: unyt_quantity | None) -> None:
        """Refuse masses that do not fit the mesh and its boundary, and note how they are read."""
        if self and problem.kernel.infinite:
            raise ValueError(INFINITE_REFUSAL)
        for given in self._given:
            require_same_gravity(self._ds, given, periods_of(problem), g, self._record)
        if problem.thin and any(own.positions[:, _normal(problem)].any() for own in self.fixed):
            self.warnings.append(
                "Some point masses lie off the sheet. Its cell fields have only their pull along "
                "it; acceleration_at gives all three components."
            )

    def _add_types(self, names: list[str]) -> None:
        ds = self._ds
        known = [*massive_types(ds), *ds.known_filters, *ds.particle_unions]
        for name in names:
            if name not in (*known, "all") and (name, "particle_mass") not in ds.field_info:
                raise ValueError(
                    f"{ds} has no particle type {name!r} with a mass. Pass point_masses= with "
                    f"{''.join(f'{kind!r}, ' for kind in known)}an hp.PointMasses, or True for "
                    "what the run recorded."
                )
        for kind in chosen_types(ds, names):
            on_disk = types_on_disk(ds, kind)
            sinks = (own for own in self._record.sinks if on_disk == {own.kind} and not own.chosen)
            self._add_type(kind, None, next(sinks, None))
        labelled = set(self._record.body_labels) - set(self._record.listed_again)
        if self.drawn_on & labelled and not self.drawn_on & set(self._record.listed_again):
            self.warnings.append(
                "Any cloud particles among these point masses attract one another, and so a sink "
                "binds itself. Pass point_masses=True, or add it to the list, for whole sinks."
            )

    def _add_type(
        self, kind: str, chosen: Callable[[YTDataContainer, str], Bools] | None, sinks: Sinks | None
    ) -> None:
        recorded = None if sinks is None else sinks.support_radii
        given = option_for(self._ds, kind, self._softening)
        self.types.append(TypeChoice(kind, chosen, recorded))
        self._open_to_softening.append(kind)
        if chosen is None:
            self.drawn_on |= types_on_disk(self._ds, kind)
            self.covered.add(kind)
        if sinks is not None and kind == sinks.kind:
            self.drawn_on |= set(sinks.copies)
            self.covered |= set(sinks.copies)
        if field := softening_field(self._ds, kind, self._softening):
            self.softening_fields.append(field)
        softening = "unsoftened" if recorded is None else "softened as recorded"
        if given is not None:
            softening = self._as_given(given)
        elif sinks is not None and sinks.softening_note:
            self.warnings.append(f"{sinks.softening_note} Pass softening= to choose another.")
        self._describe(kind, f"{'the sinks among ' if chosen else ''}{kind!r}", softening)

    def _add_recorded(self) -> None:
        record = self._record
        if record.point_mass_refusal:
            raise ValueError(record.point_mass_refusal)
        for sinks in record.sinks:
            if sinks.kind not in self.kinds:
                self._add_type(sinks.kind, sinks.chosen, sinks)
                self.warnings += filter(None, [sinks.doubt])
        if record.central_mass is not None:
            self._add_central(record.central_mass)
        elif not record.sinks:
            self.warnings.append(
                "It records no sinks or central mass that can be read, so point_masses=True adds "
                "nothing. Name a particle type, or pass an hp.PointMasses."
            )

    def _add_central(self, central: CentralMass) -> None:
        self.included.add(central.description)
        masses = Masses(np.array([central.position], float), np.array([central.grams]), np.zeros(1))
        self._add_fixed(CENTRAL, central.description, masses)

    def _add_given(self, given: PointMasses) -> None:
        self._given.append(given)
        masses = read_given(self._ds, given)
        self._add_fixed(_GIVEN, f"{len(masses.masses)} of your own", masses)

    def _add_fixed(self, name: str, description: str, masses: Masses) -> None:
        """Add masses that are not particles. The option softens those that are not softened."""
        softening = "softened as given" if masses.softenings.any() else "unsoftened"
        given = option_for(self._ds, name, self._softening)
        if not masses.softenings.any():
            self._open_to_softening.append(name)
            if is_field_name(given):
                raise ValueError(
                    f"softening={given!r} names a field, but the point masses include {name!r}, "
                    "which has none. Pass a length, or a dict by type."
                )
            if given is not None:
                what = f"The softening of {name!r}"
                lengths = code_lengths(self._ds, given, what)
                masses = masses._replace(softenings=one_for_each(lengths, len(masses.masses), what))
                softening = self._as_given(given)
        self.fixed.append(masses)
        self._describe(name, description, softening)

    def _as_given(self, given: object) -> str:
        """Check one type's softening as far as no particle is needed, and describe it."""
        if is_field_name(given):
            return f"softened by {given!r}"
        lengths = code_lengths(self._ds, given, "softening")
        one_for_each(lengths, lengths.size, "softening")
        if not lengths.any():
            return "unsoftened"
        return "softened as given" if lengths.ndim else f"softened within {lengths:.6g} code_length"

    def _describe(self, name: str, description: str, softening: str) -> None:
        self.names.append(name)
        self.descriptions.append(f"{description}, {softening}")

    def _check_softening(self, is_asked_for: bool) -> None:
        if self._softening is None or (is_asked_for and not self.names):
            return
        if not is_asked_for:
            raise ValueError(
                "On a mesh, softening applies only to point masses. Pass point_masses= with it, "
                "or leave it out: deposited particles are as wide as their cells."
            )
        if not self._open_to_softening and not isinstance(self._softening, Mapping):
            raise ValueError("The hp.PointMasses has its own softening, so leave out softening=.")
        require_known_types(self._ds, self._softening, self._open_to_softening)


def _normal(problem: Problem) -> int:
    """Return the Cartesian axis across a sheet."""
    return 2 if problem.mesh.geometry.is_curved else problem.thin_axis
