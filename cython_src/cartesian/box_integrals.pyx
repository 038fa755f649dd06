"""∫ dV / d over homogeneous boxes, to a relative tolerance at every distance.

A box has a centre, given from the point of evaluation, and half-widths. One half-width may be
zero: the box is then a rectangle, and the integral is over its area.
"""

from libc.math cimport fabs, log, sinh, sqrt

from ..common.gauss_legendre cimport GAUSS_NODES, GAUSS_WEIGHTS, MOST_POINTS
from ..common.minmax cimport fmax
from ..hyperkernels.rectangle cimport rectangle

cdef enum:
    CHUNK = 256
    # Beyond this many Gauss points, the corner sum is the cheaper of the two.
    CHEAP_RULE = 250

ctypedef struct Thresholds:
    # The distances from which each method meets the tolerance.
    double tolerance
    double series_from2                 # squared distance, in longest half-widths
    double rule_from[MOST_POINTS + 1]   # gap, in half-widths, from which n points suffice


cdef Thresholds thresholds_for(double tolerance) noexcept nogil:
    cdef Thresholds thresholds
    cdef int count
    thresholds.tolerance, thresholds.rule_from[0] = tolerance, 0
    # The first term that the series drops is at most 0.15 (half-width / distance)^6.
    thresholds.series_from2 = fmax(16, (0.15 / tolerance) ** (1.0 / 3))
    for count in range(1, MOST_POINTS + 1):
        # A rule's error falls as the Bernstein parameter of the gap to the power -2n.
        thresholds.rule_from[count] = sinh(log(4 / tolerance) / (2 * count))
    return thresholds


cdef inline double extent(double half) noexcept nogil:
    return 2 * half if half > 0 else 1


cdef inline double multipole_mean(double x2, double y2, double z2,
                                  double a2, double b2, double c2) noexcept nogil:
    """The mean of 1/d over a box, from its multipoles to order 4. All arguments are squares."""
    cdef double inverse2 = 1 / (x2 + y2 + z2)
    cdef double a = a2 * inverse2, b = b2 * inverse2, c = c2 * inverse2
    cdef double u = x2 * inverse2, v = y2 * inverse2, w = z2 * inverse2
    cdef double p = a * u + b * v + c * w, s = a + b + c
    return sqrt(inverse2) * (
        1 + (3 * p - s) * (1.0 / 6) + (35 * p * p - 10 * p * s + s * s) * (1.0 / 24)
        + a * a * (1.0 / 30 - u * (1.0 / 3 + u * (7.0 / 12)))
        + b * b * (1.0 / 30 - v * (1.0 / 3 + v * (7.0 / 12)))
        + c * c * (1.0 / 30 - w * (1.0 / 3 + w * (7.0 / 12)))
    )


cdef double face(const double *centre, const double *half, int normal,
                 double height) noexcept nogil:
    """κ^xy differenced over the four corners of a face: its ∫ dA / d."""
    cdef int i = (normal + 1) % 3, j = (normal + 2) % 3
    return (
        rectangle(centre[i] + half[i], centre[j] + half[j], height)
        - rectangle(centre[i] - half[i], centre[j] + half[j], height)
        - rectangle(centre[i] + half[i], centre[j] - half[j], height)
        + rectangle(centre[i] - half[i], centre[j] - half[j], height)
    )


cdef double corner_sum(const double *centre, const double *half) noexcept nogil:
    """∫ dV / d = ½ Σ_faces (n · offset) ∫ dA / d, by the divergence theorem."""
    cdef double total = 0, upper, lower
    cdef int axis
    for axis in range(3):
        if half[axis] == 0:
            return face(centre, half, axis, centre[axis])
    for axis in range(3):
        upper, lower = centre[axis] + half[axis], centre[axis] - half[axis]
        total += upper * face(centre, half, axis, upper) - lower * face(centre, half, axis, lower)
    return total / 2


cdef double gauss_mean(const double *centre, const double *half, const int *counts) noexcept nogil:
    """The mean of 1/d over a box, by a product of Gauss rules with `counts` points."""
    cdef double plane2[MOST_POINTS * MOST_POINTS]
    cdef double weights[MOST_POINTS * MOST_POINTS]
    cdef double sums[MOST_POINTS * MOST_POINTS]
    cdef double x, y, z, weight, total = 0
    cdef int i, j, size = 0
    for i in range(counts[0]):
        x = centre[0] + half[0] * GAUSS_NODES[counts[0]][i]
        for j in range(counts[1]):
            y = centre[1] + half[1] * GAUSS_NODES[counts[1]][j]
            plane2[size] = x * x + y * y
            weights[size] = GAUSS_WEIGHTS[counts[0]][i] * GAUSS_WEIGHTS[counts[1]][j]
            sums[size] = 0
            size += 1
    for i in range(counts[2]):
        z = centre[2] + half[2] * GAUSS_NODES[counts[2]][i]
        weight = GAUSS_WEIGHTS[counts[2]][i]
        for j in range(size):
            sums[j] += weight / sqrt(plane2[j] + z * z)
    for j in range(size):
        total += weights[j] * sums[j]
    return total / 8


cdef double near_box(const double *centre, const double *half,
                     const Thresholds *thresholds) noexcept nogil:
    """∫ dV / d by the corner sum if it keeps its digits, or a Gauss rule, or the box's halves."""
    cdef double gap2 = 0, far2 = 0, size = 1, shortest = 0, gap, total
    cdef double piece_centre[3]
    cdef double piece_half[3]
    cdef int counts[3]
    cdef int axis, longest = 0, flat = 0
    for axis in range(3):
        gap2 += fmax(fabs(centre[axis]) - half[axis], 0) ** 2
        far2 += (fabs(centre[axis]) + half[axis]) ** 2
        size *= extent(half[axis])
        flat |= half[axis] == 0
        if half[axis] > half[longest]:
            longest = axis
        if half[axis] > 0 and not 0 < shortest < half[axis]:
            shortest = half[axis]
    gap = sqrt(gap2)
    for axis in range(3):
        counts[axis] = 1
        while (counts[axis] <= MOST_POINTS
               and gap < half[axis] * thresholds.rule_from[counts[axis]]):
            counts[axis] += 1

    cdef bint rule_converges = counts[longest] <= MOST_POINTS
    cdef double rounding = 1e-15 * far2 * (1 if flat else sqrt(far2))
    cdef bint corners_hold = rounding <= thresholds.tolerance * size
    if rule_converges and (counts[0] * counts[1] * counts[2] <= CHEAP_RULE or not corners_hold):
        return size * gauss_mean(centre, half, counts)
    if corners_hold or not half[longest] > 2 * shortest:
        return corner_sum(centre, half)

    for axis in range(3):
        piece_centre[axis], piece_half[axis] = centre[axis], half[axis]
    piece_half[longest] /= 2
    piece_centre[longest] = centre[longest] - piece_half[longest]
    total = near_box(piece_centre, piece_half, thresholds)
    piece_centre[longest] = centre[longest] + piece_half[longest]
    return total + near_box(piece_centre, piece_half, thresholds)


def add_sum(const double[:, ::1] centres, const double[:, ::1] halves, const double[::1] density,
            const double[:, ::1] points, double tolerance, double[::1] out):
    """out[p] += Σ_cells density × integral. Arrays have one row per cell or point."""
    cdef Thresholds thresholds = thresholds_for(tolerance)
    cdef double position[3][CHUNK]
    cdef double half2[3][CHUNK]
    cdef double mass[CHUNK]
    cdef double near2[CHUNK]
    cdef double terms[CHUNK]
    cdef double margin[CHUNK]
    cdef double centre[3]
    cdef double px, py, pz, x2, y2, z2, total
    cdef Py_ssize_t chunk, start, count, p, c
    cdef int axis
    with nogil:
        for chunk in range((density.shape[0] + CHUNK - 1) // CHUNK):
            start = chunk * CHUNK
            count = min(<Py_ssize_t> CHUNK, density.shape[0] - start)
            for c in range(count):
                mass[c], near2[c] = density[start + c], 0
                for axis in range(3):
                    position[axis][c] = centres[start + c, axis]
                    half2[axis][c] = halves[start + c, axis] ** 2
                    mass[c] *= extent(halves[start + c, axis])
                    near2[c] = fmax(near2[c], thresholds.series_from2 * half2[axis][c])
            for p in range(points.shape[0]):
                px, py, pz = points[p, 0], points[p, 1], points[p, 2]
                # Every pair takes the series, which vectorises; the near ones are then redone.
                for c in range(count):
                    x2 = (position[0][c] - px) ** 2
                    y2 = (position[1][c] - py) ** 2
                    z2 = (position[2][c] - pz) ** 2
                    terms[c] = mass[c] * multipole_mean(x2, y2, z2, half2[0][c], half2[1][c],
                                                        half2[2][c])
                    margin[c] = x2 + y2 + z2 - near2[c]
                total = 0
                for c in range(count):
                    if margin[c] >= 0:
                        total += terms[c]
                    elif mass[c] != 0:
                        for axis in range(3):
                            centre[axis] = position[axis][c] - points[p, axis]
                        total += density[start + c] * near_box(
                            centre, &halves[start + c, 0], &thresholds
                        )
                out[p] += total
