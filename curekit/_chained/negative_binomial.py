"""The negative binomial likelihood, which only a count's model needs."""

import numpy as np
from scipy.special import digamma, expit, gammaln, zeta

from .._core import Floats
from .._fitting import Curvature, Objective, Quadratic
from .._kernels.matrices import weighted_cross


def negative_binomial_objective(matrix: Floats, count: Floats) -> Objective:
    """Return the log-likelihood, up to a constant, of the coefficients of the log mean and then the log size."""
    distinct, frequency = np.unique(count, return_counts=True)
    factorials = gammaln(distinct + 1)

    def objective(parameters: Floats) -> tuple[float, Curvature]:
        size = np.exp(parameters[-1])
        log_odds = matrix @ parameters[:-1] - parameters[-1]
        tail = np.log1p(np.exp(-np.abs(log_odds)))
        log_total = (np.maximum(log_odds, 0) + tail).sum()
        value = frequency @ (gammaln(distinct + size) - gammaln(size) - factorials)
        value -= count @ (np.maximum(-log_odds, 0) + tail) + size * log_total

        def curvature(lean: float) -> Quadratic:
            share, rest = expit(log_odds), expit(-log_odds)
            score, weight = count * rest - size * share, (count + size) * share * rest
            first = size * (frequency @ (digamma(distinct + size) - digamma(size)) - log_total)
            second = size**2 * (frequency @ (zeta(2, distinct + size) - zeta(2, size)))
            information = np.empty((len(parameters),) * 2)
            information[:-1, :-1] = weighted_cross(matrix, weight, matrix)
            # The mean and the size are orthogonal in expectation, which is what leaning moves toward.
            information[-1, :-1] = information[:-1, -1] = (1 - lean) * (size * share - weight) @ matrix
            information[-1, -1] = weight.sum() - 2 * size * share.sum() - first - second
            return Quadratic(np.append(score @ matrix, first - score.sum()), information)

        return float(value), curvature

    return objective
