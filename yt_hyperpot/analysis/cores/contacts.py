"""Which faces of the domain each core touches, and what follows for its centre of mass."""

from functools import cached_property

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...datasets.leaf_containers import LeafContainers, part_of
from ...datasets.periodic_cuts import PeriodicCuts


class Contacts:
    """The contacts of some connected regions, none of them empty, with the domain's faces."""

    def __init__(self, regions: LeafContainers) -> None:
        self._regions, self._problem = regions, regions.dataset.problem
        self.mesh = part_of(self._problem.mesh, regions.leaves)
        """The cells of all the regions, in their order."""
        self._rows: dict[str, Ints] = dict(zip(self.mesh.names, self.mesh.intervals(), strict=True))

    @cached_property
    def _touches(self) -> dict[str, Bools]:
        """Whether each region touches an axis's ends, as [lower or upper, region]."""
        found, starts = {}, self._regions.starts[:-1]
        for axis in self.mesh.axes:
            is_at_end = np.array([axis.low == axis.span[0], axis.high == axis.span[1]])
            found[axis.name] = np.logical_or.reduceat(
                is_at_end[:, self._rows[axis.name]], starts, 1
            )
        return found

    def _mirrored_ends(self, name: str) -> Bools:
        problem = self._problem
        if name not in problem.mirrors:
            return np.zeros(2, bool)
        distances = np.abs(np.subtract(self.mesh.axis(name).ends, problem.mirrors[name]))
        return distances == distances.min()

    @property
    def touches_edge(self) -> Bools:
        """Whether each region touches a face beyond which nothing is known."""
        found, geometry = np.zeros(len(self._regions), bool), self.mesh.geometry
        for axis, wraps in zip(self.mesh.axes, self._problem.wraps, strict=True):
            points = {"r": [0.0], geometry.colatitude: [0.0, np.pi]}.get(axis.name, [])
            slack = 1e-6 * axis.widths.min()
            has_no_area = np.abs(np.subtract.outer(axis.ends, points)) < slack
            is_closed = wraps | self._mirrored_ends(axis.name) | has_no_area.any(axis=1)
            found |= self._touches[axis.name][~is_closed].any(axis=0)
        return found

    @cached_property
    def _joined(self) -> tuple[str | None, Floats, Bools]:
        """The sheared or wedged axis, each cell's move along it, and which regions go right round.

        Only across those faces does an image have another velocity.
        """
        regions, problem, settings = self._regions, self._problem, self._regions.dataset.settings
        name = (
            self.mesh.geometry.azimuth if problem.boundary.wedges > 1 else settings.shearing.faces
        )
        moves, is_round = np.zeros(self.mesh.size), np.zeros(len(regions), bool)
        if name not in self.mesh.names or not problem.wraps[self.mesh.names.index(name)]:
            return None, moves, is_round
        pairs = list(zip(self.mesh.axes, self._rows.values(), strict=True))
        for number in np.flatnonzero(self._touches[name].all(axis=0)).tolist():
            own = slice(*regions.starts[number : number + 2])
            centres = np.array([axis.centres[row[own]] for axis, row in pairs])
            widths = np.array([axis.widths[row[own]] for axis, row in pairs])
            cuts = PeriodicCuts(settings, regions[number], centres, widths)
            is_round[number] = cuts.spans(name)
            if window := cuts.window(name):
                along = centres[self.mesh.names.index(name)]
                moves[own] = window.image_of(along) - along
        return name, moves, is_round

    def joined_velocities(self, velocities: Floats, points: Floats, cells: Ints) -> Floats:
        """Return rows of Cartesian velocities, with each region joined across the faces.

        The matter is at `points` in `cells` of `mesh`. Both arrays have the geometry's three axes.
        """
        (name, moves, _), geometry = self._joined, self.mesh.geometry
        if geometry.is_curved:
            if name is not None:
                points = points + np.outer(moves[cells], np.eye(3)[geometry.axes.index(name)])
            return geometry.vectors_to_cartesian(velocities, points)
        return self._regions.dataset.settings.shearing.of_images(velocities.T, moves[cells]).T

    @property
    def free_axes(self) -> Bools:
        """Whether its symmetry lets a region's centre move, as [region, Cartesian axis]."""
        geometry, names = self.mesh.geometry, self.mesh.names
        is_free = np.ones((len(self._regions), 3), bool)
        if geometry.is_curved:
            is_free[self._joined[2] | (geometry.azimuth not in names), :2] = False
            is_free[:, 2] = not self.mesh.is_shells
        for name in self._problem.mirrors:
            on_mirror = self._touches[name][self._mirrored_ends(name)].any(axis=0)
            is_free[on_mirror, "xyz".index("z" if name == geometry.colatitude else name)] = False
        return is_free
