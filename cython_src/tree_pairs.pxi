# The far and near interactions of a tree of curved cells.

cdef enum:
    TIERS = 7


cdef class Interactions:
    """The two kinds of pair in a tree of cells. Threads may take different targets at once.

    A density has one channel or, with an `azimuth`, the real and then the imaginary parts of its
    modes; each cell then stands for a ring of them. Sums have those channels for each component.
    A gradient is in the frame of azimuth 0: the world's, or with rings, the target's own.

    Cells and target points have a tree each. Boxes are [box, low or high, axis], a box holds
    members[box, 0] up to members[box, 1], and a target box's expansion is row slots[box].
    """

    cdef int shape
    cdef bint is_ring
    cdef Azimuth azimuth
    cdef double tolerance
    cdef const double[:, ::1] lows, widths, points
    cdef const double[:, :, ::1] source_boxes, target_boxes, lagrange
    cdef const int[:, ::1] source_members, target_members
    cdef const int[::1] slots
    cdef int source_orders[3]
    cdef int target_orders[3]
    cdef Py_ssize_t largest_leaf

    def __init__(self, shape, tolerance, azimuth, sources, source_orders, targets, target_orders,
                 lagrange):
        self.shape, self.tolerance, self.azimuth = shape, tolerance, azimuth
        self.is_ring = shape & RING or azimuth is not None
        self.lows, self.widths, self.points = sources.lows, sources.widths, targets.centres
        self.source_boxes, self.source_members = sources.sources, sources.members
        self.target_boxes, self.target_members = targets.targets, targets.members
        self.source_orders, self.target_orders = source_orders, target_orders
        self.slots, self.largest_leaf, self.lagrange = targets.slots, targets.largest_leaf, lagrange

    def add_far(self, const int[:, ::1] pairs, const double[:, ::1] moments,
                double[:, ::1] expansions, double[:, ::1] out):
        """Each pair is a target box, a source box, and the nodes per axis of each.

        A target with no nodes is a leaf, whose points take the sum themselves.
        """
        cdef Py_ssize_t outputs = out.shape[1], channels = outputs // components(self.shape), i
        cdef Py_ssize_t size = max(moments.shape[1], expansions.shape[1])
        cdef double[:, ::1] coordinates = np.empty((6, max(size // channels, self.largest_leaf)))
        cdef double[:, ::1] buffers = np.empty((3, size))
        cdef Points targets = points_in(coordinates, 0), sources = points_in(coordinates, 3)
        cdef Spectra queue = None if self.azimuth is None else Spectra(self.azimuth, self.shape)
        cdef double *first = &buffers[0, 0]
        cdef double *second = &buffers[1, 0]
        cdef double *sums
        cdef double *values
        cdef const int *pair
        with nogil:
            for i in range(pairs.shape[0]):
                pair = &pairs[i, 0]
                set_nodes(self.shape, &self.source_boxes[pair[1], 0, 0], pair + 5, &sources)
                values = change_orders(&moments[pair[1], 0], self.source_orders, pair + 5, channels,
                                       self.lagrange, first, second)
                if pair[2]:
                    set_nodes(self.shape, &self.target_boxes[pair[0], 0, 0], pair + 2, &targets)
                    sums = &buffers[2, 0]
                    memset(sums, 0, targets.count * outputs * sizeof(double))
                else:
                    self.set_targets(pair[0], &targets)
                    sums = &out[self.target_members[pair[0], 0], 0]
                if queue is None:
                    self.add_points(&targets, &sources, values, sums)
                else:
                    self.add_circles(queue, &targets, &sources, values, sums)
                if pair[2]:
                    values = change_orders(sums, pair + 2, self.target_orders, outputs,
                                           self.lagrange, first, second)
                    add_scaled(expansions.shape[1], 1, values, &expansions[self.slots[pair[0]], 0])

    cdef void set_targets(self, int leaf, Points *points) noexcept nogil:
        cdef Py_ssize_t first = self.target_members[leaf, 0], t
        points.count = self.target_members[leaf, 1] - first
        for t in range(points.count):
            set_point(self.shape, self.is_ring, &self.points[first + t, 0], points, t)

    cdef void add_points(self, const Points *targets, const Points *sources, const double *masses,
                         double *sums) noexcept nogil:
        if self.shape & GRADIENT:
            add_point_gradients(self.is_ring, targets, sources, masses, sums)
        else:
            add_point_sums(self.is_ring, targets, sources, masses, sums)

    cdef void add_circles(self, Spectra queue, const Points *targets, const Points *sources,
                          const double *masses, double *sums) noexcept nogil:
        cdef Py_ssize_t channels = 2 * self.azimuth.modes, t, s
        cdef Py_ssize_t outputs = channels * components(self.shape)
        cdef double closest = 1e30, d0_2, dx, dz
        cdef Circle circle
        for t in range(targets.count):
            for s in range(sources.count):
                d0_2 = (targets.x[t] - sources.x[s]) ** 2 + (targets.z[t] - sources.z[s]) ** 2
                if d0_2 < closest * targets.x[t] * sources.x[s]:
                    closest = d0_2 / (targets.x[t] * sources.x[s])
        cdef int *runs = &queue.runs[0]
        cdef int count = self.azimuth.plan_runs(self.shape, sqrt(closest), self.tolerance, runs)
        for t in range(targets.count):
            for s in range(sources.count):
                dx, dz = sources.x[s] - targets.x[t], sources.z[s] - targets.z[t]
                circle = Circle(dx * dx + dz * dz, 4 * targets.x[t] * sources.x[s],
                                dx if self.shape & GRADIENT else 1, -2 * sources.x[s], dz)
                self.azimuth.add_circle_row(
                    self.shape, &circle, runs, count,
                    queue.next_row(masses + s * channels, sums + t * outputs),
                )
        queue.flush()

    def add_near_rings(self, const int[:, ::1] pairs, const double[:, ::1] density,
                       double[:, ::1] out):
        """Each pair is a target leaf and a source leaf."""
        cdef Spectra queue = Spectra(self.azimuth, self.shape)
        cdef const int *targets
        cdef const int *sources
        cdef Py_ssize_t i, t, c
        with nogil:
            for i in range(pairs.shape[0]):
                targets = &self.target_members[pairs[i, 0], 0]
                sources = &self.source_members[pairs[i, 1], 0]
                for t in range(targets[0], targets[1]):
                    for c in range(sources[0], sources[1]):
                        self.azimuth.add_cell_row(
                            self.shape, &self.lows[c, 0], &self.widths[c, 0], &self.points[t, 0],
                            self.tolerance, 1, queue.next_row(&density[c, 0], &out[t, 0]),
                        )
            queue.flush()

    def add_near_cells(self, const int[:, ::1] pairs, const double[:, ::1] density,
                       double[:, ::1] out, Memo memo):
        """Targets are sorted into tiers by distance, and each tier shares one rule for a cell."""
        cdef Py_ssize_t most = max(self.largest_leaf, MOST_POINTS ** 3), count = out.shape[1]
        cdef double[:, ::1] rows = np.empty((10, most)), sums = np.empty((most, count))
        cdef int[:, ::1] tiers = np.empty((TIERS, most), np.intc)
        cdef Points leaf = points_in(rows, 0), tier = points_in(rows, 3), nodes = points_in(rows, 6)
        cdef double *masses = &rows[9, 0]
        cdef Py_ssize_t sizes[TIERS]
        cdef double gaps[TIERS]
        cdef const int *sources
        cdef Py_ssize_t i, t, c, k, first, own
        cdef int level
        with nogil:
            for i in range(pairs.shape[0]):
                first = self.target_members[pairs[i, 0], 0]
                sources = &self.source_members[pairs[i, 1], 0]
                self.set_targets(pairs[i, 0], &leaf)
                for c in range(sources[0], sources[1]):
                    if density[c, 0] == 0:
                        continue
                    self.sort_targets(c, &leaf, &nodes, tiers, sizes, gaps)
                    for level in range(TIERS):
                        tier.count = sizes[level]
                        if tier.count and level and self.set_rule(c, gaps[level], &nodes, masses):
                            for t in range(tier.count):
                                own = tiers[level, t]
                                tier.x[t], tier.y[t] = leaf.x[own], leaf.y[own]
                                tier.z[t] = leaf.z[own]
                            memset(&sums[0, 0], 0, tier.count * count * sizeof(double))
                            self.add_points(&tier, &nodes, masses, &sums[0, 0])
                        else:
                            for t in range(tier.count):
                                self.set_exactly(memo, c, first + tiers[level, t], &sums[t, 0])
                        for k in range(count):
                            for t in range(tier.count):
                                out[first + tiers[level, t], k] += density[c, 0] * sums[t, k]

    cdef void set_exactly(self, Memo memo, Py_ssize_t c, Py_ssize_t t, double *out) noexcept nogil:
        cdef double cosine, sine
        memo.integral(&self.lows[c, 0], &self.widths[c, 0], &self.points[t, 0], out)
        if self.shape & GRADIENT and not self.is_ring:
            cosine, sine = cos(self.points[t, 2]), sin(self.points[t, 2])
            out[0], out[1] = cosine * out[0] - sine * out[1], sine * out[0] + cosine * out[1]

    cdef inline void set_centre(self, Py_ssize_t c, double *centre) noexcept nogil:
        cdef int axis
        for axis in range(3):
            centre[axis] = self.lows[c, axis] + self.widths[c, axis] / 2

    cdef void sort_targets(self, Py_ssize_t c, const Points *leaf, Points *spare, int[:, ::1] tiers,
                           Py_ssize_t *sizes, double *gaps) noexcept nogil:
        """Tier 0 is too near for a shared rule. `gaps` gets each tier's least distance."""
        cdef const double *width = &self.widths[c, 0]
        cdef double outer = self.lows[c, 0] + width[0], gap, distance2
        cdef double along = width[1] * (outer if self.shape & SPHERICAL else 1)
        cdef double centre[3]
        self.set_centre(c, centre)
        set_point(self.shape, True, centre, spare, 0)
        cdef double around = (spare.x[0] + (width[0] + along) / 2) * width[2]
        cdef double radius = sqrt(width[0] ** 2 + along ** 2 + around ** 2) / 2
        cdef Py_ssize_t t
        cdef int level, step
        set_point(self.shape, self.is_ring, centre, spare, 0)
        for level in range(TIERS):
            sizes[level], gaps[level] = 0, 1e300
        for t in range(leaf.count):
            distance2 = (leaf.x[t] - spare.x[0]) ** 2 + (leaf.z[t] - spare.z[0]) ** 2
            if not self.is_ring:
                distance2 += (leaf.y[t] - spare.y[0]) ** 2
            gap, level = sqrt(distance2) - radius, 0
            for step in range(TIERS - 1):
                level += gap > 0.6 * radius * (1 << step)
            tiers[level, sizes[level]] = t
            sizes[level] += 1
            gaps[level] = fmin(gaps[level], gap)

    cdef bint set_rule(self, Py_ssize_t c, double gap, Points *nodes,
                       double *masses) noexcept nogil:
        """A cell's Gauss points, for any target at least `gap` away. False if there is no rule."""
        cdef Target target
        cdef Piece cell
        cdef int counts[3]
        cdef double at[3]
        cdef double cosines[MOST_POINTS]
        cdef double sines[MOST_POINTS]
        cdef double outer = self.lows[c, 0] + self.widths[c, 0], radius, mass
        cdef int i, j, k
        self.set_centre(c, at)
        place(self.shape, &self.lows[c, 0], &self.widths[c, 0], at, self.tolerance, &target, &cell)
        cdef Survey view = survey(&target, &cell)
        radius = view.length[2] / cell.width[2] if cell.width[2] else 0
        view.gap, view.radius[2] = gap, sqrt(radius * (radius + gap))
        view.radius[1] = sqrt(outer * (outer + gap)) if self.shape & SPHERICAL else 1
        if choose_rule(&target, &cell, &view, self.tolerance, counts) >= 0:
            return False
        for k in range(counts[2]):
            at[2] = cell.low[2] + node(&cell, 2, counts[2], k)
            cosines[k], sines[k] = cos(at[2]), sin(at[2])
        nodes.count = 0
        for j in range(counts[1]):
            at[1] = cell.low[1] + node(&cell, 1, counts[1], j)
            at[0], at[2] = (sin(at[1]), cos(at[1])) if self.shape & SPHERICAL else (1.0, 0.0)
            for i in range(counts[0]):
                radius = cell.low[0] + node(&cell, 0, counts[0], i)
                mass = weight(&cell, 0, counts[0], i) * weight(&cell, 1, counts[1],
                                                               j) * radius * at[0]
                if self.shape & SPHERICAL:
                    mass *= radius
                for k in range(counts[2]):
                    nodes.x[nodes.count] = radius * at[0] * cosines[k]
                    nodes.y[nodes.count] = radius * at[0] * sines[k]
                    nodes.z[nodes.count] = radius * at[2] if self.shape & SPHERICAL else at[1]
                    masses[nodes.count] = mass * weight(&cell, 2, counts[2], k)
                    nodes.count += 1
        return True
