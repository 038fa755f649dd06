/* Newton's kernel, or its gradient, from a grid of nodes: some circles, each at the same azimuths.
 *
 * From a target, d^2 = least + spread sin^2(alpha/2). The first two depend only on the circle, and
 * the sine only on the azimuth, so a node's distance takes one operation. All is in single
 * precision, measured from a place among the nodes.
 */
#pragma once
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "common/constants.h"
#include "common/simd.h"

#define GROUP 16
#define MOST_DOUBLINGS 12

#if HAS_VECTORS
#define FLOAT_LANES (2 * LANES)
typedef float floats __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
/* A built-in instruction can only be inlined into functions that have its instruction set. */
#define WIDE_INLINE INLINE __attribute__((INSTRUCTIONS))
#else
#define FLOAT_LANES 1
typedef float floats;
#define WIDE_INLINE INLINE
#endif
#define FLOATS_AT(p) (*(floats *)(p))

/* Places, by their distance from the axis, their height, and the sine and cosine of half their
 * azimuth. In a grid, the first two are for each circle, and the others for each azimuth. */
typedef struct {
    ptrdiff_t count, azimuths;
    double *from_axis, *height, *sine, *cosine;
} Places;

/* The place from which all others are measured, and one over their unit of length. */
typedef struct {
    double from_axis, height, sine, cosine, scale;
} Frame;

/* Targets in a frame. A gradient's sums are outward, along the azimuth and upward. */
typedef struct {
    float outward[GROUP], radius[GROUP], height[GROUP], sine[GROUP], cosine[GROUP];
    float gaps[GROUP]; /* squared, from the present source */
    float sums[3][GROUP];
} Group;

typedef struct {
    ptrdiff_t circles, azimuths;
    float outward[MOST_TERMS * MOST_TERMS], radius[MOST_TERMS * MOST_TERMS];
    float height[MOST_TERMS * MOST_TERMS], sine[MOST_TERMS], cosine[MOST_TERMS];
    float masses[MOST_TERMS * MOST_TERMS * MOST_TERMS]; /* [circle, azimuth] */
} Grid;

/* The processor's estimate of 1 / sqrt(x) errs by at most this, as Intel's Intrinsics Guide says
 * of _mm256_rsqrt_ps and the rsqrt14 family. Other processors divide. */
#if HAS_VECTORS && defined(__x86_64__)
#define ROUGH_ERROR (LANES == 8 ? 1.0 / 16384 : 1.5 / 4096)
#else
#define ROUGH_ERROR 0.0
#endif

WIDE_INLINE floats rough_inverse_root(floats x) {
#if !(HAS_VECTORS && defined(__x86_64__))
    for (int l = 0; l < FLOAT_LANES; l++) LANE(x, l) = 1 / sqrtf(LANE(x, l));
    return x;
#elif LANES == 8
    return __builtin_ia32_rsqrt14ps512_mask(x, x, -1);
#elif LANES == 4
    return __builtin_ia32_rsqrtps256(x);
#else
    return __builtin_ia32_rsqrtps(x);
#endif
}

/* 2 / sqrt(x), by a Newton step that doubles the digits. */
WIDE_INLINE floats twice_inverse_root(floats x) {
    const floats guess = rough_inverse_root(x);
    return guess * (3 - x * guess * guess);
}

/* Fill groups with targets whose sums are zero. The last target is repeated to fill its group. */
INLINE void set_groups_body(const Frame *frame, const Places *targets, Group *restrict groups) {
    const Frame f = *frame;
    for (ptrdiff_t first = 0; first < targets->count; first += GROUP, groups++) {
        const double *from_axis = targets->from_axis + first, *height = targets->height + first;
        const double *sine = targets->sine + first, *cosine = targets->cosine + first;
        double padded[4][GROUP];
        if (first + GROUP > targets->count) {
            for (ptrdiff_t t = 0; t < GROUP; t++) {
                const ptrdiff_t own = smaller(t, targets->count - first - 1);
                padded[0][t] = from_axis[own], padded[1][t] = height[own];
                padded[2][t] = sine[own], padded[3][t] = cosine[own];
            }
            from_axis = padded[0], height = padded[1], sine = padded[2], cosine = padded[3];
        }
        for (int t = 0; t < GROUP; t++) {
            groups->outward[t] = (float)(f.scale * (from_axis[t] - f.from_axis));
            groups->radius[t] = (float)(f.scale * from_axis[t]);
            groups->height[t] = (float)(f.scale * (height[t] - f.height));
            groups->sine[t] = (float)(sine[t] * f.cosine - cosine[t] * f.sine);
            groups->cosine[t] = (float)(cosine[t] * f.cosine + sine[t] * f.sine);
            groups->gaps[t] = groups->sums[0][t] = groups->sums[1][t] = groups->sums[2][t] = 0;
        }
    }
}

/* Put nodes in a frame, with their masses in units of `heaviest`. */
INLINE void set_grid_body(const Frame *frame, const Places *nodes, const double *masses,
                          double heaviest, Grid *restrict grid) {
    const Frame f = *frame;
    const double per_mass = 1 / heaviest;
    grid->circles = nodes->count, grid->azimuths = nodes->azimuths;
    for (ptrdiff_t c = 0; c < nodes->count; c++) {
        grid->outward[c] = (float)(f.scale * (nodes->from_axis[c] - f.from_axis));
        grid->radius[c] = (float)(f.scale * nodes->from_axis[c]);
        grid->height[c] = (float)(f.scale * (nodes->height[c] - f.height));
    }
    for (ptrdiff_t k = 0; k < nodes->azimuths; k++) {
        grid->sine[k] = (float)(nodes->sine[k] * f.cosine - nodes->cosine[k] * f.sine);
        grid->cosine[k] = (float)(nodes->cosine[k] * f.cosine + nodes->sine[k] * f.sine);
    }
    for (ptrdiff_t n = 0; n < nodes->count * nodes->azimuths; n++)
        grid->masses[n] = (float)(per_mass * masses[n]);
}

/* Zero the values whose gap is below `nearest`. They may not be finite. */
WIDE_INLINE floats unless_nearer(floats values, floats gaps, float nearest) {
#if HAS_VECTORS
    typedef int32_t masks __attribute__((vector_size(sizeof(floats))));
    return (floats)((masks)values & (gaps >= nearest));
#else
    return gaps >= nearest ? values : 0;
#endif
}

/* Add to the sums at one vector of a group's targets, which starts at target t. */
WIDE_INLINE void sum_grid(int is_gradient, int is_rough, ptrdiff_t azimuths, const Grid *grid,
                          Group *group, int t, float nearest) {
    const floats outward = FLOATS_AT(group->outward + t), height = FLOATS_AT(group->height + t);
    const floats sine = FLOATS_AT(group->sine + t), cosine = FLOATS_AT(group->cosine + t);
    const floats diameter = 2 * FLOATS_AT(group->radius + t), zero = {0};
    /* 1 - cos(alpha), sin(alpha), and the former times the target's diameter. */
    floats versines[MOST_TERMS], sines[MOST_TERMS], bends[MOST_TERMS];
    for (ptrdiff_t k = 0; k < azimuths; k++) {
        const floats half = grid->sine[k] * cosine - grid->cosine[k] * sine;
        versines[k] = 2 * half * half, bends[k] = diameter * versines[k];
        if (is_gradient) sines[k] = 2 * half * (grid->cosine[k] * cosine + grid->sine[k] * sine);
    }
    floats first = zero, second = zero, third = zero;
    const float *masses = grid->masses;
    for (ptrdiff_t c = 0; c < grid->circles; c++, masses += azimuths) {
        const floats dx = grid->outward[c] - outward, dz = grid->height[c] - height;
        const floats least = dx * dx + dz * dz;
        const float radius = grid->radius[c];
        floats total = zero, inward = zero, sideways = zero;
        for (ptrdiff_t k = 0; k < azimuths; k++) {
            const floats x = least + radius * bends[k];
            const floats inverse = is_rough ? rough_inverse_root(x) : twice_inverse_root(x);
            if (is_gradient) {
                const floats pull = masses[k] * inverse * (inverse * inverse);
                total += pull, inward += pull * versines[k], sideways += pull * sines[k];
            } else {
                total += masses[k] * inverse;
            }
        }
        if (is_gradient)
            first += total * dx - radius * inward, second += radius * sideways, third += total * dz;
        else
            first += total;
    }
    const floats gaps = FLOATS_AT(group->gaps + t);
    const float factor = is_rough ? 1 : is_gradient ? 0.125f : 0.5f;
    FLOATS_AT(group->sums[0] + t) += factor * unless_nearer(first, gaps, nearest);
    if (!is_gradient) return;
    FLOATS_AT(group->sums[1] + t) += factor * unless_nearer(second, gaps, nearest);
    FLOATS_AT(group->sums[2] + t) += factor * unless_nearer(third, gaps, nearest);
}

WIDE_INLINE void add_grid_with(int is_gradient, int is_rough, ptrdiff_t azimuths, const Grid *grid,
                               Group *groups, const int *chosen, ptrdiff_t count, float nearest) {
    for (ptrdiff_t n = 0; n < count; n++) {
        Group *group = groups + (chosen ? chosen[n] : n);
        for (int t = 0; t < GROUP; t += FLOAT_LANES)
            sum_grid(is_gradient, is_rough, azimuths, grid, group, t, nearest);
    }
}

/* With a constant count of azimuths, their terms stay in registers. */
WIDE_INLINE void add_grid_of(int is_gradient, int is_rough, const Grid *grid, Group *groups,
                             const int *chosen, ptrdiff_t count, float nearest) {
#define WITH(n) add_grid_with(is_gradient, is_rough, n, grid, groups, chosen, count, nearest)
    switch (grid->azimuths) {
        case 2: WITH(2); break;
        case 3: WITH(3); break;
        case 4: WITH(4); break;
        case 5: WITH(5); break;
        case 6: WITH(6); break;
        default: WITH(grid->azimuths);
    }
#undef WITH
}

/* Add a grid to the sums of the `chosen` groups, or of the first ones if that is NULL. Targets
 * whose squared gap is below `nearest` are left out. A loose `tolerance` spares the Newton step. */
WIDE_INLINE void add_grid_body(int is_gradient, double tolerance, const Grid *grid, Group *groups,
                               const int *chosen, ptrdiff_t count, float nearest) {
    const int is_rough = tolerance >= (is_gradient ? 9 : 3) * ROUGH_ERROR;
    if (is_gradient && is_rough) add_grid_of(1, 1, grid, groups, chosen, count, nearest);
    else if (is_gradient) add_grid_of(1, 0, grid, groups, chosen, count, nearest);
    else if (is_rough) add_grid_of(0, 1, grid, groups, chosen, count, nearest);
    else add_grid_of(0, 0, grid, groups, chosen, count, nearest);
}

/* out[target, component] += the groups' sums, in the world's frame and units. */
INLINE void add_groups_body(int is_gradient, const Frame *frame, double heaviest,
                            const Group *groups, const Places *targets, double *restrict out) {
    const double unit = heaviest * frame->scale * (is_gradient ? frame->scale : 1);
    for (ptrdiff_t first = 0; first < targets->count; first += GROUP, groups++) {
        const ptrdiff_t count = smaller(targets->count - first, GROUP);
        for (ptrdiff_t t = 0; t < (is_gradient ? 0 : count); t++)
            out[first + t] += unit * groups->sums[0][t];
        for (ptrdiff_t t = 0; t < (is_gradient ? count : 0); t++) {
            const double s = targets->sine[first + t], c = targets->cosine[first + t];
            const double sine = 2 * s * c, cosine = (c - s) * (c + s);
            double *own = out + 3 * (first + t);
            own[0] += unit * (cosine * groups->sums[0][t] - sine * groups->sums[1][t]);
            own[1] += unit * (sine * groups->sums[0][t] + cosine * groups->sums[1][t]);
            own[2] += unit * groups->sums[2][t];
        }
    }
}

/* A box round a cell, in a frame. Its sides lie along the cell's own axes at its centre. */
typedef struct {
    float outward, height, sine, cosine;
    float tilt_sine, tilt_cosine; /* of the colatitude, which is pi/2 in cylindrical coordinates */
    float deep, high, wide;       /* half of each side */
    float unit;                   /* what a squared gap is multiplied by */
} CellBox;

/* Four times the square of how far an offset lies outside +-half, without a branch. */
INLINE float square_beyond(float offset, float half) {
    const float excess = fabsf(offset) - half;
    const float twice = excess + fabsf(excess);
    return twice * twice;
}

/* The greatest power of 2 within both numbers. Positive floats are ordered as their bits are. */
INLINE float power_of_two_within(float value, float most) {
    int32_t bits, limit;
    memcpy(&bits, &value, 4), memcpy(&limit, &most, 4);
    bits = (bits < limit ? bits : limit) & 0x7F800000;
    memcpy(&value, &bits, 4);
    return value;
}

/* Set each target's squared gap from a box, and each group's marks. A target whose gap is below
 * `nearest`, a power of 2, sets the bit of its own place. Any other sets bit GROUP + n, where n is
 * how many times `nearest` can be doubled within its gap, up to MOST_DOUBLINGS. */
INLINE void measure_groups_body(const CellBox *box, float nearest, Group *restrict groups,
                                ptrdiff_t count, int *restrict marks) {
    static const int32_t BITS[GROUP] = {1 << 0,  1 << 1,  1 << 2,  1 << 3, 1 << 4,  1 << 5,
                                        1 << 6,  1 << 7,  1 << 8,  1 << 9, 1 << 10, 1 << 11,
                                        1 << 12, 1 << 13, 1 << 14, 1 << 15};
    const CellBox b = *box;
    const float unit = b.unit / 4;
    const float factor = (1 << GROUP) / nearest, farthest = nearest * (1 << MOST_DOUBLINGS);
    for (ptrdiff_t n = 0; n < count; n++, groups++) {
        int32_t all = 0;
#pragma GCC unroll 1
        for (int t = 0; t < GROUP; t++) {
            const float half = groups->sine[t] * b.cosine - groups->cosine[t] * b.sine;
            const float chord = 2 * groups->radius[t] * half;
            const float x = groups->outward[t] - b.outward - chord * half;
            const float y = chord * (groups->cosine[t] * b.cosine + groups->sine[t] * b.sine);
            const float z = groups->height[t] - b.height;
            const float gap = unit * (square_beyond(x * b.tilt_sine + z * b.tilt_cosine, b.deep) +
                                      square_beyond(z * b.tilt_sine - x * b.tilt_cosine, b.high) +
                                      square_beyond(y, b.wide));
            const int32_t is_nearer = -(gap < nearest);
            const int32_t octave = (int32_t)(factor * power_of_two_within(gap, farthest));
            groups->gaps[t] = gap, all |= (BITS[t] & is_nearer) | (octave & ~is_nearer);
        }
        marks[n] = all;
    }
}

DISPATCH(set_groups, (const Frame *frame, const Places *targets, Group *groups),
         (frame, targets, groups))
DISPATCH(set_grid,
         (const Frame *frame, const Places *nodes, const double *masses, double heaviest,
          Grid *grid),
         (frame, nodes, masses, heaviest, grid))
DISPATCH(add_grid,
         (int is_gradient, double tolerance, const Grid *grid, Group *groups, const int *chosen,
          ptrdiff_t count, float nearest),
         (is_gradient, tolerance, grid, groups, chosen, count, nearest))
DISPATCH(add_groups,
         (int is_gradient, const Frame *frame, double heaviest, const Group *groups,
          const Places *targets, double *out),
         (is_gradient, frame, heaviest, groups, targets, out))
DISPATCH(measure_groups,
         (const CellBox *box, float nearest, Group *groups, ptrdiff_t count, int *marks),
         (box, nearest, groups, count, marks))
