"""The linear mixed model as a family of the imputation engine (Beesley 2018, appendix D.2)."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from .._chained import Completion, Extended, Family, Incomplete, Missingness, MissingnessModel, RowLikelihood, Side
from .._core import Floats, Ints
from .._kernels.mixed import trial_likelihoods
from .._kernels.terms import Table
from ._candidates import column_likelihood
from ._compiled import Lines, MixedSide
from ._fit import MixedProblem
from ._likelihood import Products
from ._sampler import MixedDraw, MixedSampler, MixedState, unit_errors


class MixedFamily(Family[MixedState]):
    """A Gibbs sampler with the stationary distribution of kernels (3.6) to (3.8).

    Pólya–Gamma variables make the missingness models normal in the random effects. The effects and the
    missing visits can then be integrated out of the draws of the parameters and of the covariates, which
    would otherwise hold each other in place. Call `attach` before the first sweep.

    Attributes
    ----------
    parts : the name of each random effect, and about its standard deviation
    """

    needs_sweeps = True

    def __init__(self, table: Incomplete, problem: MixedProblem, exact: bool, errors: str = "normal") -> None:
        self.table, self.problem, self.exact, self.errors = table, problem, exact, errors
        problem.warn_of_unseen_terms(table.values)
        self.fit = fit = problem.solve(problem.products(problem.matrix(table.values)), reml=True)
        self.sampler = MixedSampler(problem, fit)
        self.solution, self.missed, self.lines = fit.solution, self.sampler.missed, Lines.of(table, problem)

        # The first imputation regresses on each subject's predicted effects, ignoring the covariates.
        means = problem.outcome.sum(axis=1) / np.maximum(problem.observed.sum(axis=1), 1)
        centred = (problem.outcome - means[:, None]) * problem.seen_precision
        summary = np.column_stack([centred.sum(axis=0), (centred * problem.slope).sum(axis=0)])
        self.outcome_summary = (summary / (1 + problem.gram[:, [0, 2]]))[:, : problem.n_effects]

        # A variance estimated as zero gives no unit, so a little of the residual one is added.
        floor = fit.variances * np.array([0, 0, 0, 1]) + np.array([0.2, 0, 0.2, 0])
        variances = (problem.random_covariance(fit.variances) + problem.random_covariance(floor)).diagonal()
        names = ("intercept", "slope")[: problem.n_effects]
        self.parts = {f"latent[{name}]": float(np.sqrt(v)) for name, v in zip(names, variances, strict=True)}
        self.missingness, self._to_latent = Missingness([]), block_diag(1.0, problem.effects_to_user)
        self._names = [f"outcome/{name}" for name in problem.design.kept_names]
        self._deviations = [f"sd/{name}" for name in (*names, "residual")]

    def attach(self, models: Sequence[MissingnessModel]) -> None:
        """Finish the family with missingness models, which are built from its `parts`."""
        self.problem.warn_of_too_few_visits(uses_effects=bool(models))
        self.missingness = Missingness(models)
        if not models and len(self.problem.observed) <= self.problem.n_effects:
            self._deviations = []  # only the covariance of the visits is identified, and only it matters
        self.monitored = [*self._names, *self._deviations, *self.missingness.monitored]

    @cached_property
    def _complete(self) -> tuple[Floats, Products]:
        matrix = self.problem.matrix(self.table.values)
        return matrix, self.problem.products(matrix)

    def draw_alone(self, rng: np.random.Generator) -> Floats:
        """Return one imputation of the missed visits, if they are missing at random and no covariate is missing."""
        sampler, (matrix, products) = self.sampler, self._complete
        # The first round starts from the estimates; the second no longer depends on them.
        parameters = sampler.draw(sampler.draw(sampler.start, products, None, rng), products, None, rng)
        drawn = self._draw_visits(parameters, matrix, sampler.effects(parameters, products, None, rng), rng)
        return self.problem.location + self.problem.unit * drawn

    def _products(self, values: Floats) -> Products:
        if self.lines is None:
            return self.problem.products(self.problem.matrix(values))
        products = self.problem.empty_products()
        self.lines.summing(Table(values), products).run(None)
        return products

    def side(self, state: MixedState | None, columns: Sequence[Floats]) -> Side[MixedState]:
        return MixedSide(self, state, columns) if self.exact and state is not None else super().side(state, columns)

    def start(self, values: Floats, rng: np.random.Generator) -> MixedState:
        return self.update(MixedState(self.sampler.start), values, rng)

    def update(self, state: MixedState, values: Floats, rng: np.random.Generator) -> MixedState:
        problem, sampler, products = self.problem, self.sampler, self._products(values)
        parameters = sampler.draw(state.parameters, products, state.evidence, rng)
        if self.exact and not self.missingness.models:
            return MixedState(parameters, ())
        effects = sampler.effects(parameters, products, state.evidence, rng)
        draws = self.missingness.draw(state.missingness, effects.dot(problem.effects_to_user.T), rng)
        evidence = self.missingness.normal_evidence(draws, effects, self._to_latent, rng)
        if self.exact:
            return MixedState(parameters, draws, evidence)
        outcome = problem.outcome.T.copy()
        outcome[self.missed] = self._draw_visits(parameters, problem.matrix(values), effects, rng)
        return MixedState(parameters, draws, evidence, effects, outcome)

    def _draw_visits(self, parameters: MixedDraw, matrix: Floats, effects: Floats, rng: np.random.Generator) -> Floats:
        errors = unit_errors(self.errors, int(self.missed.sum()), rng)
        return self.sampler.missing_outcomes(parameters, matrix, effects, errors)

    def likelihood(self, state: MixedState, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        """Return the outcome's and the missingness's part of kernel (3.8), with the effects integrated out."""
        problem, parameters = self.problem, state.parameters
        evidence = self.sampler.nothing if state.evidence is None else state.evidence

        def of_means(means: Floats, subjects: Ints) -> Floats:
            data = (problem.outcome, problem.seen_precision, problem.slope)
            return trial_likelihoods(parameters.variances, problem.gram, evidence, subjects, *data, means)

        return column_likelihood(self.table, problem, parameters.coefficients, of_means, (values, rows, column))

    def predictors(self, state: MixedState, values: Floats, column: int, others: Floats) -> Floats | None:
        if state.effects is None or state.outcome is None:
            return None
        outcome = np.column_stack([state.effects[:, : self.problem.n_effects], state.outcome])
        return self.table.with_products(outcome, values, column, self.problem.terms.baseline_features)

    def extended(self, state: MixedState, outcome: Floats, values: Floats, rng: np.random.Generator) -> Extended:
        other, n = copy(self), len(self.problem.gram)
        other.problem = problem = self.problem.extended(*outcome.swapaxes(0, 1))
        other.sampler = MixedSampler(problem, self.fit)
        other.missed, other.lines = other.sampler.missed, None
        if state.effects is None or state.outcome is None:
            return other, MixedState(state.parameters)
        matrix, completed = problem.matrix(values), problem.outcome.T.copy()
        effects = other.sampler.effects(state.parameters, problem.products(matrix), None, rng)
        completed[other.sampler.missed] = other._draw_visits(state.parameters, matrix, effects, rng)
        effects[:n], completed[:n] = state.effects, state.outcome
        return other, MixedState(state.parameters, effects=effects, outcome=completed)

    def in_user_units(self, draws: Floats) -> Floats:
        """Turn rows of the contrast, the variances and each missingness model's coefficients into `monitored`."""
        problem, models, size = self.problem, self.missingness.models, self.problem.design.size
        edges = size + 5 + np.cumsum([0, *(len(model.names) for model in models)])
        return np.hstack(
            [
                problem.coefficients_to_user(-draws[:, :size].T).T,
                problem.deviations(draws[:, size + 1 : size + 5])[:, : len(self._deviations)],
                *(draws[:, edges[k] : edges[k + 1]] @ model.to_user.T for k, model in enumerate(models)),
            ]
        )

    def monitor(self, state: MixedState) -> Floats:
        return np.asarray(self.in_user_units(np.concatenate(state.pieces)[None])[0])

    def result(self, state: MixedState, values: Floats, rng: np.random.Generator) -> Completion:
        problem, effects = self.problem, state.effects
        if effects is None or state.outcome is None:
            effects, drawn = (
                self.sampler.effects(state.parameters, self._products(values), state.evidence, rng),
                np.empty(0),
            )
            if self.missed.any():
                drawn = self._draw_visits(state.parameters, problem.matrix(values), effects, rng)
        else:
            drawn = state.outcome[self.missed]
        return Completion(effects @ problem.effects_to_user.T, problem.location + problem.unit * drawn)
