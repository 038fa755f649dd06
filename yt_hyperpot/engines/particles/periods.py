"""The lattice on which masses repeat: its periods, and the shear of a shearing box."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from ..._typing import Floats


class Periods(tuple[float, float, float]):
    """The periods along x, y and z, with 0 for an open axis.

    The lattice's vectors are (Lx, shear_offset, 0), (0, Ly, 0) and (0, 0, Lz).

    Parameters
    ----------
    lengths : three floats
    shear_offset : float, optional
        How far along y the next image along x lies. None keeps that of `lengths`, if they are
        `Periods` themselves.
    """

    shear_offset: float

    def __new__(cls, lengths: Iterable[float], shear_offset: float | None = None) -> Self:
        self = super().__new__(cls, map(float, lengths))
        if shear_offset is None:
            shear_offset = lengths.shear_offset if isinstance(lengths, Periods) else 0.0
        self.shear_offset = float(shear_offset)
        return self

    @property
    def lengths(self) -> Floats:
        """The three periods as an array."""
        return np.array(self)

    def displacements(self, steps: Floats) -> Floats:
        """Return the lattice's points at rows of whole steps along its three vectors."""
        moved = steps * self.lengths
        moved[..., 1] += steps[..., 0] * self.shear_offset
        return moved

    def steps_along_x(self, counts: Floats | float) -> Floats:
        """Return the steps to the images that lie some periods along x, and least far along y."""
        steps = np.multiply.outer(counts, [1.0, 0, 0])
        if self.shear_offset:
            steps[..., 1] = -np.rint(counts * self.shear_offset / self[1])
        return steps

    def wrapped(self, points: Floats, corner: Floats) -> Floats:
        """Return the images of points (n, 3) in the box at `corner`, copying only if any moves."""
        wrapped = points
        for axis in np.flatnonzero(self):
            steps = np.floor((wrapped[:, axis] - corner[axis]) / self[axis])
            if steps.any():
                wrapped = points.copy() if wrapped is points else wrapped
                wrapped[:, axis] -= steps * self[axis]
                if axis == 0 and self.shear_offset:
                    wrapped[:, 1] -= steps * self.shear_offset
        return wrapped

    def nearest(self, offsets: Floats) -> Floats:
        """Return the images of offsets (..., 3) that are within half a period along each axis."""
        if self.shear_offset:
            offsets = offsets - np.rint(offsets[..., :1] / self[0]) * [
                self[0],
                self.shear_offset,
                0,
            ]
        lengths = self.lengths
        return offsets - lengths * np.rint(offsets / np.where(lengths > 0, lengths, np.inf))
