"""What all imputers share."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .._core import Bools, Floats, collect_warnings, warn
from .._data import (
    Feature,
    Schema,
    as_container,
    column_labels,
    copy_container,
    find_column,
    named_columns,
)
from .._fitting import Imputed, TableEstimator, declared_model, with_parts

# What replaces an argument that names columns made inside a pipeline. Those after the first may name what it defines.
_FALLBACKS = {
    "time_varying": (None, "each column as a baseline covariate"),
    "features": (None, "every column without products"),
    "time_interactions": ("all", "the product of time with every term"),
    "covariance_by": (None, "one covariance for everyone"),
}

_DEPARTURES = ("shift", "slope_shift", "strategy", "latent_effect")


def _departs(setting: Any) -> bool:
    if isinstance(setting, Mapping):
        return any(map(_departs, setting.values()))
    return setting != "mar" if isinstance(setting, str) else callable(setting) or bool(np.any(setting))


class Imputer(TableEstimator):
    """The base of every imputer.

    `fit` calls `_keep_data` and sets `n_imputations_` and `n_imputed_`, the number of cells filled. A
    subclass overrides `_completed_X`, `_completed_y` or both.

    Pooling, pipelines and plots use only the members declared here. An underscore keeps them from users.
    """

    n_imputations_: int
    n_imputed_: int
    n_jobs: int | None

    _filled_X = False
    """Whether `fit` filled cells of X."""

    _shift_parameters: ClassVar[tuple[str, ...]] = ()
    """The parameters that act only after the random numbers are drawn, and that `_shifted` can change."""

    _implied: tuple[Feature, ...] = ()
    """What a pipeline will make of the columns, which the imputation model is to hold too."""

    _reference_classes: Floats | None = None
    """Each subject's class probabilities in another analysis, whose numbering an imputer of classes follows."""

    _models: ClassVar[tuple[type, ...]] = ()
    """The kinds of analysis model that `model` may be."""

    def adopt(self, estimator: Any, X: Any) -> Self:
        """Return an unfitted copy that is compatible with an analysis model, as `PooledEstimator` needs.

        The copy's ``model`` is `estimator` if ``model`` was None and the imputer supports that kind of
        model. Of a pipeline or a search it is the model inside; arguments that name columns which `X`
        does not have are left behind, with a warning.

        Parameters
        ----------
        estimator : estimator
            The analysis model.
        X : array or data frame
            The covariates that will be imputed.

        Returns
        -------
        imputer
        """
        adopted, final = clone(self), declared_model(estimator)
        if not isinstance(final, self._models) or getattr(self, "model", None) is not None:
            return adopted
        model, X = clone(final), as_container(X)
        for name, (fallback, meaning) in _FALLBACKS.items() if final is not estimator else ():
            named, varying = getattr(model, name, None), getattr(model, "time_varying", None) or ()
            try:
                for key in named_columns(None if name == "time_interactions" and named == "all" else named) - {
                    ".",
                    *varying,
                }:
                    find_column(key, column_labels(X), X.shape[1], name)
            except ValueError as error:
                warn(
                    f"{type(self).__name__} cannot follow the {name} of the pipeline's model, and uses {meaning} "
                    f"instead. Give it a `model` in terms of X. ({error})"
                )
                model.set_params(**{name: fallback})
        return adopted.set_params(model=model)

    def _read_fit_table(self, X: Any, y: Any, sample_weight: Any = None) -> Floats:
        if "death_time" in (getattr(getattr(y, "dtype", None), "names", None) or ()) and len(y.dtype.names) > 3:
            raise ValueError(
                f"{type(self).__name__} cannot impute under a multistate y. MultistateCureEM and "
                "BayesianMultistateCure impute missing covariates themselves: fit one of them to X as it is, with no "
                "imputer."
            )
        values = super()._read_fit_table(X, y, sample_weight)
        self._schema = replace(self._schema, implied=self._implied)
        return values

    def _checked_model(self, model: Any, default: Any) -> Any:
        """Return a copy of `model`, or `default` for None."""
        if model is not None and not isinstance(model, self._models):
            kinds = " or ".join(kind.__name__ for kind in self._models)
            raise ValueError(f"The model of {type(self).__name__} must be a {kinds}, or None; got {model!r}.")
        return default if model is None else clone(model)

    def _keep_data(self, X: Any, y: Any) -> None:
        self._X, self._y, self._as_lists = copy_container(as_container(X)), deepcopy(y), isinstance(X, list)

    def _fitted_table(self) -> tuple[Schema, Floats]:
        """Return the X of `fit` as numbers, with its holes, and what they mean."""
        with collect_warnings():  # `fit` gave them
            return self._schema, self._schema.encode(self._X, type(self).__name__)

    def _was_fitted_to(self, X: Any) -> bool:
        """Tell whether X has the very cells and holes that `fit` saw."""
        if not hasattr(self, "_X") or as_container(X).shape != self._X.shape:
            return False
        with collect_warnings():
            return np.array_equal(self._read_new_table(X), self._fitted_table()[1], equal_nan=True)

    def _has_holes(self, X: Any) -> bool:
        """Tell whether new rows have missing cells."""
        return bool(np.isnan(self._read_new_table(X)).any())

    def _has_same_data(self, other: "Imputer") -> bool:
        """Tell whether another imputer was fitted to the same X and y."""
        if not (hasattr(self, "_X") and hasattr(other, "_X") and self._schema.names == other._schema.names):
            return False
        return self._was_fitted_to(other._X) and pd.DataFrame(np.asarray(self._y)).equals(
            pd.DataFrame(np.asarray(other._y))
        )

    def _completed_X(self, imputation: int) -> Any:
        return copy_container(self._X)

    def _completed_y(self, imputation: int) -> Any:
        return deepcopy(self._y)

    def _cells(self, imputation: int) -> Imputed | None:
        """Return the cells of X that an imputation fills, if it changes nothing else."""
        return None

    def _filled(self, X: Any) -> Any:
        """Return new rows with their missing cells filled, in their own container whatever `set_output` says."""
        return X

    def _holes(self) -> dict[str, Bools]:
        """Mark the missing rows of each incomplete column of the fitted X, by the column's name."""
        if not self._filled_X:
            return {}
        schema, values = self._fitted_table()
        return {name: holes for name, holes in zip(schema.names, np.isnan(values).T, strict=True) if holes.any()}

    def _shifted(self, **parameters: Any) -> Self:
        """Return a fitted copy, equal to a fresh fit with other `_shift_parameters` and the same seed.

        It validates them and leaves the original untouched, since threads share it.
        """
        raise NotImplementedError

    def _completed_outcomes(self) -> Any:
        """Return the completed y of every imputation, as a list or one array, if X is the same in all; else None."""
        return None

    def _class_shares(self) -> Floats | None:
        """Return how often each subject was drawn into each class of a mixture, if classes were drawn."""
        return None

    def _warn_if_unlike(self, final: Any) -> None:
        """Warn if cells were filled for a pipeline's last step under a model of another form."""

    def _departures(self) -> list[str]:
        """Name the parameters that are set to depart from missing at random."""
        return [name for name in _DEPARTURES if _departs(getattr(self, name, None))]

    def _warn_if_scored(self) -> None:
        """Warn that a score cannot judge a departure from missing at random."""
        if names := self._departures():
            warn(
                f"A score cannot choose the {' or '.join(names)} of {type(self).__name__}. That is an assumption about "
                "values that were never seen, and test data hold only those that were, so a search over it misleads. "
                "Set it from knowledge of the subject, and vary it with sensitivity_analysis."
            )

    def _warn_if_validated(self, later: list[Any]) -> None:
        """Warn if a later step will cross-validate on the cells that were filled."""
        parts = [part for step in later for part in with_parts(step) if isinstance(part, BaseEstimator)]
        validating = [type(part).__name__ for part in parts if "cv" in part.get_params(deep=False)]
        if self._filled_X and validating:
            warn(
                f"{validating[0]} cross-validates on cells that {type(self).__name__} imputed from their own rows' "
                "outcomes, so its scores are too good and favour overfitting. Put the search outside, around "
                "make_pipeline(imputer, model) or PooledEstimator(imputer, model)."
            )

    def complete(self, imputation: int) -> tuple[Any, Any]:
        """Return one completed ``(X, y)``, counting from 0, without building the others.

        Parameters
        ----------
        imputation : int

        Returns
        -------
        X, y
            In the containers that `fit` was given.
        """
        check_is_fitted(self)
        if not 0 <= imputation < self.n_imputations_:
            raise IndexError(f"There are {self.n_imputations_} imputations, counted from 0; got {imputation}.")
        X = self._completed_X(imputation)
        return X.tolist() if self._as_lists else X, self._completed_y(imputation)

    def completed(self) -> list[tuple[Any, Any]]:
        """Return the completed ``(X, y)`` pairs, in the containers, dtypes and index that `fit` was given."""
        check_is_fitted(self)
        return [self.complete(imputation) for imputation in range(self.n_imputations_)]
