/* The second derivatives of the kernels in circle_kernels.h, with respect to the target.
 *
 * With s = sin^2(alpha/2), a circle's point lies at D = (u + v s, -v sin(alpha) / 2, w) from the
 * target. A mass there gives (3 D_a D_b - d^2 delta_ab) / d^5, and a face with the normal n gives
 * n_a D_b / d^3. Components are in the order xx, xy, xz, yy, yz, zz.
 */
#pragma once
#include "curved/circle_gradients.h"

#define TENSOR_COMPONENTS 6

/* The compiler cannot see that the rows of the six components do not overlap. */
#if defined(__clang__)
#define INDEPENDENT_ITERATIONS _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define INDEPENDENT_ITERATIONS _Pragma("GCC ivdep")
#else
#define INDEPENDENT_ITERATIONS
#endif

/* The integrals along a circle of s^n / d^5, and of the same times -sin(alpha) / 2. */
typedef struct {
    double even[3], odd[2];
} FifthPowers;

/* Add the tensor whose 3 D_a D_b / d^5 is `products`. Their trace is that of the other term. */
INLINE void add_traceless(const double *products, ptrdiff_t stride, double *out) {
    const double mean = (products[0] + products[3] + products[5]) * (1.0 / 3);
    out[0] += products[0] - mean, out[stride] += products[1], out[2 * stride] += products[2];
    out[3 * stride] += products[3] - mean, out[4 * stride] += products[4];
    out[5 * stride] += products[5] - mean;
}

/* Add the tensor of a circle of this mass per radian. Its components are `stride` apart. */
INLINE void add_tensor_of_powers(double mass, double u, double v, double w,
                                 const FifthPowers *powers, ptrdiff_t stride, double *out) {
    const double *even = powers->even, *odd = powers->odd, thrice = 3 * mass;
    const double outward = u * even[0] + v * even[1];
    const double products[TENSOR_COMPONENTS] = {
        thrice * (u * outward + v * (u * even[1] + v * even[2])),
        thrice * (v * (u * odd[0] + v * odd[1])),
        thrice * (w * outward),
        thrice * (v * (v * (even[1] - even[2]))),
        thrice * (w * (v * odd[0])),
        thrice * (w * (w * even[0])),
    };
    add_traceless(products, stride, out);
}

/* Set the even powers, from the integrals of 1 / d^3, s / d^3 and s (1 - s) / d^5. `per_least` and
 * `per_most` are the reciprocals of the squares of the circle's least and greatest distance. */
INLINE void set_even_powers(double least, double spread, double per_least, double per_most,
                            double cube, double sine, double mixed, FifthPowers *powers) {
    powers->even[2] = (sine - least * mixed) * per_most;
    powers->even[1] = mixed + powers->even[2];
    powers->even[0] = (cube - spread * powers->even[1]) * per_least;
}

/* Set `plain` to the integral of 1 / d round each ring, and `squares` to the sum over n >= 1 of
 * 2^(n - 1) (c_n / spread)^2, for the half-differences c_n of the arithmetic-geometric mean
 * (DLMF 19.8.6). Each follows from the last, so nothing cancels on the axis. */
INLINE void set_ring_means(ptrdiff_t count, const double *least, const double *spread,
                           double *restrict plain, double *restrict squares) {
    double a[BATCH], b[BATCH], last[BATCH], power = 1;
    for (ptrdiff_t i = 0; i < count; i++)
        a[i] = sqrt(least[i] + spread[i]), b[i] = sqrt(least[i]), last[i] = 1, squares[i] = 0;
    for (int step = 0; step < 16 && !are_within_six_percent(count, b, a); step++, power *= 2) {
        for (ptrdiff_t i = 0; i < count; i++) {
            const double mean = 0.5 * (a[i] + b[i]), half_gap = 0.25 * last[i] / mean;
            squares[i] += power * half_gap * half_gap, last[i] = spread[i] * half_gap * half_gap;
            b[i] = sqrt(a[i] * b[i]), a[i] = mean;
        }
    }
    for (ptrdiff_t i = 0; i < count; i++) {
        const double inverse = 1 / (a[i] + b[i]), gap = last[i] * inverse;
        const double k = gap * spread[i] * inverse;
        squares[i] += power * gap * gap * cubic(GAP_SERIES, k * k);
        plain[i] = FOUR_PI * inverse * nearly_circular_k(k * k);
    }
}

/* The powers round a whole ring, from its results of set_ring_means. That of s (1 - s) / d^5 is
 * the integral of cos(alpha) / (3 spread d^3), by parts. */
INLINE FifthPowers ring_powers(double least, double spread, double plain, double squares) {
    const double most = least + spread, inverse = 1 / (least * most), scale = plain * inverse;
    const double share = 0.5 + spread * squares;
    FifthPowers powers = {{0, 0, 0}, {0, 0}};
    set_even_powers(least, spread, most * inverse, least * inverse, scale * (most - spread * share),
                    scale * least * share, scale * (0.5 - squares * (least + most)) * (1.0 / 3),
                    &powers);
    return powers;
}

/* Many circles. Those of a solid have their mass per radian as `weight`. Those of a face have
 * their area times the normal, as `weight` away from the axis and `up` along it. */
typedef struct {
    ptrdiff_t count;
    const double *least, *spread, *u, *v, *w, *weight, *up;
} TensorCircles;

/* sums += the tensors of at most BATCH whole rings, of a solid or of a face. */
INLINE void add_ring_tensors_body(int is_solid, const TensorCircles *c, double *restrict sums) {
    double plain[BATCH], squares[BATCH];
    set_ring_means(c->count, c->least, c->spread, plain, squares);
    for (ptrdiff_t i = 0; i < c->count; i++) {
        const double least = c->least[i], spread = c->spread[i], u = c->u[i], v = c->v[i];
        if (is_solid) {
            const FifthPowers powers = ring_powers(least, spread, plain[i], squares[i]);
            add_tensor_of_powers(c->weight[i], u, v, c->w[i], &powers, 1, sums);
            continue;
        }
        /* The integrals of s / d^3, 1 / d^3 and s (1 - s) / d^3. */
        const double sine = plain[i] * (0.5 + spread * squares[i]) / (least + spread);
        const double cube = (plain[i] - spread * sine) / least, mixed = 2 * plain[i] * squares[i];
        sums[0] += c->weight[i] * (u * (cube - 2 * sine) + v * (2 * mixed - sine));
        sums[2] += c->weight[i] * c->w[i] * (cube - 2 * sine);
        sums[3] -= c->weight[i] * 2 * v * mixed;
        sums[5] += c->up[i] * c->w[i] * cube;
    }
}

/* parts[component, circle] += `arc` times each circle's integrand at one azimuth, with rows that
 * are `stride` apart. A face's `weight` lies along (normal_x, normal_y). */
INLINE void add_tensors_at_body(int is_solid, const TensorCircles *c, double sine, double sideways,
                                double arc, double normal_x, double normal_y, ptrdiff_t stride,
                                double *restrict parts) {
    const double *restrict least = c->least, *restrict spread = c->spread, *restrict u = c->u;
    const double *restrict v = c->v, *restrict w = c->w, *restrict weight = c->weight;
    const double *restrict up = c->up;
    const ptrdiff_t count = c->count;
    if (is_solid) {
        INDEPENDENT_ITERATIONS
        for (ptrdiff_t i = 0; i < count; i++) {
            const double inverse = 1 / (least[i] + spread[i] * sine);
            const double x = u[i] + v[i] * sine, y = v[i] * sideways, z = w[i];
            const double f = 3 * arc * weight[i] * inverse * sqrt(inverse) * inverse;
            const double products[] = {f * x * x, f * x * y, f * x * z,
                                       f * y * y, f * y * z, f * z * z};
            add_traceless(products, stride, parts + i);
        }
        return;
    }
    INDEPENDENT_ITERATIONS
    for (ptrdiff_t i = 0; i < count; i++) {
        const double square = least[i] + spread[i] * sine, f = arc / (square * sqrt(square));
        const double x = u[i] + v[i] * sine, y = v[i] * sideways, z = w[i];
        const double along_x = f * weight[i] * normal_x, along_y = f * weight[i] * normal_y;
        parts[i] += along_x * x, parts[stride + i] += along_x * y;
        parts[2 * stride + i] += along_x * z, parts[3 * stride + i] += along_y * y;
        parts[4 * stride + i] += along_y * z, parts[5 * stride + i] += f * up[i] * z;
    }
}

/* out[component, azimuth] += one circle's tensor at many azimuths, with rows `stride` apart. */
INLINE void add_circle_tensor_body(ptrdiff_t count, double mass, double u, double v, double z,
                                   double least, double spread, const double *restrict sines,
                                   const double *restrict sideways, ptrdiff_t stride,
                                   double *restrict out) {
    INDEPENDENT_ITERATIONS
    for (ptrdiff_t i = 0; i < count; i++) {
        const double inverse = 1 / (least + spread * sines[i]);
        const double x = u + v * sines[i], y = v * sideways[i];
        const double f = 3 * mass * inverse * sqrt(inverse) * inverse;
        const double products[] = {f * x * x, f * x * y, f * x * z,
                                   f * y * y, f * y * z, f * z * z};
        add_traceless(products, stride, out + i);
    }
}

DISPATCH(add_ring_tensors, (int is_solid, const TensorCircles *c, double *sums),
         (is_solid, c, sums))
DISPATCH(add_tensors_at,
         (int is_solid, const TensorCircles *c, double sine, double sideways, double arc,
          double normal_x, double normal_y, ptrdiff_t stride, double *parts),
         (is_solid, c, sine, sideways, arc, normal_x, normal_y, stride, parts))
DISPATCH(add_circle_tensor,
         (ptrdiff_t count, double mass, double u, double v, double w, double least, double spread,
          const double *sines, const double *sideways, ptrdiff_t stride, double *out),
         (count, mass, u, v, w, least, spread, sines, sideways, stride, out))
