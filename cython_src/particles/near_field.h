/* Sum masses one by one at the targets of a leaf. Compiled in both precisions, with one mass in
 * each lane.
 *
 * The cubic spline of support h (Monaghan & Lattanzio 1985) has, with u = r / h and v = 1 - u,
 *
 *     u < 1/2:  f = (14/5 - 16 u^2 / 3 + 48 u^4 / 5 - 32 u^5 / 5) / h
 *     u < 1:    f = (1 - v^5 (16/5 - 32 v / 15)) / r
 *
 * The second is the usual polynomial in u, in a form whose terms do not cancel. With the pull
 * P = -f' / r, and n the unit vector to the mass, the second derivatives are -r P' n n - P.
 */

#ifndef NEAR_BATCH
/* So many masses fall to each lane in single precision, whatever the width of a vector. */
#define LANE_BATCH 64
#define NEAR_BATCH (LANE_BATCH * (int)(sizeof(vec_single) / sizeof(float)))
#define LOAD_STEP 8
/* Single precision may lose this part of a term: half a last place in each addition after it. */
#define SUM_ROUNDING (6e-8 * LANE_BATCH)
/* It may also lose this part, times the leaf's radius over r, in rounding the two positions. */
#define POSITION_ROUNDING 2e-7
/* Beyond this r^-4, a distance may be so far out that its error cannot even be estimated. */
#define TOO_CLOSE 1e24
/* The origin and the units in which a precision holds positions and masses. */
typedef struct {
    double origin[3], per_length, per_mass;
    double radius; /* of the targets about that origin, in that unit */
} Frame;
#endif

#undef UNSOFTENED
#undef PARKED
/* What stands for 1 / h if h = 0. */
#define UNSOFTENED (SINGLE ? 1e12f : 1e100)
/* An x at which a mass of zero is harmless. In single precision, all others are within 1. */
#define PARKED (SINGLE ? 8 : 0)

typedef struct {
    int count;
    real position[3][NEAR_BATCH + LOAD_STEP], mass[NEAR_BATCH + LOAD_STEP];
    real per_softening[NEAR_BATCH];
    int slot[MAX_LEAF]; /* where each target is itself in the batch, or -1 */
} NAMED(Batch);

INLINE real NAMED(per_softening)(double softening, const Frame *frame) {
    return (real)(1 / larger(softening * frame->per_length, 0.5 / UNSOFTENED));
}

/* Turn 1 / r into the spline's f. With `derivatives`, turn 1 / r^3 into its P, and with two of
 * them set `stretch` to -r P'. */
INLINE void NAMED(soften)(int derivatives, const reals *distance, const reals *per_h,
                          reals *kernel, reals *stretch) {
    const reals u = WHERE(*per_h < ALL(UNSOFTENED), *distance * *per_h, ALL(1)), u2 = u * u;
    const reals v = WHERE(u < ALL(1), 1 - u, ALL(0)), v4 = v * v * (v * v);
    const reals per_h3 = *per_h * *per_h * *per_h;
    reals inner, outer;
    if (derivatives) {
        inner = per_h3 * ((real)(32. / 3) - u2 * ((real)38.4 - 32 * u));
        outer = 1 - v4 * (16 - v * ((real)25.6 - (real)(32. / 3) * v));
    } else {
        inner = *per_h * ((real)2.8 - u2 * ((real)(16. / 3) - u2 * ((real)9.6 - (real)6.4 * u)));
        outer = 1 - v4 * v * ((real)3.2 - (real)(32. / 15) * v);
    }
    if (derivatives == 2) {
        const reals both = 4 * v * (1 - v);
        *stretch = WHERE(u < ALL(0.5), per_h3 * u2 * ((real)76.8 - 96 * u),
                         *kernel * (3 * outer - both * both * both));
    }
    *kernel = WHERE(u < ALL(0.5), inner, *kernel * outer);
}

/* Add the batch to one target. */
INLINE void NAMED(add_to_target)(int derivatives, int is_soft, const NAMED(Batch) *batch,
                                   const Frame *frame, Leaf *leaf, int t) {
    reals sums[MAX_COMPONENTS], closeness = ALL(0), roundings = ALL(0);
    for (int a = 0; a < components_of(derivatives); a++) sums[a] = ALL(0);
    const real blur = frame->radius * (POSITION_ROUNDING / SUM_ROUNDING);
    real at[3];
    for (int a = 0; a < 3; a++)
        at[a] = (leaf->position[a][t] - frame->origin[a]) * frame->per_length;
    const reals own_per_h = ALL(is_soft ? NAMED(per_softening)(leaf->softening[t], frame) : 0);
    for (int j = 0; j < batch->count; j += WIDTH) {
        const reals dx = *(const reals *)(batch->position[0] + j) - at[0];
        const reals dy = *(const reals *)(batch->position[1] + j) - at[1];
        const reals dz = *(const reals *)(batch->position[2] + j) - at[2];
        reals distance = dx * dx + dy * dy + dz * dz;
        NAMED(take_roots)(&distance);
        reals inverse = 1 / distance;
        if (!SINGLE) inverse = WHERE(distance > ALL(0), inverse, ALL(0));
        const reals squared = inverse * inverse;
        if (SINGLE) closeness += squared * squared;
        reals kernel = inverse;
        if (derivatives) kernel *= squared;
        reals stretch = 3 * kernel;
        if (is_soft) {
            const reals other = *(const reals *)(batch->per_softening + j);
            const reals per_h = WHERE(other < own_per_h, other, own_per_h);
            NAMED(soften)(derivatives, &distance, &per_h, &kernel, &stretch);
        }
        const reals mass = *(const reals *)(batch->mass + j);
        kernel *= mass;
        if (SINGLE) {
            reals rounding = kernel * (distance + blur);
            if (derivatives == 0) rounding = kernel + kernel * blur * inverse;
            if (derivatives == 2) rounding = kernel * (2 + 4 * blur * inverse);
            roundings += rounding * rounding;
        }
        if (derivatives == 2) {
            const reals n[3] = {dx * inverse, dy * inverse, dz * inverse};
            stretch *= mass;
            const reals x = stretch * n[0], y = stretch * n[1], z = stretch * n[2];
            sums[0] += x * n[0] - kernel, sums[1] += x * n[1], sums[2] += x * n[2];
            sums[3] += y * n[1] - kernel, sums[4] += y * n[2], sums[5] += z * n[2] - kernel;
        } else if (derivatives) {
            sums[0] += kernel * dx, sums[1] += kernel * dy, sums[2] += kernel * dz;
        } else {
            sums[0] += kernel;
        }
    }
    double unit = frame->per_length;
    for (int d = 0; d < derivatives; d++) unit *= frame->per_length;
    unit /= frame->per_mass;
    for (int a = 0; a < components_of(derivatives); a++)
        leaf->sums[a][t] += unit * NAMED(total)(sums + a);
    if (!SINGLE) return;
    const double error = SUM_ROUNDING * unit;
    leaf->rounding[t] +=
        NAMED(total)(&closeness) < TOO_CLOSE ? error * error * NAMED(total)(&roundings) : INFINITY;
}

/* Add the batch to every target, and empty it. */
INLINE void BODY(flush)(int derivatives, int is_soft, NAMED(Batch) *batch, const Frame *frame,
                        Leaf *leaf) {
    for (; batch->count % WIDTH; batch->count++) {
        const int j = batch->count;
        batch->position[0][j] = batch->position[1][j] = batch->position[2][j] = PARKED;
        batch->mass[j] = 0, batch->per_softening[j] = 1;
    }
    for (int t = 0; t < leaf->count; t++) {
        const int slot = batch->slot[t];
        real x = 0, mass = 0;
        if (slot >= 0) {
            x = batch->position[0][slot], mass = batch->mass[slot];
            batch->position[0][slot] = PARKED, batch->mass[slot] = 0;
        }
        /* Constant flags give each case a loop of its own. */
        if (derivatives == 2 && is_soft) NAMED(add_to_target)(2, 1, batch, frame, leaf, t);
        else if (derivatives == 2) NAMED(add_to_target)(2, 0, batch, frame, leaf, t);
        else if (derivatives && is_soft) NAMED(add_to_target)(1, 1, batch, frame, leaf, t);
        else if (derivatives) NAMED(add_to_target)(1, 0, batch, frame, leaf, t);
        else if (is_soft) NAMED(add_to_target)(0, 1, batch, frame, leaf, t);
        else NAMED(add_to_target)(0, 0, batch, frame, leaf, t);
        if (slot >= 0) batch->position[0][slot] = x, batch->mass[slot] = mass, batch->slot[t] = -1;
    }
    batch->count = 0;
}

DISPATCH_NAMED(NAMED(flush),
               (int derivatives, int is_soft, NAMED(Batch) *batch, const Frame *frame, Leaf *leaf),
               (derivatives, is_soft, batch, frame, leaf))

/* Append `count` masses from `start` on. */
INLINE void NAMED(load)(int is_soft, const Sources *sources, int64_t start, int count,
                        const double shift[3], const Frame *frame, NAMED(Batch) *restrict batch) {
    const int first = batch->count;
    /* Runs are short, so whole vectors are quicker even though they copy a few more. */
    const int fits = start + count + LOAD_STEP <= sources->count;
    for (int a = 0; a < 4; a++) {
        const double *restrict from = (a < 3 ? sources->position[a] : sources->mass) + start;
        real *restrict to = (a < 3 ? batch->position[a] : batch->mass) + first;
        const double moved = a < 3 ? shift[a] : 0, origin = a < 3 ? frame->origin[a] : 0;
        const double factor = a < 3 ? frame->per_length : frame->per_mass;
        if (fits)
            for (int j = 0; j < count; j += LOAD_STEP) {
                real part[LOAD_STEP];
                for (int l = 0; l < LOAD_STEP; l++)
                    part[l] = (from[j + l] + moved - origin) * factor;
                memcpy(to + j, part, sizeof part);
            }
        else
            for (int j = 0; j < count; j++) to[j] = (from[j] + moved - origin) * factor;
    }
    for (int j = 0; is_soft && j < count; j++)
        batch->per_softening[first + j] =
            NAMED(per_softening)(sources->softening[start + j], frame);
    batch->count += count;
}

/* Add `count` runs of masses to the leaf's sums. `terms` is the length of a multipole. */
INLINE void BODY(add_near_sources)(int derivatives, int is_soft, const Sources *sources, int terms,
                                   const NearSource *near, ptrdiff_t count, const Frame *frame,
                                   Leaf *leaf) {
    NAMED(Batch) batch;
    int64_t first_own = INT64_MAX, last_own = -1;
    batch.count = 0;
    for (int t = 0; t < leaf->count; t++) {
        batch.slot[t] = -1;
        if (leaf->own[t] < first_own) first_own = leaf->own[t];
        if (leaf->own[t] > last_own) last_own = leaf->own[t];
    }
    for (const NearSource *run = near; run < near + count; run++) {
        const Cell *merged = run->count ? NULL : sources->cells + run->start;
        const int may_be_own = !merged && !run->shift[0] && !run->shift[1] && !run->shift[2];
        int64_t start = merged ? merged->start : run->start;
        const int64_t stop = start + (merged ? 1 : run->count);
        while (start < stop) {
            const int taken = (int)smaller(stop - start, NEAR_BATCH - batch.count);
            if (may_be_own && start <= last_own && start + taken > first_own)
                for (int t = 0; t < leaf->count; t++)
                    if (leaf->own[t] >= start && leaf->own[t] < start + taken)
                        batch.slot[t] = batch.count + (int)(leaf->own[t] - start);
            NAMED(load)(is_soft, sources, start, taken, run->shift, frame, &batch);
            if (merged)
                batch.mass[batch.count - 1] =
                    merged->weight * sources->multipoles[run->start * terms] * frame->per_mass;
            start += taken;
            if (batch.count == NEAR_BATCH)
                NAMED(flush)(derivatives, is_soft, &batch, frame, leaf);
        }
    }
    if (batch.count) NAMED(flush)(derivatives, is_soft, &batch, frame, leaf);
}

DISPATCH_NAMED(NAMED(add_near_sources),
               (int derivatives, int is_soft, const Sources *sources, int terms,
                const NearSource *near, ptrdiff_t count, const Frame *frame, Leaf *leaf),
               (derivatives, is_soft, sources, terms, near, count, frame, leaf))
