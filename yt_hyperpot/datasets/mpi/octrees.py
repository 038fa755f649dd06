"""Read and serve an octree, of which each rank holds some leaves."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from unyt import Unit
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Floats, Ints
from ...core.problem import Problem
from ...mesh.tuple_index import TupleIndex, matches
from ...runtime.communicator import Communicator
from ...runtime.mpi import SharedArray
from .._types import FieldName, Lookup
from ..domain import plain_values
from ..readers.octrees import CellTree, Keys, holders
from ..settings import Settings

# A page is what one rank has of a cube of this many halvings, on one level.
_PAGE_BITS = 5


class DividedOctree:
    """The `CellReader` of one rank's share of an octree.

    The ranks take equal runs of yt's files, which follow a space-filling curve. Two ranks divide a
    file in which their runs meet.
    """

    def __init__(self, ds: Dataset, settings: Settings, comm: Communicator) -> None:
        self._comm, self._keys = comm, Keys(settings.domain)
        files = sum(1 for _ in ds.all_data().chunks([], "io"))
        # In units of which a file has as many as there are ranks.
        self._share = files * comm.rank, files * (comm.rank + 1)
        self._files = range(self._share[0] // comm.size, -(-self._share[1] // comm.size))
        self._leaves = np.vstack(list(self._own(ds, lambda data: self._keys.of(data).T))).T
        self.mesh = self._keys.mesh(self._leaves, comm)
        self.execution = replace(settings.options.execution(), comm=comm, is_divided=True)

    def problem(self, settings: Settings) -> Problem:
        """Return the problem on this rank's leaves."""
        return settings.problem(self.mesh)

    def can_take(self, settings: Settings) -> bool:
        """Return True, as no setting changes how the leaves are divided."""
        return True

    def read(self, ds: Dataset, field: FieldName, units: Unit) -> Floats:
        """Return a field's values on this rank's leaves."""
        return np.concatenate(list(self._own(ds, lambda data: plain_values(data[field], units))))

    def read_rows(self, ds: Dataset, rows_in: Lookup) -> Floats:
        """Return the rows that a function gives for containers, as [row, this rank's leaf]."""
        return np.concatenate(list(self._own(ds, lambda data: rows_in(data).T))).T

    def levels(self) -> Ints:
        """Return the level of refinement of each of this rank's leaves."""
        return self._leaves[0]

    def particle_holders(self, ds: Dataset) -> Iterator[YTSelectionContainer]:
        """Return a container of the particles in each file whose first leaves this rank has."""
        files = [file for file in self._files if file * self._comm.size >= self._share[0]]
        return ds.all_data().chunks([], "io", chunk_ind=files)

    def lookup(self, values: Floats) -> Lookup:
        """Return a function that gives all the ranks' `values` on any selection."""
        tree = CellTree(self._leaves)
        children = 2 ** (len(self._leaves) - 1)
        pages = _Pages(self._comm, tree.table.columns, tree.with_means(values, children))
        return self._keys.lookup(pages.values_at)

    def _own(
        self, ds: Dataset, read: Callable[[YTSelectionContainer], np.ndarray]
    ) -> Iterator[np.ndarray]:
        size, chunks = self._comm.size, ds.all_data().chunks([], "io", chunk_ind=self._files)
        for file, data in zip(self._files, chunks, strict=True):
            rows = read(data)
            start, stop = (np.clip(end - file * size, 0, size) for end in self._share)
            yield rows[len(rows) * start // size : len(rows) * stop // size]


class _Pages:
    """All ranks' values, by cell key. A covered cell's is the sum of the ranks' parts of it."""

    def __init__(self, comm: Communicator, keys: Ints, values: Floats) -> None:
        own = TupleIndex(_page(keys))
        order, counts = np.argsort(own.labels, kind="stable"), np.bincount(own.labels)
        self._array = SharedArray(comm, 2 * len(order))
        self._array.own[0::2], self._array.own[1::2] = _line(keys)[order], values[order]
        self._array.publish()
        parts = np.array(
            [np.full(len(own), comm.rank), 2 * (np.cumsum(counts) - counts), 2 * counts]
        )
        self._parts = np.hstack(comm.gather(parts)).T
        self._directory = TupleIndex(np.hstack(comm.gather(own.columns)))

    def values_at(self, keys: Ints) -> Floats:
        """Return the value of each cell, or of the leaf that holds it."""
        return holders(keys, self._look_up, np.isnan)

    def _look_up(self, keys: Ints) -> Floats:
        pages = self._directory.find(_page(keys))
        found = matches(np.unique(pages), self._directory.labels)[1]
        parts = [self._array.read(*part) for part in self._parts[found].tolist()]
        lines, values = np.concatenate([np.empty(0), *parts]).reshape(-1, 2).T
        cells = TupleIndex(
            [self._directory.labels[found].repeat(self._parts[found, 2] // 2), lines.astype(int)]
        )
        sums = np.append(np.bincount(cells.labels, values), np.nan)
        return sums[cells.find([pages, _line(keys)])]


def _page(keys: Ints) -> Ints:
    return np.vstack([keys[0], keys[1:] >> _PAGE_BITS])


def _line(keys: Ints) -> Ints:
    """Return a cell's place within its page."""
    return (1 << _PAGE_BITS * np.arange(len(keys) - 1)) @ (keys[1:] % 2**_PAGE_BITS)
