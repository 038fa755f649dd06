# Sines and cosines that are cheaper than the C library's, and as accurate, and a quick asinh.

from libc.math cimport asinh, cos, log, sin, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ..common.constants cimport HASH_MULTIPLIER

cdef enum:
    ANGLE_CACHE_BITS = 10

ctypedef struct Angle:
    double radians, sine, cosine

ctypedef struct AngleCache:
    # The angles that one thread has met lately. Neighbouring cells and their rules share most.
    Angle slots[1 << ANGLE_CACHE_BITS]


cdef inline double quick_sine(double x) noexcept nogil:
    """sin x for any x. Up to |x| = 0.2 it is the Taylor series, which is quicker."""
    cdef double x2 = x * x, x4 = x2 * x2
    if x2 > 0.04:
        return sin(x)
    return x + x * x2 * (-1.0 / 6 + x2 * (1.0 / 120) + x4 * (
        -1.0 / 5040 + x2 * (1.0 / 362880) - x4 * (1.0 / 39916800)
    ))


cdef inline double quick_cosine(double x) noexcept nogil:
    return 1 - 2 * quick_sine(x / 2) ** 2


cdef inline void clear_angles(AngleCache *cache) noexcept nogil:
    cdef int slot
    for slot in range(1 << ANGLE_CACHE_BITS):
        cache.slots[slot] = Angle(0, 0, 1)


cdef inline Angle cached_angle(AngleCache *cache, double radians) noexcept nogil:
    """An angle with its sine and cosine, which are only computed if the cache lacks them."""
    cdef uint64_t bits
    memcpy(&bits, &radians, sizeof(bits))
    cdef Angle *angle = &cache.slots[(bits * HASH_MULTIPLIER) >> (64 - ANGLE_CACHE_BITS)]
    if angle.radians != radians:
        angle[0] = Angle(radians, sin(radians), cos(radians))
    return angle[0]


cdef inline double quick_asinh(double x) noexcept nogil:
    """asinh x for x ≥ 0, well enough to count nodes. It loses digits for a small x."""
    return log(x + sqrt(x * x + 1)) if 1e-4 < x < 1e100 else asinh(x)
