"""Reaching the model at the end of a pipeline or a search."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier, is_clusterer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._core import Floats
from .curves import are_step_functions, evaluate_steps, step_functions
from .interfaces import Completions, FillsHoles

# The arguments of predictions that may have a value for each row.
_BY_ROW = ("y", "event_free_at", "alive_at", "recurred_at", "persistent")


def _thawed(estimator: Any) -> Any:
    while isinstance(estimator, FrozenEstimator):
        estimator = estimator.estimator
    return estimator


def best_fit(estimator: Any) -> Any:
    """Return what a fitted search chose or what was frozen, or any other estimator as it is."""
    estimator = _thawed(estimator)
    return best_fit(estimator.best_estimator_) if hasattr(estimator, "best_estimator_") else estimator


def last_step(estimator: Any) -> Any:
    """Return the final estimator of a pipeline, however deeply nested, or the estimator itself."""
    while isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    return estimator


def _eliminates(estimator: Any) -> bool:
    """Tell whether this is a fitted RFE, which is a selector and a model in one."""
    return hasattr(estimator, "ranking_") and hasattr(estimator, "estimator_")


def unwrapped_once(estimator: Any) -> Any:
    """Return the estimator that a pipeline, a fitted search or RFE, or a frozen one holds; any other as it is."""
    if isinstance(estimator, FrozenEstimator):
        return estimator.estimator
    if isinstance(estimator, Pipeline):
        return estimator[-1]
    return estimator.estimator_ if _eliminates(estimator) else getattr(estimator, "best_estimator_", estimator)


def fitted_model(estimator: Any) -> Any:
    """Return the model inside fitted pipelines, searches and the like."""
    inner = unwrapped_once(estimator)
    return estimator if inner is estimator else fitted_model(inner)


def innermost_model(estimator: Any) -> Any:
    """Return the model inside fitted pipelines, searches and the like, and of a pool the first."""
    model = fitted_model(estimator)
    return innermost_model(model.estimators_[0]) if hasattr(model, "imputer_") else model


def declared_model(estimator: Any) -> Any:
    """Return the model that pipelines and searches were given, fitted or not."""
    estimator = last_step(estimator)
    wraps = isinstance(estimator, FrozenEstimator) or (hasattr(estimator, "refit") and hasattr(estimator, "cv"))
    return declared_model(estimator.estimator) if wraps and hasattr(estimator, "estimator") else estimator


def with_parts(estimator: Any) -> list[Any]:
    """Return an estimator and all its parameters, however deeply nested."""
    return [estimator, *estimator.get_params(deep=True).values()] if hasattr(estimator, "get_params") else []


def is_thread_safe(*estimators: Any) -> bool:
    """Tell whether only curekit's estimators, and pipelines of them, are among these and their parts.

    Others may keep state for the whole process, as liblinear does its random numbers.
    """
    parts = (part for estimator in estimators for part in with_parts(estimator) if hasattr(part, "get_params"))
    return all(type(part).__module__.startswith("curekit.") for part in parts)


def steps_of(estimator: Any) -> list[Any]:
    """Return what X passes through in nested pipelines and the like, ending with the model."""
    estimator = best_fit(estimator)
    if not isinstance(estimator, Pipeline):
        return [estimator, *steps_of(estimator.estimator_)] if _eliminates(estimator) else [estimator]
    before = [part for _, step in estimator.steps[:-1] for part in _transformers(step)]
    return [*before, *steps_of(estimator[-1])]


def _transformers(step: Any) -> list[Any]:
    step = best_fit(step)
    if isinstance(step, Pipeline):
        return [part for _, each in step.steps for part in _transformers(each)]
    return [] if step is None or isinstance(step, str) else [step]


def imputers_in(estimator: Any) -> list[Any]:
    """Return the fitted steps, among which any imputers are. A pool is stood for by its imputer."""
    *steps, model = steps_of(estimator)
    return [*steps, model.imputer_ if hasattr(model, "imputer_") else model]


def unwrap(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Return the model inside fitted pipelines and searches, and X as that model would receive it."""
    *steps, model = steps_of(estimator)
    for step in steps:
        X = step.transform(X)
    return model, X


def call_model(estimator: Any, method: str, X: Any, *args: Any, **kwargs: Any) -> Any:
    """Call a method of the model inside fitted pipelines and searches, which forward only a few.

    Where an imputer meets rows with holes, a prediction is the mean over the holes' distribution.
    """
    steps = steps_of(estimator)
    for position, step in enumerate(steps[:-1]):
        averages = isinstance(step, FillsHoles) and has_mean(steps[-1], method)
        completions = step._completions(X) if averages else None
        if completions is not None:
            rest = Pipeline([(str(k), later) for k, later in enumerate(steps[position + 1 :])])
            return mean_prediction(rest, method, completions, 0, args, kwargs)
        X = step.transform(X)
    return getattr(steps[-1], method)(X, *args, **kwargs)


def has_mean(estimator: Any, method: str) -> bool:
    """Tell whether a method gives numbers for each row that can be averaged."""
    if method == "predict":
        return not is_classifier(estimator) and not is_clusterer(estimator)
    if method == "decision_function":
        return True
    return method.startswith("predict_") and not method.endswith(("_draws", "_bands")) and method != "predict_log_proba"


def mean_prediction(
    estimator: Any, method: str, completions: Completions, number: int, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Any:
    """Return each row's mean prediction over one set of its completions."""
    model, rows = innermost_model(estimator), completions.rows
    names = list(signature(getattr(model, method)).parameters)[1:]

    def repeated(name: str, value: Any) -> Any:
        if name not in _BY_ROW or np.ndim(value) == 0 or len(value) != rows[-1] + 1:
            return value
        return value.take(rows, axis=0) if isinstance(value, pd.DataFrame) else np.asarray(value)[rows]

    args = [repeated(names[k] if k < len(names) else "", value) for k, value in enumerate(args)]
    kwargs = {name: repeated(name, value) for name, value in kwargs.items()}
    result = call_model(estimator, method, completions.sets(number), *args, **kwargs)
    if not are_step_functions(result):
        return completions.mean(result)
    return step_functions(result[0].x, completions.mean(evaluate_steps(result, result[0].x)))


class ForwardsPredictions:
    """Offers the ``predict_*`` methods of an inner model, each through `_forward`."""

    def _inner(self) -> Any:
        raise NotImplementedError

    def _forward(self, method: str, X: Any, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError

    def __getattr__(self, name: str) -> Any:
        if not (name.startswith("predict_") and hasattr(self._inner(), name)):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

        def method(X: Any, *args: Any, **kwargs: Any) -> Any:
            return self._forward(name, X, *args, **kwargs)

        method.__name__, method.__doc__ = name, getattr(self._inner(), name).__doc__
        return method

    def __dir__(self) -> list[str]:
        offered = [name for name in dir(self._inner()) if name.startswith("predict_") and hasattr(self, name)]
        return sorted({*super().__dir__(), *offered})


def predict_survival(estimator: Any, X: Any, times: Floats) -> Floats:
    """Return survival as subjects by times, from a curekit model or from scikit-survival's step functions."""
    model = fitted_model(estimator)
    if not hasattr(model, "predict_survival_function"):
        raise ValueError(f"{type(model).__name__} has no predict_survival_function, so it gives no survival curves.")
    if "times" in signature(innermost_model(model).predict_survival_function).parameters:
        return np.asarray(call_model(estimator, "predict_survival_function", X, times))
    return evaluate_steps(call_model(estimator, "predict_survival_function", X), times)
