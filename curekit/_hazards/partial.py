"""Cox's partial likelihood, with Breslow's or Efron's ties."""

from dataclasses import dataclass

import numpy as np

from .._core import Floats
from .._fitting import Curvature, Quadratic
from .._kernels.breslow import add_by_bin, efron_sums
from .._kernels.matrices import weighted_cross
from .cox import RiskSets


@dataclass(frozen=True)
class PartialState:
    """The risk sets at some coefficients.

    Attributes
    ----------
    risk : each row's weight times its relative hazard
    value : the partial log-likelihood
    increments, variances : the baseline hazard's jumps, and their variances given the coefficients
    tied : at each tied time, the events' weight times the rows f a, f a² and f² a² of `efron_sums`
    """

    risk: Floats
    value: float
    increments: Floats
    variances: Floats
    tied: Floats


class PartialLikelihood:
    """The partial log-likelihood, as an `Objective`. `weight` is each row's weight in the risk sets.

    Under Efron's method each row is one of the tied events, at their mean weight, as in R's survival.
    """

    def __init__(self, matrix: Floats, risk_sets: RiskSets, weight: Floats, efron: bool = False) -> None:
        self.matrix, self.risk_sets, self.weight = matrix, risk_sets, weight
        self.event_sum = risk_sets.row_events @ matrix
        self.tied_times = self.tied_rows = np.empty(0, dtype=np.intp)
        if efron and np.count_nonzero(risk_sets.row_events) > len(risk_sets.times):
            failed = np.flatnonzero(risk_sets.row_events > 0)
            own = risk_sets.bins[failed] - 1
            counts = np.bincount(own, minlength=len(risk_sets.times))
            self.tied_times, self.tied_rows = np.flatnonzero(counts > 1), failed[counts[own] > 1]
            self._counts, self._tied_matrix = counts[self.tied_times], matrix.take(self.tied_rows, axis=0)
            self._tie = np.cumsum(counts > 1)[risk_sets.bins[self.tied_rows] - 1] - 1

    def state(self, coefficients: Floats) -> PartialState:
        """Return the value and the baseline hazard at these coefficients."""
        events, times = self.risk_sets.events, self.tied_times
        risk = self.weight * np.exp(self.matrix @ coefficients)
        at_risk = self.risk_sets.at_risk(risk)
        logs, increments, tied = np.log(at_risk), events / at_risk, np.empty((3, 0))
        variances = increments / at_risk
        if len(times):
            failing = np.bincount(self._tie, risk[self.tied_rows]).astype(float, copy=False)
            sums = efron_sums(at_risk[times], failing, self._counts)
            logs[times], (increments[times], variances[times]) = sums[0], events[times] * sums[[1, 3]]
            tied = events[times] * sums[[2, 4, 5]]
        return PartialState(risk, float(self.event_sum @ coefficients - events @ logs), increments, variances, tied)

    def cumulative(self, state: PartialState, increments: Floats | None = None) -> Floats:
        """Return the baseline hazard that each row was exposed to. A tied event misses a part of its own jump."""
        total = self.risk_sets.cumulative(state.increments if increments is None else increments)
        if len(self.tied_times):
            scale = 1.0 if increments is None else (increments / state.increments)[self.tied_times]
            total[self.tied_rows] -= (scale * state.tied[0])[self._tie]
        return total

    def _failing(self, state: PartialState) -> Floats:
        """Sum the terms, times the risk, over the events at each tied time."""
        sums = np.zeros((len(self.tied_times), self.matrix.shape[1]))
        add_by_bin(self._tie + 1, state.risk[self.tied_rows], self._tied_matrix, sums, 0)
        return sums

    def __call__(self, coefficients: Floats) -> tuple[float, Curvature]:
        state, matrix = self.state(coefficients), self.matrix

        def curvature(_: float) -> Quadratic:
            expected = state.risk * self.cumulative(state)
            sums = self.risk_sets.moments(state.risk, matrix)
            information = weighted_cross(matrix, expected, matrix) - weighted_cross(sums, state.variances, sums)
            if len(self.tied_times):
                failing = self._failing(state)
                mixed = weighted_cross(sums.take(self.tied_times, axis=0), state.tied[1], failing)
                information += mixed + mixed.T - weighted_cross(failing, state.tied[2], failing)
            return Quadratic(self.event_sum - expected @ matrix, information)

        return state.value, curvature

    def increment_slopes(self, state: PartialState) -> Floats:
        """Return the derivatives of the baseline's jumps by the coefficients."""
        slopes = self.risk_sets.moments(state.risk, self.matrix)
        slopes *= -state.variances[:, None]
        if len(self.tied_times):
            slopes[self.tied_times] += state.tied[1][:, None] * self._failing(state)
        return slopes

    def scores(self, state: PartialState) -> Floats:
        """Return each row's weighted score residuals, which sum to the gradient (Lin and Wei 1989)."""
        sets, times = self.risk_sets, self.tied_times
        sums = sets.moments(state.risk, self.matrix)
        passed = sets.accumulate(-self.increment_slopes(state))
        scores = passed[sets.bins] if sets.entry_bins is None else passed[sets.bins] - passed[sets.entry_bins]
        means = state.increments[:, None] * sums
        if len(times):
            failing = self._failing(state)
            means[times] -= state.tied[0][:, None] * failing
            scores[self.tied_rows] -= (state.tied[1][:, None] * sums[times] - state.tied[2][:, None] * failing)[
                self._tie
            ]
        scores *= state.risk[:, None]
        scores += (sets.row_events - state.risk * self.cumulative(state))[:, None] * self.matrix
        failed = np.flatnonzero(sets.row_events > 0)
        scores[failed] -= sets.row_events[failed, None] * (means / sets.events[:, None])[sets.bins[failed] - 1]
        return scores


def cox_objective(matrix: Floats, risk_sets: RiskSets, weight: Floats, ties: str = "breslow") -> PartialLikelihood:
    """Return the partial log-likelihood with ``"breslow"`` or ``"efron"`` ties."""
    return PartialLikelihood(matrix, risk_sets, weight, ties == "efron")
