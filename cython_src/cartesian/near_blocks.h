/* Sum the narrow Gaussians at one point straight from a layer's blocks, with no copy of them. */
#pragma once
#include <stdlib.h>

#include "cartesian/narrow_gaussians.h"

/* Below this rate times the period, a Gaussian's images are even to 1e-20. */
#define FLAT_RATE 0.45

/* One layer's cells, in dense blocks of `sides` slots, by rising key. */
typedef struct {
    int first_axis;
    ptrdiff_t block_count, slots[3], sides[3], groups[3];
    const double *faces[3], *values;
    const int64_t *keys;
    /* For each block, the first slot with any mass along each axis, and then the three stops. */
    const unsigned char *filled;
    /* A period is 0 along an axis where the layer does not repeat by itself. */
    double periods[3], narrowest[3];
} Layer;

/* The slots of a patch that lie in one group. `start` is where the group's first would be. */
typedef struct {
    ptrdiff_t group, start, first, stop;
} Run;

/* One caller's scratch, which starts as zeros and grows as needed. */
typedef struct {
    ptrdiff_t room, tile_room;
    double *rows;
    Run *runs;
    Patch patch;
    Weights along[3];
    int is_out_of_memory;
} Workspace;

static void free_workspace(Workspace *work) {
    free(work->rows), free(work->runs), free(work->patch.tiles);
}

static int reserve_slots(Workspace *work, ptrdiff_t count) {
    free(work->rows), free(work->runs);
    const ptrdiff_t length = count + count / 2 + 4 * LANES;
    work->rows = calloc(12 * length, sizeof(double)), work->runs = malloc(3 * length * sizeof(Run));
    if (!work->rows || !work->runs) return work->room = 0, work->is_out_of_memory = 1, 0;
    work->room = length - 2 * LANES - 2;
    set_unit_weights(work->along, work->rows, length);
    for (int axis = 0; axis < 3; axis++) work->patch.faces[axis] = work->rows + (9 + axis) * length;
    return 1;
}

static int reserve_tiles(Workspace *work) {
    const ptrdiff_t room = 2 * work->tile_room + 64;
    Tile *tiles = realloc(work->patch.tiles, room * sizeof(Tile));
    if (!tiles) return work->is_out_of_memory = 1, 0;
    work->patch.tiles = tiles, work->tile_room = room;
    return 1;
}

/* Narrow `first` to the last of `count` items that passes a test, or leave it at the first. */
#define LAST_THAT(test, first, count)                    \
    for (ptrdiff_t left = (count); left > 1;) {          \
        const ptrdiff_t half = left / 2, i = first + half; \
        first = (test) ? i : first, left -= half;        \
    }

/* The slot that holds a place, or the nearest one. `turns` counts the periods before it. */
INLINE ptrdiff_t slot_at(const Layer *layer, int axis, double at, ptrdiff_t *turns) {
    const double *faces = layer->faces[axis], period = layer->periods[axis];
    ptrdiff_t slot = 0;
    *turns = period ? (ptrdiff_t)floor((at - faces[0]) / period) : 0;
    at -= *turns * period;
    LAST_THAT(faces[i] <= at, slot, layer->slots[axis]);
    return slot;
}

/* Set the patch's faces along one axis from a slot on, and return the number of its runs. */
INLINE ptrdiff_t lay_out_axis(const Layer *layer, int axis, ptrdiff_t slot, ptrdiff_t turns,
                              const Patch *patch, Run *runs) {
    const ptrdiff_t side = layer->sides[axis], count = patch->counts[axis];
    const double *own = layer->faces[axis];
    double *faces = patch->faces[axis];
    ptrdiff_t made = 0, group = (ptrdiff_t)((unsigned)slot / (unsigned)side);
    faces[0] = own[slot] + turns * layer->periods[axis];
    for (ptrdiff_t first = 0; first < count; made++) {
        const ptrdiff_t end = smaller((group + 1) * side, layer->slots[axis]);
        const ptrdiff_t stop = smaller(first + end - slot, count);
        const double shift = turns * layer->periods[axis];
        runs[made] = (Run){group, first - (slot - group * side), first, stop};
        while (first < stop) faces[++first] = own[++slot] + shift;
        if (++group == layer->groups[axis]) group = slot = 0, turns++;
    }
    return made;
}

/* Add a block's part of three runs to the patch, if it has mass there. */
INLINE void add_tile(const Layer *layer, ptrdiff_t block, const Run **runs, Workspace *work) {
    Patch *patch = &work->patch;
    if (patch->tile_count == work->tile_room && !reserve_tiles(work)) return;
    const unsigned char *filled = layer->filled + 6 * block;
    Tile *tile = patch->tiles + patch->tile_count;
    ptrdiff_t place = block;
    int has_mass = 1;
    for (int axis = 0; axis < 3; axis++) {
        const Run *run = runs[axis];
        const ptrdiff_t first = run->start + filled[axis];
        tile->first[axis] = first > run->first ? first : run->first;
        tile->stop[axis] = smaller(run->start + filled[3 + axis], run->stop);
        has_mass &= tile->first[axis] < tile->stop[axis];
        place = place * layer->sides[axis] + tile->first[axis] - run->start;
    }
    if (has_mass) tile->values = layer->values + place, patch->tile_count++;
}

/* Make the patch of the cells that a Gaussian reaches. Returns whether any has mass. */
INLINE int find_patch(const Layer *layer, const double *gaussian, const double *at,
                      Workspace *work) {
    Patch *patch = &work->patch;
    ptrdiff_t slots[3] = {0, 0, 0}, turns[3] = {0, 0, 0}, most = 1, last_turns, run_counts[3];
    for (int axis = 0; axis < 3; axis++) {
        const double low = at[axis] - gaussian[RADIUS], high = at[axis] + gaussian[RADIUS];
        const double period = layer->periods[axis], *faces = layer->faces[axis];
        ptrdiff_t count = layer->slots[axis];
        patch->is_flat[axis] = period && gaussian[RATE] * period < FLAT_RATE;
        if (axis >= layer->first_axis && !patch->is_flat[axis]) {
            if (!period && (high < faces[0] || low > faces[count])) return 0;
            slots[axis] = slot_at(layer, axis, low, turns + axis);
            const ptrdiff_t last = slot_at(layer, axis, high, &last_turns);
            count = (last_turns - turns[axis]) * count + last + 1 - slots[axis];
        }
        patch->counts[axis] = count, patch->narrowest[axis] = layer->narrowest[axis];
        most = count > most ? count : most;
    }
    if (most > work->room && !reserve_slots(work, most)) return 0;
    Run *x = work->runs, *y = x + work->room, *z = y + work->room;
    for (int axis = 0; axis < 3; axis++)
        run_counts[axis] = lay_out_axis(layer, axis, slots[axis], turns[axis], patch,
                                        x + axis * work->room);

    patch->first_axis = layer->first_axis, patch->tile_count = 0;
    patch->row = layer->sides[2], patch->plane = layer->sides[1] * layer->sides[2];
    const int64_t *keys = layer->keys;
    const ptrdiff_t blocks = layer->block_count;
    const int is_full = keys[blocks - 1] == blocks - 1;
    const Run *runs[3];
    for (runs[0] = x; runs[0] < x + run_counts[0]; runs[0]++)
        for (runs[1] = y; runs[1] < y + run_counts[1]; runs[1]++) {
            const int64_t row = (runs[0]->group * (int64_t)layer->groups[1] + runs[1]->group);
            ptrdiff_t block = 0;
            for (runs[2] = z; runs[2] < z + run_counts[2]; runs[2]++) {
                const int64_t key = row * layer->groups[2] + runs[2]->group;
                if (is_full) {
                    block = (ptrdiff_t)(key < blocks ? key : 0);
                } else if (runs[2] == z || !runs[2]->group) {
                    block = 0;
                    LAST_THAT(keys[i] <= key, block, blocks);
                } else if (block + 1 < blocks && keys[block + 1] <= key) {
                    block++;
                }
                if (keys[block] == key) add_tile(layer, block, runs, work);
            }
        }
    return patch->tile_count > 0;
}

INLINE void add_layer_body(int derivatives, const Layer *layer, const double *gaussians,
                           ptrdiff_t count, const double *at, double height, Workspace *work,
                           double *out) {
    const double *end = gaussians + count * GAUSSIAN_COLUMNS;
    for (int goes_on = 1; goes_on && gaussians < end; gaussians += count * GAUSSIAN_COLUMNS) {
        if (!find_patch(layer, gaussians, at, work)) return;
        /* The patch serves until a flat axis ceases to be so. */
        double period = 0;
        for (int axis = 0; axis < 3; axis++)
            if (work->patch.is_flat[axis]) period = fmax(period, layer->periods[axis]);
        count = (end - gaussians) / GAUSSIAN_COLUMNS;
        while (gaussians[(count - 1) * GAUSSIAN_COLUMNS + RATE] * period >= FLAT_RATE) count--;
#define ADD(n) add_gaussians(n, 1, &work->patch, gaussians, count, at, height, work->along, out)
        goes_on = derivatives == 2 ? ADD(2) : derivatives ? ADD(1) : ADD(0);
#undef ADD
    }
}

/* `add_gaussians` over a whole layer and its images. */
DISPATCH(add_layer,
         (int derivatives, const Layer *layer, const double *gaussians, ptrdiff_t count,
          const double *at, double height, Workspace *work, double *out),
         (derivatives, layer, gaussians, count, at, height, work, out))

/* What a layer, each slot along its axes and each tile cost, over the cost of a cell. */
enum { LAYER_COST = 2000, SLOT_COST = 40, TILE_COST = 60, SPARSE_COST = 4 };

/* Estimate the work of `add_layer`, in cells. It is 0 if a smaller radius cannot help. */
static double layer_cost(const Layer *layer, const double *gaussians, const double *at,
                         Workspace *work) {
    if (!find_patch(layer, gaussians, at, work)) return 0;
    const Patch *patch = &work->patch;
    double cost = 0, narrowest = HUGE_VAL, most = 0, length = 0, slots = 1, cells = 0;
    for (int axis = layer->first_axis; axis < 3; axis++) {
        const double *faces = patch->faces[axis];
        const ptrdiff_t count = patch->counts[axis];
        cost += SLOT_COST * count, slots *= count;
        if (count > most) most = count, length = faces[count] - faces[0];
        for (ptrdiff_t i = 0; i < count; i++)
            narrowest = faces[i + 1] - faces[i] < narrowest ? faces[i + 1] - faces[i] : narrowest;
    }
    if (3 * narrowest > gaussians[RADIUS]) return 0;
    for (const Tile *tile = patch->tiles; tile < patch->tiles + patch->tile_count; tile++)
        cells += (tile->stop[0] - tile->first[0]) * (tile->stop[1] - tile->first[1]) *
                 (tile->stop[2] - tile->first[2]);
    cost += cells + TILE_COST * patch->tile_count;
    /* The work falls more slowly from one Gaussian to the next along a filament than in a solid,
     * and not at all while they are wider than the patch's most crowded axis. */
    const double sparse = 1 - cells / slots, wider = log2(fmax(gaussians[RADIUS] / length, 1));
    return LAYER_COST + cost * (1 + SPARSE_COST * sparse * sparse + wider);
}
