/* Turn expansions so that a given direction becomes the z axis, and back. Compiled in both
 * precisions, with a different expansion and direction in each lane.
 *
 * A translation along z keeps each m apart, and so costs p^3 in place of p^4. A turn about z is
 * cheap, and one about x is a turn about z between two swaps of x and z, whose matrices are fixed
 * (Dehnen 2014, Comput. Astrophys. Cosmol. 1, 1).
 */

/* The cosines and sines of m times the angle about z, and of m times that about x. */
typedef struct {
    reals cosine[2][MAX_ORDER + 1], sine[2][MAX_ORDER + 1];
} NAMED(Turn);

/* `unit` is a unit vector. */
INLINE void NAMED(set_turn)(NAMED(Turn) *turn, int order, const reals unit[3]) {
    const reals squared = unit[0] * unit[0] + unit[1] * unit[1];
    /* Along z any azimuth serves. The bound keeps the square clear of underflow. */
    const reals least = ALL(SINGLE ? 1e-30 : 1e-200);
    reals across = squared;
    NAMED(take_roots)(&across);
    const reals inverse = 1 / WHERE(squared > least, across, ALL(1));
    const reals cosine[2] = {WHERE(squared > least, unit[1] * inverse, ALL(1)), unit[2]};
    const reals sine[2] = {-unit[0] * inverse, across};
    for (int k = 0; k < 2; k++) {
        reals c = cosine[k], s = sine[k];
        for (int m = 1; m <= order; m++) {
            turn->cosine[k][m] = c, turn->sine[k][m] = s;
            const reals next = c * cosine[k] - s * sine[k];
            s = s * cosine[k] + c * sine[k], c = next;
        }
    }
}

/* Here and below, a pointer to coefficients is to m = 0 of the degree n. */
INLINE void NAMED(turn_about_z)(int n, const NAMED(Turn) *turn, int angle, int is_back, reals *c) {
    for (int m = 1; m <= n; m++) {
        const reals cosine = turn->cosine[angle][m], sine = turn->sine[angle][m];
        const reals even = c[m], odd = c[-m];
        c[m] = is_back ? even * cosine - odd * sine : even * cosine + odd * sine;
        c[-m] = is_back ? odd * cosine + even * sine : odd * cosine - even * sine;
    }
}

/* By parity, matrix[m][l] joins two cosines if n + m + l is even, and two sines if it is odd. */
INLINE void NAMED(swap_x_and_z)(int n, const real *matrix, const reals *restrict in,
                                reals *restrict out) {
    for (int m = n; m >= 0; m--) {
        const real *row = matrix + m * (n + 1);
        const int first = (n + m) & 1;
        reals even = row[first] * in[first], odd = ALL(0);
        int l = first + 1;
        for (; l < n; l += 2) odd += row[l] * in[-l], even += row[l + 1] * in[l + 1];
        if (l == n) odd += row[l] * in[-l];
        out[-m] = odd, out[m] = even;
    }
}

INLINE void NAMED(turn_degree)(int n, const NAMED(Turn) *turn, const real *swaps, int is_back,
                               reals *expansion) {
    const real *matrix = swaps + n * (n + 1) * (2 * n + 1) / 6;
    reals swapped[2 * MAX_ORDER + 1], *c = expansion + n * n + n;
    if (!is_back) NAMED(turn_about_z)(n, turn, 0, 0, c);
    NAMED(swap_x_and_z)(n, matrix, c, swapped + n);
    NAMED(turn_about_z)(n, turn, 1, is_back, swapped + n);
    NAMED(swap_x_and_z)(n, matrix, swapped + n, c);
    if (is_back) NAMED(turn_about_z)(n, turn, 0, 1, c);
}

INLINE void NAMED(turn_expansion)(int order, const NAMED(Turn) *turn, const real *swaps,
                                  int is_back, reals *expansion) {
    for (int n = 1; n <= order; n++) NAMED(turn_degree)(n, turn, swaps, is_back, expansion);
}
