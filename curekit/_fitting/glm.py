"""Logistic, multinomial and linear regression, on standardised design matrices."""

import numpy as np

from .._core import Floats
from .._kernels.likelihoods import logistic_pass
from .._kernels.linear import draw_from_sums
from .._kernels.matrices import weighted_cross
from .newton import Curvature, Objective, Quadratic


def softplus(x: Floats) -> Floats:
    """Return log(1 + exp(x)); several times as fast as `numpy.logaddexp`."""
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


def logistic_objective(
    matrix: Floats, outcome: Floats, weight: Floats | None = None, offset: Floats | None = None
) -> Objective:
    """Return the logistic log-likelihood. `outcome` may hold probabilities."""
    weights = np.ones(len(matrix)) if weight is None else weight

    def objective(coefficients: Floats) -> tuple[float, Curvature]:
        value, rows = logistic_pass(matrix, coefficients, offset, outcome, weights)
        return value, lambda _: Quadratic(rows[0].dot(matrix), weighted_cross(matrix, rows[1], matrix))

    return objective


def log_class_probabilities(matrix: Floats, coefficients: Floats) -> Floats:
    """Return a multinomial model's log probabilities, subjects by classes.

    `coefficients` holds those of class 1 against class 0, then those of class 2, and so on.
    """
    by_class = coefficients.reshape(-1, matrix.shape[1])
    log_odds = np.zeros((len(by_class) + 1, len(matrix)))
    log_odds[1:] = by_class @ matrix.T
    log_odds -= log_odds.max(axis=0)
    return (log_odds - np.log(np.exp(log_odds).sum(axis=0))).T


def multinomial_objective(matrix: Floats, outcome: Floats, weight: Floats | None = None) -> Objective:
    """Return the multinomial log-likelihood. `outcome` is subjects by classes, and its rows sum to 1."""
    n_free, size = outcome.shape[1] - 1, matrix.shape[1]
    if n_free == 1:
        return logistic_objective(matrix, np.ascontiguousarray(outcome[:, 1]), weight)
    weights = np.ones(len(matrix)) if weight is None else weight

    def objective(coefficients: Floats) -> tuple[float, Curvature]:
        log_probability = log_class_probabilities(matrix, coefficients)

        def curvature(_: float) -> Quadratic:
            probability = np.exp(log_probability.T[1:])
            information = np.empty((n_free, size, n_free, size))
            for k in range(n_free):
                for m in range(k + 1):
                    block = weighted_cross(matrix, weights * probability[k] * ((k == m) - probability[m]), matrix)
                    information[k, :, m] = information[m, :, k] = block
            gradient = ((outcome.T[1:] - probability) * weights) @ matrix
            return Quadratic(gradient.ravel(), information.reshape(n_free * size, -1))

        return float(weights @ np.einsum("ik,ik->i", outcome, log_probability)), curvature

    return objective


def draw_linear(matrix: Floats, outcome: Floats, rng: np.random.Generator | None) -> tuple[Floats, Floats, float]:
    """Fit a normal linear model of a standardised outcome, and draw from its posterior.

    Returns the least-squares coefficients, the drawn coefficients and the drawn residual deviation.
    With `rng` None the estimates stand in for the draws.
    """
    return draw_from_sums(len(matrix), np.dot(matrix.T, matrix), np.dot(outcome, matrix), outcome.dot(outcome), rng)
