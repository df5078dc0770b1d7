"""Multiple imputation of covariates for the models of one event."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np

from .._chained import Family, Incomplete
from .._core import Bools, Floats, Outcome, Seed, check_flag, check_option, warn
from .._fitting import Imputed, all_or_nothing
from ..cure import (
    EventFamily,
    MixtureCure,
    NonCureFamily,
    NonMixtureCure,
    Sample,
    SurvivalRegression,
    read_incomplete,
    read_new_follow_up,
    status_family,
    warn_of_follow_up,
)
from ._covariates import CovariateImputer

METHODS = ("exact", "approx", "white_royston", "log_time", "outcome_bins")


class CureImputer(CovariateImputer):
    """Multiple imputation of missing covariates, compatible with a model of the time to one event.

    The methods are those of Beesley et al. [1]_. They assume that values are missing at random given the
    observed covariates and the outcome, and that censoring does not depend on the missing values.
    Imputations are proper: every sweep draws the parameters, the baseline hazard included.

    Parameters
    ----------
    model : MixtureCure, NonMixtureCure or SurvivalRegression, optional
        The analysis model, whose likelihood is followed with every option; its penalty is not. Its ``strata`` may
        be incomplete, but not its ``cluster`` or the columns of its ``background``. Columns that it does not use
        still inform the imputation. The default is the estimator of the enclosing `PooledEstimator`, or else
        ``MixtureCure()``.
    method : {"exact", "approx", "white_royston", "log_time", "outcome_bins"}, default="exact"
        ``"exact"`` draws from the distribution that the model implies, equation (2) of the paper.
        The others regress each column on the rest and on terms of the outcome, with predictive mean
        matching for numbers; they bias the latency coefficients toward zero. They refuse delayed entry, strata,
        grouped ties and background mortality, and ``"approx"`` needs a Cox or Weibull `MixtureCure`.
    interactions : bool, default=True
        For ``"approx"``: add the products of cure status, cumulative hazard and each other column.
    impute_event_times : bool, default=False
        Also impute the event times of censored subjects, and condition on those (section 3.3.5).
        With ``"exact"`` it needs a model that ``"approx"`` takes.
    column_types : dict, optional
        Overrides ``column_types_`` for the columns named: ``"binary"``, ``"ordinal"``, ``"categorical"``,
        ``"count"``, ``"lognormal"``, ``"normal"``, ``"empirical"`` (among the observed values) or ``"residual"``
        (a regression with errors drawn among its residuals). Otherwise each gets a model that fits its values.
    bounds : dict, optional
        ``(low, high)`` for the imputed values of the columns named. None on a side keeps its default:
        0 below a column without negative values, and the observed range for whole numbers that span 10
        or less.
    max_iter : "auto" or int, default="auto"
        ``"auto"`` sweeps until the streams have forgotten their start, from 8 to 512 times. A number is used as it is.
    n_imputations : int, default=20
        The number of completed data sets, each from its own stream.
    n_jobs : int, optional
        The number of joblib workers. It does not change the result.
    random_state : int or generator, optional
    verbose : "auto" or bool, default="auto"
        Show a progress bar. ``"auto"`` does so in a terminal or a notebook, after two seconds.

    Attributes
    ----------
    model_ : estimator
        The unfitted model that was followed.
    column_types_ : dict
        The type of each column.
    trace_ : DataFrame
        By ``stream`` and ``sweep``: the drawn coefficients, and each column's mean imputed value.
    rhat_ : Series
        R-hat across the streams for each of these, over the second half of the sweeps.
    n_iter_ : int
        The number of sweeps.
    converged_ : bool
    n_imputed_ : int
        The number of cells filled in each imputation.

    References
    ----------
    .. [1] Beesley, Bartlett, Wolf and Taylor (2016), Multiple imputation of missing covariates for the
       Cox proportional hazards cure model, Statistics in Medicine. doi:10.1002/sim.7048

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> imputer = ck.CureImputer(n_imputations=5, random_state=0).fit(X, y)
    >>> imputer.column_types_["nodes"], imputer.n_imputed_
    ('count', 41)
    >>> [int(filled.isna().sum().sum()) for filled, _ in imputer.completed()]
    [0, 0, 0, 0, 0]
    """

    _models = (MixtureCure, NonMixtureCure, SurvivalRegression)
    _can_put_off = True

    def __init__(
        self,
        model: MixtureCure | NonMixtureCure | SurvivalRegression | None = None,
        method: str = "exact",
        interactions: bool = True,
        impute_event_times: bool = False,
        column_types: Mapping[Hashable, str] | None = None,
        bounds: Mapping[Hashable, tuple[float | None, float | None]] | None = None,
        max_iter: int | str = "auto",
        n_imputations: int = 20,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int | str = "auto",
    ) -> None:
        self.model = model
        self.method = method
        self.interactions = interactions
        self.impute_event_times = impute_event_times
        self.column_types = column_types
        self.bounds = bounds
        self.max_iter = max_iter
        self.n_imputations = n_imputations
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Outcome) -> Self:
        """Run one stream for each imputation.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
        y : structured array
            From `survival_outcome`.
        """
        check_option("method", self.method, METHODS)
        check_flag("interactions", self.interactions)
        check_flag("impute_event_times", self.impute_event_times)
        self.model_ = model = self._checked_model(self.model, MixtureCure())
        sample, table = read_incomplete(model, self, X, y, self.column_types, self.bounds)
        family = self._family(table, sample)
        if table.missing and self.max_iter == "auto" and self.method in ("exact", "approx"):
            warn_of_follow_up(sample)
        self._impute(X, y, table, family, self.max_iter)
        self._sample = sample if table.variables else None
        return self

    def _holes(self) -> dict[str, Bools]:
        counts = {
            j: np.bincount(rows, minlength=self._X.shape[0]) for j, rows in sorted(self._imputations.rows.items())
        }
        return {self._schema.names[j]: own > 0 for j, own in counts.items()}

    def _cells(self, imputation: int) -> Imputed:
        return self._every_imputation().of(imputation)

    def _read_scored_outcome(self, X: Any, y: Any, values: Floats) -> Any:
        assert self._sample is not None
        assert self._fitted is not None
        return read_new_follow_up(self._sample, X, y, values, isinstance(self._fitted.family, EventFamily))

    def _warn_if_unlike(self, final: Any) -> None:
        """Warn if the default model filled cells for a pipeline whose last step has options that it lacks."""
        if self.model is not None or not self._filled_X or not isinstance(final, self._models):
            return
        if final.ties == "grouped" or any(each is not None for each in (final.strata, final.cluster, final.background)):
            warn(
                f"CureImputer imputed under its default, {self.model_!r}, since in a pipeline it does not see the "
                f"options of the last step, {final!r}. Give it that model too: CureImputer(model=...)."
            )

    def _family(self, table: Incomplete, sample: Sample) -> Family[Any]:
        follow_up, times = sample.follow_up, self.impute_event_times
        if self.method == "exact" and not times:
            return EventFamily(table, sample)
        if self.method in ("exact", "approx"):
            owner = "impute_event_times=True" if self.method == "exact" else "method='approx'"
            options = {"exact": self.method == "exact", "interactions": self.interactions, "impute_event_times": times}
            return status_family(table, sample, owner, "Use the default, exact method.", **options)
        if unlike := sample.specification.options_in_use(follow_up.entry):
            raise ValueError(f"method={self.method!r} cannot follow {' or '.join(unlike)}. Use method='exact'.")
        every = list(dict.fromkeys(feature for listed in sample.features.values() for feature in listed))
        return NonCureFamily(table, follow_up.event, follow_up.time, every, self.method, times)
