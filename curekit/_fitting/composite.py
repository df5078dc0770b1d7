"""Reaching the model at the end of a pipeline or a search."""

from inspect import signature
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._core import Floats
from .curves import evaluate_steps


def best_fit(estimator: Any) -> Any:
    """Return what a fitted search chose, or any other estimator as it is."""
    return getattr(estimator, "best_estimator_", estimator)


def last_step(estimator: Any) -> Any:
    """Return the final estimator of a pipeline, however deeply nested, or the estimator itself."""
    while isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    return estimator


def declared_model(estimator: Any) -> Any:
    """Return the model that pipelines and searches were given, fitted or not."""
    estimator = last_step(estimator)
    return (
        declared_model(estimator.estimator) if hasattr(estimator, "refit") and hasattr(estimator, "cv") else estimator
    )


def unwrap(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Return the model inside fitted pipelines and searches, and X as that model would receive it."""
    while True:
        if isinstance(estimator, Pipeline):
            for _, step in estimator.steps[:-1]:
                if step is not None and not isinstance(step, str):
                    X = step.transform(X)
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return estimator, X


def call_model(estimator: Any, method: str, X: Any, *args: Any, **kwargs: Any) -> Any:
    """Call a method of the model inside fitted pipelines and searches, which forward only a few."""
    model, X = unwrap(estimator, X)
    return getattr(model, method)(X, *args, **kwargs)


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
    model, X = unwrap(estimator, X)
    if not hasattr(model, "predict_survival_function"):
        raise ValueError(f"{type(model).__name__} has no predict_survival_function, so it gives no survival curves.")
    innermost = model._inner() if isinstance(model, ForwardsPredictions) else model
    if "times" in signature(innermost.predict_survival_function).parameters:
        return np.asarray(model.predict_survival_function(X, times))
    return evaluate_steps(model.predict_survival_function(X), times)
