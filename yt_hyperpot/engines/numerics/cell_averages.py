"""One axis's factor of a Gaussian, as a target cell's force and torque need it.

A torque on a box is a sum of products, with one factor for each axis: the kernel's mean over the
box, its mean slope, or its first moment about the box's centre.
"""

import math
from typing import Literal

import numpy as np
from numpy.polynomial import legendre
from scipy.special import erf

from ..._typing import Floats
from .gaussian_sums import interval_means

CellReading = Literal["mean", "mean_slope", "moment"]
Readings = tuple[CellReading, ...]
"""Which average of the target cell is taken, along each axis of a mesh."""

_ROOT_PI = math.sqrt(math.pi)
# exp(−x²) is below 1e-18 from here on.
_NEGLIGIBLE = 6.5
# Over an interval this short, in widths of the Gaussian, a Gauss rule is good to 1e-12.
_SHORT = 0.3
_NODES, _WEIGHTS = legendre.leggauss(6)


def interval_readings(
    reading: CellReading,
    offsets: Floats,
    halves: Floats | float,
    spreads: Floats | float,
    rates: Floats,
    period: float = 0,
) -> Floats:
    """Return each Gaussian's mean, mean slope or first moment across a target of ± `spreads`.

    The Gaussian is first averaged over a source at `offsets ± halves`. The Gaussians are along a
    new first axis, and periodic ones are scaled as in `interval_means`.
    """
    if reading == "mean":
        return interval_means(offsets, halves, rates, period, spreads)
    offsets, halves, spreads = np.broadcast_arrays(offsets, halves, spreads)
    if reading == "moment":
        return np.array([_moments(offsets, halves, spreads, rate, period) for rate in rates])
    upper, lower = (interval_means(offsets + s * spreads, halves, rates, period) for s in (-1, 1))
    # Padding has no width.
    return (upper - lower) / np.where(spreads > 0, 2 * spreads, np.inf)


def _moments(
    offsets: Floats, halves: Floats, spreads: Floats, rate: float, period: float
) -> Floats:
    """Average over the target: the Gaussian's mean times the distance from the target's centre."""
    result, is_short = np.zeros(offsets.shape), spreads * rate < _SHORT
    places = spreads[is_short, None] * _NODES
    sources = offsets[is_short, None] - places, halves[is_short, None]
    result[is_short] = (
        (places * interval_means(*sources, np.array([rate]), period)[0]) @ _WEIGHTS / 2
    )
    if is_short.all():
        return result
    reach = _NEGLIGIBLE / rate + halves + spreads
    count = math.ceil((reach + np.abs(offsets)).max() / period) if period else 0
    scale = rate * period / _ROOT_PI if period else 1
    for image in range(-count, count + 1):
        shifted = offsets + image * period
        is_near = ~is_short & (np.abs(shifted) < reach)
        arguments = (rate * lengths[is_near] for lengths in (shifted, halves, spreads))
        result[is_near] += scale / rate * _unit_moments(*arguments)
    return result


def _unit_moments(offsets: Floats, halves: Floats, spreads: Floats) -> Floats:
    """Return the moments of `_moments` in closed form, for exp(−x²)."""
    result, is_short = np.empty(offsets.shape), halves < _SHORT
    # The difference across a short source would cancel.
    at, spread = offsets[is_short, None] + halves[is_short, None] * _NODES, spreads[is_short, None]
    of_points = np.exp(-((spread + at) ** 2)) - np.exp(-((spread - at) ** 2))
    of_points += _ROOT_PI * at * (erf(spread - at) + erf(spread + at))
    result[is_short] = (of_points / (8 * spread)) @ _WEIGHTS

    offset, half, spread = (lengths[~is_short] for lengths in (offsets, halves, spreads))

    def up_to(end: Floats) -> Floats:
        (upper2, upper3), (lower2, lower3) = (_integrals(s * spread - end) for s in (1, -1))
        return upper3 - lower3 - spread * (upper2 + lower2)

    result[~is_short] = (up_to(offset + half) - up_to(offset - half)) / (4 * half * spread)
    return result


def _integrals(x: Floats) -> tuple[Floats, Floats]:
    """Return the second and the third integral of exp(−x²)."""
    first, gaussian = _ROOT_PI / 2 * erf(x), np.exp(-(x**2))
    return x * first + gaussian / 2, (x**2 + 0.5) * first / 2 + x * gaussian / 4
