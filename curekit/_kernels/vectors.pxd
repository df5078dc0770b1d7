# Vectorised loops. Each is described in its header.

cdef extern from "vectors.h" nogil:
    enum:
        BLOCK, STRIDE

    void exp_in_place(double *x, Py_ssize_t n, double lowest)
    void log_in_place(double *x, Py_ssize_t n)
    void hold_in_place(double *x, Py_ssize_t n, double low, double high)
    void standardise(const double *x, Py_ssize_t n, double centre, double factor, double *out)
    void indicate(const double *x, Py_ssize_t n, double level, double same, double other, double *out)
    void multiply(const double *x, const double *y, Py_ssize_t n, double *out)


cdef extern from "blocks.h" nogil:
    double dot(const double *x, const double *y, Py_ssize_t n)
    void combine(
        double constant, const double *coefficients, double **rows, Py_ssize_t count, Py_ssize_t n, double *out
    )
    void add_products(double **parts, double **rows, Py_ssize_t count, Py_ssize_t n, double *out)
    void add_dots(double **rows, Py_ssize_t count, const double *weight, Py_ssize_t n, double *out)
    void add_cross(
        double **left, Py_ssize_t n_left, const double *weight, double **right, Py_ssize_t n_right, Py_ssize_t n,
        double *out, Py_ssize_t width
    )
    void add_to_bins(
        double **rows, Py_ssize_t count, const double *weight, const Py_ssize_t *bins, Py_ssize_t n, double *out,
        Py_ssize_t width
    )
