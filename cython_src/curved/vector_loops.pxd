# The vectorised loops of the curved engines. Each header gives its functions' equations.

cdef extern from "curved/circle_kernels.h" nogil:
    const double QUICK_TOLERANCE
    void ring_kernel(Py_ssize_t, double *, double *)
    void add_circle(bint, Py_ssize_t, double, double, double, const double *, double *)
    void add_circles_at(Py_ssize_t, double, double, const double *, const double *, const double *,
                        const double *, double *)
    void add_scaled(Py_ssize_t, double, const double *, double *)
    void add_products(Py_ssize_t, Py_ssize_t, bint, const double *, const double *, double *)

cdef extern from "curved/circle_gradients.h" nogil:
    void ring_gradient_kernel(Py_ssize_t, double *, double *)
    void add_circle_gradient(Py_ssize_t, double, double, double, double, double, const double *,
                             const double *, double *, double *, double *)
    void add_gradients_at(Py_ssize_t, bint, double, double, double, const double *, const double *,
                          const double *, const double *, const double *, double *, double *,
                          double *)

cdef extern from "curved/circle_tensors.h" nogil:
    ctypedef struct FifthPowers:
        double even[3]
        double odd[2]
    ctypedef struct TensorCircles:
        Py_ssize_t count
        const double *least
        const double *spread
        const double *u
        const double *v
        const double *w
        const double *weight
        const double *up
    void set_even_powers(double, double, double, double, double, double, double, FifthPowers *)
    void add_tensor_of_powers(double, double, double, double, const FifthPowers *, Py_ssize_t,
                              double *)
    void add_ring_tensors(bint, const TensorCircles *, double *)
    void add_tensors_at(bint, const TensorCircles *, double, double, double, double, double,
                        Py_ssize_t, double *)
    void add_circle_tensor(Py_ssize_t, double, double, double, double, double, double,
                           const double *, const double *, Py_ssize_t, double *)

cdef extern from "curved/point_sums.h" nogil:
    ctypedef struct Points:
        Py_ssize_t count
        double *x
        double *y
        double *z
    void add_point_sums(bint, bint, bint, const Points *, const Points *, const double *, double *)

cdef extern from "curved/point_tensors.h" nogil:
    void add_point_tensors(bint, bint, const Points *, const Points *, const double *, double *)

cdef extern from "curved/series_products.h" nogil:
    void combine_rows(Py_ssize_t, Py_ssize_t, const double *, const double *, double *)
    void multiply_middle(Py_ssize_t, Py_ssize_t, Py_ssize_t, const double *, Py_ssize_t, Py_ssize_t,
                         const double *, double *)
    void add_outer(Py_ssize_t, Py_ssize_t, const double *, const double *, double *)

cdef extern from "curved/point_sums_single.h" nogil:
    const double SINGLE_TOLERANCE
    void add_single_sums(bint, bint, const Points *, const Points *, const double *, double *)
