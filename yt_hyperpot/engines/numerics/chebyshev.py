"""Polynomial interpolation on an interval, from Chebyshev nodes."""

import functools

import numpy as np
from numpy.polynomial import chebyshev

from ..._typing import Floats, Ints


def error_factor(tolerance: float) -> float:
    """Return the constant in front of the geometric fall of a tree's error with its nodes.

    It holds for densities of one sign.
    """
    return max(tolerance**0.17, 0.1)


def node_fractions(count: int) -> Floats:
    """Return the Chebyshev nodes, as rising fractions of the interval."""
    return (1 + chebyshev.chebpts1(count)) / 2


def lagrange(fractions: Floats, count: int) -> Floats:
    """Evaluate the nodes' Lagrange polynomials at some fractions, along a new last axis."""
    return chebyshev.chebvander(2 * fractions - 1, count - 1) @ coefficients(count)


def lagrange_slopes(fractions: Floats, count: int) -> Floats:
    """Evaluate the derivatives of the Lagrange polynomials with respect to the fraction."""
    derivatives = 2 * chebyshev.chebder(coefficients(count))
    return chebyshev.chebvander(2 * fractions - 1, len(derivatives) - 1) @ derivatives


@functools.cache
def coefficients(count: int) -> Floats:
    """Return the matrix that turns values at the nodes into a Chebyshev series."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))


def probed_degrees(count: int) -> Ints:
    """Return the `count` degrees whose moments go into an estimate of the error.

    Half are the lowest degrees, and half the first that `count` nodes cannot represent.
    """
    return np.append(np.arange(count // 2), count + np.arange(count - count // 2))


def probes(fractions: Floats, count: int) -> Floats:
    """Evaluate the Chebyshev polynomials of the `probed_degrees`, along a new last axis."""
    degrees = probed_degrees(count)
    return chebyshev.chebvander(2 * fractions - 1, degrees[-1])[..., degrees]
