"""The fields of single thick cells. cell_field.h has the formulas.

Sources are rows of five numbers: both ends along the first axis, both along the second, and the
variance in height. So are targets: two coordinates, the height, a variance and a squared softening.
"""

from libc.math cimport M_PI, cosh, exp, log, sinh, sqrt

from ..common.gauss_legendre cimport GAUSS_NODES, GAUSS_WEIGHTS

cdef extern from "thick/cell_field.h" nogil:
    void cell_field(const Rules*, int, const Source*, const Target*, double*)


cdef class KernelRules:
    """The Gaussians and the Gauss rules that give ψ, g or the tidal tensor to a relative error."""

    def __init__(self, double tolerance, int derivatives):
        cdef Rules* rules = &self.rules
        cdef double digits = log(1 / tolerance), ellipse
        cdef int g, count, n
        rules.derivatives, rules.tolerance = derivatives, tolerance
        # The trapezoid rule errs by about exp(−π²/2 step). Each derivative costs a digit.
        rules.step = M_PI * M_PI / (2 * (digits + 2 + 2.5 * derivatives))
        rules.cut = sqrt(digits + 1 + 3 * derivatives)
        for g in range(MOST_GAUSSIANS):
            rules.sinh_w[g] = sinh(g * rules.step)
            rules.weights[g] = (2 if g else 1) / sqrt(M_PI) * rules.step * cosh(g * rules.step)
        for count in range(1, MOST_GAUSS_POINTS + 1):
            # An n-point rule errs as the Bernstein ellipse's size to the power −2n.
            ellipse = exp((digits + 0.7 + derivatives * log(2.0 * count + 1)) / (2 * count))
            rules.least_ratio[count] = ((ellipse - 1 / ellipse) / 2) ** 2
            for n in range(count):
                rules.nodes[count][n] = GAUSS_NODES[count][n]
                rules.shares[count][n] = GAUSS_WEIGHTS[count][n]


cdef void one_cell(const Rules* rules, bint is_polar, const Source* source, const Target* target,
                   double* out) noexcept nogil:
    cell_field(rules, is_polar, source, target, out)


def tabulate(KernelRules kernel not None, bint is_polar, const double[:, ::1] sources,
             const double[:, ::1] targets, const double[::1] moves, double[:, :, ::1] out):
    """out[component, n, k] = the field of source n at target n, moved along the second axis."""
    cdef Py_ssize_t n, k, c
    cdef Target target
    cdef double values[6]
    with nogil:
        for n in range(sources.shape[0]):
            target = (<const Target*> &targets[n, 0])[0]
            for k in range(moves.shape[0]):
                target.second = targets[n, 1] + moves[k]
                one_cell(&kernel.rules, is_polar, <const Source*> &sources[n, 0], &target, values)
                for c in range(out.shape[0]):
                    out[c, n, k] = values[c]
