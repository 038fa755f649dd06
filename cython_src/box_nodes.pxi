# Chebyshev nodes in the coordinates of a box, and changes of their number.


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


cdef void set_nodes(int shape, const double *box, const int *orders,
                    Points *points) noexcept nogil:
    """The nodes of a box, given by three lower and three upper bounds, in C order."""
    cdef double along[3][32]
    cdef double cosines[32]
    cdef double sines[32]
    cdef double pair[3]
    cdef double radius
    cdef int axis, i, j, k
    for axis in range(3):
        for i in range(orders[axis]):
            along[axis][i] = box[axis] + (box[3 + axis] - box[axis]) * CHEBYSHEV[orders[axis]][i]
    for k in range(orders[2]):
        cosines[k], sines[k] = cos(along[2][k]), sin(along[2][k])
    points.count = 0
    for i in range(orders[0]):
        for j in range(orders[1]):
            pair[0], pair[1] = along[0][i], along[1][j]
            set_point(shape, True, pair, points, points.count)
            radius, pair[2] = points.x[points.count], points.z[points.count]
            for k in range(orders[2]):
                points.x[points.count] = radius * cosines[k]
                points.y[points.count] = radius * sines[k]
                points.z[points.count] = pair[2]
                points.count += 1


cdef double CHEBYSHEV[32][32]
for _count in range(1, 32):
    for _k in range(_count):
        CHEBYSHEV[_count][_k] = (1 - cos(M_PI * (_k + 0.5) / _count)) / 2


cdef double *change_orders(const double *values, const int *before, const int *after,
                           Py_ssize_t channels, const double[:, :, ::1] lagrange,
                           double *first, double *second) noexcept nogil:
    """Move masses to fewer nodes, or interpolate a potential to more. The result is in one of the
    two buffers. lagrange[n, i, j] is polynomial i of n nodes at node j of the full order."""
    cdef Py_ssize_t outer = 1, inner = channels * before[0] * before[1] * before[2], o, i, j, c
    cdef double *out = second
    cdef double *into
    cdef double weight
    cdef int axis, n, m
    for axis in range(3):
        n, m = before[axis], after[axis]
        inner //= n
        if n != m:
            out = second if values == first else first
            memset(out, 0, outer * m * inner * sizeof(double))
            for o in range(outer):
                for i in range(m):
                    into = out + (o * m + i) * inner
                    for j in range(n):
                        weight = lagrange[m, i, j] if m < n else lagrange[n, j, i]
                        if inner >= 16:
                            add_scaled(inner, weight, values + (o * n + j) * inner, into)
                        else:
                            for c in range(inner):
                                into[c] += weight * values[(o * n + j) * inner + c]
            values = out
        outer *= m
    return <double *> values
