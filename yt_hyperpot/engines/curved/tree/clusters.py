"""A binary tree of curved cells, or of points."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...._compiled.curved.tree import BoxTree, bound_runs, cut_runs
from ...._typing import Bools, Floats, Ints
from ....mesh.geometry import Geometry
from ....runtime.threads import Pool, by_cost, slices
from .boxes import CurvedBoxes, gap

ROWS_PER_TASK = 2**16


class Clusters:
    """A binary tree of boxes, each of which holds a run of the sorted cells.

    A box has two bounds: `cell_bounds` round its cells, for when it is a source, and
    `centre_bounds` round their centres, for when it is a target.

    Points are cells of no width. Where they are sparse among the cells of `beside`, their boxes are
    split beyond `leaf_size`, since a wide leaf would be near to too many cells.
    """

    def __init__(
        self,
        lows: Floats,
        widths: Floats,
        geometry: Geometry,
        leaf_size: int,
        pool: Pool,
        beside: "Clusters | None" = None,
    ) -> None:
        self.geometry, self._pool = geometry, pool
        self.order = np.arange(len(lows), dtype=np.intc)
        """The cells, sorted so that every box holds a run of them."""
        self.centres, self.lows, self.widths = (np.empty(lows.shape) for _ in range(3))
        rows = slices(len(lows), ROWS_PER_TASK)
        pool.run(lambda part: np.add(lows[part], widths[part] / 2, out=self.centres[part]), rows)
        members = np.array([[0, len(lows)]], np.intc)
        runs, targets, splits, axes = [], [], [], []
        while len(members):
            counts = np.diff(members)[:, 0]
            bounds = self._bounds(self.centres, None, members)
            boxes = CurvedBoxes.within(bounds, geometry)
            is_split = counts > leaf_size
            if beside is not None:
                small = np.flatnonzero(~is_split)
                is_split[small] = beside._is_finer_than(boxes.take(small))

            # Cut the physically longest side in half; points that coincide are shared out.
            axis = boxes.lengths.argmax(axis=1).astype(np.intc)
            middle = boxes.bounds.mean(axis=1)[np.arange(len(axis)), axis]
            members_split = members[is_split]
            upper = self._cut(members_split, axis[is_split], middle[is_split])
            start, stop = members_split.T
            cut = stop - np.where(upper, upper, counts[is_split] // 2)
            runs.append(members)
            targets.append(boxes.bounds)
            splits.append(is_split)
            axes.append(axis)
            members = np.stack([start, cut, cut, stop], axis=1).reshape(-1, 2)

        self.members = np.concatenate(runs)
        self.counts = np.diff(self.members)[:, 0]
        self.centre_bounds = np.concatenate(targets)
        self._cut_axes, is_split = np.concatenate(axes), np.concatenate(splits)
        self.first_child = np.where(is_split, 2 * np.cumsum(is_split) - 1, -1).astype(np.intc)
        """Each box's first child, which the second follows. A leaf has -1."""
        self.parent = np.append(0, np.repeat(np.flatnonzero(is_split), 2))
        stops = np.cumsum([len(run) for run in runs])
        self.levels = [
            np.arange(stop - len(run), stop) for stop, run in zip(stops, runs, strict=True)
        ]
        has_nodes = np.append(True, self.counts[self.parent[1:]] > leaf_size)
        self.slots = np.where(has_nodes, np.cumsum(has_nodes) - 1, -1).astype(np.intc)
        """Each box's row in an array of nodes. The boxes split beyond `leaf_size` have -1."""
        self.last_with_nodes = np.flatnonzero(has_nodes & (self.counts <= leaf_size))
        self.largest_leaf = int(self.counts[self.last_with_nodes].max())
        self.owners = np.arange(len(self.members), dtype=np.intc)
        """The box itself or, if it has no nodes, the last above it that has."""
        for level in self.levels[1:]:
            bare = level[~has_nodes[level]]
            self.owners[bare] = self.owners[self.parent[bare]]

        def sort(part: slice) -> None:
            self.lows[part] = lows.take(self.order[part], axis=0)
            self.widths[part] = widths.take(self.order[part], axis=0)

        pool.run(sort, rows)
        self.cell_bounds = self._bounds_of_cells(np.flatnonzero(~is_split))

    @cached_property
    def compiled(self) -> BoxTree:
        """The tree's arrays, as the compiled loops take them."""
        return BoxTree(
            lows=self.lows,
            widths=self.widths,
            centres=self.centres,
            cell_bounds=self.cell_bounds,
            centre_bounds=self.centre_bounds,
            members=self.members,
            parents=self.parent.astype(np.intc),
            first_children=self.first_child,
            slots=self.slots,
            owners=self.owners,
            largest_leaf=self.largest_leaf,
        )

    def _bounds(self, lows: Floats, widths: Floats | None, members: Ints) -> Floats:
        bounds = np.empty((len(members), 2, 3))
        self._by_runs(lambda own: bound_runs(lows, widths, members[own], bounds[own]), members)
        return bounds

    def _cut(self, members: Ints, axes: Ints, middles: Floats) -> Ints:
        """Sort each run into two halves, and count the upper one."""
        upper, rows = np.empty(len(members), np.intc), (self.centres, self.order)
        self._by_runs(
            lambda own: cut_runs(members[own], axes[own], middles[own], *rows, upper[own]),
            members,
        )
        return upper

    def _by_runs(self, work: Callable[[slice], None], members: Ints) -> None:
        self._pool.run(work, by_cost(np.diff(members)[:, 0], 2 * ROWS_PER_TASK))

    def _bounds_of_cells(self, leaves: Ints) -> Floats:
        bounds = np.empty_like(self.centre_bounds)
        bounds[leaves] = self._bounds(self.lows, self.widths, self.members[leaves])
        for level in reversed(self.levels[1:]):
            lower, upper, parents = bounds[level[::2]], bounds[level[1::2]], self.parent[level[::2]]
            bounds[parents, 0] = np.minimum(lower[:, 0], upper[:, 0])
            bounds[parents, 1] = np.maximum(lower[:, 1], upper[:, 1])
        return bounds

    def _is_finer_than(self, boxes: CurvedBoxes) -> Bools:
        """Whether each box is wider than the leaf at its middle, and than its distance from it."""
        middles, found = boxes.bounds.mean(axis=1), np.zeros(len(boxes.bounds), int)
        while (open_ := np.flatnonzero(self.first_child[found] >= 0)).size:
            axis, lower = self._cut_axes[found[open_]], self.first_child[found[open_]]
            found[open_] = lower + (middles[open_, axis] > self.cell_bounds[lower, 1, axis])
        leaves = CurvedBoxes.within(self.cell_bounds[found], self.geometry)
        room = 2 * leaves.lengths.max(axis=1) + gap(boxes, leaves, self.geometry) / 2
        return boxes.lengths.max(axis=1) > room
