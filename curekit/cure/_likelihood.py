"""The observed-data likelihood of the mixture cure model, with cure status summed out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from .._core import Bools, Floats
from .._fitting import Curvature, Quadratic
from .._hazards import RiskSets, StepBaseline, WeibullBaseline, WeibullTimes, kaplan_meier_steps, relative_hazard
from .._kernels.breslow import add_by_bin, eliminate_baseline, solve_baseline
from .._kernels.likelihoods import cure_derivatives, cure_pass
from .._kernels.matrices import weighted_cross

_BLOCK = 2048
_ONES = np.ones((_BLOCK, 1))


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

    def _quadratic(
        self,
        prior: Floats,
        posterior: Floats,
        exposure: Floats,
        risk: Floats,
        lean: float,
        on_block: Callable[[slice, Floats], None] | None = None,
    ) -> Quadratic:
        """Sum the derivatives over blocks of rows that fit in cache. `on_block` gets each one's `cure_derivatives`."""
        split = self.split
        gradient, information = np.zeros(self.size), np.zeros((self.size, self.size))
        gradient[split:] = self.event_sum
        for start in range(0, len(prior), _BLOCK):
            block = slice(start, start + _BLOCK)
            incidence, latency, weight = self.incidence[block], self.latency[block], self.weight[block]
            rows = cure_derivatives(prior[block], posterior[block], exposure[block], risk[block], weight, lean)
            gradient[:split] += (weight * (posterior[block] - prior[block])) @ incidence
            gradient[split:] -= (weight * posterior[block] * exposure[block]) @ latency
            information[:split, :split] += weighted_cross(incidence, rows[0], incidence)
            information[:split, split:] += weighted_cross(incidence, rows[1], latency)
            information[split:, split:] += weighted_cross(latency, rows[2], latency)
            if on_block is not None:
                on_block(block, rows)
        information[split:, :split] = information[:split, split:].T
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
        # Fresh memory of this size costs more than the arithmetic, so a quadratic lasts only until the next one.
        self._cross = np.empty((len(log_increments), self.size))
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
            cross, own = self._cross, np.zeros((len(increments), 2))
            cross.fill(0.0)

            def add_block(block: slice, rows: Floats) -> None:
                bins, seen = risk_sets.bins[block], self.weight[block] * posterior[block]
                add_by_bin(bins, rows[3], self.incidence[block], cross, 0)
                add_by_bin(bins, rows[4], self.latency[block], cross, self.split)
                add_by_bin(bins, seen, risk[block, None], own, 0)
                add_by_bin(bins, rows[5], _ONES, own, 1)

            quadratic = self._quadratic(prior, posterior, exposure, risk, lean, add_block)
            at_risk = own[::-1, 0].cumsum()[::-1]
            # The risk-set sum over the increment is the curvature in the log increment, which stays
            # well behaved far from the maximum; events over its square would be that in the increment.
            score = risk_sets.events / increments - at_risk
            eliminated = eliminate_baseline(at_risk / increments, own[:, 1].copy(), score, cross)
            if eliminated is None:
                return None
            inverse_pivot, excess, reduced = eliminated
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
            return self.times.add_shape_terms(self._quadratic(prior, posterior, exposure, exposure, lean), x[-1])

        return value + self.times.event_terms(self.event_sum, latency), curvature
