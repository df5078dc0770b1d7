"""The mixture cure estimator."""

from collections.abc import Hashable, Mapping
from typing import Any

from .._core import Features, Seed
from .._hazards import LifeTable
from ._base import EventModel
from ._likelihood import MIXTURE
from ._predictions import CurePredictions


class MixtureCure(EventModel, CurePredictions):
    """A logistic model of who is not cured, and a survival model of when they fail.

    Survival is ``1 - p + p * S(t)``, where ``p`` is the probability of not being cured [1]_ [2]_. Censoring must be
    independent of cure and of the event time given the covariates, and follow-up must outlast nearly all events.
    With delayed entry, ``p`` is that at time 0.

    Parameters
    ----------
    baseline : {"cox", "exponential", "weibull", "gompertz", "spline", "lognormal", "loglogistic", "gamma", \
"generalized_gamma"}, default="cox"
        Up to ``"spline"`` the effects are log hazard ratios; from ``"lognormal"`` on, log time ratios.
    features : list, str or dict, optional
        The columns to use or a formula, or one for each of ``"incidence"`` and ``"latency"``. A tuple of columns
        is their product. The default, also for a submodel left out, is every column.
    cure_after : "auto", float or None, default="auto"
        Subjects censored after this time are cured; events stay events. ``"auto"`` is the last event
        time for Cox, and no cut-off (None) for the other baselines.
    alpha : float or dict, default=0.0
        The weight of an elastic-net penalty on the standardised terms, against the mean log-likelihood.
        A dict gives one for each submodel.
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
    knots : int or array-like, default=2
        For ``"spline"``: the number of inner knots, at quantiles of the log event times; or all the knots, as times.
    ties : {"breslow", "grouped"}, default="breslow"
        ``"breslow"`` takes the times as exact. Under ``"grouped"`` an event is known only to lie between its time
        and the latest earlier time that any subject has, as with visits or whole months.
    strata : column, optional
        Each of its values gets a baseline. It is not among the default terms.
    cluster : column, optional
        Identifies groups of subjects who are not independent. It implies the sandwich, unless ``covariance`` is
        ``"bootstrap"``, and is not a term.
    background : LifeTable or column, optional
        The general population's mortality, which is added to everyone's hazard; the model then describes relative
        survival. A column holds each subject's expected hazard at exit, and is not a term. Not with ``"cox"``.

    Attributes
    ----------
    params_ : Series
        Coefficients by ``submodel`` and ``term``. ``incidence`` holds log odds of **not** being cured,
        and ``latency`` the baseline and the effects among those not cured. An aliased term is NaN.
    covariance_ : DataFrame
        Their covariance.
    effect_scale_ : str
        ``"log hazard ratio"`` or ``"log time ratio"``.
    log_likelihood_, aic_, bic_ : float
        The log-likelihood, without any penalty or expected cumulative hazard, and Akaike's and Schwarz's criteria.
        The jumps of a Cox baseline do not count as parameters, so compare it only with other Cox baselines.
    cure_after_ : float
        The cut-off used; infinite if there was none.
    knots_ : ndarray
        A spline's knots, as times.
    unique_times_ : ndarray
        The times at which step functions are given.
    converged_ : bool
    n_iter_ : int
        The number of Newton steps.

    References
    ----------
    .. [1] Sy and Taylor (2000), Estimation in a Cox proportional hazards cure model, Biometrics 56.
    .. [2] Beesley, Bartlett, Wolf and Taylor (2016), Statistics in Medicine, section 2. doi:10.1002/sim.7048

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.MixtureCure(features=["rx", "age"]).fit(X, y)
    >>> model.summary(exponentiate=True).loc[("incidence", "rx[Lev+5FU]")].round(2).tolist()
    [0.5, 0.17, 0.35, 0.69, 0.0]
    >>> model.predict_survival_function(X[:2], times=[365, 1825]).shape
    (2, 2)
    """

    def __init__(
        self,
        baseline: str = "cox",
        features: Features = None,
        cure_after: float | str | None = "auto",
        alpha: float | Mapping[str, float] = 0.0,
        l1_ratio: float = 0.0,
        covariance: str = "information",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        *,
        knots: Any = 2,
        ties: str = "breslow",
        strata: Hashable | None = None,
        cluster: Hashable | None = None,
        background: LifeTable | Hashable | None = None,
    ) -> None:
        self.baseline = baseline
        self.features = features
        self.cure_after = cure_after
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.knots = knots
        self.ties = ties
        self.strata = strata
        self.cluster = cluster
        self.background = background

    def _form(self) -> int:
        return MIXTURE
