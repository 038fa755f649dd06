"""The first moments ∫ x_i n_j dA of flat and curved faces, exact to rounding.

By Gauss's theorem, those of a closed surface add up to its volume times the unit tensor.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from .._typing import Floats
from .geometry import Geometry
from .tuple_index import TupleIndex

# The integrands are cubics in r, z and sines, so this rule is exact round a whole circle.
_NODES, _WEIGHTS = legendre.leggauss(20)


def face_moments(
    geometry: Geometry,
    names: Sequence[str],
    normal: str,
    low: Floats,
    high: Floats,
    origins: Floats,
) -> tuple[Floats, list[int]]:
    """Return the moments of some faces as [i, j, face], and the components j that they have.

    `low` and `high` are the faces' corners, with a row for each of the axes `names`. n points
    towards a larger coordinate `normal`, and x is measured from the Cartesian `origins`. A missing
    axis is at 0, or π/2 if it is the colatitude. The moments are per unit of it.
    """
    if not geometry.is_curved:
        arms = -origins
        arms[[geometry.axes.index(name) for name in names]] += (low + high) / 2
        areas = np.delete(high - low, names.index(normal), axis=0).prod(axis=0)
        return (arms * areas)[:, None], [geometry.axes.index(normal)]
    # Both x and n dA are products of one factor for each coordinate. A last row of x is 1.
    moments = np.ones((4, 3, low.shape[1]))
    for name in geometry.axes:
        if name not in names:
            at = np.array([math.pi / 2 if name == geometry.colatitude else 0.0])
            moments *= _factors(geometry, name, normal, at)
        elif name == normal:
            moments *= _factors(geometry, name, normal, low[names.index(name)])
        else:
            ends = np.array([low[names.index(name)], high[names.index(name)]])
            distinct = TupleIndex(ends.view(np.int64))
            start, stop = ends[:, distinct.examples(), None]
            halves = (stop - start) / 2
            values = _factors(geometry, name, normal, start + halves * (1 + _NODES))
            moments *= ((values * halves) @ _WEIGHTS)[..., distinct.labels]
    return moments[:3] - origins[:, None] * moments[3], [0, 1, 2]


def _factors(geometry: Geometry, name: str, normal: str, at: Floats) -> Floats:
    """Return one coordinate's factor of (x, y, z, 1) times n dA, along two new first axes."""
    one, cosine, sine = np.ones_like(at), np.cos(at), np.sin(at)
    is_round = normal == geometry.azimuth
    if name == "r":
        # The volume element, over the length of a unit step along the normal.
        power = 1 + geometry.is_spherical - geometry.is_angle(normal)
        position, area = [at] * 2 + [at if geometry.is_spherical else one], [at**power] * 3
    elif name == geometry.azimuth:
        position = [cosine, sine, one]
        area = [-sine, cosine, 0 * one] if is_round else position
    elif name == geometry.colatitude:
        position = [sine, sine, cosine]
        direction = position if normal == "r" else [cosine, cosine, -sine]
        area = [one] * 3 if is_round else [sine * part for part in direction]
    else:
        position = [one, one, at]
        area = [0 * one, 0 * one, one] if normal == "z" else [one, one, 0 * one]
    return np.array([*position, one])[:, None] * np.array(area)
