"""Halve each axis into boxes, cutting only between cells, so that boxes stay nearly cubic."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._typing import Bools, Floats, Ints
from ....mesh import Axis
from ....mesh.tuple_index import ranges

# Boxes that are less than this fraction of the widest apart are neighbours. Widths at one depth
# mostly differ by less, so a box's neighbours are usually those that it touches.
_NEIGHBOURLY = 0.69
# Each sheared image of a box that is its neighbour has a matrix for every Gaussian.
_MOST_SHEARED_IMAGES = 5e4
# Beyond the first few images, each octave of them takes a Gauss rule of n nodes. A Gaussian of any
# width is bounded within 45° of the real axis, so the rule errs by about 18⁻ⁿ.
_SINGLE_IMAGES, _NODES_PER_OCTAVE = 32, 12


class Pairs(NamedTuple):
    """Pairs of boxes along one axis. Each source is moved by `shift`, to one of its images."""

    target: Ints
    source: Ints
    shift: Floats
    image: Ints | None = None
    """Along x and y of a shearing box, a number for the source's period along x, which sets its
    shift along y. Two boxes are paired only if both of those axes give the same number."""
    weight: Floats | None = None
    """Where a few shifts stand for a long row of images, how many each counts for."""

    @classmethod
    def of_themselves(cls, count: int) -> "Pairs":
        """Pair each of so many boxes with itself."""
        return cls(np.arange(count), np.arange(count), np.zeros(count))

    @classmethod
    def of_all(cls, count: int) -> "Pairs":
        """Pair each of so many boxes with all of them."""
        return cls(*np.divmod(np.arange(count**2), count), np.zeros(count**2))

    def subset(self, chosen: Bools) -> "Pairs":
        image = None if self.image is None else self.image[chosen]
        weight = None if self.weight is None else self.weight[chosen]
        return Pairs(self.target[chosen], self.source[chosen], self.shift[chosen], image, weight)


class Shear(NamedTuple):
    """Which of a tree's axes are x and y, and `Problem.shear_offset`."""

    x: int
    y: int
    offset: float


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

    def is_whole(self, depth: int) -> bool:
        """Whether one box of a depth spans the axis."""
        low, high, _ = self.boxes[depth]
        return (low[0], high[0]) == tuple(self.axis.span)

    def neighbours(self, depth: int, widest: float, one_by_one: bool) -> tuple[Pairs, float, float]:
        """Pair a depth's neighbours, if the `widest` box along any axis is so wide.

        Also returns the least gap between other boxes, and the greatest between neighbours.
        """
        images = math.ceil(_NEIGHBOURLY * widest / self.axis.extent) if self.period else 0
        if images > 2 * _SINGLE_IMAGES and self.is_whole(depth) and not one_by_one:
            shifts, weights = _image_rule(images)
            box = np.zeros(len(shifts), np.int64)
            pairs = Pairs(box, box, self.period * shifts, weight=weights)
            return pairs, images * self.axis.extent, (images - 1) * self.axis.extent
        close, gaps = self.within(depth, widest)
        is_near = gaps < _NEIGHBOURLY * widest
        return close.subset(is_near), gaps[~is_near].min(initial=widest), gaps[is_near].max()

    def within(
        self, depth: int, distance: float, moves: Floats | None = None
    ) -> tuple[Pairs, Floats]:
        """Find the pairs of boxes, images included, closer than `distance`, and their gaps.

        With `moves`, each of at most half a period, the sources are taken once at each of them.
        """
        low, high, _ = self.boxes[depth]
        reach = distance / self.axis.step
        images = math.ceil(reach / self.period) + (moves is not None) if self.period else 0
        shifts = self.period * np.arange(-images, images + 1)
        lows, highs = (np.add.outer(shifts, side).ravel() for side in (low, high))
        steps = np.zeros(1) if moves is None else moves / self.axis.step
        start, stop = ((side - steps[:, None]).ravel() for side in (low, high))
        row, found = ranges(
            np.searchsorted(highs, start - reach, side="right"), np.searchsorted(lows, stop + reach)
        )
        gaps = np.maximum(lows[found] - stop[row], start[row] - highs[found])
        (move, target), (image, source) = np.divmod(row, len(low)), np.divmod(found, len(low))
        pairs = Pairs(target, source, shifts[image] + steps[move], None if moves is None else move)
        return pairs, self.axis.step * gaps


class Neighbourhood(NamedTuple):
    """Which boxes of one depth are neighbours: those that are a pair along every axis."""

    pairs: list[Pairs]
    gap: float
    """The least distance between boxes that are not neighbours."""
    reach: float
    """The greatest distance between points of neighbours."""

    @classmethod
    def at(
        cls,
        lines: Sequence[AxisTree],
        depth: int,
        shear: Shear | None = None,
        most_gap: float = math.inf,
    ) -> "Neighbourhood":
        """Find a depth's neighbours. With a shear, `most_gap` is the gap of their parents."""
        gap = widest = max(line.widest(depth) for line in lines)
        pairs, spans = [], []
        for axis, line in enumerate(lines):
            near, least, greatest = line.neighbours(depth, widest, bool(shear and axis == shear.x))
            pairs.append(near)
            gap = min(gap, least)
            spans.append(greatest + 2 * line.widest(depth))
        if shear:
            # Shifted boxes may be any distance apart. All those within the gap of the others are
            # neighbours, so that the shear costs no more nodes.
            gap, x, y = min(gap, most_gap), lines[shear.x], lines[shear.y]
            counts = np.rint(pairs[shear.x].shift / x.period).astype(int)
            counts, image = np.unique(counts, return_inverse=True)
            _require_few_sheared_images(len(counts) * 2 * gap / y.axis.extent, x, y, widest)
            moves = counts * shear.offset
            moves -= y.axis.extent * np.rint(moves / y.axis.extent)
            close, gaps = y.within(depth, widest, moves)
            is_near = gaps < np.where(counts == 0, _NEIGHBOURLY * widest, gap)[close.image]
            pairs[shear.x] = pairs[shear.x]._replace(image=image)
            pairs[shear.y] = close.subset(is_near)
            spans[shear.y] = gaps[is_near].max() + 2 * y.widest(depth)
        return cls(pairs, gap, math.hypot(*spans))


def _image_rule(count: int) -> tuple[Floats, Floats]:
    """Return the places and weights that sum a Gaussian over the integers from −count to count."""
    start = _SINGLE_IMAGES
    places, weights = [np.arange(1.0, start)], [np.ones(start - 1)]
    while start <= count:
        size = min(start, count + 1 - start)
        # The recurrence of the discrete Chebyshev polynomials gives their Gauss rule.
        k = np.arange(1.0, min(size, _NODES_PER_OCTAVE))
        beside = np.sqrt(k**2 * (size**2 - k**2) / (16 * k**2 - 4))
        nodes, vectors = np.linalg.eigh(np.diag(beside, -1))
        places.append(start + (size - 1) / 2 + nodes)
        weights.append(size * vectors[0] ** 2 / (vectors[0] ** 2).sum())
        start += size
    place, weight = np.concatenate(places), np.concatenate(weights)
    return np.r_[-place[::-1], 0, place], np.r_[weight[::-1], 1, weight]


def _require_few_sheared_images(count: float, x: AxisTree, y: AxisTree, width: float) -> None:
    if count > _MOST_SHEARED_IMAGES:
        raise ValueError(
            f"The shearing box is only {x.axis.extent:.3g} by {y.axis.extent:.3g} along x and y, "
            f"but its cells must be summed in blocks {width:.3g} long. Each would meet {count:.0f} "
            f"images, and at most {_MOST_SHEARED_IMAGES:.0f} can be summed. Check the units of "
            "each axis, or divide the longest cells."
        )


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
