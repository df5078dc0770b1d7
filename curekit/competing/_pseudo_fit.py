"""Fitting the pseudo-value regression to arrays."""

from functools import partial

import numpy as np

from .._core import Floats, IdentifiabilityWarning, listing, warn
from .._data import Failures, used_columns
from .._fitting import sandwich
from ._base import determined
from ._gee import Equations
from ._pseudo_terms import Setting, Terms
from ._responses import pseudo_responses
from ._sparse import levels_without
from ._times import varies_at


class PseudoFit:
    """The solution for one outcome. `estimate` is in the user's units."""

    def __init__(self, setting: Setting, terms: Terms, failures: Failures) -> None:
        self.setting, self.terms, self.failures = setting, terms, failures
        self.responses = pseudo_responses(setting, terms, failures)
        self.equations = Equations(
            self.responses.values, terms.matrix, setting.link, setting.working_correlation, terms.weight
        )
        self.solution = self.equations.solve(terms.layout.metric)
        self.estimate = terms.to_user @ self.solution.x + terms.offset

    def covariance(self, kind: str) -> Floats:
        """Return the covariance in the user's units: "auto", "sandwich" or "jackknife"."""
        x, to_user = self.solution.x, self.terms.to_user
        scores, information = self.equations.scores(x)
        if kind == "jackknife":
            return self.equations.jackknife(x, scores, information, to_user)
        if kind == "auto" and self.responses.correct is not None:
            self.responses.correct(scores, partial(self.equations.responses_to, x))
        scores *= np.sqrt(self.terms.weight)[:, None]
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


def refit_sample(setting: Setting, whole: Terms, failures: Failures, count: Floats) -> Floats | None:
    """Fit a bootstrap sample, weights and all, at the data's times."""
    rows, labels = np.flatnonzero(count), whole.layout.labels
    sample, groups = failures.take(rows), None if whole.groups is None else whole.groups.take(rows)
    if not varies_at(sample, setting.cause, setting.times, setting.time_lost).all():
        return None
    names = [term for submodel, term in labels if submodel == "baseline"]
    terms = Terms(setting, whole.values[rows], names, count[rows], groups)
    fit = PseudoFit(setting, terms, sample)
    return determined(terms.layout, fit.solution, fit.estimate, labels)
