"""Design matrices and their weighted cross-products."""

import numpy as np

from libc.math cimport isfinite
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dpotrf

# Rows scaled at a time: enough to keep BLAS busy, few enough to stay in cache.
cdef Py_ssize_t BLOCK = 256


def expand_terms(
    const double[:, ::1] values,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] columns,
    const Py_ssize_t[::1] levels,
    const double[::1] center,
    const double[::1] scale,
):
    """Evaluate centred and scaled terms on each row.

    Term j is the product of the factors starts[j] to starts[j + 1]. A factor is its column's value
    when its level is negative, and otherwise the indicator of that level. An empty product is 1.
    """
    cdef Py_ssize_t n = values.shape[0], n_terms = center.shape[0], first, last, i, j, f, column
    cdef double level, shift, factor
    result = np.empty((n, n_terms))
    cdef double[:, ::1] out = result
    with nogil:
        first = 0
        while first < n:
            last = min(first + BLOCK, n)
            for j in range(n_terms):
                shift = center[j]
                factor = 1.0 / scale[j]
                f = starts[j]
                if starts[j + 1] == f:
                    for i in range(first, last):
                        out[i, j] = (1.0 - shift) * factor
                    continue
                if starts[j + 1] == f + 1 and levels[f] < 0:
                    column = columns[f]
                    for i in range(first, last):
                        out[i, j] = (values[i, column] - shift) * factor
                    continue
                for i in range(first, last):
                    out[i, j] = 1.0
                for f in range(starts[j], starts[j + 1]):
                    column = columns[f]
                    level = <double> levels[f]
                    for i in range(first, last):
                        out[i, j] *= values[i, column] if level < 0 else <double> (values[i, column] == level)
                for i in range(first, last):
                    out[i, j] = (out[i, j] - shift) * factor
            first = last
    return result


def weighted_cross(const double[:, ::1] left, const double[::1] weight, const double[:, ::1] right):
    """Return left.T @ diag(weight) @ right. Rows of weight zero cost nothing."""
    cdef Py_ssize_t n = left.shape[0], i = 0, j
    cdef int p = <int> left.shape[1], q = <int> right.shape[1], filled
    cdef double one = 1.0, w
    cdef const double *source
    cdef double *target
    result = np.zeros((p, q))
    if n == 0 or p == 0 or q == 0:
        return result
    cdef double[:, ::1] out = result
    cdef double[::1] buffer = np.empty(BLOCK * (p + q))
    cdef double *scaled = &buffer[0]
    cdef double *plain = &buffer[BLOCK * p]
    cdef bint sparse
    with nogil:
        filled = 0
        for j in range(min(n, BLOCK)):
            filled += weight[j * (n // min(n, BLOCK))] != 0.0
        sparse = filled < 0.7 * min(n, BLOCK)
        while i < n:
            filled = 0
            if not sparse:
                plain = <double *> &right[i, 0]
            while i < n and filled < BLOCK:
                w = weight[i]
                if w != 0.0 or not sparse:
                    source = &left[i, 0]
                    target = scaled + filled * p
                    for j in range(p):
                        target[j] = w * source[j]
                    if sparse:
                        source = &right[i, 0]
                        target = plain + filled * q
                        for j in range(q):
                            target[j] = source[j]
                    filled += 1
                i += 1
            if filled:
                dgemm("N", "T", &q, &p, &filled, &one, plain, &q, scaled, &p, &one, &out[0, 0], &q)
    return result


def split_predictor(
    const double[:, ::1] values,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] columns,
    const Py_ssize_t[::1] levels,
    const double[::1] center,
    const double[::1] scale,
    const double[::1] coefficients,
    Py_ssize_t column,
    Py_ssize_t n_levels,
):
    """Split each row's linear predictor into what does and what does not depend on one column.

    The terms are those of `expand_terms`, and none has the column twice. The result's first row is the
    part without the column. The next is the slope in it or, for a factor, one follows for each level.
    """
    cdef Py_ssize_t n = values.shape[0], i, j, f, part
    cdef double term, constant = 0.0
    result = np.zeros((1 + max(n_levels, 1), n))
    cdef double[:, ::1] out = result
    cdef double[::1] raw = np.empty(center.shape[0])
    with nogil:
        for j in range(center.shape[0]):
            raw[j] = coefficients[j] / scale[j]
            constant -= raw[j] * center[j]
        for i in range(n):
            out[0, i] = constant
            for j in range(center.shape[0]):
                term = raw[j]
                part = 0
                for f in range(starts[j], starts[j + 1]):
                    if columns[f] == column:
                        part = 1 + max(levels[f], 0)
                    elif levels[f] < 0:
                        term *= values[i, columns[f]]
                    else:
                        term *= values[i, columns[f]] == levels[f]
                out[part, i] += term
    return result


def floored_cholesky(const double[:, :] information, double floor):
    """Return the upper Cholesky factor in Fortran order, or None if there is none.

    Each diagonal element is first raised by `floor` times one more than itself. One triangle is read.
    """
    cdef int size = <int> information.shape[0], failed = 0
    cdef Py_ssize_t i, j
    result = np.zeros((size, size), order="F")
    if size == 0:
        return result
    cdef double[::1, :] factor = result
    with nogil:
        for j in range(size):
            for i in range(j + 1):
                factor[i, j] = information[j, i]
            factor[j, j] += floor * (1.0 + factor[j, j])
        dpotrf("U", &size, &factor[0, 0], &size, &failed)
    return None if failed or not isfinite(factor[size - 1, size - 1]) else result
