/* The field of multipoles at one point, with one cell in each lane.
 *
 * Here a multipole is in the complex harmonics I_nm = (n - m)! P_nm(cos theta) e^(i m phi) /
 * r^(n + 1), whose derivatives are single harmonics (Dehnen 2014, Comput. Astrophys. Cosmol. 1, 1):
 *
 *     f = weight Re sum over m >= 0 of scale^n (C_nm - i C_n,-m) I_nm
 *     d/dz I_nm = -I_n+1,m        (d/dx +- i d/dy) I_nm = -+ I_n+1,m+-1
 *
 * with I_n,-m = (-1)^m conj(I_nm). So a point costs the square of the order, and not its cube.
 */
#pragma once
#include "particles/kernels.h"

#define MAX_DEGREE (MAX_ORDER + 2)

/* A cell or its image as one point sees it. `offset` leads from it to the point. */
typedef struct {
    Source source;
    double offset[3], distance;
    double error; /* a bound on that of its multipole, or infinity if that must not be used */
} Term;

/* I_nm of a unit vector is polar[m][n] times the complex number in `cosine` and `sine`, whose
 * index is m + 2. */
typedef struct {
    vec polar[MAX_DEGREE + 1][MAX_DEGREE + 1], cosine[MAX_DEGREE + 3], sine[MAX_DEGREE + 3];
} OuterHarmonics;

INLINE void set_outer_harmonics(int degree, const vec unit[3], OuterHarmonics *h) {
    vec *cosine = h->cosine + 2, *sine = h->sine + 2;
    h->polar[0][0] = cosine[0] = ALL(1), sine[0] = ALL(0);
    for (int n = 0; n < degree; n++) {
        const vec rising = (2. * n + 1) * unit[2];
        for (int m = 0; m < n; m++)
            h->polar[m][n + 1] =
                rising * h->polar[m][n] - (double)(n * n - m * m) * h->polar[m][n - 1];
        h->polar[n][n + 1] = rising * h->polar[n][n];
        h->polar[n + 1][n + 1] = (2. * n + 1) * h->polar[n][n];
        cosine[n + 1] = cosine[n] * unit[0] - sine[n] * unit[1];
        sine[n + 1] = sine[n] * unit[0] + cosine[n] * unit[1];
    }
    cosine[-1] = -cosine[1], sine[-1] = sine[1], cosine[-2] = cosine[2], sine[-2] = -sine[2];
}

/* Set the d-th derivatives of each lane's f, for a weight and a distance of 1. */
INLINE void set_lane_values(int d, int order, const double *const rows[LANES], const vec *powers,
                            const OuterHarmonics *h, vec *values) {
    /* The sums with I_n+d,m+k in place of I_nm, at the index k + d. */
    vec re[5], im[5];
    for (int k = 0; k <= 2 * d; k++) re[k] = im[k] = ALL(0);
    for (int m = 0; m <= order; m++) {
        vec even[5], odd[5];
        for (int k = 0; k <= 2 * d; k++) even[k] = odd[k] = ALL(0);
        for (int n = m; n <= order; n++) {
            const vec c = GATHER_ROWS(rows, n * n + n + m) * powers[n];
            const vec s = GATHER_ROWS(rows, n * n + n - m) * powers[n];
            for (int k = 0; k <= 2 * d; k++) {
                const vec polar = h->polar[abs(m + k - d)][n + d];
                even[k] += c * polar, odd[k] += s * polar;
            }
        }
        for (int k = 0; k <= 2 * d; k++) {
            const vec cosine = h->cosine[m + k - d + 2], sine = h->sine[m + k - d + 2];
            if (m == 0) odd[k] = ALL(0);
            re[k] += even[k] * cosine + odd[k] * sine, im[k] += even[k] * sine - odd[k] * cosine;
        }
    }
    if (d == 0) {
        values[0] = re[0];
    } else if (d == 1) {
        values[0] = (re[0] - re[2]) / 2, values[1] = -(im[0] + im[2]) / 2, values[2] = -re[1];
    } else {
        const vec half_difference = (re[0] + re[4]) / 4;
        values[0] = half_difference - re[2] / 2, values[3] = -half_difference - re[2] / 2;
        values[1] = (im[4] - im[0]) / 4, values[2] = (re[3] - re[1]) / 2;
        values[4] = (im[3] + im[1]) / 2, values[5] = re[2];
    }
}

/* Add the terms' multipoles up to an `order` of at least 2 to `sums`, and their sizes to
 * `magnitude`. Each multipole has `stride` coefficients. */
INLINE void add_terms_body(const Sources *sources, int stride, int order, int derivatives,
                           const Term *terms, ptrdiff_t count, double *sums, double *magnitude) {
    OuterHarmonics harmonics;
    vec totals[MAX_COMPONENTS], values[MAX_COMPONENTS], powers[MAX_ORDER + 1], sizes = ALL(0);
    for (int a = 0; a < MAX_COMPONENTS; a++) totals[a] = values[a] = ALL(0);
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        const double *rows[LANES];
        vec unit[3] = {0}, distance = {0}, ratio = {0}, size = {0};
        for (int l = 0; l < LANES; l++) {
            const Term *term = terms + smaller(first + l, count - 1);
            const Cell *cell = sources->cells + term->source.index;
            rows[l] = sources->multipoles + term->source.index * stride;
            for (int a = 0; a < 3; a++) LANE(unit[a], l) = term->offset[a];
            LANE(distance, l) = term->distance, LANE(ratio, l) = scale_of(cell->radius);
            LANE(size, l) = first + l < count ? cell->weight : 0;
        }
        const vec inverse = 1 / distance;
        for (int a = 0; a < 3; a++) unit[a] *= inverse;
        for (int d = 0; d <= derivatives; d++) size *= inverse;
        ratio *= inverse;
        set_powers(order, &ratio, powers);
        set_outer_harmonics(order + derivatives, unit, &harmonics);
        /* A constant number of derivatives keeps the sums in registers. */
        if (derivatives == 0) set_lane_values(0, order, rows, powers, &harmonics, values);
        else if (derivatives == 1) set_lane_values(1, order, rows, powers, &harmonics, values);
        else set_lane_values(2, order, rows, powers, &harmonics, values);
        for (int a = 0; a < MAX_COMPONENTS; a++) totals[a] += size * values[a];
        sizes += size;
    }
    for (int a = 0; a < components_of(derivatives); a++) sums[a] += total(totals + a);
    *magnitude += total(&sizes);
}

DISPATCH(add_terms,
         (const Sources *sources, int stride, int order, int derivatives, const Term *terms,
          ptrdiff_t count, double *sums, double *magnitude),
         (sources, stride, order, derivatives, terms, count, sums, magnitude))
