# The transforms of vector_fft.h, and the object that keeps one's tables alive.

cdef extern from "fft/vector_fft.h" nogil:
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


cdef class FFTPlan:
    cdef Line line
    cdef const int[::1] radices, frequency, position
    cdef const double complex[::1] roots
