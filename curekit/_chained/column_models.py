"""The model of one column given the others, as a sweep and a prediction use it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core import Floats
from .._data import plain_terms
from .._fitting import weak_prior
from .._kernels.bin_draws import BinDraw
from .._kernels.candidates import Callback, Weigher
from .._kernels.counts import CountRegression
from .._kernels.linear import NormalRegression
from .._kernels.slices import COUNT, LOGNORMAL, NORMAL, SliceDraw
from .._kernels.steps import Step
from .._kernels.terms import Terms
from .bins import Bins
from .column_types import ColumnType
from .family import RowLikelihood
from .loglinear import LogLinear
from .parametric import density_of, highest_mean, quantiles_of
from .predictors import Predictors

_LAWS = {"normal": NORMAL, "lognormal": LOGNORMAL, "count": COUNT}
# The most candidates that a likelihood in Python weighs at a time.
_CANDIDATES = 50_000


def batch_of(bins: Bins) -> int:
    """Return the most cells that a likelihood in Python weighs at a time, with a candidate for each bin."""
    return max(_CANDIDATES // len(bins), 1)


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
class CompiledModel(ColumnModel):
    """A model whose fit and draw are kernels. They read and write the column x in place, in the rows of `terms`."""

    @abstractmethod
    def regression(self, terms: Terms, x: Floats, last: Floats | None, proper: bool) -> tuple[Step, Floats, Floats]:
        """Return the step that does `fit`, and the two arrays that it keeps its results in."""

    @abstractmethod
    def sampler(self, parameters: Floats, terms: Terms, x: Floats, weigher: Weigher) -> Step:
        """Return the step that does `draw`."""

    @property
    def batch(self) -> int:
        """The most cells that a likelihood in Python weighs at a time."""
        return _CANDIDATES // 2

    def fit(self, z: Floats, x: Floats, last: Floats | None, rng: np.random.Generator | None) -> tuple[Floats, Any]:
        step, mode, parameters = self.regression(plain_terms(z.T), x, last, rng is not None)
        step.run(rng)
        return mode, parameters

    def draw(
        self, parameters: Any, z: Floats, current: Floats, likelihood: RowLikelihood | None, rng: np.random.Generator
    ) -> Floats:
        drawn = current.copy()
        weigher = Weigher() if likelihood is None else Callback(lambda: likelihood, len(drawn), self.batch)
        self.sampler(parameters, plain_terms(z.T), drawn, weigher).run(rng)
        return drawn


@dataclass(frozen=True)
class ParametricModel(CompiledModel):
    """A normal, lognormal or count column. `start` is a first guess of a count's parameters."""

    start: Floats | None = None

    def regression(self, terms: Terms, x: Floats, last: Floats | None, proper: bool) -> tuple[Step, Floats, Floats]:
        kind, last = self.kind, last if last is not None and len(last) == terms.size + 1 else None
        if kind.kind != "count":
            bounded = kind.low > -np.inf or kind.high < np.inf
            truncated = bounded and kind.low <= kind.observed[0] and kind.observed[1] <= kind.high
            fit = NormalRegression(terms, x, kind.shift, kind.floor, kind.edges if truncated else None, last, proper)
            return fit, fit.parameters, fit.parameters
        assert kind.shift is not None
        if last is None:
            last = np.zeros(terms.size + 1)
            if self.start is None:
                last[0] = np.log(np.maximum(x + kind.shift - 1, 0).mean() + 0.01)
            else:
                last[: len(self.start) - 1], last[-1] = self.start[:-1], self.start[-1]
        precision = weak_prior(len(last)).ridge.diagonal().copy()
        precision[-1] = 1 / 2.0**2  # the likelihood is flat in the log size as it nears a Poisson
        search = CountRegression(terms, x, kind.shift - 1, last, precision, proper)
        return search, search.mode, search.drawn

    def sampler(self, parameters: Floats, terms: Terms, x: Floats, weigher: Weigher) -> Step:
        kind = self.kind
        description = (_LAWS[kind.kind], kind.shift or 0.0, kind.whole, kind.low, kind.high, highest_mean(kind))
        return SliceDraw(terms, x, parameters, weigher, description)

    def quantiles(self, parameters: Any, z: Floats, shares: Floats) -> Floats:
        return quantiles_of(self.kind, density_of(self.kind, parameters, z.T), shares)


@dataclass(frozen=True)
class BinnedModel(CompiledModel):
    """A column that takes only observed values. The first `n_main` scores go with every term of the outcome."""

    bins: Bins
    form: LogLinear
    start: Floats
    n_main: int

    @property
    def batch(self) -> int:
        return batch_of(self.bins)

    @cached_property
    def _forms(self) -> dict[int, tuple[LogLinear, Floats]]:
        return {len(self.predictors.pairs): (self.form, self.start)}

    def _with_outcome(self, size: int) -> tuple[LogLinear, Floats]:
        """Return the form and its start, for so many terms."""
        if size not in self._forms:
            extra = np.arange(len(self.predictors.pairs), size)
            score, predictor = np.repeat(np.arange(self.n_main), len(extra)), np.tile(extra, self.n_main)
            form, positions = self.form.with_terms(score, predictor, np.full(len(score), 1 / 5.0**2))
            n_free, start = len(self.bins) - 1, np.zeros(len(self.start) + len(score))
            start[:n_free], start[positions[: len(self.form.score)]] = self.start[:n_free], self.start[n_free:]
            self._forms[size] = form, start
        return self._forms[size]

    def regression(self, terms: Terms, x: Floats, last: Floats | None, proper: bool) -> tuple[Step, Floats, Floats]:
        if len(self.bins) == 1:
            return Step(), self.start, np.zeros((1, terms.size))
        form, start = self._with_outcome(terms.size)
        start = last if last is not None and len(last) == len(start) else start
        search = form.regression(terms, x, self.bins.cuts, start, proper)
        return search, search.mode, search.parameters

    def sampler(self, parameters: Floats, terms: Terms, x: Floats, weigher: Weigher) -> Step:
        bins = self.bins
        return BinDraw(
            terms, x, parameters, weigher, bins.donors, bins.starts, bins.cuts, self.kind.low, self.kind.high
        )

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
