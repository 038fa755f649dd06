/* out[row][column] = sum over factors and k of values[k][row] * matrix[k][column].
 *
 * This contracts the first axis of a block and appends the new axis last, so that three such
 * products apply one matrix along each axis and restore the order.
 */
#pragma once
#include "common/simd.h"

typedef struct {
    const double *values, *matrix;
    ptrdiff_t count;  /* of k */
} Factor;

INLINE void product_tile(const Factor *factors, ptrdiff_t count, ptrdiff_t rows, ptrdiff_t columns,
                         ptrdiff_t stride, ptrdiff_t row, ptrdiff_t column, int height, int width,
                         double *out) {
    const vec zero = {0};
    vec sums[4][3];
    for (int i = 0; i < height; i++)
        for (int j = 0; j < width; j++) sums[i][j] = zero;
    for (const Factor *factor = factors; factor < factors + count; factor++) {
        const double *values = factor->values + row, *matrix = factor->matrix + column;
        for (ptrdiff_t k = factor->count; k > 0; k--, values += rows, matrix += stride)
            for (int i = 0; i < height; i++)
                for (int j = 0; j < width; j++)
                    sums[i][j] += values[i] * VEC_AT(matrix + j * LANES);
    }
    for (int i = 0; i < height; i++)
        for (int j = 0; j < width; j++)
            VEC_AT(out + (row + i) * columns + column + j * LANES) = sums[i][j];
}

INLINE void product_panel(const Factor *factors, ptrdiff_t count, ptrdiff_t rows, ptrdiff_t columns,
                          ptrdiff_t stride, ptrdiff_t column, int width, double *out) {
    ptrdiff_t row = 0;
    for (; row + 4 <= rows; row += 4)
        product_tile(factors, count, rows, columns, stride, row, column, 4, width, out);
    for (; row < rows; row++)
        product_tile(factors, count, rows, columns, stride, row, column, 1, width, out);
}

/* Matrix rows are `stride` apart, and padded to whole vectors. So is the last store of each row:
 * it spills into the next row, which is written later, and up to LANES values past the end. */
INLINE void sum_products_body(const Factor *factors, ptrdiff_t count, ptrdiff_t rows,
                              ptrdiff_t columns, ptrdiff_t stride, double *out) {
    for (ptrdiff_t left = (columns + LANES - 1) / LANES; left > 0;) {
        if (left == 1)
            product_panel(factors, count, rows, columns, stride, --left, 1, out);
        else if (left == 2 || left == 4)
            product_panel(factors, count, rows, columns, stride, (left -= 2) * LANES, 2, out);
        else
            product_panel(factors, count, rows, columns, stride, (left -= 3) * LANES, 3, out);
    }
}

INLINE void add_into_body(const double *values, ptrdiff_t count, double *total) {
    for (ptrdiff_t i = 0; i < count; i++) total[i] += values[i];
}

DISPATCH(sum_products,
         (const Factor *factors, ptrdiff_t count, ptrdiff_t rows, ptrdiff_t columns,
          ptrdiff_t stride, double *out),
         (factors, count, rows, columns, stride, out))
DISPATCH(add_into, (const double *values, ptrdiff_t count, double *total), (values, count, total))
