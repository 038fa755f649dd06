"""The point masses of one body, and the gravity that they have on each other and on particles."""

from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..core.quantities import ACCELERATION, POTENTIAL, Quantity
from ..engines.masses_on_meshes.images import Masses, nearest_offsets, periods_of
from ..engines.masses_on_meshes.pair_kernels import at_point
from ..point_source import PointSource
from .readers.particles import Particles
from .readers.point_masses import PointMassTable

# A part of a sink that is this close to its centre, as a fraction of its coordinates, is at it.
# RAMSES's list of sinks has eleven digits (pm/output_sink.f90:19).
_AT_CENTRE = 1e-10


class HeldMasses(NamedTuple):
    """Some rows of a dataset's point masses, at their places in a body that lies whole."""

    table: PointMassTable
    rows: Ints
    points: Floats
    """Rows of the geometry's three coordinates."""
    masses: Masses

    @classmethod
    def all_of(cls, table: PointMassTable) -> "HeldMasses":
        """Return every mass of a table, where it is."""
        return cls(table, np.arange(len(table)), table.points, table.masses)

    def places_of(self, rows: Ints) -> Ints:
        """Return where some rows of the table come among these masses, or -1. So does -1."""
        places = np.full(len(self.table) + 1, -1)
        places[self.rows] = np.arange(len(self.rows))
        return places[rows]


def shared_grams(source: PointSource) -> Floats:
    """Return the part of each mass that belongs to the mesh, and not to its images."""
    return source.masses.masses * source.shares


def pair_energy(source: PointSource) -> float:
    """Return the energy of the masses in the potential of each other and of their images."""
    return float(shared_grams(source) @ source.at_masses(POTENTIAL)[0]) / 2


def pair_virial(source: PointSource, centre: Floats) -> float:
    """Return Σ m (x − centre)·g among the masses. Without softening that is their energy."""
    arms = (source.masses.positions - centre) * source.scale.length
    return float(shared_grams(source) @ (arms * source.at_masses(ACCELERATION).T).sum(axis=1))


def felt_by_particles(
    held: HeldMasses, source: PointSource, particles: Particles, points: Floats, quantity: Quantity
) -> Floats:
    """Return the masses' field at particles, as [component, particle]. None feels itself.

    A particle that is a point mass has its softening, even if the body does not hold it. A sink's
    cloud particles do not feel that sink. `points` are the particles' places in the body.
    """
    geometry, rows = source.problem.mesh.geometry, held.table.rows_of(particles)
    places, sinks = held.places_of(rows), held.places_of(held.table.bodies_of(particles))
    targets, points = geometry.to_cartesian(points), points.copy()
    is_part = (sinks >= 0) & (places < 0)
    own = source.masses.subset(sinks[is_part])
    offsets = nearest_offsets(own.positions - targets[is_part], periods_of(source.problem))
    is_central = np.abs(offsets).max(axis=1) <= _AT_CENTRE * np.abs(own.positions).max(axis=1)
    places[is_part] = np.where(is_central, sinks[is_part], -1)

    values, is_mass = np.empty((quantity.components, len(points))), places >= 0
    softenings = np.append(held.table.masses.softenings, 0)[rows]
    values[:, ~is_mass] = source.at_positions(targets[~is_mass], quantity, softenings[~is_mass])
    if is_mass.any():
        values[:, is_mass] = source.at_masses(quantity)[:, places[is_mass]]
        points[is_mass] = held.points[places[is_mass]]
    of_own = at_point(np.zeros_like(offsets), offsets, own.softenings, quantity) * own.masses
    values[:, is_part] -= source.scale.of(quantity, source.problem.mesh) * ~is_central * of_own
    return geometry.components_from_cartesian(values, points)
