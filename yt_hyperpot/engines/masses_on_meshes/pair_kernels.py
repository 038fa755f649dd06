"""The field of a unit mass at a point, round a ring and over a sphere, for G = 1.

Each kernel takes pairs: rows of Cartesian targets and sources, and a softening for each. It gives
[component, pair], with Cartesian components. An unsoftened mass gives 0 where it is singular.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ellipkm1, elliprd, hyp2f1

from ..._typing import Floats
from ...core.quantities import Quantity
from ...runtime.threads import Pool, slices
from ..particles import spline_potential, spline_pull, spline_stretch
from .images import Masses

PairKernel = Callable[[Floats, Floats, Floats, Quantity], Floats]

IDENTITY = np.eye(3)[np.triu_indices(3)][:, None]
"""The unit tensor, as [component, 1]."""
_PAIRS_AT_ONCE = 2**16
# Each piece of an arc is smooth in the variable used, where this rule is good to 1e-10.
_NODES, _WEIGHTS = legendre.leggauss(32)


def at_point(targets: Floats, sources: Floats, softenings: Floats, quantity: Quantity) -> Floats:
    """Return the field at the target itself."""
    offsets = sources - targets
    distance = np.linalg.norm(offsets, axis=-1)
    if not quantity.derivatives:
        return spline_potential(distance, softenings)[None]
    pull = spline_pull(distance, softenings)
    if quantity.derivatives == 1:
        return offsets.T * pull
    units, (rows, columns) = offsets.T * _inverse(distance), np.triu_indices(3)
    return units[rows] * units[columns] * spline_stretch(distance, softenings) - IDENTITY * pull


def round_ring(targets: Floats, sources: Floats, softenings: Floats, quantity: Quantity) -> Floats:
    """Return the mean round the target's circle about the z axis. Both lie at y = 0 and x ≥ 0.

    The x components are the means of those that point away from the axis, and y of those round it.
    """
    radius, other, height = targets[:, 0], sources[:, 0], targets[:, 2] - sources[:, 2]
    nearest, farthest = (radius - other) ** 2 + height**2, (radius + other) ** 2 + height**2
    values = np.zeros((quantity.components, len(targets)))
    far = (nearest >= softenings**2) & (nearest > 0)
    if quantity.derivatives == 2:
        values[:, far] = _ring_tides(radius[far], other[far], height[far])
    elif quantity.derivatives:
        near_term = elliprd(0, farthest[far], nearest[far])
        far_term = elliprd(0, nearest[far], farthest[far])
        values[0, far] = (radius - other)[far] * near_term + (radius + other)[far] * far_term
        values[2, far] = height[far] * (near_term + far_term)
        values *= -2 / (3 * math.pi)
    else:
        values[0, far] = ellipkm1(nearest[far] / farthest[far]) / np.sqrt(farthest[far])
        values *= -2 / math.pi
    soft = nearest < softenings**2
    arcs = radius[soft], other[soft], height[soft], softenings[soft]
    values[:, soft] = _softened_mean(*arcs, quantity, is_sphere=False)
    return values


def _ring_tides(radius: Floats, other: Floats, height: Floats) -> Floats:
    """Return the mean of 3 n n/d³ − 1/d³ round a ring.

    With c and s the squares of the cosine and sine of half the angle, d² = nearest c + farthest s.
    The means of c/d³ and s/d³ are Carlson's R_D, and those of c², cs and s² over d⁵ follow from
    them by parts. Lengths are in units of the farthest distance.
    """
    unit = np.hypot(radius + other, height)
    inner, outer, z = (radius - other) / unit, (radius + other) / unit, height / unit
    nearest, parameter = inner**2 + z**2, 4 * (radius / unit) * (other / unit)
    c, s = (2 / (3 * math.pi) * elliprd(0, *ends) for ends in ((1, nearest), (nearest, 1)))
    # Near the axis their difference loses its digits, and a series takes over.
    cs, is_small = (c - s) * _inverse(3 * parameter), parameter < 0.01
    cs[is_small] = hyp2f1(2.5, 1.5, 3, parameter[is_small]) / 8
    cc, ss = (c - cs) / nearest, s - nearest * cs
    values = np.zeros((6, len(radius)))
    values[0] = inner**2 * cc + 2 * inner * outer * cs + outer**2 * ss
    values[2] = z * (inner * (cc + cs) + outer * (cs + ss))
    values[3], values[5] = 4 * (other / unit) ** 2 * cs, z**2 * (cc + 2 * cs + ss)
    return (3 * values - IDENTITY * (c + s)) / unit**3


def over_sphere(targets: Floats, sources: Floats, softenings: Floats, quantity: Quantity) -> Floats:
    """Return the mean over the target's sphere about the origin. Both lie on the axis z ≥ 0.

    The z components are the means of the radial ones.
    """
    radius, other = targets[:, 2], sources[:, 2]
    inverse = _inverse(np.maximum(radius, other))
    values = np.zeros((quantity.components, len(targets)))
    values[-1] = -inverse
    if quantity.derivatives:
        # On the mass's own sphere, the pull is the mean of those on its two sides.
        values[-1] *= inverse * np.heaviside(radius - other, 0.5)
    if quantity.derivatives == 2:
        values[[0, 3, 5]] = np.outer([1, 1, -2], values[-1] * inverse)
    soft = np.abs(radius - other) < softenings
    arcs = radius[soft], other[soft], np.zeros(soft.sum()), softenings[soft]
    means = _softened_mean(*arcs, quantity, is_sphere=True)
    values[-1, soft] = means[0]
    if quantity.derivatives == 2:
        values[0, soft] = values[3, soft] = (means[3] + means[5]) / 2
    return values


def in_meridian(positions: Floats) -> Floats:
    """Return Cartesian positions turned about the z axis to where `round_ring` takes them."""
    x, y, z = positions.T
    return np.column_stack([np.hypot(x, y), np.zeros_like(z), z])


def on_polar_axis(positions: Floats) -> Floats:
    """Return Cartesian positions turned about the origin to where `over_sphere` takes them."""
    return np.linalg.norm(positions, axis=1)[:, None] * [0.0, 0.0, 1.0]


def direct_sum(
    kernel: PairKernel,
    masses: Masses,
    targets: Floats,
    quantity: Quantity,
    softenings: Floats,
    pool: Pool,
) -> Floats:
    """Return a kernel's sum over all the masses, as [component, target].

    A pair takes the larger of the mass's softening and the target's.
    """
    result = np.zeros((quantity.components, len(targets)))

    def add(part: slice) -> None:
        count = part.stop - part.start
        for block in slices(len(masses.masses), _PAIRS_AT_ONCE):
            some = masses.subset(block)
            values = kernel(
                np.repeat(targets[part], len(some.masses), axis=0),
                np.tile(some.positions, (count, 1)),
                np.maximum.outer(softenings[part], some.softenings).ravel(),
                quantity,
            )
            result[:, part] += values.reshape(-1, count, len(some.masses)) @ some.masses

    pool.run(add, slices(len(targets), _PAIRS_AT_ONCE // max(len(masses.masses), 1)))
    return result


def _inverse(values: Floats) -> Floats:
    return 1 / np.where(values > 0, values, np.inf)


def _softened_mean(
    radius: Floats,
    other: Floats,
    height: Floats,
    softening: Floats,
    quantity: Quantity,
    is_sphere: bool,
) -> Floats:
    """Average the spline over the angle between target and mass, from 0 to π.

    The arc is cut where the spline's formula changes. Its angle is taken as a sinh, which spreads
    the nodes over the decades between the softening and the radius.
    """
    least, product = (radius - other) ** 2 + height**2, 4 * radius * other
    core = np.maximum(np.sqrt(least), softening / 2)
    scale = core / np.maximum(np.sqrt(product) / 2, core)
    sines = (
        np.clip(((softening * part) ** 2 - least) * _inverse(product), 0, 1) for part in (0.5, 1)
    )
    cuts = [2 * np.arcsin(np.sqrt(squared)) for squared in sines]
    ends = [0 * scale, *(np.arcsinh(cut / scale) for cut in cuts), np.arcsinh(math.pi / scale)]
    total = np.zeros((quantity.components, len(radius)))
    for start, stop in itertools.pairwise(ends):
        steps = start + (stop - start) * (_NODES[:, None] + 1) / 2
        angle = scale * np.sinh(steps)
        weights = _WEIGHTS[:, None] * (stop - start) / 2 * scale * np.cosh(steps)
        weights *= np.sin(angle) / 2 if is_sphere else 1 / math.pi
        half_sine = np.sin(angle / 2) ** 2
        distance = np.sqrt(least + product * half_sine)
        if quantity.derivatives == 2:
            outward, around = radius - other + 2 * other * half_sine, other * np.sin(angle)
            offsets = np.stack(np.broadcast_arrays(outward, around, height), axis=-1)
            tides = at_point(
                offsets.reshape(-1, 3), np.zeros(3), np.tile(softening, len(angle)), quantity
            )
            # The two halves of the circle cancel in the components that are odd round it.
            even = [0, 2, 3, 5]
            total[even] += (weights * tides[even].reshape(4, *angle.shape)).sum(axis=1)
        elif quantity.derivatives:
            pull = weights * spline_pull(distance, softening)
            total[0] -= (pull * (radius - other + 2 * other * half_sine)).sum(axis=0)
            total[2] -= pull.sum(axis=0) * height
        else:
            total[0] += (weights * spline_potential(distance, softening)).sum(axis=0)
    return total
