/* Newton's kernel between a point and circles about the axis, for many circles or azimuths at once.
 *
 * At the azimuth alpha from the point, the distance d has d^2 = least + spread sin^2(alpha/2). The
 * loops are left to the compiler to vectorise.
 */
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "common/simd.h"

#define BATCH 512
/* From this tolerance up, kernels may be quick (`is_quick`), which keeps only nine digits. */
#define QUICK_TOLERANCE 5e-8
#define FOUR_PI 12.566370614359172954

/* 1 / sqrt(t) near t = 1, by rising powers of t. scripts/tables/inverse_root.py derives it. */
static const double INVERSE_ROOT[6] = {
    2.7090278070364184, -4.520122435753169, 5.427705707519549,
    -3.8776633542264656, 1.5075602936649004, -0.24650801752423668,
};

/* 1 / sqrt(x) for a normal number. If `is_quick`, it is good to 8e-10 and over twice as fast,
 * since the divider takes one operation at a time, where the multipliers overlap theirs. */
INLINE double inverse_root(int is_quick, double x) {
    if (!is_quick) return 1 / sqrt(x);
    /* Halving the exponent is good to 4%. A Chebyshev interpolant of 1 / sqrt(t) corrects that. */
    uint64_t bits;
    double guess;
    memcpy(&bits, &x, 8);
    bits = 0x5FE6EB50C7B537A9ULL - (bits >> 1);
    memcpy(&guess, &bits, 8);
    const double t = x * guess * guess;
    const double *c = INVERSE_ROOT;
    return guess * (c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5])))));
}

/* The logarithm of a normal number. Unlike the library's, it vectorises without fast-math. */
INLINE double plain_log(double x) {
    /* Split x into 2^e f, with f between the roots of 1/2 and of 2, and sum atanh's series. */
    const uint64_t root_half = 0x3FE6A09E667F3BCDULL, one = 0x3FF0000000000000ULL;
    uint64_t bits, exponent;
    double f, e;
    memcpy(&bits, &x, 8);
    bits += one - root_half;
    exponent = bits >> 52 | 0x4330000000000000ULL; /* 2^52 plus the biased exponent */
    bits = (bits & 0x000FFFFFFFFFFFFFULL) + root_half;
    memcpy(&f, &bits, 8);
    memcpy(&e, &exponent, 8);
    const double s = (f - 1) / (f + 1);
    const double s2 = s * s, s4 = s2 * s2;
    double sum = 2.0 / 17;
    for (int k = 13; k > 0; k -= 4) sum = sum * s4 + (2.0 / k + 2.0 / (k + 2) * s2);
    return (e - 4503599627371519.0) * 0.69314718055994530942 + s * sum;
}

/* The complete elliptic integral K for a small m = 1 - k^2: DLMF 19.12.1. */
#define SMALL_PARAMETER 0.03
INLINE double nearly_singular_k(double m, double log_m) {
    double factor = 1, shift = 1.38629436111989061883, power = 1, plain = 0, logarithmic = 0;
    for (int n = 0; n < 8; n++, power *= m) {
        plain += factor * shift * power, logarithmic += factor * power;
        shift -= 2.0 / ((2 * n + 1) * (2 * n + 2));
        factor *= (2.0 * n + 1) * (2 * n + 1) / ((2 * n + 2) * (2 * n + 2));
    }
    return plain - 0.5 * log_m * logarithmic;
}

INLINE int are_nearly_singular(ptrdiff_t count, const double *lower, const double *upper) {
    long long distant = 0;
    for (ptrdiff_t i = 0; i < count; i++)
        distant |= lower[i] > SMALL_PARAMETER * upper[i] ? -1LL : 0;
    return !distant;
}

/* Whether the arithmetic-geometric mean is near enough for a series to finish it. */
INLINE int are_within_six_percent(ptrdiff_t count, const double *lower, const double *upper) {
    long long apart = 0;
    for (ptrdiff_t i = 0; i < count; i++) apart |= lower[i] < 0.94 * upper[i] ? -1LL : 0;
    return !apart;
}

INLINE double cubic(const double *c, double x) { return c[0] + x * (c[1] + x * (c[2] + x * c[3])); }

/* K over pi/2, to 1e-13 for an m = k^2 below 1e-3: DLMF 19.5.1. scripts/tables/elliptic_series.py
 * derives it. */
static const double K_SERIES[4] = {1.0, 1.0 / 4, 9.0 / 64, 25.0 / 256};
INLINE double nearly_circular_k(double m) { return cubic(K_SERIES, m); }

/* Replace `lower` by the integral of 1/d round a ring, given the squares of its least and its
 * greatest distance. That is 2 pi over their arithmetic-geometric mean (DLMF 19.8.5). `count`
 * is at most BATCH. */
INLINE void ring_kernel_body(ptrdiff_t count, double *restrict lower, double *restrict upper) {
    if (are_nearly_singular(count, lower, upper)) {
        /* The mean would take the most steps here, where most pairs are. Short loops overlap
         * their iterations, where one long one would wait on its own results. */
        double logarithms[BATCH];
        for (ptrdiff_t i = 0; i < count; i++)
            upper[i] = 1 / upper[i], lower[i] *= upper[i], upper[i] = sqrt(upper[i]);
        for (ptrdiff_t i = 0; i < count; i++) logarithms[i] = plain_log(lower[i]);
        for (ptrdiff_t i = 0; i < count; i++)
            lower[i] = 4 * upper[i] * nearly_singular_k(lower[i], logarithms[i]);
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++) lower[i] = sqrt(lower[i]), upper[i] = sqrt(upper[i]);
    for (int step = 0; step < 16 && !are_within_six_percent(count, lower, upper); step++) {
        for (ptrdiff_t i = 0; i < count; i++) {
            double mean = 0.5 * (lower[i] + upper[i]);
            lower[i] = sqrt(lower[i] * upper[i]), upper[i] = mean;
        }
    }
    for (ptrdiff_t i = 0; i < count; i++) {
        double inverse = 1 / (upper[i] + lower[i]), k = (upper[i] - lower[i]) * inverse;
        lower[i] = FOUR_PI * inverse * nearly_circular_k(k * k);
    }
}

/* out[i] += weight / sqrt(least + spread * sines[i]): one circle, at many azimuths. */
INLINE void add_circle_body(int is_quick, ptrdiff_t count, double weight, double least,
                            double spread, const double *restrict sines, double *restrict out) {
    if (is_quick)
        for (ptrdiff_t i = 0; i < count; i++)
            out[i] += weight * inverse_root(1, least + spread * sines[i]);
    else
        for (ptrdiff_t i = 0; i < count; i++) out[i] += weight / sqrt(least + spread * sines[i]);
}

/* out[i] += weight (u + v sine) / sqrt(least + spread sine): many circles, at one azimuth. */
INLINE void add_circles_at_body(ptrdiff_t count, double sine, double weight, const double *u,
                                const double *v, const double *least, const double *spread,
                                double *restrict out) {
    for (ptrdiff_t i = 0; i < count; i++)
        out[i] += weight * (u[i] + v[i] * sine) / sqrt(least[i] + spread[i] * sine);
}

/* out += factor * values. */
INLINE void add_scaled_body(ptrdiff_t count, double factor, const double *restrict values,
                            double *restrict out) {
    for (ptrdiff_t i = 0; i < count; i++) out[i] += factor * values[i];
}

/* out += kernel * values, or i times that. The last two have their imaginary parts `apart`. */
INLINE void add_products_body(ptrdiff_t count, ptrdiff_t apart, int times_i,
                              const double *restrict kernel, const double *restrict values,
                              double *restrict out) {
    const double *real = values + (times_i ? apart : 0);
    const double *imaginary = values + (times_i ? 0 : apart);
    const double sign = times_i ? -1 : 1;
    for (ptrdiff_t i = 0; i < count; i++) out[i] += sign * kernel[i] * real[i];
    for (ptrdiff_t i = 0; i < count; i++) out[apart + i] += kernel[i] * imaginary[i];
}

DISPATCH(add_products,
         (ptrdiff_t count, ptrdiff_t apart, int times_i, const double *kernel, const double *values,
          double *out),
         (count, apart, times_i, kernel, values, out))
DISPATCH(ring_kernel, (ptrdiff_t count, double *lower, double *upper), (count, lower, upper))
DISPATCH(add_circle,
         (int is_quick, ptrdiff_t count, double weight, double least, double spread,
          const double *sines, double *out),
         (is_quick, count, weight, least, spread, sines, out))
DISPATCH(add_circles_at,
         (ptrdiff_t count, double sine, double weight, const double *u, const double *v,
          const double *least, const double *spread, double *out),
         (count, sine, weight, u, v, least, spread, out))
DISPATCH(add_scaled, (ptrdiff_t count, double factor, const double *values, double *out),
         (count, factor, values, out))
