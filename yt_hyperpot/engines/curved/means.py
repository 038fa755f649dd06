"""Two Gauss points along each axis of a cell, which average a smooth function to fourth order."""

import itertools
import math

import numpy as np
from numpy.polynomial import legendre

from ..._typing import Floats
from ...mesh import Axis, Mesh
from ...mesh.geometry import Geometry

UNIFORM_OFFSET = 0.5 / math.sqrt(3)
"""Of the points from the centre, in widths, along an axis that is evenly weighted."""


def gauss_points(mesh: Mesh) -> tuple[Floats, Floats]:
    """[cell, point, coordinate], and [cell, point] of weights that sum to 1 in each cell."""
    sides = np.array(list(itertools.product((0, 1), repeat=len(mesh.axes))))
    points, weights = np.zeros((mesh.size, len(sides), 3)), np.ones((mesh.size, len(sides)))
    for axis, own, side in zip(mesh.axes, mesh.intervals(), sides.T, strict=True):
        nodes, shares = _rule(mesh.geometry, axis)
        points[..., mesh.geometry.axes.index(axis.name)] = nodes[:, side][own]
        weights *= shares[:, side][own]
    return points, weights


def _rule(geometry: Geometry, axis: Axis) -> tuple[Floats, Floats]:
    """The two points that have the first three moments of each interval's volume element."""
    fine, element = legendre.leggauss(8)
    at = axis.centres[:, None] + axis.widths[:, None] / 2 * fine
    if axis.name == "r":
        element = element * (at / axis.upper[:, None]) ** (2 if geometry.colatitude else 1)
    else:
        element = element * (np.sin(at) if axis.name == geometry.colatitude else np.ones_like(at))
    element /= element.sum(axis=1, keepdims=True)
    mean = (element @ fine)[:, None]
    variance, third = ((element * (fine - mean) ** n).sum(axis=1, keepdims=True) for n in (2, 3))
    skew = third / (2 * variance)
    reach = np.sqrt(variance + skew**2) * [-1, 1]
    nodes = axis.centres[:, None] + axis.widths[:, None] / 2 * (mean + skew + reach)
    return nodes, (1 - skew / reach) / 2
