"""Regression of the cumulative incidence on pseudo-values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from .._core.arguments import check_option
from .._core.design import Design
from .._core.estimator import all_or_nothing
from .._core.layout import Block, Layout
from .._core.outcomes.competing import Failures
from .._core.outcomes.fields import read_prediction_times
from .._core.summary import term_index
from .._core.table import Schema
from .._core.terms import MAX_TERMS, Feature
from .._core.typing import Bools, Features, Floats, Outcome, Seed
from .._core.warnings import DataWarning, IdentifiabilityWarning, listing, warn
from ._base import CompetingModel, determined
from ._gee import CORRELATIONS, LINKS, Equations, inverse_link, sandwich
from ._pseudo import leave_one_out
from ._responses import METHODS, pseudo_responses

COVARIANCES = ("auto", "sandwich", "jackknife", "bootstrap")


class PseudoValueCIF(CompetingModel):
    """Regression of one cause's cumulative incidence, where some causes of failure may be unknown.

    The model is ``link(F(t | x)) = baseline(t) + x @ beta`` at a few times. It is fitted by estimating
    equations to jackknife pseudo-values [1]_ [2]_. **Censoring must not depend on the covariates.** Whether
    a cause is known may depend on the columns of X and on the time of failure, but not on the cause itself.

    Parameters
    ----------
    cause : number or str, default=1
        The cause of interest.
    times : array-like, optional
        The times to fit. The default is the deciles 3 to 9 of the failure times, of all causes.
    link : {"cloglog", "identity", "logit", "log"}, default="cloglog"
        The coefficients are then log subdistribution hazard ratios (Fine and Gray's model), risk
        differences, log odds ratios or log risk ratios.
    features : list, optional
        The columns to use; a tuple of columns is their product. The default is every column. Complete
        columns left out still inform the weights.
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
        The responses. They are NaN for the subjects that ``"complete_case"`` drops.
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

    @all_or_nothing
    def fit(self, X: Any, y: Outcome) -> Self:
        """Compute the pseudo-values and solve the estimating equations.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            The columns in use must be complete; see `CauseImputer` otherwise.
        y : structured array
            From `competing_risks_outcome`.
        """
        check_option("link", self.link, LINKS)
        check_option("missing_cause", self.missing_cause, METHODS)
        check_option("working_correlation", self.working_correlation, CORRELATIONS)
        check_option("covariance", self.covariance, COVARIANCES)
        values, failures = self._read_data(X, y)
        features = self._resolve_features(values, ["outcome"])["outcome"]
        kept = ~failures.unknown if self.missing_cause == "complete_case" else None
        if kept is not None:
            values, failures = values[kept], failures.take(kept)
        cause = failures.position(self.cause)
        self.times_ = times = _resolve_times(self.times, failures)
        names = _time_names(times)
        self._varies = varies = _informative(failures, cause, times, self.cause)

        setting = _Setting(
            self._schema,
            features,
            cause,
            times[varies],
            tuple(name for name, used in zip(names, varies, strict=True) if used),
            self.link,
            self.missing_cause,
            self.working_correlation,
        )
        fit = _Fit(setting, values, failures)
        fit.layout.warn_of_aliasing()
        fit.layout.warn_of_faults(fit.solution, type(self).__name__)
        if self.covariance == "bootstrap":
            refit = partial(_refit, setting, values, failures, fit.layout.labels)
            covariance = self._bootstrap(refit, np.ones(len(values)), fit.layout)
        else:
            covariance = fit.covariance(self.covariance)
        self.params_, self.covariance_ = fit.layout.report(fit.estimate, covariance)

        pseudo = fit.responses.values
        if not varies.all():
            index = term_index([("baseline", name) for name in names] + self.params_.index.tolist()[varies.sum() :])
            self.params_ = self.params_.reindex(index)
            self.covariance_ = self.covariance_.reindex(index=index, columns=index)
            pseudo = leave_one_out(failures, (failures.code == cause).astype(float), times)[0]
            pseudo[varies] = fit.responses.values
        self._marginal = pseudo.mean(axis=1)
        self.pseudo_values_ = pseudo.T
        if kept is not None:
            self.pseudo_values_ = np.full((len(kept), len(times)), np.nan)
            self.pseudo_values_[kept] = pseudo.T
        self.weight_model_, self.causes_ = fit.responses.weight_model, failures.causes
        self.converged_, self.n_iter_ = fit.solution.converged, fit.solution.n_iter
        self._design, self._x, self._link, self._horizon = fit.design, fit.solution.x, self.link, float(times[-1])
        return self

    def _incidence(self, values: Floats, times: Floats) -> Floats:
        n_fitted = self._varies.sum()
        curves = np.repeat(self._marginal[:, None], len(values), axis=1)
        effect = self._design.matrix(values) @ self._x[n_fitted:]
        curves[self._varies] = inverse_link(self._link, self._x[:n_fitted], effect)[0]
        curves, knots = np.maximum.accumulate(np.clip(curves, 0, 1), axis=0), self.times_
        if knots[0] > 0:
            curves, knots = np.vstack([np.zeros(len(values)), curves]), np.concatenate([[0.0], knots])
        position = np.interp(np.minimum(times, knots[-1]), knots, np.arange(len(knots)))
        left = position.astype(np.intp)
        low, high = curves[left], curves[np.minimum(left + 1, len(knots) - 1)]
        return np.minimum(low + (position - left)[:, None] * (high - low), high).T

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
        return self._incidence(values, self.times_ if times is None else read_prediction_times(times))


@dataclass(frozen=True)
class _Setting:
    """All that a bootstrap sample has in common with the data."""

    schema: Schema
    features: list[Feature]
    cause: int
    times: Floats
    names: tuple[str, ...]
    link: str
    missing_cause: str
    working_correlation: str


class _Fit:
    """The solution for one sample. `estimate` is in the user's units."""

    def __init__(self, setting: _Setting, values: Floats, failures: Failures) -> None:
        self.design = design = Design(setting.schema, values, setting.features, intercept=None)
        self.layout = Layout([Block("baseline", None, setting.names), Block("outcome", design)])
        self.responses = pseudo_responses(
            setting.missing_cause, setting.schema, values, setting.features, failures, setting.cause, setting.times
        )
        self.equations = Equations(
            self.responses.values, design.matrix(values), setting.link, setting.working_correlation
        )
        self.solution = self.equations.solve(self.layout.metric)
        n_times = len(setting.times)
        self.to_user = np.eye(self.layout.size)
        self.to_user[n_times:, n_times:] = design.to_user()
        self.to_user[:n_times, n_times:] = -design.center / design.scale
        self.estimate = self.to_user @ self.solution.x

    def covariance(self, kind: str) -> Floats:
        x = self.solution.x
        scores, information = self.equations.scores(x)
        if kind == "auto" and self.responses.correct is not None:
            self.responses.correct(scores, partial(self.equations.responses_to, x))
        standardised = (
            self.equations.jackknife(x, scores, information) if kind == "jackknife" else sandwich(scores, information)
        )
        return self.to_user @ standardised @ self.to_user.T


def _refit(
    setting: _Setting, values: Floats, failures: Failures, labels: Sequence[tuple[str, str]], count: Floats
) -> Floats | None:
    rows = np.repeat(np.arange(len(count)), count.astype(np.intp))
    sample = failures.take(rows)
    if not _varies(sample, setting.cause, setting.times).all():
        return None
    fit = _Fit(setting, values[rows], sample)
    return determined(fit.layout, fit.solution, fit.estimate, labels)


def _resolve_times(times: Any, failures: Failures) -> Floats:
    if times is None:
        failed = np.sort(failures.time[failures.event])
        return np.unique(np.interp(np.arange(3, 10) * (len(failed) - 1) / 10, np.arange(len(failed)), failed))
    grid = np.unique(read_prediction_times(times))
    if not 0 < len(grid) <= MAX_TERMS or np.isinf(grid[-1]):
        raise ValueError(f"times must be from 1 to {MAX_TERMS} finite times, and 5 to 10 are enough; got {times!r}.")
    end = failures.time.max()
    if grid[-1] > end and not failures.event[failures.time == end].all():
        warn(
            f"Follow-up ends at {end:g}, so the cumulative incidence at times {listing(grid[grid > end])} is not "
            "estimable and is taken as flat. Choose earlier times, and check their units.",
            DataWarning,
        )
    return grid


def _time_names(times: Floats) -> list[str]:
    for digits in range(6, 18):
        names = [f"time[{time:.{digits}g}]" for time in times]
        if len(set(names)) == len(names):
            break
    return names


def _varies(failures: Failures, cause: int, times: Floats) -> Bools:
    """Mark the times at which the incidence is neither 0 nor 1."""
    own = failures.code == cause
    if not own.any():
        return np.zeros(len(times), dtype=bool)
    end = failures.time.max()
    certain = own[failures.time == end].all() and not (failures.event & ~own).any()
    return (times >= failures.time[own].min()) & ~(certain & (times >= end))


def _informative(failures: Failures, cause: int, times: Floats, label: Any) -> Bools:
    varies = _varies(failures, cause, times)
    if varies.all():
        return varies
    fault = f"At times {listing(times[~varies])}, either nobody or everybody has failed of cause {label!r}"
    first = failures.time[failures.code == cause].min()
    if not varies.any():
        raise ValueError(f"{fault}, so there is nothing to fit. Its first failure is at {first:g}; choose other times.")
    warn(
        f"{fault} (its first failure is at {first:g}). They are left out of the fit, and their baseline is NaN; "
        "choose other times.",
        IdentifiabilityWarning,
    )
    return varies
