"""The multistate cure estimator that users see."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._chained import Incomplete, warn_of_perfect_prediction
from .._core import (
    ConvergenceWarning,
    Features,
    Floats,
    IdentifiabilityWarning,
    Outcome,
    Seed,
    check_count,
    check_flag,
    check_number,
    check_option,
    check_same_length,
    check_weights,
    listing,
    warn,
)
from .._data import Cohort, read_multistate
from .._fitting import (
    NO_LASSO_ERRORS,
    Bootstrapped,
    Combined,
    Evidence,
    Penalty,
    Solution,
    WaldTest,
    all_or_nothing,
    digest,
    effective_parameters,
    in_solver_units,
    penalty_strengths,
    wald_table,
)
from ..cure import BASELINES
from ._completed import CompletedData
from ._errors import Estimate
from ._fit import is_identified, refit, solve
from ._histories import OTHER, SUBMODELS, UNCURED
from ._imputation_model import ImputationModel
from ._likelihood import Likelihood
from ._mcem import MonteCarloEM, MonteCarloFit
from ._predictions import MultistateModel
from ._problem import Problem, make_filler
from ._structure import OTHER_CAUSES, Parameters, Structure


class MultistateCureEM(Bootstrapped, MultistateModel):
    """Recurrence, death and cure in one model, with incomplete follow-up and covariates.

    This follows Beesley [1]_.

    At baseline a subject is cured or not (``incidence``: the log odds of **not** being cured). Those not
    cured may recur (``recurrence``) and then die (``death_after_recurrence``, on a clock that restarts at
    the recurrence). Anyone may die of another cause first (``other_death``). If y has persistent
    subjects, ``persistence`` and ``death_persistent`` describe them. Each transition has proportional
    hazards. Censoring must be independent given the covariates, and covariates missing at random.

    Parameters
    ----------
    baseline : {"weibull", "cox"}, default="weibull"
        Each cumulative baseline hazard is ``exp(log_scale) * t ** exp(log_shape)``, or unspecified.
    other_cause : {"equal", "proportional", "equal_baseline", "separate"}, default="equal"
        What other-cause death among those not cured has of its own, in ``other_death_uncured``: nothing;
        a ``log_ratio``; its coefficients, so that the hazards agree where every term is 0; or everything.
        ``"separate"`` is not identified with Cox baselines.
    features : list, formula or dict, optional
        The columns to use, or a formula such as ``"rx + ns(age, 3)"``, or either for each submodel. A tuple of
        columns is their product. The default, also for a submodel left out, is every column.
    cure_after : "auto", float or None, default="auto"
        Subjects seen to be free of recurrence after this time are cured. ``"auto"`` is the last
        recurrence for Cox, and no cut-off (None) for Weibull.
    cure_fraction : bool, default=True
        False gives the illness-death model, in which nobody is cured.
    recurrence_time_effect : bool, default=False
        Add the term ``recurrence_time`` to ``death_after_recurrence``.
    alpha : float or dict, default=0.0
        The weight of an elastic-net penalty on the standardised terms, against the mean log-likelihood.
        A dict gives one for each submodel.
    l1_ratio : float, default=0.0
        The penalty's L1 share. Above 0 there are no standard errors.
    other_cause_shrinkage : float, default=0.0
        The weight, on the scale of `alpha`, of a ridge on the differences between the other-cause hazards.
    algorithm : {"auto", "mcem"}, default="auto"
        ``"auto"`` is exact, except with missing covariates, or with Cox baselines and follow-up for
        recurrence that ends early. Those cases take the Monte Carlo EM, which ``"mcem"`` forces.
    n_imputations : int, default=20
        The imputations in each Monte Carlo iteration, and the proper ones behind its standard errors.
    max_iter : int, default=500
        The limit on Monte Carlo iterations.
    column_types, bounds : dict, optional
        As for `CureImputer`.
    covariance : {"information", "bootstrap"}, default="information"
        The inverse of the observed information, pooled by Rubin's rules after a Monte Carlo EM; or, for an
        exact fit, the bootstrap over subjects.
    n_bootstrap : int, default=200
    n_jobs : int, optional
        The joblib workers for the bootstrap and the proper imputations. It does not change the result.
    random_state : int or generator, optional
    verbose : "auto" or bool, default="auto"
        Show the progress of the Monte Carlo EM. ``"auto"`` does so in a terminal or a notebook, after two seconds.

    Attributes
    ----------
    params_ : Series
        Coefficients by ``submodel`` and ``term``. An aliased term is NaN.
    covariance_ : DataFrame
    log_likelihood_, aic_ : float
        Without any penalty; the jumps of a Cox baseline do not count as parameters. With missing
        covariates, or with imputed recurrences under Cox baselines, these are means over the completed
        data sets, and only a rough guide.
    log_likelihood_trace_ : ndarray
        The value after each Newton step or, on the stacked imputations, after each Monte Carlo iteration.
    algorithm_ : {"exact", "mcem"}
    params_trace_ : DataFrame
        After a Monte Carlo EM, the coefficients at each iteration. ``params_`` is the mean of the second half.
    states_ : ndarray
        The last axis of `predict_state_occupancy`.
    cure_after_ : float
        The cut-off used; infinite if there was none.
    unique_times_ : ndarray
        The times at which step functions are given.
    converged_ : bool
    n_iter_ : int

    References
    ----------
    .. [1] Beesley (2018), dissertation, University of Michigan, chapters IV and V.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon(outcome="multistate")
    >>> model = ck.MultistateCureEM(features=["rx", "age"]).fit(X, y)
    >>> model.summary(exponentiate=True).loc[("incidence", "rx[Lev+5FU]"), "coef"].round(1).item()
    0.5
    >>> model.predict_state_occupancy(X[:2], times=[365, 730, 1825], alive_at=180).shape
    (2, 3, 4)
    """

    _combined: tuple[Floats, Floats] | None = None
    """After a Monte Carlo EM, the covariances within and between its imputations."""

    def __init__(
        self,
        baseline: str = "weibull",
        other_cause: str = "equal",
        features: Features = None,
        cure_after: float | str | None = "auto",
        cure_fraction: bool = True,
        recurrence_time_effect: bool = False,
        alpha: float | Mapping[str, float] = 0.0,
        l1_ratio: float = 0.0,
        other_cause_shrinkage: float = 0.0,
        algorithm: str = "auto",
        n_imputations: int = 20,
        max_iter: int = 500,
        column_types: Mapping[Hashable, str] | None = None,
        bounds: Mapping[Hashable, tuple[float | None, float | None]] | None = None,
        covariance: str = "information",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int | str = "auto",
    ) -> None:
        self.baseline = baseline
        self.other_cause = other_cause
        self.features = features
        self.cure_after = cure_after
        self.cure_fraction = cure_fraction
        self.recurrence_time_effect = recurrence_time_effect
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.other_cause_shrinkage = other_cause_shrinkage
        self.algorithm = algorithm
        self.n_imputations = n_imputations
        self.max_iter = max_iter
        self.column_types = column_types
        self.bounds = bounds
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _check_arguments(self) -> None:
        check_option("baseline", self.baseline, BASELINES)
        check_option("other_cause", self.other_cause, OTHER_CAUSES)
        check_option("algorithm", self.algorithm, ("auto", "mcem"))
        check_option("covariance", self.covariance, ("information", "bootstrap"))
        check_flag("cure_fraction", self.cure_fraction)
        check_flag("recurrence_time_effect", self.recurrence_time_effect)
        check_number("other_cause_shrinkage", self.other_cause_shrinkage, 0)
        check_count("n_imputations", self.n_imputations, 2)
        check_count("max_iter", self.max_iter)
        no_cut_off = self.cure_after is None or (isinstance(self.cure_after, str) and self.cure_after == "auto")
        if not self.cure_fraction and not (self.other_cause == "equal" and no_cut_off):
            raise ValueError(
                "With cure_fraction=False nobody is cured, so leave other_cause and cure_after as they are."
            )

    @all_or_nothing
    def fit(self, X: Any, y: Outcome, sample_weight: Any = None) -> Self:
        """Fit by maximum likelihood.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            It may have missing values. They are imputed under a model with every column in every submodel.
        y : structured array
            From `multistate_outcome`.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects.
        """
        self._check_arguments()
        strengths = penalty_strengths(self.alpha, SUBMODELS)
        values, y = self._read_fit_table(X, y, sample_weight), read_multistate(y)
        check_same_length(len(values), len(y))
        weight = check_weights(sample_weight, len(y))
        self._cohort = Cohort.of(values, weight, y["death"], y["death_time"])
        options = {name: getattr(self, name) for name in ("baseline", "other_cause", "cure_after", "cure_fraction")}
        problem = Problem.read(self._schema, values, y, weight, self.features, **options)
        imputes = problem.lacks_covariates or (not problem.weibull and problem.histories.hidden.any())
        self.algorithm_ = "mcem" if imputes or self.algorithm == "mcem" else "exact"
        if self.algorithm_ == "mcem":
            problem = problem.one_row_a_subject()

        table = problem.table(self.column_types, self.bounds)
        structure = problem.structure(
            table, self.recurrence_time_effect, [name for name in SUBMODELS if strengths[name]]
        )
        penalty_of = methodcaller("penalty", strengths, self.l1_ratio, self.other_cause_shrinkage, weight.sum())
        penalty = penalty_of(structure)
        sparse = penalty is not None and penalty.lasso is not None
        self.cure_after_, self.no_standard_errors_ = problem.cure_after, NO_LASSO_ERRORS if sparse else None
        self._completed: CompletedData | None = None
        self._combined = None
        if self.algorithm_ == "exact":
            parameters, covariance = self._fit_exactly(problem, table, structure, penalty)
            filler = make_filler(table, [])
        else:
            wider = problem.wider_model(table, structure, penalty_of)
            fitted = self._fit_by_imputation(problem, table, structure, penalty, wider)
            parameters, covariance, self._estimates = fitted.parameters, fitted.combined.total, fitted.estimates
            within, between = (
                structure.layout.report(parameters.x, own)[1]
                for own in (fitted.combined.within, fitted.combined.between)
            )
            self._combined = within.to_numpy(), between.to_numpy()
            filler = make_filler(table, [chain.cells for chain in fitted.chains])
            self._completed = CompletedData(X, values, y, problem, table, fitted.chains, filler)

        estimate = structure.in_user_units(parameters.x, covariance)[0]
        self.params_, self.covariance_ = structure.layout.report(estimate, covariance * (np.nan if sparse else 1.0))
        self._evidence = self._describe_likelihood(problem, y, weight)
        self._prepare_predictions(parameters, filler, y[weight > 0])
        return self

    def _describe_likelihood(self, problem: Problem, y: Outcome, weight: Floats) -> Evidence:
        kind = f"a multistate likelihood with baseline={self.baseline!r} and cure after {problem.cure_after:.10g}"
        forms = [
            f"other_cause={name!r}"
            for name in OTHER_CAUSES
            if self.other_cause in ("equal", name) or name == "separate"
        ]
        forms = forms if self.cure_fraction else ["no cure", *forms]
        sums = digest(weight, y["death_time"], y["death"], y["recurrence_time"], y["recurrence"])
        rough = problem.lacks_covariates or (not problem.weibull and problem.histories.hidden.any())
        fault = "its log-likelihood is a mean over imputations" if rough else None
        edge = "cure fraction" if self.cure_fraction else None
        return Evidence(kind, sums, float(weight.sum()), forms[0], tuple(forms[1:]), edge, fault)

    def _wald(self, weights: Floats) -> WaldTest:
        if self._combined is None:
            return super()._wald(weights)
        return Combined(self.params_.to_numpy(), *self._combined, len(self._estimates)).wald(weights, np.inf)

    def _contrast_df(self, weights: Floats) -> float:
        if self._combined is None:
            return np.inf
        combined = Combined(self.params_.to_numpy(), *self._combined, len(self._estimates))
        return float(combined.mapped(weights[None]).df(np.inf)[0])

    def _fit_exactly(
        self, problem: Problem, table: Incomplete, structure: Structure, penalty: Penalty | None
    ) -> tuple[Parameters, Floats]:
        solution, parameters = solve(structure, table.values, problem.histories, penalty)
        self._warn_of_faults(problem, structure, solution, penalty)
        self.log_likelihood_ = solution.value
        self.log_likelihood_trace_ = np.array([*solution.trace[:-1], solution.value])
        self.aic_ = 2 * (effective_parameters(solution, penalty) - solution.value)
        self.converged_, self.n_iter_ = solution.converged and is_identified(structure), solution.n_iter
        estimate = Estimate(parameters, solution.covariance())
        if not problem.weibull:
            estimate = Likelihood(structure, table.values, problem.histories).estimate(solution.x, estimate.covariance)
        self._estimates = [estimate]
        if self.covariance == "information" or self.no_standard_errors_:
            return parameters, structure.in_user_units(parameters.x, solution.covariance())[1]
        follows_last = self.cure_after == "auto" and self.cure_fraction and not problem.weibull
        reported = self._bootstrap(
            partial(refit, structure, table.values, problem.histories, penalty, follows_last),
            problem.histories.weight,
            structure.layout,
        )
        covariance = in_solver_units(lambda x: structure.rows_in_user_units(x[None])[0], parameters.x, reported)
        self._estimates = [replace(estimate, covariance=covariance)]
        return parameters, reported

    def _fit_by_imputation(
        self,
        problem: Problem,
        table: Incomplete,
        structure: Structure,
        penalty: Penalty | None,
        wider: ImputationModel | None,
    ) -> MonteCarloFit:
        if self.covariance == "bootstrap":
            raise ValueError(
                "covariance='bootstrap' needs an exact fit, but this one takes the Monte Carlo EM, whose standard "
                "errors come from Rubin's rules. Use covariance='information'."
            )
        warn_of_perfect_prediction(table)
        em = MonteCarloEM(structure, table, problem.histories, problem.used, problem.cure_after, penalty, wider)
        fitted = em.run(self.n_imputations, self.max_iter, self.n_jobs, self.random_state, self.verbose)
        layout, solutions = structure.layout, fitted.solutions
        worst = max(
            solutions, key=lambda fit: (layout.unbounded(fit.covariance()).sum(), not fit.converged, not fit.definite)
        )
        self._warn_of_faults(problem, structure, worst, penalty)
        if not fitted.solution.converged and is_identified(structure):
            warn(
                "The Monte Carlo EM stopped, as its likelihood has no maximum. Use fewer terms, a penalty or "
                "other_cause='equal'.",
                ConvergenceWarning,
            )
        elif fitted.unsettled and is_identified(structure):
            warn(
                f"The Monte Carlo EM did not settle in {len(fitted.path)} iterations, on "
                f"{listing('/'.join(layout.labels[k]) for k in fitted.unsettled)}. Look at params_trace_; raise "
                "max_iter or n_imputations, or use fewer terms.",
                ConvergenceWarning,
            )
        self.converged_ = not fitted.unsettled and is_identified(structure) and all(fit.converged for fit in solutions)
        self.n_iter_, self.log_likelihood_trace_ = len(fitted.path), np.array(fitted.trace)
        self.log_likelihood_ = float(np.mean([fit.value for fit in solutions]))
        if problem.weibull and (problem.histories.hidden.any() or not problem.lacks_covariates):
            # Hidden recurrences are integrated out, as in an exact fit, so that the two can be compared.
            chains, level = (fitted.chains, 0) if problem.lacks_covariates else (fitted.chains[:1], 2)
            each = (Likelihood(structure, table.completed(c.cells), problem.histories, level=level) for c in chains)
            self.log_likelihood_ = float(np.mean([likelihood(fitted.parameters.x)[0] for likelihood in each]))
        self.aic_ = 2 * (effective_parameters(fitted.solution, penalty) - self.log_likelihood_)

        reported = layout.report(fitted.path[0], fitted.combined.total)[0].index
        estimated = pd.MultiIndex.from_tuples(layout.labels, names=reported.names)
        iterations = pd.RangeIndex(1, self.n_iter_ + 1, name="iteration")
        self.params_trace_ = pd.DataFrame(fitted.path, iterations, estimated).reindex(columns=reported)
        columns = {"df": fitted.combined.df(np.inf), "fmi": fitted.combined.fmi(np.inf), "mc_error": fitted.mc_error}
        self._monte_carlo = pd.DataFrame(columns, estimated).reindex(reported)
        if self.no_standard_errors_:
            self._monte_carlo[["df", "fmi"]] = np.nan
        return fitted

    def _warn_of_faults(
        self, problem: Problem, structure: Structure, solution: Solution, penalty: Penalty | None
    ) -> None:
        layout = structure.layout
        layout.warn_of_aliasing()
        if self.cure_fraction:
            problem.warn_without_plateau()
        elif not problem.weibull:
            problem.warn_of_late_deaths()
        if not is_identified(structure):
            warn(
                "With Cox baselines, other_cause='separate' is not identified: the data cannot say which baseline "
                "an other-cause death belongs to. The estimates are those after a fixed number of EM steps, and "
                "the standard errors are too small. Use 'equal_baseline' or 'proportional', or Weibull baselines.",
                IdentifiabilityWarning,
            )
            return
        flat = layout.unbounded(solution.covariance())
        if penalty is not None and penalty.lasso is not None:
            flat &= penalty.lasso == 0
        levels = {(OTHER, "log_scale"), (UNCURED, "log_scale"), (UNCURED, "log_ratio")}
        if self.other_cause != "equal" and any(layout.labels[k] in levels for k in np.flatnonzero(flat)):
            warn(
                "The data cannot tell the two other-cause hazards apart: the likelihood is highest when all such "
                "deaths fall to the cured, or to those not cured. Use other_cause='equal', or other_cause_shrinkage.",
                IdentifiabilityWarning,
            )
        layout.warn_of_faults(solution, type(self).__name__, penalty, has_alpha=True)

    def summary(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Return the coefficients with their standard errors, confidence limits and p-values.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        exponentiate : bool, default=False
            Report ``coef``, ``lower`` and ``upper`` as ratios. ``se`` stays on the log scale.

        Returns
        -------
        DataFrame indexed by ``submodel`` and ``term``
            After a Monte Carlo EM it also has ``df``, Rubin's degrees of freedom; ``fmi``, the fraction
            of missing information; and ``mc_error``, the Monte Carlo standard error of ``coef``.
        """
        table = super().summary(level, exponentiate)
        if self.algorithm_ == "exact":
            return table
        df = self._monte_carlo["df"].to_numpy()
        table = wald_table(table.index, self.params_.to_numpy(), table["se"].to_numpy(), df, level, exponentiate)
        return pd.concat([table, self._monte_carlo], axis=1)

    def completed(self) -> list[tuple[Any, Outcome]]:
        """Return the proper imputations of a Monte Carlo EM, as ``(X, y)`` pairs in the containers of `fit`.

        X has no missing values, and in y follow-up for recurrence lasts as long as that for death.
        """
        check_is_fitted(self)
        if self._completed is None:
            raise ValueError("This fit was exact and imputed nothing; use algorithm='mcem' to get completed data.")
        return self._completed.pairs()
