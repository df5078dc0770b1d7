"""The negative binomial regression of a count."""

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy, memset
from scipy.special.cython_special cimport gammaln, psi

from .generators cimport bitgen_t
from .search cimport Posterior
from .terms cimport Column, Terms
from .vectors cimport BLOCK, add_cross, add_dots, combine, dot, exp_in_place, hold_in_place, log_in_place, standardise

cdef enum:
    # Up to this count, the ratio of two gamma functions is summed as the product that it is.
    TALLIED = 64


cdef inline double trigamma(double x) noexcept nogil:
    # For x of at least TALLIED.
    cdef double r = 1.0 / x
    return r * (1.0 + r * (0.5 + r * (1.0 / 6 - r * r * (1.0 / 30 - r * r / 42))))


cdef class CountRegression(Posterior):
    """The regression of the whole numbers max(x + offset, 0). The parameters are the log mean's, then the log size.

    As a step it sets `drawn` to a draw from the normal approximation, or unless `proper` to the mode.
    """

    cdef Terms terms
    cdef const double[:] cells
    cdef Column column
    cdef double offset
    cdef bint proper
    cdef double **own
    # The sum over the rows of log(gamma(count + size) / gamma(size)), and its two derivatives by the size.
    cdef double[3] rising
    cdef double[TALLIED + 1] tally

    def __init__(self, Terms terms, x, double offset, start, precision, bint proper):
        Posterior.__init__(self, start, precision)
        if self.length != terms.size + 1 or self.size != self.length:
            raise ValueError("The terms and the parameters differ in size.")
        self.terms, self.cells, self.column, self.offset, self.proper = terms, x, terms.column_of(x), offset, proper
        self.own = self.block(6)

    cdef void count(self, const double *counts, Py_ssize_t n, double size) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):
            self.tally[<int> counts[i] if counts[i] < TALLIED else TALLIED] += 1.0
            if counts[i] >= TALLIED:
                self.rising[0] += gammaln(counts[i] + size)
                self.rising[1] += psi(counts[i] + size)
                self.rising[2] += trigamma(counts[i] + size)

    cdef void sum_tally(self, double size) noexcept nogil:
        cdef Py_ssize_t j
        cdef double above = self.tally[TALLIED]
        if above:
            self.rising[0] -= above * gammaln(TALLIED + size)
            self.rising[1] -= above * psi(TALLIED + size)
            self.rising[2] -= above * trigamma(TALLIED + size)
        for j in range(TALLIED - 1, -1, -1):
            if above:
                self.rising[0] += above * log(size + j)
                self.rising[1] += above / (size + j)
                self.rising[2] -= above / ((size + j) * (size + j))
            above += self.tally[j]

    cdef int evaluate(self, const double *x, double lean, double *value) except -1 nogil:
        # The mean and the size are orthogonal in expectation, which is what leaning moves toward.
        cdef Py_ssize_t q = self.terms.size, first = 0, n, i
        cdef double size = exp(x[q]), total = 0.0, log_rests = 0.0, shares = 0.0, by_size, rest
        cdef double **own = self.own
        cdef double **rows = self.terms.rows
        cdef double *counts = own[0]
        cdef double *share = own[2]
        self.clear()
        memset(self.tally, 0, sizeof(self.tally))
        memset(self.rising, 0, sizeof(self.rising))
        while first < self.terms.n_rows:
            n = min(<Py_ssize_t> BLOCK, self.terms.n_rows - first)
            self.terms.fill(first, n)
            self.terms.gather(self.column, first, n, counts)
            standardise(counts, n, -self.offset, 1.0, counts)
            hold_in_place(counts, n, 0.0, INFINITY)
            self.count(counts, n, size)
            combine(-x[q], x, rows, q, n, own[1])
            hold_in_place(own[1], n, -INFINITY, 300.0)
            memcpy(share, own[1], n * sizeof(double))
            exp_in_place(share, n, -300.0)
            for i in range(n):
                rest = 1.0 / (1.0 + share[i])
                share[i] *= rest
                own[3][i] = rest
                own[4][i] = counts[i] * rest - size * share[i]
                own[5][i] = (counts[i] + size) * share[i] * rest
            log_in_place(own[3], n)
            log_rests, shares = log_rests + dot(own[3], rows[0], n), shares + dot(share, rows[0], n)
            total += dot(counts, own[1], n) + dot(counts, own[3], n)
            if lean >= 0.0:
                add_dots(rows, q, own[4], n, self.gradient)
                add_cross(rows, q, own[5], rows, q, n, self.information, q + 1)
                for i in range(n):
                    share[i] = (1.0 - lean) * (size * share[i] - own[5][i])
                for i in range(q):
                    self.information[i * (q + 1) + q] += dot(rows[i], share, n)
            first += n
        self.sum_tally(size)
        value[0], by_size = total + self.rising[0] + size * log_rests, size * (self.rising[1] + log_rests)
        if x[q] > 20.0:  # far beyond the prior, where the terms cancel to rounding error
            value[0] = -INFINITY
        self.gradient[q] = by_size - self.gradient[0]
        self.information[q * (q + 2)] = self.information[0] - 2 * size * shares - by_size - size * size * self.rising[2]
        return 0

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        self.approach(0.25)
        if self.proper:
            self.draw_step(bits)
        self.move(self.proper, self.size)
        return 0
