/* One plane of a sum of Kronecker products: the sweeps along x, y and z, for every term.
 *
 * A plane is all the targets with one group along x, and a strip those of them with one along y.
 * The sweeps take a strip at a time, so that partial sums are read while they are in the cache.
 */
#pragma once
#include <math.h>
#include <string.h>

#include "cartesian/small_products.h"

typedef struct {
    int target, rows, columns, first_link;
} Block;

typedef struct {
    /* Along x, a source. Along y, an output of the plane's sweep along x. Along z, an output of the
     * strip's sweep along y. */
    int input, matrix;
} Link;

typedef struct {
    const Block *blocks;
    const Link *links;
    const double *matrices; /* [matrix][term][k][column] */
    const int *reach;       /* [matrix][term]: the range of k in which it is not zero */
    ptrdiff_t terms, height, stride;
} Table;

typedef struct {
    Table sweeps[3];
    const int *strips; /* [strip][axis]: its first block */
    const int64_t *source_places, *target_places;
    const int *source_volumes;
    const double *source;
    double *target;
    double scale; /* What matrices of floats have been divided by. */
    /* Room for the outputs of the three sweeps and for sources as floats, for where each sweep's
     * inputs are, and for one block's factors. */
    double *scratch[4];
    const double **inputs[3];
    Factor *factors;
} Operator;

/* As floats, sources are scaled to 2^90, and dropped below 2^30. With the matrices that
 * `Stage.bundled` makes, no product then overflows or is subnormal, which would be slow. */
#define FLOAT_EXPONENT 90
#define LEAST_FLOAT 1073741824.0

INLINE ptrdiff_t whole_vectors(ptrdiff_t count) { return (count + LANES - 1) / LANES * LANES; }

/* Copy a plane's sources into pairs of equal floats, and return what they were divided by. */
INLINE double narrow_sources(const Operator *op, const Link *links, ptrdiff_t count) {
    /* The high half of a double's bits orders sizes well enough, and that vectorises. */
    int32_t highest = 0;
    for (ptrdiff_t link = 0; link < count; link++) {
        const double *values = op->inputs[0][link];
        for (ptrdiff_t i = 0, n = op->source_volumes[links[link].input]; i < n; i++) {
            int64_t own;
            memcpy(&own, values + i, sizeof(own));
            const int32_t high = (int32_t)(own >> 32) & 0x7FFFFFFF;
            highest = high > highest ? high : highest;
        }
    }
    const int exponent = (highest >> 20) - 1022;
    const double factor = ldexp(1, FLOAT_EXPONENT - (exponent < -900 ? -900 : exponent));
    float *restrict out = (float *)op->scratch[3];
    for (ptrdiff_t link = 0; link < count; link++) {
        const double *restrict values = op->inputs[0][link];
        const ptrdiff_t n = op->source_volumes[links[link].input];
        op->inputs[0][link] = (const double *)out;
        for (ptrdiff_t i = 0; i < n; i++) {
            const float value = (float)(values[i] * factor);
            out[2 * i] = out[2 * i + 1] = fabsf(value) < (float)LEAST_FLOAT ? 0 : value;
        }
        out += 2 * n;
    }
    return 1 / factor;
}

/* Add the bundles of a plane's totals to its targets. */
INLINE void add_bundles(int at_once, const Operator *op, const Block *block, const Block *end,
                        double scale) {
    const double *totals = op->scratch[2];
    for (; block < end; block++) {
        double *restrict out = op->target + op->target_places[block->target];
        ptrdiff_t rows = block->rows, columns = block->columns;
        if (2 * columns % LANES == 0) columns *= rows, rows = 1;
        for (; rows > 0; rows--, out += columns, totals += whole_vectors(2 * columns)) {
            const float *restrict own = (const float *)totals;
            for (ptrdiff_t i = 0; i < columns; i++, own += 4)
                out[i] += at_once == TWO_DOUBLES ? totals[2 * i] + totals[2 * i + 1]
                                                 : scale * ((own[0] + own[1]) + (own[2] + own[3]));
        }
    }
}

/* List a block's factors for one term, less those that are zero. Each value is `size` doubles. */
INLINE ptrdiff_t list_factors(const Operator *op, int axis, const Block *block, int size,
                              ptrdiff_t term, ptrdiff_t first_of_plane) {
    const Table *sweep = op->sweeps + axis;
    Factor *factor = op->factors;
    for (ptrdiff_t link = block->first_link; link < block[1].first_link; link++) {
        const ptrdiff_t number = axis ? sweep->links[link].input : link - first_of_plane;
        const double *input = op->inputs[axis][number];
        const ptrdiff_t matrix = sweep->links[link].matrix * sweep->terms + term;
        const ptrdiff_t first = sweep->reach[2 * matrix], last = sweep->reach[2 * matrix + 1];
        if (last == first || !input) continue;
        factor->values = input + first * size * block->rows;
        factor->matrix = sweep->matrices + (matrix * sweep->height + first) * sweep->stride;
        factor++->count = last - first;
    }
    return factor - op->factors;
}

/* Add one term of a plane, or one bundle of `at_once` terms. */
PATH_INLINE void add_term(int at_once, const Operator *op, const int *strip, const int *end,
                          ptrdiff_t term) {
    const int is_bundled = at_once != ONE_DOUBLE;
    const ptrdiff_t first_of_plane = op->sweeps[0].blocks[strip[0]].first_link;
    double *unused[3] = {op->scratch[0], NULL, op->scratch[2]};
    const double **outputs[2] = {op->inputs[1], NULL};
    for (; strip < end; strip += 3) {
        unused[1] = op->scratch[1], outputs[1] = op->inputs[2];
        for (int axis = 0; axis < 3; axis++) {
            const Table *sweep = op->sweeps + axis;
            /* All terms share the sources. */
            const int size = is_bundled && axis ? 2 : 1;
            for (ptrdiff_t number = strip[axis]; number < strip[3 + axis]; number++) {
                const Block *block = sweep->blocks + number;
                const ptrdiff_t count = list_factors(op, axis, block, size, term, first_of_plane);
                const ptrdiff_t rows = block->rows, columns = block->columns << is_bundled;
                Product p = {op->factors, count, rows, columns, sweep->stride, columns, 0,
                             unused[axis]};
                double *total = NULL;
                if (axis < 2) {
                    *outputs[axis]++ = count ? p.out : NULL;
                    if (count) unused[axis] += (rows * columns + 7) / 8 * 8;
                } else if (is_bundled) {
                    p.pitch = whole_vectors(columns), p.adds = 1;
                    unused[2] += rows * p.pitch;
                } else {
                    total = op->target + op->target_places[block->target];
                    /* A store that spilled would race with the thread that has the next block. */
                    if (columns % LANES == 0) p.out = total, p.adds = 1, total = NULL;
                }
                if (!count) continue;
                if (size == 2)
                    any_product(at_once, 2, &p);
                else
                    any_product(at_once, 1, &p);
                if (total)
                    for (ptrdiff_t i = 0; i < rows * columns; i++) total[i] += p.out[i];
            }
        }
    }
}

PATH_INLINE void add_any_plane(int at_once, const Operator *op, ptrdiff_t first, ptrdiff_t last) {
    const int *start = op->strips + 3 * first, *end = op->strips + 3 * last;
    const Table *x = op->sweeps;
    const Link *links = x->links + x->blocks[start[0]].first_link;
    const ptrdiff_t count = x->links + x->blocks[end[0]].first_link - links;
    for (ptrdiff_t link = 0; link < count; link++)
        op->inputs[0][link] = op->source + op->source_places[links[link].input];
    const Block *targets = op->sweeps[2].blocks;
    if (at_once != ONE_DOUBLE) {
        ptrdiff_t size = 0;
        for (ptrdiff_t i = start[2]; i < end[2]; i++)
            size += targets[i].rows * whole_vectors(2 * targets[i].columns);
        memset(op->scratch[2], 0, size * sizeof(double));
    }
    const double scale = at_once == FOUR_FLOATS ? op->scale * narrow_sources(op, links, count) : 1;
    for (ptrdiff_t term = 0; term < x->terms; term++) add_term(at_once, op, start, end, term);
    if (at_once != ONE_DOUBLE)
        add_bundles(at_once, op, targets + start[2], targets + end[2], scale);
}

PATH_INLINE void add_plane_body(int at_once, const Operator *op, ptrdiff_t first, ptrdiff_t last) {
    if (at_once == FOUR_FLOATS)
        add_any_plane(FOUR_FLOATS, op, first, last);
    else if (at_once == TWO_DOUBLES)
        add_any_plane(TWO_DOUBLES, op, first, last);
    else
        add_any_plane(ONE_DOUBLE, op, first, last);
}

/* Add the plane that has the strips from `first` up to `last`. */
DISPATCH(add_plane, (int at_once, const Operator *op, ptrdiff_t first, ptrdiff_t last),
         (at_once, op, first, last))
