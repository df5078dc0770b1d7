"""The predictors of a column's model, and the probabilities of its bins."""

import numpy as np

from libc.math cimport log

from .vectors cimport exp_in_place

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


def normalise_bins(double[:, ::1] log_weight, const Py_ssize_t[::1] level):
    """Turn log weights, bins by subjects, into probabilities in place. Returns the log-likelihood of `level`."""
    cdef Py_ssize_t n_bins = log_weight.shape[0], n = log_weight.shape[1], first = 0, size, i, k
    cdef double value = 0.0, product = 1.0
    cdef double top[BLOCK]
    cdef double total[BLOCK]
    cdef double *row
    with nogil:
        while first < n:
            size = min(BLOCK, n - first)
            for i in range(size):
                top[i], total[i] = log_weight[0, first + i], 0.0
            for k in range(1, n_bins):
                row = &log_weight[k, first]
                for i in range(size):
                    top[i] = max(top[i], row[i])
            for i in range(size):
                value += log_weight[level[first + i], first + i] - top[i]
            for k in range(n_bins):
                row = &log_weight[k, first]
                for i in range(size):
                    # Held above the range where products of probabilities would be denormal, and slow.
                    row[i] = max(row[i] - top[i], -200.0)
                exp_in_place(row, size)
                for i in range(size):
                    total[i] += row[i]
            for i in range(size):
                product *= total[i]
                if product > 1e250:
                    value, product = value - log(product), 1.0
            for i in range(size):
                total[i] = 1.0 / total[i]
            for k in range(n_bins):
                row = &log_weight[k, first]
                for i in range(size):
                    row[i] *= total[i]
            first += size
    return value - log(product)
