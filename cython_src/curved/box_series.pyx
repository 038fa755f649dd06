"""Chebyshev series in the coordinates of a box: its moments, and the potential within it.

A series is [degree, degree, degree, channel] in C order, so that fewer terms are a corner of it.
A box is three lower and three upper bounds.
"""

from libc.math cimport M_PI, cos
from libc.string cimport memset

from ..common.chebyshev cimport chebyshev_node
from ..common.constants cimport MOST_TERMS
from .coordinates cimport (
    Meridional, second_coordinate, store_cartesian, to_meridional, volume_factor,
)
from .tree cimport BoxTree
from .trigonometry cimport Angle, AngleCache, cached_angle
from .vector_loops cimport Points, add_outer, add_scaled, combine_rows, multiply_middle

import numpy as np
from numpy.polynomial.legendre import leggauss

cdef enum:
    REMEMBERED_INTERVALS = 16

# NODES[n][i] is Chebyshev node i of n, as a fraction of the interval.
cdef double NODES[MOST_TERMS][MOST_TERMS]
# INTERPOLANT[n][k][i] is the coefficient of degree k in the Lagrange polynomial of node i of n.
cdef double INTERPOLANT[MOST_TERMS][MOST_TERMS][MOST_TERMS]


cdef void fill_tables() noexcept:
    cdef int count, k, i
    for count in range(1, MOST_TERMS):
        for k in range(count):
            NODES[count][k] = chebyshev_node(k, count)
            for i in range(count):
                INTERPOLANT[count][k][i] = (
                    (2.0 if k else 1.0) / count * cos(k * M_PI * (1 - (i + 0.5) / count))
                )


fill_tables()


cdef void set_nodes_along(const double *box, int axis, int count, double *out) noexcept nogil:
    """Set the coordinates of a box's `count` Chebyshev nodes along one axis."""
    cdef int i
    for i in range(count):
        out[i] = box[axis] + (box[3 + axis] - box[axis]) * NODES[count][i]


cdef void set_nodes(bint is_spherical, const double *box, const int *orders, AngleCache *angles,
                    Points *points) noexcept nogil:
    """Set the Cartesian positions of a box's Chebyshev nodes, in C order."""
    cdef double along[3][MOST_TERMS]
    cdef Angle azimuths[MOST_TERMS]
    cdef Angle seconds[MOST_TERMS]
    cdef Meridional position
    cdef int axis, i, j, k, n = 0
    for axis in range(3):
        set_nodes_along(box, axis, orders[axis], along[axis])
    for k in range(orders[2]):
        azimuths[k] = cached_angle(angles, along[2][k])
    for j in range(orders[1]):
        seconds[j] = second_coordinate(is_spherical, angles, along[1][j])
    for i in range(orders[0]):
        for j in range(orders[1]):
            position = to_meridional(is_spherical, along[0][i], seconds[j])
            for k in range(orders[2]):
                store_cartesian(points, n, position, azimuths[k])
                n += 1
    points.count = n


cdef inline void set_polynomials(const double *box, int axis, double at, int count,
                                 double *out) noexcept nogil:
    """Set the first `count` Chebyshev polynomials of one axis of a box, at a coordinate."""
    cdef double width = box[3 + axis] - box[axis]
    cdef double x = 2 * (at - box[axis]) / width - 1 if width > 0 else 0
    cdef int k
    out[0], out[1] = 1, x
    for k in range(2, count):
        out[k] = 2 * x * out[k - 1] - out[k - 2]


cdef inline void multiply_axis(const double *matrix, bint is_transposed, const int *orders,
                               Py_ssize_t channels, int axis, const double *values,
                               double *out) noexcept nogil:
    """Apply a matrix, whose rows are MOST_TERMS apart, along one axis of a series."""
    cdef Py_ssize_t outer = 1, inner = channels
    cdef int other
    for other in range(3):
        if other < axis:
            outer *= orders[other]
        elif other > axis:
            inner *= orders[other]
    multiply_middle(outer, orders[axis], inner, matrix, 1 if is_transposed else MOST_TERMS,
                    MOST_TERMS if is_transposed else 1, values, out)


cdef double *interpolate(bint is_transposed, const int *orders, Py_ssize_t channels, double *values,
                         double *spare) noexcept nogil:
    """Turn values at nodes into a series or, transposed, moments into masses at nodes.

    The result is in one of the two buffers.
    """
    cdef int axis
    for axis in range(3):
        if orders[axis] > 1:
            multiply_axis(&INTERPOLANT[orders[axis]][0][0], is_transposed, orders, channels, axis,
                          values, spare)
            values, spare = spare, values
    return values


cdef void copy_corner(const double *series, const int *orders, const int *fewer,
                      Py_ssize_t channels, double *corner) noexcept nogil:
    """Copy the `fewer` lowest terms along each axis out of a series."""
    cdef Py_ssize_t row = fewer[2] * channels, i, j, k
    cdef const double *start
    for i in range(fewer[0]):
        for j in range(fewer[1]):
            start = series + (i * orders[1] + j) * orders[2] * channels
            for k in range(row):
                corner[k] = start[k]
            corner += row


cdef void add_to_corner(double *series, const int *orders, const int *fewer, Py_ssize_t channels,
                        const double *corner) noexcept nogil:
    """Add a series of `fewer` terms along each axis to a longer one."""
    cdef Py_ssize_t row = fewer[2] * channels, i, j, k
    cdef double *start
    for i in range(fewer[0]):
        for j in range(fewer[1]):
            start = series + (i * orders[1] + j) * orders[2] * channels
            for k in range(row):
                start[k] += corner[k]
            corner += row


cdef void set_restriction(const double *parent, const double *child, int axis, int count,
                          double *matrix) noexcept nogil:
    """Set the matrix whose row k is the parent's polynomial k, as a series in the child."""
    cdef double width = parent[3 + axis] - parent[axis]
    cdef double scale = (child[3 + axis] - child[axis]) / width
    cdef double shift = 2 * (child[axis] - parent[axis]) / width + scale - 1
    cdef double *row
    cdef double term
    cdef int k, j
    memset(matrix, 0, (count + 1) * MOST_TERMS * sizeof(double))
    matrix[0], matrix[MOST_TERMS], matrix[MOST_TERMS + 1] = 1, shift, scale
    for k in range(2, count):
        row = matrix + k * MOST_TERMS
        for j in range(k):
            term = row[j - MOST_TERMS]
            row[j] += 2 * shift * term - row[j - 2 * MOST_TERMS]
            row[j + 1] += scale * term
            row[j - 1 if j else 1] += scale * term


ctypedef struct Intervals:
    # The moments of a leaf's latest intervals along one axis, which its cells mostly share.
    int count
    double low[REMEMBERED_INTERVALS]
    double width[REMEMBERED_INTERVALS]
    double moments[REMEMBERED_INTERVALS][MOST_TERMS]


cdef class BoxSeries:
    """The passes that carry moments up a tree, and the potential's series back down.

    A box's moments are row `box` of an array, and its expansion is row slots[box] of another.
    """

    cdef bint is_spherical
    cdef const double[:, ::1] lows, widths, centres, rule
    cdef const double[:, :, ::1] source_boxes, target_boxes
    cdef const int[:, ::1] members
    cdef const int[::1] slots, parents, first_children
    cdef int orders[3]

    def __init__(self, BoxTree tree, bint is_spherical, orders):
        self.is_spherical, self.orders = is_spherical, orders
        self.lows, self.widths, self.centres = tree.lows, tree.widths, tree.centres
        self.source_boxes, self.target_boxes = tree.cell_bounds, tree.centre_bounds
        self.members, self.slots = tree.members, tree.slots
        self.parents, self.first_children = tree.parents, tree.first_children
        # A sine is no polynomial, and takes a few more points.
        self.rule = np.array(leggauss(max(orders) // 2 + (6 if self.is_spherical else 2)))

    cdef const double *interval_moments(self, int leaf, Py_ssize_t c, int axis,
                                        Intervals *known) noexcept nogil:
        """One axis's factor of the integral of each polynomial over a cell."""
        cdef double low = self.lows[c, axis], width = self.widths[c, axis], at, mass
        cdef double polynomials[MOST_TERMS]
        cdef int i, k
        for i in range(min(known.count, REMEMBERED_INTERVALS)):
            if known.low[i] == low and known.width[i] == width:
                return known.moments[i]
        i = known.count % REMEMBERED_INTERVALS
        known.count += 1
        known.low[i], known.width[i] = low, width
        cdef double *moments = known.moments[i]
        if self.orders[axis] == 1:
            moments[0] = 1
            return moments
        memset(moments, 0, self.orders[axis] * sizeof(double))
        for i in range(self.rule.shape[1]):
            at, mass = low + width * (1 + self.rule[0, i]) / 2, width * self.rule[1, i] / 2
            mass *= volume_factor(self.is_spherical, axis, at)
            set_polynomials(&self.source_boxes[leaf, 0, 0], axis, at, self.orders[axis],
                            polynomials)
            for k in range(self.orders[axis]):
                moments[k] += mass * polynomials[k]
        return moments

    cdef inline bint shares_interval(self, Py_ssize_t c, int axis) noexcept nogil:
        """Whether a cell and the next have the same interval."""
        return (self.lows[c, axis] == self.lows[c + 1, axis]
                and self.widths[c, axis] == self.widths[c + 1, axis])

    def gather_cells(self, const int[::1] leaves, const double[:, ::1] density,
                     double[:, ::1] moments):
        """Set leaves' moments. Runs of cells in a line or a plane share the slower axes' work."""
        cdef Py_ssize_t channels = density.shape[1], n, c, stop
        cdef Py_ssize_t line = self.orders[2] * channels, plane = self.orders[1] * line
        cdef double[:, ::1] sums = np.zeros((2, plane))
        cdef Intervals known[3]
        cdef bint ends_plane
        cdef int leaf
        with nogil:
            for n in range(leaves.shape[0]):
                leaf = leaves[n]
                known[0].count = known[1].count = known[2].count = 0
                memset(&moments[leaf, 0], 0, moments.shape[1] * sizeof(double))
                stop = self.members[leaf, 1]
                for c in range(self.members[leaf, 0], stop):
                    add_outer(channels, self.orders[2], &density[c, 0],
                              self.interval_moments(leaf, c, 2, &known[2]), &sums[0, 0])
                    ends_plane = c + 1 == stop or not self.shares_interval(c, 0)
                    if ends_plane or not self.shares_interval(c, 1):
                        add_outer(line, self.orders[1], &sums[0, 0],
                                  self.interval_moments(leaf, c, 1, &known[1]), &sums[1, 0])
                        memset(&sums[0, 0], 0, line * sizeof(double))
                    if ends_plane:
                        add_outer(plane, self.orders[0], &sums[1, 0],
                                  self.interval_moments(leaf, c, 0, &known[0]), &moments[leaf, 0])
                        memset(&sums[1, 0], 0, plane * sizeof(double))

    cdef void add_moved(self, const double *parent, const double *child, bint is_downward,
                        const double *series, double[:, ::1] buffers, double *out) noexcept nogil:
        """Re-expand a child's moments in its parent, or a parent's series in its child; add it."""
        cdef Py_ssize_t size = buffers.shape[1]
        cdef Py_ssize_t channels = size // (self.orders[0] * self.orders[1] * self.orders[2])
        cdef double matrix[(MOST_TERMS + 1) * MOST_TERMS]
        cdef int axis, turn = 0
        for axis in range(3):
            if parent[axis] != child[axis] or parent[3 + axis] != child[3 + axis]:
                set_restriction(parent, child, axis, self.orders[axis], matrix)
                multiply_axis(matrix, is_downward, self.orders, channels, axis, series,
                              &buffers[turn, 0])
                series, turn = &buffers[turn, 0], 1 - turn
        add_scaled(size, 1, series, out)

    def gather_children(self, const int[::1] parents, double[:, ::1] moments):
        """Set the moments of some boxes from those of their two children."""
        cdef double[:, ::1] buffers = np.empty((2, moments.shape[1]))
        cdef int n, box, child
        with nogil:
            for n in range(parents.shape[0]):
                box = parents[n]
                memset(&moments[box, 0], 0, moments.shape[1] * sizeof(double))
                for child in range(self.first_children[box], self.first_children[box] + 2):
                    self.add_moved(&self.source_boxes[box, 0, 0], &self.source_boxes[child, 0, 0],
                                   False, &moments[child, 0], buffers, &moments[box, 0])

    def add_parents(self, const int[::1] children, double[:, ::1] expansions):
        """Add to the expansions of some boxes those of their parents."""
        cdef double[:, ::1] buffers = np.empty((2, expansions.shape[1]))
        cdef int n, box, child
        with nogil:
            for n in range(children.shape[0]):
                child = children[n]
                box = self.parents[child]
                self.add_moved(&self.target_boxes[box, 0, 0], &self.target_boxes[child, 0, 0], True,
                               &expansions[self.slots[box], 0], buffers,
                               &expansions[self.slots[child], 0])

    def add_at_points(self, const int[::1] leaves, const double[:, ::1] expansions,
                      double[:, ::1] out):
        """Evaluate the expansions of some leaves at their own points, and add that to `out`."""
        cdef double[:, ::1] buffers = np.empty((3, expansions.shape[1]))
        cdef double polynomials[MOST_TERMS]
        cdef const double *series
        cdef Py_ssize_t n, t, size
        cdef int leaf, axis
        with nogil:
            for n in range(leaves.shape[0]):
                leaf = leaves[n]
                for t in range(self.members[leaf, 0], self.members[leaf, 1]):
                    series, size = &expansions[self.slots[leaf], 0], expansions.shape[1]
                    for axis in range(3):
                        if self.orders[axis] > 1:
                            set_polynomials(&self.target_boxes[leaf, 0, 0], axis,
                                            self.centres[t, axis], self.orders[axis], polynomials)
                            size //= self.orders[axis]
                            combine_rows(self.orders[axis], size, polynomials, series,
                                         &buffers[axis, 0])
                            series = &buffers[axis, 0]
                    add_scaled(size, 1, series, &out[t, 0])
