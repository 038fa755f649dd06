"""The tensor mesh beneath one that is refined only in patches."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._typing import Bools, Floats, Ints
from ....mesh import Mesh
from ..rings import Rings

# With fewer coarse cells, or more holes among them, one tree for everything is about as quick.
_LEAST_SHARE_OF_CELLS = 0.25
_MOST_SLOTS_PER_CELL = 2


class CoarseMesh(NamedTuple):
    """A mesh's unrefined cells, as a tensor mesh that is empty beneath the patches."""

    mesh: Mesh
    is_coarse: Bools
    """Which cells of the refined mesh it holds."""
    places: Ints
    """Where it holds them, in C order."""

    @classmethod
    def beneath(cls, refined: Mesh) -> "CoarseMesh | None":
        """Return the coarse mesh, if its azimuth is a lattice and it holds enough of the cells."""
        if refined.cells is None:
            return None
        is_coarse = np.logical_and.reduce(
            [axis.depth[own] == 0 for axis, own in zip(refined.axes, refined.cells, strict=True)]
        )
        count = int(is_coarse.sum())
        if not _LEAST_SHARE_OF_CELLS * refined.size <= count < refined.size:
            return None
        # The widest intervals come first, so the cells keep their numbers along each axis.
        axes = tuple(
            replace(axis, low=axis.low[widest], high=axis.high[widest], depth=axis.depth[widest])
            for axis in refined.axes
            for widest in [axis.depth == 0]
        )
        cells = Mesh(refined.geometry, axes, refined.cells[:, is_coarse])
        tensor = cells.as_tensor(_MOST_SLOTS_PER_CELL * count)
        if tensor is None or not Rings.exist_in(tensor[0]):
            return None
        return cls(tensor[0], is_coarse, tensor[1])

    def density(self, density: np.ndarray) -> Floats:
        """Return the coarse cells' part of a density on the refined mesh."""
        values = np.zeros(self.mesh.size)
        values[self.places] = density[self.is_coarse]
        return values.reshape(self.mesh.shape)
