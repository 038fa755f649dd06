# The hyperkernel of a flat rectangle, from which the potential of a box follows.

from libc.math cimport asinh, atan2, fabs, sqrt


cdef inline double times_asinh(double p, double length, double w) noexcept nogil:
    """p asinh(length / hypot(p, w)), which tends to 0 with p."""
    cdef double reach = sqrt(p * p + w * w)
    return p * asinh(length / reach) if reach > 0 else 0


cdef inline double rectangle(double x, double y, double z) noexcept nogil:
    """The hyperkernel κ^xy = ∫₀^x ∫₀^y dx dy / d of Huré (2013), appendix A:

    x asinh(y / hypot(x, z)) + y asinh(x / hypot(y, z)) − |z| atan2(x y, |z| d).
    """
    z = fabs(z)
    return (
        times_asinh(x, y, z) + times_asinh(y, x, z)
        - z * atan2(x * y, z * sqrt(x * x + y * y + z * z))
    )
