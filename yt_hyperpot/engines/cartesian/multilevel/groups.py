"""What a block holds along one axis, cells or interpolation nodes, and the matrices between."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csr_array

from ...._typing import Floats, Ints
from ....mesh.tuple_index import TupleIndex, matches
from ....runtime.threads import slices
from ...numerics.cell_averages import CellReading, interval_readings
from ...numerics.chebyshev import lagrange, lagrange_slopes, node_fractions, probed_degrees, probes
from ...numerics.gaussian_sums import interval_means
from ...numerics.kronecker import Factor
from .boxes import AxisTree, Pairs

MOST_CELLS = 16
"""The most cells in a group."""
_FEW_IMAGES = 8
# Many images' matrices are added up in batches with about this many entries for each term.
_ENTRIES_AT_ONCE = 2**13

Reading = Literal["centre", "slope", "curvature"] | CellReading
"""What a target takes along one axis: the value or a derivative at its centre, or else one of the
averages across it."""
DERIVATIVES: tuple[Reading, ...] = ("centre", "slope", "curvature")
"""The readings at a centre, by their number of derivatives."""


@dataclass
class Groups:
    """The groups of one axis: runs of cells or of nodes, each within one box.

    Arrays are [group, place in it], and rows are padded to a common length.
    """

    line: AxisTree
    depth: int
    box: Ints
    sizes: Ints
    offsets: Floats
    """The distance of each centre from the lower face of the box."""
    halves: Floats
    weights: Floats
    """What a value is multiplied by as a source: a cell's width, 1 for a node, 0 for padding."""
    pattern: Ints = field(init=False)
    """Groups with the same number here differ only in where their box is."""

    def __post_init__(self) -> None:
        shape = np.hstack([self.offsets, self.halves, self.box_widths[:, None]])
        self.pattern = TupleIndex(shape.T.view(np.int64)).labels

    @property
    def box_widths(self) -> Floats:
        low, high, _ = self.line.boxes[self.depth]
        return self.line.axis.step * (high - low)[self.box]

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """The distances of each group's lower and upper end from the lower face of its box."""
        return self.offsets[:, 0] - self.halves[:, 0], (self.offsets + self.halves).max(axis=1)

    @classmethod
    def of_cells(
        cls, line: AxisTree, depth: int, intervals: Ints, most: int
    ) -> tuple["Groups", Ints, Ints]:
        """Group intervals, up to `most` together. Also return each one's group, and its place."""
        axis, faces = line.axis, line.boxes[depth].low
        low, high = axis.low[intervals], axis.high[intervals]
        box = np.searchsorted(faces, low, side="right") - 1
        count = np.bincount(box)[box]
        pieces = -(-count // most)
        place = (np.arange(len(box)) - np.searchsorted(box, box)) % -(-count // pieces)
        group = np.cumsum(place == 0) - 1
        offsets, widths = np.zeros((2, group[-1] + 1, place.max() + 1))
        offsets[group, place] = axis.step * ((low - faces[box]) + (high - low) / 2)
        widths[group, place] = axis.step * (high - low)
        made = cls(line, depth, box[place == 0], np.bincount(group), offsets, widths / 2, widths)
        return made, group, place

    @classmethod
    def of_nodes(cls, line: AxisTree, depth: int, count: int) -> "Groups":
        """Make one group of `count` Chebyshev nodes in every box."""
        low, high, _ = line.boxes[depth]
        offsets = np.outer(line.axis.step * (high - low), node_fractions(count))
        sizes = np.full(len(low), count)
        return cls(
            line, depth, np.arange(len(low)), sizes, offsets, 0 * offsets, np.ones_like(offsets)
        )

    @classmethod
    def of_boxes(cls, line: AxisTree, depth: int) -> "Groups":
        """Make one group for every box, which holds the box as a single interval."""
        low, high, _ = line.boxes[depth]
        halves = line.axis.step * (high - low)[:, None] / 2
        return cls(
            line, depth, np.arange(len(low)), np.ones(len(low), int), halves, halves, 2 * halves
        )


Entries = Callable[[Groups, Ints, Groups, Ints, Floats], Floats]
"""A function that gives the matrices between pairs of groups. It takes the targets and their
numbers, the sources and their numbers, and the distance between each pair's boxes."""


def factor(
    targets: Groups,
    wanted: Ints,
    sources: Groups,
    present: Ints,
    boxes: Pairs,
    depth: int,
    reach: float = math.inf,
) -> tuple[Factor, Callable[[Entries], Floats]]:
    """Link the `wanted` and `present` groups that descend from a pair of `boxes` at `depth`.

    Returns the links, and a function that gives their matrices for any kind of entries. If the
    pairs tell images apart, each image has its own run of numbers for the sources' groups. Groups
    that are further apart than `reach` are not linked.
    """
    line = targets.line
    wanted, present = (np.flatnonzero(np.bincount(own)) for own in (wanted, present))
    first, pair = matches(line.ancestors(targets.box[wanted], targets.depth, depth), boxes.target)
    kept, second = matches(
        boxes.source[pair], line.ancestors(sources.box[present], sources.depth, depth)
    )
    target, source, pair = wanted[first[kept]], present[second], pair[kept]
    steps = line.boxes[sources.depth].low[sources.box[source]]
    steps = steps - line.boxes[targets.depth].low[targets.box[target]] + boxes.shift[pair]
    if reach < math.inf:
        (low, high), (start, stop), moved = targets.ends, sources.ends, line.axis.step * steps
        gaps = np.maximum(moved + start[source] - high[target], low[target] - moved - stop[source])
        near = gaps < reach
        target, source, pair, steps = target[near], source[near], pair[near], steps[near]

    # On a lattice, most pairs are translations of a few.
    distinct = TupleIndex([targets.pattern[target], sources.pattern[source], steps.view(np.int64)])
    example = distinct.examples()
    examples = targets, target[example], sources, source[example], line.axis.step * steps[example]
    if boxes.image is not None:
        source = source + len(sources.box) * boxes.image[pair]
    linked = TupleIndex([target, source])
    if len(linked) == len(target) and boxes.weight is None:
        return Factor(target, source, distinct.labels), lambda entries: entries(*examples)

    weights = np.ones(len(target)) if boxes.weight is None else boxes.weight[pair]

    def over_images(entries: Entries) -> Floats:
        """Add up the matrices of the several images by which a source reaches a target."""
        if np.bincount(linked.labels).max() <= _FEW_IMAGES:
            matrices = entries(*examples)
            sums = csr_array((weights, (linked.labels, distinct.labels)))
            return (sums @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])
        order, totals = np.argsort(linked.labels, kind="stable"), np.empty(0, np.longdouble)
        size = _ENTRIES_AT_ONCE // (targets.offsets.shape[1] * sources.offsets.shape[1])
        for part in slices(len(order), size):
            kinds, kind = np.unique(distinct.labels[order[part]], return_inverse=True)
            t, s, distance = examples[1][kinds], examples[3][kinds], examples[4][kinds]
            terms = entries(targets, t, sources, s, distance)[kind]
            terms *= weights[order[part], None, None, None]
            # A wave across a long box feels the rounding of a sum over many images.
            if not len(totals):
                totals = np.zeros((len(linked), *terms.shape[1:]), np.longdouble)
            links, starts = np.unique(linked.labels[order[part]], return_index=True)
            totals[links] += np.add.reduceat(terms, starts, dtype=np.longdouble)
        return totals.astype(float)

    return Factor(linked.columns[0], linked.columns[1], np.arange(len(linked))), over_images


def _separations(targets: Groups, t: Ints, sources: Groups, s: Ints, distance: Floats) -> Floats:
    return (distance[:, None] + sources.offsets[s])[:, :, None] - targets.offsets[t][:, None, :]


def gaussians(
    rates: Floats, scales: Floats, negligible: float, period: float, reading: Reading
) -> Entries:
    """Return the entries of scaled Gaussians, integrated over a source and read at a target."""

    def entries(targets: Groups, t: Ints, sources: Groups, s: Ints, distance: Floats) -> Floats:
        offsets = _separations(targets, t, sources, s, distance)
        halves = sources.halves[s][:, :, None]
        spreads = targets.halves[t][:, None, :] * (reading not in DERIVATIVES)
        if reading == "centre" or reading == "slope" or reading == "curvature":
            derivatives = DERIVATIVES.index(reading)
            means = interval_means(offsets, halves, rates, period, derivatives=derivatives)
        else:
            means = interval_readings(reading, offsets, halves, spreads, rates, period)
        if not period:
            # Exact zeros let the sweeps skip what a narrow Gaussian does not reach.
            gaps = np.maximum(np.abs(offsets) - halves - spreads, 0)
            reaches = np.sqrt(-np.log(negligible)) / np.maximum(rates, 1e-300)
            means *= np.greater_equal.outer(reaches, gaps)
        means *= np.multiply.outer(scales, sources.weights[s])[..., None]
        return means.swapaxes(0, 1)

    return entries


def between_nodes(factors: Callable[[Floats], Floats], scales: Floats) -> Entries:
    """Return the entries of some scaled terms, whose `factors` are functions of the separation."""

    def entries(targets: Groups, t: Ints, sources: Groups, s: Ints, distance: Floats) -> Floats:
        values = factors(_separations(targets, t, sources, s, distance))
        return values.swapaxes(0, 1) * scales[:, None, None]

    return entries


def closeness(gap: float) -> Entries:
    """Return entries of 1 where a source's interval comes closer than `gap` to a target's."""

    def entries(targets: Groups, t: Ints, sources: Groups, s: Ints, distance: Floats) -> Floats:
        halves = sources.halves[s][:, :, None] + targets.halves[t][:, None, :]
        is_close = np.abs(_separations(targets, t, sources, s, distance)) - halves < 0.999 * gap
        return (is_close * (sources.weights[s] > 0)[:, :, None])[:, None].astype(float)

    return entries


def _polynomial_means(
    inner: Groups, i: Ints, nodes: Groups, n: Ints, distance: Floats, is_probe: bool = False
) -> Floats:
    """Average each polynomial of a box over the intervals in it, as [pair, interval, node]."""
    count = nodes.offsets.shape[1]
    polynomials, terms = (probes, probed_degrees(count)[-1]) if is_probe else (lagrange, count)
    points, weights = legendre.leggauss(terms // 2 + 1 if inner.halves.any() else 1)
    positions = (distance[:, None] + inner.offsets[i])[..., None]
    positions = positions + inner.halves[i][..., None] * points
    return weights / 2 @ polynomials(positions / nodes.box_widths[n, None, None], count)


def to_nodes(is_probe: bool) -> Entries:
    """Return the entries that move mass to the nodes of its box, keeping its moments.

    With `is_probe`, they put the moments of the `probed_degrees` in the nodes' places.
    """

    def entries(targets: Groups, t: Ints, sources: Groups, s: Ints, distance: Floats) -> Floats:
        means = _polynomial_means(sources, s, targets, t, distance, is_probe)
        return (means * sources.weights[s][..., None])[:, None]

    return entries


def from_nodes(reading: Reading) -> Entries:
    """Return the entries that interpolate from the nodes of a box to what lies within it."""

    def entries(targets: Groups, t: Ints, sources: Groups, s: Ints, distance: Floats) -> Floats:
        widths, count = sources.box_widths[s, None], sources.offsets.shape[1]
        fractions = (targets.offsets[t] - distance[:, None]) / widths
        if reading == "mean":
            values = _polynomial_means(targets, t, sources, s, -distance)
        else:
            values = polynomial_readings(reading, fractions, targets.halves[t], widths, count)
        return values.swapaxes(1, 2)[:, None]

    return entries


def polynomial_readings(
    reading: Reading, fractions: Floats, halves: Floats, widths: Floats, count: int
) -> Floats:
    """Read the polynomials of `count` nodes across some `widths`, as [group, interval, node].

    The intervals are centred at `fractions` of the width.
    """
    if reading == "slope":
        return lagrange_slopes(fractions, count) / widths[..., None]
    if reading == "centre":
        return lagrange(fractions, count)
    points, weights = legendre.leggauss(count // 2 + 1)
    places = halves[..., None] * points
    within = fractions[..., None] + places / widths[..., None]
    if reading == "mean":
        return weights / 2 @ lagrange(within, count)
    if reading == "moment":
        return weights / 2 @ (places[..., None] * lagrange(within, count))
    return weights / 2 @ lagrange_slopes(within, count) / widths[..., None]
