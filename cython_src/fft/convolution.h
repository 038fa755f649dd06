/* Convolution of a real 3-D array without forming the padded array, with kernels that are even or
 * odd along each axis, and share the forward transforms.
 *
 * Axis 0 is transformed first, which gives one complex slab per frequency. Each slab is then
 * convolved along the other two axes while it is in cache. A slab is stored as
 * [column group][row] of cvec, a group being LANES neighbouring columns. The first transform needs
 * no other columns, so ranks divide those.
 *
 * With a mirror on axis 0 the spectrum is real, and a slab holds two frequencies as its real and
 * imaginary parts. The other axes then take real transforms too, which keep those parts apart.
 */
#pragma once
#include <math.h>
#include <string.h>

#include "common/lanes.h"
#include "fft/real_transforms.h"

/* Rows taken at once along axis 0, so that whole cache lines of each slab are touched. */
#define TILE_ROWS 4
#define TILE_GROUPS 8
/* Planes lie too far apart for the processor to foresee, so they are asked for this early. */
#define AHEAD 4
#define CACHE_LINE 64
#define MOST_KERNELS 6
/* A twist takes a sine and a cosine once in so many cells. */
#define TWIST_RUN 32

/* The kernels, and how their spectra are stored. */
typedef struct {
    int count;
    int odd[MOST_KERNELS][3]; /* whether each is odd along each axis */
    ptrdiff_t columns;        /* how many frequencies there are along axis 2 */
    ptrdiff_t row_stride;     /* between frequencies along axis 1 */
    ptrdiff_t pair_stride;    /* between the two frequencies of a slab, or 0 if it has one */
} Kernels;

/* A part of a real array: all of axis 0, and some rows and columns. Columns are contiguous. */
typedef struct {
    double *values;
    ptrdiff_t plane_stride, row_stride;
    ptrdiff_t first_row, rows, first_group, columns;
    ptrdiff_t slab_groups; /* how many groups a whole slab has */
} Block;

INLINE ptrdiff_t groups_of(ptrdiff_t count) { return (count + LANES - 1) / LANES; }
/* An odd stride keeps successive lines out of each other's cache sets. */
INLINE ptrdiff_t stride_of(const Line *line) { return total_of(line) | 1; }

INLINE void prefetch(const cvec *first, int count) {
    for (size_t byte = 0; byte < count * sizeof(cvec); byte += CACHE_LINE)
        PREFETCH((const char *)first + byte);
}

static ptrdiff_t tile_scratch(const Axis *axes) {
    return (TILE_ROWS / 2 * TILE_GROUPS + 1) * stride_of(&axes->line);
}

static ptrdiff_t slab_scratch(const Axis *axes, int kernels) {
    const Line *down = &axes[1].line, *across = &axes[2].line;
    return kernels * groups_of(down->length) * ((LANES * groups_of(across->cells)) | 1)
           + groups_of(across->cells) * down->cells + LANES * groups_of(down->length)
           + 6 * across->length;
}

/* Move one tile between the real array and the lines that run along axis 0. Two rows share a
 * complex line, as its real and imaginary parts. `row` and `group` count from the block's first. */
INLINE void move_tile(const Line *line, const Block *block, double offset, ptrdiff_t row,
                      ptrdiff_t group, cvec *tile, int to_real) {
    const ptrdiff_t rows = block->rows, columns = block->columns, stride = stride_of(line);
    const ptrdiff_t plane_stride = block->plane_stride, row_stride = block->row_stride;
    const ptrdiff_t tile_groups = smaller(TILE_GROUPS, groups_of(columns) - group);
    double *real = block->values;
    const vec zero = {0};
    if (row + TILE_ROWS <= rows && (group + tile_groups) * LANES <= columns) {
        real += row * row_stride + group * LANES;
        for (ptrdiff_t i = 0, cells = line->cells; i < cells; i++, real += plane_stride)
            for (ptrdiff_t r = 0; r < TILE_ROWS; r += 2)
                for (ptrdiff_t g = 0; g < tile_groups; g++) {
                    cvec *pair = tile + (r / 2 * TILE_GROUPS + g) * stride + i;
                    double *re = real + r * row_stride + g * LANES, *im = re + row_stride;
                    PREFETCH(re + AHEAD * plane_stride), PREFETCH(im + AHEAD * plane_stride);
                    if (to_real) VEC_AT(re) = pair->re, VEC_AT(im) = pair->im;
                    else pair->re = VEC_AT(re) - offset, pair->im = VEC_AT(im) - offset;
                }
        return;
    }
    for (ptrdiff_t i = 0; i < line->cells; i++)
        for (ptrdiff_t r = 0; r < TILE_ROWS; r++)
            for (ptrdiff_t g = 0; g < tile_groups; g++) {
                cvec *pair = tile + (r / 2 * TILE_GROUPS + g) * stride + i;
                vec *part = r % 2 ? &pair->im : &pair->re;
                ptrdiff_t column = (group + g) * LANES;
                ptrdiff_t at = i * plane_stride + (row + r) * row_stride + column;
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

/* Separate the spectra of the two rows in each line (doubling complex ones), or join them again. */
INLINE void move_spectra(const Axis *axes, const Block *block, cvec *slabs, ptrdiff_t row,
                         ptrdiff_t group, cvec *tile, int join) {
    const int *position = axes->line.position, is_real = axes->mixing != NULL;
    const ptrdiff_t rows = axes[1].line.cells, groups = block->slab_groups;
    const ptrdiff_t total = total_of(&axes->line), stride = stride_of(&axes->line);
    const ptrdiff_t tile_groups = smaller(TILE_GROUPS, groups_of(block->columns) - group);
    const ptrdiff_t tile_rows = smaller(TILE_ROWS, block->rows - row);
    slabs += (block->first_group + group) * rows + block->first_row + row;
    for (ptrdiff_t k = 0; k < total / 2 + !is_real; k++) {
        const ptrdiff_t first = position[is_real ? 2 * k : k];
        const ptrdiff_t second = position[is_real ? 2 * k + 1 : k ? total - k : 0];
        for (ptrdiff_t g = 0; g < tile_groups; g++)
            for (ptrdiff_t r = 0; r < tile_rows; r += 2) {
                cvec *line = tile + (r / 2 * TILE_GROUPS + g) * stride, absent = {0};
                cvec *p = line + first, *q = line + second;
                cvec *a = slabs + (k * groups + g) * rows + r;
                cvec *b = r + 1 < tile_rows ? a + 1 : &absent;
                prefetch(a + AHEAD * groups * rows, 2);
                if (is_real && join) {
                    p->re = a->re, q->re = a->im;
                    p->im = b->re, q->im = b->im;
                } else if (is_real) {
                    a->re = p->re, a->im = q->re;
                    b->re = p->im, b->im = q->im;
                } else if (join) {
                    q->re = a->re + b->im, q->im = b->re - a->im;
                    p->re = a->re - b->im, p->im = b->re + a->im;
                } else {
                    a->re = p->re + q->re, a->im = p->im - q->im;
                    b->re = p->im + q->im, b->im = q->re - p->re;
                }
            }
    }
}

/* Transform a block, less `offset`, along axis 0 into `slabs`. Or do the reverse, for a kernel
 * that is even or `odd` along that axis. */
INLINE void transform_rows_body(const Axis *axes, const Block *block, double offset, cvec *slabs,
                                int inverse, int odd, cvec *scratch) {
    const Line *line = &axes->line;
    const ptrdiff_t groups = groups_of(block->columns), stride = stride_of(line);
    /* Lines move by one slot as they are transformed, so that one spare slot is enough. */
    cvec *spectra = scratch, *cells = scratch + stride;
    const ptrdiff_t slots = TILE_ROWS / 2 * TILE_GROUPS;
    for (ptrdiff_t row = 0; row < block->rows; row += TILE_ROWS)
        for (ptrdiff_t group = 0; group < groups; group += TILE_GROUPS) {
            if (inverse) move_spectra(axes, block, slabs, row, group, spectra, 1);
            else move_tile(line, block, offset, row, group, cells, 0);
            for (ptrdiff_t s = 0; s < slots; s++) {
                ptrdiff_t slot = inverse ? slots - 1 - s : s;
                if (group + slot % TILE_GROUPS >= groups) continue;
                if (row + 2 * (slot / TILE_GROUPS) >= block->rows) continue;
                for (int half = 0; half < line->halves; half++) {
                    cvec *spectrum = spectra + slot * stride + half * line->length;
                    if (inverse) from_spectrum(axes, half, odd, spectrum, cells + slot * stride);
                    else to_spectrum(axes, half, cells + slot * stride, spectrum);
                }
            }
            if (inverse) move_tile(line, block, 0, row, group, cells, 1);
            else move_spectra(axes, block, slabs, row, group, spectra, 0);
        }
}

INLINE void transpose(const cvec *from, cvec *to) {
    vec part[LANES];
    for (int l = 0; l < LANES; l++) part[l] = from[l].re;
    transpose_lanes(part);
    for (int l = 0; l < LANES; l++) to[l].re = part[l], part[l] = from[l].im;
    transpose_lanes(part);
    for (int l = 0; l < LANES; l++) to[l].im = part[l];
}

/* Set lane l of out[k] to rows[l][first + k], for `count` values of k. */
INLINE void interleave(const double *const *rows, ptrdiff_t first, ptrdiff_t count, vec *out) {
    ptrdiff_t k = 0;
    for (; k + LANES <= count; k += LANES) {
        vec square[LANES];
        for (int l = 0; l < LANES; l++) square[l] = VEC_AT(rows[l] + first + k);
        transpose_lanes(square);
        for (int l = 0; l < LANES; l++) out[k + l] = square[l];
    }
    for (; k < count; k++) out[k] = GATHER_ROWS(rows, first + k);
}

INLINE double sign_at(const Line *line, ptrdiff_t at) {
    return line->position[line->frequency[at]] == at ? 1 : -1;
}

/* Multiply one half of some spectra by a kernel's `factors`. The imaginary parts take theirs
 * `pair_stride` further on. Any `signs` multiply the lanes, the frequency's sign does if the kernel
 * is `odd`, and -i does if it `turns`. */
INLINE void multiply(const Line *line, int half, const vec *factors, ptrdiff_t pair_stride,
                     const vec *signs, int odd, int turns, const cvec *spectra, cvec *product) {
    const int *frequency = line->frequency;
    for (ptrdiff_t k = half * line->length, end = k + line->length; k < end; k++) {
        vec of_re = factors[frequency[k]], of_im = factors[frequency[k] + pair_stride];
        if (signs) {
            vec sign = *signs * (odd ? sign_at(line, k) : 1.0);
            of_re *= sign, of_im *= sign;
        }
        vec re = spectra[k].re * of_re, im = spectra[k].im * of_im;
        if (turns) product[k].re = im, product[k].im = -re;
        else product[k].re = re, product[k].im = im;
    }
}

/* Convolve LANES lines along axis 2 with each kernel. Kernel c takes them from `band`, and leaves
 * them `c * stride` further on. Its spectrum for lane l is factors[c][l] by |frequency|, times the
 * frequency's sign along each of its odd axes (along axis 1 those are `down_signs`), and times -i
 * for each of these whose transform is complex. */
INLINE void convolve_band(const Axis *axes, const Kernels *kernels,
                          const double *factors[MOST_KERNELS][LANES], const vec *down_signs,
                          cvec *band, ptrdiff_t stride, cvec *spectra) {
    const Line *across = &axes[2].line;
    const ptrdiff_t pair_stride = kernels->pair_stride ? kernels->columns : 0;
    vec *own = (vec *)(spectra + 4 * across->length);
    const vec zero = {0};
    cvec *product = kernels->count == 1 ? spectra : spectra + 2 * across->length;
    for (int h = 0; h < across->halves; h++)
        to_spectrum(axes + 2, h, band, spectra + h * across->length);
    for (int c = 0; c < kernels->count; c++) {
        const int *odd = kernels->odd[c], is_even = !(odd[0] || odd[1] || odd[2]);
        interleave(factors[c], 0, kernels->columns, own);
        interleave(factors[c], kernels->pair_stride, pair_stride, own + pair_stride);
        int turns = 0;
        for (int a = 0; a < 3; a++) turns += odd[a] && !axes[a].mixing;
        vec signs = zero + (turns & 2 ? -1.0 : 1.0);
        if (odd[1]) signs *= *down_signs;
        for (int h = 0; h < across->halves; h++) {
            /* Constant arguments give each case a loop of its own. */
            if (pair_stride)
                multiply(across, h, own, pair_stride, &signs, odd[2], 0, spectra, product);
            else if (is_even) multiply(across, h, own, 0, NULL, 0, 0, spectra, product);
            else if (turns & 1) multiply(across, h, own, 0, &signs, odd[2], 1, spectra, product);
            else multiply(across, h, own, 0, &signs, odd[2], 0, spectra, product);
            /* One half at a time is still in cache for its inverse transform. */
            from_spectrum(axes + 2, h, odd[2], product + h * across->length, band + c * stride);
        }
    }
}

/* Convolve the first kernel's slab with each kernel, into that kernel's slab. `slabs` is
 * [kernel][group] of where each group's rows are. */
INLINE void convolve_slab(const Axis *axes, const Kernels *kernels, cvec *const *slabs,
                          const double *const *kernel_spectra, cvec *scratch) {
    const Line *down = &axes[1].line;
    const int count = kernels->count;
    const ptrdiff_t rows = down->cells, groups = groups_of(axes[2].line.cells);
    const ptrdiff_t bands = groups_of(down->length), band_stride = (LANES * groups) | 1;
    cvec *turned = scratch, *result = turned + count * bands * band_stride;
    cvec *column = result + groups * rows, *spectra = column + LANES * bands;
    const double *factors[MOST_KERNELS][LANES];
    const cvec zero = {0};
    vec signs = {0};

    for (int half = 0; half < down->halves; half++) {
        for (ptrdiff_t j = down->length; j < LANES * bands; j++) column[j] = zero;
        for (ptrdiff_t g = 0; g < groups; g++) {
            to_spectrum(axes + 1, half, slabs[g], column);
            for (ptrdiff_t b = 0; b < bands; b++) {
                if (g + 1 < groups) prefetch(slabs[g + 1] + b * LANES, LANES);
                transpose(column + b * LANES, turned + b * band_stride + g * LANES);
            }
        }
        for (ptrdiff_t b = 0; b < bands; b++) {
            for (int l = 0; l < LANES; l++) {
                ptrdiff_t at = half * down->length + smaller(b * LANES + l, down->length - 1);
                for (int c = 0; c < count; c++)
                    factors[c][l] = kernel_spectra[c] + down->frequency[at] * kernels->row_stride;
                LANE(signs, l) = sign_at(down, at);
            }
            convolve_band(axes, kernels, factors, &signs, turned + b * band_stride,
                          bands * band_stride, spectra);
        }
        for (int c = 0; c < count; c++)
            for (ptrdiff_t g = 0; g < groups; g++) {
                for (ptrdiff_t b = 0; b < bands; b++)
                    transpose(turned + (c * bands + b) * band_stride + g * LANES,
                              column + b * LANES);
                /* The first kernel's slab is the input, which a second half still needs. */
                const int waits = c == 0 && down->halves == 2;
                cvec *into = waits ? result + g * rows : slabs[c * groups + g];
                from_spectrum(axes + 1, half, kernels->odd[c][1], column, into);
                if (waits && half) memcpy(slabs[g], into, rows * sizeof(cvec));
            }
    }
}

/* As convolve_slab, for up to LANES slabs of one row each, which take a lane each. */
INLINE void convolve_rows(const Axis *axes, const Kernels *kernels, ptrdiff_t planes,
                          cvec *const *slabs, const double *const *kernel_spectra, cvec *scratch) {
    const int count = kernels->count;
    const ptrdiff_t groups = groups_of(axes[2].line.cells), stride = (LANES * groups) | 1;
    const double *factors[MOST_KERNELS][LANES];
    const vec zero = {0}, signs = zero + 1.0;
    cvec column[LANES];
    for (int l = 0; l < LANES; l++)
        for (int c = 0; c < count; c++)
            factors[c][l] = kernel_spectra[smaller(l, planes - 1) * count + c];
    for (ptrdiff_t g = 0; g < groups; g++) {
        for (int l = 0; l < LANES; l++)
            column[l] = *slabs[smaller(l, planes - 1) * count * groups + g];
        transpose(column, scratch + g * LANES);
    }
    convolve_band(axes, kernels, factors, &signs, scratch, stride, scratch + count * stride);
    for (int c = 0; c < count; c++)
        for (ptrdiff_t g = 0; g < groups; g++) {
            transpose(scratch + c * stride + g * LANES, column);
            for (int l = 0; l < planes; l++) *slabs[(l * count + c) * groups + g] = column[l];
        }
}

/* Multiply cell j along axis 1 or 2 of `count` slabs by exp(i j angle). */
INLINE void twist_slabs_body(const Axis *axes, int along, double angle, int count,
                             cvec *const *slabs, cvec *scratch) {
    const ptrdiff_t rows = axes[1].line.cells, groups = groups_of(axes[2].line.cells);
    const ptrdiff_t cells = along == 1 ? rows : LANES * groups;
    double *cosines = (double *)scratch, *sines = cosines + cells;
    for (ptrdiff_t j = 0; j < smaller(TWIST_RUN, cells); j++)
        cosines[j] = cos(j * angle), sines[j] = sin(j * angle);
    for (ptrdiff_t start = TWIST_RUN; start < cells; start += TWIST_RUN) {
        const double cosine = cos(start * angle), sine = sin(start * angle);
        for (ptrdiff_t j = 0; j < smaller(TWIST_RUN, cells - start); j++) {
            cosines[start + j] = cosine * cosines[j] - sine * sines[j];
            sines[start + j] = sine * cosines[j] + cosine * sines[j];
        }
    }
    const vec zero = {0};
    for (int c = 0; c < count; c++)
        for (ptrdiff_t g = 0; g < groups; g++) {
            cvec *value = slabs[c * groups + g];
            for (ptrdiff_t r = 0; r < rows; r++, value++) {
                vec re = value->re, im = value->im, cosine, sine;
                if (along == 1) cosine = zero + cosines[r], sine = zero + sines[r];
                else cosine = VEC_AT(cosines + g * LANES), sine = VEC_AT(sines + g * LANES);
                value->re = re * cosine - im * sine, value->im = re * sine + im * cosine;
            }
        }
}

DISPATCH(twist_slabs,
         (const Axis *axes, int along, double angle, int count, cvec *const *slabs, cvec *scratch),
         (axes, along, angle, count, slabs, scratch))

/* `slabs`, `kernel_spectra` and `angles` have a first axis of planes. With `angles`, each slab is
 * twisted `along` an axis before it is convolved, and twisted back after. */
INLINE void convolve_slabs_body(const Axis *axes, const Kernels *kernels, ptrdiff_t planes,
                                cvec *const *slabs, const double *const *kernel_spectra,
                                const double *angles, int along, cvec *scratch) {
    const int count = kernels->count, is_row = total_of(&axes[1].line) == 1;
    const ptrdiff_t places = count * groups_of(axes[2].line.cells), step = is_row ? LANES : 1;
    for (ptrdiff_t k = 0; k < planes; k += step) {
        const ptrdiff_t taken = smaller(step, planes - k);
        const double *const *spectra = kernel_spectra + k * count;
        for (ptrdiff_t n = k; angles && n < k + taken; n++)
            twist_slabs(axes, along, angles[n], 1, slabs + n * places, scratch);
        if (is_row) convolve_rows(axes, kernels, taken, slabs + k * places, spectra, scratch);
        else convolve_slab(axes, kernels, slabs + k * places, spectra, scratch);
        for (ptrdiff_t n = k; angles && n < k + taken; n++)
            twist_slabs(axes, along, -angles[n], count, slabs + n * places, scratch);
    }
}

DISPATCH(transform_rows,
         (const Axis *axes, const Block *block, double offset, cvec *slabs, int inverse, int odd,
          cvec *scratch),
         (axes, block, offset, slabs, inverse, odd, scratch))
DISPATCH(convolve_slabs,
         (const Axis *axes, const Kernels *kernels, ptrdiff_t planes, cvec *const *slabs,
          const double *const *kernel_spectra, const double *angles, int along, cvec *scratch),
         (axes, kernels, planes, slabs, kernel_spectra, angles, along, scratch))
