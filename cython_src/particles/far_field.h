/* Turn the multipoles of distant sources into a target's local expansion. Compiled in both
 * precisions, with one source in each lane.
 *
 * With the target at a distance r along z from the source (Greengard & Rokhlin 1997),
 *
 *     L_km = sum over n of (-1)^(k + m) (n + k)! M_nm / r^(n + k + 1)
 *                          / sqrt((n + m)! (n - m)! (k + m)! (k - m)!)
 */

static const real NAMED(UNIT_MONOPOLE)[MAX_TERMS] = {1};

INLINE void NAMED(translate_along_z)(const Tables *tables, int local_order, const reals *ratio,
                                     const reals *weight, const reals *restrict in,
                                     reals *restrict out) {
    const int order = tables->order, size = order + 1;
    reals power = *weight;
    for (int k = 0; k <= local_order; k++, power *= *ratio)
        for (int m = 0; m <= k; m++) {
            const real *row = tables->NAMED(axial_field) + (k * size + m) * size;
            reals even = ALL(0), odd = ALL(0);
            for (int n = m; n <= order; n++) {
                even += row[n] * in[n * n + n + m];
                odd += row[n] * in[n * n + n - m];
            }
            out[k * k + k - m] = odd * power, out[k * k + k + m] = even * power;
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
        const reals *unit = (const reals *)each, source_ratio = unit[3];
        const reals target_ratio = unit[4], weight = unit[5];
        reals power = ALL(1);
        for (int n = 0; n <= order; n++, power *= source_ratio)
            for (int j = n * n; j < terms_of(n); j++) {
                reals column = {0};
                UNROLLED
                for (int l = 0; l < WIDTH; l++) LANE(column, l) = rows[l][j];
                in[j] = column * power;
            }
        NAMED(set_turn)(&turn, order, unit);
        NAMED(turn_expansion)(order, &turn, tables->NAMED(swaps), 0, in);
        NAMED(translate_along_z)(tables, local_order, &target_ratio, &weight, in, out);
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
