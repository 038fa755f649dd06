# The kernel between a point and a ring of equal cells.

from ..fft.plan cimport FFTPlan, Line
from .toroidal_modes cimport ModeAliases

ctypedef struct Circle:
    # One circle, with the fields of `Circles` in cell_rules.pxd.
    double d0_2, b, u, v, w, weight


cdef class RingKernel:
    cdef FFTPlan plan
    cdef Line line
    cdef double width
    cdef const double[::1] angles
    cdef const int[:, ::1] folds
    cdef const double[:, :, ::1] sines     # [points in the rule, point, angle] of sin²(α/2)
    cdef const double[:, :, ::1] sideways  # and of −½ sin α
    cdef ModeAliases aliases               # None unless the ring closes
    cdef const int[::1] position           # of each frequency in the transformed line
    cdef const double complex[::1] chirp, chirp_spectrum
    cdef Py_ssize_t length
    cdef readonly Py_ssize_t modes

    cdef Py_ssize_t run_end(self, Py_ssize_t start, double angle) noexcept nogil
    cdef void add_arcs(self, int shape, const Circle *c, double factor, double tolerance,
                       int points, Py_ssize_t start, Py_ssize_t stop, double *row) noexcept nogil
    cdef void add_cell_row(self, int shape, const double *cell_low, const double *cell_width,
                           const double *point, double tolerance, double factor,
                           double *row) noexcept nogil
    cdef int plan_runs(self, int shape, double angle, double tolerance, int *runs) noexcept nogil
    cdef void add_circle_row(self, int shape, const Circle *c, double tolerance, const int *runs,
                             int count, double *row) noexcept nogil
