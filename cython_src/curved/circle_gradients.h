/* The gradients of the kernels in circle_kernels.h, with respect to the target. */
#pragma once
#include "curved/circle_kernels.h"

/* The complete elliptic integral E for a small m = 1 - k^2: DLMF 19.12.2. */
INLINE double nearly_singular_e(double m, double log_m) {
    double factor = 0.5, shift = 1.38629436111989061883, power = m, plain = 1, logarithmic = 0;
    for (int n = 0; n < 8; n++, power *= m) {
        const double step = 1.0 / ((2 * n + 1) * (2 * n + 2));
        plain += factor * (shift - step) * power, logarithmic += factor * power;
        shift -= 2 * step;
        factor *= (2.0 * n + 1) * (2 * n + 3) / ((2 * n + 2) * (2 * n + 4));
    }
    return plain - 0.5 * log_m * logarithmic;
}

/* The steps of the mean that are not taken add this series in m, times the squared gap, to its sum
 * of squares. scripts/tables/elliptic_series.py derives it. */
static const double GAP_SERIES[4] = {1.0 / 4, 1.0 / 32, 1.0 / 64, 41.0 / 4096};

/* Given the squares of a ring's least and greatest distance, replace `lower` by the integral of
 * 1/d^3 round it, 4 E / (lower sqrt(upper)), and `upper` by that of sin^2(alpha/2) / d^3,
 * 4 (K - E) / (k^2 upper^1.5). The mean gives (K - E) / K as a sum of squares: DLMF 19.8.6. */
INLINE void ring_gradient_kernel_body(ptrdiff_t count, double *restrict lower,
                                      double *restrict upper) {
    double a[BATCH], b[BATCH], c[BATCH], power = 1;
    if (are_nearly_singular(count, lower, upper)) {
        for (ptrdiff_t i = 0; i < count; i++) {
            const double inverse = 1 / upper[i];
            b[i] = lower[i] * inverse;
            a[i] = 4 * inverse * sqrt(inverse) / (b[i] * (1 - b[i]));
        }
        for (ptrdiff_t i = 0; i < count; i++) c[i] = plain_log(b[i]);
        for (ptrdiff_t i = 0; i < count; i++) lower[i] = nearly_singular_e(b[i], c[i]);
        for (ptrdiff_t i = 0; i < count; i++) {
            upper[i] = a[i] * b[i] * (nearly_singular_k(b[i], c[i]) - lower[i]);
            lower[i] *= a[i] * (1 - b[i]);
        }
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++) a[i] = sqrt(upper[i]), b[i] = sqrt(lower[i]), c[i] = 0;
    for (int step = 0; step < 16 && !are_within_six_percent(count, b, a); step++, power *= 2) {
        for (ptrdiff_t i = 0; i < count; i++) {
            const double mean = 0.5 * (a[i] + b[i]), half_gap = 0.5 * (a[i] - b[i]);
            c[i] += power * half_gap * half_gap;
            b[i] = sqrt(a[i] * b[i]), a[i] = mean;
        }
    }
    for (ptrdiff_t i = 0; i < count; i++) {
        const double inverse = 1 / (a[i] + b[i]), gap = a[i] - b[i];
        const double m = gap * inverse * gap * inverse, spread = upper[i] - lower[i];
        c[i] += power * gap * gap * cubic(GAP_SERIES, m);
        /* On the axis, both the sum and the spread vanish. */
        const double share = 0.5 + c[i] / (spread + 1e-17 * upper[i]);
        const double scale = FOUR_PI * inverse * nearly_circular_k(m) / (upper[i] * lower[i]);
        const double least = lower[i];
        lower[i] = scale * (upper[i] - spread * share);
        upper[i] = scale * least * share;
    }
}

/* One circle at many azimuths: (u + v sine, v sideways, w) / (least + spread sine)^1.5. */
INLINE void add_circle_gradient_body(ptrdiff_t count, double u, double v, double w, double least,
                                     double spread, const double *restrict sines,
                                     const double *restrict sideways, double *restrict x,
                                     double *restrict y, double *restrict z) {
    for (ptrdiff_t i = 0; i < count; i++) {
        const double square = least + spread * sines[i], pull = 1 / (square * sqrt(square));
        x[i] += pull * (u + v * sines[i]), y[i] += pull * v * sideways[i], z[i] += pull * w;
    }
}

/* As add_circle_gradient, for many circles at one azimuth. On a face, the distance is not cubed. */
INLINE void add_gradients_at_body(ptrdiff_t count, int is_cubed, double sine, double sideways,
                                  double weight, const double *u, const double *v, const double *w,
                                  const double *least, const double *spread, double *restrict x,
                                  double *restrict y, double *restrict z) {
    const double cubed = is_cubed != 0, plain = 1 - cubed;
    for (ptrdiff_t i = 0; i < count; i++) {
        const double square = least[i] + spread[i] * sine;
        const double pull = weight / ((cubed * square + plain) * sqrt(square));
        x[i] += pull * (u[i] + v[i] * sine), y[i] += pull * v[i] * sideways, z[i] += pull * w[i];
    }
}

DISPATCH(ring_gradient_kernel, (ptrdiff_t count, double *lower, double *upper),
         (count, lower, upper))
DISPATCH(add_circle_gradient,
         (ptrdiff_t count, double u, double v, double w, double least, double spread,
          const double *sines, const double *sideways, double *x, double *y, double *z),
         (count, u, v, w, least, spread, sines, sideways, x, y, z))
DISPATCH(add_gradients_at,
         (ptrdiff_t count, int is_cubed, double sine, double sideways, double weight,
          const double *u, const double *v, const double *w, const double *least,
          const double *spread, double *x, double *y, double *z),
         (count, is_cubed, sine, sideways, weight, u, v, w, least, spread, x, y, z))
