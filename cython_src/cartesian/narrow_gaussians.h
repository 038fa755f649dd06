/* Sum ever narrower Gaussians over the cells round one point. */
#pragma once
#include <math.h>

#include "cartesian/separable_sums.h"

/* The values of the slots from `first` up to `stop` of a patch. */
typedef struct {
    const double *values;
    ptrdiff_t first[3], stop[3];
} Tile;

/* A piece of one layer of cells. The axes before `first_axis` are absent, and the first of them
 * stands for the height above a sheet.
 *
 * A dense patch is one tile, whose bounds are not read. A tiled one is zero between its tiles. */
typedef struct {
    int first_axis;
    ptrdiff_t counts[3];
    double *faces[3], narrowest[3];
    /* Whether the slots of a tiled patch are one period, over which the Gaussians are flat. */
    int is_flat[3];
    Tile *tiles;
    ptrdiff_t tile_count, plane, row;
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

/* Set `own` to the weights of a tile's slots from `first` on. Returns their values, or NULL if
 * there are none. */
INLINE const double *overlap(int is_tiled, const Patch *patch, const Tile *tile,
                             const ptrdiff_t *first, const Weights *along, Weights *own) {
    ptrdiff_t into[3];
    int is_met = 1;
    for (int axis = 0; axis < 3; axis++) {
        own[axis] = along[axis], into[axis] = first[axis];
        if (!is_tiled) continue;
        const ptrdiff_t ahead = tile->first[axis] - first[axis], skip = ahead > 0 ? ahead : 0;
        own[axis].count = smaller(tile->stop[axis] - first[axis], along[axis].count) - skip;
        own[axis].weights += skip, own[axis].slopes += skip, own[axis].curvatures += skip;
        into[axis] = skip - ahead, is_met &= own[axis].count > 0;
    }
    return is_met ? tile->values + into[0] * patch->plane + into[1] * patch->row + into[2] : NULL;
}

/* Set the `gaussian_weights` of one period, summed over so many images that they are even. */
INLINE void set_flat_weights(const double *faces, const Weights *out) {
    const double factor = 1.7724538509055160273 / (faces[out->count] - faces[0]);
    for (ptrdiff_t i = 0; i < out->count; i++) {
        out->weights[i] = factor * (faces[i + 1] - faces[i]);
        out->slopes[i] = out->curvatures[i] = 0;
    }
}

/* Add the Gaussians' sum over a patch at one point, or its derivatives, to those of `out`. The
 * second derivative by the height is not given. Returns whether narrower ones would add more. */
INLINE int add_gaussians(int derivatives, int is_tiled, const Patch *patch,
                         const double *gaussians, ptrdiff_t count, const double *at, double height,
                         Weights *along, double *out) {
    const vec zero = {0};
    ptrdiff_t first[3] = {0, 0, 0}, tile_count = is_tiled ? patch->tile_count : 1;
    ptrdiff_t stop[3] = {patch->counts[0], patch->counts[1], patch->counts[2]};
    Tile *tiles = patch->tiles;
    Weights own[3];
    if (patch->first_axis) along[0].weights[0] = 1, along[0].slopes[0] = 0;
    for (const double *g = gaussians; g < gaussians + count * GAUSSIAN_COLUMNS;
         g += GAUSSIAN_COLUMNS) {
        const double rate = g[RATE];
        int is_one_cell = height == 0 || derivatives == 2;
        if (fabs(height) > g[RADIUS]) return 0;
        for (int axis = patch->first_axis; axis < 3; axis++) {
            const double *faces = patch->faces[axis];
            const double low = at[axis] - g[RADIUS], high = at[axis] + g[RADIUS];
            if (is_tiled && patch->is_flat[axis]) {
                is_one_cell = 0;
            } else {
                while (first[axis] < stop[axis] && faces[first[axis] + 1] < low) first[axis]++;
                while (first[axis] < stop[axis] && faces[stop[axis] - 1] > high) stop[axis]--;
                if (first[axis] == stop[axis]) return 0;
                is_one_cell &= (faces[first[axis]] < low) & (faces[first[axis] + 1] > high);
            }
            along[axis].count = stop[axis] - first[axis];
        }
        if (is_one_cell) {
            /* All the narrower Gaussians lie in this cell too, where they have no slope. */
            for (ptrdiff_t t = 0; t < tile_count; t++) {
                const double *value = overlap(is_tiled, patch, tiles + t, first, along, own);
                if (value) out[PLAIN] += g[TAIL] * *value;
            }
            return 0;
        }

        for (int axis = patch->first_axis; axis < 3; axis++) {
            const double *faces = patch->faces[axis] + first[axis];
            if (is_tiled && patch->is_flat[axis]) {
                set_flat_weights(faces, along + axis);
                continue;
            }
            gaussian_weights(derivatives, faces, at[axis], rate, along + axis);
            if (rate * patch->narrowest[axis] < THIN_INTERVAL)
                mend_thin_intervals(faces, at[axis], rate, along + axis);
        }
        if (height != 0) {
            along[0].weights[0] = exp(-(rate * height) * (rate * height));
            along[0].slopes[0] = -2 * rate * height * along[0].weights[0];
        }
        vec totals[SUMS];
        for (int c = 0; c < sum_count(derivatives); c++) totals[c] = zero;
        for (ptrdiff_t t = 0; t < tile_count;) {
            const double *values = overlap(is_tiled, patch, tiles + t, first, along, own);
            if (is_tiled && !values) {
                tiles[t] = tiles[--tile_count];
                continue;
            }
            add_contractions(derivatives, is_tiled, values, patch->plane, patch->row, own, totals);
            t++;
        }

        /* Where this layer has no mass, the narrower ones give nothing either. Masses of both
         * signs may cancel exactly too, so a sum of zero does not settle it. */
        const double plain = lane_sum(totals);
        int has_no_mass = plain == 0;
        for (ptrdiff_t t = 0; has_no_mass && t < tile_count; t++) {
            const double *values = overlap(is_tiled, patch, tiles + t, first, along, own);
            has_no_mass = is_empty(values, patch->plane, patch->row, own);
        }
        if (has_no_mass) return 0;
        if (!derivatives) out[PLAIN] += g[WEIGHT] * plain;
        const double factor = g[WEIGHT] * rate * (derivatives == 2 ? rate : 1);
        for (int c = derivatives == 2 ? BY_XX : BY_X; c < sum_count(derivatives); c++)
            out[c] += factor * lane_sum(totals + c);
    }
    return 1;
}

INLINE void add_narrow_gaussians_body(int derivatives, const Patch *patch, const double *gaussians,
                                      ptrdiff_t count, const double *at, double height,
                                      Weights *along, double *out) {
    if (derivatives == 2) add_gaussians(2, 0, patch, gaussians, count, at, height, along, out);
    else if (derivatives) add_gaussians(1, 0, patch, gaussians, count, at, height, along, out);
    else add_gaussians(0, 0, patch, gaussians, count, at, height, along, out);
}

/* `add_gaussians` over a dense patch. */
DISPATCH(add_narrow_gaussians,
         (int derivatives, const Patch *patch, const double *gaussians, ptrdiff_t count,
          const double *at, double height, Weights *along, double *out),
         (derivatives, patch, gaussians, count, at, height, along, out))
