"""Boxes in curved coordinates, and the distances between them."""

import math
from typing import NamedTuple

import numpy as np

from ...._compiled.curved.acceptance import box_gaps
from ...._typing import Floats, Ints
from ....mesh.geometry import Geometry


class CurvedBoxes(NamedTuple):
    """Boxes in (r, z, azimuth) or (r, colatitude, azimuth), with what gives their true size."""

    bounds: Floats
    """The faces in the mesh's own coordinates, as [box, low or high, axis]."""
    scales: Floats
    """The most length per unit of each coordinate."""
    least_sine: Floats
    """The least distance from the axis, over the radius."""

    @classmethod
    def within(cls, bounds: Floats, geometry: Geometry) -> "CurvedBoxes":
        """Describe the boxes that have these bounds."""
        ones = np.ones(len(bounds))
        widest, least_sine = {"r": bounds[:, 1, 0]}, ones
        if geometry.colatitude:
            low, high = bounds[:, :, 1].T
            widest[geometry.colatitude] = np.clip(math.pi / 2, low, high)
            least_sine = np.abs(np.sin([low, high])).min(axis=0)
        scales = np.stack([ones * geometry.scale(axis, widest) for axis in geometry.axes], axis=1)
        return cls(bounds, scales, least_sine)

    def take(self, numbers: Ints) -> "CurvedBoxes":
        return CurvedBoxes._make(values[numbers] for values in self)

    @property
    def halves(self) -> Floats:
        return (self.bounds[:, 1] - self.bounds[:, 0]) / 2

    @property
    def lengths(self) -> Floats:
        """Half of each side's physical length, at its longest."""
        return self.halves * self.scales

    @property
    def rows(self) -> Floats:
        """One row for each box, as the compiled loops take them."""
        return np.column_stack([self.bounds.reshape(-1, 6), self.scales, self.least_sine])


def gap(first: CurvedBoxes, second: CurvedBoxes, geometry: Geometry) -> Floats:
    """Bound from below the distance from each box of `first` to the same box of `second`.

    `second` may also have just one box.
    """
    others = np.broadcast_to(second.rows, (len(first.bounds), 10))
    return box_gaps(first.rows, np.require(others, requirements="C"), geometry.is_spherical)
