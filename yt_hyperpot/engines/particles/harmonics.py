"""The coefficients with which the compiled loops turn, move and differentiate expansions.

Expansions are in the real solid harmonics S_nm = rⁿ P_n^m(cos θ) (cos or sin)(mφ), normalised so
that 1/|x − y| = Σ S_nm(y) S_nm(x)/|x|^(2n+1). Rotations are then orthogonal. The coefficient of
degree n is at n² + n + m, where m < 0 stands for the sine. The compiled loops give the
equations.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special

from ..._typing import Floats, Ints

GRADIENT_TERM = np.dtype([("component", "i8"), ("to", "i8"), ("from", "i8"), ("factor", "f8")])


class Tables(NamedTuple):
    """The coefficients for expansions of one order."""

    recurrence: Floats
    """[m, n]: the two factors that give S_nm from those of lower degree."""
    swaps: Floats
    """The matrices that swap x and z, one degree after another."""
    axial_shift: Floats
    """[n, k, m]: how much of S_km is in S_nm, moved by 1 along z."""
    axial_field: Floats
    """[k, m, n]: the local coefficient L_km of the multipole M_nm, at a distance of 1 along z."""
    gradient: np.ndarray
    """The terms that take an expansion to those of its derivatives, as `GRADIENT_TERM`."""


@functools.cache
def tables(order: int) -> Tables:
    """Return the coefficients for expansions up to the degree `order`."""
    i, j, k = np.indices((order + 1,) * 3)
    choose = scipy.special.comb
    shift = np.sqrt(choose(i + k, i - j) * choose(i - k, i - j)) * (k <= j)
    field = (-1.0) ** (i + j) * np.sqrt(choose(i + k, i + j) * choose(i + k, i - j))
    return Tables(
        _recurrence(order),
        np.concatenate([_swap(n).ravel() for n in range(order + 1)]),
        shift,
        field,
        np.array(list(_gradient_terms(order)), GRADIENT_TERM),
    )


def degrees_and_orders(order: int) -> tuple[Ints, Ints]:
    """Return n and m for each coefficient of an expansion."""
    n = np.repeat(np.arange(order + 1), 2 * np.arange(order + 1) + 1)
    return n, np.arange(len(n)) - n * n - n


def complex_norm(n: np.ndarray, m: np.ndarray) -> Floats:
    """Return what divides S_nm + i S_n,−m, for m ≥ 0, to give rⁿ P_n^m exp(imφ)/(n + m)!."""
    factorial = scipy.special.factorial
    return np.sqrt(np.where(m, 2, 1) * factorial(n + m) * factorial(n - m))


def harmonics_of_order(m: int, highest: int, points: Floats) -> tuple[Floats, np.ndarray]:
    """Return S_nm at points (3, count), for n from m to `highest`, as two factors.

    The first has a row for each n. The second is complex: the cosine's part, and the sine's.
    """
    x, y, z = points
    squared, recurrence = x * x + y * y + z * z, _recurrence(highest)
    rows = [np.zeros_like(z), np.ones_like(z)]
    for rising, falling in recurrence[m, m + 1 :]:
        rows.append(rising * z * rows[-1] - falling * squared * rows[-2])
    return np.array(rows[1:]), np.prod(recurrence[..., 0].diagonal()[: m + 1]) * (x + 1j * y) ** m


@functools.cache
def _recurrence(order: int) -> Floats:
    factors = np.zeros((order + 1, order + 1, 2))
    for m in range(order + 1):
        factors[m, m, 0] = math.sqrt(1 - 1 / (2 * m)) if m > 1 else 1
        n = np.arange(m + 1, order + 1)
        factors[m, m + 1 :] = (np.array([2 * n - 1, np.sqrt((n - 1) ** 2 - m * m)])).T
        factors[m, m + 1 :] /= np.sqrt(n * n - m * m)[:, None]
    return factors


@functools.cache
def _swap(n: int) -> Floats:
    """Return the matrix that swaps x and z at one degree, by a quadrature that is exact.

    Entry [m, l] joins two cosines if n + m + l is even, and two sines if it is odd. By parity the
    others vanish, so that the sum of the two matrices holds both.
    """
    z, weights = (np.repeat(v, 2 * n + 1) for v in np.polynomial.legendre.leggauss(n + 1))
    azimuth = np.tile(np.arange(2 * n + 1), n + 1) * 2 * np.pi / (2 * n + 1)
    points = np.array([*(np.sqrt(1 - z * z) * [np.cos(azimuth), np.sin(azimuth)]), z])

    def sample(at: Floats) -> np.ndarray:
        factors = (harmonics_of_order(m, n, at) for m in range(n + 1))
        return np.array([polar[-1] * azimuthal for polar, azimuthal in factors])

    plain, swapped = sample(points) * weights / 2, sample(points[::-1])
    return plain.real @ swapped.real.T + plain.imag @ swapped.imag.T


def _gradient_terms(order: int) -> Iterator[tuple[int, int, int, float]]:
    """Yield ∂S_nm/∂x_a as multiples of harmonics of the degree n − 1, at m and m ± 1."""
    for n in range(1, order + 1):
        below = n * n - n
        for signed in range(-n, n + 1):
            m, sign, index = abs(signed), -1 if signed < 0 else 1, n * n + n + signed
            if m < n:
                yield 2, below + signed, index, math.sqrt(n * n - m * m)
            if m + 1 < n:
                up = -math.sqrt((n - m) * (n - m - 1) / (4 if m else 2))
                yield 0, below + sign * (m + 1), index, up
                yield 1, below - sign * (m + 1), index, sign * up
            if m > 0:
                down = math.sqrt((n + m) * (n + m - 1) / (4 if m > 1 else 2))
                # There is no sine with m = 0.
                if m > 1 or sign > 0:
                    yield 0, below + sign * (m - 1), index, down
                if m > 1 or sign < 0:
                    yield 1, below - sign * (m - 1), index, -sign * down
