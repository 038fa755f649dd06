"""Cut sets of points in two, to build a binary tree one level at a time.

`points` has rows of x, y, z and a label. A box is [lower or upper corner, axis].
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

cdef struct Point:
    double x[3]
    double label


cdef inline void enclose(const Point *points, int64_t count, double *box) noexcept nogil:
    cdef double[3] lower = [INFINITY, INFINITY, INFINITY]
    cdef double[3] upper = [-INFINITY, -INFINITY, -INFINITY]
    cdef int64_t i
    cdef int a
    for i in range(count):
        for a in range(3):
            lower[a] = lower[a] if lower[a] < points[i].x[a] else points[i].x[a]
            upper[a] = upper[a] if upper[a] > points[i].x[a] else points[i].x[a]
    for a in range(3):
        box[a], box[3 + a] = lower[a], upper[a]


cdef inline double farthest(const Point *points, int64_t count, const double *box) noexcept nogil:
    cdef double x = (box[0] + box[3]) / 2, y = (box[1] + box[4]) / 2, z = (box[2] + box[5]) / 2
    cdef double squared, largest = 0
    cdef int64_t i
    for i in range(count):
        squared = (points[i].x[0] - x) ** 2 + (points[i].x[1] - y) ** 2 + (points[i].x[2] - z) ** 2
        largest = largest if largest > squared else squared
    return sqrt(largest)


cdef inline int64_t partition(Point *points, int64_t count, const double *box) noexcept nogil:
    """Put first the points in the lower half of the box's longest side, and count them."""
    cdef int a, axis = 0
    cdef int64_t i, below = 0
    cdef bint is_below
    cdef Point point
    for a in range(1, 3):
        if box[3 + a] - box[a] > box[3 + axis] - box[axis]:
            axis = a
    if box[axis] == box[3 + axis]:
        return count // 2
    cdef double cut = (box[axis] + box[3 + axis]) / 2
    if cut <= box[axis]:  # no number lies between the two ends
        cut = box[3 + axis]
    # Swapping every point is quicker than a branch that cannot be predicted.
    for i in range(count):
        is_below = points[i].x[axis] < cut
        point = points[i]
        points[i] = points[below]
        points[below] = point
        below += is_below
    return below


def measure(const double[:, ::1] points, const int64_t[::1] starts, const int64_t[::1] counts,
            double[:, :, ::1] boxes, double[::1] radii):
    """Set the tight box of each run of points, and their largest distance from its centre."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(starts.shape[0]):
            enclose(<const Point *> &points[starts[i], 0], counts[i], &boxes[i, 0, 0])
            radii[i] = farthest(<const Point *> &points[starts[i], 0], counts[i], &boxes[i, 0, 0])


def bisect(double[:, ::1] points, const int64_t[::1] starts, const int64_t[::1] counts,
           const double[:, :, ::1] boxes, int64_t[::1] lower_counts):
    """Reorder each run of two or more points into two halves, of which neither is empty."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(starts.shape[0]):
            lower_counts[i] = partition(<Point *> &points[starts[i], 0], counts[i], &boxes[i, 0, 0])
