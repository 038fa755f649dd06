/* The gradients of the kernels in point_kernels.h, with respect to the target. */
#pragma once
#include "point_kernels.h"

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
        c[i] += power * gap * gap * (1.0 / 4 + m * (1.0 / 32 + m * (1.0 / 64 + m * (41.0 / 4096))));
        /* On the axis, both the sum and the spread vanish. */
        const double share = 0.5 + c[i] / (spread + 1e-17 * upper[i]);
        const double scale = FOUR_PI * inverse * nearly_circular_k(m) / (upper[i] * lower[i]);
        const double least = lower[i];
        lower[i] = scale * (upper[i] - spread * share);
        upper[i] = scale * least * share;
    }
}

INLINE void add_gradient_at_point(double x, double y, double z, const Points *sources,
                                  const double *masses, double *out) {
    double pulls[BATCH], dx[BATCH], dy[BATCH], dz[BATCH];
    for (ptrdiff_t first = 0; first < sources->count; first += BATCH) {
        const ptrdiff_t count = smaller(sources->count - first, BATCH);
        const double *sx = sources->x + first, *sy = sources->y + first, *sz = sources->z + first;
        for (ptrdiff_t s = 0; s < count; s++) {
            dx[s] = sx[s] - x, dy[s] = sy[s] - y, dz[s] = sz[s] - z;
            const double square = dx[s] * dx[s] + dy[s] * dy[s] + dz[s] * dz[s];
            pulls[s] = masses[first + s] / (square * sqrt(square));
        }
        out[0] += dot(count, pulls, dx);
        out[1] += dot(count, pulls, dy);
        out[2] += dot(count, pulls, dz);
    }
}

/* out[t, axis] += sum over s of masses[s] (source - target) / distance^3, or its ring integral. */
INLINE void add_point_gradients_body(int is_ring, const Points *targets, const Points *sources,
                                     const double *masses, double *restrict out) {
    double lower[BATCH], upper[BATCH], gx[BATCH], gy[BATCH], gz[BATCH];
    if (!is_ring && are_few(targets, sources)) {
        for (ptrdiff_t t = 0; t < targets->count; t++)
            add_gradient_at_point(targets->x[t], targets->y[t], targets->z[t], sources, masses,
                                  out + 3 * t);
        return;
    }
    for (ptrdiff_t first = 0; first < targets->count; first += BATCH) {
        const ptrdiff_t count = smaller(targets->count - first, BATCH);
        const double *restrict x = targets->x + first, *restrict y = targets->y + first;
        const double *restrict z = targets->z + first;
        const ptrdiff_t together = is_ring ? BATCH / count : 1;
        for (ptrdiff_t t = 0; t < count; t++) gx[t] = gy[t] = gz[t] = 0;
        for (ptrdiff_t start = 0; start < sources->count; start += together) {
            const double *sx = sources->x + start, *sz = sources->z + start;
            if (!is_ring) {
                const double sy = sources->y[start], mass = masses[start];
                for (ptrdiff_t t = 0; t < count; t++) {
                    const double dx = *sx - x[t], dy = sy - y[t], dz = *sz - z[t];
                    const double square = dx * dx + dy * dy + dz * dz;
                    const double pull = mass / (square * sqrt(square));
                    gx[t] += pull * dx, gy[t] += pull * dy, gz[t] += pull * dz;
                }
                continue;
            }
            const ptrdiff_t rows = smaller(sources->count - start, together);
            set_ring_distances(count, x, z, rows, sx, sz, lower, upper);
            ring_gradient_kernel_body(rows * count, lower, upper);
            for (ptrdiff_t s = 0; s < rows; s++) {
                const double radius = sx[s], height = sz[s], mass = masses[start + s];
                for (ptrdiff_t t = 0; t < count; t++) {
                    const double pull = mass * lower[s * count + t];
                    gx[t] += pull * (radius - x[t]) - 2 * radius * mass * upper[s * count + t];
                    gz[t] += pull * (height - z[t]);
                }
            }
        }
        for (ptrdiff_t t = 0; t < count; t++, out += 3)
            out[0] += gx[t], out[1] += gy[t], out[2] += gz[t];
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

/* The same for many circles at one azimuth. On a face, the distance is not cubed. */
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
DISPATCH(add_point_gradients,
         (int is_ring, const Points *targets, const Points *sources, const double *masses,
          double *out),
         (is_ring, targets, sources, masses, out))
DISPATCH(add_circle_gradient,
         (ptrdiff_t count, double u, double v, double w, double least, double spread,
          const double *sines, const double *sideways, double *x, double *y, double *z),
         (count, u, v, w, least, spread, sines, sideways, x, y, z))
DISPATCH(add_gradients_at,
         (ptrdiff_t count, int is_cubed, double sine, double sideways, double weight,
          const double *u, const double *v, const double *w, const double *least,
          const double *spread, double *x, double *y, double *z),
         (count, is_cubed, sine, sideways, weight, u, v, w, least, spread, x, y, z))
