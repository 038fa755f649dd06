# Gauss rules over a piece of a curved cell, or over one of its faces.

ctypedef struct Circles:
    # The Gauss nodes of a meridional section. Each stands for a circle, on which the distance is
    # d = √(d0_2 + b s), with s = sin²(α/2). The potential's integrand is (u + v s) / d. The
    # gradient's is (u + v s, −½ v sin α, w) over d³ in a solid, and over d on a face.
    int count
    double d0_2[MOST_POINTS * MOST_POINTS]
    double b[MOST_POINTS * MOST_POINTS]
    double u[MOST_POINTS * MOST_POINTS]
    double v[MOST_POINTS * MOST_POINTS]
    double w[MOST_POINTS * MOST_POINTS]


cdef inline double node(const Piece *piece, int axis, int count, int k) noexcept nogil:
    return piece.width[axis] * (1 + GAUSS_NODES[count][k]) / 2


cdef inline double weight(const Piece *piece, int axis, int count, int k) noexcept nogil:
    return piece.width[axis] * GAUSS_WEIGHTS[count][k] / 2 if piece.width[axis] > 0 else 1


cdef void fill_circles(const Target *t, const Piece *piece, const int *counts,
                       Circles *circles) noexcept nogil:
    cdef bint spherical = t.shape & SPHERICAL, is_gradient = t.shape & GRADIENT
    cdef double dq, dr, r, sine = 1, cosine = 0, h = 0, sin_dq = 0, area, u, v, w
    cdef int i, j, n = 0
    for j in range(counts[1]):
        dq = piece.offset[1] + node(piece, 1, counts[1], j)
        if spherical:
            sine = sine_near(t, piece.low[1] + node(piece, 1, counts[1], j), dq)
            h = small_sine(dq / 2) ** 2
            if is_gradient or piece.face == 1:
                sin_dq = small_sine(dq)
                cosine = t.cos_q * (1 - 2 * h) - t.sin_q * sin_dq
        for i in range(counts[0]):
            dr = piece.offset[0] + node(piece, 0, counts[0], i)
            r = piece.low[0] + node(piece, 0, counts[0], i)
            area = weight(piece, 0, counts[0], i) * weight(piece, 1, counts[1], j)
            if spherical and piece.face != 1:
                area *= r
            if piece.face != 2:
                area *= r * sine
            u, v, w = 1, 0, 0
            if is_gradient and piece.face == SOLID:
                # The numerator is x′ − x, in a form that keeps a small cell's digits.
                u, v, w = dr, -2 * r * sine, dq
                if spherical:
                    u = dr * sine + t.r * (t.cos_q * sin_dq - 2 * h * t.sin_q)
                    w = dr * cosine - t.r * (t.sin_q * sin_dq + 2 * h * t.cos_q)
            elif is_gradient and piece.face != 2:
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
            circles.u[n], circles.v[n], circles.w[n] = area * u, area * v, area * w
            n += 1
    circles.count = n


cdef void round_the_rings(Circles *c) noexcept nogil:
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
    cdef int n
    if piece.face == SOLID:
        for n in range(c.count):
            c.b[n] += c.d0_2[n]
        if t.shape & GRADIENT:
            ring_gradient_kernel(c.count, c.d0_2, c.b)
        else:
            ring_kernel(c.count, c.d0_2, c.b)
    else:
        round_the_rings(c)
    for n in range(c.count):
        sums[0] += c.u[n] * c.d0_2[n] + c.v[n] * c.b[n]
        sums[2] += c.w[n] * c.d0_2[n]


cdef void arc_rule(const Target *t, const Piece *piece, int points, const Circles *c,
                   double *sums) noexcept nogil:
    cdef double parts[3][MOST_POINTS * MOST_POINTS]
    cdef bint is_vector = t.shape & GRADIENT and piece.face != 2
    cdef double half_angle, s, arc
    cdef int n, k
    for k in range(3 if is_vector else 1):
        for n in range(c.count):
            parts[k][n] = 0
    for k in range(points):
        half_angle = (piece.offset[2] + node(piece, 2, points, k)) / 2
        s, arc = small_sine(half_angle), weight(piece, 2, points, k)
        if is_vector:
            add_gradients_at(c.count, piece.face == SOLID, s * s, -small_sine(2 * half_angle) / 2,
                             arc, c.u, c.v, c.w, c.d0_2, c.b, parts[0], parts[1], parts[2])
        else:
            add_circles_at(c.count, s * s, arc, c.u, c.v, c.d0_2, c.b, parts[0])
    for k in range(3 if is_vector else 1):
        s = 0
        for n in range(c.count):
            s += parts[k][n]
        sums[k] = s


cdef void add_gauss_rule(const Target *t, const Piece *piece, const int *counts, double factor,
                         double *out) noexcept nogil:
    cdef Circles c
    cdef double sums[3]
    cdef int k
    sums[0] = sums[1] = sums[2] = 0
    fill_circles(t, piece, counts, &c)
    if t.shape & RING:
        ring_rule(t, piece, &c, sums)
    else:
        arc_rule(t, piece, counts[2], &c, sums)
    # A meridional face is flat, so its numerator is a constant.
    if piece.face == 2 and t.shape & GRADIENT:
        sums[1] = sums[0] * small_cosine(piece.offset[2])
        sums[0] *= -small_sine(piece.offset[2])
    elif piece.face == 2:
        sums[0] *= t.r * t.sin_q * small_sine(piece.offset[2])
    for k in range(components(t.shape)):
        out[k] += factor * sums[k]
