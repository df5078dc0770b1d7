"""Cox models of the cause-specific hazards."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from .._core import Features, Floats, Outcome, Seed, check_option
from .._data import Design, Failures, Feature, Schema
from .._fitting import Block, Curvature, Layout, Quadratic, Quantity, all_or_nothing, maximize
from .._hazards import RiskSets, cox_objective, partial_errors, relative_hazard, warn_of_heavy_ties
from .._kernels.incidence import product_limit_incidence
from ._base import EveryCauseModel, Likelihood
from ._quantities import ProductLimitIncidence

_ROWS = 512


class CauseSpecificCox(EveryCauseModel):
    """A Cox model of each cause's hazard.

    A failure from one cause censors the others. Censoring must be independent given the covariates. The
    cumulative incidence combines all the hazards by the product limit, so that without covariates and with
    Breslow's ties it is the Aalen–Johansen estimate. y may have delayed entry. Every cause must be known: otherwise use
    ``PooledEstimator(CauseImputer(), CauseSpecificCox())``.

    Parameters
    ----------
    cause : number or str, default=1
        The cause that is predicted and scored.
    features : list, formula or dict, optional
        The columns to use or a formula, or either for each submodel, such as ``"cause[1]"``. A tuple of
        columns is their product. The default, also for a submodel left out, is every column.
    covariance : {"information", "bootstrap"}, default="information"
        The inverse of the observed information, or the bootstrap over subjects.
    n_bootstrap : int, default=200
        The number of bootstrap samples.
    n_jobs : int, optional
        The number of joblib workers for the bootstrap.
    random_state : int or generator, optional
        Seeds the bootstrap.
    ties : {"breslow", "efron"}, default="breslow"
        How failures from one cause at one time are handled. Efron's method, R's default, is less biased.

    Attributes
    ----------
    params_ : Series
        Log hazard ratios by ``submodel`` (``cause[1]``, ``cause[2]``, …) and ``term``. An aliased term is NaN.
    covariance_ : DataFrame
        Their covariance.
    log_likelihood_, aic_ : float
        The partial log-likelihood, summed over the causes, and Akaike's criterion.
    causes_ : tuple
        The causes that occurred.
    converged_ : bool
    n_iter_ : int
        The number of Newton steps.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_mgus2()
    >>> model = ck.CauseSpecificCox(features=["age", "sex"]).fit(X, y)
    >>> model.params_["cause[1]"].round(3).to_dict()
    {'age': 0.013, 'sex[M]': -0.025}
    >>> model.predict_cumulative_incidence(X[:2], times=[60, 120], cause=2).shape
    (2, 2)
    """

    _takes_entry = True

    def __init__(
        self,
        cause: Any = 1,
        features: Features = None,
        covariance: str = "information",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        *,
        ties: str = "breslow",
    ) -> None:
        self.cause = cause
        self.features = features
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.ties = ties

    @all_or_nothing
    def fit(self, X: Any, y: Outcome, sample_weight: Any = None) -> Self:
        """Maximise each cause's partial likelihood.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            The columns in use must be complete; see `CauseImputer` otherwise.
        y : structured array
            From `competing_risks_outcome`.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects. But Efron's method takes a row as one of the
            tied failures, whatever its weight, as R does.
        """
        check_option("ties", self.ties, TIES)
        values, failures = self._read_data(X, y, sample_weight)
        self._refuse_unknown_causes(failures, "ParametricCompetingRisks, whose likelihood includes them")
        self._fit(TIES[self.ties], values, failures, sample_weight)
        return self


class _PartialLikelihoods(Likelihood):
    ties = "breslow"

    def __init__(
        self, schema: Schema, values: Floats, failures: Failures, weight: Floats, features: Mapping[str, list[Feature]]
    ) -> None:
        self.designs = [Design(schema, values, listed, intercept=None, weight=weight) for listed in features.values()]
        self.layout = Layout([Block(name, design) for name, design in zip(features, self.designs, strict=True)])
        self.parts = list(self.layout.slices.values())
        risk_sets = [
            RiskSets(failures.time, weight * (failures.code == k), failures.entry) for k in range(len(features))
        ]
        remedy = "Use ties='efron'." if self.ties == "breslow" else "Use finer times, or PseudoValueCIF."
        for own in risk_sets:
            warn_of_heavy_ties(own, weight, self.ties, remedy)
        objectives = [
            cox_objective(design.matrix(values), own, weight, self.ties)
            for design, own in zip(self.designs, risk_sets, strict=True)
        ]

        def objective(x: Floats) -> tuple[float, Curvature]:
            each = [own(x[part]) for own, part in zip(objectives, self.parts, strict=True)]

            def curvature(lean: float) -> Quadratic:
                models: list[Any] = [own(lean) for _, own in each]
                gradient = np.concatenate([model.gradient for model in models])
                return Quadratic(gradient, block_diag(*(model.information for model in models)))

            return sum(value for value, _ in each), curvature

        self.solution = maximize(
            objective, np.zeros(self.layout.size), metric=self.layout.metric, stop_at_overflow=True
        )
        self.times = np.unique(failures.time[failures.event])
        self.increments, self.errors = np.zeros((len(self.times), len(features))), []
        for k, (partial, part) in enumerate(zip(objectives, self.parts, strict=True)):
            steps = np.searchsorted(self.times, partial.risk_sets.times)
            state = partial.state(self.solution.x[part])
            self.increments[steps, k] = state.increments
            self.errors.append(partial_errors(partial, state))

    def quantity(self, covariance: Floats, times: Floats, causes: Sequence[int]) -> Quantity:
        fitted = self.designs, self.solution.x, covariance, self.times, self.increments, self.errors
        return ProductLimitIncidence(*fitted, times, causes)

    def _risks(self, values: Floats) -> Floats:
        x = self.solution.x
        return relative_hazard(
            np.array([design.matrix(values) @ x[part] for design, part in zip(self.designs, self.parts, strict=True)])
        )

    def incidence(self, values: Floats, times: Floats, cause: int) -> Floats:
        stops = np.searchsorted(self.times, times, side="right")
        curves = np.empty((len(values), len(times)))
        for start in range(0, len(values), _ROWS):
            rows = slice(start, start + _ROWS)
            curves[rows] = product_limit_incidence(self._risks(values[rows]), self.increments, cause, stops).T
        return curves


class _EfronLikelihoods(_PartialLikelihoods):
    ties = "efron"


TIES = {"breslow": _PartialLikelihoods, "efron": _EfronLikelihoods}
