"""Regression of the cumulative incidence on pseudo-values."""

from collections.abc import Hashable, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.metaestimators import available_if

from .._core import Features, Floats, Outcome, Seed, check_option, check_weights, listing
from .._data import read_competing, read_prediction_times
from .._fitting import Declared, Differenced, RefitsOutcomes, all_or_nothing, quantity_times, term_index
from ._base import CompetingModel
from ._cause_models import weight_limit
from ._gee import CORRELATIONS, LINKS, inverse_link
from ._groups import warn_of_dependent_censoring
from ._pseudo import TARGETS, leave_one_out
from ._pseudo_fit import PseudoFit, refit_sample
from ._pseudo_terms import Setting, Terms
from ._responses import METHODS
from ._times import informative_times, resolve_times, time_names, varies_at

COVARIANCES = ("auto", "sandwich", "jackknife", "bootstrap")


class PseudoValueCIF(RefitsOutcomes, CompetingModel):
    """Regression of one cause's cumulative incidence, where some causes of failure may be unknown.

    The model is ``link(F(t | x)) = baseline(t) + x @ beta`` at a few times. It is fitted by estimating
    equations to jackknife pseudo-values [1]_ [2]_. **Censoring must not depend on the covariates, other than**
    `censoring_by`. Whether a cause is known may depend on the columns of X and on the time of failure,
    but not on the cause itself.

    Parameters
    ----------
    cause : number or str, default=1
        The cause of interest.
    times : array-like, optional
        The times to fit. The default is the deciles 3 to 9 of the failure times, of all causes, within the
        follow-up of every level of `censoring_by`. For the time lost it is the last of those.
    link : {"cloglog", "identity", "logit", "log"}, default="cloglog"
        The coefficients are then log subdistribution hazard ratios (Fine and Gray's model), risk
        differences, log odds ratios or log risk ratios.
    features : list or formula, optional
        The columns to use or a formula; a tuple of columns is their product. The default is every column.
        Complete columns left out still inform the weights.
    missing_cause : {"aipw", "ipw", "complete_case", "extra_state"}, default="aipw"
        ``"aipw"`` models both whether a failure's cause is known and whether it is `cause`, and is
        consistent if either logistic model is right. ``"ipw"`` divides the pseudo-values by the probability
        that a failure by then has a known cause: (4.7) of [2]_ for up to 16 patterns of covariates, else (4.8).
        The other two drop those failures or count them as another cause. They are biased, and serve for comparison.
    working_correlation : {"independence", "exact", "empirical"}, default="independence"
        Between a subject's times: none; that of uncensored indicators; or that of the pseudo-values.
    covariance : {"auto", "sandwich", "jackknife", "bootstrap"}, default="auto"
        ``"auto"`` is the sandwich, allowing for the weights being estimated. ``"sandwich"`` and the
        approximate ``"jackknife"`` take them as known. ``"bootstrap"`` resamples subjects and refits all.
    n_bootstrap : int, default=200
        The number of bootstrap samples.
    n_jobs : int, optional
        The number of joblib workers for the bootstrap.
    random_state : int or generator, optional
        Seeds the bootstrap.
    max_weight : "auto" or float, default="auto"
        The cap on a weight, which keeps one subject from ruling the fit. ``"auto"`` is √n log(n) / 5 for n
        subjects, and at least 20. ``numpy.inf`` leaves the weights as they are.
    censoring_by : column, optional
        A column of X within whose levels the pseudo-values are made. It may be a term too.
    target : {"incidence", "time_lost"}, default="incidence"
        ``"time_lost"`` regresses the mean time lost to the cause up to each of `times`, the area under its
        incidence. It needs ``link="identity"``, for differences in units of time, or ``"log"``, for ratios.

    Attributes
    ----------
    params_ : Series
        Coefficients by ``submodel`` and ``term``: ``baseline`` has one for each time, and ``outcome`` the
        effects. An aliased term is NaN, and so is a time before the first failure from the cause.
    covariance_ : DataFrame
        Their covariance.
    times_ : ndarray
        The times fitted, sorted.
    pseudo_values_ : ndarray of shape (n_subjects, n_times)
        The responses. They are NaN for the subjects that ``"complete_case"`` drops, or of weight 0.
    weight_model_ : {"logistic", "proportions"} or None
        How the weights were estimated; None if there were none.
    causes_ : tuple
        The causes that occurred.
    converged_ : bool
    n_iter_ : int
        The number of Newton steps.

    References
    ----------
    .. [1] Klein and Andersen (2005), Regression modeling of competing risks data based on pseudovalues of the
       cumulative incidence function, Biometrics 61.
    .. [2] Moreno-Betancur (2013), Regression modeling with missing outcomes, chapter 4. HAL tel-01223104.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_mgus2()
    >>> model = ck.PseudoValueCIF(features=["age", "sex"], times=[24, 48, 72, 96, 120, 180, 240]).fit(X, y)
    >>> model.summary().loc[("outcome", "sex[M]"), ["coef", "se"]].round(3).tolist()
    [-0.212, 0.192]
    >>> model.predict_cumulative_incidence(X[:2], times=[60, 120]).shape
    (2, 2)
    """

    def __init__(
        self,
        cause: Any = 1,
        times: Any = None,
        link: str = "cloglog",
        features: Features = None,
        missing_cause: str = "aipw",
        working_correlation: str = "independence",
        covariance: str = "auto",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        max_weight: float | str = "auto",
        *,
        censoring_by: Hashable | None = None,
        target: str = "incidence",
    ) -> None:
        self.cause = cause
        self.times = times
        self.link = link
        self.features = features
        self.missing_cause = missing_cause
        self.working_correlation = working_correlation
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.max_weight = max_weight
        self.censoring_by = censoring_by
        self.target = target

    def _check_arguments(self) -> None:
        check_option("link", self.link, LINKS)
        check_option("missing_cause", self.missing_cause, METHODS)
        check_option("working_correlation", self.working_correlation, CORRELATIONS)
        check_option("covariance", self.covariance, COVARIANCES)
        check_option("target", self.target, TARGETS)
        if self.target == "time_lost" and self.link not in ("identity", "log"):
            raise ValueError(
                f"The time lost is no probability, so link={self.link!r} does not suit it. Pass link='identity' for "
                "differences in time lost, or link='log' for ratios."
            )
        if self.target == "time_lost" and self.working_correlation == "exact":
            raise ValueError(
                "working_correlation='exact' is that of indicators of failure, not of the time lost; use "
                "'independence' or 'empirical'."
            )

    @all_or_nothing
    def fit(self, X: Any, y: Outcome, sample_weight: Any = None) -> Self:
        """Compute the pseudo-values and solve the estimating equations.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            The columns in use must be complete; see `CauseImputer` otherwise.
        y : structured array
            From `competing_risks_outcome`, without delayed entry.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects.
        """
        self._check_arguments()
        values, failures = self._read_data(X, y, sample_weight)
        weight, cause = check_weights(sample_weight, len(values)), failures.position(self.cause)
        features = self._resolve_features(values, ["outcome"], weight)["outcome"]
        groups, time_lost = self._censoring_groups(values, self.censoring_by), self.target == "time_lost"
        kept = (weight > 0) & ~(failures.unknown & (self.missing_cause == "complete_case"))
        self._require_cause(failures.take(kept))
        if not kept.all():
            values, failures, weight = values[kept], failures.take(kept), weight[kept]
            groups = None if groups is None else groups.take(kept)
        times = resolve_times(self.times, failures, weight, groups)
        self.times_ = times = times[-1:] if time_lost and self.times is None else times
        names = time_names(times)
        self._varies = varies = informative_times(failures, cause, times, time_lost)

        self._setting = setting = Setting(
            self._schema,
            features,
            cause,
            times[varies],
            self.link,
            self.missing_cause,
            self.working_correlation,
            weight_limit(self.max_weight, max(weight.sum(), 1.0)),
            time_lost,
        )
        terms = Terms(setting, values, [name for name, used in zip(names, varies, strict=True) if used], weight, groups)
        fit = PseudoFit(setting, terms, failures)
        terms.layout.warn_of_aliasing()
        fit.warn_of_faults(type(self).__name__)
        if groups is None:
            warn_of_dependent_censoring(self._schema, terms.design, terms.matrix, failures, weight, times[-1])
        if self.covariance == "bootstrap":
            covariance = self._bootstrap(partial(refit_sample, setting, terms, failures), weight, terms.layout)
        else:
            covariance = fit.covariance(self.covariance)
        self.params_, self.covariance_ = terms.layout.report(fit.estimate, covariance)
        self._covariance = np.linalg.solve(terms.to_user, np.linalg.solve(terms.to_user, covariance).T)

        pseudo = fit.responses.values
        if not varies.all():
            index = term_index([("baseline", name) for name in names] + self.params_.index.tolist()[varies.sum() :])
            self.params_ = self.params_.reindex(index)
            self.covariance_ = self.covariance_.reindex(index=index, columns=index)
            pseudo = leave_one_out(failures, 1.0 * (failures.code == cause), times, weight, groups, time_lost)[0]
            pseudo[varies] = fit.responses.values
        self._marginal = pseudo @ weight / weight.sum()
        self.pseudo_values_ = pseudo.T * setting.unit if time_lost else pseudo.T
        if not kept.all():
            self.pseudo_values_, fitted = np.full((len(kept), len(times)), np.nan), self.pseudo_values_
            self.pseudo_values_[kept] = fitted
        self.weight_model_, self.causes_ = fit.responses.weight_model, failures.causes
        self.converged_, self.n_iter_ = fit.solution.converged, fit.solution.n_iter
        self._design, self._x, self._horizon = terms.design, fit.solution.x, float(times[-1])
        return self

    def _fit_outcomes(self, X: Any, outcomes: Sequence[Outcome]) -> tuple[Floats, Floats] | None:
        """Refit to outcomes that differ only in their causes; see `sensitivity_analysis`."""
        setting, each = self._setting, [read_competing(y) for y in outcomes]
        if self.covariance == "bootstrap" or self.params_.isna().any():
            return None
        if not all(varies_at(failures, setting.cause, setting.times, setting.time_lost).all() for failures in each):
            return None
        values = self._read_complete(X)
        terms = Terms(
            setting, values, time_names(setting.times), None, self._censoring_groups(values, self.censoring_by)
        )
        estimates, covariances = [], []
        for failures in each:
            fit = PseudoFit(setting, terms, failures)
            fit.warn_of_faults(type(self).__name__)
            estimates.append(fit.estimate)
            covariances.append(fit.covariance(self.covariance))
        return np.array(estimates), np.array(covariances)

    def _quantities(self) -> tuple[str, ...]:
        return ("time_lost" if self._setting.time_lost else "incidence",)

    def _declare(self, name: str, times: Any) -> Declared:
        times = self.times_ if times is None else quantity_times(name, times, self._horizon)
        if times.max() > self._horizon or (name == "time_lost" and not np.isin(times, self.times_).all()):
            raise ValueError(
                f"This model was fitted at the times {listing(self.times_, 10)}, and has no limits at all of "
                f"{listing(times)}. Fit it with those among its `times`."
            )

        def means(x: Floats, values: Floats) -> Floats:
            moved = copy(self)
            moved._x = x
            if name == "incidence":
                return moved._incidence(values, times)
            return moved._means(values)[np.searchsorted(self.times_, times)].T * self._setting.unit

        return Declared([Differenced(means, self._x, np.asarray(self._covariance, dtype=float), len(times))], times)

    def _means(self, values: Floats) -> Floats:
        """Return the fitted means in the setting's unit, as ``times_`` by subjects."""
        n_fitted = self._varies.sum()
        curves = np.repeat(self._marginal[:, None], len(values), axis=1)
        effect = self._design.matrix(values) @ self._x[n_fitted:]
        curves[self._varies] = inverse_link(self._setting.link, self._x[:n_fitted], effect)[0]
        most = self.times_[:, None] / self._setting.unit if self._setting.time_lost else 1.0
        return np.maximum.accumulate(np.clip(curves, 0, most), axis=0)

    def _risk(self, values: Floats) -> Floats:
        return self._means(values)[-1] if self._setting.time_lost else super()._risk(values)

    def _incidence(self, values: Floats, times: Floats) -> Floats:
        curves, knots = self._means(values), self.times_
        if knots[0] > 0:
            curves, knots = np.vstack([np.zeros(len(values)), curves]), np.concatenate([[0.0], knots])
        position = np.interp(np.minimum(times, knots[-1]), knots, np.arange(len(knots)))
        left = position.astype(np.intp)
        low, high = curves[left], curves[np.minimum(left + 1, len(knots) - 1)]
        return np.minimum(low + (position - left)[:, None] * (high - low), high).T

    @available_if(lambda self: self.target == "time_lost")
    def predict_time_lost(self, X: Any) -> Floats:
        """Return the mean time lost to `cause` by each of ``times_``, held between 0 and that time.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
        """
        return self._means(self._read_complete(X)).T * self._setting.unit

    def predict_cumulative_incidence(self, X: Any, times: Any = None) -> Floats:
        """Return the probability of a failure from `cause` by each time.

        The curve runs linearly from 0 through the fitted times, and is flat after the last. It is held
        within [0, 1] and never falls, whatever the link.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like, optional
            Times from baseline, in any order; by default ``times_``.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
        """
        values = self._read_complete(X)
        if self._setting.time_lost:
            raise ValueError("This is a model of the time lost; use predict_time_lost, or fit target='incidence'.")
        return self._incidence(values, self.times_ if times is None else read_prediction_times(times))
