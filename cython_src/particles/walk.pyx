"""The field of point masses at single points, from multipoles that are made once.

`walk.h` has the method and its error bound. Nothing here checks a shape.
"""

from libc.stdint cimport int64_t

from .cells cimport Cell, GradientTerm, Sources, Tables, sources_of

cdef extern from "particles/walk.h" nogil:
    ctypedef struct FarImages:
        Tables tables
        double centre[3]
        double radius, curvature
    ctypedef struct EvenImages:
        int open_count, moment_count
        int open[2]
        double centre[3]
        double reach
        const double *moments
    ctypedef struct Field:
        Sources sources
        const double *outer_weights
        int order, is_periodic
        int64_t root, cheap_count
        const double *images
        Py_ssize_t image_count
        double corner[3]
        double accuracy[3]
        double finest, same_place, suspicious
        FarImages far_images
        EvenImages even
    double outer_weight(const Sources *, int, int64_t)
    void set_far_images(const double *, FarImages *)
    Py_ssize_t walk_points(Field *, int, const double *, Py_ssize_t, double *)


def outer_weights(const double[:, ::1] positions, const double[::1] masses,
                  const unsigned char[::1] cells, int order, double[::1] out, int64_t start,
                  int64_t stop):
    """Set Σ |m| (distance from the centre / radius)^(order + 1), or more, for a range of cells."""
    cdef Sources sources = sources_of(positions, masses, masses)
    cdef int64_t index
    sources.cells = <const Cell *> &cells[0]
    with nogil:
        for index in range(start, stop):
            out[index] = outer_weight(&sources, order, index)


cdef class Walker:
    """A tree with its multipoles, in the harmonics of `point_terms.h`.

    It keeps the arrays that it is given. `Field` in `walk.h` explains the numbers. Once it is set
    up nothing is written to it, so that any number of threads may call `evaluate`.
    """

    cdef Field field
    cdef list kept

    def __init__(self, const double[:, ::1] positions, const double[::1] masses,
                 const double[::1] softenings, const unsigned char[::1] cells,
                 const double[:, ::1] multipoles, const double[::1] outer_weights,
                 const double[:, ::1] images, int64_t root, int order, int64_t cheap_count,
                 accuracies, double finest, double same_place, double suspicious):
        self.kept = [positions, masses, softenings, cells, multipoles, outer_weights, images]
        self.field.sources = sources_of(positions, masses, softenings)
        self.field.sources.cells = <const Cell *> &cells[0]
        self.field.sources.multipoles = &multipoles[0, 0]
        self.field.outer_weights = &outer_weights[0]
        self.field.images, self.field.image_count = &images[0, 0], images.shape[0]
        self.field.root, self.field.order, self.field.cheap_count = root, order, cheap_count
        self.field.accuracy, self.field.finest = accuracies, finest
        self.field.same_place, self.field.suspicious = same_place, suspicious

    def set_far_images(self, periods, double shear_offset, corner, const double[::1] sphere,
                       const double[::1] local, double curvature,
                       const double[:, :, ::1] recurrence, const unsigned char[::1] gradient):
        """Make it periodic. The images that it does not walk are `local`, in a sphere."""
        cdef FarImages *far = &self.field.far_images
        self.kept += [recurrence, gradient]
        self.field.is_periodic, self.field.corner = True, corner
        self.field.sources.period, self.field.sources.shear_offset = periods, shear_offset
        far.tables = Tables(recurrence.shape[0] - 1, &recurrence[0, 0, 0], NULL, NULL, NULL, NULL,
                            NULL, <const GradientTerm *> &gradient[0],
                            gradient.shape[0] // sizeof(GradientTerm))
        for axis in range(3):
            far.centre[axis] = sphere[axis]
        far.radius, far.curvature = sphere[3], curvature
        set_far_images(&local[0], far)

    def set_even_images(self, open_axes, centre, double reach, const double[::1] moments):
        """Give it the sheets or lines of `EvenImages`. `moments` are real and imaginary in turn."""
        cdef EvenImages *even = &self.field.even
        self.kept.append(moments)
        even.open_count, even.centre, even.reach = len(open_axes), centre, reach
        for number, axis in enumerate(open_axes):
            even.open[number] = axis
        even.moments, even.moment_count = &moments[0], moments.shape[0] // 2

    def evaluate(self, const double[:, ::1] positions, double[:, ::1] values):
        """Set ψ = −Σ m/r, or g or T in three or six columns, at rows of x, y and z.

        Return how many of the points are suspiciously near an unsoftened mass.
        """
        cdef Py_ssize_t suspects
        with nogil:
            suspects = walk_points(&self.field, values.shape[1] // 3, &positions[0, 0],
                                   positions.shape[0], &values[0, 0])
        if suspects < 0:
            raise MemoryError("There is no memory left for the list of cells that act on a point.")
        return suspects
