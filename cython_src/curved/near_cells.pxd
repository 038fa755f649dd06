# One cell against the nearby targets of a leaf, in tiers by distance that each share a Gauss rule.

# Within this many of a cell's longest half-side, targets are too near for a shared rule.
cdef double FIRST_TIER = 0.3
# The estimates of a rule's error hold only where they are small.
cdef double LOOSEST_TOLERANCE = 0.03

ctypedef struct NearCell:
    Piece piece
    Survey view         # its gap and radii are left to each tier
    Angle colatitude, azimuth   # of the centre; the former is π/2 in cylindrical coordinates
    double outer, from_axis     # the greatest radius, and the greatest distance from the axis


cdef inline void describe(int shape, const double *low, const double *width, Angle *angles,
                          NearCell *cell) noexcept nogil:
    cdef double *length = cell.view.length
    cdef int axis
    cell.piece.face = SOLID
    for axis in range(3):
        cell.piece.low[axis] = low[axis]
        cell.piece.width[axis] = length[axis] = width[axis]
    cell.outer = cell.from_axis = low[0] + width[0]
    cell.colatitude, cell.azimuth = Angle(M_PI / 2, 1, 0), recall(angles, low[2] + width[2] / 2)
    if shape & SPHERICAL:
        cell.colatitude = recall(angles, low[1] + width[1] / 2)
        cell.from_axis *= min(cell.colatitude.sine + fabs(cell.colatitude.cosine) * width[1] / 2,
                              1.0)
        length[1] *= cell.outer
    length[2] = cell.from_axis * (2 * M_PI if shape & RING else width[2])
    cell.view.size = length[0] * (length[1] if width[1] else 1) * length[2]


cdef inline double strength(int shape, const Survey *view, double gap) noexcept nogil:
    """The integral that a cell's relative errors are relative to, at least `gap` away."""
    cdef double reach = gap + max(view.length[0], view.length[1], view.length[2]) / 4
    return view.size / (reach * (gap + breadth(view) / 4) if shape & GRADIENT else reach)


cdef inline double beyond(double offset, double half) noexcept nogil:
    """The square of how far an offset lies outside ±half, without a branch."""
    cdef double excess = fabs(offset) - half
    return (excess + fabs(excess)) ** 2 / 4


cdef double measure_gaps(int shape, const NearCell *cell, const Points *leaf,
                         double *squares) noexcept nogil:
    """Squared distances to a box round the cell, which lies along its axes at its centre.

    Returns the square at which the first tier ends.
    """
    cdef const double *width = &cell.piece.width[0]
    cdef const double *length = &cell.view.length[0]
    cdef double sine = cell.colatitude.sine, cosine = cell.colatitude.cosine
    cdef double radius = cell.piece.low[0] + width[0] / 2, height = 0
    cdef double sag = cell.from_axis * width[2] ** 2 / 8, outward, sideways
    cdef double deep = width[0] / 2 + sag * sine, high = length[1] / 2 + sag * fabs(cosine)
    cdef double wide = 0 if shape & RING else length[2] / 2
    cdef double turn_cosine = cell.azimuth.cosine, turn_sine = cell.azimuth.sine
    if shape & SPHERICAL:
        deep += length[1] * width[1] / 8
    else:
        height = cell.piece.low[1] + width[1] / 2
    if shape & RING:
        turn_cosine, turn_sine = 1, 0
    cdef const double *x = leaf.x
    cdef const double *y = leaf.y
    cdef const double *z = leaf.z
    cdef Py_ssize_t t
    for t in range(leaf.count):
        outward = x[t] * turn_cosine + y[t] * turn_sine
        sideways = y[t] * turn_cosine - x[t] * turn_sine
        squares[t] = (beyond(outward * sine + z[t] * cosine - radius, deep) + beyond(sideways, wide)
                      + beyond(z[t] * sine - outward * cosine - height, high))
    return (FIRST_TIER * max(deep, high, wide)) ** 2


cdef inline Py_ssize_t take_tier(double limit, Py_ssize_t count, double *squares, int *waiting,
                                 int *tier) noexcept nogil:
    """Move the targets up to a squared distance out of `waiting`, and count them."""
    cdef Py_ssize_t t, taken = 0
    cdef bint is_taken
    for t in range(count):
        is_taken = not squares[t] > limit
        tier[taken] = waiting[t]
        waiting[t - taken], squares[t - taken] = waiting[t], squares[t]
        taken += is_taken
    return taken


cdef bint set_rule(int shape, NearCell *cell, double gap, double tolerance, double density,
                   Angle *angles, Points *nodes, double *masses) noexcept nogil:
    """A cell's Gauss points, for any target at least `gap` away. False if there is no rule."""
    cdef const Piece *piece = &cell.piece
    cdef int counts[3]
    cdef Angle azimuths[MOST_POINTS]
    cdef double arcs[MOST_POINTS]
    cdef Angle tilt = cell.colatitude
    cdef double second, radius, mass, height
    cdef int i, j, k, n = 0
    cell.view.gap, cell.view.radius[0] = gap, 1
    cell.view.radius[1] = sqrt(cell.outer * (cell.outer + gap)) if shape & SPHERICAL else 1
    cell.view.radius[2] = sqrt(cell.from_axis * (cell.from_axis + gap))
    if choose_rule(shape, piece, &cell.view, tolerance, counts) >= 0:
        return False
    for k in range(counts[2]):
        azimuths[k] = recall(angles, piece.low[2] + node(piece, 2, counts[2], k))
        arcs[k] = density * weight(piece, 2, counts[2], k)
    for j in range(counts[1]):
        second = piece.low[1] + node(piece, 1, counts[1], j)
        if shape & SPHERICAL:
            tilt = recall(angles, second)
        for i in range(counts[0]):
            radius, height = piece.low[0] + node(piece, 0, counts[0], i), second
            mass = weight(piece, 0, counts[0], i) * weight(piece, 1, counts[1], j)
            if shape & SPHERICAL:
                mass, radius, height = mass * radius, radius * tilt.sine, radius * tilt.cosine
            for k in range(counts[2]):
                nodes.x[n], nodes.y[n] = radius * azimuths[k].cosine, radius * azimuths[k].sine
                nodes.z[n], masses[n] = height, mass * radius * arcs[k]
                n += 1
    nodes.count = n
    return True
