/* A short vector of doubles, as wide as the registers of one instruction set.
 *
 * setup.py builds a module once for the baseline, and again with VECTOR_BITS set for each wider
 * path. Loops are written once, as INLINE functions over `vec`, for any number of LANES up to 4.
 * Only those of the modules that setup.py lists for AVX-512 see 8.
 */
#pragma once
#include <stddef.h>

/* On Windows, clang has the vector types of gcc without taking its name. A test sets this to 0. */
#ifndef HAS_VECTORS
#if defined(__GNUC__) || defined(__clang__)
#define HAS_VECTORS 1
#else
#define HAS_VECTORS 0
#endif
#endif

/* A vector that is wider than the registers would be kept in memory, and be many times slower. */
#if !HAS_VECTORS
#define LANES 1
#elif defined(__x86_64__) && VECTOR_BITS == 512
#define LANES 8
#define INSTRUCTIONS target("avx512f,avx512dq,avx512vl,avx2,fma")
#define EACH_LANE(f, a, b) \
    f(a, b, 0), f(a, b, 1), f(a, b, 2), f(a, b, 3), f(a, b, 4), f(a, b, 5), f(a, b, 6), f(a, b, 7)
#elif defined(__x86_64__) && VECTOR_BITS == 256
#define LANES 4
#define INSTRUCTIONS target("avx2,fma")
#define EACH_LANE(f, a, b) f(a, b, 0), f(a, b, 1), f(a, b, 2), f(a, b, 3)
#else
#define LANES 2
#define INSTRUCTIONS
#define EACH_LANE(f, a, b) f(a, b, 0), f(a, b, 1)
#endif

#if HAS_VECTORS
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define INLINE static inline __attribute__((always_inline))
#define VECTOR_FUNCTION static __attribute__((noinline, unused, INSTRUCTIONS))
#define LANE(v, l) ((v)[l])
#define STRIDED(p, stride, l) (p)[(l) * (stride)]
#define OF_ROW(rows, k, l) (rows)[l][k]
#define GATHER(p, stride) ((vec){EACH_LANE(STRIDED, p, stride)})
#define GATHER_ROWS(rows, k) ((vec){EACH_LANE(OF_ROW, rows, k)})
#else
typedef double vec;
#define INLINE static __inline
#define VECTOR_FUNCTION static
#define LANE(v, l) (v)
#define GATHER(p, stride) ((p)[0])
#define GATHER_ROWS(rows, k) ((rows)[0][k])
#endif

#if defined(_MSC_VER)
#define restrict __restrict
#endif

#define VEC_AT(p) (*(vec *)(p))

/* Define `name`, which runs `name_body` with this path's instructions. The rest of a module keeps
 * the baseline's, and so rounds in the same way on every path. */
#define DISPATCH(name, parameters, arguments) \
    VECTOR_FUNCTION void name parameters { name##_body arguments; }

INLINE ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

INLINE double lane_sum(const vec *v) {
    double total = 0;
    for (int l = 0; l < LANES; l++) total += LANE(*v, l);
    return total;
}
