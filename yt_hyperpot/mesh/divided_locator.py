"""Find the cells that hold points, on a mesh that is divided among MPI ranks."""

import numpy as np

from .._typing import Floats, Ints
from ..runtime.communicator import Communicator
from .locating import Locator
from .mesh import Mesh


class DividedLocator(Locator):
    """A `Locator` of all the ranks' cells, which are numbered end to end.

    All ranks must ask it the same questions together, and all get the answer. Where each has
    positions of its own, use a `Directory`.

    Parameters
    ----------
    own : Mesh
        This rank's cells.
    whole : Mesh
        A mesh whose axes have the intervals of every rank's cells. Its cells do not matter.
    comm : Communicator
        The ranks.
    """

    def __init__(self, own: Mesh, whole: Mesh, comm: Communicator) -> None:
        self.mesh, self._own, self._comm = whole, Locator(own), comm
        self._first = sum(comm.gather(own.size)[: comm.rank])

    def find(self, positions: Floats) -> Ints:
        counted_from_one = np.zeros(positions.shape[1], np.int64)
        if self._own.mesh.size:
            own = self._own.find(positions)
            counted_from_one[own >= 0] = self._first + own[own >= 0] + 1
        return self._comm.sum(counted_from_one) - 1

    def bounds(self, cells: Ints) -> tuple[Floats, Floats]:
        faces, is_own = np.zeros((2, len(self.mesh.axes), *cells.shape)), self._holds(cells)
        if is_own.any():
            faces[:, :, is_own] = self._own.bounds(cells[is_own] - self._first)
        low, high = self._comm.sum(faces)
        return low, high

    def take(self, values: np.ndarray, cells: Ints) -> Floats:
        taken, is_own = np.zeros(cells.shape), self._holds(cells)
        taken[is_own] = values.flat[cells[is_own] - self._first]
        return self._comm.sum(taken)

    def lowest(self, values: Floats) -> int:
        own = (values.min(), self._first + int(values.argmin())) if values.size else (np.inf, -1)
        return min(self._comm.gather(own))[1]

    def _holds(self, cells: Ints) -> np.ndarray:
        return (self._first <= cells) & (cells < self._first + self._own.mesh.size)
