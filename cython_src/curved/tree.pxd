# The arrays of a binary tree of curved cells. Points are cells of no width.


cdef class BoxTree:
    # [cell, coordinate], sorted so that a box holds the cells members[box, 0] to members[box, 1].
    cdef const double[:, ::1] lows, widths, centres
    cdef const int[:, ::1] members
    # [box, low or high, coordinate]: round a box's cells as sources, and their centres as targets.
    cdef const double[:, :, ::1] cell_bounds, centre_bounds
    # The second child follows the first. A leaf's first child is -1.
    cdef const int[::1] parents, first_children
    # A box's row in an array of Chebyshev series, or -1 if it is too small to have one.
    cdef const int[::1] slots
    # The box itself or, if it has no series, its last ancestor that has.
    cdef const int[::1] owners
    # The most cells in any of the last boxes that have a series.
    cdef int largest_leaf
