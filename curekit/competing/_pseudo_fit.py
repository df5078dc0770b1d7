"""Fitting the pseudo-value regression to arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core import Floats, IdentifiabilityWarning, listing, warn
from .._data import Design, Failures, Feature, Schema, used_columns
from .._fitting import Block, Layout, sandwich
from ._base import determined
from ._gee import Equations
from ._responses import pseudo_responses
from ._sparse import levels_without
from ._times import varies_at


@dataclass(frozen=True)
class Setting:
    """All that a bootstrap sample has in common with the data."""

    schema: Schema
    features: list[Feature]
    cause: int
    times: Floats
    link: str
    missing_cause: str
    working_correlation: str
    max_weight: float


class Terms:
    """The covariates' side of the regression, which imputations of the causes share. `names` are the times'."""

    def __init__(self, setting: Setting, values: Floats, names: Sequence[str]) -> None:
        self.values = values
        self.design = design = Design(setting.schema, values, setting.features, intercept=None)
        self.matrix = design.matrix(values)
        self.layout = Layout([Block("baseline", None, tuple(names)), Block("outcome", design)])
        n_times = len(names)
        self.to_user = np.eye(self.layout.size)
        self.to_user[n_times:, n_times:] = design.to_user()
        self.to_user[:n_times, n_times:] = -design.center / design.scale


class PseudoFit:
    """The solution for one outcome. `estimate` is in the user's units."""

    def __init__(self, setting: Setting, terms: Terms, failures: Failures) -> None:
        self.setting, self.terms, self.failures = setting, terms, failures
        self.responses = pseudo_responses(
            setting.missing_cause,
            setting.schema,
            terms.values,
            setting.features,
            failures,
            setting.cause,
            setting.times,
            setting.max_weight,
        )
        self.equations = Equations(self.responses.values, terms.matrix, setting.link, setting.working_correlation)
        self.solution = self.equations.solve(terms.layout.metric)
        self.estimate = terms.to_user @ self.solution.x

    def covariance(self, kind: str) -> Floats:
        """Return the covariance in the user's units: "auto", "sandwich" or "jackknife"."""
        x, to_user = self.solution.x, self.terms.to_user
        scores, information = self.equations.scores(x)
        if kind == "jackknife":
            return self.equations.jackknife(x, scores, information, to_user)
        if kind == "auto" and self.responses.correct is not None:
            self.responses.correct(scores, partial(self.equations.responses_to, x))
        return sandwich(scores, information, to_user)

    def warn_of_faults(self, owner: str) -> None:
        """Warn of separation, of no convergence, and of an invalid working covariance."""
        terms, failures = self.terms, self.failures
        cases = (failures.code == self.setting.cause) & (failures.time <= self.setting.times[-1])
        # Censored subjects' pseudo-values can keep such an estimate finite, with a small standard error.
        columns, everyone = used_columns([self.setting.features]), np.ones(len(cases), dtype=bool)
        empty = list(levels_without(self.setting.schema, terms.values, columns, everyone, cases))
        if empty:
            warn(
                f"Subjects with {listing(empty)} have no failure known to be from "
                "the cause by the last time fitted. Under such separation the estimate and its standard error are "
                "unreliable; merge rare levels or drop the term.",
                IdentifiabilityWarning,
            )
        if not (empty and self.solution.converged):
            terms.layout.warn_of_faults(self.solution, owner)
        n_floored = self.equations.n_floored(self.solution.x)
        if n_floored:
            warn(
                f"The {self.setting.link} link puts the incidence of {n_floored} subjects at or beyond 0 or 1, where "
                "the exact working covariance vanishes. They dominate the estimates, which are unreliable; use "
                "working_correlation='independence'.",
                IdentifiabilityWarning,
            )


def refit_sample(
    setting: Setting, values: Floats, failures: Failures, labels: Sequence[tuple[str, str]], count: Floats
) -> Floats | None:
    """Fit a bootstrap sample, weights and all, at the data's times."""
    rows = np.repeat(np.arange(len(count)), count.astype(np.intp))
    sample = failures.take(rows)
    if not varies_at(sample, setting.cause, setting.times).all():
        return None
    terms = Terms(setting, values[rows], [term for submodel, term in labels if submodel == "baseline"])
    fit = PseudoFit(setting, terms, sample)
    return determined(terms.layout, fit.solution, fit.estimate, labels)
