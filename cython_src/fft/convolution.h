/* Convolution of a real 3-D array without forming the padded array: with one even kernel, or
 * with three, each odd along one axis, that share the forward transforms.
 *
 * Axis 0 is transformed first, which gives one complex slab per frequency. Each slab is then
 * convolved along the other two axes while it is in cache. A slab is stored as
 * [column group][row] of cvec, a group being LANES neighbouring columns. The first transform needs
 * no other columns, so ranks divide those.
 */
#pragma once
#include <string.h>

#include "fft/vector_fft.h"

/* Rows taken at once along axis 0, so that whole cache lines of each slab are touched. */
#define TILE_ROWS 4
#define TILE_GROUPS 8

INLINE ptrdiff_t groups_of(ptrdiff_t count) { return (count + LANES - 1) / LANES; }
/* An odd stride keeps successive lines out of each other's cache sets. */
INLINE ptrdiff_t stride_of(const Line *line) { return (line->halves * line->length) | 1; }

static ptrdiff_t tile_scratch(const Line *lines) {
    return (TILE_ROWS / 2 * TILE_GROUPS + 1) * stride_of(lines);
}

static ptrdiff_t slab_scratch(const Line *lines, int kernels) {
    return kernels * groups_of(lines[1].length) * ((LANES * groups_of(lines[2].cells)) | 1)
           + groups_of(lines[2].cells) * lines[1].cells + LANES * groups_of(lines[1].length)
           + 4 * lines[2].length;
}

/* Move one tile between the real array and the lines that run along axis 0. Two rows share a
 * complex line, as its real and imaginary parts. */
INLINE void move_tile(const Line *lines, double *real, double offset, ptrdiff_t row,
                      ptrdiff_t group, cvec *tile, int to_real) {
    const ptrdiff_t rows = lines[1].cells, columns = lines[2].cells, stride = stride_of(lines);
    const ptrdiff_t tile_groups = smaller(TILE_GROUPS, groups_of(columns) - group);
    const vec zero = {0};
    for (ptrdiff_t i = 0; i < lines[0].cells; i++)
        for (ptrdiff_t r = 0; r < TILE_ROWS; r++)
            for (ptrdiff_t g = 0; g < tile_groups; g++) {
                cvec *pair = tile + (r / 2 * TILE_GROUPS + g) * stride + i;
                vec *part = r % 2 ? &pair->im : &pair->re;
                ptrdiff_t column = (group + g) * LANES;
                ptrdiff_t at = (i * rows + row + r) * columns + column;
                ptrdiff_t lanes = row + r < rows ? smaller(LANES, columns - column) : 0;
                if (lanes == LANES && to_real) VEC_AT(real + at) = *part;
                else if (lanes == LANES) *part = VEC_AT(real + at) - offset;
                else if (to_real)
                    for (int l = 0; l < lanes; l++) real[at + l] = LANE(*part, l);
                else {
                    *part = zero;
                    for (int l = 0; l < lanes; l++) LANE(*part, l) = real[at + l] - offset;
                }
            }
}

/* Separate the spectra of the two rows in each line (doubling them), or join them again. */
INLINE void move_spectra(const Line *lines, cvec *slabs, ptrdiff_t row, ptrdiff_t group,
                         cvec *tile, int join) {
    const ptrdiff_t rows = lines[1].cells, groups = groups_of(lines[2].cells);
    const ptrdiff_t total = lines->halves * lines->length, stride = stride_of(lines);
    const ptrdiff_t tile_groups = smaller(TILE_GROUPS, groups - group);
    const ptrdiff_t tile_rows = smaller(TILE_ROWS, rows - row);
    for (ptrdiff_t k = 0; k <= total / 2; k++) {
        const ptrdiff_t ahead = lines->position[k], behind = lines->position[k ? total - k : 0];
        for (ptrdiff_t g = 0; g < tile_groups; g++)
            for (ptrdiff_t r = 0; r < tile_rows; r += 2) {
                cvec *line = tile + (r / 2 * TILE_GROUPS + g) * stride, absent = {0};
                cvec *p = line + ahead, *q = line + behind;
                cvec *a = slabs + (k * groups + group + g) * rows + row + r;
                cvec *b = r + 1 < tile_rows ? a + 1 : &absent;
                if (join) {
                    q->re = a->re + b->im, q->im = b->re - a->im;
                    p->re = a->re - b->im, p->im = b->re + a->im;
                } else {
                    a->re = p->re + q->re, a->im = p->im - q->im;
                    b->re = p->im + q->im, b->im = q->re - p->re;
                }
            }
    }
}

/* Transform a part of `real - offset` along axis 0 into `slabs`, or the reverse. `part` is the
 * first and last-plus-one row and then group, on the bounds of tiles. */
INLINE void transform_rows_body(const Line *lines, double *real, double offset, cvec *slabs,
                                const ptrdiff_t *part, int inverse, cvec *scratch) {
    const ptrdiff_t groups = groups_of(lines[2].cells), stride = stride_of(lines);
    /* Lines move by one slot as they are transformed, so that one spare slot is enough. */
    cvec *spectra = scratch, *cells = scratch + stride;
    const ptrdiff_t slots = TILE_ROWS / 2 * TILE_GROUPS;
    for (ptrdiff_t row = part[0]; row < part[1]; row += TILE_ROWS)
        for (ptrdiff_t group = part[2]; group < part[3]; group += TILE_GROUPS) {
            if (inverse) move_spectra(lines, slabs, row, group, spectra, 1);
            else move_tile(lines, real, offset, row, group, cells, 0);
            for (ptrdiff_t s = 0; s < slots; s++) {
                ptrdiff_t slot = inverse ? slots - 1 - s : s;
                if (group + slot % TILE_GROUPS >= groups) continue;
                if (row + 2 * (slot / TILE_GROUPS) >= lines[1].cells) continue;
                for (int half = 0; half < lines->halves; half++) {
                    cvec *spectrum = spectra + slot * stride + half * lines->length;
                    if (inverse) from_half_spectrum(lines, half, spectrum, cells + slot * stride);
                    else to_half_spectrum(lines, half, cells + slot * stride, spectrum);
                }
            }
            if (inverse) move_tile(lines, real, 0, row, group, cells, 1);
            else move_spectra(lines, slabs, row, group, spectra, 0);
        }
}

INLINE void transpose(const cvec *from, cvec *to) {
    const double *values = (const double *)from;
    for (int l = 0; l < LANES; l++) {
        to[l].re = GATHER(values + l, 2 * LANES);
        to[l].im = GATHER(values + LANES + l, 2 * LANES);
    }
}

INLINE double sign_at(const Line *line, ptrdiff_t at) {
    return line->position[line->frequency[at]] == at ? 1 : -1;
}

/* Convolve LANES lines along axis 2 with each kernel. Kernel c takes them from `band`, and leaves
 * them `c * stride` further on. Its spectrum for lane l is factors[c][l] by |frequency|, times -i
 * and the frequency's sign along its odd axis; along axis 1 those are `signs`. */
INLINE void convolve_band(const Line *across, int count, const double *factors[3][LANES],
                          const vec *signs, cvec *band, ptrdiff_t stride, cvec *spectra) {
    const int *frequency = across->frequency;
    cvec *product = count == 1 ? spectra : spectra + 2 * across->length;
    for (int h = 0; h < across->halves; h++)
        to_half_spectrum(across, h, band, spectra + h * across->length);
    for (int c = 0; c < count; c++) {
        const double *rows[LANES];
        for (int l = 0; l < LANES; l++) rows[l] = factors[c][l];
        for (int h = 0; h < across->halves; h++) {
            /* One half at a time is still in cache for its inverse transform. */
            for (ptrdiff_t k = h * across->length; k < (h + 1) * across->length; k++) {
                vec factor = GATHER_ROWS(rows, frequency[k]);
                vec re = spectra[k].re, im = spectra[k].im;
                if (c == 1) factor *= *signs;
                if (c == 2) factor *= sign_at(across, k);
                if (count == 1) product[k].re = re * factor, product[k].im = im * factor;
                else product[k].re = im * factor, product[k].im = -re * factor;
            }
            from_half_spectrum(across, h, product + h * across->length, band + c * stride);
        }
    }
}

/* Convolve the first slab with one even kernel, in place, or with three odd ones, into all three.
 * `slabs` is [kernel][group] of where each group's rows are. */
INLINE void convolve_with(const Line *lines, int count, cvec *const *slabs,
                          const double *const *kernels, cvec *scratch) {
    const Line *down = lines + 1, *across = lines + 2;
    const ptrdiff_t rows = down->cells, groups = groups_of(across->cells);
    const ptrdiff_t bands = groups_of(down->length), band_stride = (LANES * groups) | 1;
    cvec *turned = scratch, *result = turned + count * bands * band_stride;
    cvec *column = result + groups * rows, *spectra = column + LANES * bands;
    const ptrdiff_t lags = across->halves * across->length / 2 + 1;
    const double *factors[3][LANES];
    const cvec zero = {0};
    vec signs = {0};

    for (int half = 0; half < down->halves; half++) {
        for (ptrdiff_t j = down->length; j < LANES * bands; j++) column[j] = zero;
        for (ptrdiff_t g = 0; g < groups; g++) {
            to_half_spectrum(down, half, slabs[g], column);
            for (ptrdiff_t b = 0; b < bands; b++)
                transpose(column + b * LANES, turned + b * band_stride + g * LANES);
        }
        for (ptrdiff_t b = 0; b < bands; b++) {
            for (int l = 0; l < LANES; l++) {
                ptrdiff_t at = half * down->length + smaller(b * LANES + l, down->length - 1);
                for (int c = 0; c < count; c++)
                    factors[c][l] = kernels[c] + down->frequency[at] * lags;
                LANE(signs, l) = sign_at(down, at);
            }
            convolve_band(across, count, factors, &signs, turned + b * band_stride,
                          bands * band_stride, spectra);
        }
        for (int c = 0; c < count; c++)
            for (ptrdiff_t g = 0; g < groups; g++) {
                for (ptrdiff_t b = 0; b < bands; b++)
                    transpose(turned + (c * bands + b) * band_stride + g * LANES,
                              column + b * LANES);
                from_half_spectrum(down, half, column,
                                   c ? slabs[c * groups + g] : result + g * rows);
            }
    }
    for (ptrdiff_t g = 0; g < groups; g++) memcpy(slabs[g], result + g * rows, rows * sizeof(cvec));
}

/* As convolve_with, for up to LANES slabs of one row each, which take a lane each. */
INLINE void convolve_rows_with(const Line *lines, int count, ptrdiff_t planes, cvec *const *slabs,
                               const double *const *kernels, cvec *scratch) {
    const ptrdiff_t groups = groups_of(lines[2].cells), stride = (LANES * groups) | 1;
    const double *factors[3][LANES];
    const vec signs = {0};
    cvec column[LANES];
    for (int l = 0; l < LANES; l++)
        for (int c = 0; c < count; c++) factors[c][l] = kernels[smaller(l, planes - 1) * count + c];
    for (ptrdiff_t g = 0; g < groups; g++) {
        for (int l = 0; l < LANES; l++)
            column[l] = *slabs[smaller(l, planes - 1) * count * groups + g];
        transpose(column, scratch + g * LANES);
    }
    convolve_band(lines + 2, count, factors, &signs, scratch, stride, scratch + count * stride);
    for (int c = 0; c < count; c++)
        for (ptrdiff_t g = 0; g < groups; g++) {
            transpose(scratch + c * stride + g * LANES, column);
            for (int l = 0; l < planes; l++) *slabs[(l * count + c) * groups + g] = column[l];
        }
}

/* `slabs` and `kernels` have a first axis of planes. Constant counts let the compiler unroll. */
INLINE void convolve_slabs_body(const Line *lines, int count, ptrdiff_t planes, cvec *const *slabs,
                                const double *const *kernels, cvec *scratch) {
    const int is_row = lines[1].cells == 1;
    for (ptrdiff_t k = 0; k < planes; k += is_row ? LANES : 1) {
        cvec *const *own = slabs + k * count * groups_of(lines[2].cells);
        const double *const *spectra = kernels + k * count;
        const ptrdiff_t rows = smaller(LANES, planes - k);
        if (is_row && count == 1) convolve_rows_with(lines, 1, rows, own, spectra, scratch);
        else if (is_row) convolve_rows_with(lines, 3, rows, own, spectra, scratch);
        else if (count == 1) convolve_with(lines, 1, own, spectra, scratch);
        else convolve_with(lines, 3, own, spectra, scratch);
    }
}

DISPATCH(transform_rows,
         (const Line *lines, double *real, double offset, cvec *slabs, const ptrdiff_t *part,
          int inverse, cvec *scratch),
         (lines, real, offset, slabs, part, inverse, scratch))
DISPATCH(convolve_slabs,
         (const Line *lines, int count, ptrdiff_t planes, cvec *const *slabs,
          const double *const *kernels, cvec *scratch),
         (lines, count, planes, slabs, kernels, scratch))
