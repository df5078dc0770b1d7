"""Newton's search for the maximum of a sum of compiled likelihoods."""

import numpy as np

from cpython.ref cimport PyObject
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from .search cimport Posterior, Search, cholesky, solve_lower, solve_upper
from .vectors cimport dot

from .search import FLOOR, REACH

cdef double least = FLOOR, farthest = REACH


cdef double quadratic(const double[:, ::1] matrix, const double *x) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = 0.0
    for j in range(matrix.shape[0]):
        total += x[j] * dot(&matrix[j, 0], x, matrix.shape[0])
    return total


cdef class Joint(Search):
    """Takes the steps of `newton.maximize` under a `ridge`, for as long as the observed information is definite.

    The coefficients of the `parts`, in turn, are the search's at `positions`. What the parts profile out follows the
    search's coefficients, in the same order. `trace` has the log-likelihood, with `constant`, at each point accepted.
    `information` and `upper`, its Cholesky factor, are those at the last.
    """

    cdef readonly object information, upper
    cdef tuple parts
    cdef PyObject **each
    cdef Py_ssize_t n_parts, n_accepted
    cdef const Py_ssize_t[::1] positions
    cdef const double[:, ::1] ridge, metric
    cdef double[:, ::1] total
    cdef double[::1] values
    cdef double constant, last

    def __init__(self, parts, positions, double constant, start, ridge, metric, Py_ssize_t max_iter):
        cdef Posterior part
        cdef double[::1, :] upper
        cdef Py_ssize_t size = len(ridge), n_own = 0, length = size
        Search.__init__(self, start, size)
        self.parts, self.positions, self.constant = tuple(parts), positions, constant
        self.ridge, self.metric = ridge, metric
        self.each = <PyObject **> self.room(len(self.parts))
        for part in self.parts:
            self.each[self.n_parts], self.n_parts = <PyObject *> part, self.n_parts + 1
            n_own, length = n_own + part.size, length + part.length - part.size
        if not size or n_own != len(positions) or length != self.length:
            raise ValueError("The parts, their positions and the start differ in size.")
        self.total = self.information = np.empty((size, size))
        upper = self.upper = np.zeros((size, size), order="F")
        self.factor, self.values = &upper[0, 0], np.empty(max_iter + 1)

    @property
    def trace(self):
        return self.values.base[: self.n_accepted].tolist()

    cdef int attempt(self, const double *x, bint derivatives, double *value) except -1 nogil:
        cdef Py_ssize_t own = 0, further = self.size, k, j, size, rest
        cdef double found = 0.0
        cdef double *point
        self.last = self.constant
        for k in range(self.n_parts):
            size, point = (<Posterior> self.each[k]).size, (<Posterior> self.each[k]).x
            rest = (<Posterior> self.each[k]).length - size
            for j in range(size):
                point[j] = x[self.positions[own + j]]
            memcpy(point + size, x + further, rest * sizeof(double))
            (<Posterior> self.each[k]).evaluate(point, 0.0 if derivatives else -1.0, &found)
            self.last, own, further = self.last + found, own + size, further + rest
        value[0] = self.last - quadratic(self.ridge, x) / 2
        return 0

    cdef void add_derivatives(self, Posterior part, Py_ssize_t own) noexcept nogil:
        cdef Py_ssize_t j, k
        for j in range(part.size):
            self.step[self.positions[own + j]] += part.gradient[j]
            for k in range(part.size):
                self.total[self.positions[own + j], self.positions[own + k]] += (
                    part.information[min(j, k) * part.size + max(j, k)]
                )
        self.decrement += part.nuisance_gain

    cdef void complete(self, Posterior part, Py_ssize_t own, Py_ssize_t further) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(part.size):
            part.step[j] = self.step[self.positions[own + j]]
        part.complete_step()
        memcpy(self.step + further, part.step + part.size, (part.length - part.size) * sizeof(double))

    cdef int direct(self, const double *x) except -1 nogil:
        cdef Py_ssize_t size = self.size, own = 0, further = size, k
        memcpy(&self.total[0, 0], &self.ridge[0, 0], size * size * sizeof(double))
        for k in range(size):
            self.step[k] = -dot(&self.ridge[k, 0], x, size)
        self.decrement = 0.0
        for k in range(self.n_parts):
            if not (<Posterior> self.each[k]).profile():
                return 0
            self.add_derivatives(<Posterior> self.each[k], own)
            own += (<Posterior> self.each[k]).size
        if self.n_accepted == self.values.shape[0] or not cholesky(size, &self.total[0, 0], self.factor, least):
            return 0
        solve_lower(size, self.factor, self.step)
        self.decrement += dot(self.step, self.step, size)
        solve_upper(size, self.factor, self.step)
        self.first_try = farthest / max(farthest, sqrt(fabs(quadratic(self.metric, self.step))))
        own = 0
        for k in range(self.n_parts):
            self.complete(<Posterior> self.each[k], own, further)
            own += (<Posterior> self.each[k]).size
            further += (<Posterior> self.each[k]).length - (<Posterior> self.each[k]).size
        self.values[self.n_accepted] = self.last
        self.n_accepted += 1
        return 1
