"""Logistic, multinomial and linear regression, on standardised design matrices."""

import math

import numpy as np
from scipy.linalg import lapack

from .._core import Floats
from .._kernels.likelihoods import logistic_pass
from .._kernels.matrices import floored_cholesky, weighted_cross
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
    n_rows, size = matrix.shape
    gram = np.dot(matrix.T, matrix)
    # With few rows a ridge is needed, or the fit would be perfect.
    scarce = n_rows < size + 5
    factor = floored_cholesky(gram + np.eye(size) if scarce else gram, 1e-9)
    if factor is not None:
        # A term that is aliased in these rows may vary in those to be predicted, so it gets a prior.
        aliased = factor.diagonal() ** 2 < 3e-8 * (1 + gram.diagonal())
        if np.count_nonzero(aliased):
            factor = floored_cholesky(gram + np.diag(1.0 * aliased), 1e-9)
    if factor is None:
        raise FloatingPointError("The predictors of a linear imputation model are not finite.")
    estimate = lapack.dpotrs(factor, np.dot(outcome, matrix))[0]
    residual = outcome - np.dot(matrix, estimate)
    squares, df = float(np.dot(residual, residual)), n_rows - size
    if scarce:
        squares, df = squares + 5.0, max(df, 0) + 5
    if rng is None:
        return estimate, estimate, max(math.sqrt(squares / df), 1e-7)
    deviation = max(math.sqrt(squares / rng.chisquare(df)), 1e-7)
    return estimate, estimate + deviation * lapack.dtrtrs(factor, rng.standard_normal(size))[0], deviation
