/* The kernel of a thick sheet, as a sum of Gaussians in the distance d within the plane.
 *
 * 1/R = (2/sqrt pi) int exp(-t^2 R^2) dt. Averaged over heights that have the mean z and the
 * variance s^2, and softened by eps, each Gaussian exp(-t^2 d^2) takes the factor
 *
 *     V = exp(-tau^2 (z^2 + eps^2)) tau / t,    tau^2 = t^2 / (1 + 2 t^2 s^2).
 *
 * The integrand is even in t, so the trapezoid rule in w, with t = sinh(w) / reach, converges
 * geometrically and needs no terms for a tail. Vector lanes hold different Gaussians.
 */
#pragma once
#include <math.h>

#include "common/simd.h"

#define MOST_GAUSSIANS 640
#define MOST_GAUSS_POINTS 12
#define MOST_BOX_NODES 24

/* All that depends on the tolerance and on the quantity. */
typedef struct {
    int derivatives;
    double tolerance, step;
    /* exp(-cut^2) is negligible. */
    double cut;
    double sinh_w[MOST_GAUSSIANS], weights[MOST_GAUSSIANS];
    /* The least (distance / half-width)^2 at which each Gauss rule is good enough. */
    double least_ratio[MOST_GAUSS_POINTS + 1];
    double nodes[MOST_GAUSS_POINTS + 1][MOST_GAUSS_POINTS];
    double shares[MOST_GAUSS_POINTS + 1][MOST_GAUSS_POINTS];
} Rules;

/* A target: r and the azimuth or x and y, its height, its own variance in height, and eps^2. */
typedef struct {
    double first, second, z, variance, softening;
} Target;

/* A cell: its ends in r and in azimuth, or in x and in y, and its variance in height. A Cartesian
 * one with no width is a unit point mass. */
typedef struct {
    double first[2], second[2], variance;
} Source;

/* The weights of some Gaussians, times V and its first two derivatives by z. */
typedef struct {
    vec value, slope, curvature;
} Vertical;

/* exp(-x) and 1 - exp(-x), for x >= 0. */
INLINE void decay(const vec *x, vec *left, vec *gone) {
#if HAS_VECTORS
    typedef long long bits __attribute__((vector_size(8 * LANES)));
    const vec zero = {0};
    const bits is_kept = (bits)(*x < zero + 100);
    /* Adding this rounds a number, and leaves it in the low bits with the exponent's bias. */
    const double rounder = 6755399441055744.0 + 1023;
    const vec y = (vec)((bits)*x & is_kept), rounded = rounder - y * 1.4426950408889634;
    const vec k = rounded - rounder;
    const vec r = (-y - k * 6.93147180369123816490e-01) - k * 1.90821492927058770002e-10;
    const vec r2 = r * r, r4 = r2 * r2;
    const vec low = (1 + r * (1. / 2)) + r2 * (1. / 6 + r * (1. / 24));
    const vec middle = (1. / 120 + r * (1. / 720)) + r2 * (1. / 5040 + r * (1. / 40320));
    const vec high = (1. / 362880 + r * (1. / 3628800)) +
                     r2 * (1. / 39916800 + r * (1. / 479001600));
    const vec power = (vec)(((bits)rounded << 52) & is_kept);
    const vec change = power * r * (low + r4 * (middle + r4 * high));
    *left = power + change, *gone = (1 - power) - change;
#else
    *left = *x < 100 ? exp(-*x) : 0, *gone = -expm1(-*x);
#endif
}

INLINE void gaussian(const vec *squared_rates, double square, vec *out) {
    const vec x = *squared_rates * square;
    vec gone;
    decay(&x, out, &gone);
}

INLINE void vertical_factors(const vec *squared_rates, const vec *weights, double variance,
                             const Target *target, Vertical *out) {
    const double z = target->z, square = z * z + target->softening;
    vec shrink = 1 / (1 + 2 * variance * *squared_rates), across;
    const vec tau2 = *squared_rates * shrink;
    for (int l = 0; l < LANES; l++) LANE(shrink, l) = sqrt(LANE(shrink, l));
    out->value = *weights * shrink;
    if (square > 0) gaussian(&tau2, square, &across), out->value *= across;
    out->slope = -2 * z * tau2 * out->value;
    out->curvature = (4 * z * z * tau2 - 2) * tau2 * out->value;
}

/* The squared rates and the weights of the Gaussians from number g on. */
INLINE void rung(const Rules *rules, int g, double inverse_reach, vec *squared_rates,
                 vec *weights) {
    const vec rates = VEC_AT(rules->sinh_w + g) * inverse_reach;
    *squared_rates = rates * rates, *weights = VEC_AT(rules->weights + g) * inverse_reach;
}

/* How many Gaussians, in whole vectors, go up to the rate `top`. */
INLINE int gaussian_count(const Rules *rules, double top, double reach) {
    int count = LANES;
    while (count < MOST_GAUSSIANS && rules->sinh_w[count] < top * reach) count += LANES;
    return count;
}

/* The square of the height by which a target clears all but a negligible part of the gas. */
INLINE double squared_clearance(const Rules *rules, double variance, const Target *target) {
    const double square = target->z * target->z + target->softening;
    if (square == 0 || variance == 0) return square;
    const double clear = sqrt(square) - rules->cut * sqrt(2 * variance);
    return clear > 0 ? clear * clear : 0;
}

INLINE double reach_of(double farthest, double variance, const Target *target) {
    return sqrt(farthest * farthest + target->z * target->z + target->softening + 2 * variance);
}

/* The points of the Gauss rule for a squared ratio of distance to half-width, or 0 if none. */
INLINE int gauss_order(const Rules *rules, double ratio) {
    for (int count = 1; count <= MOST_GAUSS_POINTS; count++)
        if (ratio >= rules->least_ratio[count]) return count;
    return 0;
}

/* Add psi, g or the tidal tensor of some Gaussians. in_plane[a][b] is their sum over the sources,
 * differentiated by the target's x a times, and by its y b times. */
INLINE void add_components(int derivatives, const Vertical *v, const vec in_plane[3][3], vec *out) {
    if (derivatives == 0) {
        out[0] -= v->value * in_plane[0][0];
    } else if (derivatives == 1) {
        out[0] += v->value * in_plane[1][0], out[1] += v->value * in_plane[0][1];
        out[2] += v->slope * in_plane[0][0];
    } else {
        out[0] += v->value * in_plane[2][0], out[1] += v->value * in_plane[1][1];
        out[2] += v->slope * in_plane[1][0], out[3] += v->value * in_plane[0][2];
        out[4] += v->slope * in_plane[0][1], out[5] += v->curvature * in_plane[0][0];
    }
}

INLINE int component_count(int derivatives) { return (derivatives + 1) * (derivatives + 2) / 2; }
