"""The factors of the likelihood that other models already have: logistic, proportional hazards, mixture cure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from .._core import Bools, Floats, Ints
from .._fitting import Objective, logistic_objective
from .._hazards import (
    Baseline,
    Breslow,
    PartialLikelihood,
    RiskSets,
    WeibullTimes,
    cox_objective,
    partial_errors,
    relative_hazard,
    weibull_objective,
)
from ..cure import CoxCureLikelihood, FollowUp, WeibullCureLikelihood
from ._errors import CoupledBaselines, OneBaseline
from ._histories import INCIDENCE, RECURRENCE, Histories
from ._structure import Structure


@dataclass(frozen=True)
class Factor:
    """A part with Weibull baselines, as the compiled sampler reads it; see `_kernels/factors.pxd`.

    It is a function of the solver's coefficients at `positions`.
    """

    positions: Ints
    map: Floats
    logistic: bool
    edges: Ints
    matrix: Floats
    event: Floats
    weight: Floats
    status: np.ndarray


class Part:
    """A factor of the likelihood.

    `objective` takes the part's own parameters: `map` times the solver's coefficients, then the logs
    of any `n_jumps` jumps of Cox baselines. `constant` completes its value. `guess` is a start for the
    first of these.
    """

    objective: Objective
    map: Floats
    guess: Floats
    n_jumps = 0
    constant = 0.0

    def start_jumps(self, own: Floats, baselines: Mapping[str, Baseline] | None) -> Floats:
        """Return starting log jumps, by one EM step from `baselines` if there are any."""
        return np.empty(0)

    def baselines(self, own: Floats) -> dict[str, Baseline]:
        """Return the Cox baselines that this part estimates."""
        return {}

    def errors(self, own: Floats) -> OneBaseline | CoupledBaselines | None:
        """Return the errors of the Cox baselines at a maximum, if the part has any."""
        return None

    def _curve(self, own: Floats) -> bool:
        """Work out the information at a maximum: the observed one, or the nearest that is positive definite."""
        curvature = self.objective(own)[1]
        return any(curvature(lean) is not None for lean in (0.0, 0.1, 0.5, 1.0))

    def factor(self) -> Factor:
        """Return the same rows for the compiled sampler. It takes neither Cox baselines nor hidden intervals."""
        raise NotImplementedError

    def _factor(
        self, matrices: Sequence[Floats], logistic: bool, event: Any, weight: Floats, status: np.ndarray | None = None
    ) -> Factor:
        positions = np.flatnonzero(self.map.any(axis=0))
        edges = np.cumsum([0] + [matrix.shape[1] for matrix in matrices], dtype=np.intp)
        stacked = np.concatenate([matrix.T for matrix in matrices], out=np.empty((edges[-1], len(weight))))
        status = np.zeros(len(weight), np.int8) if status is None else status
        own = self.map.take(positions, axis=1)
        return Factor(positions, own, logistic, edges, stacked, event.astype(float), weight, status)


class Logistic(Part):
    """A logistic regression of an observed state."""

    def __init__(self, structure: Structure, name: str, values: Floats, outcome: Bools, weight: Floats) -> None:
        self.map, self.matrix = structure.maps[name], structure.matrix(name, values)
        self.outcome, self.weight = outcome, weight
        self.objective = logistic_objective(self.matrix, outcome.astype(float), weight)
        self.guess = np.zeros(len(self.map))

    def factor(self) -> Factor:
        return self._factor([self.matrix], True, self.outcome, self.weight)


class SharedClock(WeibullTimes):
    """Positive durations in a given unit, which several parts have in common. There may be no events."""

    def __init__(self, time: Floats, events: Floats, log_unit: float) -> None:
        self.row_events, self.n_events = events, float(events.sum())
        self.log_unit, self.log_time = log_unit, np.log(time) - log_unit


class Hazard(Part):
    """A transition whose subjects at risk are all known."""

    def __init__(self, structure: Structure, name: str, values: Floats, histories: Histories) -> None:
        at_risk, event, time = histories.transition(name)
        rows = np.flatnonzero(at_risk)
        self.name, self.map, self.weight = name, structure.maps[name], histories.weight[rows]
        self.matrix = structure.matrix(name, values.take(rows, axis=0), histories.exit_time[rows])
        self.guess = np.zeros(len(self.map))
        self.risk_sets = None
        if structure.weibull:
            clock = SharedClock(time[rows], self.weight * event[rows], structure.log_units[name])
            self.matrix, self.event = clock.extend(self.matrix), event[rows]
            self.objective = weibull_objective(self.matrix, clock, self.weight)
            self.constant = -float(clock.row_events @ clock.log_time)  # this unit need not centre the events
            if clock.n_events:
                self.guess = clock.start(len(self.map), self.weight)
        else:
            self.risk_sets = RiskSets(time[rows], self.weight * event[rows])
            self.objective = cox_objective(self.matrix, self.risk_sets, self.weight)
            self.constant = float(self.risk_sets.events @ (np.log(self.risk_sets.events) - 1))

    def baselines(self, own: Floats) -> dict[str, Baseline]:
        if self.risk_sets is None:
            return {}
        increments = self.risk_sets.breslow(self.weight * relative_hazard(self.matrix @ own))
        return {self.name: Breslow(self.risk_sets.times, increments, self.risk_sets.events)}

    def errors(self, own: Floats) -> OneBaseline | None:
        if not isinstance(self.objective, PartialLikelihood):
            return None
        errors = partial_errors(self.objective, self.objective.state(own))
        return OneBaseline(self.name, replace(errors, slopes=errors.slopes @ self.map))

    def factor(self) -> Factor:
        return self._factor([self.matrix], False, self.event, self.weight)


class Cure(Part):
    """Incidence and recurrence, which are a mixture cure model when other-cause death says nothing of cure."""

    def __init__(self, structure: Structure, values: Floats, histories: Histories) -> None:
        # A time beyond all others marks a subject as cured, whose time at risk then counts for nothing.
        cure_after = histories.exit_time.max()
        time = np.where(histories.cured, 2 * cure_after + 1, histories.exit_time)
        follow_up = FollowUp(histories.recurred, time, histories.weight, cure_after)
        matrices = structure.matrix(INCIDENCE, values), structure.matrix(RECURRENCE, values)
        self.map = np.vstack([structure.maps[INCIDENCE], structure.maps[RECURRENCE]])
        self.cox = None
        if structure.weibull:
            self.objective = weibull = WeibullCureLikelihood(*matrices, follow_up)
            self.map[weibull.split] += (weibull.times.log_unit - structure.log_units[RECURRENCE]) * self.map[-1]
            self.guess = weibull.start
        else:
            self.objective = self.cox = CoxCureLikelihood(*matrices, follow_up)
            self.guess, self.time = self.cox.start[: self.cox.size], time
            self.n_jumps = len(self.cox.risk_sets.times)

    def start_jumps(self, own: Floats, baselines: Mapping[str, Baseline] | None) -> Floats:
        cox = self.cox
        if cox is None:
            return np.empty(0)
        if baselines is None:
            return cox.start[cox.size :]
        risk = relative_hazard(cox.latency @ own[cox.split :])
        log_odds = cox.incidence @ own[: cox.split] - risk * baselines[RECURRENCE](self.time)
        uncured = np.where(cox.status == 0, expit(log_odds), cox.status > 0)
        return np.log(cox.risk_sets.breslow(cox.weight * uncured * risk))

    def baselines(self, own: Floats) -> dict[str, Baseline]:
        if self.cox is None:
            return {}
        risk_sets = self.cox.risk_sets
        return {RECURRENCE: Breslow(risk_sets.times, np.exp(own[self.cox.size :]), risk_sets.events)}

    def errors(self, own: Floats) -> OneBaseline | None:
        if self.cox is None or not self._curve(own):
            return None
        errors = self.cox.baseline(own, errors=True).errors
        assert errors is not None
        return OneBaseline(RECURRENCE, replace(errors, slopes=errors.slopes @ self.map))

    def factor(self) -> Factor:
        cure = self.objective
        assert isinstance(cure, WeibullCureLikelihood)
        return self._factor([cure.incidence, cure.latency], True, cure.status > 0, cure.weight, cure.status)
