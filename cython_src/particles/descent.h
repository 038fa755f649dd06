/* Descend the tree of targets, handing down a local expansion and the sources not yet in it.
 *
 * This is the dual-tree fast multipole method of Dehnen (2002, J. Comput. Phys. 179, 27), but
 * one-sided. A leaf's result depends only on the path to it, so threads can take any ranges of
 * targets, and the sums are the same to the last bit.
 */
#pragma once
#include "particles/acceptance.h"
#include "particles/expansions.h"

/* The targets, in the order of their tree. Strides are in items, and may be 0. */
typedef struct {
    const Cell *cells;
    const double *position, *softening;
    const int64_t *own, *place; /* `place` is where each result goes; NULL keeps the order */
    ptrdiff_t axis_stride, point_stride, softening_stride, own_stride, count;
    double *values, *magnitudes;
} Targets;

typedef struct {
    Tables tables;
    Sources sources;
    Targets targets;
    Criterion criterion;
    int64_t next, stop; /* the leaves that start in this range are still to do */
    double work_left;   /* in pairs; the descent stops early when it runs out */
    Lists lists;
} Descent;

static void load_leaf(const Targets *targets, int derivatives, int64_t start, int count,
                      Leaf *leaf) {
    leaf->count = count;
    for (int t = 0; t < count; t++) {
        const double *position = targets->position + (start + t) * targets->point_stride;
        for (int a = 0; a < 3; a++) leaf->position[a][t] = position[a * targets->axis_stride];
        leaf->softening[t] = targets->softening[(start + t) * targets->softening_stride];
        leaf->rounding[t] = 0;
        leaf->own[t] = targets->own[(start + t) * targets->own_stride];
    }
    for (int a = 0; a < components_of(derivatives); a++)
        memset(leaf->sums[a], 0, (count + LANES - 1) / LANES * LANES * sizeof(double));
}

/* The sums are of mass / distance, so psi is their negative, and g and T their derivatives. */
static void store_leaf(const Targets *targets, int derivatives, int64_t start, const Leaf *leaf) {
    for (int t = 0; t < leaf->count; t++) {
        double *value = targets->values + (targets->place ? targets->place[start + t] : start + t);
        if (derivatives)
            for (int a = 0; a < components_of(derivatives); a++)
                value[a * targets->count] = leaf->sums[a][t];
        else
            *value = 0 - leaf->sums[0][t];
    }
}

static Target leaf_target(const Cell *cell, const Leaf *leaf, double magnitude) {
    Target target = {*cell, 1, magnitude, INFINITY, INT64_MAX, -1};
    for (int t = 0; t < leaf->count; t++) {
        target.least_softening = lesser(target.least_softening, leaf->softening[t]);
        if (leaf->own[t] < target.first_own) target.first_own = leaf->own[t];
        if (leaf->own[t] > target.last_own) target.last_own = leaf->own[t];
    }
    return target;
}

static void add_far_lists(Descent *d, int local_order, double scale, double *local) {
    for (int is_single = 0; is_single < 2; is_single++) {
        const List *far = d->lists.far + is_single;
        if (!far->count) continue;
        (is_single ? add_far_sources_single : add_far_sources)(
            &d->tables, &d->sources, ITEMS(*far, FarSource), far->count, local_order, scale, local);
        d->work_left -= (double)far->count * d->criterion.cheap_pairs;
    }
}

/* Return whether single precision has kept enough digits at one target. */
static int is_accurate(const Criterion *criterion, const Target *target, const Leaf *leaf, int t) {
    double size = 0;
    for (int a = 0; a < components_of(criterion->derivatives); a++) size += fabs(leaf->sums[a][t]);
    size /= criterion->derivatives == 2 ? MAX_COMPONENTS : 2;
    const double allowed = criterion->accuracy * larger(size, target->magnitude);
    return leaf->rounding[t] < allowed * allowed && size < INFINITY;
}

static void copy_target(int components, const Leaf *from, int t, Leaf *to, int place) {
    for (int a = 0; a < 3; a++) to->position[a][place] = from->position[a][t];
    for (int a = 0; a < components; a++) to->sums[a][place] = from->sums[a][t];
    to->softening[place] = from->softening[t], to->own[place] = from->own[t];
    to->rounding[place] = from->rounding[t];
}

static void sum_near_lists(const Descent *d, int is_single, const Frame *frame, Leaf *leaf) {
    for (int is_soft = 0; is_soft < 2; is_soft++) {
        const List *near = d->lists.near + is_soft;
        (is_single ? add_near_sources_single : add_near_sources)(
            d->criterion.derivatives, is_soft, &d->sources, terms_of(d->tables.order),
            ITEMS(*near, NearSource), near->count, frame, leaf);
    }
}

/* Add the near lists to the leaf: in single precision where that proves enough, else in double. */
static void add_near_lists(Descent *d, const Target *target, Leaf *leaf) {
    const double *centre = target->cell.centre, reach = d->lists.reach;
    d->work_left -= d->lists.near_count * leaf->count;
    if (!d->criterion.may_be_single || reach == 0) {
        sum_near_lists(d, 0, &PLAIN_FRAME, leaf);
        return;
    }
    const int components = components_of(d->criterion.derivatives);
    Leaf again;
    for (int t = 0; t < leaf->count; t++) copy_target(components, leaf, t, &again, t);
    const Frame frame = {{centre[0], centre[1], centre[2]}, 1 / reach, 1 / d->sources.largest_mass,
                         target->cell.radius / reach};
    sum_near_lists(d, 1, &frame, leaf);

    int failed[MAX_LEAF];
    again.count = 0;
    for (int t = 0; t < leaf->count; t++)
        if (!is_accurate(&d->criterion, target, leaf, t)) {
            copy_target(components, &again, t, &again, again.count);
            failed[again.count++] = t;
        }
    if (again.count) sum_near_lists(d, 0, &PLAIN_FRAME, &again);
    for (int i = 0; i < again.count; i++) copy_target(components, &again, i, leaf, failed[i]);
}

/* W for one result, raised if need be so that accuracy W covers the rounding too. */
static double final_magnitude(const Descent *d, const Target *target, const Leaf *leaf, int t) {
    return larger(target->magnitude, sqrt(leaf->rounding[t]) / d->criterion.accuracy);
}

/* Set the derivatives at the centre of a local expansion whose scale is 1. */
static void set_central_values(int derivatives, const double *local, double *values) {
    const double root_three = sqrt(3);
    if (derivatives == 0) {
        values[0] = local[0];
    } else if (derivatives == 1) {
        /* The harmonics of degree 1 are y, z and x. */
        values[0] = local[3], values[1] = local[1], values[2] = local[2];
    } else {
        /* Those of degree 2 are multiples of xy, yz, 2 z^2 - x^2 - y^2, xz and x^2 - y^2. */
        values[0] = root_three * local[8] - local[6], values[3] = -root_three * local[8] - local[6];
        values[1] = root_three * local[4], values[2] = root_three * local[7];
        values[4] = root_three * local[5], values[5] = 2 * local[6];
    }
}

/* Add the deferred sources from `start` to `stop` to the one target `index`, and return its W. */
static double finish_point(Descent *d, int64_t index, ptrdiff_t start, ptrdiff_t stop,
                           double magnitude, double *sums) {
    const int derivatives = d->criterion.derivatives;
    Leaf leaf;
    load_leaf(&d->targets, derivatives, index, 1, &leaf);
    const Cell cell = {{leaf.position[0][0], leaf.position[1][0], leaf.position[2][0]},
                       0, 0, leaf.softening[0], index, 1, -1, ORDINARY, 0};
    Target target = leaf_target(&cell, &leaf, magnitude);
    double local[9] = {0};
    sift(&d->criterion, &d->sources, start, stop, &target, &d->lists);
    add_far_lists(d, derivatives, 1, local);
    add_near_lists(d, &target, &leaf);
    set_central_values(derivatives, local, sums);
    for (int a = 0; a < components_of(derivatives); a++) sums[a] += leaf.sums[a][0];
    return final_magnitude(d, &target, &leaf, 0);
}

static void finish_leaf(Descent *d, const Cell *cell, ptrdiff_t start, ptrdiff_t stop,
                        double magnitude, double *local) {
    const int derivatives = d->criterion.derivatives;
    Leaf leaf;
    load_leaf(&d->targets, derivatives, cell->start, (int)cell->count, &leaf);
    Target target = leaf_target(cell, &leaf, magnitude);
    sift(&d->criterion, &d->sources, start, stop, &target, &d->lists);
    add_far_lists(d, d->tables.order, scale_of(cell->radius), local);
    add_local(&d->tables, derivatives, cell, local, &leaf);
    add_near_lists(d, &target, &leaf);

    const ptrdiff_t end = d->lists.deferred.count;
    for (int t = 0; t < leaf.count; t++) {
        double *result = d->targets.magnitudes + d->targets.place[cell->start + t];
        double sums[MAX_COMPONENTS];
        *result = final_magnitude(d, &target, &leaf, t);
        if (end == stop) continue;
        *result = finish_point(d, cell->start + t, stop, end, *result, sums);
        for (int a = 0; a < components_of(derivatives); a++) leaf.sums[a][t] += sums[a];
    }
    store_leaf(&d->targets, derivatives, cell->start, &leaf);
}

/* Called through a pointer, so that a leaf's arrays stay out of each frame of the recursion. */
static void (*volatile const FINISH_LEAF)(Descent *, const Cell *, ptrdiff_t, ptrdiff_t, double,
                                          double *) = finish_leaf;

/* The cell's sources are the deferred ones from `start` on, and `local` holds all the others. */
static void descend(Descent *d, const Cell *cell, ptrdiff_t start, double magnitude,
                    double *local) {
    const ptrdiff_t stop = d->lists.deferred.count;
    if (cell->start + cell->count <= d->next || cell->start >= d->stop) return;
    if (d->work_left <= 0 || d->lists.is_out_of_memory) return;
    if (cell->child < 0 || cell->count <= d->criterion.leaf_size) {
        if (cell->start >= d->next) FINISH_LEAF(d, cell, start, stop, magnitude, local);
        d->next = cell->start + cell->count;
        d->lists.deferred.count = stop;
        return;
    }
    const int terms = terms_of(d->tables.order);
    const Cell *children = d->targets.cells + cell->child;
    double *locals = malloc(2 * terms * sizeof(double));
    if (!locals) {
        d->lists.is_out_of_memory = 1;
        return;
    }
    Target target = {*cell, 0, magnitude, 0, 0, 0};
    const double work_left = d->work_left;
    sift(&d->criterion, &d->sources, start, stop, &target, &d->lists);
    add_far_lists(d, d->tables.order, scale_of(cell->radius), local);
    /* Only leaves use up work, so that every call finishes at least one. */
    d->work_left = work_left;
    const Shift shifts[2] = {shift_between(cell, children, local, locals),
                             shift_between(cell, children + 1, local, locals + terms)};
    shift_expansions(&d->tables, 0, shifts, 2);
    for (int side = 0; side < 2; side++)
        descend(d, children + side, stop, target.magnitude, locals + side * terms);
    d->lists.deferred.count = stop;
    free(locals);
}

/* Start from the `count` images of the source `root`, with all further ones in `outer`: a local
 * expansion about `outer_cell`. Return whether there was the memory. */
static int descend_from_root(Descent *d, int64_t root, const double *images, ptrdiff_t count,
                             const Cell *outer_cell, const double *outer, double magnitude) {
    Lists *lists = &d->lists;
    double local[MAX_TERMS];
    memset(lists, 0, sizeof *lists);
    if (!reserve(&lists->deferred, count, sizeof(Source))) return 0;
    for (const double *image = images; image < images + 3 * count; image += 3)
        *PUSH(lists->deferred, Source) = (Source){root, {image[0], image[1], image[2]}};
    const Shift shift = shift_between(outer_cell, d->targets.cells, outer, local);
    shift_expansions(&d->tables, 0, &shift, 1);
    descend(d, d->targets.cells, 0, magnitude, local);
    free(lists->pending.items), free(lists->deferred.items);
    for (int i = 0; i < 2; i++) free(lists->far[i].items), free(lists->near[i].items);
    return !lists->is_out_of_memory;
}

/* Sum all the masses at each target from `start` to `stop`, with no tree. */
static void sum_directly(const Sources *sources, const Targets *targets, int derivatives,
                         int is_soft, int64_t start, int64_t stop) {
    const NearSource all = {0, sources->count, {0, 0, 0}};
    Leaf leaf;
    for (; start < stop; start += MAX_LEAF) {
        load_leaf(targets, derivatives, start, (int)smaller(stop - start, MAX_LEAF), &leaf);
        add_near_sources(derivatives, is_soft, sources, 0, &all, 1, &PLAIN_FRAME, &leaf);
        store_leaf(targets, derivatives, start, &leaf);
    }
}
