"""The MMRM that users see."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._core import Bools, Features, Floats, Seed, check_flag, check_option
from ..._data import warn_if_out_of_order
from ..._fitting import Declared, Solution, WaldTest, all_or_nothing, f_test
from .._base import VisitModel
from .._quantities import Means, find_visits
from .._schedule import visit_labels
from .inference import BellMcCaffrey, Satterthwaite, joint_df, kenward_roger, robust, satterthwaite
from .likelihood import MMRMLikelihood, Point, warn_of_faults
from .problem import MMRMProblem, read_groups
from .structures import STRUCTURES
from .visits import FreeVisits

_SANDWICHES = ("robust", "bias_reduced")


class MMRM(VisitModel):
    """The mixed model for repeated measures: the usual primary analysis of a trial with scheduled visits.

    Each visit has its own mean, and a subject's visits are jointly normal. There are no random effects, and nothing is
    assumed about the course in time. Every observed visit is used, so the estimates are valid if visits are missing at
    random.

    The first visit is the reference. So ``treatment[BtheB]`` is the effect there, and ``treatment[BtheB]:visit[8]``
    is what the visit labelled 8 adds to it.

    Parameters
    ----------
    features : list or formula, optional
        The columns to use, by default all. A tuple is their product.
    time_interactions : list, formula or "all", default="all"
        The features whose effect differs between the visits. One that is not among `features` has no effect at the
        first visit, as randomisation implies for the arm if that visit is the baseline.
    structure : {"unstructured", "toeplitz", "ar1", "compound_symmetry"}, default="unstructured"
        The correlation is free for each pair of visits; depends on how many visits apart they are; falls
        geometrically with that; or is the same for all. Each visit always has its own variance.
    covariance_by : column, optional
        Each of its levels gets a covariance of its own.
    df : {"satterthwaite", "kenward_roger"}, default="satterthwaite"
        For one contrast they have the same degrees of freedom. Kenward and Roger [1]_ also widen the standard errors
        for the uncertainty of the covariance; this is their linear form, as in SAS. It needs `reml`.
    reml : bool, default=True
        Maximise the restricted likelihood. Use False to compare models with different terms.
    covariance : {"information", "robust", "bias_reduced", "bootstrap"}, default="information"
        That of generalised least squares; the sandwich (CR0), which holds if the structure is wrong; the sandwich
        corrected for small samples (CR2); or the bootstrap over subjects. The two sandwiches have the degrees of
        freedom of Bell and McCaffrey [2]_.
    n_bootstrap : int, default=200
    n_jobs : int, optional
        The number of joblib workers for the bootstrap.
    random_state : int or generator, optional
        Seeds the bootstrap.

    Attributes
    ----------
    params_ : Series
        The coefficients, in the submodel ``outcome``. An aliased term is NaN.
    covariance_ : DataFrame
        Their covariance.
    df_resid_ : ndarray
        The degrees of freedom of each.
    residual_covariance_ : DataFrame, or dict of them by level of `covariance_by`
        The covariance of a subject's visits.
    visits_ : list
        The labels of the visits: y's column names, or else 0, 1, 2, ….
    log_likelihood_, aic_ : float
        Of the restricted likelihood if `reml`. The variances and correlations count as parameters.
    converged_ : bool
    n_iter_ : int
        The number of Newton steps.

    References
    ----------
    .. [1] Kenward and Roger (1997), Biometrics 53.
    .. [2] Bell and McCaffrey (2002), Survey Methodology 28.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_btheb()
    >>> X, y = X.assign(baseline=y[0]), y.drop(columns=0)
    >>> model = ck.MMRM(time_interactions=["baseline", "treatment"]).fit(X, y)
    >>> model.summary().loc[("outcome", "treatment[BtheB]"), ["coef", "se", "df"]].round(2).tolist()
    [-3.16, 1.79, 94.19]
    """

    _imputer = "DropoutImputer"

    def __init__(
        self,
        features: Features = None,
        time_interactions: Sequence[Hashable] | str = "all",
        structure: str = "unstructured",
        covariance_by: Hashable | None = None,
        df: str = "satterthwaite",
        reml: bool = True,
        covariance: str = "information",
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.features = features
        self.time_interactions = time_interactions
        self.structure = structure
        self.covariance_by = covariance_by
        self.df = df
        self.reml = reml
        self.covariance = covariance
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit by restricted or full maximum likelihood.

        Parameters
        ----------
        X : array or data frame of shape (n_subjects, n_columns)
            The columns in use must be complete; see `DropoutImputer` otherwise.
        y : array or data frame of shape (n_subjects, n_visits)
            NaN where a visit was missed. The visits may have any labels. `pivot_visits` makes it from a long table.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: a weight of 2 counts as two such subjects. With a sandwich they are sampling weights.
        """
        self._check_options()
        values, visits, labels, weight = self._read_data(X, y, sample_weight)
        self.visits_ = visit_labels(labels, visits.shape[1])
        if self.structure in ("toeplitz", "ar1"):
            warn_if_out_of_order(labels)
        self._free = free = FreeVisits(
            self._schema, values, visits, self.visits_, self.features, self.time_interactions, weight
        )
        free.warn(self._schema)
        self._terms, self._used = free.terms, free.used
        self._refuse_missing(values, self._used)
        groups = read_groups(self.covariance_by, self._schema, values)

        problem = MMRMProblem(free.terms, values, visits[:, free.positions], self.structure, groups, weight)
        solution, point = MMRMLikelihood(problem, problem.sums(values), self.reml).solve()
        warn_of_faults(problem, solution)

        design, coefficients = problem.design, problem.of_design(point.coefficients)
        self._design, self._coefficients = design, problem.unstandardised(coefficients)
        self._to_user = problem.unit * design.to_user() @ problem.rotation
        covariance, self._df = self._inference(solution, point, values)
        self.params_, self.covariance_ = problem.layout.report(problem.coefficients_to_user(coefficients), covariance)
        self.df_resid_ = np.full(len(self.params_), np.nan)
        self.df_resid_[design.kept] = self._df(self._to_user)
        frames = [pd.DataFrame(problem.unit**2 * own, problem.labels, problem.labels) for own in point.covariances]
        self.residual_covariance_ = (
            frames[0] if groups.column is None else dict(zip(groups.levels, frames, strict=True))
        )
        # The restricted likelihood depends on the units of the terms as well as those of y.
        units = np.log(problem.rotation.diagonal() * problem.unit / design.scale).sum()
        self.log_likelihood_ = float(point.value - problem.n_observed * np.log(problem.unit) + self.reml * units)
        self.aic_ = 2 * (design.size + len(solution.x) - self.log_likelihood_)
        wider = ["toeplitz"] * (self.structure in ("ar1", "compound_symmetry")) + ["unstructured"]
        forms = [f"structure={name!r}" for name in dict.fromkeys([self.structure, *wider])]
        self._describe_likelihood(visits[:, free.positions], weight, self.reml, *forms)
        self.converged_, self.n_iter_ = solution.converged, solution.n_iter
        return self

    def _check_options(self) -> None:
        check_option("structure", self.structure, STRUCTURES)
        check_option("df", self.df, ("satterthwaite", "kenward_roger"))
        check_flag("reml", self.reml)
        check_option("covariance", self.covariance, ("information", *_SANDWICHES, "bootstrap"))
        if self.df == "kenward_roger" and not (self.reml and self.covariance == "information"):
            raise ValueError(
                "df='kenward_roger' corrects the model's own covariance at the restricted maximum, so it needs "
                "reml=True and covariance='information'. Otherwise use df='satterthwaite'."
            )

    def _inference(
        self, solution: Solution, point: Point, values: Floats
    ) -> tuple[Floats, Satterthwaite | BellMcCaffrey]:
        """Return the covariance in the user's units, and the rule for degrees of freedom."""
        to_user, problem = self._to_user, point.problem
        if self.covariance in _SANDWICHES:
            covariance, sandwich_rule = robust(point, self.covariance == "bias_reduced")
            return to_user @ covariance @ to_user.T, sandwich_rule
        rule = satterthwaite(solution, point)
        if self.covariance == "bootstrap":
            refit = partial(_refit, problem, values, self.reml, solution.x)
            return self._bootstrap(refit, problem.weight, problem.layout), rule
        covariance = kenward_roger(solution, point, rule) if self.df == "kenward_roger" else point.covariance
        return to_user @ covariance @ to_user.T, rule

    def summary(self, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """Return the coefficients with their standard errors, Student's limits and p-values, and degrees of freedom.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        exponentiate : bool, default=False
            Report ``coef``, ``lower`` and ``upper`` as ratios. ``se`` stays on the log scale.

        Returns
        -------
        DataFrame indexed by ``submodel`` and ``term``
        """
        return super().summary(level, exponentiate).assign(df=self.df_resid_)

    def _wald(self, weights: Floats) -> WaldTest:
        plain, own = super()._wald(weights), weights[:, self._design.kept]
        if self.df == "kenward_roger":
            assert isinstance(self._df, Satterthwaite)
            scale, df = self._df.kenward_roger_test(own @ self._to_user)
            return f_test(scale * plain.statistic, len(own), df)
        kept = self._design.kept
        axes = np.linalg.eigh(own @ self.covariance_.to_numpy()[np.ix_(kept, kept)] @ own.T)[1]
        return f_test(plain.statistic, len(own), joint_df(self._df(axes.T @ own @ self._to_user)))

    def _contrast_df(self, weights: Floats) -> float:
        contrast = weights[self._design.kept] @ self._to_user
        return float(self._df(contrast[None])[0]) if contrast.any() else np.inf

    def _declare(self, name: str, times: Any) -> Declared:
        labels = [self.visits_[position] for position in self._free.positions]
        visits = find_visits(times, labels)

        def tables(values: Floats) -> Any:
            return self._terms.long(values).reshape(len(labels), len(values), -1)[visits]

        means = Means(self, self._design, tables, len(visits), lambda weights: self._df(weights @ self._to_user))
        return Declared([means], [labels[visit] for visit in visits])

    def _means(self, values: Floats, visits: Bools) -> Floats:
        self._refuse_missing(values, self._used)
        return self._free.with_known(values, super()._means(values, visits[:, self._free.positions]))


def _refit(problem: MMRMProblem, values: Floats, reml: bool, start: Floats, counts: Floats) -> Floats | None:
    try:
        solution, point = MMRMLikelihood(problem, problem.sums(values, counts), reml).solve(start)
    except ValueError:
        return None
    lost = problem.layout.unbounded(problem.rotation @ point.covariance @ problem.rotation.T) | (not solution.converged)
    return np.where(lost, np.nan, problem.coefficients_to_user(problem.of_design(point.coefficients)))
