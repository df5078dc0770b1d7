"""The survival model without cure."""

from collections.abc import Hashable, Mapping
from typing import Any

from .._core import Features, Seed
from .._hazards import LifeTable
from ._base import EventModel
from ._likelihood import NO_CURE


class SurvivalRegression(EventModel):
    """Cox's model, or a parametric one, of the time to an event that everyone would have in the end.

    Censoring and entry must be independent of the event time given the covariates.

    Parameters
    ----------
    baseline : {"cox", "exponential", "weibull", "gompertz", "spline", "lognormal", "loglogistic", "gamma", \
"generalized_gamma"}, default="cox"
        Up to ``"spline"`` the effects are log hazard ratios; from ``"lognormal"`` on, log time ratios.
    features : list or str, optional
        The columns to use, or a formula. A tuple of columns is their product. The default is every column.
    knots : int or array-like, default=2
        For ``"spline"``: the number of inner knots, at quantiles of the log event times; or all the knots, as times.
    ties : {"efron", "breslow", "grouped"}, default="efron"
        The first two take the times as exact, and differ only for a Cox baseline. As in R, Efron's method takes a
        weighted row as one of the tied events. Under ``"grouped"`` an event is known only to lie between its time
        and the latest earlier time that any subject has, as with visits or whole months.
    strata : column, optional
        Each of its values gets a baseline. It is not among the default terms.
    cluster : column, optional
        Identifies groups of subjects who are not independent. It implies the sandwich, unless ``covariance`` is
        ``"bootstrap"``, and is not a term.
    background : LifeTable or column, optional
        The general population's mortality, which is added to everyone's hazard; the model then describes relative
        survival. A column holds each subject's expected hazard at exit, and is not a term. Not with ``"cox"``.
    alpha : float or dict, default=0.0
        The weight of an elastic-net penalty on the standardised terms, against the mean log-likelihood.
    l1_ratio : float, default=0.0
        The penalty's L1 share: 0 is ridge and 1 the lasso. Above 0 there are no standard errors.
    covariance : {"information", "robust", "bootstrap"}, default="information"
        The inverse of the observed information, the sandwich, or the bootstrap over subjects or clusters.
    n_bootstrap : int, default=200
        The number of bootstrap samples.
    n_jobs : int, optional
        The number of joblib workers for the bootstrap.
    random_state : int or generator, optional
        Seeds the bootstrap.

    Attributes
    ----------
    params_ : Series
        Coefficients by ``submodel``, which is ``outcome``, and ``term``. An aliased term is NaN.
    covariance_ : DataFrame
        Their covariance.
    effect_scale_ : str
        ``"log hazard ratio"`` or ``"log time ratio"``.
    log_likelihood_, aic_, bic_ : float
        The log-likelihood, without any penalty or expected cumulative hazard, and Akaike's and Schwarz's criteria.
        For Cox with exact times it is the partial one, and ``bic_`` counts events where it otherwise counts subjects.
    knots_ : ndarray
        A spline's knots, as times.
    unique_times_ : ndarray
        The times at which step functions are given.
    converged_ : bool
    n_iter_ : int
        The number of Newton steps.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.SurvivalRegression(features=["rx", "age"], strata="sex").fit(X, y)
    >>> model.summary(exponentiate=True).loc[("outcome", "rx[Lev+5FU]")].round(2).tolist()
    [0.6, 0.12, 0.47, 0.75, 0.0]
    >>> ck.SurvivalRegression("lognormal", ["rx"]).fit(X, y).effect_scale_
    'log time ratio'
    """

    def __init__(
        self,
        baseline: str = "cox",
        features: Features = None,
        *,
        knots: Any = 2,
        ties: str = "efron",
        strata: Hashable | None = None,
        cluster: Hashable | None = None,
        background: LifeTable | Hashable | None = None,
        alpha: float | Mapping[str, float] = 0.0,
        l1_ratio: float = 0.0,
        covariance: str = "information",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.baseline = baseline
        self.features = features
        self.knots = knots
        self.ties = ties
        self.strata = strata
        self.cluster = cluster
        self.background = background
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _form(self) -> int:
        return NO_CURE
