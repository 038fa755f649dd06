# The azimuthal modes of rings of cells.

from ..fft.plan cimport LANES
from .ring_kernel cimport RingKernel
from .toroidal_modes cimport ToroidalSums
from .vector_loops cimport Points

cdef enum:
    ROWS = 2 * LANES


cdef class RingSpectra:
    cdef RingKernel ring
    cdef ToroidalSums circles
    cdef double[:, ::1] rows, line, transformed
    cdef double[::1] spectrum
    cdef int[::1] runs
    cdef const double *sources[ROWS]
    cdef double *outputs[ROWS]
    cdef int waiting, shape, components, densities
    cdef double tolerance

    cdef Py_ssize_t add_ring(self, const double *low, const double *width, const double *points,
                             const double *weights, Py_ssize_t count, const double *source,
                             double *output) noexcept nogil
    cdef bint add_rule(self, double radius, double height, const Points *nodes,
                       const double *masses, const double *source, double *output) noexcept nogil
    cdef double *next_row(self, const double *source, double *output) noexcept nogil
    cdef void fold(self, int first) noexcept nogil
    cdef void unpack(self, int lane, double *spectrum) noexcept nogil
    cdef void transform(self) noexcept nogil
    cdef void multiply(self, int first, int stop, Py_ssize_t reach, const double *source,
                       double *output) noexcept nogil
    cdef void flush(self) noexcept nogil
