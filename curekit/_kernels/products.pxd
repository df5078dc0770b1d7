# A matrix times a vector.

from scipy.linalg.cython_blas cimport dgemv


cdef inline void times(
    bint transposed, int n_rows, int n_columns, const double *matrix, int stride, const double *x, double keep,
    double *out
) noexcept nogil:
    # out = keep * out + matrix @ x, or the same with its transpose, for a matrix in C order.
    cdef int unit = 1
    cdef double one = 1.0
    cdef char order = b"N" if transposed else b"T"
    dgemv(&order, &n_columns, &n_rows, &one, <double *> matrix, &stride, <double *> x, &unit, &keep, out, &unit)
