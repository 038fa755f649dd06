# Carlson's symmetric elliptic integrals RF and RJ.

cdef double carlson_rf(double x, double y, double z) noexcept nogil
cdef double carlson_rj(double x, double y, double z, double p) noexcept nogil
