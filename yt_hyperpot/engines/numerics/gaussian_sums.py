"""Newton's kernel as a sum of Gaussians, which factor by axis.

1/r = (2/√π) ∫₀^∞ exp(−t²r²) dt, and the trapezoid rule in ln t converges geometrically
(Beylkin & Monzón 2005). Summing the kernel over periodic images, or along an infinite axis,
changes each Gaussian's factor on that axis alone.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._compiled.cartesian import gaussian_means
from ..._typing import Floats

_ROOT_PI = math.sqrt(math.pi)
# Five Gaussians stand for all those wider than the reach, to 1e-12.
_TAIL_TERMS = 5


class GaussianSum(NamedTuple):
    """A kernel as Σ weight × exp(−rate² r²). `interval_means` gives each axis's factor of it."""

    rates: Floats
    weights: Floats


def interval_means(
    offsets: Floats,
    halves: Floats | float,
    rates: Floats,
    period: float,
    spreads: Floats | float = 0.0,
    derivatives: int = 0,
) -> Floats:
    """Average each Gaussian over sources at `offsets ± halves`, along a new first axis.

    A period above zero adds the images, and scales the sum to a mean of 1. The result is also
    averaged over a target of ± `spreads` or else differentiated, once or twice, by the target's
    position.
    """
    offsets, *widths = np.broadcast_arrays(offsets, halves, spreads)
    halves, spreads = (values.flatten() for values in widths)
    means = np.empty((len(rates), offsets.size))
    gaussian_means.factors(offsets.flatten(), halves, spreads, rates, period, derivatives, means)
    return means.reshape(len(rates), *offsets.shape)


def nearest_for_means(half_width: float, thin: int, tolerance: float) -> float:
    """The distance down to which a kernel must hold, for ψ averaged over a whole cell.

    What a narrower kernel carries across a face falls as the cube of its width, or on a sheet
    as the square.
    """
    return half_width * tolerance ** (1 / (3 - thin))


def trapezoid_step(tolerance: float) -> float:
    """The step in ln t: the rule errs by about exp(−π²/2 step), in space and by wavenumber."""
    return math.pi**2 / (2 * math.log(30 / tolerance))


def highest_rate(nearest: float, tolerance: float) -> float:
    """Return the rate above which a Gaussian does not reach as far as `nearest`."""
    return math.sqrt(math.log(1 / tolerance)) / nearest


def summed_kernel(
    nearest: float, reach: float, periods: Sequence[float], infinite: int, tolerance: float
) -> GaussianSum:
    """Return 1/r summed over the images along `periods`, and integrated along `infinite` axes.

    It holds from `nearest` on, and up to `reach` across the remaining axes. With one, two or
    three axes summed, its mean over them is −2 ln(R)/L, −2π|z|/A or 0.
    """
    summed = len(periods) + infinite
    step = trapezoid_step(tolerance)
    top = highest_rate(nearest, tolerance)
    # Below this rate a periodic factor is constant, and the others are nearly polynomials.
    bottom = min(top, 1 / max(reach, *(2 * period for period in periods), nearest))
    kept = math.ceil(math.log(top / bottom) / step) + 1
    rates = top * np.exp(-step * np.arange(kept + math.ceil(37 / step)))
    weights = 2 * step * (rates / _ROOT_PI) ** (1 - summed) / math.prod(periods)

    # The rest is Σ w (exp(−t²r²) − 1) plus a constant, both finite although Σ w may not be.
    if summed == 1:
        constant = (np.euler_gamma + 2 * math.log(rates[kept - 1]) - step) / math.prod(periods)
    else:
        constant = weights[kept - 1] / math.expm1((1 - summed) * step)
    tail = GaussianSum(np.empty(0), np.empty(0))
    if summed < 3:
        tail = _shorten_tail(GaussianSum(rates[kept:], weights[kept:]))
    return GaussianSum(
        np.concatenate([rates[:kept], tail.rates, [0.0]]),
        np.concatenate([weights[:kept], tail.weights, [constant - tail.weights.sum()]]),
    )


def own_cell_term(nearest: float, thin: int, tolerance: float) -> float:
    """Return what the Gaussians that are too narrow for `summed_kernel` add, per unit density.

    They see a constant density if no face is closer than `nearest`. `thin` is 1 for a sheet.
    """
    step, power = trapezoid_step(tolerance), 2 - thin
    width = _ROOT_PI / highest_rate(nearest, tolerance)
    return 2 * step * width**power / math.expm1(power * step)


def _shorten_tail(tail: GaussianSum) -> GaussianSum:
    """Replace the many widest Gaussians by a few.

    Those are a Gauss rule in t² for the derivative of Σ w exp(−t²r²) with respect to r².
    """
    scale = tail.rates[0]
    relative = tail.rates / scale
    start = np.sqrt(tail.weights) * relative
    polynomials = np.polynomial.chebyshev.chebvander(2 * relative**2 - 1, _TAIL_TERMS - 1)
    basis, _ = np.linalg.qr(start[:, None] * polynomials)
    nodes, directions = ritz_rates(relative, basis)
    return GaussianSum(scale * nodes, (directions @ (start @ basis) / nodes) ** 2)


def ritz_rates(rates: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Project diag(rates²) on an orthonormal basis: roots of its eigenvalues, and eigenvectors."""
    _, nodes, directions = scipy.linalg.svd(
        rates[:, None] * basis, full_matrices=False, lapack_driver="gesvd"
    )
    return nodes, directions
