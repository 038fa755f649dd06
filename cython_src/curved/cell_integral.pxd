# ∫ dV / d over one homogeneous cylindrical or spherical cell, or its derivatives.

cdef void cell_integral(int shape, const double *low, const double *width, const double *point,
                        double tolerance, double *out) noexcept nogil
