# The interpolation nodes that the Cartesian and the curved sums share.

from libc.math cimport M_PI, cos


cdef inline double chebyshev_node(Py_ssize_t i, Py_ssize_t count) noexcept nogil:
    """Root i of the Chebyshev polynomial of degree `count`, as a rising fraction of an interval."""
    return (1 - cos(M_PI * (i + 0.5) / count)) / 2
