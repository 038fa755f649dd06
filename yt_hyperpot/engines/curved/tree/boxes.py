"""Boxes in curved coordinates, and the distances between them."""

import math
from typing import NamedTuple

import numpy as np

from ...._compiled.curved.acceptance import box_gaps
from ...._typing import Floats, Ints


class CurvedBoxes(NamedTuple):
    bounds: Floats
    """In the mesh's own coordinates, as [box, low or high, axis]."""
    scales: Floats
    """The most length per unit of each coordinate."""
    least_sine: Floats
    """The least distance from the axis, over the radius."""

    @classmethod
    def within(cls, bounds: Floats, is_spherical: bool) -> "CurvedBoxes":
        outer, ones = bounds[:, 1, 0], np.ones(len(bounds))
        if not is_spherical:
            return cls(bounds, np.stack([ones, ones, outer], axis=1), ones)
        low, high = bounds[:, :, 1].T
        scales = np.stack([ones, outer, outer * np.sin(np.clip(math.pi / 2, low, high))], axis=1)
        return cls(bounds, scales, np.abs(np.sin([low, high])).min(axis=0))

    def take(self, numbers: Ints) -> "CurvedBoxes":
        return CurvedBoxes._make(values[numbers] for values in self)

    @property
    def halves(self) -> Floats:
        return (self.bounds[:, 1] - self.bounds[:, 0]) / 2

    @property
    def lengths(self) -> Floats:
        """Half of each side."""
        return self.halves * self.scales

    @property
    def rows(self) -> Floats:
        """As the compiled loops take them."""
        return np.column_stack([self.bounds.reshape(-1, 6), self.scales, self.least_sine])


def gap(first: CurvedBoxes, second: CurvedBoxes, is_spherical: bool) -> Floats:
    """A lower bound on the distance from each box of `first` to its own of `second`, or its one."""
    others = np.broadcast_to(second.rows, (len(first.bounds), 10))
    return box_gaps(first.rows, np.require(others, requirements="C"), is_spherical)
