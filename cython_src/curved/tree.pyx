# One level of building a tree. Box b holds the rows from members[b, 0] up to members[b, 1].


def bound_runs(const double[:, ::1] lows, const double[:, ::1] widths, const int[:, ::1] members,
               double[:, :, ::1] bounds):
    """Set [box, low or high, axis]. Points have None for their widths."""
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
