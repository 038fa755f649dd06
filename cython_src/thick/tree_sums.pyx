"""Gather a tree's thick cells on Chebyshev nodes, and sum its field at targets.

cell_fields.pyx describes the rows of sources and targets.
"""

from libc.math cimport cos, fabs, log, sin, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..common.minmax cimport fmax
from .cell_fields cimport (
    MOST_BOX_NODES,
    MOST_GAUSS_POINTS,
    KernelRules,
    Rules,
    Source,
    Target,
    component_count,
    gauss_order,
    one_cell,
    reach_of,
    squared_clearance,
)

cdef extern from "thick/box_field.h" nogil:
    ctypedef struct Proxies:
        int order, layers
        const double* centre
        const double* half
        const double* nodes
        const double* variances
        const double* masses

    ctypedef struct Spread:
        int count
        const double* nodes
        const double* weights
        double half

    void box_field(const Rules*, const Proxies*, const Target*, const Spread*, double, double,
                   double*)
    void separable_sum(Py_ssize_t, const double*, const double*, const double*, const double*,
                       const Target*, double*)

MOST_NODES = MOST_BOX_NODES

# One row of a tree's `shapes`.
ctypedef struct Shape:
    double centre[2]
    double half[2]
    double least_gap, least_variance, most_variance, variance_offset, absolute_mass

# One row of its `links`. A leaf has no child, and a box without proxies no layers.
ctypedef struct Links:
    int64_t start, stop, child, first_layer, layers

# One target's sums, or where to list its near cells.
ctypedef struct Walk:
    const Rules* rules
    Target target, in_plane
    Spread spreads[2]
    double least_gap, magnitude
    double far[6]
    double near[6]
    int64_t* pairs
    Py_ssize_t room, listed, number, image


cdef void lagrange(const double* nodes, int count, double at, double* out) noexcept nogil:
    """Evaluate Lagrange polynomials by the barycentric formula. The weights follow the nodes."""
    cdef int i
    cdef double total = 0
    for i in range(count):
        out[i] = nodes[MOST_BOX_NODES + i] / (at - nodes[i] + 1e-100)
    for i in range(count):
        total += out[i]
    total = 1 / total
    for i in range(count):
        out[i] *= total


cdef class BoxTree:
    """A view of the arrays of a `CellTree`, which describes them."""

    cdef bint is_polar
    cdef int order
    cdef const double[:, ::1] sources, shapes, nodes
    cdef const double[::1] densities, variances
    cdef const int64_t[:, ::1] links
    cdef double[:, :, ::1] masses

    def __init__(self, is_polar, sources, densities, shapes, links, nodes, variances, masses):
        self.is_polar, self.sources, self.densities = is_polar, sources, densities
        self.shapes, self.links, self.nodes = shapes, links, nodes
        self.variances, self.masses, self.order = variances, masses, masses.shape[1]

    cdef inline const Shape* shape(self, Py_ssize_t box) noexcept nogil:
        return <const Shape*> &self.shapes[box, 0]

    cdef inline const Links* link(self, Py_ssize_t box) noexcept nogil:
        return <const Links*> &self.links[box, 0]

    # Proxies

    def gather(self, KernelRules kernel not None, const int64_t[::1] boxes):
        """Fill the proxies of some boxes, whose descendants have theirs."""
        cdef Py_ssize_t n
        with nogil:
            for n in range(boxes.shape[0]):
                self.add_contents(&kernel.rules, boxes[n], boxes[n])

    cdef void add_contents(self, const Rules* rules, Py_ssize_t owner,
                           Py_ssize_t box) noexcept nogil:
        cdef const Links* link = self.link(box)
        cdef Py_ssize_t cell
        if box != owner and link.layers:
            self.add_proxies(owner, box)
        elif link.child:
            self.add_contents(rules, owner, link.child)
            self.add_contents(rules, owner, link.child + 1)
        else:
            for cell in range(link.start, link.stop):
                self.add_cell(rules, owner, cell)

    cdef void along(self, Py_ssize_t owner, int axis, double at, double* out) noexcept nogil:
        cdef const Shape* shape = self.shape(owner)
        lagrange(&self.nodes[self.order, 0], self.order,
                 (at - shape.centre[axis]) / shape.half[axis], out)

    cdef void add_plane(self, Py_ssize_t owner, double variance,
                        const double* plane) noexcept nogil:
        """Share some masses at the nodes in x and y among a box's layers."""
        cdef const Shape* shape = self.shape(owner)
        cdef const Links* link = self.link(owner)
        cdef double shares[MOST_BOX_NODES]
        cdef double least = shape.least_variance + shape.variance_offset
        cdef double* masses
        cdef int layer, n
        shares[0] = 1
        if link.layers > 1:
            lagrange(
                &self.nodes[link.layers, 0], link.layers,
                2 * log((variance + shape.variance_offset) / least)
                / log((shape.most_variance + shape.variance_offset) / least) - 1,
                shares,
            )
        for layer in range(link.layers):
            masses = &self.masses[link.first_layer + layer, 0, 0]
            for n in range(self.order * self.order):
                masses[n] += shares[layer] * plane[n]

    cdef void add_cell(self, const Rules* rules, Py_ssize_t owner, Py_ssize_t cell) noexcept nogil:
        cdef const Source* source = <const Source*> &self.sources[cell, 0]
        cdef double plane[MOST_BOX_NODES * MOST_BOX_NODES]
        cdef double xs[MOST_BOX_NODES]
        cdef double ys[MOST_BOX_NODES]
        cdef double first = (source.first[1] - source.first[0]) / 2
        cdef double second = (source.second[1] - source.second[0]) / 2
        cdef double gap = self.shape(owner).least_gap, outer = source.first[1], x, y, mass
        cdef double ratio = gap / second
        cdef int order = self.order, a, b, i, j, first_count, second_count
        if self.is_polar:
            ratio /= outer + gap
        first_count = gauss_order(rules, (gap / first) ** 2) or MOST_GAUSS_POINTS
        first_count = max(first_count, 2 * self.is_polar)
        second_count = gauss_order(rules, ratio * ratio) or MOST_GAUSS_POINTS
        memset(plane, 0, order * order * sizeof(double))
        for a in range(first_count):
            for b in range(second_count):
                x = source.first[0] + first * (1 + rules.nodes[first_count][a])
                y = source.second[0] + second * (1 + rules.nodes[second_count][b])
                mass = self.densities[cell] * first * second
                mass *= rules.shares[first_count][a] * rules.shares[second_count][b]
                if self.is_polar:
                    mass, x, y = mass * x, x * cos(y), x * sin(y)
                self.along(owner, 0, x, xs)
                self.along(owner, 1, y, ys)
                for i in range(order):
                    for j in range(order):
                        plane[i * order + j] += mass * xs[i] * ys[j]
        self.add_plane(owner, source.variance, plane)

    cdef void add_proxies(self, Py_ssize_t owner, Py_ssize_t box) noexcept nogil:
        cdef const Shape* shape = self.shape(box)
        cdef const Links* link = self.link(box)
        cdef double plane[MOST_BOX_NODES * MOST_BOX_NODES]
        cdef double shares[2][MOST_BOX_NODES][MOST_BOX_NODES]
        cdef double row[MOST_BOX_NODES]
        cdef int order = self.order, axis, a, b, i, j
        cdef Py_ssize_t layer
        for axis in range(2):
            for a in range(order):
                self.along(owner, axis,
                           shape.centre[axis] + shape.half[axis] * self.nodes[order, a],
                           shares[axis][a])
        for layer in range(link.first_layer, link.first_layer + link.layers):
            memset(plane, 0, order * order * sizeof(double))
            for a in range(order):
                memset(row, 0, order * sizeof(double))
                for b in range(order):
                    for j in range(order):
                        row[j] += self.masses[layer, a, b] * shares[1][b][j]
                for i in range(order):
                    for j in range(order):
                        plane[i * order + j] += shares[0][a][i] * row[j]
            self.add_plane(owner, self.variances[layer], plane)

    # Sums

    def sum_at(self, KernelRules kernel not None, const double[:, ::1] targets,
               const double[:, ::1] images, double[:, ::1] out, double[::1] magnitudes):
        """Fill out[target, component] with the Cartesian field of the cells and their `images`.

        Each image is a displacement. `magnitudes` gets the size of the terms that were added up.
        """
        cdef Walk walk
        cdef Py_ssize_t n, c
        cdef double centre = 0, one = 1
        memset(&walk, 0, sizeof(Walk))
        walk.rules = &kernel.rules
        walk.spreads[0] = walk.spreads[1] = Spread(1, &centre, &one, 0)
        with nogil:
            for n in range(targets.shape[0]):
                self.walk_images(&walk, <const Target*> &targets[n, 0], images)
                if self.is_polar:
                    turn(walk.near, walk.rules.derivatives, targets[n, 1])
                for c in range(out.shape[1]):
                    out[n, c] = walk.far[c] + walk.near[c]
                magnitudes[n] = walk.magnitude

    def sum_over(self, KernelRules kernel not None, const double[:, ::1] targets,
                 const double[:, ::1] halves, const double[:, :, ::1] rules, double widths_apart,
                 const double[:, ::1] images, double[::1] out, int64_t[:, ::1] pairs):
        """Sum the ψ of far boxes over rectangles, by rules[axis, node or weight, n].

        Nearer cells are listed as rows of target, source and image, for as long as `pairs` has
        room. Return how many there are.
        """
        cdef Walk walk
        cdef Py_ssize_t n
        cdef int axis
        memset(&walk, 0, sizeof(Walk))
        walk.rules, walk.pairs, walk.room = &kernel.rules, &pairs[0, 0], pairs.shape[0]
        for axis in range(2):
            walk.spreads[axis] = Spread(rules.shape[2], &rules[axis, 0, 0], &rules[axis, 1, 0], 0)
        with nogil:
            for n in range(targets.shape[0]):
                walk.number = n
                walk.spreads[0].half, walk.spreads[1].half = halves[n, 0], halves[n, 1]
                walk.least_gap = 2 * widths_apart * fmax(halves[n, 0], halves[n, 1])
                self.walk_images(&walk, <const Target*> &targets[n, 0], images)
                out[n] = walk.far[0]
        return walk.listed

    cdef void walk_images(self, Walk* walk, const Target* target,
                          const double[:, ::1] images) noexcept nogil:
        cdef Py_ssize_t image
        memset(walk.far, 0, 6 * sizeof(double))
        memset(walk.near, 0, 6 * sizeof(double))
        walk.magnitude = 0
        for image in range(images.shape[0]):
            walk.image, walk.target = image, target[0]
            walk.target.first -= images[image, 0]
            walk.target.second -= images[image, 1]
            walk.in_plane = walk.target
            if self.is_polar:
                walk.in_plane.first = target.first * cos(target.second)
                walk.in_plane.second = target.first * sin(target.second)
            self.visit(walk, 0)

    cdef void visit(self, Walk* walk, Py_ssize_t box) noexcept nogil:
        cdef const Links* link = self.link(box)
        cdef Py_ssize_t cell
        if self.shape(box).absolute_mass == 0 or (link.layers and self.add_if_far(walk, box)):
            return
        if link.child:
            self.visit(walk, link.child)
            self.visit(walk, link.child + 1)
            return
        for cell in range(link.start, link.stop):
            if self.densities[cell] != 0:
                self.add_near(walk, cell)

    cdef bint add_if_far(self, Walk* walk, Py_ssize_t box) noexcept nogil:
        cdef const Shape* shape = self.shape(box)
        cdef const Links* link = self.link(box)
        cdef const Target* target = &walk.in_plane
        cdef double x = fabs(target.first - shape.centre[0])
        cdef double y = fabs(target.second - shape.centre[1])
        cdef double width = shape.half[0] + walk.spreads[0].half
        cdef double length = shape.half[1] + walk.spreads[1].half
        cdef double variance = shape.most_variance + target.variance, nearest, reach
        cdef double values[6]
        cdef int c
        nearest = fmax(x - width, 0) ** 2 + fmax(y - length, 0) ** 2
        nearest = sqrt(nearest + squared_clearance(walk.rules, variance, target))
        if nearest < fmax(shape.least_gap, walk.least_gap):
            return False
        cdef Proxies proxies = Proxies(
            self.order, link.layers, &shape.centre[0], &shape.half[0], &self.nodes[self.order, 0],
            &self.variances[link.first_layer], &self.masses[link.first_layer, 0, 0],
        )
        reach = reach_of(sqrt((x + width) ** 2 + (y + length) ** 2), variance, target)
        box_field(walk.rules, &proxies, target, walk.spreads, nearest, reach, values)
        for c in range(component_count(walk.rules.derivatives)):
            walk.far[c] += values[c]
        walk.magnitude += shape.absolute_mass / (reach * nearest ** walk.rules.derivatives)
        return True

    cdef void add_near(self, Walk* walk, Py_ssize_t cell) noexcept nogil:
        cdef double values[6]
        cdef double largest = 0, density = self.densities[cell]
        cdef int64_t* pair
        cdef int c
        if walk.pairs != NULL:
            if walk.listed < walk.room:
                pair = walk.pairs + 3 * walk.listed
                pair[0], pair[1], pair[2] = walk.number, cell, walk.image
            walk.listed += 1
            return
        one_cell(walk.rules, self.is_polar, <const Source*> &self.sources[cell, 0], &walk.target,
                 values)
        for c in range(component_count(walk.rules.derivatives)):
            walk.near[c] += density * values[c]
            largest = fmax(largest, fabs(density * values[c]))
        walk.magnitude += largest


cdef void turn(double* values, int derivatives, double azimuth) noexcept nogil:
    """Take components along the radius, the azimuth and z to those along x, y and z."""
    cdef double cosine = cos(azimuth), sine = sin(azimuth), mean, half
    if derivatives == 1:
        values[0], values[1] = (cosine * values[0] - sine * values[1],
                                sine * values[0] + cosine * values[1])
    elif derivatives == 2:
        values[2], values[4] = (cosine * values[2] - sine * values[4],
                                sine * values[2] + cosine * values[4])
        mean, half = (values[0] + values[3]) / 2, (values[0] - values[3]) / 2
        cosine, sine = cosine * cosine - sine * sine, 2 * sine * cosine
        half, values[1] = cosine * half - sine * values[1], sine * half + cosine * values[1]
        values[0], values[3] = mean + half, mean - half


def separable_sums(const double[::1] squared_rates, const double[::1] weights,
                   const double[:, ::1] first, const int[::1] first_rows,
                   const double[:, ::1] second, const int[::1] second_rows,
                   const double[::1] variances, const double[::1] softenings, double[::1] out):
    """out[n] = Σ weight × V × the factors in row n's two rows. There are 4 k Gaussians."""
    cdef Py_ssize_t n
    cdef Target target = Target(0, 0, 0, 0, 0)
    with nogil:
        for n in range(out.shape[0]):
            target.variance, target.softening = variances[n], softenings[n]
            separable_sum(weights.shape[0], &squared_rates[0], &weights[0],
                          &first[first_rows[n], 0], &second[second_rows[n], 0], &target, &out[n])
