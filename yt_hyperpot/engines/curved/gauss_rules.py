"""Gauss rules that average ψ over a curved cell, or over its faces."""

import itertools
import math

import numpy as np
from numpy.polynomial import legendre

from ..._typing import Floats
from ...mesh import Axis, Mesh
from ...mesh.geometry import Geometry

UNIFORM_OFFSET = 0.5 / math.sqrt(3)
"""How far two Gauss points lie from the centre, in widths, along an evenly weighted axis."""
# Along each axis of an azimuthal face, by its number of axes. A rough density's torque on a cell
# then errs by about 1e-3 in a solid, and by 1e-4 on a sheet.
FACE_POINTS = {1: 7, 2: 3}


def gauss_points(mesh: Mesh) -> tuple[Floats, Floats]:
    """Return each cell's points, as [cell, point, coordinate], and weights that sum to 1.

    There are two points along each axis, which average a smooth function to fourth order.
    """
    return _product(mesh, [_rule(mesh.geometry, axis, 2) for axis in mesh.axes])


def face_points(section: Mesh) -> tuple[Floats, Floats]:
    """Return points and weights that average over the azimuthal faces of a section's cells."""
    count = FACE_POINTS[len(section.axes)]
    return _product(section, [_rule(section.geometry, axis, count) for axis in section.axes])


def torque_points(mesh: Mesh) -> tuple[Floats, Floats]:
    """Return points and weights that turn ψ into the torque about the axis per unit mass.

    That is the mean of −∂ψ/∂φ, and so the difference of ψ's means over the two azimuthal faces.
    """

    def rule(axis: Axis) -> tuple[Floats, Floats]:
        if axis.name != mesh.geometry.azimuth:
            return _rule(mesh.geometry, axis, FACE_POINTS[len(mesh.axes) - 1])
        return np.column_stack([axis.lower, axis.upper]), [1, -1] / axis.widths[:, None]

    return _product(mesh, list(map(rule, mesh.axes)))


def _product(mesh: Mesh, rules: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Form each cell's product rule from every axis's points and weights, [interval, point]."""
    sides = np.array(list(itertools.product(*(range(nodes.shape[1]) for nodes, _ in rules))))
    points, weights = np.zeros((mesh.size, len(sides), 3)), np.ones((mesh.size, len(sides)))
    for axis, (nodes, shares), own, side in zip(
        mesh.axes, rules, mesh.intervals(), sides.T, strict=True
    ):
        points[..., mesh.geometry.axes.index(axis.name)] = nodes[:, side][own]
        weights *= shares[:, side][own]
    return points, weights


def _rule(geometry: Geometry, axis: Axis, count: int) -> tuple[Floats, Floats]:
    """Return `count` points and weights in each interval, weighted by the volume element.

    A rule of two points matches that element's first three moments.
    """
    fine, element = legendre.leggauss(8 if count == 2 else count)
    at = axis.centres[:, None] + axis.widths[:, None] / 2 * fine
    # Only ratios matter, so radii are scaled to keep their powers in range.
    unit = axis.upper[:, None] if axis.name == "r" else 1
    element = element * geometry.volume_factor(axis.name, at / unit)
    element /= element.sum(axis=1, keepdims=True)
    if count > 2:
        return at, element
    mean = (element @ fine)[:, None]
    variance, third = ((element * (fine - mean) ** n).sum(axis=1, keepdims=True) for n in (2, 3))
    skew = third / (2 * variance)
    reach = np.sqrt(variance + skew**2) * [-1, 1]
    nodes = axis.centres[:, None] + axis.widths[:, None] / 2 * (mean + skew + reach)
    return nodes, (1 - skew / reach) / 2
