"""Boxes in curved coordinates, and the distances between them."""

import math
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints


class Boxes(NamedTuple):
    bounds: Floats
    """In the mesh's own coordinates, as [box, low or high, axis]."""
    scales: Floats
    """The most length per unit of each coordinate."""
    least_sine: Floats
    """The least distance from the axis, over the radius."""

    @classmethod
    def within(cls, bounds: Floats, is_spherical: bool) -> "Boxes":
        outer, ones = bounds[:, 1, 0], np.ones(len(bounds))
        if not is_spherical:
            return cls(bounds, np.stack([ones, ones, outer], axis=1), ones)
        low, high = bounds[:, :, 1].T
        scales = np.stack([ones, outer, outer * np.sin(np.clip(math.pi / 2, low, high))], axis=1)
        return cls(bounds, scales, np.abs(np.sin([low, high])).min(axis=0))

    def take(self, numbers: Ints) -> "Boxes":
        return Boxes._make(values[numbers] for values in self)

    @property
    def halves(self) -> Floats:
        return (self.bounds[:, 1] - self.bounds[:, 0]) / 2

    @property
    def lengths(self) -> Floats:
        """Half of each side."""
        return self.halves * self.scales


def gap(first: Boxes, second: Boxes, is_spherical: bool) -> Floats:
    """A lower bound on the distance between two boxes."""
    apart = np.abs(first.bounds.mean(axis=1) - second.bounds.mean(axis=1))
    apart[:, 2] = np.minimum(apart[:, 2], math.tau - apart[:, 2])
    _, height, turn = np.maximum(apart - first.halves - second.halves, 0).T
    # sin² of half the least angle that the boxes make at the axis, or at the origin.
    spread = np.sin(turn / 2) ** 2
    if is_spherical:
        to_meridian = np.maximum(first.least_sine, second.least_sine) * np.sin(
            np.minimum(turn, math.pi / 2)
        )
        spread = np.sin(height / 2) ** 2 + first.least_sine * second.least_sine * spread
        spread, height = np.maximum(spread, to_meridian**2 / 4), 0 * height
    # Distance grows with scale, so one of the nearest two points is on its box's inner radius.
    squares = []
    for one, other in ((first, second), (second, first)):
        inner = np.maximum(one.bounds[:, 0, 0], 0)
        radius = np.clip(
            inner * (1 - 2 * spread), np.maximum(other.bounds[:, 0, 0], 0), other.bounds[:, 1, 0]
        )
        squares.append((inner - radius) ** 2 + 4 * inner * radius * spread)
    return np.sqrt(np.minimum(*squares) + height**2)
