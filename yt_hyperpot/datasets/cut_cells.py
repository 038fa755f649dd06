"""A body that is joined across a sheared face, where its two sides lie on different lattices.

The cells are cut along y at each other's faces, so that their pieces make one mesh. A piece has its
cell's density, so the mass and its gravity are exactly those of the uncut cells.
"""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..core.quantities import MEAN_POTENTIAL, Quantity
from ..engines.fourth_order.correction import PointRipples
from ..mesh import Mesh
from ..mesh.nesting import nested_axis
from ..mesh.tuple_index import ranges
from ..point_source import PointSource
from . import binding
from .binding import CellQuantity
from .body import Body
from .progress import Progress

# Faces that are this close, as a fraction of their coordinates, differ only by rounding.
_SAME_FACE = 1e-12


class Cut(NamedTuple):
    """Cells that have each moved some way along y, and the mesh of their pieces."""

    uncut: Mesh
    """The cells, before they moved along y."""
    moves: Floats
    mesh: Mesh
    parents: Ints
    """The cell that each piece is a part of."""
    shares: Floats
    """The fraction of that cell which it is."""

    @classmethod
    def of(cls, uncut: Mesh, moves: Floats, is_periodic: bool) -> "Cut":
        """Cut the cells. If y `is_periodic`, the pieces are wrapped into its span."""
        axis, number = uncut.axis("y"), uncut.names.index("y")
        rows, parents = uncut.intervals()[number], np.arange(uncut.size)
        low, high = axis.lower[rows] + moves, axis.upper[rows] + moves
        if is_periodic:
            turns = axis.extent * np.array([[-1], [0], [1]])
            low, high = (np.clip(faces + turns, *axis.ends).ravel() for faces in (low, high))
            parents = np.tile(parents, 3)
        faces, (low, high) = _merged(np.array([low, high]))
        parents, low, high = (values[high > low] for values in (parents, low, high))

        # A cell is cut at the faces of those that are no finer, which leaves the pieces nested.
        depths, known, count = axis.depth[rows[parents]], np.empty(0, int), 0
        if is_periodic:
            known = np.abs(faces - np.array(axis.ends)[:, None]).argmin(axis=1)
        starts, stops, owners, intervals = [], [], [], []
        for depth in np.unique(depths):
            members = np.flatnonzero(depths == depth)
            known = np.unique(np.concatenate([known, low[members], high[members]]))
            owner, interval = ranges(*np.searchsorted(known, [low[members], high[members]]))
            owners.append(parents[members[owner]])
            intervals.append(count + interval)
            starts.append(faces[known[:-1]])
            stops.append(faces[known[1:]])
            count += len(known) - 1
        start, stop, parents, pieces = map(np.concatenate, (starts, stops, owners, intervals))
        cut, labels = nested_axis("y", (start + stop) / 2, stop - start)
        cells = np.ascontiguousarray(uncut.intervals()[:, parents])
        cells[number] = labels[pieces]
        widths = (stop - start)[pieces]
        mesh = replace(uncut.with_axis(cut), cells=cells)
        return cls(uncut, moves, mesh, parents, widths / np.bincount(parents, widths)[parents])

    def means(self, values: Floats) -> Floats:
        """Return each cell's mean of some values on the pieces."""
        return np.bincount(self.parents, self.shares * values).astype(float)

    def rigid_parts(self) -> list[tuple[Ints, Mesh]]:
        """Return each set of cells that moved together, and their mesh in its new place."""
        axis, parts = self.uncut.axis("y"), []
        for move in np.unique(self.moves):
            members = np.flatnonzero(self.moves == move)
            mesh = self.uncut.with_axis(replace(axis, origin=axis.origin + move))
            cells = np.ascontiguousarray(mesh.intervals()[:, members])
            parts.append((members, replace(mesh, cells=cells)))
        return parts


def _merged(faces: Floats) -> tuple[Floats, Ints]:
    """Return the distinct faces in order, and the number of each given one among them."""
    distinct, labels = np.unique(faces, return_inverse=True)
    is_new = np.append(True, np.diff(distinct) > _SAME_FACE * np.abs(distinct).max())
    return distinct[is_new], (np.cumsum(is_new) - 1)[labels].reshape(faces.shape)


class CutBody(Body):
    """A body whose mesh is that of a `Cut`. Its problem is of order 2, whatever it stands for.

    At order 4, `ripples` are those of the uncut cells in their sheared box.
    """

    def __init__(
        self, cut: Cut, ripples: PointRipples | None, *arguments: Any, **keywords: Any
    ) -> None:
        super().__init__(*arguments, **keywords)
        self.cut, self._ripples = cut, ripples

    def variant(self, density: Floats | None = None, **changes: object) -> Body:
        """Return a body on the same pieces. With another density it has no ripples."""
        body = super().variant(density, **changes)
        if density is not None:
            return body
        same = copy.copy(self)
        same.problem, same._averages = body.problem, self.averages
        vars(same).pop("point_source", None)
        return same

    def at(self, points: Floats, quantity: Quantity, on_progress: Progress = None) -> Floats:
        """Return a quantity at rows of coordinates, in the space where the body is whole."""
        values = super().at(points, quantity, on_progress)
        if self._ripples is not None and len(points):
            ripples = self._ripples.at(points, quantity) * self.scale(quantity)
            for name, window in self.windows.items():
                if name not in self.problem.boundary.periodic:
                    along = points[:, "xyz".index(name)]
                    ripples *= window.image_of(along) == along
            values -= ripples.reshape(values.shape)
        return values

    def on_uncut_cells(self, quantity: Quantity, on_progress: Progress = None) -> Floats:
        """Return a quantity at the centres of the uncut cells, as [component, cell]."""
        cut, cells = self.cut, self.without_point_masses()
        centres = cut.uncut.tabulate(lambda axis: axis.centres)
        centres[:, 1] += cut.moves
        values = cells.at(centres, quantity, on_progress).reshape(quantity.components, -1)
        # On cells, a vector has components along the mesh's axes only.
        rows = np.arange(quantity.components)
        if quantity.derivatives == 1:
            rows = np.array(list(map(self.mesh.geometry.axes.index, self.mesh.names)))
        if (source := self.point_source) is not None:
            # A point mass gives its mean over the cell that holds it, which must be the uncut one.
            for members, mesh in cut.rigid_parts():
                problem = self.problem.changed(mesh)
                part = PointSource(problem, self.execution, source.masses, source.scale)
                values[rows[:, None], members] += part.on_cells(quantity)
        return values


def on_region_cells(body: Body, quantity: CellQuantity, on_progress: Progress = None) -> Floats:
    """Return a quantity as [component, cell], on the cells of the region that gave a body."""
    if not isinstance(quantity, Quantity):
        values = binding.binding_energy_density(body, on_progress)
    elif isinstance(body, CutBody) and quantity != MEAN_POTENTIAL:
        return body.on_uncut_cells(quantity, on_progress)
    else:
        values = body.on_cells(quantity, on_progress)
    if isinstance(body, CutBody):
        return body.cut.means(values)[None]
    return values.reshape(quantity.components, *body.mesh.shape)


def masses_of_region_cells(body: Body) -> Floats:
    """Return the grams in each cell of the region that gave a body."""
    if isinstance(body, CutBody):
        return np.bincount(body.cut.parents, body.masses()).astype(float)
    return body.masses()
