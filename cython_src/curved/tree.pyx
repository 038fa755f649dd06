"""A binary tree of curved cells or of points: its arrays, and the loops that build one level."""

from libc.math cimport INFINITY
from libc.string cimport memcpy

import numpy as np


cdef class BoxTree:
    """The arrays that describe a tree, each of which tree.pxd explains."""

    def __init__(self, *, lows, widths, centres, cell_bounds, centre_bounds, members, parents,
                 first_children, slots, owners, int largest_leaf):
        self.lows, self.widths, self.centres = lows, widths, centres
        self.cell_bounds, self.centre_bounds, self.members = cell_bounds, centre_bounds, members
        self.parents, self.first_children = parents, first_children
        self.slots, self.owners, self.largest_leaf = slots, owners, largest_leaf


def bound_runs(const double[:, ::1] lows, const double[:, ::1] widths, const int[:, ::1] members,
               double[:, :, ::1] bounds):
    """Set bounds[box, low or high, axis] round the rows from members[box, 0] to members[box, 1].

    Points have None for their widths.
    """
    cdef bint are_cells = widths is not None
    cdef double low[3]
    cdef double high[3]
    cdef Py_ssize_t box, row
    cdef int axis
    with nogil:
        for box in range(members.shape[0]):
            for axis in range(3):
                low[axis], high[axis] = INFINITY, -INFINITY
            for row in range(members[box, 0], members[box, 1]):
                for axis in range(3):
                    low[axis] = min(low[axis], lows[row, axis])
                    high[axis] = max(high[axis],
                                     lows[row, axis] + (widths[row, axis] if are_cells else 0))
            for axis in range(3):
                bounds[box, 0, axis], bounds[box, 1, axis] = low[axis], high[axis]


def cut_runs(const int[:, ::1] members, const int[::1] axes, const double[::1] middles,
             double[:, ::1] centres, int[::1] order, int[::1] counts):
    """Move the rows beyond each box's middle to its end, keeping their order, and count them."""
    cdef Py_ssize_t most = np.diff(members).max(initial=0), box, row, kept, moved
    cdef int[::1] upper_order = np.empty(most, np.intc)
    cdef double[:, ::1] upper = np.empty((most, 3))
    cdef bint is_upper
    with nogil:
        for box in range(members.shape[0]):
            kept, moved = members[box, 0], 0
            for row in range(members[box, 0], members[box, 1]):
                # Writing to both sides spares a branch that scattered points would mispredict.
                is_upper = centres[row, axes[box]] > middles[box]
                memcpy(&upper[moved, 0], &centres[row, 0], 3 * sizeof(double))
                memcpy(&centres[kept, 0], &upper[moved, 0], 3 * sizeof(double))
                upper_order[moved] = order[row]
                order[kept] = upper_order[moved]
                moved += is_upper
                kept += 1 - is_upper
            if moved:
                memcpy(&centres[kept, 0], &upper[0, 0], 3 * moved * sizeof(double))
                memcpy(&order[kept], &upper_order[0], moved * sizeof(int))
            counts[box] = moved
