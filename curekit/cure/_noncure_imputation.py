"""Imputation methods that ignore the cure fraction (Beesley et al. 2016, sections 3.3.1 to 3.3.3 and 3.3.5)."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from .._chained import Extended, Family, HazardDraw, HazardSampler, Incomplete, event_summary
from .._core import Bools, Floats
from .._data import Feature, positive_durations
from ._follow_up import FollowUp


@dataclass(frozen=True)
class NonCureState:
    """The hazard model's draw, if the method has one, and the outcome's terms in the imputation models."""

    hazard: HazardDraw | None
    outcome: Floats


class NonCureFamily(Family[NonCureState]):
    """Regression imputation on the event indicator and a function of time, or on an imputed event time.

    White and Royston's cumulative hazard comes from a Cox model of everyone, and imputed event times
    from a Weibull model of everyone. Both are drawn again in each sweep.
    """

    exact = False

    def __init__(
        self,
        table: Incomplete,
        event: Bools,
        time: Floats,
        features: Sequence[Feature],
        method: str,
        impute_event_times: bool,
    ) -> None:
        self.table, self.event, self.method, self.impute_event_times = table, event, method, impute_event_times
        self.features = table.with_auxiliaries({"all": features})["all"]
        self.hazard = None
        self.monitored = []
        if impute_event_times or method == "white_royston":
            self.hazard = HazardSampler(table, self.features, "weibull" if impute_event_times else "cox", event, time)
            self.monitored = [f"hazard/{name}" for name in self.hazard.names]
        self.has_state = self.hazard is not None

        self.time, self.n_fitted = time, len(time)
        self.outcome_summary = self._summary()

    def _summary(self) -> Floats:
        event, time = self.event, self.time
        if self.method == "log_time":
            return np.column_stack([event, _standardise(np.log(positive_durations(time)))])
        if self.method == "outcome_bins":
            bins = np.empty(len(time), dtype=np.intp)
            for group, first in ((event, 0), (~event, 4)):
                bins[group] = first + _quantile_bins(time[group], 4, int(group[: self.n_fitted].sum()))
            return _indicators(bins)
        return event_summary(event, time)

    def start(self, values: Floats, rng: np.random.Generator) -> NonCureState:
        return NonCureState(None, self.outcome_summary)

    def update(self, state: NonCureState, values: Floats, rng: np.random.Generator) -> NonCureState:
        if self.hazard is None:
            return state
        matrix = self.hazard.matrix(values)
        return self._given(self.hazard.draw(state.hazard, matrix, np.ones(len(values)), rng), matrix, rng)

    def _given(self, draw: HazardDraw, matrix: Floats, rng: np.random.Generator) -> NonCureState:
        assert self.hazard is not None
        cumulative = self.hazard.cumulative(draw)
        if not self.impute_event_times:
            return NonCureState(draw, np.column_stack([self.event, _standardise(cumulative)]))

        # A Weibull's log cumulative hazard is linear in log time, so it serves for the imputed time itself.
        cumulative = cumulative + ~self.event * rng.standard_exponential(len(matrix)) / self.hazard.risk(draw, matrix)
        if self.method == "outcome_bins":
            return NonCureState(draw, _indicators(_quantile_bins(cumulative, 8, self.n_fitted)))
        term = np.log(np.maximum(cumulative, 1e-300)) if self.method == "log_time" else cumulative
        return NonCureState(draw, _standardise(term)[:, None])

    def predictors(self, state: NonCureState, values: Floats, column: int, others: Floats) -> Floats:
        return self.table.with_products(state.outcome, values, column, self.features)

    def extended(self, state: NonCureState, outcome: FollowUp, values: Floats, rng: np.random.Generator) -> Extended:
        other = copy(self)
        other.event, other.time = np.append(self.event, outcome.event), np.append(self.time, outcome.time)
        if self.hazard is None or state.hazard is None:
            return other, NonCureState(None, other._summary())
        other.hazard = self.hazard.extended(outcome.time)
        return other, other._given(state.hazard, self.hazard.matrix(values), rng)

    def monitor(self, state: NonCureState) -> Floats:
        return np.empty(0) if self.hazard is None or state.hazard is None else self.hazard.monitor(state.hazard)


def _standardise(term: Floats) -> Floats:
    return (term - term.mean()) / (term.std() or 1.0)


def _quantile_bins(time: Floats, n_bins: int, n_fitted: int) -> np.ndarray:
    """Cut all the times at quantiles of the first `n_fitted`."""
    cuts = np.quantile(time[:n_fitted], np.arange(1, n_bins) / n_bins) if n_fitted else time[:0]
    return np.searchsorted(cuts, time)


def _indicators(bins: np.ndarray) -> Floats:
    return np.asarray(bins[:, None] == np.unique(bins)[1:], dtype=float)
