/* out[row][column] = sum over factors and k of values[k][row] * matrix[k][column].
 *
 * This contracts the first axis of a block and appends the new axis last, so that three such
 * products apply one matrix along each axis and restore the order.
 *
 * Where `paired`, the place of each double holds two floats, and the loops do two products at once.
 */
#pragma once
#include <stdint.h>

#include "common/simd.h"

#if HAS_VECTORS
#define HAS_PAIRS 1
typedef float pairs __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t bits __attribute__((vector_size(8 * LANES)));
typedef int64_t __attribute__((may_alias)) pair_bits;
#define SPREAD_PAIR(p) ((pairs)((bits){0} + *(const pair_bits *)(p)))
#else
#define HAS_PAIRS 0
typedef vec pairs;
#define SPREAD_PAIR(p) (*(p))
#endif
#define PAIRS_AT(p) (*(pairs *)(p))

typedef struct {
    const double *values, *matrix;
    ptrdiff_t count; /* of k */
} Factor;

/* Matrix rows are `stride` apart, and padded to whole vectors. So is the last store of each row of
 * `out`, which are `pitch` apart: it spills into the next row, which is written later, and up to
 * LANES values past the end. So a product that `adds` to `out` needs a pitch of whole vectors. */
typedef struct {
    const Factor *factors;
    ptrdiff_t count, rows, columns, stride, pitch;
    int adds;
    double *out;
} Product;

#define DEFINE_TILE(name, type, AT, SPREAD)                                                     \
    INLINE void name(const Product *p, ptrdiff_t row, ptrdiff_t column, int height, int width) { \
        const ptrdiff_t rows = p->rows, stride = p->stride, pitch = p->pitch;                   \
        const type zero = {0};                                                                  \
        type sums[8][3];                                                                        \
        for (int i = 0; i < height; i++)                                                        \
            for (int j = 0; j < width; j++) sums[i][j] = zero;                                  \
        const Factor *factor = p->factors, *end = factor + p->count;                            \
        do {                                                                                    \
            const double *values = factor->values + row, *matrix = factor->matrix + column;     \
            ptrdiff_t k = factor->count;                                                        \
            do {                                                                                \
                for (int i = 0; i < height; i++)                                                \
                    for (int j = 0; j < width; j++)                                             \
                        sums[i][j] += SPREAD(values + i) * AT(matrix + j * LANES);              \
                values += rows, matrix += stride;                                               \
            } while (--k);                                                                      \
        } while (++factor < end);                                                               \
        double *out = p->out + row * pitch + column;                                            \
        if (p->adds)                                                                            \
            for (int i = 0; i < height; i++)                                                    \
                for (int j = 0; j < width; j++) sums[i][j] += AT(out + i * pitch + j * LANES);  \
        for (int i = 0; i < height; i++)                                                        \
            for (int j = 0; j < width; j++) AT(out + i * pitch + j * LANES) = sums[i][j];       \
    }
#define ONE_DOUBLE(p) (*(p))
DEFINE_TILE(tile_of_doubles, vec, VEC_AT, ONE_DOUBLE)
DEFINE_TILE(tile_of_pairs, pairs, PAIRS_AT, SPREAD_PAIR)

INLINE void product_tile(int paired, const Product *p, ptrdiff_t row, ptrdiff_t column, int height,
                         int width) {
    if (paired)
        tile_of_pairs(p, row, column, height, width);
    else
        tile_of_doubles(p, row, column, height, width);
}

INLINE void product_panel(int paired, const Product *p, ptrdiff_t column, int width) {
    ptrdiff_t row = 0;
    /* It takes eight sums to keep the multipliers busy. */
    if (width == 1)
        for (; row + 8 <= p->rows; row += 8) product_tile(paired, p, row, column, 8, 1);
    for (; row + 4 <= p->rows; row += 4) product_tile(paired, p, row, column, 4, width);
    for (; row < p->rows; row++) product_tile(paired, p, row, column, 1, width);
}

/* There must be a factor, and none may be empty. */
INLINE void any_product(int paired, const Product *p) {
    for (ptrdiff_t left = (p->columns + LANES - 1) / LANES; left > 0;) {
        if (left == 1)
            product_panel(paired, p, --left, 1);
        else if (left == 2 || left == 4)
            product_panel(paired, p, (left -= 2) * LANES, 2);
        else
            product_panel(paired, p, (left -= 3) * LANES, 3);
    }
}

INLINE void one_product_body(Factor factor, ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t stride,
                             double *out) {
    const Product product = {&factor, 1, rows, columns, stride, columns, 0, out};
    any_product(0, &product);
}

DISPATCH(one_product,
         (Factor factor, ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t stride, double *out),
         (factor, rows, columns, stride, out))
