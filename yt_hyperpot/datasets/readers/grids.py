"""Read and serve the cells of a dataset made of grids: patches, blocks or one array."""

import numpy as np
from unyt import Unit
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Floats, Ints
from .._types import FieldName, Lookup
from ..domain import Domain, plain_values
from .hierarchy import Hierarchy, runs


class GridCells:
    """The `WholeMeshReader` of grids. Its mesh is a tensor mesh if they fill a single level."""

    def __init__(self, ds: Dataset, domain: Domain) -> None:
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

    def read(self, ds: Dataset, field: FieldName, units: Unit) -> Floats:
        """Return a field's values on the leaves."""
        result, counts = np.empty(self.mesh.shape), dict(enumerate(self._counts))
        grids = self._hierarchy.read(ds.all_data, lambda d: plain_values(d[field], units), counts)
        for number, values in grids:
            part = result[self._places[number]]
            part[...] = values.reshape(part.shape)
        return result

    def particle_holders(self, ds: Dataset) -> list[YTSelectionContainer]:
        """Return one container with all the particles."""
        return [ds.all_data()]

    def levels(self) -> Ints:
        """Return each leaf's level of refinement."""
        levels = np.empty(self.mesh.shape, np.int8)
        for place, level in zip(self._places, self._hierarchy.levels, strict=True):
            levels[place] = level
        return levels

    def lookup(self, values: Floats) -> Lookup:
        """Return a function that gives a grid's whole block of `values`, not to be written to."""
        blocks: dict[int, Floats] = {}
        for n in np.argsort(self._hierarchy.turns()).tolist():
            blocks[n] = self._hierarchy.block(
                self._pieces[n], self._leaves[n], values[self._places[n]], blocks.__getitem__
            )
        return lambda grid: blocks[self._hierarchy.numbers[grid.id]]

    def gather(self, ds: Dataset, lookup: Lookup) -> Floats:
        """Return the values that a lookup was made from."""
        values, grids = np.empty(self.mesh.shape), self._hierarchy.grids
        for grid, place, leaves in zip(grids, self._places, self._leaves, strict=True):
            part, block = values[place], lookup(grid)
            part[...] = block.reshape(part.shape) if leaves is None else block[leaves]
        return values
