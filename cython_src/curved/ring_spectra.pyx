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
    cdef CircleSums circles
    cdef double[:, ::1] rows, line, transformed
    cdef double[::1] spectrum
    cdef int[::1] runs
    cdef const double *sources[ROWS]
    cdef double *outputs[ROWS]
    cdef int waiting, shape, components
    cdef double tolerance

    def __init__(self, Azimuth azimuth, int shape, double tolerance):
        self.azimuth, self.components = azimuth, components(shape)
        self.shape, self.tolerance = shape, tolerance
        if azimuth.harmonics is not None:
            self.circles = CircleSums(azimuth.harmonics, shape, azimuth.modes, tolerance)
        self.rows = np.zeros((LANES if shape & GRADIENT else ROWS,
                              self.components * azimuth.angles.shape[0]))
        self.line, self.transformed = np.zeros((2, azimuth.line.length, ROWS))
        self.spectrum = np.empty(self.components * azimuth.modes)
        self.runs = np.empty(2 * azimuth.angles.shape[0], np.intc)

    cdef Py_ssize_t add_ring(self, const double *low, const double *width, const double *points,
                             const double *weights, Py_ssize_t count, const double *source,
                             double *output) noexcept nogil:
        """A ring of cells, seen from `count` weighted points. Returns how many modes it has."""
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
                self.multiply(reach, source, output)
            return reach
        cdef double *row = self.next_row(source, output)
        for k in range(count):
            self.azimuth.add_cell_row(self.shape, low, width, points + 3 * k, self.tolerance,
                                      weights[k], row)
        return self.azimuth.modes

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
        cdef Py_ssize_t modes = self.azimuth.modes, length = self.azimuth.length, m
        cdef const int *position = &self.azimuth.position[0]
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
        cdef const Line *plan = &self.azimuth.line
        cdef Py_ssize_t length = self.azimuth.length
        cdef double *line = &self.line[0, 0]
        cdef double *transformed = &self.transformed[0, 0]
        if plan.length == length:
            to_half_spectrum(plan, 0, <cvec *> line, <cvec *> transformed)
            return
        rotate_rows(length, <const double *> &self.azimuth.chirp[0], line, line)
        to_half_spectrum(plan, 0, <cvec *> line, <cvec *> transformed)
        rotate_rows(plan.length, <const double *> &self.azimuth.chirp_spectrum[0], transformed,
                    transformed)
        from_half_spectrum(plan, 0, <cvec *> transformed, <cvec *> line)
        rotate_rows(length, <const double *> &self.azimuth.chirp[0], line, transformed)

    cdef void multiply(self, Py_ssize_t reach, const double *source, double *output) noexcept nogil:
        cdef Py_ssize_t modes = self.azimuth.modes, k
        for k in range(self.components):
            add_products(reach, modes, k == 1, &self.spectrum[k * modes], source,
                         output + 2 * k * modes)

    cdef void flush(self) noexcept nogil:
        cdef int lane
        if not self.waiting:
            return
        self.fold()
        self.transform()
        for lane in range(self.waiting):
            if self.sources[lane] == NULL:
                self.unpack(lane, self.outputs[lane])
            else:
                self.unpack(lane, &self.spectrum[0])
                self.multiply(self.azimuth.modes, self.sources[lane], self.outputs[lane])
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
