"""Sums over homogeneous cylindrical and spherical cells.

Points and cells have a row each, of (r, z, azimuth) or (r, colatitude, azimuth). With the
GRADIENT flag in `shape`, each result has three Cartesian components in place of one value.
"""

include "curved_cell.pxi"
include "circle_modes.pxi"
include "azimuth.pxi"
include "spectra.pxi"
include "box_nodes.pxi"
include "box_series.pxi"
include "box_pairs.pxi"
include "pair_search.pxi"
include "memo.pxi"
include "box_runs.pxi"
include "near_cells.pxi"
include "tree_pairs.pxi"


def add_sum(int shape, const double[:, ::1] lows, const double[:, ::1] widths,
            const double[::1] density, const double[:, ::1] points, double tolerance,
            double[::1] out):
    """out[p × components + k] += Σ_cells density × ∫ dV / d, or component k of its gradient."""
    cdef Py_ssize_t count = components(shape), p, c, k
    cdef double value[3]
    with nogil:
        for p in range(points.shape[0]):
            for c in range(density.shape[0]):
                if density[c] != 0:
                    cell_integral(shape, &lows[c, 0], &widths[c, 0], &points[p, 0], tolerance,
                                  value)
                    for k in range(count):
                        out[p * count + k] += density[c] * value[k]


def tabulate_modes(int shape, Azimuth azimuth, const double[:, ::1] lows,
                   const double[:, ::1] widths, const double[:, :, ::1] points,
                   const double[::1] weights, double tolerance, double[:, :, :, ::1] out):
    """out[p, c, component, m] = the kernel of mode m from a ring of cells, as a weighted sum
    over points[p]. The azimuthal component's is imaginary.

    Returns, for each cell, how many modes there are before the rest are 0 at all these points.
    """
    result = np.zeros(lows.shape[0], np.intp)
    cdef Py_ssize_t[::1] reaches = result
    cdef Spectra queue = Spectra(azimuth, shape, tolerance)
    cdef Py_ssize_t p, c
    with nogil:
        for p in range(points.shape[0]):
            for c in range(lows.shape[0]):
                reaches[c] = max(reaches[c], queue.add_ring(
                    &lows[c, 0], &widths[c, 0], &points[p, 0, 0], &weights[0], weights.shape[0],
                    NULL, &out[p, c, 0, 0],
                ))
        queue.flush()
    return result
