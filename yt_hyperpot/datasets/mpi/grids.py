"""Read and serve a dataset made of grids, of which each rank holds some."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from unyt import Unit
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Floats, Ints
from ...core.problem import Problem
from ...engines.cartesian.uniform import slab_axis_for
from ...mesh import Mesh
from ...mesh.partition import bisect
from ...mesh.tuple_index import matches, ranges
from ...runtime.communicator import Communicator
from ...runtime.memory import require_memory
from ...runtime.mpi import SharedArray
from .._types import FieldName, Lookup
from ..domain import plain_values
from ..readers.hierarchy import Hierarchy, Piece, runs
from ..settings import Settings
from .slabs import Slabs

# A grid is cut into pieces if it is more than this fraction of a rank's cells.
_LARGEST_PIECE = 1 / 8


class DividedGrids:
    """The `CellReader` of one rank's share of a dataset made of grids.

    Its `mesh` is this rank's slab of a uniform mesh, or else the leaves that it reads.
    """

    def __init__(self, ds: Dataset, settings: Settings, comm: Communicator) -> None:
        self._comm, self._hierarchy = comm, Hierarchy(ds, settings.domain)
        hierarchy, axes = self._hierarchy, list(settings.domain.axes.values())
        tensor = hierarchy.as_tensor()
        whole = None if tensor is None else settings.problem(tensor.mesh)
        self._tensor, cut = tensor, _slab_axis(whole)
        self.execution = replace(
            settings.options.execution(), comm=comm, is_divided=True, slab_axis=cut
        )
        along = axes if cut is None else [settings.domain.axes[cut]]
        self._pieces, self._owners = _divide(hierarchy, along, comm.size)
        self._own = {int(n): self._pieces[n] for n in np.flatnonzero(self._owners == comm.rank)}
        numbers, starts, stops = np.array(self._pieces).T
        self._shapes = np.column_stack([stops - starts, hierarchy.shapes[numbers, 1:]])
        count = int(self._shapes[list(self._own)].prod(axis=1).sum())
        require_memory(32 * count, f"A solve on {count:,} cells a rank", comm.on_node)

        self._leaves = {n: hierarchy.leaves(piece) for n, piece in self._own.items()}
        counts = [hierarchy.count(piece, self._leaves[n]) for n, piece in self._own.items()]
        self._places = dict(zip(self._own, runs(counts), strict=True))
        self._slabs: Slabs | None = None
        if tensor is None or whole is None:
            mesh = hierarchy.leaf_mesh(list(self._own.values()), list(self._leaves.values()), comm)
        else:
            corners, shapes = tensor.corners[numbers], self._shapes[:, axes]
            corners[:, 0] += starts
            if cut is None:
                own = list(self._own)
                mesh = _cells_of_blocks(whole.mesh, corners[own], shapes[own])
            else:
                mesh = self.execution.own_slab(whole.mesh)
                self._slabs = Slabs(mesh, self.execution, corners, shapes, self._owners)
        self.mesh = mesh

    def problem(self, settings: Settings) -> Problem:
        """Return the problem on this rank's cells."""
        if self._tensor is None:
            return settings.problem(self.mesh)
        return settings.problem(self._tensor.mesh).changed(self.mesh)

    def can_take(self, settings: Settings) -> bool:
        """Return whether other settings would divide the cells in the same way."""
        whole = None if self._tensor is None else settings.problem(self._tensor.mesh)
        return _slab_axis(whole) == self.execution.slab_axis

    def read(self, ds: Dataset, field: FieldName, units: Unit) -> Floats:
        """Return a field's values on this rank's cells."""
        return self._joined(self._blocks(ds, lambda data: plain_values(data[field], units)))

    def read_rows(self, ds: Dataset, rows_in: Lookup) -> Floats:
        """Return the rows that a function gives for containers, as [row, this rank's cell]."""
        blocks = list(self._blocks(ds, rows_in))
        count = max(self._comm.gather(len(blocks[0][1]) if blocks else 0))
        rows = np.empty((count, self.mesh.size))
        for number, row in enumerate(rows):
            row[:] = self._joined((piece, own[number]) for piece, own in blocks).ravel()
        return rows

    def levels(self) -> Ints:
        """Return the level of refinement of each of this rank's leaves."""
        levels = self._hierarchy.levels.astype(np.int8)
        if self._slabs:
            return np.full(self.mesh.shape, levels[0])
        counts = [place.stop - place.start for place in self._places.values()]
        return levels[[piece.grid for piece in self._own.values()]].repeat(counts)

    def _joined(self, blocks: Iterable[tuple[int, Floats]]) -> Floats:
        if self._slabs:
            return self._slabs.join(blocks)
        result = np.empty(self.mesh.shape)
        for number, values in blocks:
            result[self._places[number]] = values
        return result

    def particle_holders(self, ds: Dataset) -> list[YTSelectionContainer]:
        """Return a container of the particles in each grid whose first piece this rank has."""
        numbers = [piece.grid for piece in self._own.values() if piece.start == 0]
        return [self._hierarchy.restricted(ds.all_data(), numbers)] if numbers else []

    def lookup(self, values: Floats) -> Lookup:
        """Return a function that gives any grid's block of all the ranks' `values`."""
        hierarchy = self._hierarchy
        store = _Blocks(self._comm, self._pieces, self._owners, self._shapes)
        own = {number: store.piece(number) for number in self._own}
        if self._slabs:
            self._slabs.split(values, own)
            store.publish()
        else:
            turns = hierarchy.turns()
            for turn in range(turns.max() + 1):
                for n in (n for n, piece in self._own.items() if turns[piece.grid] == turn):
                    own[n][...] = hierarchy.block(
                        self._own[n], self._leaves[n], values[self._places[n]], store.grid
                    )
                store.publish()
        return lambda grid: store.grid(hierarchy.numbers[grid.id])

    def _blocks(self, ds: Dataset, values_in: Lookup) -> Iterator[tuple[int, Floats]]:
        hierarchy = self._hierarchy
        whole = {p.grid: n for n, p in self._own.items() if p == hierarchy.whole(p.grid)}
        selections = [(ds.all_data, whole)] if whole else []
        selections += [
            (partial(hierarchy.region, ds, piece), {piece.grid: n})
            for n, piece in self._own.items()
            if piece.grid not in whole
        ]
        for select, pieces in selections:
            counts = {g: self._places[n].stop - self._places[n].start for g, n in pieces.items()}
            for grid, values in hierarchy.read(select, values_in, counts):
                yield pieces[grid], values


class _Blocks:
    """The values in all pieces of grids. Each is stored on its own rank, and readable by all."""

    def __init__(self, comm: Communicator, pieces: list[Piece], owners: Ints, shapes: Ints) -> None:
        self._owners, self._shapes, self._sizes = owners, shapes, shapes.prod(axis=1)
        self._first = np.searchsorted([piece.grid for piece in pieces], range(pieces[-1].grid + 2))
        order = np.argsort(owners, kind="stable")
        before = np.cumsum(self._sizes[order]) - self._sizes[order]
        self._starts = np.empty_like(before)
        self._starts[order] = before - before[np.searchsorted(owners[order], owners[order])]
        self._array = SharedArray(comm, int(self._sizes[owners == comm.rank].sum()))
        self.publish = self._array.publish

    def piece(self, number: int) -> Floats:
        """Return one piece's values."""
        place = (int(column[number]) for column in (self._owners, self._starts, self._sizes))
        return self._array.read(*place).reshape(self._shapes[number])

    def grid(self, number: int) -> Floats:
        """Return one grid's values, joined from its pieces."""
        parts = list(map(self.piece, range(*self._first[number : number + 2])))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _slab_axis(whole: Problem | None) -> str | None:
    """Return the axis along which a tensor mesh is cut into slabs, if it is."""
    is_cut = whole is not None and whole.mesh.is_uniform and len(whole.mesh.axes) > 1
    return slab_axis_for(whole) if whole and is_cut else None


def _divide(hierarchy: Hierarchy, axes: list[int], ranks: int) -> tuple[list[Piece], Ints]:
    """Return the pieces in the order of their grids, and their ranks, compact along `axes`."""
    lengths, sizes = hierarchy.shapes[:, 0], hierarchy.shapes.prod(axis=1)
    counts = np.minimum(np.ceil(sizes * ranks / (_LARGEST_PIECE * sizes.sum())), lengths).astype(
        int
    )
    grids, place = ranges(np.zeros_like(counts), counts)
    starts, stops = ((place + end) * lengths[grids] // counts[grids] for end in (0, 1))
    left, right = hierarchy.left[grids], hierarchy.right[grids]
    width = (right - left)[:, 0] / lengths[grids]
    left[:, 0], right[:, 0] = left[:, 0] + width * starts, left[:, 0] + width * stops

    piece, family = matches(grids, hierarchy.masking[0])
    child = hierarchy.masking[1, family]
    sides = np.minimum(right[piece], hierarchy.right[child]) - np.maximum(
        left[piece], hierarchy.left[child]
    )
    covered = (np.maximum(sides, 0) / (right - left)[piece]).prod(axis=1)
    # A covered cell is stored, but takes no part in the solve.
    weights = np.maximum(1 - np.bincount(piece, covered, len(grids)), 0.05)
    weights *= sizes[grids] * (stops - starts) / lengths[grids]
    owners = bisect((left + right)[:, axes], weights, ranks)

    first = np.flatnonzero(np.diff(grids, prepend=-1) | np.diff(owners, prepend=-1))
    last = np.append(first[1:], len(grids)) - 1
    merged = map(Piece, grids[first].tolist(), starts[first].tolist(), stops[last].tolist())
    return list(merged), owners[first]


def _cells_of_blocks(tensor: Mesh, corners: Ints, shapes: Ints) -> Mesh:
    parts = [np.empty((len(tensor.axes), 0), np.intc)]
    for corner, shape in zip(corners.astype(np.intc), shapes, strict=True):
        parts.append(np.indices(shape, np.intc).reshape(len(shape), -1) + corner[:, None])
    return replace(tensor, cells=np.hstack(parts))
