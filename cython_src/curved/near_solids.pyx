"""The near pairs of a solid's own cells, each to the digits that its mass needs.

Each cell meets all of a task's near targets at once, so it makes each Gauss rule once. The targets
are in tiers by their gap from the cell: tier 0 is too near for a rule, and each further one starts
√2 times as far as the last. In the nearest tiers, where rules are dear, each target takes its own
tier's rule. Elsewhere a whole group takes that of its nearest member. So no result depends on
which other leaves are in the task.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcmp, memcpy, memset

from ..common.gauss_legendre cimport MOST_POINTS
from ..common.minmax cimport fmax
from .cell_rules cimport Piece, choose_rule, node, weight
from .coordinates cimport (
    GRADIENT, MOST_COMPONENTS, SPHERICAL, Meridional, components, scale_factor, second_coordinate,
    store_cartesian, to_meridional,
)
from .grid_sums cimport (
    GROUP, CellBox, Frame, Grid, Group, Places, add_grid, add_groups, aligned_groups, groups_for,
    measure_groups, places_in, set_grid, set_groups,
)
from .integral_cache cimport IntegralCache
from .near_cells cimport (
    NearCell, describe_cell, exact_field, half_sides, near_tolerance, set_gap, set_rule,
)
from .tree cimport BoxTree
from .trigonometry cimport Angle, AngleCache, cached_angle, clear_angles
from .vector_loops cimport SINGLE_TOLERANCE, Points, add_point_sums

import numpy as np

cdef enum:
    FIRST_SHARED_TIER = 7
    TIERS = FIRST_SHARED_TIER + 13   # one more than the MOST_DOUBLINGS of grid_sums.h
    # Their targets stay in the cache while a leaf's cells go by.
    GROUPS_AT_ONCE = 192

# Where tier 1 starts, in units of the cell's longest half-side.
cdef double FIRST_GAP = 0.125
# How far single precision may move a point, as a part of its distance from the frame's origin.
cdef double ROUNDING = 3e-7
# A cell that is smaller than this part of its leaf would leave the range of single precision.
cdef double SMALLEST_CELL = 1e-9


ctypedef struct Rule:
    # Along each axis, a cell is in one part or two, each of which has so many Gauss points.
    int parts[3]
    int points[3]


cdef inline bint choose_parts(int shape, NearCell *cell, double gap, double tolerance,
                              Rule *rule) noexcept nogil:
    """Set a rule for any target at least `gap` away. False if none will do."""
    cdef Piece part = cell.piece
    cdef int axis
    set_gap(shape, cell, gap)
    rule.parts[0] = rule.parts[1] = rule.parts[2] = 1
    while True:
        axis = choose_rule(shape, &part, &cell.extent, tolerance, rule.points)
        if axis < 0 or rule.parts[axis] == 2:
            return axis < 0
        rule.parts[axis] = 2
        part.width[axis] /= 2


cdef inline int set_points(const Piece *cell, const Rule *rule, int axis, double *points,
                           double *weights) noexcept nogil:
    """Set a rule's points and weights along one axis, and count them."""
    cdef int count = rule.points[axis], parts = rule.parts[axis], k
    cdef double share = 1 if parts == 1 else 0.5
    for k in range(count):
        points[k] = cell.low[axis] + share * node(cell, axis, count, k)
        weights[k] = share * weight(cell, axis, count, k)
    for k in range(count * (parts - 1)):
        points[count + k], weights[count + k] = points[k] + cell.width[axis] / 2, weights[k]
    return count * parts


cdef inline int exponent(float value) noexcept nogil:
    """A number's binary exponent, or 0 if that is less."""
    cdef int32_t bits
    memcpy(&bits, &value, sizeof(bits))
    return max((bits >> 23) - 127, 0)


cdef inline int lowest_bit(int bits) noexcept nogil:
    return exponent(bits & -bits)


@cython.final
cdef class NearSolids:
    """One thread's sums from the cells of `sources` at `targets`, whose `places` are given.

    Cells may err by `tolerance`, or by the `allowances` of their own leaf: see `near_tolerance`.
    A target is known by its slot, which is its group's number times GROUP plus its place there.
    """

    cdef int shape, components
    cdef double tolerance
    cdef BoxTree sources, targets
    cdef const double[:, ::1] allowances
    cdef double[:, ::1] places
    cdef IntegralCache cache
    cdef AngleCache angles

    # The source leaf and its targets. `numbers` has the sorted target in each slot, or −1.
    cdef Frame frame
    cdef double heaviest
    cdef Group *groups
    cdef Py_ssize_t group_count
    cdef int[::1] numbers
    cdef double *out

    # The cell. `members` lists the slots of each near tier, and the groups of each shared one.
    cdef NearCell cell
    cdef Py_ssize_t number
    cdef double density, half_side, offset
    cdef int[:, ::1] members
    cdef int sizes[TIERS]
    cdef Grid grid
    cdef Rule rule

    cdef object room
    cdef Group *spare_groups
    cdef int[::1] marks, slots
    cdef double[:, ::1] rows

    def __init__(self, int shape, double tolerance, BoxTree sources, BoxTree targets, places,
                 allowances):
        self.shape, self.components, self.tolerance = shape, components(shape), tolerance
        self.sources, self.targets, self.places = sources, targets, places
        self.allowances, self.cache = allowances, IntegralCache(shape)
        clear_angles(&self.angles)
        cdef Py_ssize_t most = GROUPS_AT_ONCE + groups_for(targets.largest_leaf)
        self.room = np.empty((2 * most + 1) * sizeof(Group), np.uint8)
        self.groups = aligned_groups(self.room)
        self.spare_groups = self.groups + most
        self.marks = np.empty(most, np.intc)
        self.numbers, self.slots = np.empty((2, GROUP * most), np.intc)
        self.members = np.empty((TIERS, GROUP * most), np.intc)
        self.rows = np.empty((10, max(GROUP * most, (2 * MOST_POINTS) ** 3)))

    def add(self, const int[:, ::1] pairs, const double[:, ::1] density, double[:, ::1] out):
        """Add each pair of a target leaf and a source leaf. They must be sorted by source."""
        cdef Py_ssize_t first = 0, stop, c, i
        cdef int source
        cdef const int *cells
        cdef Places targets
        self.out = &out[0, 0]
        with nogil:
            while first < pairs.shape[0]:
                source, stop = pairs[first, 1], first
                cells = &self.sources.members[source, 0]
                self.start_leaf(source, &density[0, 0])
                while (stop < pairs.shape[0] and pairs[stop, 1] == source
                       and self.group_count < GROUPS_AT_ONCE):
                    self.take_targets(pairs[stop, 0])
                    stop += 1
                for c in range(cells[0], cells[1]):
                    if density[c, 0] != 0:
                        self.add_cell(c, density[c, 0], &self.allowances[source, 0])
                c = 0
                for i in range(first, stop):
                    targets = self.places_of(pairs[i, 0])
                    add_groups(self.shape & GRADIENT, &self.frame, self.heaviest, self.groups + c,
                               &targets, &out[self.numbers[GROUP * c], 0])
                    c += groups_for(targets.count)
                first = stop

    cdef Places places_of(self, int leaf) noexcept nogil:
        return places_in(self.places, self.targets.members[leaf, 0], self.targets.members[leaf, 1])

    cdef void start_leaf(self, int source, const double *density) noexcept nogil:
        """Measure from the middle of a source leaf, in units of its size and its greatest mass."""
        cdef const double *box = &self.sources.cell_bounds[source, 0, 0]
        cdef double width[3]
        cdef Py_ssize_t c
        cdef int axis
        for axis in range(3):
            width[axis] = box[3 + axis] - box[axis]
        describe_cell(self.shape, box, width, &self.angles, &self.cell)
        cdef Meridional middle = self.middle()
        cdef Angle half = cached_angle(&self.angles, self.cell.azimuth.radians / 2)
        cdef const double *length = self.cell.extent.length
        self.frame = Frame(middle.from_axis, middle.height, half.sine, half.cosine,
                           1 / (length[0] + length[1] + length[2]))
        self.heaviest, self.group_count = 0, 0
        for c in range(self.sources.members[source, 0], self.sources.members[source, 1]):
            self.heaviest = fmax(self.heaviest, fabs(density[c]))
        self.heaviest *= self.cell.extent.size

    cdef Meridional middle(self) noexcept nogil:
        cdef const double *low = self.cell.piece.low
        cdef const double *width = self.cell.piece.width
        cdef bint is_spherical = self.shape & SPHERICAL
        cdef Angle second = second_coordinate(is_spherical, &self.angles, low[1] + width[1] / 2)
        return to_meridional(is_spherical, low[0] + width[0] / 2, second)

    cdef void take_targets(self, int leaf) noexcept nogil:
        cdef Places targets = self.places_of(leaf)
        cdef int *numbers = &self.numbers[GROUP * self.group_count]
        cdef Py_ssize_t t, count = groups_for(targets.count)
        set_groups(&self.frame, &targets, self.groups + self.group_count)
        for t in range(GROUP * count):
            numbers[t] = self.targets.members[leaf, 0] + t if t < targets.count else -1
        self.group_count += count

    cdef void add_cell(self, Py_ssize_t c, double density, const double *allowances) noexcept nogil:
        cdef double gap, tolerance
        cdef Rule rule
        cdef int tier, size
        cdef int *slots
        cdef bint is_single
        self.number, self.density, self.rule.parts[0] = c, density, 0
        describe_cell(self.shape, &self.sources.lows[c, 0], &self.sources.widths[c, 0],
                      &self.angles, &self.cell)
        self.sort_into_tiers()
        for tier in range(TIERS):
            slots, size = &self.members[tier, 0], self.sizes[tier]
            if not size:
                continue
            gap = FIRST_GAP * self.half_side * sqrt(1 << (tier - 1)) if tier else 0
            tolerance = near_tolerance(self.shape, &self.cell, density, gap, self.half_side,
                                       allowances, self.tolerance, tier == 0)
            is_single = (
                tolerance > SINGLE_TOLERANCE and self.heaviest > 1e-290
                and tolerance * gap > ROUNDING * self.offset
                and gap * self.frame.scale > SMALLEST_CELL
            )
            if is_single and choose_parts(self.shape, &self.cell, gap, tolerance, &rule):
                self.set_grid(&rule)
                if tier < FIRST_SHARED_TIER:
                    self.add_at_slots(slots, size, tolerance)
                else:
                    add_grid(self.shape & GRADIENT, tolerance, &self.grid, self.groups, slots, size,
                             1 << FIRST_SHARED_TIER)
                continue
            if tier >= FIRST_SHARED_TIER:
                slots, size = &self.slots[0], self.list_slots(slots, size)
            if not (tier and self.add_in_double(slots, size, gap, tolerance)):
                self.add_exactly(slots, size, tolerance)

    cdef void sort_into_tiers(self) noexcept nogil:
        """Measure each target's gap from the cell, and list the members of each tier."""
        cdef const Frame *frame = &self.frame
        cdef Meridional middle = self.middle()
        cdef Angle half = cached_angle(&self.angles, self.cell.azimuth.radians / 2)
        cdef double sine = half.sine * frame.cosine - half.cosine * frame.sine
        cdef double outward = middle.from_axis - frame.from_axis
        cdef double height = middle.height - frame.height, scale = frame.scale
        cdef double halves[3]
        self.half_side = half_sides(self.shape, &self.cell, halves)
        self.offset = (fabs(outward) + fabs(height) + 2 * self.cell.from_axis * fabs(sine)
                       + self.half_side)
        cdef double margin = 2 * ROUNDING * self.offset
        cdef CellBox box = CellBox(
            scale * outward, scale * height, sine,
            half.cosine * frame.cosine + half.sine * frame.sine,
            self.cell.colatitude.sine, self.cell.colatitude.cosine,
            scale * (halves[0] + margin), scale * (halves[1] + margin),
            scale * (halves[2] + margin),
            2 / fmax(FIRST_GAP * scale * self.half_side, SMALLEST_CELL) ** 2,
        )
        # A squared gap is 2 where tier 1 starts, so its exponent is its tier.
        measure_groups(&box, 1 << FIRST_SHARED_TIER, self.groups, self.group_count, &self.marks[0])
        memset(self.sizes, 0, sizeof(self.sizes))
        cdef int group, t, octaves, nearer
        for group in range(self.group_count):
            octaves, nearer = self.marks[group] >> GROUP, self.marks[group] & ((1 << GROUP) - 1)
            self.enlist(FIRST_SHARED_TIER + lowest_bit(octaves), group, octaves != 0)
            while nearer:
                t = lowest_bit(nearer)
                nearer &= nearer - 1
                self.enlist(exponent(self.groups[group].gaps[t]), GROUP * group + t,
                            self.numbers[GROUP * group + t] >= 0)

    cdef inline void enlist(self, int tier, int member, int is_wanted) noexcept nogil:
        # Writing in any case spares a branch that would be mispredicted.
        self.members[tier, self.sizes[tier]] = member
        self.sizes[tier] += is_wanted

    cdef int list_slots(self, const int *groups, int count) noexcept nogil:
        """List in `slots` the targets of some groups that are in shared tiers, and count them."""
        cdef int n, t, slot, size = 0
        for n in range(count):
            for t in range(GROUP):
                self.slots[size] = slot = GROUP * groups[n] + t
                size += ~self.marks[groups[n]] >> t & (self.numbers[slot] >= 0)
        return size

    cdef void set_grid(self, const Rule *rule) noexcept nogil:
        """Make `grid` the cell's nodes under a rule. The last tier's may be the same."""
        if memcmp(rule, &self.rule, sizeof(Rule)) == 0:
            return
        self.rule = rule[0]
        cdef double points[3][2 * MOST_POINTS]
        cdef double weights[3][2 * MOST_POINTS]
        cdef int counts[3]
        cdef int i, j, k, n = 0
        for i in range(3):
            counts[i] = set_points(&self.cell.piece, rule, i, points[i], weights[i])
        cdef Places nodes = places_in(self.rows, 0, counts[0] * counts[1])
        cdef double *masses = &self.rows[4, 0]
        cdef bint is_spherical = self.shape & SPHERICAL
        cdef Meridional position
        cdef Angle angle
        cdef double mass
        nodes.azimuths = counts[2]
        for k in range(counts[2]):
            angle = cached_angle(&self.angles, points[2][k] / 2)
            nodes.sine[k], nodes.cosine[k] = angle.sine, angle.cosine
        for j in range(counts[1]):
            angle = second_coordinate(is_spherical, &self.angles, points[1][j])
            for i in range(counts[0]):
                position = to_meridional(is_spherical, points[0][i], angle)
                nodes.from_axis[n], nodes.height[n] = position.from_axis, position.height
                mass = (self.density * weights[0][i] * weights[1][j] * position.from_axis
                        * scale_factor(is_spherical, 1, points[0][i], angle.sine))
                for k in range(counts[2]):
                    masses[n * counts[2] + k] = mass * weights[2][k]
                n += 1
        set_grid(&self.frame, &nodes, masses, self.heaviest, &self.grid)

    cdef void add_at_slots(self, const int *slots, int count, double tolerance) noexcept nogil:
        """Add the grid at scattered targets, which make groups of their own for it."""
        cdef Py_ssize_t groups = groups_for(count)
        cdef Group *own
        cdef Group *spare
        cdef unsigned int n, t, k, slot
        for n in range(GROUP * groups):
            slot = slots[min(n, <unsigned int> count - 1)]
            own, spare = self.groups + slot // GROUP, self.spare_groups + n // GROUP
            slot, t = slot % GROUP, n % GROUP
            spare.outward[t], spare.radius[t] = own.outward[slot], own.radius[slot]
            spare.sine[t], spare.cosine[t] = own.sine[slot], own.cosine[slot]
            spare.height[t] = own.height[slot]
        for n in range(groups):
            memset(self.spare_groups[n].gaps, 0, sizeof(own.gaps))
            memset(self.spare_groups[n].sums, 0, sizeof(own.sums))
        add_grid(self.shape & GRADIENT, tolerance, &self.grid, self.spare_groups, NULL, groups, 0)
        for k in range(<unsigned int> self.components):
            for n in range(<unsigned int> count):
                slot = slots[n]
                self.groups[slot // GROUP].sums[k][slot % GROUP] += (
                    self.spare_groups[n // GROUP].sums[k][n % GROUP]
                )

    cdef bint add_in_double(self, const int *slots, int count, double gap,
                            double tolerance) noexcept nogil:
        """Add the cell by a rule in double precision. False if none will do."""
        cdef Points nodes = Points(0, &self.rows[0, 0], &self.rows[1, 0], &self.rows[2, 0])
        cdef Points targets = Points(count, &self.rows[3, 0], &self.rows[4, 0], &self.rows[5, 0])
        cdef double *masses = &self.rows[6, 0]
        cdef double *sums = &self.rows[7, 0]
        cdef double sine, cosine
        cdef int n, t, k
        if not set_rule(self.shape, &self.cell, gap, tolerance, self.density, &self.angles, &nodes,
                        masses):
            return False
        for n in range(count):
            t = self.numbers[slots[n]]
            sine, cosine = self.places[2, t], self.places[3, t]
            store_cartesian(&targets, n, Meridional(self.places[0, t], self.places[1, t]),
                            Angle(0, 2 * sine * cosine, (cosine - sine) * (cosine + sine)))
        memset(sums, 0, count * self.components * sizeof(double))
        # The quick roots would round by the number of targets, which depends on the task.
        add_point_sums(False, self.shape & GRADIENT, False, &targets, &nodes, masses, sums)
        for n in range(count):
            for k in range(self.components):
                self.out[<Py_ssize_t> self.numbers[slots[n]] * self.components + k] += (
                    sums[n * self.components + k]
                )
        return True

    cdef void add_exactly(self, const int *slots, int count, double tolerance) noexcept nogil:
        cdef double field[MOST_COMPONENTS]
        cdef Py_ssize_t n, t, k
        for n in range(count):
            t = self.numbers[slots[n]]
            exact_field(self.cache, self.cell.piece.low, self.cell.piece.width,
                        &self.targets.centres[t, 0], tolerance, self.tolerance, field)
            for k in range(self.components):
                self.out[t * self.components + k] += self.density * field[k]
