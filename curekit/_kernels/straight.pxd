from .candidates cimport Weigher
from .terms cimport Terms


cdef class StraightWeigher(Weigher):
    cdef Terms terms, functions
    cdef double[::1] candidate
    cdef const Py_ssize_t[::1] starts
    cdef const double[:, ::1] to_parts
    cdef const double[::1] parameters
    cdef Py_ssize_t n_parts, n_predictors
    cdef double *coefficients
    cdef double **parts
    cdef double **some
    cdef double **predictors

    cdef int predict(self, const Py_ssize_t *cells, Py_ssize_t n, const double *x) except -1 nogil
