# A cache in front of `cell_integral`.

from libc.stdint cimport uint64_t


cdef class IntegralCache:
    cdef uint64_t[::1] digests
    cdef double[:, ::1] values
    cdef int shape

    cdef void integral(self, const double *low, const double *width, const double *point,
                       double tolerance, double *out) noexcept nogil
