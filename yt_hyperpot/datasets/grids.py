"""Read and serve the cells of a dataset made of grids: patches, blocks or one array."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Bools, Floats, Ints
from ..mesh import Axis, Mesh
from ..mesh.axis import axis_from_edges
from ..mesh.leaves import Intervals, leaf_mesh
from .domain import Domain, plain_values


class GridCells:
    """The leaves of all grids as one mesh: a tensor mesh if they fill a single level."""

    def __init__(self, ds: Any, domain: Domain) -> None:
        self._domain = domain
        self._grids = grids = list(ds.index.grids)
        self._number = {grid.id: number for number, grid in enumerate(grids)}
        self._shapes = np.array(ds.index.grid_dimensions, dtype=np.int64)
        self._left = np.array(ds.index.grid_left_edge.to_value("code_length"), dtype=float)
        self._is_stretched = hasattr(grids[0], "cell_widths")
        self._levels = np.array([grid.Level for grid in grids])
        self._refinement = self._refinement_of(ds)
        self._leaves: list[Bools | None] = [
            grid.child_mask.astype(bool) if _children(grid) else None for grid in grids
        ]
        """None for a grid that is all leaves."""
        self._places: list[tuple[slice, ...]] = []
        self.mesh = self._tensor_mesh() or self._leaf_mesh()

    def read(self, ds: Any, field: tuple[str, str], units: Any) -> Floats:
        result = np.empty(self.mesh.shape)
        for chunk in ds.all_data().chunks([], "io"):
            values, start = plain_values(chunk[field], units), 0
            for grid in chunk._current_chunk.objs:
                place = self._places[self._number[grid.id]]
                shape = [part.stop - part.start for part in place]
                stop = start + math.prod(shape)
                result[place] = values[start:stop].reshape(shape)
                start = stop
            if start != len(values):
                raise RuntimeError(f"yt gave {len(values)} values of {field} for {start} cells.")
        return result

    def levels(self) -> Ints:
        levels = np.empty(self.mesh.shape, np.int8)
        for place, level in zip(self._places, self._levels, strict=True):
            levels[place] = level
        return levels

    def server(self, values: Floats) -> Callable[[Any], Floats]:
        """A function that gives a grid's whole block of `values`, not to be written to."""
        blocks: dict[int, Floats] = {}
        # yt masks a grid with finer ones, and with siblings that come later.
        for number in np.argsort(self._levels, kind="stable")[::-1].tolist():
            own, leaves = values[self._places[number]], self._leaves[number]
            if leaves is None:
                blocks[number] = own.reshape(self._shapes[number])
            else:
                blocks[number] = self._mean_of_children(number, blocks)
                blocks[number][leaves] = own
        return lambda grid: blocks[self._number[grid.id]]

    def gather(self, ds: Any, serve: Callable[[Any], Floats]) -> Floats:
        """The values that a server was made from."""
        values = np.empty(self.mesh.shape)
        for grid, place, leaves in zip(self._grids, self._places, self._leaves, strict=True):
            part, block = values[place], serve(grid)
            part[...] = block.reshape(part.shape) if leaves is None else block[leaves]
        return values

    def _refinement_of(self, ds: Any) -> Ints:
        """How many of each grid's cells fit in a root cell, along each axis."""
        by_level = np.ones((self._levels.max() + 1, 3), np.int64)
        for level in range(1, len(by_level)):
            by_level[level] = ds.relative_refinement(0, level)
        refinement = by_level[self._levels]
        if not self._is_stretched:
            right = ds.index.grid_right_edge.to_value("code_length")
            for axis in self._domain.axes.values():
                width = (right[:, axis] - self._left[:, axis]) / self._shapes[:, axis]
                measured = self._domain.cell_width(axis, 1) / width
                # Some frontends number levels, or refine axes, in a way of their own.
                differs = np.abs(measured / refinement[:, axis] - 1) > 0.2
                refinement[differs, axis] = np.maximum(np.rint(measured[differs]), 1)
        return refinement

    def _starts(self, axis: int) -> Ints:
        """The index of each regular grid's first cell, on the lattice of its level."""
        width = self._domain.cell_width(axis, self._refinement[:, axis])
        starts = (self._left[:, axis] - self._domain.left[axis]) / width
        if (misfit := np.abs(starts - np.rint(starts)) > 0.25).any():
            raise ValueError(
                f"{self._grids[np.argmax(misfit)]} fits no common hierarchy with the other grids: "
                "it does not start on a cell face of its level."
            )
        return np.rint(starts).astype(np.int64)

    def _faces(self, number: int, axis: int) -> Floats:
        if self._is_stretched:
            offsets = np.append(0, np.cumsum(self._grids[number].cell_widths[axis], dtype=float))
        else:
            width = self._domain.cell_width(axis, self._refinement[number, axis])
            offsets = width * np.arange(self._shapes[number, axis] + 1)
        return self._left[number, axis] + offsets

    def _tensor_mesh(self) -> Mesh | None:
        if np.ptp(self._refinement, axis=0).any() or any(m is not None for m in self._leaves):
            return None
        axes, starts, domain = [], [], self._domain
        for name, axis in domain.axes.items():
            count = int(domain.root_cells[axis] * self._refinement[0, axis])
            if self._is_stretched:
                _, first = np.unique(self._left[:, axis], return_index=True)
                faces = [self._faces(number, axis) for number in first]
                edges = np.append(np.concatenate([own[:-1] for own in faces]), faces[-1][-1])
                if len(edges) != count + 1 or (np.diff(edges) <= 0).any():
                    return None
                axes.append(axis_from_edges(name, edges))
                starts.append(np.searchsorted(edges, self._left[:, axis]))
            else:
                width = domain.cell_width(axis, self._refinement[0, axis])
                axes.append(Axis.uniform(name, domain.left[axis], width, count))
                starts.append(self._starts(axis))
        mesh = Mesh(domain.geometry, tuple(axes))
        shapes = self._shapes[:, list(domain.axes.values())]
        if shapes.prod(axis=1).sum() != mesh.size:
            return None
        corners = np.transpose(starts)
        self._places = [
            tuple(map(slice, low, high))
            for low, high in zip(corners.tolist(), (corners + shapes).tolist(), strict=True)
        ]
        return mesh

    def _leaf_mesh(self) -> Mesh:
        axes = list(self._domain.axes.values())
        counts = [
            int(math.prod(shape) if leaves is None else np.count_nonzero(leaves))
            for shape, leaves in zip(self._shapes.tolist(), self._leaves, strict=True)
        ]
        stops = np.cumsum(counts).tolist()
        self._places = [(slice(stop - n, stop),) for stop, n in zip(stops, counts, strict=True)]

        # Every grid lists its own intervals, and each of its leaves points into that list.
        offsets = np.cumsum(self._shapes, axis=0) - self._shapes
        index = np.empty((len(axes), stops[-1]), np.intc)
        for shape, leaves, offset, (place,) in zip(
            self._shapes, self._leaves, offsets, self._places, strict=True
        ):
            local = np.nonzero(np.ones(shape, bool) if leaves is None else leaves)
            for row, axis in zip(index, axes, strict=True):
                row[place] = local[axis] + offset[axis]
        intervals = {
            name: Intervals(*self._intervals(axis), row, self._domain.ends(axis))
            for (name, axis), row in zip(self._domain.axes.items(), index, strict=True)
        }
        return leaf_mesh(self._domain.geometry, intervals)

    def _intervals(self, axis: int) -> tuple[Floats, Floats]:
        """The centres and widths of all grids' cells along an axis, one grid after another."""
        if self._is_stretched:
            faces = [self._faces(number, axis) for number in range(len(self._grids))]
            low, high = (np.concatenate([f[end] for f in faces]) for end in np.s_[:-1, 1:])
            return (low + high) / 2, high - low
        counts = self._shapes[:, axis]
        widths = np.repeat(self._domain.cell_width(axis, self._refinement[:, axis]), counts)
        shift = np.repeat(self._starts(axis) - (np.cumsum(counts) - counts), counts)
        return self._domain.left[axis] + widths * (shift + np.arange(len(shift)) + 0.5), widths

    def _volume_faces(self, number: int) -> dict[int, Floats]:
        geometry, axes = self._domain.geometry, self._domain.axes
        return {
            a: geometry.volume_coordinate(name, self._faces(number, a)) for name, a in axes.items()
        }

    def _mean_of_children(self, number: int, blocks: dict[int, Floats]) -> Floats:
        """Each covered cell's mean of the finer cells in it, weighted by volume."""
        grid, means = self._grids[number], np.full(self._shapes[number], np.nan)
        faces = self._volume_faces(number)
        for child in _children(grid):
            own = self._number[child.id]
            block, region = blocks[own], [slice(None)] * 3
            for axis, fine in self._volume_faces(own).items():
                coarse = faces[axis]
                holder = np.searchsorted(coarse, (fine[1:] + fine[:-1]) / 2) - 1
                inside = np.flatnonzero((holder >= 0) & (holder < len(coarse) - 1))
                if not inside.size:
                    break
                holder = holder[inside]
                shares = np.diff(fine)[inside] / np.diff(coarse)[holder]
                block = block.take(inside, axis) * shares.reshape(-1, *[1] * (2 - axis))
                block = np.add.reduceat(block, np.flatnonzero(np.diff(holder, prepend=-1)), axis)
                region[axis] = slice(holder[0], holder[-1] + 1)
            else:
                means[tuple(region)] = block
        return means


def _children(grid: Any) -> list[Any]:
    """The grids that yt masks a grid with."""
    families = (grid.Children, grid.OverlappingSiblings)
    return list({child.id: child for f in families if f is not None for child in f}.values())
