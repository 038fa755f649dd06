# Integrals along an arc of a circle, and the potential of a flat sector. Lengths are of order 1.

from libc.math cimport M_PI, cos, fabs, rint, sin, sqrt

from ..common.constants cimport TINY
from ..common.minmax cimport fmax
from .elliptic cimport carlson_rf

ctypedef struct Arc:
    # Angles 0…α on a circle whose distance is d(t)² = d₀² + b sin²(t/2). α is `turns` whole
    # turns and a rest, of which half has the sine `s` and cosine `c`; `d` is the distance there.
    double d0_2, b, turns, s, c, d


cdef inline Arc arc_to(double alpha, double d0, double b) noexcept nogil:
    """The arc from 0 to α of a circle with the least distance d0."""
    cdef Arc arc
    arc.d0_2, arc.b, arc.turns = fmax(d0, TINY) ** 2, b, rint(alpha / (2 * M_PI))
    alpha -= 2 * M_PI * arc.turns
    arc.s, arc.c = sin(alpha / 2), cos(alpha / 2) if fabs(alpha) < M_PI else 0
    arc.d = sqrt(arc.d0_2 + b * arc.s * arc.s)
    return arc


cdef inline Arc half_turn(const Arc *arc) noexcept nogil:
    """The arc from 0 to π of the same circle."""
    return Arc(arc.d0_2, arc.b, 0, 1, 0, sqrt(arc.d0_2 + arc.b))


cdef inline double arc_inverse(const Arc *arc) noexcept nogil:
    """∫ dt/d over the part of the arc that is left after its whole turns."""
    return 2 * arc.s * carlson_rf(arc.c * arc.c * arc.d0_2, arc.d * arc.d, arc.d0_2)


cdef double arc_shifted(const Arc *arc, double w, double n, bint is_outer) noexcept nogil
cdef double sector(double radius, double alpha, double a, double w) noexcept nogil
cdef double disc(double radius, double a, double w) noexcept nogil
