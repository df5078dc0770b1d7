"""Scoring a prediction that the model did not make alone, such as a mean over imputations."""

from collections.abc import Callable
from copy import copy
from typing import Any

from sklearn import get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import process_routing

from .composite import unwrap, unwrapped_once
from .interfaces import ScoresPredictions


def score_of_predict(
    owner: Any, fitted: Any, X: Any, y: Any, params: dict[str, Any], filled: Callable[[Any], Any] = lambda X: X
) -> float | None:
    """Score `owner.predict(X)` as `fitted` scores its own predictions; None if its score is not one of `predict`.

    `fitted` is a model, or pipelines and searches around one. `filled` turns X into what it can take.
    """
    model = fitted
    while (inner := unwrapped_once(model)) is not model:
        if isinstance(model, Pipeline) and get_config()["enable_metadata_routing"]:
            params = dict(process_routing(model, "score", **params)[model.steps[-1][0]]["score"])
        elif "best_estimator_" in vars(model) and getattr(model, "scoring", None) is not None:
            scorer = model.scorer_[model.refit] if model.multimetric_ else model.scorer_
            return float(scorer(owner, X, y, **params))
        model = inner
    if isinstance(model, ScoresPredictions):
        return model._score_predictions(owner.predict(X), X, y, **params)
    if not hasattr(model, "predict"):
        return None

    from sklearn import linear_model, metrics  # slow to import

    predicted = owner.predict(X)
    powers = {linear_model.PoissonRegressor: 1, linear_model.GammaRegressor: 2, linear_model.TweedieRegressor: None}
    if type(model) in powers:  # their score does not go through `predict`
        return float(metrics.d2_tweedie_score(y, predicted, power=powers[type(model)] or model.power, **params))

    # Only a foreign model knows its own measure, so a copy that gives this prediction is asked for its score.
    stand_in, asked = copy(model), []

    def predict(*_: Any, **__: Any) -> Any:
        asked.append(True)
        return predicted

    stand_in.predict = predict
    score = stand_in.score(unwrap(fitted, filled(X))[1], y, **params)
    return float(score) if asked else None
