# Sines that are cheaper than the library's, to rounding.

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

cdef enum:
    SINE_BITS = 10

ctypedef struct Angle:
    double radians, sine, cosine


cdef inline double small_sine(double x) noexcept nogil:
    """Any sine, but quickest for a small angle."""
    cdef double x2 = x * x, x4 = x2 * x2
    if x2 > 0.04:
        return sin(x)
    return x + x * x2 * (-1.0 / 6 + x2 * (1.0 / 120) + x4 * (
        -1.0 / 5040 + x2 * (1.0 / 362880) - x4 * (1.0 / 39916800)
    ))


cdef inline double small_cosine(double x) noexcept nogil:
    return 1 - 2 * small_sine(x / 2) ** 2


cdef class Sines:
    """One thread's memory of angles, which neighbouring cells and their rules mostly share."""

    cdef Angle known[1 << SINE_BITS]

    def __init__(self):
        cdef int slot
        for slot in range(1 << SINE_BITS):
            self.known[slot] = Angle(0, 0, 1)


cdef inline Angle recall(Angle *known, double radians) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &radians, sizeof(bits))
    cdef Angle *angle = &known[(bits * 0x9E3779B97F4A7C15ULL) >> (64 - SINE_BITS)]
    if angle.radians != radians:
        angle[0] = Angle(radians, sin(radians), cos(radians))
    return angle[0]
