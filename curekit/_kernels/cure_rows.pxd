# The rows of the mixture cure likelihood. Each function is described in the header.

cdef extern from "cure_rows.h" nogil:
    enum:
        VALUE, BY_A, BY_B, BY_H, AA, AB, BB, AH, BH, HH, N_PARTS

    void cure_values(const double *a, const double *b, const double *H, const double *status, Py_ssize_t n, double *out)
    void add_candidates(
        const double *a, const double *b, const double *H, const double *status, Py_ssize_t n, double *out
    )
    void cure_parts(
        const double *a, const double *b, const double *H, const double *status, const double *weight, double lean,
        Py_ssize_t n, double *out
    )
