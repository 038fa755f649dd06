"""The cells and particles of one region as `Members`, on a mesh or in a snapshot."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

from .._typing import Bools, Floats, Ints
from ..core.quantities import POTENTIAL
from ..datasets import binding
from ..datasets.caveats import warn_once
from ..datasets.containers import uncut
from ..datasets.cut_cells import on_region_cells
from ..datasets.leaf_containers import CellMembership, part_of
from ..datasets.member_containers import Membership
from ..datasets.options import AnyRegion
from ..datasets.readers.attracting import are_among, read_labelled
from ..datasets.readers.particles import Particles
from ..datasets.remainders import LoneRegion, ParticleSet, Remainder
from ..datasets.results import ResultStore
from ..datasets.selections import as_container
from ..datasets.snapshots.body import Body
from ..datasets.snapshots.gas import specific_term, velocities_of
from ..datasets.snapshots.joining import Joining
from ..datasets.snapshots.results import SnapshotResults
from ..datasets.snapshots.settings import gas_type, types_on_disk
from ..runtime.processors import quiet_blas
from .energetics import Energetics
from .self_bound import Members
from .snapshot_energetics import SnapshotEnergetics


class MeshMatter(Energetics):
    """The chosen cells, then particles, then point masses of a region, joined into one body.

    Attributes
    ----------
    members : Members
        Their positions are where the region lies whole, and their velocities are peculiar.
    container : data container
        The region.
    """

    def __init__(
        self,
        results: ResultStore,
        container: "AnyRegion | None",
        names: Sequence[str] | None,
        terms: Collection[str],
    ) -> None:
        dataset, settings = results.dataset, results.settings
        if container is None:
            container = dataset.ds.all_data() if settings.source is None else settings.source
        self._is_gas_chosen = names is None or "gas" in names
        self.container = as_container(dataset, container, "container")
        super().__init__(results, LoneRegion(dataset, self.container, settings.particles))
        region = self.region
        self._options = replace(region.own_options, workers=self._workers)
        sizes = [region.count * self._has_gas, *map(len, region.particles), len(region.point_rows)]
        self._starts = np.cumsum([0, *sizes])
        is_chosen, internal = self._chosen(names), np.zeros(self._starts[-1])
        masses, cells = self._grams, slice(sizes[0])
        # A cell with no mass has no energy, and so is not bound.
        is_chosen[cells] &= masses[cells] != 0
        self.announce(list(terms) if is_chosen[cells].any() else [])
        if is_chosen[cells].any():
            density = region.gas("density")
            assert density is not None
            for values in filter(lambda own: own is not None, map(region.gas, terms)):
                internal[cells] += values / np.where(density > 0, density, np.inf)
        self._rows = rows = np.flatnonzero(is_chosen)
        positions = self._positions().T if rows.size else np.empty((0, 3))
        velocities = self._velocities().T[rows]
        self.members = Members(
            masses[rows],
            positions[rows] * settings.centimetres,
            velocities,
            internal[rows],
            self._reaches()[rows] * settings.centimetres if rows.size else np.empty(0),
            self._free_axes,
        )

    @property
    def _has_gas(self) -> bool:
        return self._is_gas_chosen and super()._has_gas

    def centre_of(self, rows: Ints) -> Floats:
        """Return some members' Cartesian centre of mass, in code units."""
        masses, positions = self.members.masses[rows], self.members.positions[rows]
        return self._symmetric(masses @ positions / (masses.sum() * self._settings.centimetres))

    def potential(self, rows: Ints) -> Floats:
        """Return ψ at some members from those alone. A cell has its value at its centre."""
        cells, parts, point_rows = self._split(rows)
        if len(rows) == 1 and not cells.size and self.region.copies == 1:
            return np.zeros(1)
        body = Remainder(self.region, cells, parts, point_rows).body(self._options, self._windows)
        # The particles must also follow their cells from one side of a wedge to the other.
        body.windows = self._windows
        values = [on_region_cells(body, POTENTIAL).ravel()[: len(cells)]] if cells.size else []
        if len(everyone := Particles.joined("", parts, self._settings.domain)):
            values.append(
                _alike_in_bodies(binding.at_particles(body, everyone, POTENTIAL)[0], everyone)
            )
        if point_rows.size:
            values.append(binding.at_point_masses(body, POTENTIAL)[0])
        return np.concatenate(values)

    def membership(self, rows: Ints) -> Membership:
        """Return the tests of a container that holds some members."""
        cells, parts, point_rows = self._split(rows)
        dataset, settings = self.region.dataset, self._settings
        table, domain = dataset.point_masses, settings.domain
        positions = [domain.geometry.to_cartesian(part.points(domain)) for part in parts]
        if table is not None and point_rows.size:
            positions.append(table.masses.positions[point_rows])
            for kind in sorted(settings.point_masses.drawn_on):
                found = read_labelled(uncut(self.container), kind, settings)
                own = np.maximum(table.rows_of(found), table.bodies_of(found))
                parts.append(found.subset(np.flatnonzero(np.isin(own, point_rows))))
        return Membership(
            ParticleSet(parts, domain),
            CellMembership(part_of(dataset.problem.mesh, np.sort(self.region.places[cells]))),
            table,
            point_rows,
            np.vstack([np.empty((0, 3)), *positions]),
        )

    def cells_among(self, rows: Ints) -> int:
        """Return how many of some members are cells."""
        return int(np.searchsorted(self._rows[rows], self._starts[1]))

    def _split(self, rows: Ints) -> tuple[Ints, list[Particles], Ints]:
        """Return some members as cells of the region, its particles, and rows of point masses."""
        rows = self._rows[rows]
        ends = itertools.pairwise(np.searchsorted(rows, self._starts))
        cells, *chosen, points = (
            rows[first:last] - start
            for (first, last), start in zip(ends, self._starts, strict=False)
        )
        parts = [part.subset(own) for part, own in zip(self.region.particles, chosen, strict=True)]
        return cells, parts, self.region.point_rows[points]

    def _chosen(self, names: Sequence[str] | None) -> Bools:
        region, settings, ds = self.region, self._settings, self.region.dataset.ds
        is_chosen, table = np.full(self._starts[-1], names is None), region.dataset.point_masses
        attracting = {own for kind in settings.particles for own in types_on_disk(ds, kind)}
        attracting |= settings.point_masses.drawn_on
        has_particles = bool(settings.particles or settings.point_masses)
        _require_attracting(
            ds, names or (), attracting, settings.density is not None, has_particles
        )
        for name in names or ():
            if name in ("gas", "particles"):
                is_chosen |= (np.arange(len(is_chosen)) < self._starts[1]) == (name == "gas")
                continue
            named = Particles.of(uncut(self.container), name, settings.domain)
            for part, start in zip(region.particles, self._starts[1:], strict=False):
                if part.on_disk & named.on_disk:
                    is_chosen[start : start + len(part)] |= are_among(part, named)
            if table is not None:
                is_chosen[self._starts[-2] :] |= np.isin(region.point_rows, table.rows_of(named))
        return is_chosen

    def _reaches(self) -> Floats:
        """Return the `Members.reaches` of all that the region holds, in code units."""
        region, problem = self.region, self._settings.one_cell_problem
        geometry, reaches = problem.mesh.geometry, np.full(self._starts[-1], np.inf)
        if problem.kernel.thickness is not None or problem.accuracy.order != 2:
            return reaches
        # No path across a cell is longer than this. A ring or a shell reaches right round.
        sizes = np.linalg.norm(region.widths, axis=0)
        if geometry.is_curved:
            radii = (region.centres + region.widths)[region.names.index("r")]
            sizes = 4 * radii * bool(self._settings.domain.missing_angles)
            for name, widths in zip(region.names, region.widths, strict=True):
                sizes += widths * (radii if geometry.is_angle(name) else 1)
        reaches[: self._starts[1]] = sizes[: self._starts[1]] / 2
        if region.particles:
            everyone = Particles.joined("", region.particles, self._settings.domain)
            owners, cells, _, _ = region.dataset.cloud_pieces(everyone.positions, everyone.masses)
            order = np.argsort(region.places)
            found = order[np.searchsorted(region.places, cells, sorter=order) % len(order)]
            widest = np.zeros(len(everyone))
            np.maximum.at(widest, owners, sizes[found])
            # One sink's particles do not attract each other, and any off the mesh attract nothing.
            is_known = (widest > 0) & (everyone.labels == 0)
            reaches[self._starts[1] : self._starts[-2]] = np.where(is_known, 1.5 * widest, np.inf)
        if region.point_rows.size and not (self._settings.domain.missing_angles or problem.thin):
            reaches[self._starts[-2] :] = self._held.masses.softenings
        return reaches


class SnapshotMatter(SnapshotEnergetics):
    """The chosen particles of a snapshot's region, with the interface of `MeshMatter`."""

    def __init__(
        self,
        results: SnapshotResults,
        container: "AnyRegion | None",
        names: Sequence[str] | None,
        terms: Collection[str],
    ) -> None:
        super().__init__(results, container)
        ds, settings, table = results.ds, results.settings, results.mass.table
        self.container: YTSelectionContainer = (
            table.everywhere() if self._container is None else self._container
        )
        if self._is_all and settings.periods.any():
            warn_once(
                ds,
                "The region is the whole periodic box. It is unbound as one isolated period, cut "
                "at the domain's faces. Pass a sphere round the halo.",
            )
        self._rows = rows = self._rows[self._chosen(names)[self._rows]]
        own, everything = rows[rows < len(table)], results.mass.everything.subset(rows)
        joining = Joining(settings, self.container, everything.positions)
        self._joined = everything._replace(positions=joining.moved(everything.positions))
        velocities, internal = np.full((len(rows), 3), np.nan), np.zeros(len(rows))
        velocities[: len(own)] = velocities_of(table, own)
        if len(own) < len(rows):
            warn_once(ds, "The given point masses have no velocities, so they move with the halo.")
        for term in terms:
            if (specific := specific_term(table, settings, term)) is not None:
                internal[: len(own)] += specific[own]
        self.members = Members(
            everything.masses * settings.grams,
            self._joined.positions * settings.centimetres,
            velocities,
            internal,
            everything.softenings * settings.centimetres,
            np.ones(3, bool),
        )

    def centre_of(self, rows: Ints) -> Floats:
        """Return some members' Cartesian centre of mass, in code units."""
        centre = np.average(self.members.positions[rows], 0, self.members.masses[rows])
        return centre / self._settings.centimetres

    def potential(self, rows: Ints) -> Floats:
        """Return ψ at some members from the others among them."""
        masses = self._joined.subset(rows)
        body = Body(masses, np.zeros(3), replace(self._settings.asked, cache=None))
        with quiet_blas():
            return body.at_masses(POTENTIAL)[0] * self._settings.potential_unit

    def membership(self, rows: Ints) -> Membership:
        """Return the tests of a container that holds some members."""
        is_in, table = np.zeros(len(self._is_in), bool), self._mass.table
        is_in[self._rows[rows]] = True
        positions = self._mass.everything.positions[is_in]
        return Membership(
            lambda data, kind: is_in[table.rows(data, kind)],
            None,
            table,
            self._rows[rows],
            positions,
        )

    def cells_among(self, rows: Ints) -> int:
        """Return 0."""
        return 0

    def _chosen(self, names: Sequence[str] | None) -> Bools:
        ds, settings, table = self._results.ds, self._settings, self._mass.table
        is_chosen, gas = np.full(len(self._is_in), names is None), gas_type(ds)
        others = set(settings.drawn_on) - {gas}
        has_particles = bool(others or settings.added)
        _require_attracting(
            ds, names or (), settings.drawn_on, gas in settings.drawn_on, has_particles
        )
        for name in names or ():
            kinds = others if name == "particles" else [str(gas) if name == "gas" else name]
            is_chosen[: len(table)] |= table.is_among(kinds)
            is_chosen[len(table) :] |= name == "particles"
        return is_chosen


def _require_attracting(
    ds: Dataset, names: Sequence[str], types: Collection[str], has_gas: bool, has_particles: bool
) -> None:
    """Refuse a name in `members` that stands for nothing that attracts."""
    groups = [name for name, has in (("gas", has_gas), ("particles", has_particles)) if has]
    for name in names:
        if name not in groups and not set(types_on_disk(ds, name)) & set(types):
            raise ValueError(
                f"members names {name!r}, but nothing of that name attracts in this gravity of "
                f"{ds}. Choose among {', '.join(map(repr, [*groups, *sorted(types)]))}, or pass "
                "density=, particles= or point_masses= to add_gravity_fields."
            )


def _alike_in_bodies(psi: Floats, particles: Particles) -> Floats:
    """Give all the particles of one sink their mean ψ, so that it stays or goes whole."""
    is_part = particles.labels > 0
    labels = np.unique(particles.labels[is_part], return_inverse=True)[1]
    psi[is_part] = (np.bincount(labels, psi[is_part]) / np.bincount(labels))[labels]
    return psi
