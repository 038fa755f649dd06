"""Where a mesh's cells lie in a disc: round its axis, or along x in a shearing box."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ..core.problem import Problem
from ..engines.masses_on_meshes.images import mirror_planes, nearest_offsets, periods_of
from .rings import Spread, in_cylinders
from .rotation_table import Midplane


class Image(NamedTuple):
    """One of the copies of a Cartesian mesh that its mirrors make."""

    plane: Midplane
    """The disc's own image, in which the mesh lies as that copy does in the disc."""
    copies: int
    """How many of the copies have the same axis as this one."""
    turns: int
    """Of those, how many more keep the sense of rotation than reverse it."""


def images_of(problem: Problem, plane: Midplane | None) -> list[Image]:
    """Return the copies that make the whole disc, with those that lie alike counted together."""
    if plane is None or problem.mesh.geometry.is_curved:
        plane = plane or Midplane(np.zeros(3), np.eye(3))
        copies = problem.boundary.wedges * 2 ** len(problem.mirrors)
        return [Image(plane, copies, copies)]
    planes = [plane]
    for column, place in mirror_planes(problem).items():
        flip = np.where(np.arange(3) == column, -1.0, 1.0)
        shift = np.where(flip < 0, 2 * place, 0)
        # The normal is an axial vector, so that the axes stay right-handed.
        planes += [
            Midplane(p.centre * flip + shift, p.axes * flip * [[1], [1], [-1]]) for p in planes
        ]
    images: list[Image] = []
    size = max(axis.extent for axis in problem.mesh.axes)
    for own in planes:
        for number, (other, count, turns) in enumerate(images):
            gaps = other.axes[:2] @ np.array([own.axes[2], (own.centre - other.centre) / size]).T
            if np.abs(gaps).max() < 1e-12:
                images[number] = Image(other, count + 1, turns + round(own.axes[2] @ other.axes[2]))
                break
        else:
            images.append(Image(own, 1, 1))
    return images


class DiscCells:
    """Some cells, seen from a disc's axis. `plane` is None in a shearing box, where R stands for x.

    `centres` and `widths` are rows of the geometry's three coordinates, in code units.
    """

    def __init__(
        self, problem: Problem, plane: Midplane | None, centres: Floats, widths: Floats
    ) -> None:
        self._geometry, self._plane = problem.mesh.geometry, plane
        self._centres, self._widths, self._periods = centres, widths, periods_of(problem)

    @cached_property
    def _across(self) -> Floats:
        """The Cartesian offsets from the axis."""
        assert self._plane is not None
        offsets = nearest_offsets(self._centres - self._plane.centre, self._periods)
        return offsets @ (self._plane.axes[:2].T @ self._plane.axes[:2])

    @property
    def _is_cartesian_disc(self) -> bool:
        return self._plane is not None and not self._geometry.is_curved

    @cached_property
    def radii(self) -> Floats:
        """The distance of each centre from the axis."""
        if self._is_cartesian_disc:
            return np.linalg.norm(self._across, axis=1)
        return self._geometry.to_meridional(self._centres[:, 0], self._centres[:, 1])[0]

    @property
    def radial_widths(self) -> Floats:
        """The cells' typical widths along R."""
        if self._plane is None or self._geometry.is_curved:
            return self._widths[:, 0]
        return np.sqrt(self._widths**2 @ (1 - self._plane.axes[2] ** 2) / 2)

    def spin_weights(self) -> dict[str, Floats]:
        """Return what each component of the velocity is multiplied by, in the sum that is v_φ/R."""
        # On the axis there is no such ratio, and no ring reaches in so far.
        inverse = 1 / np.where(self.radii > 1e-6 * self.radial_widths, self.radii, math.inf)
        if self._geometry.azimuth is not None:
            return {self._geometry.azimuth: inverse}
        assert self._plane is not None
        normal = self._plane.axes[2]
        around = np.cross(normal, self._across).T * inverse**2
        return {name: around[n] for n, name in enumerate("xyz") if abs(normal[n]) < 1}

    def shared(self, radii: Floats, amounts: Floats) -> Floats:
        """Return the rows of `amounts`, summed within, between and beyond some rising radii."""
        if self._plane is None:
            return Spread.of_slabs(self._centres[:, 0], self._widths[:, 0]).shared(radii, amounts)
        if self._geometry.is_curved:
            spread = Spread.of_curved(self._geometry, self._centres, self._widths)
            return spread.shared(radii**2, amounts)
        return in_cylinders(self._across, self._widths, self._plane.axes[2], radii, amounts)

    def within(self, radii: Floats, amounts: Floats) -> Floats:
        """Return the sum of the cells' amounts within each of some radii, in any order."""
        distinct, places = np.unique(radii, return_inverse=True)
        return np.cumsum(self.shared(distinct, amounts[None])[0])[places]
