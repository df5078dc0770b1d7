"""Confidence limits, made on a scale that keeps them in range."""

from typing import Any

import numpy as np
from scipy import special

from .._core import Floats
from ._moments import Moments


def critical_value(df: Floats, level: float) -> Floats | float:
    """Return Student's quantile, or the normal one, which is much faster, where that is the same."""
    if np.isinf(df).all():
        return float(special.ndtri((1 + level) / 2))
    return np.asarray(special.stdtrit(df, (1 + level) / 2))


def confidence_limits(moments: Moments, quantity: str | None, times: Any, level: float) -> Floats:
    """Return the lower and the upper limits. At the edge of a scale, or without a `quantity`, they are symmetric.

    `times` is that of each cell, for a quantity that cannot exceed it.
    """
    if moments.limits is not None:
        return moments.limits
    estimate = moments.estimate
    margin = np.multiply.outer([-1.0, 1.0], critical_value(moments.df, level) * np.sqrt(moments.variance))
    if quantity is None or quantity == "mean":
        return estimate + margin
    most = np.inf if quantity == "hazard" else times if quantity in ("restricted_mean", "time_lost") else 1.0
    with np.errstate(all="ignore"):
        if quantity == "hazard":
            scaled = estimate * np.exp(margin / estimate)
        elif quantity in ("survival", "relative_survival"):
            logarithm = np.log(estimate)
            scaled = np.exp(logarithm * np.exp(margin / (estimate * logarithm)))
        elif quantity == "incidence":
            hazard = -np.log1p(-estimate)
            scaled = -np.expm1(-hazard * np.exp(margin / ((1 - estimate) * hazard)))
        else:
            share = estimate / most
            scaled = most * special.expit(special.logit(share) + margin / (estimate * (1 - share)))
        # Within rounding of an edge, an error that is itself only rounding would span the whole range.
        inside = (estimate > 0) & (estimate < most) & (margin[1] > 1e-9 * (estimate if quantity == "hazard" else most))
        plain = np.clip(estimate + margin, np.minimum(estimate, 0.0), np.maximum(estimate, most))
    return np.where(inside, scaled, plain)
