/* out[row][column] = sum over factors and k of values[k][row] * matrix[k][column].
 *
 * This contracts the first axis of a block and appends the new axis last, so that three such
 * products apply one matrix along each axis and restore the order.
 *
 * A row of four columns would leave most of a wide vector empty. So an entry may be a bundle of 16
 * bytes, which holds two doubles or four floats, and the loops then do that many products at once.
 */
#pragma once
#include <stdint.h>

#include "common/simd.h"

/* How many products are done at once. */
enum { ONE_DOUBLE = 1, TWO_DOUBLES = 2, FOUR_FLOATS = 4 };

#if HAS_VECTORS
/* The assembly below needs the path's instructions in every function that it is inlined through. */
#define PATH_INLINE static inline __attribute__((always_inline, INSTRUCTIONS))
typedef float floats __attribute__((vector_size(8 * LANES)));
typedef int64_t bits __attribute__((vector_size(8 * LANES)));
typedef int64_t __attribute__((may_alias)) double_bits;
typedef double bundle __attribute__((vector_size(16), aligned(8), may_alias));

/* Fill a vector with the bits of one double, or of one bundle. */
PATH_INLINE vec spread(const double *value, int is_bundle) {
    if (!is_bundle) return (vec)((bits){0} + *(const double_bits *)value);
    vec copies;
    /* From portable code, gcc makes a load and one or two shuffles. */
#if LANES == 8
    __asm__("vbroadcastf64x2 %1, %0" : "=v"(copies) : "m"(*(const bundle *)value));
#elif LANES == 4
    __asm__("vbroadcastf128 %1, %0" : "=x"(copies) : "m"(*(const bundle *)value));
#else
    copies = VEC_AT(value);
#endif
    return copies;
}
#else
#define PATH_INLINE INLINE
typedef vec floats;
#define spread(value, is_bundle) (*(value))
#endif

typedef struct {
    const double *values, *matrix;
    ptrdiff_t count; /* of k */
} Factor;

/* Lengths along a row count doubles. Matrix rows are `stride` apart, and padded to whole vectors. So
 * is the last store of each row of `out`, which are `pitch` apart: it spills into the next row,
 * which is written later, and up to LANES values past the end. So a product that `adds` to `out`
 * needs a pitch of whole vectors. */
typedef struct {
    const Factor *factors;
    ptrdiff_t count, rows, columns, stride, pitch;
    int adds;
    double *out;
} Product;

/* Each value takes `size` doubles: 2 if it is a bundle, and 1 if all the products share it. */
#define DEFINE_TILE(name, type)                                                                    \
    PATH_INLINE void name(const Product *p, int size, ptrdiff_t row, ptrdiff_t column, int height, \
                          int width) {                                                             \
        const ptrdiff_t step = size * p->rows, stride = p->stride, pitch = p->pitch;               \
        const type zero = {0};                                                                     \
        type sums[16][3];                                                                          \
        for (int i = 0; i < height; i++)                                                           \
            for (int j = 0; j < width; j++) sums[i][j] = zero;                                     \
        const Factor *factor = p->factors, *end = factor + p->count;                               \
        do {                                                                                       \
            const double *values = factor->values + size * row, *matrix = factor->matrix + column; \
            ptrdiff_t k = factor->count;                                                           \
            do {                                                                                   \
                for (int i = 0; i < height; i++) {                                                 \
                    const type value = (type)spread(values + size * i, size == 2);                 \
                    for (int j = 0; j < width; j++)                                                \
                        sums[i][j] += value * (type)VEC_AT(matrix + j * LANES);                    \
                }                                                                                  \
                values += step, matrix += stride;                                                  \
            } while (--k);                                                                         \
        } while (++factor < end);                                                                  \
        double *out = p->out + row * pitch + column;                                               \
        if (p->adds)                                                                               \
            for (int i = 0; i < height; i++)                                                       \
                for (int j = 0; j < width; j++)                                                    \
                    sums[i][j] += (type)VEC_AT(out + i * pitch + j * LANES);                       \
        for (int i = 0; i < height; i++)                                                           \
            for (int j = 0; j < width; j++)                                                        \
                VEC_AT(out + i * pitch + j * LANES) = (vec)sums[i][j];                             \
    }
DEFINE_TILE(tile_of_doubles, vec)
DEFINE_TILE(tile_of_floats, floats)

PATH_INLINE void product_tile(int at_once, int size, const Product *p, ptrdiff_t row,
                              ptrdiff_t column, int height, int width) {
    if (at_once == FOUR_FLOATS)
        tile_of_floats(p, size, row, column, height, width);
    else
        tile_of_doubles(p, size, row, column, height, width);
}

PATH_INLINE void product_panel(int at_once, int size, const Product *p, ptrdiff_t column,
                               int width) {
    /* It takes eight sums to keep the multipliers busy. AVX-512 has registers for twice as many. */
    const int tall = (LANES == 8 ? 8 : 4) * (width == 1 ? 2 : 1);
    ptrdiff_t row = 0;
    for (; row + tall <= p->rows; row += tall) product_tile(at_once, size, p, row, column, tall, width);
    if (tall > 4)
        for (; row + 4 <= p->rows; row += 4) product_tile(at_once, size, p, row, column, 4, width);
    for (; row < p->rows; row++) product_tile(at_once, size, p, row, column, 1, width);
}

/* There must be a factor, and none may be empty. */
PATH_INLINE void any_product(int at_once, int size, const Product *p) {
    for (ptrdiff_t left = (p->columns + LANES - 1) / LANES; left > 0;) {
        if (left == 1)
            product_panel(at_once, size, p, --left, 1);
        else if (left == 2 || left == 4)
            product_panel(at_once, size, p, (left -= 2) * LANES, 2);
        else
            product_panel(at_once, size, p, (left -= 3) * LANES, 3);
    }
}

PATH_INLINE void one_product_body(Factor factor, ptrdiff_t rows, ptrdiff_t columns,
                                  ptrdiff_t stride, double *out) {
    const Product product = {&factor, 1, rows, columns, stride, columns, 0, out};
    any_product(ONE_DOUBLE, 1, &product);
}

DISPATCH(one_product,
         (Factor factor, ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t stride, double *out),
         (factor, rows, columns, stride, out))
