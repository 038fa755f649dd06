/* Sum ever narrower Gaussians over the cells round one point. */
#pragma once
#include <math.h>

#include "cartesian/separable_sums.h"

/* A dense piece of one layer of cells. The axes before `first_axis` are absent, and the first of
 * them stands for the height above a sheet. */
typedef struct {
    int first_axis;
    ptrdiff_t counts[3], plane, row;
    double *faces[3], narrowest[3];
    const double *values;
} Patch;

/* The columns of a table of Gaussians, whose rows are in order of rising rate. */
enum { RATE, RADIUS, WEIGHT, TAIL, GAUSSIAN_COLUMNS };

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

/* Add the Gaussians' sum over a patch at one point, or its derivatives, to those of `out`. The
 * second derivative by the height is not given. */
INLINE void add_gaussians(int derivatives, const Patch *patch, const double *gaussians,
                          ptrdiff_t count, const double *at, double height, Weights *along,
                          double *out) {
    ptrdiff_t first[3] = {0, 0, 0};
    ptrdiff_t stop[3] = {patch->counts[0], patch->counts[1], patch->counts[2]};
    if (patch->first_axis) along[0].weights[0] = 1, along[0].slopes[0] = 0;
    for (const double *g = gaussians; g < gaussians + count * GAUSSIAN_COLUMNS;
         g += GAUSSIAN_COLUMNS) {
        const double rate = g[RATE];
        int is_one_cell = height == 0 || derivatives == 2;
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
        const double *values =
            patch->values + first[0] * patch->plane + first[1] * patch->row + first[2];
        if (is_one_cell) {
            /* All the narrower Gaussians lie in this cell too, where they have no slope. */
            out[PLAIN] += g[TAIL] * *values;
            return;
        }

        for (int axis = patch->first_axis; axis < 3; axis++) {
            const double *faces = patch->faces[axis] + first[axis];
            gaussian_weights(derivatives, faces, at[axis], rate, along + axis);
            if (rate * patch->narrowest[axis] < THIN_INTERVAL)
                mend_thin_intervals(faces, at[axis], rate, along + axis);
        }
        if (height != 0) {
            along[0].weights[0] = exp(-(rate * height) * (rate * height));
            along[0].slopes[0] = -2 * rate * height * along[0].weights[0];
        }
        double sums[SUMS];
        contract_with(derivatives, values, patch->plane, patch->row, along, sums);

        /* Where this layer has no mass, the narrower ones give nothing either. Masses of both
         * signs may cancel exactly too, so a sum of zero does not settle it. */
        if (sums[PLAIN] == 0 && is_empty(values, patch->plane, patch->row, along)) return;
        if (!derivatives) out[PLAIN] += g[WEIGHT] * sums[PLAIN];
        const double factor = g[WEIGHT] * rate * (derivatives == 2 ? rate : 1);
        for (int c = derivatives == 2 ? BY_XX : BY_X; c < sum_count(derivatives); c++)
            out[c] += factor * sums[c];
    }
}

INLINE void add_narrow_gaussians_body(int derivatives, const Patch *patch, const double *gaussians,
                                      ptrdiff_t count, const double *at, double height,
                                      Weights *along, double *out) {
    if (derivatives == 2) add_gaussians(2, patch, gaussians, count, at, height, along, out);
    else if (derivatives) add_gaussians(1, patch, gaussians, count, at, height, along, out);
    else add_gaussians(0, patch, gaussians, count, at, height, along, out);
}

DISPATCH(add_narrow_gaussians,
         (int derivatives, const Patch *patch, const double *gaussians, ptrdiff_t count,
          const double *at, double height, Weights *along, double *out),
         (derivatives, patch, gaussians, count, at, height, along, out))
