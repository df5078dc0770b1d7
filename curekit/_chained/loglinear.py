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
from .._kernels.columns import bin_moments, bin_sums

# The longest step to the mode that is taken unchecked. A rare bin's parameters move this far in many a sweep.
_REACH = 1.0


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

    def objective(self, z: Floats, level: Ints) -> Objective:
        """Return the log-likelihood. `z` is predictors by subjects."""
        counts = np.bincount(level, minlength=self.scores.shape[1])
        seen = np.concatenate(
            [counts, (self.scores.take(level, axis=1) @ z.T)[self.score, self.predictor]], dtype=float
        )

        def objective(parameters: Floats) -> tuple[float, Curvature]:
            slopes = self.slopes(parameters, len(z))
            value, expected, information = bin_moments(slopes, z, level, self.scores, self.score, self.predictor)
            return value, lambda _: Quadratic((seen - expected)[1:], information[1:, 1:])

        return objective

    def draw(self, z: Floats, level: Ints, start: Floats, rng: np.random.Generator | None) -> tuple[Floats, Floats]:
        """Return the posterior mode, searched from `start`, and the `slopes` of a draw (of the mode without `rng`).

        The draw is from the normal approximation, with two corrections for where that is poor. Near separation a
        draw can contradict the data, and is then pulled toward the mode. And noise in a rare bin's log weight
        would raise its share, so the intercepts take an exact Gibbs step given the other parameters.
        """
        fit = posterior_mode(self.objective(z, level), start, self.prior, _REACH)
        if rng is None:
            return fit.x, self.slopes(fit.x, len(z))
        offset = fit.draw(rng) - fit.x
        whitened = fit.factor @ offset
        # A row's weights, summed, have an exponential variable in their place; the intercepts are then independent.
        auxiliary, allowed = rng.standard_exponential((1, len(level))), 5 + 0.75 * whitened @ whitened
        for _ in range(8):
            slopes = self.slopes(fit.x + offset, len(z))
            value, exposure = bin_sums(slopes, z, level, auxiliary)
            if value - self.prior(fit.x + offset) > fit.value - self.prior(fit.x) - allowed:
                break
            offset /= 2
        counts = np.bincount(level, minlength=len(exposure))
        slopes[:, 0] += np.log(np.maximum(rng.standard_gamma(counts), 1e-100) / exposure[:, 0])
        return fit.x, slopes
