"""Passes over the subjects for one transition with proportional hazards.

`status` is 1 for an event, -1 for a subject known to be cured and 0 for any other. The first `split` terms are those of
the log odds of not being cured; with none, nobody is cured. `bins` are as in `breslow`, without strata.
"""

import numpy as np

from libc.math cimport NAN, log
from libc.string cimport memcpy, memset

from .cure_rows cimport AA, AB, BB, BY_A, BY_B, N_PARTS, VALUE, cure_parts
from .outcomes cimport expect_risk
from .search cimport Posterior
from .steps cimport Workspace
from .terms cimport Terms
from .vectors cimport BLOCK, add_cross, add_dots, combine, dot, exp_in_place, hold_in_place, log_in_place, multiply


cdef class WeibullTransition(Posterior):
    """The log-likelihood, less the events' log times. The last term is log time, whose coefficient is the shape."""

    cdef Terms terms
    cdef Py_ssize_t split
    cdef const double[::1] status, weight
    cdef double **parts
    cdef double **own

    def __init__(self, Terms terms, Py_ssize_t split, status, weight):
        cdef Py_ssize_t i
        zeros = np.zeros(terms.size)
        Posterior.__init__(self, zeros, zeros)
        if not len(status) == len(weight) == terms.n_rows or terms.size <= split:
            raise ValueError("The terms and the outcome differ in size.")
        self.terms, self.split, self.status, self.weight = terms, split, status, weight
        self.parts, self.own = self.block(N_PARTS), self.block(4)
        for i in range(BLOCK):
            self.own[3][i] = 1.0

    cdef int evaluate(self, const double *x, double lean, double *value) except -1 nogil:
        cdef Py_ssize_t size = self.size, split = self.split, rest = size - split, first = 0, n, i
        cdef double total = 0.0, n_events = 0.0, shape = x[size - 1]
        cdef double **parts = self.parts
        cdef double **incidence = self.terms.rows
        cdef double **latency = incidence + split
        cdef double *odds = self.own[0]
        cdef double *log_exposure = self.own[1]
        cdef double *events = self.own[2]
        cdef double *ones = self.own[3]
        self.clear()
        while first < self.terms.n_rows:
            n = min(<Py_ssize_t> BLOCK, self.terms.n_rows - first)
            self.terms.fill(first, n)
            combine(0.0, x + split, latency, rest, n, log_exposure)
            memcpy(events, &self.status[first], n * sizeof(double))
            hold_in_place(events, n, 0.0, 1.0)
            multiply(events, &self.weight[first], n, events)
            if split:
                combine(0.0, x, incidence, split, n, odds)
                cure_parts(odds, log_exposure, ones, &self.status[first], &self.weight[first], lean, n, parts[0])
                total += dot(parts[VALUE], &self.weight[first], n)
                add_dots(incidence, split, parts[BY_A], n, self.gradient)
                add_cross(incidence, split, parts[AA], incidence, split, n, self.information, size)
                add_cross(incidence, split, parts[AB], latency, rest, n, self.information + split, size)
                for i in range(n):
                    parts[BY_B][i] += events[i]
            else:
                memcpy(parts[BB], log_exposure, n * sizeof(double))
                hold_in_place(parts[BB], n, -300.0, 300.0)
                exp_in_place(parts[BB], n, -300.0)
                multiply(parts[BB], &self.weight[first], n, parts[BB])
                total -= dot(parts[BB], ones, n)
                for i in range(n):
                    parts[BY_B][i] = events[i] - parts[BB][i]
            add_dots(latency, rest, parts[BY_B], n, self.gradient + split)
            add_cross(latency, rest, parts[BB], latency, rest, n, self.information + split * (size + 1), size)
            total += dot(events, log_exposure, n)
            n_events += dot(events, ones, n)
            first += n
        self.gradient[size - 1] += n_events / shape
        self.information[size * size - 1] += n_events / (shape * shape)
        value[0] = total + n_events * log(shape)
        return 0


cdef void sum_backwards(double *by_bin, Py_ssize_t n_times) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0.0
    for k in range(n_times, 0, -1):
        total += by_bin[k]
        by_bin[k] = total


cdef class CoxTransition(Posterior):
    """Breslow's partial log-likelihood, which with `constant` is the full one; NaN where a relative hazard overflows.

    `event` marks the subjects who have one, and `events` is their weight at each of the `n_times` event times.
    """

    cdef readonly object events
    cdef readonly double constant
    cdef const double[:, ::1] matrix
    cdef const Py_ssize_t[::1] bins
    cdef const double[::1] weight
    cdef Py_ssize_t n_times
    cdef double *counts
    cdef double *event_sum
    cdef double *risk
    # The sums by bin of each term times the risk, and then of the risk.
    cdef double *sums
    cdef double *total
    cdef double **rows
    cdef double **own

    def __init__(self, Terms terms, bins, Py_ssize_t n_times, const double[::1] event, weight):
        cdef Py_ssize_t size = terms.size, n_rows = terms.n_rows, i, j
        cdef double[::1] counts = np.zeros(n_times + 1)
        zeros = np.zeros(size)
        Posterior.__init__(self, zeros, zeros)
        if not len(bins) == len(weight) == event.shape[0] == n_rows:
            raise ValueError("The terms and the outcome differ in size.")
        self.matrix, self.bins, self.weight, self.n_times = terms.matrix(), bins, weight, n_times
        self.events, self.counts, self.event_sum = counts.base[1:], &counts[0], self.room(size)
        self.risk, self.sums = self.room(n_rows), self.room((size + 1) * (n_times + 1))
        self.total = self.sums + size * (n_times + 1)
        self.rows, self.own = <double **> self.room(size), self.block(size + 2)
        with nogil:
            for i in range(n_rows):
                self.risk[i] = event[i] * self.weight[i]
                counts[self.bins[i]] += self.risk[i]
            for j in range(size if n_rows else 0):
                self.event_sum[j] = dot(&self.matrix[j, 0], self.risk, n_rows)
            memcpy(self.total, self.counts, (n_times + 1) * sizeof(double))
            log_in_place(self.total, n_times + 1)
            for i in range(1, n_times + 1):
                self.constant += counts[i] * (self.total[i] - 1.0)

    cdef void point_at(self, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            self.rows[j] = <double *> &self.matrix[j, first]

    cdef bint sum_risk_sets(self, const double *x, Py_ssize_t n_terms) noexcept nogil:
        # Sets `risk`, `total`, and the sums of so many terms. Returns whether no relative hazard overflows.
        cdef Py_ssize_t width = self.n_times + 1, first = 0, n, i, j
        cdef bint finite = True
        cdef const Py_ssize_t *bins
        cdef double *risk
        cdef double *sums = self.sums
        cdef double *total = self.total
        cdef double **rows = self.rows
        memset(self.sums, 0, (self.size + 1) * width * sizeof(double))
        while first < self.bins.shape[0]:
            n, bins, risk = min(<Py_ssize_t> BLOCK, self.bins.shape[0] - first), &self.bins[first], self.risk + first
            self.point_at(first)
            combine(0.0, x, self.rows, self.size, n, self.own[0])
            exp_in_place(self.own[0], n, -700.0)
            multiply(self.own[0], &self.weight[first], n, risk)
            for i in range(n):
                total[bins[i]] += risk[i]
                finite &= self.own[0][i] < 1e300
                for j in range(n_terms):
                    sums[j * width + bins[i]] += risk[i] * rows[j][i]
            first += n
        for j in range(n_terms):
            sum_backwards(self.sums + j * width, self.n_times)
        sum_backwards(self.total, self.n_times)
        return finite

    cdef int evaluate(self, const double *x, double lean, double *value) except -1 nogil:
        cdef Py_ssize_t size = self.size, first = 0, n, i, j
        cdef double running = 0.0
        cdef double *own = self.own[size]
        cdef double *inverse = self.own[size + 1]
        cdef double *total
        value[0] = dot(self.event_sum, x, size) if self.sum_risk_sets(x, size) else NAN
        self.clear()
        memcpy(self.gradient, self.event_sum, size * sizeof(double))
        while first < self.n_times:  # `total` gives way to the cumulative baseline hazard
            n, total = min(<Py_ssize_t> BLOCK, self.n_times - first), self.total + 1 + first
            for i in range(n):
                inverse[i], own[i] = 1.0 / total[i], -self.counts[1 + first + i]
            log_in_place(total, n)
            value[0] += dot(total, own, n)
            for j in range(size):
                multiply(self.sums + j * (self.n_times + 1) + 1 + first, inverse, n, self.own[j])
            add_dots(self.own, size, own, n, self.gradient)
            add_cross(self.own, size, own, self.own, size, n, self.information, size)
            for i in range(n):
                running -= own[i] * inverse[i]
                total[i] = running
            first += n
        first, self.total[0] = 0, 0.0
        while first < self.bins.shape[0]:
            n = min(<Py_ssize_t> BLOCK, self.bins.shape[0] - first)
            self.point_at(first)
            for i in range(n):
                own[i] = self.risk[first + i] * self.total[self.bins[first + i]]
            add_cross(self.rows, size, own, self.rows, size, n, self.information, size)
            first += n
        return 0

    def increments(self, const double[::1] x):
        """Return the jumps of Breslow's baseline."""
        cdef Py_ssize_t k
        cdef double[::1] out = np.empty(self.n_times)
        if x.shape[0] != self.size:
            raise ValueError("x has the wrong size.")
        with nogil:
            self.sum_risk_sets(&x[0] if self.size else self.x, 0)
            for k in range(self.n_times):
                out[k] = self.counts[k + 1] / self.total[k + 1]
        return out.base

    def slopes(self, const double[::1] x):
        """Return the derivatives of its cumulative hazard at each event time by the coefficients."""
        cdef Py_ssize_t k, j
        cdef double running
        cdef double[:, ::1] out = np.empty((self.n_times, self.size))
        with nogil:
            self.sum_risk_sets(&x[0] if self.size else self.x, self.size)
            for j in range(self.size):
                running = 0.0
                for k in range(1, self.n_times + 1):
                    running -= self.counts[k] / self.total[k] * self.sums[j * (self.n_times + 1) + k] / self.total[k]
                    out[k - 1, j] = running
        return out.base


def expected_risk_sets(
    Terms terms, Py_ssize_t split, const signed char[::1] status, const double[::1] weight, const double[::1] x,
    const Py_ssize_t[::1] bins, const double[::1] cumulative,
):
    """Sum the relative hazards of those at risk at each event time, each times the chance of not being cured.

    `cumulative` is the baseline hazard in each bin.
    """
    cdef Py_ssize_t first = 0, n, i
    cdef Workspace work = Workspace()
    cdef double **own = work.block(4)
    result = np.zeros(cumulative.shape[0])
    cdef double[::1] out = result
    with nogil:
        while first < terms.n_rows:
            n = min(<Py_ssize_t> BLOCK, terms.n_rows - first)
            terms.fill(first, n)
            combine(0.0, &x[0], terms.rows, split, n, own[0])
            combine(0.0, &x[0] + split, terms.rows + split, terms.size - split, n, own[1])
            for i in range(n):
                own[2][i], own[3][i] = cumulative[bins[first + i]], status[first + i]
            expect_risk(own[0], own[2], own[3], n, own[1])
            for i in range(n):
                out[bins[first + i]] += weight[first + i] * own[1][i]
            first += n
        sum_backwards(&out[0], out.shape[0] - 1)
    return result[1:]
