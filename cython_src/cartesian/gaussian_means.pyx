"""One axis's factor of a Gaussian exp(−t² r²): its mean over a source's interval.

That mean is taken at a target point, differentiated there, or averaged over a target's interval.
"""

from libc.math cimport M_PI, ceil, copysign, cos, erfc, exp, expm1, fabs, floor, sin, sqrt

from ..common.gauss_legendre cimport GAUSS_NODES, GAUSS_WEIGHTS
from ..common.minmax cimport fmax, fmin

# exp(−x²) is below 1e-18 from here on.
cdef double NEGLIGIBLE = 6.5
cdef double ROOT_PI = sqrt(M_PI)


cdef inline double point_mean(double x, double h) noexcept nogil:
    """The mean of exp(−u²) over u = x ± h."""
    x = fabs(x)
    if x - h > NEGLIGIBLE:
        return 0
    if h < 1e-3:
        # The difference of error functions would cancel.
        return exp(-x * x) * (
            1 + h * h * ((2 * x * x - 1) / 3 + h * h * (4 * x * x * (x * x - 3) + 3) / 30)
        )
    return ROOT_PI / (4 * h) * (erfc(x - h) - erfc(x + h))


cdef inline double point_slope(double x, double h) noexcept nogil:
    """Minus the derivative of `point_mean` with respect to x."""
    if fabs(x) - h > NEGLIGIBLE:
        return 0
    if h == 0:
        return 2 * x * exp(-x * x)
    return copysign(exp(-(fabs(x) - h) ** 2) * expm1(-4 * fabs(x) * h) / (2 * h), x)


cdef inline double point_curvature(double x, double h) noexcept nogil:
    """The second derivative of `point_mean` with respect to x."""
    x = fabs(x)
    if x - h > NEGLIGIBLE:
        return 0
    if h == 0:
        return (4 * x * x - 2) * exp(-x * x)
    return -exp(-(x - h) ** 2) * (2 + (x + h) * expm1(-4 * x * h) / h)


cdef inline double second_integral(double x) noexcept nogil:
    """∫∫ exp(−x²), less the √π |x| / 2 that it tends to."""
    x = fabs(x)
    return (exp(-x * x) - ROOT_PI * x * erfc(x)) / 2 if x < NEGLIGIBLE else 0


cdef inline double double_mean(double x, double h, double k) noexcept nogil:
    """The mean of `point_mean` over x ± k."""
    cdef double total = 0
    cdef int n, count
    x, h, k = fabs(x), fmax(h, k), fmin(h, k)
    if x - h - k > NEGLIGIBLE:
        return 0
    if k < 0.1:
        # The second difference would cancel.
        count = 3 if k < 0.01 else 5
        for n in range(count):
            total += GAUSS_WEIGHTS[count][n] * point_mean(x + k * GAUSS_NODES[count][n], h)
        return total / 2
    total = (second_integral(x + h + k) - second_integral(x + h - k)
             - second_integral(x - h + k) + second_integral(x - h - k))
    return (total + ROOT_PI * fmin(fmax(h + k - x, 0), 2 * k)) / (4 * h * k)


cdef inline double free_factor(double offset, double half, double spread, double rate,
                               int derivatives) noexcept nogil:
    """One value of `factors`, along an axis that has no images."""
    if derivatives == 2:
        return rate * rate * point_curvature(offset * rate, half * rate)
    if derivatives:
        return rate * point_slope(offset * rate, half * rate)
    if spread > 0:
        return double_mean(offset * rate, half * rate, spread * rate)
    return point_mean(offset * rate, half * rate)


cdef inline double sinc(double x) noexcept nogil:
    return sin(x) / x if x > 0 else 1


cdef double periodic_factor(double offset, double half, double spread, double rate,
                            int derivatives, double period) noexcept nogil:
    """One value of `factors`, summed over images and scaled so that the Gaussian's mean is 1."""
    cdef double total, wave, reach
    cdef long n
    if rate * period < 3:
        # A wide Gaussian has few Fourier modes, and a narrow one few images.
        total = not derivatives
        for n in range(1, <long> (NEGLIGIBLE * rate * period / M_PI) + 1):
            wave = 2 * M_PI * n / period
            total += (
                2 * exp(-(wave / (2 * rate)) ** 2) * sinc(wave * half) * sinc(wave * spread)
                * (wave * sin(wave * offset) if derivatives == 1 else cos(wave * offset))
                * (-wave * wave if derivatives == 2 else 1)
            )
        return total
    total = 0
    reach = NEGLIGIBLE / rate + half + spread
    for n in range(<long> ceil((-reach - offset) / period),
                   <long> floor((reach - offset) / period) + 1):
        total += free_factor(offset + n * period, half, spread, rate, derivatives)
    return total * rate * period / ROOT_PI


def factors(const double[::1] offsets, const double[::1] halves, const double[::1] spreads,
            const double[::1] rates, double period, int derivatives, double[:, ::1] out):
    """out[g, i] = the mean of exp(−rates[g]² x²) over x = offsets[i] ± halves[i] ± spreads[i].

    With 1 or 2 `derivatives`, taken as the target moves, `spreads` must be zero. A `period` above
    zero adds the images, and scales the Gaussian to a mean of 1.
    """
    cdef Py_ssize_t g, i
    with nogil:
        for g in range(rates.shape[0]):
            for i in range(offsets.shape[0]):
                if period > 0:
                    out[g, i] = periodic_factor(offsets[i], halves[i], spreads[i], rates[g],
                                                derivatives, period)
                else:
                    out[g, i] = free_factor(offsets[i], halves[i], spreads[i], rates[g], derivatives)
