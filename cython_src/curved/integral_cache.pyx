"""A cache of costly cell integrals. On a lattice, most of them repeat in azimuth or in z."""

from libc.math cimport M_PI, copysign, fabs, rint
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ..common.constants cimport HASH_MULTIPLIER
from .cell_integral cimport cell_integral
from .coordinates cimport FLAT, SPHERICAL, TENSOR, components

import numpy as np

cdef enum:
    CACHE_BITS = 18

# In widths. Nearer to a face, a tensor would feel the rounding of the pair. On a sheet, where the
# cells' tensors cancel, it would anywhere.
cdef double NEAREST_FACE = 0.05


cdef inline uint64_t mix(uint64_t state, double value) noexcept nogil:
    """Fold a number's bits into a digest."""
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    state = (state ^ bits ^ (bits >> 32)) * HASH_MULTIPLIER
    state = (state ^ (state >> 29)) * 0xBF58476D1CE4E5B9ULL
    return state ^ (state >> 32)


cdef inline bint is_beside_face(const double *low, const double *width,
                                const double *point) noexcept nogil:
    """Whether any of a point's coordinates is nearly that of one of a cell's faces."""
    cdef double from_centre
    cdef int axis
    for axis in range(3):
        from_centre = low[axis] + width[axis] / 2 - point[axis]
        if axis == 2:
            from_centre -= 2 * M_PI * rint(from_centre / (2 * M_PI))
        if fabs(fabs(from_centre) - width[axis] / 2) < NEAREST_FACE * width[axis]:
            return True
    return False


cdef class IntegralCache:
    """One thread's recent integrals for cells of one `shape`.

    A pair of a cell and a point is known by a 64-bit digest of its geometry and tolerance.
    """

    def __init__(self, int shape):
        self.shape = shape
        self.digests = np.zeros(1 << CACHE_BITS, np.uint64)
        self.values = np.empty((1 << CACHE_BITS, components(shape)))

    cdef void integral(self, const double *low, const double *width, const double *point,
                       double tolerance, double *out) noexcept nogil:
        """Set `out` as `cell_integral` does, from the cache if it has this pair or an image of it.
        """
        cdef uint64_t digest = mix(1, tolerance)
        cdef double signs[6]    # of x, y and z in the remembered mirror image; then by component
        cdef double own_low[3]
        cdef double own_point[3]
        cdef double widths_apart
        cdef int axis, count = components(self.shape)
        if self.shape & TENSOR and (self.shape & FLAT or is_beside_face(low, width, point)):
            cell_integral(self.shape, low, width, point, tolerance, out)
            return
        signs[0] = signs[1] = signs[2] = 1
        for axis in range(3):
            digest = mix(digest, width[axis])
            own_low[axis], own_point[axis] = low[axis], point[axis]
            if axis == 0 or (axis == 1 and self.shape & (SPHERICAL | FLAT)):
                digest = mix(mix(digest, low[axis]), point[axis])
            elif width[axis] > 0:
                # Rounded to 4e-12 of the width, so that translations agree. The rounded pair is
                # the one integrated, or the result would depend on which a thread met first.
                widths_apart = (low[axis] - point[axis]) / width[axis] + 0.5
                signs[3 - axis] = copysign(1, widths_apart)
                widths_apart = rint(fabs(widths_apart) * 2.0 ** 38) * 2.0 ** -38
                digest = mix(digest, widths_apart)
                own_low[axis], own_point[axis] = (widths_apart - 0.5) * width[axis], 0
        cdef Py_ssize_t slot = digest >> (64 - CACHE_BITS)
        if self.digests[slot] != digest:
            self.digests[slot] = digest
            cell_integral(self.shape, own_low, width, own_point, tolerance, &self.values[slot, 0])
        if self.shape & TENSOR:
            signs[3], signs[4], signs[5] = 1, signs[1] * signs[2], 1
        for axis in range(count):
            out[axis] = signs[axis] * self.values[slot, axis]
