# Rows of the azimuthal kernel, transformed several at a time.
#
# A potential's rows are real and even, so two share each complex lane. A gradient's x and z are
# even and its y is odd, so all three share one: z + y + i x has the spectrum Z + i (Y + X), with
# X, Y and Z real, and only Y odd in the mode.

cdef enum:
    ROWS = 2 * LANES


cdef class Spectra:
    """One thread's queue of rows. Each goes, transformed, to a place that was given with it.

    With a source's modes (real parts, then imaginary), their product is added there instead.
    """

    cdef Azimuth azimuth
    cdef double[:, ::1] rows, line, transformed
    cdef double[::1] spectrum
    cdef int[::1] runs
    cdef const double *sources[ROWS]
    cdef double *outputs[ROWS]
    cdef int waiting, components

    def __init__(self, Azimuth azimuth, int shape):
        self.azimuth, self.components = azimuth, components(shape)
        self.rows = np.zeros((LANES if shape & GRADIENT else ROWS,
                              self.components * azimuth.angles.shape[0]))
        self.line, self.transformed = np.zeros((2, azimuth.line.length, ROWS))
        self.spectrum = np.empty(self.components * azimuth.modes)
        self.runs = np.empty(2 * azimuth.angles.shape[0], np.intc)

    cdef double *next_row(self, const double *source, double *output) noexcept nogil:
        """A row of zeros to fill."""
        if self.waiting == self.rows.shape[0]:
            self.flush()
        self.sources[self.waiting], self.outputs[self.waiting] = source, output
        self.waiting += 1
        memset(&self.rows[self.waiting - 1, 0], 0, self.rows.shape[1] * sizeof(double))
        return &self.rows[self.waiting - 1, 0]

    cdef void fold(self) noexcept nogil:
        cdef Py_ssize_t stride = self.rows.shape[1], angles = self.azimuth.angles.shape[0], i
        cdef const int *fold
        cdef const double *values
        cdef double *into
        cdef double side
        cdef int lane
        memset(&self.line[0, 0], 0, self.line.shape[0] * ROWS * sizeof(double))
        for i in range(self.azimuth.folds.shape[0]):
            fold = &self.azimuth.folds[i, 0]
            into, values = &self.line[fold[0], 0], &self.rows[0, fold[1]]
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
        cdef Py_ssize_t modes = self.azimuth.modes, length = self.line.shape[0], m
        cdef const int *position = self.azimuth.line.position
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

    cdef void flush(self) noexcept nogil:
        cdef Py_ssize_t modes = self.azimuth.modes
        cdef int lane, k
        self.fold()
        to_half_spectrum(&self.azimuth.line, 0, <cvec *> &self.line[0, 0],
                         <cvec *> &self.transformed[0, 0])
        for lane in range(self.waiting):
            if self.sources[lane] == NULL:
                self.unpack(lane, self.outputs[lane])
                continue
            self.unpack(lane, &self.spectrum[0])
            for k in range(self.components):
                add_products(modes, k == 1, &self.spectrum[k * modes], self.sources[lane],
                             self.outputs[lane] + 2 * k * modes)
        self.waiting = 0
