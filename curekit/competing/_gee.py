"""Estimating equations for link(F(t | x)) = baseline(t) + x @ beta, with pseudo-values as responses.

Each working covariance makes the equations the gradient of a quasi-likelihood, so the Newton solver
applies. Arrays are times by subjects; the parameters are the baseline's and then beta.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from scipy.special import logit

from .._core import Floats, Ints
from .._fitting import Curvature, Quadratic, Solution, maximize
from .._kernels.estimating import independence_pass
from .._kernels.matrices import weighted_cross

LINKS = ("cloglog", "identity", "logit", "log")
CORRELATIONS = ("independence", "exact", "empirical")

# Cells (times by subjects) worked on at once, so that the temporary arrays stay in cache.
_CELLS = 16384
_LEAST_VARIANCE = 1e-6


def _base(link: str, baseline: Floats, effect: Floats) -> Floats:
    """Return the linear predictors for the identity link, and their exponentials for the others."""
    if link == "identity":
        return baseline[:, None] + effect
    return np.exp(np.minimum(baseline, 100.0))[:, None] * np.exp(np.minimum(effect, 100.0))


def inverse_link(link: str, baseline: Floats, effect: Floats) -> tuple[Floats, Floats, Floats | float]:
    """Return the mean, its derivative in the linear predictor, and its second derivative over its first."""
    rate = _base(link, baseline, effect)
    if link == "identity":
        return rate, np.ones(rate.shape), 0.0
    if link == "logit":
        mean = rate / (1 + rate)
        return mean, mean / (1 + rate), 1 - 2 * mean
    if link == "log":
        return rate, rate, 1.0
    survival = np.exp(-rate)
    return 1 - survival, rate * survival, 1 - rate


def apply_link(link: str, mean: Floats) -> Floats:
    """Return the linear predictor of a mean strictly between 0 and 1."""
    if link == "cloglog":
        return np.log(-np.log1p(-mean))
    return mean if link == "identity" else logit(mean) if link == "logit" else np.log(mean)


class Weights(Protocol):
    """The inverse working covariances W of some subjects."""

    def apply(self, change: Floats) -> Floats:
        """Return W @ change for each subject."""

    def summed(self, slope: Floats) -> Floats:
        """Return the sum over subjects of diag(slope) @ W @ diag(slope)."""


class _Identity:
    def apply(self, change: Floats) -> Floats:
        return change

    def summed(self, slope: Floats) -> Floats:
        return np.diag(np.einsum("si,si->s", slope, slope))


class _Common:
    def __init__(self, inverse: Floats) -> None:
        self.inverse = inverse

    def apply(self, change: Floats) -> Floats:
        return self.inverse @ change

    def summed(self, slope: Floats) -> Floats:
        return self.inverse * (slope @ slope.T)


class _Multinomial:
    """The inverse of cov(s, t) = F(s) * (1 - F(t)). It is tridiagonal, with a weight for each interval of time."""

    def __init__(self, weight: Floats) -> None:
        self.weight = weight

    def apply(self, change: Floats) -> Floats:
        return -np.diff(self.weight * _intervals(change, 0.0), axis=0)

    def summed(self, slope: Floats) -> Floats:
        beside = np.diag(np.einsum("si,si,si->s", slope[:-1], slope[1:], self.weight[1:-1]), 1)
        return np.diag(np.einsum("si,si,si->s", slope, slope, self.weight[:-1] + self.weight[1:])) - beside - beside.T


def _intervals(curves: Floats, end: float) -> Floats:
    return np.diff(curves, axis=0, prepend=0.0, append=end)


class Equations:
    """Equation (4.3) of Moreno-Betancur (2013). `matrix` is centred and has no intercept.

    A row stands for `weight` subjects, which must be positive.
    """

    def __init__(
        self, response: Floats, matrix: Floats, link: str, correlation: str, weight: Floats | None = None
    ) -> None:
        self.weight = np.ones(len(matrix)) if weight is None else weight
        share = self.weight / self.weight.sum()
        self.response, self.matrix, self.link = np.ascontiguousarray(response), matrix, link
        self.n_times, self.size = len(response), len(response) + matrix.shape[1]
        self.marginal = response @ share
        self.common: Weights | None = None
        # Dividing least squares by the variance gives it the curvature of a likelihood, as the solver expects.
        self.scale = 1.0
        if correlation == "exact":
            # A fitted incidence can leave (0, 1) or fall. The variance of an interval is kept above a floor;
            # any working covariance leaves the estimate consistent.
            self.floor = np.maximum(0.01 * _intervals(self.marginal[:, None], 1.0), _LEAST_VARIANCE)
            return
        covariance = (response * share) @ response.T - np.outer(self.marginal, self.marginal)
        self.scale = float(covariance.diagonal().mean())
        self.common = _Identity()
        if correlation == "empirical":
            deviation = np.sqrt(covariance.diagonal())
            values, vectors = np.linalg.eigh(covariance / np.outer(deviation, deviation))
            # Times with no failure between them have the same pseudo-values.
            self.common = _Common((vectors / np.maximum(values, 1e-6)) @ vectors.T)

    def solve(self, metric: Floats) -> Solution:
        """Solve from the marginal incidence."""
        start = np.zeros(self.size)
        start[: self.n_times] = apply_link(self.link, np.clip(self.marginal, 1e-6, 1 - 1e-6))
        return maximize(self._objective, start, metric=metric)

    def _chunks(self, rows: Ints | None = None, cells: int = _CELLS) -> Iterator[tuple[slice, Any]]:
        """Yield consecutive positions among `rows` (by default all), and those rows."""
        step = max(cells // self.n_times, 16)
        for start in range(0, len(self.matrix if rows is None else rows), step):
            part = slice(start, start + step)
            yield part, part if rows is None else rows[part]

    def _mean(self, x: Floats, terms: Floats) -> tuple[Floats, Floats, Floats | float]:
        return inverse_link(self.link, x[: self.n_times], terms @ x[self.n_times :])

    def _expected_weights(self, mean: Floats) -> Weights:
        return self.common or _Multinomial(1 / np.maximum(_intervals(mean, 1.0), self.floor))

    def _loss(self, response: Floats, mean: Floats, lean: float) -> tuple[Floats, Floats, Weights]:
        """Return each subject's quasi-likelihood, its gradient in the mean, and minus its second derivative."""
        if self.common is not None:
            residual = response - mean
            pull = self.common.apply(residual)
            return -0.5 * np.einsum("si,si->i", residual, pull), pull, self.common
        seen, fitted = _intervals(response, 1.0), _intervals(mean, 1.0)
        variance = np.maximum(fitted, self.floor)
        below = fitted - variance
        value = seen * np.log(variance) - variance + below * (seen - variance - below / 2) / variance
        weight = np.where(below < 0, 1.0, lean + (1 - lean) * seen / variance) / variance
        return value.sum(axis=0), -np.diff((seen - fitted) / variance, axis=0), _Multinomial(weight)

    def _cells(self, x: Floats, rows: slice, lean: float) -> tuple[float, Floats, Floats, Floats, Floats]:
        """Differentiate some subjects' quasi-likelihood in their linear predictors.

        Returns its value; the scores and the row sums of each subject's information, stacked; the scores summed
        by time; both summed by subject; and the sum of the subjects' informations.
        """
        k, terms, response = self.n_times, self.matrix[rows], self.response[:, rows]
        weight = self.weight[rows]
        if isinstance(self.common, _Identity):
            base = _base(self.link, x[:k], terms @ x[k:])
            value, cells, by_time, by_subject = independence_pass(response, base, weight, LINKS.index(self.link), lean)
            return value, cells, by_time[0], by_subject, np.diag(by_time[1])
        mean, slope, bend = self._mean(x, terms)
        values, pull, weights = self._loss(response, mean, lean)
        score = weight * slope * pull
        bent = score * ((1 - lean) * bend)
        cells = np.array([score, weight * slope * weights.apply(slope) - bent])
        summed = weights.summed(slope * np.sqrt(weight)) - np.diag(bent.sum(axis=1))
        return float(values @ weight), cells, score.sum(axis=1), cells.sum(axis=1), summed

    def _pass(self, x: Floats, lean: float, scores: Floats | None = None) -> tuple[float, Quadratic]:
        """Sum over subjects, and fill `scores` if given. The information is observed at lean 0, and expected at 1."""
        k, value = self.n_times, 0.0
        gradient, information = np.zeros(self.size), np.zeros((self.size, self.size))
        for rows, _ in self._chunks():
            terms = self.matrix[rows]
            part, (score, row_sums), by_time, by_subject, summed = self._cells(x, rows, lean)
            value += part
            gradient[:k] += by_time
            gradient[k:] += by_subject[0] @ terms
            information[:k, :k] += summed
            information[:k, k:] += row_sums @ terms
            information[k:, k:] += weighted_cross(terms, by_subject[1], terms)
            if scores is not None:
                scores[rows] = self._by_parameter(score / self.weight[rows], terms)
        information[k:, :k] = information[:k, k:].T
        return value / self.scale, Quadratic(gradient / self.scale, information / self.scale)

    def _objective(self, x: Floats) -> tuple[float, Curvature]:
        value, observed = self._pass(x, 0.0)
        return value, lambda lean: observed if lean == 0 else self._pass(x, lean)[1]

    def _by_parameter(self, score: Floats, terms: Floats) -> Floats:
        return np.concatenate([score.T, score.sum(axis=0)[:, None] * terms], axis=1)

    def scores(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each row's unweighted term of the equations (subjects by parameters), and the expected information."""
        scores = np.empty((len(self.matrix), self.size))
        information = self._pass(x, 1.0, scores)[1].information * self.scale
        # The trace keeps a direction without information finite; the fit has warned of it.
        return scores, information + np.diag(1e-12 * information.diagonal() + 1e-30)

    def n_floored(self, x: Floats) -> int:
        """Count the subjects whose exact working covariance is invalid or nearly so, and has been floored."""
        if self.common is not None or self.link in ("cloglog", "logit"):
            return 0
        occurs = self.floor[:, 0] > _LEAST_VARIANCE
        low = (_intervals(self._mean(x, self.matrix[rows])[0], 1.0) < self.floor for rows, _ in self._chunks())
        return sum(int(cells[occurs].any(axis=0).sum()) for cells in low)

    def responses_to(self, x: Floats, change: Floats, rows: Ints | None = None) -> Floats:
        """Return how the terms of these subjects move when their pseudo-values move by `change`."""
        moved = np.empty((change.shape[1], self.size))
        for part, chosen in self._chunks(rows):
            terms = self.matrix[chosen]
            mean, slope, _ = self._mean(x, terms)
            moved[part] = self._by_parameter(slope * self._expected_weights(mean).apply(change[:, part]), terms)
        return moved

    def jackknife(self, x: Floats, scores: Floats, information: Floats, to_user: Floats) -> Floats:
        """Return the approximate jackknife covariance: one scoring step without each subject (Yan and Fine 2004)."""
        k, n = self.n_times, float(self.weight.sum())
        total = np.zeros_like(information)
        for rows, _ in self._chunks(cells=_CELLS * 64 * k // self.size**2):
            terms = self.matrix[rows]
            mean, slope, _ = self._mean(x, terms)
            weights = self._expected_weights(mean)
            own = np.empty((len(terms), self.size, self.size))
            for s, unit in enumerate(np.eye(k)):
                own[:, s] = self._by_parameter(slope * weights.apply(slope * unit[:, None]), terms)
            own[:, k:] = terms[:, :, None] * own[:, None, :k].sum(axis=2)
            steps = np.linalg.solve(information - own, scores[rows, :, None])[:, :, 0] @ to_user.T
            total += (steps.T * self.weight[rows]) @ steps
        return total * max(n - self.size, 1) / n
