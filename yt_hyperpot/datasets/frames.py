"""Carry positions and vectors from a geometry's own axes to Cartesian ones."""

import math

import numpy as np

from .._typing import Floats
from ..mesh.geometry import Geometry
from .domain import Domain


class Frame:
    """The local axes at some places. Vectors have a first axis of three components."""

    def __init__(self, geometry: Geometry, coordinates: dict[str, Floats]) -> None:
        self._geometry = geometry
        # The places of a mesh that lacks an angle are taken on the x axis.
        self._at = [
            coordinates.get(name, math.pi / 2 if name == geometry.colatitude else 0.0)
            for name in geometry.axes
        ]

    @classmethod
    def of(cls, domain: Domain, coordinates: Floats) -> "Frame":
        """From a row for each of the mesh's axes."""
        return cls(domain.geometry, dict(zip(domain.axes, coordinates, strict=True)))

    def positions(self) -> Floats:
        first, second, third = self._at
        if self._geometry.is_curved:
            second, third = 0.0 if self._geometry.colatitude else second, 0.0
        return self.to_cartesian(np.array(np.broadcast_arrays(first, second, third)))

    def to_cartesian(self, vectors: Floats) -> Floats:
        if not self._geometry.is_curved:
            return vectors
        (outward, upward, around), (_, colatitude, azimuth) = vectors, self._at
        if self._geometry.colatitude:
            sine, cosine = np.sin(colatitude), np.cos(colatitude)
            outward, upward = outward * sine + upward * cosine, outward * cosine - upward * sine
        sine, cosine = np.sin(azimuth), np.cos(azimuth)
        return np.array(
            [outward * cosine - around * sine, outward * sine + around * cosine, upward]
        )
