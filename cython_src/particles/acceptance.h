/* Decide how each source acts on a target cell: by its expansion, mass by mass, or in parts.
 *
 * Take a source of weight A at a distance r, with `gap` between the two bounding spheres, and
 * q = (larger radius) / (r - smaller radius). For the d-th derivative of psi, at the order p,
 *
 *     its magnitude is about   w = A / r^(d + 1)
 *     and its error at worst   E = A p^d q^(p + 1 - d) / gap^(d + 1), from each of the cells.
 *
 * Let W sum w over the sources accepted so far, and this one. It is accepted if
 *
 *     E <= accuracy max(sqrt(w W), least_share W).
 *
 * By the first term the root of the sum of all E^2 is within accuracy W, while a weak source may
 * err by more of itself. The second is a measured margin, which spares the many weakest sources.
 * Dehnen (2014, Comput. Astrophys. Cosmol. 1, 1) weighs errors against the total field likewise.
 */
#pragma once
#include "particles/kernels.h"

/* The largest (sum of radii) / r. Beyond it, the series converges too slowly for E to hold. */
#define WIDEST_ANGLE 0.9
/* A source may be translated in single precision if this much of its w is within accuracy W. It
 * is 50 times the rounding, so that those of many sources can add up. */
#define SINGLE_MARGIN 1e-5
#define SIFT_BLOCK 64

typedef struct {
    char *items;
    ptrdiff_t count, capacity;
} List;

/* Make room for `more` items, and return whether there was the memory. */
static int reserve(List *list, ptrdiff_t more, size_t size) {
    if (list->count + more <= list->capacity) return 1;
    const ptrdiff_t capacity = 2 * (list->count + more);
    char *items = realloc(list->items, capacity * size);
    if (items) list->items = items, list->capacity = capacity;
    return items != NULL;
}

#define ITEMS(list, type) ((type *)(list).items)
#define PUSH(list, type) (ITEMS(list, type) + (list).count++)

typedef struct {
    double accuracy, least_share;
    int order, derivatives, may_be_single;
    int64_t leaf_size;   /* a cell with no more points than this is not divided */
    int64_t cheap_pairs; /* as many pairs as cost one expansion's translation */
} Criterion;

typedef struct {
    Cell cell;
    int is_leaf;
    double magnitude; /* W */
    /* These are set only for a leaf. */
    double least_softening;
    int64_t first_own, last_own;
} Target;

typedef struct {
    List pending;    /* of Source: still to be judged */
    List deferred;   /* of Source: a stack of what each cell leaves to its parts */
    List far[2];     /* of FarSource: in double precision, and in single */
    List near[2];    /* of NearSource: beyond all softening, and perhaps within it */
    double reach;    /* how far from the target's centre the near masses go */
    double near_count;
    int is_out_of_memory;
} Lists;

/* Some pending sources, as arrays for a vector loop. */
typedef struct {
    double offset[3][SIFT_BLOCK], radius[SIFT_BLOCK], weight[SIFT_BLOCK];
    double distance[SIFT_BLOCK], gap[SIFT_BLOCK], magnitude[SIFT_BLOCK];
    double needed[SIFT_BLOCK]; /* the least W with which each is accepted */
} Block;

INLINE void measure_block(const Criterion *criterion, double target_radius, int count, Block *b) {
    const int power = criterion->order + 1 - criterion->derivatives;
    const vec own = ALL(target_radius);
    for (int i = 0; i < count; i += LANES) {
        const vec x = VEC_AT(b->offset[0] + i), y = VEC_AT(b->offset[1] + i);
        const vec z = VEC_AT(b->offset[2] + i), radius = VEC_AT(b->radius + i);
        vec distance = x * x + y * y + z * z;
        take_roots(&distance);
        const vec gap = distance - radius - own, wider = WHERE(radius > own, radius, own);
        const vec inverse = 1 / distance;
        /* `error` becomes E / (accuracy w). */
        const vec closeness = distance / gap;
        vec magnitude = VEC_AT(b->weight + i) * inverse, error = closeness;
        for (int d = 0; d < criterion->derivatives; d++)
            magnitude *= inverse, error *= closeness * (double)criterion->order;
        vec ratio = wider / (gap + wider);
        for (int rest = power; rest; rest >>= 1, ratio *= ratio)
            if (rest & 1) error *= ratio;
        error *= 1 / criterion->accuracy;
        VEC_AT(b->distance + i) = distance, VEC_AT(b->gap + i) = gap;
        VEC_AT(b->magnitude + i) = magnitude;
        const vec limit = ALL(1 / criterion->least_share);
        const vec needed = magnitude * (error * WHERE(error < limit, error, limit) - 1);
        VEC_AT(b->needed + i) = WHERE(gap > (1 - WIDEST_ANGLE) * distance, needed, ALL(INFINITY));
    }
}

/* The source's cell. A single mass is described as one in `spare`. */
INLINE const Cell *cell_of(const Sources *sources, int64_t index, Cell *spare) {
    if (index >= 0) return sources->cells + index;
    for (int a = 0; a < 3; a++) spare->centre[a] = sources->position[a][~index];
    spare->radius = 0, spare->weight = fabs(sources->mass[~index]);
    spare->softening = sources->softening[~index];
    spare->start = ~index, spare->count = 1, spare->child = -1, spare->kind = ORDINARY;
    return spare;
}

/* Set the two children of a source, whose cell is given. */
INLINE void split_source(const Sources *sources, const Cell *cell, const Source *source,
                         Source *first, Source *second) {
    *first = *second = *source;
    first->index = cell->child, second->index = cell->child + (cell->kind < TILED);
    if (cell->kind >= TILED) step_to_copy(sources, cell, second->image);
}

INLINE int may_hold_target(const Cell *cell, const Source *source, const Target *target) {
    return !source->image[0] && !source->image[1] && !source->image[2] &&
           cell->start <= target->last_own && cell->start + cell->count > target->first_own;
}

typedef enum { EXPAND, SUM, SUM_AS_ONE, OPEN, OPEN_TO_MASSES, DEFER } Action;

INLINE Action choose(const Criterion *criterion, const Target *target, const Source *source,
                     const Cell *cell, int is_accepted) {
    const double radius = target->cell.radius;
    const int is_small = cell->child < 0 || cell->count <= criterion->leaf_size;
    if (!target->is_leaf) {
        if (is_accepted) return EXPAND;
        if (cell->radius <= radius) return DEFER;
        if (!is_small) return OPEN;
        /* A few masses spread round a dense clump would otherwise be summed at all its points. */
        return cell->radius > 2 * radius && target->cell.count > 16 * criterion->leaf_size
                   ? OPEN_TO_MASSES
                   : DEFER;
    }
    if (is_accepted)
        return (double)cell->count * target->cell.count > criterion->cheap_pairs ? EXPAND : SUM;
    if (is_small) return SUM;
    if (cell->kind == POINTLIKE)
        if (!may_hold_target(cell, source, target)) return SUM_AS_ONE;
    /* A few targets spread round a dense clump are better taken one at a time. */
    const int is_dense = 2 * cell->radius < radius && cell->count > 2 * criterion->leaf_size;
    const int is_blurred = larger(cell->softening, target->least_softening) > radius;
    const int is_uneven = target->cell.softening > 4 * (target->least_softening + radius) &&
                          target->cell.softening > cell->softening;
    return (is_dense && !is_blurred) || is_uneven ? DEFER : OPEN;
}

INLINE void judge(const Criterion *criterion, const Sources *sources, const Block *b, int i,
                  Source source, Target *target, Lists *lists) {
    Cell spare;
    const Cell *cell = cell_of(sources, source.index, &spare);
    if (cell->weight == 0) return;
    const double softening = larger(cell->softening, target->cell.softening);
    const int is_soft = softening > 0 && b->gap[i] < softening;
    const int is_accepted = b->needed[i] <= target->magnitude && !is_soft;
    const Action action = choose(criterion, target, &source, cell, is_accepted);
    if (action == EXPAND) {
        target->magnitude += b->magnitude[i];
        const double allowed = criterion->accuracy * target->magnitude;
        const int is_single =
            criterion->may_be_single && SINGLE_MARGIN * b->magnitude[i] <= allowed;
        *PUSH(lists->far[is_single], FarSource) = (FarSource){
            {b->offset[0][i], b->offset[1][i], b->offset[2][i]}, b->distance[i],
            scale_of(cell->radius), source.index < 0 ? sources->mass[~source.index] : cell->weight,
            source.index};
    } else if (action == OPEN) {
        Source *first = PUSH(lists->pending, Source), *second = PUSH(lists->pending, Source);
        split_source(sources, cell, &source, first, second);
    } else if (action == DEFER) {
        *PUSH(lists->deferred, Source) = source;
    } else if (action == OPEN_TO_MASSES) {
        if (!reserve(&lists->pending, cell->count + 2 * SIFT_BLOCK, sizeof(Source))) {
            lists->is_out_of_memory = 1;
            return;
        }
        for (int64_t j = cell->start; j < cell->start + cell->count; j++)
            source.index = ~j, *PUSH(lists->pending, Source) = source;
    } else {
        NearSource *near = PUSH(lists->near[is_soft], NearSource);
        near->start = action == SUM ? cell->start : source.index;
        near->count = action == SUM ? cell->count : 0;
        for (int a = 0; a < 3; a++) near->shift[a] = displacement(sources, source.image, a);
        lists->reach = larger(lists->reach, b->distance[i] + cell->radius + softening);
        lists->near_count += near->count;
    }
}

/* Sort the deferred sources from `start` to `stop` into the far and near lists, which start
 * empty, and push those that the target leaves to its parts. */
INLINE void sift_body(const Criterion *criterion, const Sources *sources, ptrdiff_t start,
                      ptrdiff_t stop, Target *target, Lists *lists) {
    lists->pending.count = 0;
    for (int i = 0; i < 2; i++) lists->far[i].count = lists->near[i].count = 0;
    lists->reach = target->cell.radius, lists->near_count = 0;
    if (!reserve(&lists->pending, stop - start, sizeof(Source))) lists->is_out_of_memory = 1;
    for (ptrdiff_t i = start; i < stop && !lists->is_out_of_memory; i++)
        *PUSH(lists->pending, Source) = ITEMS(lists->deferred, Source)[i];

    Block block;
    for (ptrdiff_t first = 0; first < lists->pending.count;) {
        if (!reserve(&lists->pending, 2 * SIFT_BLOCK, sizeof(Source)) ||
            !reserve(&lists->deferred, SIFT_BLOCK, sizeof(Source)) ||
            !reserve(&lists->far[0], SIFT_BLOCK, sizeof(FarSource)) ||
            !reserve(&lists->far[1], SIFT_BLOCK, sizeof(FarSource)) ||
            !reserve(&lists->near[0], SIFT_BLOCK, sizeof(NearSource)) ||
            !reserve(&lists->near[1], SIFT_BLOCK, sizeof(NearSource)))
            lists->is_out_of_memory = 1;
        if (lists->is_out_of_memory) return;
        const int count = (int)smaller(lists->pending.count - first, SIFT_BLOCK);
        for (int i = 0; i < (count + LANES - 1) / LANES * LANES; i++) {
            const Source *source = ITEMS(lists->pending, Source) + first + smaller(i, count - 1);
            Cell spare;
            const Cell *cell = cell_of(sources, source->index, &spare);
            for (int a = 0; a < 3; a++)
                block.offset[a][i] = target->cell.centre[a] -
                                     (cell->centre[a] + displacement(sources, source->image, a));
            block.radius[i] = cell->radius, block.weight[i] = cell->weight;
        }
        measure_block(criterion, target->cell.radius, count, &block);
        for (int i = 0; i < count; i++)
            judge(criterion, sources, &block, i, ITEMS(lists->pending, Source)[first + i], target,
                  lists);
        first += count;
    }
}

DISPATCH(sift,
         (const Criterion *criterion, const Sources *sources, ptrdiff_t start, ptrdiff_t stop,
          Target *target, Lists *lists),
         (criterion, sources, start, stop, target, lists))
