/* Estimates of how much the nodes of boxes, or of cells, err at one point. Lanes hold the boxes.
 *
 * From `gap` away, the kernel's Legendre series along an axis falls by q = half-length / (2 gap)
 * for each degree. An estimate is not finite for a box that holds the point.
 */
#pragma once
#include <math.h>

#include "common/simd.h"
#include "curved/mass_boxes.h"

/* The most boxes or cells that are judged at once. */
#define TOGETHER 32
/* A Gauss rule of n points errs by up to pi/2 q^2n on a homogeneous cell. */
#define GAUSS_ERROR 1.6
/* The same for the moments of a box that are not known, from degree 2n up. It is measured: at such
 * degrees, only the little mass at the very gap has so large a q. */
#define UNKNOWN_MOMENTS 0.5
#define TURN 6.283185307179586

/* A point in the mesh's coordinates, and the sine of its colatitude or else 1. */
typedef struct {
    double place[3], sine;
    int is_spherical, is_ring, derivatives;
} Viewpoint;

/* Some boxes or cells. `fields` bound the field of their absolute mass, and `ratios` are q. */
typedef struct {
    double gaps[TOGETHER], fields[TOGETHER], ratios[3][TOGETHER], errors[TOGETHER];
} Views;

/* How much larger a term of this degree is for the kernel's derivatives than for itself. */
INLINE double sharpness(int derivatives, int degree) {
    return (derivatives ? degree + 1 : 1) * (derivatives == 2 ? degree + 2 : 1);
}

#define MEMBERS(rows, type, member) GATHER_ROWS(rows, offsetof(type, member) / sizeof(double))

INLINE void raise_to(vec *values, const vec *least) {
    vec result;
    for (int l = 0; l < LANES; l++)
        LANE(result, l) = LANE(*values, l) > LANE(*least, l) ? LANE(*values, l) : LANE(*least, l);
    *values = result;
}

INLINE void lower_to(vec *values, const vec *most) {
    vec result;
    for (int l = 0; l < LANES; l++)
        LANE(result, l) = LANE(*values, l) < LANE(*most, l) ? LANE(*values, l) : LANE(*most, l);
    *values = result;
}

/* Set how far a coordinate lies outside each interval. */
INLINE void set_outside(double at, const vec *low, const vec *high, vec *outside) {
    const vec above = at - *high, zero = {0};
    *outside = *low - at;
    raise_to(outside, &above), raise_to(outside, &zero);
}

/* Replace angles of up to pi by a lower bound on (2 sin(angle / 2))^2. */
INLINE void square_chords(vec *angles) {
    const vec chords = *angles * (1 - *angles * *angles * (1.0 / 24));
    *angles = chords * chords;
}

/* Set all but the errors, from entry n on. */
INLINE void set_views(const Viewpoint *at, const vec *low, const vec *high, const vec *least,
                      const vec *most, const vec *masses, int n, Views *views) {
    const double r = at->place[0];
    vec spread = {0}, second, gaps;
    if (!at->is_ring) {
        set_outside(at->place[2], &low[2], &high[2], &spread);
        const vec other_way = TURN - (high[2] - low[2]) - spread;
        lower_to(&spread, &other_way), square_chords(&spread);
        spread *= at->sine * *least;
    }
    set_outside(at->place[1], &low[1], &high[1], &second);
    if (at->is_spherical) square_chords(&second), spread += second, second *= 0;
    vec nearest = r - r / 2 * spread;
    raise_to(&nearest, &low[0]), lower_to(&nearest, &high[0]);
    const vec squares = (r - nearest) * (r - nearest) + r * nearest * spread + second * second;
    for (int l = 0; l < LANES; l++) LANE(gaps, l) = sqrt(LANE(squares, l));
    const vec inverse = 1 / gaps;
    /* Little of a ring's mass is near. */
    vec fields = *masses * inverse;
    if (at->is_ring) fields = TURN * *masses / (gaps + low[0] * *least);
    for (int k = 0; k < at->derivatives; k++) fields *= inverse;
    /* An angle is analytic as far as ln(1 + gap / radius) > gap / (radius + gap / 2). */
    vec scales[3] = {inverse, inverse, high[0] * *most * inverse + 0.5};
    if (at->is_spherical) scales[1] = high[0] * inverse + 0.5;
    for (int axis = 0; axis < 3; axis++)
        VEC_AT(views->ratios[axis] + n) = (high[axis] - low[axis]) / 4 * scales[axis];
    VEC_AT(views->gaps + n) = gaps, VEC_AT(views->fields + n) = fields;
}

/* Judge the boxes of some `numbers`, with so many `nodes` a side. With none, set no errors. */
INLINE void judge_boxes_body(const Viewpoint *at, const double *boxes, ptrdiff_t columns, int nodes,
                             int count, const int *numbers, Views *views) {
    for (int n = 0; n < count; n += LANES) {
        const double *rows[LANES];
        vec low[3], high[3], errors = {0};
        for (int l = 0; l < LANES; l++)
            rows[l] = boxes + columns * numbers[smaller(n + l, count - 1)];
        for (int axis = 0; axis < 3; axis++)
            low[axis] = GATHER_ROWS(rows, axis), high[axis] = GATHER_ROWS(rows, 3 + axis);
        const vec least = MEMBERS(rows, MassBox, least), most = MEMBERS(rows, MassBox, most);
        const vec masses = MEMBERS(rows, MassBox, mass), ones = errors + 1;
        set_views(at, low, high, &least, &most, &masses, n, views);
        for (int axis = 0; axis < (at->is_ring ? 2 : 3) && nodes; axis++) {
            const vec q = VEC_AT(views->ratios[axis] + n);
            vec power = ones;
            vec sum = ones * (UNKNOWN_MOMENTS * sharpness(at->derivatives, 2 * nodes));
            for (int k = nodes - 1; k >= 0; k--, power *= q) {
                const int column = offsetof(MassBox, missed) / sizeof(double) + 3 * k + axis;
                sum = sum * q + sharpness(at->derivatives, nodes + k) * GATHER_ROWS(rows, column);
            }
            errors += sum * power;
        }
        VEC_AT(views->errors + n) = errors * VEC_AT(views->fields + n);
    }
}

/* Judge rules of two points a side, on cells that are rows of four numbers: first their intervals.
 * The volume element counts as two more degrees. */
INLINE void judge_cells_body(const Viewpoint *at, const Interval *intervals, int count,
                             const int *cells, const double *density, Views *views) {
    const double factor = GAUSS_ERROR * sharpness(at->derivatives, 4);
    for (int n = 0; n < count; n += LANES) {
        const double *rows[3][LANES];
        vec low[3], high[3], masses, errors = {0};
        for (int l = 0; l < LANES; l++) {
            const ptrdiff_t cell = smaller(n + l, count - 1);
            LANE(masses, l) = fabs(density[cell]);
            for (int axis = 0; axis < 3; axis++)
                rows[axis][l] = (const double *)(intervals + cells[4 * cell + axis]);
        }
        for (int axis = 0; axis < 3; axis++) {
            low[axis] = MEMBERS(rows[axis], Interval, low);
            high[axis] = MEMBERS(rows[axis], Interval, high);
            masses *= MEMBERS(rows[axis], Interval, measure);
        }
        const vec least = MEMBERS(rows[1], Interval, least);
        const vec most = MEMBERS(rows[1], Interval, most);
        set_views(at, low, high, &least, &most, &masses, n, views);
        for (int axis = 0; axis < 3; axis++) {
            const vec q = VEC_AT(views->ratios[axis] + n);
            vec term = q * q;
            if (axis < 2) term += q * MEMBERS(rows[axis], Interval, slope);
            errors += term * term;
        }
        VEC_AT(views->errors + n) = factor * errors * VEC_AT(views->fields + n);
    }
}

DISPATCH(judge_boxes,
         (const Viewpoint *at, const double *boxes, ptrdiff_t columns, int nodes, int count,
          const int *numbers, Views *views),
         (at, boxes, columns, nodes, count, numbers, views))
DISPATCH(judge_cells,
         (const Viewpoint *at, const Interval *intervals, int count, const int *cells,
          const double *density, Views *views),
         (at, intervals, count, cells, density, views))
