"""Particles as a source of gravity."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Floats, Ints
from ..engines.protocol import Problem
from ..inputs import require_finite
from ..mesh.locating import deposit
from ..units import Measured
from .domain import Domain, code_values, missing_angle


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


@dataclass(frozen=True)
class Particles:
    """Some of one type's particles in a container."""

    data: Any
    kind: str
    masses: Floats
    """In grams."""
    positions: Floats
    """A row for each of the mesh's axes, in code units."""
    chosen: Ints | slice

    @classmethod
    def of(cls, data: Any, kind: str, domain: Domain) -> "Particles":
        grams = float(data.ds.mass_unit.to("g"))
        masses = _values(data, (kind, "particle_mass"), "code_mass") * grams
        return cls(data, kind, masses, particle_positions(data, kind, domain), slice(None))

    @classmethod
    def of_all(cls, holders: Iterable[Any], kind: str, domain: Domain) -> "Particles":
        """The masses and positions in several containers, or in the chunks of one."""
        parts = [cls.of(data, kind, domain) for data in holders]
        masses = np.concatenate([np.empty(0), *(part.masses for part in parts)])
        positions = np.hstack([np.empty((len(domain.axes), 0)), *(p.positions for p in parts)])
        return cls(None, kind, masses, positions, slice(None))

    def __len__(self) -> int:
        return len(self.masses)

    def subset(self, chosen: Ints) -> "Particles":
        return Particles(
            self.data, self.kind, self.masses[chosen], self.positions[:, chosen], chosen
        )

    def velocities(self, domain: Domain) -> Floats:
        """In cm/s along the geometry's axes. One along a missing axis may be absent."""
        ds, velocities = self.data.ds, np.zeros((3, len(self)))
        scale = float(ds.quan(1.0, "code_velocity").to("cm/s"))
        for row, name in zip(velocities, domain.geometry.axes, strict=True):
            field = self.kind, f"particle_velocity_{_suffix(ds, self.kind, domain, name)}"
            if field in ds.field_info:
                row[:] = scale * _values(self.data, field, "code_velocity")[self.chosen]
            elif name in domain.axes:
                raise ValueError(f"{ds} has no field {field}, which a kinetic energy needs.")
        return velocities


def position_fields(ds: Any, kind: str, domain: Domain) -> list[tuple[str, str]]:
    return [(kind, f"particle_position_{_suffix(ds, kind, domain, name)}") for name in domain.axes]


def has_positions(ds: Any, kind: str, domain: Domain) -> bool:
    return all(field in ds.field_info for field in position_fields(ds, kind, domain))


def particle_positions(data: Any, kind: str, domain: Domain) -> Floats:
    fields = position_fields(data.ds, kind, domain)
    return np.array([_values(data, field, "code_length") for field in fields])


def particle_density(particles: Particles, problem: Problem) -> Floats:
    """In grams per cubic code length."""
    mesh = problem.mesh
    positions, team = list(particles.positions), problem.holders
    masses, outside = deposit(mesh, problem.wraps, positions, particles.masses, team)
    if outside:
        warnings.warn(
            f"{outside} of the {team.total(len(particles))} particles {particles.kind!r} lie "
            "outside the mesh, and are left out of the potential.",
            stacklevel=2,
        )
    return masses / (missing_angle(mesh) * mesh.volumes())


def _suffix(ds: Any, kind: str, domain: Domain, name: str) -> str:
    """Frontends name a curved mesh's coordinates after its axes, or else x, y and z."""
    is_named = all((kind, f"particle_position_{axis}") in ds.field_info for axis in domain.axes)
    return name if is_named else "xyz"[ds.coordinates.axis_order.index(name)]


def _values(data: Any, field: tuple[str, str], code_unit: str) -> Floats:
    plain = code_values(data[field], code_unit)
    require_finite(Measured(plain, None, None, f"The particle field {field}"))
    return plain
