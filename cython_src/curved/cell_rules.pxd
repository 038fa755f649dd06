# A piece of a curved cell as it is seen from a target point, and Gauss rules over it.

from ..common.gauss_legendre cimport GAUSS_NODES, GAUSS_WEIGHTS, MOST_POINTS
from ..common.minmax cimport fmin

cdef enum:
    SOLID = -1
    # A tensor's singularity is so much sharper that a rule errs this many times as much.
    TENSOR_MARGIN = 30

ctypedef struct Target:
    # The point at which a cell is integrated, and the accuracy wanted there.
    int shape
    double r, sin_q, cos_q  # of the colatitude, which is π/2 in cylindrical coordinates
    bint is_on_sheet        # set for gradients only
    double tolerance        # relative to any piece
    double allowance        # absolute, for each of the many small pieces next to a singularity
    double finest           # the length at which a tensor's singularity is cut off

ctypedef struct Piece:
    # A box in the cell's own coordinates: the cell, a part of it, or a part of one face.
    double low[3]
    double offset[3]        # low less the target's coordinate, which keeps a thin cell's digits
    double width[3]         # 0 along an axis that is not integrated
    int face                # the axis that a face is normal to, or SOLID

ctypedef struct Extent:
    # The physical lengths of a piece, which decide the order of its rule.
    double gap          # at most the distance from the target
    double size         # at least the volume, or the area
    double radius[3]    # converts each coordinate's difference from the target to a distance
    double length[3]    # at least the physical extent along each coordinate

ctypedef struct Circles:
    # The Gauss nodes of a meridional section. Each stands for a circle, on which the distance is
    # d = √(d0_2 + b s), with s = sin²(α/2). The potential's integrand is (u + v s) / d. The
    # gradient's is (u + v s, −½ v sin α, w) over d³ in a solid, and over d on a face. For a
    # tensor, that vector is x′ − x itself, and circle_tensors.h explains `weight` and `up`.
    int count
    double d0_2[MOST_POINTS * MOST_POINTS]
    double b[MOST_POINTS * MOST_POINTS]
    double u[MOST_POINTS * MOST_POINTS]
    double v[MOST_POINTS * MOST_POINTS]
    double w[MOST_POINTS * MOST_POINTS]
    double weight[MOST_POINTS * MOST_POINTS]
    double up[MOST_POINTS * MOST_POINTS]


cdef inline double node(const Piece *piece, int axis, int count, int k) noexcept nogil:
    """The distance of Gauss node k of `count` from the piece's lower face."""
    return piece.width[axis] * (1 + GAUSS_NODES[count][k]) / 2


cdef inline double weight(const Piece *piece, int axis, int count, int k) noexcept nogil:
    """The weight of that node, or 1 along an axis that is not integrated."""
    return piece.width[axis] * GAUSS_WEIGHTS[count][k] / 2 if piece.width[axis] > 0 else 1


cdef inline double breadth(const Extent *s) noexcept nogil:
    """The sum of a piece's two shorter sides."""
    return fmin(s.length[0] + s.length[1], s.length[2] + fmin(s.length[0], s.length[1]))


cdef void place_cell(int shape, const double *low, const double *width, const double *point,
                     double tolerance, Target *t, Piece *cell) noexcept nogil
cdef Extent measure_piece(const Target *t, const Piece *piece) noexcept nogil
cdef int choose_rule(int shape, const Piece *piece, const Extent *s, double tolerance,
                     int *counts) noexcept nogil
cdef void fill_circles(const Target *t, const Piece *piece, const int *counts,
                       Circles *circles) noexcept nogil
cdef void add_gauss_rule(const Target *t, const Piece *piece, const int *counts, double factor,
                         double *out) noexcept nogil
