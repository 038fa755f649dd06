"""Read and serve the cells of an octree."""

from collections.abc import Callable

import numpy as np
from unyt import Unit
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Bools, Floats, Ints
from ...mesh import Mesh
from ...mesh.leaves import Intervals, leaf_mesh
from ...mesh.tuple_index import TupleIndex
from ...runtime.communicator import SERIAL, Communicator
from .. import yt_compat
from .._types import FieldName, Lookup
from ..domain import Domain, plain_values


class OctreeCells:
    """The `WholeMeshReader` of an octree. Its leaves are in the order of `ds.all_data()`."""

    def __init__(self, ds: Dataset, domain: Domain) -> None:
        self._keys = Keys(domain)
        self._leaves = self._keys.of(ds.all_data())
        self.mesh = self._keys.mesh(self._leaves)
        self._tree: CellTree | None = None

    def read(self, ds: Dataset, field: FieldName, units: Unit) -> Floats:
        """Return a field's values on the leaves."""
        return plain_values(ds.all_data()[field], units)

    def particle_holders(self, ds: Dataset) -> list[YTSelectionContainer]:
        """Return one container with all the particles."""
        return [ds.all_data()]

    def levels(self) -> Ints:
        """Return each leaf's level of refinement."""
        return self._leaves[0]

    def lookup(self, values: Floats) -> Lookup:
        """Return a function that gives `values` on a selection, or on octs with any ghost zones."""
        tree = self._whole_tree()
        # A ghost cell in a file that was not loaded has the number -1, and so no value.
        everywhere = np.append(tree.with_means(values), np.nan)
        return self._keys.lookup(
            lambda keys: everywhere[holders(keys, tree.table.find, lambda found: found < 0)]
        )

    def gather(self, ds: Dataset, lookup: Lookup) -> Floats:
        """Return the values that a lookup was made from."""
        return lookup(ds.all_data())

    def _whole_tree(self) -> "CellTree":
        if self._tree is None:
            self._tree = CellTree(self._leaves)
            self._leaves = self._tree.table.columns[:, : self.mesh.size]
        return self._tree


class Keys:
    """The keys of an octree's cells: a column of the level and the integer position of each."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._axes = domain, list(domain.axes.values())

    def of(self, data: YTDataContainer) -> Ints:
        """Return the keys of a container's cells."""
        return np.vstack([data.ires, data.icoords.reshape(-1, 3).T[self._axes]])

    def mesh(self, leaves: Ints, comm: Communicator = SERIAL) -> Mesh:
        """Return the mesh of some leaves. The MPI ranks have all leaves between them."""
        domain, intervals = self._domain, {}
        for (name, axis), position in zip(domain.axes.items(), leaves[1:], strict=True):
            own = TupleIndex([leaves[0], position])
            table = TupleIndex(np.hstack(comm.gather(own.columns)))
            level, start = table.columns
            widths = domain.cell_width(axis, 2.0**level)
            centres = domain.left[axis] + (start + 0.5) * widths
            index = table.find(own.columns)[own.labels]
            intervals[name] = Intervals(centres, widths, index, domain.ends(axis))
        return leaf_mesh(domain.geometry, intervals, comm)

    def lookup(self, values_at: Callable[[Ints], Floats]) -> Lookup:
        """Return a function that gives a container's values, from one that takes keys."""

        def look_up(subset: YTSelectionContainer) -> Floats:
            zones, ghosts = yt_compat.oct_zones(subset)
            keys = self._with_ghosts(subset, zones, ghosts) if ghosts else self.of(subset)
            return yt_compat.shaped_like_octs(subset, values_at(keys))

        return look_up

    def _with_ghosts(self, subset: YTSelectionContainer, zones: Ints, ghosts: int) -> Ints:
        """Return the keys of each oct's cells and ghosts, which yt's coordinates leave out."""
        corners = self.of(subset)[:, :: zones.prod()]
        shifts = np.indices((zones + 2 * ghosts).tolist()).reshape(3, -1)[self._axes] - ghosts
        keys = np.repeat(corners, shifts.shape[1], axis=1)
        keys[1:] += np.tile(shifts, corners.shape[1])
        keys[1:] %= self._domain.root_cells[self._axes, None] << keys[0]
        return keys


class CellTree:
    """The leaves, followed by the cells that they cover, from fine to coarse."""

    def __init__(self, leaves: Ints) -> None:
        self._families: list[tuple[Ints, Ints]] = []
        keys, covered, count = [leaves], leaves[:, :0], leaves.shape[1]
        for level in range(leaves[0].max(initial=0), 0, -1):
            own = np.flatnonzero(leaves[0] == level)
            parents = TupleIndex(_parents(np.hstack([leaves[:, own], covered])))
            children = np.append(own, np.arange(count - covered.shape[1], count))
            self._families.append((children, parents.labels))
            covered = parents.columns
            keys.append(covered)
            count += len(parents)
        self.table = TupleIndex(np.hstack(keys))

    def with_means(self, values: Floats, family: int = 0) -> Floats:
        """Return the leaves' values, then each covered cell's mean of its children.

        With the size of a whole `family`, children that are not here count as zeros.
        """
        everywhere, count = np.resize(values, len(self.table)), len(values)
        for children, parent in self._families:
            means = np.bincount(parent, everywhere[children]) / (family or np.bincount(parent))
            everywhere[count : count + len(means)] = means
            count += len(means)
        return everywhere


def holders(
    keys: Ints, look_up: Callable[[Ints], np.ndarray], is_missing: Callable[[np.ndarray], Bools]
) -> np.ndarray:
    """Look up each cell or, where the tree is coarser, the leaf that holds it."""
    found = look_up(keys)
    missing = np.flatnonzero(is_missing(found) & (keys[0] > 0))
    if missing.size:
        found[missing] = holders(_parents(keys[:, missing]), look_up, is_missing)
    return found


def _parents(keys: Ints) -> Ints:
    return np.vstack([keys[0] - 1, keys[1:] >> 1])
