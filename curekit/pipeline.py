"""A pipeline that forwards curekit's predictions and summary."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import pipeline
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ._core.composite import ForwardsPredictions, call_model, declared_model, last_step
from .impute._base import Imputer


def _last_step_has(name: str) -> Callable[[Any], bool]:
    return lambda steps: hasattr(last_step(steps), name)


class Pipeline(ForwardsPredictions, pipeline.Pipeline):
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
        super().fit(X, y, **params)
        steps = [part for _, step in self.steps[:-1] for part in _with_parts(step)]
        self._imputed = any(_filled_cells(step, X) for step in steps)
        for step in steps:
            if hasattr(step, "_warn_if_unlike"):
                step._warn_if_unlike(declared_model(self))
        return self

    def _inner(self) -> Any:
        return last_step(self) if self.steps else None

    def _forward(self, method: str, X: Any, *args: Any, **kwargs: Any) -> Any:
        check_is_fitted(self)
        return call_model(self, method, X, *args, **kwargs)

    # scikit-survival adds these two to scikit-learn's Pipeline, in a form that takes no `times`.
    @available_if(_last_step_has("predict_survival_function"))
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

    @available_if(_last_step_has("predict_cumulative_hazard_function"))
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
        check_is_fitted(self)
        if getattr(self, "_imputed", False) or any(getattr(step, "_filled_X", False) for _, step in self.steps[:-1]):
            raise ValueError(
                "This pipeline imputed missing values once, so its standard errors would be too small. Use "
                "PooledEstimator(imputer, estimator), which pools several imputations."
            )
        return self[-1].summary(*args, **kwargs)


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


def _with_parts(step: Any) -> list[Any]:
    return [step, *step.get_params(deep=True).values()] if hasattr(step, "get_params") else []


def _filled_cells(step: Any, X: Any) -> bool:
    if isinstance(step, Imputer) and hasattr(step, "n_imputed_"):
        return step._filled_X
    # Other libraries' imputers, and those that a ColumnTransformer clones, keep no count.
    return type(step).__name__.endswith("Imputer") and bool(pd.isna(np.asarray(X)).any())
