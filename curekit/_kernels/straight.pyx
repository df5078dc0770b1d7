"""What the likelihoods have in common whose predictors are linear in some functions of the candidate."""

import numpy as np

from libc.string cimport memcpy

from .terms cimport Table
from .vectors cimport BLOCK, add_products, combine, dot


cdef class StraightWeigher(Weigher):
    """Each predictor has parts: what does not depend on the candidate, and then a slope for each of its `functions`.

    Those are the nodes and terms of a `Terms` in which every column is the candidate. Part p, counting through the
    predictors, has `terms` from starts[p] to before starts[p + 1], with the coefficients `to_parts @ parameters`.
    The terms are of the rows of the missing cells.
    """

    def __init__(self, Terms terms, functions, starts, to_parts, parameters):
        self.terms, self.starts, self.to_parts = terms, starts, to_parts
        self.candidate = own = np.zeros(BLOCK)
        self.functions = Terms(Table(np.ndarray((BLOCK, terms.table.n_columns), float, own, 0, (8, 0))), *functions)
        self.parameters, self.batch, self.n_parts = parameters, BLOCK, 1 + self.functions.size
        self.n_predictors = (len(starts) - 1) // self.n_parts
        if to_parts.shape != (terms.size, len(parameters)) or terms.subjects is None:
            raise ValueError("The terms and the parameters differ in size.")
        self.coefficients, self.parts = self.room(terms.size), self.block(len(starts) - 1)
        self.predictors, self.some = self.block(self.n_predictors), self.block(self.n_parts)

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.terms.size):
            self.coefficients[j] = dot(&self.to_parts[j, 0], &self.parameters[0], self.parameters.shape[0])
        return 0

    cdef int load(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        cdef Py_ssize_t p, start, count
        self.terms.fill(first, n)
        for p in range(self.starts.shape[0] - 1):
            start, count = self.starts[p], self.starts[p + 1] - self.starts[p]
            combine(0.0, self.coefficients + start, self.terms.rows + start, count, n, self.parts[p])
        return 0

    cdef int predict(self, const Py_ssize_t *cells, Py_ssize_t n, const double *x) except -1 nogil:
        # Sets `predictors` at one candidate for each of `cells`.
        cdef Py_ssize_t i, j, p
        cdef double **parts
        memcpy(&self.candidate[0], x, n * sizeof(double))
        self.functions.fill(0, n)
        for p in range(self.n_predictors):
            parts = self.parts + p * self.n_parts
            if cells != NULL:
                for j in range(self.n_parts):
                    for i in range(n):
                        self.some[j][i] = parts[j][cells[i]]
                parts = self.some
            add_products(parts, self.functions.rows, self.functions.size, n, self.predictors[p])
        return 0
