# ∫ dV / d over one homogeneous cylindrical or spherical cell, or its gradient, at any point.
#
# A distant cell takes a Gauss rule whose order follows its physical size over its distance. A
# near sheet takes its hyperkernel's corner sum. A near solid takes ½ ∮ n·(x′ − x) dA / d, whose
# integrand is bounded. The gradient, ∫ (x′ − x) dV / d³, becomes −∮ n dA / d by Gauss's theorem,
# over a solid's faces or a sheet's edges. Where rounding would spoil these, the cell is halved.
#
# A gradient is Cartesian, in the frame that puts the target at azimuth 0.

from libc.math cimport ceil, cbrt, copysign, log
from libc.string cimport memset

include "gauss.pxi"
include "point_kernels.pxi"
include "sector.pxi"
include "sines.pxi"

cpdef enum Shape:
    # Flags. With none set, a cell has three cylindrical coordinates: r, z and the azimuth.
    SPHERICAL = 1   # the second coordinate is the colatitude
    RING = 2        # the azimuth runs right round
    FLAT = 4        # the second coordinate is absent: a sheet in z = 0, or a spherical shell
    GRADIENT = 8    # the integral's gradient is wanted, as three numbers

cdef enum:
    SOLID = -1
    DEEPEST = 400

# A sheet's gradient diverges as a logarithm on an edge. It is cut off at this fraction of the
# target's radius, alike for both neighbours, so that equal densities cancel.
cdef double EDGE_WIDTH = 1e-12

ctypedef struct Target:
    int shape
    double r, sin_q, cos_q  # of the colatitude, which is π/2 in cylindrical coordinates
    bint is_on_sheet        # set for gradients only
    double tolerance        # relative to any piece
    double allowance        # absolute, for each of the many small pieces next to a singularity

ctypedef struct Piece:
    double low[3]
    double offset[3]        # low less the target's coordinate, which keeps a thin cell's digits
    double width[3]         # 0 along an axis that is not integrated
    int face                # the axis that a face is normal to, or SOLID


cdef inline double sine_near(const Target *t, double colatitude, double offset) noexcept nogil:
    """|sin| of a colatitude that lies `offset` from the target's."""
    if fabs(offset) < 0.2 * t.sin_q:
        return t.sin_q * small_cosine(offset) + t.cos_q * small_sine(offset)
    return fabs(sin(colatitude))


include "cell_rules.pxi"


cdef inline int components(int shape) noexcept nogil:
    return 3 if shape & GRADIENT else 1


ctypedef struct Survey:
    double gap          # at most the distance from the target
    double size         # at least the volume, or the area
    double radius[3]    # converts each coordinate's difference from the target to a distance
    double length[3]    # at least the physical extent along each coordinate


cdef inline double clamp(double value, double low, double high) noexcept nogil:
    return low if value < low else high if value > high else value


cdef inline double quick_asinh(double x) noexcept nogil:
    """For counting nodes: it loses digits for a small x, which must not be negative."""
    return log(x + sqrt(x * x + 1)) if 1e-4 < x < 1e100 else asinh(x)


cdef Survey survey(const Target *t, const Piece *piece) noexcept nogil:
    cdef Survey s
    cdef double outer = piece.low[0] + piece.width[0], least = 1, most = 1, turn = 0, h, dr
    cdef double dq = clamp(0, piece.offset[1], piece.offset[1] + piece.width[1])
    cdef int axis
    if not t.shape & RING:
        turn = piece.offset[2] + piece.width[2] / 2
        turn = fmax(fabs(turn - 2 * M_PI * rint(turn / (2 * M_PI))) - piece.width[2] / 2, 0)
    # h is sin² of half the angle that the target and the piece make at the axis or the origin.
    h = small_sine(turn / 2) ** 2
    if t.shape & SPHERICAL:
        least = sine_near(t, piece.low[1], piece.offset[1])
        most = sine_near(t, piece.low[1] + piece.width[1], piece.offset[1] + piece.width[1])
        least, most = fmin(least, most), fmax(least, most)
        if piece.low[1] < M_PI / 2 < piece.low[1] + piece.width[1]:
            most = 1
        h = fmax(small_sine(dq / 2) ** 2 + least * t.sin_q * h,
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


cdef int choose_rule(int shape, const Piece *piece, const Survey *s, double tolerance,
                     int *counts) noexcept nogil:
    """Set the points per axis. Returns −1 if they suffice, or else the axis to halve."""
    cdef double room, half, ellipse, error, need, worst_need = 0
    cdef int axis, degree, worst = -1
    for axis in range(3):
        counts[axis], half = 1, piece.width[axis] / 2
        if half == 0:
            continue
        # `room` is how far the integrand is analytic in this coordinate, and `degree` that of
        # the volume element, which counts once it varies over the room.
        room, degree = s.gap, 0
        if axis == 2 or (axis == 1 and shape & SPHERICAL):
            # A lower bound on 2 asinh(gap / 2 radius).
            room = s.gap / sqrt(s.radius[axis] ** 2 + s.gap ** 2 * (1.0 / 12) + 1e-300)
            degree = axis == 1 or piece.face != SOLID or shape & GRADIENT != 0
        elif axis == 0 and room > piece.low[0] + half:
            degree = 2 if shape & SPHERICAL else 1
        if s.gap > 0:
            # n points err by the ellipse's parameter to the power of degree − 2n.
            ellipse = half / (room + sqrt(room * room + half * half))
            error = 1 if degree == 2 else ellipse if degree else ellipse * ellipse
            while error > tolerance and counts[axis] <= MOST_POINTS:
                error *= ellipse * ellipse
                counts[axis] += 1
            if counts[axis] <= MOST_POINTS:
                continue
            need = (log(1 / tolerance) / quick_asinh(room / half) + degree) / 2
        else:
            need = 2 * MOST_POINTS + 1e100 * half * s.radius[axis]
        if need > worst_need:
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


cdef inline double breadth(const Survey *s) noexcept nogil:
    """The sum of the two shorter sides."""
    return fmin(s.length[0] + s.length[1], s.length[2] + fmin(s.length[0], s.length[1]))


cdef void add_faces(const Target *t, const Piece *piece, int depth, double factor,
                    double *out) noexcept nogil:
    cdef Piece face
    cdef int axis
    factor *= -1 if t.shape & GRADIENT else 0.5
    for axis in range(3):
        if piece.width[axis] > 0:
            face = piece[0]
            face.face, face.width[axis] = axis, 0
            add_piece(t, &face, depth, -factor, out)
            advance(&face, axis, piece.width[axis])
            add_piece(t, &face, depth, factor, out)


cdef double upper_bound(const Target *t, const Piece *piece, const Survey *s) noexcept nogil:
    """On a piece's integral. No body of a given size beats a ball's or a disc's centre."""
    cdef bint is_sheet = t.shape & FLAT
    cdef double bound, as_point = s.size / (s.gap + 1e-300)
    if t.shape & GRADIENT:
        if piece.face != SOLID:
            return as_point if is_sheet else fmin(as_point, 2 * sqrt(M_PI * s.size))
        bound = s.size / (s.gap * s.gap + 1e-300)
        return bound if is_sheet else fmin(bound, 7.8 * fmin(cbrt(s.size), 2 * breadth(s)))
    if piece.face != SOLID:
        return s.size
    bound = 2 * sqrt(M_PI * s.size) if is_sheet else 2.5 * cbrt(s.size) ** 2
    if t.shape & RING:
        bound = fmin(bound, 200 * s.length[0] * (1 if is_sheet else s.length[1]))
    return fmin(bound, as_point)


cdef inline double singular_part(const Target *t, const Piece *piece, const Survey *s,
                                 double bound) noexcept nogil:
    """What a rule's error is relative to. Most of a ring's face is distant, and smooth."""
    cdef double across = s.length[0] + s.length[1]
    if piece.face == SOLID or t.shape & FLAT or not t.shape & RING:
        return bound
    return fmin(bound, 4 * M_PI * across * (1 if t.shape & GRADIENT else across + s.gap)
                + 10 * t.allowance)


cdef bint faces_will_do(const Target *t, const Survey *s) noexcept nogil:
    """Whether enough digits survive the cancellation of opposite faces."""
    if not t.shape & GRADIENT:
        return (1e-15 * (s.length[2] * (s.length[0] + s.length[1]) + s.length[0] * s.length[1])
                < t.allowance)
    if t.shape & FLAT:
        # Edges do not give the component across the sheet. Nor does halving shrink their terms.
        return t.is_on_sheet and (1e-14 < t.allowance or s.gap < breadth(s))
    return 4e-15 * breadth(s) < t.allowance


cdef void add_piece(const Target *t, const Piece *piece, int depth, double factor,
                    double *out) noexcept nogil:
    cdef Survey s = survey(t, piece)
    cdef double bound = upper_bound(t, piece, &s), scale
    cdef double tolerance = t.tolerance if piece.face == SOLID else 1e-15
    cdef int counts[3]
    if not bound > t.allowance or depth > DEEPEST:
        return
    tolerance = fmax(tolerance, t.allowance / singular_part(t, piece, &s, bound))
    cdef int axis = choose_rule(t.shape, piece, &s, tolerance, counts)
    if axis < 0:
        add_gauss_rule(t, piece, counts, factor, out)
        return

    if t.shape & FLAT and not t.shape & GRADIENT:
        scale = fmax(fmax(t.r, piece.low[0] + piece.width[0]), fabs(piece.offset[1]))
        if 1e-15 * scale < t.allowance:
            out[0] += factor * sheet_corners(t, piece, scale)
            return
    elif piece.face == SOLID and faces_will_do(t, &s):
        add_faces(t, piece, depth, factor, out)
        return

    cdef Piece half = piece[0]
    half.width[axis] /= 2
    add_piece(t, &half, depth + 1, factor, out)
    advance(&half, axis, half.width[axis])
    add_piece(t, &half, depth + 1, factor, out)


cdef inline double shell(double inner, double width, double r) noexcept nogil:
    """4π ∫ r′² dr′ / max(r, r′): Huré (2013), appendix E."""
    cdef double within = clamp(r - inner, 0, width), middle = inner + within
    cdef double total = 2 * M_PI * (width - within) * (middle + inner + width)
    if within > 0:
        total += 4 * M_PI * within * (middle * middle + middle * inner + inner * inner) / (3 * r)
    return total


cdef inline void snap_edges(Piece *cell, int axis, double within) noexcept nogil:
    """Put an edge that all but meets the target right on it, as its neighbour will too."""
    if fabs(cell.offset[axis]) < within:
        cell.width[axis] += cell.offset[axis]
        cell.offset[axis] = 0
    elif fabs(cell.offset[axis] + cell.width[axis]) < within:
        cell.width[axis] = -cell.offset[axis]


cdef inline void place(int shape, const double *low, const double *width, const double *point,
                       double tolerance, Target *t, Piece *cell) noexcept nogil:
    cdef int axis
    t.shape, t.r, t.tolerance, t.sin_q, t.cos_q = shape, point[0], tolerance, 1, 0
    if shape & SPHERICAL:
        t.sin_q, t.cos_q = fabs(sin(point[1])), cos(point[1])
    cell.face = SOLID
    for axis in range(3):
        cell.low[axis], cell.width[axis] = low[axis], width[axis]
        cell.offset[axis] = low[axis] - point[axis]
    cell.offset[2] -= 2 * M_PI * rint((cell.offset[2] + width[2] / 2) / (2 * M_PI))
    if shape & GRADIENT and shape & FLAT:
        t.is_on_sheet = point[1] == 0
        cell.offset[1] = -copysign(fmax(fabs(point[1]), EDGE_WIDTH * t.r), point[1])
        snap_edges(cell, 0, EDGE_WIDTH * t.r)
        if not shape & RING:
            snap_edges(cell, 2, EDGE_WIDTH)


cdef void cell_integral(int shape, const double *low, const double *width, const double *point,
                        double tolerance, double *out) noexcept nogil:
    """The cell runs from `low` over `width`, which is 0 along an axis that its shape lacks."""
    if shape & SPHERICAL and shape & FLAT:
        out[0] = shell(low[0], width[0], point[0])
        return
    cdef Target t
    cdef Piece cell
    cdef int counts[3]
    memset(out, 0, components(shape) * sizeof(double))
    place(shape, low, width, point, tolerance, &t, &cell)
    cdef Survey s = survey(&t, &cell)
    if choose_rule(shape, &cell, &s, tolerance, counts) < 0:
        add_gauss_rule(&t, &cell, counts, 1, out)
        return
    # A rough lower bound on the result's scale, shared out among the pieces that may follow.
    t.allowance = 0.01 * tolerance * s.size / (s.gap + s.length[0] + s.length[1] + s.length[2])
    if shape & GRADIENT:
        t.allowance /= s.gap + breadth(&s)
    add_piece(&t, &cell, 0, 1, out)
