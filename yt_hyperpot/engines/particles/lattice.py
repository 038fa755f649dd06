"""The field of all the periodic images beyond some distance, as one local expansion.

Ewald's (1921) split gives the sum of 1/|x − R| over the lattice as a sum of erfc(α|x − R|)/|x − R|
and a Fourier series. Here α is so small that only that series' mean over the periodic axes is left.
The mean fixes the zero point, which is that of meshes: 0, −2π|z|/A or −2 ln(R)/L far from a unit
mass, for three, two or one periodic axes. By Hobson's theorem, an image's term in S_nm(x) is
S_nm(R) Q(n + ½, α²R²)/R^(2n+1), where Q is the regularised upper incomplete gamma function.

With three periodic axes the background adds 2π|x|²/3V, which is not harmonic: see `background`.
"""

import functools
import math

import numpy as np
import scipy.special

from ..._typing import Floats
from .harmonics import degrees_and_orders, harmonics_of_order

# In units of the longest period. The first Fourier term is exp(−π²/α²) = 7e-18.
_ALPHA = 0.5
# Beyond this distance, erfc(αR) < 3e-17.
_EWALD_REACH = 12.0


def images_within(periods: Floats, cutoff: float) -> Floats:
    """Return the lattice's points within `cutoff` longest periods, as rows of whole periods."""
    shape = periods / periods.max()
    counts = [int(cutoff / period) + 1 if period else 0 for period in shape]
    steps = np.indices([2 * count + 1 for count in counts]).reshape(3, -1).T - np.array(counts)
    return steps[np.linalg.norm(steps * shape, axis=1) <= cutoff].astype(float)


def far_images(multipole: Floats, radius: float, periods: Floats, cutoff: float) -> Floats:
    """Return the local expansion of Σ m/r over the images that are not `images_within(cutoff)`.

    Both expansions have one centre, and are scaled by `radius`. The multipole is in units of mass.
    """
    order, unit = math.isqrt(len(multipole)) - 1, periods.max()
    n, m = degrees_and_orders(order)
    sums = _sum_beyond(tuple(periods / unit), cutoff, 2 * order).copy()
    if np.count_nonzero(periods) == 1:
        sums[0, 0] -= 2 * math.log(unit)
    sums *= (radius / unit) ** np.arange(2 * order + 1)[:, None] / unit

    # With R_nm = (S_nm + i S_n,−m)/norm, R_nm(a + b) = Σ R_kl(a) R_n−k,m−l(b).
    wide_m = np.arange(len(sums))
    wide_n = wide_m[:, None]
    kernel = sums * _norm(wide_n, np.minimum(wide_m, wide_n)) / np.where(wide_m, 2, 1)
    cosine, sine, norm = n * n + n + abs(m), n * n + n - abs(m), _norm(n, abs(m))
    sign = np.where(m < 0, (-1.0) ** m, 1)
    moments = (multipole[cosine] + 1j * np.sign(m) * multipole[sine]) * sign / norm
    local = kernel[n[:, None] + n, abs(m[:, None] + m)] @ (moments * (-1.0) ** n)
    return np.where(m < 0, -local[cosine].imag, local[cosine].real) * np.where(m, 2, 1) / norm


def background(
    positions: Floats,
    masses: Floats,
    points: Floats,
    volume: float,
    spread: float,
    is_gradient: bool,
) -> Floats:
    """Return ψ = −(2π/3V) Σ m (|x − y|² + spread), or its g, at points (3, count).

    This is what `far_images` leaves out with three periodic axes. `spread` is the mean square
    distance of a mass's copies from their centre y, if the period was doubled.
    """
    factor, total = 2 * np.pi / (3 * volume), masses.sum()
    dipole = np.einsum("an,n->a", positions, masses)
    if is_gradient:
        return 2 * factor * (total * points - dipole[:, None])
    constant = np.einsum("an,an,n->", positions, positions, masses) + total * spread
    squares = np.einsum("an,an->n", points, points)
    return -factor * (total * squares - 2 * np.einsum("a,an->n", dipole, points) + constant)


def _norm(n: np.ndarray, m: np.ndarray) -> Floats:
    factorial = scipy.special.factorial
    return np.sqrt(np.where(m, 2, 1) * factorial(n + m) * factorial(n - m))


@functools.lru_cache(maxsize=32)
def _sum_beyond(shape: tuple[float, float, float], cutoff: float, order: int) -> Floats:
    """Return [n, m]: the terms in S_nm(x) of the images beyond `cutoff`, for a longest period of 1.

    A nearer image has Q − 1 in place of Q. Taking it off the whole sum would lose every digit.
    """
    periods = np.array(shape)
    steps = images_within(periods, max(cutoff, _EWALD_REACH))
    steps = steps[(steps >= 0).all(axis=1) & steps.any(axis=1)]
    distances = np.linalg.norm(steps * periods, axis=1)
    distinct, which = np.unique(distances, return_inverse=True)
    degrees, squares = np.arange(0, order + 1, 2)[:, None], (_ALPHA * distinct) ** 2
    far = scipy.special.gammaincc(degrees + 0.5, squares)
    near = -scipy.special.gammainc(degrees + 0.5, squares)
    radial = np.where(distinct > cutoff, far, near) / distinct ** (degrees + 1)
    mirrors = 2.0 ** np.count_nonzero(steps, axis=1)
    sums = _sum_harmonics((steps * periods).T / distances, radial[:, which] * mirrors)
    sums[0, 0] -= 2 * _ALPHA / math.sqrt(math.pi)  # the image at R = 0
    return sums + _mean_terms(periods, order)


def _sum_harmonics(directions: Floats, weights: Floats) -> Floats:
    """Return [n, m]: the sum over unit vectors (3, count) of weights[n/2] S_nm.

    Only cosines of even n and m are kept, since the lattice's mirror planes cancel the others.
    """
    order = 2 * (len(weights) - 1)
    sums = np.zeros((order + 1, order + 1))
    for m in range(0, order + 1, 2):
        polar, azimuthal = harmonics_of_order(m, order, directions)
        sums[m::2, m] = (polar[::2] * weights[m // 2 :] * azimuthal.real).sum(axis=1)
    return sums


def _mean_terms(periods: Floats, order: int) -> Floats:
    """Return [n, m]: the terms of the mean of erf(αr)/r over the periodic axes."""
    is_periodic = periods > 0
    size, count = periods[is_periodic].prod(), np.count_nonzero(is_periodic)
    if count == 3:
        sums = np.zeros((order + 1, order + 1))
        sums[0, 0] = -math.pi / (_ALPHA**2 * size)
        return sums

    # The mean is a series in z², along the one axis that is unlike the others.
    j = np.arange(order // 2 + 1)
    series = _ALPHA ** (2 * j) / scipy.special.factorial(j) / size
    if count == 2:  # −(2π/A) (z erf(αz) + exp(−α²z²)/α√π)
        series *= 2 * math.sqrt(math.pi) / _ALPHA * (-1.0) ** j / (2 * j - 1)
    else:  # −(2 ln R + E₁(α²R²))/L, in which R² counts as −z²
        series *= np.r_[np.euler_gamma + 2 * math.log(_ALPHA), 1 / j[1:]]
    # The harmonic part of zⁿ is rⁿ P_n(cos θ) 2ⁿ/C(2n, n).
    series *= 4.0**j / scipy.special.comb(4 * j, 2 * j)
    axis = (is_periodic if count == 1 else ~is_periodic).astype(float)
    return _sum_harmonics(axis[:, None], series[:, None])
