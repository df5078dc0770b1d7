"""The mixture cure estimator that users see."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._core import Features, Floats, Outcome, Seed, check_option, check_same_length, check_weights
from .._data import read_prediction_times, read_subject_times, read_survival, resolve_features, used_columns
from .._fitting import (
    NO_LASSO_ERRORS,
    Bootstrapped,
    Model,
    all_or_nothing,
    concordance,
    effective_parameters,
    mean_over_grid,
    penalty_strengths,
    step_functions,
)
from ._fit import BASELINES, SUBMODELS, CureProblem
from ._likelihood import FollowUp
from ._plateau import resolve_cure_after, warn_without_plateau


class MixtureCure(Bootstrapped, Model):
    """A logistic model of who is not cured, and a proportional hazards model of when they fail.

    Survival is ``1 - p + p * exp(-H0(t) * exp(x @ beta))``, where ``p`` is the probability of not being
    cured [1]_ [2]_. Censoring must be independent of cure and of the event time given the covariates,
    and follow-up must outlast nearly all events.

    Parameters
    ----------
    baseline : {"cox", "weibull"}, default="cox"
        ``H0`` is either unspecified, with Breslow's ties, or ``exp(log_scale) * t ** exp(log_shape)``.
    features : list or dict, optional
        The columns to use, or a list for each of ``"incidence"`` and ``"latency"``. A tuple of columns
        is their product. The default, also for a submodel left out, is every column.
    cure_after : "auto", float or None, default="auto"
        Subjects censored after this time are cured; events stay events. ``"auto"`` is the last event
        time for Cox, and no cut-off (None) for Weibull.
    alpha : float or dict, default=0.0
        The weight of an elastic-net penalty on the standardised terms, against the mean log-likelihood.
        A dict gives one for each submodel.
    l1_ratio : float, default=0.0
        The penalty's L1 share: 0 is ridge and 1 the lasso. Above 0 there are no standard errors.
    covariance : {"information", "bootstrap"}, default="information"
        The inverse of the observed information of the full likelihood, or the bootstrap over subjects.
    n_bootstrap : int, default=200
        The number of bootstrap samples.
    n_jobs : int, optional
        The number of joblib workers for the bootstrap.
    random_state : int or generator, optional
        Seeds the bootstrap.

    Attributes
    ----------
    params_ : Series
        Coefficients by ``submodel`` and ``term``. ``incidence`` holds log odds of **not** being cured,
        and ``latency`` log hazard ratios among those not cured. An aliased term is NaN.
    covariance_ : DataFrame
        Their covariance.
    log_likelihood_, aic_ : float
        The full log-likelihood, without any penalty, and Akaike's criterion. The jumps of a Cox
        baseline do not count as parameters, so compare only models with the same kind of baseline.
    cure_after_ : float
        The cut-off used; infinite if there was none.
    unique_times_ : ndarray
        The times at which step functions are given.
    converged_ : bool
    n_iter_ : int
        The number of Newton steps.

    References
    ----------
    .. [1] Sy and Taylor (2000), Estimation in a Cox proportional hazards cure model, Biometrics 56.
    .. [2] Beesley, Bartlett, Wolf and Taylor (2016), Statistics in Medicine, section 2. doi:10.1002/sim.7048

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.MixtureCure(features=["rx", "age"]).fit(X, y)
    >>> model.summary(exponentiate=True).loc[("incidence", "rx[Lev+5FU]")].round(2).tolist()
    [0.5, 0.17, 0.35, 0.69, 0.0]
    >>> model.predict_survival_function(X[:2], times=[365, 1825]).shape
    (2, 2)
    """

    def __init__(
        self,
        baseline: str = "cox",
        features: Features = None,
        cure_after: float | str | None = "auto",
        alpha: float | Mapping[str, float] = 0.0,
        l1_ratio: float = 0.0,
        covariance: str = "information",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.baseline = baseline
        self.features = features
        self.cure_after = cure_after
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state

    @all_or_nothing
    def fit(self, X: Any, y: Outcome, sample_weight: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            The columns in use must be complete; see `PooledEstimator` otherwise.
        y : structured array
            From `survival_outcome`.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects.
        """
        check_option("baseline", self.baseline, BASELINES)
        check_option("covariance", self.covariance, ("information", "bootstrap"))
        strengths = penalty_strengths(self.alpha, SUBMODELS)
        values = self._read_fit_table(X)
        event, time = read_survival(y)
        check_same_length(len(values), len(time))
        weight = check_weights(sample_weight, len(time))
        features = resolve_features(self.features, self._schema, SUBMODELS, values, weight)
        self._used = used_columns(features.values())
        self._refuse_missing(values, self._used)

        order = np.argsort(time)
        order = order[weight[order] > 0]
        values, event, time, weight = values.take(order, axis=0), event[order], time[order], weight[order]
        if not event.any():
            raise ValueError("y has no events among the rows with a positive sample_weight.")
        self.cure_after_ = resolve_cure_after(self.cure_after, self.baseline, time[event])
        follow_up = FollowUp(event, time, weight, self.cure_after_)
        penalised = [submodel for submodel in SUBMODELS if strengths[submodel]]
        problem = CureProblem(self._schema, values, follow_up, features, self.baseline, penalised)
        del values

        layout = problem.layout
        penalty = layout.penalty(strengths, self.l1_ratio, weight.sum())
        sparse = penalty is not None and penalty.lasso is not None
        solution, self._curves = problem.solve(penalty)
        layout.warn_of_aliasing()
        warn_without_plateau(event, time, weight, self.cure_after_)
        layout.warn_of_faults(solution, type(self).__name__, penalty, has_alpha=True)

        estimate, covariance = problem.in_user_units(solution, self._curves)
        if sparse:
            covariance = np.full_like(covariance, np.nan)
        elif self.covariance == "bootstrap":
            covariance = self._bootstrap(
                partial(problem.refit, penalty, self.cure_after == "auto" and self.baseline == "cox"), weight, layout
            )
        self.params_, self.covariance_ = layout.report(estimate, covariance)
        self.no_standard_errors_ = NO_LASSO_ERRORS if sparse else None
        self.log_likelihood_ = solution.value
        self.aic_ = 2 * (effective_parameters(solution, penalty) - solution.value)
        self.converged_, self.n_iter_ = solution.converged, solution.n_iter
        self._last_event = float(time[event][-1])
        cut_off = [np.nextafter(self.cure_after_, np.inf)] if np.isfinite(self.cure_after_) else []
        self.unique_times_ = np.unique(np.concatenate([[0.0], time[event], cut_off, time[-1:]]))
        return self

    def _on_times(self, curves: Floats, times: Any) -> NDArray[Any]:
        return step_functions(self.unique_times_, curves) if times is None else curves

    def _grid(self, times: Any) -> Floats:
        return self.unique_times_ if times is None else read_prediction_times(times)

    def _cumulative_hazard(self, X: Any, times: Any, event_free_at: Any) -> Floats:
        values = self._read_complete(X)
        start = read_subject_times(event_free_at, len(values), "event_free_at")[:, None]
        hazard = self._curves.cumulative_hazard(values, self._grid(times))
        # Being event-free at baseline is no condition, even if some events came at time 0.
        passed = np.where(start > 0, self._curves.cumulative_hazard(values, start), 0.0)
        return np.maximum(hazard - passed, 0.0)

    def predict_cure_probability(self, X: Any, event_free_at: Any = 0) -> Floats:
        """Return each subject's probability of being cured.

        Parameters
        ----------
        X : array or data frame
        event_free_at : float or array-like of shape (n_subjects,), default=0
            Condition on no event up to this time. After ``cure_after_`` the probability is 1.

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        values = self._read_complete(X)
        return self._curves.cure_probability(values, read_subject_times(event_free_at, len(values), "event_free_at"))

    def predict_proba(self, X: Any) -> Floats:
        """Return the probabilities of being cured and of not being cured, as two columns.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects, 2)
        """
        cured = self.predict_cure_probability(X)
        return np.column_stack([cured, 1 - cured])

    def predict_survival_function(self, X: Any, times: Any = None, event_free_at: Any = 0) -> NDArray[Any]:
        """Return the probability of no event by each time, for the whole population, cured included.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like, optional
            Times from baseline, in any order.
        event_free_at : float or array-like of shape (n_subjects,), default=0
            Condition on no event up to this time. `times` still count from baseline.

        Returns
        -------
        ndarray of shape (n_subjects, n_times), or one ``StepFunction`` a subject if `times` is None
        """
        return self._on_times(np.exp(-self._cumulative_hazard(X, times, event_free_at)), times)

    def predict_cumulative_hazard_function(self, X: Any, times: Any = None, event_free_at: Any = 0) -> NDArray[Any]:
        """Return minus the logarithm of `predict_survival_function`.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like, optional
            Times from baseline, in any order.
        event_free_at : float or array-like of shape (n_subjects,), default=0
            Condition on no event up to this time.

        Returns
        -------
        ndarray of shape (n_subjects, n_times), or one ``StepFunction`` a subject if `times` is None
        """
        return self._on_times(self._cumulative_hazard(X, times, event_free_at), times)

    def predict_uncured_survival_function(self, X: Any, times: Any = None) -> NDArray[Any]:
        """Return the survival of a subject who is not cured, in the form of `predict_survival_function`.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like, optional
            Times from baseline, in any order.

        Returns
        -------
        ndarray of shape (n_subjects, n_times), or one ``StepFunction`` a subject if `times` is None
        """
        values = self._read_complete(X)
        return self._on_times(np.exp(-self._curves.uncured_hazard(values, self._grid(times))), times)

    def predict(self, X: Any) -> Floats:
        """Return a risk score, higher for worse: minus the mean survival time up to the last event time.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        values, horizon = self._read_complete(X), self._last_event
        return -horizon * mean_over_grid(lambda *at: np.exp(-self._curves.cumulative_hazard(*at)), values, horizon)

    def score(self, X: Any, y: Outcome, sample_weight: Any = None) -> float:
        """Return Harrell's concordance between `predict` and the outcomes.

        Parameters
        ----------
        X : array or data frame
        y : structured array
            From `survival_outcome`.
        sample_weight : array-like of shape (n_subjects,), optional
            A pair counts the product of its subjects' weights.

        Returns
        -------
        float
        """
        risk = self.predict(X)
        event, time = read_survival(y, need_events=False)
        check_same_length(len(risk), len(time))
        return concordance(event, time, risk, sample_weight=sample_weight)
