"""Where a dataset's grids lie, which of their cells are leaves, and how to read some of them."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from yt.data_objects.index_subobjects.grid_patch import AMRGridPatch
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Bools, Floats, Ints
from ...mesh import Axis, Mesh
from ...mesh.axis import axis_from_edges
from ...mesh.leaves import Intervals, leaf_mesh
from ...mesh.tiling import boxes_tile
from ...runtime.communicator import SERIAL, Communicator
from ...runtime.threads import by_cost
from .. import yt_compat
from .._types import Lookup
from ..domain import Domain

_CELLS_PER_READ = 2**21


class Piece(NamedTuple):
    """Some planes of a grid, along yt's first axis."""

    grid: int
    start: int
    stop: int


class Tensor(NamedTuple):
    """The tensor mesh that the grids of a single level fill."""

    mesh: Mesh
    corners: Ints
    """The index of each grid's first cell."""


class Hierarchy:
    """The grids of a dataset and their levels. Per-cell arrays are read on demand, not kept.

    A grid is known by its number in `grids`.
    """

    def __init__(self, ds: Dataset, domain: Domain) -> None:
        self._domain = domain
        self.grids = grids = list(ds.index.grids)
        self.numbers = {grid.id: number for number, grid in enumerate(grids)}
        self.shapes = np.array(ds.index.grid_dimensions, dtype=np.int64)
        self.left, self.right = (
            np.array(edges.to_value("code_length"), dtype=float)
            for edges in (ds.index.grid_left_edge, ds.index.grid_right_edge)
        )
        self.levels = np.array([grid.Level for grid in grids])
        self._is_stretched = hasattr(grids[0], "cell_widths")
        self._refinement = self._refinement_of(ds)
        self._children = [[self.numbers[id_] for id_ in _masking_ids(grid)] for grid in grids]
        pairs = [(number, child) for number, own in enumerate(self._children) for child in own]
        self.masking = np.array(pairs, int).reshape(-1, 2).T
        """Grids, and below each a grid that yt masks it with."""

    def whole(self, number: int) -> Piece:
        """Return a whole grid as one piece."""
        return Piece(number, 0, int(self.shapes[number, 0]))

    def shape(self, piece: Piece) -> tuple[int, ...]:
        """Return a piece's number of cells along each of yt's axes."""
        return piece.stop - piece.start, *self.shapes[piece.grid, 1:].tolist()

    def leaves(self, piece: Piece) -> Bools | None:
        """Return which of a piece's cells are leaves, or None if all are."""
        if not self._children[piece.grid]:
            return None
        return self.grids[piece.grid].child_mask[piece.start : piece.stop].astype(bool)

    def count(self, piece: Piece, leaves: Bools | None) -> int:
        """Return the number of a piece's leaves."""
        return math.prod(self.shape(piece)) if leaves is None else int(np.count_nonzero(leaves))

    def turns(self) -> Ints:
        """Return a turn for each grid, which is later than those of the grids that mask it."""
        turns = [0] * len(self.grids)
        # yt masks a grid with finer ones, and with siblings that come later.
        for number in np.argsort(self.levels, kind="stable")[::-1].tolist():
            turns[number] = 1 + max((turns[child] for child in self._children[number]), default=-1)
        return np.array(turns)

    def region(self, ds: Dataset, piece: Piece) -> YTSelectionContainer:
        """Return a container that selects a piece's planes from its grid."""
        left, right = self._domain.left.copy(), self._domain.right.copy()
        faces = self._faces(piece.grid, 0)[[piece.start, piece.stop]]
        left[0], right[0] = faces.clip(left[0], right[0])
        return ds.region((left + right) / 2, left, right)

    def restricted(
        self, container: YTSelectionContainer, numbers: Sequence[int]
    ) -> YTSelectionContainer:
        """Return an unread container, changed to select from these grids alone."""
        yt_compat.restrict_to_grids(container, [self.grids[number] for number in numbers])
        return container

    def read(
        self,
        select: Callable[[], YTSelectionContainer],
        values_in: Lookup,
        counts: Mapping[int, int],
    ) -> Iterator[tuple[int, Floats]]:
        """Yield each grid's number in `counts`, with the values that `select()` has in that grid.

        The cells lie along the last axis of what `values_in` gives for a container.
        yt would read up to a thousand grids into one array. A few at a time reuse their memory.
        """
        wanted = sorted(filter(counts.get, counts), key=lambda n: (str(self.grids[n].filename), n))
        if not wanted:
            return
        for batch in by_cost(np.array([counts[number] for number in wanted]), _CELLS_PER_READ):
            for chunk in self.restricted(select(), wanted[batch]).chunks([], "io"):
                values = values_in(chunk)
                numbers = [self.numbers[grid.id] for grid in yt_compat.grids_in_chunk(chunk)]
                parts = runs([counts[number] for number in numbers])
                if parts[-1].stop != (count := values.shape[-1]):
                    raise RuntimeError(f"yt gave {count} values for {parts[-1].stop} cells.")
                yield from zip(numbers, (values[..., part] for part in parts), strict=True)

    def block(
        self, piece: Piece, leaves: Bools | None, values: Floats, block_of: Callable[[int], Floats]
    ) -> Floats:
        """Return values in all of a piece's cells, from its leaves' and those of finer grids."""
        if leaves is None:
            return values.reshape(self.shape(piece))
        block = self._mean_of_children(piece, block_of)
        block[leaves] = values
        return block

    def _refinement_of(self, ds: Dataset) -> Ints:
        """Return how many of each grid's cells fit in a root cell, along each axis."""
        by_level = np.ones((self.levels.max() + 1, 3), np.int64)
        for level in range(1, len(by_level)):
            by_level[level] = ds.relative_refinement(0, level)
        refinement = by_level[self.levels]
        if not self._is_stretched:
            for axis in self._domain.axes.values():
                width = (self.right[:, axis] - self.left[:, axis]) / self.shapes[:, axis]
                measured = self._domain.cell_width(axis, 1) / width
                # Some frontends number levels, or refine axes, in a way of their own.
                differs = np.abs(measured / refinement[:, axis] - 1) > 0.2
                refinement[differs, axis] = np.maximum(np.rint(measured[differs]), 1)
        return refinement

    def _starts(self, axis: int) -> Ints:
        """Return the index of each regular grid's first cell, on the lattice of its level."""
        width = self._domain.cell_width(axis, self._refinement[:, axis])
        starts = (self.left[:, axis] - self._domain.left[axis]) / width
        if (misfit := np.abs(starts - np.rint(starts)) > 0.25).any():
            raise ValueError(
                f"{self.grids[np.argmax(misfit)]} fits no common hierarchy with the other grids: "
                "it does not start on a cell face of its level."
            )
        return np.rint(starts).astype(np.int64)

    def _faces(self, number: int, axis: int) -> Floats:
        if self._is_stretched:
            offsets = np.append(0, np.cumsum(self.grids[number].cell_widths[axis], dtype=float))
        else:
            width = self._domain.cell_width(axis, self._refinement[number, axis])
            offsets = width * np.arange(self.shapes[number, axis] + 1)
        return self.left[number, axis] + offsets

    def as_tensor(self) -> Tensor | None:
        """Return the grids as one tensor mesh if they fill a single level, or else None."""
        if np.ptp(self._refinement, axis=0).any() or self.masking.size:
            return None
        axes, starts, domain = [], [], self._domain
        for name, axis in domain.axes.items():
            count = int(domain.root_cells[axis] * self._refinement[0, axis])
            if self._is_stretched:
                _, first = np.unique(self.left[:, axis], return_index=True)
                faces = [self._faces(number, axis) for number in first]
                edges = np.append(np.concatenate([own[:-1] for own in faces]), faces[-1][-1])
                if len(edges) != count + 1 or (np.diff(edges) <= 0).any():
                    return None
                axes.append(axis_from_edges(name, edges))
                starts.append(np.searchsorted(edges, self.left[:, axis]))
            else:
                width = domain.cell_width(axis, self._refinement[:1, axis])[0]
                axes.append(Axis.uniform(name, domain.left[axis], width, count))
                starts.append(self._starts(axis))
        mesh = Mesh(domain.geometry, tuple(axes))
        shapes = self.shapes[:, list(domain.axes.values())]
        corners = np.transpose(starts)
        return Tensor(mesh, corners) if boxes_tile(corners, corners + shapes, mesh.shape) else None

    def leaf_mesh(
        self, pieces: Sequence[Piece], leaves: Sequence[Bools | None], comm: Communicator = SERIAL
    ) -> Mesh:
        """Return the mesh of some pieces' leaves. The MPI ranks have all pieces between them."""
        axes, counts = list(self._domain.axes.values()), list(map(self.count, pieces, leaves))
        # Every grid lists its own intervals, and each of its leaves points into that list.
        offsets = np.cumsum(self.shapes, axis=0) - self.shapes
        index = np.empty((len(axes), sum(counts)), np.intc)
        for piece, mask, place in zip(pieces, leaves, runs(counts), strict=True):
            shape, first = self.shape(piece), offsets[piece.grid] + (piece.start, 0, 0)
            for row, axis in zip(index, axes, strict=True):
                line = np.arange(first[axis], first[axis] + shape[axis], dtype=np.intc)
                line = line.reshape(-1, *[1] * (2 - axis))
                if mask is None:
                    row[place].reshape(shape)[...] = line
                else:
                    row[place] = np.broadcast_to(line, shape)[mask]
        intervals = {
            name: Intervals(*self._intervals(axis), row, self._domain.ends(axis))
            for (name, axis), row in zip(self._domain.axes.items(), index, strict=True)
        }
        return leaf_mesh(self._domain.geometry, intervals, comm)

    def _intervals(self, axis: int) -> tuple[Floats, Floats]:
        """Return the centres and widths of all grids' cells along an axis, grid by grid."""
        if self._is_stretched:
            faces = [self._faces(number, axis) for number in range(len(self.grids))]
            low, high = (np.concatenate([f[end] for f in faces]) for end in np.s_[:-1, 1:])
            return (low + high) / 2, high - low
        counts = self.shapes[:, axis]
        widths = np.repeat(self._domain.cell_width(axis, self._refinement[:, axis]), counts)
        shift = np.repeat(self._starts(axis) - (np.cumsum(counts) - counts), counts)
        return self._domain.left[axis] + widths * (shift + np.arange(len(shift)) + 0.5), widths

    def _volume_faces(self, number: int) -> dict[int, Floats]:
        geometry, axes = self._domain.geometry, self._domain.axes
        return {
            a: geometry.volume_coordinate(name, self._faces(number, a)) for name, a in axes.items()
        }

    def _mean_of_children(self, piece: Piece, block_of: Callable[[int], Floats]) -> Floats:
        """Return each covered cell's mean of the finer cells in it, weighted by volume."""
        means, faces = np.full(self.shape(piece), np.nan), self._volume_faces(piece.grid)
        if 0 in faces:
            faces[0] = faces[0][piece.start : piece.stop + 1]
        for child in self._children[piece.grid]:
            inner, outer, averages = [slice(None)] * 3, [slice(None)] * 3, {}
            for axis, fine in self._volume_faces(child).items():
                coarse = faces[axis]
                holder = np.searchsorted(coarse, (fine[1:] + fine[:-1]) / 2) - 1
                inside = np.flatnonzero((holder >= 0) & (holder < len(coarse) - 1))
                if not inside.size:
                    break
                holder = holder[inside]
                inner[axis] = slice(inside[0], inside[-1] + 1)
                outer[axis] = slice(holder[0], holder[-1] + 1)
                averages[axis] = np.diff(fine)[inside] / np.diff(coarse)[holder], holder
            else:
                block = block_of(child)[tuple(inner)]
                for axis, (shares, holder) in averages.items():
                    block = _weighted_sums(block, axis, shares, holder)
                means[tuple(outer)] = block
        return means


def _weighted_sums(block: Floats, axis: int, shares: Floats, holder: Ints) -> Floats:
    """Return the weighted sum along an axis over each run of cells in one coarser cell."""
    starts = np.flatnonzero(np.diff(holder, prepend=-1))
    ratio, planes = len(holder) // len(starts), np.moveaxis(block, axis, -1)
    if ratio * len(starts) == len(holder) and (np.diff(starts) == ratio).all():
        sums = planes[..., ::ratio] * shares[::ratio]
        for first in range(1, ratio):
            sums += planes[..., first::ratio] * shares[first::ratio]
    else:
        sums = np.add.reduceat(planes * shares, starts, -1)
    return np.moveaxis(sums, -1, axis)


def runs(counts: Sequence[int]) -> list[slice]:
    """Return the slices in which items of these lengths lie, end to end."""
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(counts, initial=0))]


def _masking_ids(grid: AMRGridPatch) -> list[int]:
    families = (grid.Children, grid.OverlappingSiblings)
    return list(dict.fromkeys(child.id for f in families if f is not None for child in f))
