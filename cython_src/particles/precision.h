/* The types and names of one precision, for the headers that are compiled in both.
 *
 * Set SINGLE to 0 or 1 and include this first. `reals` is a vector of WIDTH `real` numbers, and
 * NAMED(f) is f or f_single.
 */
#ifndef PRECISION_TYPES
#define PRECISION_TYPES
#if HAS_VECTORS
typedef float vec_single __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
typedef int32_t bits_single __attribute__((vector_size(8 * LANES)));
typedef int64_t bits __attribute__((vector_size(8 * LANES)));
#define WHERE(condition, a, b) \
    ((reals)(((condition) & (NAMED(bits))(a)) | (~(condition) & (NAMED(bits))(b))))
#define UNROLLED _Pragma("GCC unroll 32")
#else
typedef float vec_single;
#define WHERE(condition, a, b) ((condition) ? (a) : (b))
#define UNROLLED
#endif

#define reals NAMED(vec)
#define WIDTH ((int)(sizeof(reals) / sizeof(real)))
#define ALL(x) ((real)(x) - (reals){0})
/* The extra step expands NAMED before DISPATCH pastes it. */
#define DISPATCH_NAMED(name, parameters, arguments) DISPATCH(name, parameters, arguments)
#endif

#undef real
#undef NAMED
#undef BODY
#undef ROOT
#if SINGLE
#define real float
#define NAMED(name) name##_single
#define BODY(name) name##_single_body
#define ROOT sqrtf
#else
#define real double
#define NAMED(name) name
#define BODY(name) name##_body
#define ROOT sqrt
#endif

INLINE void NAMED(take_roots)(reals *values) {
    real each[WIDTH];
    memcpy(each, values, sizeof each);
    for (int l = 0; l < WIDTH; l++) each[l] = ROOT(each[l]);
    memcpy(values, each, sizeof each);
}

INLINE double NAMED(total)(const reals *values) {
    real each[WIDTH];
    memcpy(each, values, sizeof each);
    for (int half = WIDTH / 2; half; half /= 2)
        for (int l = 0; l < half; l++) each[l] += each[l + half];
    return each[0];
}
