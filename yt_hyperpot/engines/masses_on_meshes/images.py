"""Point masses, and the copies of them that a mesh's mirrors and wedges imply."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...core.problem import Problem
from ...mesh.geometry import rotated
from ..particles import Periods

# A coordinate in single precision is off by this fraction of its size.
_SINGLE_PRECISION = 2e-7
# A coordinate that was worked out is off by this fraction of the mesh's size.
_ROUNDING = 1e-12


class Masses(NamedTuple):
    """Some point masses, in the mesh's unit of length."""

    positions: Floats
    """Rows of x, y and z, on any geometry."""
    masses: Floats
    softenings: Floats
    """The support radius of each one's cubic spline, or 0."""

    def subset(self, chosen: Ints | Bools | slice) -> "Masses":
        """Return some of the masses."""
        return Masses(*(column[chosen] for column in self))

    def unsoftened(self) -> "Masses":
        """Return the same masses with no softening."""
        return self._replace(softenings=np.zeros_like(self.softenings))


def with_images(problem: Problem, masses: Masses) -> tuple[Masses, Floats]:
    """Return the masses followed by their mirror and wedge images, and each one's share.

    The share is the part of a mass that belongs to the mesh's own part of the symmetric body. It
    is 1, but 1/2 on each mirror and 1/n on the axis of n wedges, where a mass is its own image.
    """
    mesh, boundary = problem.mesh, problem.boundary
    positions, owners = masses.positions, np.arange(len(masses.masses))
    size = max(axis.extent for axis in mesh.axes if not mesh.geometry.is_angle(axis.name))
    is_spherical = mesh.geometry.is_spherical
    for column, plane in mirror_planes(problem).items():
        along = positions[:, column]
        apart = 2 * (along - plane)
        if period := periods_of(problem)[column]:
            apart -= period * np.rint(apart / period)
        scale = np.linalg.norm(positions, axis=1) if is_spherical else np.abs(along)
        is_off = np.abs(apart) / 2 > _SINGLE_PRECISION * scale + _ROUNDING * size
        images = positions[is_off]
        images[:, column] = 2 * plane - images[:, column]
        positions, owners = np.vstack([positions, images]), np.append(owners, owners[is_off])
    if boundary.wedges > 1:
        x, y, z = positions.T
        is_off = np.hypot(x, y) > _SINGLE_PRECISION * is_spherical * np.abs(z) + _ROUNDING * size
        angles = math.tau * np.arange(1, boundary.wedges) / boundary.wedges
        turned = [np.column_stack([*rotated(x, y, angle), z])[is_off] for angle in angles]
        positions = np.vstack([positions, *turned])
        owners = np.concatenate([owners, *[owners[is_off]] * len(turned)])
    shares = np.bincount(owners, minlength=len(masses.masses)) / copy_count(problem)
    return masses.subset(owners)._replace(positions=positions), shares


def copy_count(problem: Problem) -> int:
    """Return how many copies of the mesh its mirrors and wedges make, itself included."""
    return problem.boundary.wedges * 2 ** len(problem.mirrors)


def mirror_planes(problem: Problem) -> dict[int, float]:
    """Return the coordinate of each mirror, by the number of the Cartesian axis that crosses it."""
    planes = {"xy".index(name): plane for name, plane in problem.boundary.side_mirrors}
    return planes if problem.boundary.mirror is None else planes | {2: mirror_height(problem)}


def mirror_height(problem: Problem) -> float:
    """Return the z of the mirror, or 0 if there is none."""
    return 0.0 if problem.mesh.geometry.is_spherical else problem.boundary.mirror or 0.0


def periods_of(problem: Problem) -> Periods:
    """Return the periods along x, y and z, and the shear. A mirrored one holds both halves."""
    by_name = dict(zip(problem.mesh.names, problem.periods, strict=True))
    x, y, z = (by_name.get(name, 0.0) for name in "xyz")
    return Periods((x, y, z if problem.boundary.mirror is None else 2 * z), problem.shear_offset)


def nearest_offsets(offsets: Floats, periods: tuple[float, float, float]) -> Floats:
    """Return rows of Cartesian offsets, each taken to the nearest periodic image."""
    return Periods(periods).nearest(offsets)


def periodic_images_near(problem: Problem, masses: Masses, margin: float) -> Masses:
    """Return every periodic image of the masses that lies within `margin` of the mesh's box."""
    for column, period in enumerate(periods_of(problem)):
        if not period:
            continue
        start, stop = problem.mesh.axis("xyz"[column]).ends
        along = masses.positions[:, column]
        first = along - period * np.floor((along - (start - margin)) / period)
        parts = []
        for turn in itertools.count():
            is_near = first + turn * period <= stop + margin
            part = masses.subset(is_near)
            part.positions[:, column] = first[is_near] + turn * period
            if column == 0:
                steps = np.rint((part.positions[:, 0] - along[is_near]) / period)
                part.positions[:, 1] += steps * problem.shear_offset
            parts.append(part)
            if not is_near.any():
                break
        masses = Masses(*map(np.concatenate, zip(*parts, strict=True)))
    return masses
