"""Particles as a source of gravity."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Floats, Ints
from ...core.inputs import require_finite
from ...core.problem import Problem
from ...core.units import Measured
from ...mesh.locating import deposit
from ...runtime.communicator import Communicator
from ..domain import Domain, code_values, missing_angle


def massive_types(ds: Any) -> tuple[str, ...]:
    """The types on disk that have a mass, unless they are known to have no particles.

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


def types_on_disk(ds: Any, kind: str) -> frozenset[str]:
    """Those that a type, a union or a filter draws its particles from."""
    if kind in ds.known_filters:
        return types_on_disk(ds, ds.known_filters[kind].filtered_type)
    if kind in ds.particle_unions:
        members = ds.particle_unions[kind].sub_types
        return frozenset().union(*(types_on_disk(ds, member) for member in members))
    return frozenset([kind])


def chosen_types(ds: Any, option: str | Sequence[str]) -> tuple[str, ...]:
    """The types that the option names, with unions opened."""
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


@dataclass(frozen=True)
class Particles:
    """Some of one type's particles in a container."""

    data: Any
    """The container, or None if they come from several."""
    kind: str
    on_disk: frozenset[str]
    """As `types_on_disk` gives them."""
    masses: Floats
    """In grams."""
    positions: Floats
    """A row for each of the mesh's axes, in code units."""
    labels: Ints
    """A positive number that the particles of one body share, or 0."""
    chosen: Ints | None = None
    """Their places among the container's, if they are not all of those."""

    @classmethod
    def of(cls, data: Any, kind: str, domain: Domain) -> "Particles":
        """All that the container has, as lone particles."""
        positions = particle_positions(data, kind, domain)
        labels = np.zeros(positions.shape[1], np.int64)
        on_disk = types_on_disk(data.ds, kind)
        return cls(data, kind, on_disk, particle_masses(data, kind), positions, labels)

    @classmethod
    def joined(cls, kind: str, parts: Sequence["Particles"], domain: Domain) -> "Particles":
        if len(parts) == 1:
            return parts[0]
        return cls(
            None,
            kind,
            frozenset().union(*(part.on_disk for part in parts)),
            np.concatenate([np.empty(0), *(part.masses for part in parts)]),
            np.hstack([np.empty((len(domain.axes), 0)), *(part.positions for part in parts)]),
            np.concatenate([np.empty(0, np.int64), *(part.labels for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.masses)

    def subset(self, chosen: Ints) -> "Particles":
        return replace(
            self,
            masses=self.masses[chosen],
            positions=self.positions[:, chosen],
            labels=self.labels[chosen],
            chosen=chosen if self.chosen is None else self.chosen[chosen],
        )

    def keys(self) -> Ints:
        """Columns of integers that are the same whichever union or filter a particle is read by."""
        # A union may have converted the masses to other units, and so rounded them.
        fraction, exponent = np.frexp(self.masses)
        bits = np.ascontiguousarray(self.positions).view(np.int64)
        return np.vstack(
            [bits, (exponent.astype(np.int64) << 32) + np.rint(fraction * 2**24).astype(np.int64)]
        )

    def velocities(self, domain: Domain, unit: float | None = None) -> Floats:
        """In cm/s along the geometry's axes. One along a missing axis may be absent.

        `unit` is the code's velocity in cm/s, where yt has it wrong.
        """
        ds, velocities = self.data.ds, np.zeros((3, len(self)))
        scale = unit or float(ds.quan(1.0, "code_velocity").to("cm/s"))
        chosen = slice(None) if self.chosen is None else self.chosen
        for row, name in zip(velocities, domain.geometry.axes, strict=True):
            field = self.kind, f"particle_velocity_{_suffix(ds, self.kind, domain, name)}"
            if field in ds.field_info:
                row[:] = scale * _values(self.data, field, "code_velocity")[chosen]
            elif name in domain.axes:
                raise ValueError(f"{ds} has no field {field}, which a kinetic energy needs.")
        return velocities


def particle_masses(data: Any, kind: str) -> Floats:
    """In grams; zeros for a type that has no mass."""
    if (kind, "particle_mass") not in data.ds.field_info:
        return np.zeros(len(data[kind, "particle_ones"]))
    return _values(data, (kind, "particle_mass"), "code_mass") * float(data.ds.mass_unit.to("g"))


def position_fields(ds: Any, kind: str, domain: Domain) -> list[tuple[str, str]]:
    return [(kind, f"particle_position_{_suffix(ds, kind, domain, name)}") for name in domain.axes]


def has_positions(ds: Any, kind: str, domain: Domain) -> bool:
    return all(field in ds.field_info for field in position_fields(ds, kind, domain))


def particle_positions(data: Any, kind: str, domain: Domain) -> Floats:
    fields = position_fields(data.ds, kind, domain)
    return np.array([_values(data, field, "code_length") for field in fields])


def particle_density(particles: Particles, problem: Problem, comm: Communicator) -> Floats:
    """Return the particles' density in grams per cubic code length, on this rank's cells."""
    mesh = problem.mesh
    positions = list(particles.positions)
    masses, outside = deposit(mesh, problem.wraps, positions, particles.masses, comm)
    if outside:
        warnings.warn(
            f"{outside} of the {comm.total(len(particles))} particles {particles.kind!r} lie "
            "outside the mesh, and are left out of the potential.",
            stacklevel=2,
        )
    return masses / (missing_angle(mesh) * mesh.volumes())


def _suffix(ds: Any, kind: str, domain: Domain, name: str) -> str:
    """Frontends name a curved mesh's coordinates after its axes, or else x, y and z."""
    is_named = all((kind, f"particle_position_{axis}") in ds.field_info for axis in domain.axes)
    return name if is_named else "xyz"[ds.coordinates.axis_order.index(name)]


def _values(data: Any, field: tuple[str, str], code_unit: str) -> Floats:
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
