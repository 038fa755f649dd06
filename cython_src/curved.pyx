"""Sums over homogeneous cylindrical and spherical cells.

Points and cells have a row each, of (r, z, azimuth) or (r, colatitude, azimuth).
"""

include "curved_cell.pxi"
include "azimuth.pxi"
include "box_nodes.pxi"
include "memo.pxi"
include "tree_pairs.pxi"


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


def tabulate_modes(int shape, Azimuth azimuth, const double[:, ::1] lows,
                   const double[:, ::1] widths, const double[:, ::1] points, double tolerance,
                   double[:, :, ::1] out):
    """out[p, c, m] = the kernel of mode m between a point and a ring of cells."""
    cdef Spectra queue = Spectra(azimuth)
    cdef Py_ssize_t p, c
    with nogil:
        for p in range(points.shape[0]):
            for c in range(lows.shape[0]):
                azimuth.cell_row(shape, &lows[c, 0], &widths[c, 0], &points[p, 0], tolerance,
                                 queue.next_row(NULL, &out[p, c, 0]))
        queue.flush()
