"""The likelihoods that only the column models need: proportional odds and negative binomial."""

import numpy as np
from scipy.special import digamma, expit, gammaln, zeta

from .._core import Floats, Ints
from .._fitting import Curvature, Objective, Quadratic, softplus
from .._kernels.matrices import weighted_cross


def ordinal_probabilities(matrix: Floats, parameters: Floats) -> Floats:
    """Return the probability of each level. The parameters are the increasing cut-points, then the coefficients."""
    n_cuts = len(parameters) - matrix.shape[1]
    at_most = expit(parameters[:n_cuts] - (matrix @ parameters[n_cuts:])[:, None])
    return np.diff(at_most, axis=1, prepend=0.0, append=1.0)


def ordinal_objective(matrix: Floats, level: Ints, n_levels: int) -> Objective:
    """Return the proportional odds log-likelihood, for a matrix without an intercept."""
    n_cuts = n_levels - 1
    cut = np.eye(n_levels + 1)[:, 1:-1]
    above, below = np.hstack([cut[level + 1], -matrix]), np.hstack([cut[level], -matrix])

    def objective(parameters: Floats) -> tuple[float, Curvature]:
        cuts = np.concatenate([[-np.inf], parameters[:n_cuts], [np.inf]])
        predictor = matrix @ parameters[n_cuts:]
        high, low = cuts[level + 1] - predictor, cuts[level] - predictor
        # F(high) - F(low) = F(high) * F(-low) * (1 - exp(low - high)), which loses nothing in the tails.
        gap = -np.expm1(low - high)
        value = np.sum(np.log(gap) - softplus(-high) - softplus(low))

        def curvature(_: float) -> Quadratic:
            upper, lower, pull = expit(high), expit(low), 1 / gap - 1
            width = above - below
            information = (
                weighted_cross(above, upper * (1 - upper), above)
                + weighted_cross(below, lower * (1 - lower), below)
                + weighted_cross(width, pull / gap, width)
            )
            return Quadratic((1 - upper + pull) @ above - (lower + pull) @ below, information)

        return float(value), curvature

    return objective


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
