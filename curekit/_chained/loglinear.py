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
from .._kernels.loglinear import BinRegression
from .._kernels.terms import Terms


@dataclass(frozen=True)
class LogLinear:
    """A model's form. `scores` is scores by bins. The terms are sorted by `score`, and have a prior `precision`."""

    scores: Floats
    score: Ints
    predictor: Ints
    precision: Floats

    @cached_property
    def prior(self) -> Floats:
        """The prior precision of all the parameters. Every bin occurs, so the intercepts need next to none."""
        return np.concatenate([np.full(self.scores.shape[1] - 1, 1e-6), self.precision])

    def with_terms(self, score: Ints, predictor: Ints, precision: Floats) -> tuple["LogLinear", Ints]:
        """Return the model with more terms, and the positions there of this model's terms and then of those."""
        parts = [np.concatenate(each) for each in zip(self.terms, (score, predictor, precision), strict=True)]
        order = np.argsort(parts[0], kind="stable")
        return LogLinear(self.scores, *(part[order] for part in parts)), self.scores.shape[1] - 1 + np.argsort(order)

    @property
    def terms(self) -> tuple[Ints, Ints, Floats]:
        return self.score, self.predictor, self.precision

    def regression(self, terms: Terms, x: Floats, cuts: Floats, start: Floats, proper: bool) -> BinRegression:
        """Return the step that fits the model, from `start`, and draws its parameters."""
        return BinRegression(terms, x, cuts, self.scores, self.score, self.predictor, start, self.prior, proper)
