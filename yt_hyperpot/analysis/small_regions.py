"""The energies of many small regions of a Cartesian mesh at once, in cgs.

They are those that `Energetics` gives one by one. A region that has images of its own, or lies
across a sheared face, is left to that class.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._compiled.cartesian import box_integrals
from .._typing import Bools, Floats, Ints
from ..core.quantities import POTENTIAL
from ..core.units import G_CGS
from ..datasets.leaf_gas import LeafGas
from ..datasets.leaf_regions import Contents, Members
from ..datasets.periodic_cuts import PeriodicCuts, wraps_round
from ..datasets.settings import Settings
from ..engines import error_budget
from ..engines.cartesian.small_bodies import Cells, self_energies
from ..engines.masses_on_meshes.pair_kernels import at_point
from ..mesh.symmetry import mirror_side
from ..mesh.tuple_index import TupleIndex, matches
from .surface_terms import Frames, JoinedCells

# Beyond these, a region's own solve is no slower.
_MOST_CELLS, _MOST_PARTICLES, _MOST_POINT_MASSES = 2**15, 2**15, 64


def is_small(contents: Contents, members: Members) -> bool:
    """Return whether `SmallRegions` may serve a region."""
    settings: Settings = contents.dataset.settings
    problem, points = settings.one_cell_problem, len(members.point_rows)
    if problem.mesh.geometry.is_curved or problem.kernel.thickness or problem.accuracy.order != 2:
        return False
    # A shape may hold a point mass across a face, but no cell there.
    if points > (_MOST_POINT_MASSES if members.shape is None else 0):
        return False
    if len(members.particles) > _MOST_PARTICLES:
        return False
    is_in_sink = len(members.particles) and contents.particles.labels[members.particles].any()
    return 0 < len(members.leaves) <= _MOST_CELLS and not is_in_sink


class _Matter(NamedTuple):
    """Cells, particles or point masses, one region after another."""

    regions: Ints
    rows: Ints
    """Their numbers in the whole dataset."""
    grams: Floats
    positions: Floats
    """Rows of x, y and z in code units."""


class SmallRegions:
    """The terms of some regions that `is_small` admits. Each array has a last axis of regions.

    Attributes
    ----------
    is_served : array of bool
        The regions whose terms are right. The others need `Energetics`.
    mass, gravitational, kinetic : array
        As in `EnergyBudget`. The last is NaN if the gas has no velocity.
    frames : Frames
        The centres of mass, where the regions lie whole, and the bulk velocities.
    cells : JoinedCells
        The regions' own cells.
    """

    def __init__(
        self, contents: Contents, gas: LeafGas, members: Sequence[Members], hubble_rate: float
    ) -> None:
        self._contents, self._gas, self._count = contents, gas, len(members)
        self._dataset = dataset = contents.dataset
        self._settings, self._mesh = dataset.settings, dataset.problem.mesh
        self._axes = [self._mesh.geometry.axes.index(name) for name in self._mesh.names]
        regions, leaves = _listed([own.leaves for own in members])
        self._volumes = dataset.volumes(leaves)
        grams = gas.at("attracting", leaves) * self._volumes * self._settings.grams
        particles, points = self._particles(members), self._points(members)

        pieces = self._pieces(particles)
        cell_regions, places, masses, cell_of_piece = _with_clouds(
            regions, leaves, grams, particles.regions[pieces[0]], *pieces[1:]
        )
        rows = np.array(dataset.locator.rows(places))
        self.is_served = np.ones(self._count, bool)
        overhangs = np.bincount(cell_regions) > np.bincount(regions)
        self._starts = self._window_starts(members, cell_regions, rows, overhangs)
        centres = np.array([axis.centres[r] for axis, r in zip(self._mesh.axes, rows, strict=True)])
        turns = self._turns(cell_regions, centres)
        bodies = Cells(cell_regions, rows, turns, masses)

        own = cell_of_piece[: len(leaves)] if pieces[0].size else slice(None)
        moves = self._periods * turns[:, own]
        positions = np.zeros((3, len(leaves)))
        positions[self._axes] = centres[:, own] + moves
        self.cells = JoinedCells(regions, leaves, moves)
        cells = _Matter(regions, leaves, grams, positions)
        for matter in (particles, points):
            at = matter.positions[self._axes]
            matter.positions[self._axes] += self._periods * self._turns(matter.regions, at)

        clouds = bodies.subset(cell_of_piece[len(leaves) :])
        clouds = clouds._replace(bodies=pieces[0], masses=pieces[2])
        energies = self._of_cells(bodies, clouds, particles.regions)
        self.is_served &= ~np.isnan(energies)
        if points.rows.size:
            energies += self._of_points(bodies, centres + self._periods * turns, points)
        scale = float(self._settings.G.value.to(G_CGS)) / self._settings.centimetres
        self.gravitational = scale * energies
        self._find_motion(cells, particles, points, hubble_rate)

    def integral(self, term: str) -> Floats | float:
        """Return the volume integrals of a term of `Gas`, or NaN if the dataset lacks it."""
        settings = self._settings
        values = None if settings.density is None else self._gas.at(term, self.cells.leaves)
        if values is None:
            return np.nan
        sums = self._sums(self.cells.regions, values * self._volumes)
        return sums * (settings.grams / settings.per_volume)

    def _particles(self, members: Sequence[Members]) -> _Matter:
        everyone, (regions, rows) = (
            self._contents.particles,
            _listed([m.particles for m in members]),
        )
        positions = np.zeros((3, len(rows)))
        positions[self._axes] = everyone.positions[:, rows]
        return _Matter(regions, rows, everyone.masses[rows], positions)

    def _points(self, members: Sequence[Members]) -> _Matter:
        regions, rows = _listed([own.point_rows for own in members])
        if (table := self._dataset.point_masses) is None:
            return _Matter(regions, rows, np.empty(0), np.empty((3, 0)))
        return _Matter(regions, rows, table.masses.masses[rows], table.masses.positions[rows].T)

    def _pieces(self, particles: _Matter) -> tuple[Ints, Ints, Floats]:
        """Return the particle, the cell and the grams of each piece of the clouds, by particle."""
        pieces = self._dataset.cloud_pieces(particles.positions[self._axes], particles.grams)
        kept = np.flatnonzero(pieces.masses)
        kept = kept[np.argsort(pieces.particles[kept], kind="stable")]
        return pieces.particles[kept], pieces.cells[kept], pieces.masses[kept]

    @property
    def _periods(self) -> Floats:
        return np.array([[axis.extent] for axis in self._mesh.axes])

    def _window_starts(
        self, members: Sequence[Members], regions: Ints, rows: Ints, overhangs: Bools
    ) -> Floats:
        """Return where each region's `Window` starts along each axis, or NaN if it needs none."""
        settings, axes = self._settings, self._mesh.axes
        starts = np.full((len(axes), self._count), np.nan)
        bounds = np.searchsorted(regions, np.arange(self._count + 1))
        has_shape = np.array([own.shape is not None for own in members])
        mirrors, tables = settings.one_cell_problem.mirrors, [(a.centres, a.widths) for a in axes]
        for number, (axis, row) in enumerate(zip(axes, rows, strict=True)):
            low = np.minimum.reduceat(axis.low[row], bounds[:-1])
            high = np.maximum.reduceat(axis.high[row], bounds[:-1])
            at_ends = np.array([low == axis.span[0], high == axis.span[1]])
            if axis.name in mirrors:
                self.is_served &= ~at_ends[mirror_side(axis, mirrors[axis.name])]
            if not wraps_round(self._dataset.ds, settings, axis.name):
                continue
            # Within half a period, no other images of the cells lie closer together.
            is_wide = 2 * (high - low) >= axis.span[1] - axis.span[0]
            for n in np.flatnonzero(is_wide | has_shape).tolist():
                own = zip(tables, rows[:, bounds[n] : bounds[n + 1]], strict=True)
                centres, widths = np.array([(c[r], w[r]) for (c, w), r in own]).swapaxes(0, 1)
                shape = members[n].shape if has_shape[n] else self._contents.everything
                window = PeriodicCuts(settings, shape, centres, widths).window(axis.name)
                if overhangs[n] and is_wide[n]:
                    # Only a narrow body in periodic gravity is surely joined as its own cells are.
                    along = centres[number] if window is None else window.image_of(centres[number])
                    is_narrow = 2 * (np.ptp(along) + widths[number].max()) <= axis.extent
                    self.is_served[n] &= is_narrow and settings.one_cell_problem.periodic[number]
                if window is not None:
                    starts[number, n] = window.start
                    self.is_served[n] &= axis.name != settings.shearing.faces
                elif at_ends[:, n].all():
                    self.is_served[n] = False
        return starts

    def _turns(self, regions: Ints, coordinates: Floats) -> Ints:
        """Return the periods by which coordinates move into their regions' windows."""
        turns = np.zeros(coordinates.shape, int)
        for row, starts, values, axis in zip(
            turns, self._starts, coordinates, self._mesh.axes, strict=True
        ):
            moved = np.flatnonzero(~np.isnan(starts)[regions])
            row[moved] = -np.floor((values[moved] - starts[regions[moved]]) / axis.extent)
        return turns

    def _of_cells(self, bodies: Cells, clouds: Cells, cloud_regions: Ints) -> Floats:
        """Return the cells' self-energies for G = 1, less those of the particles' own clouds."""
        # In one call they have one kernel, whose error then cancels too.
        clouds = clouds._replace(bodies=clouds.bodies + self._count)
        together = Cells._make(np.hstack(pair) for pair in zip(bodies, clouds, strict=True))
        count, tolerance = self._count + len(cloud_regions), self._settings.options.tolerance
        energies = self_energies(self._mesh, together, count, tolerance)
        own = self._sums(cloud_regions, energies[self._count :])
        energies = energies[: self._count] - own
        # All that a lone particle leaves is rounding.
        return np.where(np.abs(energies) < 1e-13 * np.abs(own), 0, energies)

    def _of_points(self, bodies: Cells, centres: Floats, points: _Matter) -> Floats:
        """Return the energy for G = 1 of the point masses with each other and with the cells."""
        table = self._dataset.point_masses
        assert table is not None
        positions = np.ascontiguousarray(points.positions.T)
        one, other = matches(points.regions, points.regions)
        one, other = one[one < other], other[one < other]
        softenings = np.maximum(*table.masses.softenings[points.rows[[one, other]]])
        pairs = at_point(positions[one], positions[other], softenings, POTENTIAL)[0]
        energies = self._sums(points.regions[one], pairs * points.grams[one] * points.grams[other])

        cells, halves = np.zeros((2, len(bodies.masses), 3))
        along = zip(self._mesh.axes, bodies.rows, strict=True)
        widths = np.array([axis.widths[row] for axis, row in along])
        cells[:, self._axes], halves[:, self._axes] = centres.T, widths.T / 2
        density, integrals = bodies.masses / widths.prod(axis=0), np.zeros(len(positions))
        tolerance = error_budget.CELL_PAIR * self._settings.options.tolerance
        for region in np.unique(points.regions).tolist():
            own, held = (
                slice(*np.searchsorted(labels, [region, region + 1]))
                for labels in (bodies.bodies, points.regions)
            )
            box_integrals.add_sum(
                cells[own], halves[own], density[own], positions[held], tolerance, integrals[held]
            )
        return energies - self._sums(points.regions, integrals * points.grams)

    def _find_motion(
        self, cells: _Matter, particles: _Matter, points: _Matter, hubble_rate: float
    ) -> None:
        contents, parts = self._contents, []
        if self._settings.density is not None:
            is_known = self._gas.has_velocity
            unknown = np.full((3, 1), np.nan)
            parts.append((cells, self._gas.at("velocity", cells.rows) if is_known else unknown))
        if len(contents.particles):
            parts.append((particles, contents.particle_velocities[:, particles.rows]))
        if self._dataset.point_masses is not None:
            parts.append((points, contents.point_velocities[:, points.rows]))
        self.mass, moments = np.zeros(self._count), np.zeros((6, self._count))
        for matter, velocities in parts:
            self.mass += self._sums(matter.regions, matter.grams)
            rows = *matter.positions, *velocities
            moments += [self._sums(matter.regions, row * matter.grams) for row in rows]
        has_mass = self.mass != 0
        centres, bulk = np.split(moments / np.where(has_mass, self.mass, np.inf), 2)
        self.kinetic = np.zeros(self._count)
        for matter, velocities in parts:
            own = velocities - bulk.take(matter.regions, axis=1)
            if hubble_rate:
                arms = matter.positions - centres.take(matter.regions, axis=1)
                own += hubble_rate * self._settings.centimetres * arms
            squares = np.einsum("in,in->n", own, own)
            self.kinetic += has_mass * self._sums(matter.regions, squares * matter.grams) / 2
        self.frames = Frames(np.where(has_mass, centres, np.nan), bulk, hubble_rate)

    def _sums(self, regions: Ints, values: Floats) -> Floats:
        return np.bincount(regions, values, self._count).astype(float)


def _listed(parts: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Return the number of the part that each item is in, and all the items."""
    return np.repeat(np.arange(len(parts)), list(map(len, parts))), np.concatenate(parts)


def _with_clouds(
    regions: Ints, leaves: Ints, grams: Floats, owners: Ints, cells: Ints, pieces: Floats
) -> tuple[Ints, Ints, Floats, Ints]:
    """Add pieces of clouds, which may overhang, to regions' cells.

    Return the region, leaf and grams of each distinct cell, and which of those each of the given
    cells and then each piece is.
    """
    if not len(cells):
        return regions, leaves, grams, np.arange(len(leaves))
    index = TupleIndex([np.append(regions, owners), np.append(leaves, cells)])
    order = np.argsort(index.columns[0], kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    masses = np.bincount(ranks[index.labels], np.append(grams, pieces)).astype(float)
    return index.columns[0][order], index.columns[1][order], masses, ranks[index.labels]
