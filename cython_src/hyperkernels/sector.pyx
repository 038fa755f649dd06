"""The potential of a flat sector, as elliptic integrals round its outline.

Lengths are of order 1.
"""

from libc.math cimport M_PI, atan, atan2, cos, fabs, hypot, sin, sqrt

from ..common.constants cimport TINY
from .elliptic cimport carlson_rj
from .rectangle cimport times_asinh


cdef inline double scaled_atan(double n, double v) noexcept nogil:
    return atan(n * v) / n if n > 0 else v


cdef double arc_length(const Arc *arc) noexcept nogil:
    """B = ∫₀^α d dt."""
    cdef Arc half
    cdef double total = 0
    if arc.turns != 0:
        half = half_turn(arc)
        total = 2 * arc.turns * arc_length(&half)
    if arc.s == 0:
        return total
    return total + arc.d0_2 * (
        arc_inverse(arc) + 2.0 / 3 * arc.b * arc.s ** 3
        * carlson_rj(arc.c * arc.c * arc.d0_2, arc.d * arc.d, arc.d0_2, arc.d0_2)
    )


cdef double arc_shifted(const Arc *arc, double w, double n, bint is_outer) noexcept nogil:
    """J = ∫₀^α dt/(d + w), for w ≤ d₀ or, if `is_outer`, for w² ≥ d₀² + b.

    The caller gives n = √((d₀² − w²)(d₀² + b − w²)) in a form that does not cancel.
    """
    cdef Arc half
    cdef double total = 0, s = arc.s, c = arc.c, x = c * c * arc.d0_2, j, q
    if arc.turns != 0:
        half = half_turn(arc)
        total = 2 * arc.turns * arc_shifted(&half, w, n, is_outer)
    if s == 0:
        return total
    if is_outer:
        j = (arc.d0_2 + arc.b) / (w * w)
        q = c * c + j * s * s
        return total + (
            2.0 / 3 * j * arc.d0_2 * s ** 3 * carlson_rj(x, arc.d * arc.d, arc.d0_2, q * arc.d0_2)
            + 2 * w * scaled_atan(n, s * c / (q * w * w + w * arc.d))
        )
    if w < TINY:
        return total + arc_inverse(arc)
    q = x + w * w * s * s
    return total + (
        arc_inverse(arc) - 2.0 / 3 * w * w * s ** 3 * carlson_rj(x, arc.d * arc.d, arc.d0_2, q)
        - 2 * w * scaled_atan(n, s * c / (q + w * arc.d))
    )


cdef inline double straight_edge(double p, double length, double w) noexcept nogil:
    """∫₀^length p dt / (hypot(p, t, w) + w): one straight side of a flat sheet's outline."""
    cdef double across2 = p * p + w * w
    return times_asinh(p, length, w) - w * atan2(p * length,
                                                 across2 + w * sqrt(across2 + length ** 2))


cdef inline double rim(double radius, double alpha, double a, double w) noexcept nogil:
    """∫₀^α R (R − a cos t) dt/(d + w): the curved side of a sector's outline."""
    cdef Arc arc = arc_to(alpha, hypot(radius - a, w), 4 * radius * a)
    cdef double n = (radius - a) * (radius + a)
    return (arc_length(&arc) - w * alpha + n * arc_shifted(&arc, w, fabs(n), False)) / 2


cdef double sector(double radius, double alpha, double a, double w) noexcept nogil:
    """∫₀^α ∫₀^radius r dr dt / d, seen from radius a, angle 0 and height w ≥ 0.

    This is κ^Rθ of Huré (2013), appendix C, as an integral round the sector's outline, which
    is continuous where the paper's form jumps.
    """
    cdef double p = a * sin(alpha), along = a * cos(alpha)
    return (rim(radius, alpha, a, w) + straight_edge(p, radius - along, w)
            + straight_edge(p, along, w))


cdef double disc(double radius, double a, double w) noexcept nogil:
    """∫∫ r dr dt / d over a whole disc, seen as in `sector`: κ^R of Huré (2013), appendix C."""
    return 2 * rim(radius, M_PI, a, w)
