/* Fourier transforms of LANES lines at once, in place, for lengths 2^a 3^b 5^c.
 *
 * A convolution does not care about the order of its frequencies. So the forward transform
 * decimates in frequency and the inverse in time, and neither sorts (Gentleman & Sande 1966).
 */
#pragma once
#include "common/simd.h"

#define LARGEST_RADIX 5

/* One complex number from each of LANES lines. These lie in numpy's arrays, and unless it is
 * packed, clang-cl takes a struct to be aligned as a whole vector. */
#pragma pack(push, 8)
typedef struct { vec re, im; } cvec;
#pragma pack(pop)

/* The transform along one axis. */
typedef struct {
    ptrdiff_t cells;   /* values on the mesh */
    ptrdiff_t length;  /* of one transform, at least `cells` */
    int halves;        /* 2 if the line is zero-padded to twice `length` */
    int stages;        /* how many radices there are */
    const int *radices;     /* the factors of `length`: 2, 3, 4 or 5; or just 1 */
    const double *roots;    /* exp(-i pi k / length) for k < 2 length, as (re, im) */
    const int *frequency;   /* |frequency| at each position of the halves laid end to end */
    const int *position;    /* the position of each frequency */
} Line;

INLINE void rotate(cvec *to, const cvec *from, const double *root, double sign) {
    double re = root[0], im = sign * root[1];
    vec real = from->re * re - from->im * im;
    to->im = from->re * im + from->im * re;
    to->re = real;
}

/* plus = a - i b, minus = a + i b; swapped for the inverse. A macro, because passing
 * vectors by value depends on the instruction set. */
#define QUARTER_TURN(plus, minus, a_re, a_im, b_re, b_im, inverse)                   \
    do {                                                                             \
        vec ar = (a_re), ai = (a_im), br = (b_re), bi = (b_im);                      \
        cvec *first = (inverse) ? (minus) : (plus), *second = (inverse) ? (plus) : (minus); \
        first->re = ar + bi, first->im = ai - br;                                    \
        second->re = ar - bi, second->im = ai + br;                                  \
    } while (0)

INLINE void butterfly(cvec *x, int radix, int inverse) {
    if (radix == 2) {
        vec re = x[0].re - x[1].re, im = x[0].im - x[1].im;
        x[0].re += x[1].re, x[0].im += x[1].im;
        x[1].re = re, x[1].im = im;
    } else if (radix == 3) {
        const double sine = 0.86602540378443864676;
        vec s_re = x[1].re + x[2].re, s_im = x[1].im + x[2].im;
        QUARTER_TURN(x + 1, x + 2, x[0].re - 0.5 * s_re, x[0].im - 0.5 * s_im,
                     sine * (x[1].re - x[2].re), sine * (x[1].im - x[2].im), inverse);
        x[0].re += s_re, x[0].im += s_im;
    } else if (radix == 4) {
        vec e_re = x[0].re + x[2].re, e_im = x[0].im + x[2].im;
        vec o_re = x[1].re + x[3].re, o_im = x[1].im + x[3].im;
        QUARTER_TURN(x + 1, x + 3, x[0].re - x[2].re, x[0].im - x[2].im, x[1].re - x[3].re,
                     x[1].im - x[3].im, inverse);
        x[0].re = e_re + o_re, x[0].im = e_im + o_im;
        x[2].re = e_re - o_re, x[2].im = e_im - o_im;
    } else if (radix == 5) {
        /* Cosines and sines of one and two fifths of a turn. */
        const double c1 = 0.30901699437494742410, c2 = -0.80901699437494742410;
        const double s1 = 0.95105651629515357212, s2 = 0.58778525229247312917;
        vec a_re = x[1].re + x[4].re, a_im = x[1].im + x[4].im;
        vec b_re = x[2].re + x[3].re, b_im = x[2].im + x[3].im;
        vec p_re = x[1].re - x[4].re, p_im = x[1].im - x[4].im;
        vec q_re = x[2].re - x[3].re, q_im = x[2].im - x[3].im;
        QUARTER_TURN(x + 1, x + 4, x[0].re + c1 * a_re + c2 * b_re,
                     x[0].im + c1 * a_im + c2 * b_im, s1 * p_re + s2 * q_re,
                     s1 * p_im + s2 * q_im, inverse);
        QUARTER_TURN(x + 2, x + 3, x[0].re + c2 * a_re + c1 * b_re,
                     x[0].im + c2 * a_im + c1 * b_im, s2 * p_re - s1 * q_re,
                     s2 * p_im - s1 * q_im, inverse);
        x[0].re += a_re + b_re, x[0].im += a_im + b_im;
    }
}

/* A butterfly with its twiddle factors, which follow it, or precede it if it is the `inverse`. */
INLINE void twiddled_butterfly(cvec *x, const double *roots, ptrdiff_t step, int radix,
                               int inverse) {
    if (!inverse) butterfly(x, radix, 0);
    for (int p = 1; p < radix; p++) rotate(x + p, x + p, roots + p * step, inverse ? -1 : 1);
    if (inverse) butterfly(x, radix, 1);
}

INLINE void combine(cvec *a, ptrdiff_t gap, const double *roots, ptrdiff_t root_step, int radix,
                    int inverse, int twiddled) {
    cvec x[LARGEST_RADIX];
    for (int p = 0; p < radix; p++) x[p].re = a[p * gap].re, x[p].im = a[p * gap].im;
    if (twiddled) twiddled_butterfly(x, roots, root_step, radix, inverse);
    else butterfly(x, radix, inverse);
    for (int p = 0; p < radix; p++) a[p * gap].re = x[p].re, a[p * gap].im = x[p].im;
}

INLINE void stage(int radix, const Line *line, cvec *a, ptrdiff_t span, int inverse) {
    const ptrdiff_t length = line->length, gap = span / radix, step = 4 * (length / span);
    const double *roots = line->roots;
    for (cvec *block = a; block < a + length; block += span) {
        combine(block, gap, roots, 0, radix, inverse, 0);
        for (ptrdiff_t j = 1; j < gap; j++)
            combine(block + j, gap, roots, j * step, radix, inverse, 1);
    }
}

/* Call a function with a constant radix for its first argument, so that the compiler unrolls it. */
#define WITH_RADIX(radix, function, ...)               \
    do {                                               \
        if (radix == 4) function(4, __VA_ARGS__);      \
        else if (radix == 2) function(2, __VA_ARGS__); \
        else if (radix == 3) function(3, __VA_ARGS__); \
        else if (radix == 5) function(5, __VA_ARGS__); \
        else function(1, __VA_ARGS__);                 \
    } while (0)

/* All stages but the one that spans the whole line. */
INLINE void inner_stages(const Line *line, cvec *a, int inverse) {
    ptrdiff_t span = inverse ? 1 : line->length / line->radices[0];
    for (int s = 1; s < line->stages; s++) {
        const int radix = line->radices[inverse ? line->stages - s : s];
        if (inverse) span *= radix;
        WITH_RADIX(radix, stage, line, a, span, inverse);
        if (!inverse) span /= radix;
    }
}

/* The first stage reads the cells itself, which saves a pass over the line. */
INLINE void first_stage(int radix, const Line *line, int half, const cvec *cells, cvec *spectrum) {
    const ptrdiff_t count = line->cells, gap = line->length / radix;
    const double *roots = line->roots;
    const vec zero = {0};
    for (ptrdiff_t j = 0; j < gap; j++) {
        cvec x[LARGEST_RADIX];
        for (int p = 0; p < radix; p++) {
            const ptrdiff_t at = j + p * gap;
            if (at >= count) x[p].re = x[p].im = zero;
            else if (half) rotate(x + p, cells + at, roots + 2 * at, 1);
            else x[p].re = cells[at].re, x[p].im = cells[at].im;
        }
        twiddled_butterfly(x, roots, 4 * j, radix, 0);
        for (int p = 0; p < radix; p++)
            spectrum[j + p * gap].re = x[p].re, spectrum[j + p * gap].im = x[p].im;
    }
}

/* The inverse of first_stage, which writes the cells or adds to them. */
INLINE void last_stage(int radix, const Line *line, int half, const cvec *spectrum, cvec *cells) {
    const ptrdiff_t count = line->cells, gap = line->length / radix;
    const double *roots = line->roots;
    for (ptrdiff_t j = 0; j < gap; j++) {
        cvec x[LARGEST_RADIX];
        for (int p = 0; p < radix; p++)
            x[p].re = spectrum[j + p * gap].re, x[p].im = spectrum[j + p * gap].im;
        twiddled_butterfly(x, roots, 4 * j, radix, 1);
        for (int p = 0; p < radix; p++) {
            const ptrdiff_t at = j + p * gap;
            if (at >= count) continue;
            if (half) {
                rotate(x + p, x + p, roots + 2 * at, -1);
                x[p].re += cells[at].re, x[p].im += cells[at].im;
            }
            cells[at].re = x[p].re, cells[at].im = x[p].im;
        }
    }
}

/* The even (half 0) or odd (half 1) frequencies of `cells`. The padding is never stored. */
INLINE void to_half_spectrum_body(const Line *line, int half, const cvec *cells, cvec *spectrum) {
    const int radix = line->radices[0];
    if (half) WITH_RADIX(radix, first_stage, line, 1, cells, spectrum);
    else WITH_RADIX(radix, first_stage, line, 0, cells, spectrum);
    inner_stages(line, spectrum, 0);
}

/* The inverse of to_half_spectrum, not normalised. Half 0 overwrites `cells`; half 1 adds. */
INLINE void from_half_spectrum_body(const Line *line, int half, cvec *spectrum, cvec *cells) {
    const int radix = line->radices[0];
    inner_stages(line, spectrum, 1);
    if (half) WITH_RADIX(radix, last_stage, line, 1, spectrum, cells);
    else WITH_RADIX(radix, last_stage, line, 0, spectrum, cells);
}

DISPATCH(to_half_spectrum, (const Line *line, int half, const cvec *cells, cvec *spectrum),
         (line, half, cells, spectrum))
DISPATCH(from_half_spectrum, (const Line *line, int half, cvec *spectrum, cvec *cells),
         (line, half, spectrum, cells))
