"""Multiple imputation when missingness depends on a latent variable."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from .._chained import Incomplete, Missingness
from .._core import (
    Floats,
    IdentifiabilityWarning,
    Seed,
    check_count,
    check_option,
    check_same_length,
    listing,
    spawn_generators,
    warn,
)
from .._data import (
    check_size,
    is_wide,
    read_measurements,
    read_visits,
    resolve_features,
    warn_if_retyped,
    write_outcome,
)
from .._fitting import all_or_nothing, declared_model, term_index
from ..cure import EventModel, MixtureCure, read_incomplete, read_new_follow_up, status_family, warn_of_follow_up
from ..latent_class import MIXTURE_SUBMODELS, GLMMixture, MixtureFamily, read_response
from ..longitudinal import LinearMixedModel, MixedFamily
from ._covariates import CovariateImputer
from ._lmar_cure import LatentCureFamily
from ._missingness import read_missingness
from ._missingness_terms import OutcomeTerms
from ._visits import VisitImputer

# A posterior deviation this large, in log odds for a class or a standard deviation of an effect, is the prior's doing.
_UNIDENTIFIED = 2.0

# The parameters of a model that decide what its latent variable is, and how y depends on it.
_FORM = ("family", "n_components", "n_trials", "random", "time_varying")

_Setup: TypeAlias = tuple[Incomplete, LatentCureFamily | MixedFamily | MixtureFamily, OutcomeTerms]


class LMARImputer(VisitImputer, CovariateImputer):
    """Multiple imputation when missingness may depend on cure status, a random effect or a latent class.

    The method is that of Beesley [1]_. Values are assumed to be missing at random *given the latent variable*.
    That variable is drawn with a logistic model of the missingness in its kernel, and covariates and outcomes
    are drawn given it.

    Parameters
    ----------
    model : MixtureCure, LinearMixedModel or GLMMixture, optional
        The analysis model. Columns that it does not use still inform the imputation. The default is the
        estimator of the enclosing `PooledEstimator`, or else follows y: ``MixtureCure()`` for event times,
        ``LinearMixedModel(time_interactions="all")`` for visits (with random slopes if any is missing), and
        ``GLMMixture()`` for a plain y (binomial if it is 0 or 1; one component under a `VisitRegression`).
        A pipeline does not pass its last step on, so give it here.
    missingness : "auto", dict or None, default="auto"
        Maps a column, or ``"y"``, to the terms of the log odds that it is missing. Anything left out is missing
        at random. A term is ``"latent"``, a complete column, a complete term of the outcome, or a tuple of
        these for their product. ``"latent"`` stands for all its parts: ``"latent[intercept]"`` and
        ``"latent[slope]"``, or ``"latent[1]"``, … for the classes. The outcome's terms are ``"y[time]"`` and
        ``"y[event]"``; ``"y[0]"``, … for the visits by position, or as ``"y[label=6]"`` by y's column label; or
        ``"y"``.

        The models are independent given their terms. If two variables go missing together for other reasons,
        give one the other's missingness as a term, as in ``"missing[age]"`` or ``"missing[y]"``.

        For visits, ``"y"`` models the hazard of dropping out, with an intercept for each visit, and may use
        ``"y[previous]"``, the last value seen. Gaps before the last visit seen are missing at random. A time-varying
        covariate's name stands for each of its columns, which are modelled only where their visit was seen.

        ``"auto"`` gives every incomplete column, and y, the latent variable, the complete columns and the
        outcome's complete terms (of visits, the first only). Drop-out also gets ``"y[previous]"``, and each column
        the missingness of y and of the columns before it.
    latent_effect : float or dict, optional
        Fixes the coefficient of every part of the latent variable in every missingness model; a dict, of some parts.
        It is a log odds ratio: of not being cured, for each unit of a random effect, or of a class against class 0.
        If X has columns that `model` does not use, the latent variable is that of the model with them added; see
        `latent_`.
    method : {"smc", "chained"}, default="smc"
        ``"smc"``, or ``"exact"`` as `CureImputer` calls it, draws covariates from the distribution that the model
        implies, kernel (3.8). ``"chained"``
        regresses each on the others, the latent variable and the outcome, which is an approximation.
    column_types, bounds : dict, optional
        As for `CureImputer`.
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
    latent_ : ndarray of shape (n_imputations, n_subjects), or (n_imputations, n_subjects, n_effects)
        The draw that goes with each completed data set: 1 if not cured, the class, or the random effects.
        It belongs to `model` with every unused column of X added (to a mixed model, also times time). A random
        effect is then only what those columns leave unexplained, so an analysis of the draws must adjust for them
        too. Classes are in order of intercept, with the unused columns at their means.
    missingness_params_ : Series
        The posterior means of the missingness models' free coefficients, by variable (``submodel``) and ``term``.
    column_types_ : dict
    trace_ : DataFrame
        By ``stream`` and ``sweep``: the parameters of the outcome and missingness models, and each column's mean
        imputed value.
    rhat_ : Series
        R-hat across the streams for each of these, over the second half of the sweeps.
    n_iter_ : int
    converged_ : bool
    n_imputed_ : int
        The number of cells of X and y filled in each imputation.

    References
    ----------
    .. [1] Beesley (2018), dissertation, University of Michigan, chapter III and appendix D.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_lmar_data("mixed", mechanism="C", random_state=0)
    >>> imputer = ck.LMARImputer(missingness={"x2": ["latent"]}, n_imputations=5, random_state=0)
    >>> pooled = ck.PooledEstimator(imputer, ck.LinearMixedModel()).fit(X, y)
    >>> pooled.imputer_.latent_.shape
    (5, 500, 1)
    >>> bool(pooled.imputer_.missingness_params_["x2", "latent[intercept]"] > 0.5)
    True
    """

    _models = (MixtureCure, LinearMixedModel, GLMMixture)

    def __init__(
        self,
        model: MixtureCure | LinearMixedModel | GLMMixture | None = None,
        missingness: str | Mapping[Hashable, Sequence[Hashable]] | None = "auto",
        latent_effect: float | Mapping[Hashable, float] | None = None,
        method: str = "smc",
        column_types: Mapping[Hashable, str] | None = None,
        bounds: Mapping[Hashable, tuple[float | None, float | None]] | None = None,
        max_iter: int | str = "auto",
        n_imputations: int = 20,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int | str = "auto",
    ) -> None:
        self.model = model
        self.missingness = missingness
        self.latent_effect = latent_effect
        self.method = method
        self.column_types = column_types
        self.bounds = bounds
        self.max_iter = max_iter
        self.n_imputations = n_imputations
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @all_or_nothing
    def fit(self, X: Any, y: Any) -> Self:
        """Run one stream for each imputation.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
        y : the outcome that the model takes
            Visits, or a plain y, may have missing values, which are imputed too.
        """
        check_option("method", self.method, ("smc", "exact", "chained"))
        table, family, outcome = self._set_up(X, y)
        family.attach(read_missingness(self.missingness, self.latent_effect, table, outcome, family.parts))
        self._missing_y = outcome.missing
        if self._missing_y is not None and getattr(self.model_, "family", "gaussian") == "gaussian":
            warn_if_retyped(y, self._missing_y)
        results = self._impute(X, y, table, family, self.max_iter).results
        self.latent_ = np.array([result.latent for result in results])
        self.n_imputed_ += len(results[0].outcomes)
        self._summarise(family.missingness)
        return self

    def adopt(self, estimator: Any, X: Any) -> Self:
        """Return an unfitted copy that is compatible with an analysis model, as `PooledEstimator` needs.

        Parameters
        ----------
        estimator : estimator
            The analysis model. Of the models of one event, only `MixtureCure` has a latent variable to follow.
        X : array or data frame
            The covariates that will be imputed.

        Returns
        -------
        imputer
        """
        final = declared_model(estimator)
        if self.model is None and isinstance(final, EventModel) and not isinstance(final, MixtureCure):
            raise ValueError(
                f"LMARImputer cannot follow {type(final).__name__}, which has no cure status to draw. Use CureImputer."
            )
        return super().adopt(estimator, X)

    def _set_up(self, X: Any, y: Any) -> _Setup:
        given = self._checked_model(self.model, None)
        if isinstance(given, MixtureCure) or (given is None and getattr(getattr(y, "dtype", None), "names", None)):
            self.model_ = given or MixtureCure()
            return self._cure(self.model_, X, y)
        values = self._read_fit_table(X, y)
        self.model_ = model = given or self._default_model(y)
        if isinstance(model, LinearMixedModel):
            return self._mixed_set_up(model, values, y, self.method != "chained")
        return self._mixture(model, values, y)

    def _default_model(self, y: Any) -> LinearMixedModel | GLMMixture:
        if is_wide(y) and np.shape(y)[1] > 1:
            visits = read_visits(y)[0]
            _refuse_event_times(visits)
            # Visits imputed from a random intercept alone are biased if subjects' slopes differ.
            return LinearMixedModel(random="slope" if np.isnan(visits).any() else "intercept", time_interactions="all")
        if self._analysis is not None:  # one visit's regression is a mixture of one
            return GLMMixture(1, features=self._one_visit_features())
        outcome = read_measurements(y)
        return GLMMixture(family="binomial" if np.isin(outcome[~np.isnan(outcome)], (0, 1)).all() else "gaussian")

    def _cure(self, model: MixtureCure, X: Any, y: Any) -> _Setup:
        sample, table = read_incomplete(model, self, X, y, self.column_types, self.bounds)
        self._sample = sample
        remedy = "CureImputer can, for values that are missing at random."
        family = status_family(table, sample, "LMARImputer", remedy, exact=self.method != "chained")
        if table.missing and self.max_iter == "auto":  # without a plateau the sweeps take long, so say it first
            warn_of_follow_up(sample)
        terms = {"y[time]": sample.follow_up.time, "y[event]": sample.follow_up.event.astype(float)}
        return table, LatentCureFamily(family), OutcomeTerms(terms, list(terms))

    def _mixture(self, model: GLMMixture, values: Floats, y: Any) -> _Setup:
        outcome = read_measurements(y)
        check_same_length(len(values), len(outcome))
        response = read_response(model.family, model.n_trials, outcome, np.ones(len(outcome)))
        features = resolve_features(model.features, self._schema, MIXTURE_SUBMODELS, values)
        check_size(self._schema, *features.values())
        n_components = check_count("n_components", model.n_components)
        # The fit that the streams start from must not vary between runs of a seeded imputer.
        seed = 0 if model.random_state is None else model.random_state
        starts = spawn_generators(seed, check_count("n_init", model.n_init))
        table = Incomplete(self._schema, values, self.column_types, self.bounds, features=features.values())
        exact = self.method != "chained"
        family = MixtureFamily(table, features, response, n_components, outcome, starts, exact, self._reference_classes)
        return table, family, OutcomeTerms({"y": outcome}, ["y"], missing=np.isnan(outcome))

    def _read_scored_outcome(self, X: Any, y: Any, values: Floats) -> Any:
        assert self._fitted is not None
        family = self._fitted.family
        if isinstance(family, MixedFamily):
            return self._read_new_visits(X, y, family.problem.terms.schedule)
        if not isinstance(self.model_, GLMMixture):
            return read_new_follow_up(self._sample, X, y, values, takes_entry=False)
        outcome = read_measurements(y)
        check_same_length(len(values), len(outcome))
        if self.model_.family != "gaussian":
            read_response(self.model_.family, self.model_.n_trials, outcome, np.ones(len(outcome)))
        return outcome

    def _summarise(self, missingness: Missingness) -> None:
        """Set `missingness_params_`, and warn of latent coefficients that the data do not determine."""
        own = np.array([name in missingness.monitored for name in self.rhat_.index])
        trace = self.trace_.to_numpy().reshape(self.n_imputations_, self.n_iter_, -1)
        draws = np.concatenate(trace[:, self.n_iter_ // 2 :, own])
        self.missingness_params_ = pd.Series(draws.mean(axis=0), term_index(missingness.labels), name="coef")
        if not missingness.models:
            return
        latent = np.concatenate([model.part_of > 0 for model in missingness.models])
        vague = draws.std(axis=0) * np.concatenate([model.units for model in missingness.models]) > _UNIDENTIFIED
        wandering = np.isin(missingness.monitored, list(self._imputations.unsettled)) & (self.max_iter == "auto")
        bad = [name for name, flag in zip(missingness.monitored, latent & (vague | wandering), strict=True) if flag]
        if bad:
            warn(
                f"A missingness model is not identified: the data say little about {listing(bad)}, so the result "
                "rests on a weak prior. Fix the coefficient with latent_effect and vary it in sensitivity_analysis, "
                "or give `missingness` fewer terms.",
                IdentifiabilityWarning,
            )

    def _class_shares(self) -> Floats | None:
        """Return how often each subject was drawn into each class of a mixture, for `PooledEstimator` to follow."""
        if not isinstance(self.model_, GLMMixture):
            return None
        return np.asarray((self.latent_[:, :, None] == np.arange(self.model_.n_components)).mean(axis=0))

    def _warn_if_unlike(self, final: Any) -> None:
        """Warn if the default model filled cells for a pipeline whose last step has another form."""
        if self.model is not None or not self._filled_X or not isinstance(final, self._models):
            return
        if any(getattr(final, name, None) != getattr(self.model_, name, None) for name in _FORM):
            warn(
                f"LMARImputer imputed under its default, {self.model_!r}, since in a pipeline it does not see the "
                f"last step, {final!r}. Give it that model too: LMARImputer(model=...)."
            )

    def _completed_y(self, imputation: int) -> Any:
        if self._missing_y is None or not self._missing_y.any():
            return super()._completed_y(imputation)
        return write_outcome(self._y, self._missing_y, self._imputations.results[imputation].outcomes)


def _refuse_event_times(columns: Floats) -> None:
    binary = np.isin(columns, (0, 1)).all(axis=0)
    if columns.shape[1] == 2 and binary.sum() == 1 and (columns >= 0).all():
        raise ValueError(
            "y has two columns that look like an event indicator and a time; pass curekit.survival_outcome(event, "
            "time). If they are two visits, say so with model=LinearMixedModel()."
        )
