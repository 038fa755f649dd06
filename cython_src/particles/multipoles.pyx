"""The fast multipole method for point masses, and their direct sum.

The headers beside this file hold the loops and their equations; `cells.h` describes the arrays.
Nothing here checks a shape. Several threads may call one object, on ranges that do not overlap.
"""

from libc.stdint cimport int64_t
from libc.string cimport memset

from .cells cimport MAX_LEAF, MAX_ORDER, Cell, GradientTerm, Sources, Tables, sources_of

cdef extern from "particles/descent.h" nogil:
    ctypedef struct Targets:
        const Cell *cells
        const double *position
        const double *softening
        const int64_t *own
        const int64_t *place
        Py_ssize_t axis_stride, point_stride, softening_stride, own_stride, count
        double *values
        double *magnitudes
    ctypedef struct Criterion:
        double accuracy, least_share
        int order, derivatives, may_be_single
        int64_t leaf_size, cheap_pairs
    ctypedef struct Descent:
        Tables tables
        Sources sources
        Targets targets
        Criterion criterion
        int64_t next, stop
        double work_left
    void set_multipole(const Tables *, const Sources *, int64_t, double *)
    int descend_from_root(Descent *, int64_t, const double *, Py_ssize_t, const Cell *,
                          const double *, double)
    void sum_directly(const Sources *, const Targets *, int, int, int64_t, int64_t)

HIGHEST_ORDER = MAX_ORDER
LARGEST_LEAF = MAX_LEAF


cdef Targets targets_of(const double[:, :] points, const double[:] softenings,
                        const int64_t[:] own, double[:, ::1] values):
    cdef Targets targets
    memset(&targets, 0, sizeof(targets))
    targets.position, targets.softening, targets.own = &points[0, 0], &softenings[0], &own[0]
    targets.axis_stride, targets.point_stride = points.strides[0] // 8, points.strides[1] // 8
    targets.softening_stride, targets.own_stride = softenings.strides[0] // 8, own.strides[0] // 8
    targets.values, targets.count = &values[0, 0], values.shape[1]
    return targets


def direct_sum(const double[:, ::1] positions, const double[::1] masses,
               const double[::1] softenings, const double[:, :] points,
               const double[:] point_softenings, const int64_t[:] own, bint is_soft,
               double[:, ::1] values, int64_t start, int64_t stop):
    """Set ψ = −Σ m/r at the points from `start` to `stop`, or g or T in three or six rows.

    Positions and points have a row for each axis. A point leaves out the mass `own`, unless
    that is −1. With `is_soft`, 1/r is the cubic spline of `near_field.h`.
    """
    cdef Sources sources = sources_of(positions, masses, softenings)
    cdef Targets targets = targets_of(points, point_softenings, own, values)
    with nogil:
        sum_directly(&sources, &targets, values.shape[0] // 3, is_soft, start, stop)


cdef class Expansions:
    """The multipoles M_nm = Σ m S_nm(x) of a tree's cells (Greengard & Rokhlin 1997).

    It keeps the arrays that it is given, and writes to `multipoles`. Cells and the gradient's
    terms are the bytes of their records.
    """

    cdef Tables tables
    cdef Sources sources
    cdef double *multipoles
    cdef list kept

    def __init__(self, const double[:, ::1] positions, const double[::1] masses,
                 const double[::1] softenings, const unsigned char[::1] cells,
                 const double[::1] periods, double shear_offset,
                 const double[:, :, ::1] recurrence, const double[::1] swaps,
                 const double[:, :, ::1] axial_shift, const double[:, :, ::1] axial_field,
                 const unsigned char[::1] gradient, double[:, ::1] multipoles):
        self.kept = [positions, masses, softenings, cells, recurrence, swaps, axial_shift,
                     axial_field, gradient, multipoles]
        self.tables = Tables(recurrence.shape[0] - 1, &recurrence[0, 0, 0], &swaps[0],
                             &axial_shift[0, 0, 0], &axial_field[0, 0, 0], NULL, NULL,
                             <const GradientTerm *> &gradient[0],
                             gradient.shape[0] // sizeof(GradientTerm))
        self.sources = sources_of(positions, masses, softenings)
        self.sources.cells = <const Cell *> &cells[0]
        self.multipoles = &multipoles[0, 0]
        self.sources.multipoles = self.multipoles
        for axis in range(3):
            self.sources.period[axis] = periods[axis]
        self.sources.shear_offset = shear_offset

    def expand(self, int64_t start, int64_t stop):
        """Set the multipoles of a range of cells, whose children have theirs."""
        cdef int64_t index
        with nogil:
            for index in range(start, stop):
                set_multipole(&self.tables, &self.sources, index, self.multipoles)

    def use_single(self, const float[::1] swaps, const float[:, :, ::1] axial_field,
                   const float[:, ::1] multipoles, double largest_mass):
        """Use single precision wherever it is enough, with these copies of the arrays."""
        self.kept += [swaps, axial_field, multipoles]
        self.tables.swaps_single, self.tables.axial_field_single = &swaps[0], &axial_field[0, 0, 0]
        self.sources.multipoles_single, self.sources.largest_mass = &multipoles[0, 0], largest_mass

    def evaluate(self, const unsigned char[::1] cells, const double[:, :] points,
                 const double[:] softenings, const int64_t[:] own, const int64_t[::1] places,
                 int64_t root, const double[:, ::1] images, const double[::1] outer_sphere,
                 const double[::1] outer_local, double outer_magnitude, double accuracy,
                 double least_share, int64_t leaf_size, int64_t cheap_pairs, double work,
                 double[:, ::1] values, double[::1] magnitudes, int64_t start, int64_t stop):
        """Set ψ, or g or T in three or six rows, in the leaves that start from `start` to `stop`.

        `cells` is the tree of the points, and `places` says where each result goes. The sources
        are the `images` of the cell `root`, and the local expansion of all further ones in a
        sphere (x, y, z, radius). `acceptance.h` explains the four numbers from `accuracy` on, and
        the W that `magnitudes` gets.

        Return the first point that is left, if the leaves took more than `work` pairs.
        """
        cdef Descent descent
        cdef Cell outer
        cdef bint had_memory
        descent.tables, descent.sources = self.tables, self.sources
        descent.targets = targets_of(points, softenings, own, values)
        descent.targets.cells = <const Cell *> &cells[0]
        descent.targets.place, descent.targets.magnitudes = &places[0], &magnitudes[0]
        descent.criterion = Criterion(
            accuracy, least_share, self.tables.order, values.shape[0] // 3,
            self.sources.multipoles_single != NULL, leaf_size, cheap_pairs,
        )
        descent.next, descent.stop, descent.work_left = start, stop, work
        for axis in range(3):
            outer.centre[axis] = outer_sphere[axis]
        outer.radius = outer_sphere[3]
        with nogil:
            had_memory = descend_from_root(&descent, root, &images[0, 0], images.shape[0], &outer,
                                           &outer_local[0], outer_magnitude)
        if not had_memory:
            raise MemoryError("There is no memory left for the lists of interacting cells.")
        return descent.next
