"""∫ dV / d over one homogeneous cylindrical or spherical cell, or its derivatives, at any point.

A distant cell takes a Gauss rule whose order follows its physical size over its distance. A near
sheet takes its hyperkernel's corner sum. A near solid takes ½ ∮ n·(x′ − x) dA / d, whose integrand
is bounded. The gradient, ∫ (x′ − x) dV / d³, becomes −∮ n dA / d by Gauss's theorem, over a solid's
faces or a sheet's edges. Where rounding would spoil these, the cell is halved.

The tensor of second derivatives is that gradient's own, −∮ n_a (x′ − x)_b dA / d³. It includes the
−4π of the trace inside a solid. A sheet's edges give all but zz, which follows from the trace.
Exactly on a face or an edge, it is finite but means nothing.

A gradient or a tensor is Cartesian, in the frame that puts the target at azimuth 0.
"""

from libc.math cimport M_PI, cbrt, fabs, sqrt
from libc.string cimport memset

from ..common.minmax cimport clamp, fmax, fmin
from ..hyperkernels.sector cimport disc, sector
from .cell_rules cimport (
    SOLID, Piece, Extent, Target, add_gauss_rule, breadth, choose_rule, measure_piece, place_cell,
)
from .coordinates cimport (
    FLAT, GRADIENT, MOST_COMPONENTS, RING, SPHERICAL, TENSOR, components, derivatives,
)

cdef enum:
    MOST_HALVINGS = 400

# A tensor's singularities are cut off at this fraction of a cell's shortest side.
cdef double FINEST = 1e-20
# A sheet's edge is left out of the tensor within this fraction, by both of its neighbours. The
# rings of a refined mesh have edges through the centres of coarser cells, and their transforms
# would spread the rounding of a huge value.
cdef double ON_EDGE = 1e-9


cdef double sheet_corners(const Target *t, const Piece *piece, double scale) noexcept nogil:
    """∫ dA / d over a piece of a sheet: its hyperkernel, differenced over the corners."""
    cdef double total = 0, a = t.r / scale, w = fabs(piece.offset[1]) / scale, radius, edge
    cdef int side
    for side in range(2):
        radius = (piece.low[0] + side * piece.width[0]) / scale
        if t.shape & RING:
            edge = disc(radius, a, w)
        else:
            edge = (sector(radius, piece.offset[2] + piece.width[2], a, w)
                    - sector(radius, piece.offset[2], a, w))
        total += edge if side else -edge
    return scale * total


cdef inline void advance(Piece *piece, int axis, double by) noexcept nogil:
    piece.low[axis] += by
    piece.offset[axis] += by


cdef void add_faces(const Target *t, const Piece *piece, int depth, double factor,
                    double *out) noexcept nogil:
    """Add a piece's integral as one over its faces, by Gauss's theorem."""
    cdef Piece face
    cdef int axis
    factor *= -1 if derivatives(t.shape) else 0.5
    for axis in range(3):
        if piece.width[axis] > 0:
            face = piece[0]
            face.face, face.width[axis] = axis, 0
            add_piece(t, &face, depth, -factor, out)
            advance(&face, axis, piece.width[axis])
            add_piece(t, &face, depth, factor, out)


cdef double upper_bound(const Target *t, const Piece *piece, const Extent *s) noexcept nogil:
    """Bound a piece's integral. No body of its size gives more than a ball or disc at its centre.
    """
    cdef bint is_sheet = t.shape & FLAT
    cdef double bound, as_point = s.size / (s.gap + 1e-300)
    if t.shape & TENSOR:
        bound = fmax(s.gap, t.finest)
        return s.size / (bound * bound) * (2 / bound if piece.face == SOLID else 1)
    if t.shape & GRADIENT:
        if piece.face != SOLID:
            return as_point if is_sheet else fmin(as_point, 2 * sqrt(M_PI * s.size))
        bound = s.size / (s.gap * s.gap + 1e-300)
        return bound if is_sheet else fmin(bound, 7.8 * fmin(cbrt(s.size), 2 * breadth(s)))
    if piece.face != SOLID:
        return s.size
    bound = 2 * sqrt(M_PI * s.size) if is_sheet else 2.5 * cbrt(s.size) ** 2
    if t.shape & RING:
        bound = fmin(bound, 200 * s.length[0] * (1 if is_sheet else s.length[1]))
    return fmin(bound, as_point)


cdef inline double singular_part(const Target *t, const Piece *piece, const Extent *s,
                                 double bound) noexcept nogil:
    """The size that a rule's error is relative to. Most of a ring's face is distant, and smooth."""
    cdef double across = s.length[0] + s.length[1]
    if piece.face == SOLID or t.shape & FLAT or not t.shape & RING:
        return bound
    if t.shape & TENSOR:
        return fmin(bound, 4 * M_PI * across / fmax(s.gap, t.finest) + 10 * t.allowance)
    return fmin(bound, 4 * M_PI * across * (1 if t.shape & GRADIENT else across + s.gap)
                + 10 * t.allowance)


cdef bint faces_will_do(const Target *t, const Extent *s) noexcept nogil:
    """Whether enough digits survive the cancellation of opposite faces."""
    if t.shape & TENSOR:
        # Halving would not shrink their terms, and could put a face through the target.
        return True
    if not t.shape & GRADIENT:
        return (1e-15 * (s.length[2] * (s.length[0] + s.length[1]) + s.length[0] * s.length[1])
                < t.allowance)
    if t.shape & FLAT:
        # Edges do not give the component across the sheet. Nor does halving shrink their terms.
        return t.is_on_sheet and (1e-14 < t.allowance or s.gap < breadth(s))
    return 4e-15 * breadth(s) < t.allowance


cdef void add_piece(const Target *t, const Piece *piece, int depth, double factor,
                    double *out) noexcept nogil:
    """out += factor × a piece's integral, by a rule, by its corners or faces, or by its halves."""
    cdef Extent s = measure_piece(t, piece)
    cdef double bound = upper_bound(t, piece, &s), scale
    cdef double tolerance = t.tolerance if piece.face == SOLID else 1e-15
    cdef int counts[3]
    if not bound > t.allowance or depth > MOST_HALVINGS:
        return
    if t.shape & TENSOR and t.shape & FLAT and piece.face != SOLID and piece.offset[1] == 0:
        if s.gap < ON_EDGE / FINEST * t.finest:
            return
    tolerance = fmax(tolerance, t.allowance / singular_part(t, piece, &s, bound))
    cdef int axis = choose_rule(t.shape, piece, &s, tolerance, counts)
    if axis < 0:
        add_gauss_rule(t, piece, counts, factor, out)
        return

    if t.shape & FLAT and not derivatives(t.shape):
        scale = fmax(fmax(t.r, piece.low[0] + piece.width[0]), fabs(piece.offset[1]))
        if 1e-15 * scale < t.allowance:
            out[0] += factor * sheet_corners(t, piece, scale)
            return
    elif piece.face == SOLID and faces_will_do(t, &s):
        add_faces(t, piece, depth, factor, out)
        return
    elif s.length[0] + s.length[1] + (0 if t.shape & RING else s.length[2]) < t.finest:
        return

    cdef Piece half = piece[0]
    half.width[axis] /= 2
    add_piece(t, &half, depth + 1, factor, out)
    advance(&half, axis, half.width[axis])
    add_piece(t, &half, depth + 1, factor, out)


cdef inline double shell(double inner, double width, double r) noexcept nogil:
    """4π ∫ r′² dr′ / max(r, r′): Huré (2013), appendix E."""
    cdef double within = clamp(r - inner, 0, width), middle = inner + within
    cdef double total = 2 * M_PI * (width - within) * (middle + inner + width)
    if within > 0:
        total += 4 * M_PI * within * (middle * middle + middle * inner + inner * inner) / (3 * r)
    return total


cdef void cell_integral(int shape, const double *low, const double *width, const double *point,
                        double tolerance, double *out) noexcept nogil:
    """Set `out` to a cell's ∫ dV / d at a point, or its derivatives, to a relative tolerance.

    The cell runs from `low` over `width`, which is 0 along an axis that its shape lacks.
    """
    if shape & SPHERICAL and shape & FLAT:
        out[0] = shell(low[0], width[0], point[0])
        return
    cdef Target t
    cdef Piece cell
    cdef int counts[3]
    memset(out, 0, components(shape) * sizeof(double))
    place_cell(shape, low, width, point, tolerance, &t, &cell)
    cdef Extent s = measure_piece(&t, &cell)
    if choose_rule(shape, &cell, &s, tolerance, counts) < 0:
        add_gauss_rule(&t, &cell, counts, 1, out)
        return
    # A rough lower bound on the result's scale, shared out among the pieces that may follow.
    t.allowance = 0.01 * tolerance * s.size / (s.gap + s.length[0] + s.length[1] + s.length[2])
    for _ in range(derivatives(shape)):
        t.allowance /= s.gap + breadth(&s)
    if shape & TENSOR:
        t.finest = FINEST * fmin(fmin(s.length[0], s.length[2]), s.length[0 if shape & FLAT else 1])
    add_piece(&t, &cell, 0, 1, out)
    if shape & TENSOR and shape & FLAT:
        out[5] = -out[0] - out[3]


def add_sum(int shape, const double[:, ::1] lows, const double[:, ::1] widths,
            const double[::1] density, const double[:, ::1] points, double tolerance,
            double[::1] out):
    """out[p × components + k] += Σ_cells density × ∫ dV / d, or its derivative number k."""
    cdef Py_ssize_t count = components(shape), p, c, k
    cdef double value[MOST_COMPONENTS]
    with nogil:
        for p in range(points.shape[0]):
            for c in range(density.shape[0]):
                if density[c] != 0:
                    cell_integral(shape, &lows[c, 0], &widths[c, 0], &points[p, 0], tolerance,
                                  value)
                    for k in range(count):
                        out[p * count + k] += density[c] * value[k]
