/* The field of point masses that stand for a distant mesh. */
#pragma once
#include "cartesian/separable_sums.h"

/* `masses` has four rows of `count`, a whole number of vectors: x, y, z and the mass. Along the
 * `endless` axes, 0, 1 or 2 of them, the masses are spread evenly and all coordinates are 0. So a
 * unit mass has the potential -1/r, 2 ln r or 2 pi r.
 *
 * Sets the sums of `derivatives` along x, y and z, of which those along endless axes are void. */
INLINE void far_sums_body(int derivatives, int endless, const double *masses, ptrdiff_t count,
                          const double *at, double *out) {
    const vec zero = {0};
    /* In this unit no power of a distance overflows. */
    const double unit = fmax(fmax(fabs(at[0]), fabs(at[1])), fabs(at[2])), per_unit = 1 / unit;
    const double strength = endless == 2 ? 6.283185307179586477 : 1 + endless;
    vec totals[SUMS];
    for (int c = 0; c < SUMS; c++) totals[c] = zero;
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vec d[3], squares = zero, r = zero;
        for (int a = 0; a < 3; a++)
            d[a] = (at[a] - VEC_AT(masses + a * count + i)) * per_unit, squares += d[a] * d[a];
        for (int l = 0; l < LANES; l++) LANE(r, l) = sqrt(LANE(squares, l));
        const vec mass = strength * VEC_AT(masses + 3 * count + i), inverse = 1 / r;
        if (!derivatives) {
            if (endless == 1)
                for (int l = 0; l < LANES; l++) LANE(r, l) = log(LANE(r, l) * unit);
            totals[PLAIN] += mass * (endless ? r : -inverse);
            continue;
        }
        vec pull = mass * inverse;
        for (int n = endless; n < 2; n++) pull *= inverse;
        for (int a = 0; a < 3; a++) totals[BY_X + a] += pull * d[a];
        if (derivatives < 2) continue;
        const vec stretch = (double)(endless - 3) * pull * inverse * inverse;
        for (int a = 0; a < 3; a++)
            for (int b = a; b < 3; b++)
                totals[sum_of_pair(a, b)] += stretch * d[a] * d[b] + (a == b ? pull : zero);
    }
    const double factor = pow(unit, endless - 1 - derivatives);
    for (int c = 0; c < SUMS; c++) out[c] = factor * lane_sum(totals + c);
    if (endless == 2) out[BY_XX] = out[BY_YY] = out[BY_ZZ] = 0;
}

DISPATCH(far_sums,
         (int derivatives, int endless, const double *masses, ptrdiff_t count, const double *at,
          double *out),
         (derivatives, endless, masses, count, at, out))
