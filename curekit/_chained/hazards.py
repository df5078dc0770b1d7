"""Posterior draws of a proportional hazards model, for the families whose outcome is an event time."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from .._core import Bools, Floats
from .._data import Feature, positive_durations
from .._fitting import posterior_mode, weak_prior
from .._hazards import (
    RiskSets,
    StepBaseline,
    WeibullTimes,
    cox_objective,
    draw_weibull,
    relative_hazard,
    weibull_objective,
)
from .incomplete import Incomplete


def event_summary(event: Bools, time: Floats) -> Floats:
    """Return the event indicator, the scaled Nelson–Aalen hazard and their product, to start an imputation from."""
    risk_sets = RiskSets(time, event.astype(float))
    hazard = risk_sets.cumulative(risk_sets.breslow(np.ones(len(time))))
    hazard /= hazard.mean() or 1.0
    return np.column_stack([event, hazard, event * hazard])


@dataclass(frozen=True)
class HazardDraw:
    """Drawn coefficients and baseline: a Cox model's increments, or a Weibull's shape as an array of one."""

    coefficients: Floats
    baseline: Floats
    mode: Floats


class HazardSampler:
    """Draws a Cox or Weibull model's parameters, the baseline included.

    Coefficients come from the normal approximation to their posterior, and a Cox baseline from its
    gamma posterior given them. `event` and `time` are in the row order of `table`.
    """

    _new_times: Floats | None = None

    def __init__(
        self, table: Incomplete, features: Sequence[Feature], baseline: str, event: Bools, time: Floats
    ) -> None:
        weibull = baseline == "weibull"
        self.design = table.design(features, "log_scale" if weibull else None)
        self.times = (WeibullTimes if weibull else RiskSets)(time, event.astype(float))
        self.names = self.design.kept_names + ["log_shape"] * weibull
        self.prior = weak_prior(len(self.names), 0 if weibull else None)

    def with_events(self, event: Bools, time: Floats) -> "HazardSampler":
        """Return the same model of other events, for a family that imputes them."""
        other = copy(self)
        other.times = type(self.times)(time, event.astype(float))
        return other

    def extended(self, time: Floats) -> "HazardSampler":
        """Return a copy whose `cumulative` goes on to new subjects with these times."""
        other = copy(self)
        other._new_times = time
        return other

    def matrix(self, values: Floats) -> Floats:
        """Return the design matrix of a completed table."""
        return self.design.matrix(values)

    def draw(self, last: HazardDraw | None, matrix: Floats, at_risk: Floats, rng: np.random.Generator) -> HazardDraw:
        """Draw the parameters. `at_risk` is 1 for the subjects who can have the event, and 0 for the others."""
        times = self.times
        if isinstance(times, WeibullTimes):
            start = times.start(len(self.names), at_risk) if last is None else last.mode
            fit = posterior_mode(weibull_objective(times.extend(matrix), times, at_risk), start, self.prior)
            drawn = draw_weibull(fit, rng)
            return HazardDraw(drawn[:-1], drawn[-1:], fit.x)
        start = np.zeros(len(self.names)) if last is None else last.mode
        fit = posterior_mode(cox_objective(matrix, times, at_risk), start, self.prior)
        drawn = fit.draw(rng)
        return HazardDraw(drawn, times.draw_increments(at_risk * relative_hazard(matrix @ drawn), rng), fit.x)

    def cumulative(self, draw: HazardDraw) -> Floats:
        """Return the cumulative baseline hazard at each subject's own time."""
        times, new = self.times, self._new_times
        if isinstance(times, WeibullTimes):
            added = () if new is None else np.log(positive_durations(new)) - times.log_unit
            return relative_hazard(draw.baseline[0] * np.append(times.log_time, added))
        own = times.cumulative(draw.baseline)
        return own if new is None else np.append(own, StepBaseline(times.times, draw.baseline)(new))

    def risk(self, draw: HazardDraw, matrix: Floats) -> Floats:
        """Return each subject's relative hazard."""
        return relative_hazard(matrix @ draw.coefficients)

    def monitor(self, draw: HazardDraw) -> Floats:
        """Return the parameters in `names`, in the user's units."""
        coefficients = self.design.in_user_units(draw.coefficients)
        if not isinstance(self.times, WeibullTimes):
            return coefficients
        coefficients[0] -= self.times.log_unit * draw.baseline[0]
        return np.append(coefficients, np.log(draw.baseline[0]))
