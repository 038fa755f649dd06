"""The hyperkernels κ(field; source) of Huré (2013), with ∂²κ/∂q₁∂q₂ = f(field)/d.

Points are (x, y, z), (r, z, azimuth) or (r, colatitude, azimuth). α is the field's azimuth less
the source's, and is never wrapped: κ is continuous in it, but need not be periodic.
"""

from libc.math cimport M_PI, asinh, atan2, cos, fabs, hypot, log1p, rint, sin, sqrt

from ..common.constants cimport TINY
from ..common.gauss_legendre cimport GAUSS_NODES, GAUSS_WEIGHTS, MOST_POINTS
from ..common.minmax cimport fmax, fmin
from .rectangle cimport rectangle
from .sector cimport Arc, arc_shifted, arc_to, disc, sector

cpdef enum Kind:
    # The surface that a kernel belongs to: Cartesian, cylindrical and spherical, a line each.
    RECTANGLE_XY, RECTANGLE_XZ, RECTANGLE_YZ
    MERIDIONAL_SHEET, POLAR_SECTOR, WALL, DISC, WHOLE_WALL
    MERIDIONAL_SECTOR, CONE, PATCH, WHOLE_CONE, CAP, SHELL

ctypedef struct Pair:
    # The field's radius and second coordinate, and the source's.
    double r, q, r0, q0

ctypedef double (*Integrand)(const Pair *, double) noexcept nogil


cdef double graded_rule(Integrand integrand, const Pair *pair, double alpha,
                        double width) noexcept nogil:
    """∫₀^α of a function of sin²(t/2) that may be nearly singular, over `width`, at t = 0.

    Gauss panels shrink fourfold towards 0, so a logarithm there needs no special treatment.
    """
    cdef double turns = rint(alpha / (2 * M_PI)), total = 0, outer, inner, half
    cdef int panel, k
    if turns != 0:
        total = 2 * turns * graded_rule(integrand, pair, M_PI, width)
    outer = alpha - 2 * M_PI * turns
    for panel in range(26):
        if fabs(outer) < TINY:
            break
        inner = outer / 4 if fabs(outer) > fmin(width, 1) and panel < 25 else 0
        half = (outer - inner) / 2
        for k in range(MOST_POINTS):
            total += half * GAUSS_WEIGHTS[MOST_POINTS][k] * integrand(
                pair, sin((inner + half * (1 + GAUSS_NODES[MOST_POINTS][k])) / 2) ** 2
            )
        outer = inner
    return total


cdef double wall_line(const Pair *p, double s2) noexcept nogil:
    """The integrand of `wall`, where sin²(t/2) is s2."""
    return asinh((p.q - p.q0) / sqrt((p.r - p.r0) ** 2 + 4 * p.r * p.r0 * s2))


cdef double wall(const Pair *p, double alpha) noexcept nogil:
    """A piece of cylinder: r ∫₀^α asinh(ζ/l) dt, with l² = (r − r′)² + 4 r r′ sin²(t/2)."""
    if p.r < TINY:
        return 0
    return p.r * graded_rule(wall_line, p, alpha, fabs(p.r - p.r0) / fmax(sqrt(p.r * p.r0), TINY))


cdef double cone_line(const Pair *p, double s2) noexcept nogil:
    """∫₀^r r dr / d along one generator of a cone, where sin²(t/2) is s2."""
    cdef double h = sin((p.q - p.q0) / 2) ** 2 + fabs(sin(p.q) * sin(p.q0)) * s2
    cdef double d = sqrt((p.r - p.r0) ** 2 + 4 * p.r * p.r0 * h)
    if p.r0 < TINY:
        return d
    # d + r′ − r, without its cancellation outside the source's radius.
    cdef double gap = d + (p.r0 - p.r) if p.r <= p.r0 else 4 * p.r * p.r0 * h / (d + (p.r - p.r0))
    return d - p.r0 + p.r0 * (1 - 2 * h) * log1p(2 * p.r / gap)


cdef double cone(const Pair *p, double alpha) noexcept nogil:
    """A piece of cone: sin θ ∫₀^α ∫₀^r r dr dt / d, the inner integral in closed form."""
    if p.r * sin(p.q) < TINY:
        return 0
    cdef double width = fabs(p.q - p.q0) / fmax(sqrt(fabs(sin(p.q) * sin(p.q0))), TINY)
    return sin(p.q) * graded_rule(cone_line, p, alpha, width)


ctypedef struct Meridian:
    # The source seen from the plane of the field's meridian: the radius and polar angle of its
    # foot, and its height over its own radius.
    double radius, angle, height


cdef inline Meridian meridian_of(const Pair *p, double alpha) noexcept nogil:
    cdef double across = sin(p.q0) * cos(alpha)
    return Meridian(p.r0 * hypot(across, cos(p.q0)), atan2(across, cos(p.q0)),
                    sin(p.q0) * sin(alpha))


cdef double meridional_sector(const Pair *p, double alpha) noexcept nogil:
    """∫₀^θ ∫₀^r r dr dθ / d (appendix D): two flat sectors, from the pole to the source's foot
    and from there on, so that the branch cut of the foot's angle cancels."""
    cdef Meridian m = meridian_of(p, alpha)
    cdef double w = p.r0 * fabs(m.height)
    return sector(p.r, p.q - m.angle, m.radius, w) + sector(p.r, m.angle, m.radius, w)


cdef double patch(const Pair *p, double alpha, bint is_whole) noexcept nogil:
    """A piece of sphere: r² ∫₀^α ∫₀^θ sin θ dθ dφ / d.

    Stokes' theorem reduces it to one parallel and one meridian, which a whole cap lacks.
    """
    if p.r < TINY:
        return 0
    cdef double nearest = fabs(p.r - p.r0), farthest = p.r + p.r0, n = 2 * p.r * p.r0
    cdef double minus = 2 * sin((p.q + p.q0) / 2) * sin((p.q - p.q0) / 2)
    cdef double plus = cos(p.q0) + cos(p.q)
    cdef Arc arc = arc_to(alpha, sqrt(nearest ** 2 + 2 * n * sin((p.q - p.q0) / 2) ** 2),
                          2 * n * fabs(sin(p.q) * sin(p.q0)))
    cdef double total = (
        alpha / fmax(p.r, p.r0) + minus * arc_shifted(&arc, nearest, n * fabs(minus), False)
        - plus * arc_shifted(&arc, farthest, n * fabs(plus), True)
    )
    cdef Meridian m
    cdef int leg
    if not is_whole:
        m = meridian_of(p, alpha)
        for leg in range(2):
            arc = arc_to(m.angle if leg else p.q - m.angle,
                         hypot(p.r - m.radius, p.r0 * m.height), 4 * p.r * m.radius)
            total += m.height * (
                arc_shifted(&arc, nearest, n * fabs(m.height), False)
                - arc_shifted(&arc, farthest, n * fabs(m.height), True)
            )
    return p.r * p.r * total


cdef double kernel(Kind kind, const double *field, const double *source) noexcept nogil:
    cdef double x = field[0] - source[0], y = field[1] - source[1], alpha = field[2] - source[2]
    if kind == RECTANGLE_XY:
        return rectangle(x, y, alpha)
    if kind == RECTANGLE_XZ:
        return rectangle(x, alpha, y)
    if kind == RECTANGLE_YZ:
        return rectangle(y, alpha, x)
    if kind == MERIDIONAL_SHEET:
        # Appendix B, with the source's offsets from the field's half-plane.
        return rectangle(x + 2 * source[0] * sin(alpha / 2) ** 2, y, source[0] * sin(alpha))
    if kind == SHELL:
        # Appendix E. It is for a source of unit mass per steradian.
        return 4 * M_PI / fmax(field[0], source[0]) if field[0] + source[0] > 0 else 0

    # The rest have the dimension of a length, and are evaluated at a scale of 1.
    cdef bint is_cylindrical = kind <= WHOLE_WALL
    cdef double scale = fmax(fmax(field[0], source[0]), fabs(y) if is_cylindrical else 0)
    if scale == 0:
        return 0
    cdef Pair p = Pair(field[0] / scale, field[1], source[0] / scale, source[1])
    if is_cylindrical:
        p.q, p.q0 = y / scale, 0
    if kind == POLAR_SECTOR:
        return scale * sector(p.r, alpha, p.r0, fabs(p.q))
    if kind == DISC:
        return scale * disc(p.r, p.r0, fabs(p.q))
    if kind == WALL:
        return scale * wall(&p, alpha)
    if kind == WHOLE_WALL:
        return 2 * scale * wall(&p, M_PI)
    if kind == MERIDIONAL_SECTOR:
        return scale * meridional_sector(&p, alpha)
    if kind == CONE:
        return scale * cone(&p, alpha)
    if kind == WHOLE_CONE:
        return 2 * scale * cone(&p, M_PI)
    if kind == PATCH:
        return scale * patch(&p, alpha, False)
    return 2 * scale * patch(&p, M_PI, True)


def evaluate(Kind kind, const double[:, ::1] field, const double[:, ::1] source, double[::1] out):
    """out[i] = κ(field[i]; source[i])."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            out[i] = kernel(kind, &field[i, 0], &source[i, 0])


def tabulate(Kind kind, const double[:, ::1] field, const double[:, ::1] source,
             double[:, ::1] out):
    """out[i, j] = κ(field[i]; source[j])."""
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(field.shape[0]):
            for j in range(source.shape[0]):
                out[i, j] = kernel(kind, &field[i, 0], &source[j, 0])
