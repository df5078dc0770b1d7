"""Parametric competing-risks models, fitted by direct likelihood."""

from typing import Any, Self

from .._core import Features, Outcome, Seed, check_option
from .._fitting import all_or_nothing
from ._base import EveryCauseModel, Likelihood
from ._gompertz import GompertzIncidence
from ._weibull import CauseSpecificWeibull, Vertical

FORMULATIONS: dict[str, type[Likelihood]] = {
    "hazard": CauseSpecificWeibull,
    "incidence": GompertzIncidence,
    "vertical": Vertical,
}


class ParametricCompetingRisks(EveryCauseModel):
    """A parametric model of every cause, whose likelihood includes the failures of unknown cause.

    Such a failure contributes its all-cause density [1]_. Censoring, and whether a cause is known, may depend
    on the covariates in the model, and the latter on the time of failure; neither may depend on the cause.

    Parameters
    ----------
    cause : number or str, default=1
        The cause that is predicted and scored.
    formulation : {"hazard", "incidence", "vertical"}, default="hazard"
        ``"hazard"``, equation (5.7): each cause's cumulative hazard is
        ``exp(log_scale + x @ beta) * t ** exp(log_shape)``.

        ``"incidence"``, (5.8): each cause's cumulative incidence is
        ``1 - exp(-exp(log_scale + x @ beta) * (exp(rate * t) - 1) / rate)`` [2]_, so beta holds log
        subdistribution hazard ratios. Only the censored subjects keep the sum of the incidences below 1,
        so it needs some. Predicted curves stop where their sum reaches 1.

        ``"vertical"``, (5.9): a Weibull hazard for ``all_causes`` and, for a failure at a given time, log
        odds of each cause against the first that are linear in the covariates and ``time``.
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

    Attributes
    ----------
    params_ : Series
        Coefficients by ``submodel`` and ``term``. An aliased term is NaN.
    covariance_ : DataFrame
        Their covariance.
    log_likelihood_, aic_ : float
        The log-likelihood and Akaike's criterion, which are comparable between the formulations.
    causes_ : tuple
        The causes that occurred.
    converged_ : bool
    n_iter_ : int
        The number of Newton steps.

    References
    ----------
    .. [1] Moreno-Betancur (2013), Regression modeling with missing outcomes, chapter 5. HAL tel-01223104.
    .. [2] Jeong and Fine (2007), Parametric regression on cumulative incidence function, Biostatistics 8.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_mgus2()
    >>> y["cause"][::3][y["event"][::3]] = float("nan")  # hide a third of the causes
    >>> model = ck.ParametricCompetingRisks(features=["age", "sex"]).fit(X, y)
    >>> model.params_["cause[2]"].index.tolist()
    ['log_scale', 'log_shape', 'age', 'sex[M]']
    """

    def __init__(
        self,
        cause: Any = 1,
        formulation: str = "hazard",
        features: Features = None,
        covariance: str = "information",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.cause = cause
        self.formulation = formulation
        self.features = features
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state

    @all_or_nothing
    def fit(self, X: Any, y: Outcome, sample_weight: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            The columns in use must be complete; see `CauseImputer` otherwise.
        y : structured array
            From `competing_risks_outcome`. Causes may be unknown.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects.
        """
        check_option("formulation", self.formulation, FORMULATIONS)
        self._fit(FORMULATIONS[self.formulation], *self._read_data(X, y, sample_weight), sample_weight)
        return self
