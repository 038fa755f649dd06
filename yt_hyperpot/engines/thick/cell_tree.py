"""A binary tree over any thick cells, whose boxes act from afar through Chebyshev nodes.

The nodes are a grid in x and y, in as many layers as the thickness varies within the box.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..._compiled.thick import tree_sums
from ..._typing import Floats, Ints
from ...mesh.tuple_index import ranges
from ...runtime.threads import Pool, slices
from .sheet import kernel_rules, variance_ellipse, variance_offset

# The columns of `CellTree.shapes` and `CellTree.links`.
CENTRE, HALF, LEAST_GAP, LEAST, MOST, OFFSET, MASS = slice(0, 2), slice(2, 4), 4, 5, 6, 7, 8
START, STOP, CHILD, FIRST_LAYER, LAYERS = range(5)

# The logarithm of the rate at which interpolation converges, at a box's least gap.
_RATE = 1.45
# Small leaves are quickest, and large ones keep the proxies of a large mesh in memory.
_SMALL_LEAF, _LARGE_LEAF, _MANY_CELLS = 24, 64, 2**18
_BOXES_PER_TASK = 256
# Polar cells are cut into pieces of at most this angle, and into so many more if they are long.
_WIDEST_PIECE, _SPARE_PIECES = 0.4, 2**17
# The first cut is at this part of a piece, where no point is likely to lie.
_FIRST_CUT = (3 - math.sqrt(5)) / 2


def _node_table() -> Floats:
    """Return a row for each count of Chebyshev nodes: the nodes, and their barycentric weights."""
    table = np.zeros((tree_sums.MOST_NODES + 1, 2, tree_sums.MOST_NODES))
    for count in range(1, len(table)):
        nodes = chebyshev.chebpts1(count)
        table[count, :, :count] = nodes, (-1) ** np.arange(count) * np.sqrt(1 - nodes**2)
    return table.reshape(len(table), -1)


_NODES = _node_table()


def piece_counts(cells: Floats) -> Ints:
    """Return how many pieces along the azimuth make each polar cell compact enough for a box."""
    spans = cells[:, 3] - cells[:, 2]
    shapes = spans * cells[:, 1] / (cells[:, 1] - cells[:, 0])
    longest = max(3, shapes.sum() / (len(cells) + _SPARE_PIECES))
    return np.ceil(np.maximum(shapes / longest, spans / _WIDEST_PIECE)).astype(int)


def _in_pieces(cells: Floats, densities: Floats) -> tuple[Floats, Floats]:
    counts = piece_counts(cells)
    owners, numbers = ranges(0 * counts, counts + (counts > 1))
    pieces, counts = cells[owners], counts[owners]
    start, stop = pieces[:, 2].copy(), pieces[:, 3].copy()
    for column in (2, 3):
        cuts = (numbers + column - 3 + np.where(counts > 1, _FIRST_CUT, 1)) / counts
        pieces[:, column] = np.where(cuts < 1, start + (stop - start) * np.maximum(cuts, 0), stop)
    # A ring has no faces of its own, so its seam moves off the round angles too.
    pieces[stop - start > math.tau - 1e-12, 2:4] += _FIRST_CUT
    return pieces, densities[owners]


def _bounds(is_polar: bool, cells: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest x and y of each cell."""
    if not is_polar:
        return cells[:, 0:4:2], cells[:, 1:4:2]
    # The tangent at the middle of the outer arc closes a quadrilateral round the cell.
    outer = cells[:, 1] / np.cos((cells[:, 3] - cells[:, 2]) / 2)
    rays = np.stack([np.cos(cells.T[2:4]), np.sin(cells.T[2:4])], axis=-1)
    corners = np.vstack([rays * cells[:, :1], rays * outer[:, None]])
    return corners.min(axis=0), corners.max(axis=0)


class CellTree:
    """Some cells with their densities, and the proxies of every box. It pickles.

    Parameters
    ----------
    is_polar : bool
        Whether the cells are polar, or else rectangles.
    cells, densities : array
        Rows of sources as `sheet` describes them, and their surface densities.
    accuracy : float
        The relative error of each box's and each cell's field.
    pool : Pool or None
        The threads that gather the proxies. None makes one leaf, for a direct sum at few points.

    Attributes
    ----------
    cells, densities : array
        As given, but in the tree's order, and with long polar cells in pieces.
    shapes : array
        Each box's centre and half-widths, the least gap at which its proxies hold, the least and
        the greatest variance in it, their `variance_offset`, and the sum of its absolute masses.
    links : array of int
        Each box's run of cells, its first child or 0, its first layer of proxies, and their count.
    variances, masses : array
        Each layer's variance, and its masses at the nodes in x and y.
    """

    def __init__(
        self, is_polar: bool, cells: Floats, densities: Floats, accuracy: float, pool: Pool | None
    ) -> None:
        self.is_polar, self.accuracy = is_polar, accuracy
        self._digits = math.log(2 / accuracy)
        self.order = min(2 * math.ceil(self._digits / (2 * _RATE)), tree_sums.MOST_NODES)
        if is_polar and pool is not None:
            cells, densities = _in_pieces(cells, densities)
        self.cells, self.densities = np.array(cells, float), np.array(densities, float)
        one_leaf: tuple[Floats, Ints] = np.ones((1, 9)), np.array([[0, len(cells), 0, 0, 0]])
        levels = [one_leaf] if pool is None else list(self._levels())
        self.shapes, self.links = (np.vstack(rows) for rows in zip(*levels, strict=True))
        counts = self.links[:, LAYERS]
        self.links[:, FIRST_LAYER] = np.cumsum(counts) - counts
        owners, layers = ranges(0 * counts, counts)
        least, most, offset = self.shapes[owners][:, [LEAST, MOST, OFFSET]].T
        logs = np.log1p((most - least) / (least + offset)) * (1 + _NODES[counts[owners], layers])
        self.variances = least + (least + offset) * np.expm1(logs / 2)
        self.masses = np.zeros((len(owners), self.order, self.order))
        if pool is not None:
            self._gather([len(rows) for rows, _ in levels], pool)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "compiled"}

    @staticmethod
    def bytes_needed(cells: int, accuracy: float) -> float:
        """Return the memory for so many cells, if a box has three layers."""
        leaf = _SMALL_LEAF if cells < _MANY_CELLS else _LARGE_LEAF
        return cells * (400 + 72 * (math.log(2 / accuracy) / _RATE + 1) ** 2 / leaf)

    @cached_property
    def compiled(self) -> tree_sums.BoxTree:
        arrays = self.cells, self.densities, self.shapes, self.links, _NODES, self.variances
        return tree_sums.BoxTree(self.is_polar, *arrays, self.masses)

    def widest_boxes(self, box: int = 0) -> Iterator[int]:
        """Yield the fewest boxes whose proxies stand for all the cells."""
        if self.links[box, LAYERS]:
            yield box
        else:
            for side in range(2):
                yield from self.widest_boxes(self.links[box, CHILD] + side)

    def proxies(self, box: int) -> tuple[Floats, Floats, Floats]:
        """Return a box's nodes as [x or y, node], its layers' variances, and their masses."""
        shape, (first, count) = self.shapes[box, :, None], self.links[box, FIRST_LAYER:]
        nodes = shape[CENTRE] + shape[HALF] * _NODES[self.order, : self.order]
        return nodes, self.variances[first : first + count], self.masses[first : first + count]

    def _levels(self) -> Iterator[tuple[Floats, Ints]]:
        """Sort the cells into boxes, and yield the shapes and the links of each level."""
        cells, leaf = self.cells, _SMALL_LEAF if len(self.cells) < _MANY_CELLS else _LARGE_LEAF
        low, high = _bounds(self.is_polar, cells)
        areas = (cells[:, 1] - cells[:, 0]) * (cells[:, 3] - cells[:, 2])
        masses = np.abs(self.densities) * areas * (cells[:, 1] if self.is_polar else 1)
        # By row: the lower corner, the upper one, the middle, the variance and the mass.
        table = np.vstack([low.T, high.T, (low + high).T / 2, cells[:, 4], masses])
        order, total = np.arange(len(cells)), 0
        starts, stops = np.array([0]), np.array([len(cells)])
        while len(starts):
            owners, places = ranges(starts, stops)
            own, firsts = table[:, order[places]], np.cumsum(stops - starts) - (stops - starts)
            least, most = (
                end.reduceat(own[:7], firsts, axis=1) for end in (np.minimum, np.maximum)
            )
            half = (most[2:4] - least[:2]) / 2
            gap = half.max(axis=0) * max(math.sinh(self._digits / self.order), 1)
            offset = variance_offset(gap)
            layers = np.ceil(self._digits / variance_ellipse(least[6], most[6], gap)).astype(int)
            is_rough = layers > self.order

            # A box is halved across its longer side, or by thickness if that varies too much.
            spreads = most[4:6] - least[4:6]
            rows = np.where(is_rough, 6, 4 + spreads.argmax(axis=0))
            boxes = np.arange(len(starts))
            middles = (least[rows, boxes] + most[rows, boxes]) / 2
            middles[is_rough] = (np.sqrt(least[6] + offset) * np.sqrt(most[6] + offset) - offset)[
                is_rough
            ]
            is_upper = own[rows[owners], np.arange(len(owners))] > middles[owners]
            uppers = np.add.reduceat(is_upper.astype(int), firsts)
            is_split = ((stops - starts > leaf) | is_rough) & (uppers > 0)
            order[places] = order[places[np.argsort(2 * owners + is_upper, kind="stable")]]

            total += len(starts)
            children = (total + 2 * np.cumsum(is_split) - 2) * is_split
            sizes = [gap, least[6], most[6], offset, np.add.reduceat(own[7], firsts)]
            yield (
                np.column_stack([*(least[:2] + half), *half, *sizes]),
                np.column_stack([starts, stops, children, 0 * boxes, layers * ~is_rough]),
            )
            ends = np.column_stack([starts, stops - uppers, stops])[is_split]
            starts, stops = ends[:, :2].ravel(), ends[:, 1:].ravel()
        self.cells, self.densities = cells[order], self.densities[order]

    def _gather(self, sizes: list[int], pool: Pool) -> None:
        rules, compiled = kernel_rules(self.accuracy, 0), self.compiled
        for boxes in reversed(np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])):
            boxes = boxes[self.links[boxes, LAYERS] > 0]
            tasks = [boxes[part] for part in slices(len(boxes), _BOXES_PER_TASK)]
            pool.run(lambda some: compiled.gather(rules, some), tasks)
