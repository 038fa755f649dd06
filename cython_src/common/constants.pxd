# The constants of constants.h, which says what each means.

from libc.stdint cimport uint64_t

cdef extern from "common/constants.h" nogil:
    enum: MOST_TERMS
    const uint64_t HASH_MULTIPLIER
    const double TINY
