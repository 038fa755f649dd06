/* The periodic images that a walk of the tree leaves out, at one point. */
#pragma once
#include "particles/expansions.h"

/* Those beyond the walk's, as a local expansion in a sphere, plus curvature |x - centre|^2. */
typedef struct {
    Tables tables;
    double centre[3], radius, curvature;
    double components[3][MAX_COMPONENTS][MAX_TERMS]; /* for each number of derivatives */
} FarImages;

/* Beyond `reach` from the centre along the open axes, the images are even sheets or lines. The
 * `moments` are complex sums of mass (w / reach)^k per area or length, where w has the offsets
 * along the open axes as its real and imaginary parts. */
typedef struct {
    int open_count, open[2], moment_count;
    double centre[3], reach;
    const double *moments;
} EvenImages;

static void set_far_images(const double *local, FarImages *far) {
    for (int d = 0; d < 3; d++)
        set_components(&far->tables, d, far->radius, local, far->components[d]);
}

INLINE int component_at(int a, int b) { return a > b ? b * (5 - b) / 2 + a : a * (5 - a) / 2 + b; }

INLINE void add_far_images_body(FarImages *far, int derivatives, Leaf *leaf) {
    add_expansions(&far->tables, derivatives, far->centre, far->radius,
                   far->components[derivatives], leaf);
    for (int a = 0; a < 3; a++) {
        const double offset = leaf->position[a][0] - far->centre[a];
        if (derivatives == 0) leaf->sums[0][0] += far->curvature * offset * offset;
        else if (derivatives == 1) leaf->sums[a][0] += 2 * far->curvature * offset;
        else leaf->sums[component_at(a, a)][0] += 2 * far->curvature;
    }
}

DISPATCH(add_far_images, (FarImages *far, int derivatives, Leaf *leaf), (far, derivatives, leaf))

/* f = -2 pi sum of sigma |z - z'| */
static void set_even_sheets(const EvenImages *even, int derivatives, double z, double *sums) {
    const double pull = -2 * M_PI * copysign(1, z);
    if (derivatives == 0) sums[0] = pull * (even->moments[0] * z - even->moments[2] * even->reach);
    if (derivatives == 1) sums[even->open[0]] = pull * even->moments[0];
}

/* f = -2 Re sum of lambda ln(w - w'), as a series in reach / w. */
static void set_even_lines(const EvenImages *even, int derivatives, double x, double y,
                           double *sums) {
    const double distance = hypot(x, y), ratio = even->reach / distance;
    const double cosine = x / distance, sine = -y / distance;
    double re = 0, im = 0, next;
    for (int k = even->moment_count - 1; k >= 0; k--) {
        const double factor = derivatives == 0 ? (k ? 2. / k : -2 * log(distance))
                              : derivatives == 1 ? -2 : 2 * (k + 1);
        next = ratio * (re * cosine - im * sine) + factor * even->moments[2 * k];
        im = ratio * (re * sine + im * cosine) + factor * even->moments[2 * k + 1], re = next;
    }
    for (int d = 0; d < derivatives; d++) {
        next = (re * cosine - im * sine) / distance;
        im = (re * sine + im * cosine) / distance, re = next;
    }
    const int a = even->open[0], b = even->open[1];
    if (derivatives == 0) {
        sums[0] = re;
    } else if (derivatives == 1) {
        sums[a] = re, sums[b] = -im;
    } else {
        sums[component_at(a, a)] = re, sums[component_at(b, b)] = -re;
        sums[component_at(a, b)] = -im;
    }
}

/* If a point is beyond their reach, set `sums`, which start at 0, and return 1. */
static int set_even_images(const EvenImages *even, int derivatives, const double point[3],
                           double *sums) {
    double w[2] = {0, 0};
    for (int i = 0; i < even->open_count; i++)
        w[i] = point[even->open[i]] - even->centre[even->open[i]];
    if (!even->open_count || w[0] * w[0] + w[1] * w[1] <= even->reach * even->reach) return 0;
    if (even->open_count == 1) set_even_sheets(even, derivatives, w[0], sums);
    else set_even_lines(even, derivatives, w[0], w[1], sums);
    return 1;
}
