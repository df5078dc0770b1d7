"""Whether the fits' coefficients mean the same, when each fit has made its own columns."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._core import Floats, collect_warnings, listing
from .._data import as_container, take_rows
from .._fitting import steps_of, unwrap, with_parts
from ..impute import Imputer

_ROWS = 500
# Below this correlation, what two fits make of the same rows is not one variable.
_ALIKE = 0.9
_REMEDY = "Choose or make the columns once, before PooledEstimator, or say them in the model's `features`."


def differing_selection(fits: list[Any]) -> str | None:
    """Say why the fits cannot be pooled, if their steps kept different columns."""
    first = _choices(fits[0])
    for fit in fits[1:]:
        for (step, kept), (_, other) in zip(first, _choices(fit), strict=False):
            if kept != other:
                return (
                    f"The fits cannot be pooled: {step} gave the columns {listing(kept, 8)} in one imputation and "
                    f"{listing(other, 8)} in another, so their coefficients mean different things. They can still "
                    f"predict. {_REMEDY}"
                )
    return None


def _choices(fit: Any) -> list[tuple[str, list[str]]]:
    choices = []
    for step in steps_of(fit)[:-1]:
        # A ColumnTransformer fits copies of its parts.
        inner = [part for _, own, _ in getattr(step, "transformers_", ()) for part in with_parts(own)]
        for part in (*with_parts(step), *inner):
            with suppress(AttributeError, ValueError):  # it is not fitted, or cannot name its columns
                choices.append((type(part).__name__, list(part.get_feature_names_out())))
    return choices


def differing_meaning(fits: list[Any], imputer: Imputer) -> str | None:
    """Return a warning if the fits' steps make unlike numbers of the same rows, as principal components may."""
    if len(steps_of(fits[0])) == 1:
        return None
    X = as_container(imputer.complete(0)[0])
    X = take_rows(X, np.arange(0, X.shape[0], X.shape[0] // _ROWS + 1))
    first = _numbers(fits[0], X)
    for fit in fits[1:] if first is not None else ():
        other = _numbers(fit, X)
        if first is None or other is None or other.shape != first.shape:
            continue
        spread = np.sqrt((first**2).sum(axis=0) * (other**2).sum(axis=0))
        unlike = np.flatnonzero((first * other).sum(axis=0) < _ALIKE * spread)
        if len(unlike):
            return (
                f"The pipeline's steps learnt something else in each imputation: the model's columns at positions "
                f"{listing(unlike)} differ between fits for the same rows, so their pooled coefficients are not "
                f"valid. {_REMEDY}"
            )
    return None


def _numbers(fit: Any, X: Any) -> Floats | None:
    """Return the centred columns that a fit's model gets, with zeros for those that are not numbers."""
    try:
        with collect_warnings():
            table = pd.DataFrame(np.asarray(as_container(unwrap(fit, X)[1])))
    except ValueError:  # a step may refuse a value that only another imputation has
        return None
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    return np.asarray((numbers - numbers.mean()).fillna(0.0))
