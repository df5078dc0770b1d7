"""Sums over risk sets, and over the event times at which a baseline hazard jumps.

`bins[i]` is the number of distinct event times up to and including subject i's time, so the subject
is at risk at the event times 0 to bins[i] - 1. Rows may come in any order; time order is fastest.

With strata, stratum s has the event times edges[s] to edges[s + 1] - 1, and no sum crosses an edge. A subject
who leaves before the stratum's first event has the bin 0.
"""

import numpy as np

from libc.math cimport log


cdef const Py_ssize_t[::1] edges_of(const Py_ssize_t[::1] edges, Py_ssize_t n_times):
    return np.array([0, n_times], dtype=np.intp) if edges is None else edges


def risk_set_sums(
    const Py_ssize_t[::1] bins, const double[::1] risk, Py_ssize_t n_times, const Py_ssize_t[::1] edges=None
):
    """Sum `risk` over the subjects at risk at each event time: the denominator of Breslow's estimator."""
    cdef Py_ssize_t i, k, s
    result = np.zeros(n_times + 1)
    cdef double[::1] out = result
    edges = edges_of(edges, n_times)
    with nogil:
        for i in range(bins.shape[0]):
            out[bins[i]] += risk[i]
        for s in range(edges.shape[0] - 1):
            for k in range(edges[s + 1] - 1, edges[s], -1):
                out[k] += out[k + 1]
    return result[1:]


def add_by_bin(
    const Py_ssize_t[::1] bins, const double[::1] weight, const double[:, ::1] matrix, double[:, ::1] out,
    Py_ssize_t offset,
):
    """Add each weighted row to the row of `out` for the subject's last event time at risk, from column `offset`."""
    cdef Py_ssize_t i, j, p = matrix.shape[1]
    cdef double w
    cdef const double *source
    cdef double *target
    if p == 0:
        return
    with nogil:
        for i in range(bins.shape[0]):
            w = weight[i]
            if bins[i] > 0 and w != 0.0:
                source = &matrix[i, 0]
                target = &out[bins[i] - 1, offset]
                for j in range(p):
                    target[j] += w * source[j]


def accumulate_backwards(double[:, ::1] rows, const Py_ssize_t[::1] edges=None):
    """Replace each row by the sum of itself and all later rows."""
    cdef Py_ssize_t k, j, s
    edges = edges_of(edges, rows.shape[0])
    with nogil:
        for s in range(edges.shape[0] - 1):
            for k in range(edges[s + 1] - 2, edges[s] - 1, -1):
                for j in range(rows.shape[1]):
                    rows[k, j] += rows[k + 1, j]


def efron_sums(const double[::1] at_risk, const double[::1] failing, const Py_ssize_t[::1] counts):
    """Average over the `counts` tied events of each time, as the share f of those `failing` leaves the risk set.

    With a = 1 / (at_risk - f * failing), the rows of the result are the means of -log(a), a, f a, a², f a², f² a².
    """
    cdef Py_ssize_t k, j
    cdef double f, a, share
    result = np.zeros((6, at_risk.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(at_risk.shape[0]):
            share = 1.0 / counts[k]
            for j in range(counts[k]):
                f = j * share
                a = 1.0 / (at_risk[k] - f * failing[k])
                out[0, k] -= share * log(a)
                out[1, k] += share * a
                out[2, k] += share * a * f
                out[3, k] += share * a * a
                out[4, k] += share * a * a * f
                out[5, k] += share * a * a * f * f
    return result


def run_forwards(const double[::1] carry, double[:, ::1] rows):
    """Add to each row, from the second on, `carry` times the row before it as that then is."""
    cdef Py_ssize_t k, j
    with nogil:
        for k in range(1, rows.shape[0]):
            if carry[k] != 0.0:
                for j in range(rows.shape[1]):
                    rows[k, j] += carry[k] * rows[k - 1, j]


def cumulative_at_rows(const Py_ssize_t[::1] bins, const double[::1] increments, const Py_ssize_t[::1] edges=None):
    """Sum the increments up to each subject's own time."""
    cdef Py_ssize_t i, k, s
    cdef double running
    cdef double[::1] total = np.empty(increments.shape[0] + 1)
    result = np.empty(bins.shape[0])
    cdef double[::1] out = result
    edges = edges_of(edges, increments.shape[0])
    with nogil:
        total[0] = 0.0
        for s in range(edges.shape[0] - 1):
            running = 0.0
            for k in range(edges[s], edges[s + 1]):
                running += increments[k]
                total[k + 1] = running
        for i in range(bins.shape[0]):
            out[i] = total[bins[i]]
    return result
