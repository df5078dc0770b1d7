# Vectorised elementary functions.

cdef extern from "vectors.h" nogil:
    void exp_in_place(double *x, Py_ssize_t n, double lowest)
    void raise_to(double *x, const double *floor, Py_ssize_t n)
