"""The bases of curekit's estimators."""

from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._core import DataWarning, Floats, Versioned, keep_freed_memory, warn, warn_once
from .._data import (
    Design,
    Feature,
    Schema,
    columns_of,
    find_outcome,
    named_columns,
    read_table,
    refuse_missing,
    warn_if_misaligned,
    warn_of_coded_times,
)
from .evidence import Evidence
from .importance import column_importances
from .interfaces import Completions
from .quantities import Declared
from .summary import wald_table
from .wald import TestsFeatures, WaldTest, combination, f_test, quadratic_form, terms_by_feature

Fit = TypeVar("Fit", bound=Callable[..., Any])


def all_or_nothing(fit: Fit) -> Fit:
    """Make `fit` start afresh, give each warning once, and leave the estimator unfitted if it does not finish."""

    def forget(estimator: Any) -> None:
        for name in [name for name in vars(estimator) if name.endswith("_") and not name.startswith("__")]:
            delattr(estimator, name)

    @wraps(fit)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        forget(self)
        keep_freed_memory()
        try:
            with warn_once():
                return fit(self, *args, **kwargs)
        except BaseException:
            forget(self)
            raise

    return cast(Fit, guarded)


class TableEstimator(Versioned, BaseEstimator):
    """An estimator whose X is a table of numbers, text and categoricals."""

    _schema: Schema

    def _read_fit_table(self, X: Any, y: Any, sample_weight: Any = None) -> Floats:
        """Validate the X of `fit`, also against its other arguments, and remember its columns."""
        self._schema, values = read_table(X)
        warn_if_misaligned(X, y)
        warn_if_misaligned(X, sample_weight, "sample_weight")
        warn_of_coded_times(y)
        for column, field in dict(find_outcome(values, y)).items():
            if self._may_use(column):
                warn(
                    f"Column {self._schema.names[column]!r} of X is the outcome's {field!r}, in another unit or "
                    "coding at most. An outcome that predicts itself makes every other effect meaningless; drop the "
                    "column from X.",
                    DataWarning,
                )
        self.n_features_in_ = len(self._schema.columns)
        labels = self._schema.labels
        if labels and all(isinstance(label, str) for label in labels):
            self.feature_names_in_ = np.array(labels, dtype=object)
        return values

    def _may_use(self, column: int) -> bool:
        """Tell whether a column may bear on the fit. Every column informs an imputation."""
        return True

    def _read_new_table(self, X: Any) -> Floats:
        """Validate an X given after `fit`."""
        check_is_fitted(self)
        return self._schema.encode(X, type(self).__name__)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.categorical = tags.input_tags.sparse = True
        return tags


class Model(TestsFeatures, TableEstimator):
    """An estimator with coefficients.

    `fit` sets `params_` and `covariance_` (see `Layout.report`), `converged_` and `n_iter_`; also
    `df_resid_` if its tests are Student's: one number, or one for each term.
    """

    # Weights are frequencies, so routed ones count in a score without being requested.
    __metadata_request__score: ClassVar = {"sample_weight": True}

    params_: pd.Series
    covariance_: pd.DataFrame

    _imputer: ClassVar[str] = "CureImputer"
    """The imputer that the error for missing values recommends."""

    _fills_holes: ClassVar[bool] = False
    """Whether it has `_complete_rows`."""

    _evidence: Evidence | None = None
    """Set by a fit that has a ``log_likelihood_`` and an ``aic_``."""

    _used: list[int]
    """The columns that must be complete at prediction."""

    no_standard_errors_: str | None
    """Set by a fit whose covariance is NaN, to say why."""

    def _may_use(self, column: int) -> bool:
        features, schema = getattr(self, "features", None), self._schema
        if hasattr(self, "column_types") or features is None or isinstance(features, Mapping):
            return True
        named = named_columns(features)
        return bool(named & {".", schema.names[column], schema.labels[column] if schema.labels else column})

    def _refuse_missing(self, values: Floats, used: list[int]) -> None:
        refuse_missing(values, self._schema, used, type(self).__name__, self._imputer)

    def _read_complete(self, X: Any) -> Floats:
        values = self._read_new_table(X)
        self._refuse_missing(values, self._used)
        return values

    def _quantities(self) -> tuple[str, ...]:
        """Name the quantities that this fit can `_declare`."""
        return ()

    def _declare(self, name: str, times: Any) -> Declared:
        """Return one of `_quantities`, at the times as the user gave them."""
        raise NotImplementedError

    def _columns_in_use(self) -> list[int]:
        """Return the columns of X on which the quantities depend."""
        return self._used

    def _quantity_rows(self, X: Any) -> Floats:
        """Read new rows for the quantities. They keep their holes only if the model `_fills_holes`."""
        return self._read_complete(X)

    def _complete_rows(self, values: Floats) -> Completions:
        """Return tables of numbers that stand for rows with holes."""
        raise NotImplementedError

    @property
    def _has_sampling_weights(self) -> bool:
        """Whether the covariance is a sandwich, under which weights are not frequencies and rows may be clustered."""
        sandwich = getattr(self, "covariance", None) in ("robust", "bias_reduced")
        return sandwich or getattr(self, "cluster", None) is not None

    def _designs(self) -> dict[str, Design]:
        """Return the design of each submodel that has one of its own."""
        return {"outcome": self._design}  # type: ignore[attr-defined]

    def _sources(self, feature: Feature) -> Iterable[int]:
        """Return the columns of X that a feature of `_designs` is made of."""
        return columns_of(feature)

    def _importances(self, params: pd.Series, covariance: pd.DataFrame) -> Floats:
        return column_importances(params, covariance, self._designs(), self._sources, self.n_features_in_)

    @property
    def feature_importances_(self) -> Floats:
        """The evidence for each column of X, by which ``RFE`` and ``SelectFromModel`` rank them.

        It is the absolute z that has the p-value of a joint Wald test of every term with the column. Under a lasso it
        is the length of those terms' standardised coefficients. A column that the model does not use has 0.
        """
        check_is_fitted(self)
        return self._importances(self.params_, self.covariance_)

    def _terms_by_feature(self) -> dict[tuple[str, str], list[tuple[str, str]]]:
        return terms_by_feature(self._designs(), self._schema)

    def _check_testable(self) -> None:
        check_is_fitted(self)
        if reason := getattr(self, "no_standard_errors_", None):
            raise ValueError(f"This {type(self).__name__} has no covariance, which tests need. {reason}")

    def _wald(self, weights: Floats) -> WaldTest:
        squared = quadratic_form(*combination(weights, self.params_.to_numpy(), self.covariance_.to_numpy()))
        return f_test(squared / len(weights), len(weights), min(map(self._contrast_df, weights)))

    def _contrast_df(self, weights: Floats) -> float:
        """Return the degrees of freedom of a weighted sum of `params_`."""
        df = np.broadcast_to(getattr(self, "df_resid_", np.inf), len(weights))
        return float(df[weights != 0].min(initial=np.inf))

    def summary(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Return the coefficients with their standard errors, confidence limits and p-values.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        exponentiate : bool, default=False
            Report ``coef``, ``lower`` and ``upper`` as ratios. ``se`` stays on the log scale.

        Returns
        -------
        DataFrame indexed by ``submodel`` and ``term``
        """
        check_is_fitted(self)
        reason = getattr(self, "no_standard_errors_", None)
        if reason:
            warn(reason)
        se = np.sqrt(self.covariance_.to_numpy().diagonal())
        df = np.asarray(getattr(self, "df_resid_", np.inf))
        return wald_table(self.params_.index, self.params_.to_numpy(), se, df, level, exponentiate)


NO_LASSO_ERRORS = (
    "An L1 penalty selects terms, so there are no valid standard errors and they are NaN. Set l1_ratio=0 for inference."
)
