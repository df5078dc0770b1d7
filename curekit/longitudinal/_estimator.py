"""The linear mixed model that users see."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from .._core import Bools, Features, Floats, Seed, check_flag, check_option
from .._data import as_numbers, as_vector
from .._fitting import Declared, all_or_nothing, sandwich
from ._base import VisitModel
from ._fit import RANDOM, MixedProblem
from ._known import find_known_visits, warn_of_known_visits
from ._misfit import warn_of_misfit
from ._quantities import Means, find_visits
from ._schedule import read_schedule, visit_labels
from ._terms import VisitTerms

# A random effect whose deviation is below this share of the residual one has, in effect, none.
_BOUNDARY = 1e-4


class LinearMixedModel(VisitModel):
    """A linear model of repeated measurements, with a random intercept or a random intercept and slope.

    The outcome of subject ``i`` at time ``t`` is ``x @ beta + b0[i] + b1[i] * t`` plus an independent normal
    error [1]_. Every observed visit is used, so the estimates are valid if visits are missing at random. For a trial
    with scheduled visits, `MMRM` assumes less.

    Parameters
    ----------
    times : array-like of shape (n_visits,), optional
        The increasing times of the visits. The default is y's column names if they are numbers, and
        otherwise 0, 1, 2, … with a warning. If each subject has times of their own, the names of the columns of X that
        hold them, as ``pivot_visits(..., irregular=True)`` returns.
    random : {"intercept", "slope"}, default="intercept"
        ``"slope"`` gives each subject both an intercept and a slope, which are correlated.
    features : list or formula, optional
        The columns and time-varying covariates to use, by default all. A tuple is their product. A formula may use
        ``time``, as in ``"treated * ns(time, 3)"``. Time is always a term, unless such a curve holds it.
    time_interactions : list, formula or "all", default=()
        The features whose effect changes linearly with time, in terms such as ``treated:time``.
    time_varying : dict, optional
        Maps a name to its columns, one for each visit. A cell may be missing if that visit's outcome is.
    reml : bool, default=True
        Maximise the restricted likelihood. Use False to compare models with different fixed effects.
    covariance : {"information", "robust", "bootstrap"}, default="information"
        That of generalised least squares at the estimated variances, with a warning if the subjects plainly vary
        more than it says; the sandwich, which holds whatever the visits' true covariance is; or the bootstrap over
        subjects. Limits and p-values are from the normal distribution.
    n_bootstrap : int, default=200
    n_jobs : int, optional
        The number of joblib workers for the bootstrap.
    random_state : int or generator, optional
        Seeds the bootstrap.
    visit_weights : list of columns, optional
        One for each visit, such as the number of readings behind a mean. A visit's error variance is the residual
        variance over its weight. A cell may be missing if that visit's outcome is.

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
    times_ : ndarray of shape (n_visits,), or (n_subjects, n_visits) if each subject has their own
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
        *,
        visit_weights: Sequence[Hashable] | None = None,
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
        self.visit_weights = visit_weights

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
            Frequency weights: a weight of 2 counts as two such subjects. With ``covariance="robust"`` they are
            sampling weights.
        """
        check_option("random", self.random, RANDOM)
        check_flag("reml", self.reml)
        check_option("covariance", self.covariance, ("information", "robust", "bootstrap"))
        values, visits, labels, weight = self._read_data(X, y, sample_weight)
        schema, seen = self._schema, ~np.isnan(visits)
        schedule = read_schedule(self.times, self.visit_weights, schema, labels, visits.shape[1])
        schedule.check(schema, values, seen)
        self.times_ = schedule.when(values) if schedule.time_columns else schedule.times
        self._terms = terms = VisitTerms(
            schema, values, schedule, self.features, self.time_interactions, self.time_varying, weight=weight
        )
        self._require(values, seen)
        known = find_known_visits(values, terms.sources(), visits)
        warn_of_known_visits(known, schema, visit_labels(labels, visits.shape[1]), "That distorts the model.")

        problem = MixedProblem(terms, values, visits, self.random, weight)
        matrix = problem.matrix(values)
        products = problem.products(matrix, None if sample_weight is None else weight)
        fit = problem.solve(products, self.reml)
        problem.warn_of_faults(fit, type(self).__name__)
        problem.warn_of_too_few_visits()

        design, profile, unit = problem.design, fit.profile, problem.unit
        effects, to_user = problem.predicted_effects(fit, products), unit * design.to_user()
        if self.covariance == "bootstrap":
            covariance = self._bootstrap(partial(_refit, problem, matrix, self.reml), weight, problem.layout)
        elif self.covariance == "robust":
            scores = weight[:, None] * problem.scores(fit, matrix, effects)
            covariance = sandwich(scores, np.asarray(np.linalg.inv(profile.covariance), dtype=float), to_user)
        else:
            covariance = to_user @ profile.covariance @ to_user.T
            if fit.solution.converged and not known:
                influence = problem.scores(fit, matrix, effects) @ (profile.covariance @ to_user.T)
                warn_of_misfit(influence, covariance.diagonal(), weight, design.kept_names, self.random)
        estimate = problem.coefficients_to_user(profile.coefficients)
        self.params_, self.covariance_ = problem.layout.report(estimate, covariance)
        self.random_covariance_ = problem.random_covariance(fit.variances)
        self.residual_variance_ = unit**2 * profile.residual_variance * problem.mean_weight
        self.at_boundary_ = bool(np.abs(fit.variances[[0, 2][: problem.n_effects]]).min() < _BOUNDARY)
        self.random_effects_ = effects @ problem.effects_to_user.T
        self.log_likelihood_ = problem.log_likelihood(fit, self.reml)
        self.aic_ = 2 * (design.size + len(fit.solution.x) + 1 - self.log_likelihood_)
        self.converged_, self.n_iter_ = fit.solution.converged, fit.solution.n_iter
        self._design, self._coefficients = design, problem.unstandardised(profile.coefficients)
        forms = [f"random={name!r}" for name in ("intercept", "slope")[self.random == "slope" :]]
        self._describe_likelihood(visits, weight, self.reml, *forms, edge="slope" if self.random == "slope" else None)
        return self

    def _columns_in_use(self) -> list[int]:
        return self._terms.sources()

    def _quantity_rows(self, X: Any) -> Floats:
        values = self._read_new_table(X)
        self._refuse_missing(values, self._columns_in_use())
        return values

    def _declare(self, name: str, times: Any) -> Declared:
        terms = self._terms
        usual = np.nanmedian(self.times_, axis=0) if terms.schedule.time_columns else self.times_
        if terms.varying:  # their values are known at the visits only
            visits = find_visits(times, usual.tolist())
            when = usual[visits]
        else:
            when = usual if times is None else as_numbers(as_vector(np.atleast_1d(times), "times"), "times")
            if not (len(when) and np.isfinite(when).all()):
                raise ValueError(f"times must be one or more finite numbers; got {times!r}.")
            visits = [0] * len(when)

        def tables(values: Floats) -> list[Floats]:
            long = terms.long(values).reshape(terms.n_visits, len(values), -1)[visits]
            long[:, :, -1] = when[:, None]
            return list(long)

        return Declared([Means(self, self._design, tables, len(when))], when)

    def _require(self, values: Floats, visits: Bools) -> None:
        try:
            super()._require(values, visits)
        except ValueError as error:
            if self.time_varying or visits.all():
                raise
            raise ValueError(
                f"{error} If they are one covariate at several visits, name them in time_varying instead; if the "
                "visits' times or weights, in times or visit_weights."
            ) from None


def _refit(problem: MixedProblem, matrix: Floats, reml: bool, counts: Floats) -> Floats | None:
    try:
        fit = problem.solve(problem.products(matrix, counts), reml, counts)
    except ValueError:
        return None
    lost = problem.layout.unbounded(fit.profile.covariance)
    return np.where(lost, np.nan, problem.coefficients_to_user(fit.profile.coefficients))
