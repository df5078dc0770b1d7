from .generators cimport bitgen_t
from .steps cimport Workspace


cdef class Jumps(Workspace):
    cdef readonly object cross, fields
    cdef Py_ssize_t n_times, size
    cdef const Py_ssize_t[::1] edges
    cdef const double[::1] events
    cdef double **rows
    cdef double *across
    cdef double *increments
    cdef double *inverse_pivot
    cdef double *excess
    cdef double *reduced

    cdef void clear(self) noexcept nogil
    cdef void accumulate(self, const double *increments, double *cumulative) noexcept nogil
    cdef bint eliminate(
        self, const double *pull, const double *bend, double *gradient, double *information, double *gain
    ) noexcept nogil
    cdef void solve(self, const double *step, bint newton, double *out) noexcept nogil
    cdef void perturb(self, double *jumps, bitgen_t *bits) noexcept nogil
