"""A pass over the pseudo-values for the estimating equations under working independence."""

import numpy as np

from libc.math cimport exp

cdef enum:
    CLOGLOG, IDENTITY, LOGIT, LOG


def independence_pass(
    const double[:, :] response, const double[::1] baseline, const double[::1] effect, int link, double lean
):
    """Return minus half the sum of squares, and each cell's score and information for its linear predictor.

    `response` and the results are times by subjects. `link` is 0 for cloglog, 1 for identity, 2 for logit
    and 3 for log. The information is the observed one at `lean` 0, and the expected one at 1.
    """
    cdef Py_ssize_t n_times = baseline.shape[0], n = effect.shape[0], s, i
    cdef double squares = 0.0, level, rate, mean, slope, bend, residual
    result = np.empty((2, n_times, n))
    cdef double[:, :, ::1] out = result
    cdef double[::1] risk = np.empty(n)
    with nogil:
        if link != IDENTITY:
            for i in range(n):
                risk[i] = exp(min(effect[i], 100.0))
        for s in range(n_times):
            level = exp(min(baseline[s], 100.0))
            for i in range(n):
                if link == IDENTITY:
                    mean, slope, bend = baseline[s] + effect[i], 1.0, 0.0
                else:
                    rate = level * risk[i]
                    if link == CLOGLOG:
                        mean = exp(-rate)
                        mean, slope, bend = 1.0 - mean, rate * mean, 1.0 - rate
                    elif link == LOGIT:
                        mean = 1.0 / (1.0 + rate)
                        mean, slope, bend = rate * mean, rate * mean * mean, 2.0 * mean - 1.0
                    else:
                        mean, slope, bend = rate, rate, 1.0
                residual = response[s, i] - mean
                squares += residual * residual
                out[0, s, i] = slope * residual
                out[1, s, i] = slope * (slope - (1.0 - lean) * bend * residual)
    return -0.5 * squares, result[0], result[1]
