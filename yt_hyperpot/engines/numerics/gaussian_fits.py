"""The fewest Gaussians that stand for the kernel over a bounded range of distances.

The long sum of `gaussian_sums` is reduced as a linear system would be: projected on the leading
singular vectors of its states over the range, which gives near-optimal rates with no search.
"""

import functools
import math

import numpy as np
import scipy.special

from ..._typing import Floats
from .gaussian_sums import GaussianSum, ritz_rates, summed_kernel, trapezoid_step


def fitted_kernel(
    nearest: float, reach: float, infinite: int, tolerance: float, for_tides: bool = False
) -> GaussianSum:
    """Fit 1/r, −2 ln r or −2πr, for 0, 1 or 2 `infinite` axes, from `nearest` to `reach`.

    With `for_tides`, the tolerance is that of K″ and K′/r, which make up the tidal tensor, and K
    itself is left free. Slabs have no such fit, as their K″ is zero.
    """
    half_octaves = max(math.ceil(2 * math.log2(reach / nearest)), 1)
    rates, weights = _fit(half_octaves, infinite, tolerance, for_tides)
    weights = weights * nearest ** (infinite - 1)
    if infinite == 1 and not for_tides:
        weights[-1] -= 2 * math.log(nearest)
    return GaussianSum(rates / nearest, weights)


def core_correction(fit: GaussianSum, radius: float, dimensions: int, infinite: int) -> float:
    """Integrate the kernel less its fit over the ball within which the fit does not hold."""
    half = dimensions / 2
    ball = math.pi**half * radius**dimensions / math.gamma(half + 1)
    if infinite == 0:
        mean = dimensions / (dimensions - 1) / radius
    elif infinite == 1:
        mean = -2 * (math.log(radius) - 1 / dimensions)
    else:
        mean = -math.pi * radius
    squares = np.maximum((fit.rates * radius) ** 2, 1e-30)
    means = math.gamma(half + 1) * scipy.special.gammainc(half, squares) / squares**half
    return ball * float(mean - fit.weights @ means)


def _values(r: Floats, rates: Floats, infinite: int) -> tuple[Floats, Floats]:
    """Return each Gaussian and the kernel at `r`, over the size that errors are measured by."""
    exact: Floats
    size: Floats
    if infinite == 0:
        exact = size = 1 / r
    elif infinite == 1:
        exact, size = -2 * np.log(r), np.full_like(r, 0.2)
    else:
        exact, size = -math.tau * r, 0.1 * r
    return np.exp(-(np.outer(r, rates) ** 2)) / size[:, None], exact / size


def _derivatives(r: Floats, rates: Floats, infinite: int) -> tuple[Floats, Floats]:
    """Return K′/r and then K″ of each Gaussian and of the kernel, over the kernel's own |K′|/r."""
    squares, size = np.outer(r, rates) ** 2, (1 + infinite) * r[:, None] ** (infinite - 3)
    across = -2 * rates**2 * np.exp(-squares) / size
    return np.vstack([across, across * (1 - 2 * squares)]), np.repeat([-1.0, 2 - infinite], len(r))


@functools.lru_cache(maxsize=512)
def _fit(half_octaves: int, infinite: int, tolerance: float, for_tides: bool) -> GaussianSum:
    """Fit from r = 1 to 2^(half_octaves / 2). A fit of K along infinite axes ends in a constant."""
    reach = 2 ** (half_octaves / 2)
    # Over a wide range, the plain sum is nearly as short.
    if reach <= 512 and (reduced := _reduce(reach, infinite, tolerance, for_tides)):
        return reduced
    margin = 10.0 if infinite else 2.0
    if for_tides:
        # The sum's error is a wave in ln r, and each derivative multiplies it by its wavenumber.
        margin = (math.tau / trapezoid_step(1e-3 * tolerance)) ** 2
    return summed_kernel(1, reach, [], infinite, tolerance / margin)


def _reduce(reach: float, infinite: int, tolerance: float, for_tides: bool) -> GaussianSum | None:
    """Return the shortest reduction of the long sum that meets the tolerance, if any does."""
    r = reach ** ((1 - np.cos(np.linspace(0, math.pi, 60 + int(16 * math.log2(reach))))) / 2)
    rates, weights = summed_kernel(1, 4 * reach, [], infinite, 1e-17 if for_tides else 1e-14)
    # A kernel that grows is reduced through its derivative, which decays.
    states = np.sqrt(np.abs(weights))[:, None] * np.exp(-(np.outer(rates, r) ** 2) / 2)
    states *= rates[:, None] if infinite or for_tides else 1
    basis = np.linalg.svd(states / np.linalg.norm(states, axis=0), full_matrices=False)[0]

    constant = [0.0] if infinite and not for_tides else []
    fewest = int(math.log(1 / tolerance) * math.log(2 * reach) / 4.4)
    for count in range(max(fewest, 1), len(rates)):
        reduced = np.append(ritz_rates(rates, basis[:, :count])[0], constant)
        terms, exact = (_derivatives if for_tides else _values)(r, reduced, infinite)
        norms = np.linalg.norm(terms, axis=0) + 1e-300
        solution = np.linalg.lstsq(terms / norms, exact, rcond=1e-15)[0] / norms
        if np.abs(terms @ solution - exact).max() < tolerance:
            return GaussianSum(reduced, solution)
    return None
