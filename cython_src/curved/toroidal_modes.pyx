"""The azimuthal modes of a closed ring's kernel, with no transform: see toroidal_modes.h."""

from libc.math cimport log, sinh, sqrt
from libc.string cimport memset

from ..common.gauss_legendre cimport MOST_POINTS
from .cell_rules cimport (
    Circles, Piece, Extent, Target, choose_rule, fill_circles, measure_piece, place_cell,
)
from .coordinates cimport TENSOR, components, derivatives
from .trigonometry cimport quick_asinh
from .vector_loops cimport Points

import numpy as np

# Thousands of rings may lose a mode at once, so each is followed this many e-folds further.
cdef double SPARE_DIGITS = 3
# A tensor's modes rise before they fall, and its second differences of them lose more to rounding.
cdef double SPARE_DIGITS_OF_TENSORS = 7, ROUNDING = 2e-16, ROUNDING_OF_TENSORS = 2e-15


cdef class ModeAliases:
    """How the modes of a whole circle, below `most`, alias onto those of a ring of cells.

    Each of the rising `modes` adds to one of the ring's `places`, with a weight for even and for
    odd kernels.
    """

    def __init__(self, Py_ssize_t most, modes, places, even, odd):
        fields = [("mode", np.intp), ("place", np.intp), ("even", float), ("odd", float)]
        aliases = np.empty(len(modes) + 1, fields)
        aliases[: len(modes)] = np.rec.fromarrays([modes, places, even, odd], fields)
        aliases[len(modes)] = most, 0, 0, 0
        n, nu = np.meshgrid(np.arange(most + 1), [0.5, 1.5, 2.5])
        self.steps = np.stack([n, n + 1 - nu], axis=2) / (n - 1 + nu)[..., None]
        self.most, self.aliases = most, aliases


cdef class ToroidalSums:
    """One thread's workspace for summing the modes of circles into a ring's `places` modes."""

    def __init__(self, ModeAliases aliasing, int shape, Py_ssize_t places, double tolerance):
        self.aliasing, self.shape, self.places = aliasing, shape, places
        cdef bint is_tensor = shape & TENSOR
        self.tolerance, self.fewest_modes = tolerance, 4 if is_tensor else 3
        self.digits = (SPARE_DIGITS_OF_TENSORS if is_tensor else SPARE_DIGITS) - log(tolerance)
        self.steps = &aliasing.steps[derivatives(shape), 0, 0]
        self.modes = np.empty((aliasing.most + 1, CIRCLES))
        self.sums = np.zeros((2 * components(shape) * places, CIRCLES))
        # Nearer circles have too many modes, or lose their digits in the recurrence.
        cdef Py_ssize_t most = aliasing.most - (6 if is_tensor else 4)
        self.least_ratio = max(sinh(self.digits / most / 2) ** 2,
                               (ROUNDING_OF_TENSORS if is_tensor else ROUNDING) / tolerance)

    cdef inline Py_ssize_t modes_needed(self, double least, double spread) noexcept nogil:
        """How many modes matter for a circle with d² = least + spread sin²(α/2)."""
        cdef double fall = 2 * quick_asinh(sqrt(least / (spread + 1e-300)))
        return self.fewest_modes + <Py_ssize_t> (self.digits / fall)

    cdef Py_ssize_t modes_of_rule(self, const double *least, const double *spread,
                                  Py_ssize_t circles) noexcept nogil:
        """How many modes matter for the circles of a Gauss rule; 0 if they are too near."""
        cdef Py_ssize_t n, nearest = 0
        for n in range(1, circles):
            if least[n] * spread[nearest] < least[nearest] * spread[n]:
                nearest = n
        if not least[nearest] > self.least_ratio * spread[nearest]:
            return 0
        cdef Py_ssize_t count = self.modes_needed(least[nearest], spread[nearest])
        cdef Py_ssize_t batches = (circles + USUAL_BATCH - 1) // USUAL_BATCH
        # The kernel at every angle is the quicker, the fewer circles it has.
        return 0 if count * batches > self.aliasing.most * min(circles / 16.0, 1.0) else count

    cdef Py_ssize_t add_rule(self, double radius, double height, const Points *nodes,
                             const double *masses, double *out) noexcept nogil:
        """As `add_cell`, for ψ or g at one target, from a cell's Gauss points."""
        cdef double least[MOST_POINTS * MOST_POINTS]
        cdef double spread[MOST_POINTS * MOST_POINTS]
        cdef CircleBatch batch
        cdef Py_ssize_t n, own, lane
        for n in range(nodes.count):
            least[n] = (nodes.x[n] - radius) ** 2 + (nodes.z[n] - height) ** 2
            spread[n] = 4 * radius * nodes.x[n]
        cdef Py_ssize_t count = self.modes_of_rule(least, spread, nodes.count)
        if not count:
            return 0
        for n in range((nodes.count + CIRCLES - 1) // CIRCLES):
            for lane in range(CIRCLES):
                own = min(n * CIRCLES + lane, nodes.count - 1)
                batch.least[lane], batch.spread[lane] = least[own], spread[own]
                batch.u[lane] = masses[own] if own == n * CIRCLES + lane else 0
                if derivatives(self.shape):
                    batch.v[lane] = batch.u[lane] * -2 * nodes.x[own]
                    batch.w[lane] = batch.u[lane] * (nodes.z[own] - height)
                    batch.u[lane] *= nodes.x[own] - radius
            add_summed_modes(derivatives(self.shape), &batch, count, self.steps,
                             &self.aliasing.aliases[0], self.places, &self.modes[0, 0], out)
        return min(count, self.places)

    cdef Py_ssize_t add_cell(self, const double *cell_low, const double *cell_width,
                             const double *point, double factor, double *out) noexcept nogil:
        """Add to out[component, place], and count the places reached; 0 if the cell is too near."""
        cdef double low[3]
        cdef double width[3]
        cdef int counts[3]
        cdef Target target
        cdef Piece cell
        cdef Circles circles
        cdef CircleBatch batch
        cdef Py_ssize_t n, own, lane
        low[0], low[1], low[2] = cell_low[0], cell_low[1], point[2]
        width[0], width[1], width[2] = cell_width[0], cell_width[1], 0
        place_cell(self.shape, low, width, point, self.tolerance, &target, &cell)
        cdef Extent extent = measure_piece(&target, &cell)
        if choose_rule(self.shape, &cell, &extent, self.tolerance, counts) >= 0:
            return 0
        fill_circles(&target, &cell, counts, &circles)
        cdef Py_ssize_t count = self.modes_of_rule(circles.d0_2, circles.b, circles.count)
        cdef double share
        if not count:
            return 0
        for n in range((circles.count + CIRCLES - 1) // CIRCLES):
            for lane in range(CIRCLES):
                own = min(n * CIRCLES + lane, circles.count - 1)
                share = factor if own == n * CIRCLES + lane else 0
                batch.least[lane], batch.spread[lane] = circles.d0_2[own], circles.b[own]
                if self.shape & TENSOR:
                    batch.weight[lane], share = share * circles.weight[own], 1
                batch.u[lane], batch.v[lane] = share * circles.u[own], share * circles.v[own]
                batch.w[lane] = share * circles.w[own]
            add_summed_modes(derivatives(self.shape), &batch, count, self.steps,
                             &self.aliasing.aliases[0], self.places, &self.modes[0, 0], out)
        return min(count, self.places)

    cdef void add_circles(self, const Points *targets, const Points *sources, const double *masses,
                          double *out) noexcept nogil:
        """out[target, component, channel] += Σ kernel × masses[source, channel]. No circle may
        have less than `least_ratio` between its least squared distance and its spread."""
        cdef Py_ssize_t rows = 2 * components(self.shape), n, s, t, lane, count, reach, row, m
        cdef double dx, dz, widest
        cdef double *sums
        cdef CircleBatch batch
        for n in range((targets.count + CIRCLES - 1) // CIRCLES):
            reach = 0
            for s in range(sources.count):
                widest = 0
                for lane in range(CIRCLES):
                    t = min(n * CIRCLES + lane, targets.count - 1)
                    dx, dz = sources.x[s] - targets.x[t], sources.z[s] - targets.z[t]
                    batch.least[lane] = dx * dx + dz * dz
                    batch.spread[lane] = 4 * targets.x[t] * sources.x[s]
                    batch.u[lane] = dx if derivatives(self.shape) else 1
                    batch.v[lane], batch.w[lane], batch.weight[lane] = -2 * sources.x[s], dz, 1
                    widest = max(widest, batch.spread[lane] / batch.least[lane])
                count = self.modes_needed(1, widest)
                reach = max(reach, min(count, self.places))
                add_weighted_modes(derivatives(self.shape), &batch, count, self.steps,
                                   &self.aliasing.aliases[0], self.places,
                                   masses + 2 * self.places * s, &self.modes[0, 0],
                                   &self.sums[0, 0])
            for lane in range(min(<Py_ssize_t> CIRCLES, targets.count - n * CIRCLES)):
                for row in range(rows):
                    sums = out + ((n * CIRCLES + lane) * rows + row) * self.places
                    for m in range(reach):
                        sums[m] += self.sums[m * rows + row, lane]
            memset(&self.sums[0, 0], 0, reach * rows * CIRCLES * sizeof(double))
