/* The small products that Chebyshev series need. */
#pragma once
#include "common/constants.h"
#include "curved/circle_kernels.h"

/* out[c] = sum over j of weights[j * step] * rows[j, c]. */
INLINE void combine_spaced(ptrdiff_t count, ptrdiff_t size, const double *weights, ptrdiff_t step,
                           const double *rows, double *restrict out) {
    ptrdiff_t c = 0;
    for (; c + 4 * LANES <= size; c += 4 * LANES) {
        vec sums[4] = {0};
        for (ptrdiff_t j = 0; j < count; j++)
            for (int k = 0; k < 4; k++)
                sums[k] += weights[j * step] * VEC_AT(rows + j * size + c + k * LANES);
        for (int k = 0; k < 4; k++) VEC_AT(out + c + k * LANES) = sums[k];
    }
    for (; c < size && size >= LANES; c += LANES) {
        /* The last vector overlaps the one before it. */
        const ptrdiff_t at = smaller(c, size - LANES);
        vec sum = {0};
        for (ptrdiff_t j = 0; j < count; j++)
            sum += weights[j * step] * VEC_AT(rows + j * size + at);
        VEC_AT(out + at) = sum;
    }
    for (; c < size; c++) {
        double sum = 0;
        for (ptrdiff_t j = 0; j < count; j++) sum += weights[j * step] * rows[j * size + c];
        out[c] = sum;
    }
}

INLINE void combine_rows_body(ptrdiff_t count, ptrdiff_t size, const double *weights,
                              const double *rows, double *out) {
    combine_spaced(count, size, weights, 1, rows, out);
}

/* out[o, i, c] = sum over j of matrix[i * down + j * across] * values[o, j, c].
 * `count` is at most MOST_TERMS. */
INLINE void multiply_middle_body(ptrdiff_t outer, ptrdiff_t count, ptrdiff_t inner,
                                 const double *matrix, ptrdiff_t down, ptrdiff_t across,
                                 const double *values, double *out) {
    if (inner == 1) {
        double columns[MOST_TERMS * MOST_TERMS];
        for (ptrdiff_t j = 0; j < count; j++)
            for (ptrdiff_t i = 0; i < count; i++)
                columns[j * count + i] = matrix[i * down + j * across];
        for (ptrdiff_t o = 0; o < outer; o++)
            combine_spaced(count, count, values + o * count, 1, columns, out + o * count);
        return;
    }
    for (ptrdiff_t o = 0; o < outer; o++)
        for (ptrdiff_t i = 0; i < count; i++)
            combine_spaced(count, inner, matrix + i * down, across, values + o * count * inner,
                           out + (o * count + i) * inner);
}

/* out[i, c] += factors[i] * values[c]. */
INLINE void add_outer_body(ptrdiff_t size, ptrdiff_t count, const double *values,
                           const double *factors, double *out) {
    if (size == 1) {
        add_scaled_body(count, values[0], factors, out);
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++) add_scaled_body(size, factors[i], values, out + i * size);
}

DISPATCH(combine_rows,
         (ptrdiff_t count, ptrdiff_t size, const double *weights, const double *rows, double *out),
         (count, size, weights, rows, out))
DISPATCH(multiply_middle,
         (ptrdiff_t outer, ptrdiff_t count, ptrdiff_t inner, const double *matrix, ptrdiff_t down,
          ptrdiff_t across, const double *values, double *out),
         (outer, count, inner, matrix, down, across, values, out))
DISPATCH(add_outer,
         (ptrdiff_t size, ptrdiff_t count, const double *values, const double *factors,
          double *out),
         (size, count, values, factors, out))
