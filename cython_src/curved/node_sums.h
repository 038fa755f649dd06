/* The field at one point of many boxes or cells, each of which is a product of nodes.
 *
 * A node lies on one of some circles about the axis, which fill the lanes, at one of some azimuths.
 * With 0, 1 or 2 `derivatives`, the sums are of m / d, of its gradient, or of its tidal tensor.
 */
#pragma once
#include "curved/point_tensors.h"

/* Two nodes of a Gauss rule along one axis. The products of `outward` and of `upward` along the
 * first two axes are a circle's radius and height. Along the azimuth they are its cosine and sine.
 */
typedef struct {
    double outward[2], upward[2], weight[2];
} NodePair;

/* A cell, with a rule of so many pairs of nodes along each axis. */
typedef struct {
    const NodePair *rules[3];
    int pairs[3];
    double density;
} CellRule;

/* Where the field is wanted. `is_quick` settles for nine digits. */
typedef struct {
    double x, y, z;
    int derivatives, is_quick;
} FieldPoint;

/* The four circles of two pairs: the first pair's nodes alternate, and the second's repeat. */
#if LANES == 4
#define ALTERNATING(p, l) ((vec){(p)[0], (p)[1], (p)[0], (p)[1]})
#define REPEATING(p, l) ((vec){(p)[0], (p)[0], (p)[1], (p)[1]})
#elif LANES == 2
#define ALTERNATING(p, l) VEC_AT(p)
#define REPEATING(p, l) ((p)[(l) / 2] - (vec){0})
#else
#define ALTERNATING(p, l) ((p)[(l) % 2])
#define REPEATING(p, l) ((p)[(l) / 2])
#endif

/* Replace each lane by inverse_root of it. */
INLINE void invert_roots(int is_quick, vec *values) {
#if HAS_VECTORS
    if (is_quick) {
        typedef uint64_t words __attribute__((vector_size(8 * LANES)));
        const vec guess = (vec)(0x5FE6EB50C7B537A9ULL - ((words)*values >> 1));
        const vec t = *values * guess * guess, t2 = t * t;
        const double *c = INVERSE_ROOT;
        *values = guess * (c[0] + c[1] * t + t2 * (c[2] + c[3] * t + t2 * (c[4] + c[5] * t)));
        return;
    }
#endif
    vec roots;
    for (int l = 0; l < LANES; l++) LANE(roots, l) = sqrt(LANE(*values, l));
    *values = 1 / roots;
}

/* Add the nodes of some circles at one azimuth. A tensor's sums are of m D_a D_b / d^5. */
INLINE void add_nodes(int derivatives, int is_quick, const FieldPoint *at, const vec *radii,
                      const vec *heights, double cosine, double sine, const vec *masses,
                      vec *sums) {
    const vec x = *radii * cosine - at->x, y = *radii * sine - at->y, z = *heights - at->z;
    vec inverse = z * z + x * x + y * y;
    invert_roots(is_quick, &inverse);
    const vec square = inverse * inverse, well = *masses * inverse, pull = well * square;
    if (derivatives == 0) {
        sums[0] += well;
    } else if (derivatives == 1) {
        sums[0] += pull * x, sums[1] += pull * y, sums[2] += pull * z;
    } else {
        const vec along_x = pull * (square * x), along_y = pull * (square * y);
        sums[0] += along_x * x, sums[1] += along_x * y, sums[2] += along_x * z;
        sums[3] += along_y * y, sums[4] += along_y * z, sums[5] += pull * (square * z) * z;
    }
}

INLINE void add_lanes(int derivatives, const vec *sums, double *out) {
    double products[TENSOR_COMPONENTS];
    if (derivatives < 2) {
        for (int k = 0; k <= 2 * derivatives; k++) out[k] += lane_sum(&sums[k]);
        return;
    }
    for (int k = 0; k < TENSOR_COMPONENTS; k++) products[k] = 3 * lane_sum(&sums[k]);
    add_traceless(products, 1, out);
}

/* Azimuths go in pairs. If `is_quick`, the second leaves the divider to the first. */
INLINE void add_boxes_of(int derivatives, int is_quick, const FieldPoint *at, ptrdiff_t count,
                         const double **boxes, int circles, int azimuths, double *out) {
    vec sums[TENSOR_COMPONENTS] = {0};
    for (ptrdiff_t b = 0; b < count; b++) {
        const double *cosines = boxes[b] + 2 * circles, *sines = cosines + azimuths;
        for (int c = 0; c < circles; c += LANES) {
            const vec radii = VEC_AT(boxes[b] + c), heights = VEC_AT(boxes[b] + circles + c);
            const double *masses = sines + azimuths + c;
            for (int k = 0; k < azimuths; k += 2, masses += 2 * circles) {
                add_nodes(derivatives, 0, at, &radii, &heights, cosines[k], sines[k],
                          (const vec *)masses, sums);
                add_nodes(derivatives, is_quick, at, &radii, &heights, cosines[k + 1], sines[k + 1],
                          (const vec *)(masses + circles), sums);
            }
        }
    }
    add_lanes(derivatives, sums, out);
}

INLINE void add_pairs(int derivatives, int is_quick, const FieldPoint *at, const CellRule *cell,
                      const NodePair *first, const NodePair *second, int turns, vec *sums) {
    for (int l = 0; l < 4; l += LANES) {
        const vec radii = ALTERNATING(first->outward, l) * REPEATING(second->outward, l);
        const vec heights = ALTERNATING(first->upward, l) * REPEATING(second->upward, l);
        const vec areas = ALTERNATING(first->weight, l) * REPEATING(second->weight, l);
        const NodePair *turn = cell->rules[2];
        for (int k = 0; k < turns; k++, turn++) {
            const vec masses[2] = {areas * (cell->density * turn->weight[0]),
                                   areas * (cell->density * turn->weight[1])};
            add_nodes(derivatives, 0, at, &radii, &heights, turn->outward[0], turn->upward[0],
                      &masses[0], sums);
            add_nodes(derivatives, is_quick, at, &radii, &heights, turn->outward[1],
                      turn->upward[1], &masses[1], sums);
        }
    }
}

INLINE void add_cells_of(int derivatives, int is_quick, const FieldPoint *at, ptrdiff_t count,
                         const CellRule *cells, double *out) {
    vec sums[TENSOR_COMPONENTS] = {0};
    for (const CellRule *cell = cells; cell < cells + count; cell++) {
        /* Most cells have the least rule, which needs no loops. */
        if (cell->pairs[0] + cell->pairs[1] + cell->pairs[2] == 3) {
            add_pairs(derivatives, is_quick, at, cell, cell->rules[0], cell->rules[1], 1, sums);
            continue;
        }
        for (int i = 0; i < cell->pairs[0]; i++)
            for (int j = 0; j < cell->pairs[1]; j++)
                add_pairs(derivatives, is_quick, at, cell, cell->rules[0] + i, cell->rules[1] + j,
                          cell->pairs[2], sums);
    }
    add_lanes(derivatives, sums, out);
}

/* Constant flags give each kernel a loop of its own. */
#define FOR_EACH_KERNEL(loop, at, ...)                                        \
    switch (2 * (at)->derivatives + ((at)->is_quick != 0)) {                  \
    case 0: loop(0, 0, at, __VA_ARGS__); break;                               \
    case 1: loop(0, 1, at, __VA_ARGS__); break;                               \
    case 2: loop(1, 0, at, __VA_ARGS__); break;                               \
    case 3: loop(1, 1, at, __VA_ARGS__); break;                               \
    case 4: loop(2, 0, at, __VA_ARGS__); break;                               \
    default: loop(2, 1, at, __VA_ARGS__);                                     \
    }

/* out += the field of some boxes. Each is its circles' radii and heights, its azimuths' cosines and
 * sines, and then its masses as [azimuth, circle]. The circles are a multiple of 4. */
INLINE void add_box_nodes_body(const FieldPoint *at, ptrdiff_t count, const double **boxes,
                               int circles, int azimuths, double *out) {
    FOR_EACH_KERNEL(add_boxes_of, at, count, boxes, circles, azimuths, out)
}

/* out += the field of some cells, by their rules. */
INLINE void add_cell_nodes_body(const FieldPoint *at, ptrdiff_t count, const CellRule *cells,
                                double *out) {
    FOR_EACH_KERNEL(add_cells_of, at, count, cells, out)
}

/* out += the field of at most BATCH whole rings, with these masses per radian, at y = 0. */
INLINE void add_ring_nodes_body(const FieldPoint *at, ptrdiff_t count, const double *radii,
                                const double *heights, const double *masses, double *out) {
    double lower[BATCH], upper[BATCH], u[BATCH], v[BATCH], w[BATCH];
    const double x = at->x, z = at->z;
    for (ptrdiff_t i = 0; i < count; i++) {
        u[i] = radii[i] - x, v[i] = -2 * radii[i], w[i] = heights[i] - z;
        lower[i] = u[i] * u[i] + w[i] * w[i], upper[i] = 4 * radii[i] * x;
    }
    if (at->derivatives == 2) {
        const TensorCircles circles = {count, lower, upper, u, v, w, masses, NULL};
        add_ring_tensors_body(1, &circles, out);
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++) upper[i] += lower[i];
    if (at->is_quick) quick_ring_kernel(at->derivatives, count, lower, upper);
    else if (at->derivatives) ring_gradient_kernel_body(count, lower, upper);
    else ring_kernel_body(count, lower, upper);
    if (!at->derivatives) {
        out[0] += dot(count, masses, lower);
        return;
    }
    for (ptrdiff_t i = 0; i < count; i++)
        u[i] = u[i] * lower[i] + v[i] * upper[i], w[i] *= lower[i];
    out[0] += dot(count, masses, u), out[2] += dot(count, masses, w);
}

DISPATCH(add_box_nodes,
         (const FieldPoint *at, ptrdiff_t count, const double **boxes, int circles, int azimuths,
          double *out),
         (at, count, boxes, circles, azimuths, out))
DISPATCH(add_cell_nodes,
         (const FieldPoint *at, ptrdiff_t count, const CellRule *cells, double *out),
         (at, count, cells, out))
DISPATCH(add_ring_nodes,
         (const FieldPoint *at, ptrdiff_t count, const double *radii, const double *heights,
          const double *masses, double *out),
         (at, count, radii, heights, masses, out))
