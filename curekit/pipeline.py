"""A pipeline that forwards curekit's predictions and summary."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import get_config, pipeline
from sklearn.base import is_classifier
from sklearn.utils import _safe_indexing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ._core import Versioned, warn_once
from ._data import as_container, warn_if_misaligned
from ._fitting import (
    FillsHoles,
    ForwardsPredictions,
    ScoresPredictions,
    call_model,
    declared_model,
    fitted_model,
    has_mean,
    last_step,
    score_of_predict,
    steps_of,
    with_parts,
)
from .impute import Imputer


def _last_step_has(name: str) -> Callable[[Any], bool]:
    return lambda steps: hasattr(last_step(steps), name)


def _model_has(name: str) -> Callable[[Any], bool]:
    return lambda steps: hasattr(steps._inner(), name)


class Pipeline(ForwardsPredictions, Versioned, pipeline.Pipeline):
    """scikit-learn's ``Pipeline``, which also offers its last step's ``predict_*`` methods and ``summary``.

    A pipeline fits its model to a single imputation. That serves prediction, but it understates standard
    errors, so `summary` refuses once an imputer has filled cells: use `PooledEstimator` for inference.

    The steps are independent: an imputer follows its own ``model``, not the last step.

    Parameters
    ----------
    steps : list of (name, estimator)
    transform_input, memory, verbose : optional
        As for scikit-learn's ``Pipeline``.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.make_pipeline(ck.CureImputer(n_imputations=1, random_state=0), ck.MixtureCure()).fit(X, y)
    >>> model.predict_survival_function(X, times=[365, 1825]).shape
    (929, 2)
    """

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Fit each step in turn, as scikit-learn's ``Pipeline`` does.

        Parameters
        ----------
        X : array or data frame
        y : array or data frame, optional
            Every step gets it unchanged.
        **params
            Passed to the steps' ``fit``.
        """
        with warn_once():
            _check_order(X, y, params)
            super().fit(X, y, **params)
        self._imputed = _fill_cells(_transformers(self), lambda: X)
        steps = [*_transformers(self), last_step(self)]
        with warn_once():
            for position, step in enumerate(steps[:-1]):
                fitted = [own for _, own, _ in getattr(step, "transformers_", ())]  # a ColumnTransformer's copies
                for part in (part for each in fitted or [step] for part in with_parts(each)):
                    if isinstance(part, Imputer):
                        part._warn_if_unlike(declared_model(self))
                        part._warn_if_validated(steps[position + 1 :])
        return self

    def _inner(self) -> Any:
        return declared_model(fitted_model(self)) if self.steps else None

    def _forward(self, method: str, X: Any, *args: Any, **kwargs: Any) -> Any:
        check_is_fitted(self)
        return call_model(self, method, X, *args, **kwargs)

    def _averages(self, method: str, params: dict[str, Any]) -> bool:
        """Tell whether to average over holes. Routed metadata take scikit-learn's way, which fills each hole once."""
        routed = bool(params) and get_config()["enable_metadata_routing"]
        return not routed and has_mean(self, method) and self._fills_holes()

    def _fills_holes(self) -> bool:
        return any(isinstance(step, FillsHoles) for step in steps_of(self)[:-1])

    @available_if(_last_step_has("predict"))
    def predict(self, X: Any, **params: Any) -> Any:
        """Transform X, and return the last step's predictions. For a row with holes they are a mean over those.

        Parameters
        ----------
        X : array or data frame
        **params
            Passed to the last step's method.

        Returns
        -------
        ndarray
        """
        if self._averages("predict", params):
            return self._forward("predict", X, **params)
        if is_classifier(self) and hasattr(self, "predict_proba") and self._averages("predict_proba", params):
            labels, holed = np.array(super().predict(X, **params)), _rows_with_holes(X)
            if holed.any():
                labels[holed] = self.classes_[self.predict_proba(X, **params)[holed].argmax(axis=1)]
            return labels
        return super().predict(X, **params)

    @available_if(_last_step_has("predict_proba"))
    def predict_proba(self, X: Any, **params: Any) -> Any:
        """Transform X, and return the last step's probabilities. For a row with holes they are a mean over those.

        Parameters
        ----------
        X : array or data frame
        **params
            Passed to the last step's method.

        Returns
        -------
        ndarray
        """
        if self._averages("predict_proba", params):
            return self._forward("predict_proba", X, **params)
        return super().predict_proba(X, **params)

    @available_if(_last_step_has("score"))
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> float:
        """Score what `predict` returns, by the last step's own measure.

        Parameters
        ----------
        X : array or data frame
        y : array or data frame
            The outcome, as for `fit`.
        sample_weight, **params
            Passed to the last step's ``score``.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        model, score = fitted_model(self), None
        given = params if sample_weight is None else {**params, "sample_weight": sample_weight}
        with warn_once():
            _check_order(X, y, given)
            if self._fills_holes() or (isinstance(model, ScoresPredictions) and model._target_needs_X):
                score = score_of_predict(self, self, X, y, given)
            return float(super().score(X, y, sample_weight, **params)) if score is None else score

    # scikit-survival adds these two to scikit-learn's Pipeline, in a form that takes no `times`.
    @available_if(_model_has("predict_survival_function"))
    def predict_survival_function(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        """Transform X, and return the last step's survival curves.

        Parameters
        ----------
        X : array or data frame
        *args, **kwargs
            Passed to the last step's method.

        Returns
        -------
        ndarray
        """
        return self._forward("predict_survival_function", X, *args, **kwargs)

    @available_if(_model_has("predict_cumulative_hazard_function"))
    def predict_cumulative_hazard_function(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        """Transform X, and return the last step's cumulative hazards.

        Parameters
        ----------
        X : array or data frame
        *args, **kwargs
            Passed to the last step's method.

        Returns
        -------
        ndarray
        """
        return self._forward("predict_cumulative_hazard_function", X, *args, **kwargs)

    @available_if(_last_step_has("summary"))
    def summary(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """Return the last step's summary, unless an earlier step imputed values.

        Parameters
        ----------
        *args, **kwargs
            Passed to the last step's method.

        Returns
        -------
        DataFrame
        """
        return self._for_inference().summary(*args, **kwargs)

    @available_if(_last_step_has("wald_test"))
    def wald_test(self, *args: Any, **kwargs: Any) -> Any:
        """Return the last step's ``wald_test``, unless an earlier step imputed values.

        Parameters
        ----------
        *args, **kwargs
            Passed to the last step's method.

        Returns
        -------
        WaldTest
        """
        return self._for_inference().wald_test(*args, **kwargs)

    @available_if(_last_step_has("contrast"))
    def contrast(self, *args: Any, **kwargs: Any) -> Any:
        """Return the last step's ``contrast``, unless an earlier step imputed values.

        Parameters
        ----------
        *args, **kwargs
            Passed to the last step's method.

        Returns
        -------
        Series
        """
        return self._for_inference().contrast(*args, **kwargs)

    @available_if(_last_step_has("anova"))
    def anova(self) -> Any:
        """Return the last step's ``anova``, unless an earlier step imputed values.

        Returns
        -------
        DataFrame
        """
        return self._for_inference().anova()

    @available_if(_last_step_has("residuals"))
    def residuals(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        """Transform X, and return the last step's residuals.

        Parameters
        ----------
        X : array or data frame
        *args, **kwargs
            Passed to the last step's method.

        Returns
        -------
        ndarray or DataFrame
        """
        return self._forward("residuals", X, *args, **kwargs)

    def _for_inference(self) -> Any:
        check_is_fitted(self)
        if imputed_once(self):
            raise ValueError(
                "This pipeline imputed missing values once, so its standard errors would be too small. Use "
                "PooledEstimator(imputer, estimator), which pools several imputations."
            )
        return last_step(self)


def make_pipeline(*steps: Any, **options: Any) -> Pipeline:
    """Build a `Pipeline` whose steps are named after their classes, as scikit-learn's ``make_pipeline`` does.

    Parameters
    ----------
    *steps : estimators
    **options
        Passed to `Pipeline`.

    Returns
    -------
    Pipeline

    Examples
    --------
    >>> import curekit as ck
    >>> list(ck.make_pipeline(ck.CureImputer(), ck.MixtureCure()).named_steps)
    ['cureimputer', 'mixturecure']
    """
    return Pipeline(pipeline.make_pipeline(*steps).steps, **options)


def imputed_once(estimator: Any) -> bool:
    """Tell whether a fitted pipeline, ours or scikit-learn's, filled cells of the table that it was fitted to."""
    if isinstance(estimator, Pipeline) and hasattr(estimator, "_imputed"):
        return estimator._imputed
    return _fill_cells(_transformers(estimator), None)


def _check_order(X: Any, y: Any, params: dict[str, Any]) -> None:
    """Compare the indexes here, since a step that returns an array hides X's from the model."""
    warn_if_misaligned(X, y)
    for name, value in params.items():
        if name.endswith("sample_weight"):
            warn_if_misaligned(X, value, "sample_weight")


def _rows_with_holes(X: Any) -> np.ndarray:
    return np.asarray(pd.isna(np.asarray(as_container(X), dtype=object)).any(axis=1))


def _transformers(steps: Any) -> list[Any]:
    """Return the steps before the model, through any pipeline that is the last step."""
    if not isinstance(steps, pipeline.Pipeline):
        return []
    return [step for _, step in steps.steps[:-1] if hasattr(step, "transform")] + _transformers(steps[-1])


def _imputes(step: Any) -> bool:
    return any(isinstance(part, Imputer) or type(part).__name__.endswith("Imputer") for part in with_parts(step))


def _fill_cells(steps: list[Any], X: Callable[[], Any] | None) -> bool:
    """Tell whether any of a chain of fitted transformers imputed a cell.

    Other libraries' imputers keep no count, so their input is worked out from `X()`; with None, they count as filling.
    """
    for step in steps:
        if _imputes(step) and _fills_cells(step, X):
            return True
        X = X and cache(lambda step=step, before=X: step.transform(before()))
    return False


def _fills_cells(step: Any, X: Callable[[], Any] | None) -> bool:
    if isinstance(step, Imputer):
        return step._filled_X
    from sklearn.compose import ColumnTransformer  # slow to import

    if isinstance(step, pipeline.Pipeline):
        return _fill_cells([part for _, part in step.steps if hasattr(part, "transform")], X)
    if isinstance(step, pipeline.FeatureUnion):
        return any(_fill_cells([part], X) for _, part in step.transformer_list)
    if isinstance(step, ColumnTransformer):
        return any(
            _fill_cells([part], X and partial(_select, X, columns))
            for name, part, columns in step.transformers_
            if step.output_indices_[name].stop  # a transformer without columns is not fitted
        )
    if X is None:
        return True
    given = X()
    cells = pd.DataFrame(given.tocoo().data if sparse.issparse(given) else np.asarray(given))
    return bool((cells.isna() | cells.isin([getattr(step, "missing_values", np.nan)])).any(axis=None))


def _select(X: Callable[[], Any], columns: Any) -> Any:
    given = X()
    return _safe_indexing(given.tocsr() if sparse.issparse(given) else as_container(given), columns, axis=1)
