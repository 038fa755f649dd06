"""The descent of a tree of targets and a tree of cells to the pairs of boxes that interact."""

from libc.string cimport memcpy

from .acceptance cimport FAR_PAIR, SPLIT_SOURCE, SPLIT_TARGET, AcceptanceCriterion, PairAction
from .tree cimport BoxTree

import numpy as np


cdef class RowList:
    """A growing list of rows of integers, all of one width."""

    cdef int[:, ::1] values
    cdef Py_ssize_t count

    def __init__(self, width):
        self.values = np.empty((1024, width), np.intc)

    cdef int append(self, const int *row) except -1 nogil:
        if self.count == self.values.shape[0]:
            with gil:
                self.values = np.concatenate([self.values, self.values])
        memcpy(&self.values[self.count, 0], row, self.values.shape[1] * sizeof(int))
        self.count += 1
        return 0

    cdef filled(self):
        return np.asarray(self.values)[: self.count]


cdef class PairSearch:
    """The search for the target boxes whose owners begin among the targets `start` to `stop`.

    It is depth first, so the pairs of one owner come together.
    """

    cdef AcceptanceCriterion criterion
    cdef const int[:, ::1] members
    cdef const int[::1] owners, target_children, source_children
    cdef const unsigned char[::1] is_needed
    cdef Py_ssize_t start, stop
    cdef RowList far, near, waiting

    def __init__(self, AcceptanceCriterion criterion, BoxTree targets, BoxTree sources, is_needed,
                 Py_ssize_t start, Py_ssize_t stop):
        self.criterion, self.members, self.owners = criterion, targets.members, targets.owners
        self.target_children, self.source_children = targets.first_children, sources.first_children
        self.is_needed, self.start, self.stop = is_needed.view(np.uint8), start, stop
        self.far, self.near, self.waiting = RowList(9), RowList(2), RowList(1)

    def run(self):
        """Return the far pairs and the near ones, as the rows that `Interactions` takes."""
        cdef int root = 0
        with nogil:
            self.waiting.append(&root)
            self.descend(root, 0, 1)
        return self.far.filled(), self.near.filled()

    cdef int descend(self, int target, Py_ssize_t first, Py_ssize_t last) except -1 nogil:
        """Meet the waiting sources from `first` to `last`, and hand the children what is left."""
        cdef const int *run = &self.members[self.owners[target], 0]
        cdef Py_ssize_t i, end
        if not (self.is_needed[target] and run[0] < self.stop and run[1] > self.start):
            return 0
        for i in range(first, last):
            self.meet(target, self.waiting.values[i, 0], run[0] >= self.start)
        end = self.waiting.count
        for i in range(2 if end > last else 0):
            self.descend(self.target_children[target] + i, last, end)
        self.waiting.count = last
        return 0

    cdef int meet(self, int target, int source, bint is_own) except -1 nogil:
        """Record a pair, or split its source, or leave it for the target's children."""
        cdef int pair[9]
        pair[0], pair[1] = target, source
        cdef PairAction action = self.criterion.decide(target, source, &pair[2])
        if action == SPLIT_SOURCE:
            self.meet(target, self.source_children[source], is_own)
            self.meet(target, self.source_children[source] + 1, is_own)
        elif action == SPLIT_TARGET:
            self.waiting.append(&source)
        elif is_own and action == FAR_PAIR:
            self.far.append(pair)
        elif is_own:
            self.near.append(pair)
        return 0
