"""The non-mixture cure estimator."""

from collections.abc import Hashable, Mapping
from typing import Any

from .._core import Features, Seed, check_option
from .._hazards import LifeTable
from ._base import EventModel
from ._likelihood import LOGIT, LOGLOG
from ._predictions import CurePredictions


class NonMixtureCure(EventModel, CurePredictions):
    """A cure model in which the cumulative hazard is bounded: survival is ``cure ** (1 - S(t))``.

    With the log-log link and no covariates in ``latency``, hazards are proportional in the whole population, and
    the ``incidence`` coefficients are their log ratios. Follow-up must outlast nearly all events.

    Parameters
    ----------
    baseline : {"exponential", "weibull", "gompertz", "spline", "lognormal", "loglogistic", "gamma", \
"generalized_gamma"}, default="weibull"
        The form of ``S``. Up to ``"gompertz"`` any ``latency`` effects are log hazard ratios in ``S``; from
        ``"lognormal"`` on, log time ratios. ``"spline"`` is flat after its last knot, where cure is reached, and
        takes no ``latency`` covariates. That knot is the last event or, without ``background``, the end of follow-up.
    features : list, str or dict, optional
        The columns to use for ``"incidence"`` or a formula; by default, every column. ``"latency"`` has no
        covariates unless a dict names them.
    link : {"loglog", "logit"}, default="loglog"
        ``incidence`` describes ``log(-log(cure))``, or the log odds of not being cured. Higher is worse in both.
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
        survival. A column holds each subject's expected hazard at exit, and is not a term.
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

    Attributes
    ----------
    params_ : Series
        Coefficients by ``submodel`` and ``term``. An aliased term is NaN.
    covariance_ : DataFrame
        Their covariance.
    effect_scale_ : str
        ``"log hazard ratio"`` or ``"log time ratio"``.
    log_likelihood_, aic_, bic_ : float
        The log-likelihood, without any penalty or expected cumulative hazard, and Akaike's and Schwarz's criteria.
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
    >>> model = ck.NonMixtureCure("loglogistic", ["rx"]).fit(X, y)
    >>> model.predict_cure_probability(X[:3]).round(1)
    array([0.6, 0.6, 0.4])
    """

    def __init__(
        self,
        baseline: str = "weibull",
        features: Features = None,
        link: str = "loglog",
        *,
        knots: Any = 2,
        ties: str = "breslow",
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
        self.link = link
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
        check_option("link", self.link, ("loglog", "logit"))
        return LOGLOG if self.link == "loglog" else LOGIT
