cdef extern from "lane_fft.h" nogil:
    enum: LANES
    ctypedef struct cvec:
        pass
    ctypedef struct Line:
        Py_ssize_t cells, length
        int halves, stages
        const int *radices
        const double *roots
        const int *frequency
        const int *position
    void to_half_spectrum(const Line *, int, const cvec *, cvec *)
    void from_half_spectrum(const Line *, int, cvec *, cvec *)


cdef Line line_of(plan):
    """A view of a Python `Line`, which the caller must keep alive."""
    cdef const int[::1] radices = plan.radices, frequency = plan.frequency, position = plan.position
    cdef const double complex[::1] roots = plan.roots
    return Line(plan.cells, plan.length, plan.halves, radices.shape[0],
                &radices[0], <const double *> &roots[0], &frequency[0], &position[0])
