# Each function is described in the header.

cdef extern from "outcomes.h" nogil:
    void softplus(const double *x, Py_ssize_t n, double *value)
    void logistic(const double *x, Py_ssize_t n, double *chance)
    void add_transition(
        const double *log_risk, const double *event, const double *cumulative, Py_ssize_t n, double *total
    )
    void expect_risk(const double *a, const double *H, const double *status, Py_ssize_t n, double *b)
