"""Fitting an estimator to every imputation."""

import re
from typing import Any

from sklearn.base import clone

from .._core import Notice, collect_warnings, run_tasks, warn_once_each
from .._data import SharedBases
from .._fitting import Refit, RefitsImputed, is_thread_safe
from ..impute import Imputer

_Shared = tuple[Imputer, Any, dict[str, Any], SharedBases]
_LABEL = "the fit to imputation"
_NAME = r"(?<!\w)'[^']*'"
_ITEM = rf"(?:{_NAME}|-?\d[\d.]*(?:e[-+]?\d+)?)"
_LISTED = re.compile(rf"{_ITEM}(?:, {_ITEM})*(?: and \d+ more)?")


def fit_each(imputer: Imputer, estimator: Any, fit_params: dict[str, Any], n_jobs: int | None) -> list[Any]:
    """Return a fit to each completed data set. Their formulas share the knots and centres of the observed values."""
    bases, numbers = SharedBases(imputer._holes()), range(1, imputer.n_imputations_)
    shared = imputer, estimator, fit_params, bases
    # The first fit learns the bases, so it runs here, before the others.
    [(first, refit, notices)] = run_tasks(_fit_first, shared, [0], n_jobs=1, label=_LABEL)
    options: dict[str, Any] = {"n_jobs": n_jobs, "label": _LABEL, "first": 1}
    if refit is None:
        later = run_tasks(_fit_one, shared, numbers, thread_safe=is_thread_safe(imputer, estimator), **options)
    else:
        later = run_tasks(_refit, (refit, bases), list(map(imputer._cells, numbers)), **options)
    warn_once_each(_merged([notices, *(own for _, own in later)]))
    return [first, *(fit for fit, _ in later)]


def _fit_first(shared: _Shared, imputation: int) -> tuple[Any, Refit | None, list[Notice]]:
    imputer, estimator, fit_params, bases = shared
    cells = imputer._cells(imputation) if isinstance(estimator, RefitsImputed) else None
    if cells is None:
        fit, notices = _fit_one(shared, imputation)
        return fit, None, notices
    with bases.in_force(), collect_warnings() as notices:
        fit = clone(estimator)
        return fit, fit._fit_first(*imputer.complete(imputation), imputer._schema, cells, **fit_params), notices


def _fit_one(shared: _Shared, imputation: int) -> tuple[Any, list[Notice]]:
    imputer, estimator, fit_params, bases = shared
    with bases.in_force(), collect_warnings() as notices:
        return clone(estimator).fit(*imputer.complete(imputation), **fit_params), notices


def _refit(shared: tuple[Refit, SharedBases], cells: Any) -> tuple[Any, list[Notice]]:
    refit, bases = shared
    with bases.in_force(), collect_warnings() as notices:
        return refit(cells), notices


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
