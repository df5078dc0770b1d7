"""Unknown causes, and covariates given the causes, as a family of the imputation engine."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from .._chained import Extended, Family, Incomplete, RowLikelihood, continued, draw_levels
from .._core import DataWarning, Floats, Ints, warn
from .._data import Design, Failures, Feature, used_columns
from .._fitting import Solution, log_class_probabilities, maximize, multinomial_objective, posterior_mode, weak_prior
from .._hazards import RiskSets, StepBaseline
from ._analysis import Analysis, merged
from ._cause_models import EXTREME_WEIGHT, fit_probabilities, leans_on_prior
from ._hazard_draws import ExitDraw, ExitHazards
from ._time_terms import time_bends, with_time

_CANDIDATES = 100
_ROWS = 1024
_MOST_TIME_BENDS = 20

# A term bends if it has more distinct values than this, and the rarest cause has enough known failures a term.
_FEW_VALUES = 10
_FAILURES_PER_TERM = 5
_EXTRAPOLATED_SHARE = 0.02


@dataclass(frozen=True)
class CauseState:
    """The cause model's last mode, everyone's completed cause, and the hazards."""

    mode: Floats | None
    code: Ints
    hazards: tuple[ExitDraw, ...] = ()


@dataclass(frozen=True)
class CauseDraw:
    """One imputation of the unknown causes, for every shift at once.

    A failure is from the cause of interest if its shift exceeds `threshold`, and otherwise from `other`.
    """

    threshold: Floats
    other: Ints

    def codes(self, cause: int, shift: Floats | float) -> Ints:
        """Return the causes under a shift."""
        return np.where(shift > self.threshold, cause, self.other)


@dataclass(frozen=True)
class _Posterior:
    fit: Solution
    known: Floats
    unknown: Floats
    skewed: bool


class CauseFamily(Family[CauseState]):
    """Causes from a multinomial logistic model of the known ones (Moreno-Betancur 2013, 4.1.3).

    A covariate is drawn from its own model times the likelihood of a Cox model for each cause, given the
    completed causes. The sweeps assume missing at random; a shift acts on the last draw of the causes, given the
    completed covariates. `failures` is in the row order of `table`. `features` are those of the causes' model, and
    `analysed` further ones for the Cox models.
    """

    def __init__(
        self,
        table: Incomplete,
        failures: Failures,
        features: Sequence[Feature],
        cause: int,
        analysis: Analysis | None = None,
        analysed: Sequence[Feature] = (),
    ) -> None:
        analysis = analysis or Analysis()
        self.table, self.failures, self.features, self.cause = table, failures, features, cause
        self.n_causes, self.rows = len(failures.causes), np.flatnonzero(failures.event)
        code = failures.code[self.rows]
        self.is_known, self.unknown_rows = code >= 0, self.rows[code < 0]
        self.known_causes = np.eye(self.n_causes)[code[self.is_known]]
        self.needs_sweeps = bool(len(self.unknown_rows))
        self.draws_causes = self.needs_sweeps and self.n_causes > 1
        self.has_state = bool(table.missing)
        self.outcome_summary, self.entry_terms = self._outcome_terms()
        if self.has_state:
            every = table.with_auxiliaries({"all": merged(list(features), list(analysed))})["all"]
            censoring = analysis.censors_by_incomplete(table.schema, table.missing)
            self.hazards = ExitHazards(table, failures, every, analysis.ties, not analysis.proportional, censoring)
            self.monitored = list(self.hazards.names)
            self.monitored += [f"imputed/cause[{label}]" for label in failures.causes[1:] if self.draws_causes]
        self.fixed: _Posterior | None = None
        if self.draws_causes:
            changing = not table.missing.keys().isdisjoint(used_columns([features]))
            failed = table.values[self.rows]
            self.design = (
                table.design(features) if changing else Design(table.schema, failed, features, scale_indicators=False)
            )
            self._choose_terms(table.values)
            if not changing:
                self.fixed = self._posterior(table.values, None)

    def _choose_terms(self, values: Floats) -> None:
        """Add to `design` the other terms of the causes' model."""
        terms = self.design.matrix(values[self.rows])
        self.bent = self._terms_to_bend(terms)
        self.knots = terms[:, self.bent].mean(axis=0)
        n_rarest = self.known_causes.sum(axis=0).min()
        self.time_terms = time_bends(self.failures.time[self.rows], n_rarest, _MOST_TIME_BENDS)
        size = self._matrix(values).shape[1]
        self.prior = weak_prior(size * (self.n_causes - 1), slice(None, None, size))

    def _terms_to_bend(self, terms: Floats) -> list[int]:
        """Choose the terms whose slope may change at their mean.

        The log odds of a cause are seldom straight in a covariate, and the unknown causes often lie in its tail.
        Unlike a square, a bend stays straight there.
        """
        known = terms[self.is_known]
        features = self.design.features
        bent = [
            j
            for j, feature in enumerate(features)
            if len(feature) == 1 and features.count(feature) == 1 and len(np.unique(known[:, j])) > _FEW_VALUES
        ]
        enough = self.known_causes.sum(axis=0).min() >= _FAILURES_PER_TERM * (2 * terms.shape[1] + len(bent))
        return bent if enough else []

    def _matrix(self, values: Floats) -> Floats:
        """Return the terms of the causes' model, for the failures."""
        terms = self.design.matrix(values[self.rows])
        bends = np.maximum(terms[:, self.bent] - self.knots, 0)
        return np.hstack([with_time(terms, self.failures.time[self.rows]), bends, self.time_terms])

    def warn_of_extrapolation(self) -> None:
        """Warn if more than a few failures of unknown cause have next to no known ones like them."""
        if not self.draws_causes:
            return
        # A missing cell counts at its starting value.
        design = self.table.design([(j,) for j in range(self.table.values.shape[1])])
        terms = with_time(design.matrix(self.table.values[self.rows]), self.failures.time[self.rows])
        alone = fit_probabilities(terms, self.is_known).fitted[~self.is_known] < 1 / EXTREME_WEIGHT
        if alone.mean() > _EXTRAPOLATED_SHARE:
            warn(
                f"Extrapolated causes: {alone.sum()} of the {len(alone)} failures of unknown cause had a probability "
                f"below {1 / EXTREME_WEIGHT:g} of a known one, so their imputations rest on the model's form and may "
                "be biased. Compare with PseudoValueCIF's weights, and run a sensitivity analysis of `shift`.",
                DataWarning,
            )

    def _outcome_terms(self) -> tuple[Floats, Floats | None]:
        """Return the indicator and the scaled cumulative hazard of each cause, and the terms of any delayed entry.

        The unknown causes are shared out. The terms of entry are its time, and each cause's hazard before it.
        """
        entry = self.failures.entry
        indicators = (self.failures.code[:, None] == np.arange(self.n_causes)).astype(float)
        indicators[self.unknown_rows] = self.known_causes.mean(axis=0)
        sets = RiskSets(self.failures.time, self.failures.event.astype(float), entry)
        at_risk = sets.at_risk(np.ones(len(indicators)))
        increments = [sets.by_bin(own) / at_risk for own in indicators.T]
        hazards = np.column_stack([sets.cumulative(own) for own in increments])
        summary = np.column_stack([indicators, hazards / hazards.mean(axis=0)])
        if entry is None:
            return summary, None
        before = np.column_stack([entry, *(StepBaseline(sets.times, own)(entry) for own in increments)])
        before = before[:, np.ptp(before, axis=0) > 0]
        before = (before - before.mean(axis=0)) / before.std(axis=0)
        return np.column_stack([summary, before]), before

    def _posterior(self, values: Floats, start: Floats | None) -> _Posterior:
        if self.fixed is not None:
            return self.fixed
        matrix = self._matrix(values)
        known = matrix[self.is_known]
        objective = multinomial_objective(known, self.known_causes)
        if start is None:
            fit = maximize(objective, np.zeros(len(self.prior.ridge)), self.prior)
        else:
            fit = posterior_mode(objective, start, self.prior)
        return _Posterior(fit, known, matrix[~self.is_known], leans_on_prior(fit, self.prior))

    def _draw_coefficients(self, posterior: _Posterior, rng: np.random.Generator) -> Floats:
        """Draw from the normal approximation, corrected by importance resampling under separation.

        There the posterior is far from normal: a symmetric draw would often give a group many failures
        from a cause that none of its known failures had.
        """
        fit = posterior.fit
        if not posterior.skewed:
            return fit.draw(rng)
        noise = rng.standard_normal((len(fit.x), _CANDIDATES))
        candidates = fit.x + solve_triangular(fit.factor, noise, check_finite=False).T
        log_ratio = 0.5 * ((noise**2).sum(axis=0) - candidates**2 @ self.prior.ridge.diagonal())
        by_cause = candidates.reshape(_CANDIDATES, self.n_causes - 1, -1)
        for start in range(0, len(posterior.known), _ROWS):
            rows = slice(start, start + _ROWS)
            log_odds = by_cause @ posterior.known[rows].T
            peak = np.maximum(log_odds.max(axis=1), 0.0)
            log_total = peak + np.log(np.exp(-peak) + np.exp(log_odds - peak[:, None]).sum(axis=1))
            log_ratio += np.einsum("cki,ik->c", log_odds, self.known_causes[rows, 1:]) - log_total.sum(axis=1)
        return candidates[int(np.argmax(log_ratio + rng.gumbel(size=_CANDIDATES)))]

    def start(self, values: Floats, rng: np.random.Generator) -> CauseState:
        return CauseState(None, np.where(self.failures.unknown, 0, self.failures.code))

    def update(self, state: CauseState, values: Floats, rng: np.random.Generator) -> CauseState:
        if not self.has_state:
            return state
        mode, code = state.mode, state.code.copy()
        if self.draws_causes:
            posterior = self._posterior(values, mode)
            log_probability = log_class_probabilities(posterior.unknown, self._draw_coefficients(posterior, rng))
            mode, code[self.unknown_rows] = posterior.fit.x, draw_levels(log_probability, rng)
        return CauseState(mode, code, self.hazards.draw(state.hazards, code, values, rng))

    def likelihood(self, state: CauseState, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        return self.hazards.likelihood(state.hazards, values, rows, column)

    @property
    def adds_predictors(self) -> bool:
        return self.entry_terms is not None

    def predictors(self, state: CauseState, values: Floats, column: int, others: Floats) -> Floats | None:
        """Return terms of the entry time. Late entrants are survivors, so their covariates differ."""
        return self.entry_terms

    def extended(self, state: CauseState, outcome: Failures, values: Floats, rng: np.random.Generator) -> Extended:
        other, code, unknown = copy(self), outcome.code.copy(), np.flatnonzero(outcome.unknown)
        code[unknown] = 0
        if len(unknown) and self.n_causes > 1:
            # The causes' model is fitted to the same known causes, and has the new failures for its unknown ones.
            other.rows = np.append(self.rows[self.is_known], len(self.failures.time) + unknown)
            other.is_known, other.fixed = np.arange(len(other.rows)) < len(self.known_causes), None
            other.failures = replace(self.failures, time=np.append(self.failures.time, outcome.time))
            other.design = self.table.design(self.features)
            other._choose_terms(values)
            posterior = other._posterior(values, None)
            coefficients = other._draw_coefficients(posterior, rng)
            code[unknown] = draw_levels(log_class_probabilities(posterior.unknown, coefficients), rng)
        if self.entry_terms is not None and self.failures.entry is not None:
            entry = np.zeros(len(code)) if outcome.entry is None else outcome.entry
            other.entry_terms = continued(self.entry_terms, self.failures.entry, entry)
        return other, replace(state, hazards=self.hazards.extended(state.hazards, replace(outcome, code=code)))

    def monitor(self, state: CauseState) -> Floats:
        if not state.hazards:
            return np.empty(0)
        shares = np.bincount(state.code[self.unknown_rows], minlength=self.n_causes)[1:] / max(
            len(self.unknown_rows), 1
        )
        return np.concatenate([self.hazards.monitor(state.hazards), shares[: len(shares) * self.draws_causes]])

    def result(self, state: CauseState, values: Floats, rng: np.random.Generator) -> CauseDraw:
        n_unknown = len(self.unknown_rows)
        if not self.draws_causes:
            return CauseDraw(np.full(n_unknown, -np.inf), np.zeros(n_unknown, dtype=np.intp))
        posterior = self._posterior(values, state.mode)
        log_probability = log_class_probabilities(posterior.unknown, self._draw_coefficients(posterior, rng)).T
        others = np.delete(np.arange(self.n_causes), self.cause)
        rest = log_probability[others]
        log_odds = log_probability[self.cause] - (rest[0] if len(rest) == 1 else logsumexp(rest, axis=0))
        other = others[np.argmax(rest + rng.gumbel(size=rest.shape), axis=0)]
        return CauseDraw(rng.logistic(size=n_unknown) - log_odds, other)
