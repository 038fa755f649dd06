# Sums in single precision from a grid of nodes, at groups of targets. The header explains them.

cdef extern from "curved/grid_sums.h" nogil:
    enum: GROUP
    ctypedef struct Places:
        Py_ssize_t count, azimuths
        double *from_axis
        double *height
        double *sine
        double *cosine
    ctypedef struct Frame:
        double from_axis, height, sine, cosine, scale
    ctypedef struct Group:
        float outward[GROUP]
        float radius[GROUP]
        float height[GROUP]
        float sine[GROUP]
        float cosine[GROUP]
        float gaps[GROUP]
        float sums[3][GROUP]
    ctypedef struct Grid:
        pass
    ctypedef struct CellBox:
        float outward, height, sine, cosine, tilt_sine, tilt_cosine, deep, high, wide, unit
    void set_groups(const Frame *, const Places *, Group *)
    void set_grid(const Frame *, const Places *, const double *, double, Grid *)
    void add_grid(bint, double, const Grid *, Group *, const int *, Py_ssize_t, float)
    void add_groups(bint, const Frame *, double, const Group *, const Places *, double *)
    void measure_groups(const CellBox *, float, Group *, Py_ssize_t, int *)


cdef inline Places places_in(double[:, ::1] rows, Py_ssize_t first,
                             Py_ssize_t stop) noexcept nogil:
    """The places whose four numbers are in some columns of an array."""
    return Places(stop - first, 0, &rows[0, first], &rows[1, first], &rows[2, first],
                  &rows[3, first])


cdef inline Py_ssize_t groups_for(Py_ssize_t targets) noexcept nogil:
    return (targets + GROUP - 1) // GROUP


cdef inline Group *aligned_groups(unsigned char[::1] room) noexcept:
    """Groups that start on a cache line. The `room` must have one group to spare."""
    return <Group *> ((<size_t> &room[0] + 63) & ~<size_t> 63)
