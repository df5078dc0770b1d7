"""Risk sets, the weighted Breslow estimator and Cox's partial likelihood."""

from dataclasses import dataclass

import numpy as np

from .._core import Floats
from .._fitting import Curvature, Objective, Quadratic
from .._kernels.breslow import accumulate_backwards, add_by_bin, cumulative_at_rows, risk_set_sums
from .._kernels.matrices import weighted_cross


def relative_hazard(log_hazard: Floats) -> Floats:
    """Exponentiate, short of the range where the squares in an information matrix would overflow."""
    return np.exp(np.minimum(log_hazard, 300.0))


@dataclass(frozen=True)
class StepBaseline:
    """A cumulative baseline hazard that jumps at the event times, and is flat after the last."""

    times: Floats
    increments: Floats

    def __call__(self, times: Floats) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.increments)])[np.searchsorted(self.times, times, side="right")]


class RiskSets:
    """Who is at risk at each distinct event time. A subject censored at an event time is at risk then.

    `events` is each row's weighted number of events. Rows may be in any order; time order is fastest.
    """

    def __init__(self, time: Floats, events: Floats) -> None:
        self.row_events = events
        self.times: Floats = np.unique(time[events > 0])
        self.bins = np.searchsorted(self.times, time, side="right")
        self.events: Floats = self.by_bin(events)
        self._untied = bool((self.events == 1).all())

    def by_bin(self, values: Floats) -> Floats:
        """Sum over the rows whose last time at risk is each event time."""
        return np.bincount(self.bins, values, len(self.times) + 1)[1:].astype(float, copy=False)

    def at_risk(self, risk: Floats) -> Floats:
        """Sum over the rows at risk at each event time."""
        return risk_set_sums(self.bins, risk, len(self.times))

    def breslow(self, risk: Floats) -> Floats:
        """Return Breslow's hazard increments. `risk` is each row's weight times its relative hazard."""
        return self.events / self.at_risk(risk)

    def draw_increments(self, risk: Floats, rng: np.random.Generator) -> Floats:
        """Draw the increments from their gamma posterior, which is centred on Breslow's estimate."""
        # Without ties the shapes are all 1, and numpy draws those several times as fast.
        gamma = rng.standard_exponential(len(self.events)) if self._untied else rng.standard_gamma(self.events)
        return gamma / self.at_risk(risk)

    def cumulative(self, increments: Floats) -> Floats:
        """Return the cumulative hazard at each row's own time."""
        return cumulative_at_rows(self.bins, increments)


def kaplan_meier_steps(at_risk: Floats, events: Floats) -> Floats:
    """Return the Kaplan–Meier estimate after each event time, from weighted counts."""
    return np.cumprod(np.maximum(1 - events / at_risk, 0.0), dtype=float)


def cox_objective(matrix: Floats, risk_sets: RiskSets, weight: Floats) -> Objective:
    """Return the partial log-likelihood with Breslow's ties. `weight` is each row's weight in the risk sets."""
    event_sum = risk_sets.row_events @ matrix

    def objective(coefficients: Floats) -> tuple[float, Curvature]:
        risk = weight * np.exp(matrix @ coefficients)
        at_risk = risk_sets.at_risk(risk)

        def curvature(_: float) -> Quadratic:
            increments = risk_sets.events / at_risk
            expected = risk * risk_sets.cumulative(increments)
            sums = np.zeros((len(at_risk), matrix.shape[1]))
            add_by_bin(risk_sets.bins, risk, matrix, sums, 0)
            accumulate_backwards(sums)
            information = weighted_cross(matrix, expected, matrix) - weighted_cross(sums, increments / at_risk, sums)
            return Quadratic(event_sum - expected @ matrix, information)

        return float(event_sum @ coefficients - risk_sets.events @ np.log(at_risk)), curvature

    return objective
