"""Exact imputation under every model of one event (Beesley et al. 2016, equation 2, with cure status summed out)."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from .._chained import Extended, Family, Incomplete, RowLikelihood, Side, continued, event_summary
from .._core import Floats, Ints, collect_warnings
from .._data import has_kernel
from .._fitting import Penalty, draw_thinned, posterior_mode
from .._hazards import Law, relative_hazard, warn_if_mostly_missing
from .._kernels.events import event_candidates
from ._compiled import CompiledCure, EventState
from ._fit import baseline_names, report_baseline, step_likelihood
from ._follow_up import FollowUp
from ._likelihood import MIXTURE, NO_CURE, Likelihood
from ._parametric import INTERVAL, LOG_HAZARD, End, ParametricLikelihood, Timeline
from ._sample import Sample, adapt_law

# The prior's standard deviations. They keep a draw finite under separation or without a plateau.
_COEFFICIENT_SD, _BASELINE_SD = 5.0, 20.0


def _smooth_stand_in(sample: Sample, form: int, matrices: tuple[Floats, Floats], strata: Ints, known: Ints) -> Law:
    """Return a spline for a Cox baseline, which has no hazard to offer an event that moves to another stratum.

    A spline whose hazard turns negative has a density that sums to more than 1, and its stratum would draw in the
    others' subjects. So it has the most knots with which that happens in no stratum, among the rows `known`.
    """
    assert sample.strata is not None
    n_strata, seen = len(sample.strata.stored), sample.follow_up.take(known)
    for knots in range(int(np.clip(np.sqrt(sample.follow_up.event.sum() / n_strata) / 3, 0, 5)), -1, -1):
        with collect_warnings():  # tied times may leave fewer knots, which is no concern of the user's
            law = adapt_law(replace(sample.specification, baseline="spline", knots=knots), sample.follow_up)
        if not knots or not seen.event.any():
            break
        timeline = Timeline(form, law, seen)
        likelihood = ParametricLikelihood(matrices[0][known], matrices[1][known], timeline, strata[known], n_strata)
        with suppress(FloatingPointError):
            x = likelihood.solve(Penalty(np.eye(likelihood.size) / _BASELINE_SD**2), np.eye(likelihood.size), 0.01).x
            if not any(map(law.fault, likelihood.baseline(x).theta)):
                break
    return law


class EventFamily(Family[EventState]):
    """Draws all the parameters at once from the likelihood that the analysis maximises, and then the covariates.

    Nothing is drawn given cure status, so a stream does not creep along the cure fraction. Columns that the
    model does not use enter it here. It then contains the analysis model, and they keep their bearing on the outcome.
    `table` is in the row order of `sample`.
    """

    def __init__(self, table: Incomplete, sample: Sample) -> None:
        specification, self.follow_up, self.strata = sample.specification, sample.follow_up, sample.strata
        self.table, self.form, self.ties, timing = table, specification.form, specification.ties, specification.timing
        features = table.with_auxiliaries(sample.features)
        if specification.non_mixture and not sample.features[timing]:
            features[timing] = []
        if self.strata is not None:
            features[timing] = [feature for feature in features[timing] if feature != (self.strata.column,)]
        self.incidence = table.design(features.get("incidence", []), None if self.form == NO_CURE else "intercept")
        alike = self.form != NO_CURE and features[timing] == features["incidence"]
        self.latency = self.incidence.without_intercept() if alike else table.design(features[timing], None)
        self.split, self.n_terms = self.incidence.size, self.incidence.size + self.latency.size

        self.law, self.n_strata = sample.law, len(self.strata.stored) if self.strata else 1
        if self.strata is not None and self.strata.column in table.followers:
            raise ValueError(
                f"The strata {self.strata.name!r} are incomplete, and a function of other columns. Drop those from X."
            )
        if self.law is None and self.strata is not None and self.follow_up.strata is None:
            column, values = self.strata.column, table.values
            matrices, codes = (
                (self.incidence.matrix(values), self.latency.matrix(values)),
                self.strata.number(values[:, column]),
            )
            self.law = _smooth_stand_in(sample, self.form, matrices, codes, table.seen[column])
        elif self.law is not None:
            shares = {table.schema.names[j]: len(rows) / len(table.values) for j, rows in table.missing.items()}
            warn_if_mostly_missing(shares, specification.baseline)
        self.timeline = None if self.law is None else Timeline(self.form, self.law, self.follow_up)

        extra = baseline_names(self.law, self.strata)
        self.prior = Penalty(np.diag(np.repeat([_COEFFICIENT_SD, _BASELINE_SD], [self.n_terms, len(extra)]) ** -2.0))
        self.outcome_summary = event_summary(self.follow_up.event, self.follow_up.time)
        self.before_entry, sets = None, self.follow_up.pooled_risk_sets
        if sets.entry_bins is not None:
            failed = -np.expm1(-np.append(0.0, np.cumsum(sets.breslow(self.follow_up.weight)))[sets.entry_bins])
            self.before_entry = (failed - failed.mean()) / failed.std() if np.ptp(failed) else None
        self.monitored = [f"incidence/{name}" for name in self.incidence.kept_names]
        self.monitored += [f"{timing}/{name}" for name in (*self.latency.kept_names, *extra)]

        plain = self.form == MIXTURE and self.law is None and self.ties != "grouped" and self.follow_up.entry is None
        moving = [
            each for each in (*self.incidence.derived, *self.latency.derived) if table.missing.keys() & each.columns
        ]
        self.compiles = bool(plain and table.missing and all(map(has_kernel, moving)))
        if self.compiles:
            precision = self.prior.ridge.diagonal().copy()
            self._compiled = CompiledCure(table, self.incidence, self.latency, self.follow_up, precision)

    @property
    def adds_predictors(self) -> bool:
        return self.follow_up.entry is not None

    def side(self, state: EventState | None, columns: Sequence[Floats]) -> Side[EventState]:
        return self._compiled.side(self, state, columns) if self.compiles else Side(self, state)

    def _strata_of(self, values: Floats) -> Ints | None:
        return None if self.strata is None else self.strata.number(values[:, self.strata.column])

    def start(self, values: Floats, rng: np.random.Generator) -> EventState:
        return self._draw(None, values, rng)

    def update(self, state: EventState, values: Floats, rng: np.random.Generator) -> EventState:
        return self._draw(state.mode, values, rng)

    def _draw(self, mode: Floats | None, values: Floats, rng: np.random.Generator) -> EventState:
        matrices = self.incidence.matrix(values), self.latency.matrix(values)
        likelihood: Likelihood
        if self.timeline is None:
            likelihood = step_likelihood(*matrices, self.follow_up, self.ties)
        else:
            likelihood = ParametricLikelihood(*matrices, self.timeline, self._strata_of(values), self.n_strata)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            fit = None
            if mode is not None:
                # The last mode of a spline can give a negative hazard to an event that has changed stratum.
                with suppress(FloatingPointError):
                    fit = posterior_mode(likelihood, mode, self.prior)
            if fit is None:
                fit = likelihood.solve(self.prior, np.eye(likelihood.size), tol=0.01)
            drawn = draw_thinned(fit, likelihood.value, self.prior, likelihood.follow, rng)
            return EventState(fit.x, drawn[: likelihood.size], likelihood.draw_hazards(drawn, rng))

    def likelihood(self, state: EventState, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        own, n_levels = values.take(rows, axis=0), self.table.n_levels(column)
        incidence = self.incidence.along(own, column, n_levels, state.drawn[: self.split])
        latency = self.latency.along(own, column, n_levels, state.drawn[self.split : self.n_terms])
        strata, thetas = self._strata_of(own), state.drawn[self.n_terms :].reshape(self.n_strata, -1)
        moves = self.strata if self.strata is not None and self.strata.column == column else None

        def log_likelihood(candidates: Floats, subset: Ints | slice) -> Floats:
            subjects, a, predictor = rows[subset], incidence(candidates, subset), latency(candidates, subset)
            if self.timeline is None:
                return self._with_steps(state.hazards[:, subjects, None], subjects, a, predictor)
            if strata is None:
                return self._with_law(self.timeline, thetas[0], subjects, a, predictor)
            codes = strata[subset, None] if moves is None else moves.number(candidates)
            result = np.empty(candidates.shape)
            for stratum in np.unique(codes):
                chosen = np.flatnonzero((codes == stratum).any(axis=1))
                found = self._with_law(self.timeline, thetas[stratum], subjects[chosen], a[chosen], predictor[chosen])
                result[chosen] = np.where(codes[chosen] == stratum, found, result[chosen])
            return result

        return log_likelihood

    def _with_steps(self, hazards: Floats, subjects: Ints, a: Floats, predictor: Floats) -> Floats:
        follow_up, risk, nothing = self.follow_up, relative_hazard(predictor), np.zeros(len(subjects))
        mode, other = (INTERVAL, risk * hazards[1]) if self.ties == "grouped" else (LOG_HAZARD, predictor)
        total = event_candidates(self.form, mode, follow_up.status[subjects], a, risk * hazards[0], other, nothing)
        if follow_up.entry is not None:
            status = follow_up.entry_status[subjects]
            total -= event_candidates(self.form, mode, status, a, risk * hazards[2], other, nothing)
        return total

    def _with_law(self, timeline: Timeline, theta: Floats, subjects: Ints, a: Floats, predictor: Floats) -> Floats:
        def at(end: End) -> Floats:
            cumulative, other, _ = timeline.law.evaluate(end.clock[..., None], predictor, theta)
            if end.previous is not None:
                other = timeline.law.evaluate(end.previous[..., None], predictor, theta)[0]
            own = event_candidates(
                timeline.kernel_form, timeline.mode, end.status, a, cumulative, other, end.background
            )
            return own * end.weight[:, None]

        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            total = np.sum([at(end.take(subjects)) for end in timeline.ends], axis=0)
        return np.where(np.isnan(total), -np.inf, total)  # as where a spline's hazard is negative

    def predictors(self, state: EventState, values: Floats, column: int, others: Floats) -> Floats | None:
        """With delayed entry, return terms for the selection that came before it.

        The likelihood is conditional on entry, so the column's model must be too: the later the entry, the more of the
        frail are gone, and the more so where the other covariates make the risk high. These terms must not depend on
        the drawn parameters, since a column's model carries its coefficients from sweep to sweep.
        """
        if self.follow_up.entry is None:
            return None
        # Those who left in the interval that they entered in are selected the other way, and have no likelihood.
        unseen = self.follow_up.entry == self.follow_up.time
        terms = [others * each[:, None] for each in (self.before_entry, unseen) if each is not None and each.any()]
        return np.hstack(terms) if terms else None

    def extended(self, state: EventState, outcome: FollowUp, values: Floats, rng: np.random.Generator) -> Extended:
        other, n = copy(self), len(self.follow_up.time)
        other.follow_up = self.follow_up.followed_by(outcome)
        if self.before_entry is not None:
            assert self.follow_up.entry is not None
            assert other.follow_up.entry is not None
            entries = self.follow_up.entry, other.follow_up.entry[n:]
            other.before_entry = continued(self.before_entry[:, None], *entries)[:, 0]
        if self.law is not None:
            other.timeline = Timeline(self.form, self.law, other.follow_up)
            return other, state
        strata, added = self._strata_of(values), np.zeros((3, len(outcome.time)))
        strata = np.zeros(len(values), dtype=np.intp) if strata is None else strata
        for stratum in np.unique(strata[n:]):
            new = np.flatnonzero(strata[n:] == stratum)
            times, steps = self._steps(state, values, np.flatnonzero(strata[:n] == stratum))
            own = outcome.take(new)
            last = np.searchsorted(times, own.time, side="right")
            if self.ties == "grouped":  # an event joins the next interval that has a hazard
                last = np.where(own.event, np.minimum(np.searchsorted(times, own.time) + 1, len(times)), last)
            added[0, new], added[1, new] = steps[last], steps[np.maximum(last - own.event, 0)]
            if own.entry is not None:
                added[2, new] = steps[np.searchsorted(times, own.entry, side="right") * (own.entry > 0)]
        return other, replace(state, hazards=np.hstack([state.hazards, added]))

    def _steps(self, state: EventState, values: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Return the event times of one stratum's rows, and the Cox baseline's cumulative hazard: 0, then at each."""
        own = self.follow_up.take(rows)
        times, first = np.unique(own.time[own.event], return_index=True)
        if self.form != NO_CURE or self.ties == "grouped" or not len(times):
            return times, np.append(0.0, state.hazards[0, rows[own.event][first]])
        # Here the state has only each row's hazard since entry.
        risk = relative_hazard(self.latency.matrix(values[rows]) @ state.drawn[self.split : self.n_terms])
        return times, np.append(0.0, np.cumsum(own.pooled_risk_sets.breslow(risk)))

    def monitor(self, state: EventState) -> Floats:
        reported = report_baseline(self.law, self.latency, self.split, state.drawn)[0]
        reported[: self.split] = self.incidence.in_user_units(reported[: self.split])
        reported[self.split : self.n_terms] /= self.latency.scale
        return reported
