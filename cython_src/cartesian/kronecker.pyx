"""target += Σ_g (X_g ⊗ Y_g ⊗ Z_g) source, on sparse sets of small dense blocks.

Each axis is one `Sweep`. Threads may apply disjoint ranges of planes at once. sweeps.h describes
the tables, and patterns.pyx makes them.
"""

from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

cdef extern from "cartesian/sweeps.h" nogil:
    enum: LANES, HAS_VECTORS
    ctypedef struct Factor:
        const double *values
        const double *matrix
        Py_ssize_t count
    ctypedef struct Block:
        int rows, columns, first_link
    ctypedef struct Link:
        int matrix
    ctypedef struct Table:
        const Block *blocks
        const Link *links
        const double *matrices
        const int *reach
        Py_ssize_t terms, height, stride
    ctypedef struct Operator:
        Table sweeps[3]
        const int *strips
        const int64_t *source_places
        const int64_t *target_places
        const int *source_volumes
        const double *source
        double *target
        double scale
        double *scratch[4]
        const double **inputs[3]
        Factor *factors
    void one_product(Factor, Py_ssize_t, Py_ssize_t, Py_ssize_t, double *)
    void add_plane(int, const Operator *, Py_ssize_t, Py_ssize_t)

VECTOR = LANES
CAN_BUNDLE = bool(HAS_VECTORS)


cdef class Sweep:
    """Output blocks, each a sum over its links of an input block times a matrix.

    `blocks` has a last row for the end of the links. `matrices` is [matrix, g, k, column], and
    `reach` the range of k where each is not zero.
    """

    cdef Table table
    cdef object arrays

    def __init__(self, const int[:, ::1] blocks, const int[:, ::1] links,
                 const double[:, :, :, ::1] matrices, const int[:, :, ::1] reach):
        self.arrays = blocks, links, matrices, reach
        self.table.blocks = <const Block *> &blocks[0, 0]
        self.table.links = <const Link *> &links[0, 0]
        self.table.matrices, self.table.reach = &matrices[0, 0, 0, 0], &reach[0, 0, 0]
        self.table.terms, self.table.height = matrices.shape[1], matrices.shape[2]
        self.table.stride = matrices.shape[3]

    def count_work(self, const int[:] starts, const int64_t[::1] depths, double[::1] work):
        """Count the multiplications of each run of blocks, from each matrix's rows in all terms."""
        cdef const Block *blocks = self.table.blocks
        cdef Py_ssize_t run, block, link
        cdef int64_t depth
        for run in range(work.shape[0]):
            work[run] = 0
            for block in range(starts[run], starts[run + 1]):
                depth = 0
                for link in range(blocks[block].first_link, blocks[block + 1].first_link):
                    depth += depths[self.table.links[link].matrix]
                work[run] += depth * blocks[block].rows * blocks[block].columns


def apply(sweeps, const int[:, ::1] strips, const int[::1] planes, const double[::1] source,
          const int64_t[::1] source_places, const int[::1] source_volumes, double[::1] target,
          const int64_t[::1] target_places, rooms, Py_ssize_t most_links, int at_once,
          double scale):
    """Add some planes of an operator to `target`. `planes` has their first strips, and the end.

    The matrices hold `at_once` terms in each entry. With four they are floats, and `scale`
    multiplies the result. `rooms` has the sizes of the four scratch arrays.
    """
    cdef Operator op
    cdef Py_ssize_t i
    cdef Py_ssize_t starts[5]
    starts[0] = 0
    for i in range(4):
        # Each starts on a cache line, and the last store of a product may spill.
        starts[i + 1] = starts[i] + (rooms[i] + 15) // 8 * 8
    for i in range(3):
        op.sweeps[i] = (<Sweep?> sweeps[i]).table
    op.strips, op.scale, op.source, op.target = &strips[0, 0], scale, &source[0], &target[0]
    op.source_places, op.target_places = &source_places[0], &target_places[0]
    op.source_volumes = &source_volumes[0]
    cdef size_t lists = most_links * (sizeof(Factor) + 3 * sizeof(double *))
    op.factors = <Factor *> malloc(lists + 64 + starts[4] * sizeof(double))
    if op.factors == NULL:
        raise MemoryError
    for i in range(3):
        op.inputs[i] = <const double **> (op.factors + most_links) + i * most_links
    for i in range(4):
        op.scratch[i] = <double *> ((<size_t> op.factors + lists + 63) // 64 * 64) + starts[i]
    with nogil:
        for i in range(planes.shape[0] - 1):
            add_plane(at_once, &op, planes[i], planes[i + 1])
    free(op.factors)


def product(const double[:, ::1] values, const double[:, ::1] matrix, Py_ssize_t columns,
            double[::1] out):
    """out[row, column] = Σ_k values[k, row] matrix[k, column], on this thread alone.

    The rows of `matrix` are padded to whole vectors, and `out` has room for one more.
    """
    cdef Factor factor = Factor(&values[0, 0], &matrix[0, 0], values.shape[0])
    if not factor.count:
        out[:] = 0
        return
    with nogil:
        one_product(factor, values.shape[1], columns, matrix.shape[1], &out[0])
