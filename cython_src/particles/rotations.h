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

/* Make the turn its own inverse, for use with `is_back`. */
INLINE void NAMED(reverse_turn)(NAMED(Turn) *turn, int order) {
    for (int k = 0; k < 2; k++)
        for (int m = 1; m <= order; m++) turn->sine[k][m] = -turn->sine[k][m];
}

/* Here and below, a pointer to coefficients is to m = 0 of the degree n. */
INLINE void NAMED(turn_about_z)(int n, const NAMED(Turn) *turn, int angle, reals *c) {
    for (int m = 1; m <= n; m++) {
        const reals cosine = turn->cosine[angle][m], sine = turn->sine[angle][m];
        const reals even = c[m], odd = c[-m];
        c[m] = even * cosine + odd * sine, c[-m] = odd * cosine - even * sine;
    }
}

/* Every second row of a swap. By parity, matrix[m][l] joins two cosines if n + m + l is even,
 * and two sines if it is odd. */
INLINE void NAMED(swap_rows)(int n, int parity, const real *matrix, const reals *restrict in,
                             reals *restrict out) {
    for (int m = n - parity; m >= 0; m -= 2) {
        const real *row = matrix + m * (n + 1);
        reals even = row[parity] * in[parity], odd = ALL(0);
        for (int l = parity + 2; l <= n; l += 2) even += row[l] * in[l];
        for (int l = parity + 1; l <= n; l += 2) odd += row[l] * in[-l];
        out[-m] = odd, out[m] = even;
    }
}

INLINE void NAMED(turn_degree)(int n, const NAMED(Turn) *turn, const real *swaps, int is_back,
                               reals *expansion) {
    const real *matrix = swaps + n * (n + 1) * (2 * n + 1) / 6;
    reals spare[2 * MAX_ORDER + 1], *swapped = spare + n, *c = expansion + n * n + n;
    if (!is_back) NAMED(turn_about_z)(n, turn, 0, c);
    NAMED(swap_rows)(n, 0, matrix, c, swapped), NAMED(swap_rows)(n, 1, matrix, c, swapped);
    NAMED(turn_about_z)(n, turn, 1, swapped);
    NAMED(swap_rows)(n, 0, matrix, swapped, c), NAMED(swap_rows)(n, 1, matrix, swapped, c);
    if (is_back) NAMED(turn_about_z)(n, turn, 0, c);
}

INLINE void BODY(turn_expansion)(int order, const NAMED(Turn) *turn, const real *swaps,
                                 int is_back, reals *expansion) {
    /* A constant degree lets the compiler unroll the short loops. */
#define TURN(n) \
    if (n <= order) NAMED(turn_degree)(n, turn, swaps, is_back, expansion);
    TURN(1) TURN(2) TURN(3) TURN(4) TURN(5) TURN(6) TURN(7) TURN(8) TURN(9) TURN(10) TURN(11)
    for (int n = 12; n <= order; n++) TURN(n)
#undef TURN
}

DISPATCH_NAMED(NAMED(turn_expansion),
               (int order, const NAMED(Turn) *turn, const real *swaps, int is_back,
                reals *expansion),
               (order, turn, swaps, is_back, expansion))
