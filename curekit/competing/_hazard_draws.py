"""Cox models of each way to leave follow-up, through which a missing covariate is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._chained import Incomplete, RowLikelihood
from .._core import Bools, Floats, Ints
from .._data import Failures, Feature
from .._fitting import posterior_mode, weak_prior
from .._hazards import RiskSets, StepBaseline, cox_objective, relative_hazard

# Effects may change between periods that each hold this many known failures of the cause a term.
_FAILURES_PER_TERM, _MOST_PERIODS = 15, 3


@dataclass(frozen=True)
class ExitDraw:
    """One Cox model: its last mode, its drawn coefficients, who had its event, and each subject's baseline hazard."""

    mode: Floats
    coefficients: Floats
    event: Bools
    cumulative: Floats
    baseline: StepBaseline


class ExitHazards:
    """A Cox model for each cause, and for censoring if `censoring` is set. `failures` is in the order of `table`.

    Where the cumulative incidence follows a model, the causes' hazards are not proportional. `varying` therefore
    gives each cause a few periods, with coefficients of their own.
    """

    def __init__(
        self,
        table: Incomplete,
        failures: Failures,
        features: Sequence[Feature],
        ties: str = "breslow",
        varying: bool = False,
        censoring: bool = False,
    ) -> None:
        self.table, self.failures, self.ties = table, failures, ties
        self.design = table.design(features, None)
        self.prior = weak_prior(self.design.size, None)
        self.exits: dict[str, tuple[int, Bools]] = {}
        self.periods: list[Floats] = []
        for cause, label in enumerate(failures.causes):
            times = failures.time[failures.code == cause]
            count = min(len(times) // (_FAILURES_PER_TERM * max(self.design.size, 1)), _MOST_PERIODS) if varying else 1
            cuts = (
                np.unique(np.quantile(times, np.arange(1, count) / count, method="lower")) if count > 1 else times[:0]
            )
            period = np.searchsorted(cuts[cuts < times.max()], failures.time)
            edges = np.concatenate([[-np.inf], cuts[cuts < times.max()], [np.inf]])
            for k in range(period.max() + 1):
                self.periods.append(edges[k : k + 2])
                self.exits[f"cause[{label}]" + f"/period[{k + 1}]" * period.any().item()] = cause, period == k
        if censoring and not failures.event.all():
            self.exits["censoring"] = int(failures.code[~failures.event][0]), ~failures.event
            self.periods.append(np.array([-np.inf, np.inf]))
        self.names = [f"{name}/{term}" for name in self.exits for term in self.design.kept_names]
        self.fixed = None if failures.unknown.any() else self._risk_sets(failures.code)

    def _risk_sets(self, code: Ints) -> list[RiskSets]:
        events = (1.0 * ((code == own) & period) for own, period in self.exits.values())
        return [RiskSets(self.failures.time, each, self.failures.entry) for each in events]

    def draw(
        self, last: Sequence[ExitDraw], code: Ints, values: Floats, rng: np.random.Generator
    ) -> tuple[ExitDraw, ...]:
        """Draw every model given the completed causes and covariates, starting from the `last` draws if any."""
        matrix, everyone, draws = self.design.matrix(values), np.ones(len(values)), []
        for k, sets in enumerate(self.fixed or self._risk_sets(code)):
            likelihood = cox_objective(matrix, sets, everyone, self.ties)
            fit = posterior_mode(likelihood, last[k].mode if last else np.zeros(self.design.size), self.prior)
            coefficients = fit.draw(rng)
            state = likelihood.state(coefficients)
            increments = state.increments * rng.standard_gamma(sets.events) / sets.events
            cumulative, baseline = likelihood.cumulative(state, increments), StepBaseline(sets.times, increments)
            draws.append(ExitDraw(fit.x, coefficients, sets.row_events > 0, cumulative, baseline))
        return tuple(draws)

    def extended(self, draws: Sequence[ExitDraw], new: Failures) -> tuple[ExitDraw, ...]:
        """Return the draws with further subjects, whose causes are all known."""
        longer = []
        for draw, (cause, _), (start, end) in zip(draws, self.exits.values(), self.periods, strict=True):
            event = np.append(draw.event, (new.code == cause) & (new.time > start) & (new.time <= end))
            before = 0.0 if new.entry is None else draw.baseline(new.entry) * (new.entry > 0)
            cumulative = np.append(draw.cumulative, draw.baseline(new.time) - before)
            longer.append(replace(draw, event=event, cumulative=cumulative))
        return tuple(longer)

    def likelihood(self, draws: Sequence[ExitDraw], values: Floats, rows: Ints, column: int) -> RowLikelihood:
        """Return the sum of the Cox log-likelihoods of these rows, as a function of one column."""
        own, n_levels = values.take(rows, axis=0), self.table.n_levels(column)
        log_risks = [self.design.along(own, column, n_levels, draw.coefficients) for draw in draws]
        outcomes = [(1.0 * draw.event[rows, None], draw.cumulative[rows, None]) for draw in draws]

        def log_likelihood(candidates: Floats, subset: Ints | slice) -> Floats:
            total = np.zeros(candidates.shape)
            for along, (event, cumulative) in zip(log_risks, outcomes, strict=True):
                log_risk = along(candidates, subset)
                total += event[subset] * log_risk - cumulative[subset] * relative_hazard(log_risk)
            return total

        return log_likelihood

    def monitor(self, draws: Sequence[ExitDraw]) -> Floats:
        """Return the coefficients in `names`, in the user's units."""
        return np.concatenate([self.design.in_user_units(draw.coefficients) for draw in draws])
