"""The predictors of a column's model, and the probabilities of its bins."""

import numpy as np

from libc.math cimport log
from scipy.linalg.cython_blas cimport dgemm

from .vectors cimport exp_in_place, raise_to

cpdef enum:
    ONE, RAW, EQUALS, HINGE, LOG, CLIPPED

cdef enum:
    BLOCK = 128


def expand_predictors(const double[:, ::1] values, const double[:, ::1] atoms, const Py_ssize_t[:, ::1] pairs):
    """Return the product of two atoms for each row of `pairs`, as terms by subjects.

    An atom is (column, operation, a, b, centre, scale). Before it is standardised it is 1, x, x == a,
    max(b * (x - a), 0), log(max(x, b) + a), or x held between a and b.
    """
    cdef Py_ssize_t n = values.shape[0], stride = values.shape[1], first = 0, size, i, j
    cdef double a, b, centre, factor
    cdef const double *x
    cdef double *own
    cdef double *other
    cdef double *target
    cdef int operation
    result = np.empty((pairs.shape[0], n))
    cdef double[:, ::1] out = result, buffer = np.empty((atoms.shape[0], BLOCK))
    with nogil:
        while first < n:
            size = min(BLOCK, n - first)
            for j in range(atoms.shape[0]):
                operation, a, b, own = <int> atoms[j, 1], atoms[j, 2], atoms[j, 3], &buffer[j, 0]
                centre, factor = atoms[j, 4], 1.0 / atoms[j, 5]
                if operation == ONE:
                    for i in range(size):
                        own[i] = 1.0
                    continue
                x = &values[first, <Py_ssize_t> atoms[j, 0]]
                for i in range(size):
                    own[i] = x[i * stride]
                if operation == EQUALS:
                    for i in range(size):
                        own[i] = 1.0 if own[i] == a else 0.0
                elif operation == HINGE:
                    for i in range(size):
                        own[i] = max(b * (own[i] - a), 0.0)
                elif operation == LOG:
                    for i in range(size):
                        own[i] = log(max(own[i], b) + a)
                elif operation == CLIPPED:
                    for i in range(size):
                        own[i] = min(max(own[i], a), b)
                for i in range(size):
                    own[i] = (own[i] - centre) * factor
            for j in range(pairs.shape[0]):
                own, other, target = &buffer[pairs[j, 0], 0], &buffer[pairs[j, 1], 0], &out[j, first]
                for i in range(size):
                    target[i] = own[i] * other[i]
            first += size
    return result


cdef inline void multiply(
    Py_ssize_t n_rows, Py_ssize_t n_inner, Py_ssize_t size, const double *left, const double *right, Py_ssize_t stride,
    double *out
) noexcept nogil:
    # out = left @ right, for a block of subjects whose rows in `right` are `stride` apart.
    cdef int m = <int> size, n = <int> n_rows, k = <int> n_inner, lead = <int> stride, block = BLOCK
    cdef double one = 1.0, zero = 0.0
    if n and k:
        dgemm("N", "N", &m, &n, &k, &one, <double *> right, &lead, <double *> left, &k, &zero, out, &block)


cdef inline void add_cross(
    Py_ssize_t n_left, Py_ssize_t n_right, Py_ssize_t size, double sign, const double *left, const double *right,
    Py_ssize_t stride, double *out, Py_ssize_t width
) noexcept nogil:
    # out += sign * left @ right.T, over a block of subjects. The rows of `out` are `width` apart.
    cdef int m = <int> n_right, n = <int> n_left, k = <int> size, lead = <int> stride, block = BLOCK, far = <int> width
    cdef double one = 1.0
    if m and n:
        dgemm("T", "N", &m, &n, &k, &sign, <double *> right, &lead, <double *> left, &block, &one, out, &far)


cdef double normalise(Py_ssize_t n_bins, Py_ssize_t size, const Py_ssize_t *level, double *weight) noexcept nogil:
    # Turns a block's log weights into probabilities, and returns the log-likelihood of `level`.
    cdef Py_ssize_t i, k
    cdef double value = 0.0, product = 1.0
    cdef double top[BLOCK]
    cdef double total[BLOCK]
    cdef double *row
    for i in range(size):
        top[i], total[i] = weight[i], 0.0
    for k in range(1, n_bins):
        raise_to(top, weight + k * BLOCK, size)
    for i in range(size):
        value += weight[level[i] * BLOCK + i] - top[i]
    for k in range(n_bins):
        row = weight + k * BLOCK
        for i in range(size):
            row[i] -= top[i]
        # Held above the range where products of probabilities would be denormal, and slow.
        exp_in_place(row, size, -200.0)
        for i in range(size):
            total[i] += row[i]
    for i in range(size):
        product *= total[i]
        if product > 1e250:
            value, product = value - log(product), 1.0
    for i in range(size):
        total[i] = 1.0 / total[i]
    for k in range(n_bins):
        row = weight + k * BLOCK
        for i in range(size):
            row[i] *= total[i]
    return value - log(product)


def bin_sums(const double[:, ::1] slopes, const double[:, ::1] z, const Py_ssize_t[::1] level, const double[:, ::1] by):
    """Return the log-likelihood of `level` under the log weights `slopes @ z`, and `probabilities @ by.T`.

    `z` and `by` have a column for each subject, and at least one row.
    """
    cdef Py_ssize_t n_bins = slopes.shape[0], n = z.shape[1], width = by.shape[0], first = 0, size
    cdef double value = 0.0
    result = np.zeros((n_bins, width))
    cdef double[:, ::1] sums = result, weight = np.empty((n_bins, BLOCK))
    with nogil:
        while first < n:
            size = min(BLOCK, n - first)
            multiply(n_bins, z.shape[0], size, &slopes[0, 0], &z[0, first], n, &weight[0, 0])
            value += normalise(n_bins, size, &level[first], &weight[0, 0])
            add_cross(n_bins, width, size, 1.0, &weight[0, 0], &by[0, first], n, &sums[0, 0], width)
            first += size
    return value, result


def bin_moments(
    const double[:, ::1] slopes,
    const double[:, ::1] z,
    const Py_ssize_t[::1] level,
    const double[:, ::1] scores,
    const Py_ssize_t[::1] score,
    const Py_ssize_t[::1] predictor,
):
    """Return the log-likelihood, and the sums over subjects of the sufficient statistics' means and covariances.

    The statistics are each bin's indicator, and then for each term `scores[score, bin] * z[predictor]`. The terms
    are sorted by `score`. There is at least one score, and the first row of `z` is 1.
    """
    cdef Py_ssize_t n_bins = slopes.shape[0], n = z.shape[1], q = z.shape[0], n_scores = scores.shape[0]
    cdef Py_ssize_t n_terms = score.shape[0], width = n_bins + n_terms, first = 0, size, i, j, k, start, stop
    cdef double value = 0.0
    cdef const double *source
    cdef double *target
    cdef double *factor
    mean, covariance = np.zeros(width), np.zeros((width, width))
    cdef double[::1] expected = mean
    cdef double[:, ::1] out = covariance, totals = np.zeros((n_bins, q)), products = np.empty((n_scores, n_bins))
    # The probabilities, then the terms' means; the scores' means and covariances; one score's predictors.
    cdef double[:, ::1] block = np.empty((width + 1, BLOCK)), moments = np.empty((2 * n_scores, BLOCK))
    cdef double[:, ::1] own = np.empty((n_terms + 1, BLOCK))
    with nogil:
        while first < n:
            size = min(BLOCK, n - first)
            multiply(n_bins, q, size, &slopes[0, 0], &z[0, first], n, &block[0, 0])
            value += normalise(n_bins, size, &level[first], &block[0, 0])
            add_cross(n_bins, q, size, 1.0, &block[0, 0], &z[0, first], n, &totals[0, 0], q)
            multiply(n_scores, n_bins, size, &scores[0, 0], &block[0, 0], BLOCK, &moments[0, 0])
            for j in range(n_terms):
                source, factor, target = &z[predictor[j], first], &moments[score[j], 0], &block[n_bins + j, 0]
                for i in range(size):
                    own[j, i], target[i] = source[i], source[i] * factor[i]
            add_cross(n_bins, width, size, -1.0, &block[0, 0], &block[0, 0], BLOCK, &out[0, 0], width)
            start = 0
            while start < n_terms:
                stop, k = start, score[start]
                while stop < n_terms and score[stop] == k:
                    stop += 1
                for j in range(k, n_scores):
                    for i in range(n_bins):
                        products[j, i] = scores[k, i] * scores[j, i]
                multiply(n_scores - k, n_bins, size, &products[k, 0], &block[0, 0], BLOCK, &moments[n_scores + k, 0])
                for j in range(k, n_scores):
                    for i in range(size):
                        moments[n_scores + j, i] -= moments[k, i] * moments[j, i]
                for j in range(start, n_terms):
                    source, factor, target = &own[j, 0], &moments[n_scores + score[j], 0], &block[n_bins + j, 0]
                    for i in range(size):
                        target[i] = source[i] * factor[i]
                j = n_bins + start
                add_cross(stop - start, width - j, size, 1.0, &own[start, 0], &block[j, 0], BLOCK, &out[j, j], width)
                start = stop
            first += size
        for k in range(n_bins):
            expected[k] = totals[k, 0]
            out[k, k] += totals[k, 0]
            for j in range(n_terms):
                expected[n_bins + j] += scores[score[j], k] * totals[k, predictor[j]]
                out[k, n_bins + j] += scores[score[j], k] * totals[k, predictor[j]]
        for j in range(width):
            for k in range(j):
                out[j, k] = out[k, j]
    return value, mean, covariance
