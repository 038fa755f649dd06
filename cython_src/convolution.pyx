"""The passes of an FFT convolution. Threads may run one pass on disjoint ranges at once."""

include "line.pxi"

cdef extern from "convolution.h" nogil:
    enum: TILE_ROWS
    Py_ssize_t groups_of(Py_ssize_t)
    Py_ssize_t tile_scratch(const Line *)
    Py_ssize_t slab_scratch(const Line *, int)
    void transform_rows(const Line *, double *, double, cvec *, Py_ssize_t, Py_ssize_t, int, cvec *)
    void convolve_slab(const Line *, int, cvec **, const double **, cvec *)

ROWS_PER_TILE = TILE_ROWS


cdef class Passes:
    """Convolution along three `lines`, with one even kernel or three odd ones.

    Sizes count doubles, and no shape is checked.
    """

    cdef Line lines[3]
    cdef object owners
    cdef readonly Py_ssize_t slab_size, scratch_size

    def __init__(self, lines, kernels):
        self.owners = tuple(lines)
        for axis, line in enumerate(lines):
            self.lines[axis] = line_of(line)
        self.slab_size = 2 * LANES * groups_of(self.lines[2].cells) * self.lines[1].cells
        self.scratch_size = 2 * LANES * max(
            tile_scratch(self.lines), slab_scratch(self.lines, kernels)
        )

    def to_slabs(self, const double[:, :, ::1] values, double offset, double[:, ::1] slabs,
                 Py_ssize_t start, Py_ssize_t stop, double[::1] scratch):
        with nogil:
            transform_rows(self.lines, <double *> &values[0, 0, 0], offset, <cvec *> &slabs[0, 0],
                           start, stop, 0, <cvec *> &scratch[0])

    def convolve(self, double[:, :, :] slabs, const double[:, :, :, :] kernels,
                 double[::1] scratch):
        """Both have a first axis of kernels. The input is in slabs[0]."""
        cdef cvec *own[3]
        cdef const double *spectra[3]
        cdef Py_ssize_t k, c
        with nogil:
            for k in range(slabs.shape[1]):
                for c in range(slabs.shape[0]):
                    own[c], spectra[c] = <cvec *> &slabs[c, k, 0], &kernels[c, k, 0, 0]
                convolve_slab(self.lines, slabs.shape[0], own, spectra, <cvec *> &scratch[0])

    def from_slabs(self, double[:, ::1] slabs, double[:, :, ::1] values,
                   Py_ssize_t start, Py_ssize_t stop, double[::1] scratch):
        with nogil:
            transform_rows(self.lines, &values[0, 0, 0], 0, <cvec *> &slabs[0, 0],
                           start, stop, 1, <cvec *> &scratch[0])
