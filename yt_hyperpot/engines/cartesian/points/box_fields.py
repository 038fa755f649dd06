"""The smooth part of a field, as a polynomial in each of some cubes.

Each size of cube takes its parent's polynomial, and adds the Gaussians that have become smooth.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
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

# The highest rate that a box takes, times its width.
_STEEPEST = 4.0
_NODES_PER_TASK = 2**19
# Where a series is sampled along each side of its box.
_SAMPLES = (0.15, 0.5, 0.85)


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


def column_count(coordinates: int, quantity: Quantity) -> int:
    """Count the distinct derivatives of ψ that make up a quantity, along so many coordinates."""
    return math.comb(coordinates + quantity.derivatives - 1, quantity.derivatives)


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

    def scales(self, quantity: Quantity, chosen: Ints, pool: Pool) -> Floats:
        """Return some boxes' lower bounds on a quantity's largest size, as their ψ is smoothed."""
        rows = self.values[:-SPARE].reshape(-1, self.size)
        low, high = np.empty((2, len(rows)))

        def bound(part: slice) -> None:
            low[part], high[part] = rows[part].min(axis=1), rows[part].max(axis=1)

        pool.run(bound, slices(len(rows), _NODES_PER_TASK // self.size))
        diagonal = self.boxes.width * math.sqrt(len(self.lines))
        return ((high - low) / diagonal if quantity.derivatives else np.maximum(high, -low))[chosen]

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

    def scales(self, quantity: Quantity, chosen: Ints, pool: Pool) -> Floats:
        dimensions = len(self.lines)
        offsets = self.boxes.width * np.array(list(itertools.product(_SAMPLES, repeat=dimensions)))
        points = (self.boxes.corners[chosen, None] + offsets).reshape(-1, dimensions)
        runs = len(offsets) * np.add.outer(np.arange(len(chosen), dtype=np.int64), [0, 1])
        values = np.zeros((len(points), column_count(dimensions, quantity)))
        pool.run(
            lambda part: self.add_at(chosen[part], runs[part], points, quantity, values),
            slices(len(chosen), _NODES_PER_TASK // self.size),
        )
        return np.abs(values).reshape(len(chosen), -1).max(axis=1)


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
    form: type[BoxField]

    def field_in(self, boxes: Cubes, parent: BoxField | None, scales: Floats) -> BoxField:
        """Sum in some boxes: their parent's field, and the Gaussians that are new at this size."""
        ladder = self.ladder
        # One is always left for the points themselves.
        stop = int(np.searchsorted(ladder.kernel.rates[:-1], _STEEPEST / boxes.width))
        field = self.form(boxes, ladder.node_count(stop, boxes.width, scales), stop)
        steps: list[tuple[Callable[[], Kronecker | None], Floats]] = []
        if parent is not None:
            steps.append((partial(_from_parent, field, parent), parent.values))
        band = ladder.band(parent.stop if parent else 0, stop)
        if len(band.rates):
            unmoved = Image(np.zeros(len(field.lines)))
            plain = Terms(band, ladder.radii(band, scales), unmoved, {})
            terms = self.shear.split(plain, boxes.corners, boxes.width) if self.shear else [plain]
            for own, source in itertools.product(terms, self.sources):
                steps.append((partial(_from_source, field, source, own), source.values))
        operators = self.pool.map(lambda step: step[0](), steps)
        for operator, (_, values) in zip(operators, steps, strict=True):
            if operator is not None:
                operator.add(values, field.values, self.pool)
        return field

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
    if not (terms.modes or source.compiled.occupied(windows).any()):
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
    targets: Blocks, sources: Blocks, factors: list[tuple[Factor, Floats]]
) -> Kronecker | None:
    """Return the Kronecker product of each axis's matrices, or None if it links no blocks."""
    pattern = Pattern(targets, sources, [factor for factor, _ in factors])
    if pattern.is_empty:
        return None
    return Kronecker(pattern, [pattern.stage(axis, own) for axis, (_, own) in enumerate(factors)])
