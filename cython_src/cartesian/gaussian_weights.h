/* A Gaussian's integrals over the cells along one axis, as differences of error functions. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "common/lanes.h"

/* Along the last axis, weights are padded with zeros to whole vectors, and the array must be
 * readable and finite that far. */
typedef struct {
    ptrdiff_t count;
    double *weights, *slopes, *curvatures;
} Weights;

/* Taylor coefficients of E(u), the integral of exp(-u^2) from 0, and of its slope, about evenly
 * spaced points. */
#define ERF_STEPS 16
#define ERF_END 7
#define ERF_TERMS 8
static double ERF_TABLE[2][2 * ERF_END * ERF_STEPS + 1][ERF_TERMS];

static void fill_erf_table(void) {
    for (int row = 0; row <= 2 * ERF_END * ERF_STEPS; row++) {
        const double u = (double)row / ERF_STEPS - ERF_END;
        double *terms = ERF_TABLE[0][row];
        terms[0] = 0.88622692545275801365 * erf(u), terms[1] = exp(-u * u);
        /* From E'' = -2 u E'. */
        for (int n = 2; n < ERF_TERMS; n++)
            terms[n] = -2 * (u * (n - 1) * terms[n - 1] + (n - 2) * terms[n - 2]) / (n * (n - 1));
        for (int n = 1; n < ERF_TERMS; n++) ERF_TABLE[1][row][n - 1] = n * terms[n];
    }
}

#if HAS_VECTORS
#define WHERE(test, yes, no) ((vec)(((test) & (mask)(yes)) | (~(test) & (mask)(no))))
#else
#define WHERE(test, yes, no) ((test) ? (yes) : (no))
#endif

#if LANES == 4
/* Each lane's predecessor, of which the first is the last lane of `before`. */
#define PREVIOUS(before, own) SHUFFLE(SHUFFLE(before, own, 2, 3, 4, 5), own, 1, 4, 3, 6)

/* Each lane's series is folded into a cubic first, which halves what must be transposed. */
INLINE void sum_series(const double (*table)[ERF_TERMS], const int *rows, const vec *d, vec *out) {
    const vec d2 = *d * *d, d4 = d2 * d2;
    vec c[LANES];
    for (int l = 0; l < LANES; l++)
        c[l] = VEC_AT(table[rows[l]]) + LANE(d4, l) * VEC_AT(table[rows[l]] + LANES);
    const vec low[2] = {SHUFFLE(c[0], c[2], 0, 1, 4, 5), SHUFFLE(c[1], c[3], 0, 1, 4, 5)};
    const vec high[2] = {SHUFFLE(c[0], c[2], 2, 3, 6, 7), SHUFFLE(c[1], c[3], 2, 3, 6, 7)};
    *out = SHUFFLE(high[0], high[1], 0, 4, 2, 6) + *d * SHUFFLE(high[0], high[1], 1, 5, 3, 7);
    *out = SHUFFLE(low[0], low[1], 0, 4, 2, 6) + *d * SHUFFLE(low[0], low[1], 1, 5, 3, 7) +
           d2 * *out;
}
#elif LANES == 2
#define PREVIOUS(before, own) SHUFFLE(before, own, 1, 2)

/* Each lane's series is folded into a line first. */
INLINE void sum_series(const double (*table)[ERF_TERMS], const int *rows, const vec *d, vec *out) {
    const vec d2 = *d * *d;
    vec c[LANES];
    for (int l = 0; l < LANES; l++) {
        const vec *terms = (const vec *)table[rows[l]];
        const double square = LANE(d2, l);
        c[l] = terms[0] + square * terms[1] + square * square * (terms[2] + square * terms[3]);
    }
    *out = SHUFFLE(c[0], c[1], 0, 2) + *d * SHUFFLE(c[0], c[1], 1, 3);
}
#else
#define PREVIOUS(before, own) (before)

INLINE void sum_series(const double (*table)[ERF_TERMS], const int *rows, const vec *d, vec *out) {
    *out = 0;
    for (int n = ERF_TERMS - 1; n >= 0; n--) *out = *out * *d + table[*rows][n];
}
#endif

/* Set E(u), and so many of its derivatives. */
INLINE void error_functions(int derivatives, const vec *argument, vec *out) {
    const vec zero = {0}, end = zero + ERF_END;
    /* Adding this rounds a number to a step, and leaves its row in the low bits. */
    const double rounder = 6755399441055744.0 / ERF_STEPS + ERF_END;
    vec u = *argument;
    u = WHERE(u < end, u, end), u = WHERE(u > -end, u, -end);
    const vec rounded = u + rounder, d = u - (rounded - rounder);
    int64_t bits[LANES];
    int rows[LANES];
    memcpy(bits, &rounded, sizeof(bits));
    for (int l = 0; l < LANES; l++) rows[l] = (int)(bits[l] & 0xFFFF);
    sum_series(ERF_TABLE[0], rows, &d, out);
    if (derivatives) sum_series(ERF_TABLE[1], rows, &d, out + 1);
    if (derivatives == 2) out[2] = -2 * u * out[1];
}

/* For `out->count` intervals between `faces`: the integral of exp(-u^2) du, with
 * u = rate (face - at), and its derivatives by rate * at. Faces are read in whole vectors. */
INLINE void gaussian_weights(int derivatives, const double *faces, double at, double rate,
                             const Weights *out) {
    const ptrdiff_t count = out->count;
    double *weights = out->weights, *slopes = out->slopes, *curvatures = out->curvatures;
    const vec zero = {0};
    vec own[3], last = zero, last_slope = zero, last_bend = zero;
    /* Slot -1 takes the difference before the first face. */
    for (ptrdiff_t i = 0; i <= count; i += LANES) {
        const vec u = rate * (VEC_AT(faces + i) - at);
        error_functions(derivatives, &u, own);
        VEC_AT(weights + i - 1) = own[0] - PREVIOUS(last, own[0]), last = own[0];
        if (!derivatives) continue;
        VEC_AT(slopes + i - 1) = PREVIOUS(last_slope, own[1]) - own[1], last_slope = own[1];
        if (derivatives < 2) continue;
        VEC_AT(curvatures + i - 1) = own[2] - PREVIOUS(last_bend, own[2]), last_bend = own[2];
    }
    VEC_AT(weights + count) = zero;
    if (derivatives) VEC_AT(slopes + count) = zero;
    if (derivatives == 2) VEC_AT(curvatures + count) = zero;
}

/* Across less of u than this, a difference of error functions would cancel. */
#define THIN_INTERVAL 1e-4

/* Return whether the interval between two faces is thin. If so, set its weight, slope and
 * curvature by series about its middle. */
static int thin_interval(const double *faces, double at, double rate, double *out) {
    const double du = rate * (faces[1] - faces[0]);
    if (du >= THIN_INTERVAL) return 0;
    const double u = rate * (faces[0] - at) + du / 2, u2 = u * u;
    const double middle = du * exp(-u2), next = du * du / 6;
    out[0] = middle * (1 + next * (u2 - 0.5));
    out[1] = middle * u * (2 + next * (2 * u2 - 3));
    out[2] = middle * (4 * u2 - 2 + next * (4 * u2 * (u2 - 3) + 3));
    return 1;
}

/* Replace the `gaussian_weights` of thin intervals. */
static void mend_thin_intervals(const double *faces, double at, double rate, const Weights *out) {
    double own[3];
    for (ptrdiff_t i = 0; i < out->count; i++)
        if (thin_interval(faces + i, at, rate, own))
            out->weights[i] = own[0], out->slopes[i] = own[1], out->curvatures[i] = own[2];
}
