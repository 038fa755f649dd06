/* Find the blocks of a layer that lie round one point, and of their images. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#include "common/simd.h"

/* Below this rate times the period, a Gaussian's images are even to 1e-20. */
#define FLAT_RATE 0.45

enum { MOST_PAIRS = 8, MOST_OCTS = 64 };

/* Which octs of a block have mass, as one bit for each, and the number of the first of them. */
typedef struct {
    uint64_t octs, first;
} Block;

/* One layer's cells, in blocks of `sides` slots, by rising key. The axes before `first_axis` are
 * absent, and the first of them stands for the height above a sheet.
 *
 * An oct is a pair of slots along each axis: 8 values, or 4 if the first axis is absent. Only
 * those that have mass are kept. */
typedef struct {
    int first_axis, shift;
    ptrdiff_t slots[3], sides[3], groups[3];
    const double *faces[3], *values;
    /* A last key that is beyond all others follows them. The first block whose key is at least
     * n << shift is `from_keys[n]`. */
    const int64_t *keys, *from_keys;
    const Block *blocks;
    /* The pairs of each oct of a block, and the octs of each pair. */
    int pairs_of[MOST_OCTS][3];
    uint64_t octs_of[3][MOST_PAIRS];
    /* A period is 0 along an axis where the layer does not repeat by itself. */
    double periods[3], narrowest[3];
} Layer;

/* The groups of slots along one axis that a point reaches, end to end. Each is filled up to
 * `pairs_each` pairs by slots of no width. */
typedef struct {
    ptrdiff_t first_group, group_count, pairs_each;
    /* Whether they are one period, over which the Gaussians are flat. */
    int is_flat;
    /* A gap is the square of the distance from the point. */
    double *faces, *pair_gaps, *group_gaps;
    vec *weights;
} Line;

/* One image of a block: its gap, and its group in each line. */
typedef struct {
    Block block;
    double gap;
    int groups[3];
} Tile;

/* One caller's scratch, which starts as zeros and grows as needed. */
typedef struct {
    ptrdiff_t room, tile_room, tile_count;
    void *memory;
    Line lines[3];
    Tile *tiles;
    /* The distance from the point to the nearest face, and the part of the planes searched. */
    double clearance, searched;
    int is_out_of_memory;
} Workspace;

static void free_workspace(Workspace *work) { free(work->memory), free(work->tiles); }

static int reserve_pairs(Workspace *work, ptrdiff_t count) {
    /* A pair has two faces, its gap and its group's, and three weights for each slot. */
    const ptrdiff_t room = (count / 8 + 4) * 8, each = (4 + 6 * LANES) * room;
    free(work->memory);
    work->memory = malloc(3 * each * sizeof(double) + 64);
    if (!work->memory) return work->room = 0, work->is_out_of_memory = 1, 0;
    double *next = (double *)(((uintptr_t)work->memory + 63) / 64 * 64);
    for (Line *line = work->lines; line < work->lines + 3; line++, next += each) {
        line->faces = next, line->pair_gaps = next + 2 * room, line->group_gaps = next + 3 * room;
        line->weights = (vec *)(next + 4 * room);
    }
    return work->room = room - 1, 1;
}

static int reserve_tiles(Workspace *work, ptrdiff_t more) {
    const ptrdiff_t room = 2 * work->tile_room + more + 128;
    Tile *tiles = realloc(work->tiles, room * sizeof(Tile));
    if (!tiles) return work->is_out_of_memory = 1, 0;
    work->tiles = tiles, work->tile_room = room;
    return 1;
}

INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }

/* The group that holds a place, or the nearest one. `turns` counts the periods before it. */
INLINE ptrdiff_t group_at(const Layer *layer, int axis, double at, ptrdiff_t *turns) {
    const double *faces = layer->faces[axis], period = layer->periods[axis];
    const ptrdiff_t side = layer->sides[axis];
    ptrdiff_t group = 0;
    *turns = period ? (ptrdiff_t)floor((at - faces[0]) / period) : 0;
    at -= *turns * period;
    for (ptrdiff_t left = layer->groups[axis]; left > 1; left -= left / 2)
        group += faces[(group + left / 2) * side] <= at ? left / 2 : 0;
    return group;
}

/* Set a line's faces and gaps, from its first group after so many `turns`. */
INLINE void lay_out_line(const Layer *layer, int axis, ptrdiff_t turns, double at,
                         Workspace *work) {
    const Line *line = work->lines + axis;
    const ptrdiff_t side = layer->sides[axis];
    const int has_gaps = axis >= layer->first_axis && !line->is_flat;
    const double *own = layer->faces[axis];
    double *faces = line->faces, *gaps = line->pair_gaps;
    ptrdiff_t group = line->first_group;
    faces[0] = own[group * side] + turns * layer->periods[axis];
    double nearest = fabs(faces[0] - at);
    for (ptrdiff_t n = 0; n < line->group_count; n++) {
        const ptrdiff_t end = smaller((group + 1) * side, layer->slots[axis]);
        const double shift = turns * layer->periods[axis];
        double least = HUGE_VAL;
        for (ptrdiff_t pair = 0, slot = group * side; pair < line->pairs_each; pair++, faces += 2) {
            faces[1] = own[smaller(++slot, end)] + shift;
            faces[2] = own[smaller(++slot, end)] + shift;
            nearest = lesser(nearest, lesser(fabs(faces[1] - at), fabs(faces[2] - at)));
            const double gap = has_gaps ? greater(greater(faces[0] - at, at - faces[2]), 0) : 0;
            *gaps++ = gap * gap, least = lesser(least, gap * gap);
        }
        line->group_gaps[n] = least;
        if (++group == layer->groups[axis]) group = 0, turns++;
    }
    if (axis >= layer->first_axis) work->clearance = has_gaps * lesser(work->clearance, nearest);
}

/* The first block whose key is at least this one. */
INLINE ptrdiff_t block_from(const Layer *layer, int64_t key) {
    ptrdiff_t block = layer->from_keys[key >> layer->shift];
    ptrdiff_t left = layer->from_keys[(key >> layer->shift) + 1] - block + 1;
    for (; left > 1; left -= left / 2)
        block += layer->keys[block + left / 2 - 1] < key ? left / 2 : 0;
    return block;
}

/* Add the tiles of the row of blocks at these groups of the first two lines. */
INLINE void add_row(const Layer *layer, int64_t row, ptrdiff_t i, ptrdiff_t j, double most_gap,
                    Workspace *work) {
    const Line *x = work->lines, *y = x + 1, *z = x + 2;
    const double gap = x->group_gaps[i] + y->group_gaps[j];
    if (gap > most_gap) return;
    const ptrdiff_t groups = layer->groups[2];
    ptrdiff_t count = work->tile_count;
    if (count + z->group_count > work->tile_room && !reserve_tiles(work, z->group_count)) return;
    /* Each image has a run of the line's groups, and `start` is where its group 0 would be. */
    for (ptrdiff_t start = -z->first_group; start < z->group_count; start += groups) {
        const int64_t stop = row * groups + smaller(groups, z->group_count - start);
        ptrdiff_t block = block_from(layer, row * groups + (start < 0 ? -start : 0));
        for (; layer->keys[block] < stop; block++) {
            const ptrdiff_t k = start + (ptrdiff_t)(layer->keys[block] - row * groups);
            Tile *tile = work->tiles + count;
            *tile = (Tile){layer->blocks[block], gap + z->group_gaps[k], {(int)i, (int)j, (int)k}};
            count += (layer->blocks[block].octs != 0) & (gap + z->group_gaps[k] <= most_gap);
        }
    }
    work->tile_count = count;
}

/* Find the tiles with mass within `reach` of a point, for Gaussians from this rate up. Returns
 * whether there are any. The search ends with the plane in which it has found `enough`. */
INLINE int find_tiles(const Layer *layer, double rate, double reach, const double *at,
                      ptrdiff_t enough, Workspace *work) {
    ptrdiff_t turns[3] = {0, 0, 0}, most = 1, last_turns;
    for (int axis = 0; axis < 3; axis++) {
        Line *line = work->lines + axis;
        const double low = at[axis] - reach, high = at[axis] + reach;
        const double period = layer->periods[axis], *faces = layer->faces[axis];
        line->is_flat = period && rate * period < FLAT_RATE;
        line->first_group = 0, line->group_count = layer->groups[axis];
        line->pairs_each = (layer->sides[axis] + 1) / 2;
        if (axis >= layer->first_axis && !line->is_flat) {
            if (!period && (high < faces[0] || low > faces[layer->slots[axis]])) return 0;
            line->first_group = group_at(layer, axis, low, turns + axis);
            const ptrdiff_t stop = group_at(layer, axis, high, &last_turns) + 1;
            line->group_count *= last_turns - turns[axis];
            line->group_count += stop - line->first_group;
        }
        const ptrdiff_t pairs = line->group_count * line->pairs_each;
        most = pairs > most ? pairs : most;
    }
    if (most > work->room && !reserve_pairs(work, most)) return 0;
    work->clearance = HUGE_VAL, work->tile_count = 0;
    for (int axis = 0; axis < 3; axis++) lay_out_line(layer, axis, turns[axis], at[axis], work);

    const Line *x = work->lines, *y = x + 1;
    ptrdiff_t i = 0, across = x->first_group;
    for (; i < x->group_count && work->tile_count < enough; i++) {
        for (ptrdiff_t j = 0, down = y->first_group; j < y->group_count; j++) {
            add_row(layer, across * (int64_t)layer->groups[1] + down, i, j, reach * reach, work);
            if (++down == layer->groups[1]) down = 0;
        }
        if (++across == layer->groups[0]) across = 0;
    }
    work->searched = (double)i / x->group_count;
    return work->tile_count > 0;
}
