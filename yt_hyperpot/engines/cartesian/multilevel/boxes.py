"""Halve each axis into boxes, cutting only between cells, so that boxes stay nearly cubic."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._typing import Floats, Ints
from ....mesh import Axis
from ....mesh.tuple_index import ranges

# Boxes that are less than this fraction of the widest apart are neighbours. Widths at one depth
# mostly differ by less, so a box's neighbours are usually those that it touches.
_NEIGHBOURLY = 0.69


class Pairs(NamedTuple):
    """Pairs of boxes along one axis. Each source is moved by `shift`, a multiple of the period."""

    target: Ints
    source: Ints
    shift: Floats


class AxisBoxes(NamedTuple):
    """The occupied boxes of one depth along one axis, in the axis's own steps."""

    low: Floats
    high: Floats
    parent: Ints


class AxisTree:
    """The binary tree of boxes along one axis. A 3-D box is a product of three of them."""

    def __init__(
        self, axis: Axis, periodic: bool, size: float, layers: Sequence[tuple[int, Ints]]
    ) -> None:
        """Halve the whole domain, of length `size`. Each layer is a depth and its intervals."""
        self.axis = axis
        self.period = float(axis.span[1] - axis.span[0]) if periodic else 0.0
        start, stop = np.array(axis.span, float)[:, None]
        self.boxes = [AxisBoxes(start, stop, np.zeros(1, np.intc))]
        for depth in range(1, max(own for own, _ in layers) + 1):
            kept = np.unique(np.concatenate([ids for own, ids in layers if own >= depth]))
            widest = math.sqrt(2) * size / 2**depth / axis.step
            self.boxes.append(_halve(self.boxes[-1], *_outermost(axis, kept), widest))

    def widest(self, depth: int) -> float:
        boxes = self.boxes[depth]
        return self.axis.step * float((boxes.high - boxes.low).max())

    def ancestors(self, boxes: Ints, depth: int, wanted: int) -> Ints:
        """Return the boxes at depth `wanted` that hold some boxes of `depth`."""
        for own in range(depth, wanted, -1):
            boxes = self.boxes[own].parent[boxes]
        return boxes

    def within(self, depth: int, distance: float) -> tuple[Pairs, Floats]:
        """Find the pairs of boxes, images included, closer than `distance`, and their gaps."""
        low, high, _ = self.boxes[depth]
        reach = distance / self.axis.step
        images = math.ceil(reach / self.period) if self.period else 0
        shifts = self.period * np.arange(-images, images + 1)
        lows, highs = (np.add.outer(shifts, side).ravel() for side in (low, high))
        target, image = ranges(
            np.searchsorted(highs, low - reach, side="right"), np.searchsorted(lows, high + reach)
        )
        gaps = np.maximum(lows[image] - high[target], low[target] - highs[image])
        return Pairs(target, image % len(low), shifts[image // len(low)]), self.axis.step * gaps


class Neighbourhood(NamedTuple):
    """Which boxes of one depth are neighbours: those that are a pair along every axis."""

    pairs: list[Pairs]
    gap: float
    """The least distance between boxes that are not neighbours."""
    reach: float
    """The greatest distance between points of neighbours."""

    @classmethod
    def at(cls, lines: Sequence[AxisTree], depth: int) -> "Neighbourhood":
        gap = widest = max(line.widest(depth) for line in lines)
        pairs, spans = [], []
        for line in lines:
            close, gaps = line.within(depth, widest)
            is_near = gaps < _NEIGHBOURLY * widest
            pairs.append(Pairs._make(column[is_near] for column in close))
            gap = gaps[~is_near].min(initial=gap)
            spans.append(gaps[is_near].max() + 2 * line.widest(depth))
        return cls(pairs, gap, math.hypot(*spans))


def _outermost(axis: Axis, intervals: Ints) -> tuple[Floats, Floats]:
    """Return the faces of those intervals that no other of them holds."""
    low, high = axis.low[intervals], axis.high[intervals]
    order = np.lexsort((-high, low))
    low, high = low[order], high[order]
    is_outer = high > np.append(-np.inf, np.maximum.accumulate(high)[:-1])
    return low[is_outer], high[is_outer]


def _halve(boxes: AxisBoxes, low: Floats, high: Floats, widest: float) -> AxisBoxes:
    """Cut boxes wider than `widest` at the face of a cell (`low`, `high`) nearest their middle."""
    middle = (boxes.low + boxes.high) / 2
    cell = np.maximum(np.searchsorted(low, middle) - 1, 0)
    face = np.where(middle - low[cell] < high[cell] - middle, low[cell], high[cell])
    cut = np.where((low[cell] < middle) & (middle < high[cell]), face, middle)
    cut = np.where(boxes.high - boxes.low > widest, cut, boxes.high)
    starts, stops = np.stack([boxes.low, cut], 1).ravel(), np.stack([cut, boxes.high], 1).ravel()
    occupied = np.flatnonzero(np.searchsorted(low, stops) > np.searchsorted(low, starts))
    return AxisBoxes(starts[occupied], stops[occupied], occupied // 2)
