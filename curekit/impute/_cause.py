"""Multiple imputation of unknown causes of failure, and of covariates with them."""

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._chained import Incomplete, refuse_consequences
from .._core import Features, Floats, IdentifiabilityWarning, Outcome, Seed, check_same_length, listing, warn
from .._data import as_container, cause_field, check_size, column_labels, read_competing, resolve_features, used_columns
from .._fitting import all_or_nothing, declared_model
from ..competing import Analysis, CauseFamily, CompetingModel, warn_without_known_causes, with_other_columns
from ._covariates import CovariateImputer
from ._shift import Shift, read_shift


class CauseImputer(CovariateImputer):
    """Multiple imputation of unknown causes of failure, and of missing covariates in the same streams.

    A cause is drawn from a multinomial logistic model of the known causes on the covariates, a spline of
    the time of failure and the covariates' products with time ([1]_, section 4.1.3).
    Given enough known causes, the slope of a continuous covariate may change at its mean.
    The coefficients are drawn too, under a weak prior that keeps them finite under separation.

    A covariate is drawn from the distribution that a Cox model for each cause implies, with any delayed entry.
    Inside a `PooledEstimator` those models follow the analysis's formula, ties and ``censoring_by``; if it is a
    model of the cumulative incidence, their effects may change with time.

    With no shift, causes and covariates are assumed missing at random. A pipeline passes on only the
    covariates; to impute causes, use `PooledEstimator` or `completed`.

    Parameters
    ----------
    cause : number or str, default=1
        The cause whose log odds `shift` moves. Inside a `PooledEstimator`, if y has no cause 1, the default
        is replaced by the estimator's cause.
    features : list or formula, optional
        The terms of the model of the causes; a tuple of columns is their product. The default is every
        column, and the products and functions that the enclosing `PooledEstimator`'s estimator has. All
        columns inform the imputation of covariates.
    shift : float, dict or callable, default=0.0
        The log odds ratio of `cause`, for a failure of unknown cause against a like one of known cause
        ([1]_, equation 7.3). A dict gives one for each level of `shift_by`. A function is called as
        ``shift(X_rows, times)`` with the failures of unknown cause. It acts on the causes given the
        completed covariates, and leaves those as they are.
    shift_by : column, optional
    column_types, bounds : dict, optional
        As for `CureImputer`.
    max_iter : "auto" or int, default="auto"
        ``"auto"`` sweeps until the streams converge. With complete covariates one sweep is exact.
    n_imputations : int, default=20
        The number of completed data sets, each from its own stream.
    n_jobs : int, optional
        The number of joblib workers. It does not change the result.
    random_state : int or generator, optional
    verbose : "auto" or bool, default="auto"
        Show a progress bar. ``"auto"`` does so in a terminal or a notebook, after two seconds.

    Attributes
    ----------
    cause_ : number or str
        The cause that `shift` moves.
    causes_ : tuple
        The causes that occurred.
    column_types_ : dict
        The type of each column.
    trace_ : DataFrame
        By ``stream`` and ``sweep``: the Cox models' coefficients, the causes' imputed shares, and each column's
        mean imputed value.
    rhat_ : Series
        R-hat across the streams for each of these.
    n_iter_ : int
        The number of sweeps.
    converged_ : bool
    n_imputed_ : int
        The number of cells filled in each imputation, causes included.

    References
    ----------
    .. [1] Moreno-Betancur (2013), Regression modeling with missing outcomes. HAL tel-01223104.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_competing_risks(random_state=0)
    >>> pooled = ck.PooledEstimator(ck.CauseImputer(random_state=0), ck.CauseSpecificCox()).fit(X, y)
    >>> pooled.summary().index.tolist()
    [('cause[1]', 'x'), ('cause[2]', 'x')]
    >>> sorted(set(pooled.imputer_.completed()[0][1]["cause"].tolist()))
    [0.0, 1.0, 2.0]
    """

    _shift_parameters = ("shift", "shift_by")

    _analysis = Analysis()

    def __init__(
        self,
        cause: Any = 1,
        features: Features = None,
        shift: Shift = 0.0,
        shift_by: Hashable | None = None,
        column_types: Mapping[Hashable, str] | None = None,
        bounds: Mapping[Hashable, tuple[float | None, float | None]] | None = None,
        max_iter: int | str = "auto",
        n_imputations: int = 20,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int | str = "auto",
    ) -> None:
        self.cause = cause
        self.features = features
        self.shift = shift
        self.shift_by = shift_by
        self.column_types = column_types
        self.bounds = bounds
        self.max_iter = max_iter
        self.n_imputations = n_imputations
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def adopt(self, estimator: Any, X: Any) -> Self:
        """Return an unfitted copy with an analysis model's terms and options and, if y has no cause 1, its cause.

        Parameters
        ----------
        estimator : estimator
            The analysis model.
        X : array or data frame
            The covariates that will be imputed.

        Returns
        -------
        CauseImputer
        """
        adopted, final = super().adopt(estimator, X), declared_model(estimator)
        if not isinstance(final, CompetingModel):
            return adopted
        adopted._analysis = Analysis.of(final, wrapped=final is not estimator)
        lists = list(final.features.values()) if isinstance(final.features, Mapping) else [final.features]
        if self.features is None and not any(isinstance(listed, str) for listed in lists):
            table = as_container(X)
            columns = column_labels(table) or list(range(table.shape[1]))
            products = {
                frozenset(entry): entry
                for listed in lists
                for entry in (listed if isinstance(listed, list | tuple) else ())
                if isinstance(entry, tuple) and len(entry) > 1 and entry not in columns
                if final is estimator or set(entry) <= set(column_labels(table) or ())
            }
            if products:
                adopted.set_params(features=[*columns, *products.values()])
        return adopted

    @all_or_nothing
    def fit(self, X: Any, y: Outcome) -> Self:
        """Run one stream for each imputation.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
        y : structured array
            From `competing_risks_outcome`.
        """
        values, failures = self._read_fit_table(X, y), read_competing(y, entry=True)
        check_same_length(len(values), len(failures.time))
        self.causes_ = failures.causes
        self.cause_ = self._analysis.cause if self.cause == 1 and 1 not in self.causes_ else self.cause
        # Only a shift needs a cause, so the default need not occur.
        self._cause = 0 if self.cause_ == 1 and 1 not in self.causes_ else failures.position(self.cause_)
        features = resolve_features(self.features, self._schema, ["cause"], values)["cause"]
        analysed = self._analysis.formula_features(self._schema, values, len(failures.causes))
        if analysed and self.features is None:
            features = with_other_columns(analysed, values.shape[1])
        check_size(self._schema, features)
        self._rows = rows = np.flatnonzero(failures.unknown)
        self._values, self._times = values, failures.time[rows]
        if not callable(self.shift):  # a bad shift is refused before the work starts
            read_shift(self.shift, self.shift_by, self._schema, X, values, rows[:0], self._times[:0])
        if len(rows) and len(failures.causes) == 1:
            warn(
                f"Every known cause is {self.causes_[0]!r}, so every unknown one becomes that, whatever the shift.",
                IdentifiabilityWarning,
            )
        kinds = {f"known to have cause {label!r}": failures.code == k for k, label in enumerate(failures.causes)}
        refuse_consequences(self._schema, values, failures.event, kinds)
        table = Incomplete(self._schema, values, self.column_types, self.bounds, features=[features, analysed])
        warn_without_known_causes(self._schema, values, used_columns([features]), failures)
        family = CauseFamily(table, failures, features, self._cause, self._analysis, analysed)
        family.warn_of_extrapolation()
        self._impute(X, y, table, family, self.max_iter)
        self.n_imputed_ += len(rows)
        return self._apply_shift()

    def _read_scored_outcome(self, X: Any, y: Any, values: Floats) -> Any:
        failures = read_competing(y, need_events=False, entry=True)
        check_same_length(len(values), len(failures.time))
        # A cause that `fit` never saw gets a code of its own, and so only ends the time at risk of the others.
        codes = [self.causes_.index(own) if own in self.causes_ else len(self.causes_) for own in failures.causes]
        code, known = failures.code.copy(), failures.code >= 0
        code[known] = np.array(codes, dtype=np.intp)[code[known]]
        return replace(failures, code=code, causes=self.causes_)

    def _shifts(self) -> bool:
        return bool(self._departures())

    def _apply_shift(self) -> Self:
        if self._shifts() and self.cause_ not in self.causes_:
            raise ValueError(
                f"The shift applies to CauseImputer's cause={self.cause!r}, which never occurs in y; set it to one of "
                f"{listing(self.causes_, 10)}."
            )
        if self._shifts() and self.cause_ == 1 and self._analysis.cause != 1:
            warn(
                f"The shift moves the log odds of cause 1, but the estimator analyses cause {self._analysis.cause!r}. "
                f"To shift that one, pass CauseImputer(cause={self._analysis.cause!r})."
            )
        self._codes = np.empty((self.n_imputations_, len(self._rows)), dtype=np.int8)
        for k, draw in enumerate(self._imputations.results if len(self._rows) else ()):
            cells = self._imputations.of(k)
            if k == 0 or cells:
                values = self._values.copy()
                for column, (rows, drawn) in cells.items():
                    values[rows, column] = drawn
                X = self._completed_X(k) if callable(self.shift) else None
                shift = read_shift(self.shift, self.shift_by, self._schema, X, values, self._rows, self._times)
            self._codes[k] = draw.codes(self._cause, shift)
        return self

    def _shifted(self, **parameters: Any) -> Self:
        """Return a fitted copy with another shift and the same draws; see `sensitivity_analysis`."""
        return copy(self).set_params(**parameters)._apply_shift()

    def _completed_outcomes(self) -> list[Outcome] | None:
        """Return every completed y, or None if covariates were filled too; see `sensitivity_analysis`."""
        return None if self._imputations.rows else [self._completed_y(k) for k in range(self.n_imputations_)]

    def _completed_y(self, imputation: int) -> Outcome:
        y = self._y.copy()
        causes = y[cause_field(y)]
        causes[self._rows] = np.array(self.causes_, dtype=causes.dtype)[self._codes[imputation]]
        return y
