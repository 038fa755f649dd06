# Contractions of a dense array with one vector of weights along each axis.

cdef extern from "cartesian/narrow_gaussians.h" nogil:
    enum: LANES, MOST_NODES, BY_X, BY_XX, SUMS
    ctypedef struct Weights:
        Py_ssize_t count
        double *weights
        double *slopes
        double *curvatures
    ctypedef struct Patch:
        int first_axis
        Py_ssize_t counts[3]
        double *faces[3]
        double narrowest[3]
        const double *values
        Py_ssize_t plane, row
    void fill_erf_table()
    int sum_of_pair(int, int)
    void set_unit_weights(Weights *, double *, Py_ssize_t)
    void set_chebyshev(double, const Weights *)
    void contract(int, const double *, Py_ssize_t, Py_ssize_t, const Weights *, double *)
    void add_narrow_gaussians(int, const Patch *, const double *, Py_ssize_t, const double *,
                              double, Weights *, double *)
