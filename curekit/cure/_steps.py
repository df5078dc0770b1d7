"""The likelihoods with a Cox baseline."""

from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import logit

from .._core import Floats, Ints
from .._data import Design, Joined, plain_terms
from .._fitting import Curvature, Penalty, Quadratic, Solution
from .._hazards import StepErrors, Steps, cox_objective, partial_errors, relative_hazard
from .._kernels.breslow import add_by_bin, cumulative_at_rows, run_forwards
from .._kernels.cox_cure import CERTAIN, CoxCure
from .._kernels.likelihoods import cure_pass
from .._kernels.matrices import weighted_cross
from .._kernels.terms import Table, Terms
from ._follow_up import FollowUp
from ._likelihood import Likelihood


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


def cox_cure_kernel(terms: Terms, split: int, follow_up: FollowUp, start: Floats, precision: Floats) -> CoxCure:
    """Return the compiled likelihood, which lacks the terms of grouped events."""
    sets = follow_up.risk_sets
    row_events = sets.row_events if follow_up.previous is None else None
    return CoxCure(terms, split, _ends(follow_up, split), row_events, sets.events, sets.edges, start, precision)


def _ends(follow_up: FollowUp, split: int) -> list[tuple[Ints, np.ndarray, Floats]]:
    """Return the bins, the status and the weight of each row's log survival at exit, and of any at entry."""
    sets, weight = follow_up.risk_sets, follow_up.weight
    status, survived = follow_up.status if split else np.ones(len(weight), dtype=np.int8), sets.bins
    if follow_up.previous is not None:
        failed = np.flatnonzero(sets.row_events > 0)
        survived, own_jump = survived.copy(), survived[failed] - 1
        survived[failed] = own_jump * (sets.continues()[own_jump] > 0)
    if sets.entry_bins is None:
        return [(survived, status, weight)]
    return [(survived, status, weight), (sets.entry_bins, follow_up.entry_status if split else status, -weight)]


def cox_cure_start(follow_up: FollowUp, split: int, size: int) -> Floats:
    """Return the parameters that the survival curve implies, with no effects."""
    coefficients, uncured = np.zeros(size), follow_up.weight
    if split:
        uncured = uncured * follow_up.marginal_uncured()
        coefficients[0] = logit(np.clip(uncured.sum() / follow_up.weight.sum(), 1e-4, 0.95))
    return np.concatenate([coefficients, np.log(follow_up.risk_sets.breslow(uncured))])


class CoxCureLikelihood(Likelihood):
    """The full likelihood of a mixture, or of grouped times without cure, with a parameter for each log jump.

    The information of the cumulative baseline hazards is tridiagonal, so they are profiled out of each
    Newton step, and out of the covariance, in time linear in the number of event times.

    A row is a sum of log survivals: one at exit and, with the opposite weight, one at entry. A grouped event
    survives to the event time before its own, and then has the chance 1 - exp(-risk * jump).

    The kernel keeps one set of derivatives, so a quadratic lasts only until the next evaluation.
    """

    def __init__(self, incidence: Floats, latency: Floats, follow_up: FollowUp) -> None:
        self._matrices = incidence, latency
        self._follow(follow_up, incidence.shape[1], incidence.shape[1] + latency.shape[1])

    def _follow(self, follow_up: FollowUp, split: int, size: int) -> None:
        self.follow_up, self.split, self.size, self.risk_sets = follow_up, split, size, follow_up.risk_sets
        self.weight, self.grouped, self.ends = follow_up.weight, follow_up.previous is not None, _ends(follow_up, split)
        self.status = self.ends[0][1]
        # The point whose derivatives the kernel has just summed; the last that it profiled, and whether it has that.
        self._summed: Floats | None = None
        self._profiled: tuple[Floats, float] | None = None
        self._settled = False

    def _terms(self) -> Terms:
        return plain_terms(*self._matrices)

    @property
    def incidence(self) -> Floats:
        """The incidence's design matrix."""
        return self._matrices[0]

    @property
    def latency(self) -> Floats:
        """The latency's."""
        return self._matrices[1]

    @cached_property
    def _kernel(self) -> CoxCure:
        start = np.zeros(self.size + len(self.risk_sets.times))
        return cox_cure_kernel(self._terms(), self.split, self.follow_up, start, np.zeros(self.size))

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_kernel"} | {
            "_summed": None,
            "_settled": False,
        }

    @cached_property
    def failed(self) -> Ints:
        """The rows with an event."""
        return np.flatnonzero(self.risk_sets.row_events > 0)

    @cached_property
    def _failures(self) -> tuple[Ints, Floats]:
        """The jump and the latency terms of each of those."""
        return self.risk_sets.bins[self.failed] - 1, self.latency.take(self.failed, axis=0)

    @cached_property
    def start(self) -> Floats:
        return cox_cure_start(self.follow_up, self.split, self.size)

    def solve(
        self, penalty: Penalty | None, metric: Floats, tol: float = 1e-9, start: Floats | None = None
    ) -> Solution:
        """The kernel climbs most of the way by itself, if it has the whole objective."""
        start, n_steps = self.start if start is None else start, 0
        ridge = np.zeros(self.size) if penalty is None else penalty.ridge.diagonal()
        if not self.grouped and (penalty is None or penalty.is_diagonal):
            self._summed, self._settled = None, False
            with suppress(FloatingPointError):
                self._kernel.restart(start, ridge.copy())
                self._kernel.maximize(max(tol, 1e-3), 25)
                start, n_steps = self._kernel.mode, self._kernel.n_iter
        solution = super().solve(penalty, metric, tol, start)
        solution.n_iter += n_steps
        return solution

    def _interval_hazards(self, x: Floats) -> Floats:
        own_jump, latency = self._failures
        return relative_hazard(latency @ x[self.split : self.size]) * np.exp(x[self.size + own_jump])

    def _interval_terms(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the first and minus the second derivative of each grouped event's chance, by its log hazard."""
        hazard, weight = np.minimum(self._interval_hazards(x), 700.0), self.weight[self.failed]
        first = hazard / np.expm1(hazard)
        return weight * first, weight * first * (hazard + first - 1)

    def _evaluate(self, x: Floats, lean: float) -> float:
        value = self._kernel.log_likelihood(x, lean)
        if self.grouped:
            value += float(self.weight[self.failed] @ np.log(-np.expm1(-self._interval_hazards(x))))
        return value

    def value(self, x: Floats) -> float:
        return self._evaluate(np.ascontiguousarray(x), -1.0)

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        # Nearly every point that is tried is accepted, so its derivatives are summed in the same pass.
        self._summed, self._settled = np.array(x), False
        return self._evaluate(self._summed, 0.0), partial(self._curvature, self._summed)

    def _curvature(self, x: Floats, lean: float) -> Quadratic | None:
        kernel = self._kernel
        if lean or x is not self._summed:
            kernel.log_likelihood(x, lean)
        self._summed, self._settled = None, False
        gain = kernel.eliminate(*(self._add_intervals(x) if self.grouped else (self.risk_sets.events, None)))
        if gain is None:
            return None
        self._profiled, self._settled = (x, lean), True
        gradient, information = kernel.symmetric()
        return Quadratic(gradient, information, lambda step: kernel.jump_step(step, True), gain)

    def _add_intervals(self, x: Floats) -> tuple[Floats, Floats]:
        """Add the grouped events' terms. Returns their score and their information for each log jump."""
        (first, second), (own_jump, latency) = self._interval_terms(x), self._failures
        split, derivatives, cross = self.split, self._kernel.derivatives, self._kernel.jumps.cross
        derivatives[-1, split:] += first @ latency
        derivatives[split:-1, split:] += weighted_cross(latency, second, latency)
        # A jump is the difference of two cumulative hazards.
        per_jump = second / np.exp(x[self.size + own_jump])
        add_by_bin(own_jump + 1, per_jump, latency, cross, split)
        add_by_bin(self.ends[0][0][self.failed], -per_jump, latency, cross, split)
        pull, bend = (np.bincount(own_jump, each, len(cross)).astype(float, copy=False) for each in (first, second))
        return pull, bend

    def _at_last_point(self) -> CoxCure:
        """Return the kernel as the solver's last quadratic left it."""
        if not self._settled:
            self._curvature(*self.last_point)
        return self._kernel

    def _errors(self) -> StepErrors:
        jumps = self._at_last_point().jumps
        _, inverse_pivot, excess, _ = jumps.fields
        slopes, carry = jumps.cross * -inverse_pivot[:, None], self.risk_sets.continues() * (1 - excess * inverse_pivot)
        run_forwards(carry, slopes)
        return StepErrors(slopes, carry, inverse_pivot.copy())

    @property
    def last_point(self) -> tuple[Floats, float]:
        """The parameters and the lean of the solver's last quadratic."""
        assert self._profiled is not None
        return self._profiled

    def errors_at(self, point: tuple[Floats, float]) -> StepErrors:
        """Return the errors that the baseline had when that was the `last_point`."""
        self._curvature(*point)
        return self._errors()

    def baseline(self, x: Floats, errors: bool = False) -> Steps:
        sets = self.risk_sets
        return Steps(sets.times, np.exp(x[self.size :]), sets.edges, self._errors() if errors else None)

    def scores(self, x: Floats) -> Floats:
        sets, split, (jump, latency) = self.risk_sets, self.split, self._failures
        increments, risk = np.exp(x[self.size :]), relative_hazard(self.latency @ x[split : self.size])
        log_odds = self.incidence @ x[:split] if split else np.full(len(risk), CERTAIN)
        slopes, scores = np.vstack([np.zeros(self.size), self._errors().slopes]), np.zeros((len(risk), self.size))
        for bins, status, weight in self.ends:
            exposure = risk * cumulative_at_rows(bins, increments, sets.edges)
            _, prior, posterior = cure_pass(log_odds, exposure, status, weight)
            scores[:, :split] += (weight * (posterior - prior))[:, None] * self.incidence
            scores[:, split:] -= (weight * posterior * exposure)[:, None] * self.latency
            scores -= (weight * posterior * risk)[:, None] * slopes[bins]
        first = self._interval_terms(x)[0] if self.grouped else self.weight[self.failed]
        of_log_hazard = (slopes[jump + 1] - sets.continues()[jump, None] * slopes[jump]) / increments[jump, None]
        of_log_hazard[:, split:] += latency
        scores[self.failed] += first[:, None] * of_log_hazard
        return scores

    def follow(self, step: Floats) -> Floats:
        return np.clip(self._at_last_point().jump_step(step, False), -3.0, 3.0)

    def draw_hazards(self, x: Floats, rng: np.random.Generator) -> Floats:
        cumulative, sets = self._at_last_point().draw_cumulative(x, rng), self.risk_sets
        hazards = np.zeros((3, len(self.weight)))
        for row, bins in zip(hazards, (sets.bins, self.ends[0][0], sets.entry_bins), strict=True):
            if bins is not None:
                row[:] = cumulative[bins]
        return hazards


class TableCoxCure(CoxCureLikelihood):
    """The same from a table. Its terms are computed as they are needed, and no design matrix is made for a fit."""

    def __init__(self, incidence: Design, latency: Design, values: Floats, follow_up: FollowUp) -> None:
        self._designs, self._values = (incidence, latency), values
        self._follow(follow_up, incidence.size, incidence.size + latency.size)

    @cached_property
    def _matrices(self) -> tuple[Floats, Floats]:  # type: ignore[override]
        return self._designs[0].matrix(self._values), self._designs[1].matrix(self._values)

    def _terms(self) -> Terms:
        joined = Joined.of(self._designs, self._values)
        return joined.program.bind(Table(self._values, *joined.derived))
