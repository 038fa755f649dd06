"""The field of a tree of curved cells at any Cartesian point, by a walk from its roots.

A box whose nodes err by less than an allowance stands for its cells, and any other is opened
(Salmon & Warren 1994). The cells of an opened leaf take the Gauss rule that keeps the same
allowance or, if they are too near for any, their exact integral.

From `gap` away, the kernel's Legendre series along an axis falls by q = half-length / (2 gap) for
each degree k. A gradient's terms are k + 1 times as large, and a tensor's (k + 1)(k + 2) times.
"""

from libc.math cimport M_PI, atan2, fabs, hypot, rint, sqrt
from libc.string cimport memcpy, memset

from ..common.minmax cimport clamp, fmax, fmin
from .cell_integral cimport cell_integral
from .coordinates cimport (
    FLAT, GRADIENT, MOST_COMPONENTS, RING, SPHERICAL, TENSOR, components, turn_about_axis,
)
from .mass_boxes cimport MOST_NODES, Interval, MassBox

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

cpdef enum:
    MOST_PAIRS = 6      # of Gauss nodes along one axis of a cell
    MOST_DEPTH = 200    # of a tree

cdef enum:
    TOGETHER = 16       # boxes or cells that are judged at once, so that their work overlaps
    MOST_WAITING = 64   # boxes or cells that are summed at once

# A Gauss rule of n points errs by up to π/2 q^2n on a homogeneous cell.
cdef double GAUSS_ERROR = 1.6
# The same for a box's nodes, as a part of its absolute mass, beyond the moments that are known.
cdef double UNKNOWN_MOMENTS = 2

ctypedef struct Walk:
    # One point, and what has been summed at it.
    int shape
    FieldPoint at                       # at azimuth 0 if the cells are rings
    double place[3]                     # in the mesh's coordinates
    double sine                         # of its colatitude, or 1
    double sharpness[2 * MOST_NODES + 1]
    double allowance                    # the error of one box or cell
    double spent                        # the sum of their estimated errors
    double sums[MOST_COMPONENTS]        # in the frame of `at`
    double turned[MOST_COMPONENTS]      # in the frame that puts the point at azimuth 0
    int box_count, cell_count, ring_count
    const double *boxes[MOST_WAITING]
    CellRule cells[MOST_WAITING]
    double radii[BATCH]
    double heights[BATCH]
    double masses[BATCH]

ctypedef struct View:
    # A box or a cell, as it is seen from the point.
    double gap
    double field        # at least the field of its absolute mass, for each unit of that
    double ratios[3]    # q along each axis


cdef inline double outside(double value, double low, double high) noexcept nogil:
    return fmax(fmax(low - value, value - high), 0)


cdef inline double chord_squared(double angle) noexcept nogil:
    """A lower bound on (2 sin(angle / 2))², up to π."""
    return (angle * (1 - angle * angle * (1.0 / 24))) ** 2


cdef inline View view_of(const Walk *w, const double *low, const double *high, double least,
                         double most) noexcept nogil:
    """Measure a box. `least` and `most` bound the sine of its colatitude."""
    cdef double r = w.place[0], spread = 0, height = outside(w.place[1], low[1], high[1])
    cdef double turn, nearest, inverse
    cdef View view
    if not w.shape & RING:
        turn = outside(w.place[2], low[2], high[2])
        spread = w.sine * least * chord_squared(fmin(turn, 2 * M_PI - (high[2] - low[2]) - turn))
    if w.shape & SPHERICAL:
        spread, height = spread + chord_squared(height), 0
    nearest = fmin(fmax(r - r * spread / 2, low[0]), high[0])
    view.gap = sqrt((r - nearest) ** 2 + r * nearest * spread + height * height)
    inverse = 1 / view.gap
    # Little of a ring's mass is near.
    view.field = 2 * M_PI / (view.gap + low[0] * least) if w.shape & RING else inverse
    view.field *= inverse * inverse if w.shape & TENSOR else inverse if w.shape & GRADIENT else 1
    # An angle is analytic as far as ln(1 + gap / radius), which exceeds gap / (radius + gap / 2).
    view.ratios[0] = (high[0] - low[0]) / 4 * inverse
    view.ratios[1] = (high[1] - low[1]) / 4 * (
        high[0] * inverse + 0.5 if w.shape & SPHERICAL else inverse
    )
    view.ratios[2] = (high[2] - low[2]) / 4 * (high[0] * most * inverse + 0.5)
    return view


cdef inline void set_lengths(int shape, const double *low, const double *high, double most,
                             double *lengths) noexcept nogil:
    """Bound the physical sides of a box. A whole ring is twice its radius across."""
    lengths[0] = high[0] - low[0]
    lengths[1] = (high[1] - low[1]) * (high[0] if shape & SPHERICAL else 1)
    lengths[2] = (2 if shape & RING else fmin(high[2] - low[2], 2)) * high[0] * most


cdef inline double box_error(const Walk *w, const MassBox *box, int count) noexcept nogil:
    """Estimate the error of a box's `count` nodes a side. It is not finite inside the box."""
    cdef View view = view_of(w, box.low, box.high, box.least, box.most)
    cdef double errors[3]
    cdef double powers[3]
    cdef int axis, k
    for axis in range(3):
        errors[axis], powers[axis] = UNKNOWN_MOMENTS * w.sharpness[2 * count] * box.mass, 1
    for k in range(count - 1, -1, -1):
        for axis in range(3):
            errors[axis] *= view.ratios[axis]
            errors[axis] += w.sharpness[count + k] * box.missed[k][axis]
            powers[axis] *= view.ratios[axis]
    return view.field * (errors[0] * powers[0] + errors[1] * powers[1] + errors[2] * powers[2])


cdef inline double least_field(const Walk *w, const MassBox *box, double gap) noexcept nogil:
    """Bound Σ |m| / d, over d² or over d³ from below, for a box that is `gap` away."""
    cdef double sides[3]
    set_lengths(w.shape, box.low, box.high, box.most, sides)
    cdef double reach = gap + sqrt(sides[0] ** 2 + sides[1] ** 2 + sides[2] ** 2), near = reach
    if w.shape & RING:
        near = gap + sqrt(sides[0] ** 2 + sides[1] ** 2)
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

    A point's whole error may be `tolerances[derivatives]` times the field of |ρ| there. One box or
    cell has `share` of that, and their estimates may add up to `most_spent` times it.
    """

    cdef int shape, count, circles, azimuths
    cdef const double[:, ::1] intervals, rules, boxes, nodes
    cdef const int[:, ::1] cells, links
    cdef const double[::1] density, zone_radii, tolerances
    cdef const int[::1] zone_roots
    cdef const double[:, :, :, :, ::1] series
    cdef double middle, least_radius, share, most_spent

    def __init__(self, *, int shape, counts, intervals, rules, boxes, nodes, cells, links, density,
                 double middle, double least_radius, zone_radii, zone_roots, series, tolerances,
                 double share, double most_spent):
        self.shape, self.intervals, self.rules = shape, intervals, rules
        self.count, self.circles, self.azimuths = counts[0], counts[0] * counts[1], counts[2]
        self.boxes, self.nodes, self.cells, self.links = boxes, nodes, cells, links
        self.density, self.middle, self.least_radius = density, middle, least_radius
        self.zone_radii, self.zone_roots, self.series = zone_radii, zone_roots, series
        self.tolerances, self.share, self.most_spent = tolerances, share, most_spent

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
            w.at.derivatives = derivatives
            for k in range(2 * MOST_NODES + 1):
                w.sharpness[k] = sharpness(derivatives, k)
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
        w.place[0], w.place[1], w.place[2], w.sine = from_axis, position[2], 0, 1
        if w.shape & SPHERICAL:
            w.place[0], w.place[1] = distance, atan2(from_axis, position[2]) if distance else 0
            w.sine = from_axis / distance if distance else 0
        if w.shape & RING:
            w.at.x, w.at.y = from_axis, 0
        else:
            w.place[2] = atan2(sine, cosine)
            w.place[2] -= 2 * M_PI * rint((w.place[2] - self.middle) / (2 * M_PI))
        while zone < self.zone_radii.shape[0] and distance >= self.zone_radii[zone]:
            zone += 1

        for root in range(self.zone_roots[zone]):
            local += self.local_field(w, root)
        allowed = self.tolerances[w.at.derivatives] * fmin(local, largest)
        w.at.is_quick = allowed > QUICK_TOLERANCE * local
        # Rounding leaves nothing to gain from less.
        allowed = fmax(allowed, 1e-16 * local)
        w.allowance = self.share * allowed
        while True:
            self.add_trees(w, self.zone_roots[zone])
            # Where very many boxes or cells each use their share, it was too large.
            if not w.spent > self.most_spent * allowed:
                break
            w.allowance *= 0.5 * self.most_spent * allowed / w.spent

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

    cdef double local_field(self, const Walk *w, int number) noexcept nogil:
        """Bound the field of |ρ| in a tree from below, by the boxes beside the way to the point."""
        cdef const MassBox *box = self.box(number)
        cdef double total = 0
        cdef double gaps[2]
        cdef int side = 0, first
        gaps[0] = view_of(w, box.low, box.high, box.least, box.most).gap
        while self.links[number, 2] >= 0:
            first = self.links[number, 2]
            for side in range(2):
                box = self.box(first + side)
                gaps[side] = view_of(w, box.low, box.high, box.least, box.most).gap
            side = gaps[1] < gaps[0]
            total += least_field(w, self.box(first + 1 - side), gaps[1 - side])
            number = first + side
        return total + least_field(w, self.box(number), gaps[side])

    cdef void add_trees(self, Walk *w, int roots) noexcept nogil:
        """Set the sums of the first so many trees."""
        cdef int stack[TOGETHER * (MOST_DEPTH + 2)]
        cdef int numbers[TOGETHER]
        cdef double errors[TOGETHER]
        cdef int root, top, count, n, first
        memset(w.sums, 0, MOST_COMPONENTS * sizeof(double))
        memset(w.turned, 0, MOST_COMPONENTS * sizeof(double))
        w.spent = w.box_count = w.cell_count = w.ring_count = 0
        for root in range(roots):
            stack[0], top = root, 1
            while top:
                count = min(top, TOGETHER)
                top -= count
                for n in range(count):
                    numbers[n] = stack[top + n]
                    errors[n] = box_error(w, self.box(numbers[n]), self.count)
                for n in range(count):
                    first = self.links[numbers[n], 2]
                    if errors[n] <= w.allowance:
                        w.spent += errors[n]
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

    cdef inline View view_of_cell(self, const Walk *w, int cell) noexcept nogil:
        """Measure a cell. The `field` is that of its own mass."""
        cdef double low[3]
        cdef double high[3]
        cdef double mass = fabs(self.density[cell])
        cdef int axis
        for axis in range(3):
            low[axis], high[axis] = self.side(cell, axis).low, self.side(cell, axis).high
            mass *= self.side(cell, axis).measure
        cdef View view = view_of(w, low, high, self.side(cell, 1).least, self.side(cell, 1).most)
        view.field *= mass
        return view

    cdef void take_cells(self, Walk *w, int start, int stop) noexcept nogil:
        cdef View views[TOGETHER]
        cdef double errors[TOGETHER]
        cdef CellRule *rule
        cdef double q
        cdef int count, n, axis
        while start < stop:
            count = min(stop - start, TOGETHER)
            for n in range(count):
                views[n], errors[n] = self.view_of_cell(w, start + n), 0
                for axis in range(3):
                    q = views[n].ratios[axis]
                    errors[n] += (q * (q + self.side(start + n, axis).slope)) ** 2
                errors[n] *= GAUSS_ERROR * w.sharpness[4] * views[n].field
            for n in range(count):
                rule = &w.cells[w.cell_count]
                rule.density = self.density[start + n]
                for axis in range(3):
                    rule.rules[axis] = <const NodePair *> &self.rules[self.cells[start + n, axis], 0]
                    rule.pairs[axis] = 1
                if errors[n] <= w.allowance:
                    w.spent += errors[n]
                    take_cell(w)
                elif self.raise_orders(w, start + n, &views[n], rule):
                    take_cell(w)
                else:
                    self.add_exactly(w, start + n, views[n].gap)
            start += count

    cdef bint raise_orders(self, Walk *w, int cell, const View *view,
                           CellRule *rule) noexcept nogil:
        """Give a rule the nodes that it needs along each axis. False if none will do."""
        cdef double q, error, total = 0, allowance = w.allowance / 2
        cdef int axis
        for axis in range(3):
            # This is the ellipse's own parameter, which matters only so near.
            q = 2 * view.ratios[axis] / (1 + sqrt(1 + 4 * view.ratios[axis] ** 2))
            error = GAUSS_ERROR * view.field * (q * (q + self.side(cell, axis).slope)) ** 2
            while not error * sharpness(w.at.derivatives, 4 * rule.pairs[axis]) <= allowance:
                if rule.pairs[axis] == MOST_PAIRS:
                    return False
                rule.rules[axis] += rule.pairs[axis]
                rule.pairs[axis] += 1
                error *= (q * q) ** 2
            total += error * sharpness(w.at.derivatives, 4 * rule.pairs[axis])
        w.spent += total
        return True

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
            width[k], place[k] = self.side(cell, k).width, w.place[k]
            size *= self.side(cell, k).measure
        place[0] = fmax(place[0], self.least_radius)
        # The size of the cell's field, to which the integral's tolerance is relative.
        set_lengths(w.shape, low, high, self.side(cell, 1).most, sides)
        cdef double longest = max(sides[0], sides[1], sides[2])
        size /= gap + longest / 2
        for k in range(w.at.derivatives):
            size /= gap + min(sides[0] + sides[1], sides[2] + fmin(sides[0], sides[1])) / 2
        cell_integral(w.shape, low, width, place, clamp(w.allowance / size, 1e-15, 1e-2), value)
        for k in range(components(w.shape)):
            w.turned[k] += self.density[cell] * value[k]


cdef inline double sharpness(int derivatives, int degree) noexcept nogil:
    """How much larger a term of this degree is for the kernel's derivatives than for itself."""
    return (degree + 1) * (degree + 2) if derivatives == 2 else degree + 1 if derivatives else 1
