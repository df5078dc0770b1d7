"""The likelihood of a mixture cure model with proportional hazards, at candidates for missing cells."""

from .cure_rows cimport add_candidates
from .straight cimport StraightWeigher


cdef class CureWeigher(StraightWeigher):
    """The predictors are the incidence's and the latency's; where one is not finite, the candidate is impossible.

    `hazards` and `status` are of every subject in the table.
    """

    cdef const double[::1] hazards
    cdef const signed char[::1] status
    cdef Py_ssize_t first
    cdef double **known

    def __init__(self, straight, hazards, status):
        StraightWeigher.__init__(self, *straight)
        if self.n_predictors != 2 or not len(hazards) == len(status) == self.terms.table.n_rows:
            raise ValueError("The predictors, the table and the outcomes differ in size.")
        self.hazards, self.status, self.known = hazards, status, self.block(2)

    cdef int load(self, Py_ssize_t first, Py_ssize_t n) except -1 nogil:
        self.first = first
        return StraightWeigher.load(self, first, n)

    cdef int add(
        self, const Py_ssize_t *cells, Py_ssize_t n, Py_ssize_t count, const double *candidates, double *total
    ) except -1 nogil:
        cdef const Py_ssize_t *rows = self.terms.chosen + self.first
        cdef Py_ssize_t i, k, row
        for i in range(n):
            row = rows[i if cells == NULL else cells[i]]
            self.known[0][i], self.known[1][i] = self.hazards[row], self.status[row]
        for k in range(count):
            self.predict(cells, n, candidates + k * n)
            add_candidates(self.predictors[0], self.predictors[1], self.known[0], self.known[1], n, total + k * n)
        return 0
