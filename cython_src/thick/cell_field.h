/* The field of one thick cell of unit surface density, with G = 1.
 *
 * A cell that is far enough takes a Gauss rule. For any other, with K the kernel and delta the
 * offset of an edge from the target, Gauss's theorem gives
 *
 *     psi = -oint F delta.n dl,    g = -oint K n dl,    T_ab = oint 2 K' n_a delta_b dl,
 *
 * where F = int_0^d K rho d rho / d^2, and K' is the derivative by d^2. A polar cell's components
 * are along the target's own radius, azimuth and z.
 */
#pragma once
#include "thick/gaussians.h"

#define HALF_TURN 3.14159265358979323846
#define MOST_PANELS 256

/* A cell as its target sees it. The ends are offsets, and a polar target is at azimuth 0. */
typedef struct {
    const Rules *rules;
    const Target *target;
    int is_polar, is_ring;
    /* Whether the target is further beside the cell than above it. */
    int is_beside;
    double radius, first[2], second[2], variance, clearance, farthest;
} View;

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double gap_to(const double ends[2]) { return larger(larger(ends[0], -ends[1]), 0); }

/* ---- A Gauss rule over the cell */

INLINE void by_gauss_rule(int derivatives, const View *view, int first_count, int second_count,
                          double nearest, double *out) {
    const Rules *rules = view->rules;
    const double half[2] = {(view->first[1] - view->first[0]) / 2,
                            (view->second[1] - view->second[0]) / 2};
    double xs[MOST_GAUSS_POINTS * MOST_GAUSS_POINTS], ys[MOST_GAUSS_POINTS * MOST_GAUSS_POINTS];
    double masses[MOST_GAUSS_POINTS * MOST_GAUSS_POINTS];
    const double area = half[0] > 0 ? half[0] * half[1] : 0.25;
    int count = 0;
    for (int j = 0; j < second_count; j++) {
        const double across = view->second[0] + half[1] * (1 + rules->nodes[second_count][j]);
        const double sine = view->is_polar ? sin(across / 2) : 0;
        const double cosine = view->is_polar ? cos(across / 2) : 0;
        for (int i = 0; i < first_count; i++, count++) {
            const double along = view->first[0] + half[0] * (1 + rules->nodes[first_count][i]);
            const double radius = view->is_polar ? view->radius + along : 1;
            xs[count] = along - 2 * radius * sine * sine;
            ys[count] = view->is_polar ? 2 * radius * sine * cosine : across;
            masses[count] =
                area * radius * rules->shares[first_count][i] * rules->shares[second_count][j];
        }
    }

    const double reach = reach_of(view->farthest, view->variance, view->target);
    const int gaussians = gaussian_count(rules, rules->cut / nearest, reach);
    const vec zero = {0};
    vec sums[6] = {zero, zero, zero, zero, zero, zero};
    for (int g = 0; g < gaussians; g += LANES) {
        vec t2, weights, term, moments[6] = {zero, zero, zero, zero, zero, zero}, in_plane[3][3];
        Vertical vertical;
        rung(rules, g, 1 / reach, &t2, &weights);
        vertical_factors(&t2, &weights, view->variance, view->target, &vertical);
        for (int n = 0; n < count; n++) {
            const double x = xs[n], y = ys[n];
            gaussian(&t2, x * x + y * y, &term);
            term *= masses[n], moments[0] += term;
            if (derivatives > 0) moments[1] += term * x, moments[2] += term * y;
            if (derivatives > 1)
                moments[3] += term * (x * x), moments[4] += term * (x * y),
                    moments[5] += term * (y * y);
        }
        t2 *= 2;
        in_plane[0][0] = moments[0];
        in_plane[1][0] = t2 * moments[1], in_plane[0][1] = t2 * moments[2];
        in_plane[2][0] = t2 * (t2 * moments[3] - moments[0]);
        in_plane[1][1] = t2 * (t2 * moments[4]);
        in_plane[0][2] = t2 * (t2 * moments[5] - moments[0]);
        add_components(derivatives, &vertical, in_plane, sums);
    }
    for (int c = 0; c < component_count(derivatives); c++) out[c] = lane_sum(sums + c);
}

/* ---- Integrals along the edges */

typedef struct {
    int count;
    /* The digits of the edges' rules, as a logarithm, and the least distance that they resolve. */
    double digits, floor;
    double squared_rates[MOST_GAUSSIANS], values[MOST_GAUSSIANS], slopes[MOST_GAUSSIANS];
} EdgeKernel;

/* Add one node of an edge at the offset (x, y), whose outward normal has the length of its part. */
INLINE void add_edge_node(int derivatives, const View *view, const EdgeKernel *kernel, double x,
                          double y, double normal_x, double normal_y, double *out) {
    const double square = x * x + y * y, flux = x * normal_x + y * normal_y, z = view->target->z;
    /* By quantity: F; K and F_z; or 2 K' and K_z. */
    double own, by_height;
    if (view->variance == 0) {
        const double softening = view->target->softening, height = sqrt(z * z + softening);
        const double distance = sqrt(square + height * height + kernel->floor * kernel->floor);
        const double mean = 1 / (distance + height), inverse = 1 / distance;
        /* F_z / z. Beside the cell it drops a term in 1 / height, whose integral is zero. */
        const double steepness = view->is_beside ? inverse / square
                                 : height > 0    ? -mean * inverse / height
                                                 : 0;
        own = derivatives == 0 ? mean : derivatives == 1 ? inverse : -inverse * inverse * inverse;
        by_height = z * (derivatives == 1 ? steepness : own);
        if (derivatives == 2) {
            const double soft = height > 0 ? softening / (height * height) : 0;
            out[5] += flux * (soft * steepness - (1 - soft) * own);
        }
    } else {
        vec sum = {0}, z_sum = {0}, left, gone;
        for (int g = 0; g < kernel->count; g += LANES) {
            const vec t2 = VEC_AT(kernel->squared_rates + g), exponent = t2 * square + 1e-200;
            decay(&exponent, &left, &gone);
            const vec values = VEC_AT(kernel->values + g), slopes = VEC_AT(kernel->slopes + g);
            if (derivatives == 0)
                sum += values * gone / (2 * exponent);
            else if (derivatives == 1)
                sum += values * left, z_sum += slopes * gone / (2 * exponent);
            else
                sum -= 2 * t2 * values * left, z_sum += slopes * left;
        }
        own = lane_sum(&sum), by_height = lane_sum(&z_sum);
    }
    if (derivatives == 0) {
        out[0] -= own * flux;
    } else if (derivatives == 1) {
        out[0] -= own * normal_x, out[1] -= own * normal_y, out[2] += by_height * flux;
    } else {
        out[0] += own * normal_x * x, out[3] += own * normal_y * y;
        out[1] += own * (normal_x * y + normal_y * x) / 2;
        out[2] -= by_height * normal_x, out[4] -= by_height * normal_y;
    }
}

/* An arc at `offset` from the target's radius, or a line at `offset` along (cosine, sine). It runs
 * between two azimuths, or two distances from the foot of the target's perpendicular. */
typedef struct {
    int is_arc;
    double offset, cosine, sine, start, stop, sign;
} Edge;

/* Add one edge, on panels that shrink towards the target. */
INLINE void add_edge(int derivatives, const View *view, const EdgeKernel *kernel, const Edge *edge,
                     double *out) {
    const Rules *rules = view->rules;
    const double radius = view->radius + edge->offset;
    /* The square of the singularity's distance from the edge, in the edge's own coordinate. */
    double aside = edge->offset * edge->offset + view->clearance + kernel->floor * kernel->floor;
    if (edge->is_arc) aside = 0.92 * aside / larger(radius * view->radius, aside);
    double starts[MOST_PANELS], stops[MOST_PANELS];
    int waiting = 1;
    starts[0] = edge->start, stops[0] = edge->stop;
    while (waiting--) {
        double start = starts[waiting], stop = stops[waiting];
        if (edge->is_arc) {
            const double turns = 2 * HALF_TURN * rint((start + stop) / (4 * HALF_TURN));
            start -= turns, stop -= turns;
        }
        const double half = (stop - start) / 2;
        if (!(half > 0)) continue;
        /* The Bernstein ellipse through the singularity. */
        const double axis = (sqrt(start * start + aside) + sqrt(stop * stop + aside)) / (2 * half);
        const double needed = kernel->digits / (2 * log(axis + sqrt(larger(axis * axis - 1, 0))));
        if (!(needed >= 0 && needed < MOST_GAUSS_POINTS) && waiting + 2 <= MOST_PANELS) {
            const double cut = start < -half / 4 && stop > half / 4 ? 0
                               : start + stop > 0                   ? start + 0.6 * half
                                                                    : stop - 0.6 * half;
            starts[waiting] = start, stops[waiting++] = cut;
            starts[waiting] = cut, stops[waiting++] = stop;
            continue;
        }
        const int count = needed >= 0 && needed < MOST_GAUSS_POINTS ? (int)needed + 1 : 1;
        for (int n = 0; n < count; n++) {
            const double at = start + half * (1 + rules->nodes[count][n]);
            double length = edge->sign * half * rules->shares[count][n];
            double cosine = edge->cosine, sine = edge->sine;
            double x = edge->offset * cosine - at * sine, y = edge->offset * sine + at * cosine;
            if (edge->is_arc) {
                const double half_sine = sin(at / 2), fall = 2 * half_sine * half_sine;
                cosine = 1 - fall, sine = 2 * half_sine * cos(at / 2), length *= radius;
                x = edge->offset - radius * fall, y = radius * sine;
            }
            add_edge_node(derivatives, view, kernel, x, y, length * cosine, length * sine, out);
        }
    }
}

/* Return the number of edges, which is less than four for a ring and at the axis. */
INLINE int list_edges(const View *view, Edge *edges) {
    int count = 0;
    for (int side = 0; side < 2; side++) {
        const double sign = 2 * side - 1, across = view->second[side];
        const Edge first = {view->is_polar, view->first[side], 1, 0,
                            view->second[0], view->second[1], sign};
        if (!view->is_polar || view->radius + view->first[side] > 0) edges[count++] = first;
        Edge second = {0, across, 0, 1, -view->first[1], -view->first[0], sign};
        if (view->is_polar) {
            const double fall = 2 * view->radius * sin(across / 2) * sin(across / 2);
            second.offset = view->radius * sin(across);
            second.cosine = -sin(across), second.sine = cos(across);
            second.start -= fall, second.stop -= fall;
        }
        if (!view->is_ring) edges[count++] = second;
    }
    return count;
}

/* 1 if an interval of offsets holds the target, 1/2 if it ends on it, and otherwise 0. */
INLINE double share_inside(const double ends[2]) {
    return ((ends[0] < 0) + (ends[0] <= 0) - (ends[1] < 0) - (ends[1] <= 0)) / 2.0;
}

/* The part of the target's surroundings that the cell covers. */
INLINE double cover(const View *view) {
    if (view->is_polar && view->radius == 0)
        return (view->first[0] == 0) * (view->second[1] - view->second[0]) / (2 * HALF_TURN);
    return share_inside(view->first) * (view->is_ring ? 1 : share_inside(view->second));
}

INLINE void by_edges(int derivatives, const View *view, double shortest, double *out) {
    const Rules *rules = view->rules;
    const Target *target = view->target;
    EdgeKernel kernel;
    Edge edges[4];
    const int count = list_edges(view, edges);
    /* Both cells at an edge are cut off alike, so that equal densities cancel. */
    kernel.floor = 1e-14 * (fabs(target->first) + fabs(target->second) * !view->is_polar);
    kernel.floor = larger(kernel.floor, 1e-25 * shortest);
    /* The opposite edges of a narrow cell cancel. */
    const double loss = view->farthest / shortest;
    kernel.digits = log(3 * lesser(loss / rules->tolerance, 1e16)) + derivatives;

    if (view->variance > 0) {
        double nearest = view->farthest;
        for (int n = 0; n < count; n++) nearest = lesser(nearest, fabs(edges[n].offset));
        const double spread = sqrt(view->variance);
        double top = rules->cut / larger(nearest, kernel.floor);
        /* From this rate on, the terms of F fall as a geometric series. */
        const double scale = lesser(spread, sqrt(spread * shortest));
        if (derivatives < 2) top = larger(top, 2 / (scale * sqrt(sqrt(rules->tolerance))));
        if (view->clearance > 0) top = lesser(top, rules->cut / sqrt(view->clearance));
        const double reach = reach_of(view->farthest, view->variance, target);
        kernel.count = gaussian_count(rules, top * exp(rules->step), reach);
        for (int g = 0; g < kernel.count; g += LANES) {
            vec t2, weights;
            Vertical vertical;
            rung(rules, g, 1 / reach, &t2, &weights);
            vertical_factors(&t2, &weights, view->variance, target, &vertical);
            VEC_AT(kernel.squared_rates + g) = t2;
            VEC_AT(kernel.values + g) = vertical.value, VEC_AT(kernel.slopes + g) = vertical.slope;
        }
        const double series = -1 / expm1(-2 * rules->step);
        kernel.values[kernel.count - 1] *= series, kernel.slopes[kernel.count - 1] *= series;
    }
    for (int c = 0; c < component_count(derivatives); c++) out[c] = 0;
    for (int n = 0; n < count; n++) add_edge(derivatives, view, &kernel, edges + n, out);
    if (derivatives == 2 && view->variance > 0) {
        const double density = exp(-target->z * target->z / (2 * view->variance)) /
                               sqrt(2 * HALF_TURN * view->variance);
        out[5] = -4 * HALF_TURN * density * cover(view) - out[0] - out[3];
    }
}

/* ---- The choice between the two */

INLINE void field_of_cell(int derivatives, const Rules *rules, int is_polar, const Source *source,
                          const Target *target, double *out) {
    View view = {rules, target, is_polar, 0, 0, is_polar ? target->first : 0};
    for (int side = 0; side < 2; side++) {
        view.first[side] = source->first[side] - target->first;
        view.second[side] = source->second[side] - target->second;
    }
    const double width = source->first[1] - source->first[0];
    const double span = source->second[1] - source->second[0];
    const double along = larger(-view.first[0], view.first[1]);
    double gaps[2] = {gap_to(view.first), gap_to(view.second)}, length = span;
    view.farthest = along + larger(-view.second[0], view.second[1]);
    if (is_polar) {
        const double turns = rint((view.second[0] + view.second[1]) / (4 * HALF_TURN));
        view.second[0] -= 2 * HALF_TURN * turns, view.second[1] -= 2 * HALF_TURN * turns;
        view.is_ring = span > 2 * HALF_TURN - 1e-13;
        const double sine = sin(gap_to(view.second) / 2), fall = 2 * view.radius * sine * sine;
        gaps[0] = lesser(larger(-fall, view.first[0]), view.first[1]);
        gaps[1] = 2 * sine * sqrt(view.radius * larger(view.radius + gaps[0], 0));
        view.farthest = along + lesser(2 * sine + span, 2) * sqrt(view.radius * source->first[1]);
        length *= source->first[1];
    }
    view.variance = source->variance + target->variance;
    /* No ladder reaches so thin a layer, whose field is a sheet's to the last digit. */
    if (view.variance < 1e-50 * view.farthest * view.farthest) view.variance = 0;
    view.clearance = squared_clearance(rules, view.variance, target);

    const double square = gaps[0] * gaps[0] + gaps[1] * gaps[1] + view.clearance;
    view.is_beside = view.variance == 0 && square > 2 * view.clearance;
    if (view.is_beside) view.clearance = 0;
    double ratios[2] = {4 * square / (width * width), 4 * square / (span * span)};
    if (is_polar) {
        /* The area element r and the arc's curvature limit both, however far the target is. */
        const double outer = source->first[1];
        ratios[0] = 4 * lesser(square, 16 * outer * outer) / (width * width);
        ratios[1] *= 0.92 / larger(view.radius * outer, square);
    }
    const int first_count = gauss_order(rules, ratios[0]);
    const int second_count = gauss_order(rules, ratios[1]);
    if (first_count && second_count && first_count * second_count <= 64)
        by_gauss_rule(derivatives, &view, first_count, second_count, sqrt(square), out);
    else if (width > 0)
        by_edges(derivatives, &view, lesser(width, length), out);
    else /* A point mass is left out at its own position. */
        for (int c = 0; c < component_count(derivatives); c++) out[c] = 0;
}

INLINE void cell_field_body(const Rules *rules, int is_polar, const Source *source,
                            const Target *target, double *out) {
    if (rules->derivatives == 0)
        field_of_cell(0, rules, is_polar, source, target, out);
    else if (rules->derivatives == 1)
        field_of_cell(1, rules, is_polar, source, target, out);
    else
        field_of_cell(2, rules, is_polar, source, target, out);
}

DISPATCH(cell_field,
         (const Rules *rules, int is_polar, const Source *source, const Target *target,
          double *out),
         (rules, is_polar, source, target, out))
