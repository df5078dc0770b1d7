"""Fitting an estimator to every imputation."""

import re
from typing import Any

from sklearn.base import clone

from .._core import Notice, collect_warnings, run_tasks, warn_once_each
from .._data import SharedBases
from ..impute import Imputer

_LABEL = "the fit to imputation"
_NAME = r"(?<!\w)'[^']*'"
_ITEM = rf"(?:{_NAME}|-?\d[\d.]*(?:e[-+]?\d+)?)"
_LISTED = re.compile(rf"{_ITEM}(?:, {_ITEM})*(?: and \d+ more)?")


def fit_each(imputer: Imputer, estimator: Any, fit_params: dict[str, Any], n_jobs: int | None) -> list[Any]:
    """Return a fit to each completed data set. Their formulas share the knots and centres of the observed values."""
    shared, numbers = (imputer, estimator, fit_params, SharedBases(imputer._holes())), range(imputer.n_imputations_)
    # The first fit learns the bases, so it runs here, before the others.
    fits = run_tasks(_fit_one, shared, numbers[:1], n_jobs=1, label=_LABEL)
    fits += run_tasks(_fit_one, shared, numbers[1:], n_jobs=n_jobs, label=_LABEL, first=1)
    warn_once_each(_merged([notices for _, notices in fits]))
    return [fit for fit, _ in fits]


def _fit_one(shared: tuple[Imputer, Any, dict[str, Any], SharedBases], imputation: int) -> tuple[Any, list[Notice]]:
    imputer, estimator, fit_params, bases = shared
    with bases.in_force(), collect_warnings() as notices:
        return clone(estimator).fit(*imputer.complete(imputation), **fit_params), notices


def _merged(by_fit: list[list[Notice]]) -> list[Notice]:
    """Keep each kind of warning from the first fit that gave it, and add the names that only later fits mention.

    Warnings are of one kind if they differ only in the names and numbers that they list.
    """
    first: dict[Notice, list[str]] = {}
    names: dict[Notice, dict[str, None]] = {}
    for notices in by_fit:
        earlier = set(first)
        for message, category in notices:
            kind = _LISTED.sub("#", message), category
            if kind not in earlier:
                first.setdefault(kind, []).append(message)
            names.setdefault(kind, {}).update(dict.fromkeys(re.findall(_NAME, message)))
    for kind, messages in first.items():
        if further := [name for name in names[kind] if not any(name in message for message in messages)]:
            messages[-1] += f" In other imputations this also concerns {', '.join(further)}."
    return [(message, kind[1]) for kind, messages in first.items() for message in messages]
