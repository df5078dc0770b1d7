"""The linear mixed model that users see."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from .._core import Bools, Features, Floats, Seed, check_flag, check_option, check_same_length, check_weights, listing
from .._data import read_visits, resolve_times, times_in, warn_if_misaligned
from .._fitting import Bootstrapped, Model, all_or_nothing
from .._kernels.mixed import draw_effects
from ._fit import RANDOM, MixedProblem
from ._terms import VisitTerms

# A random effect whose deviation is below this share of the residual one has, in effect, none.
_BOUNDARY = 1e-4


class LinearMixedModel(Bootstrapped, RegressorMixin, Model):
    """A linear model of repeated measurements, with a random intercept or a random intercept and slope.

    The outcome of subject ``i`` at time ``t`` is ``x @ beta + b0[i] + b1[i] * t`` plus an independent normal
    error [1]_. Every observed visit is used, so the estimates are valid if visits are missing at random.

    Parameters
    ----------
    times : array-like of shape (n_visits,), optional
        The increasing times of the visits. The default is y's column names if they are numbers, and
        otherwise 0, 1, 2, … with a warning.
    random : {"intercept", "slope"}, default="intercept"
        ``"slope"`` gives each subject both an intercept and a slope, which are correlated.
    features : list, optional
        The columns and time-varying covariates to use, by default all. A tuple is their product.
    time_interactions : list or "all", default=()
        The features whose effect changes linearly with time, in terms such as ``treated:time``.
    time_varying : dict, optional
        Maps a name to its columns, one for each visit. A cell may be missing if that visit's outcome is.
    reml : bool, default=True
        Maximise the restricted likelihood. Use False to compare models with different fixed effects.
    covariance : {"information", "bootstrap"}, default="information"
        That of generalised least squares at the estimated variances, or the bootstrap over subjects.
        Limits and p-values are from the normal distribution.
    n_bootstrap : int, default=200
    n_jobs : int, optional
        The number of joblib workers for the bootstrap.
    random_state : int or generator, optional
        Seeds the bootstrap.

    Attributes
    ----------
    params_ : Series
        The fixed effects, in the submodel ``outcome``. An aliased term is NaN.
    covariance_ : DataFrame
        Their covariance.
    random_covariance_ : ndarray of shape (n_effects, n_effects)
        The covariance of the random intercept, at time 0, and the slope.
    residual_variance_ : float
    random_effects_ : ndarray of shape (n_subjects, n_effects)
        Each subject's best linear unbiased prediction; 0 without any visit.
    at_boundary_ : bool
        Whether a variance is estimated as 0, or the correlation as 1 or -1. That is a valid maximum.
    times_ : ndarray
    log_likelihood_, aic_ : float
        Of the restricted likelihood if `reml`. The variances count as parameters.
    converged_ : bool
    n_iter_ : int
        The number of Newton steps.

    References
    ----------
    .. [1] Moreno-Betancur (2013), Regression modeling with missing outcomes, equation (6.4). HAL tel-01223104.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_btheb()
    >>> model = ck.LinearMixedModel(random="slope", features=["drug", "treatment"], time_interactions=["treatment"])
    >>> model.fit(X, y).summary().loc[("outcome", "treatment[BtheB]:time"), ["coef", "se"]].round(3).tolist()
    [-0.158, 0.296]
    >>> model.predict(X).shape
    (100, 5)
    """

    _imputer = "LMARImputer"

    def __init__(
        self,
        times: Any = None,
        random: str = "intercept",
        features: Features = None,
        time_interactions: Sequence[Hashable] | str = (),
        time_varying: Mapping[Hashable, Sequence[Hashable]] | None = None,
        reml: bool = True,
        covariance: str = "information",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.times = times
        self.random = random
        self.features = features
        self.time_interactions = time_interactions
        self.time_varying = time_varying
        self.reml = reml
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit by restricted or full maximum likelihood.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            The columns in use must be complete; see `LMARImputer` otherwise.
        y : array or data frame of shape (n_subjects, n_visits)
            NaN where a visit was missed. `pivot_visits` makes it from a long table.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects.
        """
        check_option("random", self.random, RANDOM)
        check_flag("reml", self.reml)
        check_option("covariance", self.covariance, ("information", "bootstrap"))
        values = self._read_fit_table(X)
        visits, labels = read_visits(y)
        check_same_length(len(values), len(visits))
        warn_if_misaligned(X, y)
        weight = check_weights(sample_weight, len(values))
        self.times_ = resolve_times(self.times, labels, visits.shape[1])
        self._visit_labels = times_in(labels) or labels
        self._terms = VisitTerms(self._schema, self.times_, self.features, self.time_interactions, self.time_varying)
        self._require(values, ~np.isnan(visits))

        problem = MixedProblem(self._terms, values, visits, self.random, weight)
        matrix = problem.matrix(values)
        products = problem.products(matrix, None if sample_weight is None else weight)
        fit = problem.solve(products, self.reml)
        problem.warn_of_faults(fit, type(self).__name__)
        problem.warn_of_too_few_visits()

        design, profile, unit = problem.design, fit.profile, problem.unit
        covariance = unit**2 * problem.layout.to_user(profile.coefficients, profile.covariance)[1]
        if self.covariance == "bootstrap":
            covariance = self._bootstrap(partial(_refit, problem, matrix, self.reml), weight, problem.layout)
        estimate = problem.coefficients_to_user(profile.coefficients)
        self.params_, self.covariance_ = problem.layout.report(estimate, covariance)
        self.random_covariance_ = problem.random_covariance(fit.variances)
        self.residual_variance_ = unit**2 * profile.residual_variance
        self.at_boundary_ = bool(np.abs(fit.variances[[0, 2][: problem.n_effects]]).min() < _BOUNDARY)

        residuals = products.projected @ np.append(-profile.coefficients, 1.0)
        effects = draw_effects(
            fit.variances, problem.gram, np.zeros((len(values), 5)), residuals, np.zeros((len(values), 2))
        )
        self.random_effects_ = effects @ problem.effects_to_user.T
        # The restricted likelihood depends on the units of the terms as well as those of y.
        rescaling = problem.n_observed * np.log(unit) + self.reml * np.log(design.scale / unit).sum()
        self.log_likelihood_ = float(fit.solution.value - rescaling)
        self.aic_ = 2 * (design.size + len(fit.solution.x) + 1 - self.log_likelihood_)
        self.converged_, self.n_iter_ = fit.solution.converged, fit.solution.n_iter
        self._design, self._coefficients, self._location = design, unit * profile.coefficients, problem.location
        return self

    def _require(self, values: Floats, visits: Bools) -> None:
        """Refuse missing covariates that the means at these visits depend on."""
        if not np.isnan(values).any():
            return
        try:
            self._refuse_missing(np.where(self._terms.needed(visits), values, 0.0), list(range(values.shape[1])))
        except ValueError as error:
            if self.time_varying or visits.all():
                raise
            raise ValueError(
                f"{error} If they are one covariate at several visits, name them in time_varying instead."
            ) from None

    def _means(self, values: Floats, visits: Bools) -> Floats:
        self._require(values, visits)
        means = self._design.matrix(self._terms.long(values)) @ self._coefficients
        return self._location + means.reshape(len(self.times_), -1).T

    def predict(self, X: Any) -> Floats:
        """Return the mean of a new subject with these covariates, as subjects by visits.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects, n_visits)
        """
        values = self._read_new_table(X)
        return self._means(values, np.ones((len(values), len(self.times_)), dtype=bool))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of `predict` over the observed visits.

        Parameters
        ----------
        X : array or data frame
        y : array or data frame of shape (n_subjects, n_visits)
            NaN where a visit was missed.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights.

        Returns
        -------
        float
        """
        values, (visits, labels) = self._read_new_table(X), read_visits(y)
        check_same_length(len(values), len(visits))
        warn_if_misaligned(X, y)
        if visits.shape[1] != len(self.times_):
            raise ValueError(f"y has {visits.shape[1]} visits, but the model was fitted on {len(self.times_)}.")
        if labels and self._visit_labels and (times_in(labels) or labels) != self._visit_labels:
            raise ValueError(
                f"y has the visits {listing(labels, 12)}, but the model was fitted on "
                f"{listing(self._visit_labels, 12)}; give the same ones, in that order."
            )
        observed = ~np.isnan(visits)
        weight = check_weights(sample_weight, len(values))[np.nonzero(observed)[0]]
        return float(r2_score(visits[observed], self._means(values, observed)[observed], sample_weight=weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


def _refit(problem: MixedProblem, matrix: Floats, reml: bool, counts: Floats) -> Floats | None:
    try:
        fit = problem.solve(problem.products(matrix, counts), reml, counts)
    except ValueError:
        return None
    lost = problem.layout.unbounded(fit.profile.covariance)
    return np.where(lost, np.nan, problem.coefficients_to_user(fit.profile.coefficients))
