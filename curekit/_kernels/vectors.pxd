# Vectorised elementary functions.

cdef extern from "vectors.h" nogil:
    void exp_in_place(double *x, Py_ssize_t n)
