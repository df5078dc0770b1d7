"""The outcome's log-likelihood at candidates for the missing cells of one column.

A draw calls `begin` once, `load` for each batch of cells, and `add` as often as it likes. That adds to `total` the
log-likelihoods of `count` candidates, each a row of n, for `cells` of the batch (NULL for all).
"""

import numpy as np

from .vectors cimport BLOCK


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
