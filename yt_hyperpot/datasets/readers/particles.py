"""Particles as a source of gravity."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from ..._typing import Floats, Ints
from ...core.problem import Problem
from ...mesh.locating import deposit
from ...mesh.symmetry import missing_angle
from ...runtime.communicator import Communicator
from ..domain import Domain
from ..particle_types import (
    axis_suffix,
    in_code_units,
    particle_angles,
    particle_masses,
    particle_positions,
    types_on_disk,
)


@dataclass(frozen=True)
class Particles:
    """Some of one type's particles in a container."""

    data: YTDataContainer | None
    """The container, or None if they come from several."""
    kind: str
    on_disk: frozenset[str]
    """The types on disk that the particles are drawn from."""
    masses: Floats
    """The masses in grams."""
    positions: Floats
    """The positions: a row for each of the mesh's axes, in code units."""
    angles: Floats
    """A row for each angle that the mesh lacks. Only point masses make use of them."""
    labels: Ints
    """A positive number that the particles of one body share, or 0."""
    chosen: Ints | None = None
    """Their places among the container's, if they are not all of those."""
    kept_velocities: Floats | None = None
    """Their `velocities`, if those were read ahead."""

    @classmethod
    def of(cls, data: YTDataContainer, kind: str, domain: Domain) -> "Particles":
        """Return all of a type's particles in a container, each as a body of its own."""
        positions = particle_positions(data, kind, domain)
        labels = np.zeros(positions.shape[1], np.int64)
        on_disk = types_on_disk(data.ds, kind)
        masses, angles = particle_masses(data, kind), particle_angles(data, kind, domain)
        return cls(data, kind, on_disk, masses, positions, angles, labels)

    @classmethod
    def joined(cls, kind: str, parts: Sequence["Particles"], domain: Domain) -> "Particles":
        """Return several sets of particles as one."""
        if len(parts) == 1:
            return parts[0]
        kept = [part.kept_velocities for part in parts if part.kept_velocities is not None]
        return cls(
            None,
            kind,
            frozenset().union(*(part.on_disk for part in parts)),
            np.concatenate([np.empty(0), *(part.masses for part in parts)]),
            np.hstack([np.empty((len(domain.axes), 0)), *(part.positions for part in parts)]),
            np.hstack(
                [np.empty((len(domain.missing_angles), 0)), *(part.angles for part in parts)]
            ),
            np.concatenate([np.empty(0, np.int64), *(part.labels for part in parts)]),
            kept_velocities=np.hstack([np.empty((3, 0)), *kept])
            if len(kept) == len(parts)
            else None,
        )

    def __len__(self) -> int:
        return len(self.masses)

    def subset(self, chosen: Ints) -> "Particles":
        """Return the particles with these numbers."""
        kept = self.kept_velocities
        return replace(
            self,
            kept_velocities=None if kept is None else kept[:, chosen],
            masses=self.masses[chosen],
            positions=self.positions[:, chosen],
            angles=self.angles[:, chosen],
            labels=self.labels[chosen],
            chosen=chosen if self.chosen is None else self.chosen[chosen],
        )

    def keys(self) -> Ints:
        """Return a column of integers for each particle, the same in any union or filter."""
        # A union may have converted the masses to other units, and so rounded them.
        fraction, exponent = np.frexp(self.masses)
        bits = np.ascontiguousarray(np.vstack([self.positions, self.angles])).view(np.int64)
        return np.vstack(
            [bits, (exponent.astype(np.int64) << 32) + np.rint(fraction * 2**24).astype(np.int64)]
        )

    def points(self, domain: Domain) -> Floats:
        """Return rows of the geometry's three coordinates. On a sheet, they lie in its plane."""
        geometry, points = domain.geometry, np.zeros((len(self), 3))
        names = [*domain.axes, *domain.missing_angles]
        for name, values in zip(names, [*self.positions, *self.angles], strict=True):
            points[:, geometry.axes.index(name)] = geometry.clipped(name, values)
        return points

    def velocities(self, domain: Domain, unit: float | None = None) -> Floats:
        """Return the velocities in cm/s along the geometry's axes. A missing axis may have none.

        `unit` is the code's velocity in cm/s, where yt has it wrong.
        """
        if self.kept_velocities is not None:
            return self.kept_velocities.copy()
        assert self.data is not None
        ds, velocities = self.data.ds, np.zeros((3, len(self)))
        scale = unit or float(ds.quan(1.0, "code_velocity").to("cm/s"))
        chosen = slice(None) if self.chosen is None else self.chosen
        for row, name in zip(velocities, domain.geometry.axes, strict=True):
            field = self.kind, f"particle_velocity_{axis_suffix(ds, self.kind, domain, name)}"
            if field in ds.field_info:
                row[:] = scale * in_code_units(self.data, field, "code_velocity")[chosen]
            elif name in domain.axes:
                raise ValueError(f"{ds} has no field {field}, which a kinetic energy needs.")
        return velocities


def particle_density(particles: Particles, problem: Problem, comm: Communicator) -> Floats:
    """Return the particles' density in grams per cubic code length, on this rank's cells."""
    mesh = problem.mesh
    positions = list(particles.positions)
    masses, outside = deposit(
        mesh, problem.wraps, positions, particles.masses, comm, problem.shear_offset
    )
    if outside:
        warn_of_outside(outside, comm.total(len(particles)), repr(particles.kind))
    return masses / (missing_angle(mesh) * mesh.volumes())


def warn_of_outside(outside: int, count: int, kinds: str) -> None:
    """Warn if some particles lie in no cell."""
    if outside:
        warnings.warn(
            f"{outside} of the {count} particles {kinds} lie outside the mesh, and are left out of "
            "the potential.",
            stacklevel=3,
        )
