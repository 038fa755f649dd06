"""Loops that find the wells of a field on cells, and the bound part of each.

Every cell drains to its lowest neighbour, and so to a local minimum. The cells that drain to one
minimum are its basin. A contour's cells within one basin are always connected, so only basins have
to be joined, and no loop sorts all the cells or visits them out of their order in memory.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    SMALL  # too small or too shallow to be a core, so far
    WELL
    BRANCH  # holds two cores or more


def drain(const double[::1] values, const int[::1] lower, const int[::1] upper,
          int[::1] downhill):
    """Point each cell of some faces at the other, if that is below the one that it points at.

    Of two equal cells the earlier is the lower, so that no path on a plateau is a loop.
    """
    cdef Py_ssize_t face
    with nogil:
        for face in range(lower.shape[0]):
            point_at(&values[0], &downhill[lower[face]], upper[face])
            point_at(&values[0], &downhill[upper[face]], lower[face])


cdef inline void point_at(const double *values, int *target, int cell) noexcept nogil:
    cdef double new = values[cell], old = values[target[0]]
    target[0] = cell if (new < old) | ((new == old) & (cell < target[0])) else target[0]


def number_basins(const int[::1] downhill):
    """Return each cell's basin, and the number of basins."""
    result = np.full(downhill.shape[0], -1, np.intc)
    cdef int[::1] basins = result
    cdef int start, cell, basin, count = 0
    with nogil:
        for start in range(downhill.shape[0]):
            cell = start
            while basins[cell] < 0 and downhill[cell] != cell:
                cell = downhill[cell]
            if basins[cell] < 0:
                basins[cell] = count
                count += 1
            basin, cell = basins[cell], start
            while basins[cell] < 0:
                basins[cell] = basin
                cell = downhill[cell]
    return result, count


def crossings(const int[::1] basins, const int[::1] lower, const int[::1] upper):
    """Return the numbers of the faces that lie between two basins."""
    result = np.empty(lower.shape[0], np.int64)
    cdef int64_t[::1] faces = result
    cdef Py_ssize_t face, count = 0
    with nogil:
        for face in range(lower.shape[0]):
            faces[count] = face
            count += basins[lower[face]] != basins[upper[face]]
    return result[:count]


def lowest_values(const double[::1] values, const int[::1] basins, const int64_t[::1] starts):
    """Return each basin's lowest values, in any order. Basin n's lie from starts[n] to the next."""
    result = np.full(starts[starts.shape[0] - 1], np.inf)
    cdef double[::1] heaps = result
    cdef double *heap
    cdef Py_ssize_t cell, size, place, child
    with nogil:
        for cell in range(values.shape[0]):
            heap = &heaps[starts[basins[cell]]]
            if values[cell] >= heap[0]:
                continue
            size, place, child = starts[basins[cell] + 1] - starts[basins[cell]], 0, 1
            while child < size:
                child += child + 1 < size and heap[child + 1] > heap[child]
                if heap[child] <= values[cell]:
                    break
                heap[place] = heap[child]
                place, child = child, 2 * child + 1
            heap[place] = values[cell]
    return result


cdef inline int root_of(int[::1] roots, int basin) noexcept nogil:
    while roots[basin] != basin:
        roots[basin] = roots[roots[basin]]
        basin = roots[basin]
    return basin


def join_basins(const double[::1] levels, const int[:, ::1] pairs, const double[::1] values,
                const int[::1] basins, Py_ssize_t count, Py_ssize_t min_cells, double noise,
                double rounding):
    """Join basins in order of rising level, and return each one's well or -1, and each well's edge.

    The two basins `pairs[n]` meet at `levels[n]`, and `basins[n]` has a cell of `values[n]`. Both
    lists rise, and the second needs no more than each basin's `min_cells` lowest cells. A well is
    known by one of its basins, and has those of their cells that are below its edge. It must be
    deeper than `noise` plus `rounding` times its level, unless it is never closed: then its edge
    is infinite. All the meetings at one level are simultaneous.
    """
    found, found_edges = np.arange(count, dtype=np.intc), np.full(count, np.inf)
    cdef int[::1] wells = found, roots = found.copy()
    cdef int[::1] parents = found.copy(), joined = np.empty(count, np.intc)
    cdef int[::1] sizes = np.zeros(count, np.intc), kinds = np.full(count, SMALL, np.intc)
    cdef double[::1] edges = found_edges, bottoms = np.full(count, np.inf)
    cdef double[::1] last_met = np.full(count, -np.inf)
    cdef Py_ssize_t meeting, side, cell = 0, joins = 0
    cdef int group, kept, taken
    cdef int groups[2]
    cdef double level
    with nogil:
        for meeting in range(levels.shape[0]):
            level = levels[meeting]
            while cell < values.shape[0] and values[cell] < level:
                group = root_of(roots, basins[cell])
                sizes[group] += 1
                bottoms[group] = min(bottoms[group], values[cell])
                cell += 1
            for side in range(2):
                groups[side] = root_of(roots, pairs[meeting, side])
            if groups[0] == groups[1]:
                continue
            for side in range(2):
                group = groups[side]
                if (kinds[group] == SMALL and last_met[group] < level and sizes[group] >= min_cells
                        and level - bottoms[group] > noise + rounding * fabs(level)):
                    kinds[group] = WELL
                last_met[group] = level
            side = kinds[groups[1]] > kinds[groups[0]] or (
                kinds[groups[1]] == kinds[groups[0]] and sizes[groups[1]] > sizes[groups[0]])
            kept, taken = groups[side], groups[1 - side]
            if kinds[taken] != SMALL:
                for side in range(2):
                    if kinds[groups[side]] == WELL:
                        edges[groups[side]] = level
                kinds[kept] = BRANCH
            roots[taken] = parents[taken] = kept
            sizes[kept] += sizes[taken]
            bottoms[kept] = min(bottoms[kept], bottoms[taken])
            joined[joins] = taken
            joins += 1

        # A basin is in the well of the group that took it, if that well closed only later.
        while joins:
            joins -= 1
            taken = joined[joins]
            if edges[taken] == INFINITY:
                group = wells[parents[taken]]
                wells[taken] = group if group >= 0 and last_met[taken] < edges[group] else -1
    return found, found_edges


def bound_counts(const int64_t[::1] starts, const double[::1] levels, const double[::1] masses,
                 const double[:, ::1] velocities, const double[::1] energies,
                 const unsigned char[:, ::1] is_free):
    """Return how many of each core's first items make its largest bound contour.

    Core n's items lie from starts[n] to the next, by rising level. A contour has all the items of
    one level or none. It is bound if the sum of its `energies` and of the kinetic energy about its
    centre of mass is negative. That centre moves only along the axes of `is_free[n]`.
    """
    result = np.zeros(starts.shape[0] - 1, np.int64)
    cdef int64_t[::1] counts = result
    cdef Py_ssize_t core, item, axis
    cdef double mass, energy, share, relative
    cdef double bulk[3]
    with nogil:
        for core in range(counts.shape[0]):
            mass = energy = bulk[0] = bulk[1] = bulk[2] = 0
            for item in range(starts[core], starts[core + 1]):
                mass += masses[item]
                energy += energies[item]
                # Each item adds its energy relative to the rest, so a fast core loses no digits.
                for axis in range(3):
                    share = masses[item] / mass if mass != 0 and is_free[core, axis] else 0
                    relative = velocities[item, axis] - bulk[axis]
                    energy += masses[item] * (1 - share) * relative * relative / 2
                    bulk[axis] += share * relative
                if energy < 0 and (item + 1 == starts[core + 1] or levels[item + 1] > levels[item]):
                    counts[core] = item + 1 - starts[core]
    return result
