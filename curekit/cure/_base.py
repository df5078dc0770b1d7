"""What the three estimators of one event share: the fit."""

from collections.abc import Callable, Hashable, Mapping
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core import Features, Floats, IdentifiabilityWarning, Outcome, check_option, collect_warnings, warn_once_each
from .._data import Cohort, Schema
from .._fitting import (
    NO_LASSO_ERRORS,
    Bootstrapped,
    Imputed,
    Penalty,
    Refit,
    RefitsImputed,
    Solution,
    all_or_nothing,
    effective_parameters,
    penalty_strengths,
)
from .._hazards import LifeTable, sorted_distinct
from ._diagnostics import Diagnostics
from ._evidence import event_evidence
from ._faults import warn_of_data, warn_of_fit
from ._fit import Problem, baseline_names
from ._likelihood import MIXTURE, NO_CURE, Likelihood
from ._refits import Guide, Tables
from ._robust_steps import follows_clusters
from ._sample import Sample, read_sample
from ._specification import Specification


class EventModel(Bootstrapped, Diagnostics, RefitsImputed):
    """A model of the time to one event. A subclass says which form it has."""

    baseline: str
    features: Features
    knots: Any
    ties: str
    strata: Hashable | None
    cluster: Hashable | None
    background: LifeTable | Hashable | None
    alpha: float | Mapping[str, float]
    l1_ratio: float
    covariance: str

    def _form(self) -> int:
        raise NotImplementedError

    def _specification(self) -> Specification:
        """Return the options that bear on the likelihood, which an imputer follows too."""
        options = self.baseline, self.features, self.knots, self.ties, self.strata, self.cluster, self.background
        return Specification(self._form(), *options, getattr(self, "cure_after", None))

    @all_or_nothing
    def fit(self, X: Any, y: Outcome, sample_weight: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            The columns in use must be complete; see `PooledEstimator` otherwise.
        y : structured array
            From `survival_outcome`, with or without ``entry``.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects. With ``covariance="robust"`` or a
            ``cluster`` they are sampling or propensity weights instead.
        """
        self._fit_sample(*self._read(X, y, sample_weight))
        return self

    def _read(self, X: Any, y: Outcome, sample_weight: Any) -> tuple[Sample, Floats]:
        """Validate the arguments and the data. Also returns the covariates, in the sample's order."""
        specification = self._specification()
        check_option("covariance", self.covariance, ("information", "robust", "bootstrap"))
        penalty_strengths(self.alpha, specification.submodels)
        sample, values = read_sample(specification, self, X, y, sample_weight)
        self._used = sample.used
        self._refuse_missing(values, self._used)
        return sample, values.take(sample.order, axis=0)

    def _fit_sample(
        self, sample: Sample, values: Floats, first: Guide | None = None, again: Callable[[], Floats] | None = None
    ) -> tuple[Problem, Solution]:
        """Set the fitted attributes, but those that a `first` fit to the same outcomes has left in this copy of it.

        `again` gives `values` anew, for whatever is too large to keep.
        """
        strengths = penalty_strengths(self.alpha, sample.specification.submodels)
        problem = Problem(sample, values, [submodel for submodel, strength in strengths.items() if strength])
        self._cohort = Cohort.of(values, sample.follow_up.weight, sample.follow_up.event, sample.follow_up.time)
        penalty = problem.layout.penalty(strengths, self.l1_ratio, sample.follow_up.weight.sum())
        likelihood = problem.likelihood(sample.follow_up)
        solution = problem.solve(likelihood, penalty, first.start_for(problem) if first else None)

        estimate, jacobian = problem.in_user_units(solution.x)
        covariance, reported = self._covariances(problem, likelihood, solution, penalty, jacobian)
        self._curves = problem.curves(likelihood, solution, covariance, self._has_sampling_weights, again)
        self.params_, self.covariance_ = problem.layout.report(estimate, reported)
        problem.layout.warn_of_aliasing()
        if first is None:
            self._describe(sample)
            warn_of_data(sample, self.no_standard_errors_ is None)
        self._store(solution, penalty)
        warn_of_fit(problem, solution, penalty, self._curves, values[:: len(values) // 200 + 1], type(self).__name__)
        return problem, solution

    @all_or_nothing
    def _fit_first(self, X: Any, y: Any, schema: Schema, cells: Imputed, **fit_params: Any) -> Refit | None:
        if (
            type(self).fit is not EventModel.fit
            or self.covariance == "bootstrap"
            or set(fit_params) - {"sample_weight"}
        ):
            self.fit(X, y, **fit_params)
            return None
        sample, values = self._read(X, y, fit_params.get("sample_weight"))
        tables = Tables.of(sample, values, len(y), schema, cells)
        with collect_warnings() as notices:
            again = partial(tables.values_with, {}) if tables else None
            problem, solution = self._fit_sample(sample, values, again=again)
        warn_once_each(notices)
        # If no imputed cell is used, fits that start alike agree to the last bit.
        afresh = cells.keys().isdisjoint(sample.used) or any(kind is IdentifiabilityWarning for _, kind in notices)
        return None if tables is None else partial(self._refit, tables, Guide.of(problem, solution, afresh))

    def _refit(self, tables: Tables, first: Guide, cells: Imputed) -> Self:
        model = copy(self)
        model._fit_sample(*tables.sample_with(cells), first, partial(tables.values_with, cells))
        return model

    def _covariances(
        self, problem: Problem, likelihood: Likelihood, solution: Solution, penalty: Penalty | None, jacobian: Floats
    ) -> tuple[Floats, Floats]:
        """Return the covariance in the solver's units, and as it is reported."""
        sample, covariance = problem.sample, solution.covariance()
        self.no_standard_errors_ = NO_LASSO_ERRORS if penalty is not None and penalty.lasso is not None else None
        if self.no_standard_errors_:
            covariance = np.full_like(covariance, np.nan)
        elif self.covariance == "bootstrap":
            follows = sample.law is None and isinstance(sample.specification.cure_after, str)
            units = sample.follow_up.weight if sample.clusters is None else np.ones(sample.clusters.max() + 1)
            reported = self._bootstrap(partial(problem.refit, penalty, follows), units, problem.layout)
            return np.linalg.solve(jacobian, np.linalg.solve(jacobian, reported).T), reported
        elif self.covariance == "robust" or sample.clusters is not None:
            covariance = problem.robust_covariance(likelihood, solution)
        return covariance, jacobian @ covariance @ jacobian.T

    def _store(self, solution: Solution, penalty: Penalty | None) -> None:
        assert self._evidence is not None
        n_parameters = effective_parameters(solution, penalty)
        self.log_likelihood_, self.converged_, self.n_iter_ = solution.value, solution.converged, solution.n_iter
        self.aic_ = 2 * (n_parameters - solution.value)
        self.bic_ = float(np.log(self._evidence.size)) * n_parameters - 2 * solution.value

    def _describe(self, sample: Sample) -> None:
        """Set the attributes that do not depend on the covariates."""
        specification, follow_up = sample.specification, sample.follow_up
        partial_likelihood = specification.form == NO_CURE and sample.law is None and specification.ties != "grouped"
        size = follow_up.weight @ follow_up.event if partial_likelihood else follow_up.weight.sum()
        if sample.clusters is not None:
            followed = sample.law is not None or (partial_likelihood and follows_clusters(sample.clusters))
            self._baseline_ignores_clusters = not followed
        else:
            self._baseline_ignores_clusters = False
        self._evidence = event_evidence(sample, float(size))
        self.effect_scale_, self._timing = specification.effect_scale, specification.timing
        self._baseline_terms = baseline_names(sample.law, sample.strata)
        self._expected_column = specification.background if sample.mortality is None else None
        if specification.form == MIXTURE:
            self.cure_after_ = follow_up.cure_after
        if specification.baseline == "spline":
            self.knots_ = np.exp(vars(sample.law)["knots"])
        event_times = follow_up.pooled_risk_sets.times
        self._last_event = float(event_times[-1])
        cut_off = [np.nextafter(follow_up.cure_after, np.inf)] if np.isfinite(follow_up.cure_after) else []
        self.unique_times_ = sorted_distinct(np.concatenate([[0.0], event_times, cut_off, [follow_up.time.max()]]))

    def _effect_label(self, exponentiate: bool) -> str:
        """Say what the coefficients of the submodel with the baseline are, for a table's heading or a plot."""
        return f"{self._timing}: {self.effect_scale_.removeprefix('log ') if exponentiate else self.effect_scale_}"

    def summary(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Return the coefficients with their standard errors, confidence limits and p-values.

        The heading of the columns says whether the effects on timing are hazard ratios or time ratios.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        exponentiate : bool, default=False
            Report ``coef``, ``lower`` and ``upper`` as ratios. ``se`` stays on the log scale.

        Returns
        -------
        DataFrame indexed by ``submodel`` and ``term``
        """
        return super().summary(level, exponentiate).rename_axis(columns=self._effect_label(exponentiate))
