"""The fewest Gaussians that stand for the kernel over a bounded range of distances.

The long sum of `gaussian_sums` is reduced as a linear system would be: projected on the leading
singular vectors of its states over the range, which gives near-optimal rates with no search.
"""

import functools
import math

import numpy as np
import scipy.special

from ..._typing import Floats
from .gaussian_sums import GaussianSum, ritz_rates, summed_kernel


def fitted_kernel(nearest: float, reach: float, infinite: int, tolerance: float) -> GaussianSum:
    """Fit 1/r, −2 ln r or −2πr, for 0, 1 or 2 `infinite` axes, from `nearest` to `reach`."""
    rates, weights = _fit(max(math.ceil(2 * math.log2(reach / nearest)), 1), infinite, tolerance)
    weights = weights * nearest ** (infinite - 1)
    if infinite == 1:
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


def _exact(r: Floats, infinite: int) -> tuple[Floats, Floats]:
    """Return the kernel, and the size that its error is measured against."""
    if infinite == 0:
        return 1 / r, 1 / r
    return (-2 * np.log(r), np.full_like(r, 0.2)) if infinite == 1 else (-math.tau * r, 0.1 * r)


@functools.lru_cache(maxsize=512)
def _fit(half_octaves: int, infinite: int, tolerance: float) -> GaussianSum:
    """Fit from r = 1 to 2^(half_octaves / 2). With infinite axes, the last term is a constant."""
    reach = 2 ** (half_octaves / 2)
    # Over a wide range, the plain sum is nearly as short.
    reduced = _reduce(reach, infinite, tolerance) if reach <= 512 else None
    return reduced or summed_kernel(1, reach, [], infinite, tolerance / (10 if infinite else 2))


def _reduce(reach: float, infinite: int, tolerance: float) -> GaussianSum | None:
    """Return the shortest reduction of the long sum that meets the tolerance, if any does."""
    r = reach ** ((1 - np.cos(np.linspace(0, math.pi, 60 + int(16 * math.log2(reach))))) / 2)
    exact, size = _exact(r, infinite)
    rates, weights = summed_kernel(1, 4 * reach, [], infinite, 1e-14)
    # A kernel that grows is reduced through its derivative, which decays.
    states = np.sqrt(np.abs(weights))[:, None] * np.exp(-(np.outer(rates, r) ** 2) / 2)
    states *= rates[:, None] if infinite else 1
    basis = np.linalg.svd(states / np.linalg.norm(states, axis=0), full_matrices=False)[0]

    fewest = int(math.log(1 / tolerance) * math.log(2 * reach) / 4.4)
    for count in range(max(fewest, 1), len(rates)):
        reduced = np.append(ritz_rates(rates, basis[:, :count])[0], [0.0] if infinite else [])
        terms = np.exp(-(np.outer(r, reduced) ** 2)) / size[:, None]
        norms = np.linalg.norm(terms, axis=0) + 1e-300
        solution = np.linalg.lstsq(terms / norms, exact / size, rcond=1e-15)[0] / norms
        if np.abs(terms @ solution - exact / size).max() < tolerance:
            return GaussianSum(reduced, solution)
    return None
