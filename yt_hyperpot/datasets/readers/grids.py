"""Read and serve the cells of a dataset made of grids: patches, blocks or one array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Floats, Ints
from ..domain import Domain
from .hierarchy import Hierarchy, runs


class GridCells:
    """The leaves of all grids as one mesh: a tensor mesh if they fill a single level."""

    def __init__(self, ds: Any, domain: Domain) -> None:
        self._hierarchy = hierarchy = Hierarchy(ds, domain)
        self._pieces = list(map(hierarchy.whole, range(len(hierarchy.grids))))
        self._leaves = list(map(hierarchy.leaves, self._pieces))
        self._counts = list(map(hierarchy.count, self._pieces, self._leaves))
        self._places: list[tuple[slice, ...]]
        if tensor := hierarchy.as_tensor():
            self.mesh = tensor.mesh
            ends = tensor.corners + hierarchy.shapes[:, list(domain.axes.values())]
            corners = zip(tensor.corners.tolist(), ends.tolist(), strict=True)
            self._places = [tuple(map(slice, low, high)) for low, high in corners]
        else:
            self.mesh = hierarchy.leaf_mesh(self._pieces, self._leaves)
            self._places = [(run,) for run in runs(self._counts)]

    def read(self, ds: Any, field: tuple[str, str], units: Any) -> Floats:
        result, counts = np.empty(self.mesh.shape), dict(enumerate(self._counts))
        for number, values in self._hierarchy.read(ds.all_data, field, units, counts):
            part = result[self._places[number]]
            part[...] = values.reshape(part.shape)
        return result

    def levels(self) -> Ints:
        levels = np.empty(self.mesh.shape, np.int8)
        for place, level in zip(self._places, self._hierarchy.levels, strict=True):
            levels[place] = level
        return levels

    def server(self, values: Floats) -> Callable[[Any], Floats]:
        """A function that gives a grid's whole block of `values`, not to be written to."""
        blocks: dict[int, Floats] = {}
        for n in np.argsort(self._hierarchy.turns()).tolist():
            blocks[n] = self._hierarchy.block(
                self._pieces[n], self._leaves[n], values[self._places[n]], blocks.__getitem__
            )
        return lambda grid: blocks[self._hierarchy.numbers[grid.id]]

    def gather(self, ds: Any, serve: Callable[[Any], Floats]) -> Floats:
        """The values that a server was made from."""
        values, grids = np.empty(self.mesh.shape), self._hierarchy.grids
        for grid, place, leaves in zip(grids, self._places, self._leaves, strict=True):
            part, block = values[place], serve(grid)
            part[...] = block.reshape(part.shape) if leaves is None else block[leaves]
        return values
