# The kernel's rules, and the field of one cell. The headers say what each field means.

cdef extern from "thick/gaussians.h" nogil:
    enum:
        MOST_GAUSSIANS
        MOST_GAUSS_POINTS
        MOST_BOX_NODES

    ctypedef struct Rules:
        int derivatives
        double tolerance, step, cut
        double sinh_w[MOST_GAUSSIANS]
        double weights[MOST_GAUSSIANS]
        double least_ratio[MOST_GAUSS_POINTS + 1]
        double nodes[MOST_GAUSS_POINTS + 1][MOST_GAUSS_POINTS]
        double shares[MOST_GAUSS_POINTS + 1][MOST_GAUSS_POINTS]

    ctypedef struct Target:
        double first, second, z, variance, softening

    ctypedef struct Source:
        double first[2]
        double second[2]
        double variance

    int component_count(int derivatives)
    int gauss_order(const Rules* rules, double ratio)
    double squared_clearance(const Rules* rules, double variance, const Target* target)
    double reach_of(double farthest, double variance, const Target* target)


cdef class KernelRules:
    cdef Rules rules


cdef void one_cell(const Rules* rules, bint is_polar, const Source* source, const Target* target,
                   double* out) noexcept nogil
