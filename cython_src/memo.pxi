# One thread's memory of costly cell integrals. On a lattice, most repeat in azimuth or in z.

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef enum:
    MEMO_BITS = 18


cdef inline uint64_t mix(uint64_t state, double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    state = (state ^ bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15ULL
    state = (state ^ (state >> 29)) * 0xBF58476D1CE4E5B9ULL
    return state ^ (state >> 32)


cdef class Memo:
    """For one shape and tolerance. A pair is known by a 64-bit digest of its geometry."""

    cdef uint64_t[::1] digests
    cdef double[::1] values

    def __init__(self):
        self.digests, self.values = np.zeros(1 << MEMO_BITS, np.uint64), np.empty(1 << MEMO_BITS)

    cdef double integral(self, int shape, const double *low, const double *width,
                         const double *point, double tolerance) noexcept nogil:
        cdef uint64_t digest = 1
        cdef double widths_apart
        cdef int axis
        for axis in range(3):
            digest = mix(digest, width[axis])
            if axis == 0 or (axis == 1 and shape & SPHERICAL):
                digest = mix(mix(digest, low[axis]), point[axis])
            elif width[axis] > 0:
                # Rounded to 4e-12 of the width, so that translations agree.
                widths_apart = fabs((low[axis] - point[axis]) / width[axis] + 0.5)
                digest = mix(digest, rint(widths_apart * 2.0 ** 38))
        cdef Py_ssize_t slot = digest >> (64 - MEMO_BITS)
        if self.digests[slot] != digest:
            self.digests[slot] = digest
            self.values[slot] = cell_integral(shape, low, width, point, tolerance)
        return self.values[slot]
