"""Drawing the missing cells of a column among its observed values."""

from libc.math cimport INFINITY, isfinite

from .bins cimport find_bins, normalise_columns
from .candidates cimport Weigher
from .generators cimport bitgen_t, random_standard_uniform
from .steps cimport Step, overflow
from .terms cimport Column, Terms
from .vectors cimport BLOCK, combine


cdef class BinDraw(Step):
    """Draws the cells of x in the rows of `terms`, by the log weights `slopes @ terms` and the weigher's likelihood.

    Bin k holds `donors[starts[k] : starts[k + 1]]` and, from the second on, begins at `cuts[k - 1]`. With no `starts`,
    each holds one value. A bin is stood for by a random one of its values, and the cell's own bin by the cell's value.
    A choice among those is an exact Gibbs step, whatever the likelihood. None is below `low` or above `high`.
    """

    cdef Terms terms
    cdef Weigher weigher
    cdef double[:] x
    cdef Column column
    cdef const double[:, ::1] slopes
    cdef const double[::1] donors, cuts
    cdef const Py_ssize_t[::1] starts
    cdef double low, high
    cdef Py_ssize_t n_bins
    cdef double *candidates
    cdef double *weights
    cdef double *top
    cdef double *total
    cdef double **rows
    cdef Py_ssize_t *level

    def __init__(self, Terms terms, x, slopes, Weigher weigher, donors, starts, cuts, double low, double high):
        self.terms, self.x, self.column, self.slopes, self.weigher = terms, x, terms.column_of(x), slopes, weigher
        self.donors, self.starts, self.cuts, self.low, self.high = donors, starts, cuts, low, high
        self.n_bins = len(cuts) + 1
        if slopes.shape != (self.n_bins, terms.size):
            raise ValueError("The bins, the terms and the slopes differ in size.")
        self.candidates, self.weights = self.room(self.n_bins * weigher.batch), self.room(self.n_bins * weigher.batch)
        self.top, self.total = self.room(weigher.batch), self.room(weigher.batch)
        self.rows, self.level = <double **> self.room(self.n_bins), <Py_ssize_t *> self.room(weigher.batch)

    cdef void choose_candidates(self, Py_ssize_t first, Py_ssize_t n, bitgen_t *bits) noexcept nogil:
        cdef Py_ssize_t i, k, count
        cdef const double *own
        cdef double *out
        for k in range(self.n_bins):
            own, out = &self.donors[k if self.starts is None else self.starts[k]], self.candidates + k * n
            count = 1 if self.starts is None else self.starts[k + 1] - self.starts[k]
            if own[0] == own[count - 1]:
                for i in range(n):
                    out[i] = own[0]
            else:
                for i in range(n):
                    out[i] = own[<Py_ssize_t> (count * random_standard_uniform(bits))]
        if self.starts is not None:
            self.terms.gather(self.column, first, n, self.top)
            find_bins(self.top, n, &self.cuts[0] if self.n_bins > 1 else self.top, self.n_bins - 1, self.level, NULL)
            for i in range(n):
                self.candidates[self.level[i] * n + i] = self.top[i]

    cdef int draw_batch(self, Py_ssize_t first, Py_ssize_t n, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t done = 0, size, i, k, chosen, row
        cdef double point
        while done < n:
            size = min(<Py_ssize_t> BLOCK, n - done)
            self.terms.fill(first + done, size)
            for k in range(self.n_bins):
                self.rows[k] = self.weights + k * n
                combine(0.0, &self.slopes[k, 0], self.terms.rows, self.terms.size, size, self.rows[k] + done)
            done += size
        self.choose_candidates(first, n, bits)
        if self.donors[0] < self.low or self.donors[self.donors.shape[0] - 1] > self.high:
            for i in range(self.n_bins * n):
                if not self.low <= self.candidates[i] <= self.high:
                    self.weights[i] = -INFINITY
        self.weigher.load(first, n)
        self.weigher.add(NULL, n, self.n_bins, self.candidates, self.weights)
        normalise_columns(self.rows, self.n_bins, n, self.top, self.total)
        for i in range(n):
            if not isfinite(self.top[i] + self.total[i]):
                overflow("A missing cell has no value with a positive likelihood.")
            # Keeping clear of both ends passes over the bins whose weight is only the floor.
            point, chosen = 1e-12 + (1.0 - 2e-12) * random_standard_uniform(bits), 0
            for k in range(self.n_bins - 1):
                point -= self.weights[k * n + i]
                chosen += point > 0.0
            row = first + i if self.terms.chosen == NULL else self.terms.chosen[first + i]
            self.x[row] = self.candidates[chosen * n + i]
        return 0

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t first = 0
        self.weigher.begin()
        while first < self.terms.n_rows:
            self.draw_batch(first, min(self.weigher.batch, self.terms.n_rows - first), bits)
            first += self.weigher.batch
        return 0
