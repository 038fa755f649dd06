"""Measure and cut Chebyshev series in one to three variables, stored end to end in C order."""

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy


def sizes_by_degree(const double[::1] series, int dimensions, double[:, ::1] out):
    """Add to out[box, n] the sizes of the terms whose highest degree in any variable is n."""
    cdef Py_ssize_t count = out.shape[1], box, i, j, k, degree
    cdef const double *terms = &series[0]
    cdef double *sizes
    cdef double lower
    with nogil:
        for box in range(out.shape[0]):
            sizes = &out[box, 0]
            for i in range(count if dimensions > 2 else 1):
                for j in range(count if dimensions > 1 else 1):
                    degree, lower = max(i, j), 0
                    for k in range(degree):
                        lower += fabs(terms[k])
                    for k in range(degree, count):
                        sizes[k] += fabs(terms[k])
                    sizes[degree] += lower
                    terms += count


def copy_terms(const double[::1] series, Py_ssize_t count, int dimensions,
               const int64_t[:, ::1] copies, double[::1] out):
    """Copy series of `count` terms a side to others that are longer or shorter.

    Each row of `copies` has a series' start, and its copy's start and count.
    """
    cdef Py_ssize_t row, i, j, own, both
    with nogil:
        for row in range(copies.shape[0]):
            own, both = copies[row, 2], min(count, copies[row, 2])
            for i in range(both if dimensions > 2 else 1):
                for j in range(both if dimensions > 1 else 1):
                    memcpy(&out[copies[row, 1] + (i * own + j) * own],
                           &series[copies[row, 0] + (i * count + j) * count], both * sizeof(double))
