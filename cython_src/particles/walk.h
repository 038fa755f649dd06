/* The field at one point, by a walk of the tree whose multipoles are already made.
 *
 * A cell of radius a at a distance r is truncated at the order p. Let B be the sum of
 * |mass| (distance from its centre / a)^(p + 1). The error of the d-th derivative is then within
 *
 *     E = B (p + 2) ... (p + 1 + d) (a / r)^(p + 1) / (r - a)^(d + 1)
 *
 * A first, rough sum gives the size of the point's value. Cells are then opened until each E is a
 * small part of it, and again if the value proves smaller. So a result depends on its point alone.
 */
#pragma once
#include <float.h>

#include "particles/acceptance.h"
#include "particles/far_images.h"
#include "particles/point_terms.h"

/* The largest a / r, and the order of the first sum. */
#define WIDEST_CELL 0.8
#define ROUGH_ORDER 2

typedef struct {
    Sources sources;
    const double *outer_weights; /* each cell's B */
    int order;
    int64_t root, cheap_count; /* a cell with no more masses than this is summed mass by mass */
    const double *images;      /* of the root, in whole periods */
    ptrdiff_t image_count;
    double corner[3];          /* of the periodic box */
    double accuracy[3];        /* the most that E may be of the value, by number of derivatives */
    double finest;             /* E may always be this part of the magnitude of the terms */
    double same_place, suspicious; /* see engines/particles/near_misses.py; 0 if none is sharp */
    int is_periodic;
    FarImages far_images;
    EvenImages even;
} Field;

typedef struct {
    List terms;   /* of Term */
    List near[2]; /* of NearSource: beyond all softening, and perhaps within it */
    Leaf point;   /* its sums are all but the terms */
} Walk;

/* Return a cell's B. An odd power is rounded down, which spares the roots. */
static double outer_weight(const Sources *sources, int order, int64_t index) {
    const Cell *cell = sources->cells + index;
    const double per_scale = 1 / scale_of(cell->radius);
    double sum = 0, powers[SIFT_BLOCK], squares[SIFT_BLOCK];
    if (cell->count > sources->count) return cell->weight; /* it holds copies */
    for (int64_t first = cell->start; first < cell->start + cell->count; first += SIFT_BLOCK) {
        const int count = (int)smaller(cell->start + cell->count - first, SIFT_BLOCK);
        for (int i = 0; i < count; i++) squares[i] = 0, powers[i] = fabs(sources->mass[first + i]);
        for (int a = 0; a < 3; a++)
            for (int i = 0; i < count; i++) {
                const double x = (sources->position[a][first + i] - cell->centre[a]) * per_scale;
                squares[i] += x * x;
            }
        for (int k = 0; k < (order + 1) / 2; k++)
            for (int i = 0; i < count; i++) powers[i] *= squares[i];
        for (int i = 0; i < count; i++) sum += powers[i];
    }
    return sum;
}

/* Set the offset, the distance and the error of some terms. */
INLINE void measure_terms(const Field *field, int derivatives, const Leaf *point, Term *terms,
                          ptrdiff_t count) {
    const Sources *sources = &field->sources;
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        vec distance = {0}, radius = {0}, error = {0}, softening = {0};
        for (int l = 0; l < LANES; l++) {
            Term *term = terms + smaller(first + l, count - 1);
            const Cell *cell = sources->cells + term->source.index;
            double squared = 0;
            for (int a = 0; a < 3; a++) {
                const double x = point->position[a][0] -
                                 (cell->centre[a] + displacement(sources, term->source.image, a));
                term->offset[a] = x, squared += x * x;
            }
            LANE(distance, l) = squared, LANE(radius, l) = cell->radius;
            LANE(error, l) = field->outer_weights[term->source.index];
            LANE(softening, l) = cell->softening;
        }
        take_roots(&distance);
        const vec gap = distance - radius, per_gap = 1 / gap;
        vec ratio = radius / distance;
        error *= per_gap;
        for (int d = 0; d < derivatives; d++) error *= per_gap * (field->order + 2. + d);
        for (int rest = field->order + 1; rest; rest >>= 1, ratio *= ratio)
            if (rest & 1) error *= ratio;
        error = WHERE(gap >= softening, error, ALL(INFINITY));
        error = WHERE(radius < WIDEST_CELL * distance, error, ALL(INFINITY));
        for (int l = 0; l < LANES; l++) {
            Term *term = terms + smaller(first + l, count - 1);
            term->distance = LANE(distance, l), term->error = LANE(error, l);
        }
    }
}

/* Open the terms, of which the first `measured` are measured, until no error is above `limit`.
 * Leaves go to the near lists. `worst` gets the largest error left, or -1 if memory ran out. */
INLINE void open_terms_body(const Field *field, int derivatives, double limit, ptrdiff_t measured,
                            Walk *walk, double *worst) {
    const Sources *sources = &field->sources;
    ptrdiff_t kept = 0;
    double largest = 0;
    *worst = -1;
    for (ptrdiff_t first = 0, stop; first < walk->terms.count; first = stop) {
        stop = walk->terms.count;
        if (!reserve(&walk->terms, 2 * (stop - first), sizeof(Term)) ||
            !reserve(&walk->near[0], stop - first, sizeof(NearSource)) ||
            !reserve(&walk->near[1], stop - first, sizeof(NearSource)))
            return;
        Term *terms = ITEMS(walk->terms, Term);
        measure_terms(field, derivatives, &walk->point, terms + measured, stop - measured);
        measured = stop;
        for (const Term *term = terms + first; term < terms + stop; term++) {
            const Cell *cell = sources->cells + term->source.index;
            const int is_cheap = cell->count <= field->cheap_count || cell->kind == POINTLIKE;
            if (cell->weight == 0) continue;
            if (term->error <= limit && !is_cheap) {
                largest = larger(largest, term->error), terms[kept++] = *term;
            } else if (is_cheap || cell->child < 0) {
                const int is_soft =
                    cell->softening > 0 && term->distance - cell->radius < cell->softening;
                NearSource *near = PUSH(walk->near[is_soft], NearSource);
                near->start = cell->kind == POINTLIKE ? term->source.index : cell->start;
                near->count = cell->kind == POINTLIKE ? 0 : cell->count;
                for (int a = 0; a < 3; a++)
                    near->shift[a] = displacement(sources, term->source.image, a);
            } else {
                Term *children = terms + walk->terms.count;
                split_source(sources, cell, &term->source, &children[0].source,
                             &children[1].source);
                walk->terms.count += 2;
            }
        }
    }
    walk->terms.count = kept, *worst = largest;
}

DISPATCH(open_terms,
         (const Field *field, int derivatives, double limit, ptrdiff_t measured, Walk *walk,
          double *worst),
         (field, derivatives, limit, measured, walk, worst))

/* Set `sums` to f or its derivatives at the walk's point. Return whether there was the memory. */
static int sum_tree(const Field *field, int derivatives, Walk *walk, double *sums) {
    const int stride = terms_of(field->order), components = components_of(derivatives);
    walk->terms.count = 0;
    if (!reserve(&walk->terms, field->image_count, sizeof(Term))) return 0;
    for (const double *at = field->images; at < field->images + 3 * field->image_count; at += 3)
        PUSH(walk->terms, Term)->source = (Source){field->root, {at[0], at[1], at[2]}};

    double limit = DBL_MAX, worst;
    for (int is_rough = 1;; is_rough = 0) {
        walk->near[0].count = walk->near[1].count = 0;
        open_terms(field, derivatives, limit, is_rough ? 0 : walk->terms.count, walk, &worst);
        if (worst < 0) return 0;
        for (int is_soft = 0; is_soft < 2; is_soft++)
            add_near_sources(derivatives, is_soft, &field->sources, stride,
                             ITEMS(walk->near[is_soft], NearSource), walk->near[is_soft].count,
                             &PLAIN_FRAME, &walk->point);
        for (int a = 0; a < components; a++) sums[a] = walk->point.sums[a][0];
        if (!walk->terms.count) return 1;

        double magnitude = 0, size = 0;
        add_terms(&field->sources, stride, is_rough ? ROUGH_ORDER : field->order, derivatives,
                  ITEMS(walk->terms, Term), walk->terms.count, sums, &magnitude);
        for (int a = 0; a < components; a++) size = larger(size, fabs(sums[a]));
        const double allowed =
            larger(field->accuracy[derivatives] * size, field->finest * magnitude);
        if (!is_rough && !(worst > allowed)) return 1;
        limit = lesser(allowed, limit) * 0.7;
    }
}

/* Move a point into the periodic box, with the very roundings of `Periods.wrapped`. */
static void wrap_point(const Field *field, double point[3]) {
    for (int a = 0; a < 3; a++) {
        const double period = field->sources.period[a];
        if (!period) continue;
        const double steps = floor((point[a] - field->corner[a]) / period);
        /* Being volatile, these products are not fused with the subtractions. */
        volatile double along = steps * period, across = steps * field->sources.shear_offset;
        point[a] -= along;
        if (a == 0) point[1] -= across;
    }
}

/* Find the unsoftened mass of a cell that is nearest to a point, if it is within `*distance`. */
static void find_sharp_mass(const Sources *sources, const Cell *cell, const double point[3],
                            double *distance, int64_t *nearest) {
    const double reach = (cell->radius + *distance) * (1 + 8 * DBL_EPSILON);
    double squared = 0;
    for (int a = 0; a < 3; a++)
        squared += (point[a] - cell->centre[a]) * (point[a] - cell->centre[a]);
    if (squared > reach * reach || *distance == 0) return;
    if (cell->child >= 0) {
        for (int side = 0; side < 2; side++)
            find_sharp_mass(sources, sources->cells + cell->child + side, point, distance, nearest);
        return;
    }
    for (int64_t i = cell->start; i < cell->start + cell->count; i++) {
        const double x = sources->position[0][i] - point[0];
        if (fabs(x) >= *distance || sources->softening[i] || !sources->mass[i]) continue;
        const double apart =
            hypot(x, hypot(sources->position[1][i] - point[1], sources->position[2][i] - point[2]));
        if (apart < *distance) *distance = apart, *nearest = i;
    }
}

/* Wrap a point, and move it onto an unsoftened mass that only rounding parts it from. Return
 * whether it is suspiciously near one even so. */
static int place_point(const Field *field, double point[3]) {
    const Sources *sources = &field->sources;
    double size = 0;
    for (int a = 0; a < 3; a++) {
        /* A point that lies many periods away was not derived from a mass's position. */
        const double period = sources->period[a];
        const double most = period ? fabs(field->corner[a]) + 4 * period : INFINITY;
        size = larger(size, lesser(fabs(point[a]), most));
    }
    wrap_point(field, point);
    double distance = field->suspicious * size;
    int64_t nearest = -1;
    find_sharp_mass(sources, sources->cells, point, &distance, &nearest);
    if (nearest < 0) return 0;
    if (distance > field->same_place * size) return 1;
    for (int a = 0; a < 3; a++) point[a] = sources->position[a][nearest];
    return 0;
}

/* Set psi, g or T at rows of x, y and z. Return how many of them are suspiciously near an
 * unsoftened mass, or -1 if memory ran out. */
static ptrdiff_t walk_points(Field *field, int derivatives, const double *positions,
                             ptrdiff_t count, double *values) {
    const int components = components_of(derivatives);
    ptrdiff_t suspects = 0;
    Walk walk;
    Leaf *leaf = &walk.point;
    walk.terms = walk.near[0] = walk.near[1] = (List){NULL, 0, 0};
    leaf->count = 1, leaf->softening[0] = 0, leaf->own[0] = -1;
    for (ptrdiff_t i = 0; i < count && suspects >= 0; i++) {
        double point[3], *sums = values + i * components;
        memcpy(point, positions + 3 * i, sizeof point);
        suspects += place_point(field, point);
        for (int a = 0; a < 3; a++) leaf->position[a][0] = point[a];
        for (int a = 0; a < components; a++) sums[a] = 0, VEC_AT(leaf->sums[a]) = ALL(0);
        if (!set_even_images(&field->even, derivatives, point, sums)) {
            if (field->is_periodic) add_far_images(&field->far_images, derivatives, leaf);
            if (!sum_tree(field, derivatives, &walk, sums)) suspects = -1;
        }
        if (!derivatives) sums[0] = 0 - sums[0];
    }
    free(walk.terms.items), free(walk.near[0].items), free(walk.near[1].items);
    return suspects;
}
