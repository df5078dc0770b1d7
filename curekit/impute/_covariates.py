"""What the imputers of covariates share: the streams, new rows and the score."""

from collections.abc import Hashable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._chained import Family, Filler, Fitted, Imputations, Incomplete, hidden_cell_losses, run_streams
from .._core import Floats, Seed, check_count, check_weights, entropy_of, warn
from .._data import (
    as_container,
    restore_levels,
    take_rows,
    warn_if_misaligned,
)
from .._fitting import Completions, FillsHoles
from ._base import Imputer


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
        warn_if_misaligned(X, sample_weight, "sample_weight")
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
