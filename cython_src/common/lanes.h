/* Moving numbers between the lanes of vectors, and into the cache. */
#pragma once
#include "common/simd.h"

#if HAS_VECTORS
typedef long long mask __attribute__((vector_size(8 * LANES)));
#define PREFETCH(address) __builtin_prefetch(address)
#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif
#else
#define PREFETCH(address) ((void)0)
#endif

/* Swap the two off-diagonal blocks, of side `size`, in each square of twice that side. */
#define FROM_BLOCKS(size, row, l) (((l) & (size) ? LANES + (l) - (size) : (l)) + (row) * (size))
#define SWAP_BLOCKS(rows, size)                                              \
    for (int i = 0; i < LANES; i++) {                                        \
        if (i & size) continue;                                              \
        const vec upper = rows[i], lower = rows[i + size];                   \
        rows[i] = SHUFFLE(upper, lower, EACH_LANE(FROM_BLOCKS, size, 0));    \
        rows[i + size] = SHUFFLE(upper, lower, EACH_LANE(FROM_BLOCKS, size, 1)); \
    }

/* Transpose a square of LANES vectors. */
INLINE void transpose_lanes(vec *rows) {
#if LANES > 1
    SWAP_BLOCKS(rows, 1)
#endif
#if LANES > 2
    SWAP_BLOCKS(rows, 2)
#endif
#if LANES > 4
    SWAP_BLOCKS(rows, 4)
#endif
}
