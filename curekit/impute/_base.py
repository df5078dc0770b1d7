"""What all imputers share."""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._chained import Family, Filler, Fitted, Imputations, Incomplete, hidden_cell_losses, run_streams
from .._core import Bools, Floats, Seed, check_count, check_weights, collect_warnings, entropy_of, warn
from .._data import (
    Feature,
    Schema,
    as_container,
    column_labels,
    copy_container,
    find_column,
    named_columns,
    restore_levels,
    take_rows,
    warn_if_misaligned,
)
from .._fitting import Completions, FillsHoles, TableEstimator, declared_model, with_parts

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


class _Converted(OneToOneFeatureMixin, TransformerMixin, Imputer):
    """The two methods whose results scikit-learn converts as `set_output` asks."""

    _filler: Filler

    def _filled(self, X: Any) -> Any:
        values = self._read_new_table(X)
        return self._schema.fill(X, self._filler(values))

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        return self.fit(X, y)._completed_X(0)

    def transform(self, X: Any) -> Any:
        return self._filled(X)


class CovariateImputer(_Converted, FillsHoles, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """An imputer that fills covariates on the chained-equations engine. `fit` ends with `_impute`."""

    n_imputations: int
    random_state: Seed
    verbose: int | str

    _can_put_off: ClassVar[bool] = False
    """Whether `fit` itself needs no more than the first imputation, so that `fit_transform` can leave the rest."""

    _wants_one = False

    __metadata_request__score: ClassVar = {"sample_weight": True}

    def _impute(self, X: Any, y: Any, table: Incomplete, family: Family[Any], max_iter: int | str) -> Imputations:
        """Run the streams and set the fitted attributes."""
        if not family.exact:
            _require_donors(table)
        options: dict[str, Any] = {
            "n_jobs": self.n_jobs,
            "random_state": entropy_of(self.random_state),
            "verbose": self.verbose,
        }
        run = partial(run_streams, table, family, n_imputations=self.n_imputations, max_iter=max_iter, **options)
        self.n_imputations_ = check_count("n_imputations", self.n_imputations)
        self._adopt_streams(run(pilot=self._wants_one and not family.needs_sweeps))
        self._run_all = run if len(self._imputations.results) < self.n_imputations_ else None
        self._keep_data(X, y)
        self._filler = Filler(table, self._imputations)
        self._fitted = Fitted(table, family, self._imputations.ends) if table.variables else None
        labels = self._schema.labels or self._schema.names
        self.column_types_ = dict(zip(labels, table.type_names(), strict=True))
        self.n_imputed_ = sum(len(rows) for rows in self._imputations.rows.values())
        self._filled_X = bool(self._imputations.rows)
        return self._imputations

    def _adopt_streams(self, imputations: Imputations) -> None:
        self._imputations, self.trace_, self.rhat_ = imputations, imputations.trace, imputations.rhat
        self.n_iter_, self.converged_ = imputations.n_iter, imputations.converged

    def _every_imputation(self) -> Imputations:
        """Return all the imputations, making those that `fit_transform` put off."""
        run = self._run_all
        if run is not None:
            self._adopt_streams(run())
            self._run_all = None
        return self._imputations

    def completed(self) -> list[tuple[Any, Any]]:
        """Return the completed ``(X, y)`` pairs, in the containers, dtypes and index that `fit` was given."""
        check_is_fitted(self)
        self._every_imputation()
        return super().completed()

    def _completed_X(self, imputation: int) -> Any:
        imputations = self._every_imputation() if imputation else self._imputations
        return self._schema.fill(self._X, imputations.of(imputation))

    def _completions(self, X: Any, n_sets: int = 1, converted: bool = True) -> Completions | None:
        values = self._read_new_table(X)
        if not np.isnan(values).any():
            return None
        found = self._filler.completions(values, n_sets)
        repeated, holes = take_rows(as_container(X), found.rows), np.isnan(values)[found.rows]
        missing = {int(j): np.flatnonzero(holes[:, j]) for j in np.flatnonzero(holes.any(axis=0))}

        def table(number: int) -> Any:
            completed = found.sets(number)
            filled = self._schema.fill(repeated, {j: (rows, completed[rows, j]) for j, rows in missing.items()})
            return self.transform(filled) if converted else filled

        return Completions(found.rows, table)

    def _read_scored_outcome(self, X: Any, y: Any, values: Floats) -> Any:
        """Return the outcomes of new rows as the family's `extended` takes them."""
        raise NotImplementedError

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Say how well new rows would be imputed: at most 0, and higher is better.

        Each observed cell of a column that was incomplete in `fit` is hidden in turn. The imputer's distribution for
        it, given the rest of its row and its outcome, is compared with its value. The parameters are those fitted.

        Parameters
        ----------
        X : array or data frame
            With the columns that `fit` saw.
        y : array or data frame
            The outcome, as for `fit`.
        sample_weight : array-like of shape (n_subjects,), optional
            The weight of each row's cells.

        Returns
        -------
        float
            Minus the mean loss of a cell: for a number the continuous ranked probability score, in standard
            deviations of the fitted column, and for a level the Brier score. NaN if there is no such cell.
        """
        values = self._read_new_table(X)
        warn_if_misaligned(X, y)
        weight = check_weights(sample_weight, len(values))
        self._warn_if_scored()
        if self._fitted is None:
            warn(f"{type(self).__name__} imputed no covariate in fit, so it has nothing to score, and gives NaN.")
            return np.nan
        rows, losses = hidden_cell_losses(self._fitted, self._filler, values, self._read_scored_outcome(X, y, values))
        if not weight[rows].any():
            warn("X has no observed cell in the columns that were imputed, so the score is NaN; use fewer folds.")
            return np.nan
        return -float(np.average(losses, weights=weight[rows]))

    def imputed_values(self, column: Hashable) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of a column's missing rows, and their values as imputations by rows.

        Parameters
        ----------
        column : str or int
            A column of X.

        Returns
        -------
        rows : ndarray of shape (n_missing,)
        values : ndarray of shape (n_imputations, n_missing)
        """
        check_is_fitted(self)
        position = self._schema.position(column, "column")
        rows = self._imputations.rows.get(position, np.empty(0, dtype=np.intp))
        cells = self._every_imputation().cells.get(position, np.empty((self.n_imputations_, 0)))
        order = np.argsort(rows)
        return rows[order], self._schema.columns[position].decode(cells[:, order], as_given=True)

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and return the first completed X. Unlike `transform`, this uses the outcome.

        `CureImputer` runs only four streams for it, and all of them once other imputations are asked for.

        Parameters
        ----------
        X : array or data frame
        y : array or data frame
            The outcome, as for `fit`.

        Returns
        -------
        array or data frame
            In the container of `X`.
        """
        if self._shift_parameters and (names := self._departures()):
            warn(
                f"A pipeline passes on only X, so the {' or '.join(names)} of {type(self).__name__} has no effect; use "
                "PooledEstimator."
            )
        self._wants_one = self._can_put_off
        try:
            return restore_levels(super().fit_transform(X, y), X, lambda: self._completed_X(0))
        finally:
            del self._wants_one

    def transform(self, X: Any) -> Any:
        """Fill new rows without their outcomes.

        Each missing cell gets its best prediction from the same row's observed cells, so the result is
        deterministic and does not depend on the other rows. It serves prediction, not inference.

        Parameters
        ----------
        X : array or data frame
            With the columns that `fit` saw.

        Returns
        -------
        array or data frame
            In the container of `X`.
        """
        return restore_levels(super().transform(X), X, lambda: self._filled(X))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _require_donors(table: Incomplete) -> None:
    for column, rows in table.missing.items():
        kind, observed = table.types[column], np.delete(table.values[:, column], rows)
        if not ((observed >= kind.low) & (observed <= kind.high)).any():
            raise ValueError(
                f"This method imputes observed values, but column {table.schema.names[column]!r} has none within "
                "its bounds; widen them, or use the exact method."
            )
