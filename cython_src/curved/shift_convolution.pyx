"""Convolutions along the shift axis of a curved mesh, which is a uniform z or ln r.

The azimuthal modes come in blocks of BLOCK, and no block depends on another. `modes` are [place
along the shift axis, place across it, real or imaginary, mode], with a contiguous last axis.
"""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memset

from ..fft.plan cimport LANES, FFTPlan, Line, cvec

cdef extern from "curved/shift_convolution.h" nogil:
    ctypedef struct Column:
        const double *values
        Py_ssize_t lags, stride, modes, parity
        cvec *tile
    ctypedef struct ModeLine:
        double *real
        double *imaginary
        Py_ssize_t count, stride, modes
    void set_two_tiles(const Line *, const Column *, cvec *)
    void set_spectrum(const Line *, const ModeLine *, const double *, cvec *, cvec *)
    void add_tile_product(Py_ssize_t, const cvec *, const cvec *, cvec *)
    void set_mode_line(const Line *, const cvec *, cvec *, const ModeLine *)

BLOCK = LANES


cdef inline ModeLine modes_along(double[:, :, :, :] modes, Py_ssize_t across,
                                 Py_ssize_t block) noexcept nogil:
    cdef Py_ssize_t first = block * LANES
    return ModeLine(&modes[0, across, 0, first], &modes[0, across, 1, first], modes.shape[0],
                  modes.strides[0] // <Py_ssize_t> sizeof(double), modes.shape[3] - first)


cdef class ShiftConvolution:
    """The transforms of kernels and densities, by a `plan` that is long enough for every lag."""

    cdef FFTPlan plan
    cdef Line line
    cdef readonly Py_ssize_t frequencies

    def __init__(self, FFTPlan plan):
        self.plan, self.line, self.frequencies = plan, plan.line, plan.line.length // 2 + 1

    def set_tiles(self, const double[:, :, :, ::1] table, const int64_t[::1] parities,
                  const int64_t[::1] blocks, const int64_t[::1] sources, double[:, :, ::1] tiles):
        """Transform table[lag, sources[i], component] at the modes of blocks[i], into tiles[i].

        A component's parity in the lag is 0 if the table has the negative lags too.
        """
        cdef double[::1] work = np.empty(2 * LANES * self.line.length)
        cdef Py_ssize_t count = tiles.shape[0] * tiles.shape[1], pair, side, i, k, first
        cdef Py_ssize_t stride = table.shape[1] * table.shape[2] * table.shape[3]
        cdef Column columns[2]
        with nogil:
            for pair in range((count + 1) // 2):
                for side in range(2):
                    i = min(2 * pair + side, count - 1)
                    i, k = i // tiles.shape[1], i % tiles.shape[1]
                    first = blocks[i] * LANES
                    columns[side] = Column(&table[0, sources[i], k, first], table.shape[0], stride,
                                           table.shape[3] - first, parities[k],
                                           <cvec *> &tiles[i, k, 0])
                set_two_tiles(&self.line, columns, <cvec *> &work[0])

    def spectra(self, double[:, :, :, :] modes, const double[::1] scales):
        """Return [block, place across, values]: the transforms of the modes times `scales`."""
        result = np.empty(((modes.shape[3] + LANES - 1) // LANES, modes.shape[1],
                           4 * LANES * self.frequencies))
        cdef double[:, :, ::1] out = result
        cdef double[::1] work = np.empty(2 * LANES * self.line.length)
        cdef Py_ssize_t block, across
        cdef ModeLine along
        with nogil:
            for across in range(out.shape[1]):
                for block in range(out.shape[0]):
                    along = modes_along(modes, across, block)
                    set_spectrum(&self.line, &along, &scales[0], <cvec *> &work[0],
                                 <cvec *> &out[block, across, 0])
        return result

    def convolve(self, const double[:, :, ::1] tiles, const int64_t[::1] sources,
                 const int64_t[::1] starts, const double[:, :, ::1] spectra, Py_ssize_t target,
                 double[:, :, :, :, :] out):
        """Set the modes of one target in out[component]. Block b has the tiles from starts[b]."""
        cdef double[::1] work = np.empty(2 * LANES * self.line.length)
        cdef double[::1] sums = np.empty(spectra.shape[2])
        cdef Py_ssize_t block, i, k
        cdef ModeLine along
        with nogil:
            for block in range(spectra.shape[0]):
                for k in range(tiles.shape[1]):
                    memset(&sums[0], 0, sums.shape[0] * sizeof(double))
                    for i in range(starts[block], starts[block + 1]):
                        add_tile_product(self.frequencies, <const cvec *> &tiles[i, k, 0],
                                         <const cvec *> &spectra[block, sources[i], 0],
                                         <cvec *> &sums[0])
                    along = modes_along(out[k], target, block)
                    set_mode_line(&self.line, <cvec *> &sums[0], <cvec *> &work[0], &along)
