"""Fine and Gray's regression of the subdistribution hazard."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from .._core import Features, Floats, Outcome, check_weights
from .._data import Design, read_prediction_times
from .._fitting import Block, Declared, Layout, all_or_nothing, maximize, quantity_times, sandwich
from .._hazards import StepBaseline, cox_objective, partial_errors, relative_hazard, warn_of_heavy_ties
from ._base import CompetingModel
from ._groups import warn_of_dependent_censoring
from ._quantities import SubdistributionIncidence
from ._subdistribution import SubdistributionRiskSets, influence_scores


class FineGray(CompetingModel):
    """Proportional subdistribution hazards: a regression of one cause's cumulative incidence at all times.

    The model is ``F(t | x) = 1 - exp(-H(t) * exp(x @ beta))`` [1]_. A subject who fails of another cause stays at
    risk, weighted by the Kaplan–Meier probability of being still uncensored. **Censoring must not depend on the
    covariates, other than** `censoring_by`. Ties are Breslow's. Every cause must be known: otherwise use
    ``PooledEstimator(CauseImputer(), FineGray())``.

    Parameters
    ----------
    cause : number or str, default=1
        The cause of interest.
    features : list or formula, optional
        The columns to use, or a formula such as ``"sex + ns(age, 3)"``. A tuple of columns is their product.
        The default is every column.
    censoring_by : column, optional
        A column of X within whose levels censoring is estimated. It may be a term too.

    Attributes
    ----------
    params_ : Series
        Log subdistribution hazard ratios, in the submodel ``outcome``. An aliased term is NaN.
    covariance_ : DataFrame
        Fine and Gray's sandwich, which allows for the weights being estimated.
    log_pseudo_likelihood_ : float
        The weighted partial log-likelihood. It is no basis for a likelihood-ratio test.
    causes_ : tuple
        The causes that occurred.
    converged_ : bool
    n_iter_ : int
        The number of Newton steps.

    References
    ----------
    .. [1] Fine and Gray (1999), A proportional hazards model for the subdistribution of a competing risk, Journal
       of the American Statistical Association 94.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_mgus2()
    >>> model = ck.FineGray(features=["age", "sex"]).fit(X, y)
    >>> model.summary().loc[("outcome", "sex[M]"), ["coef", "se"]].round(3).tolist()
    [-0.26, 0.186]
    >>> model.predict_cumulative_incidence(X[:2], times=[60, 120]).shape
    (2, 2)
    """

    def __init__(self, cause: Any = 1, features: Features = None, censoring_by: Hashable | None = None) -> None:
        self.cause = cause
        self.features = features
        self.censoring_by = censoring_by

    @all_or_nothing
    def fit(self, X: Any, y: Outcome, sample_weight: Any = None) -> Self:
        """Maximise the weighted partial likelihood.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            The columns in use must be complete; see `CauseImputer` otherwise.
        y : structured array
            From `competing_risks_outcome`, without delayed entry.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects.
        """
        values, failures = self._read_data(X, y, sample_weight)
        self._refuse_unknown_causes(failures, "PseudoValueCIF, which weights for them")
        weight, cause = check_weights(sample_weight, len(values)), failures.position(self.cause)
        features = self._resolve_features(values, ["outcome"], weight)["outcome"]
        groups = self._censoring_groups(values, self.censoring_by)
        order = np.argsort(failures.time)
        order = order[weight[order] > 0]
        values, failures, weight = values.take(order, axis=0), failures.take(order), weight[order]
        self._require_cause(failures)
        members = [np.arange(len(order))] if groups is None else [rows for _, rows in groups.take(order).members()]

        design = Design(self._schema, values, features, intercept=None, weight=weight)
        layout, matrix = Layout([Block("outcome", design)]), design.matrix(values)
        risk_sets = SubdistributionRiskSets(failures, cause, weight, members)
        likelihood = cox_objective(matrix, risk_sets, weight)
        solution = maximize(likelihood, np.zeros(layout.size), metric=layout.metric, stop_at_overflow=True)
        self._horizon = float(risk_sets.times[-1])
        layout.warn_of_aliasing()
        layout.warn_of_faults(solution, type(self).__name__)
        warn_of_heavy_ties(risk_sets, weight, "breslow", "Use PseudoValueCIF, which is exact under ties.")
        if groups is None and risk_sets.groups:  # without other causes this is Cox's model, which needs no weights
            warn_of_dependent_censoring(self._schema, design, matrix, failures, weight, self._horizon)

        scores = influence_scores(likelihood, solution.x)
        scores *= np.sqrt(weight)[:, None]
        covariance = sandwich(scores, solution.factor.T @ solution.factor, design.to_user())
        self.params_, self.covariance_ = layout.report(design.in_user_units(solution.x), covariance)
        self.log_pseudo_likelihood_, self.causes_ = solution.value, failures.causes
        self.converged_, self.n_iter_ = solution.converged, solution.n_iter
        self._design, self._x = design, solution.x
        state, self._covariance = likelihood.state(solution.x), covariance * np.outer(design.scale, design.scale)
        self._baseline = StepBaseline(risk_sets.times, state.increments)
        self._errors = partial_errors(likelihood, state)
        return self

    def _quantities(self) -> tuple[str, ...]:
        return ("incidence",)

    def _declare(self, name: str, times: Any) -> Declared:
        times = quantity_times(name, times, self._horizon)
        fitted = self._design, self._x, self._covariance, self._baseline, self._errors
        return Declared([SubdistributionIncidence(*fitted, times)], times)

    def _incidence(self, values: Floats, times: Floats) -> Floats:
        return -np.expm1(-np.outer(relative_hazard(self._design.matrix(values) @ self._x), self._baseline(times)))

    def predict_cumulative_incidence(self, X: Any, times: Any) -> Floats:
        """Return the probability of a failure from `cause` by each time. It is flat after the last such failure.

        Parameters
        ----------
        X : array or data frame
        times : float or array-like
            Times from baseline, in any order.

        Returns
        -------
        ndarray of shape (n_subjects, n_times)
        """
        return self._incidence(self._read_complete(X), read_prediction_times(times))
