# Cylindrical and spherical coordinates: the conversion to Cartesian ones, and the volume element.
#
# A position is (r, z, azimuth) or (r, colatitude, azimuth).

from libc.math cimport fabs, sin

from .trigonometry cimport Angle, AngleCache, cached_angle
from .vector_loops cimport Points

cpdef enum Shape:
    # Flags for the kind of cell and of result. With none set, a cell extends along r, z and the
    # azimuth, and the result is its potential.
    SPHERICAL = 1   # the second coordinate is the colatitude
    RING = 2        # the azimuth runs right round
    FLAT = 4        # the second coordinate is absent: a sheet in z = 0, or a spherical shell
    GRADIENT = 8    # the integral's gradient is wanted, as three numbers
    TENSOR = 16     # its second derivatives are wanted instead: xx, xy, xz, yy, yz and zz

cdef enum:
    MOST_COMPONENTS = 6

ctypedef struct Meridional:
    # A position in the half-plane of its azimuth.
    double from_axis, height


cdef inline int components(int shape) noexcept nogil:
    """How many numbers a result has."""
    return 6 if shape & TENSOR else 3 if shape & GRADIENT else 1


cdef inline int derivatives(int shape) noexcept nogil:
    """How many times the integral is differentiated."""
    return 2 if shape & TENSOR else 1 if shape & GRADIENT else 0


cdef inline void turn_about_axis(int shape, double cosine, double sine,
                                 double *value) noexcept nogil:
    """Turn a gradient or a tensor by an azimuth, from x towards y."""
    cdef double half, mean
    if shape & GRADIENT:
        value[0], value[1] = (cosine * value[0] - sine * value[1],
                              sine * value[0] + cosine * value[1])
    elif shape & TENSOR:
        value[2], value[4] = (cosine * value[2] - sine * value[4],
                              sine * value[2] + cosine * value[4])
        cosine, sine = (cosine - sine) * (cosine + sine), 2 * sine * cosine
        half, mean = (value[0] - value[3]) / 2, (value[0] + value[3]) / 2
        half, value[1] = cosine * half - sine * value[1], sine * half + cosine * value[1]
        value[0], value[3] = mean + half, mean - half


cdef inline double scale_factor(bint is_spherical, int axis, double r, double sine) noexcept nogil:
    """The length of a unit step along an axis. The volume element is the product of all three.

    `sine` is that of the colatitude, or 1 in cylindrical coordinates.
    """
    if axis == 2:
        return r * sine
    return r if axis == 1 and is_spherical else 1


cdef inline double volume_factor(bint is_spherical, int axis, double at) noexcept nogil:
    """The factor of the volume element that depends on one coordinate, whose value is `at`."""
    if axis == 0:
        return scale_factor(is_spherical, 1, at, 1) * scale_factor(is_spherical, 2, at, 1)
    return sin(at) if axis == 1 and is_spherical else 1


cdef inline Meridional to_meridional(bint is_spherical, double r, Angle second) noexcept nogil:
    """Convert the first two coordinates. In cylindrical ones, `second.radians` is z."""
    if is_spherical:
        return Meridional(r * fabs(second.sine), r * second.cosine)
    return Meridional(r, second.radians)


cdef inline void store_cartesian(Points *points, Py_ssize_t i, Meridional position,
                                 Angle azimuth) noexcept nogil:
    """Set x, y and z of point i."""
    points.x[i] = position.from_axis * azimuth.cosine
    points.y[i] = position.from_axis * azimuth.sine
    points.z[i] = position.height


cdef inline Angle second_coordinate(bint is_spherical, AngleCache *angles,
                                    double value) noexcept nogil:
    """A colatitude or a z, as `to_meridional` takes it."""
    return cached_angle(angles, value) if is_spherical else Angle(value, 1, 0)
