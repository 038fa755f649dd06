"""A binary tree of curved cells, and the pairs of its boxes that interact.

Boxes are bounds in the mesh's own coordinates, as [box, low or high, axis]. A box has two: one
round its cells, which are the sources, and one round their centres, which are the targets.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...mesh.rows import ranges

_PAIRS_AT_ONCE = 2**16


class Clusters:
    def __init__(self, lows: Floats, widths: Floats, is_spherical: bool, leaf_size: int) -> None:
        self.is_spherical = is_spherical
        self.order = np.arange(len(lows))
        """The cells, sorted so that every box holds a run of them."""
        centres = lows + widths / 2
        members = np.array([[0, len(lows)]])
        runs, targets, splits = [], [], []
        while len(members):
            box, place = ranges(*members.T)
            own = centres[self.order[place]]
            bounds = _bounds(own, own, members)
            is_split = np.diff(members)[:, 0] > leaf_size
            runs.append(members)
            targets.append(bounds)

            # Cut the physically longest side in half.
            axis = (np.diff(bounds, axis=1)[:, 0] * self._scales(bounds)).argmax(axis=1)
            middle = bounds.mean(axis=1)[np.arange(len(axis)), axis]
            is_upper = own[np.arange(len(own)), axis[box]] > middle[box]
            self.order[place] = self.order[place[np.argsort(2 * box + is_upper, kind="stable")]]
            upper = np.bincount(box, is_upper).astype(int)
            is_split &= upper > 0
            splits.append(is_split)
            start, stop = members[is_split].T
            cut = stop - upper[is_split]
            members = np.stack([start, cut, cut, stop], axis=1).reshape(-1, 2)

        self.members = np.concatenate(runs).astype(np.intc)
        self.targets = np.concatenate(targets)
        is_split = np.concatenate(splits)
        self.first_child = np.where(is_split, 2 * np.cumsum(is_split) - 1, -1)
        """The other child follows it. A leaf has -1."""
        self.parent = np.append(0, np.repeat(np.flatnonzero(is_split), 2))
        stops = np.cumsum([len(run) for run in runs])
        self.levels = [
            np.arange(stop - len(run), stop) for stop, run in zip(stops, runs, strict=True)
        ]
        leaves = np.flatnonzero(~is_split)
        self.leaves = leaves[np.argsort(self.members[leaves, 0])]

        self.largest_leaf = int(np.diff(self.members[leaves]).max())

        self.sources = np.empty_like(self.targets)
        lows, widths = lows[self.order], widths[self.order]
        self.sources[self.leaves] = _bounds(lows, lows + widths, self.members[self.leaves])
        for level in reversed(self.levels[1:]):
            pairs = self.sources[level].reshape(-1, 4, 3)
            self.sources[self.parent[level[::2]]] = np.stack([pairs.min(1), pairs.max(1)], axis=1)
        # A single row of centres still needs an interval to be interpolated on.
        self.targets += 1e-6 * np.diff(self.sources, axis=1) * [[-1], [1]]

    def _sines(self, bounds: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest distance from the axis, over the radius."""
        if not self.is_spherical:
            return np.ones(len(bounds)), np.ones(len(bounds))
        low, high = bounds[:, :, 1].T
        return np.abs(np.sin([low, high])).min(axis=0), np.sin(np.clip(math.pi / 2, low, high))

    def _scales(self, bounds: Floats) -> Floats:
        """The most length per unit of each coordinate."""
        outer, ones = bounds[:, 1, 0], np.ones(len(bounds))
        second = outer if self.is_spherical else ones
        return np.stack([ones, second, outer * self._sines(bounds)[1]], axis=1)

    def pairs(
        self, digits: float, most_nodes: int, nodes_per_cell: float, needed: Bools | None
    ) -> "Pairs":
        """Descend from the root until boxes can be interpolated to exp(-digits), or are leaves.

        A near cell costs as much as `nodes_per_cell`. Only `needed` cells must get their sums.
        """
        before = np.append(
            0, np.cumsum(np.ones(len(self.order)) if needed is None else needed[self.order])
        )
        is_needed = np.diff(before[self.members])[:, 0] > 0
        sides = [_Side(b, self._scales(b), self._sines(b)[0]) for b in (self.targets, self.sources)]
        counts = np.diff(self.members)[:, 0].astype(float)
        far, near, waiting = [], [], [np.zeros((1, 2), np.intc)]
        while waiting:
            boxes = waiting.pop()
            boxes = boxes[is_needed[boxes[:, 0]]]
            if len(boxes) > _PAIRS_AT_ONCE:
                waiting += np.array_split(boxes, 2)
                continue
            pair = [
                _Side._make(v[own] for v in side) for side, own in zip(sides, boxes.T, strict=True)
            ]
            nodes = _nodes_needed(pair[0], pair[1], self.is_spherical, digits)
            children = self.first_child[boxes]
            are_leaves = (children < 0).all(axis=1)
            # A leaf's cells stand in for its nodes where they are fewer, or those would not do.
            is_too_many = nodes.max(axis=2) > most_nodes
            is_dearer = is_too_many[:, 0] | (nodes[:, 0].prod(axis=1) > counts[boxes[:, 0]])
            at_cells = (children[:, 0] < 0) & is_dearer
            nodes[at_cells, 0] = 0
            is_far = ~is_too_many[:, 1] & (at_cells | ~is_too_many[:, 0])
            is_far &= ~are_leaves | (
                nodes[:, 1].prod(axis=1) < nodes_per_cell * counts[boxes[:, 1]]
            )
            far.append(np.hstack([boxes[is_far], nodes[is_far].reshape(-1, 6)]).astype(np.intc))
            near.append(boxes[~is_far & are_leaves])

            rest = ~is_far & ~are_leaves
            lengths = np.stack([side.lengths.max(axis=1) for side in pair], axis=1)
            need = np.where(nodes.max(axis=(1, 2))[:, None] < _HOPELESS, nodes.max(axis=2), lengths)
            which = np.where(children >= 0, need, -1)[rest].argmax(axis=1)
            rows = np.arange(len(which))
            halves = np.stack([boxes[rest]] * 2)
            halves[:, rows, which] = children[rest][rows, which] + [[0], [1]]
            if len(which):
                waiting.append(halves.reshape(-1, 2))
        return Pairs(*(_by_target(np.concatenate(found)) for found in (far, near)))


class Pairs(NamedTuple):
    far: Ints
    """Rows of a target, a source, and the nodes per axis of each; 0 for the target's own cells."""
    near: Ints
    """Rows of a target and a source, both leaves."""


class _Side(NamedTuple):
    bounds: Floats
    scales: Floats
    least_sine: Floats

    @property
    def halves(self) -> Floats:
        return (self.bounds[:, 1] - self.bounds[:, 0]) / 2

    @property
    def lengths(self) -> Floats:
        return self.halves * self.scales


_HOPELESS = 1000


def _bounds(lows: Floats, highs: Floats, members: Ints) -> Floats:
    """The bounds of consecutive runs of rows, as long as those of `members`."""
    counts = np.diff(members)[:, 0]
    starts = np.cumsum(counts) - counts
    return np.stack([np.minimum.reduceat(lows, starts), np.maximum.reduceat(highs, starts)], axis=1)


def _by_target(pairs: Ints) -> Ints:
    return pairs[np.argsort(pairs[:, 0], kind="stable")]


def _gap(first: _Side, second: _Side, is_spherical: bool) -> Floats:
    """A lower bound on the distance between two boxes."""
    apart = np.abs(first.bounds.mean(axis=1) - second.bounds.mean(axis=1))
    apart[:, 2] = np.minimum(apart[:, 2], math.tau - apart[:, 2])
    _, height, turn = np.maximum(apart - first.halves - second.halves, 0).T
    # sin² of half the least angle that the boxes make at the axis, or at the origin.
    spread = np.sin(turn / 2) ** 2
    if is_spherical:
        to_meridian = np.maximum(first.least_sine, second.least_sine) * np.sin(
            np.minimum(turn, math.pi / 2)
        )
        spread = np.sin(height / 2) ** 2 + first.least_sine * second.least_sine * spread
        spread, height = np.maximum(spread, to_meridian**2 / 4), 0 * height
    # Distance grows with scale, so one of the nearest two points is on its box's inner radius.
    squares = []
    for one, other in ((first, second), (second, first)):
        inner = np.maximum(one.bounds[:, 0, 0], 0)
        radius = np.clip(
            inner * (1 - 2 * spread), np.maximum(other.bounds[:, 0, 0], 0), other.bounds[:, 1, 0]
        )
        squares.append((inner - radius) ** 2 + 4 * inner * radius * spread)
    return np.sqrt(np.minimum(*squares) + height**2)


def _nodes_needed(target: _Side, source: _Side, is_spherical: bool, digits: float) -> Floats:
    """[pair, target or source, axis], from how far the kernel is analytic in each coordinate."""
    room = _gap(target, source, is_spherical)[:, None] / np.sqrt(target.scales * source.scales)
    angles = slice(1 if is_spherical else 2, None)
    room[:, angles] = 2 * np.arcsinh(room[:, angles] / 2)
    halves = np.stack([target.halves, source.halves], axis=1)
    rates = np.arcsinh(room[:, None] / np.where(halves > 0, halves, 1))
    return np.where(halves > 0, np.ceil(digits / np.maximum(rates, digits / _HOPELESS)), 1)
