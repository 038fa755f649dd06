/* Newton's kernel between many points, or rings, at once. The loops are left to the compiler. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "simd.h"

#if defined(_MSC_VER)
#define restrict __restrict
#endif
#define BATCH 512
#define FOUR_PI 12.566370614359172954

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

/* K over pi/2, to 1e-13 for an m = k^2 below 1e-3: DLMF 19.5.1. */
INLINE double nearly_circular_k(double m) {
    return 1 + m * (1.0 / 4 + m * (9.0 / 64 + m * (25.0 / 256)));
}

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

/* Points have x, y and z in arrays of their own. A ring has its radius as x, and no y. */
typedef struct {
    ptrdiff_t count;
    double *x, *y, *z;
} Points;

/* The squared least and greatest distances from targets to rings, a row for each ring. */
INLINE void set_ring_distances(ptrdiff_t count, const double *restrict x, const double *restrict z,
                               ptrdiff_t rows, const double *radii, const double *heights,
                               double *restrict lower, double *restrict upper) {
    for (ptrdiff_t s = 0; s < rows; s++) {
        const double radius = radii[s], height = heights[s];
        for (ptrdiff_t t = 0; t < count; t++) {
            double dx = x[t] - radius, dz = z[t] - height, least = dx * dx + dz * dz;
            lower[s * count + t] = least;
            upper[s * count + t] = least + 4 * radius * x[t];
        }
    }
}

/* A few targets would leave the lanes idle, so those take the sources in lanes instead. */
INLINE int are_few(const Points *targets, const Points *sources) {
    return targets->count < 12 && sources->count > 2 * targets->count;
}

INLINE double dot(ptrdiff_t count, const double *first, const double *second) {
    vec sums = {0};
    double sum = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= count; i += LANES) sums += VEC_AT(first + i) * VEC_AT(second + i);
    for (; i < count; i++) sum += first[i] * second[i];
    for (int lane = 0; lane < LANES; lane++) sum += LANE(sums, lane);
    return sum;
}

INLINE double sum_at_point(double x, double y, double z, const Points *sources,
                           const double *masses) {
    double inverses[BATCH], sum = 0;
    for (ptrdiff_t first = 0; first < sources->count; first += BATCH) {
        const ptrdiff_t count = smaller(sources->count - first, BATCH);
        const double *sx = sources->x + first, *sy = sources->y + first, *sz = sources->z + first;
        for (ptrdiff_t s = 0; s < count; s++) {
            const double dx = sx[s] - x, dy = sy[s] - y, dz = sz[s] - z;
            inverses[s] = 1 / sqrt(dx * dx + dy * dy + dz * dz);
        }
        sum += dot(count, masses + first, inverses);
    }
    return sum;
}

/* out[t] += sum over s of masses[s] / distance, or of that kernel's integral round a ring. */
INLINE void add_point_sums_body(int is_ring, const Points *targets, const Points *sources,
                                const double *masses, double *restrict out) {
    double lower[BATCH], upper[BATCH];
    if (!is_ring && are_few(targets, sources)) {
        for (ptrdiff_t t = 0; t < targets->count; t++)
            out[t] += sum_at_point(targets->x[t], targets->y[t], targets->z[t], sources, masses);
        return;
    }
    for (ptrdiff_t first = 0; first < targets->count; first += BATCH) {
        const ptrdiff_t count = smaller(targets->count - first, BATCH);
        const double *restrict x = targets->x + first, *restrict y = targets->y + first;
        const double *restrict z = targets->z + first;
        const ptrdiff_t together = is_ring ? BATCH / count : 1;
        for (ptrdiff_t start = 0; start < sources->count; start += together) {
            if (!is_ring) {
                const double sx = sources->x[start], sy = sources->y[start], sz = sources->z[start];
                const double mass = masses[start];
                for (ptrdiff_t t = 0; t < count; t++) {
                    double dx = x[t] - sx, dy = y[t] - sy, dz = z[t] - sz;
                    out[first + t] += mass / sqrt(dx * dx + dy * dy + dz * dz);
                }
                continue;
            }
            const ptrdiff_t rows = smaller(sources->count - start, together);
            set_ring_distances(count, x, z, rows, sources->x + start, sources->z + start, lower,
                               upper);
            ring_kernel_body(rows * count, lower, upper);
            for (ptrdiff_t s = 0; s < rows; s++)
                for (ptrdiff_t t = 0; t < count; t++)
                    out[first + t] += masses[start + s] * lower[s * count + t];
        }
    }
}

/* out[i] += weight / sqrt(least + spread * sines[i]): one circle, at many azimuths. */
INLINE void add_circle_body(ptrdiff_t count, double weight, double least, double spread,
                            const double *restrict sines, double *restrict out) {
    for (ptrdiff_t i = 0; i < count; i++) out[i] += weight / sqrt(least + spread * sines[i]);
}

/* Many circles at one azimuth, each with the numerator u + v * sine. */
INLINE void add_circles_at_body(ptrdiff_t count, double sine, double weight, const double *u,
                                const double *v, const double *least, const double *spread,
                                double *restrict out) {
    for (ptrdiff_t i = 0; i < count; i++)
        out[i] += weight * (u[i] + v[i] * sine) / sqrt(least[i] + spread[i] * sine);
}

INLINE void add_scaled_body(ptrdiff_t count, double factor, const double *restrict values,
                            double *restrict out) {
    for (ptrdiff_t i = 0; i < count; i++) out[i] += factor * values[i];
}

/* out += kernel * values, or i times that. The last two are real parts, and then imaginary. */
INLINE void add_products_body(ptrdiff_t count, int times_i, const double *restrict kernel,
                              const double *restrict values, double *restrict out) {
    const double *real = values + (times_i ? count : 0);
    const double *imaginary = values + (times_i ? 0 : count);
    const double sign = times_i ? -1 : 1;
    for (ptrdiff_t i = 0; i < count; i++) out[i] += sign * kernel[i] * real[i];
    for (ptrdiff_t i = 0; i < count; i++) out[count + i] += kernel[i] * imaginary[i];
}

DISPATCH(add_products,
         (ptrdiff_t count, int times_i, const double *kernel, const double *values, double *out),
         (count, times_i, kernel, values, out))
DISPATCH(ring_kernel, (ptrdiff_t count, double *lower, double *upper), (count, lower, upper))
DISPATCH(add_point_sums,
         (int is_ring, const Points *targets, const Points *sources, const double *masses,
          double *out),
         (is_ring, targets, sources, masses, out))
DISPATCH(add_circle,
         (ptrdiff_t count, double weight, double least, double spread, const double *sines,
          double *out),
         (count, weight, least, spread, sines, out))
DISPATCH(add_circles_at,
         (ptrdiff_t count, double sine, double weight, const double *u, const double *v,
          const double *least, const double *spread, double *out),
         (count, sine, weight, u, v, least, spread, out))
DISPATCH(add_scaled, (ptrdiff_t count, double factor, const double *values, double *out),
         (count, factor, values, out))
