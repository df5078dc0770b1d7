"""What makes a function a scorer that scikit-learn gives weights to."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, TypeAlias, TypeVar

from sklearn.utils.metadata_routing import MetadataRequest

from .._fitting import imputers_in
from ..impute import Imputer

Scorer: TypeAlias = Callable[..., float]
Function = TypeVar("Function", bound=Scorer)


def _routing(name: str, alias: bool | str | None) -> MetadataRequest:
    request = MetadataRequest(owner=name)
    request.score.add_request(param="sample_weight", alias=alias)
    return request


def _with_request(function: Scorer, options: dict[str, Any], *, sample_weight: bool | str | None) -> Scorer:
    """Return a scorer that asks for weights under this name, or not at all. The original stays as it is."""
    _routing(function.__name__, sample_weight)  # refuses a bad request now
    return _equip(update_wrapper(partial(function, **options), function), function, options, sample_weight)


def _equip(scorer: Any, function: Scorer, options: dict[str, Any], alias: bool | str | None) -> Any:
    scorer.get_metadata_routing = partial(_routing, function.__name__, alias)
    scorer.set_score_request = partial(_with_request, function, options)
    # Without routing, a weighted search asks this of every scorer in a dict, and has no public way to be told.
    scorer._accept_sample_weight = partial(bool, True)
    return scorer


def takes_weights(function: Function) -> Function:
    """Let routed weights reach a scorer without being requested, as they reach a model's ``score``."""
    _equip(function, function, {}, True)
    return function


def with_options(function: Scorer, **options: Any) -> Scorer:
    """Return the scorer with some of its arguments fixed."""
    return _with_request(function, options, sample_weight=True)


def warn_of_untestable(estimator: Any) -> None:
    """Warn if an imputer inside the estimator makes an assumption that no score can judge."""
    for imputer in imputers_in(estimator):
        if isinstance(imputer, Imputer):
            imputer._warn_if_scored()
