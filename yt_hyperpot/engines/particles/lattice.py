"""The field of all the periodic images beyond some distance, as one local expansion.

Ewald's (1921) split gives the sum of 1/|x − R| over the lattice as a sum of erfc(α|x − R|)/|x − R|
and a Fourier series. Here α is so small that only that series' mean over the periodic axes is left.
The mean fixes the zero point, which is that of meshes: 0, −2π|z|/A or −2 ln(R)/L far from a unit
mass, for three, two or one periodic axes. By Hobson's theorem, an image's term in S_nm(x) is
S_nm(R) Q(n + ½, α²R²)/R^(2n+1), where Q is the regularised upper incomplete gamma function.

With three periodic axes the background adds 2π|x|²/3V, which is not harmonic: see `Background`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.special

from ..._typing import Floats
from .harmonics import complex_norm, degrees_and_orders, harmonics_of_order
from .periods import Periods

# In units of the longest period. The first Fourier term is exp(−π²/α²) = 7e-18.
_ALPHA = 0.5
# Beyond this distance, erfc(αR) < 3e-17.
_EWALD_REACH = 12.0


def images_within(periods: Periods, cutoff: float) -> Floats:
    """Return the lattice's points within `cutoff` longest periods, as rows of whole steps."""
    shape = _in_longest_periods(periods)
    counts = [int(cutoff / period) + 1 if period else 0 for period in shape]
    steps = np.indices([2 * count + 1 for count in counts]).reshape(3, -1).T - np.array(counts)
    if shape.shear_offset:
        steps = steps * [0, 1, 1] + shape.steps_along_x(steps[:, 0])
    return steps[_distances(shape, steps) <= cutoff].astype(float)


def far_images(multipole: Floats, radius: float, periods: Periods, cutoff: float) -> Floats:
    """Return the local expansion of Σ m/r over the images that are not `images_within(cutoff)`.

    Both expansions have one centre, and are scaled by `radius`. The multipole is in units of mass.
    """
    order, unit = math.isqrt(len(multipole)) - 1, max(periods)
    n, m = degrees_and_orders(order)
    shape = _in_longest_periods(periods)
    sums = _sum_beyond(tuple(shape), shape.shear_offset, cutoff, 2 * order).copy()
    if np.count_nonzero(periods) == 1:
        sums[0, 0] -= 2 * math.log(unit)
    sums *= (radius / unit) ** np.arange(2 * order + 1)[:, None] / unit

    # With R_nm = (S_nm + i S_n,−m)/norm, R_nm(a + b) = Σ R_kl(a) R_n−k,m−l(b).
    wide_m = np.arange(len(sums))
    wide_n = wide_m[:, None]
    kernel = sums * complex_norm(wide_n, np.minimum(wide_m, wide_n)) / np.where(wide_m, 2, 1)
    cosine, sine, norm = n * n + n + abs(m), n * n + n - abs(m), complex_norm(n, abs(m))
    sign = np.where(m < 0, (-1.0) ** m, 1)
    moments = (multipole[cosine] + 1j * np.sign(m) * multipole[sine]) * sign / norm
    # Only even orders have terms, so those below 0 are the conjugates.
    kernel = np.hstack([kernel.conj(), kernel[:, :0:-1]])
    local = kernel[n[:, None] + n, m[:, None] + m] @ (moments * (-1.0) ** n)
    return np.where(m < 0, -local[cosine].imag, local[cosine].real) * np.where(m, 2, 1) / norm


class Background(NamedTuple):
    """What `far_images` leaves out with three periodic axes: −ψ = (2π/3V) Σ m |x − y|².

    That is curvature |x|² + slope·x + constant.
    """

    curvature: float
    slope: Floats
    constant: float

    @classmethod
    def of(cls, positions: Floats, masses: Floats, volume: float, spread: float) -> "Background":
        """Return that of masses at positions (3, n).

        `spread` is the mean square distance of a mass's copies from their centre, if the periods
        were doubled.
        """
        factor, total = 2 * np.pi / (3 * volume), masses.sum()
        dipole = np.einsum("an,n->a", positions, masses)
        squares = np.einsum("an,an,n->", positions, positions, masses)
        return cls(factor * total, -2 * factor * dipole, factor * (squares + total * spread))

    def at(self, points: Floats, derivatives: int) -> Floats:
        """Return ψ, g or the tidal tensor at points (3, count), in a shape that broadcasts."""
        if derivatives == 2:
            return 2 * self.curvature * np.eye(3)[np.triu_indices(3)][:, None]
        if derivatives:
            return 2 * self.curvature * points + self.slope[:, None]
        squares = np.einsum("an,an->n", points, points)
        return -(
            self.curvature * squares + np.einsum("a,an->n", self.slope, points) + self.constant
        )


def _in_longest_periods(periods: Periods) -> Periods:
    return Periods(periods.lengths / max(periods), periods.shear_offset / max(periods))


def _distances(periods: Periods, steps: Floats) -> Floats:
    return np.linalg.norm(periods.displacements(steps), axis=1)


@functools.lru_cache(maxsize=32)
def _sum_beyond(
    shape: tuple[float, ...], shear_offset: float, cutoff: float, order: int
) -> np.ndarray:
    """Return [n, m]: the terms in S_nm(x) of the images beyond `cutoff`, for a longest period of 1.

    A nearer image has Q − 1 in place of Q. Taking it off the whole sum would lose every digit.
    With shear the terms are complex: those of the cosine, and of the sine.
    """
    periods = Periods(shape, shear_offset)
    steps = images_within(periods, max(cutoff, _EWALD_REACH))
    # With shear, the images at −x are those at x after half a turn about z, and y has no mirror.
    folded = steps[:, ::2] if shear_offset else steps
    is_kept = (folded >= 0).all(axis=1) & steps.any(axis=1)
    steps, mirrors = steps[is_kept], 2.0 ** np.count_nonzero(folded[is_kept], axis=1)
    distances = _distances(periods, steps)
    distinct, which = np.unique(distances, return_inverse=True)
    degrees, squares = np.arange(0, order + 1, 2)[:, None], (_ALPHA * distinct) ** 2
    far = scipy.special.gammaincc(degrees + 0.5, squares)
    near = -scipy.special.gammainc(degrees + 0.5, squares)
    radial = np.where(distinct > cutoff, far, near) / distinct ** (degrees + 1)
    sums = _sum_harmonics(periods.displacements(steps).T / distances, radial[:, which] * mirrors)
    sums[0, 0] -= 2 * _ALPHA / math.sqrt(math.pi)  # the image at R = 0
    sums += _mean_terms(periods.lengths, order)
    return sums if shear_offset else sums.real


def _sum_harmonics(directions: Floats, weights: Floats) -> np.ndarray:
    """Return [n, m]: the sum over unit vectors (3, count) of weights[n/2] (S_nm + i S_n,−m).

    Only even n and m are kept, since the lattice's symmetries cancel the others.
    """
    order = 2 * (len(weights) - 1)
    sums = np.zeros((order + 1, order + 1), complex)
    for m in range(0, order + 1, 2):
        polar, azimuthal = harmonics_of_order(m, order, directions)
        terms = polar[::2] * weights[m // 2 :]
        sums.real[m::2, m] = (terms * azimuthal.real).sum(axis=1)
        sums.imag[m::2, m] = terms @ azimuthal.imag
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
    return _sum_harmonics(axis[:, None], series[:, None]).real
