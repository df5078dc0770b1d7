"""Profiling the jumps of a Cox baseline out of a likelihood, in time linear in their number.

The information of the cumulative hazards is tridiagonal: its quadratic form is sum(stiffness * diff(x)**2) +
sum(curvature * x**2). Stratum s has the event times edges[s] to edges[s + 1] - 1.
"""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset

from .generators cimport random_standard_gamma
from .products cimport times
from .vectors cimport BLOCK, add_cross, add_dots


cdef class Jumps(Workspace):
    """The derivatives by the cumulative hazard at each event time, and their factorisation.

    A pass over the subjects sets `increments`, and adds by event time: to `cross` the information with the `size`
    coefficients, to `excess` the curvature, and to `reduced` minus the score. `eliminate` turns those into what they
    are named for. `fields` has the rows `increments`, `inverse_pivot`, `excess` and `reduced`.
    """

    def __init__(self, const double[::1] events, const Py_ssize_t[::1] edges, Py_ssize_t size):
        cdef Py_ssize_t n = events.shape[0]
        cdef double[::1] cells = np.zeros(n * size + 1), own = np.zeros(4 * n + 1)
        self.events, self.edges, self.n_times, self.size = events, edges, n, size
        self.cross, self.fields = cells.base[: n * size].reshape(n, size), own.base[: 4 * n].reshape(4, n)
        self.across, self.increments, self.inverse_pivot = &cells[0], &own[0], &own[n]
        self.excess, self.reduced, self.rows = &own[2 * n], &own[3 * n], self.block(size + 2)

    cdef void clear(self) noexcept nogil:
        memset(self.across, 0, self.n_times * self.size * sizeof(double))
        memset(self.excess, 0, 2 * self.n_times * sizeof(double))

    cdef void accumulate(self, const double *increments, double *cumulative) noexcept nogil:
        # Running sums within strata, which may replace the increments.
        cdef Py_ssize_t k, s
        cdef double running
        for s in range(self.edges.shape[0] - 1):
            running = 0.0
            for k in range(self.edges[s], self.edges[s + 1]):
                running += increments[k]
                cumulative[k] = running

    cdef bint eliminate(
        self, const double *pull, const double *bend, double *gradient, double *information, double *gain
    ) noexcept nogil:
        # Factorises from the last time backwards, and leaves the Schur complements in `gradient` and `information`.
        # `pull` and `bend` (NULL for 0) are the events' score and information for each log jump. Carrying the
        # pivots' excess over the stiffness avoids the cancellation of the textbook recurrence on long grids.
        cdef Py_ssize_t size = self.size, k, j, s, filled = 0
        cdef double at_risk, carried, carried_score, ratio, rate, own, stiffness, inverse, score
        cdef double *row
        cdef double **rows = self.rows
        gain[0] = 0.0
        for s in range(self.edges.shape[0] - 2, -1, -1):
            at_risk = carried = carried_score = ratio = 0.0
            for k in range(self.edges[s + 1] - 1, self.edges[s] - 1, -1):
                at_risk, carried = at_risk + self.reduced[k], carried + self.excess[k]
                own, rate = 0.0 if bend == NULL else bend[k], 1.0 / self.increments[k]
                # This is the curvature in the log jump, which stays well behaved far from the maximum. Late entrants
                # can make it negative there, and it vanishes for a last interval in which everyone fails.
                stiffness = max(own + at_risk * self.increments[k], 0.05 * (own + pull[k]) + 1e-10) * rate * rate
                if not stiffness + carried > 0.0:
                    return False
                inverse, score, row = 1.0 / (stiffness + carried), pull[k] * rate - at_risk, self.across + k * size
                if ratio != 0.0:
                    for j in range(size):
                        row[j] += ratio * row[size + j]
                for j in range(size):
                    rows[j][filled] = row[j]
                self.inverse_pivot[k], self.excess[k], self.reduced[k] = inverse, carried, score + carried_score
                rows[size][filled], rows[size + 1][filled] = -inverse, -inverse * self.reduced[k]
                gain[0] += inverse * self.reduced[k] * self.reduced[k]
                ratio = stiffness * inverse
                carried_score = ratio * carried_score - carried * inverse * score
                carried *= ratio
                filled += 1
                if filled == BLOCK or k == 0:
                    add_cross(rows, size, rows[size], rows, size, filled, information, size)
                    add_dots(rows, size, rows[size + 1], filled, gradient)
                    filled = 0
        return True

    cdef void solve(self, const double *step, bint newton, double *out) noexcept nogil:
        # The step of the log jumps for one of the coefficients: Newton's, or else the one that follows the maximum.
        cdef Py_ssize_t k, s
        cdef double cumulative, change
        memset(out, 0, self.n_times * sizeof(double))
        if self.size and self.n_times:
            times(False, <int> self.n_times, <int> self.size, self.across, <int> self.size, step, 0.0, out)
        for s in range(self.edges.shape[0] - 1):
            cumulative = 0.0
            for k in range(self.edges[s], self.edges[s + 1]):
                change = ((self.reduced[k] if newton else 0.0) - out[k]) * self.inverse_pivot[k]
                change -= self.excess[k] * self.inverse_pivot[k] * cumulative
                cumulative += change
                out[k] = change / self.increments[k]

    cdef void perturb(self, double *jumps, bitgen_t *bits) noexcept nogil:
        # Each jump gets the mean and variance of the normal approximation given those before it, but is gamma: one
        # with a single event is far from normal on any scale. Without cure this is the exact posterior. The
        # correction for the earlier jumps is linear while small, and never more than sevenfold.
        cdef Py_ssize_t k, s
        cdef double cumulative, change, shape, centre, noisy, pull
        for s in range(self.edges.shape[0] - 1):
            cumulative = 0.0
            for k in range(self.edges[s], self.edges[s + 1]):
                shape = max(self.increments[k] * self.increments[k] / self.inverse_pivot[k], self.events[k] / 4)
                shape = 1.0 if fabs(shape - 1.0) < 1e-9 else shape  # rounding must not choose the sampler
                centre, pull = jumps[k], self.excess[k] * self.inverse_pivot[k] / jumps[k]
                noisy = centre * random_standard_gamma(bits, shape) / shape if shape < 1e300 else centre
                change = min(max(-pull * cumulative, -6.0), 6.0)
                jumps[k] = noisy * (1.0 + max(change, 0.0)) / (1.0 - min(change, 0.0))
                cumulative += jumps[k] - centre
