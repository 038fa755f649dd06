"""Settle what a snapshot's gravity means: its masses, G and boundary. Any guess is announced."""

from dataclasses import fields, replace

import numpy as np
from yt.data_objects.static_output import Dataset
from yt.frontends.sdf.data_structures import SDFDataset
from yt.frontends.sph.data_structures import SPHDataset
from yt.frontends.stream.data_structures import StreamParticlesDataset
from yt.utilities.logger import ytLogger

from ...core.options import Options
from ...core.units import G_CGS
from ...mesh.geometry import CARTESIAN
from ...point_masses import PointMasses
from .. import yt_compat
from ..choices import choose_boundary, choose_g
from ..codes.record import Record
from ..codes.snapshot_record import SnapshotRecord
from ..codes.table import code_of
from ..domain import Domain
from ..log_names import named
from ..options import FieldOptions, require_own
from ..settings_base import SettingsBase

# Any other option must be left at its default.
_OPTIONS = "boundary G tolerance workers cache name source precompute point_masses softening"
# These values, like False for any option, ask for what a snapshot does anyway.
_IMPLIED = {"particles": True, "density": None}
_ADVICE = {
    "particles": "Every type with a mass attracts; choose among them with point_masses=.",
    "density": "The gas attracts as particles; choose the types with point_masses=.",
}


def is_snapshot(ds: Dataset) -> bool:
    """Return whether a dataset is a simulation's particles, and not a mesh or a catalogue."""
    return isinstance(ds, SPHDataset | StreamParticlesDataset | SDFDataset)


def gas_type(ds: Dataset) -> str | None:
    """Return the particle type that yt also calls "gas", if there is one."""
    kind = yt_compat.sph_type(ds)
    has_gas = kind in ds.particle_types_raw and ("gas", "particle_position_x") in ds.field_info
    return kind if has_gas else None


def types_on_disk(ds: Dataset, kind: str) -> tuple[str, ...]:
    """Return the types that a type, a union, a filter or "gas" draws on, in sorted order."""
    if kind in ds.known_filters:
        return types_on_disk(ds, ds.known_filters[kind].filtered_type)
    if kind in ds.particle_unions:
        members = ds.particle_unions[kind].sub_types
        return tuple(sorted({own for member in members for own in types_on_disk(ds, member)}))
    return (gas_type(ds) or kind,) if kind == "gas" else (kind,)


class SnapshotSettings(SettingsBase):
    """The options, completed from what the snapshot records. No particle is read.

    A G or boundary that cannot be settled is an error, unless `is_provisional`.
    """

    def __init__(self, ds: Dataset, options: FieldOptions, is_provisional: bool = False) -> None:
        _refuse_mesh_options(ds, options)
        self.domain, self.asked, self.source = _domain_of(ds), options, options.source
        if self.source is not None:
            require_own(ds, self.source, "source")
        code = code_of(ds)
        self.record = record = _as_snapshot_record(code.read(ds))
        self.code = replace(code, name=record.code_name or code.name)
        self.massive_types = tuple(
            kind
            for kind in sorted(ds.particle_types_raw)
            if (kind, "particle_mass") in ds.field_info or kind in record.mass_fields
        )
        self.particles, self.added = self._chosen_masses(ds)
        """The particle types that attract, and the user's own masses."""
        self.drawn_on = sorted({own for kind in self.particles for own in types_on_disk(ds, kind)})
        """The types on disk that those come from."""
        self._types_left_out = [kind for kind in self.massive_types if kind not in self.drawn_on]
        self.boundary = choose_boundary(ds, self.domain, options, self.code, record)
        if self.boundary.is_missing:
            advice = (
                f"{ds} does not record gravity's boundary, and yt calls particles periodic by "
                "default. Pass boundary='isolated' or boundary='periodic'."
            )
            self.boundary = self.boundary._replace(reason=advice)
        g = choose_g(ds, options, self.code, record)
        self.G = g._replace(value=g.value.to(G_CGS))
        for choice in (self.boundary, self.G):
            if choice.is_missing and not is_provisional:
                raise ValueError(choice.reason)

        self.one_cell_problem = Options(self.boundary.value).problem(self.domain.as_one_cell())
        """The box as one cell, for the checks that are shared with meshes."""
        widths = self.domain.right - self.domain.left
        self.box = np.where(record.periods or 0, record.periods or 0, widths)
        """The sides of the run's box, or else of yt's domain, in code units."""
        self.periods = self.box * [kind == "periodic" for kind in self.boundary.value.values()]
        """Gravity's period along each axis, or 0 along an open one."""
        self.centimetres = float(ds.quan(1.0, "code_length").to("cm"))
        self.grams = float(ds.quan(1.0, "code_mass").to("g"))
        self.potential_unit = float(self.G.value) * self.grams / self.centimetres
        """In erg/g, G times one code mass over one code length."""
        self.notes: list[str] = []
        """What reading the particles showed of the softening and of missing mass."""

    def _chosen_masses(self, ds: Dataset) -> tuple[tuple[str, ...], tuple[PointMasses, ...]]:
        option = self.asked.point_masses
        if option is False:
            raise ValueError(f"{ds} has no mesh, so with point_masses=False nothing attracts.")
        items = list(option) if isinstance(option, list | tuple) else [option]
        added = tuple(item for item in items if isinstance(item, PointMasses))
        names = [item for item in items if isinstance(item, str)]
        if not self.massive_types and not added:
            raise ValueError(
                f"No particle type of {ds} has the field 'particle_mass', so nothing attracts."
            )
        if not names or any(item is True for item in items):
            names = ["all", *names] if items else []
        chosen: list[str] = []
        for name in names:
            chosen += self._opened(ds, name)
        return tuple(dict.fromkeys(chosen)), added

    def _opened(self, ds: Dataset, name: str) -> list[str]:
        """Return the massive types of a union, or a type or filter by itself."""
        if name == "all":
            return list(self.massive_types)
        massive = [kind for kind in types_on_disk(ds, name) if kind in self.massive_types]
        if not massive:
            known = ", ".join(map(repr, [*self.massive_types, *ds.known_filters]))
            raise ValueError(
                f"{ds} has no particle type {name!r} with a mass. Pass point_masses= with 'all' "
                f"or some of {known}."
            )
        return [name] if name in ds.known_filters else massive

    @property
    def point_mass_names(self) -> tuple[str, ...]:
        """The types that attract, and "hp.PointMasses" if there are masses of the user's own."""
        return self.particles + ("hp.PointMasses",) * bool(self.added)

    @property
    def mass_text(self) -> str:
        """What attracts and what is left out, in words."""
        parts = ["particles " + ", ".join(map(repr, self.particles))] if self.particles else []
        parts += ["the given point masses"] * bool(self.added)
        text = " and ".join(parts) or "no mass"
        text += " within the source" * (self.source is not None)
        if self._types_left_out:
            text += f", with {', '.join(map(repr, self._types_left_out))} left out"
        left_out = [f"without {mass}" for mass in self.record.left_out]
        return ", ".join([text, *left_out, *self.notes])

    def announce(self, ds: Dataset) -> None:
        """Log the choices, and warn of those that are guesses and of mass that is left out."""
        super().announce(ds)
        for mass in self.record.left_out:
            ytLogger.warning("The self-gravity of %s leaves out %s.", named(ds), mass)


def _refuse_mesh_options(ds: Dataset, options: FieldOptions) -> None:
    for option in fields(options):
        value = getattr(options, option.name)
        is_default = value is option.default or (
            isinstance(value, str | int | tuple) and value == option.default
        )
        is_so = value is False or value is _IMPLIED.get(option.name, False)
        if option.name not in _OPTIONS.split() and not (is_default or is_so):
            advice = _ADVICE.get(option.name, "Leave it out.")
            raise ValueError(
                f"{ds} has no mesh, so the option {option.name} does not apply. {advice}"
            )


def _domain_of(ds: Dataset) -> Domain:
    order = tuple(ds.coordinates.axis_order)
    if ds.geometry != "cartesian" or ds.dimensionality != 3 or order != CARTESIAN.axes:
        raise ValueError(
            f"Particles without a mesh must have the Cartesian axes x, y and z, but {ds} is "
            f"{ds.dimensionality}-D with the axes {', '.join(order)}. Convert the positions, and "
            "pass them to hp.PointMasses."
        )
    left, right = (
        np.array(edge.to_value("code_length"), float)
        for edge in (ds.domain_left_edge, ds.domain_right_edge)
    )
    return Domain(CARTESIAN, {"x": 0, "y": 1, "z": 2}, left, right, np.ones(3, np.int64))


def _as_snapshot_record(record: Record) -> SnapshotRecord:
    """Return a record with the fields of a snapshot's, for a code that has no entry as one."""
    return record if isinstance(record, SnapshotRecord) else SnapshotRecord(**vars(record))
