/* The tidal tensor of many points or rings at many targets, as point_sums.h gives the gradient. */
#pragma once
#include "curved/circle_tensors.h"
#include "curved/point_sums.h"

/* sums[component, target] += 3 m D_a D_b / d^5 of every source, which lies at D from the target. */
INLINE void add_products_from_points(int is_quick, const Points *sources, const double *masses,
                                     const Targets *restrict at,
                                     double (*restrict sums)[TARGET_BATCH]) {
    const ptrdiff_t count = at->count & -LANES;
    for (ptrdiff_t s = 0; s < sources->count; s++) {
        const double sx = sources->x[s], sy = sources->y[s], sz = sources->z[s];
        const double thrice = 3 * masses[s];
        for (ptrdiff_t t = 0; t < count; t++) {
            const double x = sx - at->x[t], y = sy - at->y[t], z = sz - at->z[t];
            const double inverse = inverse_root(is_quick, x * x + y * y + z * z);
            const double square = inverse * inverse, f = thrice * inverse * square * square;
            sums[0][t] += f * x * x, sums[1][t] += f * x * y, sums[2][t] += f * x * z;
            sums[3][t] += f * y * y, sums[4][t] += f * y * z, sums[5][t] += f * z * z;
        }
    }
}

/* The same at one target, with the sources in the lanes. */
INLINE void add_tensor_at_point(int is_quick, double x, double y, double z, const Points *sources,
                                const double *masses, double *out) {
    double offsets[3][BATCH], weighted[3][BATCH], products[TENSOR_COMPONENTS];
    for (ptrdiff_t first = 0; first < sources->count; first += BATCH) {
        const ptrdiff_t count = smaller(sources->count - first, BATCH);
        const double *sx = sources->x + first, *sy = sources->y + first, *sz = sources->z + first;
        for (ptrdiff_t s = 0; s < count; s++) {
            const double dx = sx[s] - x, dy = sy[s] - y, dz = sz[s] - z;
            const double inverse = inverse_root(is_quick, dx * dx + dy * dy + dz * dz);
            const double square = inverse * inverse;
            const double f = 3 * masses[first + s] * inverse * square * square;
            offsets[0][s] = dx, offsets[1][s] = dy, offsets[2][s] = dz;
            weighted[0][s] = f * dx, weighted[1][s] = f * dy, weighted[2][s] = f * dz;
        }
        for (int a = 0, k = 0; a < 3; a++)
            for (int b = a; b < 3; b++) products[k++] = dot(count, weighted[a], offsets[b]);
        add_traceless(products, 1, out);
    }
}

/* sums[component, target] += the tensor of every ring. */
INLINE void add_tensors_from_rings(const Points *sources, const double *masses,
                                   const Targets *restrict at,
                                   double (*restrict sums)[TARGET_BATCH]) {
    double least[BATCH], spread[BATCH], plain[BATCH], squares[BATCH];
    const ptrdiff_t count = at->count & -LANES, together = BATCH / count;
    for (ptrdiff_t start = 0; start < sources->count; start += together) {
        const ptrdiff_t rows = smaller(sources->count - start, together);
        for (ptrdiff_t s = 0; s < rows; s++) {
            const double radius = sources->x[start + s], height = sources->z[start + s];
            for (ptrdiff_t t = 0; t < count; t += LANES) {
                const vec x = VEC_AT(at->x + t), dx = x - radius, dz = VEC_AT(at->z + t) - height;
                VEC_AT(least + s * count + t) = dx * dx + dz * dz;
                VEC_AT(spread + s * count + t) = 4 * radius * x;
            }
        }
        set_ring_means(rows * count, least, spread, plain, squares);
        for (ptrdiff_t s = 0; s < rows; s++) {
            const double radius = sources->x[start + s], height = sources->z[start + s];
            const double mass = masses[start + s];
            INDEPENDENT_ITERATIONS
            for (ptrdiff_t t = 0; t < count; t++) {
                const ptrdiff_t i = s * count + t;
                const FifthPowers powers = ring_powers(least[i], spread[i], plain[i], squares[i]);
                add_tensor_of_powers(mass, radius - at->x[t], -2 * radius, height - at->z[t],
                                     &powers, TARGET_BATCH, (double *)sums + t);
            }
        }
    }
}

INLINE void add_tensors_of(int is_ring, int is_quick, const Points *targets, const Points *sources,
                           const double *masses, double *out) {
    double sums[TENSOR_COMPONENTS][TARGET_BATCH], products[TENSOR_COMPONENTS];
    Targets at;
    if (!is_ring && are_too_few_for_lanes(targets, sources)) {
        for (ptrdiff_t t = 0; t < targets->count; t++)
            add_tensor_at_point(is_quick, targets->x[t], targets->y[t], targets->z[t], sources,
                                masses, out + TENSOR_COMPONENTS * t);
        return;
    }
    for (ptrdiff_t first = 0; first < targets->count; first += TARGET_BATCH) {
        const ptrdiff_t count = take_targets(is_ring, targets, first, &at);
        for (int k = 0; k < TENSOR_COMPONENTS; k++) memset(sums[k], 0, at.count * sizeof(double));
        if (is_ring) add_tensors_from_rings(sources, masses, &at, sums);
        else add_products_from_points(is_quick, sources, masses, &at, sums);
        for (ptrdiff_t t = 0; t < count; t++) {
            for (int k = 0; k < TENSOR_COMPONENTS; k++) products[k] = sums[k][t];
            add_traceless(products, 1, out + TENSOR_COMPONENTS * (first + t));
        }
    }
}

/* out[target, component] += the tensor of all the masses, which are points or, per radian, rings.
 * `is_quick` settles for eight digits. */
INLINE void add_point_tensors_body(int is_ring, int is_quick, const Points *targets,
                                   const Points *sources, const double *masses, double *out) {
    /* Constant flags give each kernel a loop of its own. */
    if (is_ring) add_tensors_of(1, 0, targets, sources, masses, out);
    else if (is_quick) add_tensors_of(0, 1, targets, sources, masses, out);
    else add_tensors_of(0, 0, targets, sources, masses, out);
}

DISPATCH(add_point_tensors,
         (int is_ring, int is_quick, const Points *targets, const Points *sources,
          const double *masses, double *out),
         (is_ring, is_quick, targets, sources, masses, out))
