# The azimuthal modes of circles, from a recurrence for toroidal functions.

from .vector_loops cimport Points

cdef extern from "curved/toroidal_modes.h" nogil:
    enum: CIRCLES
    ctypedef struct CircleBatch:
        double least[CIRCLES]
        double spread[CIRCLES]
        double u[CIRCLES]
        double v[CIRCLES]
        double w[CIRCLES]
        double weight[CIRCLES]
    ctypedef struct Alias:
        Py_ssize_t mode, place
        double even, odd
    void add_summed_modes(int, const CircleBatch *, Py_ssize_t, const double *, const Alias *,
                          Py_ssize_t, double *, double *)
    void add_weighted_modes(int, const CircleBatch *, Py_ssize_t, const double *, const Alias *,
                            Py_ssize_t, const double *, double *, double *)

cdef enum:
    # The CIRCLES of AVX2. Choices go by this, so that they are the same on every processor.
    USUAL_BATCH = 12


cdef class ModeAliases:
    cdef Alias[::1] aliases
    cdef const double[:, :, ::1] steps     # [derivatives, n, coefficient]
    cdef Py_ssize_t most


cdef class ToroidalSums:
    cdef ModeAliases aliasing
    cdef int shape, fewest_modes
    cdef Py_ssize_t places
    cdef double tolerance, digits, least_ratio
    cdef const double *steps
    cdef double[:, ::1] modes, sums

    cdef inline Py_ssize_t modes_needed(self, double least, double spread) noexcept nogil
    cdef Py_ssize_t add_cell(self, const double *cell_low, const double *cell_width,
                             const double *point, double factor, double *out) noexcept nogil
    cdef Py_ssize_t modes_of_rule(self, const double *least, const double *spread,
                                  Py_ssize_t circles) noexcept nogil
    cdef Py_ssize_t add_rule(self, double radius, double height, const Points *nodes,
                             const double *masses, double *out) noexcept nogil
    cdef void add_circles(self, const Points *targets, const Points *sources, const double *masses,
                          double *out) noexcept nogil
