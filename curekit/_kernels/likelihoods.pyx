"""Passes over the rows for the logistic and the mixture cure likelihoods."""

import numpy as np

from libc.math cimport exp, log

from .products cimport times
from .rows cimport cure_rows, logistic_rows


cdef inline void multiply_thin(
    Py_ssize_t n_rows, Py_ssize_t n_columns, const double *matrix, const double *vector, double *out
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double total
    cdef double own[5]
    for j in range(n_columns):
        own[j] = vector[j]
    for i in range(n_rows):
        total = 0.0
        for j in range(n_columns):
            total += matrix[i * n_columns + j] * own[j]
        out[i] = total


cdef inline void multiply_rows(
    Py_ssize_t n_rows, Py_ssize_t n_columns, const double *matrix, const double *vector, double *out
) noexcept nogil:
    # Given a constant width the compiler unrolls the rows, which beats BLAS on thin matrices.
    cdef int p = <int> n_columns
    if p == 2:
        multiply_thin(n_rows, 2, matrix, vector, out)
    elif p == 3:
        multiply_thin(n_rows, 3, matrix, vector, out)
    elif p == 4:
        multiply_thin(n_rows, 4, matrix, vector, out)
    elif p == 5:
        multiply_thin(n_rows, 5, matrix, vector, out)
    else:
        times(False, <int> n_rows, p, matrix, p, vector, 0.0, out)


def logistic_pass(
    const double[:, ::1] matrix, const double[::1] coefficients, const double[::1] offset, const double[::1] outcome,
    const double[::1] weight,
):
    """Return the log-likelihood, and an array of the rows' scores and then informations for their log odds.

    `offset` may be None.
    """
    cdef Py_ssize_t i, n = matrix.shape[0], size = matrix.shape[1]
    cdef double value = 0.0
    cdef bint shifted = offset is not None
    result = np.zeros((2, n))
    cdef double[:, ::1] out = result
    if n:
        with nogil:
            if size:
                multiply_rows(n, size, &matrix[0, 0], &coefficients[0], &out[0, 0])
            if shifted:
                for i in range(n):
                    out[0, i] += offset[i]
            value = logistic_rows(n, &out[0, 0], &outcome[0], &weight[0], &out[0, 0], &out[1, 0])
    return value, result


def cure_pass(
    const double[::1] log_odds, const double[::1] exposure, const signed char[::1] status, const double[::1] weight
):
    """Sum the cure status out of each row's likelihood.

    `exposure` is the subject's cumulative hazard if not cured. `status` is 1 for an event, -1 for a
    subject known to be cured and 0 for any other. Returns the log-likelihood without the events' log
    hazards, and the probabilities of not being cured before and after seeing the follow-up.
    """
    cdef Py_ssize_t n = log_odds.shape[0]
    cdef double value = 0.0
    result = np.empty((2, n))
    cdef double[:, ::1] out = result
    if n:
        with nogil:
            value = cure_rows(n, &log_odds[0], &exposure[0], &status[0], &weight[0], &out[0, 0], &out[1, 0])
    return value, result[0], result[1]


def cure_candidates(const double[:, :] log_odds, const double[:, :] log_risk, const double[:, :] known):
    """Return the cure log-likelihood of each subject (rows) at each candidate (columns), without the baseline's factor.

    The columns of `known` are the cumulative baseline hazard, and then indicators of an event, of being
    known not to be cured, and of an unknown status, which is summed out.
    """
    cdef Py_ssize_t i, k
    cdef double x, surviving, either
    result = np.empty((log_odds.shape[1], log_odds.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for k in range(log_odds.shape[1]):
            for i in range(log_odds.shape[0]):
                x = min(log_odds[i, k], 300.0)
                surviving, either = 0.0, 1.0
                if known[i, 2] != 0.0 or known[i, 3] != 0.0:
                    surviving = x - known[i, 0] * exp(min(log_risk[i, k], 300.0))
                if known[i, 3] != 0.0:
                    either += exp(surviving)
                out[k, i] = known[i, 2] * surviving + known[i, 1] * log_risk[i, k] + log(either / (1.0 + exp(x)))
    return result.T
