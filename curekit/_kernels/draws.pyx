"""Conditional draws. The caller supplies the random numbers."""

import numpy as np

from libc.math cimport exp, INFINITY


def draw_categories(const double[:, ::1] log_weight, const double[::1] uniform):
    """Draw a column for each row, with probability proportional to exp(log_weight); None if a row has none."""
    cdef Py_ssize_t i, k, n_levels = log_weight.shape[1]
    cdef double top, total, point
    cdef bint possible = True
    result = np.empty(log_weight.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] out = result
    cdef double[::1] cumulative = np.empty(n_levels)
    with nogil:
        for i in range(log_weight.shape[0]):
            top = -INFINITY
            for k in range(n_levels):
                top = max(top, log_weight[i, k])
            total = 0.0
            for k in range(n_levels):
                total += 1.0 if log_weight[i, k] - top == 0.0 else exp(log_weight[i, k] - top)
                cumulative[k] = total
            point, out[i] = uniform[i] * total, 0
            possible &= point < total
            for k in range(n_levels):
                out[i] += cumulative[k] <= point
    return result if possible else None


def pick_neighbours(
    const double[::1] donors, const double[::1] wanted, const Py_ssize_t[::1] insertion, const Py_ssize_t[::1] rank
):
    """Find the donor that is rank[i]-th nearest to wanted[i], counting from 0.

    `donors` is sorted, `insertion` is searchsorted(donors, wanted), and every rank is below len(donors).
    """
    cdef Py_ssize_t i, _step, below, above, n = donors.shape[0]
    result = np.empty(wanted.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] out = result
    with nogil:
        for i in range(wanted.shape[0]):
            above = insertion[i]
            below = above - 1
            for _step in range(rank[i] + 1):
                if below < 0 or (above < n and donors[above] - wanted[i] < wanted[i] - donors[below]):
                    out[i] = above
                    above += 1
                else:
                    out[i] = below
                    below -= 1
    return result
