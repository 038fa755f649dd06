cdef extern from "point_kernels.h" nogil:
    ctypedef struct Points:
        Py_ssize_t count
        double *x
        double *y
        double *z
    void ring_kernel(Py_ssize_t, double *, double *)
    void add_point_sums(bint, const Points *, const Points *, const double *, double *)
    void add_circle(Py_ssize_t, double, double, double, const double *, double *)
    void add_circles_at(Py_ssize_t, double, double, const double *, const double *, const double *,
                        const double *, double *)
    void add_scaled(Py_ssize_t, double, const double *, double *)
