"""Fitting an estimator to every imputation."""

from typing import Any

from sklearn.base import clone

from .._core import collect_warnings, run_tasks, warn_once_each
from .._data import SharedBases
from ..impute import Imputer

_LABEL = "the fit to imputation"


def fit_each(imputer: Imputer, estimator: Any, fit_params: dict[str, Any], n_jobs: int | None) -> list[Any]:
    """Return a fit to each completed data set. Their formulas share the knots and centres of the observed values."""
    shared, numbers = (imputer, estimator, fit_params, SharedBases(imputer._holes())), range(imputer.n_imputations_)
    with collect_warnings() as notices:
        # The first fit learns the bases, so it runs here, before the others.
        fits = run_tasks(_fit_one, shared, numbers[:1], n_jobs=1, label=_LABEL)
        fits += run_tasks(_fit_one, shared, numbers[1:], n_jobs=n_jobs, label=_LABEL, first=1)
    warn_once_each(notices)
    return fits


def _fit_one(shared: tuple[Imputer, Any, dict[str, Any], SharedBases], imputation: int) -> Any:
    imputer, estimator, fit_params, bases = shared
    with bases.in_force():
        return clone(estimator).fit(*imputer.complete(imputation), **fit_params)
