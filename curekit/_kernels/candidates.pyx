"""The outcome's log-likelihood at candidates for the missing cells of one column.

A draw calls `begin` once, `load` for each batch of cells, and `add` as often as it likes. That adds to `total` the
log-likelihoods of `count` candidates, each a row of n, for `cells` of the batch (NULL for all).
"""

import numpy as np

from libc.string cimport memcpy

from .cure_rows cimport add_candidates
from .terms cimport Table, Terms
from .vectors cimport BLOCK, add_products, combine, dot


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
    """A mixture with proportional hazards, whose predictors are linear in some `functions` of the candidate.

    Those are a program's nodes and terms, in which every column is the candidate; where one is not finite, that is
    impossible. Each predictor has parts: what does not depend on the candidate, and then a slope for each function.
    Part p, counting the incidence's and then the latency's, has `terms` from starts[p] to before starts[p + 1], with
    the coefficients `to_parts @ drawn`. `hazards` and `status` are of every subject in the table.
    """

    cdef Terms terms, functions
    cdef const Py_ssize_t[::1] starts
    cdef const double[:, ::1] to_parts
    cdef const double[::1] drawn, hazards
    cdef const signed char[::1] status
    cdef double[::1] candidate
    cdef Py_ssize_t n_parts
    cdef double *coefficients
    # The parts, the hazards and the status of a batch; the same of some of its cells; and the two predictors.
    cdef double **known
    cdef double **some
    cdef double **own

    def __init__(self, Terms terms, functions, starts, to_parts, drawn, hazards, status):
        self.terms, self.starts, self.to_parts = terms, starts, to_parts
        self.drawn, self.hazards, self.status, self.batch = drawn, hazards, status, BLOCK
        self.candidate = own = np.zeros(BLOCK)
        self.functions = Terms(Table(np.ndarray((BLOCK, terms.table.n_columns), float, own, 0, (8, 0))), *functions)
        self.n_parts = 1 + self.functions.size
        if len(starts) != 2 * self.n_parts + 1 or to_parts.shape != (terms.size, len(drawn)) or terms.subjects is None:
            raise ValueError("The parts, the terms and the coefficients differ in size.")
        self.coefficients, self.own = self.room(terms.size), self.block(3)
        self.known, self.some = self.block(2 * self.n_parts + 2), self.block(2 * self.n_parts + 2)

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.terms.size):
            self.coefficients[j] = dot(&self.to_parts[j, 0], &self.drawn[0], self.drawn.shape[0])
        return 0

    cdef int load(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        cdef Py_ssize_t last = 2 * self.n_parts, i, p, start, count
        self.terms.fill(first, n)
        for p in range(last):
            start, count = self.starts[p], self.starts[p + 1] - self.starts[p]
            combine(0.0, self.coefficients + start, self.terms.rows + start, count, n, self.known[p])
        for i in range(n):
            p = self.terms.chosen[first + i]
            self.known[last][i], self.known[last + 1][i] = self.hazards[p], self.status[p]
        return 0

    cdef int add(
        self, const Py_ssize_t *cells, Py_ssize_t n, Py_ssize_t count, const double *candidates, double *total
    ) except -1 nogil:
        cdef Py_ssize_t last = 2 * self.n_parts, i, k, p
        cdef double **own = self.own
        cdef double **known = self.known if cells == NULL else self.some
        for p in range(0 if cells == NULL else last + 2):
            for i in range(n):
                known[p][i] = self.known[p][cells[i]]
        for k in range(count):
            memcpy(&self.candidate[0], candidates + k * n, n * sizeof(double))
            self.functions.fill(0, n)
            for p in range(2):
                add_products(known + p * self.n_parts, self.functions.rows, self.functions.size, n, own[p])
            add_candidates(own[0], own[1], known[last], known[last + 1], n, total + k * n)
        return 0
