/* Newton's kernel, or its gradient, summed from many points or rings at many targets. */
#pragma once
#include "curved/circle_gradients.h"

#define TARGET_BATCH 128

/* Points have x, y and z in arrays of their own. A ring has its radius as x, and no y. */
typedef struct {
    ptrdiff_t count;
    double *x, *y, *z;
} Points;

/* Some targets and their sums. The last is repeated to fill the lanes. */
typedef struct {
    ptrdiff_t count;
    double x[TARGET_BATCH], y[TARGET_BATCH], z[TARGET_BATCH], sums[3][TARGET_BATCH];
} Targets;

/* K, E and (K - E) / k^2 as P(m) - Q(m) ln m, for m = 1 - k^2. The first terms are exact, and
 * the rest are least-squares fits, good to 1e-10. scripts/tables/elliptic_fits.py derives them. */
static const double QUICK_K[2][7] = {
    {1.386294361120, 0.096574009460, 0.030976744695, 0.017252087043, 0.020201709014, 0.016701338728,
     0.002796076732},
    {0.500000000000, 0.124999944037, 0.070292615293, 0.048026025200, 0.030109325108, 0.009929085745,
     0.000715837061},
};
static const double QUICK_E[2][7] = {
    {1.000000000000, 0.443147459892, 0.056880253527, 0.024020057830, 0.023579605896, 0.019688877351,
     0.003480072290},
    {0.000000000000, 0.249999963930, 0.093734271868, 0.057864584698, 0.035435957758, 0.011976055225,
     0.000901470905},
};
static const double QUICK_D[2][7] = {
    {0.386294361120, 0.039725948863, 0.014877917559, 0.033486873469, 0.136788277526, 0.148060561282,
     0.026164223548},
    {0.500000000000, 0.374999302708, 0.351326760860, 0.332535289383, 0.252701673037, 0.090621460711,
     0.006723492536},
};

INLINE double quick_elliptic(const double fit[2][7], double m, double log_m) {
    double plain = fit[0][6], logarithmic = fit[1][6];
    for (int n = 5; n >= 0; n--)
        plain = plain * m + fit[0][n], logarithmic = logarithmic * m + fit[1][n];
    return plain - log_m * logarithmic;
}

/* As ring_kernel or ring_gradient_kernel, to nine digits. Short loops overlap their iterations. */
INLINE void quick_ring_kernel(int is_gradient, ptrdiff_t count, double *restrict lower,
                              double *restrict upper) {
    double m[BATCH], log_m[BATCH];
    for (ptrdiff_t i = 0; i < count; i++)
        upper[i] = inverse_root(1, upper[i]), m[i] = lower[i] * upper[i] * upper[i];
    for (ptrdiff_t i = 0; i < count; i++) log_m[i] = plain_log(m[i]);
    if (!is_gradient) {
        for (ptrdiff_t i = 0; i < count; i++)
            lower[i] = 4 * upper[i] * quick_elliptic(QUICK_K, m[i], log_m[i]);
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++)
        lower[i] = 4 * upper[i] / lower[i] * quick_elliptic(QUICK_E, m[i], log_m[i]);
    for (ptrdiff_t i = 0; i < count; i++)
        upper[i] *= 4 * upper[i] * upper[i] * quick_elliptic(QUICK_D, m[i], log_m[i]);
}

INLINE void add_from_rings(int is_gradient, int is_quick, const Points *sources,
                           const double *masses, Targets *restrict at) {
    /* The squared least and greatest distances, and then the kernels, a row for each ring. */
    double lower[BATCH], upper[BATCH];
    const ptrdiff_t count = at->count & -LANES, together = BATCH / count;
    for (ptrdiff_t start = 0; start < sources->count; start += together) {
        const ptrdiff_t rows = smaller(sources->count - start, together);
        for (ptrdiff_t s = 0; s < rows; s++) {
            const double radius = sources->x[start + s], height = sources->z[start + s];
            for (ptrdiff_t t = 0; t < count; t += LANES) {
                const vec x = VEC_AT(at->x + t), dx = x - radius, dz = VEC_AT(at->z + t) - height;
                const vec least = dx * dx + dz * dz;
                VEC_AT(lower + s * count + t) = least;
                VEC_AT(upper + s * count + t) = least + 4 * radius * x;
            }
        }
        if (is_quick) quick_ring_kernel(is_gradient, rows * count, lower, upper);
        else if (is_gradient) ring_gradient_kernel_body(rows * count, lower, upper);
        else ring_kernel_body(rows * count, lower, upper);
        for (ptrdiff_t t = 0; t < count; t += LANES) {
            const vec x = VEC_AT(at->x + t), z = VEC_AT(at->z + t);
            vec first = {0}, last = {0};
            for (ptrdiff_t s = 0; s < rows; s++) {
                const double radius = sources->x[start + s], mass = masses[start + s];
                const vec term = mass * VEC_AT(lower + s * count + t);
                if (is_gradient) {
                    const vec inward = 2 * radius * mass * VEC_AT(upper + s * count + t);
                    first += term * (radius - x) - inward;
                    last += term * (sources->z[start + s] - z);
                } else {
                    first += term;
                }
            }
            VEC_AT(at->sums[0] + t) += first, VEC_AT(at->sums[2] + t) += last;
        }
    }
}

INLINE double inverse_root_cubed(int is_quick, double x) {
    if (!is_quick) return 1 / (x * sqrt(x));
    const double inverse = inverse_root(1, x);
    return inverse * inverse * inverse;
}

/* Add one source or two. If `is_quick`, the second leaves the divider to the first. */
INLINE void add_from_few(int is_gradient, int is_quick, int few, const Points *sources,
                         const double *masses, ptrdiff_t first, Targets *restrict at) {
    const ptrdiff_t count = at->count & -LANES;
    double x[2], y[2], z[2], mass[2];
    for (int s = 0; s < few; s++) {
        x[s] = sources->x[first + s], y[s] = sources->y[first + s], z[s] = sources->z[first + s];
        mass[s] = masses[first + s];
    }
    for (ptrdiff_t t = 0; t < count; t++) {
        for (int s = 0; s < few; s++) {
            const double dx = x[s] - at->x[t], dy = y[s] - at->y[t], dz = z[s] - at->z[t];
            const double square = dx * dx + dy * dy + dz * dz;
            if (is_gradient) {
                const double pull = mass[s] * inverse_root_cubed(is_quick && s, square);
                at->sums[0][t] += pull * dx, at->sums[1][t] += pull * dy;
                at->sums[2][t] += pull * dz;
            } else {
                at->sums[0][t] += mass[s] * inverse_root(is_quick && s, square);
            }
        }
    }
}

INLINE void add_from_points(int is_gradient, int is_quick, const Points *sources,
                            const double *masses, Targets *restrict at) {
    ptrdiff_t s = 0;
    for (; s + 2 <= sources->count; s += 2)
        add_from_few(is_gradient, is_quick, 2, sources, masses, s, at);
    if (s < sources->count) add_from_few(is_gradient, is_quick, 1, sources, masses, s, at);
}

INLINE double dot(ptrdiff_t count, const double *first, const double *second) {
    vec sums = {0};
    double sum = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= count; i += LANES) sums += VEC_AT(first + i) * VEC_AT(second + i);
    for (; i < count; i++) sum += first[i] * second[i];
    return sum + lane_sum(&sums);
}

/* Add all sources at one target, with the sources in the lanes. */
INLINE void add_at_point(int is_gradient, int is_quick, double x, double y, double z,
                         const Points *sources, const double *masses, double *out) {
    double kernels[BATCH], offsets[3][BATCH];
    for (ptrdiff_t first = 0; first < sources->count; first += BATCH) {
        const ptrdiff_t count = smaller(sources->count - first, BATCH);
        const double *sx = sources->x + first, *sy = sources->y + first, *sz = sources->z + first;
        for (ptrdiff_t s = 0; s < count; s++) {
            const double dx = sx[s] - x, dy = sy[s] - y, dz = sz[s] - z;
            const double square = dx * dx + dy * dy + dz * dz;
            if (is_gradient) offsets[0][s] = dx, offsets[1][s] = dy, offsets[2][s] = dz;
            kernels[s] = is_gradient ? masses[first + s] * inverse_root_cubed(is_quick, square)
                                     : inverse_root(is_quick, square);
        }
        for (int k = 0; k < (is_gradient ? 3 : 1); k++)
            out[k] += dot(count, kernels, is_gradient ? offsets[k] : masses + first);
    }
}

/* Whether the targets would leave the lanes idle, so that the sources had better fill them. */
INLINE int are_too_few_for_lanes(const Points *targets, const Points *sources) {
    return targets->count < 12 && sources->count > 2 * targets->count;
}

/* Copy a batch of targets from `first` on, with sums of zero, and count them. */
INLINE ptrdiff_t take_targets(int is_ring, const Points *targets, ptrdiff_t first, Targets *at) {
    const ptrdiff_t count = smaller(targets->count - first, TARGET_BATCH);
    at->count = (count + LANES - 1) & -LANES;
    for (ptrdiff_t t = 0; t < at->count; t++) {
        const ptrdiff_t own = first + smaller(t, count - 1);
        at->x[t] = targets->x[own], at->z[t] = targets->z[own];
        at->y[t] = is_ring ? 0 : targets->y[own];
        at->sums[0][t] = at->sums[1][t] = at->sums[2][t] = 0;
    }
    return count;
}

INLINE void add_sums_of(int is_ring, int is_gradient, int is_quick, const Points *targets,
                        const Points *sources, const double *masses, double *out) {
    const int components = is_gradient ? 3 : 1;
    Targets at;
    if (!is_ring && are_too_few_for_lanes(targets, sources)) {
        for (ptrdiff_t t = 0; t < targets->count; t++)
            add_at_point(is_gradient, is_quick, targets->x[t], targets->y[t], targets->z[t],
                         sources, masses, out + components * t);
        return;
    }
    for (ptrdiff_t first = 0; first < targets->count; first += TARGET_BATCH) {
        const ptrdiff_t count = take_targets(is_ring, targets, first, &at);
        if (is_ring) add_from_rings(is_gradient, is_quick, sources, masses, &at);
        else add_from_points(is_gradient, is_quick, sources, masses, &at);
        for (ptrdiff_t t = 0; t < count; t++)
            for (int k = 0; k < components; k++) *out++ += at.sums[k][t];
    }
}

/* out[t] += sum over s of masses[s] / distance, or of that kernel's integral round a ring. A
 * gradient has three numbers for each target. `is_quick` settles for nine digits. */
INLINE void add_point_sums_body(int is_ring, int is_gradient, int is_quick, const Points *targets,
                                const Points *sources, const double *masses, double *out) {
    /* Constant flags give each kernel a loop of its own. */
    if (is_gradient && is_quick) add_sums_of(is_ring, 1, 1, targets, sources, masses, out);
    else if (is_gradient) add_sums_of(is_ring, 1, 0, targets, sources, masses, out);
    else if (is_quick) add_sums_of(is_ring, 0, 1, targets, sources, masses, out);
    else add_sums_of(is_ring, 0, 0, targets, sources, masses, out);
}

DISPATCH(add_point_sums,
         (int is_ring, int is_gradient, int is_quick, const Points *targets, const Points *sources,
          const double *masses, double *out),
         (is_ring, is_gradient, is_quick, targets, sources, masses, out))
