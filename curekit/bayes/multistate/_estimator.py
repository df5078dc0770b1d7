"""The Bayesian multistate cure estimator that users see."""

from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._chained import warn_of_perfect_prediction
from ..._core import (
    Features,
    Floats,
    Outcome,
    Seed,
    check_count,
    check_flag,
    check_number,
    check_option,
    check_same_length,
    check_weights,
)
from ..._data import read_multistate, read_prediction_times
from ..._fitting import all_or_nothing
from ..._kernels.sparse import PRIORS
from ...multistate import OTHER_CAUSES, CompletedData, Problem, Structure, make_filler
from .._posterior import Posterior
from ._predictions import AveragedMultistateModel
from ._prior import Hyperparameters, SparsePrior
from ._sampler import MultistateSampler
from ._separation import warn_of_separation
from ._visited_models import VisitedModels


def _positive(name: str, value: Any) -> float:
    return check_number(name, value, 1e-12, 1e12)


class BayesianMultistateCure(Posterior, AveragedMultistateModel):
    """The multistate cure model with priors that shrink or select the effects in each submodel.

    This follows Beesley [1]_.

    The model is that of `MultistateCureEM` with Weibull baselines, with persistence if y has it. The chain
    draws missing covariates, which must be missing at random, and the recurrences that unequal follow-up may
    hide. The sampler tunes itself. Summaries and predictions are averages over the models.

    The priors apply to centred terms, scaled to unit variance unless they take only two values, and to time
    in units of `time_unit`. The results are in the user's units.

    Parameters
    ----------
    prior : {"horseshoe", "normal", "spike_slab", "point_mass"}, default="horseshoe"
        The prior of each effect: normal with a half-Cauchy scale of its own; normal; a mixture of a narrow and
        a wide normal; or a mixture of exactly 0 and a normal. The last two select: a feature is in or out of
        each submodel, with all its terms, such as those of a factor or a spline.
    other_cause : {"equal", "proportional", "equal_baseline", "separate"}, default="equal"
    features : list, formula or dict, optional
    cure_after : "auto", float or None, default="auto"
        As for `MultistateCureEM`. ``"auto"`` is no cut-off.
    slab_variance : float, default=4.0
        The variance of an effect under the normal prior, and of a selected one.
    spike_variance : float, default=0.01
        Under ``"spike_slab"``, that of an effect that is not selected.
    inclusion_probability : float, default=0.5
        The prior probability that a feature is in a submodel.
    horseshoe_scale : float, default=1.0
        The scale of the half-Cauchy distribution. Smaller values shrink more.
    intercept_variance : float, default=16.0
    log_scale_variance, log_ratio_variance : float, default=4.0
        The variances of the normal priors of these parameters, which are never selected out.
    shape_prior : (float, float), default=(2.5, 0.4)
        The shape and the scale of the gamma prior of each Weibull shape.
    time_unit : "auto" or float, default="auto"
        The prior of ``log_scale`` is that of the log cumulative hazard at this time. ``"auto"`` is the mean
        ``death_time``.
    prior_only : bool, default=False
        Switch the likelihood off, to see what the priors imply. The data then give only the terms and scales.
    n_chains : int, default=4
    n_draws, n_warmup : int, default=1000 and 200
        The iterations that each chain keeps, and those before them in which it is tuned.
    n_prediction_draws : int, default=200
        How many evenly spaced draws the predictions average over. Their cost is in proportion.
    column_types, bounds : dict, optional
        As for `CureImputer`.
    n_jobs : int, optional
        The joblib workers for the chains. It does not change the result.
    random_state : int or generator, optional
    verbose : "auto" or bool, default="auto"
        Show a progress bar. ``"auto"`` does so in a terminal or a notebook, after two seconds.

    Attributes
    ----------
    params_, covariance_ : Series, DataFrame
        The posterior mean and covariance, by ``submodel`` and ``term``. An aliased term is NaN.
    draws_ : dict
        From ``"submodel.term"`` to an array of chains by draws, as ArviZ reads it.
    inclusion_ : Series
        Each term's posterior probability of being in the model; NaN under a prior that does not select.
    feature_inclusion_ : Series or None
        The same by ``submodel`` and ``feature``. Like the next two, it is None under such a prior.
    median_probability_model_, most_probable_model_ : dict or None
        The features of each submodel, in the form of `features`: those with an inclusion probability above
        one half, and those of the model that the chains visited most. They are formulas if `features` has functions.
    rhat_, ess_ : Series
        Rank-normalised R-hat and the bulk effective sample size. NaN for an effect that was never selected.
    converged_ : bool
        Whether every R-hat is below 1.02 and every effective sample size above 400.
    n_iter_ : int
    time_unit_, cure_after_ : float
    states_, unique_times_ : ndarray
        As for `MultistateCureEM`.

    References
    ----------
    .. [1] Beesley (2018), dissertation, University of Michigan, section 5.3 and Table 5.3.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_multistate_data(600, n_features=3, n_informative=1, random_state=0)
    >>> model = ck.BayesianMultistateCure("point_mass", random_state=0).fit(X, y)
    >>> model.median_probability_model_["recurrence"]
    ['x1']
    >>> model.predict_state_occupancy_bands(X[:2], times=[5, 10, 20]).shape
    (2, 3, 4, 2)
    """

    def __init__(
        self,
        prior: str = "horseshoe",
        other_cause: str = "equal",
        features: Features = None,
        cure_after: float | str | None = "auto",
        slab_variance: float = 4.0,
        spike_variance: float = 0.01,
        inclusion_probability: float = 0.5,
        horseshoe_scale: float = 1.0,
        intercept_variance: float = 16.0,
        log_scale_variance: float = 4.0,
        log_ratio_variance: float = 4.0,
        shape_prior: tuple[float, float] = (2.5, 0.4),
        time_unit: float | str = "auto",
        prior_only: bool = False,
        n_chains: int = 4,
        n_draws: int = 1000,
        n_warmup: int = 200,
        n_prediction_draws: int = 200,
        column_types: Mapping[Hashable, str] | None = None,
        bounds: Mapping[Hashable, tuple[float | None, float | None]] | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int | str = "auto",
    ) -> None:
        self.prior = prior
        self.other_cause = other_cause
        self.features = features
        self.cure_after = cure_after
        self.slab_variance = slab_variance
        self.spike_variance = spike_variance
        self.inclusion_probability = inclusion_probability
        self.horseshoe_scale = horseshoe_scale
        self.intercept_variance = intercept_variance
        self.log_scale_variance = log_scale_variance
        self.log_ratio_variance = log_ratio_variance
        self.shape_prior = shape_prior
        self.time_unit = time_unit
        self.prior_only = prior_only
        self.n_chains = n_chains
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_prediction_draws = n_prediction_draws
        self.column_types = column_types
        self.bounds = bounds
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _hyperparameters(self, mean_follow_up: float) -> Hyperparameters:
        check_option("prior", self.prior, PRIORS)
        names = ("slab", "spike", "intercept", "log_scale", "log_ratio")
        slab, spike, *others = (_positive(f"{name}_variance", getattr(self, f"{name}_variance")) for name in names)
        scale = _positive("horseshoe_scale", self.horseshoe_scale)
        inclusion = check_number("inclusion_probability", self.inclusion_probability, 0, 1)
        if inclusion in (0, 1):
            raise ValueError(
                f"inclusion_probability must lie strictly between 0 and 1; got {inclusion:g}. To keep every term use "
                "prior='normal', and to leave some out use `features`."
            )
        if self.prior == "spike_slab" and spike >= slab:
            raise ValueError(f"spike_variance={spike:g} must be smaller than slab_variance={slab:g}.")
        if not isinstance(self.shape_prior, tuple | list) or len(self.shape_prior) != 2:
            raise ValueError(f"shape_prior must be a gamma distribution's (shape, scale); got {self.shape_prior!r}.")
        auto = isinstance(self.time_unit, str) and self.time_unit == "auto"
        unit = self.time_unit
        if isinstance(unit, timedelta | np.timedelta64):
            unit = read_prediction_times(unit, "time_unit").item()
        return Hyperparameters(
            self.prior,
            scale**2 if self.prior == "horseshoe" else slab,
            0.0 if self.prior == "point_mass" else spike,
            inclusion,
            others[0],
            others[1],
            others[2],
            (_positive("shape_prior[0]", self.shape_prior[0]), _positive("shape_prior[1]", self.shape_prior[1])),
            mean_follow_up if auto else check_number("time_unit, unless 'auto',", unit, 1e-300),
        )

    @all_or_nothing
    def fit(self, X: Any, y: Outcome, sample_weight: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            It may have missing values. They are imputed under a model with every column in every submodel.
        y : structured array
            From `multistate_outcome`.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects.
        """
        check_option("other_cause", self.other_cause, OTHER_CAUSES)
        check_flag("prior_only", self.prior_only)
        n_kept = check_count("n_prediction_draws", self.n_prediction_draws)
        values, y = self._read_fit_table(X, y, sample_weight), read_multistate(y)
        check_same_length(len(values), len(y))
        weight = check_weights(sample_weight, len(y))
        hyperparameters = self._hyperparameters(float(np.average(y["death_time"], weights=weight)))
        options: dict[str, Any] = {"other_cause": self.other_cause, "cure_after": self.cure_after}
        problem = Problem.read(self._schema, values, y, weight, self.features, baseline="weibull", **options)
        if problem.lacks_covariates or problem.histories.hidden.any():
            problem = problem.one_row_a_subject()
        table, histories = problem.table(self.column_types, self.bounds), problem.histories
        structure = problem.structure(table, common_scale=True)
        prior = SparsePrior(structure, table.values, hyperparameters)
        structure.layout.warn_of_aliasing()
        if not self.prior_only:
            problem.warn_without_plateau()
            warn_of_separation(structure, table.values, histories, prior.groups)
            if problem.lacks_covariates:
                warn_of_perfect_prediction(table)

        wider = None if self.prior_only else problem.wider_model(table, structure)
        sampler = MultistateSampler(
            structure, table, histories, problem.used, problem.cure_after, prior, self.prior_only, wider
        )
        drawn = self._sample(sampler)

        self.cure_after_, self.time_unit_ = problem.cure_after, hyperparameters.time_unit
        self._models = None
        self.feature_inclusion_ = self.median_probability_model_ = self.most_probable_model_ = None
        inclusion = np.full(structure.layout.size, np.nan)
        if hyperparameters.selects:
            self._models = models = VisitedModels(self._schema, list(problem.features), prior.groups, drawn["included"])
            inclusion, self.feature_inclusion_ = models.by_term(structure.layout.size), models.by_feature()
            self.median_probability_model_ = models.median()
            self.most_probable_model_ = models.most_probable(sampler.independent_positions)
        self._report_in_user_units(structure, drawn["x"], inclusion)

        imputations = [each for each in drawn["imputation"].ravel() if each is not None]
        filler = make_filler(table, [each.cells for each in imputations])
        self._completed = CompletedData(X, values, y, problem, table, imputations, filler) if imputations else None
        flat = drawn["x"].reshape(-1, structure.layout.size)
        self._kept_draws = flat[np.linspace(0, len(flat) - 1, min(n_kept, len(flat))).astype(np.intp)]
        self._prepare_predictions(structure.weibull_parameters(flat.mean(axis=0)), filler, y[weight > 0])
        return self

    def _report_in_user_units(self, structure: Structure, draws: Floats, inclusion: Floats) -> None:
        layout = structure.layout
        order = layout.report(np.arange(layout.size, dtype=float), layout.metric)[0]
        position, estimated = order.fillna(0).to_numpy(np.intp), order.notna().to_numpy()
        draws = structure.rows_in_user_units(draws.reshape(-1, layout.size)).reshape(draws.shape)
        self._report(order.index, *(np.where(estimated, each[..., position], np.nan) for each in (draws, inclusion)))

    def model_probabilities(self, submodel: str | None = None, n_models: int = 10) -> pd.DataFrame:
        """Return the models that the chains visited most, under a prior that selects.

        Parameters
        ----------
        submodel : str, optional
            Rank the models of this submodel alone, whatever the others hold. With many features, the joint
            models are too many for a chain to rank well.
        n_models : int, default=10

        Returns
        -------
        DataFrame
            A row for each model, with its ``probability`` and the features of each submodel.
        """
        check_is_fitted(self)
        if self._models is None:
            raise ValueError("This prior shrinks but does not select; use prior='point_mass' or 'spike_slab'.")
        return self._models.ranking(submodel, check_count("n_models", n_models))

    def completed(self) -> list[tuple[Any, Outcome]]:
        """Return ten evenly spaced imputations from each chain, as ``(X, y)`` pairs in the containers of `fit`.

        X has no missing values, and in y follow-up for recurrence lasts as long as that for death.
        """
        check_is_fitted(self)
        if self._completed is None:
            raise ValueError("This fit imputed nothing, as its likelihood needed no missing covariate or recurrence.")
        return self._completed.pairs()
