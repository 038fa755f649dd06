"""Number and look up tuples of integers in linear time."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._compiled.common import tuple_table
from .._typing import Ints
from ..runtime.threads import slices

_BATCH = 2**14


class TupleIndex:
    """The distinct rows of some integer columns, numbered in order of first appearance."""

    def __init__(self, columns: Sequence[Ints] | Ints) -> None:
        self.labels = np.empty(len(columns[0]), np.intc)
        """The number of each row given."""
        self._keys = np.empty((0, len(columns)), np.int64)
        self._slots = np.full(1, -1, np.intc)
        self._count = 0
        for part, rows in _batches(columns):
            if self._count + len(rows) > len(self._keys):
                self._reserve(min(4 * (self._count + len(rows)), len(self.labels)))
            self._insert(rows, self.labels[part])

    def __len__(self) -> int:
        return self._count

    @property
    def columns(self) -> Ints:
        """The distinct rows, a column at a time."""
        return self._keys[: self._count].T

    def examples(self) -> Ints:
        """Return, for each distinct row, the index of one given row that equals it."""
        example = np.empty(self._count, np.intp)
        example[self.labels] = np.arange(len(self.labels))
        return example

    def find(self, columns: Sequence[Ints] | Ints) -> Ints:
        """Return the number of each row, or -1 for one that is not in the index."""
        labels = np.empty(len(columns[0]), np.intc)
        for part, rows in _batches(columns):
            tuple_table.find(rows, self._keys, self._slots, labels[part])
        return labels

    def _insert(self, rows: Ints, labels: Ints) -> None:
        self._count = tuple_table.insert(rows, self._keys, self._count, self._slots, labels)

    def _reserve(self, capacity: int) -> None:
        known, self._count = self._keys[: self._count], 0
        self._keys = np.empty((capacity, known.shape[1]), np.int64)
        self._slots = np.full(1 << (3 * capacity // 2).bit_length(), -1, np.intc)
        self._insert(known, np.empty(len(known), np.intc))


def _batches(columns: Sequence[Ints] | Ints) -> Iterator[tuple[slice, Ints]]:
    for part in slices(len(columns[0]), _BATCH):
        yield part, np.stack([column[part] for column in columns], axis=1, dtype=np.int64)


def ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """List every (i, j) with starts[i] ≤ j < stops[i], in order."""
    counts = stops - starts
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (stops - np.cumsum(counts))[owner]


def matches(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """List every (i, j) with first[i] == second[j], in order."""
    order = np.argsort(second, kind="stable")
    ordered = second[order]
    i, j = ranges(np.searchsorted(ordered, first), np.searchsorted(ordered, first, side="right"))
    return i, order[j]
