"""Loops that group, mark and hash the cells of a refined mesh.

`cells[axis, cell]` is a cell's interval along each of up to three axes, and `members` are the
cells that a loop visits. A cell's key has one number for each axis: maps[axis, interval].
Neighbours in the list are mostly neighbours in space, so each loop remembers its last key and
seldom has to hash.
"""

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free

from .constants cimport HASH_MULTIPLIER

import numpy as np

ctypedef struct Entry:
    int key[3]
    uint64_t value  # 0 in an empty entry


cdef inline void look_up(const int[:, :] cells, Py_ssize_t cell, const int[:, ::1] maps,
                         int *key) noexcept nogil:
    cdef int axis
    for axis in range(3):
        key[axis] = maps[axis, cells[axis, cell]] if axis < cells.shape[0] else 0


cdef inline bint has_key(const Entry *entry, const int *key) noexcept nogil:
    return (entry.key[0] == key[0]) & (entry.key[1] == key[1]) & (entry.key[2] == key[2])


cdef class HashTable:
    """A hash table from keys to values that are not 0, with linear probing."""

    cdef Entry *entries
    cdef Py_ssize_t capacity, count

    def __cinit__(self):
        self.grow(64)

    def __dealloc__(self):
        free(self.entries)

    cdef int grow(self, Py_ssize_t capacity) except -1 nogil:
        cdef Entry *old = self.entries
        cdef Entry *new = <Entry *> calloc(capacity, sizeof(Entry))
        cdef Py_ssize_t i, before = self.capacity
        if new == NULL:
            with gil:
                raise MemoryError
        self.entries, self.capacity = new, capacity
        for i in range(before):
            if old[i].value:
                self.entry(old[i].key)[0] = old[i]
        free(old)
        return 0

    cdef inline Entry *entry(self, const int *key) noexcept nogil:
        """Return the entry that has `key`, or else the empty one where it belongs."""
        cdef uint64_t mixed = 0
        cdef int axis
        for axis in range(3):
            mixed = (mixed ^ mixed >> 32 ^ <uint64_t> key[axis]) * HASH_MULTIPLIER
        cdef Py_ssize_t slot = mixed >> 32 & (self.capacity - 1)
        while self.entries[slot].value and not has_key(&self.entries[slot], key):
            slot = (slot + 1) & (self.capacity - 1)
        return &self.entries[slot]

    cdef inline Entry *claim(self, const int *key) except NULL nogil:
        """Return the entry for `key`. A new one must then be given a value."""
        if 2 * self.count >= self.capacity:
            self.grow(2 * self.capacity)
        cdef Entry *found = self.entry(key)
        if not found.value:
            found.key[0], found.key[1], found.key[2] = key[0], key[1], key[2]
            self.count += 1
        return found


cdef inline int to_place(int *key, Py_ssize_t axes) noexcept nogil:
    """Turn a key into that of its brick, which is 4 long on each axis, and give its place there."""
    cdef int place = 0, axis
    for axis in range(axes):
        place, key[axis] = 4 * place + (key[axis] & 3), key[axis] >> 2
    return place


cdef inline uint64_t to_brick(int *key) noexcept nogil:
    """Turn a key into that of its brick of 4³, and give its bit there."""
    return <uint64_t> 1 << to_place(key, 3)


cdef class CellSet(HashTable):
    """A set of keys. It takes one bit for each, so that millions stay in the processor's cache."""

    def add(self, const int[:, :] cells, const int[::1] members, const int[:, ::1] maps):
        """Add the members' keys, and return the members whose keys were new."""
        result = np.empty(members.shape[0], np.intc)
        cdef int[::1] new = result
        cdef Entry *brick = NULL
        cdef int key[3]
        cdef uint64_t bit
        cdef Py_ssize_t i, count = 0
        with nogil:
            for i in range(members.shape[0]):
                look_up(cells, members[i], maps, key)
                bit = to_brick(key)
                if brick == NULL or not has_key(brick, key):
                    brick = self.claim(key)
                new[count] = members[i]
                count += not brick.value & bit
                brick.value |= bit
        return result[:count]

    def first_held(self, const int[:, :] cells, const int[::1] members, const int[:, ::1] maps):
        """Return the first member whose key is in the set, or -1."""
        cdef int key[3]
        cdef uint64_t bit
        cdef Py_ssize_t i
        cdef int held = -1
        with nogil:
            for i in range(members.shape[0]):
                look_up(cells, members[i], maps, key)
                bit = to_brick(key)
                if self.entry(key).value & bit:
                    held = members[i]
                    break
        return held


cdef class CellTable(HashTable):
    """All the cells of a mesh, by their intervals. Those of one brick lie together in memory."""

    cdef const int[:, :] cells
    cdef int[:, ::1] bricks

    def __init__(self, const int[:, :] cells):
        cdef Entry *brick = NULL
        cdef int key[3]
        cdef int place
        cdef Py_ssize_t cell, axis, axes = cells.shape[0]
        cdef int64_t[::1] places = np.empty(cells.shape[1], np.int64)
        with nogil:
            for cell in range(cells.shape[1]):
                for axis in range(3):
                    key[axis] = cells[axis, cell] if axis < axes else 0
                place = to_place(key, axes)
                if brick == NULL or not has_key(brick, key):
                    brick = self.claim(key)
                    if not brick.value:
                        brick.value = self.count
                places[cell] = ((brick.value - 1) << 2 * axes) + place
        bricks = np.full((self.count, 1 << 2 * axes), -1, np.intc)
        bricks.ravel()[places] = np.arange(cells.shape[1], dtype=np.intc)
        self.cells, self.bricks = cells, bricks

    def find(self, const int[::1] members, const int[:, ::1] maps):
        """Return the cell whose intervals are each member's key, or -1. A key may have a -1."""
        result = np.empty(members.shape[0], np.intc)
        cdef int[::1] found = result
        cdef Entry *brick = NULL
        cdef int key[3]
        cdef int place
        cdef Py_ssize_t i
        with nogil:
            for i in range(members.shape[0]):
                look_up(self.cells, members[i], maps, key)
                place = to_place(key, self.cells.shape[0])
                if brick == NULL or not brick.value or not has_key(brick, key):
                    brick = self.entry(key)
                found[i] = self.bricks[brick.value - 1, place] if brick.value else -1
        return result


def classify(const int[:, :] cells, const int[::1] members, const int[:, ::1] maps):
    """Return the distinct keys, as [axis, key] by first appearance, and each member's number."""
    result = np.empty(members.shape[0], np.intc)
    cdef int[::1] labels = result
    cdef HashTable table = HashTable()
    cdef Entry *entry = NULL
    cdef int key[3]
    cdef Py_ssize_t i, axis
    with nogil:
        for i in range(members.shape[0]):
            look_up(cells, members[i], maps, key)
            if entry == NULL or not has_key(entry, key):
                entry = table.claim(key)
                if not entry.value:
                    entry.value = table.count
            labels[i] = entry.value - 1
    distinct = np.empty((cells.shape[0], table.count), np.intc)
    cdef int[:, ::1] keys = distinct
    for i in range(table.capacity):
        for axis in range(cells.shape[0] if table.entries[i].value else 0):
            keys[axis, table.entries[i].value - 1] = table.entries[i].key[axis]
    return distinct, result


def mark(const int[:, :] cells, const int[::1] members, unsigned char[:, ::1] is_used):
    """Flag the intervals that the members have."""
    cdef Py_ssize_t i, axis
    with nogil:
        for axis in range(cells.shape[0]):
            for i in range(members.shape[0]):
                is_used[axis, cells[axis, members[i]]] = 1


def sum_of_products(const int[:, :] cells, const uint64_t[:, ::1] maps):
    """Return Σ_cells Π_axes maps[axis, interval], modulo 2⁶⁴."""
    cdef uint64_t total = 0, product
    cdef Py_ssize_t cell, axis
    with nogil:
        for cell in range(cells.shape[1]):
            product = 1
            for axis in range(cells.shape[0]):
                product *= maps[axis, cells[axis, cell]]
            total += product
    return total


def place(const int[:, :] cells, const int[::1] members, const int[:, ::1] sizes,
          const int[:, ::1] offsets, const int[::1] labels, const int64_t[::1] starts,
          int64_t[::1] places):
    """places[member] = its block's start, plus its index in C order within the block."""
    cdef Py_ssize_t i, axis, within
    cdef int interval
    with nogil:
        for i in range(members.shape[0]):
            within = 0
            for axis in range(cells.shape[0]):
                interval = cells[axis, members[i]]
                within = within * sizes[axis, interval] + offsets[axis, interval]
            places[members[i]] = starts[labels[i]] + within
