/* Transforms that take a real line to a real spectrum, and so a complex line to two of them.
 *
 * Each is the Fourier transform U of the cells in some order, mixed as a_k U_k + conj(a_k) U_-k.
 * That gives the cosine transform of a line with a mirror at one end (Makhoul 1980), and the
 * Hartley transform of any other. The inverse is the transpose, with sines after an odd kernel.
 */
#pragma once
#include "fft/vector_fft.h"

/* The transform along one axis, which is the plain Fourier transform if it has no `mixing`. */
typedef struct {
    Line line;
    const double *mixing; /* a_k by position as (re, im): forward, back if even, back if odd */
    const int *opposite;  /* the position of -k, for that of each k */
    const int *cells;     /* the cell at each place of the line that is transformed */
    ptrdiff_t reflected;  /* how many places come first that stand for images, which are odd */
} Axis;

INLINE ptrdiff_t total_of(const Line *line) { return line->halves * line->length; }

INLINE void to_real_spectrum_body(const Axis *axis, int half, const cvec *cells, cvec *spectrum) {
    const Line *line = &axis->line;
    const ptrdiff_t first = half * line->length;
    const double *a = axis->mixing + 2 * first;
    for (ptrdiff_t j = 0; j < line->cells; j++)
        spectrum[j].re = cells[axis->cells[j]].re, spectrum[j].im = cells[axis->cells[j]].im;
    to_half_spectrum(line, half, spectrum, spectrum);
    for (ptrdiff_t p = 0; p < line->length; p++) {
        const ptrdiff_t q = axis->opposite[first + p] - first;
        if (q < p) continue;
        cvec *u = spectrum + p, *v = spectrum + q;
        const vec sum_re = u->re + v->re, sum_im = u->im + v->im;
        const vec gap_re = u->re - v->re, gap_im = u->im - v->im;
        u->re = sum_re * a[2 * p] - gap_im * a[2 * p + 1];
        u->im = sum_im * a[2 * p] + gap_re * a[2 * p + 1];
        v->re = sum_re * a[2 * q] + gap_im * a[2 * q + 1];
        v->im = sum_im * a[2 * q] - gap_re * a[2 * q + 1];
    }
}

INLINE void from_real_spectrum_body(const Axis *axis, int half, int odd, cvec *spectrum,
                                    cvec *cells) {
    const Line *line = &axis->line;
    const ptrdiff_t first = half * line->length;
    const double *a = axis->mixing + 2 * ((1 + odd) * total_of(line) + first);
    for (ptrdiff_t p = 0; p < line->length; p++) {
        const ptrdiff_t q = axis->opposite[first + p] - first;
        if (q < p) continue;
        cvec *u = spectrum + p, *v = spectrum + q;
        const vec sum_re = u->re * a[2 * p] + v->re * a[2 * q];
        const vec sum_im = u->im * a[2 * p] + v->im * a[2 * q];
        const vec gap_re = u->re * a[2 * p + 1] - v->re * a[2 * q + 1];
        const vec gap_im = u->im * a[2 * p + 1] - v->im * a[2 * q + 1];
        u->re = sum_re - gap_im, u->im = sum_im + gap_re;
        v->re = sum_re + gap_im, v->im = sum_im - gap_re;
    }
    /* Half 0 is the plain inverse. The odd frequencies' rotation follows, with the reordering. */
    from_half_spectrum(line, 0, spectrum, spectrum);
    for (ptrdiff_t j = 0; j < line->cells; j++) {
        const double sign = odd && j < axis->reflected ? -1 : 1;
        cvec *cell = cells + axis->cells[j], value;
        if (half) {
            rotate(&value, spectrum + j, line->roots + 2 * j, -1);
            cell->re += value.re * sign, cell->im += value.im * sign;
        } else {
            cell->re = spectrum[j].re * sign, cell->im = spectrum[j].im * sign;
        }
    }
}

DISPATCH(to_real_spectrum, (const Axis *axis, int half, const cvec *cells, cvec *spectrum),
         (axis, half, cells, spectrum))
DISPATCH(from_real_spectrum, (const Axis *axis, int half, int odd, cvec *spectrum, cvec *cells),
         (axis, half, odd, spectrum, cells))

/* As to_half_spectrum, for either kind of transform. */
INLINE void to_spectrum(const Axis *axis, int half, const cvec *cells, cvec *spectrum) {
    if (axis->mixing) to_real_spectrum(axis, half, cells, spectrum);
    else to_half_spectrum(&axis->line, half, cells, spectrum);
}

/* As from_half_spectrum, after a kernel that is even or `odd` along the axis. */
INLINE void from_spectrum(const Axis *axis, int half, int odd, cvec *spectrum, cvec *cells) {
    if (axis->mixing) from_real_spectrum(axis, half, odd, spectrum, cells);
    else from_half_spectrum(&axis->line, half, spectrum, cells);
}
