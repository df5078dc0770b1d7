"""The likelihood of every model of one event with a parametric baseline."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from .._core import Floats, Ints
from .._data import positive_durations
from .._fitting import Curvature, Penalty, Quadratic, Solution, maximize
from .._hazards import Law, Smooth
from .._kernels.events import event_pass
from .._kernels.matrices import weighted_cross
from ._follow_up import FollowUp
from ._likelihood import LOGIT, MIXTURE, NO_CURE, Likelihood

_BLOCK = 5120
LOG_HAZARD, HAZARD, INTERVAL = range(3)


@dataclass(frozen=True)
class End:
    """One end of the subjects' follow-up, in the terms of `event_pass`. An entry is a censoring of opposite weight."""

    clock: Floats
    previous: Floats | None
    status: np.ndarray
    weight: Floats
    background: Floats

    @cached_property
    def has_events(self) -> bool:
        """Whether the second result of a law counts for any row."""
        return bool((self.status > 0).any())

    def take(self, rows: Ints | slice) -> "End":
        """Return these subjects."""
        parts: list[Any] = [self.clock, self.previous, self.status, self.weight, self.background]
        taken: list[Any] = [None if part is None else np.ascontiguousarray(part[..., rows]) for part in parts]
        return End(*taken)


class Timeline:
    """A follow-up on a law's clock. It does not depend on the covariates, so imputation makes it once."""

    def __init__(self, form: int, law: Law, follow_up: FollowUp) -> None:
        self.form, self.law, self.follow_up = form, law, follow_up
        self.kernel_form = form + 2 * law.bounded
        self.mode = INTERVAL if follow_up.previous is not None else HAZARD if law.signed else LOG_HAZARD
        time, weight, status = positive_durations(follow_up.time), follow_up.weight, follow_up.status.copy()
        nothing, previous = np.zeros(len(time)), None
        if follow_up.previous is not None:
            status[follow_up.event & (follow_up.previous == 0)] = 2
            previous = law.clock(np.where(follow_up.previous > 0, follow_up.previous, time))
            weight = weight * (follow_up.event | (follow_up.time > 0))  # the others were never seen after baseline
        background = nothing if follow_up.background is None else follow_up.background
        self.ends = [End(law.clock(time), previous, status, weight, background)]
        if follow_up.entry is not None:
            late = follow_up.entry > 0
            clock = law.clock(np.where(late, follow_up.entry, time))
            self.ends.append(End(clock, None, follow_up.entry_status, -weight * late, nothing))

    @cached_property
    def start(self) -> tuple[float, Floats]:
        """An incidence intercept and a baseline that roughly give the Nelson–Aalen curve."""
        sets = self.follow_up.pooled_risk_sets
        jumps, events = sets.breslow(self.follow_up.weight), np.cumsum(sets.events)
        chosen = np.searchsorted(events, events[-1] * np.linspace(0.04, 0.96, 16))
        times = positive_durations(np.append(sets.times, self.follow_up.time.max()))[chosen]
        hazard, intercept = (np.cumsum(jumps) - jumps / 2)[chosen], 0.0
        if self.form != NO_CURE:
            total = 1.05 * jumps.sum()  # leaves a few of those not cured to fail later
            share = np.expm1(-hazard) / np.expm1(-total) if self.form == MIXTURE else hazard / total
            hazard, total = -np.log1p(-np.minimum(share, 0.999)), min(total, 3.0)
            intercept = logit(-np.expm1(-total)) if self.form in (MIXTURE, LOGIT) else np.log(total)
        return float(intercept), self.law.start(times, hazard)


class ParametricLikelihood(Likelihood):
    """Each stratum has a set of the law's parameters. Rows in order of stratum are not copied."""

    def __init__(
        self, incidence: Floats, latency: Floats, timeline: Timeline, strata: Ints | None = None, n_strata: int = 1
    ) -> None:
        self.timeline, self.law, self.n_strata = timeline, timeline.law, n_strata
        self.split, self.n_terms = incidence.shape[1], incidence.shape[1] + latency.shape[1]
        self.size, self.n_rows = self.n_terms + n_strata * len(self.law.names), len(latency)
        self._lower = np.tri(self.size, dtype=bool)
        self.blocks = [
            (stratum, rows, incidence[rows], latency[rows], [end.take(rows) for end in timeline.ends])
            for stratum, rows in _blocks(len(latency), strata, n_strata)
        ]

    @property
    def start(self) -> Floats:
        intercept, theta = self.timeline.start
        start = np.append(np.zeros(self.n_terms), np.tile(theta, self.n_strata))
        start[: min(self.split, 1)] = intercept
        return start

    def solve(
        self, penalty: Penalty | None, metric: Floats, tol: float = 1e-9, start: Floats | None = None
    ) -> Solution:
        first = super().solve(penalty, metric, tol, start)
        rival = self.law.rival(self.baseline(first.x).theta.mean(axis=0)) if self.split else None
        if rival is None:
            return first
        start = np.append(first.x[: self.n_terms], np.tile(rival, self.n_strata))
        start[0] += 1.0  # fewer are cured if the baseline spares some
        second = maximize(self, start, penalty, metric=metric, tol=tol)
        gain = second.value - first.value - (0.0 if penalty is None else penalty(second.x) - penalty(first.x))
        return second if second.converged and gain > 1e-4 else first

    def baseline(self, x: Floats, errors: bool = False) -> Smooth:
        return Smooth(self.law, x[self.n_terms :].reshape(self.n_strata, -1).copy())

    def _own(self, stratum: int) -> slice:
        width = len(self.law.names)
        return slice(self.n_terms + stratum * width, self.n_terms + (stratum + 1) * width)

    def _end(self, end: End, a: Floats, predictor: Floats, theta: Floats, derive: bool) -> tuple[float, list[Floats]]:
        """Return the value and, with `derive`, the derivatives.

        These are, by row, the first by a and by theta, and the second by a and a, by theta and a, and by theta and
        the predictor; and last the sum of the second by theta and theta.
        """
        cumulative, other, jets = self.law.evaluate(end.clock, predictor, theta)
        if end.previous is not None:
            other, _, earlier_jets = self.law.evaluate(end.previous, predictor, theta)
        form, mode, other = self.timeline.kernel_form, self.timeline.mode, np.ascontiguousarray(other)
        value, rows = event_pass(form, mode, end.status, a, cumulative, other, end.background, end.weight)
        if not (derive and np.isfinite(value)):
            return value, []
        by_a, by_h, by_g, aa, ah, ag, hh, hg, gg = rows
        h, g = jets()
        g = g if end.previous is None else earlier_jets()[0]
        first, with_predictor, among = by_h * h.first, by_h * h.second[0], h.second @ by_h
        with_a = np.empty(0) if form == NO_CURE else ah * h.first
        # Many of the derivatives vanish at entry, and in the simpler models.
        if end.has_events:
            first += by_g * g.first
            with_predictor += by_g * g.second[0]
            among += g.second @ by_g
        if end.has_events and (mode != LOG_HAZARD or self.timeline.follow_up.background is not None):
            with_a = with_a if form == NO_CURE else with_a + ag * g.first
            pulls = [(hh * h.first + hg * g.first, h.first), (hg * h.first + gg * g.first, g.first)]
        else:
            pulls = [] if form == NO_CURE else [(hh * h.first, h.first)]
        for pull, slope in pulls:
            with_predictor += pull * slope[0]
            among += pull @ slope.T
        return value, [by_a, first, aa, with_a, with_predictor, among]

    def _pass(self, x: Floats, derive: bool) -> Iterator[tuple[float, list[Floats]]]:
        for stratum, _, incidence, latency, ends in self.blocks:
            at = incidence @ x[: self.split], latency @ x[self.split : self.n_terms], x[self._own(stratum)]
            value, parts = self._end(ends[0], *at, derive)
            for end in ends[1:]:
                more, others = self._end(end, *at, derive)
                value, parts = value + more, [part + other for part, other in zip(parts, others, strict=False)]
            yield value, parts

    def value(self, x: Floats) -> float:
        return sum(value for value, _ in self._pass(x, False))

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        # The derivatives are summed at once, while a block is in cache: few points are refused.
        total, gradient, hessian = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        cure, terms = slice(self.split), slice(self.split, self.n_terms)
        for (stratum, _, incidence, latency, _), (value, parts) in zip(self.blocks, self._pass(x, True), strict=True):
            total += value
            if not parts:
                break
            own, (by_a, first, aa, with_a, with_predictor, among) = self._own(stratum), parts
            gradient[terms] += first[0] @ latency
            gradient[own] += first.sum(axis=1)
            hessian[terms, terms] += weighted_cross(latency, with_predictor[0], latency)
            hessian[own, terms] += with_predictor @ latency
            hessian[own, own] += among
            if self.split:
                gradient[cure] += by_a @ incidence
                hessian[cure, cure] += weighted_cross(incidence, aa, incidence)
                hessian[terms, cure] += weighted_cross(latency, with_a[0], incidence)
                hessian[own, cure] += with_a @ incidence
        information = -np.where(self._lower, hessian, hessian.T)
        return total if np.isfinite(information).all() else np.nan, lambda _: Quadratic(gradient, information)

    def scores(self, x: Floats) -> Floats:
        scores = np.zeros((self.n_rows, self.size))
        for (stratum, rows, incidence, latency, _), (_, parts) in zip(self.blocks, self._pass(x, True), strict=True):
            scores[rows, : self.split] = parts[0][:, None] * incidence
            scores[rows, self.split : self.n_terms] = parts[1][0][:, None] * latency
            scores[rows, self._own(stratum)] = parts[1].T
        return scores


def _blocks(n_rows: int, strata: Ints | None, n_strata: int) -> Iterator[tuple[int, Ints | slice]]:
    """Cut the rows into blocks that fit in cache and have one stratum each."""
    edges, order = [0, n_rows], None
    if strata is not None:
        edges = [0, *np.cumsum(np.bincount(strata, minlength=n_strata))]
        order = np.argsort(strata, kind="stable") if (np.diff(strata) < 0).any() else None
    for stratum in range(n_strata):
        for start in range(edges[stratum], edges[stratum + 1], _BLOCK):
            rows = slice(start, min(start + _BLOCK, edges[stratum + 1]))
            yield stratum, rows if order is None else order[rows]
