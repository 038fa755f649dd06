"""The field of a tree of curved cells at any Cartesian point, by a walk from its roots.

A box whose nodes err by less than an allowance stands for its cells, and any other is opened. The
cells of an opened leaf each take the least Gauss rule that keeps their own allowance or, if they
are too near for any, their exact integral.
"""

from libc.math cimport INFINITY, M_PI, atan2, fabs, hypot, rint, sqrt
from libc.string cimport memcpy, memset

from ..common.minmax cimport clamp, fmax, fmin
from .cell_integral cimport cell_integral
from .coordinates cimport (
    FLAT, GRADIENT, MOST_COMPONENTS, RING, SPHERICAL, TENSOR, components, turn_about_axis,
)
from .mass_boxes cimport Interval, MassBox

import numpy as np

cdef extern from "curved/node_sums.h" nogil:
    enum: BATCH
    const double QUICK_TOLERANCE
    ctypedef struct NodePair:
        double outward[2]
        double upward[2]
        double weight[2]
    ctypedef struct CellRule:
        const NodePair *rules[3]
        int pairs[3]
        double density
    ctypedef struct FieldPoint:
        double x, y, z
        int derivatives, is_quick
    void add_box_nodes(const FieldPoint *, Py_ssize_t, const double **, int, int, double *)
    void add_cell_nodes(const FieldPoint *, Py_ssize_t, const CellRule *, double *)
    void add_ring_nodes(const FieldPoint *, Py_ssize_t, const double *, const double *,
                        const double *, double *)

cdef extern from "curved/node_errors.h" nogil:
    enum: TOGETHER
    const double GAUSS_ERROR
    ctypedef struct Viewpoint:
        double place[3]
        double sine
        int is_spherical, is_ring, derivatives
    ctypedef struct Views:
        double gaps[TOGETHER]
        double fields[TOGETHER]
        double ratios[3][TOGETHER]
        double errors[TOGETHER]
    double sharpness(int, int)
    void judge_boxes(const Viewpoint *, const double *, Py_ssize_t, int, int, const int *, Views *)
    void judge_cells(const Viewpoint *, const Interval *, int, const int *, const double *, Views *)

cpdef enum:
    MOST_PAIRS = 6      # of Gauss nodes along one axis of a cell
    MOST_DEPTH = 200    # of a tree

cdef enum:
    MOST_WAITING = 64   # boxes or cells that are summed at once

# An exact cell's part of an allowance. Its tolerance holds for each of its pieces, not their sum.
cdef double EXACT_SHARE = 0.2

ctypedef struct Budget:
    double first        # the error that the first box, or cell, may have
    double spent        # the sum of the estimated errors so far
    double plenty       # the sum at which the allowance has fallen to a quarter

ctypedef struct Walk:
    # One point, and what has been summed at it.
    int shape
    FieldPoint at                       # at azimuth 0 if the cells are rings
    Viewpoint eye
    Budget for_boxes, for_cells
    double sums[MOST_COMPONENTS]        # in the frame of `at`
    double turned[MOST_COMPONENTS]      # in the frame that puts the point at azimuth 0
    int box_count, cell_count, ring_count, exact_count
    const double *boxes[MOST_WAITING]
    CellRule cells[MOST_WAITING]
    double radii[BATCH]
    double heights[BATCH]
    double masses[BATCH]


cdef inline double allowance_of(const Budget *budget) noexcept nogil:
    """The error that the next one may have. The sum of n then grows only as the cube root of n."""
    return budget.first / (1 + budget.spent / budget.plenty) ** 2


cdef inline void set_lengths(int shape, const double *low, const double *high, double most,
                             double *lengths) noexcept nogil:
    """Bound the physical sides of a box. A whole ring is twice its radius across."""
    lengths[0] = high[0] - low[0]
    lengths[1] = (high[1] - low[1]) * (high[0] if shape & SPHERICAL else 1)
    lengths[2] = (2 if shape & RING else fmin(high[2] - low[2], 2)) * high[0] * most


cdef inline double field_of_box(const Walk *w, const MassBox *box, double gap) noexcept nogil:
    """Estimate Σ |m| / d, over d² or over d³, from the middle of a box that is `gap` away."""
    cdef double sides[3]
    set_lengths(w.shape, box.low, box.high, box.most, sides)
    cdef double reach = gap + sqrt(sides[0] ** 2 + sides[1] ** 2 + sides[2] ** 2) / 2, near = reach
    if w.shape & RING:
        near = gap + sqrt(sides[0] ** 2 + sides[1] ** 2) / 2
    return ((2 * M_PI if w.shape & RING else 1) * box.mass / reach
            / (near * near if w.shape & TENSOR else near if w.shape & GRADIENT else 1))


cdef inline void add_rings(Walk *w) noexcept nogil:
    add_ring_nodes(&w.at, w.ring_count, w.radii, w.heights, w.masses, w.sums)
    w.ring_count = 0


cdef inline void take_cell(Walk *w) noexcept nogil:
    """Take the rule that has been written after the waiting ones."""
    cdef const CellRule *cell = &w.cells[w.cell_count]
    cdef const NodePair *first
    cdef const NodePair *second
    cdef int i, j, n
    if not w.shape & RING:
        w.cell_count += 1
        if w.cell_count == MOST_WAITING:
            add_cell_nodes(&w.at, w.cell_count, w.cells, w.sums)
            w.cell_count = 0
        return
    if w.ring_count + 4 * cell.pairs[0] * cell.pairs[1] > BATCH:
        add_rings(w)
    for i in range(cell.pairs[0]):
        for j in range(cell.pairs[1]):
            first, second = &cell.rules[0][i], &cell.rules[1][j]
            for n in range(4):
                w.radii[w.ring_count + n] = first.outward[n & 1] * second.outward[n >> 1]
                w.heights[w.ring_count + n] = first.upward[n & 1] * second.upward[n >> 1]
                w.masses[w.ring_count + n] = (cell.density * first.weight[n & 1]
                                              * second.weight[n >> 1])
            w.ring_count += 4


cdef void add_series(const double[:, :, :, ::1] series, const double *position, double scale,
                     int derivatives, double *out) noexcept nogil:
    """Add Re Σ series[component, l, m] A[l, m] exp(imφ), with the A of solid_harmonics.py."""
    cdef double x = position[0] / scale, y = position[1] / scale, z = position[2] / scale
    cdef double square = x * x + y * y + z * z, real = 1, imaginary = 0, term, before
    cdef int first = derivatives * derivatives, count = (derivatives + 1) * (derivatives + 2) // 2
    cdef int degree, m, k
    for m in range(series.shape[2]):
        term, before = 1, 0
        for degree in range(m, series.shape[1]):
            for k in range(count):
                out[k] += term * (series[first + k, degree, m, 0] * real
                                  - series[first + k, degree, m, 1] * imaginary)
            term, before = ((2 * degree + 1) * z * term - square * before) / (
                (degree + 1) ** 2 - m * m
            ), term
        real, imaginary = ((real * x - imaginary * y) / (2 * m + 2),
                           (real * y + imaginary * x) / (2 * m + 2))


cdef class TreeWalker:
    """Walks the trees that `MassGatherer` has filled. The first boxes are their roots.

    `rules` has each interval's Gauss rules of 1 to `MOST_PAIRS` pairs of nodes, one after another.
    `middle` is the mesh's middle azimuth, and `least_radius` the nearest that a point may come to a
    sheet's centre.

    A point nearer the origin than `zone_radii[zone]` walks only `zone_roots[zone]` trees, and takes
    the others from `series[zone]`, whose lengths are in units of that radius. A series has ten
    components: the sum, its gradient and its tensor.

    A point's whole error may be `tolerances[derivatives]` times the field of |ρ| there. As parts of
    that, `shares` are the `first` of a box's `Budget` and of a cell's, and `totals` their `plenty`.
    """

    cdef int shape, count, circles, azimuths
    cdef const double[:, ::1] intervals, rules, boxes, nodes
    cdef const int[:, ::1] cells, links
    cdef const double[::1] density, zone_radii, tolerances
    cdef const int[::1] zone_roots
    cdef const double[:, :, :, :, ::1] series
    cdef double middle, least_radius
    cdef double shares[2]
    cdef double totals[2]

    def __init__(self, *, int shape, counts, intervals, rules, boxes, nodes, cells, links, density,
                 double middle, double least_radius, zone_radii, zone_roots, series, tolerances,
                 shares, totals):
        self.shape, self.intervals, self.rules = shape, intervals, rules
        self.count, self.circles, self.azimuths = counts[0], counts[0] * counts[1], counts[2]
        self.boxes, self.nodes, self.cells, self.links = boxes, nodes, cells, links
        self.density, self.middle, self.least_radius = density, middle, least_radius
        self.zone_radii, self.zone_roots, self.series = zone_radii, zone_roots, series
        self.tolerances, self.shares, self.totals = tolerances, shares, totals

    def evaluate(self, const double[:, ::1] positions, int derivatives, double largest,
                 double unit, double factor):
        """Return `factor` times ∫ ρ dV / d or its derivatives, as [position, component].

        The trees' lengths are in this `unit`. No error is set against more than `largest`.
        """
        result = np.empty((positions.shape[0], (derivatives + 1) * (derivatives + 2) // 2))
        cdef double[:, ::1] out = result
        cdef double position[3]
        cdef Walk w
        cdef Py_ssize_t p
        cdef int k
        with nogil:
            w.shape = self.shape | (TENSOR if derivatives == 2 else GRADIENT if derivatives else 0)
            w.at.derivatives = w.eye.derivatives = derivatives
            w.eye.is_spherical, w.eye.is_ring = self.shape & SPHERICAL, self.shape & RING
            for p in range(positions.shape[0]):
                for k in range(3):
                    position[k] = positions[p, k] / unit
                self.sum_at(&w, position, largest)
                for k in range(out.shape[1]):
                    out[p, k] = factor * w.sums[k]
        return result

    cdef void sum_at(self, Walk *w, const double *position, double largest) noexcept nogil:
        """Set `w.sums` to the field at a point."""
        cdef double from_axis = hypot(position[0], position[1])
        cdef double distance = hypot(from_axis, position[2]), local = 0, allowed
        cdef double cosine = position[0] / from_axis if from_axis else 1
        cdef double sine = position[1] / from_axis if from_axis else 0
        cdef int zone = 0, root, k
        w.at.x, w.at.y, w.at.z = position[0], position[1], position[2]
        w.eye.place[0], w.eye.place[1], w.eye.place[2] = from_axis, position[2], 0
        w.eye.sine = 1
        if w.shape & SPHERICAL:
            w.eye.place[0] = distance
            w.eye.place[1] = atan2(from_axis, position[2]) if distance else 0
            w.eye.sine = from_axis / distance if distance else 0
        if w.shape & RING:
            w.at.x, w.at.y = from_axis, 0
        else:
            w.eye.place[2] = atan2(sine, cosine)
            w.eye.place[2] -= 2 * M_PI * rint((w.eye.place[2] - self.middle) / (2 * M_PI))
        while zone < self.zone_radii.shape[0] and distance >= self.zone_radii[zone]:
            zone += 1

        for root in range(self.zone_roots[zone]):
            local += self.local_field(w, root)
        allowed = self.tolerances[w.at.derivatives] * fmin(local, largest)
        w.at.is_quick = allowed > QUICK_TOLERANCE * local
        # Rounding leaves nothing to gain from less.
        allowed = fmax(allowed, 1e-16 * local)
        w.for_boxes = Budget(self.shares[0] * allowed, 0, self.totals[0] * allowed + 1e-300)
        w.for_cells = Budget(self.shares[1] * allowed, 0, self.totals[1] * allowed + 1e-300)
        self.add_trees(w, self.zone_roots[zone])

        turn_about_axis(w.shape, cosine, sine, w.turned)
        if w.shape & RING:
            turn_about_axis(w.shape, cosine, sine, w.sums)
        for k in range(components(w.shape)):
            w.sums[k] += w.turned[k]
        if zone < self.zone_radii.shape[0]:
            add_series(self.series[zone], position, self.zone_radii[zone], w.at.derivatives, w.sums)
        if w.shape & FLAT and w.shape & GRADIENT and position[2] == 0:
            # On a sheet, the pull across it is the mean of the two sides'.
            w.sums[2] = 0

    cdef inline const MassBox *box(self, int number) noexcept nogil:
        return <const MassBox *> &self.boxes[number, 0]

    cdef inline void judge(self, const Walk *w, int nodes, int count, const int *numbers,
                           Views *views) noexcept nogil:
        judge_boxes(&w.eye, &self.boxes[0, 0], self.boxes.shape[1], nodes, count, numbers, views)

    cdef double local_field(self, const Walk *w, int number) noexcept nogil:
        """Estimate the field of |ρ| in a tree, from the boxes beside the way to the point."""
        cdef int numbers[2]
        cdef double total = 0
        cdef Views views
        cdef int side = 0
        self.judge(w, 0, 1, &number, &views)
        while self.links[number, 2] >= 0:
            numbers[0], numbers[1] = self.links[number, 2], self.links[number, 2] + 1
            self.judge(w, 0, 2, numbers, &views)
            side = views.gaps[1] < views.gaps[0]
            total += field_of_box(w, self.box(numbers[1 - side]), views.gaps[1 - side])
            number = numbers[side]
        return total + field_of_box(w, self.box(number), views.gaps[side])

    cdef void add_trees(self, Walk *w, int roots) noexcept nogil:
        """Set the sums of the first so many trees."""
        cdef int stack[TOGETHER * (MOST_DEPTH + 2)]
        cdef int numbers[TOGETHER]
        cdef Views views
        cdef double allowance
        cdef int root, top, count, n, first
        memset(w.sums, 0, MOST_COMPONENTS * sizeof(double))
        memset(w.turned, 0, MOST_COMPONENTS * sizeof(double))
        w.box_count = w.cell_count = w.ring_count = w.exact_count = 0
        for root in range(roots):
            stack[0], top = root, 1
            while top:
                count = min(top, TOGETHER)
                top -= count
                memcpy(numbers, &stack[top], count * sizeof(int))
                self.judge(w, self.count, count, numbers, &views)
                allowance = allowance_of(&w.for_boxes)
                for n in range(count):
                    first = self.links[numbers[n], 2]
                    if views.errors[n] <= allowance:
                        w.for_boxes.spent += views.errors[n]
                        self.take_box(w, &self.nodes[numbers[n], 0])
                    elif first < 0:
                        self.take_cells(w, self.links[numbers[n], 0], self.links[numbers[n], 1])
                    else:
                        stack[top], stack[top + 1] = first, first + 1
                        top += 2
        if w.shape & RING:
            add_rings(w)
        else:
            add_box_nodes(&w.at, w.box_count, w.boxes, self.circles, self.azimuths, w.sums)
            add_cell_nodes(&w.at, w.cell_count, w.cells, w.sums)

    cdef inline void take_box(self, Walk *w, const double *nodes) noexcept nogil:
        cdef size_t size = self.circles * sizeof(double)
        if w.shape & RING:
            if w.ring_count + self.circles > BATCH:
                add_rings(w)
            memcpy(&w.radii[w.ring_count], nodes, size)
            memcpy(&w.heights[w.ring_count], nodes + self.circles, size)
            memcpy(&w.masses[w.ring_count], nodes + 2 * self.circles + 2, size)
            w.ring_count += self.circles
            return
        w.boxes[w.box_count] = nodes
        w.box_count += 1
        if w.box_count == MOST_WAITING:
            add_box_nodes(&w.at, w.box_count, w.boxes, self.circles, self.azimuths, w.sums)
            w.box_count = 0

    cdef inline const Interval *side(self, int cell, int axis) noexcept nogil:
        return <const Interval *> &self.intervals[self.cells[cell, axis], 0]

    cdef inline const NodePair *rule(self, int cell, int axis) noexcept nogil:
        return <const NodePair *> &self.rules[self.cells[cell, axis], 0]

    cdef void take_cells(self, Walk *w, int start, int stop) noexcept nogil:
        cdef double allowance = allowance_of(&w.for_cells), spent = 0
        cdef const Interval *intervals = <const Interval *> &self.intervals[0, 0]
        cdef Views views
        cdef CellRule *rule
        cdef int count, n, axis
        while start < stop:
            count = min(stop - start, TOGETHER)
            judge_cells(&w.eye, intervals, count, &self.cells[start, 0], &self.density[start],
                        &views)
            for n in range(count):
                rule = &w.cells[w.cell_count]
                rule.density = self.density[start + n]
                for axis in range(3):
                    rule.rules[axis] = self.rule(start + n, axis)
                    rule.pairs[axis] = 1
                if not views.errors[n] <= allowance:
                    views.errors[n] = self.raise_orders(w, start + n, &views, n, allowance, rule)
                if views.errors[n] < INFINITY:
                    spent += views.errors[n]
                    take_cell(w)
                else:
                    self.add_exactly(w, start + n, views.gaps[n])
            start += count
        w.for_cells.spent += spent

    cdef double raise_orders(self, const Walk *w, int cell, const Views *views, int n,
                             double allowance, CellRule *rule) noexcept nogil:
        """Give cell n of some views the nodes that it needs. Return its error, or infinity."""
        cdef double q, error, total = 0
        cdef int axis
        for axis in range(3):
            # This is the ellipse's own parameter, which matters only so near.
            q = fmin(2 * views.ratios[axis][n], 1e9)
            q /= 1 + sqrt(1 + q * q)
            error = GAUSS_ERROR * views.fields[n] * (q * (q + self.side(cell, axis).slope)) ** 2
            while not error * sharpness(w.at.derivatives, 4 * rule.pairs[axis]) <= allowance / 2:
                if rule.pairs[axis] == MOST_PAIRS:
                    return INFINITY
                rule.rules[axis] += rule.pairs[axis]
                rule.pairs[axis] += 1
                error *= (q * q) ** 2
            total += error * sharpness(w.at.derivatives, 4 * rule.pairs[axis])
        return total

    cdef void add_exactly(self, Walk *w, int cell, double gap) noexcept nogil:
        cdef double low[3]
        cdef double high[3]
        cdef double width[3]
        cdef double sides[3]
        cdef double place[3]
        cdef double value[MOST_COMPONENTS]
        cdef double size = fabs(self.density[cell]) * (2 * M_PI if w.shape & RING else 1)
        cdef int k
        for k in range(3):
            low[k], high[k] = self.side(cell, k).low, self.side(cell, k).high
            width[k], place[k] = self.side(cell, k).width, w.eye.place[k]
            size *= self.side(cell, k).measure
        place[0] = fmax(place[0], self.least_radius)
        # The size of the cell's field, to which the integral's tolerance is relative.
        set_lengths(w.shape, low, high, self.side(cell, 1).most, sides)
        cdef double longest = max(sides[0], sides[1], sides[2])
        size /= gap + longest / 2
        for k in range(w.at.derivatives):
            size /= gap + min(sides[0] + sides[1], sides[2] + fmin(sides[0], sides[1])) / 2
        # These cells may be many, as on the axis, and err alike. So each has less than the last.
        w.exact_count += 1
        cdef double tolerance = EXACT_SHARE * w.for_cells.first / (size * w.exact_count)
        cell_integral(w.shape, low, width, place, clamp(tolerance, 1e-15, 1e-3), value)
        for k in range(components(w.shape)):
            w.turned[k] += self.density[cell] * value[k]
