"""The tree's acceptance criterion: whether two boxes are interpolated, summed directly, or split.

With n Chebyshev nodes across a box of half-width h, the error falls as exp(−n asinh(room / h)),
where `room` is the distance to the kernel's nearest singularity. `digits` count e-folds.
"""

from libc.math cimport M_PI, asinh, ceil, fabs, log, sin, sqrt

from ..common.minmax cimport clamp
from .coordinates cimport GRADIENT, RING, SPHERICAL, TENSOR, derivatives
from .tree cimport BoxTree
from .trigonometry cimport quick_asinh
from .vector_loops cimport SINGLE_TOLERANCE

import numpy as np

# The count of nodes that stands for any count too large to use.
cdef double TOO_MANY_NODES = 1000
# The estimates of error hold only where they are small.
cdef double FEWEST_DIGITS = 4.5
# The distant images of a periodic cylinder give it a ψ of both signs, some tens of times the sum.
cdef double DISTANT_DIGITS = 3.5
# A mass's tensor is 2 m / d³, and its interpolation errs by several times as much as a gradient's.
cdef double TENSOR_SHARPNESS = 16

ctypedef struct Box:
    double low[3]
    double high[3]
    double scales[3]    # the most length per unit of each coordinate
    double least_sine   # the least distance from the axis, over the radius


cdef inline double half_side(const Box *box, int axis) noexcept nogil:
    return (box.high[axis] - box.low[axis]) / 2


cdef inline double longest_side(const Box *box) noexcept nogil:
    return 2 * max(half_side(box, 0), half_side(box, 1) * box.scales[1],
                   half_side(box, 2) * box.scales[2])


cdef inline double square_from_inner(const Box *one, const Box *other,
                                     double spread) noexcept nogil:
    """The least squared distance from one box's inner radius to the other's radii.

    `spread` is sin² of half the angle between them.
    """
    cdef double inner = max(one.low[0], 0.0)
    cdef double radius = clamp(inner * (1 - 2 * spread), max(other.low[0], 0.0), other.high[0])
    return (inner - radius) ** 2 + 4 * inner * radius * spread


cdef double gap_between(const Box *first, const Box *second, bint is_spherical) noexcept nogil:
    """A lower bound on the distance between two boxes."""
    cdef double height = max(first.low[1] - second.high[1], second.low[1] - first.high[1], 0.0)
    cdef double turn = fabs(first.low[2] + first.high[2] - second.low[2] - second.high[2]) / 2
    turn = max(min(turn, 2 * M_PI - turn) - half_side(first, 2) - half_side(second, 2), 0.0)
    # sin² of half the least angle that the boxes make at the axis, or at the origin.
    cdef double spread = sin(turn / 2) ** 2
    if is_spherical:
        spread = max(sin(height / 2) ** 2 + first.least_sine * second.least_sine * spread,
                     max(first.least_sine, second.least_sine) ** 2
                     * (spread * (1 - spread) if spread < 0.5 else 0.25))
        height = 0
    # Distance grows with scale, so one of the nearest two points is on its box's inner radius.
    return sqrt(height * height + min(square_from_inner(first, second, spread),
                                      square_from_inner(second, first, spread)))


def box_gaps(const double[:, ::1] first, const double[:, ::1] second, bint is_spherical):
    """Return a lower bound on the distance between each two boxes. Each row is a `Box`."""
    result = np.empty(first.shape[0])
    cdef double[::1] gaps = result
    cdef Py_ssize_t i
    for i in range(first.shape[0]):
        gaps[i] = gap_between(<const Box *> &first[i, 0], <const Box *> &second[i, 0], is_spherical)
    return result


cdef class AcceptanceCriterion:
    """Decides what to do with a pair of a target box and a source box.

    A pair needs `digits`, or fewer if its error then stays within its target's entry of
    `allowances`. That error follows `masses`, the integral of |density| in each source box. A box
    has at most `most_nodes` along an axis, and is interpolated from `least_room` half-widths away.
    A near cell costs as much as `nodes_per_cell` nodes. `target_boxes` and `source_boxes` are rows
    of `Box`. Pairs that are further apart than `distant` get some more digits.
    """

    def __init__(self, *, int shape, BoxTree targets, BoxTree sources, target_boxes, source_boxes,
                 double digits, int most_nodes, double least_room, double nodes_per_cell,
                 allowances, masses, double distant):
        self.shape, self.targets, self.sources = shape, target_boxes, source_boxes
        self.digits, self.most_nodes, self.least_rate = digits, most_nodes, asinh(least_room)
        self.nodes_per_cell, self.allowances, self.masses = nodes_per_cell, allowances, masses
        self.distant = distant
        self.target_counts = np.diff(targets.members)[:, 0]
        self.source_counts = np.diff(sources.members)[:, 0]
        self.slots, self.largest_leaf = targets.slots, targets.largest_leaf
        self.is_target_leaf = np.less(targets.first_children, 0).view(np.uint8)
        self.is_source_leaf = np.less(sources.first_children, 0).view(np.uint8)

    cdef double digits_needed(self, int t, int s, double gap) noexcept nogil:
        cdef const Box *source = <const Box *> &self.sources[s, 0]
        cdef double reach = gap
        cdef double most = self.digits + (DISTANT_DIGITS if gap > self.distant else 0)
        if self.allowances[t] == 0 or gap == 0:
            return most
        if self.shape & RING:
            # Little of a ring's mass is near.
            reach = max(gap, source.low[0] * source.least_sine)
        if self.shape & GRADIENT:
            reach *= gap
        elif self.shape & TENSOR:
            reach *= gap * gap / TENSOR_SHARPNESS
        return min(max(log(self.masses[s] / reach / self.allowances[t] + 1e-300), FEWEST_DIGITS),
                   most)

    cdef PairAction decide(self, int t, int s, int *nodes) noexcept nogil:
        """Choose the action for target box t and source box s.

        `nodes` gets the nodes per axis of each, and then whether single precision will do.
        """
        cdef const Box *boxes[2]
        boxes[0], boxes[1] = <const Box *> &self.targets[t, 0], <const Box *> &self.sources[s, 0]
        cdef bint is_spherical = self.shape & SPHERICAL
        cdef double gap = gap_between(boxes[0], boxes[1], is_spherical), room, radius, half, count
        cdef double digits = self.digits_needed(t, s, gap)
        cdef double need[2]
        cdef double sizes[2]
        cdef int axis, side
        nodes[6] = digits < min(self.digits, -log(SINGLE_TOLERANCE))
        need[0] = need[1] = sizes[0] = sizes[1] = 1
        for axis in range(3):
            # How far the kernel is analytic in this coordinate.
            room = gap
            if axis == 2 or (axis == 1 and is_spherical):
                # Points on the axis have no scale in angle.
                radius = sqrt(boxes[0].scales[axis] * boxes[1].scales[axis]) + 1e-30 * gap + 1e-300
                room = 2 * quick_asinh(gap / (2 * radius))
                # A gradient's direction turns with an angle, however distant the boxes. Nor does
                # the gap bound the kernel far from real angles, once there are few digits to spare.
                if derivatives(self.shape) or digits < self.digits:
                    room = min(room, 1.4 if self.shape & TENSOR else 2.0)
            for side in range(2):
                half, count = half_side(boxes[side], axis), 1
                if half > 0:
                    count = ceil(digits / max(quick_asinh(room / half), digits / TOO_MANY_NODES))
                nodes[3 * side + axis] = <int> count
                need[side] = max(need[side], count)
                sizes[side] *= count

        cdef bint is_target_leaf = self.is_target_leaf[t], is_source_leaf = self.is_source_leaf[s]
        cdef bint has_nodes = self.slots[t] >= 0
        cdef bint is_few = self.target_counts[t] <= self.largest_leaf
        # Halves are cheaper than a box that is too near, however few digits it needs.
        cdef double most = min(max(ceil(digits / self.least_rate), 3.0), self.most_nodes)
        cdef bint target_fits = has_nodes and need[0] <= most
        cdef bint source_fits = need[1] <= (self.most_nodes if is_source_leaf else most)
        if source_fits and is_source_leaf and is_few:
            source_fits = sizes[1] < self.nodes_per_cell * self.source_counts[s]
        # Points stand in for their nodes where they are fewer, or those would not do.
        if source_fits and not is_few and sizes[0] > self.target_counts[t]:
            return SPLIT_TARGET
        if is_few and (not target_fits or sizes[0] > self.target_counts[t]):
            nodes[0] = nodes[1] = nodes[2] = 0
            target_fits = True
        if target_fits and source_fits:
            return FAR_PAIR
        if is_target_leaf:
            return NEAR_PAIR if is_source_leaf else SPLIT_SOURCE
        if is_source_leaf:
            return SPLIT_TARGET
        if is_few or max(need[0], need[1]) >= TOO_MANY_NODES:
            need[0], need[1] = longest_side(boxes[0]), longest_side(boxes[1])
        return SPLIT_TARGET if need[0] >= need[1] else SPLIT_SOURCE
