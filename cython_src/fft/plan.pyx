"""The tables of one Fourier transform, in the form that vector_fft.h reads."""


cdef class FFTPlan:
    """A transform of `cells` values. The struct `Line` in vector_fft.h explains each argument."""

    def __init__(self, *, Py_ssize_t cells, Py_ssize_t length, int halves, radices, roots,
                 frequency, position):
        self.radices, self.roots = radices, roots
        self.frequency, self.position = frequency, position
        self.line = Line(cells, length, halves, self.radices.shape[0], &self.radices[0],
                         <const double *> &self.roots[0], &self.frequency[0], &self.position[0])
