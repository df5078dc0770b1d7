"""The log-linear model of a column's bins.

Bin k has the log weight ``a[k] + sum(b[t] * scores[score[t], k] * z[predictor[t]])``, over the terms t. With one
score and two bins that is logistic regression; with an indicator for each bin, multinomial; with the ranks, the
adjacent-categories model; and with a bin's value, the density ratio model, which holds every generalised linear
model with its canonical link. The parameters are `a` without its first, then `b`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core import Floats, Ints
from .._fitting import Curvature, Objective, Penalty, Quadratic, posterior_mode
from .._kernels.columns import normalise_bins

# The cells of one block of probabilities, which then stays in cache.
_CELLS = 50_000
# The most cells whose probabilities are kept from the value for the derivatives.
_KEPT = 4_000_000


@dataclass(frozen=True)
class LogLinear:
    """A model's form. `scores` is scores by bins. The terms are sorted by `score`, and have a prior `precision`."""

    scores: Floats
    score: Ints
    predictor: Ints
    precision: Floats

    @cached_property
    def prior(self) -> Penalty:
        """The prior of the parameters. Every bin occurs, so the intercepts need next to none."""
        return Penalty(np.diag(np.concatenate([np.full(self.scores.shape[1] - 1, 1e-6), self.precision])))

    @cached_property
    def _products(self) -> tuple[list[tuple[slice, slice]], Floats]:
        """The terms of each pair of scores whose product is not always zero, and those products."""
        edges, scores = np.searchsorted(self.score, np.arange(len(self.scores) + 1)), self.scores
        own = {s: slice(edges[s], edges[s + 1]) for s in range(len(scores)) if edges[s + 1] > edges[s]}
        overlap = np.abs(scores) @ np.abs(scores).T
        pairs = [(s, t) for s in own for t in own if s <= t and overlap[s, t]]
        products = np.array([scores[s] * scores[t] for s, t in pairs]).reshape(-1, scores.shape[1])
        return [(own[s], own[t]) for s, t in pairs], products

    def with_terms(self, score: Ints, predictor: Ints, precision: Floats) -> tuple["LogLinear", Ints]:
        """Return the model with more terms, and the positions there of this model's terms and then of those."""
        parts = [np.concatenate(each) for each in zip(self.terms, (score, predictor, precision), strict=True)]
        order = np.argsort(parts[0], kind="stable")
        return LogLinear(self.scores, *(part[order] for part in parts)), self.scores.shape[1] - 1 + np.argsort(order)

    @property
    def terms(self) -> tuple[Ints, Ints, Floats]:
        return self.score, self.predictor, self.precision

    def slopes(self, parameters: Floats, n_predictors: int) -> Floats:
        """Return the matrix that turns predictors, the first of which is 1, into log weights."""
        n_bins, by_score = self.scores.shape[1], np.zeros((len(self.scores), n_predictors))
        by_score[self.score, self.predictor] = parameters[n_bins - 1 :]
        slopes = self.scores.T @ by_score
        slopes[1:, 0] += parameters[: n_bins - 1]
        return slopes

    def blocks(self, n_rows: int) -> list[slice]:
        """Return the blocks of rows to work in."""
        size = max(_CELLS // self.scores.shape[1], 256)
        return [slice(start, start + size) for start in range(0, n_rows, size)]

    def objective(self, z: Floats, level: Ints) -> Objective:
        """Return the log-likelihood. `z` is predictors by subjects."""
        n_bins, blocks = self.scores.shape[1], self.blocks(len(level))
        counts = np.bincount(level, minlength=n_bins)
        seen = np.concatenate([counts, (self.scores.take(level, axis=1) @ z.T)[self.score, self.predictor]])

        def objective(parameters: Floats) -> tuple[float, Curvature]:
            slopes, value, kept = self.slopes(parameters, len(z)), 0.0, []
            for rows in blocks:
                probability = slopes @ z[:, rows]
                value += normalise_bins(probability, level[rows])
                kept.append(probability if n_bins * len(level) <= _KEPT else None)

            def curvature(_: float) -> Quadratic:
                expected, information = np.zeros(len(seen)), np.zeros((len(seen),) * 2)
                for rows, probability in zip(blocks, kept, strict=True):
                    if probability is None:
                        probability = slopes @ z[:, rows]
                        normalise_bins(probability, level[rows])
                    self._add_moments(probability, z[:, rows], expected, information)
                return Quadratic(np.asarray(seen - expected, float)[1:], information[1:, 1:])

            return value, curvature

        return objective

    def _add_moments(self, probability: Floats, z: Floats, expected: Floats, information: Floats) -> None:
        """Add some rows' means and covariances of the sufficient statistics."""
        n_bins, terms = len(probability), z.take(self.predictor, axis=0)
        means = np.empty((len(expected), z.shape[1]))
        means[:n_bins] = probability
        np.multiply((self.scores @ probability).take(self.score, axis=0), terms, out=means[n_bins:])
        totals = probability @ z.T
        cross = totals.take(self.predictor, axis=1) * self.scores.take(self.score, axis=0).T
        expected[:n_bins] += totals[:, 0]
        expected[n_bins:] += cross.sum(axis=0)
        second = np.zeros_like(information)
        second.ravel()[: n_bins * (len(second) + 1) : len(second) + 1] = totals[:, 0]
        second[:n_bins, n_bins:], second[n_bins:, :n_bins] = cross, cross.T
        own, (pairs, products) = second[n_bins:, n_bins:], self._products
        for (left, right), weight in zip(pairs, products @ probability, strict=True):
            own[left, right] = (terms[left] * weight) @ terms[right].T
            own[right, left] = own[left, right].T
        information += second - means @ means.T

    def draw(self, z: Floats, level: Ints, start: Floats, rng: np.random.Generator | None) -> tuple[Floats, Floats]:
        """Return the posterior mode, searched from `start`, and the `slopes` of a draw (of the mode without `rng`).

        The draw is from the normal approximation, with two corrections for where that is poor. Near separation a
        draw can contradict the data, and is then pulled toward the mode. And noise in a rare bin's log weight
        would raise its share, so the intercepts take an exact Gibbs step given the other parameters.
        """
        fit = posterior_mode(self.objective(z, level), start, self.prior)
        if rng is None:
            return fit.x, self.slopes(fit.x, len(z))
        offset = fit.draw(rng) - fit.x
        whitened = fit.factor @ offset
        # A row's weights, summed, have an exponential variable in their place; the intercepts are then independent.
        auxiliary, allowed = rng.standard_exponential(len(level)), 5 + 0.75 * whitened @ whitened
        for _ in range(8):
            slopes, value, exposure = self.slopes(fit.x + offset, len(z)), 0.0, np.zeros(self.scores.shape[1])
            for rows in self.blocks(len(level)):
                probability = slopes @ z[:, rows]
                value += normalise_bins(probability, level[rows])
                exposure += probability @ auxiliary[rows]
            if value - self.prior(fit.x + offset) > fit.value - self.prior(fit.x) - allowed:
                break
            offset /= 2
        counts = np.bincount(level, minlength=len(exposure))
        slopes[:, 0] += np.log(np.maximum(rng.standard_gamma(counts), 1e-100) / exposure)
        return fit.x, slopes
