"""The observed-data likelihood of the mixture cure model, with cure status summed out."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from .._core.cox import RiskSets, StepBaseline, relative_hazard
from .._core.curves import kaplan_meier_steps
from .._core.newton import Curvature, Quadratic
from .._core.typing import Bools, Floats
from .._core.weibull import WeibullBaseline, WeibullTimes
from .._kernels.breslow import add_by_bin, eliminate_baseline, solve_baseline
from .._kernels.likelihoods import cure_derivatives, cure_pass
from .._kernels.matrices import weighted_cross


@dataclass(frozen=True)
class FollowUp:
    """Each subject's outcome and frequency weight. Subjects censored after `cure_after` are cured."""

    event: Bools
    time: Floats
    weight: Floats
    cure_after: float

    @property
    def status(self) -> np.ndarray:
        """1 for an event, -1 for a subject known to be cured, and 0 where cure status is unknown."""
        return np.where(self.event, 1, np.where(self.time > self.cure_after, -1, 0)).astype(np.int8)

    def marginal_uncured(self, risk_sets: RiskSets) -> Floats:
        """Return the probabilities of not being cured that the Kaplan–Meier curve implies, ignoring covariates."""
        survival = np.concatenate([[1.0], kaplan_meier_steps(risk_sets.at_risk(self.weight), risk_sets.events)])
        at_exit = np.maximum(survival[risk_sets.bins], 1e-300)
        status = self.status
        return np.where(status == 0, 1 - survival[-1] / at_exit, status > 0)


class _CureLikelihood:
    """What the two baselines share: the derivatives for the incidence and latency coefficients."""

    def __init__(self, incidence: Floats, latency: Floats, follow_up: FollowUp) -> None:
        self.incidence, self.latency = incidence, latency
        self.weight, self.status = follow_up.weight, follow_up.status
        self.events = follow_up.weight * follow_up.event
        self.event_sum = self.events @ latency
        self.split = incidence.shape[1]
        self.size = self.split + latency.shape[1]

    def _start_incidence(self, expected_uncured: Floats) -> Floats:
        start = np.zeros(self.split)
        start[0] = logit(np.clip(expected_uncured.sum() / self.weight.sum(), 1e-4, 0.95))
        return start

    def _quadratic(self, prior: Floats, posterior: Floats, exposure: Floats, rows: Floats) -> Quadratic:
        split = self.split
        gradient, information = np.empty(self.size), np.empty((self.size, self.size))
        gradient[:split] = (self.weight * (posterior - prior)) @ self.incidence
        gradient[split:] = self.event_sum - (self.weight * posterior * exposure) @ self.latency
        information[:split, :split] = weighted_cross(self.incidence, rows[0], self.incidence)
        information[:split, split:] = weighted_cross(self.incidence, rows[1], self.latency)
        information[split:, :split] = information[:split, split:].T
        information[split:, split:] = weighted_cross(self.latency, rows[2], self.latency)
        return Quadratic(gradient, information)


class CoxCureLikelihood(_CureLikelihood):
    """The parameters are the incidence coefficients, the latency coefficients and the log hazard increments.

    The information of the cumulative baseline hazards is tridiagonal, so they are profiled out of each
    Newton step, and out of the covariance, in time linear in the number of event times.
    """

    def __init__(self, incidence: Floats, latency: Floats, follow_up: FollowUp) -> None:
        super().__init__(incidence, latency, follow_up)
        self.risk_sets = RiskSets(follow_up.time, self.events)
        uncured = self.weight * follow_up.marginal_uncured(self.risk_sets)
        log_increments = np.log(self.risk_sets.breslow(uncured))
        self.start = np.concatenate([self._start_incidence(uncured), np.zeros(latency.shape[1]), log_increments])

    def baseline(self, x: Floats) -> StepBaseline:
        """Return the cumulative baseline hazard at these parameters."""
        return StepBaseline(self.risk_sets.times, np.exp(x[self.size :]))

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        risk_sets, latency = self.risk_sets, x[self.split : self.size]
        increments = np.exp(x[self.size :])
        risk = relative_hazard(self.latency @ latency)
        exposure = risk_sets.cumulative(increments)
        exposure *= risk
        value, prior, posterior = cure_pass(self.incidence @ x[: self.split], exposure, self.status, self.weight)

        def curvature(lean: float) -> Quadratic | None:
            rows = cure_derivatives(prior, posterior, exposure, risk, self.weight, lean)
            at_risk = risk_sets.at_risk(self.weight * posterior * risk)
            cross = np.zeros((len(increments), self.size))
            add_by_bin(risk_sets.bins, rows[3], self.incidence, cross, 0)
            add_by_bin(risk_sets.bins, rows[4], self.latency, cross, self.split)
            # The risk-set sum over the increment is the curvature in the log increment, which stays
            # well behaved far from the maximum; events over its square would be that in the increment.
            score = risk_sets.events / increments - at_risk
            eliminated = eliminate_baseline(at_risk / increments, risk_sets.by_bin(rows[5]), score, cross)
            if eliminated is None:
                return None
            inverse_pivot, excess, reduced = eliminated
            quadratic = self._quadratic(prior, posterior, exposure, rows)
            quadratic.gradient -= (inverse_pivot * reduced) @ cross
            quadratic.information -= weighted_cross(cross, inverse_pivot, cross)
            quadratic.nuisance_gain = float(inverse_pivot @ reduced**2)
            quadratic.nuisance_step = lambda step: (
                solve_baseline(inverse_pivot, excess, reduced - cross @ step) / increments
            )
            return quadratic

        return value + float(self.event_sum @ latency + risk_sets.events @ x[self.size :]), curvature


class WeibullCureLikelihood(_CureLikelihood):
    """The parameters are the incidence coefficients, the latency coefficients with an intercept, and the shape."""

    def __init__(self, incidence: Floats, latency: Floats, follow_up: FollowUp) -> None:
        events = follow_up.weight * follow_up.event
        self.times = WeibullTimes(follow_up.time, events)
        super().__init__(incidence, self.times.extend(latency), follow_up)
        uncured = self.weight * follow_up.marginal_uncured(RiskSets(follow_up.time, events))
        self.start = np.concatenate([self._start_incidence(uncured), self.times.start(self.size - self.split, uncured)])

    def baseline(self, x: Floats) -> WeibullBaseline:
        """Return the cumulative baseline hazard at these parameters."""
        return WeibullBaseline(float(x[-1]), self.times.log_unit)

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        latency = x[self.split :]
        exposure = relative_hazard(self.latency @ latency)
        value, prior, posterior = cure_pass(self.incidence @ x[: self.split], exposure, self.status, self.weight)

        def curvature(lean: float) -> Quadratic:
            rows = cure_derivatives(prior, posterior, exposure, exposure, self.weight, lean)
            return self.times.add_shape_terms(self._quadratic(prior, posterior, exposure, rows), x[-1])

        return value + self.times.event_terms(self.event_sum, latency), curvature
