# Minimum, maximum and clamp, inlined. The C library's fmin and fmax are calls, as they handle NaN.


cdef inline double fmin(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline double fmax(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double clamp(double value, double low, double high) noexcept nogil:
    return low if value < low else high if value > high else value
