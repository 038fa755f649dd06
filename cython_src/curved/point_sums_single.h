/* The sums of point_sums.h in single precision, which is several times quicker,
 * for pairs that need fewer than six digits. */
#pragma once
#include "curved/point_sums.h"

/* Single precision serves from this tolerance up. */
#define SINGLE_TOLERANCE 2e-6
#define SINGLE_LANES 8
#define SINGLE_BATCH 128

/* K, E and (K - E) / k^2 as P(m) - Q(m) ln m, for m = 1 - k^2. The first terms are exact, and
 * the rest are least-squares fits, good to 1e-7. scripts/tables/elliptic_fits.py derives them: its
 * fits agree with these to 5e-9, a tenth of single precision's rounding. */
static const float SINGLE_K[2][5] = {
    {1.386294361f, 0.096683068f, 0.036298078f, 0.037506357f, 0.014014454f},
    {0.500000000f, 0.124982416f, 0.068638729f, 0.032699729f, 0.004235075f},
};
static const float SINGLE_E[2][5] = {
    {1.000000000f, 0.443274326f, 0.063068618f, 0.047667151f, 0.016786222f},
    {0.000000000f, 0.249979572f, 0.091810933f, 0.040017329f, 0.005051871f},
};
static const float SINGLE_D[2][5] = {
    {0.386294361f, 0.040592710f, 0.057970595f, 0.205039788f, 0.095500644f},
    {0.500000000f, 0.374860246f, 0.338012002f, 0.205948152f, 0.029365518f},
};

INLINE float single_elliptic(const float fit[2][5], float m, float log_m) {
    const float *p = fit[0], *q = fit[1];
    return p[0] + m * (p[1] + m * (p[2] + m * (p[3] + m * p[4]))) -
           log_m * (q[0] + m * (q[1] + m * (q[2] + m * (q[3] + m * q[4]))));
}

/* The logarithm of a normal number, by the method of plain_log. */
INLINE float single_log(float x) {
    const uint32_t root_half = 0x3F3504F3, one = 0x3F800000;
    uint32_t bits;
    float f;
    memcpy(&bits, &x, 4);
    bits += one - root_half;
    const float exponent = (float)((int32_t)(bits >> 23) - 127);
    bits = (bits & 0x007FFFFF) + root_half;
    memcpy(&f, &bits, 4);
    const float s = (f - 1) / (f + 1), s2 = s * s;
    return exponent * 0.693147181f + s * (2 + s2 * (2.0f / 3 + s2 * (2.0f / 5 + s2 * (2.0f / 7))));
}

/* Targets, from the first source and in units of the farthest. `count` is padded to the lanes. */
typedef struct {
    int count;
    float x[SINGLE_BATCH], y[SINGLE_BATCH], z[SINGLE_BATCH], radii[SINGLE_BATCH];
    float sums[3][SINGLE_BATCH];
} SingleTargets;

INLINE void add_single_source(int is_ring, int is_gradient, float x, float y, float z, float radius,
                              float mass, SingleTargets *restrict at) {
    const int count = at->count & -SINGLE_LANES;
    for (int t = 0; t < count; t++) {
        const float dx = x - at->x[t], dy = is_ring ? 0 : y - at->y[t], dz = z - at->z[t];
        const float least = is_ring ? dx * dx + dz * dz : dx * dx + dy * dy + dz * dz;
        if (is_ring) {
            const float inverse = 1 / (least + 4 * radius * at->radii[t]);
            const float m = least * inverse, log_m = single_log(m);
            const float scale = 4 * mass * sqrtf(inverse);
            if (is_gradient) {
                const float pull = scale * single_elliptic(SINGLE_E, m, log_m) / least;
                const float inward = scale * single_elliptic(SINGLE_D, m, log_m);
                at->sums[0][t] += pull * dx - 2 * radius * inverse * inward;
                at->sums[2][t] += pull * dz;
            } else {
                at->sums[0][t] += scale * single_elliptic(SINGLE_K, m, log_m);
            }
        } else if (is_gradient) {
            const float pull = mass / (least * sqrtf(least));
            at->sums[0][t] += pull * dx, at->sums[1][t] += pull * dy, at->sums[2][t] += pull * dz;
        } else {
            at->sums[0][t] += mass / sqrtf(least);
        }
    }
}

/* Sum at one batch of targets. Adds nothing and returns 0 if single precision lacks the range. */
INLINE int add_single_batch(int is_ring, int is_gradient, const Points *targets,
                            const Points *sources, const double *masses, double *out) {
    const double x = sources->x[0], y = is_ring ? 0 : sources->y[0], z = sources->z[0];
    const int components = is_gradient ? 3 : 1;
    double nearest = INFINITY, farthest = 0, heaviest = 0;
    SingleTargets at;
    for (ptrdiff_t t = 0; t < targets->count; t++) {
        const double dx = targets->x[t] - x, dz = targets->z[t] - z;
        const double dy = is_ring ? 0 : targets->y[t] - y, square = dx * dx + dy * dy + dz * dz;
        nearest = square < nearest ? square : nearest;
        farthest = square > farthest ? square : farthest;
    }
    for (ptrdiff_t s = 0; s < sources->count; s++)
        heaviest = fabs(masses[s]) > heaviest ? fabs(masses[s]) : heaviest;
    if (!(nearest > 1e-8 * farthest && x * x < 1e16 * farthest && heaviest > 1e-290)) return 0;

    const double scale = 1 / sqrt(farthest), per_mass = 1 / heaviest;
    at.count = (int)(targets->count + SINGLE_LANES - 1) & -SINGLE_LANES;
    for (int t = 0; t < at.count; t++) {
        const ptrdiff_t own = smaller(t, targets->count - 1);
        at.x[t] = (float)(scale * (targets->x[own] - x));
        at.y[t] = is_ring ? 0 : (float)(scale * (targets->y[own] - y));
        at.z[t] = (float)(scale * (targets->z[own] - z));
        at.radii[t] = (float)(scale * targets->x[own]);
        at.sums[0][t] = at.sums[1][t] = at.sums[2][t] = 0;
    }
    for (ptrdiff_t s = 0; s < sources->count; s++)
        add_single_source(is_ring, is_gradient, (float)(scale * (sources->x[s] - x)),
                         is_ring ? 0 : (float)(scale * (sources->y[s] - y)),
                         (float)(scale * (sources->z[s] - z)), (float)(scale * sources->x[s]),
                         (float)(per_mass * masses[s]), &at);
    const double unit = heaviest * scale * (is_gradient ? scale : 1);
    for (ptrdiff_t t = 0; t < targets->count; t++)
        for (int k = 0; k < components; k++) out[components * t + k] += unit * at.sums[k][t];
    return 1;
}

/* The sums of add_point_sums. The sources must span little more than their gap. */
INLINE void add_single_sums_body(int is_ring, int is_gradient, const Points *targets,
                                 const Points *sources, const double *masses, double *out) {
    for (ptrdiff_t first = 0; first < targets->count; first += SINGLE_BATCH) {
        const Points part = {smaller(targets->count - first, SINGLE_BATCH), targets->x + first,
                             targets->y + first, targets->z + first};
        double *sums = out + first * (is_gradient ? 3 : 1);
        /* Constant flags give each kernel a loop of its own. */
        if (part.count > 2 &&
            (is_ring ? (is_gradient ? add_single_batch(1, 1, &part, sources, masses, sums)
                                    : add_single_batch(1, 0, &part, sources, masses, sums))
                     : (is_gradient ? add_single_batch(0, 1, &part, sources, masses, sums)
                                    : add_single_batch(0, 0, &part, sources, masses, sums))))
            continue;
        add_point_sums(is_ring, is_gradient, 1, &part, sources, masses, sums);
    }
}

DISPATCH(add_single_sums,
         (int is_ring, int is_gradient, const Points *targets, const Points *sources,
          const double *masses, double *out),
         (is_ring, is_gradient, targets, sources, masses, out))
