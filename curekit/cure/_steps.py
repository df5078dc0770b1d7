"""The likelihoods with a Cox baseline."""

from functools import cached_property

import numpy as np
from scipy.special import logit

from .._core import Floats
from .._fitting import Curvature, Quadratic
from .._hazards import StepErrors, Steps, cox_objective, partial_errors, relative_hazard
from .._kernels.breslow import (
    add_by_bin,
    cumulative_at_rows,
    eliminate_baseline,
    perturb_increments,
    risk_set_sums,
    run_forwards,
    solve_baseline,
)
from .._kernels.likelihoods import cure_derivatives, cure_pass
from .._kernels.matrices import weighted_cross
from ._follow_up import FollowUp
from ._likelihood import Likelihood

BLOCK = 2048
_ONES = np.ones((BLOCK, 1))
# Without cure, everyone has these log odds of not being cured.
_CERTAIN = 50.0


class CoxLikelihood(Likelihood):
    """The partial likelihood, for a model without cure."""

    def __init__(self, latency: Floats, follow_up: FollowUp, ties: str) -> None:
        self.size, self.risk_sets = latency.shape[1], follow_up.risk_sets
        self.partial = cox_objective(latency, self.risk_sets, follow_up.weight, ties)

    @property
    def start(self) -> Floats:
        return np.zeros(self.size)

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        return self.partial(x)

    def baseline(self, x: Floats, errors: bool = False) -> Steps:
        sets, state = self.risk_sets, self.partial.state(x)
        return Steps(sets.times, state.increments, sets.edges, partial_errors(self.partial, state) if errors else None)

    def scores(self, x: Floats) -> Floats:
        return self.partial.scores(self.partial.state(x))

    def draw_hazards(self, x: Floats, rng: np.random.Generator) -> Floats:
        state, events = self.partial.state(x), self.risk_sets.events
        hazards = np.zeros((3, len(state.risk)))
        hazards[0] = self.partial.cumulative(state, state.increments * rng.standard_gamma(events) / events)
        return hazards  # without cure only the hazard since entry matters, and the first row has that


def add_cure_information(information: Floats, incidence: Floats, latency: Floats, rows: Floats) -> None:
    """Add the upper blocks of the information, from the rows' `cure_derivatives`."""
    split = incidence.shape[1]
    information[:split, :split] += weighted_cross(incidence, rows[0], incidence)
    information[:split, split:] += weighted_cross(incidence, rows[1], latency)
    information[split:, split:] += weighted_cross(latency, rows[2], latency)


class CoxCureLikelihood(Likelihood):
    """The full likelihood of a mixture, or of grouped times without cure, with a parameter for each log jump.

    The information of the cumulative baseline hazards is tridiagonal, so they are profiled out of each
    Newton step, and out of the covariance, in time linear in the number of event times.

    A row is a sum of log survivals: one at exit and, with the opposite weight, one at entry. A grouped event
    survives to the event time before its own, and then has the chance 1 - exp(-risk * jump).
    """

    def __init__(self, incidence: Floats, latency: Floats, follow_up: FollowUp) -> None:
        self.incidence, self.latency, self.follow_up = incidence, latency, follow_up
        self.split, self.size = incidence.shape[1], incidence.shape[1] + latency.shape[1]
        self.risk_sets = sets = follow_up.risk_sets
        self.weight, self.grouped = follow_up.weight, follow_up.previous is not None
        certain = np.ones(len(self.weight), dtype=np.int8)
        self.status = follow_up.status if self.split else certain
        self.failed = np.flatnonzero(sets.row_events > 0)
        self.own_jump, self.carry = sets.bins[self.failed] - 1, sets.continues()
        self.event_sum = np.zeros(latency.shape[1]) if self.grouped else sets.row_events @ latency
        survived = sets.bins.copy()
        if self.grouped:
            survived[self.failed] = self.own_jump * (self.carry[self.own_jump] > 0)
        self.ends = [(survived, self.status, self.weight)]
        if sets.entry_bins is not None:
            self.ends.append((sets.entry_bins, follow_up.entry_status if self.split else certain, -self.weight))
        # Fresh memory of this size costs more than the arithmetic, so a quadratic lasts only until the next one.
        self._cross = np.empty((len(sets.times), self.size))

    @cached_property
    def start(self) -> Floats:
        coefficients, uncured = np.zeros(self.size), self.weight
        if self.split:
            uncured = self.weight * self.follow_up.marginal_uncured()
            coefficients[0] = logit(np.clip(uncured.sum() / self.weight.sum(), 1e-4, 0.95))
        return np.concatenate([coefficients, np.log(self.risk_sets.breslow(uncured))])

    def _rows(self, x: Floats) -> tuple[float, Floats, Floats, list[tuple[Floats, Floats, Floats]]]:
        """Return the value, jumps and relative hazards, and at each end the `cure_pass` probabilities and exposure."""
        sets, latency = self.risk_sets, x[self.split : self.size]
        increments, risk = np.exp(x[self.size :]), relative_hazard(self.latency @ latency)
        log_odds = self.incidence @ x[: self.split] if self.split else np.full(len(risk), _CERTAIN)
        if self.grouped:
            chance = -np.expm1(-risk[self.failed] * increments[self.own_jump])
            value = float(self.weight[self.failed] @ np.log(chance))
        else:
            value = float(self.event_sum @ latency + sets.events @ x[self.size :])
        passes = []
        for bins, status, weight in self.ends:
            exposure = cumulative_at_rows(bins, increments, sets.edges)
            exposure *= risk
            own, prior, posterior = cure_pass(log_odds, exposure, status, weight)
            value += own
            passes.append((prior, posterior, exposure))
        return value, increments, risk, passes

    def _interval_terms(self, increments: Floats, risk: Floats) -> tuple[Floats, Floats]:
        """Return the first and minus the second derivative of each grouped event's chance, by its log hazard."""
        hazard, weight = np.minimum(risk[self.failed] * increments[self.own_jump], 700.0), self.weight[self.failed]
        first = hazard / np.expm1(hazard)
        return weight * first, weight * first * (hazard + first - 1)

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        value, increments, risk, passes = self._rows(x)
        sets, split, n_times = self.risk_sets, self.split, len(increments)

        def curvature(lean: float) -> Quadratic | None:
            gradient, information = np.append(np.zeros(split), self.event_sum), np.zeros((self.size, self.size))
            cross, own, at_risk = self._cross, np.zeros((n_times, 1)), np.zeros(n_times)
            cross.fill(0.0)
            for (bins, _, weight), (prior, posterior, exposure) in zip(self.ends, passes, strict=True):
                seen = weight * posterior
                gradient[:split] += (seen - weight * prior) @ self.incidence
                gradient[split:] -= (seen * exposure) @ self.latency
                at_risk += risk_set_sums(bins, seen * risk, n_times, sets.edges)
            for start in range(0, len(risk), BLOCK):
                block, total = slice(start, start + BLOCK), None
                incidence, latency = self.incidence[block], self.latency[block]
                # The unknown status adds to an entry's information, so only that of an exit needs to lean.
                for (bins, _, weight), parts, share in zip(self.ends, passes, (lean, 0.0), strict=False):
                    prior, posterior, exposure = (part[block] for part in parts)
                    rows = cure_derivatives(prior, posterior, exposure, risk[block], weight[block], share)
                    add_by_bin(bins[block], rows[3], incidence, cross, 0)
                    add_by_bin(bins[block], rows[4], latency, cross, split)
                    add_by_bin(bins[block], rows[5], _ONES, own, 0)
                    total = rows if total is None else total + rows
                assert total is not None
                add_cure_information(information, incidence, latency, total)
            information[split:, :split] = information[:split, split:].T
            quadratic, pull, bend = Quadratic(gradient, information), sets.events, np.zeros(n_times)
            if self.grouped:
                pull, bend = self._add_intervals(quadratic, increments, risk)
            # This is the curvature in the log jump, which stays well behaved far from the maximum. Late entrants can
            # make it negative there, and it vanishes for a last interval in which everyone fails.
            stiffness = np.maximum(bend + at_risk * increments, 0.05 * (bend + pull) + 1e-10) / increments**2
            eliminated = eliminate_baseline(stiffness, own[:, 0], pull / increments - at_risk, cross, sets.edges)
            if eliminated is None:
                return None
            inverse_pivot, excess, reduced = eliminated
            self._last = inverse_pivot, excess, increments
            quadratic.gradient -= (inverse_pivot * reduced) @ cross
            quadratic.information -= weighted_cross(cross, inverse_pivot, cross)
            quadratic.nuisance_gain = float(inverse_pivot @ reduced**2)
            quadratic.nuisance_step = lambda step: (
                solve_baseline(inverse_pivot, excess, reduced - cross @ step, sets.edges) / increments
            )
            return quadratic

        return value, curvature

    def _add_intervals(self, quadratic: Quadratic, increments: Floats, risk: Floats) -> tuple[Floats, Floats]:
        """Add the grouped events' terms. Returns their score and their information for each log jump."""
        first, second = self._interval_terms(increments, risk)
        latency, split, n_times = self.latency.take(self.failed, axis=0), self.split, len(increments)
        quadratic.gradient[split:] += first @ latency
        quadratic.information[split:, split:] += weighted_cross(latency, second, latency)
        # A jump is the difference of two cumulative hazards.
        per_jump = second / increments[self.own_jump]
        add_by_bin(self.own_jump + 1, per_jump, latency, self._cross, split)
        add_by_bin(self.ends[0][0][self.failed], -per_jump, latency, self._cross, split)
        pull, bend = (np.bincount(self.own_jump, each, n_times).astype(float, copy=False) for each in (first, second))
        return pull, bend

    def _errors(self) -> StepErrors:
        inverse_pivot, excess, _ = self._last
        slopes, carry = self._cross * -inverse_pivot[:, None], self.carry * (1 - excess * inverse_pivot)
        run_forwards(carry, slopes)
        return StepErrors(slopes, carry, inverse_pivot.copy())

    def baseline(self, x: Floats, errors: bool = False) -> Steps:
        sets = self.risk_sets
        return Steps(sets.times, np.exp(x[self.size :]), sets.edges, self._errors() if errors else None)

    def scores(self, x: Floats) -> Floats:
        _, increments, risk, passes = self._rows(x)
        slopes = np.vstack([np.zeros(self.size), self._errors().slopes])
        scores, split, jump = np.zeros((len(risk), self.size)), self.split, self.own_jump
        for (bins, _, weight), (prior, posterior, exposure) in zip(self.ends, passes, strict=True):
            scores[:, :split] += (weight * (posterior - prior))[:, None] * self.incidence
            scores[:, split:] -= (weight * posterior * exposure)[:, None] * self.latency
            scores -= (weight * posterior * risk)[:, None] * slopes[bins]
        first = self._interval_terms(increments, risk)[0] if self.grouped else self.weight[self.failed]
        of_log_hazard = (slopes[jump + 1] - self.carry[jump, None] * slopes[jump]) / increments[jump, None]
        of_log_hazard[:, split:] += self.latency[self.failed]
        scores[self.failed] += first[:, None] * of_log_hazard
        return scores

    def moved(self, x: Floats, step: Floats) -> Floats:
        inverse_pivot, excess, increments = self._last
        jumps = solve_baseline(inverse_pivot, excess, -(self._cross @ step), self.risk_sets.edges) / increments
        return x + np.concatenate([step, np.clip(jumps, -3.0, 3.0)])

    def draw_hazards(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Each jump has the mean and variance of the normal approximation given those before it, but is gamma.

        A jump with one event is far from normal on any scale. Without cure this is the exact posterior.
        """
        sets, (inverse_pivot, excess, increments) = self.risk_sets, self._last
        shape, center = np.maximum(increments**2 / inverse_pivot, sets.events / 4), np.exp(x[self.size :])
        drawn = perturb_increments(center, excess * inverse_pivot, rng.standard_gamma(shape) / shape, sets.edges)
        hazards = np.zeros((3, len(self.weight)))
        for row, bins in zip(hazards, (sets.bins, self.ends[0][0], sets.entry_bins), strict=True):
            if bins is not None:
                row[:] = cumulative_at_rows(bins, drawn, sets.edges)
        return hazards
