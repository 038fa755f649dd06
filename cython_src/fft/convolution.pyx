"""The passes of an FFT convolution. Threads may run one pass on disjoint ranges at once."""

from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport free, malloc

from .plan cimport LANES, FFTPlan, Line, cvec

cdef extern from "fft/convolution.h" nogil:
    enum: TILE_ROWS, TILE_GROUPS, MOST_KERNELS
    ctypedef struct Axis:
        Line line
        const double *mixing
        const int *opposite
        const int *cells
        ptrdiff_t reflected
    ctypedef struct Kernels:
        int count
        int odd[MOST_KERNELS][3]
        ptrdiff_t columns, row_stride, pair_stride
    ctypedef struct Block:
        double *values
        ptrdiff_t plane_stride, row_stride, first_row, rows, first_group, columns, slab_groups
    Py_ssize_t groups_of(Py_ssize_t)
    Py_ssize_t tile_scratch(const Axis *)
    Py_ssize_t slab_scratch(const Axis *, int)
    void transform_rows(const Axis *, const Block *, double, cvec *, int, int, cvec *)
    void convolve_slabs(const Axis *, const Kernels *, Py_ssize_t, cvec **, const double **,
                        const double *, int, cvec *)

ROWS_PER_TILE, COLUMNS_PER_TILE, COLUMNS_PER_GROUP = TILE_ROWS, TILE_GROUPS * LANES, LANES

cdef Py_ssize_t DOUBLE = sizeof(double)


cdef class ConvolutionPasses:
    """Convolution along the axes of three `plans`, with kernels that are `odd` along some.

    `real_tables` has None for an axis whose transform is complex, and otherwise the last four
    members of the struct `Axis` in real_transforms.h. Sizes count doubles, and no shape is checked.
    """

    cdef Axis axes[3]
    cdef Kernels kernels
    cdef tuple plans, real_tables
    cdef readonly Py_ssize_t scratch_size

    def __init__(self, plans, real_tables, odd):
        cdef FFTPlan plan
        cdef const double complex[:, ::1] mixing
        cdef const int[::1] opposite, cells
        if len(odd) > MOST_KERNELS:
            raise ValueError(f"A convolution takes up to {MOST_KERNELS} kernels, not {len(odd)}.")
        self.plans, self.real_tables = tuple(plans), tuple(real_tables)
        self.kernels.count = len(odd)
        for axis, plan in enumerate(self.plans):
            self.axes[axis] = Axis(plan.line, NULL, NULL, NULL, 0)
            if self.real_tables[axis] is not None:
                mixing, opposite, cells, reflected = self.real_tables[axis]
                self.axes[axis] = Axis(
                    plan.line, <const double *> &mixing[0, 0], &opposite[0], &cells[0], reflected
                )
            for kernel in range(self.kernels.count):
                self.kernels.odd[kernel][axis] = odd[kernel][axis]
        self.scratch_size = 2 * LANES * max(
            tile_scratch(self.axes), slab_scratch(self.axes, self.kernels.count)
        )

    def slab_size(self, Py_ssize_t columns):
        """Return how many doubles one slab of so many columns takes."""
        return 2 * LANES * groups_of(columns) * self.axes[1].line.cells

    def transform(self, const double[:, :, :] values, double offset, double[:, ::1] slabs,
                  Py_ssize_t row, Py_ssize_t column, int kernel, bint is_inverse,
                  double[::1] scratch):
        """Transform along the first axis some `values`, which start at a row and a column.

        Their last axis is contiguous. The inverse writes a kernel's result to them.
        """
        cdef Block block = Block(
            <double *> &values[0, 0, 0], values.strides[0] // DOUBLE, values.strides[1] // DOUBLE,
            row, values.shape[1], groups_of(column), values.shape[2],
            slabs.shape[1] // self.slab_size(1),
        )
        with nogil:
            transform_rows(self.axes, &block, offset, <cvec *> &slabs[0, 0], is_inverse,
                           self.kernels.odd[kernel][0], <cvec *> &scratch[0])

    def convolve(self, parts, const double[:, :, :, :] spectra, double[::1] scratch,
                 const double[::1] angles=None, int along=0):
        """Convolve slabs along the other two axes, in place.

        Their columns lie in several `parts`, each [kernel, slab, value]. The input is in the first
        kernel's place. `spectra` is [kernel, frequency, frequency, frequency], contiguous along the
        last. With `angles`, cell j `along` axis 1 or 2 of each slab is multiplied by exp(i j angle)
        before, and divided by it after.
        """
        cdef Kernels kernels = self.kernels
        cdef Py_ssize_t each = 1 + (self.axes[0].mixing != NULL), planes = spectra.shape[1] // each
        cdef Py_ssize_t count = kernels.count, k, c, g, first = 0
        cdef Py_ssize_t groups = groups_of(self.axes[2].line.cells), size = self.slab_size(1)
        cdef double[:, :, :] part
        cdef const double *twists = NULL
        if angles is not None:
            twists = &angles[0]
        kernels.columns, kernels.row_stride = spectra.shape[3], spectra.strides[2] // DOUBLE
        kernels.pair_stride = (each - 1) * spectra.strides[1] // DOUBLE
        cdef cvec **places = <cvec **> malloc(planes * count * groups * sizeof(cvec *))
        cdef const double **starts = <const double **> malloc(planes * count * sizeof(double *))
        try:
            if places == NULL or starts == NULL:
                raise MemoryError
            for part in parts:
                for k in range(planes):
                    for c in range(count):
                        starts[k * count + c] = &spectra[c, each * k, 0, 0]
                        for g in range(part.shape[2] // size):
                            places[(k * count + c) * groups + first + g] = (
                                <cvec *> &part[c, k, g * size]
                            )
                first += part.shape[2] // size
            with nogil:
                convolve_slabs(self.axes, &kernels, planes, places, starts, twists, along,
                               <cvec *> &scratch[0])
        finally:
            free(places)
            free(starts)
