from .candidates cimport Weigher
from .terms cimport Terms


cdef class StraightWeigher(Weigher):
    cdef Terms terms
    cdef const Py_ssize_t[::1] starts
    cdef const double[:, ::1] to_parts
    cdef const double[::1] parameters
    cdef Py_ssize_t n_levels, n_parts, n_predictors
    cdef double *coefficients
    cdef double **parts
    cdef double **predictors

    cdef void predict(self, const Py_ssize_t *cells, Py_ssize_t n, const double *x) noexcept nogil
