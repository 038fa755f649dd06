"""The bound part of each core: its largest contour whose energy is negative."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._compiled.common.wells import bound_counts
from ..._typing import Floats, Ints
from ...core.quantities import POTENTIAL
from ...datasets.caveats import warn_once
from ...datasets.held_masses import shared_grams
from ...datasets.leaf_gas import LeafGas
from ...datasets.readers.attracting import whole_velocities
from ...datasets.readers.gas import Gas
from ...datasets.regions import host_cells
from ...datasets.results import ResultStore
from ...mesh.locating import Locator
from .contacts import Contacts
from .search import Search


class BoundParts(NamedTuple):
    """The cells of each core's bound part, listed as in `Wells`, and masses in grams."""

    cells: Ints
    starts: Ints
    masses: Floats
    whole_masses: Floats
    """The masses of the whole cores."""


class _Matter(NamedTuple):
    """Some of the mass in the cores, in cgs."""

    hosts: Ints
    """The place of each item's cell among the cores' cells."""
    masses: Floats
    velocities: Floats
    """Cartesian rows."""
    energies: Floats
    """The thermal and magnetic energies."""


def bound_parts(
    results: ResultStore, found: Search, contacts: Contacts, gas: LeafGas
) -> BoundParts:
    """Return the largest contour in each core with K + U + E_B + Σ m (ψ − ψ_edge) < 0.

    K is about that contour's centre of mass, and ψ_edge is the highest ψ in the core. A particle
    or a point mass comes in with the cell that holds it, and has that cell's ψ.
    """
    wells = found.wells
    if not len(wells.bottoms):
        return BoundParts(wells.cells, wells.starts, np.empty(0), np.empty(0))
    psi = found.levels if found.field is None else results.on_leaves(POTENTIAL)[0, wells.cells]
    owners = wells.owners
    heights = psi - np.maximum.reduceat(psi, wells.starts[:-1])[owners]

    parts = _gas(found, contacts, gas), *_particles(results, found, contacts)
    hosts, masses, velocities, energies = map(np.concatenate, zip(*parts, strict=True))
    order = _by_core_and_level(owners[hosts], found.levels[hosts])
    hosts, masses = hosts[order], masses[order]
    starts = np.searchsorted(owners[hosts], np.arange(len(wells.starts)))
    counts = bound_counts(
        starts,
        found.levels[hosts],
        masses,
        np.ascontiguousarray(velocities[order]),
        energies[order] + masses * heights[hosts],
        contacts.free_axes.view(np.uint8),
    )
    is_bound = np.zeros(len(owners), bool)
    is_bound[hosts[np.arange(len(hosts)) < (starts[:-1] + counts)[owners[hosts]]]] = True
    return BoundParts(
        wells.cells[is_bound],
        np.append(0, np.cumsum(is_bound))[wells.starts],
        np.add.reduceat(masses * is_bound[hosts], starts[:-1]),
        np.add.reduceat(masses, starts[:-1]),
    )


def _by_core_and_level(cores: Ints, levels: Floats) -> Ints:
    order = np.argsort(levels)
    # numpy sorts small integers in linear time.
    return order[np.argsort(cores.astype(np.min_scalar_type(cores.max()))[order], kind="stable")]


def _gas(found: Search, contacts: Contacts, gas: LeafGas) -> _Matter:
    """Return an item for every cell, even if there is no gas."""
    ds, settings, cells = found.dataset.ds, found.dataset.settings, found.wells.cells
    hosts, velocities = np.arange(len(cells)), np.zeros((len(cells), 3))
    masses, energies = np.zeros((2, len(cells)))
    if settings.density is not None:
        reader = Gas(ds, settings)
        reader.announce(("heat", "magnetic"))
        volumes = contacts.mesh.volumes() * settings.grams
        density = gas.at("attracting", cells)
        assert density is not None
        masses = density * volumes
        for term in (gas.at("heat", cells), gas.at("magnetic", cells)):
            energies += 0 if term is None else term * volumes / settings.per_volume
        if reader.has_velocity:
            points = contacts.mesh.tabulate(lambda axis: axis.centres)
            velocities[:] = contacts.joined_velocities(gas.velocity.T[cells], points, hosts)
        else:
            warn_once(ds, "There is no gas velocity, so in the cores' bound parts it is at rest.")
    return _Matter(hosts, masses, velocities, energies)


def _particles(results: ResultStore, found: Search, contacts: Contacts) -> Iterator[_Matter]:
    """Yield the deposited particles of each type, and the point masses."""
    dataset, settings = found.dataset, found.dataset.settings
    if not (settings.particles or settings.point_masses):
        return
    locator = Locator(contacts.mesh)

    def inside(coordinates: Floats, masses: Floats, velocities: Floats, points: Floats) -> _Matter:
        hosts = host_cells(locator, coordinates)
        own = np.flatnonzero(hosts >= 0)
        velocities = contacts.joined_velocities(velocities[own], points[own], hosts[own])
        return _Matter(hosts[own], masses[own], velocities, np.zeros(len(own)))

    per_length = settings.centimetres**dataset.problem.kernel.infinite
    for part in dataset.to_deposit(lambda: [dataset.ds.all_data()], settings.particles):
        velocities = whole_velocities(part, settings).T
        yield inside(
            part.positions, part.masses / per_length, velocities, part.points(settings.domain)
        )
    table = dataset.point_masses
    if table is not None and (source := results.of_whole_box.body().point_source) is not None:
        coordinates = table.coordinates
        if contacts.mesh.size == dataset.problem.mesh.size:
            # The whole box's mass has those that are off the mesh too, such as a disc's star.
            ends = np.array([axis.ends for axis in contacts.mesh.axes])
            coordinates = coordinates.clip(ends[:, :1], ends[:, 1:])
        yield inside(coordinates, shared_grams(source), table.velocities(), table.points)
