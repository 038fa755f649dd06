# The far and near interactions of a tree of curved cells.

cdef enum:
    TIERS = 7


cdef class Interactions:
    """The two kinds of pair in a tree of cells. Threads may take different targets at once.

    Values have one channel or, with an `azimuth`, the real and then the imaginary parts of its
    modes; each cell then stands for a ring of them. Boxes are [box, low or high, axis], and a
    box's cells are members[box, 0] up to members[box, 1].
    """

    cdef int shape
    cdef bint is_ring
    cdef Azimuth azimuth
    cdef double tolerance
    cdef const double[:, ::1] lows, widths, centres
    cdef const double[:, :, ::1] source_boxes, target_boxes, lagrange
    cdef const int[:, ::1] members
    cdef int orders[3]
    cdef Py_ssize_t largest_leaf

    def __init__(self, shape, azimuth, tolerance, lows, widths, source_boxes, target_boxes,
                 members, largest_leaf, orders, lagrange):
        self.shape, self.azimuth, self.tolerance = shape, azimuth, tolerance
        self.is_ring = shape & RING or azimuth is not None
        self.lows, self.widths, self.centres = lows, widths, lows + widths / 2
        self.source_boxes, self.target_boxes, self.members = source_boxes, target_boxes, members
        self.largest_leaf, self.orders, self.lagrange = largest_leaf, orders, lagrange

    def add_far(self, const int[:, ::1] pairs, const double[:, ::1] moments,
                double[:, ::1] expansions, double[:, ::1] out):
        """Each pair is a target box, a source box, and the nodes per axis of each.

        A target with no nodes is a leaf, whose cells take the sum themselves.
        """
        cdef Py_ssize_t size = moments.shape[1], channels = out.shape[1], i
        cdef double[:, ::1] coordinates = np.empty((6, max(size // channels, self.largest_leaf)))
        cdef double[:, ::1] buffers = np.empty((3, size))
        cdef Points targets = points_in(coordinates, 0), sources = points_in(coordinates, 3)
        cdef Spectra queue = None if self.azimuth is None else Spectra(self.azimuth)
        cdef double *first = &buffers[0, 0]
        cdef double *second = &buffers[1, 0]
        cdef double *sums
        cdef double *values
        cdef const int *pair
        with nogil:
            for i in range(pairs.shape[0]):
                pair = &pairs[i, 0]
                set_nodes(self.shape, &self.source_boxes[pair[1], 0, 0], pair + 5, &sources)
                values = change_orders(&moments[pair[1], 0], self.orders, pair + 5, channels,
                                       self.lagrange, first, second)
                if pair[2]:
                    set_nodes(self.shape, &self.target_boxes[pair[0], 0, 0], pair + 2, &targets)
                    sums = &buffers[2, 0]
                    memset(sums, 0, targets.count * channels * sizeof(double))
                else:
                    self.set_centres(pair[0], &targets)
                    sums = &out[self.members[pair[0], 0], 0]
                if queue is None:
                    add_point_sums(self.is_ring, &targets, &sources, values, sums)
                else:
                    self.add_circles(queue, &targets, &sources, values, sums)
                if pair[2]:
                    values = change_orders(sums, pair + 2, self.orders, channels, self.lagrange,
                                           first, second)
                    add_scaled(size, 1, values, &expansions[pair[0], 0])

    cdef void set_centres(self, int leaf, Points *points) noexcept nogil:
        cdef Py_ssize_t first = self.members[leaf, 0], t
        points.count = self.members[leaf, 1] - first
        for t in range(points.count):
            set_point(self.shape, self.is_ring, &self.centres[first + t, 0], points, t)

    cdef void add_circles(self, Spectra queue, const Points *targets, const Points *sources,
                          const double *masses, double *sums) noexcept nogil:
        cdef Py_ssize_t channels = 2 * self.azimuth.modes, t, s
        cdef double closest = 1e30, d0_2
        for t in range(targets.count):
            for s in range(sources.count):
                d0_2 = (targets.x[t] - sources.x[s]) ** 2 + (targets.z[t] - sources.z[s]) ** 2
                if d0_2 < closest * targets.x[t] * sources.x[s]:
                    closest = d0_2 / (targets.x[t] * sources.x[s])
        cdef int runs = self.azimuth.plan_runs(sqrt(closest), self.tolerance, &queue.runs[0])
        for t in range(targets.count):
            for s in range(sources.count):
                d0_2 = (targets.x[t] - sources.x[s]) ** 2 + (targets.z[t] - sources.z[s]) ** 2
                self.azimuth.circle_row(d0_2, 4 * targets.x[t] * sources.x[s], &queue.runs[0], runs,
                                        queue.next_row(masses + s * channels, sums + t * channels))
        queue.flush()

    def add_near(self, const int[:, ::1] pairs, const double[:, ::1] density, double[:, ::1] out,
                 Memo memo):
        """Each pair is a target leaf and a source leaf."""
        if self.azimuth is None:
            return self.add_near_cells(pairs, density, out, memo)
        cdef Spectra queue = Spectra(self.azimuth)
        cdef Py_ssize_t i, t, c
        with nogil:
            for i in range(pairs.shape[0]):
                for t in range(self.members[pairs[i, 0], 0], self.members[pairs[i, 0], 1]):
                    for c in range(self.members[pairs[i, 1], 0], self.members[pairs[i, 1], 1]):
                        self.azimuth.cell_row(
                            self.shape, &self.lows[c, 0], &self.widths[c, 0], &self.centres[t, 0],
                            self.tolerance, queue.next_row(&density[c, 0], &out[t, 0]),
                        )
            queue.flush()

    def add_near_cells(self, const int[:, ::1] pairs, const double[:, ::1] density,
                       double[:, ::1] out, Memo memo):
        """Targets are sorted into tiers by distance, and each tier shares one rule for a cell."""
        cdef Py_ssize_t most = max(self.largest_leaf, MOST_POINTS ** 3)
        cdef double[:, ::1] rows = np.empty((11, most))
        cdef int[:, ::1] tiers = np.empty((TIERS, most), np.intc)
        cdef Points leaf = points_in(rows, 0), tier = points_in(rows, 3), nodes = points_in(rows, 6)
        cdef double *masses = &rows[9, 0]
        cdef double *sums = &rows[10, 0]
        cdef Py_ssize_t sizes[TIERS]
        cdef double gaps[TIERS]
        cdef Py_ssize_t i, t, c, first, own
        cdef int level
        with nogil:
            for i in range(pairs.shape[0]):
                first = self.members[pairs[i, 0], 0]
                self.set_centres(pairs[i, 0], &leaf)
                for c in range(self.members[pairs[i, 1], 0], self.members[pairs[i, 1], 1]):
                    if density[c, 0] == 0:
                        continue
                    self.sort_targets(c, &leaf, &nodes, tiers, sizes, gaps)
                    for level in range(TIERS):
                        tier.count = sizes[level]
                        if tier.count and level and self.set_rule(c, gaps[level], &nodes, masses):
                            for t in range(tier.count):
                                own = tiers[level, t]
                                tier.x[t], tier.y[t] = leaf.x[own], leaf.y[own]
                                tier.z[t], sums[t] = leaf.z[own], 0
                            add_point_sums(self.is_ring, &tier, &nodes, masses, sums)
                        else:
                            for t in range(tier.count):
                                sums[t] = memo.integral(
                                    self.shape, &self.lows[c, 0], &self.widths[c, 0],
                                    &self.centres[first + tiers[level, t], 0], self.tolerance,
                                )
                        for t in range(tier.count):
                            out[first + tiers[level, t], 0] += density[c, 0] * sums[t]

    cdef void sort_targets(self, Py_ssize_t c, const Points *leaf, Points *spare, int[:, ::1] tiers,
                           Py_ssize_t *sizes, double *gaps) noexcept nogil:
        """Tier 0 is too near for a shared rule. `gaps` gets each tier's least distance."""
        cdef const double *width = &self.widths[c, 0]
        cdef double outer = self.lows[c, 0] + width[0], gap, distance2
        cdef double along = width[1] * (outer if self.shape & SPHERICAL else 1)
        set_point(self.shape, True, &self.centres[c, 0], spare, 0)
        cdef double around = (spare.x[0] + (width[0] + along) / 2) * width[2]
        cdef double radius = sqrt(width[0] ** 2 + along ** 2 + around ** 2) / 2
        cdef Py_ssize_t t
        cdef int level, step
        set_point(self.shape, self.is_ring, &self.centres[c, 0], spare, 0)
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
        place(self.shape, &self.lows[c, 0], &self.widths[c, 0], &self.centres[c, 0],
              self.tolerance, &target, &cell)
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
