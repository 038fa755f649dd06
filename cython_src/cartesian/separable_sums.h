/* Contract part of a dense 3-D array with one vector of weights along each axis. */
#pragma once
#include <math.h>

#include "cartesian/gaussian_weights.h"

#define MOST_VECTORS 4

/* Add `width` vectors of columns, from column k, to the totals. Each is a chain of its own. */
INLINE void contract_columns(int gradient, int width, const double *values, ptrdiff_t plane,
                             ptrdiff_t row, const Weights *along, ptrdiff_t k, vec *totals) {
    const Weights x = along[0], y = along[1], z = along[2];
    const vec zero = {0};
    vec plain[MOST_VECTORS], by_x[MOST_VECTORS], by_y[MOST_VECTORS];
    for (int v = 0; v < width; v++) plain[v] = by_x[v] = by_y[v] = zero;
    for (ptrdiff_t i = 0; i < x.count; i++) {
        const double *at = values + i * plane + k;
        vec line[MOST_VECTORS], sloped[MOST_VECTORS];
        for (int v = 0; v < width; v++) line[v] = sloped[v] = zero;
        for (ptrdiff_t j = 0; j < y.count; j++, at += row)
            for (int v = 0; v < width; v++) {
                const vec value = VEC_AT(at + v * LANES);
                line[v] += y.weights[j] * value;
                if (gradient) sloped[v] += y.slopes[j] * value;
            }
        for (int v = 0; v < width; v++) {
            plain[v] += x.weights[i] * line[v];
            if (gradient) by_x[v] += x.slopes[i] * line[v], by_y[v] += x.weights[i] * sloped[v];
        }
    }
    for (int v = 0; v < width; v++, k += LANES) {
        totals[0] += plain[v] * VEC_AT(z.weights + k);
        if (!gradient) continue;
        totals[1] += by_x[v] * VEC_AT(z.weights + k);
        totals[2] += by_y[v] * VEC_AT(z.weights + k);
        totals[3] += plain[v] * VEC_AT(z.slopes + k);
    }
}

/* out[0] is the contraction. With `gradient`, out[1 + axis] takes the slopes along that axis. */
INLINE void contract_with(int gradient, const double *values, ptrdiff_t plane, ptrdiff_t row,
                          const Weights *along, double *out) {
    const vec zero = {0};
    vec totals[4] = {zero, zero, zero, zero};
    for (ptrdiff_t k = 0, left = (along[2].count + LANES - 1) / LANES, width; left > 0;
         k += width * LANES, left -= width) {
        width = left == 5 ? 3 : smaller(left, MOST_VECTORS);
        /* Constant widths let the compiler keep the sums in registers. */
        if (width == 1) contract_columns(gradient, 1, values, plane, row, along, k, totals);
        else if (width == 2) contract_columns(gradient, 2, values, plane, row, along, k, totals);
        else if (width == 3) contract_columns(gradient, 3, values, plane, row, along, k, totals);
        else contract_columns(gradient, 4, values, plane, row, along, k, totals);
    }
    for (int c = 0; c < (gradient ? 4 : 1); c++) out[c] = lane_sum(totals + c);
}

INLINE void contract_body(int gradient, const double *values, ptrdiff_t plane, ptrdiff_t row,
                          const Weights *along, double *out) {
    if (gradient) contract_with(1, values, plane, row, along, out);
    else contract_with(0, values, plane, row, along, out);
}

/* A dense piece of one layer of cells. The axes before `first_axis` are absent. */
typedef struct {
    int first_axis;
    ptrdiff_t counts[3];
    double *faces[3], *values;
} Patch;

/* Whether all the values that the weights cover are zero. */
INLINE int is_empty(const double *values, ptrdiff_t plane, ptrdiff_t row, const Weights *along) {
    uint64_t any = 0, bits;
    for (ptrdiff_t i = 0; i < along[0].count && !(any << 1); i++)
        for (ptrdiff_t j = 0; j < along[1].count; j++)
            for (ptrdiff_t k = 0; k < along[2].count; k++) {
                memcpy(&bits, values + i * plane + j * row + k, sizeof(bits));
                any |= bits;
            }
    /* The shift drops the sign of a negative zero. */
    return !(any << 1);
}

/* The columns of a table of Gaussians, whose rows are in order of rising rate. */
enum { RATE, RADIUS, WEIGHT, TAIL, GAUSSIAN_COLUMNS };

/* Add the Gaussians' sum over a patch at one point: out[0], or the gradient in out[1..4], of
 * which the last is along the height above a sheet. */
INLINE void add_gaussians_body(int gradient, const Patch *patch, const double *gaussians,
                               ptrdiff_t count, const double *at, double height, Weights *along,
                               double *out) {
    const ptrdiff_t row = patch->counts[2], plane = patch->counts[1] * row;
    ptrdiff_t first[3] = {0, 0, 0}, stop[3] = {patch->counts[0], patch->counts[1], row};
    for (const double *g = gaussians; g < gaussians + count * GAUSSIAN_COLUMNS;
         g += GAUSSIAN_COLUMNS) {
        int is_one_cell = height == 0;
        if (fabs(height) > g[RADIUS]) return;
        for (int axis = patch->first_axis; axis < 3; axis++) {
            const double *faces = patch->faces[axis];
            const double low = at[axis] - g[RADIUS], high = at[axis] + g[RADIUS];
            while (first[axis] < stop[axis] && faces[first[axis] + 1] < low) first[axis]++;
            while (first[axis] < stop[axis] && faces[stop[axis] - 1] > high) stop[axis]--;
            if (first[axis] == stop[axis]) return;
            is_one_cell &= (faces[first[axis]] < low) & (faces[first[axis] + 1] > high);
            along[axis].count = stop[axis] - first[axis];
        }
        const double *values = patch->values + first[0] * plane + first[1] * row + first[2];
        if (is_one_cell) {
            /* All the narrower Gaussians lie in this cell too. */
            out[0] += g[TAIL] * *values;
            return;
        }
        double sums[4] = {0, 0, 0, 0}, weight = g[WEIGHT];
        for (int axis = patch->first_axis; axis < 3; axis++)
            gaussian_weights(gradient, patch->faces[axis] + first[axis], at[axis], g[RATE],
                             along + axis);
        contract_with(gradient, values, plane, row, along, sums);
        /* Where this layer has no mass, the narrower ones give nothing either. Masses of both
         * signs may cancel exactly too, so a sum of zero does not settle it. */
        if (sums[0] == 0 && is_empty(values, plane, row, along)) return;
        if (height != 0) weight *= exp(-g[RATE] * g[RATE] * height * height);
        out[0] += weight * sums[0];
        if (!gradient) continue;
        for (int axis = 1; axis < 4; axis++) out[axis] += weight * g[RATE] * sums[axis];
        out[4] -= 2 * g[RATE] * g[RATE] * height * weight * sums[0];
    }
}

INLINE void add_narrow_gaussians_body(int gradient, const Patch *patch, const double *gaussians,
                                      ptrdiff_t count, const double *at, double height,
                                      Weights *along, double *out) {
    if (gradient) add_gaussians_body(1, patch, gaussians, count, at, height, along, out);
    else add_gaussians_body(0, patch, gaussians, count, at, height, along, out);
}

DISPATCH(contract,
         (int gradient, const double *values, ptrdiff_t plane, ptrdiff_t row,
          const Weights *along, double *out),
         (gradient, values, plane, row, along, out))
DISPATCH(add_narrow_gaussians,
         (int gradient, const Patch *patch, const double *gaussians, ptrdiff_t count,
          const double *at, double height, Weights *along, double *out),
         (gradient, patch, gaussians, count, at, height, along, out))
