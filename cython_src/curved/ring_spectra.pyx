"""The azimuthal modes of rings of cells: rows of a `RingKernel`, transformed several at a time.

A potential's rows are real and even, so two share each complex lane. A gradient's x and z are even
and its y is odd, so all three share one: z + y + i x has the spectrum Z + i (Y + X), with X, Y and
Z real, and only Y odd in the mode. A tensor's xx, xy and xz are even, odd and even too, and so are
its yy, yz and zz, so it is transformed as two gradients.
"""

from libc.string cimport memcpy, memset

from ..fft.plan cimport LANES, Line, cvec, from_half_spectrum, to_half_spectrum
from .coordinates cimport components, derivatives
from .ring_kernel cimport RingKernel
from .toroidal_modes cimport ToroidalSums
from .vector_loops cimport Points, add_products

import numpy as np


cdef class RingSpectra:
    """One thread's queue of rows that wait to be transformed.

    Each row's modes go to the `output` that was given with it. If a `source` was given too (real
    parts, then imaginary), their product with the source's modes is added there instead. Both may
    hold several `densities`, one after another.
    """

    def __init__(self, RingKernel ring, int shape, double tolerance, int densities=1):
        self.ring, self.components, self.densities = ring, components(shape), densities
        self.shape, self.tolerance = shape, tolerance
        if ring.aliases is not None:
            self.circles = ToroidalSums(ring.aliases, shape, ring.modes, tolerance)
        self.rows = np.zeros((LANES if derivatives(shape) else ROWS,
                              self.components * ring.angles.shape[0]))
        self.line, self.transformed = np.zeros((2, ring.line.length, ROWS))
        self.spectrum = np.empty(self.components * ring.modes)
        self.runs = np.empty(2 * ring.angles.shape[0], np.intc)

    cdef Py_ssize_t add_ring(self, const double *low, const double *width, const double *points,
                             const double *weights, Py_ssize_t count, const double *source,
                             double *output) noexcept nogil:
        """Queue a ring of cells, seen from `count` weighted points, and count its modes."""
        cdef double *spectrum = output if source == NULL else &self.spectrum[0]
        cdef Py_ssize_t reach = 0, own = 0, k
        if self.circles is not None:
            memset(spectrum, 0, self.spectrum.shape[0] * sizeof(double))
            for k in range(count):
                own = self.circles.add_cell(low, width, points + 3 * k, weights[k], spectrum)
                if not own:
                    break
                reach = max(reach, own)
        if own:
            if source != NULL:
                self.multiply(0, self.components, reach, source, output)
            return reach
        cdef double *row = self.next_row(source, output)
        for k in range(count):
            self.ring.add_cell_row(self.shape, low, width, points + 3 * k, self.tolerance,
                                      weights[k], row)
        return self.ring.modes

    cdef bint add_rule(self, double radius, double height, const Points *nodes,
                       const double *masses, const double *source, double *output) noexcept nogil:
        """Add a closed ring through its Gauss points. False if it is too near for its modes."""
        memset(&self.spectrum[0], 0, self.spectrum.shape[0] * sizeof(double))
        cdef Py_ssize_t reach = self.circles.add_rule(radius, height, nodes, masses,
                                                      &self.spectrum[0])
        self.multiply(0, self.components, reach, source, output)
        return reach > 0

    cdef double *next_row(self, const double *source, double *output) noexcept nogil:
        """Queue a row of zeros, and return it for the caller to fill."""
        if self.waiting == self.rows.shape[0]:
            self.flush()
        self.sources[self.waiting], self.outputs[self.waiting] = source, output
        self.waiting += 1
        memset(&self.rows[self.waiting - 1, 0], 0, self.rows.shape[1] * sizeof(double))
        return &self.rows[self.waiting - 1, 0]

    cdef void fold(self, int first) noexcept nogil:
        """Spread the waiting rows over the whole line, for up to three components from `first`."""
        cdef Py_ssize_t stride = self.rows.shape[1], angles = self.ring.angles.shape[0], i
        cdef const int *fold
        cdef const double *values
        cdef double *into
        cdef double side
        cdef int lane
        memset(&self.line[0, 0], 0, self.line.shape[0] * ROWS * sizeof(double))
        for i in range(self.ring.folds.shape[0]):
            fold = &self.ring.folds[i, 0]
            into, values = &self.line[fold[0], 0], &self.rows[0, first * angles + fold[1]]
            if self.components == 1:
                for lane in range(ROWS):
                    into[lane] += values[lane * stride]
                continue
            side = fold[2]
            for lane in range(LANES):
                into[lane] += values[2 * angles] + side * values[angles]
                into[LANES + lane] += values[0]
                values += stride

    cdef void unpack(self, int lane, double *spectrum) noexcept nogil:
        """Copy one row's modes out of the transformed line."""
        cdef Py_ssize_t modes = self.ring.modes, length = self.ring.length, m
        cdef const int *position = &self.ring.position[0]
        cdef const double *values = &self.transformed[0, lane]
        cdef double forward, backward
        if self.components == 1:
            for m in range(modes):
                spectrum[m] = values[ROWS * position[m]]
            return
        for m in range(modes):
            forward = values[ROWS * position[m] + LANES]
            backward = values[ROWS * position[length - m if m else 0] + LANES]
            spectrum[m], spectrum[modes + m] = (forward + backward) / 2, (forward - backward) / 2
            spectrum[2 * modes + m] = values[ROWS * position[m]]

    cdef void transform(self) noexcept nogil:
        """Transform the line directly or, if its length does not factor, by Bluestein's chirp."""
        cdef const Line *plan = &self.ring.line
        cdef Py_ssize_t length = self.ring.length
        cdef double *line = &self.line[0, 0]
        cdef double *transformed = &self.transformed[0, 0]
        if plan.length == length:
            to_half_spectrum(plan, 0, <cvec *> line, <cvec *> transformed)
            return
        rotate_rows(length, <const double *> &self.ring.chirp[0], line, line)
        to_half_spectrum(plan, 0, <cvec *> line, <cvec *> transformed)
        rotate_rows(plan.length, <const double *> &self.ring.chirp_spectrum[0], transformed,
                    transformed)
        from_half_spectrum(plan, 0, <cvec *> transformed, <cvec *> line)
        rotate_rows(length, <const double *> &self.ring.chirp[0], line, transformed)

    cdef void multiply(self, int first, int stop, Py_ssize_t reach, const double *source,
                       double *output) noexcept nogil:
        """output += spectrum × source, for a range of components and the first `reach` modes."""
        cdef Py_ssize_t modes = self.ring.modes, k, n
        for n in range(self.densities):
            for k in range(first, stop):
                add_products(reach, modes, k % 3 == 1, &self.spectrum[k * modes],
                             source + 2 * n * modes, output + 2 * (n * self.components + k) * modes)

    cdef void flush(self) noexcept nogil:
        """Transform the waiting rows, and deliver each to its output."""
        cdef Py_ssize_t modes = self.ring.modes
        cdef int lane, first
        if not self.waiting:
            return
        for first in range(0, self.components, 3):
            self.fold(first)
            self.transform()
            for lane in range(self.waiting):
                if self.sources[lane] == NULL:
                    self.unpack(lane, self.outputs[lane] + first * modes)
                else:
                    self.unpack(lane, &self.spectrum[first * modes])
                    self.multiply(first, min(first + 3, self.components), modes,
                                  self.sources[lane], self.outputs[lane])
        self.waiting = 0


cdef void rotate_rows(Py_ssize_t count, const double *factors, const double *rows,
                      double *out) noexcept nogil:
    """Multiply each row of complex lanes by its own complex factor."""
    cdef double row[ROWS]
    cdef double real, imaginary
    cdef Py_ssize_t i, lane
    for i in range(count):
        memcpy(row, rows + i * ROWS, sizeof(row))
        real, imaginary = factors[2 * i], factors[2 * i + 1]
        for lane in range(LANES):
            out[i * ROWS + lane] = real * row[lane] - imaginary * row[LANES + lane]
            out[i * ROWS + LANES + lane] = real * row[LANES + lane] + imaginary * row[lane]


def tabulate_modes(int shape, RingKernel ring, const double[:, ::1] lows,
                   const double[:, ::1] widths, const double[:, :, ::1] points,
                   const double[::1] weights, double tolerance, double[:, :, :, ::1] out):
    """out[p, c, component, m] = the kernel of mode m from a ring of cells, as a weighted sum
    over points[p]. That of y, xy or yz is imaginary.

    Returns, for each cell, how many modes there are before the rest are 0 at all these points.
    """
    result = np.zeros(lows.shape[0], np.intp)
    cdef Py_ssize_t[::1] reaches = result
    cdef RingSpectra queue = RingSpectra(ring, shape, tolerance)
    cdef Py_ssize_t p, c
    with nogil:
        for p in range(points.shape[0]):
            for c in range(lows.shape[0]):
                reaches[c] = max(reaches[c], queue.add_ring(
                    &lows[c, 0], &widths[c, 0], &points[p, 0, 0], &weights[0], weights.shape[0],
                    NULL, &out[p, c, 0, 0],
                ))
        queue.flush()
    return result
