"""The kernel between a point and a ring of equal cells, at every angle between them.

A row holds the potential of one cell at every distinct angle from the point. For a gradient or a
tensor, the rows of the components follow each other.
"""

from libc.math cimport asinh, ceil, hypot, log, sqrt

from ..common.gauss_legendre cimport GAUSS_NODES, GAUSS_WEIGHTS, MOST_POINTS
from ..common.minmax cimport fmax, fmin
from ..fft.plan cimport FFTPlan
from ..hyperkernels.elliptic cimport carlson_rj
from ..hyperkernels.sector cimport Arc, arc_inverse, arc_to, half_turn
from .cell_integral cimport cell_integral
from .cell_rules cimport (
    TENSOR_MARGIN, Circles, Piece, Extent, Target, choose_rule, fill_circles, measure_piece,
    place_cell,
)
from .coordinates cimport GRADIENT, MOST_COMPONENTS, TENSOR, components, derivatives
from .toroidal_modes cimport ModeAliases
from .vector_loops cimport (
    QUICK_TOLERANCE, FifthPowers, add_circle, add_circle_gradient, add_circle_tensor,
    add_tensor_of_powers, set_even_powers,
)

import numpy as np

cdef enum:
    # Beyond this many points across a cell, the elliptic integral is the cheaper.
    MOST_ARC_POINTS = 8

cdef class RingKernel:
    """A ring of cells that are `width` wide, seen at rising `angles` in [0, π].

    Each row of `folds` adds the kernel at one angle to one place of the line that is transformed.
    It holds the place, the angle's number, and the sign of the side that the cell is on. A ring
    that closes has `aliases`.

    The transform has `length` places. If the `plan` is longer, it serves as a convolution with a
    chirp (Bluestein 1970).
    """

    def __init__(self, FFTPlan plan, Py_ssize_t length, angles, double width, folds,
                 ModeAliases aliases):
        self.plan, self.line, self.position = plan, plan.line, plan.position
        self.length, self.modes, self.aliases = length, length // 2 + 1, aliases
        cdef Py_ssize_t padded = plan.line.length
        if padded > length:
            self.position = np.arange(length, dtype=np.intc)
            lags = np.minimum(np.arange(padded), np.arange(padded, 0, -1))
            chirp = np.exp(-1j * np.pi / length * (lags**2 % (2 * length)))
            self.chirp = chirp[:length]
            self.chirp_spectrum = np.fft.fft(chirp.conj())[np.argsort(plan.position)] / padded
        self.angles, self.width, self.folds = angles, width, folds
        alpha = np.zeros((MOST_POINTS + 1, MOST_POINTS, len(angles)))
        for count in range(1, MOST_POINTS + 1):
            nodes = [GAUSS_NODES[count][k] for k in range(count)]
            alpha[count, :count] = np.add.outer(np.multiply(nodes, width / 2), angles)
        self.sines, self.sideways = np.sin(alpha / 2) ** 2, np.sin(alpha) / -2

    cdef Py_ssize_t run_end(self, Py_ssize_t start, double angle) noexcept nogil:
        """Find the end of the run of angles that are near enough the first to share its rule."""
        cdef Py_ssize_t stop = start + 1, count = self.angles.shape[0]
        while stop < count and self.angles[stop] < 3 * angle:
            stop += 1
        return count if stop + 4 > count and stop > start + 4 else stop

    cdef void add_arcs(self, int shape, const Circle *c, double factor, double tolerance,
                       int points, Py_ssize_t start, Py_ssize_t stop, double *row) noexcept nogil:
        """Add a circle's arcs at the angles from `start` to `stop`, with so many Gauss points."""
        cdef bint is_quick = tolerance > QUICK_TOLERANCE
        cdef Py_ssize_t stride = self.angles.shape[0]
        cdef double arc
        cdef int k
        row += start
        for k in range(points):
            arc = factor * GAUSS_WEIGHTS[points][k] * self.width / 2
            if shape & TENSOR:
                add_circle_tensor(stop - start, arc * c.weight, c.u, c.v, c.w, c.d0_2, c.b,
                                  &self.sines[points, k, start], &self.sideways[points, k, start],
                                  stride, row)
            elif shape & GRADIENT:
                add_circle_gradient(stop - start, arc * c.u, arc * c.v, arc * c.w, c.d0_2, c.b,
                                    &self.sines[points, k, start], &self.sideways[points, k, start],
                                    row, row + stride, row + 2 * stride)
            else:
                add_circle(is_quick, stop - start, arc * c.u, c.d0_2, c.b,
                           &self.sines[points, k, start], row)

    cdef void add_cell_row(self, int shape, const double *cell_low, const double *cell_width,
                           const double *point, double tolerance, double factor,
                           double *row) noexcept nogil:
        """Add `factor` times a cell's integral at every angle to a row."""
        cdef double value[MOST_COMPONENTS]
        cdef double low[3]
        cdef double width[3]
        cdef int counts[3]
        cdef Target target
        cdef Piece cell
        cdef Extent extent
        cdef Circles circles
        cdef Circle circle
        cdef Py_ssize_t start = 0, stop, n
        low[0], low[1], width[0], width[1] = cell_low[0], cell_low[1], cell_width[0], cell_width[1]
        width[2] = self.width
        while start < self.angles.shape[0]:
            low[2] = point[2] + self.angles[start] - self.width / 2
            place_cell(shape, low, width, point, tolerance, &target, &cell)
            extent = measure_piece(&target, &cell)
            if choose_rule(shape, &cell, &extent, tolerance, counts) >= 0:
                cell_integral(shape, low, width, point, tolerance, value)
                for n in range(components(shape)):
                    row[n * self.angles.shape[0] + start] += factor * value[n]
                start += 1
                continue
            stop = self.run_end(start, extent.gap / (extent.radius[2] + 1e-300))
            fill_circles(&target, &cell, counts, &circles)
            for n in range(circles.count):
                circle = Circle(circles.d0_2[n], circles.b[n], circles.u[n], circles.v[n],
                                circles.w[n], circles.weight[n] if shape & TENSOR else 1)
                self.add_arcs(shape, &circle, factor, tolerance, counts[2], start, stop, row)
            start = stop

    cdef int plan_runs(self, int shape, double angle, double tolerance, int *runs) noexcept nogil:
        """Choose the rules for circles whose least distance is `angle` times their radius.

        `runs` gets (stop, points) for each run of angles, and needs room for two numbers per angle.
        No points means the closed form. Returns the number of runs.
        """
        cdef Py_ssize_t start = 0
        cdef int count = 0
        cdef double room, need
        if shape & TENSOR:
            tolerance /= <double> TENSOR_MARGIN
        while start < self.angles.shape[0]:
            room = hypot(2 * asinh(angle / 2), fmax(self.angles[start] - self.width / 2, 0))
            if derivatives(shape):
                # Its direction turns with the azimuth, however distant the circle.
                room = fmin(room, 1.4 if shape & TENSOR else 2)
            need = log(1 / tolerance) / (2 * asinh(2 * room / self.width))
            start = self.run_end(start, room) if need <= MOST_ARC_POINTS else start + 1
            runs[2 * count] = start
            runs[2 * count + 1] = <int> fmax(ceil(need), 1) if need <= MOST_ARC_POINTS else 0
            count += 1
        return count

    cdef void add_circle_row(self, int shape, const Circle *c, double tolerance, const int *runs,
                             int count, double *row) noexcept nogil:
        """Add a circle's arcs at every angle to a row, by the rules of `plan_runs`."""
        cdef Py_ssize_t start = 0, stride = self.angles.shape[0], run
        cdef double middle
        for run in range(count):
            if runs[2 * run + 1]:
                self.add_arcs(shape, c, 1, tolerance, runs[2 * run + 1], start, runs[2 * run], row)
            elif shape & TENSOR and c.b < 0.01 * c.d0_2:
                # The closed form would cancel, but so distant a circle is smooth.
                self.add_arcs(shape, c, 1, tolerance, MOST_POINTS, start, runs[2 * run], row)
            else:
                middle = self.angles[start]
                add_whole_arc(shape, c, middle + self.width / 2, 1, row + start, stride)
                add_whole_arc(shape, c, middle - self.width / 2, -1, row + start, stride)
            start = runs[2 * run]


cdef inline double arc_sine(const Arc *arc) noexcept nogil:
    """∫ sin²(t/2) dt / d³ over what is left of an arc after its whole turns, by Carlson's RD."""
    return 2.0 / 3 * arc.s ** 3 * carlson_rj(arc.c * arc.c * arc.d0_2, arc.d0_2, arc.d * arc.d,
                                             arc.d * arc.d)


cdef inline void add_arc_tensor(const Circle *c, const Arc *arc, double cube, double sine,
                                double factor, double *out, Py_ssize_t stride) noexcept nogil:
    """Add an arc's tensor, given its ∫ dt / d³ and ∫ sin²(t/2) dt / d³ with d in units of d₀.

    The even powers follow from the derivative of sin t / d³, and the odd ones are elementary.
    """
    cdef double d = arc.d, s = arc.s * arc.s, cubed = d * d * d
    cdef double mixed = (cube - 2 * sine - 2 * arc.s * arc.c / cubed) / (3 * arc.b)
    cdef FifthPowers powers
    set_even_powers(1, arc.b, 1, 1 / (1 + arc.b), cube, sine, mixed, &powers)
    powers.odd[0] = -2 * s * (d * d + d + 1) / (3 * cubed * (1 + d))
    powers.odd[1] = -2 * s * s * (2 * d + 1) / (3 * cubed * (1 + d) * (1 + d))
    add_tensor_of_powers(factor * c.weight, c.u, c.v, c.w, &powers, stride, out)


cdef void add_whole_arc(int shape, const Circle *c, double alpha, double factor, double *out,
                        Py_ssize_t stride) noexcept nogil:
    """Add a circle's integral from 0 to α. ∫ dt/d³ follows from d² = d₀² + b sin²(t/2)."""
    cdef Arc arc = arc_to(alpha, 1, c.b / c.d0_2), half = half_turn(&arc)
    cdef double inverse = arc_inverse(&arc), sine, cube
    if arc.turns:
        inverse += 2 * arc.turns * arc_inverse(&half)
    factor /= sqrt(c.d0_2)
    if not derivatives(shape):
        out[0] += factor * c.u * inverse
        return
    sine = arc_sine(&arc) + (2 * arc.turns * arc_sine(&half) if arc.turns else 0)
    cube, factor = inverse - arc.b * sine, factor / c.d0_2
    if shape & TENSOR:
        add_arc_tensor(c, &arc, cube, sine, factor / c.d0_2, out, stride)
        return
    out[0] += factor * (c.u * cube + c.v * sine)
    out[stride] -= factor * c.v * 2 * arc.s * arc.s / (arc.d * (1 + arc.d))
    out[2 * stride] += factor * c.w * cube
