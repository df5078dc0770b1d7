"""Impute, fit each completed data set, and pool."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, is_classifier
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted
from sksurv.functions import StepFunction

from .._core import Floats, IdentifiabilityWarning, Versioned, warn, warn_once
from .._fitting import (
    FillsHoles,
    ForwardsPredictions,
    Model,
    TestsFeatures,
    all_or_nothing,
    are_step_functions,
    call_model,
    declared_model,
    evaluate_steps,
    fitted_model,
    has_mean,
    last_step,
    mean_prediction,
    score_of_predict,
    step_functions,
)
from ..cure import EventModel
from ..impute import Imputer
from ._classes import aligned_models
from ._estimands import differing_meaning, differing_selection
from ._fits import fit_each
from ._pool import PooledResult, WaldTest, pool_models
from ._transforms import implied_features


def _estimator_has(name: str) -> Callable[[Any], bool]:
    return lambda pooled: hasattr(pooled.estimator, name)


class PooledEstimator(TestsFeatures, ForwardsPredictions, Versioned, MetaEstimatorMixin, BaseEstimator):
    """Impute, fit an estimator to each completed data set, and pool the fits by Rubin's rules.

    Every ``predict*`` method of the estimator is offered too, averaged over the fits.
    Their X may have missing values: a prediction is then averaged over what they may be, given the rest of the row.

    Parameters
    ----------
    imputer : imputer
        If its ``model`` is None it adopts `estimator`, so that the two are compatible.
    estimator : estimator
        A curekit model, any other estimator, or a pipeline. For `summary` it, or its last step, needs
        ``params_`` and ``covariance_``; its ``df_resid_``, if any, gives the complete-data degrees of freedom.
    n_jobs : int, optional
        The number of joblib workers for the fits, and for the imputer unless that sets its own.

    Attributes
    ----------
    imputer_ : imputer
        The fitted imputer.
    estimators_ : list
        One fitted estimator for each imputation. A mixture's components are numbered as the imputer's classes.
    params_ : Series
        The pooled coefficients, if the estimator has them.
    covariance_ : DataFrame
        Their total covariance.
    converged_ : bool
        Whether the imputer and every fit converged.
    n_iter_ : int
        The most iterations that any fit took.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.PooledEstimator(ck.CureImputer(n_imputations=5, random_state=0), ck.MixtureCure()).fit(X, y)
    >>> list(model.summary().columns)
    ['coef', 'se', 'lower', 'upper', 'p_value', 'df', 'fmi', 'mc_error']
    >>> model.wald_test([("incidence", "rx[Lev]"), ("incidence", "rx[Lev+5FU]")]).p_value < 0.001
    True
    >>> model.predict_cure_probability(X).shape
    (929,)
    """

    _reference_classes: Floats | None = None
    """Each subject's class probabilities in another analysis, whose numbering `sensitivity_analysis` asks for."""

    _doubt: str | None = None
    """Why the pooled coefficients may not be valid. Predictions are, so it is said only when inference is asked for."""

    def __init__(self, imputer: Any, estimator: Any, n_jobs: int | None = None) -> None:
        self.imputer = imputer
        self.estimator = estimator
        self.n_jobs = n_jobs

    @all_or_nothing
    def fit(self, X: Any, y: Any, **fit_params: Any) -> Self:
        """Impute and fit.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
        y : the outcome that the imputer and the estimator take
        **fit_params
            Passed to the estimator's ``fit``. The imputer does not see them: a row with a ``sample_weight``
            of 2 is imputed once, as one subject.
        """
        if not isinstance(self.imputer, Imputer):
            raise ValueError(
                f"imputer must be one of curekit's, such as CureImputer(); got {self.imputer!r}. The arguments "
                "are PooledEstimator(imputer, estimator)."
            )
        if get_config()["enable_metadata_routing"]:
            fit_params = process_routing(self, "fit", **fit_params)["estimator"]["fit"]
        imputer = self.imputer.adopt(self.estimator, X)
        if imputer.n_jobs is None:
            imputer.set_params(n_jobs=self.n_jobs)
        if self._reference_classes is not None:
            imputer._reference_classes = self._reference_classes
        imputer._implied = implied_features(self.estimator, X, y)
        self.imputer_ = imputer.fit(X, y)
        if imputer.n_imputed_ and any(k.endswith("sample_weight") and v is not None for k, v in fit_params.items()):
            warn(
                "sample_weight reaches the estimator but not the imputer, which takes each row as one subject. "
                "If the weights are frequencies, repeat the rows instead; otherwise include them as a column of X."
            )
        imputer._warn_if_validated([self.estimator])
        self._fit_params = dict(fit_params)
        self._gather(fit_each(imputer, self.estimator, self._fit_params, self.n_jobs))
        return self

    def _gather(self, fits: list[Any]) -> None:
        """Set the fitted attributes from ``imputer_`` and a fit to each of its imputations, new or loaded."""
        self.estimators_, imputer = fits, self.imputer_
        models = aligned_models(self.estimators_, imputer, self._reference_classes)
        self.converged_ = all(getattr(part, "converged_", True) for part in (imputer, *models))
        self.n_iter_ = int(max(np.max(_iterations(model)) for model in models))
        for source, names in ((imputer, ("n_features_in_", "feature_names_in_")), (models[0], _SHARED_BY_FITS)):
            for name in names:
                with suppress(AttributeError, ValueError):  # scikit-survival raises the latter for what a loss lacks
                    setattr(self, name, getattr(source, name))
        self._pool(models)

    def _pool(self, models: list[Any]) -> None:
        self._pooled: PooledResult | str
        first = models[0]
        if not (hasattr(first, "params_") and hasattr(first, "covariance_")):
            self._pooled = (
                f"{type(first).__name__} has no params_ and covariance_, which Rubin's rules need; it can still "
                "predict. If you can compute a covariance for each of estimators_, pass them to curekit.pool."
            )
            return
        if reason := differing_selection(self.estimators_):
            self._pooled = reason
            return
        self._doubt = differing_meaning(self.estimators_, self.imputer_)
        try:
            self._pooled = pool_models(models)
        except ValueError as error:
            self._pooled = f"The fits cannot be pooled. {error}"
            return
        self.params_, self.covariance_ = self._pooled.params_, self._pooled.covariance_

    def _result(self) -> PooledResult:
        check_is_fitted(self)
        if isinstance(self._pooled, str):
            raise ValueError(self._pooled)
        if self._doubt:
            warn(self._doubt, IdentifiabilityWarning)
        return self._pooled

    def summary(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Return the pooled coefficients and their inference; see `PooledResult.summary`.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        exponentiate : bool, default=False
            Report ``coef``, ``lower`` and ``upper`` as ratios.

        Returns
        -------
        DataFrame
        """
        result = self._result()
        reason = getattr(last_step(self.estimators_[0]), "no_standard_errors_", None)
        if reason:
            warn(reason)
        model, table = last_step(self.estimators_[0]), result.summary(level, exponentiate)
        return table.rename_axis(columns=model._effect_label(exponentiate)) if isinstance(model, EventModel) else table

    def _check_testable(self) -> None:
        self._result()
        if isinstance(first := last_step(self.estimators_[0]), Model):
            first._check_testable()

    def _wald(self, weights: Floats) -> WaldTest:
        return self._result()._wald(weights)

    def _contrast_df(self, weights: Floats) -> float:
        return self._result()._contrast_df(weights)

    def _terms_by_feature(self) -> dict[tuple[str, str], list[tuple[str, str]]]:
        first = fitted_model(self.estimators_[0])
        if not isinstance(first, Model):
            raise ValueError(f"{type(first).__name__} does not say which terms make a feature; use wald_test.")
        return first._terms_by_feature()

    @available_if(lambda self: hasattr(declared_model(self.estimator), "residuals"))
    def residuals(self, X: Any, y: Any, kind: str = "martingale", sample_weight: Any = None) -> Any:
        """Return the mean of the fits' residuals, each on its own completed table.

        Parameters
        ----------
        X : array or data frame
            The table of `fit`, or complete rows.
        y, kind, sample_weight
            As for the estimator's ``residuals``.

        Returns
        -------
        ndarray or DataFrame
        """
        check_is_fitted(self)
        pairs = zip(self.estimators_, self._own_tables(X) or [X] * len(self.estimators_), strict=True)
        with warn_once():
            each = [call_model(fit, "residuals", table, y, kind, sample_weight) for fit, table in pairs]
        return sum(each) / len(each)

    def _refitted(self, other: "PooledEstimator") -> list[Any]:
        """Return the fits of another's estimator, with its own weights, to each of this one's imputations."""
        return fit_each(self.imputer_, other.estimator, other._fit_params, self.n_jobs)

    @property
    def feature_importances_(self) -> Floats:
        """The evidence for each column of X, as the estimator gives it, from the pooled coefficients."""
        check_is_fitted(self)
        if not isinstance(first := self.estimators_[0], Model) or not hasattr(self, "params_"):
            raise AttributeError(
                "feature_importances_ needs a curekit model as the estimator, whose fits can be pooled."
            )
        return first._importances(self.params_, self.covariance_)

    def _own_tables(self, X: Any) -> Iterator[Any] | None:
        """Return the table that each of ``estimators_`` was fitted to, if X is the one that was imputed."""
        imputer = self.imputer_
        if not (isinstance(imputer, Imputer) and imputer._was_fitted_to(X)):
            return None
        return map(imputer._completed_X, range(imputer.n_imputations_))

    def _inner(self) -> Any:
        return declared_model(fitted_model(vars(self).get("estimators_", [self.estimator])[0]))

    def _forward(self, method: str, X: Any, *args: Any, **kwargs: Any) -> Any:
        check_is_fitted(self)
        with warn_once():
            return self._mean_over_fits(method, X, args, kwargs)

    def _mean_over_fits(self, method: str, X: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        imputer, completions = self.imputer_, None
        if isinstance(imputer, FillsHoles) and has_mean(self.estimator, method):
            completions = imputer._completions(X, len(self.estimators_), converted=False)
        X = self.imputer_._filled(X) if completions is None else X
        total, grid = None, None
        for number, fitted in enumerate(self.estimators_):
            if completions is None:
                result = call_model(fitted, method, X, *args, **kwargs)
            else:
                result = mean_prediction(fitted, method, completions, number, args, kwargs)
            if are_step_functions(result):
                grid = self._common_grid(result[0]) if grid is None else grid
                result = evaluate_steps(result, grid, before=float("survival" in method))
            total = result if total is None else total + result
        assert total is not None
        mean = total / len(self.estimators_)
        return mean if grid is None else step_functions(grid, mean)

    def _common_grid(self, curve: StepFunction) -> Any:
        """Return every time at which some fit's curves may step."""
        others = [getattr(last_step(fitted), "unique_times_", curve.x) for fitted in self.estimators_]
        return np.unique(np.concatenate([curve.x, *others]))

    @available_if(_estimator_has("predict"))
    def predict(self, X: Any, **kwargs: Any) -> Any:
        """Return the mean of the fits' predictions; for a classifier, the class of highest mean probability.

        A classifier without probabilities is judged by its mean ``decision_function``, or else by the fits' votes.

        Parameters
        ----------
        X : array or data frame
            It may have missing values if the imputer fills covariates.
        **kwargs
            Passed to each fit's ``predict``, except a classifier's.

        Returns
        -------
        ndarray
        """
        if not is_classifier(self.estimator):
            return self._forward("predict", X, **kwargs)
        check_is_fitted(self)
        model, classes = self._inner(), self.classes_
        if hasattr(model, "predict_proba"):
            return classes[self._forward("predict_proba", X).argmax(axis=1)]
        if hasattr(model, "decision_function") and getattr(model, "decision_function_shape", None) != "ovo":
            margin = self._forward("decision_function", X)
            return classes[margin.argmax(axis=1) if margin.ndim == 2 else (margin > 0).astype(np.intp)]
        X = self.imputer_._filled(X)
        votes = np.sum([np.asarray(fitted.predict(X))[:, None] == classes for fitted in self.estimators_], axis=0)
        return classes[votes.argmax(axis=1)]

    @available_if(_estimator_has("decision_function"))
    def decision_function(self, X: Any) -> Any:
        """Return the mean of a classifier's decision functions.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray
        """
        return self._forward("decision_function", X)

    @available_if(_estimator_has("score"))
    def score(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> float:
        """Score what `predict` returns, by the estimator's own measure.

        Where that is no measure of ``predict``, as a log-likelihood is not, this is the mean of the fits' scores.

        Parameters
        ----------
        X : array or data frame
        y : array or data frame
            The outcome, as for `fit`.
        sample_weight, **params
            Passed to the estimator's ``score``.

        Returns
        -------
        float
        """
        if sample_weight is not None:
            params["sample_weight"] = sample_weight
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "score", **params)["estimator"]["score"]
        check_is_fitted(self)
        self.imputer_._warn_if_scored()
        score = score_of_predict(self, self.estimators_[0], X, y, dict(params), self.imputer_._filled)
        return float(self._forward("score", X, y, **params)) if score is None else score

    def get_metadata_routing(self) -> MetadataRouter:
        """Route the metadata of ``fit`` and ``score`` to the estimator."""
        mapping = MethodMapping().add(caller="fit", callee="fit").add(caller="score", callee="score")
        return MetadataRouter(owner=self).add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_tags__(self) -> Any:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags = get_tags(self.imputer).input_tags
        tags.target_tags.required = True
        tags.estimator_type = inner.estimator_type
        tags.classifier_tags, tags.regressor_tags = inner.classifier_tags, inner.regressor_tags
        return tags


_SHARED_BY_FITS = ("classes_", "states_", "unique_times_", "effect_scale_")


def _iterations(model: Any) -> Any:
    count = getattr(model, "n_iter_", None)
    return 1 if count is None else count
