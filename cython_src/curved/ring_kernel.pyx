# The kernel between a point and a ring of equal cells.
#
# A row holds the potential of one cell at every distinct angle from the point. For a gradient,
# the rows of x, y and z follow each other.

import numpy as np

include "line.pxi"

cdef enum:
    # Beyond this many points across a cell, the elliptic integral is the cheaper.
    MOST_ARC_POINTS = 8

ctypedef struct Circle:
    # One of `Circles`.
    double d0_2, b, u, v, w


cdef class Azimuth:
    """Cells `width` wide at rising `angles` in [0, π]. Place folds[i, 0] of the transform's
    line sums the angles folds[i, 1], which lie on the side of the point that has the sign
    folds[i, 2]. A ring that closes has `harmonics`.

    The transform has `length` places. If the `plan` is longer, it serves as a convolution with
    a chirp (Bluestein 1970).
    """

    cdef object plan
    cdef Line line
    cdef double width
    cdef const double[::1] angles
    cdef const int[:, ::1] folds
    cdef const double[:, :, ::1] sines     # [points in the rule, point, angle] of sin²(α/2)
    cdef const double[:, :, ::1] sideways  # and of −½ sin α
    cdef Harmonics harmonics
    cdef const int[::1] position           # of each frequency in the transformed line
    cdef const double complex[::1] chirp, chirp_spectrum
    cdef Py_ssize_t length
    cdef readonly Py_ssize_t modes

    def __init__(self, plan, Py_ssize_t length, angles, double width, folds, harmonics):
        self.plan, self.line, self.position = plan, line_of(plan), plan.position
        self.length, self.modes, self.harmonics = length, length // 2 + 1, harmonics
        if plan.length > length:
            self.position = np.arange(length, dtype=np.intc)
            lags = np.minimum(np.arange(plan.length), np.arange(plan.length, 0, -1))
            chirp = np.exp(-1j * np.pi / length * (lags**2 % (2 * length)))
            self.chirp = chirp[:length]
            self.chirp_spectrum = np.fft.fft(chirp.conj())[np.argsort(plan.position)] / plan.length
        self.angles, self.width, self.folds = angles, width, folds
        alpha = np.zeros((MOST_POINTS + 1, MOST_POINTS, len(angles)))
        for count in range(1, MOST_POINTS + 1):
            nodes = [GAUSS_NODES[count][k] for k in range(count)]
            alpha[count, :count] = np.add.outer(np.multiply(nodes, width / 2), angles)
        self.sines, self.sideways = np.sin(alpha / 2) ** 2, np.sin(alpha) / -2

    cdef Py_ssize_t run_end(self, Py_ssize_t start, double angle) noexcept nogil:
        """Angles that are not much farther than the first share its rule."""
        cdef Py_ssize_t stop = start + 1, count = self.angles.shape[0]
        while stop < count and self.angles[stop] < 3 * angle:
            stop += 1
        return count if stop + 4 > count and stop > start + 4 else stop

    cdef void add_arcs(self, int shape, const Circle *c, double factor, double tolerance,
                       int points, Py_ssize_t start, Py_ssize_t stop, double *row) noexcept nogil:
        cdef bint is_quick = tolerance > QUICK_TOLERANCE
        cdef Py_ssize_t stride = self.angles.shape[0]
        cdef double arc
        cdef int k
        row += start
        for k in range(points):
            arc = factor * GAUSS_WEIGHTS[points][k] * self.width / 2
            if shape & GRADIENT:
                add_circle_gradient(stop - start, arc * c.u, arc * c.v, arc * c.w, c.d0_2, c.b,
                                    &self.sines[points, k, start], &self.sideways[points, k, start],
                                    row, row + stride, row + 2 * stride)
            else:
                add_circle(is_quick, stop - start, arc * c.u, c.d0_2, c.b,
                           &self.sines[points, k, start], row)

    cdef void add_cell_row(self, int shape, const double *cell_low, const double *cell_width,
                           const double *point, double tolerance, double factor,
                           double *row) noexcept nogil:
        cdef double value[3]
        cdef double low[3]
        cdef double width[3]
        cdef int counts[3]
        cdef Target target
        cdef Piece cell
        cdef Survey view
        cdef Circles circles
        cdef Circle circle
        cdef Py_ssize_t start = 0, stop, n
        low[0], low[1], width[0], width[1] = cell_low[0], cell_low[1], cell_width[0], cell_width[1]
        width[2] = self.width
        while start < self.angles.shape[0]:
            low[2] = point[2] + self.angles[start] - self.width / 2
            place(shape, low, width, point, tolerance, &target, &cell)
            view = survey(&target, &cell)
            if choose_rule(shape, &cell, &view, tolerance, counts) >= 0:
                cell_integral(shape, low, width, point, tolerance, value)
                for n in range(components(shape)):
                    row[n * self.angles.shape[0] + start] += factor * value[n]
                start += 1
                continue
            stop = self.run_end(start, view.gap / (view.radius[2] + 1e-300))
            fill_circles(&target, &cell, counts, &circles)
            for n in range(circles.count):
                circle = Circle(circles.d0_2[n], circles.b[n], circles.u[n], circles.v[n],
                                circles.w[n])
                self.add_arcs(shape, &circle, factor, tolerance, counts[2], start, stop, row)
            start = stop

    cdef int plan_runs(self, int shape, double angle, double tolerance, int *runs) noexcept nogil:
        """(stop, points) for circles whose least distance is `angle` times their radius.

        No points means the closed form. `runs` needs room for two numbers per angle.
        """
        cdef Py_ssize_t start = 0
        cdef int count = 0
        cdef double room, need
        while start < self.angles.shape[0]:
            room = hypot(2 * asinh(angle / 2), fmax(self.angles[start] - self.width / 2, 0))
            if shape & GRADIENT:
                # Its direction turns with the azimuth, however distant the circle.
                room = fmin(room, 2)
            need = log(1 / tolerance) / (2 * asinh(2 * room / self.width))
            start = self.run_end(start, room) if need <= MOST_ARC_POINTS else start + 1
            runs[2 * count] = start
            runs[2 * count + 1] = <int> fmax(ceil(need), 1) if need <= MOST_ARC_POINTS else 0
            count += 1
        return count

    cdef void add_circle_row(self, int shape, const Circle *c, double tolerance, const int *runs,
                             int count, double *row) noexcept nogil:
        cdef Py_ssize_t start = 0, stride = self.angles.shape[0], run
        cdef double middle
        for run in range(count):
            if runs[2 * run + 1]:
                self.add_arcs(shape, c, 1, tolerance, runs[2 * run + 1], start, runs[2 * run], row)
            else:
                middle = self.angles[start]
                add_whole_arc(shape, c, middle + self.width / 2, 1, row + start, stride)
                add_whole_arc(shape, c, middle - self.width / 2, -1, row + start, stride)
            start = runs[2 * run]


cdef inline double arc_sine(const Arc *arc) noexcept nogil:
    """∫ sin²(t/2) dt / d³ over the rest of the angle, by Carlson's RD."""
    return 2.0 / 3 * arc.s ** 3 * carlson_rj(arc.c * arc.c * arc.d0_2, arc.d0_2, arc.d * arc.d,
                                             arc.d * arc.d)


cdef void add_whole_arc(int shape, const Circle *c, double alpha, double factor, double *out,
                        Py_ssize_t stride) noexcept nogil:
    """Add a circle's integral from 0 to α. ∫ dt/d³ follows from d² = d₀² + b sin²(t/2)."""
    cdef Arc arc = arc_to(alpha, 1, c.b / c.d0_2), half = half_turn(&arc)
    cdef double inverse = arc_inverse(&arc), sine, cube
    if arc.turns:
        inverse += 2 * arc.turns * arc_inverse(&half)
    factor /= sqrt(c.d0_2)
    if not shape & GRADIENT:
        out[0] += factor * c.u * inverse
        return
    sine = arc_sine(&arc) + (2 * arc.turns * arc_sine(&half) if arc.turns else 0)
    cube, factor = inverse - arc.b * sine, factor / c.d0_2
    out[0] += factor * (c.u * cube + c.v * sine)
    out[stride] -= factor * c.v * 2 * arc.s * arc.s / (arc.d * (1 + arc.d))
    out[2 * stride] += factor * c.w * cube
