"""A binary tree of points, in which each cell is cut across the longest side of its tight box.

Tight boxes skip empty space, so the depth follows the clustering and not the range of scales.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._compiled.particles import bisection
from ..._typing import Bools, Floats, Ints
from ...runtime.threads import Pool, by_cost

CELL = np.dtype(
    [
        ("centre", "f8", 3),
        ("radius", "f8"),
        ("weight", "f8"),
        ("softening", "f8"),
        ("start", "i8"),
        ("count", "i8"),
        ("child", "i8"),
        ("kind", "i8"),
        ("step", "f8"),
    ]
)
"""A cell, as `cython_src/particles/cells.h` declares and explains it."""
ORDINARY, POINTLIKE, TILED = range(3)
_POINTS_PER_TASK = 100_000


@dataclass(frozen=True)
class Tree:
    """Points in an order that makes each cell a run of them.

    Attributes
    ----------
    points : array (3, n)
        The coordinates, in that order.
    softenings : array (n,)
        Their softenings, in that order.
    places : array (n,)
        The index that each point had in the input.
    cells : array of CELL
        The root first, and then one level after another.
    sides : array (cells, 3)
        The sides of each cell's box.
    levels : list of slice
        The cells of each level.
    """

    points: Floats
    softenings: Floats
    places: Ints
    cells: np.ndarray
    sides: Floats
    levels: list[slice]

    def reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        """Return the sum, maximum or the like of `values` over each cell's points."""
        child, start = self.cells["child"], self.cells["start"]
        leaves = np.flatnonzero(child < 0)
        leaves = leaves[np.argsort(start[leaves])]
        result = np.empty(len(self.cells))
        result[leaves] = operation.reduceat(values, start[leaves])
        for level in reversed(self.levels):
            parents = level.start + np.flatnonzero(child[level] >= 0)
            result[parents] = operation(result[child[parents]], result[child[parents] + 1])
        return result

    def pruned(self, leaf_size: int, longest_leaf: float) -> "Tree":
        """Return the tree with larger leaves, and its points in the same order."""
        is_cut = _is_cut(self.cells["count"], self.sides, leaf_size, longest_leaf)
        is_cut &= self.cells["child"] >= 0
        kept = np.r_[0, (self.cells["child"][is_cut, None] + [0, 1]).ravel()]
        cells = self.cells[kept]
        cells["child"] = np.where(is_cut[kept], np.searchsorted(kept, cells["child"]), -1)
        ends = np.searchsorted(kept, [(level.start, level.stop) for level in self.levels])
        levels = [slice(start, stop) for start, stop in ends.tolist() if start < stop]
        return replace(self, cells=cells, sides=self.sides[kept], levels=levels)


def build_tree(
    points: Floats, softenings: Floats, leaf_size: int, pool: Pool, longest_leaf: float = math.inf
) -> Tree:
    """Cut points (n, 3) until no cell has more than `leaf_size`, or a side over `longest_leaf`."""
    records = np.empty((len(points), 4))
    records[:, :3], records[:, 3] = points, np.arange(len(points))
    starts, counts = np.zeros(1, np.int64), np.array([len(points)], np.int64)
    cells, sides, levels, total = [], [], [], 0
    while len(starts):
        level = np.zeros(len(starts), CELL)
        boxes, level["radius"] = _measure(records, starts, counts, pool)
        level["centre"] = (boxes[:, 0] + boxes[:, 1]) / 2
        level["start"], level["count"] = starts, counts
        sides.append(boxes[:, 1] - boxes[:, 0])
        is_cut = _is_cut(counts, sides[-1], leaf_size, longest_leaf)
        levels.append(slice(total, total := total + len(level)))
        level["child"] = np.where(is_cut, total + 2 * (np.cumsum(is_cut) - 1), -1)
        cells.append(level)
        starts, counts = _bisect(records, starts[is_cut], counts[is_cut], boxes[is_cut], pool)

    places = records[:, 3].astype(np.int64)
    is_uniform = softenings.min() == softenings.max()
    tree = Tree(
        np.ascontiguousarray(records[:, :3].T),
        np.full(len(places), softenings[0]) if is_uniform else softenings[places],
        places,
        np.concatenate(cells),
        np.concatenate(sides),
        levels,
    )
    largest = least = softenings[0]
    if not is_uniform:
        largest, least = (tree.reduce(end, tree.softenings) for end in (np.maximum, np.minimum))
    tree.cells["softening"] = largest
    tree.cells["kind"][(tree.cells["radius"] == 0) & (largest == least)] = POINTLIKE
    return tree


def _is_cut(counts: Ints, sides: Floats, leaf_size: int, longest_leaf: float) -> Bools:
    if longest_leaf == math.inf:
        return counts > leaf_size
    return (counts > leaf_size) | (sides.max(axis=1) > longest_leaf)


def _measure(records: Floats, starts: Ints, counts: Ints, pool: Pool) -> tuple[Floats, Floats]:
    """Return each cell's box and radius."""
    boxes, radii = np.empty((len(starts), 2, 3)), np.empty(len(starts))
    pool.run(
        lambda run: bisection.measure(records, starts[run], counts[run], boxes[run], radii[run]),
        by_cost(counts, _POINTS_PER_TASK),
    )
    return boxes, radii


def _bisect(
    records: Floats, starts: Ints, counts: Ints, boxes: Floats, pool: Pool
) -> tuple[Ints, Ints]:
    """Cut each cell in two, and return the starts and counts of the halves."""
    lower = np.empty_like(counts)
    pool.run(
        lambda run: bisection.bisect(records, starts[run], counts[run], boxes[run], lower[run]),
        by_cost(counts, _POINTS_PER_TASK),
    )
    return np.c_[starts, starts + lower].ravel(), np.c_[lower, counts - lower].ravel()
