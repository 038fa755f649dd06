"""A hash table that numbers the distinct rows of an integer array."""

from libc.stdint cimport int64_t, uint64_t

from .constants cimport HASH_MULTIPLIER


cdef inline Py_ssize_t slot_of(const int64_t *row, const int64_t[:, ::1] keys,
                               const int[::1] slots) noexcept nogil:
    """Return the slot that holds `row`, or else the empty one where it belongs."""
    cdef Py_ssize_t width = keys.shape[1], mask = slots.shape[0] - 1, slot, c
    cdef uint64_t mixed = 0
    for c in range(width):
        mixed = (mixed ^ <uint64_t> row[c]) * HASH_MULTIPLIER
        mixed ^= mixed >> 32
    slot = (mixed * HASH_MULTIPLIER >> 32) & mask
    while slots[slot] >= 0:
        for c in range(width):
            if keys[slots[slot], c] != row[c]:
                break
        else:
            break
        slot = (slot + 1) & mask
    return slot


def insert(const int64_t[:, ::1] rows, int64_t[:, ::1] keys, int count, int[::1] slots,
           int[::1] labels):
    """Label `rows`, appending new ones to the `count` in `keys`. Returns the new count.

    `keys` must have room for all. `slots` is longer, a power of two, and -1 where empty.
    """
    cdef Py_ssize_t i, c, slot
    with nogil:
        for i in range(rows.shape[0]):
            slot = slot_of(&rows[i, 0], keys, slots)
            if slots[slot] < 0:
                for c in range(rows.shape[1]):
                    keys[count, c] = rows[i, c]
                slots[slot] = count
                count += 1
            labels[i] = slots[slot]
    return count


def find(const int64_t[:, ::1] rows, const int64_t[:, ::1] keys, const int[::1] slots,
         int[::1] labels):
    """Label `rows`, with -1 for those that the table lacks."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            labels[i] = slots[slot_of(&rows[i, 0], keys, slots)]
