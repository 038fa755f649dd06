# The library's fmin and fmax are calls, since they handle NaN.

cdef inline double fmin(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double fmax(double a, double b) noexcept nogil:
    return a if a > b else b
