"""Particles as a source of gravity."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Floats
from ..engines.protocol import Problem
from ..inputs import require_finite
from ..mesh.locating import deposit
from ..units import Measured
from .domain import Domain


def massive_types(ds: Any) -> tuple[str, ...]:
    """The types on disk that have a mass, and at least one particle."""
    counts = ds.particle_type_counts if ds.particles_exist else {}
    return tuple(
        kind
        for kind in ds.particle_types_raw
        if counts.get(kind, 0) and (kind, "particle_mass") in ds.field_info
    )


def chosen_types(ds: Any, option: str | Sequence[str]) -> tuple[str, ...]:
    """The types that the option names, with unions opened, so that no particle counts twice."""
    present = massive_types(ds)
    chosen: dict[str, str] = {}
    for name in [option] if isinstance(option, str) else option:
        if name in ds.particle_unions or name == "all":
            members = present if name == "all" else ds.particle_unions[name].sub_types
            chosen |= {kind: kind for kind in members if kind in present}
        elif name in present or (present and name in ds.known_filters):
            chosen[name] = name if name in present else ds.known_filters[name].filtered_type
        elif present and (name, "particle_mass") not in ds.field_info:
            raise ValueError(
                f"{ds} has no particle type {name!r} with a mass. Pass particles= with 'all' or "
                f"some of {', '.join(map(repr, [*present, *ds.known_filters]))}."
            )
    for name, parent in chosen.items():
        holders = ds.particle_unions[parent].sub_types if parent in ds.particle_unions else [parent]
        if twice := [kind for kind in holders if kind != name and kind in chosen]:
            raise ValueError(f"The particles {name!r} are part of {twice[0]!r}; name only one.")
    return tuple(chosen)


def particle_density(data: Any, kinds: Sequence[str], domain: Domain, problem: Problem) -> Floats:
    """The density of a container's particles, in grams per cubic code length."""
    mesh, ds = problem.mesh, data.ds
    closes = mesh.is_full_circle or problem.wedges > 1
    wraps = [
        periodic or (closes and name == mesh.geometry.azimuth)
        for name, periodic in zip(mesh.names, problem.periodic, strict=True)
    ]
    total = np.zeros(mesh.shape)
    for kind in kinds:
        masses = _values(data, (kind, "particle_mass"), "code_mass") * float(ds.mass_unit.to("g"))
        positions = []
        for name, axis in domain.axes.items():
            # Frontends name a curved mesh's coordinates after its axes, or else x, y and z.
            is_named = all((kind, f"particle_position_{n}") in ds.field_info for n in domain.axes)
            field = kind, f"particle_position_{name if is_named else 'xyz'[axis]}"
            positions.append(_values(data, field, "code_length"))
        deposited, outside = deposit(mesh, wraps, positions, masses)
        total += deposited
        if outside:
            warnings.warn(
                f"{outside} of the {len(masses)} particles {kind!r} lie outside the mesh, and "
                "are left out of the potential.",
                stacklevel=2,
            )
    missing_angles = {mesh.geometry.azimuth: math.tau, mesh.geometry.colatitude: 2}
    solid = math.prod(
        size for name, size in missing_angles.items() if name not in (None, *mesh.names)
    )
    return total / (solid * mesh.volumes())


def _values(data: Any, field: tuple[str, str], code_unit: str) -> Floats:
    values = data[field]
    # A field that a frontend gives no units is in code units, or is an angle.
    is_bare = values.units.is_dimensionless or str(values.units.dimensions) == "(angle)"
    plain = np.asarray(values.d if is_bare else values.to_value(code_unit), float)
    require_finite(Measured(plain, None, None, f"The particle field {field}"))
    return plain
