# The tree's acceptance criterion for a pair of boxes.

cdef enum PairAction:
    FAR_PAIR        # interpolate between the boxes' nodes
    NEAR_PAIR       # sum cell by cell
    SPLIT_TARGET
    SPLIT_SOURCE


cdef class AcceptanceCriterion:
    cdef int shape, most_nodes, largest_leaf
    cdef double digits, least_rate, nodes_per_cell, distant
    cdef const double[:, ::1] targets, sources
    cdef const double[::1] allowances, masses
    cdef const int[::1] target_counts, source_counts, slots
    cdef const unsigned char[::1] is_target_leaf, is_source_leaf

    cdef double digits_needed(self, int t, int s, double gap) noexcept nogil
    cdef PairAction decide(self, int t, int s, int *nodes) noexcept nogil
