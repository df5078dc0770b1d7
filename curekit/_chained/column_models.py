"""The model of one column given the others, as a sweep and a prediction use it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Floats
from .bins import Bins
from .column_types import ColumnType
from .draws import draw_from_bins, draw_numeric
from .family import RowLikelihood
from .loglinear import LogLinear
from .parametric import density_of, fit_parametric, quantiles_of
from .predictors import Predictors


@dataclass(frozen=True)
class ColumnModel(ABC):
    """A column's type and predictors. `z` is always the predictors, as terms by subjects."""

    kind: ColumnType
    predictors: Predictors

    @abstractmethod
    def fit(self, z: Floats, x: Floats, last: Floats | None, rng: np.random.Generator | None) -> tuple[Floats, Any]:
        """Return where the next fit should start, and drawn parameters; without `rng`, the estimates.

        Terms of the outcome may follow the model's own predictors in `z`.
        """

    @abstractmethod
    def draw(
        self, parameters: Any, z: Floats, current: Floats, likelihood: RowLikelihood, rng: np.random.Generator
    ) -> Floats:
        """Take a step from `current` that leaves the model times the likelihood invariant."""

    @abstractmethod
    def quantiles(self, parameters: Any, z: Floats, shares: Floats) -> Floats:
        """Return each row's quantile at its share."""


@dataclass(frozen=True)
class ParametricModel(ColumnModel):
    """A normal, lognormal or count column. `start` is a first guess of the parameters."""

    start: Floats | None = None

    def fit(self, z: Floats, x: Floats, last: Floats | None, rng: np.random.Generator | None) -> tuple[Floats, Any]:
        return fit_parametric(self.kind, z.T, x, self.start if last is None else last, rng)

    def draw(
        self, parameters: Any, z: Floats, current: Floats, likelihood: RowLikelihood, rng: np.random.Generator
    ) -> Floats:
        return draw_numeric(self.kind, current, density_of(self.kind, parameters, z.T), likelihood, rng)

    def quantiles(self, parameters: Any, z: Floats, shares: Floats) -> Floats:
        return quantiles_of(self.kind, density_of(self.kind, parameters, z.T), shares)


@dataclass(frozen=True)
class BinnedModel(ColumnModel):
    """A column that takes only observed values. The first `n_main` scores go with every term of the outcome."""

    bins: Bins
    form: LogLinear
    start: Floats
    n_main: int

    def fit(self, z: Floats, x: Floats, last: Floats | None, rng: np.random.Generator | None) -> tuple[Floats, Any]:
        if len(self.bins) == 1:
            return self.start, np.zeros((1, len(z)))
        form, start, extra = self.form, self.start, np.arange(len(self.predictors.pairs), len(z))
        if len(extra):
            score, predictor = np.repeat(np.arange(self.n_main), len(extra)), np.tile(extra, self.n_main)
            form, positions = form.with_terms(score, predictor, np.full(len(score), 1 / 5.0**2))
            n_free, start = len(self.bins) - 1, np.zeros(len(start) + len(score))
            start[:n_free], start[positions[: len(self.form.score)]] = self.start[:n_free], self.start[n_free:]
        return form.draw(z, self.bins.of(x), last if last is not None and len(last) == len(start) else start, rng)

    def draw(
        self, parameters: Any, z: Floats, current: Floats, likelihood: RowLikelihood | None, rng: np.random.Generator
    ) -> Floats:
        return draw_from_bins(self.kind, self.bins, parameters, z.T, current, likelihood, rng)

    def quantiles(self, parameters: Any, z: Floats, shares: Floats) -> Floats:
        log_weight, every = parameters @ z, np.arange(len(self.bins))
        lowest, highest = (self.bins.at(every, np.full(len(every), share)) for share in (0.0, 1 - 1e-12))
        log_weight[(highest < self.kind.low) | (lowest > self.kind.high)] = -np.inf
        weight = np.exp(log_weight - log_weight.max(axis=0))
        below, rows = np.cumsum(weight, axis=0), np.arange(len(shares))
        point = shares * below[-1]
        chosen = (below <= point).sum(axis=0)
        within = np.clip(1 - (below[chosen, rows] - point) / weight[chosen, rows], 0.0, 1 - 1e-12)
        return np.clip(self.bins.at(chosen, within), self.kind.low, self.kind.high)
