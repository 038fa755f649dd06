"""The self-energies of many small, isolated bodies of Cartesian cells, all at once.

A solve's set-up dwarfs the work on a few thousand cells. Here the bodies share one sum of Gaussians
and one table of its means over pairs of intervals, and each is then a short compiled sum.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiled.cartesian.self_energies import pair_sums
from ..._typing import Floats, Ints
from ...mesh import Axis, Mesh
from ...mesh.tuple_index import TupleIndex, ranges
from .. import error_budget
from ..numerics.gaussian_sums import GaussianSum, interval_means, summed_kernel, trapezoid_step

# Beyond so many terms for each Gaussian, or intervals along an axis, a solve is quicker.
_MOST_TERMS, _MOST_INTERVALS = 2e7, 400


class Cells(NamedTuple):
    """The cells of several bodies, one body after another. A cell may be listed twice."""

    bodies: Ints
    """The number of each cell's body."""
    rows: Ints
    """Its interval along each of the mesh's axes."""
    turns: Ints
    """How many periods it has moved along each axis: −1, 0 or 1."""
    masses: Floats

    def subset(self, chosen: np.ndarray) -> "Cells":
        """Return some of the cells."""
        return Cells._make(values[..., chosen] for values in self)


def self_energies(mesh: Mesh, cells: Cells, count: int, tolerance: float) -> Floats:
    """Return −½ Σ m m′ ⟨1/d⟩ over the pairs of cells in each of `count` bodies.

    The mean is over both cells. A mesh with two axes is a thin sheet. A body that is too large for
    this to pay gets NaN.
    """
    counts = np.bincount(cells.bodies, minlength=count)
    energies: Floats = np.zeros(count)
    present = np.flatnonzero(counts)
    if not present.size:
        return energies
    counts = counts[present]
    starts, bodies = np.append(0, np.cumsum(counts)), np.repeat(np.arange(len(counts)), counts)
    along = [
        _Intervals(axis, bodies, rows, turns)
        for axis, rows, turns in zip(mesh.axes, cells.rows, cells.turns, strict=True)
    ]
    # A sheet's normal has one interval of no width, whose factor is 1.
    sizes = np.ones((len(counts), 3), np.int64)
    sizes[:, : len(along)] = np.transpose([own.sizes for own in along])
    nx, ny, nz = sizes.T
    terms = counts * (nx + nz) + np.minimum(counts, nx * ny) * np.minimum(counts, ny * nz)
    if (is_large := (terms > _MOST_TERMS) | (sizes > _MOST_INTERVALS).any(axis=1)).any():
        energies = self_energies(mesh, cells.subset(~is_large[bodies]), count, tolerance)
        energies[present[is_large]] = np.nan
        return energies

    intervals, first_pairs = np.zeros((3, len(bodies)), np.intc), np.zeros_like(sizes)
    pairs: list[Ints] = [np.zeros(1, np.intc)]
    layouts: list[Floats] = [np.zeros((3, 1))]
    for number, own in enumerate(along):
        intervals[number] = own.numbers
        first_pairs[:, number] = sum(map(len, pairs)) + np.cumsum(own.sizes**2) - own.sizes**2
        labels, distinct = own.pairs()
        pairs.append(labels + np.intc(sum(earlier.shape[1] for earlier in layouts)))
        layouts.append(distinct)
    rates, weights = _kernel(layouts[1:], error_budget.CELL_PAIR * tolerance)
    offsets, halves, spreads = np.hstack(layouts)
    factors = np.ascontiguousarray(interval_means(offsets, halves, rates, 0, spreads).T)
    masses, tables, sums = np.ascontiguousarray(cells.masses), np.hstack(pairs), energies[present]
    pair_sums(starts, sizes, first_pairs, intervals, masses, tables, factors, weights, sums)
    energies[present] = -sums / 2
    return energies


class _Intervals:
    """The distinct intervals that each body has along one axis."""

    def __init__(self, axis: Axis, bodies: Ints, rows: Ints, turns: Ints) -> None:
        index = TupleIndex([(bodies * len(axis) + rows) * 3 + turns])
        examples = index.examples()
        self._owners, self._step = bodies[examples], axis.step
        self.sizes = np.bincount(self._owners)
        self._starts = np.cumsum(self.sizes) - self.sizes
        self.numbers = index.labels - self._starts[bodies]
        rows, period = rows[examples], axis.span[1] - axis.span[0]
        self._middles = (axis.low + axis.high)[rows] / 2 + period * turns[examples]
        self._halves = (axis.high - axis.low)[rows] / 2

    def pairs(self) -> tuple[Ints, Floats]:
        """Number the ways in which two intervals of one body lie, for each body's square table.

        With the numbers comes a column for each way: the distance, and the two half-widths.
        """
        first = self._starts[self._owners]
        one, other = ranges(first, first + self.sizes[self._owners])
        halves = self._halves[one], self._halves[other]
        apart = np.abs(self._middles[one] - self._middles[other])
        ways = np.array([apart, np.maximum(*halves), np.minimum(*halves)])
        index = TupleIndex(ways.view(np.int64))
        return index.labels, ways[:, index.examples()] * self._step


def _kernel(layouts: list[Floats], tolerance: float) -> GaussianSum:
    """Return Gaussians for the mean of 1/d between cells that lie in these ways along each axis.

    Those that reach from no face to the next act only between cells that touch. Their product of
    means is then t^-n times a cubic in 1/t, for n axes. So a Gauss rule of two nodes in 1/t stands
    for all of them.
    """
    tolerance = max(tolerance, error_budget.FINEST)
    reach = math.hypot(*(own.sum(axis=0).max() for own in layouts))
    offsets, halves, spreads = np.hstack(layouts)
    gaps = np.abs([offsets + a * halves + b * spreads for a in (-1, 1) for b in (-1, 1)])
    wide = summed_kernel(gaps[gaps > 1e-6 * spreads].min(), reach, (), 0, tolerance)

    step, axes = trapezoid_step(tolerance), len(layouts)
    # The moments of the narrow Gaussians' widths, in units of the last wide one's.
    moments = 1 / np.expm1(step * (axes - 1 + np.arange(4)))
    widths = np.roots([1, *np.linalg.solve([moments[1::-1], moments[2:0:-1]], -moments[2:])])
    shares = np.linalg.solve([np.ones(2), widths], moments[:2])
    rates = np.append(wide.rates[0] / widths, wide.rates)
    weights = np.append(wide.weights[0] * shares / widths**axes, wide.weights)
    return GaussianSum(*(np.pad(values, (0, -len(values) % 4)) for values in (rates, weights)))
