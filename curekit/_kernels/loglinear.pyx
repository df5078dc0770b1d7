"""The fit of the log-linear model of a column's bins; see `_chained/loglinear.py` for the model."""

import numpy as np

from libc.math cimport log
from libc.string cimport memset

from .bins cimport find_bins, normalise_columns
from .generators cimport bitgen_t, random_standard_exponential, random_standard_gamma
from .search cimport Posterior
from .terms cimport Column, Terms
from .vectors cimport BLOCK, add_cross, add_dots, combine, dot, log_in_place, multiply, standardise


cdef class BinRegression(Posterior):
    """The bin of x is the number of `cuts` up to it. The first of `terms` is 1, and the model's are sorted by `score`.

    `parameters` turns the terms into each bin's log weight, for a draw or, unless `proper`, for the mode. The draw is
    from the normal approximation, with two corrections for where that is poor. Near separation a draw can contradict
    the data, and is then pulled toward the mode. And noise in a rare bin's log weight would raise its share, so the
    intercepts take an exact Gibbs step given the other parameters.
    """

    cdef readonly object parameters
    cdef Terms terms
    cdef const double[:] cells
    cdef Column column
    cdef const double[::1] cuts
    cdef const double[:, ::1] scores
    cdef const Py_ssize_t[::1] score, predictor
    cdef double[:, ::1] slopes
    cdef Py_ssize_t n_bins, n_scores
    cdef bint proper
    # Where each score's terms begin, and each term's predictor.
    cdef Py_ssize_t *starts
    cdef double **own
    # The scores by bin. Each bin's count, and its exposure in a Gibbs step, which `auxiliary` asks for.
    cdef double *by_bin
    cdef double *counts
    cdef double *exposure
    cdef bitgen_t *auxiliary
    # A block's bins, probabilities, scores' predictors, probabilities times a centred score, and spare rows.
    cdef Py_ssize_t *level
    cdef double **chance
    cdef double **linear
    cdef double **centred
    cdef double **spare

    def __init__(self, Terms terms, x, cuts, scores, score, predictor, start, precision, bint proper):
        Posterior.__init__(self, start, precision)
        cdef Py_ssize_t j, k
        self.terms, self.cells, self.column, self.cuts, self.proper = terms, x, terms.column_of(x), cuts, proper
        self.scores, self.score, self.predictor, self.concave = scores, score, predictor, True
        self.n_scores, self.n_bins = scores.shape
        if not self.length == self.size == len(cuts) + len(score) or len(cuts) != self.n_bins - 1 or not len(cuts):
            raise ValueError("The bins, the terms and the parameters differ in size.")
        self.slopes = self.parameters = np.zeros((self.n_bins, terms.size))
        self.starts, self.own = <Py_ssize_t *> self.room(self.n_scores + 1), <double **> self.room(len(score))
        for j in range(len(score)):
            if not 0 <= self.predictor[j] < terms.size:
                raise IndexError("A term needs a predictor that is not given.")
            self.own[j] = terms.rows[self.predictor[j]]
            for k in range(self.score[j] + 1, self.n_scores + 1):
                self.starts[k] += 1
        self.by_bin = self.room(self.n_bins * self.n_scores)
        for k in range(self.n_bins):
            for j in range(self.n_scores):
                self.by_bin[k * self.n_scores + j] = self.scores[j, k]
        self.counts, self.exposure = self.room(self.n_bins), self.room(self.n_bins)
        self.level, self.chance = <Py_ssize_t *> self.room(BLOCK), self.block(self.n_bins)
        self.linear, self.centred, self.spare = self.block(self.n_scores), self.block(self.n_bins), self.block(2)

    cdef double set_chances(self, const double *x, Py_ssize_t first, Py_ssize_t n) noexcept nogil:
        # Returns the block's log-likelihood.
        cdef Py_ssize_t n_free = self.n_bins - 1, i, k
        cdef Py_ssize_t *starts = self.starts
        cdef double *top = self.spare[0]
        cdef double *total = self.spare[1]
        cdef double *ones = self.terms.rows[0]
        cdef double value
        self.terms.gather(self.column, first, n, top)
        find_bins(top, n, &self.cuts[0], n_free, self.level, self.counts)
        for k in range(self.n_scores):
            combine(0.0, x + n_free + starts[k], self.own + starts[k], starts[k + 1] - starts[k], n, self.linear[k])
        for k in range(self.n_bins):
            value = x[k - 1] if k else 0.0
            combine(value, self.by_bin + k * self.n_scores, self.linear, self.n_scores, n, self.chance[k])
        for i in range(n):
            top[i] = self.chance[self.level[i]][i]
        value = dot(top, ones, n)
        normalise_columns(self.chance, self.n_bins, n, top, total)
        value -= dot(top, ones, n)
        log_in_place(total, n)
        return value - dot(total, ones, n)

    cdef void add_derivatives(self, Py_ssize_t n) noexcept nogil:
        # The information is the covariance of the sufficient statistics: the bins' indicators, then the terms.
        cdef Py_ssize_t n_free = self.n_bins - 1, size = self.size, i, k, s, r, count, others
        cdef Py_ssize_t *starts = self.starts
        cdef double *mean = self.spare[0]
        cdef double *weight = self.spare[1]
        cdef double *ones = self.terms.rows[0]
        cdef double *row
        cdef double **own
        standardise(ones, n, 0.0, -1.0, weight)
        add_cross(self.chance + 1, n_free, weight, self.chance + 1, n_free, n, self.information, size)
        add_dots(self.chance, self.n_bins, ones, n, self.exposure)
        for s in range(self.n_scores):
            own, count, row = self.own + starts[s], starts[s + 1] - starts[s], self.information + n_free + starts[s]
            if not count:
                continue
            combine(0.0, &self.scores[s, 0], self.chance, self.n_bins, n, mean)
            for i in range(n):
                weight[i] = self.scores[s, self.level[i]] - mean[i]
            add_dots(own, count, weight, n, self.gradient + n_free + starts[s])
            for k in range(self.n_bins):
                standardise(mean, n, self.scores[s, k], -1.0, weight)
                multiply(weight, self.chance[k], n, self.centred[k])
            if n_free == 1:
                add_dots(own, count, self.centred[1], n, row)
            else:
                add_cross(self.centred + 1, n_free, ones, own, count, n, row, size)
            row = self.information + (n_free + starts[s]) * size + n_free
            for r in range(s, self.n_scores):
                others = starts[r + 1] - starts[r]
                if others:
                    combine(0.0, &self.scores[r, 0], self.centred, self.n_bins, n, weight)
                    add_cross(own, count, weight, self.own + starts[r], others, n, row + starts[r], size)

    cdef int evaluate(self, const double *x, double lean, double *value) except -1 nogil:
        cdef Py_ssize_t first = 0, n, i, k
        cdef double total = 0.0
        self.clear()
        memset(self.counts, 0, self.n_bins * sizeof(double))
        memset(self.exposure, 0, self.n_bins * sizeof(double))
        while first < self.terms.n_rows:
            n = min(<Py_ssize_t> BLOCK, self.terms.n_rows - first)
            self.terms.fill(first, n)
            total += self.set_chances(x, first, n)
            if lean >= 0.0:
                self.add_derivatives(n)
            elif self.auxiliary != NULL:
                for i in range(n):
                    self.spare[0][i] = random_standard_exponential(self.auxiliary)
                add_dots(self.chance, self.n_bins, self.spare[0], n, self.exposure)
            first += n
        for k in range(1, self.n_bins):
            self.gradient[k - 1] = self.counts[k] - self.exposure[k]
            self.information[(k - 1) * (self.size + 1)] += self.exposure[k]
        value[0] = total
        return 0

    cdef void set_slopes(self, const double *x) noexcept nogil:
        cdef Py_ssize_t j, k
        for k in range(self.n_bins):
            memset(&self.slopes[k, 0], 0, self.terms.size * sizeof(double))
            self.slopes[k, 0] = x[k - 1] if k else 0.0
            for j in range(self.score.shape[0]):
                self.slopes[k, self.predictor[j]] += self.scores[self.score[j], k] * x[self.n_bins - 1 + j]

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef double share = 1.0, reached = 0.0
        cdef Py_ssize_t k, _attempt
        self.approach(1.0)  # a rare bin's parameters move this far in many a sweep
        if not self.proper:
            self.set_slopes(self.x)
            return 0
        self.draw_step(bits)
        # A row's weights, summed, have an exponential variable in their place; the intercepts are then independent.
        self.auxiliary = bits
        for _attempt in range(8):
            self.move(share, self.size)
            self.attempt(self.trial, False, &reached)
            if reached > self.value - 5.0 - 0.75 * self.distance:
                break
            share /= 2
        self.auxiliary = NULL
        self.set_slopes(self.trial)
        for k in range(self.n_bins):
            self.slopes[k, 0] += log(max(random_standard_gamma(bits, self.counts[k]), 1e-100) / self.exposure[k])
        return 0
