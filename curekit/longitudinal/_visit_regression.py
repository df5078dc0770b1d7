"""The linear regression of one visit."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from .._core import DataWarning, Features, Floats, Seed, check_option, check_same_length, check_weights, listing, warn
from .._data import (
    Design,
    is_wide,
    later_than,
    read_measurements,
    read_visits,
    resolve_features,
    times_in,
    used_columns,
    warn_if_misaligned,
)
from .._fitting import (
    Block,
    Bootstrapped,
    Declared,
    Evidence,
    Layout,
    Model,
    RefitsOutcomes,
    ScoresPredictions,
    all_or_nothing,
    digest,
)
from .._kernels.matrices import weighted_cross
from ._known import KnownVisit, find_known_visits, warn_of_known_visits
from ._quantities import Means, find_visits
from ._schedule import visit_labels


class VisitRegression(RefitsOutcomes, Bootstrapped, RegressorMixin, ScoresPredictions, Model):
    """Least squares for the outcome at one visit: the usual primary analysis of a trial.

    The errors are taken to be independent with one variance; limits and p-values are Student's. The visit
    must be complete, so with drop-out use it under ``PooledEstimator(DropoutImputer(), VisitRegression())``.

    Parameters
    ----------
    visit : int or column label, default=-1
        An integer is a position among y's columns, from the end if negative. Anything else, such as
        ``"week_12"`` or ``12.0``, is the label of a column.
    features : list or formula, optional
        The columns to use, by default all. A tuple of columns is their product.
    covariance : {"information", "bootstrap"}, default="information"
        That of least squares, or the bootstrap over subjects.
    n_bootstrap : int, default=200
    n_jobs : int, optional
        The number of joblib workers for the bootstrap.
    random_state : int or generator, optional
        Seeds the bootstrap.

    Attributes
    ----------
    params_ : Series
        The coefficients, in the submodel ``outcome``. An aliased term is NaN.
    covariance_ : DataFrame
    residual_variance_ : float
    df_resid_ : float
    log_likelihood_, aic_ : float
    converged_ : bool
        Always True; `n_iter_` is 1.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_btheb()
    >>> stayed = y[8].notna()
    >>> ck.VisitRegression(features=["treatment"]).fit(X[stayed], y[stayed]).params_.round(2).tolist()
    [13.6, -4.75]
    """

    _imputer = "DropoutImputer"

    def __init__(
        self,
        visit: Hashable = -1,
        features: Features = None,
        covariance: str = "information",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.visit = visit
        self.features = features
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit by least squares.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
        y : array or data frame of shape (n_subjects, n_visits), or (n_subjects,) for a single visit
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects.
        """
        check_option("covariance", self.covariance, ("information", "bootstrap"))
        values = self._read_fit_table(X, y, sample_weight)
        visits, labels, self._position = self._read_visit(y, len(values))
        outcome, self._label = visits[:, self._position], visit_labels(labels, visits.shape[1])[self._position]
        weight = check_weights(sample_weight, len(values))
        features = resolve_features(self.features, self._schema, ["outcome"], values, weight)["outcome"]
        self._used = used_columns([features])
        self._screen(values, visits, visit_labels(labels, visits.shape[1]))
        self._refuse_missing(values, self._used)
        missing = np.flatnonzero(np.isnan(outcome))
        if missing.size:
            raise ValueError(
                f"VisitRegression cannot take missing values (NaN), and its visit is missing in rows "
                f"{listing(missing)}. Impute them: PooledEstimator(DropoutImputer(), VisitRegression()). If subjects "
                "have times of their own, a visit needs a time to be imputed."
            )

        self._design = design = Design(self._schema, values, features, weight=weight)
        layout, total = Layout([Block("outcome", design)]), float(weight.sum())
        layout.warn_of_aliasing()
        if total <= design.size:
            raise ValueError(
                f"{total:g} sample(s) are too few for {design.size} terms and a residual variance; use fewer terms."
            )
        self.df_resid_ = total - design.size
        matrix = design.matrix(values)
        coefficients, squares, inverse = _least_squares(matrix, outcome[None], weight)
        self._coefficients, self.residual_variance_ = coefficients[0], float(squares[0] / self.df_resid_)
        estimate, covariance = layout.to_user(coefficients[0], self.residual_variance_ * inverse)
        if self.covariance == "bootstrap":
            covariance = self._bootstrap(partial(_refit, layout, matrix, outcome), weight, layout)
        self.params_, self.covariance_ = layout.report(estimate, covariance)
        with np.errstate(divide="ignore"):
            self.log_likelihood_ = float(-total / 2 * (1 + np.log(2 * np.pi * squares[0] / total)))
        self.aic_ = 2 * (design.size + 1 - self.log_likelihood_)
        self._evidence = Evidence("a likelihood of one visit", digest(weight, outcome), total, "least squares")
        self.converged_, self.n_iter_ = True, 1
        return self

    def _quantities(self) -> tuple[str, ...]:
        return ("mean",)

    def _declare(self, name: str, times: Any) -> Declared:
        count = len(find_visits(times, [self._label]))
        means = Means(
            self, self._design, lambda values: [values] * count, count, lambda w: np.full(len(w), self.df_resid_)
        )
        return Declared([means], [self._label] * count)

    def _screen(self, values: Floats, visits: Floats, labels: list[Hashable]) -> None:
        """Warn if the visit is constant, or if a covariate is any visit but the first, which is the usual baseline."""
        first, outcome = min(self._position, 1), visits[:, self._position]
        known = find_known_visits(values, self._used, visits[:, first:])
        known = [replace(each, visit=each.visit + first) for each in known if each.column is not None]
        if len(outcome) > 2 and (outcome == outcome[0]).all():
            known.append(KnownVisit(self._position, float(outcome[0])))
        warn_of_known_visits(known, self._schema, labels, "That distorts the regression.")

    def _read_visit(self, y: Any, n_rows: int) -> tuple[Floats, list[Hashable] | None, int]:
        """Return all the visits, their labels, and the position of the one to analyse."""
        visits, labels = read_visits(y) if is_wide(y) else (read_measurements(y)[:, None], None)
        check_same_length(n_rows, len(visits))
        visit, n_visits, named = self.visit, visits.shape[1], labels or []
        times = times_in(labels) or []  # a CSV file and polars make text of them
        if isinstance(visit, Integral) and not isinstance(visit, bool) and -n_visits <= int(visit) < n_visits:
            position = int(visit) % n_visits
            if int(visit) >= 0 and visit in times and times.index(visit) != position:
                warn(
                    f"visit={visit} is a position, so it means the column {named[position]!r} of y, not the column "
                    f"named {visit}. Write {position - n_visits} for the former, or {float(visit)} for the latter.",
                    DataWarning,
                )
            if visit == -1 and (times[-1] < max(times) if times else named and later_than(named, position)):
                warn(
                    f"visit=-1 is the last column of y, {named[-1]!r}, which is not its latest visit. Put the visits "
                    "in order of time, or name the visit.",
                    DataWarning,
                )
        elif visit in named or visit in times:
            position = (named if visit in named else times).index(visit)
        else:
            raise ValueError(
                f"visit must be a position among the {n_visits} visits of y"
                + (f", or one of {listing(named, 20)}" if named else "")
                + f"; got {visit!r}."
            )
        return visits, labels, position

    def _fit_outcomes(self, X: Any, outcomes: Sequence[Any] | Floats) -> tuple[Floats, Floats] | None:
        """Fit many outcomes at once, as `sensitivity_analysis` allows."""
        if self.covariance != "information" or not isinstance(outcomes, np.ndarray):
            return None
        matrix, to_user = self._design.matrix(self._read_new_table(X)), self._design.to_user()
        coefficients, squares, inverse = _least_squares(matrix, outcomes[:, :, self._position], np.ones(len(matrix)))
        kept = np.flatnonzero(self._design.kept)
        estimates = np.full((len(outcomes), len(self.params_)), np.nan)
        unscaled = np.full(self.covariance_.shape, np.nan)
        estimates[:, kept], unscaled[np.ix_(kept, kept)] = coefficients @ to_user.T, to_user @ inverse @ to_user.T
        return estimates, (squares / self.df_resid_)[:, None, None] * unscaled

    def predict(self, X: Any) -> Floats:
        """Return each subject's mean outcome at the visit.

        Parameters
        ----------
        X : array or data frame

        Returns
        -------
        ndarray of shape (n_subjects,)
        """
        values = self._read_complete(X)
        return self._design.matrix(values) @ self._coefficients

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of `predict` among the subjects who were seen at the visit.

        Parameters
        ----------
        X : array or data frame
        y : array or data frame
            The outcome, as for `fit`.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights.

        Returns
        -------
        float
        """
        return self._score_predictions(self.predict(X), X, y, sample_weight)

    def _score_predictions(self, predicted: Floats, X: Any, y: Any, sample_weight: Any = None) -> float:
        warn_if_misaligned(X, sample_weight, "sample_weight")
        visits, _, position = self._read_visit(y, len(predicted))
        outcome = visits[:, position]
        warn_if_misaligned(X, y)
        seen, weight = ~np.isnan(outcome), check_weights(sample_weight, len(outcome))
        from sklearn.metrics import r2_score  # slow to import

        return float(r2_score(outcome[seen], predicted[seen], sample_weight=weight[seen]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.two_d_labels = True
        return tags


def _least_squares(matrix: Floats, outcomes: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress each row of `outcomes`. Returns coefficients, residual sums of squares and the inverse of X'X."""
    gram = weighted_cross(matrix, weight, matrix)
    # The trace of ridge leaves a term that a bootstrap sample lacks with a huge variance.
    inverse = np.linalg.inv(gram + 1e-14 * weight.sum() * np.eye(len(gram)))
    mean = outcomes @ weight / weight.sum()
    centred = outcomes - mean[:, None]
    coefficients = (centred * weight) @ matrix @ inverse
    squares = (centred - coefficients @ matrix.T) ** 2 @ weight
    coefficients[:, 0] += mean
    return coefficients, squares, inverse


def _refit(layout: Layout, matrix: Floats, outcome: Floats, counts: Floats) -> Floats:
    coefficients, _, inverse = _least_squares(matrix, outcome[None], counts)
    return np.where(layout.unbounded(inverse), np.nan, layout.to_user(coefficients[0], inverse)[0])
