"""The algebra of a subject's random intercept and slope, for sampling a linear mixed model.

A symmetric 2 by 2 matrix is stored as its entries 00, 01 and 11. With Z the random effects' design and r
the residuals from the fixed effects, `gram` holds Z'Z and `projected` Z'r. `evidence` holds a matrix D and
then a vector h, for a further factor exp(h'b - b'Db / 2) in the density of the effects b. `variances` holds
the lower Cholesky factor of their covariance, relative to the residual deviation, and then the logarithm of
that deviation. A random intercept alone has zeros for whatever concerns the slope.
"""

import numpy as np

from libc.math cimport exp, log, sqrt


cdef struct Spread:
    double g00, g01, g11, determinant, precision


cdef struct Posterior:
    # The covariance of the effects, and the ratio of its determinant before and after seeing the data.
    double s00, s01, s11, ratio


cdef inline Spread spread_of(const double *variances) noexcept nogil:
    cdef double residual = exp(2 * variances[3]), a = variances[0], b = variances[1], c = variances[2]
    cdef double root = residual * a * c
    return Spread(residual * a * a, residual * a * b, residual * (b * b + c * c), root * root, 1.0 / residual)


cdef inline Posterior posterior_of(Spread g, const double *gram, const double *evidence) noexcept nogil:
    # (inverse(G) + H)^-1 without inverting G, which is singular at the boundary.
    cdef double h00 = gram[0] * g.precision + evidence[0]
    cdef double h01 = gram[1] * g.precision + evidence[1]
    cdef double h11 = gram[2] * g.precision + evidence[2]
    cdef double ratio = (
        1.0 + g.g00 * h00 + 2 * g.g01 * h01 + g.g11 * h11 + g.determinant * max(h00 * h11 - h01 * h01, 0.0)
    )
    cdef double share = 1.0 / ratio
    return Posterior(
        (g.g00 + g.determinant * h11) * share,
        (g.g01 - g.determinant * h01) * share,
        (g.g11 + g.determinant * h00) * share,
        ratio,
    )


def draw_effects(
    const double[::1] variances, const double[:, ::1] gram, const double[:, ::1] evidence,
    const double[:, ::1] projected, const double[:, ::1] normal,
):
    """Turn standard normals, subjects by 2, into posterior draws of the effects. Zeros give the means."""
    cdef Py_ssize_t i
    cdef Spread g = spread_of(&variances[0])
    cdef Posterior s
    cdef double first, second, root, lower
    result = np.empty((normal.shape[0], 2))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(normal.shape[0]):
            s = posterior_of(g, &gram[i, 0], &evidence[i, 0])
            first = projected[0, i] * g.precision + evidence[i, 3]
            second = projected[1, i] * g.precision + evidence[i, 4]
            root = sqrt(s.s00)
            lower = s.s01 / root if root > 0.0 else 0.0
            out[i, 0] = s.s00 * first + s.s01 * second + root * normal[i, 0]
            out[i, 1] = (
                s.s01 * first + s.s11 * second + lower * normal[i, 0]
                + sqrt(max(s.s11 - lower * lower, 0.0)) * normal[i, 1]
            )
    return result


def group_moments(
    const double[:, ::1] gram, const double[:, ::1] evidence, const double[:, ::1] projected,
    const Py_ssize_t[::1] group, Py_ssize_t n_groups,
):
    """Sum what `walk_variances` needs over groups of subjects who have the same Z'Z and D.

    A row holds the group's size, Z'Z, D, and the sums of uu', uh' + hu' and hh', where u is Z'r.
    """
    cdef Py_ssize_t i, k
    cdef double u0, u1, h0, h1
    cdef double *row
    result = np.zeros((n_groups, 16))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(gram.shape[0]):
            row = &out[group[i], 0]
            u0, u1, h0, h1 = projected[0, i], projected[1, i], evidence[i, 3], evidence[i, 4]
            row[0] += 1.0
            for k in range(3):
                row[1 + k] = gram[i, k]
                row[4 + k] = evidence[i, k]
            row[7] += u0 * u0
            row[8] += u0 * u1
            row[9] += u1 * u1
            row[10] += 2 * u0 * h0
            row[11] += u0 * h1 + u1 * h0
            row[12] += 2 * u1 * h1
            row[13] += h0 * h0
            row[14] += h0 * h1
            row[15] += h1 * h1
    return result


cdef double log_posterior(
    const double *variances, const double[:, ::1] moments, double squares, double n_observed, double tail
) noexcept nogil:
    cdef Py_ssize_t i
    cdef Spread g = spread_of(variances)
    cdef Posterior s
    cdef const double *row
    cdef double w = g.precision, total = -squares * w, product = 1.0
    cdef bint sloped = g.g11 != 0.0
    for i in range(moments.shape[0]):
        row = &moments[i, 0]
        if sloped:
            s = posterior_of(g, row + 1, row + 4)
            total += (
                s.s00 * ((row[7] * w + row[10]) * w + row[13])
                + s.s01 * ((row[8] * w + row[11]) * w + row[14]) * 2
                + s.s11 * ((row[9] * w + row[12]) * w + row[15])
            )
        else:
            s.ratio = 1.0 + g.g00 * (row[1] * w + row[4])
            total += g.g00 * ((row[7] * w + row[10]) * w + row[13]) / s.ratio
        if row[0] != 1.0:
            total -= row[0] * log(s.ratio)
            continue
        product *= s.ratio  # one logarithm then serves many subjects
        if product > 1e200:
            total -= log(product)
            product = 1.0
    total -= log(product) + tail * log(1.0 + (g.g00 + g.g11) * w / 25.0)
    return total / 2 - n_observed * variances[3]


def walk_variances(
    const double[::1] variances, const double[:, ::1] moments, double squares, double n_observed, int n_free,
    const double[:, ::1] steps, const double[::1] exponential,
):
    """Take a Metropolis step for each row of `steps`, with the effects integrated out. Returns the last point.

    `squares` is r'r over all subjects. The prior is flat in the log deviation, and multivariate Cauchy with
    scale 5 in the `n_free` entries of the Cholesky factor.
    """
    cdef Py_ssize_t i, k
    cdef double current, proposed
    cdef double trial[4]
    result = np.array(variances)
    cdef double[::1] point = result
    with nogil:
        current = log_posterior(&point[0], moments, squares, n_observed, n_free + 1)
        for i in range(steps.shape[0]):
            for k in range(4):
                trial[k] = point[k] + steps[i, k]
            proposed = log_posterior(trial, moments, squares, n_observed, n_free + 1)
            if proposed > current - exponential[i]:
                current = proposed
                for k in range(4):
                    point[k] = trial[k]
    return result


def whiten_effects(
    const double[::1] variances, const double[:, ::1] gram, const double[:, ::1] evidence,
    const double[:, :, ::1] projected, Py_ssize_t n_effects,
):
    """Return rows whose cross-product is what the random effects explain of W'W, over the residual variance.

    `projected` is Z'W, as 2 by subjects by columns, and the last column of W is the outcome.
    """
    cdef Py_ssize_t i, j, last = projected.shape[2] - 1
    cdef Spread g = spread_of(&variances[0])
    cdef Posterior s
    cdef double root, lower, rest, first, second
    result = np.empty((n_effects * gram.shape[0], last + 1))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(gram.shape[0]):
            s = posterior_of(g, &gram[i, 0], &evidence[i, 0])
            root = sqrt(s.s00)
            lower = s.s01 / root if root > 0.0 else 0.0
            rest = sqrt(max(s.s11 - lower * lower, 0.0))
            for j in range(last + 1):
                first = projected[0, i, j] * g.precision + (evidence[i, 3] if j == last else 0.0)
                second = projected[1, i, j] * g.precision + (evidence[i, 4] if j == last else 0.0)
                out[n_effects * i, j] = root * first + lower * second
                if n_effects == 2:
                    out[2 * i + 1, j] = rest * second
    return result


def trial_likelihoods(
    const double[::1] variances, const double[:, ::1] gram, const double[:, ::1] evidence, const Py_ssize_t[::1] rows,
    const double[:, ::1] outcome, const double[:, ::1] weight, const double[:, ::1] slope,
    const double[:, :, ::1] means,
):
    """Return the log-likelihood of some subjects under trial means, with the effects integrated out.

    `outcome`, `weight` (0 for a visit not seen) and `slope`, the second column of Z, are visits by all subjects.
    `means` is visits by trials by `rows`. The result is rows by trials, without the terms that no mean changes.
    """
    cdef Py_ssize_t i, j, k, row
    cdef Spread g = spread_of(&variances[0])
    cdef Posterior s
    cdef double first, second, squares, residual, pull
    result = np.empty((rows.shape[0], means.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(rows.shape[0]):
            row = rows[i]
            s = posterior_of(g, &gram[row, 0], &evidence[row, 0])
            for k in range(means.shape[1]):
                first, second, squares = evidence[row, 3], evidence[row, 4], 0.0
                for j in range(means.shape[0]):
                    if weight[j, row] > 0.0:
                        residual = outcome[j, row] - means[j, k, i]
                        pull = g.precision * weight[j, row] * residual
                        first += pull
                        second += pull * slope[j, row]
                        squares += pull * residual
                out[i, k] = (first * (s.s00 * first + 2 * s.s01 * second) + s.s11 * second * second - squares) / 2
    return result
