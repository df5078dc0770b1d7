"""Keeping the numbers of a mixture's components the same across fits, and the same as the imputer's classes."""

from typing import Any

import numpy as np

from .._core import Floats, IdentifiabilityWarning, warn
from .._fitting import HasComponents, call_model, last_step
from ..impute import Imputer
from ..latent_class import matching_order

# This many imputations are plenty to tell which class is which.
_MAX_IMPUTATIONS = 5


def aligned_models(fits: list[Any], imputer: Imputer, reference: Floats | None = None) -> list[Any]:
    """Return each fit's last step, with the components of a mixture renumbered.

    The fits follow the first. Together they then follow `reference`, which is each subject's probability of
    each class in another analysis, or else the classes that the imputer drew.
    """
    models = [last_step(fitted) for fitted in fits]
    if not isinstance(models[0], HasComponents):
        return models
    for model in models[1:]:
        model._align_to(models[0])
    drawn = imputer._class_shares()
    guides = [guide for guide in (reference, drawn) if guide is not None and guide.shape[1] == models[0].n_components]
    if not guides:
        return models
    own = class_probabilities(fits, imputer)
    orders = [matching_order(guide, own) for guide in guides]
    for model in models:
        model._renumber(orders[0])
    if not np.array_equal(orders[0], orders[-1]):
        warn(
            "At some points of the grid the imputer's classes changed places as it swept, so there latent_effect acts "
            "on another component than it names. The components are hard to tell apart; use fewer, or a narrower grid.",
            IdentifiabilityWarning,
        )
    return models


def class_probabilities(fits: list[Any], imputer: Imputer) -> Floats:
    """Return each subject's probability of each class given the completed data, averaged over aligned fits."""
    first = enumerate(fits[:_MAX_IMPUTATIONS])
    return np.asarray(np.mean([call_model(fit, "predict_membership", *imputer.complete(k)) for k, fit in first], 0))
