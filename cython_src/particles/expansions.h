/* Make expansions from masses, move them between parent and child, and evaluate them.
 *
 * Moving an origin by d along z is exact at any order (Greengard & Rokhlin 1997):
 *
 *     S_nm(x + d z) = sum over k of sqrt(C(n + m, n - k) C(n - m, n - k)) d^(n - k) S_km(x)
 */
#pragma once
#include "particles/kernels.h"

/* S_nm at one point in each lane, by the recurrences of the associated Legendre functions. */
INLINE void set_harmonics(const Tables *tables, int order, const vec at[3], vec *restrict out) {
    const vec squared = at[0] * at[0] + at[1] * at[1] + at[2] * at[2];
    vec cosine = ALL(1), sine = ALL(0);
    for (int m = 0; m <= order; m++) {
        const double *factors = tables->recurrence + 2 * m * (tables->order + 1);
        if (m) {
            const vec next = factors[2 * m] * (cosine * at[0] - sine * at[1]);
            sine = factors[2 * m] * (sine * at[0] + cosine * at[1]), cosine = next;
        }
        vec before = ALL(0), value = ALL(1);
        for (int n = m; n <= order; n++) {
            if (n > m) {
                const vec next =
                    factors[2 * n] * at[2] * value - factors[2 * n + 1] * squared * before;
                before = value, value = next;
            }
            out[n * n + n - m] = value * sine, out[n * n + n + m] = value * cosine;
        }
    }
}

/* M_nm = sum of (mass / weight) S_nm(x / scale), over the masses of a leaf. */
INLINE void expand_masses_body(const Tables *tables, const Sources *sources, const Cell *cell,
                               double *multipole) {
    const int terms = terms_of(tables->order);
    const double per_scale = 1 / scale_of(cell->radius);
    vec harmonics[MAX_TERMS], sums[MAX_TERMS];
    for (int j = 0; j < terms; j++) sums[j] = ALL(0);
    for (int64_t first = 0; first < cell->count; first += LANES) {
        double each[4][LANES];
        for (int l = 0; l < LANES; l++) {
            const int64_t i = cell->start + smaller(first + l, cell->count - 1);
            for (int a = 0; a < 3; a++)
                each[a][l] = (sources->position[a][i] - cell->centre[a]) * per_scale;
            each[3][l] = first + l < cell->count ? sources->mass[i] : 0;
        }
        const vec *at = (const vec *)each, mass = at[3];
        set_harmonics(tables, tables->order, at, harmonics);
        for (int j = 0; j < terms; j++) sums[j] += mass * harmonics[j];
    }
    for (int j = 0; j < terms; j++) multipole[j] = total(sums + j) / cell->weight;
}

DISPATCH(expand_masses,
         (const Tables *tables, const Sources *sources, const Cell *cell, double *multipole),
         (tables, sources, cell, multipole))

/* A child as its parent sees it, in units of the parent's scale. */
typedef struct {
    double offset[3], scale;
    const double *from;
    double *to;
} Shift;

/* Move the multipoles of `count` children up to their parents' centres, or the parents' local
 * expansions down to the children's. The second is the transpose of the first. */
INLINE void shift_lanes(const Tables *tables, int is_upward, const Shift *shifts, int count) {
    const int order = tables->order, size = order + 1;
    vec in[MAX_TERMS], out[MAX_TERMS], unit[3] = {0};
    vec distances[MAX_ORDER + 1] = {0}, scales[MAX_ORDER + 1] = {0};
    Turn turn;
    for (int l = 0; l < LANES; l++) {
        const Shift *shift = shifts + smaller(l, count - 1);
        const double *d = shift->offset, distance = sqrt(d[0] * d[0] + d[1] * d[1] + d[2] * d[2]);
        for (int a = 0; a < 3; a++)
            LANE(unit[a], l) = distance > LEAST_SCALE ? d[a] / distance : a == 2;
        LANE(distances[1], l) = distance, LANE(scales[1], l) = shift->scale;
        for (int j = 0; j < size * size; j++) LANE(in[j], l) = shift->from[j];
    }
    distances[0] = scales[0] = ALL(1);
    for (int n = 2; n <= order; n++)
        distances[n] = distances[n - 1] * distances[1], scales[n] = scales[n - 1] * scales[1];
    for (int j = 0; j < size * size; j++) out[j] = ALL(0);

    set_turn(&turn, order, unit);
    turn_expansion(order, &turn, tables->swaps, 0, in);
    for (int n = 0; n <= order; n++)
        for (int k = 0; k <= n; k++) {
            const double *row = tables->axial_shift + (n * size + k) * size;
            const vec power = distances[n - k] * scales[k];
            const int parent = n * n + n, child = k * k + k;
            const vec *from = in + (is_upward ? child : parent);
            vec *to = out + (is_upward ? parent : child);
            for (int m = -k; m <= k; m++) to[m] += row[abs(m)] * power * from[m];
        }
    reverse_turn(&turn, order);
    turn_expansion(order, &turn, tables->swaps, 1, out);
    for (int l = 0; l < count; l++)
        for (int j = 0; j < size * size; j++) shifts[l].to[j] = LANE(out[j], l);
}

INLINE void shift_expansions_body(const Tables *tables, int is_upward, const Shift *shifts,
                                  int count) {
    for (int first = 0; first < count; first += LANES)
        shift_lanes(tables, is_upward, shifts + first, (int)smaller(count - first, LANES));
}

DISPATCH(shift_expansions, (const Tables *tables, int is_upward, const Shift *shifts, int count),
         (tables, is_upward, shifts, count))

static Shift shift_between(const Cell *parent, const Cell *child, const double *from, double *to) {
    const double scale = scale_of(parent->radius);
    Shift shift = {{0, 0, 0}, scale_of(child->radius) / scale, from, to};
    for (int a = 0; a < 3; a++) shift.offset[a] = (child->centre[a] - parent->centre[a]) / scale;
    return shift;
}

/* Set the multipole of one cell, after those of its children. */
static void set_multipole(const Tables *tables, const Sources *sources, int64_t index,
                          double *multipoles) {
    const int terms = terms_of(tables->order);
    const Cell *cell = sources->cells + index;
    double *multipole = multipoles + index * terms, moved[2][MAX_TERMS], shares[2];
    Shift shifts[2];
    if (cell->weight == 0) {
        memset(multipole, 0, terms * sizeof(double));
        return;
    }
    if (cell->child < 0) {
        expand_masses(tables, sources, cell, multipole);
        return;
    }
    for (int side = 0; side < 2; side++) {
        const int64_t number = cell->child + (cell->kind < TILED ? side : 0);
        Cell child = sources->cells[number];
        double image[3] = {0, 0, 0};
        if (cell->kind >= TILED && side) step_to_copy(sources, cell, image);
        for (int a = 0; a < 3; a++) child.centre[a] += displacement(sources, image, a);
        shifts[side] = shift_between(cell, &child, multipoles + number * terms, moved[side]);
        shares[side] = child.weight / cell->weight;
    }
    shift_expansions(tables, 1, shifts, 2);
    for (int j = 0; j < terms; j++)
        multipole[j] = shares[0] * moved[0][j] + shares[1] * moved[1][j];
}

/* Set the expansions of the derivatives along x, y and z of a local one. */
INLINE void differentiate(const Tables *tables, double per_scale, const double *local,
                          double (*slopes)[MAX_TERMS]) {
    for (int a = 0; a < 3; a++) memset(slopes[a], 0, terms_of(tables->order) * sizeof(double));
    for (ptrdiff_t i = 0; i < tables->gradient_terms; i++) {
        const GradientTerm *term = tables->gradient + i;
        slopes[term->component][term->to] += term->factor * per_scale * local[term->from];
    }
}

/* Set the expansion of each component of a local one's first or second derivatives, or copy it. */
INLINE void set_components(const Tables *tables, int derivatives, double scale, const double *local,
                           double (*components)[MAX_TERMS]) {
    const size_t size = terms_of(tables->order) * sizeof(double);
    double slopes[3][MAX_TERMS], second[3][MAX_TERMS];
    if (derivatives == 0) memcpy(components[0], local, size);
    else differentiate(tables, 1 / scale, local, derivatives == 1 ? components : slopes);
    for (int a = 0, next = 0; derivatives == 2 && a < 3; a++) {
        differentiate(tables, 1 / scale, slopes[a], second);
        for (int b = a; b < 3; b++) memcpy(components[next++], second[b], size);
    }
}

INLINE void add_components(int count, int terms, double (*components)[MAX_TERMS],
                           const vec *harmonics, Leaf *leaf, int first) {
    vec sums[MAX_COMPONENTS];
    for (int a = 0; a < count; a++) sums[a] = ALL(0);
    for (int j = 0; j < terms; j++)
        for (int a = 0; a < count; a++) sums[a] += components[a][j] * harmonics[j];
    for (int a = 0; a < count; a++) VEC_AT(leaf->sums[a] + first) += sums[a];
}

/* Add the expansions of `set_components`, about a centre, to the sums of some targets. */
INLINE void add_expansions(const Tables *tables, int derivatives, const double centre[3],
                           double scale, double (*components)[MAX_TERMS], Leaf *leaf) {
    const int order = tables->order - derivatives, terms = terms_of(order);
    const double per_scale = 1 / scale;
    vec harmonics[MAX_TERMS];
    for (int first = 0; first < leaf->count; first += LANES) {
        vec at[3] = {0};
        for (int l = 0; l < LANES; l++) {
            const ptrdiff_t t = smaller(first + l, leaf->count - 1);
            for (int a = 0; a < 3; a++)
                LANE(at[a], l) = (leaf->position[a][t] - centre[a]) * per_scale;
        }
        set_harmonics(tables, order, at, harmonics);
        /* A constant count keeps the sums in registers. */
        if (derivatives == 0) add_components(1, terms, components, harmonics, leaf, first);
        else if (derivatives == 1) add_components(3, terms, components, harmonics, leaf, first);
        else add_components(6, terms, components, harmonics, leaf, first);
    }
}

/* Add a cell's local expansion, or its derivatives, to the sums of its targets. */
INLINE void add_local_body(const Tables *tables, int derivatives, const Cell *cell,
                           const double *local, Leaf *leaf) {
    double components[MAX_COMPONENTS][MAX_TERMS];
    set_components(tables, derivatives, scale_of(cell->radius), local, components);
    add_expansions(tables, derivatives, cell->centre, scale_of(cell->radius), components, leaf);
}

DISPATCH(add_local,
         (const Tables *tables, int derivatives, const Cell *cell, const double *local, Leaf *leaf),
         (tables, derivatives, cell, local, leaf))
