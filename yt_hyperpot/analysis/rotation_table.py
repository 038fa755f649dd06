"""Build a rotation curve's table, and find point masses' part in it. Nothing here knows a mesh."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from yt.utilities.logger import ytLogger

from .._typing import Floats
from ..core.quantities import ACCELERATION
from ..core.units import measure
from ..engines.masses_on_meshes.images import Masses, nearest_offsets
from ..engines.masses_on_meshes.pair_kernels import direct_sum, in_meridian, round_ring
from ..engines.particles import MassTree
from ..runtime.threads import Pool

Periods = tuple[float, float, float]
"""The periods along x, y and z, with 0 for an open axis."""

# The pull of all but the nearest periodic images is smooth, and needs few points round a circle.
_AZIMUTHS_FOR_IMAGES = 64
# A mass that is this close to a circle, as a fraction of its radius, lies on it.
_ON_CIRCLE = 1e-12


class Midplane(NamedTuple):
    """The plane in which a disc rotates."""

    centre: Floats
    """The centre, in Cartesian code units."""
    axes: Floats
    """Rows of unit vectors: two in the plane, and its normal."""

    @classmethod
    def about(cls, centre: Floats, normal: Floats) -> "Midplane":
        """Return the plane through a centre, at right angles to a unit vector."""
        first = np.cross(np.roll(np.eye(3)[np.argmax(np.abs(normal))], -1), normal)
        first /= np.linalg.norm(first)
        return cls(centre, np.array([first, np.cross(normal, first), normal]))

    def offsets(self, positions: Floats, periods: Periods) -> Floats:
        """Return rows along the plane's own axes, from its centre to the nearest images."""
        return nearest_offsets(positions - self.centre, periods) @ self.axes.T


class Contribution(NamedTuple):
    """What one kind of mass adds to a rotation curve, in cgs, with a value for each radius."""

    acceleration: Floats
    """The mean of the radial component. It is negative if it points inward."""
    mass: Floats
    """The mass within the radius."""


def read_normal(normal: object) -> Floats:
    """Return the unit vector that the argument `normal` stands for."""
    if isinstance(normal, str) and normal in ("x", "y", "z"):
        return np.eye(3)["xyz".index(normal)]
    vector = np.empty(0) if isinstance(normal, str) else measure(normal, "normal").values
    if vector.shape != (3,) or not 0 < (length := np.linalg.norm(vector.astype(float))) < math.inf:
        raise ValueError(f"normal must be 'x', 'y', 'z' or a non-zero 3-vector, not {normal!r}.")
    return vector.astype(float) / length


def check_switches(**switches: object) -> None:
    """Refuse anything but True and False for some arguments."""
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {value!r}.")


def rotation_table(
    radii: Floats,
    plane: Midplane,
    centimetres: float,
    parts: Mapping[str, Contribution],
    components: bool,
    infinite_axes: int = 0,
) -> QTable:
    """Return the radius, the circular velocity, the radial acceleration and the enclosed mass.

    `radii` are in code units, each so many `centimetres`. With `components`, every part also has
    the last three columns, with its name as a suffix.
    """
    lengths, zeros = radii * centimetres, np.zeros(len(radii))

    def columns(part: Contribution, suffix: str) -> dict[str, u.Quantity]:
        squared = -part.acceleration * lengths + 0.0
        speed = np.sqrt(np.where(squared >= 0, squared, np.nan))
        return {
            f"circular_velocity{suffix}": speed * u.cm / u.s,
            f"radial_acceleration{suffix}": part.acceleration * u.cm / u.s**2,
            f"enclosed_mass{suffix}": part.mass * u.g / u.cm**infinite_axes,
        }

    total = Contribution(
        sum((part.acceleration for part in parts.values()), zeros),
        sum((part.mass for part in parts.values()), zeros),
    )
    table = {"radius": lengths * u.cm, **columns(total, "")}
    for name, part in parts.items() if components else ():
        table |= columns(part, f"_{name}")
    meta = {"center": plane.centre * centimetres * u.cm, "normal": plane.axes[2].tolist()}
    return QTable(table, meta=meta)


def in_shells(radii: Floats, grams: Floats, g: float) -> Contribution:
    """Return the pull −GM/r² of the mass within spheres. All is in cgs."""
    return Contribution(-g * grams / np.where(radii > 0, radii, np.inf) ** 2, grams)


def require_whole_spheres(radii: Floats, periods: Periods) -> None:
    """Refuse a sphere that would overlap its own periodic image."""
    shortest = min((period for period in periods if period), default=math.inf)
    if radii.max(initial=0) > shortest / 2 * (1 + 1e-12):
        raise ValueError(
            f"A sphere of radius {radii.max():g} in code units overlaps its periodic image. With "
            f"shells=True, radii must be at most half the shortest period, {shortest / 2:g}."
        )


def sum_within(radii: Floats, distances: Floats, amounts: Floats) -> Floats:
    """Return the sum of the amounts whose distance is at most each radius."""
    order = np.argsort(distances)
    sums = np.append(0, np.cumsum(amounts[order]))
    return sums[np.searchsorted(distances[order], radii, side="right")]


def mean_radial_pull(
    masses: Masses, plane: Midplane, radii: Floats, periods: Periods, tolerance: float, pool: Pool
) -> Floats:
    """Return the mean radial acceleration round circles in a plane, from point masses, for G = 1.

    Each mass's mean is exact, however close the circle passes. An unsoftened mass that lies on a
    circle is left out of it, with a warning.
    """
    offsets = plane.offsets(masses.positions, periods)
    circles, sharp = radii[:, None] * [1.0, 0, 0], np.zeros(len(radii))
    rings = masses._replace(positions=_onto_circles(in_meridian(offsets), masses, radii))
    pull = direct_sum(round_ring, rings, circles, ACCELERATION, sharp, pool)[0]
    if not (any(periods) and len(radii) and len(masses.masses)):
        return pull

    angles = math.tau * (np.arange(_AZIMUTHS_FOR_IMAGES) + 0.5) / _AZIMUTHS_FOR_IMAGES
    outward = np.tile(np.column_stack([np.cos(angles), np.sin(angles)]), (len(radii), 1))
    outward = outward @ plane.axes[:2]
    targets = np.repeat(radii, len(angles))[:, None] * outward
    # The nearest images cancel between the two sums. Softened, they leave no large error.
    softenings = np.full(len(targets), min(period for period in periods if period) / len(angles))
    with_images, alone = (
        MassTree(offsets @ plane.axes, masses.masses, masses.softenings, own, tolerance, pool).at(
            targets, ACCELERATION, softenings
        )
        for own in (periods, (0.0, 0.0, 0.0))
    )
    return pull + ((with_images - alone).T * outward).sum(axis=1).reshape(len(radii), -1).mean(1)


def _onto_circles(rings: Floats, masses: Masses, radii: Floats) -> Floats:
    """Move unsoftened masses that only rounding parts from a circle onto it, in place."""
    is_flat = (masses.softenings == 0) & (np.abs(rings[:, 2]) <= _ON_CIRCLE * rings[:, 0])
    flat, met = np.flatnonzero(is_flat & (masses.masses != 0)), []
    for radius in radii[radii > 0]:
        if (on := flat[np.abs(rings[flat, 0] - radius) <= _ON_CIRCLE * radius]).size:
            rings[on] = radius, 0, 0
            met.append(f"{radius:g}")
    if met:
        ytLogger.warning(
            "An unsoftened point mass lies on the circle of radius %s in code units. Its mean pull "
            "there is infinite, and is left out. Pass softening=, or other radii.",
            ", ".join(met),
        )
    return rings
