"""Polynomial interpolation on an interval, from Chebyshev nodes."""

import functools

import numpy as np
from numpy.polynomial import chebyshev

from .._typing import Floats


def error_factor(tolerance: float) -> float:
    """What multiplies the geometric fall of a tree's error, measured on densities that cancel."""
    return max(tolerance**0.17, 0.1)


def node_fractions(count: int) -> Floats:
    """The nodes, as rising fractions of the interval."""
    return (1 + chebyshev.chebpts1(count)) / 2


def lagrange(fractions: Floats, count: int) -> Floats:
    """The Lagrange polynomials of the nodes, along a new last axis."""
    return chebyshev.chebvander(2 * fractions - 1, count - 1) @ _coefficients(count)


def lagrange_slopes(fractions: Floats, count: int) -> Floats:
    """Their derivatives by the fraction."""
    derivatives = 2 * chebyshev.chebder(_coefficients(count))
    return chebyshev.chebvander(2 * fractions - 1, len(derivatives) - 1) @ derivatives


@functools.cache
def _coefficients(count: int) -> Floats:
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
