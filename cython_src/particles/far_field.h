/* Turn the multipoles of distant sources into a target's local expansion. Compiled in both
 * precisions, with one source in each lane.
 *
 * With the target at a distance r along z from the source (Greengard & Rokhlin 1997),
 *
 *     L_km = sum over n of (-1)^(k + m) (n + k)! M_nm / r^(n + k + 1)
 *                          / sqrt((n + m)! (n - m)! (k + m)! (k - m)!)
 */

static const real NAMED(UNIT_MONOPOLE)[MAX_TERMS] = {1};

/* Powers of a ratio below 1. Those beyond rounding become 0, since subnormal numbers are slow. */
INLINE void NAMED(set_powers)(int order, const reals *ratio, reals *powers) {
    powers[0] = ALL(1), powers[1] = *ratio;
    for (int n = 2; n <= order; n++) {
        const reals power = powers[n - 1] * *ratio;
        powers[n] = WHERE(power > ALL(SINGLE ? 1e-12 : 1e-40), power, ALL(0));
    }
}

/* `ratios` are the source's scale and the target's, over r. */
INLINE void NAMED(translate_along_z)(const Tables *tables, int local_order, const reals ratios[2],
                                     const reals *weight, const reals *restrict in,
                                     reals *restrict out) {
    const int order = tables->order, size = order + 1;
    reals powers[2][MAX_ORDER + 1], cosines[MAX_ORDER + 1], sines[MAX_ORDER + 1];
    NAMED(set_powers)(order, ratios, powers[0]);
    NAMED(set_powers)(local_order, ratios + 1, powers[1]);
    for (int k = 0; k <= local_order; k++) powers[1][k] *= *weight;
    for (int m = 0; m <= local_order; m++) {
        for (int n = m; n <= order; n++) {
            cosines[n] = in[n * n + n + m] * powers[0][n];
            sines[n] = in[n * n + n - m] * powers[0][n];
        }
        /* Two degrees at a time share the loads. The last may be done twice. */
        for (int first = m; first <= local_order; first += 2) {
            const int k[2] = {first, first + (first < local_order)};
            reals even[2] = {ALL(0), ALL(0)}, odd[2] = {ALL(0), ALL(0)};
            const real *rows[2] = {tables->NAMED(axial_field) + (k[0] * size + m) * size,
                                   tables->NAMED(axial_field) + (k[1] * size + m) * size};
            for (int n = m; n <= order; n++)
                for (int i = 0; i < 2; i++)
                    even[i] += rows[i][n] * cosines[n], odd[i] += rows[i][n] * sines[n];
            for (int i = 0; i < 2; i++) {
                reals *degree = out + k[i] * k[i] + k[i];
                degree[-m] = odd[i] * powers[1][k[i]], degree[m] = even[i] * powers[1][k[i]];
            }
        }
    }
}

/* Add `count` sources to `local`, an expansion of `local_order` with the given scale. */
INLINE void BODY(add_far_sources)(const Tables *tables, const Sources *sources,
                                  const FarSource *far, ptrdiff_t count, int local_order,
                                  double scale, double *local) {
    const int order = tables->order, local_terms = terms_of(local_order);
    reals in[MAX_TERMS], out[MAX_TERMS], sums[MAX_TERMS];
    NAMED(Turn) turn;

    /* In these units every number is within the range of single precision. */
    double nearest = INFINITY, heaviest = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        nearest = lesser(nearest, far[i].distance);
        heaviest = larger(heaviest, fabs(far[i].weight));
    }
    const double per_weight = 1 / heaviest;
    for (int j = 0; j < local_terms; j++) sums[j] = ALL(0);

    for (ptrdiff_t first = 0; first < count; first += WIDTH) {
        const real *rows[WIDTH];
        real each[6][WIDTH];
        for (int l = 0; l < WIDTH; l++) {
            const FarSource *source = far + smaller(first + l, count - 1);
            const double inverse = 1 / source->distance, ratio = nearest * inverse;
            for (int a = 0; a < 3; a++) each[a][l] = source->offset[a] * inverse;
            each[3][l] = source->scale * inverse;
            each[4][l] = ratio;
            each[5][l] = first + l < count ? source->weight * per_weight * ratio : 0;
            rows[l] = source->index < 0
                          ? NAMED(UNIT_MONOPOLE)
                          : sources->NAMED(multipoles) + source->index * terms_of(order);
        }
        const reals *unit = (const reals *)each, *ratios = unit + 3, *weight = unit + 5;
        for (int j = 0; j < terms_of(order); j++) {
            reals column = {0};
            UNROLLED
            for (int l = 0; l < WIDTH; l++) LANE(column, l) = rows[l][j];
            in[j] = column;
        }
        NAMED(set_turn)(&turn, order, unit);
        NAMED(turn_expansion)(order, &turn, tables->NAMED(swaps), 0, in);
        NAMED(translate_along_z)(tables, local_order, ratios, weight, in, out);
        NAMED(reverse_turn)(&turn, local_order);
        NAMED(turn_expansion)(local_order, &turn, tables->NAMED(swaps), 1, out);
        for (int j = 0; j < local_terms; j++) sums[j] += out[j];
    }

    double factor = heaviest / nearest;
    for (int n = 0; n <= local_order; n++, factor *= scale / nearest)
        for (int j = n * n; j < terms_of(n); j++) local[j] += factor * NAMED(total)(sums + j);
}

DISPATCH_NAMED(NAMED(add_far_sources),
               (const Tables *tables, const Sources *sources, const FarSource *far,
                ptrdiff_t count, int local_order, double scale, double *local),
               (tables, sources, far, count, local_order, scale, local))
