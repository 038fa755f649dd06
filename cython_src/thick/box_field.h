/* Sums over sources whose Gaussians factor along x and y. */
#pragma once
#include "thick/gaussians.h"

/* Point masses that stand for a box's cells, at Chebyshev nodes in x, y and the variance. */
typedef struct {
    int order, layers;
    /* The box's centre and half-widths, and the nodes on [-1, 1]. */
    const double *centre, *half, *nodes;
    /* The masses are [layer, x, y], and each layer has one variance. */
    const double *variances, *masses;
} Proxies;

/* Points and weights along one axis of a target's cell, in its half-widths. */
typedef struct {
    int count;
    const double *nodes, *weights;
    double half;
} Spread;

/* factors[n][i] is the Gaussian from node i to the target, differentiated n times by the target. */
INLINE void axis_factors(int derivatives, const Proxies *box, int axis, double at,
                         const Spread *spread, const vec *t2, vec factors[3][MOST_BOX_NODES]) {
    for (int i = 0; i < box->order; i++) {
        const double offset = box->centre[axis] - at + box->half[axis] * box->nodes[i];
        vec total = {0}, term;
        for (int n = 0; n < spread->count; n++) {
            const double apart = offset - spread->half * spread->nodes[n];
            gaussian(t2, apart * apart, &term);
            total += spread->weights[n] * term;
        }
        const vec slope = 2 * offset * *t2;
        factors[0][i] = total;
        if (derivatives > 0) factors[1][i] = slope * total;
        if (derivatives > 1) factors[2][i] = (slope * slope - 2 * *t2) * total;
    }
}

INLINE void field_of_box(int derivatives, const Rules *rules, const Proxies *box,
                         const Target *target, const Spread *spreads, double nearest, double reach,
                         double *out) {
    const int order = box->order, gaussians = gaussian_count(rules, rules->cut / nearest, reach);
    const vec zero = {0};
    vec sums[6] = {zero, zero, zero, zero, zero, zero};
    for (int g = 0; g < gaussians; g += LANES) {
        vec t2, weights, xs[3][MOST_BOX_NODES], ys[3][MOST_BOX_NODES];
        rung(rules, g, 1 / reach, &t2, &weights);
        axis_factors(derivatives, box, 0, target->first, spreads, &t2, xs);
        axis_factors(derivatives, box, 1, target->second, spreads + 1, &t2, ys);
        for (int layer = 0; layer < box->layers; layer++) {
            vec in_plane[3][3] = {{zero, zero, zero}, {zero, zero, zero}, {zero, zero, zero}};
            /* The order is even, and two rows at once hide the latency of their sums. */
            for (int i = 0; i < order; i += 2) {
                const double *row = box->masses + (layer * order + i) * order;
                vec one[3] = {zero, zero, zero}, next[3] = {zero, zero, zero};
                for (int j = 0; j < order; j++)
                    for (int b = 0; b <= derivatives; b++)
                        one[b] += row[j] * ys[b][j], next[b] += row[order + j] * ys[b][j];
                for (int b = 0; b <= derivatives; b++)
                    for (int a = 0; a + b <= derivatives; a++)
                        in_plane[a][b] += xs[a][i] * one[b] + xs[a][i + 1] * next[b];
            }
            Vertical vertical;
            vertical_factors(&t2, &weights, box->variances[layer] + target->variance, target,
                             &vertical);
            add_components(derivatives, &vertical, in_plane, sums);
        }
    }
    for (int c = 0; c < component_count(derivatives); c++) out[c] = lane_sum(sums + c);
}

/* The Cartesian field of a box, none of whose mass is nearer than `nearest` or beyond `reach`.
 * Only the potential can be spread over a target's cell. */
INLINE void box_field_body(const Rules *rules, const Proxies *box, const Target *target,
                           const Spread *spreads, double nearest, double reach, double *out) {
    if (rules->derivatives == 0)
        field_of_box(0, rules, box, target, spreads, nearest, reach, out);
    else if (rules->derivatives == 1)
        field_of_box(1, rules, box, target, spreads, nearest, reach, out);
    else
        field_of_box(2, rules, box, target, spreads, nearest, reach, out);
}

DISPATCH(box_field,
         (const Rules *rules, const Proxies *box, const Target *target, const Spread *spreads,
          double nearest, double reach, double *out),
         (rules, box, target, spreads, nearest, reach, out))

/* The sum of weight * V * first * second over `count` Gaussians, which fill whole vectors. */
INLINE void separable_sum_body(ptrdiff_t count, const double *squared_rates, const double *weights,
                               const double *first, const double *second, const Target *target,
                               double *out) {
    vec sum = {0};
    for (ptrdiff_t g = 0; g < count; g += LANES) {
        const vec t2 = VEC_AT(squared_rates + g), own = VEC_AT(weights + g);
        Vertical vertical;
        vertical_factors(&t2, &own, target->variance, target, &vertical);
        sum += vertical.value * VEC_AT(first + g) * VEC_AT(second + g);
    }
    *out = lane_sum(&sum);
}

DISPATCH(separable_sum,
         (ptrdiff_t count, const double *squared_rates, const double *weights, const double *first,
          const double *second, const Target *target, double *out),
         (count, squared_rates, weights, first, second, target, out))
