"""One axis's factor of a Gaussian exp(−t² r²), averaged over an interval."""

from libc.math cimport M_PI, ceil, cos, erfc, exp, fabs, floor, sin, sqrt

# exp(−x²) is below 1e-18 from here on.
cdef double NEGLIGIBLE = 6.5
cdef double ROOT_PI = sqrt(M_PI)


cdef inline double free_mean(double offset, double half, double rate) noexcept nogil:
    cdef double x = fabs(offset) * rate, h = half * rate
    if x - h > NEGLIGIBLE:
        return 0
    if h < 1e-3:
        # The difference of error functions would cancel.
        return exp(-x * x) * (
            1 + h * h * ((2 * x * x - 1) / 3 + h * h * (4 * x * x * (x * x - 3) + 3) / 30)
        )
    return ROOT_PI / (4 * h) * (erfc(x - h) - erfc(x + h))


cdef double periodic_mean(double offset, double half, double rate, double period) noexcept nogil:
    """The sum over all images, scaled so that its mean over the period is 1."""
    cdef double total, wave, reach
    cdef long n
    if rate * period < 3:
        # A wide Gaussian has few Fourier modes, and a narrow one few images.
        total = 1
        for n in range(1, <long> (NEGLIGIBLE * rate * period / M_PI) + 1):
            wave = 2 * M_PI * n / period
            total += (
                2 * exp(-(wave / (2 * rate)) ** 2) * cos(wave * offset)
                * (sin(wave * half) / (wave * half) if half > 0 else 1)
            )
        return total
    total = 0
    reach = NEGLIGIBLE / rate + half
    for n in range(<long> ceil((-reach - offset) / period),
                   <long> floor((reach - offset) / period) + 1):
        total += free_mean(offset + n * period, half, rate)
    return total * rate * period / ROOT_PI


def interval_means(const double[::1] offsets, const double[::1] halves, const double[::1] rates,
                   double period, double[:, ::1] out):
    """out[g, i] = the mean of exp(−rates[g]² x²) over x = offsets[i] ± halves[i].

    A `period` above zero adds the images, and scales the result to a mean of 1.
    """
    cdef Py_ssize_t g, i
    with nogil:
        for g in range(rates.shape[0]):
            for i in range(offsets.shape[0]):
                if period > 0:
                    out[g, i] = periodic_mean(offsets[i], halves[i], rates[g], period)
                else:
                    out[g, i] = free_mean(offsets[i], halves[i], rates[g])
