/* Convolutions along the shift axis of a curved mesh, for LANES azimuthal modes at a time.
 *
 * The shift axis is a uniform z or ln r, along which the kernel depends on the lag alone.
 * A tile is the spectrum of a real kernel, for the frequencies up to half the line's length.
 */
#pragma once
#include "fft/vector_fft.h"

/* Load `count` modes, padded with zeros: the last modes may not fill the lanes. */
INLINE void load_lanes(vec *to, const double *from, ptrdiff_t count) {
    const vec zero = {0};
    if (count >= LANES) {
        *to = VEC_AT(from);
        return;
    }
    *to = zero;
    for (ptrdiff_t l = 0; l < count; l++) LANE(*to, l) = from[l];
}

INLINE void store_lanes(double *to, const vec *from, ptrdiff_t count) {
    if (count >= LANES) VEC_AT(to) = *from;
    else for (ptrdiff_t l = 0; l < count; l++) to[l] = LANE(*from, l);
}

/* A kernel at `lags` rows of a table. With a `parity`, they start at lag 0 and are mirrored. */
typedef struct {
    const double *values;
    ptrdiff_t lags, stride, modes, parity;
    cvec *tile;
} Column;

/* Set the tiles of two columns. Being real, they share one complex transform. */
INLINE void set_two_tiles_body(const Line *line, const Column *columns, cvec *work) {
    const ptrdiff_t length = line->length, lags = columns->lags;
    const ptrdiff_t start = columns->parity ? lags - 1 : 0;
    const vec zero = {0};
    for (int side = 0; side < 2; side++) {
        const Column *own = columns + side;
        vec *into = side ? &work[start].im : &work[start].re;
        for (ptrdiff_t j = 0; j < lags; j++)
            load_lanes(into + 2 * j, own->values + j * own->stride, own->modes);
        for (ptrdiff_t j = 1; j <= start; j++) into[-2 * j] = (double)own->parity * into[2 * j];
    }
    for (ptrdiff_t j = start + lags; j < length; j++) work[j].re = work[j].im = zero;
    to_half_spectrum(line, 0, work, work);
    /* The inverse transform is not normalised. */
    const double half = 0.5 / length;
    cvec *first = columns[0].tile, *second = columns[1].tile;
    for (ptrdiff_t f = 0; 2 * f <= length; f++) {
        const cvec *plus = work + line->position[f];
        const cvec *minus = work + line->position[f ? length - f : 0];
        second[f].re = half * (plus->im + minus->im), second[f].im = half * (minus->re - plus->re);
        first[f].re = half * (plus->re + minus->re), first[f].im = half * (plus->im - minus->im);
    }
}

/* Complex modes at `count` places along the shift axis. */
typedef struct {
    double *real, *imaginary;
    ptrdiff_t count, stride, modes;
} ModeLine;

/* Transform scaled modes along the shift axis. spectrum[f] holds the frequencies f and -f. */
INLINE void set_spectrum_body(const Line *line, const ModeLine *along, const double *scales,
                              cvec *work, cvec *spectrum) {
    const ptrdiff_t length = line->length;
    const vec zero = {0};
    for (ptrdiff_t j = 0; j < along->count; j++) {
        load_lanes(&work[j].re, along->real + j * along->stride, along->modes);
        load_lanes(&work[j].im, along->imaginary + j * along->stride, along->modes);
        work[j].re *= scales[j], work[j].im *= scales[j];
    }
    for (ptrdiff_t j = along->count; j < length; j++) work[j].re = work[j].im = zero;
    to_half_spectrum(line, 0, work, work);
    for (ptrdiff_t f = 0; 2 * f <= length; f++)
        for (int side = 0; side < 2; side++) {
            const cvec *own = work + line->position[side && f ? length - f : f];
            spectrum[2 * f + side].re = own->re, spectrum[2 * f + side].im = own->im;
        }
}

/* sums += tile * spectrum, where the tile at -f is the conjugate of that at f. */
INLINE void add_tile_product_body(ptrdiff_t frequencies, const cvec *tile, const cvec *spectrum,
                                  cvec *sums) {
    for (ptrdiff_t f = 0; f < frequencies; f++, spectrum += 2, sums += 2) {
        const vec re = tile[f].re, im = tile[f].im;
        sums[0].re = sums[0].re + re * spectrum[0].re - im * spectrum[0].im;
        sums[0].im = sums[0].im + re * spectrum[0].im + im * spectrum[0].re;
        sums[1].re = sums[1].re + re * spectrum[1].re + im * spectrum[1].im;
        sums[1].im = sums[1].im + re * spectrum[1].im - im * spectrum[1].re;
    }
}

/* The reverse of set_spectrum, for a kernel whose lags count from the most negative. */
INLINE void set_mode_line_body(const Line *line, const cvec *spectrum, cvec *work,
                               const ModeLine *along) {
    const ptrdiff_t length = line->length;
    for (ptrdiff_t f = 0; 2 * f <= length; f++)
        for (int side = 0; side < 2; side++) {
            cvec *own = work + line->position[side && f ? length - f : f];
            own->re = spectrum[2 * f + side].re, own->im = spectrum[2 * f + side].im;
        }
    from_half_spectrum(line, 0, work, work);
    work += along->count - 1;
    for (ptrdiff_t j = 0; j < along->count; j++) {
        store_lanes(along->real + j * along->stride, &work[j].re, along->modes);
        store_lanes(along->imaginary + j * along->stride, &work[j].im, along->modes);
    }
}

DISPATCH(set_two_tiles, (const Line *line, const Column *columns, cvec *work),
         (line, columns, work))
DISPATCH(set_spectrum,
         (const Line *line, const ModeLine *along, const double *scales, cvec *work,
          cvec *spectrum),
         (line, along, scales, work, spectrum))
DISPATCH(add_tile_product,
         (ptrdiff_t frequencies, const cvec *tile, const cvec *spectrum, cvec *sums),
         (frequencies, tile, spectrum, sums))
DISPATCH(set_mode_line, (const Line *line, const cvec *spectrum, cvec *work, const ModeLine *along),
         (line, spectrum, work, along))
