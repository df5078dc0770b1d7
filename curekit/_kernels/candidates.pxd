from .steps cimport Workspace


cdef class Weigher(Workspace):
    cdef Py_ssize_t batch, spare

    cdef int begin(self) except -1 nogil
    cdef int load(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil
    cdef int add(
        self, const Py_ssize_t *cells, Py_ssize_t n, Py_ssize_t count, const double *candidates, double *total
    ) except -1 nogil
