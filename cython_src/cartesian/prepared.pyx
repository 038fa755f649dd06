"""The field of a Cartesian mesh at one point after another, from boxes that were prepared.

A point's coordinates lie along the mesh's axes, from their origins, and are followed by any height
above a sheet. Nothing here is written to after it is made, so threads may share it.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport fabs, floor, fmod, nextafter
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from .separable_sums cimport (
    BY_X, BY_XX, LANES, SUMS, Weights, contract, fill_erf_table, set_chebyshev,
    set_unit_weights, sum_of_pair,
)

cdef extern from "cartesian/near_sums.h" nogil:
    enum: RADIUS, MOST_PAIRS, MOST_OCTS
    ctypedef struct Block:
        uint64_t octs, first
    ctypedef struct Layer:
        int first_axis, shift
        Py_ssize_t slots[3]
        Py_ssize_t sides[3]
        Py_ssize_t groups[3]
        const double *faces[3]
        const double *values
        const int64_t *keys
        const int64_t *from_keys
        const Block *blocks
        int pairs_of[MOST_OCTS][3]
        uint64_t octs_of[3][MOST_PAIRS]
        double periods[3]
        double narrowest[3]
    ctypedef struct Workspace:
        int is_out_of_memory
    void free_workspace(Workspace *)
    void add_layer(int, const Layer *, const double *, Py_ssize_t, const double *, double,
                   Workspace *, double *)
    void layer_cost(const Layer *, const double *, Py_ssize_t, const double *, Workspace *,
                    double *)

cdef extern from "cartesian/splines.h" nogil:
    ctypedef struct Spline:
        int order, dimensions
        Py_ssize_t counts[3]
        double starts[3]
        double steps[3]
        double lows[3]
        double highs[3]
        const double *coefficients
    bint spline_sums(int, const Spline *, const double *, Weights *, double *)

cdef extern from "cartesian/far_masses.h" nogil:
    void far_sums(int, int, const double *, Py_ssize_t, const double *, double *)

fill_erf_table()

cdef enum:
    # Nine rows of weights, each with room for the most nodes and some vectors of padding.
    ROW = 56
    # Fewer points take less time than another thread would keep the GIL.
    FEW_POINTS = 4
    POINTS_BETWEEN_SIGNALS = 4096

cdef object new_array = np.empty


ctypedef struct Level:
    double width
    Py_ssize_t gaussian_count
    const double **batches
    const double *corners
    const int64_t *places
    const double *gaussians
    const int64_t *children
    const unsigned char *layers_met


cdef void *allocate(Py_ssize_t count, size_t size) except NULL:
    cdef void *memory = PyMem_Calloc(count + 1, size)
    if memory == NULL:
        raise MemoryError
    return memory


cdef const double *doubles(const double[::1] values):
    return &values[0]


cdef const int64_t *integers(const int64_t[::1] values):
    return &values[0]


cdef const unsigned char *octets(const unsigned char[::1] values):
    return &values[0]


cdef void pack_octs(const Layer *layer, const double *dense, Py_ssize_t octs_each,
                    uint64_t[:, ::1] blocks, double *values) noexcept nogil:
    """Copy the octs that have mass out of dense blocks, and fill in a `Block` for each of those."""
    cdef Py_ssize_t planes = layer.sides[0], rows = layer.sides[1], columns = layer.sides[2]
    cdef Py_ssize_t lines = 2 if layer.first_axis else 4, count = 0, block, number, line, i, j, k
    cdef const double *own
    cdef bint has_mass
    for block in range(blocks.shape[0]):
        blocks[block, 0], blocks[block, 1] = 0, count
        for number in range(octs_each):
            has_mass = False
            for line in range(lines):
                i = 2 * layer.pairs_of[number][0] + (line >> 1)
                j, k = 2 * layer.pairs_of[number][1] + (line & 1), 2 * layer.pairs_of[number][2]
                values[2 * line] = values[2 * line + 1] = 0
                if i < planes and j < rows:
                    own = dense + ((block * planes + i) * rows + j) * columns + k
                    values[2 * line] = own[0]
                    values[2 * line + 1] = own[1] if k + 1 < columns else 0
                    has_mass |= (values[2 * line] != 0) | (values[2 * line + 1] != 0)
            blocks[block, 0] |= <uint64_t> has_mass << number
            count += has_mass
            values += 2 * lines * has_mass


@cython.final
@cython.auto_pickle(False)
cdef class NearCells:
    """A mesh's layers and their images, over which a point sums the narrow Gaussians.

    Each layer is its faces and its sides by axis, its keys, and its dense blocks.
    `starts` is the mesh's lower corner. `shear` is None, or the numbers of the axes x and y and the
    displacement along y of the next image along x.
    """

    cdef Layer *layers
    cdef Py_ssize_t count
    cdef int dimensions, across, along
    cdef double offset
    cdef double starts[3]
    cdef double periods[3]
    cdef list kept
    cdef tuple arguments

    def __init__(self, layers, starts, periods, shear):
        cdef Layer *layer
        cdef int absent = 3 - len(periods), axis
        self.arguments = layers, starts, periods, shear
        self.dimensions, self.kept = len(periods), []
        self.across, self.along, self.offset = shear or (-1, -1, 0)
        for axis in range(self.dimensions):
            self.starts[axis], self.periods[axis] = starts[axis], periods[axis]
        self.layers = <Layer *> allocate(len(layers), sizeof(Layer))
        for faces, sides, keys, values in layers:
            layer = &self.layers[self.count]
            self.count += 1
            faces, sides = [np.arange(2.0)] * absent + faces, [1] * absent + sides
            self.kept.append(faces)
            layer.first_axis = absent
            for axis in range(3):
                layer.faces[axis], layer.slots[axis] = doubles(faces[axis]), len(faces[axis]) - 1
                layer.sides[axis], layer.narrowest[axis] = sides[axis], np.diff(faces[axis]).min()
                layer.groups[axis] = (layer.slots[axis] - 1) // layer.sides[axis] + 1
                if axis >= absent and axis - absent != self.across:
                    layer.periods[axis] = periods[axis - absent]
            self.index(layer, keys)
            self.pack(layer, values, len(keys))

    cdef index(self, Layer *layer, keys):
        cdef int64_t end = <int64_t> layer.groups[0] * layer.groups[1] * layer.groups[2]
        while end >> layer.shift > 8 * len(keys):
            layer.shift += 1
        from_keys = np.searchsorted(keys, np.arange((end >> layer.shift) + 2) << layer.shift)
        keys, from_keys = np.append(keys, end).astype(np.int64), from_keys.astype(np.int64)
        self.kept += [keys, from_keys]
        layer.keys, layer.from_keys = integers(keys), integers(from_keys)

    cdef pack(self, Layer *layer, dense, Py_ssize_t block_count):
        cdef Py_ssize_t number, axis, size = 4 if layer.first_axis else 8
        shape = [(layer.sides[axis] + 1) // 2 for axis in range(3)]
        octs = list(np.ndindex(*shape))
        if len(octs) > MOST_OCTS or max(shape) > MOST_PAIRS:
            raise ValueError("The blocks of a prepared field are too large.")
        for number in range(len(octs)):
            for axis in range(3):
                layer.pairs_of[number][axis] = octs[number][axis]
                layer.octs_of[axis][layer.pairs_of[number][axis]] |= <uint64_t> 1 << number
        # One more is written than is kept. Pages that are never touched take no memory.
        values = np.empty(size * (min(len(octs) * block_count, np.count_nonzero(dense)) + 1) + 8)
        # An oct is then one line of the cache.
        values = values[-values.ctypes.data % 64 // 8 :]
        cdef uint64_t[:, ::1] blocks = np.empty((block_count, 2), np.uint64)
        self.kept += [blocks, values]
        layer.blocks, layer.values = <const Block *> &blocks[0, 0], doubles(values)
        pack_octs(layer, doubles(dense), len(octs), blocks, <double *> layer.values)

    def __reduce__(self):
        return NearCells, self.arguments

    def __dealloc__(self):
        PyMem_Free(self.layers)

    cdef void wrap(self, double *point) noexcept nogil:
        """Move a point to its image within all the periods."""
        cdef double turns, start, end
        cdef int axis
        if self.across >= 0:
            axis = self.across
            turns = floor((point[axis] - self.starts[axis]) / self.periods[axis])
            point[self.along] -= fmod(turns * self.offset, self.periods[self.along])
        for axis in range(self.dimensions):
            start, end = self.starts[axis], self.starts[axis] + self.periods[axis]
            if end > start and not start <= point[axis] < end:
                turns = floor((point[axis] - start) / self.periods[axis])
                point[axis] -= turns * self.periods[axis]
                # Rounding may leave it just outside, or anywhere if it has no digits left.
                if not start <= point[axis] < end:
                    point[axis] = start if point[axis] < start else nextafter(end, start)

    cdef double visit(self, const double *point, int coordinates, const unsigned char *layers_met,
                      const double *gaussians, Py_ssize_t count, int derivatives,
                      Workspace *work, double *sums) noexcept nogil:
        """Add the marked layers' Gaussians to `sums`, or if that is NULL, return their cost."""
        cdef double at[3]
        cdef double cost = 0, first = 0, last = 0, image
        cdef int absent = 3 - self.dimensions, x = self.across, y = self.along, axis
        cdef Py_ssize_t layer
        cdef double height = point[self.dimensions] if coordinates > self.dimensions else 0
        if height > gaussians[RADIUS]:
            return 0
        for axis in range(3):
            at[axis] = point[axis - absent] if axis >= absent else 0
        if self.across >= 0:
            first = floor((point[x] - self.starts[x] - gaussians[RADIUS]) / self.periods[x])
            last = floor((point[x] - self.starts[x] + gaussians[RADIUS]) / self.periods[x])
        for layer in range(self.count):
            image = first
            while layers_met[layer] and image <= last:
                if self.across >= 0:
                    at[absent + x] = point[x] - image * self.periods[x]
                    at[absent + y] = point[y] - fmod(image * self.offset, self.periods[y])
                if sums == NULL:
                    layer_cost(&self.layers[layer], gaussians, count, at, work, &cost)
                else:
                    add_layer(derivatives, &self.layers[layer], gaussians, count, at, height, work,
                              sums)
                image += 1
        return cost

    def costs(self, const double[:, ::1] points, const unsigned char[:, ::1] layers_met,
              const double[:, ::1] gaussians):
        """Estimate the work at each point, in about 1 ns, from the layers marked for it."""
        cdef double[::1] out = np.empty(points.shape[0])
        cdef Py_ssize_t i
        cdef Workspace work
        memset(&work, 0, sizeof(work))
        with nogil:
            for i in range(points.shape[0]):
                out[i] = self.visit(&points[i, 0], points.shape[1], &layers_met[i, 0],
                                    &gaussians[0, 0], gaussians.shape[0], 0, &work, NULL)
        release(&work)
        return np.asarray(out)


cdef int release(Workspace *work) except -1:
    free_workspace(work)
    if work.is_out_of_memory:
        raise MemoryError
    return 0


@cython.final
@cython.auto_pickle(False)
cdef class BoxTree:
    """Boxes of falling widths round a mesh, and the masses that stand for it beyond them.

    `levels` are those of `box_tree.Level`. A `spline`, if not None, is added in the last of them.
    `axes` says which of x, y and z each of a point's coordinates is, and `origins` where each
    starts. No height but 0 counts as less than `lowest`.
    `far_masses` has rows of x, y and z, from `middle`, and a row of masses.
    """

    cdef NearCells cells
    cdef Level *levels
    cdef const Level *splined
    cdef Spline spline
    cdef const double **batches
    cdef int coordinates, endless
    cdef int axes[3]
    cdef int series_axes[3]
    cdef int patch_axes[3]
    cdef double origins[3]
    cdef double middle[3]
    cdef double lowest
    cdef const double[:, ::1] far_masses
    cdef tuple arguments

    def __init__(self, NearCells cells not None, levels, spline, axes, origins, lowest, far_masses,
                 middle):
        cdef Level *level
        cdef const double **batch
        self.arguments = cells, levels, spline, axes, origins, lowest, far_masses, middle
        self.cells, self.lowest, self.far_masses = cells, lowest, far_masses
        self.coordinates = len(axes)
        self.endless = 3 - self.coordinates
        for own in range(self.coordinates):
            self.axes[own], self.origins[own] = axes[own], origins[own]
            self.middle[own] = middle[own]
            self.series_axes[own] = 3 - self.coordinates + own
            if own < cells.dimensions:
                self.patch_axes[own] = 3 - cells.dimensions + own
                self.endless += cells.periods[own] > 0
        self.levels = level = <Level *> allocate(len(levels), sizeof(Level))
        total = sum([len(own[1]) for own in levels])
        self.batches = batch = <const double **> allocate(total, sizeof(double *))
        for width, batches, corners, places, gaussians, children, layers_met in levels:
            level.width, level.batches = width, batch
            for series in batches:
                batch[0] = doubles(series)
                batch += 1
            level.corners, level.places = doubles(corners), integers(places)
            level.gaussians, level.gaussian_count = doubles(gaussians), len(gaussians) // 4
            level.children, level.layers_met = integers(children), octets(layers_met)
            level += 1
        if spline is not None:
            self.splined = level - 1
            self.spline.order, counts, starts, steps, ranges, coefficients = spline
            self.spline.dimensions, self.spline.coefficients = len(counts), doubles(coefficients)
            for own in range(len(counts)):
                self.spline.counts[own], self.spline.starts[own] = counts[own], starts[own]
                self.spline.steps[own] = steps[own]
                self.spline.lows[own], self.spline.highs[own] = ranges[own]

    def __dealloc__(self):
        PyMem_Free(self.levels)
        PyMem_Free(self.batches)

    def __reduce__(self):
        return BoxTree, self.arguments

    cdef void add_sums(self, int derivatives, const double *sums, const int *places, double factor,
                       double *out) noexcept nogil:
        """Add ψ, or minus its derivatives. `places` are the coordinates' axes in `sums`, or −1."""
        cdef int a, b
        if not derivatives:
            out[0] += factor * sums[0]
            return
        for a in range(self.coordinates):
            if places[a] < 0:
                continue
            if derivatives == 1:
                out[self.axes[a]] -= factor * sums[BY_X + places[a]]
                continue
            for b in range(a, self.coordinates):
                if places[b] >= 0:
                    out[sum_of_pair(self.axes[a], self.axes[b]) - BY_XX] -= (
                        factor * sums[sum_of_pair(places[a], places[b])]
                    )

    cdef bint is_periodic(self, int axis) noexcept nogil:
        return axis < self.cells.dimensions and self.cells.periods[axis] > 0

    cdef bint add_if_far(self, const double *point, int derivatives, double *out) noexcept nogil:
        """Add the field at a point beyond the widest box, or return False for any other."""
        cdef double offsets[3]
        cdef double sums[SUMS]
        cdef int places[3]
        cdef int axis
        cdef bint is_far = False
        for axis in range(3):
            offsets[axis], places[axis] = 0, -1
            if axis < self.coordinates and not self.is_periodic(axis):
                offsets[axis], places[axis] = point[axis] - self.middle[axis], axis
                is_far |= not 0 <= point[axis] - self.levels.corners[axis] <= self.levels.width
        if is_far:
            far_sums(derivatives, self.endless, &self.far_masses[0, 0], self.far_masses.shape[1],
                     offsets, sums)
            self.add_sums(derivatives, sums, places, 1, out)
        return is_far

    cdef void add_in_box(self, const double *point, int derivatives, double *rows, Workspace *work,
                         double *out) noexcept nogil:
        """Add the series of the smallest box that holds a point, and the narrower Gaussians."""
        cdef const Level *level = self.levels
        cdef const double *corner
        cdef int64_t box = 0, child
        cdef int axis
        cdef double sums[SUMS]
        cdef double factor = 1
        cdef Weights along[3]
        cdef Weights *own
        while True:
            corner, child = level.corners + self.coordinates * box, box
            for axis in range(self.coordinates):
                child = 2 * child + (point[axis] >= corner[axis] + level.width / 2)
            if level.children[child] < 0:
                break
            box = level.children[child]
            level += 1
        cdef const int64_t *place = level.places + 3 * box
        cdef Py_ssize_t count = place[2]
        set_unit_weights(along, rows, ROW)
        for axis in range(self.coordinates):
            own = &along[self.series_axes[axis]]
            own.count = count
            set_chebyshev((point[axis] - corner[axis]) / level.width, own)
        for axis in range(count, count + LANES):
            along[2].weights[axis] = along[2].slopes[axis] = along[2].curvatures[axis] = 0
        contract(derivatives, level.batches[place[0]] + place[1], count * count, count, along, sums)
        for axis in range(derivatives):
            factor /= level.width
        self.add_sums(derivatives, sums, self.series_axes, factor, out)
        if level == self.splined and spline_sums(derivatives, &self.spline, point, along, sums):
            self.add_sums(derivatives, sums, self.series_axes, 1, out)

        memset(sums, 0, sizeof(sums))
        self.cells.visit(point, self.coordinates, level.layers_met + self.cells.count * box,
                         level.gaussians, level.gaussian_count, derivatives, work, sums)
        self.add_sums(derivatives, sums, self.patch_axes, 1, out)

    cdef void fill(self, const double *positions, Py_ssize_t count, int derivatives,
                   Py_ssize_t components, Workspace *work, double *out) noexcept nogil:
        cdef double rows[9 * ROW]
        cdef double point[3]
        cdef double side = 0
        cdef int axis, last = self.coordinates - 1
        cdef bint is_sheet = self.coordinates > self.cells.dimensions
        cdef Py_ssize_t i
        memset(rows, 0, sizeof(rows))
        memset(out, 0, count * components * sizeof(double))
        for i in range(count):
            for axis in range(self.coordinates):
                point[axis] = positions[3 * i + self.axes[axis]] - self.origins[axis]
            self.cells.wrap(point)
            if is_sheet:
                # Only the space above a sheet has boxes.
                side = (point[last] > 0) - (point[last] < 0)
                point[last] = max(fabs(point[last]), fabs(side) * self.lowest)
            if not self.add_if_far(point, derivatives, out):
                self.add_in_box(point, derivatives, rows, work, out)
            if is_sheet and derivatives:
                reflect(self.axes[last], side, derivatives, out)
            out += components

    def evaluate(self, const double[:, ::1] positions not None, int derivatives):
        """Return ψ, g or the tidal tensor at rows of x, y and z, by its number of derivatives."""
        cdef Py_ssize_t count = positions.shape[0], first = 0, some
        cdef Py_ssize_t components = (derivatives + 1) * (derivatives + 2) // 2
        cdef Workspace work
        if positions.shape[1] != 3 or not 0 <= derivatives <= 2:
            raise ValueError("A prepared field takes rows of x, y and z, and 0 to 2 derivatives.")
        result = new_array((count, components))
        cdef double[:, ::1] out = result
        memset(&work, 0, sizeof(work))
        try:
            while first < count:
                some = min(count - first, POINTS_BETWEEN_SIGNALS)
                if some < FEW_POINTS:
                    self.fill(&positions[first, 0], some, derivatives, components, &work,
                              &out[first, 0])
                else:
                    with nogil:
                        self.fill(&positions[first, 0], some, derivatives, components, &work,
                                  &out[first, 0])
                    PyErr_CheckSignals()
                first += some
        finally:
            release(&work)
        return result


cdef void reflect(int normal, double side, int derivatives, double *out) noexcept nogil:
    """Take g or the tensor from above a sheet to one `side` of it, which is 0 for its plane."""
    cdef int axis, own = sum_of_pair(normal, normal) - BY_XX
    if derivatives == 1:
        out[normal] *= side
        return
    # Laplace's equation holds up to the sheet, where the Gaussians' own terms would cancel.
    out[own] = 0
    for axis in range(3):
        if axis != normal:
            out[sum_of_pair(axis, normal) - BY_XX] *= side
            out[own] -= out[sum_of_pair(axis, axis) - BY_XX]
