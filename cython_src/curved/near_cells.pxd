# One cell and the nearby targets of a leaf. The targets are sorted into tiers by their distance,
# and all those of a tier share one Gauss rule.

from libc.math cimport M_PI, cos, fabs, ilogb, ldexp, sin, sqrt

from ..common.gauss_legendre cimport MOST_POINTS
from ..common.minmax cimport clamp
from .cell_rules cimport SOLID, Piece, Extent, breadth, choose_rule, node, weight
from .coordinates cimport (
    RING, SPHERICAL, Meridional, derivatives, scale_factor, second_coordinate, store_cartesian,
    to_meridional, turn_about_axis,
)
from .integral_cache cimport IntegralCache
from .trigonometry cimport Angle, AngleCache, cached_angle
from .vector_loops cimport Points

ctypedef struct NearCell:
    Piece piece
    Extent extent               # its gap and radii are left to each tier
    Angle colatitude, azimuth   # of the centre; the former is π/2 in cylindrical coordinates
    double outer, from_axis     # the greatest radius, and the greatest distance from the axis


cdef inline void describe_cell(int shape, const double *low, const double *width,
                               AngleCache *angles, NearCell *cell) noexcept nogil:
    """Fill in all that does not depend on the targets."""
    cdef double *length = cell.extent.length
    cdef int axis
    cell.piece.face = SOLID
    for axis in range(3):
        cell.piece.low[axis] = low[axis]
        cell.piece.width[axis] = length[axis] = width[axis]
    cell.outer = cell.from_axis = low[0] + width[0]
    cell.colatitude = Angle(M_PI / 2, 1, 0)
    cell.azimuth = cached_angle(angles, low[2] + width[2] / 2)
    if shape & SPHERICAL:
        cell.colatitude = cached_angle(angles, low[1] + width[1] / 2)
        cell.from_axis *= min(cell.colatitude.sine + fabs(cell.colatitude.cosine) * width[1] / 2,
                              1.0)
        length[1] *= cell.outer
    length[2] = cell.from_axis * (2 * M_PI if shape & RING else width[2])
    cell.extent.size = length[0] * (length[1] if width[1] else 1) * length[2]


cdef inline double field_scale(int shape, const Extent *extent, double gap) noexcept nogil:
    """The size of a cell's integral from `gap` away, to which its errors are relative."""
    cdef double reach = gap + max(extent.length[0], extent.length[1], extent.length[2]) / 4
    for _ in range(derivatives(shape)):
        reach *= gap + breadth(extent) / 4
    return extent.size / reach


cdef inline double near_tolerance(int shape, const NearCell *cell, double density, double gap,
                                  double half_side, const double *allowances, double least,
                                  bint is_exact) noexcept nogil:
    """The relative error that a cell's field may have from `gap` away, which is at `least` so much.

    The cell may err by the first allowance, plus the second times its volume over the cube of its
    distance plus half its length, or times 1 if that is less.
    """
    cdef double reach = gap + half_side
    cdef double allowance = allowances[0] + allowances[1] * min(
        cell.extent.size / reach / reach / reach, 1.0
    )
    cdef double tolerance = allowance / (
        fabs(density) * field_scale(shape, &cell.extent, gap) + 1e-300
    )
    # An integral over faces has its own margin, and few cells need one, so they get more allowance.
    # The estimates of a rule's error hold only where they are small.
    return clamp(8 * tolerance if is_exact else tolerance, least, 0.03)


cdef inline void exact_field(IntegralCache cache, const double *low, const double *width,
                             const double *point, double tolerance, double least,
                             double *out) noexcept nogil:
    """Set `out` to a cell's adaptive integral, at a point that is too near for a rule."""
    # Few distinct tolerances, so that integrals still repeat.
    cache.integral(low, width, point, ldexp(least, ilogb(tolerance / least)), out)
    if derivatives(cache.shape) and not cache.shape & RING:
        turn_about_axis(cache.shape, cos(point[2]), sin(point[2]), out)


cdef inline double half_sides(int shape, const NearCell *cell, double *halves) noexcept nogil:
    """Set half of each side of a box that lies round a cell, and return the longest of them."""
    cdef const double *width = &cell.piece.width[0]
    cdef const double *length = &cell.extent.length[0]
    cdef double sag = cell.from_axis * width[2] ** 2 / 8
    halves[0] = width[0] / 2 + sag * cell.colatitude.sine
    halves[1] = length[1] / 2 + sag * fabs(cell.colatitude.cosine)
    halves[2] = 0 if shape & RING else length[2] / 2
    if shape & SPHERICAL:
        halves[0] += length[1] * width[1] / 8
    return max(halves[0], halves[1], halves[2])


cdef inline double beyond(double offset, double half) noexcept nogil:
    """The square of how far an offset lies outside ±half, without a branch."""
    cdef double excess = fabs(offset) - half
    return (excess + fabs(excess)) ** 2 / 4


cdef inline double measure_gaps(int shape, const NearCell *cell, const Points *leaf,
                                double *squares) noexcept nogil:
    """Set each target's squared distance to a box that lies round the cell, along its axes.

    Returns half of that box's longest side.
    """
    cdef const double *width = &cell.piece.width[0]
    cdef double sine = cell.colatitude.sine, cosine = cell.colatitude.cosine
    cdef double radius = cell.piece.low[0] + width[0] / 2, outward, sideways
    cdef double height = 0 if shape & SPHERICAL else cell.piece.low[1] + width[1] / 2
    cdef double halves[3]
    cdef double longest = half_sides(shape, cell, halves)
    cdef double deep = halves[0], high = halves[1], wide = halves[2]
    cdef double turn_cosine = cell.azimuth.cosine, turn_sine = cell.azimuth.sine
    if shape & RING:
        turn_cosine, turn_sine = 1, 0
    cdef const double *x = leaf.x
    cdef const double *y = leaf.y
    cdef const double *z = leaf.z
    cdef Py_ssize_t t
    for t in range(leaf.count):
        outward = x[t] * turn_cosine + y[t] * turn_sine
        sideways = y[t] * turn_cosine - x[t] * turn_sine
        squares[t] = (beyond(outward * sine + z[t] * cosine - radius, deep) + beyond(sideways, wide)
                      + beyond(z[t] * sine - outward * cosine - height, high))
    return longest


cdef inline Py_ssize_t take_tier(double limit, Py_ssize_t count, double *squares, int *waiting,
                                 int *tier) noexcept nogil:
    """Move the targets up to a squared distance out of `waiting`, and count them."""
    cdef Py_ssize_t t, taken = 0
    cdef bint is_taken
    for t in range(count):
        is_taken = not squares[t] > limit
        tier[taken] = waiting[t]
        waiting[t - taken], squares[t - taken] = waiting[t], squares[t]
        taken += is_taken
    return taken


cdef inline void set_gap(int shape, NearCell *cell, double gap) noexcept nogil:
    """Complete a cell's extent, for any target at least `gap` away."""
    cell.extent.gap, cell.extent.radius[0] = gap, 1
    cell.extent.radius[1] = sqrt(cell.outer * (cell.outer + gap)) if shape & SPHERICAL else 1
    cell.extent.radius[2] = sqrt(cell.from_axis * (cell.from_axis + gap))


cdef inline bint set_rule(int shape, NearCell *cell, double gap, double tolerance, double density,
                          AngleCache *angles, Points *nodes, double *masses) noexcept nogil:
    """Set a cell's Gauss points, for any target at least `gap` away. False if no rule will do."""
    cdef const Piece *piece = &cell.piece
    cdef int counts[3]
    cdef Angle azimuths[MOST_POINTS]
    cdef double arcs[MOST_POINTS]
    cdef bint is_spherical = shape & SPHERICAL
    cdef Angle second
    cdef Meridional position
    cdef double radius, mass
    cdef int i, j, k, n = 0
    set_gap(shape, cell, gap)
    if choose_rule(shape, piece, &cell.extent, tolerance, counts) >= 0:
        return False
    for k in range(counts[2]):
        azimuths[k] = cached_angle(angles, piece.low[2] + node(piece, 2, counts[2], k))
        arcs[k] = density * weight(piece, 2, counts[2], k)
    for j in range(counts[1]):
        second = second_coordinate(is_spherical, angles,
                                   piece.low[1] + node(piece, 1, counts[1], j))
        for i in range(counts[0]):
            radius = piece.low[0] + node(piece, 0, counts[0], i)
            position = to_meridional(is_spherical, radius, second)
            mass = (weight(piece, 0, counts[0], i) * weight(piece, 1, counts[1], j)
                    * scale_factor(is_spherical, 1, radius, second.sine)
                    * scale_factor(is_spherical, 2, radius, second.sine))
            for k in range(counts[2]):
                store_cartesian(nodes, n, position, azimuths[k])
                masses[n] = mass * arcs[k]
                n += 1
    nodes.count = n
    return True
