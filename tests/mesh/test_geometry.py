"""Conversions between coordinate systems, and their volume elements."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from yt_hyperpot.mesh.geometry import CARTESIAN, CYLINDRICAL, SPHERICAL

POINTS = np.random.default_rng(0).uniform([0.5, 0.1, -3], [2, 3, 3], (4, 5, 3))
in_each_geometry = pytest.mark.parametrize(
    "geometry", [CARTESIAN, CYLINDRICAL, SPHERICAL], ids=lambda geometry: geometry.name
)


def tangents(geometry, step=1e-6):
    """Return ∂x/∂q at the points, as [..., coordinate q, Cartesian component]."""
    ahead, behind = (
        geometry.to_cartesian(POINTS[..., None, :] + s * np.eye(3)) for s in (step, -step)
    )
    return (ahead - behind) / (2 * step)


@pytest.mark.parametrize(
    ("geometry", "point", "position"),
    [
        (CARTESIAN, [1, 2, 3], [1, 2, 3]),
        (CYLINDRICAL, [2, -3, math.pi / 6], [math.sqrt(3), 1, -3]),
        (SPHERICAL, [2, 2 * math.pi / 3, -math.pi / 2], [0, -math.sqrt(3), -1]),
    ],
)
def test_a_known_point(geometry, point, position):
    np.testing.assert_allclose(geometry.to_cartesian(np.array(point)), position, atol=1e-15)


@in_each_geometry
def test_positions_convert_back_and_keep_their_distance(geometry):
    positions = geometry.to_cartesian(POINTS)
    np.testing.assert_allclose(geometry.from_cartesian(positions), POINTS, rtol=1e-13)
    np.testing.assert_allclose(
        geometry.distance_from_origin(POINTS), np.linalg.norm(positions, axis=-1), rtol=1e-14
    )


@in_each_geometry
def test_unit_vectors_point_where_their_coordinates_grow(geometry):
    along, at = tangents(geometry), POINTS[..., None, :]
    along /= np.linalg.norm(along, axis=-1, keepdims=True)
    units = np.broadcast_to(np.eye(3), along.shape)
    np.testing.assert_allclose(geometry.vectors_to_cartesian(units, at), along, atol=1e-8)
    np.testing.assert_allclose(geometry.vectors_from_cartesian(along, at), units, atol=1e-8)


@in_each_geometry
def test_the_volume_element_is_the_jacobian(geometry):
    factors = [geometry.volume_factor(axis, POINTS[..., n]) for n, axis in enumerate(geometry.axes)]
    np.testing.assert_allclose(
        math.prod(factors), abs(np.linalg.det(tangents(geometry))), rtol=1e-7
    )


@in_each_geometry
@pytest.mark.parametrize("width", [1.5, 1e-13])
def test_the_elements_integral_keeps_its_digits_on_thin_intervals(geometry, width):
    for axis in geometry.axes:
        mean = quad(lambda t, axis=axis: geometry.volume_factor(axis, 0.7 + width * t), 0, 1)[0]
        found = geometry.volume_integral(axis, 0.7, width)
        np.testing.assert_allclose(found, width * mean, rtol=1e-14)
