"""Read a dataset's point masses into one table, and tell which particles they stand for."""

from functools import cached_property

import numpy as np
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Bools, Floats, Ints
from ...engines.masses_on_meshes.images import (
    Masses,
    mirror_planes,
    nearest_offsets,
    periods_of,
    with_images,
)
from ...engines.particles import count_coincident
from ...mesh.geometry import rotated
from ...mesh.tuple_index import TupleIndex
from ..caveats import warn_once
from ..domain import Domain
from ..settings import Settings
from ..softening import read_softening
from .attracting import are_among, read_whole_bodies, whole_velocities
from .particles import Particles


def select_points(shape: YTSelectionContainer, domain: Domain, coordinates: Floats) -> Bools:
    """Return whether a shape holds each of some points, given along the mesh's axes."""
    is_real = np.ones(coordinates.shape[1], bool)
    columns = list((domain.left + domain.right)[:, None] / 2 + np.zeros(len(is_real)))
    for (name, axis), values in zip(domain.axes.items(), coordinates, strict=True):
        columns[axis] = values
        # yt would select the image of a mass that lies beyond a face of the periodic fluid.
        if shape.ds.periodicity[axis] and not domain.geometry.is_angle(name):
            is_real &= (domain.left[axis] <= values) & (values <= domain.right[axis])
    is_selected = shape.selector.select_points(*map(np.ascontiguousarray, columns), 0.0)
    return np.zeros(len(is_real), bool) if is_selected is None else is_selected & is_real


class PointMassTable:
    """All of a dataset's point masses: its particles first, and then those that stay fixed.

    Every MPI rank reads them all.

    Attributes
    ----------
    masses : Masses
        In grams, and Cartesian code units.
    points : array
        The same positions as rows of the geometry's three coordinates.
    """

    def __init__(self, ds: Dataset, settings: Settings) -> None:
        self._ds, self._settings = ds, settings
        choice, domain = settings.point_masses, settings.domain
        data = ds.all_data()
        self._parts = read_whole_bodies(data, {t.kind: t.chosen for t in choice.types}, settings)
        points = [part.points(domain) for part in self._parts]
        sets = []
        for part, own, kind in zip(self._parts, points, choice.types, strict=True):
            lengths = read_softening(
                data, kind.kind, settings.asked.softening, kind.recorded_softening
            )
            chosen = slice(None) if part.chosen is None else part.chosen
            softenings = np.zeros(len(part)) if lengths is None else lengths[chosen]
            sets.append(Masses(domain.geometry.to_cartesian(own), part.masses, softenings))
        for fixed in choice.fixed:
            sets.append(fixed._replace(positions=self._images_on_mesh(fixed.positions)))
            points.append(domain.geometry.from_cartesian(sets[-1].positions))
            self._warn_of_given_images(fixed.positions, sets[-1].positions)
        self.masses = Masses(*map(np.concatenate, zip(*sets, strict=True)))
        self.points: Floats = np.vstack(points)
        self._warn_of_coincidences()
        self._warn_of_rings()

    def __len__(self) -> int:
        return len(self.points)

    def differs_from(self, other: "PointMassTable") -> bool:
        """Return whether two readings give other positions, masses or softenings."""
        return not all(map(np.array_equal, self.masses, other.masses))

    def taken_from(self, particles: Particles) -> Particles:
        """Return some particles without those whose mass is in this table."""
        is_taken = np.isin(particles.labels, self._massive_labels)
        for part in self._parts:
            if part.on_disk & particles.on_disk:
                is_taken |= are_among(particles, part)
        return particles.subset(np.flatnonzero(~is_taken)) if is_taken.any() else particles

    def rows_of(self, particles: Particles) -> Ints:
        """Return the row that each of some particles is, or -1."""
        rows, start = np.full(len(particles), -1), 0
        for part in self._parts:
            if part.on_disk & particles.on_disk and len(part):
                table = TupleIndex(part.keys())
                found = table.find(particles.keys())
                rows[found >= 0] = start + table.examples()[found[found >= 0]]
            start += len(part)
        return rows

    def bodies_of(self, particles: Particles) -> Ints:
        """Return the row of the sink that each of some particles is a part of, or -1."""
        rows, start = np.full(len(particles), -1), 0
        for part in self._parts:
            if part.on_disk & set(self._settings.record.listed_again) and len(part):
                table = TupleIndex([part.labels])
                found = np.where(particles.labels > 0, table.find([particles.labels]), -1)
                rows[found >= 0] = start + table.examples()[found[found >= 0]]
            start += len(part)
        return rows

    def velocities(self) -> Floats:
        """Return rows of velocities in cm/s along the geometry's axes. Fixed masses are at rest."""
        settings = self._settings
        if settings.point_masses.has_own_masses:
            warn_once(self._ds, "An hp.PointMasses has no velocities, and is taken to be at rest.")
        moving = [whole_velocities(part, settings).T for part in self._parts]
        return np.vstack([*moving, np.zeros((len(self) - sum(map(len, moving)), 3))])

    def inside(self, shape: YTSelectionContainer) -> Bools:
        """Return whether each mass lies inside a container that selects by position."""
        return select_points(shape, self._settings.domain, self.coordinates)

    @cached_property
    def coordinates(self) -> Floats:
        """The positions with a row for each of the mesh's axes, with angles in the mesh's range."""
        domain, mesh = self._settings.domain, self._settings.one_cell_problem.mesh
        geometry, rows = domain.geometry, []
        for name in domain.axes:
            values, (start, stop) = self.points[:, geometry.axes.index(name)], mesh.axis(name).ends
            if name == geometry.azimuth:
                values = start + (values - start) % (2 * np.pi)
                is_on_axis = np.hypot(*self.masses.positions.T[:2]) <= 1e-12 * self.points[:, 0]
                values = np.where(is_on_axis, (start + stop) / 2, values)
            elif name == geometry.colatitude:
                values = np.where(self.points[:, 0] == 0, (start + stop) / 2, values)
            # The mesh's upper face belongs to it too.
            rows.append(np.where(values == stop, np.nextafter(stop, start), values))
        return np.array(rows)

    @cached_property
    def _massive_labels(self) -> Ints:
        labels = [part.labels[(part.labels > 0) & (part.masses != 0)] for part in self._parts]
        return np.concatenate([np.empty(0, np.int64), *labels])

    def _images_on_mesh(self, positions: Floats) -> Floats:
        """Return each mass's periodic, mirror or wedge image that is on the mesh's side."""
        problem, positions = self._settings.one_cell_problem, positions.copy()
        mesh, periods = problem.mesh, periods_of(problem)
        middle = mesh.geometry.to_cartesian(mesh.tabulate(lambda axis: axis.centres))[0]
        for column, plane in mirror_planes(problem).items():
            along = positions[:, column]
            heights = nearest_offsets(positions - plane * np.eye(3)[column], periods)[:, column]
            side = np.sign(middle[column] - plane)
            is_beyond = (heights * side < 0) | (np.abs(along - plane) > np.abs(heights))
            along[is_beyond] = plane + side * np.abs(heights[is_beyond])
        for column, period in enumerate(periods):
            if period:
                turns = np.rint((positions - middle)[:, column] / period)
                positions[:, column] -= period * turns
                if column == 0:
                    positions[:, 1] -= problem.shear_offset * turns
        if problem.boundary.wedges > 1:
            axis, (x, y, _) = mesh.axis(str(mesh.geometry.azimuth)), positions.T
            turns = np.floor((np.arctan2(y, x) - axis.ends[0]) / axis.extent)
            positions[:, :2] = np.column_stack(rotated(x, y, turns * axis.extent))
        return positions

    def _warn_of_coincidences(self) -> None:
        problem = self._settings.one_cell_problem
        everyone, _ = with_images(problem, self.masses)
        sharp = everyone.positions[(everyone.softenings == 0) & (everyone.masses != 0)]
        if count_coincident(sharp, periods_of(problem)):
            warn_once(
                self._ds,
                "Some unsoftened point masses coincide with another, or with its image. "
                "Their infinite gravity on each other is left out. Pass softening=, or merge them.",
            )

    def _warn_of_given_images(self, given: Floats, on_mesh: Floats) -> None:
        """Warn if masses that were given apart meet once they are moved to the mesh's side."""
        if np.array_equal(given, on_mesh):
            return
        rounding = 1e-9 * max(np.abs(given).max(), np.abs(on_mesh).max())
        before, after = (
            len(np.unique(np.rint(p / rounding) + 0.0, axis=0)) for p in (given, on_mesh)
        )
        if after < before:
            warn_once(
                self._ds,
                "Some point masses lie at a mirror, wedge or periodic image of another. Each gets "
                "images of its own, so their mass counts more than once. Pass one of each set.",
            )

    def _warn_of_rings(self) -> None:
        mesh = self._settings.one_cell_problem.mesh
        if not mesh.geometry.is_curved or mesh.geometry.azimuth in mesh.names:
            return
        off_centre = self.masses.positions[:, : 3 if mesh.is_shells else 2]
        if (np.abs(off_centre).max(axis=1) > 1e-12 * self.points[:, 0]).any():
            warn_once(
                self._ds,
                "Some point masses break the symmetry of the mesh, whose cells get their mean "
                "round each ring or shell. Points and particles get their exact field, at an angle "
                "of 0 unless one is given.",
            )
