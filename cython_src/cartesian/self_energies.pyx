"""Sums of a separable kernel over the pairs of cells within each of many small bodies."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t

import numpy as np

cdef extern from "cartesian/self_energies.h" nogil:
    ctypedef struct SmallBody:
        ptrdiff_t count
        ptrdiff_t size[3]
        const int *at[3]
        const int *pairs[3]
        const double *masses
        const double *factors
        ptrdiff_t gaussians
        int *first
        int *next
        int *line_at
        int *places
        double *along_x
        double *along_z

    void sum_pairs(const SmallBody *body, double *sums)


def pair_sums(const int64_t[::1] starts, const int64_t[:, ::1] sizes,
              const int64_t[:, ::1] first_pairs, const int[:, ::1] intervals,
              const double[::1] masses, const int[::1] pairs, const double[:, ::1] factors,
              const double[::1] weights, double[::1] out):
    """out[b] = Σ_g weights[g] Σ_ij m_i m_j X_g(i, j) Y_g(i, j) Z_g(i, j), over body b's cells.

    Those are starts[b] to starts[b + 1]. Along axis a the body has sizes[b, a] intervals, which
    intervals[a] numbers from 0. From first_pairs[b, a] on, `pairs` holds a square table of their
    rows of `factors`. The Gaussians must be a multiple of four. No index is checked.
    """
    cdef Py_ssize_t gaussians = weights.shape[0], b, axis, g
    cdef Py_ssize_t most = np.diff(starts).max(), widest = np.max(sizes)
    cdef int[:, ::1] squares = np.empty((2, widest * widest), np.intc)
    cdef int[::1] lists = np.empty(3 * most, np.intc)
    cdef double[:, ::1] space = np.empty((1 + widest + min(most, widest * widest), gaussians))
    cdef SmallBody body
    body.factors, body.gaussians = &factors[0, 0], gaussians
    body.first, body.line_at = &squares[0, 0], &squares[1, 0]
    body.next, body.places = &lists[0], &lists[most]
    body.along_z, body.along_x = &space[1, 0], &space[1 + widest, 0]
    with nogil:
        for b in range(out.shape[0]):
            body.count, body.masses = starts[b + 1] - starts[b], &masses[starts[b]]
            for axis in range(3):
                body.size[axis] = sizes[b, axis]
                body.at[axis] = &intervals[axis, starts[b]]
                body.pairs[axis] = &pairs[first_pairs[b, axis]]
            sum_pairs(&body, &space[0, 0])
            out[b] = 0
            for g in range(gaussians):
                out[b] += weights[g] * space[0, g]
