# What the fit of a column's bins and the draws from them share. Each function is described in the header.

cdef extern from "bins.h" nogil:
    void find_bins(
        const double *x, Py_ssize_t n, const double *cuts, Py_ssize_t n_cuts, Py_ssize_t *bins, double *counts
    )
    void normalise_columns(double **rows, Py_ssize_t count, Py_ssize_t n, double *top, double *total)
