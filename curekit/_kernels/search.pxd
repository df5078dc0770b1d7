from .generators cimport bitgen_t
from .steps cimport Step


cdef class Search(Step):
    cdef readonly object mode, drawn
    cdef readonly Py_ssize_t size, n_iter
    cdef readonly double value, decrement
    cdef readonly bint converged
    cdef Py_ssize_t length
    cdef double tol, first_try, distance
    cdef double *x
    cdef double *trial
    cdef double *step
    cdef double *factor

    cdef int attempt(self, const double *x, bint derivatives, double *value) except -1 nogil
    cdef int direct(self, const double *x) except -1 nogil
    cdef int follow(self) except -1 nogil
    cdef int begin(self) except -1 nogil
    cdef int climb(self, double tol, Py_ssize_t max_iter) except -1 nogil
    cdef void finish(self) noexcept nogil
    cdef int approach(self, double reach) except -1 nogil
    cdef void draw_step(self, bitgen_t *bits) noexcept nogil
    cdef void move(self, double share, Py_ssize_t count) noexcept nogil
    cdef int draw_thinned(self, bitgen_t *bits) except -1 nogil


cdef class Posterior(Search):
    cdef readonly object derivatives
    cdef const double[::1] precision
    cdef double *gradient
    cdef double *information
    cdef double nuisance_gain
    cdef bint concave

    cdef int evaluate(self, const double *x, double lean, double *value) except -1 nogil
    cdef int profile(self) except -1 nogil
    cdef void complete_step(self) noexcept nogil
    cdef void clear(self) noexcept nogil


cdef bint cholesky(Py_ssize_t size, const double *matrix, double *factor, double floor) noexcept nogil
cdef void solve_upper(Py_ssize_t size, const double *factor, double *x) noexcept nogil
cdef void solve_lower(Py_ssize_t size, const double *factor, double *x) noexcept nogil
