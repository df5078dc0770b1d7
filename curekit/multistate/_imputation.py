"""Draws of what is missing, given the parameters: hidden recurrences (4.4.2) and covariates (4.4.4)."""

from dataclasses import dataclass, replace

import numpy as np

from .._chained import Family, Incomplete, RowLikelihood, draw_levels, event_summary
from .._core import Floats, Ints
from .._data import Predictor
from .._fitting import softplus
from .._hazards import Breslow, relative_hazard
from ._histories import AFTER, INCIDENCE, OTHER, PERSISTENCE, PERSISTENT, RECURRENCE, UNCURED, Histories
from ._structure import Parameters

_CELLS = 24
NO_RECURRENCE = -1.0
"""The position of a subject who did not recur in the hidden interval."""


class HiddenSampler:
    """A Metropolis–Hastings step for what happened in the hidden intervals, with cure status summed out.

    A subject's state is `NO_RECURRENCE`, or a position from 0 to 1 that maps to a time in the interval,
    with more room near the ends, where the density may be singular. The proposal is the target itself
    at the midpoints of a few cells, so nearly every step is an independent draw; the acceptance step
    makes the stationary distribution exact.

    `observed` holds the subjects with hidden intervals, repeated `copies` times. A Cox baseline allows
    no recurrence after its last jump, nor after `cure_after`.
    """

    def __init__(self, parameters: Parameters, observed: Histories, cure_after: float, copies: int = 1) -> None:
        self.parameters, self.observed, self.copies = parameters, observed, copies
        self.baselines = {name: baseline.smooth for name, baseline in parameters.baselines.items()}
        end, recurrence = observed.death_time, parameters.baselines[RECURRENCE]
        self.latest, self.cured = end, np.zeros(len(end), dtype=bool)
        if isinstance(recurrence, Breslow):
            self.latest, self.cured = np.minimum(end, min(recurrence.times[-1], cure_after)), end > cure_after
        self.width = np.maximum(self.latest - observed.exit_time, 0.0)
        self.midpoints = self._baseline_terms((np.arange(_CELLS) + 0.5) / _CELLS, slice(len(end) // copies))

    def _times(self, position: Floats, rows: Ints | slice) -> tuple[Floats, Floats, Floats]:
        """Return the recurrence time, the stay after it, and the derivative of the time in the position."""
        early, late = position**2, (1 - position) ** 2
        scale = self.width[rows, None] / (early + late)
        time = self.observed.exit_time[rows, None] + scale * early
        stay = (self.observed.death_time - self.latest)[rows, None] + scale * late
        return time, stay, scale * (2 * position * (1 - position) / (early + late))

    def _baseline_terms(self, position: Floats, rows: Ints | slice) -> Floats:
        """Return what the covariates do not change, as rows by 4 by positions: a log density and three hazards."""
        time, stay, slope = self._times(position, rows)
        recurrence, after, died = self.baselines[RECURRENCE], self.baselines[AFTER], self.observed.died[rows, None]
        effect = self.parameters.recurrence_time_slope * time
        with np.errstate(divide="ignore"):
            log_density = np.log(slope) + recurrence.log_hazard(time) + died * (after.log_hazard(stay) + effect)
        hazards = recurrence(time), self.baselines[UNCURED](time), after(stay) * relative_hazard(effect)
        return np.stack([np.maximum(log_density, -1e300), *hazards], axis=1)

    def _log_no_recurrence(self, predictors: dict[str, Floats]) -> Floats:
        end, died = self.observed.death_time, self.observed.died

        def other_death(name: str) -> Floats:
            baseline, log_risk = self.baselines[name], predictors[name]
            return died * (baseline.log_hazard(end) + log_risk) - relative_hazard(log_risk) * baseline(end)

        uncured = other_death(UNCURED) - relative_hazard(predictors[RECURRENCE]) * self.baselines[RECURRENCE](
            self.latest
        )
        if INCIDENCE not in predictors:
            return uncured
        return np.logaddexp(np.where(self.cured, -np.inf, uncured), other_death(OTHER) - predictors[INCIDENCE])

    def step(self, values: Floats, position: Floats, rng: np.random.Generator) -> Floats:
        """Return each subject's next state. `values` holds the covariates of these subjects."""
        predictors, n_rows = self.parameters.predictors(values), len(values)
        risks = [-relative_hazard(predictors[name]) for name in (RECURRENCE, UNCURED, AFTER)]
        factors = np.column_stack([np.ones(n_rows), *risks])[:, None]
        table = (factors.reshape(self.copies, -1, 1, 4) @ self.midpoints).reshape(n_rows, _CELLS)
        none = self._log_no_recurrence(predictors) - predictors[RECURRENCE] - self.observed.died * predictors[AFTER]
        cell = draw_levels(np.column_stack([none + np.log(_CELLS), table]), rng) - 1
        proposed = np.where(cell < 0, NO_RECURRENCE, (cell + np.clip(rng.random(n_rows), 1e-12, 1 - 1e-12)) / _CELLS)

        # How far the target lies above the proposal; for no recurrence they agree.
        both, excess = np.column_stack([position, proposed]), np.zeros((n_rows, 2))
        rows, side = np.nonzero(both >= 0)
        inside = both[rows, side]
        target = (factors[rows] @ self._baseline_terms(inside[:, None], rows)).ravel()
        excess[rows, side] = np.where(
            self.width[rows] > 0, target - table[rows, (inside * _CELLS).astype(np.intp)], -1e300
        )
        return np.where(excess[:, 0] - excess[:, 1] > rng.standard_exponential(n_rows), position, proposed)

    def complete(self, position: Floats) -> Histories:
        """Return the histories that follow-up for recurrence to the end would have shown."""
        observed, recurred = self.observed, position >= 0
        time, stay, _ = self._times(np.maximum(position, 0.0)[:, None], slice(None))
        return replace(
            observed,
            recurred=recurred,
            exit_time=np.where(recurred, time[:, 0], observed.death_time),
            stay=np.where(recurred, stay[:, 0], 0.0),
            cured=self.cured & ~recurred,
            hidden=np.zeros_like(recurred),
        )


@dataclass(frozen=True)
class Given:
    """What a draw of the covariates conditions on: the parameters, and histories without hidden intervals."""

    parameters: Parameters
    histories: Histories


def outcome_summary(histories: Histories) -> Floats:
    """Return the terms of the outcome on which a first imputation of the covariates regresses."""
    terms = [
        event_summary(histories.recurred, histories.exit_time),
        event_summary(histories.died, histories.death_time),
    ]
    return np.column_stack(terms + [1.0 * histories.persistent] * bool(histories.persistent.any()))


class MultistateFamily(Family[Given]):
    """The outcome's side of a covariate draw. The Monte Carlo EM supplies the state, so `update` is not used."""

    def __init__(self, table: Incomplete) -> None:
        self.table = table

    def start(self, values: Floats, rng: np.random.Generator) -> Given:
        raise NotImplementedError

    def update(self, state: Given, values: Floats, rng: np.random.Generator) -> Given:
        raise NotImplementedError

    def _along(self, parameters: Parameters, name: str, own: Floats, time: Floats, column: int) -> Predictor:
        """Return a linear predictor as a function of one column, and of the columns that are computed from it."""
        structure, table, coefficients = parameters.structure, self.table, parameters.coefficients(name)
        design = structure.designs[name]
        moved = [j for j, rule in table.followers.items() if column in rule.sources and design.terms_of(j).any()]
        if not moved:
            return design.along(structure.table(name, own, time), column, table.n_levels(column), coefficients)

        def predictor(candidates: Floats, subset: Ints | slice) -> Floats:
            trial, times = (np.repeat(array[subset], candidates.shape[1], axis=0) for array in (own, time))
            trial[:, column] = candidates.ravel()
            for j in moved:
                trial[:, j] = table.followers[j](table.types[j], trial)
            return (structure.matrix(name, trial, times) @ coefficients).reshape(candidates.shape)

        return predictor

    def likelihood(self, state: Given, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        """Return the likelihood of these rows as a function of one column, with cure status summed out."""
        parameters, histories = state.parameters, state.histories.take(rows)
        structure, baselines, own = parameters.structure, parameters.baselines, values.take(rows, axis=0)
        equal = structure.other_cause == "equal"
        names = [name for name in structure.designs if not (equal and name == UNCURED)]
        along = {name: self._along(parameters, name, own, histories.exit_time, column) for name in names}
        events, cumulative = {}, {}
        for name in (name for name in along if name in baselines):
            at_risk, event, time = histories.transition(name)
            events[name], cumulative[name] = 1.0 * event[:, None], (at_risk * baselines[name](time))[:, None]
        shift = np.zeros((len(rows), 1))
        if structure.other_cause == "separate":
            rates = [baselines[name].smooth.log_hazard(histories.exit_time[:, None]) for name in (UNCURED, OTHER)]
            shift = events[OTHER] * (rates[0] - rates[1])
        recurred, persistent = histories.recurred[:, None], histories.persistent[:, None]
        unknown = ~recurred & ~persistent & ~histories.cured[:, None]

        def log_likelihood(candidates: Floats, subset: Ints | slice) -> Floats:
            def transition(name: str) -> Floats:
                log_risk = along[name](candidates, subset)
                return events[name][subset] * log_risk - cumulative[name][subset] * relative_hazard(log_risk)

            other, uncured = transition(OTHER), transition(RECURRENCE)
            if structure.cure_fraction:
                log_odds = along[INCIDENCE](candidates, subset)
                uncured += log_odds if equal else log_odds + transition(UNCURED) + shift[subset] - other
                uncured = recurred[subset] * uncured + unknown[subset] * softplus(uncured)
                uncured -= ~persistent[subset] * softplus(log_odds)
            total = other + uncured + transition(AFTER)
            if structure.persistence:
                log_odds = along[PERSISTENCE](candidates, subset)
                total += persistent[subset] * log_odds - softplus(log_odds) + transition(PERSISTENT)
            return total

        return log_likelihood
