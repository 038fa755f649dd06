"""The loops over points of a Cartesian sum: sorting them into boxes, and the field at each.

A point is a row of coordinates, along the mesh's axes and then any height above a sheet. A box
holds the rows runs[box, 0] up to runs[box, 1]. Results have one column, or one for each
coordinate, or one for each pair of coordinates.
"""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from ..common.chebyshev cimport chebyshev_node
from .separable_sums cimport (
    LANES, MOST_NODES, SUMS, Patch, Weights, add_narrow_gaussians, contract, fill_erf_table,
    set_chebyshev, set_unit_weights, sum_of_pair,
)

fill_erf_table()


def split(double[:, ::1] points, int64_t[::1] labels, const int64_t[:, ::1] runs,
          const double[:, ::1] middles, int64_t[:, ::1] counts):
    """Sort each box's points, and their labels, by child. `counts` must come zeroed."""
    cdef Py_ssize_t width = points.shape[1], most = np.diff(runs).max(), box, i, to, first
    cdef double[:, ::1] rows = np.empty((most, width))
    cdef int64_t[::1] moved = np.empty(most, np.int64)
    cdef unsigned char[::1] children = np.empty(most, np.uint8)
    cdef Py_ssize_t next_place[8]
    cdef int axis, child
    with nogil:
        for box in range(runs.shape[0]):
            first = runs[box, 0]
            for i in range(runs[box, 1] - first):
                child = 0
                for axis in range(width):
                    child = 2 * child + (points[first + i, axis] >= middles[box, axis])
                children[i] = child
                counts[box, child] += 1
            to = 0
            for child in range(counts.shape[1]):
                next_place[child] = to
                to += counts[box, child]
            for i in range(runs[box, 1] - first):
                to = next_place[children[i]]
                next_place[children[i]] += 1
                moved[to] = labels[first + i]
                for axis in range(width):
                    rows[to, axis] = points[first + i, axis]
            memcpy(&points[first, 0], &rows[0, 0], (runs[box, 1] - first) * width * sizeof(double))
            memcpy(&labels[first], &moved[0], (runs[box, 1] - first) * sizeof(int64_t))


cdef void choose_sums(int derivatives, const int *axes, int count, int *chosen) noexcept nogil:
    """Find each column of a result among the sums, given each coordinate's axis in them."""
    cdef int first, second, column = 0
    for first in range(count):
        if derivatives < 2:
            chosen[first] = 1 + axes[first] if derivatives else 0
            continue
        for second in range(first, count):
            chosen[column] = sum_of_pair(axes[first], axes[second])
            column += 1


cdef inline void set_lagrange(double at, const double *nodes, const double *scales,
                              Weights *out) noexcept nogil:
    """Set the nodes' Lagrange polynomials at a point, and their slopes.

    Each is the product of the factors before its node and of those after.
    """
    cdef double product = 1, slope = 0
    cdef Py_ssize_t j
    for j in range(out.count):
        out.weights[j], out.slopes[j] = scales[j] * product, scales[j] * slope
        product, slope = product * (at - nodes[j]), slope * (at - nodes[j]) + product
    product, slope = 1, 0
    for j in range(out.count - 1, -1, -1):
        out.slopes[j] = out.slopes[j] * product + out.weights[j] * slope
        out.weights[j] *= product
        product, slope = product * (at - nodes[j]), slope * (at - nodes[j]) + product


def interpolate(const double[::1] values, const int64_t[::1] places, Py_ssize_t count,
                bint is_series, const double[:, ::1] corners, double width,
                const int64_t[:, ::1] runs, const double[:, ::1] points, int derivatives,
                double[:, ::1] out):
    """Add each box's polynomial of `count` terms a side, or its derivatives.

    `values` are its Chebyshev series, or else its values at the nodes, which give one derivative
    at most.
    """
    cdef double[:, ::1] rows = np.zeros((9, MOST_NODES + 2 * LANES))
    cdef double nodes[MOST_NODES]
    cdef double scales[MOST_NODES]
    cdef double sums[SUMS]
    cdef double fraction, factor = width ** -derivatives
    cdef int axes[3]
    cdef int chosen[6]
    cdef Weights along[3]
    cdef Py_ssize_t dimensions = points.shape[1], box, i, j, axis
    with nogil:
        set_unit_weights(along, &rows[0, 0], rows.shape[1])
        for axis in range(dimensions):
            axes[axis] = 3 - dimensions + axis
            along[axes[axis]].count = count
        choose_sums(derivatives, axes, dimensions, chosen)
        for i in range(count):
            nodes[i], scales[i] = chebyshev_node(i, count), 1
            for j in range(i):
                scales[i] /= nodes[i] - nodes[j]
                scales[j] /= nodes[j] - nodes[i]
        for box in range(runs.shape[0]):
            for i in range(runs[box, 0], runs[box, 1]):
                for axis in range(dimensions):
                    fraction = (points[i, axis] - corners[box, axis]) / width
                    if is_series:
                        set_chebyshev(fraction, &along[axes[axis]])
                    else:
                        set_lagrange(fraction, nodes, scales, &along[axes[axis]])
                contract(derivatives, &values[places[box]], count * count, count, along, sums)
                for j in range(out.shape[1]):
                    out[i, j] += factor * sums[chosen[j]]


cdef inline Py_ssize_t wrapped(Py_ssize_t slot, Py_ssize_t count) noexcept nogil:
    return (slot % count + count) % count


cdef enum Task:
    COPY, FIND_BLOCK, FIND_MASS


cdef class DensityLayer:
    """One layer's cells, in dense blocks of `sides` slots, by rising key.

    A block's key is the C-order index of its groups of slots. `windows` are [box, first or stop,
    axis], in slots that count on past the ends of a periodic axis.
    """

    cdef const double[:, ::1] faces, values
    cdef const int64_t[::1] keys
    cdef Py_ssize_t slots[3]
    cdef Py_ssize_t sides[3]
    cdef Py_ssize_t groups[3]
    cdef double narrowest[3]
    cdef int absent

    def __init__(self, faces, sides, keys, values):
        self.absent, self.keys, self.values = 3 - len(faces), keys, values
        padded = np.zeros((3, max(map(len, faces))))
        for axis, own in enumerate([[0, 1]] * self.absent + faces):
            padded[axis, : len(own)] = own
            self.slots[axis], self.sides[axis] = len(own) - 1, ([1] * self.absent + sides)[axis]
            self.groups[axis] = (self.slots[axis] + self.sides[axis] - 1) // self.sides[axis]
            self.narrowest[axis] = np.diff(own).min()
        self.faces = padded

    cdef Py_ssize_t first_from(self, int64_t key) noexcept nogil:
        cdef Py_ssize_t low = 0, high = self.keys.shape[0], middle
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.keys[middle] < key else (low, middle)
        return low

    cdef inline Py_ssize_t run_length(self, int axis, Py_ssize_t slot,
                                      Py_ssize_t stop) noexcept nogil:
        """How many slots from this one on lie in its group, and before `stop`."""
        cdef Py_ssize_t own = wrapped(slot, self.slots[axis])
        return min(self.sides[axis] - own % self.sides[axis], self.slots[axis] - own, stop - slot)

    cdef bint gather(self, const int64_t *window, Task task, double *dense) noexcept nogil:
        """Copy the blocks in a window to `dense`, or else return whether a search succeeds."""
        cdef Py_ssize_t first[3]
        cdef Py_ssize_t stop[3]
        cdef Py_ssize_t at[3]
        cdef Py_ssize_t axis, found
        cdef int64_t row
        for axis in range(3):
            first[axis] = 0 if axis < self.absent else window[axis - self.absent]
            stop[axis] = 1 if axis < self.absent else window[axis + 3 - 2 * self.absent]
            if task != COPY:
                stop[axis] = min(stop[axis], first[axis] + self.slots[axis])
        at[0] = first[0]
        while at[0] < stop[0]:
            at[1] = first[1]
            while at[1] < stop[1]:
                row = self.group(0, at[0]) * self.groups[1] + self.group(1, at[1])
                row *= self.groups[2]
                found = self.first_from(row)
                if found < self.keys.shape[0] and self.keys[found] < row + self.groups[2]:
                    if self.gather_row(row, first, stop, at, task, dense):
                        return True
                at[1] += self.run_length(1, at[1], stop[1])
            at[0] += self.run_length(0, at[0], stop[0])
        return False

    cdef inline Py_ssize_t group(self, int axis, Py_ssize_t slot) noexcept nogil:
        return wrapped(slot, self.slots[axis]) // self.sides[axis]

    cdef bint gather_row(self, int64_t row, const Py_ssize_t *first, const Py_ssize_t *stop,
                         Py_ssize_t *at, Task task, double *dense) noexcept nogil:
        cdef Py_ssize_t runs[3]
        cdef Py_ssize_t axis, found, source, target, i, j, k
        cdef Py_ssize_t across = stop[2] - first[2], down = stop[1] - first[1]
        cdef const double *values
        cdef double *into
        at[2] = first[2]
        while at[2] < stop[2]:
            found = self.first_from(row + self.group(2, at[2]))
            if found < self.keys.shape[0] and self.keys[found] == row + self.group(2, at[2]):
                if task == FIND_BLOCK:
                    return True
                source = target = 0
                for axis in range(3):
                    runs[axis] = self.run_length(axis, at[axis], stop[axis])
                    source *= self.sides[axis]
                    source += wrapped(at[axis], self.slots[axis]) % self.sides[axis]
                    target = target * (stop[axis] - first[axis]) + at[axis] - first[axis]
                for i in range(runs[0]):
                    for j in range(runs[1]):
                        values = &self.values[found, source]
                        values += (i * self.sides[1] + j) * self.sides[2]
                        if task == FIND_MASS:
                            for k in range(runs[2]):
                                if values[k] != 0:
                                    return True
                            continue
                        into = dense + target + (i * down + j) * across
                        for k in range(runs[2]):
                            into[k] = values[k]
            at[2] += self.run_length(2, at[2], stop[2])
        return False

    def occupied(self, const int64_t[:, :, ::1] windows):
        """Return whether each window holds a block."""
        cdef char[::1] out = np.empty(windows.shape[0], np.int8)
        cdef Py_ssize_t box
        with nogil:
            for box in range(windows.shape[0]):
                out[box] = self.gather(&windows[box, 0, 0], FIND_BLOCK, NULL)
        return np.asarray(out).view(bool)

    def has_mass(self, const int64_t[:, :, ::1] windows):
        """Return whether the density is other than zero anywhere in some windows."""
        cdef Py_ssize_t box = 0
        with nogil:
            while box < windows.shape[0] and not self.gather(&windows[box, 0, 0], FIND_MASS, NULL):
                box += 1
        return box < windows.shape[0]

    def peaks_and_masses(self):
        """Return each block's largest |density|, and its integral of |density|, as two rows."""
        cdef double[:, ::1] out = np.zeros((2, self.keys.shape[0]))
        cdef const double *faces[3]
        cdef Py_ssize_t counts[3]
        cdef Py_ssize_t block, axis, first, i, j, k
        cdef double value, line, peak
        cdef int64_t key
        with nogil:
            for block in range(self.keys.shape[0]):
                key, peak = self.keys[block], 0
                for axis in range(2, -1, -1):
                    first = key % self.groups[axis] * self.sides[axis]
                    key //= self.groups[axis]
                    faces[axis] = &self.faces[axis, first]
                    counts[axis] = self.run_length(axis, first, self.slots[axis])
                for i in range(counts[0]):
                    for j in range(counts[1]):
                        line, first = 0, (i * self.sides[1] + j) * self.sides[2]
                        for k in range(counts[2]):
                            value = fabs(self.values[block, first + k])
                            peak = max(peak, value)
                            line += value * (faces[2][k + 1] - faces[2][k])
                        out[1, block] += (line * (faces[0][i + 1] - faces[0][i])
                                          * (faces[1][j + 1] - faces[1][j]))
                out[0, block] = peak
        return np.asarray(out)

    def add_narrow(self, const int64_t[:, :, ::1] windows, const int64_t[:, ::1] runs,
                   const double[:, ::1] gaussians, const double[::1] shift,
                   const double[:, ::1] points, int derivatives, double[:, ::1] out):
        """Add Σ weight rateⁿ ∫ density exp(−rate² d²) dV over each box's window of n axes.

        `gaussians` has the four columns: the rate, the radius at which a Gaussian is cut off, its
        weight, and the sum of the whole integrals of this one and of those that follow. The
        cells are moved by `shift`.
        """
        sizes = np.diff(windows, axis=1)[:, 0]
        cdef double[:, ::1] rows = np.zeros((12, sizes.max() + 2 * LANES))
        cdef double[::1] dense = np.zeros(sizes.prod(axis=1).max() + LANES)
        cdef Py_ssize_t dimensions = windows.shape[2], box, i, axis, slot, own
        cdef double at[3]
        cdef double sums[SUMS]
        cdef double period, height
        cdef int axes[3]
        cdef int chosen[6]
        cdef Weights along[3]
        cdef Patch patch
        with nogil:
            set_unit_weights(along, &rows[0, 0], rows.shape[1])
            patch.first_axis, patch.values = self.absent, &dense[0]
            for axis in range(3):
                patch.counts[axis], patch.faces[axis] = 1, &rows[9 + axis, 0]
                patch.narrowest[axis] = self.narrowest[axis]
                axes[axis] = self.absent + axis if axis < dimensions else 0
            choose_sums(derivatives, axes, points.shape[1], chosen)
            for box in range(runs.shape[0]):
                for axis in range(self.absent, 3):
                    slot = windows[box, 0, axis - self.absent]
                    patch.counts[axis] = windows[box, 1, axis - self.absent] - slot
                    period = self.faces[axis, self.slots[axis]] - self.faces[axis, 0]
                    for i in range(patch.counts[axis] + 1):
                        # The last face of an axis that does not repeat keeps its digits.
                        own = slot + i
                        own = own if own == self.slots[axis] else wrapped(own, self.slots[axis])
                        patch.faces[axis][i] = (
                            self.faces[axis, own] + (slot + i - own) // self.slots[axis] * period
                        )
                patch.row, patch.plane = patch.counts[2], patch.counts[1] * patch.counts[2]
                memset(&dense[0], 0, patch.counts[0] * patch.plane * sizeof(double))
                self.gather(&windows[box, 0, 0], COPY, &dense[0])
                for i in range(runs[box, 0], runs[box, 1]):
                    memset(sums, 0, sizeof(sums))
                    for axis in range(dimensions):
                        at[self.absent + axis] = points[i, axis] - shift[axis]
                    height = points[i, dimensions] if points.shape[1] > dimensions else 0
                    add_narrow_gaussians(derivatives, &patch, &gaussians[0, 0], gaussians.shape[0],
                                         at, height, along, sums)
                    for axis in range(out.shape[1]):
                        out[i, axis] += sums[chosen[axis]]
