# A far pair of boxes in single precision.

from .grid_sums cimport Grid, Group, Places
from .trigonometry cimport AngleCache


cdef class FarGrids:
    cdef bint is_spherical, is_gradient
    cdef object room
    cdef double[:, ::1] source_rows, target_rows
    cdef Group *groups
    cdef Grid grid
    cdef AngleCache angles

    cdef Places nodes_of(self, const double *box, const int *orders,
                         double[:, ::1] rows) noexcept nogil
    cdef Places target_nodes(self, const double *box, const int *orders) noexcept nogil
    cdef bint add(self, const double *target_box, const Places *targets, const double *source_box,
                  const int *orders, const double *masses, double *out) noexcept nogil
