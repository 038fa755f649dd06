"""Carry mass up a tree of curved cells as each box's moments, and potential back down."""

import math
from collections.abc import Callable

import numpy as np

from ...._compiled.curved.box_series import BoxSeries
from ...._typing import Floats, Ints
from ....runtime.threads import Pool, slices
from .clusters import Clusters

_VALUES_PER_TASK = 2**23


class Expansions:
    """The upward and downward passes over one tree.

    Chebyshev series are [box, term × channel], and arrays of cells are [sorted cell, channel].
    """

    def __init__(self, tree: Clusters, orders: list[int], pool: Pool) -> None:
        self._tree, self._pool = tree, pool
        self._series = BoxSeries(tree.compiled, tree.geometry.is_spherical, orders)
        self._terms, self._order = math.prod(orders), max(orders)
        self._boxes = int(tree.slots.max()) + 1
        self.values = self._boxes * self._terms + 2 * len(tree.order)
        """How many numbers a channel takes, in the series and twice at the cells."""

    def upward(self, density: Floats) -> Floats:
        """Return the moments of a density in every box."""
        tree, series = self._tree, self._series
        moments = np.empty((len(tree.members), self._terms * density.shape[1]))
        size = moments.shape[1]
        self._run(
            lambda leaves: series.gather_cells(leaves, density, moments),
            tree.last_with_nodes,
            size * tree.largest_leaf,
        )
        for level in reversed(tree.levels[1:]):
            self._run(
                lambda parents: series.gather_children(parents, moments),
                tree.parent[level[::2]],
                2 * size * self._order,
            )
        return moments

    def zeros(self, channels: int) -> Floats:
        return np.zeros((self._boxes, self._terms * channels))

    def downward(self, expansions: Floats, out: Floats) -> None:
        """Hand the expansions down, which overwrites them, and add their values to `out`."""
        tree, series, size = self._tree, self._series, expansions.shape[1]
        for level in tree.levels[1:]:
            self._run(
                lambda children: series.add_parents(children, expansions),
                level[tree.slots[level] >= 0],
                size * self._order,
            )
        self._run(
            lambda leaves: series.add_at_points(leaves, expansions, out),
            tree.last_with_nodes,
            size * tree.largest_leaf,
        )

    def _run(self, work: Callable[[Ints], None], boxes: Ints, values_per_box: int) -> None:
        parts = slices(len(boxes), _VALUES_PER_TASK // values_per_box)
        self._pool.run(work, [boxes[part].astype(np.intc) for part in parts])
