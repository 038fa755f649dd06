"""Find a dataset's types of particle, and read their masses and positions."""

from collections.abc import Sequence

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from .._typing import Floats
from ..core.inputs import require_finite
from ..core.units import Measured
from .domain import Domain, code_values


def massive_types(ds: Dataset) -> tuple[str, ...]:
    """Return the types on disk that have a mass, unless they are known to have no particles.

    They are sorted, since yt's order can differ from one MPI rank to another.
    """
    if not ds.particles_exist:
        return ()
    # yt's grid indexes count only some types: a missing count says nothing.
    counts = ds.particle_type_counts
    return tuple(
        kind
        for kind in sorted(ds.particle_types_raw)
        if counts.get(kind, 1) and (kind, "particle_mass") in ds.field_info
    )


def types_on_disk(ds: Dataset, kind: str) -> frozenset[str]:
    """Return the types on disk that a type, a union or a filter draws its particles from."""
    if kind in ds.known_filters:
        return types_on_disk(ds, ds.known_filters[kind].filtered_type)
    if kind in ds.particle_unions:
        members = ds.particle_unions[kind].sub_types
        return frozenset().union(*(types_on_disk(ds, member) for member in members))
    return frozenset([kind])


def chosen_types(ds: Dataset, option: str | Sequence[str]) -> tuple[str, ...]:
    """Return the types that the option names, with each union replaced by its members."""
    present = massive_types(ds)
    chosen: dict[str, str] = {}
    for name in [option] if isinstance(option, str) else option:
        if name == "all":
            chosen |= {kind: kind for kind in present}
        elif name in ds.particle_unions:
            for member in sorted(ds.particle_unions[name].sub_types):
                is_massive = (member, "particle_mass") in ds.field_info
                chosen |= {kind: kind for kind in chosen_types(ds, [member] * is_massive)}
        elif name in present or (present and name in ds.known_filters):
            chosen[name] = name if name in present else ds.known_filters[name].filtered_type
        elif present and (name, "particle_mass") not in ds.field_info:
            raise ValueError(
                f"{ds} has no particle type {name!r} with a mass. Pass particles= with 'all' or "
                f"some of {', '.join(map(repr, [*present, *ds.known_filters]))}."
            )
    for name, parent in chosen.items():
        if parent != name and parent in chosen:
            raise ValueError(f"The particles {name!r} are part of {parent!r}; name only one.")
    return tuple(chosen)


def particle_count(data: YTDataContainer, kind: str) -> int:
    """Return the number of a type's particles. On a curved mesh, yt may lack `particle_ones`."""
    positions = (f"particle_position_{axis}" for axis in data.ds.coordinates.axis_order)
    names = "particle_ones", "particle_mass", *positions
    return len(data[kind, next(name for name in names if (kind, name) in data.ds.field_info)])


def particle_masses(data: YTDataContainer, kind: str) -> Floats:
    """Return the particles' masses in grams, or zeros for a type that has no mass."""
    if (kind, "particle_mass") not in data.ds.field_info:
        return np.zeros(particle_count(data, kind))
    return in_code_units(data, (kind, "particle_mass"), "code_mass") * float(
        data.ds.mass_unit.to("g")
    )


def position_fields(ds: Dataset, kind: str, domain: Domain) -> list[tuple[str, str]]:
    """Return the fields of a type's positions along the mesh's axes."""
    return [
        (kind, f"particle_position_{axis_suffix(ds, kind, domain, name)}") for name in domain.axes
    ]


def velocity_fields(ds: Dataset, kind: str, domain: Domain) -> list[tuple[str, str]]:
    """Return the fields that a type would have for its velocity along the mesh's axes."""
    suffixes = (axis_suffix(ds, kind, domain, name) for name in domain.axes)
    return [(kind, f"particle_velocity_{suffix}") for suffix in suffixes]


def has_positions(ds: Dataset, kind: str, domain: Domain) -> bool:
    """Return whether a type has a position along each of the mesh's axes."""
    return all(field in ds.field_info for field in position_fields(ds, kind, domain))


def particle_positions(data: YTDataContainer, kind: str, domain: Domain) -> Floats:
    """Return the particles' positions in code units, with a row for each of the mesh's axes."""
    fields = position_fields(data.ds, kind, domain)
    return np.array([in_code_units(data, field, "code_length") for field in fields])


def angle_fields(ds: Dataset, kind: str, domain: Domain) -> list[tuple[str, str]]:
    """Return the fields that a type would have for the angles that the mesh lacks."""
    return [
        (kind, f"particle_position_{axis_suffix(ds, kind, domain, name)}")
        for name in domain.missing_angles
    ]


def particle_angles(data: YTDataContainer, kind: str, domain: Domain) -> Floats:
    """Return a row for each angle that the mesh lacks. It is 0 if the particles lack it too."""
    count = len(data[position_fields(data.ds, kind, domain)[0]])
    rows = [
        in_code_units(data, field, "code_length")
        if field in data.ds.field_info
        else np.zeros(count)
        for field in angle_fields(data.ds, kind, domain)
    ]
    return np.reshape(rows, (len(rows), count))


def axis_suffix(ds: Dataset, kind: str, domain: Domain, name: str) -> str:
    """Return an axis's name in particle fields. On a curved mesh it may be x, y or z."""
    is_named = all((kind, f"particle_position_{axis}") in ds.field_info for axis in domain.axes)
    return name if is_named else "xyz"[ds.coordinates.axis_order.index(name)]


def in_code_units(data: YTDataContainer, field: tuple[str, str], code_unit: str) -> Floats:
    """Return a particle field's numbers in a code unit, having checked that they are finite."""
    try:
        values = data[field]
    except ValueError as error:
        # frontends/ramses/io.py in yt 4.4 divides pandas's array in place.
        if field[0] != "sink_csv" or "read-only" not in str(error):
            raise
        raise ValueError(
            "This version of yt cannot read the positions of RAMSES's sinks with pandas 3. "
            "Install pandas<3, or leave out the type 'sink_csv'."
        ) from error
    plain = code_values(values, code_unit)
    require_finite(Measured(plain, None, None, f"The particle field {field}"))
    return plain
