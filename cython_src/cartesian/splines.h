/* The value of a periodic B-spline with even knots, and its derivatives. */
#pragma once
#include "cartesian/separable_sums.h"

/* A `splines.Spline`. Its axes are the last of a contraction. */
typedef struct {
    int order, dimensions;
    ptrdiff_t counts[3];
    double starts[3], steps[3], lows[3], highs[3];
    const double *coefficients;
} Spline;

/* Set the B-splines of an order that are not zero at a fraction of a step, and their derivatives.
 * Each order is a weighted mean of two of the order below. */
INLINE void set_b_splines(int order, double fraction, double step, Weights *out) {
    double rows[2][MOST_NODES + 2] = {{0}};
    /* Two zeros lie before the first, and all those after the last are zero. */
    double *lower = rows[0] + 2, *own = rows[1] + 2, *spare;
    const double inverse = 1 / step;
    own[0] = 1;
    for (int degree = 1; degree < order; degree++) {
        const double share = 1.0 / degree;
        spare = lower, lower = own, own = spare;
        for (int k = 0; degree == order - 2 && k < order; k++)
            out->curvatures[k] = (lower[k - 2] - 2 * lower[k - 1] + lower[k]) * inverse * inverse;
        for (int k = 0; k <= degree; k++)
            own[k] = share * ((degree - k + fraction) * lower[k - 1] +
                              (k + 1 - fraction) * lower[k]);
    }
    for (int k = 0; k < order; k++)
        out->weights[k] = own[k], out->slopes[k] = (lower[k - 1] - lower[k]) * inverse;
    for (int k = order; k < order + LANES; k++)
        out->weights[k] = out->slopes[k] = out->curvatures[k] = 0;
    out->count = order;
}

/* Set the sums of `contract` at a point, or return 0 if it is out of range. Absent axes must have
 * their unit weights. */
static int spline_sums(int derivatives, const Spline *spline, const double *point, Weights *along,
                       double *sums) {
    const int order = spline->order;
    ptrdiff_t place = 0, plane = 0, row = 0;
    for (int axis = 0; axis < spline->dimensions; axis++) {
        if (point[axis] < spline->lows[axis] || point[axis] > spline->highs[axis]) return 0;
        const double at = (point[axis] - spline->starts[axis]) / spline->steps[axis];
        const ptrdiff_t count = spline->counts[axis], length = count + order - 1;
        const ptrdiff_t knot = ((ptrdiff_t)floor(at) + 1 - order / 2) % count;
        set_b_splines(order, at - floor(at), spline->steps[axis],
                      along + 3 - spline->dimensions + axis);
        place = place * length + (knot < 0 ? knot + count : knot);
        plane = row * length, row = length;
    }
    const double *first = spline->coefficients + place;
    /* The rows are short and far apart, so the processor would wait for each in turn. */
    for (ptrdiff_t i = 0; i < along[0].count; i++)
        for (ptrdiff_t j = 0; j < along[1].count; j++)
            for (int k = 0; k < order + 7; k += 8) PREFETCH(first + i * plane + j * row + k);
    contract(derivatives, first, plane, row, along, sums);
    return 1;
}
