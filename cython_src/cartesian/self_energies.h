/* The sum of m m' times a sum of Gaussians over all pairs of one small body's cells.
 *
 * Each Gaussian is a product X Y Z of one factor for each axis. So the cells in a line along z are
 * first added with their Z, and those in a line along x with their X. That leaves a sum over pairs
 * of lines, and N^(4/3) terms for a compact body, in place of N^2.
 */
#pragma once
#include "common/simd.h"

typedef struct {
    ptrdiff_t count;       /* of cells */
    ptrdiff_t size[3];     /* the number of intervals along each axis */
    const int *at[3];      /* each cell's interval */
    const int *pairs[3];   /* [interval, interval]: the row of `factors` for each pair */
    const double *masses;
    const double *factors; /* [row, Gaussian] */
    ptrdiff_t gaussians;   /* a multiple of 4 */
    /* Working space. */
    int *first;            /* [x, y]: the first cell of each line along z */
    int *next;             /* the following cell of that line */
    int *line_at;          /* [y, z]: the number of each line along x */
    int *places;           /* [line, 2]: its y and z */
    double *along_x;       /* [line, Gaussian] */
    double *along_z;       /* [z, Gaussian] */
} SmallBody;

INLINE void add_scaled(double *restrict to, const double *restrict from, double by, ptrdiff_t n) {
    for (ptrdiff_t g = 0; g < n; g += LANES) VEC_AT(to + g) += by * VEC_AT(from + g);
}

INLINE void clear(double *values, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) values[i] = 0;
}

/* Add the pairs between one line along z and the first `lines` lines along x. */
INLINE void add_line(const SmallBody *b, int cell, ptrdiff_t lines, double *sums) {
    const ptrdiff_t n = b->gaussians, nz = b->size[2];
    const int *with_y = b->pairs[1] + b->at[1][cell] * b->size[1];
    clear(b->along_z, nz * n);
    for (; cell >= 0; cell = b->next[cell]) {
        const int *with_z = b->pairs[2] + b->at[2][cell] * nz;
        for (ptrdiff_t z = 0; z < nz; z++)
            add_scaled(b->along_z + z * n, b->factors + with_z[z] * n, b->masses[cell], n);
    }
    for (ptrdiff_t line = 0; line < lines; line++) {
        const double *x = b->along_x + line * n;
        const double *y = b->factors + with_y[b->places[2 * line]] * n;
        const double *z = b->along_z + b->places[2 * line + 1] * n;
        for (ptrdiff_t g = 0; g < n; g += LANES)
            VEC_AT(sums + g) += VEC_AT(x + g) * VEC_AT(y + g) * VEC_AT(z + g);
    }
}

/* sums[g] = the sum over ordered pairs, each cell with itself included, for Gaussian g. */
INLINE void sum_pairs_body(const SmallBody *b, double *sums) {
    const ptrdiff_t n = b->gaussians, nx = b->size[0], ny = b->size[1], nz = b->size[2];
    ptrdiff_t lines = 0;
    for (ptrdiff_t i = 0; i < nx * ny; i++) b->first[i] = -1;
    for (ptrdiff_t i = 0; i < ny * nz; i++) b->line_at[i] = -1;
    for (int cell = 0; cell < b->count; cell++) {
        int *first = b->first + b->at[0][cell] * ny + b->at[1][cell];
        b->next[cell] = *first;
        *first = cell;
    }
    clear(sums, n);
    for (ptrdiff_t x = 0; x < nx; x++) {
        /* The pairs are symmetric, so those with an earlier plane count twice. */
        clear(b->along_x, lines * n);
        for (ptrdiff_t cell = 0; cell < b->count; cell++) {
            const int plane = b->at[0][cell];
            if (plane > x) continue;
            int *line = b->line_at + b->at[1][cell] * nz + b->at[2][cell];
            if (*line < 0) {
                b->places[2 * lines] = b->at[1][cell];
                b->places[2 * lines + 1] = b->at[2][cell];
                clear(b->along_x + lines * n, n);
                *line = (int)lines++;
            }
            add_scaled(b->along_x + *line * n, b->factors + b->pairs[0][x * nx + plane] * n,
                       b->masses[cell] * (plane < x ? 2 : 1), n);
        }
        for (ptrdiff_t y = 0; y < ny; y++)
            if (b->first[x * ny + y] >= 0) add_line(b, b->first[x * ny + y], lines, sums);
    }
}

DISPATCH(sum_pairs, (const SmallBody *b, double *sums), (b, sums))
