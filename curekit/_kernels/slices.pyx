"""One slice-sampling step for many independent cells of a numeric column (Neal 2003, the shrinkage procedure).

The step works on the quantiles of a logistic distribution laid over the covariate model. The unit
interval then holds the whole slice, so there is no width to tune, and the first proposal is nearly an
independent draw. A whole number stands for the unit interval around it.

The caller supplies the random numbers and the outcome's likelihood. A column is described by
`(law, shift, whole, low, high, dispersion)`. Under NORMAL, x is normal. Under LOGNORMAL, log(x + shift)
is. Under COUNT, x + shift - 1 is negative binomial. `dispersion` is the deviation, or the count's size;
each cell's `location` is the mean, or the count's log mean.
"""

import numpy as np

from libc.math cimport INFINITY, exp, floor, hypot, isnan, log, log1p, sqrt
from scipy.special.cython_special cimport gammaln

cpdef enum:
    NORMAL, LOGNORMAL, COUNT

# The columns of `state`, which has a row for each cell.
cdef enum:
    LOCATION, CENTER, WIDTH, HERE, LOWER, UPPER, HEIGHT, N_FIELDS


cdef struct Column:
    int law
    double shift
    bint whole
    double low
    double high
    double dispersion


cdef Column unpack(tuple column):
    return Column(column[0], column[1], column[2], column[3], column[4], column[5])


cdef inline double forward(Column *column, double x) noexcept nogil:
    return x if column.law == NORMAL else log(max(x + column.shift, 1e-300))


cdef inline double quantile(const double *cell, double z) noexcept nogil:
    return min(max(1.0 / (1.0 + exp((cell[CENTER] - z) / cell[WIDTH])), 1e-300), 1.0 - 2e-16)


cdef inline double evaluate(Column *column, const double *cell, double u, double *value) noexcept nogil:
    """Set the value at quantile u, and return the log density of u under the covariate model, up to a constant."""
    cdef double log_u = log(u), log_rest = log(1.0 - u), count
    cdef double z = cell[CENTER] + cell[WIDTH] * (log_u - log_rest)
    cdef double x = z if column.law == NORMAL else exp(min(z, 300.0)) - column.shift
    cdef double density = -log_u - log_rest + (0.0 if column.law == NORMAL else z)
    x = min(max(floor(x + 0.5) if column.whole else x, column.low), column.high)
    value[0] = x
    if column.law == COUNT:
        count = x + column.shift - 1.0
        density += gammaln(count + column.dispersion) - gammaln(count + 1.0)
        return density - count * log1p(column.dispersion * exp(-cell[LOCATION]))
    z = forward(column, x)
    density -= 0.5 * ((z - cell[LOCATION]) / column.dispersion) ** 2
    return density if column.law == NORMAL else density - z


cdef inline double shrink(double *cell, double uniform) noexcept nogil:
    """Propose a quantile, and shrink the interval as if it were rejected, which needs only its side."""
    cdef double u = cell[LOWER] + (cell[UPPER] - cell[LOWER]) * uniform
    if u < cell[HERE]:
        cell[LOWER] = u
    else:
        cell[UPPER] = u
    return u


def begin_slices(
    tuple description, const double[::1] current, const double[::1] location, const double[:, ::1] uniform
):
    """Start from the current values, with three uniform numbers for each cell.

    Returns the state, and the values and log densities of the current point and of a first proposal,
    each of shape (2, cells).
    """
    cdef Column column = unpack(description)
    cdef Py_ssize_t i, n = current.shape[0]
    cdef double half = 0.5 * column.whole, mean, center, width
    cdef double low = forward(&column, column.low - half), high = forward(&column, column.high + half)
    cdef double *cell
    state, points = np.empty((n, N_FIELDS)), np.empty((2, 2, n))
    cdef double[:, ::1] cells = state
    cdef double[:, :, ::1] out = points
    with nogil:
        for i in range(n):
            cell = &cells[i, 0]
            center, width = location[i], 0.65 * column.dispersion
            if column.law == COUNT:
                mean = exp(location[i])
                width = log1p((mean + mean * mean / column.dispersion) / (mean + 1.0) ** 2)
                center, width = log1p(mean) - width / 2, 0.8 * sqrt(width)
            center = min(max(center, low), high)
            if column.whole:
                width = hypot(width, 0.2 if column.law == NORMAL else 0.2 * exp(-center))
            cell[LOCATION], cell[CENTER], cell[WIDTH] = location[i], center, width
            cell[HERE] = quantile(cell, forward(&column, current[i] + column.whole * (uniform[i, 0] - 0.5)))
            cell[LOWER] = 1e-300 if low == -INFINITY else quantile(cell, low)
            cell[UPPER] = 1.0 - 2e-16 if high == INFINITY else quantile(cell, high)
            # The slice's depth goes into the current point's density, so `judge_slices` needs no random numbers.
            out[1, 0, i] = evaluate(&column, cell, cell[HERE], &out[0, 0, i]) + log(1.0 - uniform[i, 1])
            out[1, 1, i] = evaluate(&column, cell, shrink(cell, uniform[i, 2]), &out[0, 1, i])
    return state, points[0], points[1]


def propose_slices(tuple description, double[:, ::1] state, const Py_ssize_t[::1] rows, const double[:, ::1] uniform):
    """Return the values and log densities of further proposals for these cells; `uniform` is proposals by cells."""
    cdef Column column = unpack(description)
    cdef Py_ssize_t i, k
    cdef double *cell
    points = np.empty((2, uniform.shape[0], rows.shape[0]))
    cdef double[:, :, ::1] out = points
    with nogil:
        for i in range(rows.shape[0]):
            cell = &state[rows[i], 0]
            for k in range(uniform.shape[0]):
                out[1, k, i] = evaluate(&column, cell, shrink(cell, uniform[k, i]), &out[0, k, i])
    return points[0], points[1]


def judge_slices(
    double[:, ::1] state, const Py_ssize_t[::1] rows, const double[:, ::1] values, const double[:, :] log_target,
    bint first, double[::1] drawn,
):
    """Write each cell's first proposal within its slice to `drawn`, and return the cells that had none.

    With `first`, the points are those of `begin_slices`, and the current one sets the slice.
    """
    cdef Py_ssize_t i, k, row, n_left = 0
    result = np.empty(rows.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] left = result
    with nogil:
        for i in range(rows.shape[0]):
            row = rows[i]
            if first:
                state[row, HEIGHT] = -INFINITY if isnan(log_target[0, i]) else log_target[0, i]
            for k in range(first, values.shape[0]):
                if log_target[k, i] > state[row, HEIGHT]:
                    drawn[row] = values[k, i]
                    break
            else:
                left[n_left] = row
                n_left += 1
    return result[:n_left]
