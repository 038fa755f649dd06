"""The field of a box's Chebyshev nodes at a distant box, in single precision."""

cimport cython
from libc.math cimport fabs

from ..common.constants cimport MOST_TERMS
from .box_series cimport set_nodes_along
from .coordinates cimport GRADIENT, SPHERICAL, Meridional, second_coordinate, to_meridional
from .grid_sums cimport (
    Frame, Places, add_grid, add_groups, aligned_groups, groups_for, places_in, set_grid,
    set_groups,
)
from .trigonometry cimport Angle, cached_angle, clear_angles

import numpy as np

# Single precision has the range for lengths that are within this factor of the pair's span.
cdef double WIDEST_RATIO = 1e9


@cython.final
cdef class FarGrids:
    """One thread's workspace, for boxes of up to so many `targets` or nodes."""

    def __init__(self, int shape, Py_ssize_t targets):
        self.is_spherical, self.is_gradient = shape & SPHERICAL, shape & GRADIENT
        self.source_rows = np.empty((4, MOST_TERMS * MOST_TERMS))
        self.target_rows = np.empty((4, targets))
        self.room = np.empty((groups_for(targets) + 1) * sizeof(Group), np.uint8)
        self.groups = aligned_groups(self.room)
        clear_angles(&self.angles)

    cdef Places nodes_of(self, const double *box, const int *orders,
                         double[:, ::1] rows) noexcept nogil:
        """Write a box's nodes to `rows` as a grid."""
        cdef Places nodes = places_in(rows, 0, orders[0] * orders[1])
        cdef Meridional position
        cdef Angle angle
        cdef double along[3][MOST_TERMS]
        cdef int i, j
        for i in range(3):
            set_nodes_along(box, i, orders[i], along[i])
        nodes.azimuths = orders[2]
        for j in range(orders[2]):
            angle = cached_angle(&self.angles, along[2][j] / 2)
            nodes.sine[j], nodes.cosine[j] = angle.sine, angle.cosine
        for j in range(orders[1]):
            angle = second_coordinate(self.is_spherical, &self.angles, along[1][j])
            for i in range(orders[0]):
                position = to_meridional(self.is_spherical, along[0][i], angle)
                nodes.from_axis[i * orders[1] + j] = position.from_axis
                nodes.height[i * orders[1] + j] = position.height
        return nodes

    cdef Places target_nodes(self, const double *box, const int *orders) noexcept nogil:
        """A box's nodes one by one, in C order."""
        cdef Places grid = self.nodes_of(box, orders, self.source_rows)
        cdef Places nodes = places_in(self.target_rows, 0, grid.count * grid.azimuths)
        cdef Py_ssize_t c, k, n = 0
        for c in range(grid.count):
            for k in range(grid.azimuths):
                nodes.from_axis[n], nodes.height[n] = grid.from_axis[c], grid.height[c]
                nodes.sine[n], nodes.cosine[n] = grid.sine[k], grid.cosine[k]
                n += 1
        return nodes

    cdef bint add(self, const double *target_box, const Places *targets, const double *source_box,
                  const int *orders, const double *masses, double *out) noexcept nogil:
        """Add the field of `masses` at a box's nodes to `out`. If single precision lacks the range,
        add nothing and return False."""
        cdef Places nodes = self.nodes_of(source_box, orders, self.source_rows)
        cdef Frame frame = Frame(nodes.from_axis[0], nodes.height[0], nodes.sine[0],
                                 nodes.cosine[0], 1)
        cdef double outer = target_box[3], heaviest = 0
        cdef double turn = fabs(targets.sine[0] * frame.cosine - targets.cosine[0] * frame.sine)
        cdef double span = (
            fabs(targets.from_axis[0] - frame.from_axis) + fabs(targets.height[0] - frame.height)
            + outer - target_box[0] + outer * (2 * turn + target_box[5] - target_box[2])
            + (outer if self.is_spherical else 1) * (target_box[4] - target_box[1])
        )
        cdef Py_ssize_t n
        for n in range(nodes.count * nodes.azimuths):
            heaviest += fabs(masses[n])
        # No target is much nearer than the source's own width.
        if not (outer / WIDEST_RATIO < span < WIDEST_RATIO * (source_box[3] - source_box[0])
                and heaviest > 1e-290):
            return heaviest == 0
        frame.scale = 1 / span
        set_groups(&frame, targets, self.groups)
        set_grid(&frame, &nodes, masses, heaviest, &self.grid)
        add_grid(self.is_gradient, 0, &self.grid, self.groups, NULL, groups_for(targets.count), 0)
        add_groups(self.is_gradient, &frame, heaviest, self.groups, targets, out)
        return True
