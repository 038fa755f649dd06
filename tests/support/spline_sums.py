"""Sums over point masses that share no code or formula with the package. G = 1."""

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def _moment(power, start, stop):
    """∫ 4π u^power W(u) du, for the cubic spline W of Monaghan & Lattanzio (1985)."""
    total = 0
    for low, high, shape in (
        (0, 0.5, lambda u: 1 - 6 * u**2 + 6 * u**3),
        (0.5, 1, lambda u: 2 * (1 - u) ** 3),
    ):
        first, last = (np.clip(end, low, high)[..., None] for end in (start, stop))
        u = first + (last - first) * (_NODES + 1) / 2
        total = total + 16 * ((last - first) * u**power * shape(u)) @ _WEIGHTS
    return total


def field(positions, masses, softenings, points):
    """ψ and rows of g at Cartesian points. A mass is left out at its own position.

    `softenings` has one length, one for each mass, or one for each point and mass.
    """
    masses = np.asarray(masses, float)
    offsets = np.asarray(positions, float) - np.asarray(points, float)[:, None]
    distance = np.linalg.norm(offsets, axis=-1)
    distance[distance == 0] = np.inf
    softenings = np.broadcast_to(softenings, distance.shape)
    inside, outer = np.ones(distance.shape), np.zeros(distance.shape)
    soft = distance < softenings
    u = distance[soft] / softenings[soft]
    inside[soft], outer[soft] = _moment(2, 0 * u, u), _moment(1, u, 0 * u + 1) / softenings[soft]
    pulls = (masses * inside / distance**3)[..., None] * offsets
    return -(inside / distance + outer) @ masses, pulls.sum(axis=1)


def among(positions, masses, softenings=0.0):
    """ψ and g at each mass from the others. A pair takes the larger softening."""
    each = np.broadcast_to(softenings, len(masses))
    return field(positions, masses, np.maximum.outer(each, each), positions)


def to_cartesian(geometry, points):
    """From rows of (x, y, z), (r, z, theta) or (r, theta, phi)."""
    if geometry == "cartesian":
        return np.asarray(points, float)
    radius, second, azimuth = np.transpose(points)
    if geometry == "spherical":
        radius, second = radius * np.sin(second), radius * np.cos(second)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), second])


def along_axes(geometry, points, vectors):
    """Rows of Cartesian vectors, along the directions in which each coordinate grows."""
    columns = []
    for step in 1e-3 * np.eye(3):
        direction = to_cartesian(geometry, points + step) - to_cartesian(geometry, points - step)
        columns.append((direction * vectors).sum(axis=1) / np.linalg.norm(direction, axis=1))
    return np.column_stack(columns)
