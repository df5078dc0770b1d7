"""The normal linear model: its least squares, and a draw from its posterior."""

import numpy as np

from libc.math cimport INFINITY, NAN, isnan, sqrt
from libc.string cimport memcpy, memset

from .generators cimport bitgen_t, bits_of, random_standard_gamma, random_standard_normal
from .search cimport cholesky, solve_lower, solve_upper
from .steps cimport Step, overflow
from .terms cimport Column, Terms
from .vectors cimport BLOCK, add_cross, add_dots, combine, dot, hold_in_place, log_in_place, standardise

cdef enum:
    # The limit keeps the mean near the data where no truncated normal fits them.
    MOST_REJECTED = 10


cdef int regress(
    Py_ssize_t size, double n_rows, double *gram, const double *moments, double squares, double *factor,
    double *estimate, double *drawn, bitgen_t *bits
) except -1 nogil:
    # From the sums of a standardised outcome, sets the estimates, and the drawn coefficients and then the deviation.
    # `gram` is spoilt. With few rows a ridge is needed, or the fit would be perfect. And a term that is aliased in
    # these rows may vary in those to be predicted, so it gets a prior.
    cdef Py_ssize_t j
    cdef bint scarce = n_rows < size + 5, again = False, definite
    cdef double df = n_rows - size
    for j in range(size):
        drawn[j] = scarce
        gram[j * size + j] += scarce
    definite = cholesky(size, gram, factor, 1e-9)
    for j in range(size * definite):
        if factor[j * size + j] ** 2 < 3e-8 * (1.0 + gram[j * size + j]):
            drawn[j], gram[j * size + j], again = drawn[j] + 1.0, gram[j * size + j] + 1.0, True
    if not definite or (again and not cholesky(size, gram, factor, 1e-9)):
        overflow("The predictors of a linear imputation model are not finite.")
    memcpy(estimate, moments, size * sizeof(double))
    solve_lower(size, factor, estimate)
    squares -= dot(estimate, estimate, size)
    solve_upper(size, factor, estimate)
    for j in range(size):  # what the ridge added is no residual
        squares -= (drawn[j] + 1e-9 * (1.0 + gram[j * size + j])) * estimate[j] * estimate[j]
    if scarce:
        squares, df = squares + 5.0, max(df, 0.0) + 5.0
    drawn[size] = sqrt(max(squares / (df if bits == NULL else 2.0 * random_standard_gamma(bits, df / 2)), 1e-14))
    for j in range(size):
        drawn[j] = 0.0 if bits == NULL else drawn[size] * random_standard_normal(bits)
    solve_upper(size, factor, drawn)
    for j in range(size):
        drawn[j] += estimate[j]
    return 0


def draw_from_sums(Py_ssize_t n_rows, const double[:, ::1] gram, const double[::1] moments, double squares, rng):
    """Return the least-squares coefficients of a standardised outcome, drawn ones, and a drawn residual deviation.

    `moments` and `squares` are the sums of the outcome times the terms and times itself. Without `rng` the estimates
    stand in for the draws.
    """
    cdef Py_ssize_t size = gram.shape[0]
    result = np.empty(2 * size * (size + 1) + 1)
    cdef double[::1] out = result
    cdef double *own = &out[0] + 2 * size + 1
    if size:
        memcpy(own, &gram[0, 0], size * size * sizeof(double))
    cdef const double *sums = &moments[0] if size else <const double *> own
    regress(size, n_rows, own, sums, squares, own + size * size, &out[0], &out[size], bits_of(rng))
    return result[:size], result[size : 2 * size], out[2 * size]


cdef class NormalRegression(Step):
    """The regression of x, or of log(max(x, floor) + shift), on terms whose first is 1.

    `parameters` has the coefficients and then the deviation: drawn, or unless `proper` as estimated.

    With `edges`, the normal is truncated to them. Each row then adds the draws that it would have had rejected under
    the last parameters, since a plain normal fitted to all these is the truncated one fitted to the data (Rao, Lin and
    Dunson 2016). Without them, truncation would push the imputations further from the bound in every sweep.
    """

    cdef readonly object parameters
    cdef Terms terms
    cdef const double[:] x
    cdef Column column
    cdef double[::1] drawn
    cdef double shift, floor, low, high, origin, squares
    cdef bint proper, logged, truncated
    cdef double **own
    cdef double *gram

    def __init__(self, Terms terms, x, shift, double floor, edges, last, bint proper):
        self.terms, self.x, self.column, self.proper = terms, x, terms.column_of(x), proper
        self.logged, self.shift, self.floor = shift is not None, shift or 0.0, floor
        self.truncated = proper and edges is not None
        if self.truncated:
            self.low, self.high = edges
        self.drawn = self.parameters = np.full(terms.size + 1, NAN)
        if last is not None:
            self.parameters[:] = last
        self.own, self.gram = self.block(3), self.room(2 * terms.size * (terms.size + 1))

    cdef void add_rejected(self, Py_ssize_t n, bitgen_t *bits) noexcept nogil:
        cdef double *response = self.own[0]
        cdef double *weight = self.own[1]
        cdef double *mean = self.own[2]
        cdef double deviation = self.drawn[self.terms.size], trial
        cdef double low = self.low + 4 * deviation, high = self.high - 4 * deviation
        cdef Py_ssize_t i
        combine(0.0, &self.drawn[0], self.terms.rows, self.terms.size, n, mean)
        for i in range(n):
            while (mean[i] < low or mean[i] > high) and weight[i] <= MOST_REJECTED:
                trial = mean[i] + deviation * random_standard_normal(bits)
                if self.low <= trial <= self.high:
                    break
                trial -= self.origin
                response[i], weight[i] = response[i] + trial, weight[i] + 1.0
                self.squares += trial * trial

    cdef int add_rows(self, double *moments, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t size = self.terms.size, first = 0, n, i
        cdef double *response = self.own[0]
        cdef double **rows = self.terms.rows
        while first < self.terms.n_rows:
            n = min(<Py_ssize_t> BLOCK, self.terms.n_rows - first)
            self.terms.fill(first, n)
            self.terms.gather(self.column, first, n, response)
            if self.logged:
                hold_in_place(response, n, self.floor, INFINITY)
                standardise(response, n, -self.shift, 1.0, response)
                log_in_place(response, n)
            if not first:  # measuring from near the mean keeps the sums accurate
                self.origin = dot(response, rows[0], n) / n
            standardise(response, n, self.origin, 1.0, response)
            self.squares += dot(response, response, n)
            for i in range(n):
                self.own[1][i] = 1.0
            if self.truncated and not isnan(self.drawn[size]):
                self.add_rejected(n, bits)
            add_cross(rows, size, self.own[1], rows, size, n, self.gram, size)
            add_dots(rows, size, response, n, moments)
            first += n
        return 0

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t size = self.terms.size, j
        cdef double *moments = self.gram + size * size
        cdef double *drawn = &self.drawn[0]
        cdef double count, mean, squares, unit
        memset(self.gram, 0, size * (size + 1) * sizeof(double))
        self.squares = 0.0
        self.add_rows(moments, bits)
        count, mean = self.gram[0], moments[0] / self.gram[0]
        squares = max(self.squares - count * mean * mean, 0.0)
        unit = sqrt(squares / count) if squares > 0.0 else 1.0
        for j in range(size):
            moments[j] = (moments[j] - mean * self.gram[j]) / unit
        regress(
            size, count, self.gram, moments, squares / (unit * unit), moments + 2 * size, moments + size, drawn,
            bits if self.proper else NULL,
        )
        standardise(drawn, size + 1, 0.0, unit, drawn)
        drawn[0] += self.origin + mean
        return 0
