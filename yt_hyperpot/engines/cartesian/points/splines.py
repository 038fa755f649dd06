"""On a uniform mesh, one convolution can stand for all the smaller boxes.

It gives the B-spline of the Gaussians that are too narrow for a box, but smooth across a cell. At
each wavenumber, its coefficients are the field's own, over the transform of one B-spline.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...._typing import Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....runtime.memory import require_memory
from ....runtime.threads import Pool
from ...numerics.convolution import AxisFFT, Convolution, gain
from ...numerics.gaussian_sums import GaussianSum
from ..uniform_spectra import multiply_out
from .density_blocks import SPARE, DensityBlocks
from .gaussian_ladder import GaussianLadder

# Each open axis may add this many knots for a cell. With more, another level of boxes is cheaper.
_KNOTS_PER_OPEN_AXIS = 1.2
# A short axis repeats its knots many times. There may be this many for a cell, and this many more.
_MOST_KNOTS_PER_CELL, _SPARE_KNOTS = 8, 10**6
# The order is twice the tolerance's digits, and the least of these more that leaves to the points
# only Gaussians of this rate, times a cell's width.
_MORE_ORDERS, _LEAST_RATE_LEFT = (2, 4, 6), 0.38
# The rounding of the coefficients. Each derivative raises it by the cells across a Gaussian.
_ROUNDING = 1e-15


class Spline(NamedTuple):
    """A periodic B-spline of even order, with knots at the cells' centres and beyond the mesh."""

    order: int
    counts: list[int]
    """The knots in a period of each axis."""
    starts: list[float]
    """The first knot along each axis."""
    steps: list[float]
    ranges: list[tuple[float, float]]
    """Outside these, the field is zero."""
    coefficients: Floats
    """In C order, with `order` − 1 more along each axis that repeat the first, and then `SPARE`."""


class SplinePlan(NamedTuple):
    """The Gaussians that a spline would take, up to `stop` in the ladder, and its size."""

    gaussians: GaussianSum
    stop: int
    radius: float
    order: int
    counts: list[int]

    @classmethod
    def of(
        cls, problem: Problem, ladder: GaussianLadder, start: int, scales: Floats
    ) -> "SplinePlan | None":
        """Plan for the Gaussians from `start` on, or return None if no spline suits them."""
        mesh = problem.mesh
        if not mesh.is_uniform or problem.thin or problem.boundary.shear:
            return None
        steps = [axis.extent / len(axis) for axis in mesh.axes]
        for more in _MORE_ORDERS:
            order = 2 * max(round(-math.log10(ladder.tolerance)), 3) + more
            stop = ladder.spline_stop(start, order, max(steps), scales)
            if ladder.kernel.rates[stop] * max(steps) > _LEAST_RATE_LEFT:
                break
        if stop == start:
            return None
        gaussians = ladder.band(start, stop)
        if ladder.tolerance * (gaussians.rates[0] * min(steps)) ** 2 < _ROUNDING:
            return None
        radius = float(ladder.radii(gaussians, scales)[0])
        counts = [
            count if period else count + math.ceil(2 * radius / step)
            for count, step, period in zip(mesh.shape, steps, problem.periods, strict=True)
        ]
        if (
            math.prod(counts) > mesh.size * (1 + _KNOTS_PER_OPEN_AXIS * problem.periods.count(0))
            or math.prod(n + order for n in counts)
            > _MOST_KNOTS_PER_CELL * mesh.size + _SPARE_KNOTS
        ):
            return None
        counts = [
            count if period else scipy.fft.next_fast_len(count, real=True)
            for count, period in zip(counts, problem.periods, strict=True)
        ]
        return cls(gaussians, stop, radius, order, counts)

    def summed(self, source: DensityBlocks, pool: Pool) -> Spline:
        """Return the spline of the mesh's one layer."""
        rates, weights = self.gaussians
        starts, steps, ranges, factors = [], [], [], []
        for along, count in zip(source.slots, self.counts, strict=True):
            low, high = along.faces[[0, -1]]
            step, margin = (high - low) / along.count, math.inf if along.period else self.radius
            cycles = np.fft.fftfreq(count)
            # One power of the sinc is the cell's own.
            factor = np.exp(-((math.pi * cycles / (step * rates[:, None])) ** 2))
            factor *= np.sinc(cycles) ** (1 - self.order)
            factors.append(factor * (along.period or math.sqrt(math.pi) / rates[:, None]))
            starts.append(low + step / 2)
            steps.append(step)
            ranges.append((low - margin, high + margin))
        factors[0] *= weights[:, None]
        coefficients = _convolved(source, factors, self.order - 1, pool)
        return Spline(self.order, self.counts, starts, steps, ranges, coefficients)


def _convolved(source: DensityBlocks, factors: list[Floats], repeats: int, pool: Pool) -> Floats:
    """Multiply the density's transform by a sum of products, and return the repeated result.

    Each axis's factor is [term, frequency], and is even in the frequency.
    """
    counts = [factor.shape[1] for factor in factors]
    shape, absent = np.add(counts, repeats), 3 - len(counts)
    factors = [factors[0], *[np.ones((len(factors[0]), 1))] * absent, *factors[1:]]
    lines = [AxisFFT.plan(factor.shape[1], periodic=True) for factor in factors]
    # A period that the transform cannot factor is padded, and has other frequencies.
    x, y, z = (
        line.spectra(scipy.fft.ifft(factor).real[:, np.arange(line.lags) % line.cells], False)
        for line, factor in zip(lines, factors, strict=True)
    )
    x, shares = x / gain(lines), [slice(0, lines[2].cells)]
    convolution = Convolution(lines, [[False] * 3], pool, Execution(pool).comm, shares)
    require_memory(8.0 * shape.prod() + convolution.bytes_needed, "A prepared field's spline")
    flat = np.zeros(shape.prod() + SPARE)
    result = flat[:-SPARE].reshape(shape)
    result[tuple(slice(along.count) for along in source.slots)] = source.dense()
    period = result[tuple(map(slice, counts))][:, *[None] * absent]
    convolution(period, 0, lambda part: multiply_out([(x[:, part], y, z)], z.shape[1]), [period])
    for axis, count in enumerate(counts):
        along = np.moveaxis(result, axis, 0)
        along[count:] = along[np.arange(repeats) % count]
    return flat
