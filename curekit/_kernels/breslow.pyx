"""Sums over risk sets, and the linear algebra of a baseline hazard that jumps at the event times.

`bins[i]` is the number of distinct event times up to and including subject i's time, so the subject
is at risk at the event times 0 to bins[i] - 1. Rows may come in any order; time order is fastest.
"""

import numpy as np


def risk_set_sums(const Py_ssize_t[::1] bins, const double[::1] risk, Py_ssize_t n_times):
    """Sum `risk` over the subjects at risk at each event time: the denominator of Breslow's estimator."""
    cdef Py_ssize_t i, k
    result = np.zeros(n_times + 1)
    cdef double[::1] out = result
    with nogil:
        for i in range(bins.shape[0]):
            out[bins[i]] += risk[i]
        for k in range(n_times - 1, 0, -1):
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


def accumulate_backwards(double[:, ::1] rows):
    """Replace each row by the sum of itself and all later rows."""
    cdef Py_ssize_t k, j
    with nogil:
        for k in range(rows.shape[0] - 2, -1, -1):
            for j in range(rows.shape[1]):
                rows[k, j] += rows[k + 1, j]


def eliminate_baseline(
    const double[::1] stiffness, const double[::1] curvature, const double[::1] score, double[:, ::1] cross
):
    """Factorise the tridiagonal information of the cumulative baseline hazards, from the last time backwards.

    The quadratic form is sum(stiffness * diff(x)**2) + sum(curvature * x**2), and the gradient is
    `score` with respect to diff(x). The factorisation carries the pivots' excess over the
    stiffness, which avoids the cancellation of the textbook recurrence on long grids.

    `cross`, the information between the cumulative hazards and the coefficients, is reduced in place.
    Returns the reciprocal pivots, the excesses and the reduced gradient, or None if the form is not
    positive definite.
    """
    cdef Py_ssize_t n_times = stiffness.shape[0], p = cross.shape[1], k, j
    cdef double carried = 0.0, carried_gradient = 0.0, ratio = 0.0, pivot
    cdef bint definite = True
    result = np.empty((3, n_times))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(n_times - 1, -1, -1):
            carried += curvature[k]
            pivot = stiffness[k] + carried
            if not pivot > 0.0:
                definite = False
                break
            if k < n_times - 1:
                for j in range(p):
                    cross[k, j] += ratio * cross[k + 1, j]
            out[0, k] = 1.0 / pivot
            out[1, k] = carried
            out[2, k] = score[k] + carried_gradient
            ratio = stiffness[k] * out[0, k]
            carried_gradient = ratio * carried_gradient - carried * out[0, k] * score[k]
            carried *= ratio
    return result if definite else None


def solve_baseline(const double[::1] inverse_pivot, const double[::1] excess, const double[::1] reduced):
    """Finish the solve that `eliminate_baseline` began. Returns the change in each hazard increment."""
    cdef Py_ssize_t k
    cdef double cumulative = 0.0
    result = np.empty(reduced.shape[0])
    cdef double[::1] out = result
    with nogil:
        for k in range(reduced.shape[0]):
            out[k] = (reduced[k] - excess[k] * cumulative) * inverse_pivot[k]
            cumulative += out[k]
    return result


def cumulative_at_rows(const Py_ssize_t[::1] bins, const double[::1] increments):
    """Sum the increments up to each subject's own time."""
    cdef Py_ssize_t i, k
    cdef double[::1] total = np.empty(increments.shape[0] + 1)
    result = np.empty(bins.shape[0])
    cdef double[::1] out = result
    with nogil:
        total[0] = 0.0
        for k in range(increments.shape[0]):
            total[k + 1] = total[k] + increments[k]
        for i in range(bins.shape[0]):
            out[i] = total[bins[i]]
    return result
