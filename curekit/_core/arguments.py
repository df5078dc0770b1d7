"""Checks of the arguments that estimators share."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .typing import Floats
from .warnings import listing


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Require one of a few named choices."""
    if not np.isscalar(value) or value not in options:
        raise ValueError(f"{name} must be one of {listing(options, 20)}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Require True or False."""
    check_option(name, value, (True, False))


def check_number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Require a finite number between `low` and `high`, both allowed."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not low <= float(value) <= high
        or np.isinf(float(value))
    ):
        raise ValueError(f"{name} must be a finite number from {low:g} to {high:g}; got {value!r}.")
    return float(value)


def check_count(name: str, value: Any, low: int = 1) -> int:
    """Require a whole number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise ValueError(f"{name} must be a whole number of at least {low}; got {value!r}.")
    return int(value)


def check_level(level: Any) -> float:
    """Require a confidence level strictly between 0 and 1."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def check_same_length(n_rows: int, n_outcomes: int) -> None:
    """Require one outcome for each row of X."""
    if n_rows != n_outcomes:
        raise ValueError(f"X has {n_rows} rows but y has {n_outcomes}: both need one row for each subject.")


def check_weights(sample_weight: Any, n_rows: int) -> Floats:
    """Return frequency weights as a new array, all 1 by default."""
    if sample_weight is None:
        return np.ones(n_rows)
    weight = np.array(np.asarray(sample_weight), dtype=float)
    if weight.ndim == 0:
        weight = np.full(n_rows, weight)
    if weight.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weight.shape}; it needs one number for each of the {n_rows} rows.")
    bad = np.flatnonzero(~(np.isfinite(weight) & (weight >= 0)))
    if bad.size:
        raise ValueError(f"sample_weight is negative, infinite or missing in rows {listing(bad)}; correct them.")
    if not weight.any():
        raise ValueError("Every sample_weight is zero; at least one must be positive.")
    return weight


FOLD_ADVICE = (
    "use fewer folds, or stratify them on a field of y, as cv=list(StratifiedKFold(5).split(X, y[y.dtype.names[0]])) "
    "does on the event"
)
"""What to do when a test fold has too little in it. scikit-learn cannot stratify on a structured y itself."""
