"""The outcome's log-likelihood at candidates for the missing cells of one column.

A draw calls `begin` once, `load` for each batch of cells, and `add` as often as it likes. That adds to `total` the
log-likelihoods of `count` candidates, each a row of n, for `cells` of the batch (NULL for all).
"""

import numpy as np

from .cure_rows cimport cure_values
from .terms cimport Terms
from .vectors cimport BLOCK, combine


cdef class Weigher(Workspace):
    """A flat likelihood. `batch` is the most cells at a time, and `spare` the candidates that one call is worth."""

    def __init__(self):
        self.batch = BLOCK

    cdef int begin(self) except -1 nogil:
        return 0

    cdef int load(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        return 0

    cdef int add(
        self, const Py_ssize_t *cells, Py_ssize_t n, Py_ssize_t count, const double *candidates, double *total
    ) except -1 nogil:
        return 0


cdef class Callback(Weigher):
    """A likelihood in Python. `make` returns it, as a `RowLikelihood` of the `n_cells` cells, before each draw."""

    cdef object make, likelihood
    cdef Py_ssize_t n_cells, first

    def __init__(self, make, Py_ssize_t n_cells, Py_ssize_t batch):
        self.make, self.n_cells, self.batch, self.spare = make, n_cells, max(min(batch, n_cells), 1), 250

    cdef int begin(self) except -1 nogil:
        with gil:
            self.likelihood = self.make()
        return 0

    cdef int load(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        self.first = first
        return 0

    cdef int add(
        self, const Py_ssize_t *cells, Py_ssize_t n, Py_ssize_t count, const double *candidates, double *total
    ) except -1 nogil:
        return self.call(cells, n, count, candidates, total)

    cdef int call(
        self, const Py_ssize_t *cells, Py_ssize_t n, Py_ssize_t count, const double *candidates, double *total
    ) except -1 with gil:
        cdef Py_ssize_t i, k
        cdef double[:, ::1] given = np.empty((count, n))
        cdef const double[:, :] found
        cdef Py_ssize_t[::1] numbers
        for k in range(count):
            for i in range(n):
                given[k, i] = candidates[k * n + i]
        subset = slice(None)
        if n < self.n_cells:
            numbers = subset = np.empty(n, dtype=np.intp)
            for i in range(n):
                numbers[i] = self.first + (i if cells == NULL else cells[i])
        with np.errstate(over="ignore", invalid="ignore"):
            result = self.likelihood(given.base.T, subset)
        found = result if np.shape(result) == (n, count) else np.broadcast_to(result, (n, count))
        for k in range(count):
            for i in range(n):
                total[k * n + i] += found[i, k]
        return 0


cdef class CureWeigher(Weigher):
    """A mixture with proportional hazards, whose predictors are straight lines in a number, or tables of a factor.

    Each predictor has parts: what does not depend on the column, and then its slope, or one for each of `n_levels`.
    Part p, counting the incidence's and then the latency's, has `terms` from starts[p] to before starts[p + 1], with
    the coefficients `to_parts @ drawn`. `hazards` and `status` are of every subject in the table.
    """

    cdef Terms terms
    cdef const Py_ssize_t[::1] starts
    cdef const double[:, ::1] to_parts
    cdef const double[::1] drawn, hazards
    cdef const signed char[::1] status
    cdef Py_ssize_t n_levels, n_parts
    cdef double *coefficients
    cdef double **parts
    cdef double **known
    cdef double **own

    def __init__(self, Terms terms, starts, to_parts, Py_ssize_t n_levels, drawn, hazards, status):
        self.terms, self.starts, self.to_parts, self.n_levels = terms, starts, to_parts, n_levels
        self.drawn, self.hazards, self.status, self.batch = drawn, hazards, status, BLOCK
        self.n_parts = 1 + max(n_levels, 1)
        if len(starts) != 2 * self.n_parts + 1 or to_parts.shape != (terms.size, len(drawn)) or terms.subjects is None:
            raise ValueError("The parts, the terms and the coefficients differ in size.")
        self.coefficients, self.parts = self.room(terms.size), self.block(2 * self.n_parts)
        self.known, self.own = self.block(2), self.block(5)

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t j, k
        cdef double total
        for j in range(self.terms.size):
            total = 0.0
            for k in range(self.drawn.shape[0]):
                total += self.to_parts[j, k] * self.drawn[k]
            self.coefficients[j] = total
        return 0

    cdef int load(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        cdef Py_ssize_t i, p, start, count
        self.terms.fill(first, n)
        for p in range(2 * self.n_parts):
            start, count = self.starts[p], self.starts[p + 1] - self.starts[p]
            combine(0.0, self.coefficients + start, self.terms.rows + start, count, n, self.parts[p])
        for i in range(n):
            p = self.terms.chosen[first + i]
            self.known[0][i], self.known[1][i] = self.hazards[p], self.status[p]
        return 0

    cdef int add(
        self, const Py_ssize_t *cells, Py_ssize_t n, Py_ssize_t count, const double *candidates, double *total
    ) except -1 nogil:
        cdef Py_ssize_t i, k, side, cell
        cdef double **own = self.own
        cdef double **known = self.known
        cdef double **parts
        cdef double *out
        cdef const double *x
        if cells != NULL:
            known = own + 3
            for i in range(n):
                known[0][i], known[1][i] = self.known[0][cells[i]], self.known[1][cells[i]]
        for k in range(count):
            x = candidates + k * n
            for side in range(2):
                parts, out = self.parts + side * self.n_parts, own[side]
                if cells == NULL and not self.n_levels:
                    for i in range(n):
                        out[i] = parts[0][i] + parts[1][i] * x[i]
                    continue
                for i in range(n):
                    cell = i if cells == NULL else cells[i]
                    out[i] = parts[0][cell] + (parts[1 + <int> x[i]][cell] if self.n_levels else parts[1][cell] * x[i])
            cure_values(own[0], own[1], known[0], known[1], n, own[2])
            for i in range(n):
                total[k * n + i] += own[2][i] + (known[1][i] > 0.0) * own[1][i]
        return 0
