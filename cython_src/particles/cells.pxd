"""The records of `cells.h`, as far as Cython fills them in."""

from libc.stdint cimport int64_t
from libc.string cimport memset

cdef extern from "particles/cells.h" nogil:
    enum:
        MAX_ORDER
        MAX_TERMS
        MAX_LEAF
    ctypedef struct Cell:
        double centre[3]
        double radius
    ctypedef struct GradientTerm:
        pass
    ctypedef struct Tables:
        int order
        const double *recurrence
        const double *swaps
        const double *axial_shift
        const double *axial_field
        const float *swaps_single
        const float *axial_field_single
        const GradientTerm *gradient
        Py_ssize_t gradient_terms
    ctypedef struct Sources:
        const double *position[3]
        const double *mass
        const double *softening
        int64_t count
        const Cell *cells
        const double *multipoles
        const float *multipoles_single
        double period[3]
        double largest_mass, shear_offset


cdef inline Sources sources_of(const double[:, ::1] positions, const double[::1] masses,
                               const double[::1] softenings):
    cdef Sources sources
    memset(&sources, 0, sizeof(sources))
    for axis in range(3):
        sources.position[axis] = &positions[axis, 0]
    sources.mass, sources.softening, sources.count = &masses[0], &softenings[0], masses.shape[0]
    return sources
