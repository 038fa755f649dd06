"""What a block holds along one axis, cells or interpolation nodes, and the matrices between."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csr_array

from ...._typing import Floats, Ints
from ....mesh.tuple_index import TupleIndex, matches
from ...numerics.cell_averages import CellReading, interval_readings
from ...numerics.chebyshev import lagrange, lagrange_slopes, node_fractions, probed_degrees, probes
from ...numerics.gaussian_sums import interval_means
from ...numerics.kronecker import Factor
from .boxes import AxisTree, Pairs

_MOST_CELLS = 16
_FEW_IMAGES = 8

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

    @classmethod
    def of_cells(cls, line: AxisTree, depth: int, intervals: Ints) -> tuple["Groups", Ints, Ints]:
        """Group some cells' intervals. Also return each one's group, and its place in that."""
        axis, faces = line.axis, line.boxes[depth].low
        low, high = axis.low[intervals], axis.high[intervals]
        box = np.searchsorted(faces, low, side="right") - 1
        count = np.bincount(box)[box]
        pieces = -(-count // _MOST_CELLS)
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
) -> tuple[Factor, Callable[[Entries], Floats]]:
    """Link the `wanted` and `present` groups that descend from a pair of `boxes` at `depth`.

    Returns the links, and a function that gives their matrices for any kind of entries. If the
    pairs tell images apart, each image has its own run of numbers for the sources' groups.
    """
    line = targets.line
    wanted, present = (np.flatnonzero(np.bincount(own)) for own in (wanted, present))
    first, pair = matches(line.ancestors(targets.box[wanted], targets.depth, depth), boxes.target)
    kept, second = matches(
        boxes.source[pair], line.ancestors(sources.box[present], sources.depth, depth)
    )
    target, source, shift = wanted[first[kept]], present[second], boxes.shift[pair[kept]]
    steps = line.boxes[sources.depth].low[sources.box[source]]
    steps = steps - line.boxes[targets.depth].low[targets.box[target]] + shift

    # On a lattice, most pairs are translations of a few.
    distinct = TupleIndex([targets.pattern[target], sources.pattern[source], steps.view(np.int64)])
    example = distinct.examples()
    examples = targets, target[example], sources, source[example], line.axis.step * steps[example]
    if boxes.image is not None:
        source = source + len(sources.box) * boxes.image[pair[kept]]
    linked = TupleIndex([target, source])
    if len(linked) == len(target):
        return Factor(target, source, distinct.labels), lambda entries: entries(*examples)

    def over_images(entries: Entries) -> Floats:
        """Add up the matrices of the several images by which a source reaches a target."""
        matrices = entries(*examples)
        counts = np.bincount(linked.labels)
        if counts.max() <= _FEW_IMAGES:
            sums = csr_array((np.ones(len(target)), (linked.labels, distinct.labels)))
            return (sums @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])
        # A wave across a long box feels the rounding of a sum over many images.
        terms = matrices[distinct.labels[np.argsort(linked.labels, kind="stable")]]
        return np.add.reduceat(terms, np.cumsum(counts) - counts, dtype=np.longdouble).astype(float)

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
        elif reading == "slope":
            values = lagrange_slopes(fractions, count) / widths[..., None]
        elif reading == "centre":
            values = lagrange(fractions, count)
        else:
            points, weights = legendre.leggauss(count // 2 + 1)
            places = targets.halves[t][..., None] * points
            within = fractions[..., None] + places / widths[..., None]
            if reading == "moment":
                values = weights / 2 @ (places[..., None] * lagrange(within, count))
            else:
                values = weights / 2 @ lagrange_slopes(within, count) / widths[..., None]
        return values.swapaxes(1, 2)[:, None]

    return entries
