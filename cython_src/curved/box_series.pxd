# Between the Chebyshev series of a box and the values at its nodes.

from .trigonometry cimport AngleCache
from .vector_loops cimport Points

cdef void set_nodes_along(const double *box, int axis, int count, double *out) noexcept nogil
cdef void set_nodes(bint is_spherical, const double *box, const int *orders, AngleCache *angles,
                    Points *points) noexcept nogil
cdef double *interpolate(bint is_transposed, const int *orders, Py_ssize_t channels, double *values,
                         double *spare) noexcept nogil
cdef void copy_corner(const double *series, const int *orders, const int *fewer,
                      Py_ssize_t channels, double *corner) noexcept nogil
cdef void add_to_corner(double *series, const int *orders, const int *fewer, Py_ssize_t channels,
                        const double *corner) noexcept nogil
