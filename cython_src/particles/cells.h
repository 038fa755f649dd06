/* The data that the loops over point masses share. engines/particles builds all of it.
 *
 * An expansion of order p has (p + 1)^2 coefficients of the real solid harmonics S_nm, with
 * Schmidt's normalisation. That of degree n is at n^2 + n + m, and m < 0 is the sine of |m| phi.
 * For the field f = sum of mass / distance, which is -psi, about a cell's centre:
 *
 *     outside:  f(x) = weight sum M_nm scale^n S_nm(x) / |x|^(2n + 1)
 *     inside:   f(x) = sum L_nm S_nm(x / scale)
 *
 * So no power of a length overflows, however deep the tree is.
 */
#pragma once
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "common/simd.h"

#define MAX_ORDER 24
#define MAX_TERMS ((MAX_ORDER + 1) * (MAX_ORDER + 1))
#define MAX_LEAF 256
/* The second derivatives, in the order xx, xy, xz, yy, yz, zz. */
#define MAX_COMPONENTS 6
/* The scale of a cell that is a single point. Its square is still a normal number. */
#define LEAST_SCALE 1e-100

/* A cell's two children are `child` and `child + 1`. A POINTLIKE cell's masses share one position
 * and one softening. From TILED on, they are `child` and its image `step` periods further along
 * the axis `kind - TILED`: see `step_to_copy`. */
enum { ORDINARY, POINTLIKE, TILED };

typedef struct {
    double centre[3], radius;
    double weight;    /* the sum of |mass| */
    double softening; /* the largest */
    int64_t start, count, child, kind;
    double step;
} Cell;

typedef struct {
    int64_t component, to, from;
    double factor;
} GradientTerm;

/* The coefficients of engines/particles/harmonics.py, for one order. */
typedef struct {
    int order;
    const double *recurrence, *swaps, *axial_shift, *axial_field;
    const float *swaps_single, *axial_field_single;
    const GradientTerm *gradient;
    ptrdiff_t gradient_terms;
} Tables;

/* The masses, in the order of their tree. */
typedef struct {
    const double *position[3], *mass, *softening;
    int64_t count;
    const Cell *cells;
    const double *multipoles;
    const float *multipoles_single;
    double period[3], largest_mass;
    double shear_offset; /* how far along y the next image along x lies */
} Sources;

/* A cell, or if negative the one mass ~index, moved by whole periods. */
typedef struct {
    int64_t index;
    double image[3];
} Source;

/* A source that acts through its expansion. `offset` leads from it to the target. */
typedef struct {
    double offset[3], distance, scale, weight;
    int64_t index;
} FarSource;

/* A run of masses that act one by one. With no `count`, it is the POINTLIKE cell `start`. */
typedef struct {
    int64_t start, count;
    double shift[3];
} NearSource;

/* A few targets, and f or its derivatives at each. `own` is the mass that a target is, or -1. */
typedef struct {
    int count;
    double position[3][MAX_LEAF], softening[MAX_LEAF], sums[MAX_COMPONENTS][MAX_LEAF];
    int64_t own[MAX_LEAF];
    double rounding[MAX_LEAF]; /* the square of the error that single precision may have added */
} Leaf;

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double scale_of(double radius) { return larger(radius, LEAST_SCALE); }
INLINE int terms_of(int order) { return (order + 1) * (order + 1); }
INLINE int components_of(int derivatives) { return (derivatives + 1) * (derivatives + 2) / 2; }

/* How far along one axis an image lies, which is given in whole periods. */
INLINE double displacement(const Sources *sources, const double image[3], int axis) {
    const double along = image[axis] * sources->period[axis];
    return axis == 1 ? along + image[0] * sources->shear_offset : along;
}

/* Move an image on to a TILED cell's second child. Whole periods along y undo most of the shear,
 * as in `Periods.steps_along_x`. */
INLINE void step_to_copy(const Sources *sources, const Cell *cell, double image[3]) {
    image[cell->kind - TILED] += cell->step;
    if (cell->kind == TILED && sources->shear_offset)
        image[1] -= rint(cell->step * sources->shear_offset / sources->period[1]);
}
