"""Sort curved cells into a binary tree, and gather each box's mass at its Gauss nodes.

A box's moments are ∫ ρ x^i y^j z^k dV in its own coordinates, which run from −1 to 1. With n nodes
along an axis there are 2n of them. The first n give the nodes' masses, and the rest their error.
"""

from libc.math cimport INFINITY, M_PI, cos, fabs, sin, sqrt
from libc.string cimport memcpy, memset

from ..common.gauss_legendre cimport GAUSS_NODES
from ..common.minmax cimport clamp, fmax, fmin
from .vector_loops cimport add_outer, add_scaled, multiply_middle

import numpy as np

cdef enum:
    MOST_MOMENTS = 16   # twice MOST_NODES
    REMEMBERED = 16

ctypedef struct Cell:
    int intervals[3]    # rows of the table, which rise with their centres along each axis
    int number          # its place in the density

ctypedef struct LatestIntervals:
    # The moments of some intervals of one axis in a leaf, whose cells mostly share them.
    int rows[REMEMBERED]
    double moments[REMEMBERED][MOST_MOMENTS]


cdef inline double centre_of(const Interval *interval) noexcept nogil:
    return (interval.low + interval.high) / 2


cdef int longest_axis(bint is_spherical, const Interval *table, const int *first,
                      const int *last) noexcept nogil:
    """Choose the axis to cut, for cells whose intervals run from `first` to `last`."""
    cdef double spans[3]
    cdef double scales[3]
    cdef double size = 0, longest = -1
    cdef int axis, chosen = 0
    scales[0], scales[1], scales[2] = 1, 1, table[last[0]].high
    if is_spherical:
        scales[1] = scales[2]
        scales[2] *= sin(clamp(M_PI / 2, table[first[1]].low, table[last[1]].high))
    for axis in range(3):
        spans[axis] = table[last[axis]].high - table[first[axis]].low
        if last[axis] > first[axis]:
            size = fmax(size, spans[axis] * scales[axis])
    # A wide angle spoils a rule even near the axis, where it spans little length.
    scales[1] += size * is_spherical
    scales[2] += size
    for axis in range(3):
        if last[axis] > first[axis] and spans[axis] * scales[axis] > longest:
            chosen, longest = axis, spans[axis] * scales[axis]
    return chosen


def cut_boxes(bint is_spherical, bint by_count, const double[:, ::1] intervals, int[:, ::1] cells,
              const int[:, ::1] members, int[::1] cuts):
    """Sort each run of `cells` into two halves, and set `cuts` to where the upper ones start.

    The cut is at the middle of the longest side or, `by_count`, at that of its intervals.
    """
    cdef const Interval *table = <const Interval *> &intervals[0, 0]
    cdef Cell *rows = <Cell *> &cells[0, 0]
    cdef int[:, ::1] spare = np.empty((np.diff(members).max(), 4), np.intc)
    cdef Cell *upper = <Cell *> &spare[0, 0]
    cdef int first[3]
    cdef int last[3]
    cdef Cell cell
    cdef double middle
    cdef Py_ssize_t box, c, kept, moved
    cdef int axis, below, above, tried
    with nogil:
        for box in range(members.shape[0]):
            kept, moved = members[box, 0], 0
            for axis in range(3):
                first[axis] = last[axis] = rows[kept].intervals[axis]
            for c in range(kept, members[box, 1]):
                for axis in range(3):
                    first[axis] = min(first[axis], rows[c].intervals[axis])
                    last[axis] = max(last[axis], rows[c].intervals[axis])
            axis = longest_axis(is_spherical, table, first, last)
            below, above = first[axis], last[axis]
            middle = (table[below].low + table[above].high) / 2
            if by_count:
                below = above = below + (above - below) // 2
            while above - below > 1:
                tried = below + (above - below) // 2
                if centre_of(&table[tried]) > middle:
                    above = tried
                else:
                    below = tried
            for c in range(members[box, 0], members[box, 1]):
                cell = rows[c]
                rows[kept] = upper[moved] = cell
                moved += cell.intervals[axis] > below
                kept += cell.intervals[axis] <= below
            memcpy(&rows[kept], upper, moved * sizeof(Cell))
            cuts[box] = kept


cdef void set_powers(double low, double high, const MassBox *box, int axis, int count,
                     double *matrix) noexcept nogil:
    """Set row k to the k-th power of a box's coordinate, in powers of that of an interval in it."""
    cdef double width = box.high[axis] - box.low[axis], scale = (high - low) / width
    cdef double shift = ((low - box.low[axis]) + (high - box.high[axis])) / width
    cdef int k, j
    memset(matrix, 0, count * count * sizeof(double))
    matrix[0] = 1
    for k in range(1, count):
        matrix[k * count] = shift * matrix[(k - 1) * count]
        for j in range(1, k + 1):
            matrix[k * count + j] = (shift * matrix[(k - 1) * count + j]
                                     + scale * matrix[(k - 1) * count + j - 1])


cdef class MassGatherer:
    """Fills the rows of `boxes`, which are `MassBox`es, and of `nodes`, as node_sums.h reads them.

    `links` has each box's run of `cells` and its first child, which the second follows, or −1.
    `own_moments` are each interval's in its own coordinate. `to_nodes` takes the moments along an
    axis to the nodes' masses and what they miss. `counts` is the nodes along each axis.
    """

    cdef bint is_spherical
    cdef const double[:, ::1] intervals, own_moments, to_nodes
    cdef const int[:, ::1] cells, links
    cdef const double[::1] density
    cdef double[:, ::1] boxes, nodes
    cdef int counts[3]
    cdef int degrees[3]
    cdef readonly Py_ssize_t terms

    def __init__(self, *, bint is_spherical, intervals, own_moments, to_nodes, cells, density,
                 links, counts, boxes, nodes):
        self.is_spherical, self.intervals, self.own_moments = is_spherical, intervals, own_moments
        self.to_nodes, self.cells, self.density, self.links = to_nodes, cells, density, links
        self.counts, self.boxes, self.nodes = counts, boxes, nodes
        self.degrees = [2 * count if count > 1 else 1 for count in counts]
        self.terms = self.degrees[0] * self.degrees[1] * self.degrees[2]

    def gather(self, int box, int depth, const int[::1] slots, const double[:, ::1] known,
               double[::1] moments):
        """Fill the rows of a box that has its bounds, and of those below it, and set its moments.

        They are at most `depth` deep. Any that has a slot is done already, and has that row of
        `known` as its moments.
        """
        cdef double[::1] spare = np.empty((depth + 3) * self.terms)
        with nogil:
            self.fill(box, &slots[0], &known[0, 0], &moments[0], &spare[0])

    cdef void fill(self, int number, const int *slots, const double *known, double *moments,
                   double *spare) noexcept nogil:
        cdef MassBox *box = <MassBox *> &self.boxes[number, 0]
        cdef int first = self.links[number, 2], child
        cdef const double *own
        memset(moments, 0, self.terms * sizeof(double))
        if first < 0:
            self.add_cells(number, box, moments, spare)
        else:
            for child in range(first, first + 2):
                if slots[child] < 0:
                    self.fill(child, slots, known, spare, spare + self.terms)
                    own = spare
                else:
                    own = &known[slots[child] * self.terms]
                self.add_child(<const MassBox *> &self.boxes[child, 0], box, own, moments,
                               spare + self.terms)
        self.set_nodes(box, moments, spare, &self.nodes[number, 0])

    def bound(self, const int[::1] numbers):
        """Set the bounds and the absolute masses of some boxes, whose children have theirs."""
        cdef Py_ssize_t n
        with nogil:
            for n in range(numbers.shape[0]):
                self.set_bounds(numbers[n], <MassBox *> &self.boxes[numbers[n], 0])

    cdef void set_bounds(self, int number, MassBox *box) noexcept nogil:
        cdef const Interval *table = <const Interval *> &self.intervals[0, 0]
        cdef const Interval *side
        cdef const MassBox *child
        cdef int first = self.links[number, 2], c, axis
        cdef double mass
        box.mass, box.least, box.most = 0, 1, 0
        for axis in range(3):
            box.low[axis], box.high[axis] = INFINITY, -INFINITY
        if first >= 0:
            for c in range(first, first + 2):
                child = <const MassBox *> &self.boxes[c, 0]
                box.mass += child.mass
                box.least, box.most = fmin(box.least, child.least), fmax(box.most, child.most)
                for axis in range(3):
                    box.low[axis] = fmin(box.low[axis], child.low[axis])
                    box.high[axis] = fmax(box.high[axis], child.high[axis])
            return
        for c in range(self.links[number, 0], self.links[number, 1]):
            mass = fabs(self.density[c])
            for axis in range(3):
                side = &table[self.cells[c, axis]]
                box.low[axis] = fmin(box.low[axis], side.low)
                box.high[axis] = fmax(box.high[axis], side.high)
                mass *= side.measure
            side = &table[self.cells[c, 1]]
            box.least, box.most = fmin(box.least, side.least), fmax(box.most, side.most)
            box.mass += mass

    cdef const double *moments_of(self, int row, const MassBox *box, int axis,
                                  LatestIntervals *latest) noexcept nogil:
        """An interval's moments in the coordinate of a box."""
        cdef const Interval *side = <const Interval *> &self.intervals[row, 0]
        cdef double *moments = latest.moments[row % REMEMBERED]
        cdef double matrix[MOST_MOMENTS * MOST_MOMENTS]
        cdef int count = self.degrees[axis], k, j
        if count == 1:
            return &self.own_moments[row, 0]
        if latest.rows[row % REMEMBERED] != row:
            latest.rows[row % REMEMBERED] = row
            set_powers(side.low, side.high, box, axis, count, matrix)
            for k in range(count):
                moments[k] = 0
                for j in range(k + 1):
                    moments[k] += matrix[k * count + j] * self.own_moments[row, j]
        return moments

    cdef void add_cells(self, int leaf, const MassBox *box, double *moments,
                        double *spare) noexcept nogil:
        """Add a leaf's moments. Cells in a line or a plane share the slower axes' work."""
        cdef Py_ssize_t line = self.degrees[2], plane = self.degrees[1] * line
        cdef Py_ssize_t c, k, stop = self.links[leaf, 1]
        cdef const Cell *cells = <const Cell *> &self.cells[0, 0]
        cdef const int *rows
        cdef const double *along
        cdef double sums[MOST_MOMENTS]
        cdef LatestIntervals latest[3]
        cdef bint ends_plane
        for k in range(3):
            memset(latest[k].rows, -1, REMEMBERED * sizeof(int))
        memset(sums, 0, MOST_MOMENTS * sizeof(double))
        memset(spare, 0, plane * sizeof(double))
        for c in range(self.links[leaf, 0], stop):
            rows = &cells[c].intervals[0]
            along = self.moments_of(rows[2], box, 2, &latest[2])
            for k in range(line):
                sums[k] += self.density[c] * along[k]
            ends_plane = c + 1 == stop or cells[c + 1].intervals[0] != rows[0]
            if ends_plane or cells[c + 1].intervals[1] != rows[1]:
                along = self.moments_of(rows[1], box, 1, &latest[1])
                add_outer(line, self.degrees[1], sums, along, spare)
                memset(sums, 0, MOST_MOMENTS * sizeof(double))
            if ends_plane:
                along = self.moments_of(rows[0], box, 0, &latest[0])
                add_outer(plane, self.degrees[0], spare, along, moments)
                memset(spare, 0, plane * sizeof(double))

    cdef const double *multiplied(self, const double *matrix, int axis, const double *moments,
                                  double *spare) noexcept nogil:
        """Apply a matrix along one axis, into whichever half of `spare` is free."""
        cdef double *out = spare + self.terms * (moments == spare)
        cdef int count = self.degrees[axis]
        cdef int outer = 1 if axis == 0 else self.degrees[0] * (self.degrees[1] if axis == 2 else 1)
        multiply_middle(outer, count, self.terms // (outer * count), matrix, count, 1, moments, out)
        return out

    cdef void add_child(self, const MassBox *child, const MassBox *box, const double *own,
                        double *moments, double *spare) noexcept nogil:
        cdef double matrix[MOST_MOMENTS * MOST_MOMENTS]
        cdef int axis
        for axis in range(3):
            if child.low[axis] != box.low[axis] or child.high[axis] != box.high[axis]:
                set_powers(child.low[axis], child.high[axis], box, axis, self.degrees[axis], matrix)
                own = self.multiplied(matrix, axis, own, spare)
        add_scaled(self.terms, 1, own, moments)

    cdef void set_nodes(self, MassBox *box, const double *moments, double *spare,
                        double *nodes) noexcept nogil:
        cdef const int *counts = self.counts
        cdef int circles = counts[0] * counts[1], axis, i, j, k, degree
        cdef double *masses = nodes + 2 * circles + 2 * counts[2]
        cdef double at[3][MOST_MOMENTS]
        cdef Py_ssize_t strides[3]
        cdef const double *corner
        cdef double outward, upward, missed, total, squares, per_mass = 1 / fmax(box.mass, 1e-300)
        strides[0], strides[1], strides[2] = self.degrees[1] * self.degrees[2], self.degrees[2], 1
        for axis in range(3):
            if counts[axis] > 1:
                moments = self.multiplied(&self.to_nodes[0, 0], axis, moments, spare)
            for i in range(counts[axis]):
                at[axis][i] = box.low[axis] + (box.high[axis] - box.low[axis]) * (
                    1 + GAUSS_NODES[counts[axis]][i]
                ) / 2
        for k in range(counts[2]):
            nodes[2 * circles + k] = cos(at[2][k])
            nodes[2 * circles + counts[2] + k] = sin(at[2][k])
        for j in range(counts[1]):
            outward = sin(at[1][j]) if self.is_spherical else 1
            upward = cos(at[1][j]) if self.is_spherical else at[1][j]
            for i in range(counts[0]):
                nodes[j * counts[0] + i] = at[0][i] * outward
                nodes[circles + j * counts[0] + i] = (at[0][i] if self.is_spherical else 1) * upward
                for k in range(counts[2]):
                    masses[k * circles + j * counts[0] + i] = (
                        moments[i * strides[0] + j * strides[1] + k]
                    )
        for axis in range(3):
            for degree in range(counts[0]):
                corner, total, squares = moments + (counts[0] + degree) * strides[axis], 0, 0
                for j in range(counts[(axis + 1) % 3] if counts[axis] > 1 else 0):
                    for k in range(counts[(axis + 2) % 3]):
                        missed = corner[j * strides[(axis + 1) % 3] + k * strides[(axis + 2) % 3]]
                        total += missed * per_mass
                        squares += (missed * per_mass) ** 2
                # The lines of nodes differ enough in distance never to cancel fully. If they err
                # alike, as in a wave, so do the boxes, and each must count for that much more.
                box.missed[degree][axis] = fmax(total * total, squares) / sqrt(squares + 1e-300)
