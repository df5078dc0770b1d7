"""The factors of the likelihood that other models already have: logistic, proportional hazards, mixture cure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from .._core import Bools, Floats, Ints
from .._fitting import Curvature, Objective, Quadratic, logistic_objective
from .._hazards import Baseline, Breslow, RiskSets, StepErrors, cox_objective
from .._kernels.cox_cure import CoxCure
from .._kernels.search import Posterior
from .._kernels.transitions import CoxTransition, WeibullTransition, expected_risk_sets
from ..cure import CoxCureLikelihood, FollowUp
from ._errors import CoupledBaselines, OneBaseline
from ._histories import INCIDENCE, RECURRENCE
from ._spells import Spells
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
    of any `n_jumps` jumps of Cox baselines. `constant` completes its value. `kernel` has the same
    parameters and value, if the part is compiled; `map` then only selects.
    """

    objective: Objective
    map: Floats
    kernel: Posterior | None = None
    n_jumps = 0
    constant = 0.0

    def guess(self) -> Floats:
        """Return a start for the part's own coefficients."""
        return np.zeros(len(self.map))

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

    def factor(self) -> Factor:
        return self._factor([self.matrix], True, self.outcome, self.weight)


class WeibullHazard(Part):
    """A transition with a Weibull baseline; with `cure`, one that only those who are not cured can make.

    Incidence and recurrence are such a mixture when other-cause death says nothing of cure.
    """

    kernel: WeibullTransition

    def __init__(self, structure: Structure, spells: Spells, values: Floats, weight: Floats, cure: bool) -> None:
        name, names = spells.name, (INCIDENCE, spells.name) if cure else (spells.name,)
        self.spells, self.weight, self.split = (
            spells,
            spells.of(weight),
            structure.designs[INCIDENCE].size if cure else 0,
        )
        self.map = np.concatenate([structure.maps[each] for each in names])
        table = structure.table(name, values, spells.histories.exit_time)
        self.terms = structure.terms(names, table, spells.rows, spells.log_time - structure.log_units[name])
        self.constant = -float((self.weight * spells.event).dot(spells.of(spells.log_time)))
        self.kernel = WeibullTransition(
            self.terms, self.split, spells.status.astype(float) if cure else spells.event, self.weight
        )

    def _at(self, own: Floats, lean: float) -> tuple[float, Quadratic]:
        return self.kernel.log_likelihood(own, lean), Quadratic(*self.kernel.symmetric())

    def objective(self, own: Floats) -> tuple[float, Curvature]:  # type: ignore[override]
        value, observed = self._at(own, 0.0)
        return value, lambda lean: self._at(own, lean)[1] if lean else observed

    def guess(self) -> Floats:
        """Return a constant hazard, and the share not cured that the survival curve implies."""
        guess, at_risk, n_events = super().guess(), self.weight, self.weight @ self.spells.event
        if self.split:
            at_risk = self.weight * self.spells.follow_up(self.weight).marginal_uncured()
            guess[0] = logit(np.clip(at_risk.sum() / self.weight.sum(), 1e-4, 0.95))
        if n_events:
            guess[self.split], guess[-1] = np.log(n_events / (at_risk @ np.exp(self.terms.matrix()[-1]))), 1.0
        return guess

    def factor(self) -> Factor:
        spells, matrix = self.spells, self.terms.matrix().T
        if not self.split:
            return self._factor([matrix], False, spells.event, self.weight)
        matrices = matrix[:, : self.split], matrix[:, self.split :]
        return self._factor(matrices, True, spells.event, self.weight, spells.status)


class CoxHazard(Part):
    """A transition with a Cox baseline, whose subjects at risk are all known."""

    kernel: CoxTransition

    def __init__(self, structure: Structure, spells: Spells, values: Floats, weight: Floats) -> None:
        self.name, self.map, self.spells, self.weight = (
            spells.name,
            structure.maps[spells.name],
            spells,
            spells.of(weight),
        )
        table = structure.table(self.name, values, spells.histories.exit_time)
        self.terms, (self.times, bins) = structure.terms((self.name,), table, spells.rows), spells.ranks
        self.kernel = CoxTransition(self.terms, bins, len(self.times), spells.event, self.weight)
        self.constant = self.kernel.constant

    @cached_property
    def risk_sets(self) -> RiskSets:
        """The weighted risk sets."""
        return RiskSets(self.spells.time, self.weight * self.spells.event)

    @cached_property
    def objective(self) -> Objective:  # type: ignore[override]
        return cox_objective(self.terms.matrix().T.copy(), self.risk_sets, self.weight)

    def baselines(self, own: Floats) -> dict[str, Baseline]:
        return {self.name: Breslow(self.times, self.kernel.increments(own), self.kernel.events)}

    def errors(self, own: Floats) -> OneBaseline | None:
        kernel = self.kernel
        increments = kernel.increments(own)
        errors = StepErrors(
            kernel.slopes(own) @ self.map, np.minimum(np.arange(len(increments)), 1.0), increments**2 / kernel.events
        )
        return OneBaseline(self.name, errors)


class _CompiledCure(CoxCureLikelihood):
    """The likelihood around a kernel that exists already. It has no matrices, which only `scores` would need."""

    def __init__(self, kernel: CoxCure, split: int, follow_up: FollowUp) -> None:
        self._follow(follow_up, split, kernel.size)
        vars(self)["_kernel"] = kernel


class CoxCureHazard(Part):
    """Incidence and recurrence with a Cox baseline, when other-cause death says nothing of cure."""

    kernel: CoxCure

    def __init__(self, structure: Structure, spells: Spells, values: Floats, weight: Floats) -> None:
        self.terms, self.split = (
            structure.terms((INCIDENCE, RECURRENCE), values, spells.rows),
            structure.designs[INCIDENCE].size,
        )
        self.map = np.concatenate([structure.maps[INCIDENCE], structure.maps[RECURRENCE]])
        self.spells, self.weight, (self.times, bins) = spells, spells.of(weight), spells.ranks
        self.n_jumps, row_events, size = len(self.times), self.weight * spells.event, len(self.map)
        self.events = np.bincount(bins, row_events, self.n_jumps + 1)[1:].astype(float, copy=False)
        ends, edges = [(bins, spells.status, self.weight)], np.array([0, self.n_jumps], dtype=np.intp)
        zeros = np.zeros(size + self.n_jumps)
        self.kernel = CoxCure(self.terms, self.split, ends, row_events, self.events, edges, zeros, zeros[:size])

    @cached_property
    def objective(self) -> CoxCureLikelihood:  # type: ignore[override]
        return _CompiledCure(self.kernel, self.split, self.spells.follow_up(self.weight))

    def guess(self) -> Floats:
        return self.objective.start[: len(self.map)]

    def start_jumps(self, own: Floats, baselines: Mapping[str, Baseline] | None) -> Floats:
        if baselines is None:
            return self.objective.start[len(self.map) :]
        cumulative, spells = np.concatenate([[0.0], baselines[RECURRENCE](self.times)]), self.spells
        sums = expected_risk_sets(self.terms, self.split, spells.status, self.weight, own, spells.ranks[1], cumulative)
        return np.log(self.events / sums)

    def baselines(self, own: Floats) -> dict[str, Baseline]:
        return {RECURRENCE: Breslow(self.times, np.exp(own[len(self.map) :]), self.events)}

    def errors(self, own: Floats) -> OneBaseline | None:
        if not self._curve(own):
            return None
        errors = self.objective.baseline(own, errors=True).errors
        assert errors is not None
        return OneBaseline(RECURRENCE, replace(errors, slopes=errors.slopes @ self.map))
