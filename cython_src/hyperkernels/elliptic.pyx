"""Carlson's symmetric elliptic integrals.

They are written here, not taken from scipy, so that the build does not bind to one scipy's binary
interface.
"""

from libc.math cimport asinh, atan, fabs, sqrt

from ..common.minmax cimport fmax

# With arguments this close together, the fifth-order series below reach rounding error.
cdef double CARLSON_SPREAD = 1.5e-3
# Each duplication halves the logarithm of the arguments' ratio, and then quarters their spread.
cdef int MOST_DUPLICATIONS = 200


cdef inline bint have_converged(double mean, double x, double y, double z,
                                double p) noexcept nogil:
    cdef double spread = fmax(fmax(fabs(x - mean), fabs(y - mean)),
                              fmax(fabs(z - mean), fabs(p - mean)))
    return not spread > CARLSON_SPREAD * mean


cdef double carlson_rf(double x, double y, double z) noexcept nogil:
    """RF by duplication: Carlson (1995), and DLMF 19.36.1."""
    cdef double mean = (x + y + z) / 3, shift, e2, e3
    cdef int step
    for step in range(MOST_DUPLICATIONS):
        if have_converged(mean, x, y, z, z):
            break
        shift = sqrt(x) * (sqrt(y) + sqrt(z)) + sqrt(y) * sqrt(z)
        x, y, z = (x + shift) / 4, (y + shift) / 4, (z + shift) / 4
        mean = (x + y + z) / 3
    x, y = 1 - x / mean, 1 - y / mean
    z = -x - y
    e2, e3 = x * y - z * z, x * y * z
    return (1 - e2 / 10 + e3 / 14 + e2 * e2 / 24 - 3 * e2 * e3 / 44) / sqrt(mean)


cdef inline double carlson_rc(double a, double b, double root_of_gap) noexcept nogil:
    """RC(a², b²), given √|b² − a²|: DLMF 19.2.18 and 19.2.19."""
    if root_of_gap < 1e-4 * a:
        return (1 - (b - a) * (b + a) / (3 * a * a)) / a
    if b > a:
        return atan(root_of_gap / a) / root_of_gap
    return asinh(root_of_gap / b) / root_of_gap


cdef double carlson_rj(double x, double y, double z, double p) noexcept nogil:
    """RJ by duplication: Carlson (1995), and DLMF 19.36.2. RD(x, y, z) is RJ(x, y, z, z)."""
    cdef double mean = (x + y + z + 2 * p) / 5, total = 0, weight = 1
    cdef double gap = sqrt(fabs(p - x)) * sqrt(fabs(p - y)) * sqrt(fabs(p - z))
    cdef double rx, ry, rz, shift, e2, e3, e4, e5
    cdef int step
    for step in range(MOST_DUPLICATIONS):
        if have_converged(mean, x, y, z, p):
            break
        rx, ry, rz = sqrt(x), sqrt(y), sqrt(z)
        shift = rx * (ry + rz) + ry * rz
        total += weight * carlson_rc(p * (rx + ry + rz) + rx * ry * rz, sqrt(p) * (p + shift), gap)
        weight, gap = weight / 4, gap / 8
        x, y, z, p = (x + shift) / 4, (y + shift) / 4, (z + shift) / 4, (p + shift) / 4
        mean = (x + y + z + 2 * p) / 5
    x, y, z = 1 - x / mean, 1 - y / mean, 1 - z / mean
    p = -(x + y + z) / 2
    e2 = x * y + x * z + y * z - 3 * p * p
    e3 = x * y * z + 2 * e2 * p + 4 * p * p * p
    e4 = (2 * x * y * z + e2 * p + 3 * p * p * p) * p
    e5 = x * y * z * p * p
    return 3 * total + weight * (
        1 - 3 * e2 / 14 + e3 / 6 + 9 * e2 * e2 / 88 - 3 * e4 / 22 - 9 * e2 * e3 / 52 + 3 * e5 / 26
    ) / (mean * sqrt(mean))
