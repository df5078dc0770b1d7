"""The full likelihood of a mixture cure model with a Cox baseline, in one pass over the subjects.

The parameters are the incidence coefficients, those of the latency, and the baseline's log jumps. `bins` are as in
`breslow`. An end is (bins, status, weight): a row has a log survival at exit and, of opposite weight, one at entry.
"""

import numpy as np

from libc.math cimport log
from libc.string cimport memcpy

from .cure_rows cimport AA, AB, AH, BB, BH, BY_A, BY_B, BY_H, HH, N_PARTS, VALUE, cure_parts, cure_values
from .generators cimport bitgen_t, bits_of
from .jumps cimport Jumps
from .search cimport Posterior
from .terms cimport Terms
from .vectors cimport BLOCK, add_cross, add_dots, add_to_bins, combine, dot, exp_in_place, hold_in_place

# Without cure, everyone has these log odds of not being cured.
cdef double certain = 50.0
CERTAIN = certain


cdef class End:
    cdef const Py_ssize_t[::1] bins
    cdef const signed char[::1] status
    cdef const double[::1] weight

    def __init__(self, bins, status, weight):
        self.bins, self.status, self.weight = bins, status, weight


cdef class CoxCure(Posterior):
    """The first `split` terms are the incidence's. `row_events` is None where the caller adds the events' own terms.

    As a step it draws the coefficients into `drawn`, and sets `hazards` to a drawn baseline at each subject's exit.
    """

    cdef readonly Jumps jumps
    cdef readonly object hazards
    cdef Terms terms
    cdef End exit, entry
    cdef const double[::1] row_events
    cdef double[::1] at_rows
    cdef Py_ssize_t split
    cdef double *cumulative
    cdef double **own
    cdef double **parts

    def __init__(self, Terms terms, Py_ssize_t split, ends, row_events, events, edges, start, precision):
        Posterior.__init__(self, start, precision)
        self.terms, self.split, self.row_events = terms, split, row_events
        self.jumps = Jumps(events, edges, self.size)
        self.exit, self.entry = End(*ends[0]), End(*ends[1]) if len(ends) > 1 else None
        if terms.size != self.size or self.length != self.size + len(events) or len(ends[0][0]) != terms.n_rows:
            raise ValueError("The terms, the parameters and the risk sets differ in size.")
        self.at_rows = self.hazards = np.empty(terms.n_rows)  # untouched, and so free, until a draw
        self.cumulative, self.own, self.parts = self.room(len(events) + 1), self.block(4), self.block(2 * N_PARTS)

    cdef double add_end(self, End end, Py_ssize_t first, Py_ssize_t n, double lean, double **parts) noexcept nogil:
        # Returns the value, sets the parts, and adds those that go by event time.
        cdef Py_ssize_t split = self.split, size = self.size, i
        cdef const Py_ssize_t *bins = &end.bins[first]
        cdef const signed char *status = &end.status[first]
        cdef const double *weight = &end.weight[first]
        cdef double **own = self.own
        cdef double *excess = self.jumps.excess
        cdef double *reduced = self.jumps.reduced
        for i in range(n):
            own[2][i], own[3][i] = self.cumulative[bins[i]], status[i]
        if lean < 0.0:
            cure_values(own[0], own[1], own[2], own[3], n, parts[VALUE])
            return dot(parts[VALUE], weight, n)
        cure_parts(own[0], own[1], own[2], own[3], weight, lean, n, parts[0])
        add_to_bins(self.terms.rows, split, parts[AH], bins, n, self.jumps.across, size)
        add_to_bins(self.terms.rows + split, size - split, parts[BH], bins, n, self.jumps.across + split, size)
        for i in range(n):
            if bins[i] and status[i] >= 0:
                excess[bins[i] - 1] += parts[HH][i]
                reduced[bins[i] - 1] += parts[BY_H][i]
        return dot(parts[VALUE], weight, n)

    cdef void add_derivatives(self, Py_ssize_t first, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t split = self.split, size = self.size, rest = size - split, i, j
        cdef double **incidence = self.terms.rows
        cdef double **latency = incidence + split
        cdef double **parts = self.parts
        if self.entry is not None:
            for j in range(BY_A, BB + 1):
                for i in range(n):
                    parts[j][i] += parts[N_PARTS + j][i]
        if self.row_events is not None:
            for i in range(n):
                parts[BY_B][i] += self.row_events[first + i]
        add_dots(incidence, split, parts[BY_A], n, self.gradient)
        add_dots(latency, rest, parts[BY_B], n, self.gradient + split)
        add_cross(incidence, split, parts[AA], incidence, split, n, self.information, size)
        add_cross(incidence, split, parts[AB], latency, rest, n, self.information + split, size)
        add_cross(latency, rest, parts[BB], latency, rest, n, self.information + split * (size + 1), size)

    cdef void exponentiate(self, const double *x) noexcept nogil:
        memcpy(self.cumulative + 1, x + self.size, self.jumps.n_times * sizeof(double))
        exp_in_place(self.cumulative + 1, self.jumps.n_times, -700.0)

    cdef int evaluate(self, const double *x, double lean, double *value) except -1 nogil:
        cdef Py_ssize_t split = self.split, n_times = self.jumps.n_times, first = 0, n
        cdef double total = 0.0
        self.exponentiate(x)
        if lean >= 0.0:
            self.clear()
            self.jumps.clear()
            memcpy(self.jumps.increments, self.cumulative + 1, n_times * sizeof(double))
        self.jumps.accumulate(self.cumulative + 1, self.cumulative + 1)
        while first < self.terms.n_rows:
            n = min(<Py_ssize_t> BLOCK, self.terms.n_rows - first)
            self.terms.fill(first, n)
            combine(0.0 if split else certain, x, self.terms.rows, split, n, self.own[0])
            combine(0.0, x + split, self.terms.rows + split, self.size - split, n, self.own[1])
            total += self.add_end(self.exit, first, n, lean, self.parts)
            if self.entry is not None:  # the unknown status adds to an entry's information, which need not lean
                total += self.add_end(self.entry, first, n, min(lean, 0.0), self.parts + N_PARTS)
            if self.row_events is not None:
                total += dot(&self.row_events[first], self.own[1], n)
            if lean >= 0.0:
                self.add_derivatives(first, n)
            first += n
        if self.row_events is not None and n_times:
            total += dot(&self.jumps.events[0], x + self.size, n_times)
        value[0] = total
        return 0

    cdef int profile(self) except -1 nogil:
        return self.jumps.eliminate(&self.jumps.events[0], NULL, self.gradient, self.information, &self.nuisance_gain)

    cdef void complete_step(self) noexcept nogil:
        cdef Py_ssize_t k
        self.jumps.solve(self.step, True, self.step + self.size)
        for k in range(self.size, self.length):  # for the reason given in `newton.py`
            if self.step[k] > 1.0:
                self.step[k] = 1.0 + log(self.step[k])

    cdef int follow(self) except -1 nogil:
        self.jumps.solve(self.step, False, self.step + self.size)
        hold_in_place(self.step + self.size, self.jumps.n_times, -3.0, 3.0)
        return 0

    cdef void draw_baseline(self, const double *x, bitgen_t *bits) noexcept nogil:
        self.exponentiate(x)
        self.jumps.perturb(self.cumulative + 1, bits)
        self.jumps.accumulate(self.cumulative + 1, self.cumulative + 1)

    cdef int take(self, bitgen_t *bits) except -1 nogil:
        cdef Py_ssize_t i
        self.approach(0.25)
        if not self.converged:  # a point that was refused has left its derivatives behind
            self.begin()
        self.draw_thinned(bits)
        self.draw_baseline(self.trial, bits)
        for i in range(self.terms.n_rows):
            self.at_rows[i] = self.cumulative[self.exit.bins[i]]
        return 0

    def eliminate(self, const double[::1] pull, const double[::1] bend):
        """Profile the jumps out of `derivatives`. Returns their part of the Newton decrement, or None if indefinite.

        `pull` and `bend`, which may be None, are the events' score and information for each log jump.
        """
        cdef const double *first = &pull[0] if pull.shape[0] else NULL
        cdef const double *second = &bend[0] if bend is not None and pull.shape[0] else NULL
        cdef bint definite
        with nogil:
            definite = self.jumps.eliminate(first, second, self.gradient, self.information, &self.nuisance_gain)
        return self.nuisance_gain if definite else None

    def jump_step(self, const double[::1] step, bint newton):
        """Return the log jumps' Newton step given that of the coefficients, or else the step that follows them."""
        cdef double[::1] out = np.empty(self.jumps.n_times + 1)
        with nogil:
            self.jumps.solve(&step[0] if self.size else NULL, newton, &out[0])
        return out.base[: self.jumps.n_times]

    def draw_cumulative(self, const double[::1] x, rng):
        """Draw the baseline about its jumps in x, and return its cumulative hazard in each bin."""
        self.draw_baseline(&x[0], bits_of(rng))
        return np.array(<double[: self.jumps.n_times + 1]> self.cumulative)
