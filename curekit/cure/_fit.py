"""Maximum likelihood for the mixture cure model, on arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from .._core import Floats
from .._data import Design, Feature, Schema
from .._fitting import Block, Layout, Penalty, Solution, maximize, softplus
from .._hazards import StepBaseline, WeibullBaseline, relative_hazard, to_log_shape
from ._likelihood import CoxCureLikelihood, FollowUp, WeibullCureLikelihood

SUBMODELS = ("incidence", "latency")
BASELINES = ("cox", "weibull")


@dataclass(frozen=True)
class CureCurves:
    """A fitted model's predictions. Nobody who is still free of the event after `cure_after` will have it."""

    incidence: Design
    latency: Design
    incidence_coefficients: Floats
    latency_coefficients: Floats
    baseline: StepBaseline | WeibullBaseline
    cure_after: float

    def log_odds(self, values: Floats) -> Floats:
        """Return the log odds of not being cured, as a column."""
        return (self.incidence.matrix(values) @ self.incidence_coefficients)[:, None]

    def uncured_hazard(self, values: Floats, times: Floats) -> Floats:
        """Return the cumulative hazard of those not cured. `times` is a vector, or a column with one a subject."""
        risk = relative_hazard(self.latency.matrix(values) @ self.latency_coefficients)
        return np.where(times > self.cure_after, np.inf, risk[:, None] * self.baseline(times))

    def cumulative_hazard(self, values: Floats, times: Floats) -> Floats:
        """Return minus the log survival of the whole population."""
        log_odds = self.log_odds(values)
        return softplus(log_odds) - softplus(log_odds - self.uncured_hazard(values, times))

    def cure_probability(self, values: Floats, event_free_at: Floats) -> Floats:
        """Return the probability of cure for subjects known to be free of the event at their own times."""
        start = event_free_at[:, None]
        passed = np.where(start > 0, self.uncured_hazard(values, start), 0.0)
        return np.asarray(expit(passed - self.log_odds(values))[:, 0])


class CureProblem:
    """The designs and data of one mixture cure model. Rows sorted by time are fastest.

    `penalised` names the submodels whose collinear terms a penalty will identify.
    """

    def __init__(
        self,
        schema: Schema,
        values: Floats,
        follow_up: FollowUp,
        features: Mapping[str, Sequence[Feature]],
        baseline: str,
        penalised: Sequence[str] = (),
    ) -> None:
        self.follow_up, self.weibull = follow_up, baseline == "weibull"
        extra = ("log_shape",) if self.weibull else ()
        intercepts = {"incidence": "intercept", "latency": "log_scale" if self.weibull else None}
        self.incidence, self.latency = (
            Design(
                schema,
                values,
                features[submodel],
                intercept=intercepts[submodel],
                weight=follow_up.weight,
                reserved=("log_scale", "log_shape"),
                keep_collinear=submodel in penalised,
            )
            for submodel in SUBMODELS
        )
        self.layout = Layout([Block("incidence", self.incidence), Block("latency", self.latency, extra)])
        self._matrices = self.incidence.matrix(values), self.latency.matrix(values)

    def solve(self, penalty: Penalty | None, follow_up: FollowUp | None = None) -> tuple[Solution, CureCurves]:
        """Maximise the likelihood, of the problem's own follow-up or of a reweighted one."""
        follow_up = follow_up or self.follow_up
        likelihood = (WeibullCureLikelihood if self.weibull else CoxCureLikelihood)(*self._matrices, follow_up)
        solution = maximize(likelihood, likelihood.start, penalty, metric=self.layout.metric)
        incidence, latency = (solution.x[self.layout.terms(submodel)].copy() for submodel in SUBMODELS)
        baseline = likelihood.baseline(solution.x)
        return solution, CureCurves(self.incidence, self.latency, incidence, latency, baseline, follow_up.cure_after)

    def in_user_units(self, solution: Solution, curves: CureCurves) -> tuple[Floats, Floats]:
        """Return the coefficients and their covariance as they are reported."""
        estimate, covariance = solution.x[: self.layout.size], solution.covariance()
        if isinstance(curves.baseline, WeibullBaseline):
            block = self.layout.slices["latency"]
            estimate, covariance = to_log_shape(estimate, covariance, block, curves.baseline.log_unit)
        return self.layout.to_user(estimate, covariance)

    def refit(self, penalty: Penalty | None, follows_last_event: bool, counts: Floats) -> Floats | None:
        """Fit a bootstrap sample. Returns the reported coefficients, with NaN for those it does not determine."""
        drawn = self.follow_up.event & (counts > 0)
        if not drawn.any():
            return None
        cure_after = self.follow_up.time[drawn].max() if follows_last_event else self.follow_up.cure_after
        solution, curves = self.solve(penalty, replace(self.follow_up, weight=counts, cure_after=cure_after))
        if not solution.converged:
            return None
        return np.where(self.layout.unbounded(solution.covariance()), np.nan, self.in_user_units(solution, curves)[0])
