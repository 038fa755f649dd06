"""The deposited mass of each particle, kept apart from the others'."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from .._typing import Floats, Ints
from ..runtime.threads import by_cost
from .axis import Axis
from .tuple_index import ranges

_PAIRS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Clouds:
    """The cells that some clouds cover, and each cloud's density in them.

    A cloud is that of one particle, or of all the particles that make up one body.
    """

    axes: tuple[Axis, ...]
    """The mesh's axes, which give the meaning of a step."""
    cells: Ints
    """Each covered cell's number in the mesh."""
    low: Floats
    high: Floats
    """Each covered cell's faces, as [axis, cell], in steps."""
    densities: scipy.sparse.csr_array
    """Each cloud's density, as [cloud, covered cell]."""

    @property
    def steps(self) -> Floats:
        return np.array([[axis.step] for axis in self.axes])

    def centres(self, cells: Ints) -> Floats:
        """Return the centres of some covered cells, as [axis, cell]."""
        origins = np.array([[axis.origin] for axis in self.axes])
        return origins + self.steps * (self.low[:, cells] + self.high[:, cells]) / 2

    def widths(self, cells: Ints) -> Floats:
        return self.steps * (self.high[:, cells] - self.low[:, cells])

    def parts_of(self, clouds: Ints) -> tuple[Ints, Ints, Floats]:
        """List every cell of some clouds: its cloud's place in `clouds`, the cell, the density."""
        starts = self.densities.indptr
        owner, entry = ranges(starts[clouds], starts[clouds + 1])
        return owner, self.densities.indices[entry], self.densities.data[entry]

    def cell_pairs(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield batches of pairs of cells, with their densities' product summed over clouds."""
        by_cell, sizes = self.densities.T.tocsr(), np.diff(self.densities.indptr)
        # A cell pairs with about eight times as many cells as its largest cloud has, at the most.
        partners = scipy.sparse.csr_array(
            (sizes[by_cell.indices], by_cell.indices, by_cell.indptr), by_cell.shape
        )
        costs = np.minimum(partners.sum(axis=1), 8 * partners.max(axis=1).toarray().ravel())
        for part in by_cost(costs, _PAIRS_AT_ONCE):
            products = (by_cell[part] @ self.densities).tocoo()
            yield part.start + products.row, products.col, products.data
