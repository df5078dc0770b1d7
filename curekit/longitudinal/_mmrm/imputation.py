"""The MMRM as a family of the imputation engine."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.special import betaincc

from ..._chained import Completion, Extended, Family, Incomplete, RowLikelihood
from ..._core import Bools, DataWarning, Floats, Ints, listing, warn
from ..._data import feature_name
from .._candidates import column_likelihood, follow
from .._fixed import TooFewVisitsError
from .._sampler import unit_errors
from .likelihood import MMRMLikelihood, singular_advice
from .problem import Groups, MMRMProblem
from .sampler import MMRMDraw, MMRMSampler
from .strategies import Continuation, Strategy
from .visits import FreeVisits

# A feature follows the arm if it explains this share of the arm's variance, beyond any chance imbalance.
_FOLLOWS, _FALSE_ALARM = 0.3, 1e-6


class MMRMFamily(Family[MMRMDraw]):
    """Draws the parameters and any missing covariates from the observed visits, and the missed visits last.

    The strategy bears on that last step alone. Each visit's regression on the earlier ones must have `spare` residual
    degrees of freedom; with none the posterior is improper.
    """

    def __init__(
        self,
        table: Incomplete,
        free: FreeVisits,
        visits: Floats,
        covariance: tuple[str, Groups],
        strategy: Strategy,
        errors: str,
        spare: int = 1,
    ) -> None:
        self.table, self.free, self.strategy, self.errors, self.missed = table, free, strategy, errors, np.isnan(visits)
        self._on_scale: Callable[[Floats], Floats] | None = None
        self.values = values = follow(table, table.values.copy())
        self.problem = problem = MMRMProblem(free.terms, values, visits[:, free.positions], *covariance)
        self._check_numbers(spare)
        self.sums = problem.sums(values)
        self.solution = MMRMLikelihood(problem, self.sums, reml=True).solve()[0]
        if not (self.solution.converged and self.solution.definite):
            raise TooFewVisitsError(f"The data do not determine the covariance of the MMRM. {singular_advice(problem)}")
        self.sampler, self._continuation = MMRMSampler(problem, self.solution), Continuation(problem, values, strategy)

        centred = problem.outcome.T - problem.outcome.sum(axis=1) / problem.seen.sum(axis=0)
        self.outcome_summary = ((centred * problem.seen).sum(axis=1) / np.maximum(problem.seen.sum(axis=1), 1))[:, None]
        self.monitored = [f"outcome/{name}" for name in problem.design.kept_names] + [
            f"sd/visit[{label}]{problem.groups.describe(group)}"
            for group in range(len(problem.spans))
            for label in problem.labels
        ]

    def _check_numbers(self, spare: int) -> None:
        problem = self.problem
        earlier = np.arange(problem.n_visits) * (problem.structure_name == "unstructured")
        needed = earlier + -(-problem.design.size // problem.n_visits) + spare
        for group in range(len(problem.spans)):
            counts = problem.seen[problem.group == group].sum(axis=0)
            if (counts < needed).any():
                visit = int(np.argmin(counts - needed))
                raise TooFewVisitsError(
                    f"Only {counts[visit]} sample(s){problem.groups.describe(group)} attended the visit "
                    f"{problem.labels[visit]!r}, and imputing under this MMRM needs {needed[visit]}. Give the model "
                    "fewer time_interactions or a simpler structure, or drop that visit."
                )

    def check_reference(self) -> None:
        """Refuse an arm that the model cannot tell from other columns, since moving it would not move them."""
        column, design = self.strategy.column, self.problem.subjects
        if column is not None and self.strategy.name != "mar":
            moved = design.matrix(self.strategy.in_reference(self.values)) - self.sums.z
            others = self.values[:, column] != self.strategy.code
            if not others.any() or not moved[others].any(axis=1).all():
                raise ValueError(
                    f"The model does not tell the reference arm from every other level of "
                    f"{listing([self.table.schema.names[column]])}: that column is constant, or aliased with earlier "
                    "ones, or enters only through a function. Keep one column for the arm, and make it a feature."
                )
            self._warn_of_stand_ins(column, others)

    def _warn_of_stand_ins(self, column: int, others: Bools) -> None:
        """Warn of features that take a part of the arm's effect, which a subject would then keep after drop-out."""
        design, schema, arm = self.problem.subjects, self.table.schema, others - others.mean()
        fixed, names = np.flatnonzero(~design.terms_of(column))[1:], []
        for feature in dict.fromkeys(design.features[k] for k in fixed):
            terms = self.sums.z[:, [k for k in fixed if design.features[k] == feature]]
            share, size = arm @ terms @ np.linalg.lstsq(terms, arm)[0] / (arm @ arm), terms.shape[1]
            if share > _FOLLOWS and betaincc(size / 2, (len(arm) - size - 1) / 2, min(share, 1.0)) < _FALSE_ALARM:
                names.append(feature_name(feature, schema))
        if names:
            warn(
                f"The arm {schema.names[column]!r} can largely be told from {listing(names)}, which "
                f"strategy={self.strategy.name!r} leaves as it is, so those who drop out keep any effect that the "
                "model gives to it. Unless it was fixed before randomisation, as a dose or the treatment received is "
                "not, drop it from X: every complete column enters the imputation model.",
                DataWarning,
            )

    def use_scale(self, transform: Callable[[Floats], Floats]) -> None:
        """Say how the visits were transformed, which the rules of those left out do not know."""
        self._on_scale = transform

    def draw_alone(self, rng: np.random.Generator) -> Floats:
        """Return one imputation of the missed visits, if no covariate is missing."""
        return self._draw_visits(self._continuation, self.sampler.draw(self.sums, rng), self.values, rng)

    def _draw_visits(self, rest: Continuation, state: MMRMDraw, values: Floats, rng: np.random.Generator) -> Floats:
        drawn = rest.draw(state, unit_errors(self.errors, rest.seen.shape, rng))
        if not self.free.known:
            return drawn[~rest.seen]
        visits = np.zeros(self.problem.seen.shape)
        visits[rest.rows] = drawn
        visits = self.free.with_known(values, visits)
        if self._on_scale is not None:
            for each in self.free.known:
                visits[:, each.visit] = self._on_scale(visits[:, each.visit])
        return visits[self.missed]

    def start(self, values: Floats, rng: np.random.Generator) -> MMRMDraw:
        return self.sampler.draw(self.problem.sums(values), rng)

    def update(self, state: MMRMDraw, values: Floats, rng: np.random.Generator) -> MMRMDraw:
        return self.sampler.step(state, self.problem.sums(values), rng)

    def likelihood(self, state: MMRMDraw, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        """Return the normal density of the visits that were seen."""
        problem = self.problem

        def of_means(means: Floats, subjects: Ints) -> Floats:
            residual = (problem.outcome[:, None, subjects] - means).T
            return np.asarray(((residual @ state.precisions[problem.pattern[subjects]]) * residual).sum(axis=2) / -2)

        coefficients = problem.of_design(state.coefficients)
        return column_likelihood(self.table, problem, coefficients, of_means, (values, rows, column))

    def extended(self, state: MMRMDraw, outcome: Floats, values: Floats, rng: np.random.Generator) -> Extended:
        other, fitted, visits = copy(self), self.problem, outcome[:, 0, self.free.positions]
        other.problem = problem = copy(fitted)
        problem.seen, problem.group = ~np.isnan(visits), fitted.groups.of(values[len(fitted.seen) :])
        if (problem.group >= len(fitted.groups.codes)).any():
            raise ValueError(f"Column {fitted.groups.name!r} has a value that the model has no covariance for.")
        problem.find_patterns()
        precisions = problem.precisions(state.covariances)
        added = np.where(problem.seen, (visits - fitted.location) / fitted.unit, 0.0)
        problem.outcome = np.hstack([fitted.outcome, added.T])
        problem.pattern = np.append(fitted.pattern, len(state.precisions) + problem.pattern)
        return other, replace(state, precisions=np.concatenate([state.precisions, precisions]))

    def monitor(self, state: MMRMDraw) -> Floats:
        problem = self.problem
        deviations = problem.unit * np.sqrt(state.covariances.diagonal(axis1=1, axis2=2))
        return np.append(problem.coefficients_to_user(problem.of_design(state.coefficients)), deviations)

    def result(self, state: MMRMDraw, values: Floats, rng: np.random.Generator) -> Completion:
        rest = Continuation(self.problem, values, self.strategy)
        return Completion(np.empty((len(values), 0)), self._draw_visits(rest, state, values, rng))
