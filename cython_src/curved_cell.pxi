# ∫ dV / d over one homogeneous cylindrical or spherical cell, at any point.
#
# A distant cell takes a Gauss rule whose order follows its physical size over its distance. A
# near sheet takes its hyperkernel's corner sum. A near solid takes ½ ∮ n·(x − x′) dA / d, whose
# integrand is bounded. Where rounding would spoil either, the cell is halved.

from libc.math cimport ceil, cbrt, log

include "gauss.pxi"
include "point_kernels.pxi"
include "sector.pxi"

cpdef enum Shape:
    # Flags. With none set, a cell has three cylindrical coordinates: r, z and the azimuth.
    SPHERICAL = 1   # the second coordinate is the colatitude
    RING = 2        # the azimuth runs right round
    FLAT = 4        # the second coordinate is absent: a sheet in z = 0, or a spherical shell

cdef enum:
    SOLID = -1
    DEEPEST = 400

ctypedef struct Target:
    int shape
    double r, q, sin_q      # sin_q is 1 in cylindrical coordinates
    double tolerance        # relative to any piece
    double allowance        # absolute, for each of the many small pieces next to a singularity

ctypedef struct Piece:
    double low[3]
    double offset[3]        # low less the target's coordinate, which keeps a thin cell's digits
    double width[3]         # 0 along an axis that is not integrated
    int face                # the axis that a face is normal to, or SOLID


cdef inline double node(const Piece *piece, int axis, int count, int k) noexcept nogil:
    return piece.width[axis] * (1 + GAUSS_NODES[count][k]) / 2


cdef inline double weight(const Piece *piece, int axis, int count, int k) noexcept nogil:
    return piece.width[axis] * GAUSS_WEIGHTS[count][k] / 2 if piece.width[axis] > 0 else 1


ctypedef struct Circles:
    # The Gauss nodes of a meridional section. Each stands for a circle, on which the integrand
    # is (u + v s) / √(d0_2 + b s), with s = sin²(α/2).
    int count
    double d0_2[MOST_POINTS * MOST_POINTS]
    double b[MOST_POINTS * MOST_POINTS]
    double u[MOST_POINTS * MOST_POINTS]
    double v[MOST_POINTS * MOST_POINTS]


cdef void fill_circles(const Target *t, const Piece *piece, const int *counts,
                       Circles *circles) noexcept nogil:
    cdef bint spherical = t.shape & SPHERICAL
    cdef double dq, dr, r, sine = 1, h = 0, area, u, v
    cdef int i, j, n = 0
    for j in range(counts[1]):
        dq = piece.offset[1] + node(piece, 1, counts[1], j)
        if spherical:
            sine, h = fabs(sin(piece.low[1] + node(piece, 1, counts[1], j))), sin(dq / 2) ** 2
        for i in range(counts[0]):
            dr = piece.offset[0] + node(piece, 0, counts[0], i)
            r = piece.low[0] + node(piece, 0, counts[0], i)
            area = weight(piece, 0, counts[0], i) * weight(piece, 1, counts[1], j)
            if spherical and piece.face != 1:
                area *= r
            if piece.face != 2:
                area *= r * sine
            # On a face, u + v s is n·(x − x′).
            u, v = 1, 0
            if piece.face == 0:
                u, v = dr + 2 * t.r * h, 2 * t.r * sine * t.sin_q
            elif piece.face == 1 and spherical:
                u, v = t.r * sin(dq), 2 * t.r * cos(piece.low[1]) * t.sin_q
            elif piece.face == 1:
                u = dq
            elif piece.face == 2:
                u = t.r * t.sin_q * sin(piece.offset[2])
            circles.d0_2[n] = dr * dr + (4 * r * t.r * h if spherical else dq * dq)
            circles.b[n] = 4 * r * t.r * sine * t.sin_q
            circles.u[n], circles.v[n] = area * u, area * v
            n += 1
    circles.count = n


cdef double round_the_rings(const Circles *c) noexcept nogil:
    """Σ ∮ (u + v s) dα / √(d₀² + b s) over the circles of one side, by the arithmetic-geometric
    mean: DLMF 19.8.2 and 19.8.6. They take each step together, so that it vectorises."""
    cdef double upper[MOST_POINTS]
    cdef double lower[MOST_POINTS]
    cdef double gap2[MOST_POINTS]       # upper² − lower², without the cancellation
    cdef double term[MOST_POINTS]
    cdef double share[MOST_POINTS]
    cdef double mean, ratio, total = 0
    cdef int n, step, apart
    for n in range(c.count):
        upper[n], lower[n] = sqrt(c.d0_2[n] + c.b[n]), sqrt(c.d0_2[n])
        gap2[n], term[n], share[n] = c.b[n], 0.5, 0.5
    for step in range(40):
        apart = 0
        for n in range(c.count):
            apart |= gap2[n] > 1e-8 * upper[n] * upper[n]
        for n in range(c.count):
            mean = (upper[n] + lower[n]) / 2
            ratio = gap2[n] / (16 * mean * mean)
            term[n] *= 2 * ratio
            share[n] -= term[n]
            gap2[n] *= ratio
            upper[n], lower[n] = mean, sqrt(upper[n] * lower[n])
        if not apart:
            break
    for n in range(c.count):
        total += (c.u[n] + c.v[n] * share[n]) / upper[n]
    return 2 * M_PI * total


cdef double gauss_rule(const Target *t, const Piece *piece, const int *counts) noexcept nogil:
    cdef Circles c
    cdef double sums[MOST_POINTS * MOST_POINTS]
    cdef double total = 0, s, arc
    cdef int n, k
    fill_circles(t, piece, counts, &c)
    if t.shape & RING and piece.face == SOLID:
        for n in range(c.count):
            c.b[n] += c.d0_2[n]
        ring_kernel(c.count, c.d0_2, c.b)
        for n in range(c.count):
            total += c.u[n] * c.d0_2[n]
        return total
    if t.shape & RING:
        return round_the_rings(&c)
    for n in range(c.count):
        sums[n] = 0
    for k in range(counts[2]):
        s = sin((piece.offset[2] + node(piece, 2, counts[2], k)) / 2) ** 2
        arc = weight(piece, 2, counts[2], k)
        add_circles_at(c.count, s, arc, c.u, c.v, c.d0_2, c.b, sums)
    for n in range(c.count):
        total += sums[n]
    return total


ctypedef struct Survey:
    double gap          # at most the distance from the target
    double size         # at least the volume, or the area
    double radius[3]    # converts each coordinate's difference from the target to a distance
    double length[3]    # at least the physical extent along each coordinate


cdef inline double clamp(double value, double low, double high) noexcept nogil:
    return low if value < low else high if value > high else value


cdef Survey survey(const Target *t, const Piece *piece) noexcept nogil:
    cdef Survey s
    cdef double outer = piece.low[0] + piece.width[0], least = 1, most = 1, turn = 0, h, dr
    cdef double dq = clamp(0, piece.offset[1], piece.offset[1] + piece.width[1])
    cdef int axis
    if not t.shape & RING:
        turn = piece.offset[2] + piece.width[2] / 2
        turn = fmax(fabs(turn - 2 * M_PI * rint(turn / (2 * M_PI))) - piece.width[2] / 2, 0)
    # h is sin² of half the angle that the target and the piece make at the axis or the origin.
    h = sin(turn / 2) ** 2
    if t.shape & SPHERICAL:
        least, most = fabs(sin(piece.low[1])), fabs(sin(piece.low[1] + piece.width[1]))
        least, most = fmin(least, most), fmax(least, most)
        if piece.low[1] < M_PI / 2 < piece.low[1] + piece.width[1]:
            most = 1
        h = fmax(sin(dq / 2) ** 2 + least * t.sin_q * h,
                 t.sin_q ** 2 * (h * (1 - h) if h < 0.5 else 0.25))
        dq = 0
    dr = clamp(-2 * t.r * h, piece.offset[0], piece.offset[0] + piece.width[0])
    s.gap = sqrt(dr * dr + dq * dq + 4 * fmax(t.r + dr, 0) * t.r * h)

    s.radius[0], s.radius[1] = 1, sqrt(outer * t.r) if t.shape & SPHERICAL else 1
    s.radius[2] = sqrt(outer * most * t.r * t.sin_q)
    s.length[0] = piece.width[0]
    s.length[1] = piece.width[1] * (outer if t.shape & SPHERICAL else 1)
    s.length[2] = outer * most * (2 * M_PI if t.shape & RING else piece.width[2])
    s.size = 1
    for axis in range(3):
        if piece.width[axis] > 0 or (axis == 2 and t.shape & RING):
            s.size *= s.length[axis]
    return s


cdef int choose_rule(const Target *t, const Piece *piece, const Survey *s, double tolerance,
                     int *counts) noexcept nogil:
    """Set the points per axis. Returns −1 if they suffice, or else the axis to halve."""
    cdef double digits = log(1 / tolerance), room, half, need, worst_need = 0, degree
    cdef int axis, worst = -1
    for axis in range(3):
        counts[axis], half = 1, piece.width[axis] / 2
        if half == 0:
            continue
        # `room` is how far the integrand is analytic in this coordinate, and `degree` that of
        # the volume element, which counts once it varies over the room.
        room, degree = s.gap, 0
        if axis == 2 or (axis == 1 and t.shape & SPHERICAL):
            # A lower bound on 2 asinh(gap / 2 radius).
            room = s.gap / sqrt(s.radius[axis] ** 2 + s.gap ** 2 / 12 + 1e-300)
            degree = axis == 1 or piece.face != SOLID
        elif axis == 0 and room > piece.low[0] + half:
            degree = 2 if t.shape & SPHERICAL else 1
        if s.gap > 0:
            need = (digits / asinh(room / half) + degree) / 2
        else:
            need = 2 * MOST_POINTS + 1e100 * half * s.radius[axis]
        if need <= MOST_POINTS:
            counts[axis] = <int> ceil(need)
        elif need > worst_need:
            worst, worst_need = axis, need
    return worst


cdef double sheet_corners(const Target *t, const Piece *piece, double scale) noexcept nogil:
    cdef double total = 0, a = t.r / scale, w = fabs(piece.offset[1]) / scale, radius, edge
    cdef int side
    for side in range(2):
        radius = (piece.low[0] + side * piece.width[0]) / scale
        if t.shape & RING:
            edge = disc(radius, a, w)
        else:
            edge = (sector(radius, piece.offset[2] + piece.width[2], a, w)
                    - sector(radius, piece.offset[2], a, w))
        total += edge if side else -edge
    return scale * total


cdef inline void advance(Piece *piece, int axis, double by) noexcept nogil:
    piece.low[axis] += by
    piece.offset[axis] += by


cdef double over_faces(const Target *t, const Piece *piece, int depth) noexcept nogil:
    cdef Piece face
    cdef double total = 0
    cdef int axis
    for axis in range(2 if t.shape & RING else 3):
        face = piece[0]
        face.face, face.width[axis] = axis, 0
        total -= integrate(t, &face, depth)
        advance(&face, axis, piece.width[axis])
        total += integrate(t, &face, depth)
    return total / 2


cdef double integrate(const Target *t, const Piece *piece, int depth) noexcept nogil:
    cdef Survey s = survey(t, piece)
    cdef bint is_sheet = t.shape & FLAT
    cdef double bound = s.size, tolerance = 1e-15, scale, surface
    cdef int counts[3]
    if piece.face == SOLID:
        # No body of a given size has a deeper potential than a ball's or a disc's centre.
        bound = 2 * sqrt(M_PI * s.size) if is_sheet else 2.5 * cbrt(s.size) ** 2
        if t.shape & RING:
            bound = fmin(bound, 200 * s.length[0] * (1 if is_sheet else s.length[1]))
        bound, tolerance = fmin(bound, s.size / (s.gap + 1e-300)), t.tolerance
    if not bound > t.allowance or depth > DEEPEST:
        return 0
    cdef int axis = choose_rule(t, piece, &s, fmax(tolerance, t.allowance / bound), counts)
    if axis < 0:
        return gauss_rule(t, piece, counts)

    if is_sheet:
        scale = fmax(fmax(t.r, piece.low[0] + piece.width[0]), fabs(piece.offset[1]))
        if 1e-15 * scale < t.allowance:
            return sheet_corners(t, piece, scale)
    elif piece.face == SOLID:
        surface = s.length[2] * (s.length[0] + s.length[1]) + s.length[0] * s.length[1]
        if 1e-15 * surface < t.allowance:
            return over_faces(t, piece, depth)

    cdef Piece half = piece[0]
    half.width[axis] /= 2
    cdef double first = integrate(t, &half, depth + 1)
    advance(&half, axis, half.width[axis])
    return first + integrate(t, &half, depth + 1)


cdef inline double shell(double inner, double width, double r) noexcept nogil:
    """4π ∫ r′² dr′ / max(r, r′): Huré (2013), appendix E."""
    cdef double within = clamp(r - inner, 0, width), middle = inner + within
    cdef double total = 2 * M_PI * (width - within) * (middle + inner + width)
    if within > 0:
        total += 4 * M_PI * within * (middle * middle + middle * inner + inner * inner) / (3 * r)
    return total


cdef inline void place(int shape, const double *low, const double *width, const double *point,
                       double tolerance, Target *t, Piece *cell) noexcept nogil:
    cdef int axis
    t.shape, t.r, t.q, t.tolerance = shape, point[0], point[1], tolerance
    t.sin_q = fabs(sin(point[1])) if shape & SPHERICAL else 1
    cell.face = SOLID
    for axis in range(3):
        cell.low[axis], cell.width[axis] = low[axis], width[axis]
        cell.offset[axis] = low[axis] - point[axis]
    cell.offset[2] -= 2 * M_PI * rint((cell.offset[2] + width[2] / 2) / (2 * M_PI))


cdef double cell_integral(int shape, const double *low, const double *width, const double *point,
                          double tolerance) noexcept nogil:
    """The cell runs from `low` over `width`, which is 0 along an axis that its shape lacks."""
    if shape & SPHERICAL and shape & FLAT:
        return shell(low[0], width[0], point[0])
    cdef Target t
    cdef Piece cell
    place(shape, low, width, point, tolerance, &t, &cell)
    cdef Survey s = survey(&t, &cell)
    cdef int counts[3]
    if choose_rule(&t, &cell, &s, tolerance, counts) < 0:
        return gauss_rule(&t, &cell, counts)
    # A rough lower bound on the result, shared out among the pieces that may follow.
    t.allowance = 0.01 * tolerance * s.size / (s.gap + s.length[0] + s.length[1] + s.length[2])
    return integrate(&t, &cell, 0)
