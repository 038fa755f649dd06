"""The gravity of a unit mass that is softened by the cubic spline, for G = 1.

The mass is spread over a ball of radius h, and beyond it gravity is Newton's (Monaghan &
Lattanzio 1985; Springel 2005). With u = d/h and v = 1 − u,

    ψ = −(14/5 − 16u²/3 + 48u⁴/5 − 32u⁵/5)/h     for u < 1/2
    ψ = −(1 − v⁵(16/5 − 32v/15))/d               for 1/2 ≤ u < 1

The second is the usual polynomial in u, in a form whose terms do not cancel.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..._typing import Floats


def spline_potential(distance: ArrayLike, softening: ArrayLike) -> Floats:
    """Return ψ at a distance from a unit mass. It is 0 at an unsoftened mass's own position.

    >>> spline_potential([0.0, 1.0, 2.0], 1.0)
    array([-2.8, -1. , -0.5])
    """
    u, v, per_distance, per_softening = _variables(distance, softening)
    inner = (14 / 5 - u**2 * (16 / 3 - u**2 * (48 / 5 - 32 / 5 * u))) * per_softening
    outer = (1 - v**5 * (16 / 5 - 32 / 15 * v)) * per_distance
    return 0 - np.where(u < 0.5, inner, outer)


def spline_pull(distance: ArrayLike, softening: ArrayLike) -> Floats:
    """Return |g|/d for a unit mass, so that g is this times the vector from the point to the mass.

    It is 0 at an unsoftened mass's own position.

    >>> spline_pull([1.0, 2.0], 1.0)
    array([1.   , 0.125])
    """
    u, v, per_distance, per_softening = _variables(distance, softening)
    inner = (32 / 3 - u**2 * (192 / 5 - 32 * u)) * per_softening**3
    outer = (1 - v**4 * (16 - v * (128 / 5 - 32 / 3 * v))) * per_distance**3
    return np.where(u < 0.5, inner, outer)


def spline_stretch(distance: ArrayLike, softening: ArrayLike) -> Floats:
    """Return −d times the slope of `spline_pull`, which is 3/d³ beyond the softening.

    With n the unit vector to the mass, the tidal tensor is this times n n, less the pull.

    >>> spline_stretch([0.0, 1.0], 1.0)
    array([0., 3.])
    """
    u, v, per_distance, per_softening = _variables(distance, softening)
    inner = u**2 * (384 / 5 - 96 * u) * per_softening**3
    outer = 3 * spline_pull(distance, softening) - (4 * u * v * per_distance) ** 3
    return np.where(u < 0.5, inner, outer)


def _variables(distance: ArrayLike, softening: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
    """Return u, which stops at 1, and v, 1/d and 1/h. The inverse of 0 is given as 0."""
    d, h = np.broadcast_arrays(np.asarray(distance, float), np.asarray(softening, float))
    u = np.divide(d, h, out=np.ones(d.shape), where=d < h)
    per_d, per_h = (np.divide(1, x, out=np.zeros(d.shape), where=x > 0) for x in (d, h))
    return u, 1 - u, per_d, per_h
