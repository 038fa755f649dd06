/* Sum the narrow Gaussians at one point straight from a layer's octs.
 *
 * Each lane of a vector holds one Gaussian. So the work follows the octs that have mass, however
 * ragged the layer is, and several Gaussians share the search for them. */
#pragma once
#include "cartesian/narrow_gaussians.h"
#include "cartesian/near_blocks.h"

#define ROOT_PI 1.7724538509055160273
#if HAS_VECTORS
#define COUNT_BITS(bits) __builtin_popcountll(bits)
#else
INLINE int COUNT_BITS(uint64_t bits) {
    int count = 0;
    for (; bits; bits &= bits - 1) count++;
    return count;
}
#endif

enum { OCTS_AT_ONCE = 192 };

/* An oct's values, and its pair in each line. */
typedef struct {
    const double *values;
    int pairs[3];
} Oct;

/* The radius of a ball that leaves out as little of some Gaussians as their own cubes would. */
INLINE double reach_of(const double *widest) {
    return sqrt(widest[RADIUS] * widest[RADIUS] + 1.5 / (widest[RATE] * widest[RATE]));
}

/* Set `derivatives` + 1 vectors, those of `gaussian_weights`, for each slot of some pairs. */
INLINE void set_line_weights(int derivatives, const Line *line, ptrdiff_t first, ptrdiff_t stop,
                             double at, const vec *rates, double narrowest) {
    const vec zero = {0};
    const double *faces = line->faces;
    const int each = derivatives + 1;
    vec *out = line->weights, last[3], own[3];
    if (line->is_flat) {
        const double period = faces[2 * line->group_count * line->pairs_each] - faces[0];
        for (ptrdiff_t i = 2 * first; i < 2 * stop; i++)
            for (int n = 0; n < each; n++)
                out[each * i + n] = zero + (n ? 0 : ROOT_PI * (faces[i + 1] - faces[i]) / period);
        return;
    }
    vec u = *rates * (faces[2 * first] - at);
    error_functions(derivatives, &u, last);
    for (ptrdiff_t i = 2 * first; i < 2 * stop; i++) {
        u = *rates * (faces[i + 1] - at);
        error_functions(derivatives, &u, own);
        for (int n = 0; n < each; n++)
            out[each * i + n] = n == 1 ? last[n] - own[n] : own[n] - last[n], last[n] = own[n];
    }
    for (int l = 0; l < LANES && LANE(*rates, l) * narrowest < THIN_INTERVAL; l++)
        for (ptrdiff_t i = 2 * first; i < 2 * stop; i++) {
            double thin[3];
            if (thin_interval(faces + i, at, LANE(*rates, l), thin))
                for (int n = 0; n < each; n++) LANE(out[each * i + n], l) = thin[n];
        }
}

/* Set the weights of an absent axis, whose one slot lies at `height` from the point. */
INLINE void set_absent_weights(int derivatives, const Line *line, double height, const vec *rates) {
    const vec zero = {0};
    vec *out = line->weights;
    for (int n = 0; n < 2 * (derivatives + 1); n++) out[n] = zero + (double)!n;
    for (int l = 0; l < LANES && height != 0; l++) {
        const double u = LANE(*rates, l) * height;
        LANE(out[0], l) = exp(-u * u);
        if (derivatives) LANE(out[1], l) = -2 * u * LANE(out[0], l);
    }
}

/* Add the contractions of some octs, each of `depth` planes, to the sums. */
INLINE void add_octs(int derivatives, int depth, const Oct *octs, ptrdiff_t count,
                     const Line *lines, vec *sums) {
    const ptrdiff_t each = derivatives + 1;
    const vec *along[3] = {lines[0].weights, lines[1].weights, lines[2].weights};
    for (const Oct *oct = octs; oct < octs + count; oct++) {
        const double *values = oct->values;
        const vec *x = along[0] + 2 * each * oct->pairs[0];
        const vec *y = along[1] + 2 * each * oct->pairs[1];
        const vec *z = along[2] + 2 * each * oct->pairs[2];
        for (int i = 0; i < depth; i++, values += 4, x += each) {
/* A row or a plane, with so many derivatives along y and along z. */
#define ROW(j, by_z) (values[2 * j] * z[by_z] + values[2 * j + 1] * z[each + by_z])
#define PLANE(by_y, by_z) (y[by_y] * ROW(0, by_z) + y[each + by_y] * ROW(1, by_z))
            if (!derivatives) {
                sums[PLAIN] += x[0] * PLANE(0, 0);
            } else if (derivatives == 1) {
                sums[BY_X] += x[1] * PLANE(0, 0), sums[BY_Y] += x[0] * PLANE(1, 0);
                sums[BY_Z] += x[0] * PLANE(0, 1);
            } else {
                sums[BY_XX] += x[2] * PLANE(0, 0), sums[BY_XY] += x[1] * PLANE(1, 0);
                sums[BY_XZ] += x[1] * PLANE(0, 1), sums[BY_YY] += x[0] * PLANE(2, 0);
                sums[BY_YZ] += x[0] * PLANE(1, 1), sums[BY_ZZ] += x[0] * PLANE(0, 2);
            }
#undef PLANE
#undef ROW
        }
    }
}

/* Drop the tiles beyond a gap, and find the pairs of each line that the others have within it. */
INLINE int narrow_tiles(Workspace *work, double most_gap, ptrdiff_t *first, ptrdiff_t *stop) {
    ptrdiff_t kept = 0;
    for (ptrdiff_t t = 0; t < work->tile_count; t++)
        work->tiles[kept] = work->tiles[t], kept += work->tiles[t].gap <= most_gap;
    if (!(work->tile_count = kept)) return 0;
    for (int axis = 0; axis < 3; axis++) {
        const Line *line = work->lines + axis;
        ptrdiff_t low = work->tiles->groups[axis], high = low;
        for (const Tile *tile = work->tiles; tile < work->tiles + kept; tile++) {
            low = smaller(low, tile->groups[axis]);
            high = tile->groups[axis] > high ? tile->groups[axis] : high;
        }
        low *= line->pairs_each, high = (high + 1) * line->pairs_each;
        while (line->pair_gaps[low] > most_gap) low++;
        while (line->pair_gaps[high - 1] > most_gap) high--;
        first[axis] = low, stop[axis] = high;
    }
    return 1;
}

/* Mark a tile's octs with mass in the least box that holds all of it within a gap. */
INLINE uint64_t octs_within(const Layer *layer, const Tile *tile, const Line *lines,
                            double most_gap) {
    uint64_t octs = tile->block.octs;
    for (int axis = layer->first_axis; axis < 3; axis++) {
        const Line *line = lines + axis;
        const double *gaps = line->pair_gaps + tile->groups[axis] * line->pairs_each;
        const double left = most_gap - tile->gap + line->group_gaps[tile->groups[axis]];
        const double most = lesser(left, most_gap);
        uint64_t within = 0;
        for (ptrdiff_t pair = 0; pair < line->pairs_each; pair++)
            within |= layer->octs_of[axis][pair] & (0 - (uint64_t)(gaps[pair] <= most));
        octs &= within;
    }
    return octs;
}

/* Set the contractions of all the tiles' octs within a gap. Returns whether there are any. */
INLINE int sum_tiles(int derivatives, int depth, const Layer *layer, double most_gap,
                     const Workspace *work, vec *totals) {
    const vec zero = {0};
    const Tile *end = work->tiles + work->tile_count;
    Oct octs[OCTS_AT_ONCE + MOST_OCTS];
    ptrdiff_t any = 0;
    vec sums[SUMS];
    for (int c = 0; c < sum_count(derivatives); c++) sums[c] = zero;
    for (const Tile *tile = work->tiles; tile < end;) {
        /* Listing the octs first gives their values time to reach the cache. */
        Oct *oct = octs;
        for (; tile < end && oct < octs + OCTS_AT_ONCE; tile++) {
            const double *values = layer->values + 4 * depth * tile->block.first;
            int first[3];
            for (int axis = 0; axis < 3; axis++)
                first[axis] = tile->groups[axis] * (int)work->lines[axis].pairs_each;
            for (uint64_t left = octs_within(layer, tile, work->lines, most_gap); left; oct++) {
                const uint64_t before = (left - 1) & ~left;
                const int *pairs = layer->pairs_of[COUNT_BITS(before)];
                oct->values = values + 4 * depth * COUNT_BITS(before & tile->block.octs);
                PREFETCH(oct->values);
                for (int axis = 0; axis < 3; axis++) oct->pairs[axis] = first[axis] + pairs[axis];
                left &= left - 1;
            }
        }
        add_octs(derivatives, depth, octs, oct - octs, work->lines, sums);
        any |= oct - octs;
    }
    for (int c = 0; c < sum_count(derivatives); c++) totals[c] = sums[c];
    return any != 0;
}

/* Add the sum of some Gaussians over the tiles, or its derivatives, to those of `out`. The second
 * derivative by the height is not given. Returns whether narrower ones would add more. */
INLINE int add_over_tiles(int derivatives, const Layer *layer, const double *gaussians,
                          ptrdiff_t count, const double *at, double height, Workspace *work,
                          double *out) {
    const vec zero = {0};
    for (; count > 0; count -= LANES, gaussians += LANES * GAUSSIAN_COLUMNS) {
        /* Gaussians that lie within one cell have no slope there. */
        const int is_one_cell =
            gaussians[RADIUS] < work->clearance && (height == 0 || derivatives == 2);
        const double reach = reach_of(gaussians);
        ptrdiff_t first[3], stop[3];
        if (height > gaussians[RADIUS] || (is_one_cell && derivatives)) return 0;
        if (!narrow_tiles(work, reach * reach, first, stop)) return 0;
        vec rates = zero, factors = zero, totals[SUMS];
        for (int l = 0; l < LANES; l++) {
            const double *own = gaussians + smaller(l, count - 1) * GAUSSIAN_COLUMNS;
            LANE(rates, l) = own[RATE], LANE(factors, l) = l < count ? own[WEIGHT] : 0;
        }
        if (is_one_cell) {
            /* One that is far narrower still picks out the cell's density for them all. */
            rates = zero + ERF_END / work->clearance, factors = zero + gaussians[TAIL] / LANES;
            for (int axis = layer->first_axis; axis < 3; axis++) factors /= ROOT_PI;
        }
        for (int axis = 0; axis < 3; axis++) {
            if (axis < layer->first_axis)
                set_absent_weights(derivatives, work->lines + axis, axis ? 0 : height, &rates);
            else
                set_line_weights(derivatives, work->lines + axis, first[axis], stop[axis], at[axis],
                                 &rates, layer->narrowest[axis]);
        }
#define SUM(depth) sum_tiles(derivatives, depth, layer, reach * reach, work, totals)
        if (!(layer->first_axis ? SUM(1) : SUM(2))) return 0;
#undef SUM
        for (int n = 0; n < derivatives; n++) factors *= rates;
        for (int c = derivatives ? sum_count(derivatives - 1) : 0; c < sum_count(derivatives); c++)
            totals[c] *= factors, out[c] += lane_sum(totals + c);
        if (is_one_cell) return 0;
    }
    return 1;
}

INLINE void add_layer_body(int derivatives, const Layer *layer, const double *gaussians,
                           ptrdiff_t count, const double *at, double height, Workspace *work,
                           double *out) {
    const double *end = gaussians + count * GAUSSIAN_COLUMNS;
    for (int goes_on = 1; goes_on && gaussians < end; gaussians += count * GAUSSIAN_COLUMNS) {
        if (!find_tiles(layer, gaussians[RATE], reach_of(gaussians), at, PTRDIFF_MAX, work)) return;
        /* The tiles serve until a flat axis ceases to be so. */
        double period = 0;
        for (int axis = 0; axis < 3; axis++)
            if (work->lines[axis].is_flat) period = greater(period, layer->periods[axis]);
        count = (end - gaussians) / GAUSSIAN_COLUMNS;
        while (gaussians[(count - 1) * GAUSSIAN_COLUMNS + RATE] * period >= FLAT_RATE) count--;
#define ADD(n) add_over_tiles(n, layer, gaussians, count, at, height, work, out)
        goes_on = derivatives == 2 ? ADD(2) : derivatives ? ADD(1) : ADD(0);
#undef ADD
    }
}

/* `add_over_tiles`, for a whole layer and its images. */
DISPATCH(add_layer,
         (int derivatives, const Layer *layer, const double *gaussians, ptrdiff_t count,
          const double *at, double height, Workspace *work, double *out),
         (derivatives, layer, gaussians, count, at, height, work, out))

/* What a layer costs, in about 1 ns; and for a vector of Gaussians, each pair, tile and oct. */
enum { LAYER_COST = 1000, PAIR_COST = 22, TILE_COST = 40, OCT_COST = 7 };
/* So many tiles are far too dear, and stand for the rest. */
enum { SAMPLED_TILES = 2000 };

INLINE void layer_cost_body(const Layer *layer, const double *gaussians, ptrdiff_t count,
                            const double *at, Workspace *work, double *total) {
    double cost = 0, narrowest = HUGE_VAL;
    ptrdiff_t first[3], stop[3];
    if (!find_tiles(layer, gaussians[RATE], reach_of(gaussians), at, SAMPLED_TILES, work)) return;
    for (; count > 0; count -= LANES, gaussians += LANES * GAUSSIAN_COLUMNS) {
        const double reach = reach_of(gaussians);
        ptrdiff_t pairs = 0, octs = 0;
        if (!narrow_tiles(work, reach * reach, first, stop)) break;
        for (int axis = layer->first_axis; axis < 3; axis++) {
            const double *faces = work->lines[axis].faces;
            pairs += stop[axis] - first[axis];
            for (ptrdiff_t i = 2 * first[axis]; !cost && i < 2 * stop[axis]; i++)
                if (faces[i + 1] > faces[i]) narrowest = lesser(narrowest, faces[i + 1] - faces[i]);
        }
        if (3 * narrowest > gaussians[RADIUS]) break;
        for (const Tile *tile = work->tiles; tile < work->tiles + work->tile_count; tile++)
            octs += COUNT_BITS(octs_within(layer, tile, work->lines, reach * reach));
        cost += (double)(PAIR_COST * pairs + TILE_COST * work->tile_count + OCT_COST * octs);
    }
    if (cost) *total += LAYER_COST + cost / work->searched;
}

/* Add an estimate of the work of `add_layer` to `total`, unless a smaller radius cannot help. */
DISPATCH(layer_cost,
         (const Layer *layer, const double *gaussians, ptrdiff_t count, const double *at,
          Workspace *work, double *total),
         (layer, gaussians, count, at, work, total))
