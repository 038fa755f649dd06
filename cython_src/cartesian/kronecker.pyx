"""target += Σ_g (X_g ⊗ Y_g ⊗ Z_g) source, on sparse sets of small dense blocks.

Each axis is one `Sweep`. Threads may apply disjoint ranges of planes at once.
"""

from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

cdef extern from "cartesian/small_products.h" nogil:
    enum: LANES
    ctypedef struct Factor:
        const double *values
        const double *matrix
        Py_ssize_t count
    void sum_products(const Factor *, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t, double *)
    void add_into(const double *, Py_ssize_t, double *)

VECTOR = LANES

# The columns of a sweep's `blocks` and `links`.
cdef enum:
    PLACE, ROWS, COLUMNS, FIRST_LINK
cdef enum:
    INPUT, INPUT_PLACE, MATRIX


cdef class Sweep:
    """Output blocks, each a sum over its links of an input block times a matrix.

    `blocks` has a last row for the end of the links, and `planes` gives each plane's first block.
    `matrices` is [matrix, g, k, column], and `reach` the range of k where each is not zero.
    """

    cdef const int64_t[:, ::1] blocks, links
    cdef const int64_t[::1] planes
    cdef const double[:, :, :, ::1] matrices
    cdef const int[:, :, ::1] reach
    cdef Py_ssize_t most_links

    def __init__(self, blocks, links, planes, matrices, reach, most_links):
        self.blocks, self.links, self.planes = blocks, links, planes
        self.matrices, self.reach, self.most_links = matrices, reach, most_links

    cdef void run(self, Py_ssize_t plane, Py_ssize_t g, const double *inputs, const char *has_input,
                  double *outputs, char *has_output, double *total, Factor *factors) noexcept nogil:
        """Fill a plane's `outputs`, flagging those that are not zero, or add them to `total`."""
        cdef Py_ssize_t stride = self.matrices.shape[3], block, link, count, rows, columns
        cdef Py_ssize_t matrix, first, last
        for block in range(self.planes[plane], self.planes[plane + 1]):
            rows, columns, count = self.blocks[block, ROWS], self.blocks[block, COLUMNS], 0
            for link in range(self.blocks[block, FIRST_LINK], self.blocks[block + 1, FIRST_LINK]):
                matrix = self.links[link, MATRIX]
                first, last = self.reach[matrix, g, 0], self.reach[matrix, g, 1]
                if last > first and (has_input == NULL or has_input[self.links[link, INPUT]]):
                    factors[count].values = inputs + self.links[link, INPUT_PLACE] + first * rows
                    factors[count].matrix = &self.matrices[matrix, g, first, 0]
                    factors[count].count = last - first
                    count += 1
            if total == NULL:
                has_output[block - self.planes[plane]] = count > 0
                if count:
                    sum_products(factors, count, rows, columns, stride,
                                 outputs + self.blocks[block, PLACE])
            elif count:
                sum_products(factors, count, rows, columns, stride, outputs)
                add_into(outputs, rows * columns, total + self.blocks[block, PLACE])


def apply(Sweep x, Sweep y, Sweep z, Py_ssize_t start, Py_ssize_t stop, const double[::1] source,
          double[::1] target, double[:, ::1] scratch, char[:, ::1] flags):
    """Add the operator's planes [start, stop) to `target`.

    `scratch` and `flags` have two rows, each with room for one plane.
    """
    cdef Py_ssize_t plane, g
    cdef Factor *factors = <Factor *> malloc(
        max(x.most_links, y.most_links, z.most_links) * sizeof(Factor)
    )
    if factors == NULL:
        raise MemoryError
    cdef double *first = &scratch[0, 0]
    cdef double *second = &scratch[1, 0]
    with nogil:
        for plane in range(start, stop):
            for g in range(x.matrices.shape[1]):
                x.run(plane, g, &source[0], NULL, first, &flags[0, 0], NULL, factors)
                y.run(plane, g, first, &flags[0, 0], second, &flags[1, 0], NULL, factors)
                z.run(plane, g, second, &flags[1, 0], first, NULL, &target[0], factors)
    free(factors)


def product(const double[:, ::1] values, const double[:, ::1] matrix, Py_ssize_t columns,
            double[::1] out):
    """out[row, column] = Σ_k values[k, row] matrix[k, column], on this thread alone.

    The rows of `matrix` are padded to whole vectors, and `out` has room for one more.
    """
    cdef Factor factor = Factor(&values[0, 0], &matrix[0, 0], values.shape[0])
    with nogil:
        sum_products(&factor, 1, values.shape[1], columns, matrix.shape[1], &out[0])
