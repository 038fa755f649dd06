"""The far and near interactions of a tree of curved cells."""

cimport cython
from libc.math cimport INFINITY, cos, sin, sqrt
from libc.string cimport memcpy, memset

from ..common.gauss_legendre cimport MOST_POINTS
from .box_series cimport add_to_corner, copy_corner, interpolate, set_nodes
from .coordinates cimport (
    FLAT, GRADIENT, RING, SPHERICAL, TENSOR, Meridional, components, derivatives, store_cartesian,
    to_meridional,
)
from .far_grids cimport FarGrids
from .grid_sums cimport Places, places_in
from .integral_cache cimport IntegralCache
from .near_cells cimport (
    NearCell, describe_cell, exact_field, measure_gaps, near_tolerance, set_rule, take_tier,
)
from .ring_kernel cimport RingKernel, Circle
from .ring_spectra cimport RingSpectra
from .toroidal_modes cimport USUAL_BATCH
from .tree cimport BoxTree
from .trigonometry cimport Angle, AngleCache, clear_angles
from .vector_loops cimport (
    QUICK_TOLERANCE, SINGLE_TOLERANCE, Points, add_point_sums, add_point_tensors, add_scaled,
    add_single_sums,
)

import numpy as np

# Within this many of a cell's longest half-side, targets are too near for a shared rule.
cdef double FIRST_TIER = 0.3
# Fewer rings take no time either way.
cdef Py_ssize_t FEWEST_RINGS_IN_TIERS = 500
# A further tier's rule costs about as much as so many terms, in single precision.
cdef Py_ssize_t TERMS_PER_RULE = 800


cdef inline Points points_in(double[:, ::1] rows, Py_ssize_t first) noexcept nogil:
    """An empty set of points whose x, y and z are three rows of an array."""
    return Points(0, &rows[first, 0], &rows[first + 1, 0], &rows[first + 2, 0])


cdef inline Angle angle_of(double radians, bint is_needed) noexcept nogil:
    """An angle with its sine and cosine or, if they are not needed, with those of 0."""
    return Angle(radians, sin(radians), cos(radians)) if is_needed else Angle(radians, 0, 1)


cdef inline double smallest(const double *values, Py_ssize_t count) noexcept nogil:
    cdef double least = values[0]
    cdef Py_ssize_t i
    for i in range(1, count):
        least = min(least, values[i])
    return least


@cython.final
cdef class Workspace:
    """One thread's scratch arrays for `add_cell`, for leaves of up to so many `targets`."""

    cdef object arrays
    cdef Points tier, nodes
    cdef double *masses
    cdef double *squares
    cdef double *sums
    cdef int *waiting
    cdef int *chosen
    cdef AngleCache angles

    def __init__(self, Py_ssize_t targets, Py_ssize_t count):
        cdef Py_ssize_t most = max(targets, MOST_POINTS ** 3)
        cdef double[:, ::1] rows = np.empty((8 + count, most))
        cdef int[:, ::1] lists = np.empty((2, most), np.intc)
        self.arrays = rows, lists
        self.tier, self.nodes = points_in(rows, 0), points_in(rows, 3)
        self.masses, self.squares, self.sums = &rows[6, 0], &rows[7, 0], &rows[8, 0]
        self.waiting, self.chosen = &lists[0, 0], &lists[1, 0]
        clear_angles(&self.angles)


@cython.final
cdef class Interactions:
    """The two kinds of pair in a tree of cells. Threads may take different targets at once.

    A density has one channel or, with a `ring`, the real and then the imaginary parts of its
    modes; each cell then stands for a ring of them. Sums have those channels for each component.
    Derivatives are in the frame of azimuth 0: the world's, or with rings, the target's own.

    Cells and target points have a tree each, with `orders` Chebyshev terms along each axis. If it
    `has_grids`, a sum of ψ or g keeps the targets' `places`, and its far pairs in single precision
    take the loops of grid_sums.h.
    """

    cdef int shape
    cdef bint is_ring
    cdef RingKernel ring
    cdef double tolerance
    cdef const double[:, ::1] lows, widths, points
    cdef double[:, ::1] positions
    cdef readonly double[:, ::1] places
    cdef const double[:, :, ::1] source_boxes, target_boxes
    cdef const int[:, ::1] source_members, target_members
    cdef const int[::1] slots
    cdef int source_orders[3]
    cdef int target_orders[3]
    cdef Py_ssize_t largest_leaf

    def __init__(self, int shape, double tolerance, RingKernel ring, BoxTree sources,
                 source_orders, BoxTree targets, target_orders, bint has_grids):
        self.shape, self.tolerance, self.ring = shape, tolerance, ring
        self.is_ring = shape & RING or ring is not None
        self.lows, self.widths, self.points = sources.lows, sources.widths, targets.centres
        self.source_boxes, self.source_members = sources.cell_bounds, sources.members
        self.target_boxes, self.target_members = targets.centre_bounds, targets.members
        self.source_orders, self.target_orders = source_orders, target_orders
        self.slots, self.largest_leaf = targets.slots, targets.largest_leaf
        self.positions = np.zeros((3, len(self.points)))
        cdef Points everywhere = points_in(self.positions, 0)
        cdef bint is_spherical = self.shape & SPHERICAL
        cdef bint has_places = has_grids and not (self.is_ring or shape & TENSOR)
        self.places = np.empty((4, len(self.points))) if has_places else None
        cdef Angle second
        cdef Meridional position
        cdef Py_ssize_t t
        with nogil:
            for t in range(self.points.shape[0]):
                second = angle_of(self.points[t, 1], is_spherical)
                position = to_meridional(is_spherical, self.points[t, 0], second)
                store_cartesian(&everywhere, t, position,
                                angle_of(self.points[t, 2], not self.is_ring))
                if has_places:
                    second = angle_of(self.points[t, 2] / 2, True)
                    self.places[0, t], self.places[1, t] = position.from_axis, position.height
                    self.places[2, t], self.places[3, t] = second.sine, second.cosine

    def add_far(self, const int[:, ::1] pairs, const double[:, ::1] moments,
                double[:, ::1] expansions, double[:, ::1] out):
        """Add what far pairs give to the targets' `expansions`, or to `out`.

        Each pair is a target box, a source box, the nodes per axis of each, and whether single
        precision will do. A target with no nodes has few points, which take the sum themselves.
        """
        cdef Py_ssize_t outputs = out.shape[1], channels = outputs // components(self.shape), i
        cdef Py_ssize_t size = max(moments.shape[1], expansions.shape[1])
        cdef double[:, ::1] coordinates = np.empty((6, size // channels))
        cdef double[:, ::1] buffers = np.empty((3, size))
        cdef Points targets, sources = points_in(coordinates, 3)
        cdef AngleCache angles
        clear_angles(&angles)
        cdef RingSpectra queue = None
        if self.ring is not None:
            queue = RingSpectra(self.ring, self.shape, self.tolerance)
        cdef FarGrids grids = None
        if self.places is not None:
            grids = FarGrids(self.shape, max(size, self.largest_leaf))
        cdef double *first = &buffers[0, 0]
        cdef double *second = &buffers[1, 0]
        cdef double *sums
        cdef double *values
        cdef const double *source_box
        cdef const int *pair
        with nogil:
            for i in range(pairs.shape[0]):
                pair = &pairs[i, 0]
                source_box = &self.source_boxes[pair[1], 0, 0]
                copy_corner(&moments[pair[1], 0], self.source_orders, pair + 5, channels, first)
                values = interpolate(True, pair + 5, channels, first, second)
                if pair[2]:
                    sums = &buffers[2, 0]
                    memset(sums, 0, pair[2] * pair[3] * pair[4] * outputs * sizeof(double))
                else:
                    sums = &out[self.target_members[pair[0], 0], 0]
                if not (pair[8] and grids is not None and self.add_grid(grids, pair, values, sums)):
                    set_nodes(self.shape & SPHERICAL, source_box, pair + 5, &angles, &sources)
                    if pair[2]:
                        targets = points_in(coordinates, 0)
                        set_nodes(self.shape & SPHERICAL, &self.target_boxes[pair[0], 0, 0],
                                  pair + 2, &angles, &targets)
                    else:
                        targets = self.points_of(pair[0])
                    if queue is None:
                        self.add_points(pair[8], &targets, &sources, values, sums)
                    else:
                        self.add_circles(queue, &targets, &sources, values, sums)
                if pair[2]:
                    add_to_corner(&expansions[self.slots[pair[0]], 0], self.target_orders, pair + 2,
                                  outputs, interpolate(False, pair + 2, outputs, sums, first))

    cdef bint add_grid(self, FarGrids grids, const int *pair, const double *masses,
                       double *sums) noexcept nogil:
        """Add a far pair in single precision, unless that lacks the range."""
        cdef const double *box = &self.target_boxes[pair[0], 0, 0]
        cdef const int *run = &self.target_members[pair[0], 0]
        cdef Places targets = (grids.target_nodes(box, pair + 2) if pair[2]
                               else places_in(self.places, run[0], run[1]))
        return grids.add(box, &targets, &self.source_boxes[pair[1], 0, 0], pair + 5, masses, sums)

    cdef Points points_of(self, int box) noexcept nogil:
        cdef Py_ssize_t first = self.target_members[box, 0]
        return Points(self.target_members[box, 1] - first, &self.positions[0, first],
                      &self.positions[1, first], &self.positions[2, first])

    cdef void add_points(self, bint is_single, const Points *targets, const Points *sources,
                         const double *masses, double *sums) noexcept nogil:
        """Add the field of point masses, or of circles if the mesh has no azimuth."""
        if self.shape & TENSOR:
            add_point_tensors(self.is_ring, is_single or self.tolerance > QUICK_TOLERANCE, targets,
                              sources, masses, sums)
        elif is_single:
            add_single_sums(self.is_ring, self.shape & GRADIENT, targets, sources, masses, sums)
        else:
            add_point_sums(self.is_ring, self.shape & GRADIENT, self.tolerance > QUICK_TOLERANCE,
                           targets, sources, masses, sums)

    cdef void add_circles(self, RingSpectra queue, const Points *targets, const Points *sources,
                          const double *masses, double *sums) noexcept nogil:
        """Add the field of circles whose masses are given by azimuthal mode."""
        cdef Py_ssize_t channels = 2 * self.ring.modes, t, s
        cdef Py_ssize_t outputs = channels * components(self.shape)
        cdef double closest = 1e30, d0_2, dx, dz
        cdef Circle circle
        for t in range(targets.count):
            for s in range(sources.count):
                d0_2 = (targets.x[t] - sources.x[s]) ** 2 + (targets.z[t] - sources.z[s]) ** 2
                if d0_2 < closest * targets.x[t] * sources.x[s]:
                    closest = d0_2 / (targets.x[t] * sources.x[s])
        if queue.circles is not None and closest > 4 * queue.circles.least_ratio:
            queue.circles.add_circles(targets, sources, masses, sums)
            return
        cdef int *runs = &queue.runs[0]
        cdef int count = self.ring.plan_runs(self.shape, sqrt(closest), self.tolerance, runs)
        for t in range(targets.count):
            for s in range(sources.count):
                dx, dz = sources.x[s] - targets.x[t], sources.z[s] - targets.z[t]
                circle = Circle(dx * dx + dz * dz, 4 * targets.x[t] * sources.x[s],
                                dx if derivatives(self.shape) else 1, -2 * sources.x[s], dz, 1)
                self.ring.add_circle_row(
                    self.shape, &circle, self.tolerance, runs, count,
                    queue.next_row(masses + s * channels, sums + t * outputs),
                )
        queue.flush()

    def add_near_rings(self, const int[:, ::1] pairs, const double[:, ::1] density,
                       double[:, ::1] out):
        """Add every ring of cells directly, for each pair of a target leaf and a source leaf.

        A row of `density` may hold the channels of several, and a row of `out` then has their sums.
        """
        cdef RingSpectra queue = RingSpectra(self.ring, self.shape, self.tolerance,
                                             density.shape[1] // (2 * self.ring.modes))
        cdef Workspace space = Workspace(self.largest_leaf, 0)
        cdef const int *sources
        cdef Py_ssize_t i, c
        with nogil:
            for i in range(pairs.shape[0]):
                sources = &self.source_members[pairs[i, 1], 0]
                for c in range(sources[0], sources[1]):
                    self.add_ring(c, &density[c, 0], pairs[i, 0], queue, space, out)
            queue.flush()

    cdef void add_ring(self, Py_ssize_t c, const double *density, int leaf, RingSpectra queue,
                       Workspace space, double[:, ::1] out) noexcept nogil:
        """Add one ring at a leaf's targets. In a closed solid, each tier of them shares a rule."""
        cdef Points targets = self.points_of(leaf)
        cdef Py_ssize_t first = self.target_members[leaf, 0], left = targets.count, count, t, own
        cdef bint shares_rules = (queue.circles is not None and not self.shape & (FLAT | TENSOR)
                                  and self.lows.shape[0] >= FEWEST_RINGS_IN_TIERS)
        cdef bint has_rule
        cdef double weight = 1, least, limit
        cdef NearCell cell
        describe_cell(self.shape | RING, &self.lows[c, 0], &self.widths[c, 0], &space.angles, &cell)
        cdef double half_side = measure_gaps(self.shape | RING, &cell, &targets, space.squares)
        cdef double closest = (2 * FIRST_TIER * half_side) ** 2
        for t in range(left):
            space.waiting[t] = t
        while left:
            least = smallest(space.squares, left)
            has_rule = shares_rules and least > closest and set_rule(
                self.shape, &cell, sqrt(least), self.tolerance, 1, &space.angles, &space.nodes,
                space.masses,
            )
            # A rule that fills one batch of circles costs no more than a smaller one.
            limit = max(least, closest) if shares_rules else INFINITY
            if has_rule:
                limit = INFINITY if space.nodes.count <= USUAL_BATCH else 3 * least
            count = take_tier(limit, left, space.squares, space.waiting, space.chosen)
            left -= count
            for t in range(count):
                own = space.chosen[t]
                if not (has_rule and queue.add_rule(targets.x[own], targets.z[own], &space.nodes,
                                                    space.masses, density, &out[first + own, 0])):
                    queue.add_ring(&self.lows[c, 0], &self.widths[c, 0],
                                   &self.points[first + own, 0], &weight, 1, density,
                                   &out[first + own, 0])

    def add_near_cells(self, const int[:, ::1] pairs, const double[:, ::1] density,
                       double[:, ::1] out, IntegralCache cache, const double[:, ::1] allowances):
        """Add every cell directly, for each pair of a target leaf and a source leaf.

        Each cell may err by the `allowances` of its target leaf: see `near_tolerance`.
        """
        cdef Workspace space = Workspace(self.largest_leaf, components(self.shape))
        cdef Py_ssize_t i, c
        cdef int leaf, source
        with nogil:
            for i in range(pairs.shape[0]):
                leaf, source = pairs[i, 0], pairs[i, 1]
                for c in range(self.source_members[source, 0], self.source_members[source, 1]):
                    if density[c, 0] != 0:
                        self.add_cell(c, density[c, 0], leaf, &allowances[leaf, 0], cache, space,
                                      &out[self.target_members[leaf, 0], 0])

    def add_kept_cells(self, const int[:, ::1] pairs, const double[:, ::1] density,
                       double[:, ::1] out, IntegralCache cache, double[::1] kept,
                       const unsigned char[::1] is_known):
        """As `add_near_cells`, to the tolerance, but read the integrals of known cells from `kept`.

        Those of other cells with mass are written there, unless it is None. A pair's third number
        is where its integrals start, as [source cell, target, component].
        """
        cdef Py_ssize_t count = components(self.shape), i, c, size
        cdef Workspace space = Workspace(self.largest_leaf, count)
        cdef double[::1] scratch = np.empty(count * self.largest_leaf)
        cdef bint is_kept = kept is not None
        cdef const int *targets
        cdef const int *sources
        cdef double *row
        cdef double allowances[2]
        allowances[0] = allowances[1] = 0
        with nogil:
            for i in range(pairs.shape[0]):
                targets = &self.target_members[pairs[i, 0], 0]
                sources = &self.source_members[pairs[i, 1], 0]
                size = count * (targets[1] - targets[0])
                for c in range(sources[0], sources[1]):
                    if density[c, 0] == 0:
                        continue
                    row = &kept[pairs[i, 2] + size * (c - sources[0])] if is_kept else &scratch[0]
                    if not (is_kept and is_known[c]):
                        # Another sum may be reading the row, so it only ever gets final values.
                        memset(&scratch[0], 0, size * sizeof(double))
                        self.add_cell(c, 1, pairs[i, 0], allowances, cache, space, &scratch[0])
                        if is_kept:
                            memcpy(row, &scratch[0], size * sizeof(double))
                    add_scaled(size, density[c, 0], row, &out[targets[0], 0])

    cdef void add_cell(self, Py_ssize_t c, double density, int leaf, const double *allowances,
                       IntegralCache cache, Workspace space, double *out) noexcept nogil:
        """Add one cell at a leaf's targets, in tiers from the nearest. Each shares one rule."""
        cdef Points targets = self.points_of(leaf)
        cdef Py_ssize_t count = components(self.shape), left = targets.count, t, k, own
        cdef double least, limit, gap, tolerance
        cdef bint has_rule, is_single
        cdef NearCell cell
        describe_cell(self.shape, &self.lows[c, 0], &self.widths[c, 0], &space.angles, &cell)
        cdef double half_side = measure_gaps(self.shape, &cell, &targets, space.squares)
        cdef double first = (FIRST_TIER * half_side) ** 2
        for t in range(left):
            space.waiting[t] = t
        while left:
            least = smallest(space.squares, left)
            gap = sqrt(least)
            tolerance = near_tolerance(self.shape, &cell, density, gap, half_side, allowances,
                                       self.tolerance, not least > first)
            is_single = tolerance > max(SINGLE_TOLERANCE, self.tolerance)
            has_rule = least > first and set_rule(self.shape, &cell, gap, tolerance, density,
                                                  &space.angles, &space.nodes, space.masses)
            limit = 4 * least if has_rule else max(2 * least, first)
            if has_rule and (left * space.nodes.count * (3 if self.is_ring else 1)
                             * (1 if is_single else 3) < TERMS_PER_RULE or left == 1):
                if left == targets.count:
                    self.add_points(is_single, &targets, &space.nodes, space.masses, out)
                    return
                limit = INFINITY
            space.tier.count = take_tier(limit, left, space.squares, space.waiting, space.chosen)
            left -= space.tier.count
            memset(space.sums, 0, space.tier.count * count * sizeof(double))
            for t in range(space.tier.count):
                own = space.chosen[t]
                if has_rule:
                    space.tier.x[t], space.tier.y[t] = targets.x[own], targets.y[own]
                    space.tier.z[t] = targets.z[own]
                else:
                    exact_field(cache, cell.piece.low, cell.piece.width,
                                &self.points[self.target_members[leaf, 0] + own, 0], tolerance,
                                self.tolerance, space.sums + t * count)
            if has_rule:
                self.add_points(is_single, &space.tier, &space.nodes, space.masses, space.sums)
            for t in range(space.tier.count):
                for k in range(count):
                    out[space.chosen[t] * count + k] += (
                        (1 if has_rule else density) * space.sums[t * count + k]
                    )
