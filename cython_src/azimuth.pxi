# The kernel between a point and a ring of equal cells, by azimuthal mode.
#
# A row holds the potential of one cell at every distinct angle from the point. Rows are
# transformed 2 LANES at a time: they are real and even, so two share each complex lane.

import numpy as np
from libc.string cimport memset

include "line.pxi"

cdef enum:
    ROWS = 2 * LANES
    # Beyond this many points across a cell, the elliptic integral is the cheaper.
    MOST_ARC_POINTS = 8


cdef class Azimuth:
    """Cells `width` wide at rising `angles` in [0, π]. Place folds[i, 0] of the transform's
    line sums the angles folds[i, 1]."""

    cdef object plan
    cdef Line line
    cdef double width
    cdef const double[::1] angles
    cdef const int[:, ::1] folds
    cdef const double[:, :, ::1] sines     # [points in the rule, point, angle] of sin²(α/2)
    cdef readonly Py_ssize_t modes

    def __init__(self, plan, angles, double width, folds):
        self.plan, self.line, self.modes = plan, line_of(plan), plan.length // 2 + 1
        self.angles, self.width, self.folds = angles, width, folds
        sines = np.zeros((MOST_POINTS + 1, MOST_POINTS, len(angles)))
        for count in range(1, MOST_POINTS + 1):
            nodes = [GAUSS_NODES[count][k] for k in range(count)]
            sines[count, :count] = np.sin(np.add.outer(np.multiply(nodes, width / 2),
                                                       angles) / 2) ** 2
        self.sines = sines

    cdef Py_ssize_t run_end(self, Py_ssize_t start, double angle) noexcept nogil:
        """Angles that are not much farther than the first share its rule."""
        cdef Py_ssize_t stop = start + 1, count = self.angles.shape[0]
        while stop < count and self.angles[stop] < 3 * angle:
            stop += 1
        return count if stop + 4 > count and stop > start + 4 else stop

    cdef void add_arcs(self, double mass, double d0_2, double b, int points, Py_ssize_t start,
                       Py_ssize_t stop, double *row) noexcept nogil:
        cdef int k
        for k in range(points):
            add_circle(stop - start, mass * GAUSS_WEIGHTS[points][k] * self.width / 2, d0_2, b,
                       &self.sines[points, k, start], row + start)

    cdef void cell_row(self, int shape, const double *cell_low, const double *cell_width,
                       const double *point, double tolerance, double *row) noexcept nogil:
        cdef double low[3]
        cdef double width[3]
        cdef int counts[3]
        cdef Target target
        cdef Piece cell
        cdef Survey view
        cdef Circles circles
        cdef Py_ssize_t start = 0, stop, n
        low[0], low[1], width[0], width[1] = cell_low[0], cell_low[1], cell_width[0], cell_width[1]
        width[2] = self.width
        while start < self.angles.shape[0]:
            low[2] = point[2] + self.angles[start] - self.width / 2
            place(shape, low, width, point, tolerance, &target, &cell)
            view = survey(&target, &cell)
            if choose_rule(&target, &cell, &view, tolerance, counts) >= 0:
                row[start] = cell_integral(shape, low, width, point, tolerance)
                start += 1
                continue
            stop = self.run_end(start, view.gap / (view.radius[2] + 1e-300))
            fill_circles(&target, &cell, counts, &circles)
            for n in range(circles.count):
                self.add_arcs(circles.u[n], circles.d0_2[n], circles.b[n], counts[2], start, stop,
                              row)
            start = stop

    cdef int plan_runs(self, double angle, double tolerance, int *runs) noexcept nogil:
        """(stop, points) for circles whose least distance is `angle` times their radius.

        No points means the closed form. `runs` needs room for two numbers per angle.
        """
        cdef Py_ssize_t start = 0
        cdef int count = 0
        cdef double room, need
        while start < self.angles.shape[0]:
            room = hypot(2 * asinh(angle / 2), fmax(self.angles[start] - self.width / 2, 0))
            need = log(1 / tolerance) / (2 * asinh(2 * room / self.width))
            start = self.run_end(start, room) if need <= MOST_ARC_POINTS else start + 1
            runs[2 * count] = start
            runs[2 * count + 1] = <int> fmax(ceil(need), 1) if need <= MOST_ARC_POINTS else 0
            count += 1
        return count

    cdef void circle_row(self, double d0_2, double b, const int *runs, int count,
                         double *row) noexcept nogil:
        cdef Py_ssize_t start = 0, run
        for run in range(count):
            if runs[2 * run + 1]:
                self.add_arcs(1, d0_2, b, runs[2 * run + 1], start, runs[2 * run], row)
            else:
                row[start] = (inverse_along(d0_2, b, self.angles[start] + self.width / 2)
                              - inverse_along(d0_2, b, self.angles[start] - self.width / 2))
            start = runs[2 * run]


cdef double inverse_along(double d0_2, double b, double alpha) noexcept nogil:
    """∫₀^α dt/d."""
    cdef Arc arc = arc_to(alpha, 1, b / d0_2), half = half_turn(&arc)
    cdef double whole_turns = 2 * arc.turns * arc_inverse(&half) if arc.turns else 0
    return (whole_turns + arc_inverse(&arc)) / sqrt(d0_2)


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
    cdef int waiting

    def __init__(self, Azimuth azimuth):
        self.azimuth = azimuth
        self.rows = np.zeros((ROWS, azimuth.angles.shape[0]))
        self.line, self.transformed = np.zeros((2, azimuth.line.length, ROWS))
        self.spectrum = np.empty(azimuth.modes)
        self.runs = np.empty(2 * azimuth.angles.shape[0], np.intc)

    cdef double *next_row(self, const double *source, double *output) noexcept nogil:
        """A row of zeros to fill."""
        if self.waiting == ROWS:
            self.flush()
        self.sources[self.waiting], self.outputs[self.waiting] = source, output
        self.waiting += 1
        memset(&self.rows[self.waiting - 1, 0], 0, self.rows.shape[1] * sizeof(double))
        return &self.rows[self.waiting - 1, 0]

    cdef void flush(self) noexcept nogil:
        cdef Py_ssize_t modes = self.azimuth.modes, stride = self.rows.shape[1], i, m
        cdef const int *position = self.azimuth.line.position
        cdef const double *values
        cdef double *into
        cdef double *spectrum
        cdef int lane
        memset(&self.line[0, 0], 0, self.line.shape[0] * ROWS * sizeof(double))
        for i in range(self.azimuth.folds.shape[0]):
            into = &self.line[self.azimuth.folds[i, 0], 0]
            values = &self.rows[0, self.azimuth.folds[i, 1]]
            for lane in range(ROWS):
                into[lane] += values[lane * stride]
        to_half_spectrum(&self.azimuth.line, 0, <cvec *> &self.line[0, 0],
                         <cvec *> &self.transformed[0, 0])
        for lane in range(self.waiting):
            values, into = &self.transformed[0, lane], self.outputs[lane]
            spectrum = into if self.sources[lane] == NULL else &self.spectrum[0]
            for m in range(modes):
                spectrum[m] = values[ROWS * position[m]]
            if self.sources[lane] != NULL:
                values = self.sources[lane]
                for m in range(modes):
                    into[m] += spectrum[m] * values[m]
                for m in range(modes):
                    into[modes + m] += spectrum[m] * values[modes + m]
        self.waiting = 0
