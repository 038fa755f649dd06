"""The passes of an FFT convolution. Threads may run one pass on disjoint ranges at once."""

from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport free, malloc

from .plan cimport LANES, FFTPlan, Line, cvec

cdef extern from "fft/convolution.h" nogil:
    enum: TILE_ROWS, TILE_GROUPS
    Py_ssize_t groups_of(Py_ssize_t)
    Py_ssize_t tile_scratch(const Line *)
    Py_ssize_t slab_scratch(const Line *, int)
    void transform_rows(const Line *, double *, double, cvec *, const ptrdiff_t *, int, cvec *)
    void convolve_slabs(const Line *, int, Py_ssize_t, cvec **, const double **, cvec *)

ROWS_PER_TILE, COLUMNS_PER_TILE = TILE_ROWS, TILE_GROUPS * LANES


cdef class ConvolutionPasses:
    """Convolution along the axes of three `plans`, with one even kernel or three odd ones.

    Sizes count doubles, and no shape is checked.
    """

    cdef Line lines[3]
    cdef tuple plans
    cdef readonly Py_ssize_t scratch_size

    def __init__(self, plans, int kernels):
        cdef FFTPlan plan
        self.plans = tuple(plans)
        for axis, plan in enumerate(self.plans):
            self.lines[axis] = plan.line
        self.scratch_size = 2 * LANES * max(
            tile_scratch(self.lines), slab_scratch(self.lines, kernels)
        )

    def slab_size(self, Py_ssize_t columns):
        """Return how many doubles one slab of so many columns takes."""
        return 2 * LANES * groups_of(columns) * self.lines[1].cells

    def transform(self, const double[:, :, ::1] values, double offset, double[:, ::1] slabs,
                  slice rows, slice columns, bint is_inverse, double[::1] scratch):
        """Transform some rows and columns along the first axis. The inverse writes to `values`."""
        cdef Line lines[3]
        lines[0], lines[1], lines[2] = self.lines[0], self.lines[1], self.lines[2]
        lines[2].cells = values.shape[2]
        cdef ptrdiff_t[4] part = [
            rows.start, rows.stop, groups_of(columns.start), groups_of(columns.stop)
        ]
        with nogil:
            transform_rows(lines, <double *> &values[0, 0, 0], offset, <cvec *> &slabs[0, 0], part,
                           is_inverse, <cvec *> &scratch[0])

    def convolve(self, parts, const double[:, :, :, :] kernels, double[::1] scratch):
        """Convolve slabs along the other two axes, in place.

        Their columns lie in several `parts`, each [kernel, plane, value]. The input is in the first
        kernel's place.
        """
        cdef Py_ssize_t count = kernels.shape[0], planes = kernels.shape[1], k, c, g, first = 0
        cdef Py_ssize_t groups = groups_of(self.lines[2].cells), size = self.slab_size(1)
        cdef double[:, :, :] part
        cdef cvec **places = <cvec **> malloc(planes * count * groups * sizeof(cvec *))
        cdef const double **spectra = <const double **> malloc(planes * count * sizeof(double *))
        try:
            if places == NULL or spectra == NULL:
                raise MemoryError
            for part in parts:
                for k in range(planes):
                    for c in range(count):
                        spectra[k * count + c] = &kernels[c, k, 0, 0]
                        for g in range(part.shape[2] // size):
                            places[(k * count + c) * groups + first + g] = (
                                <cvec *> &part[c, k, g * size]
                            )
                first += part.shape[2] // size
            with nogil:
                convolve_slabs(self.lines, count, planes, places, spectra, <cvec *> &scratch[0])
        finally:
            free(places)
            free(spectra)
