"""Imputation given a drawn cure status (Beesley et al. 2016, sections 3.2 and 3.3.4)."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from .._chained import Extended, Family, HazardDraw, HazardSampler, Incomplete, RowLikelihood, event_summary
from .._core import Bools, Floats, Ints
from .._data import Feature
from .._fitting import logistic_objective, posterior_mode, weak_prior
from .._hazards import relative_hazard, warn_if_mostly_missing
from .._kernels.likelihoods import cure_candidates
from ._follow_up import FollowUp


@dataclass(frozen=True)
class CureState:
    """One stream's parameters and latent variables.

    `event_hazard` is the cumulative baseline hazard at each subject's event time, observed or imputed,
    when event times are imputed.
    """

    incidence: Floats
    incidence_mode: Floats
    latency: HazardDraw
    uncured: Bools
    event_hazard: Floats | None = None


class CureFamily(Family[CureState]):
    """A Gibbs sampler: cure status, then the parameters given it, then the covariates.

    It serves the methods that need the status itself; `EventFamily` sums it out, and mixes faster.

    Columns that neither submodel uses enter both here. The imputation model then contains the analysis
    model, and those columns keep whatever bearing they have on the outcome.

    `event` and `time` are in the row order of `table`. `exact` False gives the regression approximation,
    to which `interactions` adds the paper's extra term.
    """

    def __init__(
        self,
        table: Incomplete,
        event: Bools,
        time: Floats,
        features: Mapping[str, Sequence[Feature]],
        baseline: str,
        cure_after: float,
        *,
        exact: bool = True,
        interactions: bool = True,
        impute_event_times: bool = False,
    ) -> None:
        self.exact, self.interactions, self.impute_event_times = exact, interactions, impute_event_times
        self.table, self.event = table, event
        features = table.with_auxiliaries(features)
        self.features = list(dict.fromkeys([*features["incidence"], *features["latency"]]))
        self.incidence = table.design(features["incidence"])
        self.latency = HazardSampler(table, features["latency"], baseline, event, time)
        self.prior = weak_prior(self.incidence.size)
        if exact and baseline == "weibull":
            warn_if_mostly_missing({table.schema.names[j]: len(rows) / len(time) for j, rows in table.missing.items()})

        follow_up = FollowUp(event, time, np.ones(len(time)), cure_after)
        self.unknown = follow_up.status == 0
        self.marginal_uncured = follow_up.marginal_uncured()
        self.outcome_summary = event_summary(event, time)
        self.monitored = [f"incidence/{name}" for name in self.incidence.kept_names]
        self.monitored += [f"latency/{name}" for name in self.latency.names]

    def start(self, values: Floats, rng: np.random.Generator) -> CureState:
        uncured = rng.random(len(values)) < self.marginal_uncured
        return self.draw_parameters(None, values, uncured, rng)

    def update(self, state: CureState, values: Floats, rng: np.random.Generator) -> CureState:
        matrices = self.incidence.matrix(values), self.latency.matrix(values)
        uncured = self.draw_status(state, matrices, rng)
        state = self.draw_parameters(state, values, uncured, rng, matrices)
        if self.exact and not self.impute_event_times:
            return state
        state = replace(state, uncured=self.draw_status(state, matrices, rng))
        if not self.impute_event_times:
            return state
        return replace(state, event_hazard=self._draw_event_hazard(state, matrices[1], rng))

    def _draw_event_hazard(self, state: CureState, matrix: Floats, rng: np.random.Generator) -> Floats:
        """Only the cumulative hazard at the event time matters, and beyond censoring it is exponential."""
        further = rng.standard_exponential(len(matrix)) / self.latency.risk(state.latency, matrix)
        return self.latency.cumulative(state.latency) + further * ~self.event

    def draw_status(
        self, state: CureState, matrices: tuple[Floats, Floats], rng: np.random.Generator, shift: Floats | float = 0.0
    ) -> Bools:
        """Draw who is not cured. `shift` adds other evidence, such as a missingness model's, to the log odds."""
        exposure = self.latency.cumulative(state.latency) * self.latency.risk(state.latency, matrices[1])
        odds_cured = relative_hazard(exposure - matrices[0] @ state.incidence - shift)
        return self.event | (self.unknown & (rng.random(len(exposure)) * (1 + odds_cured) < 1))

    def draw_parameters(
        self,
        state: CureState | None,
        values: Floats,
        uncured: Bools,
        rng: np.random.Generator,
        matrices: tuple[Floats, Floats] | None = None,
    ) -> CureState:
        """Draw the coefficients and the baseline hazard, given the covariates and who is not cured."""
        incidence, latency = matrices or (self.incidence.matrix(values), self.latency.matrix(values))
        status = uncured.astype(float)
        start = np.zeros(self.incidence.size) if state is None else state.incidence_mode
        fit = posterior_mode(logistic_objective(incidence, status), start, self.prior)
        hazard = self.latency.draw(None if state is None else state.latency, latency, status, rng)
        return CureState(fit.draw(rng), fit.x, hazard, uncured)

    def likelihood(
        self, state: CureState, values: Floats, rows: Ints, column: int, given_status: bool = False
    ) -> RowLikelihood:
        """Return the outcome's part of kernel (2). Cure status is summed out, which mixes faster, unless given."""
        own, n_levels = values.take(rows, axis=0), self.table.n_levels(column)
        log_odds = self.incidence.along(own, column, n_levels, state.incidence)
        log_risk = self.latency.design.along(own, column, n_levels, state.latency.coefficients)
        if state.event_hazard is not None:
            hazard, event, given_status = state.event_hazard[rows], state.uncured[rows], True
        else:
            hazard, event = self.latency.cumulative(state.latency)[rows], self.event[rows]
        uncured = state.uncured[rows] if given_status else event
        unknown = np.zeros(len(rows), dtype=bool) if given_status else self.unknown[rows]
        known = np.array([hazard, event, uncured, unknown]).T
        return lambda x, subset: cure_candidates(log_odds(x, subset), log_risk(x, subset), known[subset])

    def predictors(self, state: CureState, values: Floats, column: int, others: Floats) -> Floats | None:
        if self.exact:
            return None
        uncured = state.uncured.astype(float)
        hazard = self.latency.cumulative(state.latency) if state.event_hazard is None else state.event_hazard
        hazard = uncured * hazard / hazard[state.uncured].mean()
        # Once event times are imputed, everyone who is not cured has an event.
        outcome = np.column_stack([uncured, hazard] if self.impute_event_times else [uncured, hazard, self.event])
        extra = [others[:, 1:] * hazard[:, None]] if self.interactions else []
        return np.column_stack([self.table.with_products(outcome, values, column, self.features), *extra])

    def extended(self, state: CureState, outcome: FollowUp, values: Floats, rng: np.random.Generator) -> Extended:
        other, n = copy(self), len(self.event)
        other.event, other.unknown = np.append(self.event, outcome.event), np.append(self.unknown, outcome.status == 0)
        other.latency = self.latency.extended(outcome.time)
        matrices = self.incidence.matrix(values), self.latency.matrix(values)
        uncured = np.append(state.uncured, other.draw_status(state, matrices, rng)[n:])
        # An exact draw has the same distribution with the event times summed out.
        imputes_times = self.impute_event_times and not self.exact
        event_hazard = other._draw_event_hazard(state, matrices[1], rng) if imputes_times else None
        return other, replace(state, uncured=uncured, event_hazard=event_hazard)

    def monitor(self, state: CureState) -> Floats:
        return np.concatenate([self.incidence.in_user_units(state.incidence), self.latency.monitor(state.latency)])
