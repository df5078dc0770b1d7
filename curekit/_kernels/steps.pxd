from cpython.ref cimport PyObject

from .generators cimport bitgen_t


cdef class Workspace:
    cdef void **last

    cdef double *room(self, Py_ssize_t count) except NULL
    cdef double **block(self, Py_ssize_t count) except NULL


cdef class Step(Workspace):
    cdef int take(self, bitgen_t *bits) except -1 nogil


cdef class Steps(Step):
    cdef tuple steps
    cdef PyObject **each
    cdef Py_ssize_t count


cdef int overflow(const char *message) except -1 nogil
