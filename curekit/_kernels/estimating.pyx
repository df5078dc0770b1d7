"""A pass over the pseudo-values for the estimating equations under working independence."""

import numpy as np

cdef enum:
    CLOGLOG, IDENTITY, LOGIT, LOG


def independence_pass(
    const double[:, :] response, const double[:, ::1] base, const double[::1] weight, int link, double lean
):
    """Return minus half the sum of squares, and the scores and informations for the cells' linear predictors.

    Arrays are times by subjects, and every result carries its subject's `weight`.
    `link` is 0 for cloglog, 1 for identity, 2 for logit and 3 for log. `base` is
    the linear predictor for the identity link, and otherwise its exponential. The information is the observed
    one at `lean` 0, and the expected one at 1.

    Returns also the sums of both by time and by subject, each as two rows.
    """
    cdef Py_ssize_t n_times = base.shape[0], n = base.shape[1], s, i
    cdef double squares = 0.0, rate, mean, slope, bend, residual, score, information, scores, informations
    result, by_time, by_subject = np.empty((2, n_times, n)), np.empty((2, n_times)), np.zeros((2, n))
    if link == CLOGLOG:
        # numpy's exponential is vectorised, and several times as fast as the C library's.
        np.exp(np.negative(base, out=result[0]), out=result[0])
    cdef double[:, :, ::1] out = result
    cdef double[:, ::1] time_sums = by_time, subject_sums = by_subject
    with nogil:
        for s in range(n_times):
            scores, informations = 0.0, 0.0
            for i in range(n):
                rate = base[s, i]
                if link == CLOGLOG:
                    mean, slope, bend = 1.0 - out[0, s, i], rate * out[0, s, i], 1.0 - rate
                elif link == IDENTITY:
                    mean, slope, bend = rate, 1.0, 0.0
                elif link == LOGIT:
                    mean = 1.0 / (1.0 + rate)
                    mean, slope, bend = rate * mean, rate * mean * mean, 2.0 * mean - 1.0
                else:
                    mean, slope, bend = rate, rate, 1.0
                residual = response[s, i] - mean
                score = weight[i] * slope * residual
                information = weight[i] * slope * (slope - (1.0 - lean) * bend * residual)
                squares += weight[i] * residual * residual
                scores += score
                informations += information
                subject_sums[0, i] += score
                subject_sums[1, i] += information
                out[0, s, i], out[1, s, i] = score, information
            time_sums[0, s], time_sums[1, s] = scores, informations
    return -0.5 * squares, result, by_time, by_subject
