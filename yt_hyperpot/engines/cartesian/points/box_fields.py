"""The smooth part of a field, as a polynomial in each of some cubes.

Each size of cube takes its parent's polynomial, and adds the Gaussians that have become smooth.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ...._compiled.cartesian import points as compiled
from ...._typing import Bools, Floats, Ints
from ....core.quantities import Quantity
from ....runtime.memory import require_memory
from ....runtime.threads import Pool, slices
from ...numerics.chebyshev import coefficients, lagrange, node_fractions
from ...numerics.gaussian_sums import interval_means
from ...numerics.kronecker import Blocks, Factor, Kronecker, Pattern
from .density_blocks import SPARE, DensityBlocks
from .gaussian_ladder import GaussianLadder
from .shear import Image, Shear, Terms

# The highest rate that a box takes, times its width; and the same in a box that is to leave fewer
# cells to its points, at the price of a longer series.
_STEEPEST, _STEEPER = 4.0, 5.2
_NODES_PER_TASK = 2**19
# Later terms of a series are too small to raise the bound on its size.
_TERMS_FOR_SCALES = 6


class Cubes(NamedTuple):
    """Cubes of one width."""

    width: float
    corners: Floats

    def subset(self, chosen: Bools | Ints | slice) -> "Cubes":
        return Cubes(self.width, self.corners[chosen])

    def halved(self) -> "Cubes":
        """Return all the children, those of each cube in C order."""
        half, dimensions = self.width / 2, self.corners.shape[1]
        shifts = half * np.array(list(itertools.product((0, 1), repeat=dimensions)))
        return Cubes(half, (self.corners[:, None] + shifts).reshape(-1, dimensions))


def root_cube(
    sources: Sequence[DensityBlocks], side: int, start: Floats, low: Floats, high: Floats
) -> Cubes:
    """Return a cube that holds a range, and halves into ones of `side` cells counted from `start`.

    Boxes that are whole numbers of cells repeat their matrices.
    """
    unit = side * max(sources, key=lambda source: source.values.size).slots[0].typical_width
    corner = start - unit * np.ceil((start - low) / unit)
    width = unit * 2.0 ** math.ceil(math.log2((high - corner).max() / unit) - 1e-12)
    return Cubes(width, corner[None])


class BoxField:
    """The sum of the Gaussians before `stop`, at `count` nodes along each side of some boxes."""

    is_series = False

    def __init__(self, boxes: Cubes, count: int, stop: int) -> None:
        self.boxes, self.count, self.stop = boxes, count, stop
        self.lines, groups = zip(
            *(np.unique(own, return_inverse=True) for own in boxes.corners.T), strict=True
        )
        """The distinct corners along each axis."""
        self.size, total = count ** len(self.lines), len(boxes.corners)
        sizes = [np.full(len(line), count) for line in self.lines]
        self.blocks = Blocks(np.array(groups, np.intc), self.size * np.arange(total), sizes)
        require_memory(8.0 * self.size * total, "The field round these cells")
        self.values = np.zeros(self.size * total + SPARE)

    def from_nodes(self, matrices: Floats) -> Floats:
        """Turn values at the nodes of one side, along the last axis, into the form stored here."""
        return matrices

    def from_halves(self, count: int) -> Floats:
        """Return the matrices from a parent with `count` nodes, as [half, its term, own term]."""
        return lagrange(np.add.outer([0, 1], node_fractions(self.count)) / 2, count).swapaxes(1, 2)

    def scales(self, quantity: Quantity, pool: Pool) -> Floats:
        """Return each box's lower bound on a quantity's largest size, as its ψ is smoothed."""
        rows = self.values[:-SPARE].reshape(-1, self.size)
        low, high = np.empty((2, len(rows)))

        def bound(part: slice) -> None:
            low[part], high[part] = rows[part].min(axis=1), rows[part].max(axis=1)

        pool.run(bound, slices(len(rows), _NODES_PER_TASK // self.size))
        diagonal = self.boxes.width * math.sqrt(len(self.lines))
        return (high - low) / diagonal if quantity.derivatives else np.maximum(high, -low)

    def add_at(
        self, chosen: Ints, runs: Ints, points: Floats, quantity: Quantity, out: Floats
    ) -> None:
        """Add the derivatives of ψ that a quantity takes, at each chosen box's run of points."""
        polynomials = self.values, self.blocks.places[chosen], self.count, self.is_series
        boxes = self.boxes.corners[chosen], self.boxes.width, runs
        compiled.interpolate(*polynomials, *boxes, points, quantity.derivatives, out)


class BoxSeries(BoxField):
    """The same polynomials as Chebyshev series, whose derivatives keep their digits.

    In a tiny box, the values at the nodes would differ only in their last digits. No term of a
    series is handed down to a higher degree, so the large constant never rounds the curvature.
    """

    is_series = True

    def from_nodes(self, matrices: Floats) -> Floats:
        return matrices @ coefficients(self.count).T

    def from_halves(self, count: int) -> Floats:
        across = np.add.outer([0, 1], node_fractions(self.count)) - 1
        terms = np.polynomial.chebyshev.chebvander(across, count - 1).swapaxes(1, 2)
        return np.tril(self.from_nodes(terms))

    def scales(self, quantity: Quantity, pool: Pool) -> Floats:
        """Return such bounds from the first terms, each a weighted mean of some derivatives."""
        dimensions, count = len(self.lines), min(self.count, _TERMS_FOR_SCALES)
        terms = self.values[:-SPARE].reshape(-1, *[self.count] * dimensions)
        terms = terms[:, *[slice(count)] * dimensions].reshape(len(terms), -1)
        n = np.arange(count)
        # The largest derivative of each order is at least this many times the term of degree n.
        by_order = np.where(n, math.pi / 4, 1), n, np.maximum(n**2 - 1, 0)
        factors = [
            reduce(np.multiply.outer, [by_order[axes.count(axis)] for axis in range(dimensions)])
            for axes in itertools.combinations_with_replacement(
                range(dimensions), quantity.derivatives
            )
        ]
        largest = (np.abs(terms) * np.max(factors, axis=0).ravel()).max(axis=1)
        return largest * (2 / self.boxes.width) ** quantity.derivatives


class CoarseCells(NamedTuple):
    """A few cells that stand for all, in the Gaussians below some rate."""

    source: DensityBlocks
    highest_rate: float


class Surroundings(NamedTuple):
    """The cells of one image of one layer that lie within reach of each of some boxes."""

    layer: int
    shift: Floats
    windows: Ints
    cells: Floats
    """The slots in each window, 0 if they are empty, or infinite if they cannot be summed."""


class BoxSums(NamedTuple):
    """What is summed in boxes, and how."""

    ladder: GaussianLadder
    sources: Sequence[DensityBlocks]
    shear: Shear | None
    pool: Pool
    coarse: CoarseCells | None = None
    steeper_below: float = 0
    """Boxes narrower than this take steeper Gaussians."""

    def plan(self, width: float, scales: Floats) -> tuple[int, int]:
        """Return how many Gaussians a size of box takes, and the nodes that any density needs."""
        steepest = _STEEPER if width < self.steeper_below else _STEEPEST
        # One is always left for the points themselves.
        stop = int(np.searchsorted(self.ladder.kernel.rates[:-1], steepest / width))
        return stop, self.ladder.node_count(stop, width, scales)

    def fill(self, field: BoxField, parent: BoxField | None, scales: Floats) -> None:
        """Add to some boxes their parent's field, and the Gaussians that are new at their size."""
        ladder, boxes = self.ladder, field.boxes
        steps: list[tuple[Callable[[], Kronecker | None], Floats]] = []
        if parent is not None:
            steps.append((partial(_from_parent, field, parent), parent.values))
        start, bands = parent.stop if parent else 0, []
        if self.coarse:
            wide = int(np.searchsorted(ladder.kernel.rates[: field.stop], self.coarse.highest_rate))
            bands.append((ladder.band(start, wide), [self.coarse.source]))
            start = max(start, wide)
        for band, sources in (*bands, (ladder.band(start, field.stop), self.sources)):
            if not len(band.rates):
                continue
            plain = Terms(band, ladder.radii(band, scales), Image(np.zeros(len(field.lines))), {})
            terms = self.shear.split(plain, boxes.corners, boxes.width) if self.shear else [plain]
            for own, source in itertools.product(terms, sources):
                steps.append((partial(_from_source, field, source, own), source.values))
        operators = self.pool.map(lambda step: step[0](), steps)
        for operator, (_, values) in zip(operators, steps, strict=True):
            if operator is not None:
                operator.add(values, field.values, self.pool)

    def surroundings(self, boxes: Cubes, radius: float) -> list[Surroundings]:
        """Find the cells that the points of some boxes would have to sum for themselves."""
        width, shear = boxes.width, self.shear
        heights = boxes.corners[:, len(self.sources[0].slots) :]
        is_low = (np.abs(heights + width / 2) < radius + width / 2).all(axis=1)
        is_too_wide = shear is not None and shear.has_many_images(radius)
        images = [Image(np.zeros(boxes.corners.shape[1]))]
        if shear and not is_too_wide:
            images = shear.images(boxes.corners, width, radius)

        def within_reach(task: tuple[int, Image]) -> Surroundings:
            layer, image = task
            source = image.cells_of(self.sources[layer])
            windows = source.windows(boxes.corners - image.shift, width, radius)
            cells = np.diff(windows, axis=1)[:, 0].prod(axis=1, dtype=float) * is_low
            if is_too_wide:
                cells[cells > 0] = np.inf
            else:
                cells *= source.compiled.occupied(windows)
            return Surroundings(layer, image.shift, windows, cells)

        return self.pool.map(within_reach, itertools.product(range(len(self.sources)), images))


def _from_parent(field: BoxField, parent: BoxField) -> Kronecker | None:
    matrices, factors = field.from_halves(parent.count)[:, None], []
    for own, above in zip(field.lines, parent.lines, strict=True):
        holder = np.searchsorted(above, own + field.boxes.width / 2) - 1
        half = (own > above[holder]).astype(np.intc)
        factors.append((Factor(np.arange(len(own)), holder, half), matrices))
    return operator_between(field.blocks, parent.blocks, factors)


def _from_source(field: BoxField, source: DensityBlocks, terms: Terms) -> Kronecker | None:
    (rates, weights), width, shift = terms.gaussians, field.boxes.width, terms.image.shift
    source = terms.image.cells_of(source)
    windows = source.windows(field.boxes.corners - shift, width, terms.radii[0])
    if not (terms.modes or source.compiled.has_mass(windows)):
        return None
    factors = []
    for axis, along in enumerate(source.slots):
        means = terms.modes.get(axis, partial(interval_means, rates=rates, period=along.period))
        radii = np.full(len(rates), along.period) if axis in terms.modes else terms.radii
        line = field.lines[axis] - shift[axis]
        factors.append(along.to_nodes(line, width, field.count, means, radii))
    factors[0][1][...] *= weights[:, None, None]
    for line in field.lines[len(factors) :]:
        heights = np.add.outer(line, width * node_fractions(field.count))[:, None, None]
        own = np.arange(len(line))
        factors.append(
            (Factor(own, 0 * own, own), np.exp(-((rates[:, None, None] * heights) ** 2)))
        )
    stored = [(factor, field.from_nodes(matrices)) for factor, matrices in factors]
    return operator_between(field.blocks, source.blocks, stored)


def operator_between(
    targets: Blocks, sources: Blocks, factors: Sequence[tuple[Factor, Floats]]
) -> Kronecker | None:
    """Return the Kronecker product of each axis's matrices, or None if it links no blocks."""
    pattern = Pattern(targets, sources, [factor for factor, _ in factors])
    if pattern.is_empty:
        return None
    return Kronecker(pattern, [pattern.stage(axis, own) for axis, (_, own) in enumerate(factors)])
