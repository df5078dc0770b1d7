"""A posterior draw of logistic coefficients in one call. Sweeps make thousands, on data too small to repay numpy."""

import numpy as np

from libc.math cimport cos, exp, fabs, log, sin, sqrt
from scipy.linalg.cython_blas cimport dgemv, dsyrk, dtrmv, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

cdef double TURN = 6.283185307179586


cdef void predict(const double[:, ::1] matrix, const double *x, double *out) noexcept nogil:
    cdef int n = <int> matrix.shape[0], p = <int> matrix.shape[1], step = 1
    cdef double one = 1.0, zero = 0.0
    dgemv("T", &p, &n, &one, <double *> &matrix[0, 0], &p, <double *> x, &step, &zero, out, &step)


cdef double log_posterior(
    const double[:, ::1] matrix, const double[::1] outcome, const double[::1] offset, const double[::1] precision,
    const double *x, double *chance,
) noexcept nogil:
    # Leaves the fitted probabilities in `chance`.
    cdef Py_ssize_t i
    cdef double total = 0.0, product = 1.0, log_odds, small
    predict(matrix, x, chance)
    for i in range(matrix.shape[0]):
        log_odds = chance[i] + offset[i]
        small = exp(-fabs(log_odds))
        total += outcome[i] * log_odds - 0.5 * (log_odds + fabs(log_odds))
        chance[i] = (1.0 if log_odds > 0.0 else small) / (1.0 + small)
        product *= 1.0 + small
        if product > 1e250:
            total -= log(product)
            product = 1.0
    for i in range(matrix.shape[1]):
        total -= 0.5 * precision[i] * x[i] * x[i]
    return total - log(product)


cdef double whitened_square(int p, double *factor, const double *x, const double *mode, double *work) noexcept nogil:
    cdef int j, step = 1
    cdef double total = 0.0
    for j in range(p):
        work[j] = x[j] - mode[j]
    dtrmv("U", "N", "N", &p, factor, &p, work, &step)
    for j in range(p):
        total += work[j] * work[j]
    return total


def draw_logistic(
    const double[:, ::1] matrix, const double[::1] outcome, const double[::1] offset, const double[::1] precision,
    const double[::1] start, const double[::1] current, const double[::1] normal, const double[::1] uniform,
):
    """Return the posterior mode and a draw, under independent normal priors of positive `precision`.

    The mode is searched from `start` as `posterior_mode` does. `normal` gives a draw from the normal
    approximation there, which is returned if `uniform` is empty. Otherwise it spans the ellipse of a slice
    step from `current`, which leaves the exact posterior invariant. `matrix` needs a row and a column.
    """
    cdef int n = <int> matrix.shape[0], p = <int> matrix.shape[1], unit = 1, failed = 0
    cdef Py_ssize_t i, j, k, _round, _halving
    cdef double one = 1.0, zero = 0.0, reached = 0.0, value, decrement, length, root, height, angle, low, high
    result, scratch = np.empty((2, p)), np.empty(<Py_ssize_t> (n + p + 3) * p + n)
    cdef double[:, ::1] out = result
    cdef double[::1] memory = scratch
    cdef double *mode = &out[0, 0]
    cdef double *drawn = &out[1, 0]
    cdef double *step = &memory[0]
    cdef double *trial = step + p
    cdef double *work = trial + p
    cdef double *factor = work + p
    cdef double *chance = factor + p * p
    cdef double *scaled = chance + n
    with nogil:
        for j in range(p):
            mode[j] = start[j]
        value = log_posterior(matrix, outcome, offset, precision, mode, chance)
        for _round in range(200):
            for j in range(p):
                step[j] = -precision[j] * mode[j]
            for i in range(n):
                root = sqrt(chance[i] * (1.0 - chance[i]))
                for j in range(p):
                    step[j] += (outcome[i] - chance[i]) * matrix[i, j]
                    scaled[i * p + j] = root * matrix[i, j]
            dsyrk("U", "N", &p, &n, &one, scaled, &p, &zero, factor, &p)
            for j in range(p):
                factor[j * p + j] += precision[j]
            dpotrf("U", &p, factor, &p, &failed)
            dtrsv("U", "T", "N", &p, factor, &p, step, &unit)
            decrement = 0.0
            for j in range(p):
                decrement += step[j] * step[j]
            dtrsv("U", "N", "N", &p, factor, &p, step, &unit)
            length = 1.0
            for _halving in range(50):
                for j in range(p):
                    trial[j] = mode[j] + length * step[j]
                if not decrement >= 0.1:
                    break
                reached = log_posterior(matrix, outcome, offset, precision, trial, chance)
                if reached >= value + 0.05 * length * decrement:
                    break
                length /= 2
            for j in range(p):
                mode[j] = trial[j]
            if not decrement >= 0.1:
                break
            value = reached

        for j in range(p):
            step[j] = normal[j]
        dtrsv("U", "N", "N", &p, factor, &p, step, &unit)
        for j in range(p):
            drawn[j] = current[j] if uniform.shape[0] else mode[j] + step[j]
        if uniform.shape[0]:
            height = log_posterior(matrix, outcome, offset, precision, drawn, chance) + log(uniform[0])
            height += whitened_square(p, factor, drawn, mode, work) / 2
            angle = high = TURN * uniform[1]
            low = high - TURN
            for k in range(2, uniform.shape[0]):
                for j in range(p):
                    trial[j] = mode[j] + (current[j] - mode[j]) * cos(angle) + step[j] * sin(angle)
                reached = log_posterior(matrix, outcome, offset, precision, trial, chance)
                if reached + whitened_square(p, factor, trial, mode, work) / 2 > height:
                    for j in range(p):
                        drawn[j] = trial[j]
                    break
                if angle < 0.0:
                    low = angle
                else:
                    high = angle
                angle = low + (high - low) * uniform[k]
    if failed or decrement != decrement:
        raise FloatingPointError("The information matrix is not finite.")
    return result[0], result[1]
