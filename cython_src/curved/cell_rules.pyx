"""Gauss rules over a piece of a curved cell or of a face: how many points it needs, and their sum.

A gradient or a tensor is Cartesian, in the frame that puts the target at azimuth 0.
"""

from libc.math cimport M_PI, copysign, cos, fabs, log, rint, sin, sqrt

from ..common.gauss_legendre cimport MOST_POINTS
from ..common.minmax cimport clamp, fmax, fmin
from .coordinates cimport (
    FLAT, GRADIENT, MOST_COMPONENTS, RING, SPHERICAL, TENSOR, components, derivatives, scale_factor,
)
from .trigonometry cimport quick_asinh, quick_cosine, quick_sine
from .vector_loops cimport (
    TensorCircles, add_circles_at, add_gradients_at, add_ring_tensors, add_tensors_at,
    ring_gradient_kernel, ring_kernel,
)

# A sheet's gradient diverges as a logarithm on an edge. It is cut off at this fraction of the
# target's radius, alike for both neighbours, so that equal densities cancel.
cdef double EDGE_WIDTH = 1e-12


cdef inline double sine_near(const Target *t, double colatitude, double offset) noexcept nogil:
    """|sin| of a colatitude that lies `offset` from the target's."""
    if fabs(offset) < 0.2 * t.sin_q:
        return t.sin_q * quick_cosine(offset) + t.cos_q * quick_sine(offset)
    return fabs(sin(colatitude))


cdef inline void snap_edges(Piece *cell, int axis, double within) noexcept nogil:
    """Put an edge that all but meets the target right on it, as its neighbour will too."""
    if fabs(cell.offset[axis]) < within:
        cell.width[axis] += cell.offset[axis]
        cell.offset[axis] = 0
    elif fabs(cell.offset[axis] + cell.width[axis]) < within:
        cell.width[axis] = -cell.offset[axis]


cdef void place_cell(int shape, const double *low, const double *width, const double *point,
                     double tolerance, Target *t, Piece *cell) noexcept nogil:
    """Describe a point as a `Target`, and a cell as the `Piece` that is seen from it."""
    cdef int axis
    t.shape, t.r, t.tolerance, t.sin_q, t.cos_q = shape, point[0], tolerance, 1, 0
    if shape & SPHERICAL:
        t.sin_q, t.cos_q = fabs(sin(point[1])), cos(point[1])
    cell.face = SOLID
    for axis in range(3):
        cell.low[axis], cell.width[axis] = low[axis], width[axis]
        cell.offset[axis] = low[axis] - point[axis]
    # The turns go first, so that both cells at the seam of the azimuth see it in one place.
    cdef double turns = 2 * M_PI * rint((cell.offset[2] + width[2] / 2) / (2 * M_PI))
    cell.offset[2] = (low[2] - turns) - point[2] if shape & TENSOR else cell.offset[2] - turns
    t.finest = 0
    if shape & GRADIENT and shape & FLAT:
        t.is_on_sheet = point[1] == 0
        cell.offset[1] = -copysign(fmax(fabs(point[1]), EDGE_WIDTH * t.r), point[1])
        snap_edges(cell, 0, EDGE_WIDTH * t.r)
        if not shape & RING:
            snap_edges(cell, 2, EDGE_WIDTH)


cdef Extent measure_piece(const Target *t, const Piece *piece) noexcept nogil:
    """Bound a piece's size, and its distance from the target."""
    cdef Extent s
    cdef double outer = piece.low[0] + piece.width[0], least = 1, most = 1, turn = 0, h, dr
    cdef double dq = clamp(0, piece.offset[1], piece.offset[1] + piece.width[1])
    cdef int axis
    if not t.shape & RING:
        turn = piece.offset[2] + piece.width[2] / 2
        turn = fmax(fabs(turn - 2 * M_PI * rint(turn / (2 * M_PI))) - piece.width[2] / 2, 0)
    # h is sin² of half the angle that the target and the piece make at the axis or the origin.
    h = quick_sine(turn / 2) ** 2
    if t.shape & SPHERICAL:
        least = sine_near(t, piece.low[1], piece.offset[1])
        most = sine_near(t, piece.low[1] + piece.width[1], piece.offset[1] + piece.width[1])
        least, most = fmin(least, most), fmax(least, most)
        if piece.low[1] < M_PI / 2 < piece.low[1] + piece.width[1]:
            most = 1
        h = fmax(quick_sine(dq / 2) ** 2 + least * t.sin_q * h,
                 t.sin_q ** 2 * (h * (1 - h) if h < 0.5 else 0.25))
        dq = 0
    dr = clamp(-2 * t.r * h, piece.offset[0], piece.offset[0] + piece.width[0])
    s.gap = sqrt(dr * dr + dq * dq + 4 * fmax(t.r + dr, 0) * t.r * h)

    s.radius[0], s.radius[1] = 1, sqrt(outer * t.r) if t.shape & SPHERICAL else 1
    s.radius[2] = sqrt(outer * most * t.r * t.sin_q)
    s.length[0] = piece.width[0]
    s.length[1] = piece.width[1] * scale_factor(t.shape & SPHERICAL, 1, outer, most)
    s.length[2] = (scale_factor(t.shape & SPHERICAL, 2, outer, most)
                   * (2 * M_PI if t.shape & RING else piece.width[2]))
    s.size = 1
    for axis in range(3):
        if piece.width[axis] > 0 or (axis == 2 and t.shape & RING):
            s.size *= s.length[axis]
    return s


cdef int choose_rule(int shape, const Piece *piece, const Extent *s, double tolerance,
                     int *counts) noexcept nogil:
    """Set the points per axis. Returns −1 if they suffice, or else the axis to halve."""
    cdef double room, half, ellipse, error, need, worst_need = 0
    cdef int axis, degree, worst = -1
    # A tensor turns twice as fast with an angle as a gradient does, however distant the piece.
    cdef double turning = 1.0 / 3 if shape & TENSOR else 1.0 / 12
    if shape & TENSOR:
        tolerance /= <double> TENSOR_MARGIN
    for axis in range(3):
        counts[axis], half = 1, piece.width[axis] / 2
        if half == 0:
            continue
        # `room` is how far the integrand is analytic in this coordinate, and `degree` that of
        # the volume element, which counts once it varies over the room.
        room, degree = s.gap, 0
        if axis == 2 or (axis == 1 and shape & SPHERICAL):
            # A lower bound on 2 asinh(gap / 2 radius).
            room = s.gap / sqrt(s.radius[axis] ** 2 + s.gap ** 2 * turning + 1e-300)
            degree = axis == 1 or piece.face != SOLID or derivatives(shape) > 0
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


cdef void fill_circles(const Target *t, const Piece *piece, const int *counts,
                       Circles *circles) noexcept nogil:
    """Set the circles through the nodes of a rule with `counts` points along the first two axes."""
    cdef bint spherical = t.shape & SPHERICAL, is_tensor = t.shape & TENSOR
    cdef bint is_vector = derivatives(t.shape) > 0
    cdef double dq, dr, r, sine = 1, cosine = 0, h = 0, sin_dq = 0, area, u, v, w
    cdef int i, j, n = 0
    for j in range(counts[1]):
        dq = piece.offset[1] + node(piece, 1, counts[1], j)
        if spherical:
            sine = sine_near(t, piece.low[1] + node(piece, 1, counts[1], j), dq)
            h = quick_sine(dq / 2) ** 2
            if is_vector or piece.face == 1:
                sin_dq = quick_sine(dq)
                cosine = t.cos_q * (1 - 2 * h) - t.sin_q * sin_dq
        for i in range(counts[0]):
            dr = piece.offset[0] + node(piece, 0, counts[0], i)
            r = piece.low[0] + node(piece, 0, counts[0], i)
            area = weight(piece, 0, counts[0], i) * weight(piece, 1, counts[1], j)
            if piece.face != 1:
                area *= scale_factor(spherical, 1, r, sine)
            if piece.face != 2:
                area *= scale_factor(spherical, 2, r, sine)
            u, v, w = 1, 0, 0
            if is_tensor or (is_vector and piece.face == SOLID):
                # The numerator is x′ − x, in a form that keeps a small cell's digits.
                u, v, w = dr, -2 * r * sine, dq
                if spherical:
                    u = dr * sine + t.r * (t.cos_q * sin_dq - 2 * h * t.sin_q)
                    w = dr * cosine - t.r * (t.sin_q * sin_dq + 2 * h * t.cos_q)
            elif is_vector and piece.face != 2:
                # It is the normal n.
                u = sine if piece.face == 0 else cosine
                v, w = -2 * u, cosine if piece.face == 0 else -sine if spherical else 1
            elif piece.face == 0:
                # For the potential, it is n·(x′ − x).
                u, v = dr + 2 * t.r * h, 2 * t.r * sine * t.sin_q
            elif piece.face == 1 and spherical:
                u, v = t.r * sin_dq, 2 * t.r * cosine * t.sin_q
            elif piece.face == 1:
                u = dq
            circles.d0_2[n] = dr * dr + (4 * r * t.r * h if spherical else dq * dq)
            circles.b[n] = 4 * r * t.r * sine * t.sin_q
            if is_tensor:
                circles.d0_2[n] = fmax(circles.d0_2[n], t.finest * t.finest)
                circles.weight[n], circles.up[n] = area, 0
                if piece.face == 0:
                    circles.weight[n], circles.up[n] = area * sine, area * cosine
                elif piece.face == 1:
                    circles.weight[n] = area * cosine
                    circles.up[n] = -area * sine if spherical else area
                area = 1
            circles.u[n], circles.v[n], circles.w[n] = area * u, area * v, area * w
            n += 1
    circles.count = n


cdef void integrate_round_circles(Circles *c) noexcept nogil:
    """Replace d0_2 by ∮ dα / d and b by ∮ s dα / d, to rounding, for the circles of one side.

    This is the arithmetic-geometric mean: DLMF 19.8.2 and 19.8.6. The circles take each step
    together, so that it vectorises.
    """
    cdef double upper[MOST_POINTS]
    cdef double lower[MOST_POINTS]
    cdef double gap2[MOST_POINTS]       # upper² − lower², without the cancellation
    cdef double term[MOST_POINTS]
    cdef double share[MOST_POINTS]
    cdef double mean, ratio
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
        c.d0_2[n] = 2 * M_PI / upper[n]
        c.b[n] = share[n] * c.d0_2[n]


cdef void ring_rule(const Target *t, const Piece *piece, Circles *c, double *sums) noexcept nogil:
    """Integrate the circles over the whole azimuth, in closed form, and add them to `sums`."""
    cdef int n
    if piece.face == SOLID:
        for n in range(c.count):
            c.b[n] += c.d0_2[n]
        if t.shape & GRADIENT:
            ring_gradient_kernel(c.count, c.d0_2, c.b)
        else:
            ring_kernel(c.count, c.d0_2, c.b)
    else:
        integrate_round_circles(c)
    for n in range(c.count):
        sums[0] += c.u[n] * c.d0_2[n] + c.v[n] * c.b[n]
        sums[2] += c.w[n] * c.d0_2[n]


cdef void arc_rule(const Target *t, const Piece *piece, int points, const Circles *c,
                   double *sums) noexcept nogil:
    """Integrate the circles over the piece's azimuth, with so many Gauss points, into `sums`."""
    cdef double parts[3][MOST_POINTS * MOST_POINTS]
    cdef bint is_vector = t.shape & GRADIENT and piece.face != 2
    cdef double half_angle, s, arc
    cdef int n, k
    for k in range(3 if is_vector else 1):
        for n in range(c.count):
            parts[k][n] = 0
    for k in range(points):
        half_angle = (piece.offset[2] + node(piece, 2, points, k)) / 2
        s, arc = quick_sine(half_angle), weight(piece, 2, points, k)
        if is_vector:
            add_gradients_at(c.count, piece.face == SOLID, s * s, -quick_sine(2 * half_angle) / 2,
                             arc, c.u, c.v, c.w, c.d0_2, c.b, parts[0], parts[1], parts[2])
        else:
            add_circles_at(c.count, s * s, arc, c.u, c.v, c.d0_2, c.b, parts[0])
    for k in range(3 if is_vector else 1):
        s = 0
        for n in range(c.count):
            s += parts[k][n]
        sums[k] = s


cdef void add_tensor_rule(const Target *t, const Piece *piece, int points, const Circles *c,
                          double factor, double *out) noexcept nogil:
    """out += factor × the circles' tensor, round whole rings or with so many Gauss points."""
    cdef TensorCircles circles = TensorCircles(c.count, &c.d0_2[0], &c.b[0], &c.u[0], &c.v[0],
                                               &c.w[0], &c.weight[0], &c.up[0])
    cdef double parts[MOST_COMPONENTS * MOST_POINTS * MOST_POINTS]
    cdef Py_ssize_t count = 1 if t.shape & RING else c.count, n
    cdef double angle, s, sine, total
    cdef int k
    for n in range(MOST_COMPONENTS * count):
        parts[n] = 0
    if t.shape & RING:
        add_ring_tensors(piece.face == SOLID, &circles, parts)
    for k in range(0 if t.shape & RING else points):
        angle = piece.offset[2] + node(piece, 2, points, k)
        s, sine = quick_sine(angle / 2) ** 2, quick_sine(angle)
        add_tensors_at(piece.face == SOLID, &circles, s, -sine / 2, weight(piece, 2, points, k),
                       -sine if piece.face == 2 else 1 - 2 * s,
                       1 - 2 * s if piece.face == 2 else sine, count, parts)
    for k in range(MOST_COMPONENTS):
        total = 0
        for n in range(count):
            total += parts[k * count + n]
        out[k] += factor * total


cdef void add_gauss_rule(const Target *t, const Piece *piece, const int *counts, double factor,
                         double *out) noexcept nogil:
    """out += factor × the piece's integral, by a rule with `counts` points along each axis."""
    cdef Circles c
    cdef double sums[3]
    cdef int k
    sums[0] = sums[1] = sums[2] = 0
    fill_circles(t, piece, counts, &c)
    if t.shape & TENSOR:
        add_tensor_rule(t, piece, counts[2], &c, factor, out)
        return
    if t.shape & RING:
        ring_rule(t, piece, &c, sums)
    else:
        arc_rule(t, piece, counts[2], &c, sums)
    # A meridional face is flat, so its numerator is a constant.
    if piece.face == 2 and t.shape & GRADIENT:
        sums[1] = sums[0] * quick_cosine(piece.offset[2])
        sums[0] *= -quick_sine(piece.offset[2])
    elif piece.face == 2:
        sums[0] *= t.r * t.sin_q * quick_sine(piece.offset[2])
    for k in range(components(t.shape)):
        out[k] += factor * sums[k]
