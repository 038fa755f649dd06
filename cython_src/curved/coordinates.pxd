# Chebyshev nodes in the coordinates of a box.


cdef inline void set_point(int shape, bint is_ring, const double *coordinates, Points *points,
                           Py_ssize_t i) noexcept nogil:
    cdef double radius = coordinates[0], height = coordinates[1]
    if shape & SPHERICAL:
        radius, height = radius * fabs(sin(height)), radius * cos(height)
    points.z[i] = height
    if is_ring:
        points.x[i] = radius
    else:
        points.x[i], points.y[i] = radius * cos(coordinates[2]), radius * sin(coordinates[2])


cdef inline Points points_in(double[:, ::1] rows, Py_ssize_t first) noexcept nogil:
    return Points(0, &rows[first, 0], &rows[first + 1, 0], &rows[first + 2, 0])


cdef void set_nodes(int shape, const double *box, const int *orders, Angle *angles,
                    Points *points) noexcept nogil:
    """The nodes of a box, given by three lower and three upper bounds, in C order."""
    cdef double along[3][32]
    cdef Angle azimuths[32]
    cdef Angle tilts[32]
    cdef double radius, height
    cdef int axis, i, j, k, n = 0
    for axis in range(3):
        for i in range(orders[axis]):
            along[axis][i] = box[axis] + (box[3 + axis] - box[axis]) * CHEBYSHEV[orders[axis]][i]
    for k in range(orders[2]):
        azimuths[k] = recall(angles, along[2][k])
    for j in range(orders[1] if shape & SPHERICAL else 0):
        tilts[j] = recall(angles, along[1][j])
    for i in range(orders[0]):
        for j in range(orders[1]):
            radius, height = along[0][i], along[1][j]
            if shape & SPHERICAL:
                radius, height = radius * fabs(tilts[j].sine), radius * tilts[j].cosine
            for k in range(orders[2]):
                points.x[n], points.y[n] = radius * azimuths[k].cosine, radius * azimuths[k].sine
                points.z[n] = height
                n += 1
    points.count = n


cdef double CHEBYSHEV[32][32]
for _count in range(1, 32):
    for _k in range(_count):
        CHEBYSHEV[_count][_k] = (1 - cos(M_PI * (_k + 0.5) / _count)) / 2
