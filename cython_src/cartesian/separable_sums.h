/* Contract part of a dense 3-D array with one vector of weights along each axis. */
#pragma once
#include "cartesian/gaussian_weights.h"

#define MOST_VECTORS 4
#define MOST_NODES 40

/* A contraction, and those that take the slopes or curvatures along some axes instead. */
enum { PLAIN, BY_X, BY_Y, BY_Z, BY_XX, BY_XY, BY_XZ, BY_YY, BY_YZ, BY_ZZ, SUMS };

INLINE int sum_count(int derivatives) { return derivatives == 2 ? SUMS : derivatives ? BY_XX : 1; }

INLINE int sum_of_pair(int first, int second) {
    return BY_XX + first + second + (first > 0 && second > 0);
}

/* Point at nine rows of zeros, with a spare slot in front, and mark every axis as absent. */
INLINE void set_unit_weights(Weights *along, double *rows, ptrdiff_t length) {
    for (int axis = 0; axis < 3; axis++, rows += 3 * length) {
        along[axis].count = 1, along[axis].weights = rows + 1, rows[1] = 1;
        along[axis].slopes = rows + 1 + length, along[axis].curvatures = rows + 1 + 2 * length;
    }
}

/* Set two or more Chebyshev polynomials at a fraction of their interval, and their derivatives by
 * that fraction. */
INLINE void set_chebyshev(double fraction, const Weights *out) {
    double *values = out->weights, *slopes = out->slopes, *curvatures = out->curvatures;
    const double twice = 4 * fraction - 2;
    values[0] = 1, values[1] = twice / 2, slopes[1] = 2;
    slopes[0] = curvatures[0] = curvatures[1] = 0;
    for (ptrdiff_t n = 2; n < out->count; n++) {
        values[n] = twice * values[n - 1] - values[n - 2];
        slopes[n] = twice * slopes[n - 1] + (4 * values[n - 1] - slopes[n - 2]);
        curvatures[n] = twice * curvatures[n - 1] + (8 * slopes[n - 1] - curvatures[n - 2]);
    }
}

/* Vectors of columns, contracted along the first two axes. */
typedef struct {
    vec plain[MOST_VECTORS], by_x[MOST_VECTORS], by_y[MOST_VECTORS];
    vec by_xx[MOST_VECTORS], by_xy[MOST_VECTORS], by_yy[MOST_VECTORS];
} Columns;

/* Add `width` vectors of plane i. Each of them is a chain of its own. */
INLINE void add_plane(int derivatives, int width, const double *at, ptrdiff_t row,
                      const Weights *along, ptrdiff_t i, Columns *sums) {
    const Weights x = along[0], y = along[1];
    const vec zero = {0};
    vec line[MOST_VECTORS], sloped[MOST_VECTORS], curved[MOST_VECTORS];
    for (int v = 0; v < width; v++) line[v] = sloped[v] = curved[v] = zero;
    for (ptrdiff_t j = 0; j < y.count; j++, at += row)
        for (int v = 0; v < width; v++) {
            const vec value = VEC_AT(at + v * LANES);
            line[v] += y.weights[j] * value;
            if (derivatives) sloped[v] += y.slopes[j] * value;
            if (derivatives == 2) curved[v] += y.curvatures[j] * value;
        }
    for (int v = 0; v < width; v++) {
        sums->plain[v] += x.weights[i] * line[v];
        if (!derivatives) continue;
        sums->by_x[v] += x.slopes[i] * line[v], sums->by_y[v] += x.weights[i] * sloped[v];
        if (derivatives < 2) continue;
        sums->by_xx[v] += x.curvatures[i] * line[v], sums->by_yy[v] += x.weights[i] * curved[v];
        sums->by_xy[v] += x.slopes[i] * sloped[v];
    }
}

/* Add `width` vectors of columns, from column k, to the totals. */
INLINE void contract_columns(int derivatives, int width, const double *values, ptrdiff_t plane,
                             ptrdiff_t row, const Weights *along, ptrdiff_t k, vec *totals) {
    const Weights z = along[2];
    const vec zero = {0};
    Columns sums;
    for (int v = 0; v < width; v++) {
        sums.plain[v] = sums.by_x[v] = sums.by_y[v] = zero;
        sums.by_xx[v] = sums.by_xy[v] = sums.by_yy[v] = zero;
    }
    for (ptrdiff_t i = 0; i < along[0].count; i++)
        add_plane(derivatives, width, values + i * plane + k, row, along, i, &sums);
    for (int v = 0; v < width; v++, k += LANES) {
        const vec weights = VEC_AT(z.weights + k);
        totals[PLAIN] += sums.plain[v] * weights;
        if (!derivatives) continue;
        const vec slopes = VEC_AT(z.slopes + k);
        totals[BY_X] += sums.by_x[v] * weights, totals[BY_Y] += sums.by_y[v] * weights;
        totals[BY_Z] += sums.plain[v] * slopes;
        if (derivatives < 2) continue;
        totals[BY_XX] += sums.by_xx[v] * weights, totals[BY_XY] += sums.by_xy[v] * weights;
        totals[BY_XZ] += sums.by_x[v] * slopes, totals[BY_YY] += sums.by_yy[v] * weights;
        totals[BY_YZ] += sums.by_y[v] * slopes;
        totals[BY_ZZ] += sums.plain[v] * VEC_AT(z.curvatures + k);
    }
}

INLINE void contract_with(int derivatives, const double *values, ptrdiff_t plane, ptrdiff_t row,
                          const Weights *along, double *out) {
    const vec zero = {0};
    vec totals[SUMS];
    for (int c = 0; c < sum_count(derivatives); c++) totals[c] = zero;
    for (ptrdiff_t k = 0, left = (along[2].count + LANES - 1) / LANES, width; left > 0;
         k += width * LANES, left -= width) {
        width = derivatives == 2 ? smaller(left, 2) : left == 5 ? 3 : smaller(left, MOST_VECTORS);
        /* Constant widths let the compiler keep the sums in registers. */
#define COLUMNS(n) contract_columns(derivatives, n, values, plane, row, along, k, totals)
        if (width == 1) COLUMNS(1);
        else if (width == 2 || derivatives == 2) COLUMNS(2);
        else if (width == 3) COLUMNS(3);
        else COLUMNS(4);
#undef COLUMNS
    }
    for (int c = 0; c < sum_count(derivatives); c++) out[c] = lane_sum(totals + c);
}

/* Set the first `sum_count` sums. */
INLINE void contract_body(int derivatives, const double *values, ptrdiff_t plane, ptrdiff_t row,
                          const Weights *along, double *out) {
    if (derivatives == 2) contract_with(2, values, plane, row, along, out);
    else if (derivatives) contract_with(1, values, plane, row, along, out);
    else contract_with(0, values, plane, row, along, out);
}

DISPATCH(contract,
         (int derivatives, const double *values, ptrdiff_t plane, ptrdiff_t row,
          const Weights *along, double *out),
         (derivatives, values, plane, row, along, out))
