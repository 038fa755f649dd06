/* A short vector of doubles, and run-time choice of AVX2.
 *
 * Loops are written once, as INLINE functions over `vec`. DISPATCH compiles such a function
 * twice, for the baseline and for AVX2, and defines one that picks between them.
 */
#pragma once
#include <stddef.h>

#if defined(__GNUC__)
#define LANES 4
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define INLINE static inline __attribute__((always_inline))
#define LANE(v, l) ((v)[l])
#define GATHER(p, stride) ((vec){(p)[0], (p)[stride], (p)[2 * (stride)], (p)[3 * (stride)]})
#define GATHER_ROWS(rows, k) ((vec){(rows)[0][k], (rows)[1][k], (rows)[2][k], (rows)[3][k]})
#else
#define LANES 1
typedef double vec;
#define INLINE static __inline
#define LANE(v, l) (v)
#define GATHER(p, stride) ((p)[0])
#define GATHER_ROWS(rows, k) ((rows)[0][k])
#endif

#if defined(_MSC_VER)
#define restrict __restrict
#endif

#define VEC_AT(p) (*(vec *)(p))

INLINE ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define DISPATCH(name, parameters, arguments)                                            \
    __attribute__((target("avx2,fma"))) static void name##_avx2 parameters {             \
        name##_body arguments;                                                           \
    }                                                                                    \
    __attribute__((unused)) static void name parameters {                                \
        if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))             \
            name##_avx2 arguments;                                                       \
        else                                                                             \
            name##_body arguments;                                                       \
    }
#else
#define DISPATCH(name, parameters, arguments) \
    static void name parameters { name##_body arguments; }
#endif

INLINE double lane_sum(const vec *v) {
    double total = 0;
    for (int l = 0; l < LANES; l++) total += LANE(*v, l);
    return total;
}
