"""Sums over homogeneous cylindrical and spherical cells.

Points and cells have a row each, of (r, z, azimuth) or (r, colatitude, azimuth).
"""

include "curved_cell.pxi"


def add_sum(int shape, const double[:, ::1] lows, const double[:, ::1] widths,
            const double[::1] density, const double[:, ::1] points, double tolerance,
            double[::1] out):
    """out[p] += Σ_cells density × ∫ dV / d."""
    cdef Py_ssize_t p, c
    with nogil:
        for p in range(points.shape[0]):
            for c in range(density.shape[0]):
                if density[c] != 0:
                    out[p] += density[c] * cell_integral(
                        shape, &lows[c, 0], &widths[c, 0], &points[p, 0], tolerance
                    )
