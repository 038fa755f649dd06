/* The Fourier modes in azimuth of the kernel between a point and several circles.
 *
 * With d^2 = least + spread sin^2(alpha/2), mode n of d^(-2 nu) is a toroidal function, which falls
 * as ratio^n. So a distant circle has few modes, and they follow from a recurrence (DLMF 14.10.3),
 * which is stable downwards from any start (Miller's algorithm, DLMF 3.6(iii)).
 */
#pragma once
#include "curved/circle_tensors.h"

#define CIRCLE_VECTORS (LANES == 8 ? 2 : 3)
#define CIRCLES (CIRCLE_VECTORS * LANES)

/* The potential's integrand is u / d, and the gradient's (u + v sin^2(alpha/2), -v sin(alpha) / 2,
 * w) / d^3. A tensor has that vector as the D of circle_tensors.h, and its mass as `weight`. */
typedef struct {
    double least[CIRCLES], spread[CIRCLES], u[CIRCLES], v[CIRCLES], w[CIRCLES], weight[CIRCLES];
} CircleBatch;

/* Where a mode of the whole circle goes among those of a ring of cells, and its weights there. */
typedef struct {
    ptrdiff_t mode, place;
    double even, odd;
} Alias;

/* As lane_sum, in fewer steps. */
INLINE double sum_by_halves(const vec *v) {
#if LANES == 8
    typedef double half __attribute__((vector_size(32)));
    const half h = (half){(*v)[0], (*v)[1], (*v)[2], (*v)[3]} +
                   (half){(*v)[4], (*v)[5], (*v)[6], (*v)[7]};
    return (h[0] + h[2]) + (h[1] + h[3]);
#else
    return lane_sum(v);
#endif
}

INLINE int components_of(int derivatives) { return (derivatives + 1) * (derivatives + 2) / 2; }

/* Run the recurrence. Mode n is then modes[n, circle] * scales * ratios^n, for 0 < n <= count, and
 * mode 0 is final. steps[n] holds n / (n - 1 + nu) and (n + 1 - nu) / (n - 1 + nu). */
INLINE void recur_downwards(int derivatives, const CircleBatch *circles, ptrdiff_t count,
                            const double *steps, double *modes, vec *scales, double *ratios) {
    double first[CIRCLES], upper[CIRCLES];
    for (int c = 0; c < CIRCLES; c++) {
        first[c] = circles->least[c], upper[c] = first[c] + circles->spread[c];
        const double sum = sqrt(first[c]) + sqrt(upper[c]);
        ratios[c] = circles->spread[c] / (sum * sum);
    }
    if (derivatives == 2) {
        set_ring_means(CIRCLES, circles->least, circles->spread, first, upper);
        for (int c = 0; c < CIRCLES; c++) {
            const double least = circles->least[c], spread = circles->spread[c];
            first[c] = ring_powers(least, spread, first[c], upper[c]).even[0];
        }
    } else if (derivatives) {
        ring_gradient_kernel_body(CIRCLES, first, upper);
    } else {
        ring_kernel_body(CIRCLES, first, upper);
    }

    /* The recurrence runs on the modes over ratio^n, which cannot overflow. */
    const vec zero = {0};
    vec squares[CIRCLE_VECTORS], here[CIRCLE_VECTORS], above[CIRCLE_VECTORS];
    for (int v = 0; v < CIRCLE_VECTORS; v++) {
        squares[v] = VEC_AT(ratios + v * LANES) * VEC_AT(ratios + v * LANES);
        here[v] = above[v] = zero + 1;
    }
    for (ptrdiff_t n = count; n > 0; n--) {
        const double own = steps[2 * n], next = steps[2 * n + 1];
        for (int v = 0; v < CIRCLE_VECTORS; v++) {
            /* Made first, this product is fused with the subtraction, which shortens the chain. */
            const vec newer = (own + own * squares[v]) * here[v];
            const vec older = next * squares[v] * above[v];
            VEC_AT(modes + n * CIRCLES + v * LANES) = above[v] = here[v];
            here[v] = newer - older;
        }
    }
    for (int v = 0; v < CIRCLE_VECTORS; v++) {
        VEC_AT(modes + v * LANES) = VEC_AT(first + v * LANES);
        scales[v] = VEC_AT(first + v * LANES) / here[v];
    }
}

/* modes[n, circle] = the integral of cos(n alpha) / d^(2 nu) round the circle, for n <= count and
 * nu = 1/2 + derivatives. */
INLINE void set_modes(int derivatives, const CircleBatch *circles, ptrdiff_t count,
                      const double *steps, double *modes) {
    vec scales[CIRCLE_VECTORS];
    double ratios[CIRCLES];
    recur_downwards(derivatives, circles, count, steps, modes, scales, ratios);
    for (ptrdiff_t n = 1; n <= count; n++)
        for (int v = 0; v < CIRCLE_VECTORS; v++) {
            scales[v] *= VEC_AT(ratios + v * LANES);
            VEC_AT(modes + n * CIRCLES + v * LANES) *= scales[v];
        }
}

/* Mode n of a tensor. Each factor of sin^2(alpha/2) or sin(alpha) mixes neighbouring modes. */
INLINE void set_tensor_modes(const CircleBatch *circles, const double *modes, ptrdiff_t n,
                             int first, vec *out) {
    const double *own = modes + first;
    const vec here = VEC_AT(own + n * CIRCLES);
    const vec below = VEC_AT(own + (n ? n - 1 : 1) * CIRCLES);
    const vec lowest = VEC_AT(own + (n > 1 ? n - 2 : 2 - n) * CIRCLES);
    const vec above = VEC_AT(own + (n + 1) * CIRCLES), highest = VEC_AT(own + (n + 2) * CIRCLES);
    const vec u = VEC_AT(circles->u + first), quarter = 0.25 * VEC_AT(circles->v + first);
    const vec w = VEC_AT(circles->w + first), mass = VEC_AT(circles->weight + first);
    /* The modes of D_x - u and of D_y, and then those of their products, all over d^5. */
    const vec curve = (here - below) + (here - above), wide = (here - lowest) + (here - highest);
    const vec x = quarter * curve, y = quarter * (above - below), outward = u * here + x;
    const vec xx = mass * (u * (outward + x) + quarter * (4 * x - quarter * wide));
    const vec xy = u * y + quarter * (2 * y - quarter * (highest - lowest));
    const vec yy = mass * (quarter * (quarter * wide)), zz = mass * (w * (w * here));
    out[0] = 2 * xx - yy - zz, out[1] = 3 * mass * xy, out[2] = 3 * mass * (w * outward);
    out[3] = 2 * yy - xx - zz, out[4] = 3 * mass * (w * y), out[5] = 2 * zz - xx - yy;
}

/* One mode of each component, for the circles from `first` on. Those odd in y are imaginary. */
INLINE void set_components(int derivatives, const CircleBatch *circles, const double *modes,
                           ptrdiff_t n, int first, vec *out) {
    if (derivatives == 2) {
        set_tensor_modes(circles, modes, n, first, out);
        return;
    }
    const vec here = VEC_AT(modes + n * CIRCLES + first);
    out[0] = VEC_AT(circles->u + first) * here;
    if (!derivatives) return;
    const vec below = VEC_AT(modes + (n ? n - 1 : 1) * CIRCLES + first);
    const vec above = VEC_AT(modes + (n + 1) * CIRCLES + first);
    const vec quarter = 0.25 * VEC_AT(circles->v + first);
    out[0] += quarter * ((here - below) + (here - above));
    out[1] = quarter * (above - below);
    out[2] = VEC_AT(circles->w + first) * here;
}

INLINE void add_summed_with(int derivatives, const CircleBatch *circles, const double *modes,
                            ptrdiff_t count, const Alias *aliases, ptrdiff_t places,
                            double *restrict out) {
    const int components = components_of(derivatives);
    for (const Alias *alias = aliases; alias->mode < count; alias++) {
        vec sums[TENSOR_COMPONENTS], terms[TENSOR_COMPONENTS];
        set_components(derivatives, circles, modes, alias->mode, 0, sums);
        for (int first = LANES; first < CIRCLES; first += LANES) {
            set_components(derivatives, circles, modes, alias->mode, first, terms);
            for (int k = 0; k < components; k++) sums[k] += terms[k];
        }
        for (int k = 0; k < components; k++)
            out[k * places + alias->place] +=
                (k % 3 == 1 ? alias->odd : alias->even) * lane_sum(sums + k);
    }
}

/* The same for the potential, whose modes need no neighbours, and so no pass of their own. */
INLINE void add_summed_potentials(const CircleBatch *circles, ptrdiff_t count, const double *steps,
                                  const Alias *alias, double *modes, double *restrict out) {
    vec scales[CIRCLE_VECTORS];
    double ratios[CIRCLES];
    recur_downwards(0, circles, count, steps, modes, scales, ratios);
    add_summed_with(0, circles, modes, 1, alias++, 0, out);
    for (int v = 0; v < CIRCLE_VECTORS; v++) scales[v] *= VEC_AT(circles->u + v * LANES);
    for (ptrdiff_t n = 1; n < count; n++) {
        vec sum = {0};
        for (int v = 0; v < CIRCLE_VECTORS; v++) {
            scales[v] *= VEC_AT(ratios + v * LANES);
            sum += scales[v] * VEC_AT(modes + n * CIRCLES + v * LANES);
        }
        if (n < alias->mode) continue;
        out[alias->place] += alias->even * sum_by_halves(&sum);
        alias++;
    }
}

/* out[component, place] += the sum over the circles of their first `count` modes. */
INLINE void add_summed_modes_body(int derivatives, const CircleBatch *circles, ptrdiff_t count,
                                  const double *steps, const Alias *aliases, ptrdiff_t places,
                                  double *modes, double *out) {
    if (!derivatives) {
        add_summed_potentials(circles, count, steps, aliases, modes, out);
        return;
    }
    set_modes(derivatives, circles, count + (derivatives == 2), steps, modes);
    if (derivatives == 2) add_summed_with(2, circles, modes, count, aliases, places, out);
    else add_summed_with(1, circles, modes, count, aliases, places, out);
}

INLINE void add_weighted_with(int derivatives, const CircleBatch *circles,
                              const double *restrict modes, ptrdiff_t count, const Alias *aliases,
                              ptrdiff_t places, const double *masses, double *restrict out) {
    const int components = components_of(derivatives);
    for (const Alias *alias = aliases; alias->mode < count; alias++) {
        const double real = masses[alias->place], imaginary = masses[places + alias->place];
        const double even[2] = {alias->even * real, alias->even * imaginary};
        const double odd[2] = {-alias->odd * imaginary, alias->odd * real};
        const ptrdiff_t mode = alias->mode;
        double *sums = out + alias->place * 2 * components * CIRCLES;
        for (int first = 0; first < CIRCLES; first += LANES) {
            vec terms[TENSOR_COMPONENTS];
            set_components(derivatives, circles, modes, mode, first, terms);
            for (int k = 0; k < components; k++)
                for (int part = 0; part < 2; part++)
                    VEC_AT(sums + (2 * k + part) * CIRCLES + first) +=
                        (k % 3 == 1 ? odd : even)[part] * terms[k];
        }
    }
}

/* out[place, component, real or imaginary, circle] += each circle's first `count` modes, times
 * masses[real or imaginary, place]. */
INLINE void add_weighted_modes_body(int derivatives, const CircleBatch *circles, ptrdiff_t count,
                                    const double *steps, const Alias *aliases, ptrdiff_t places,
                                    const double *masses, double *modes, double *out) {
    set_modes(derivatives, circles, count + (derivatives == 2), steps, modes);
    if (derivatives == 2) add_weighted_with(2, circles, modes, count, aliases, places, masses, out);
    else if (derivatives) add_weighted_with(1, circles, modes, count, aliases, places, masses, out);
    else add_weighted_with(0, circles, modes, count, aliases, places, masses, out);
}

DISPATCH(add_summed_modes,
         (int derivatives, const CircleBatch *circles, ptrdiff_t count, const double *steps,
          const Alias *aliases, ptrdiff_t places, double *modes, double *out),
         (derivatives, circles, count, steps, aliases, places, modes, out))
DISPATCH(add_weighted_modes,
         (int derivatives, const CircleBatch *circles, ptrdiff_t count, const double *steps,
          const Alias *aliases, ptrdiff_t places, const double *masses, double *modes, double *out),
         (derivatives, circles, count, steps, aliases, places, masses, modes, out))
