"""The linear mixed model as a family of the imputation engine (Beesley 2018, appendix D.2)."""

from dataclasses import dataclass

import numpy as np

from .._chained import Family, Incomplete, RowLikelihood
from .._chained.missingness import Completion, Draws, Missingness
from .._core.typing import Floats, Ints
from .._kernels.mixed import effect_covariances
from ._fit import MixedProblem
from ._sampler import MixedDraw, MixedSampler
from ._terms import VisitTerms


@dataclass(frozen=True)
class MixedState:
    """One stream's parameters, and what its missingness models say about the effects.

    Regression imputation also keeps the `effects` and the completed `outcome` that it conditions on.
    """

    parameters: MixedDraw
    missingness: Draws | None = None
    evidence: Floats | None = None
    effects: Floats | None = None
    outcome: Floats | None = None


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

    def __init__(self, table: Incomplete, terms: VisitTerms, visits: Floats, random: str, exact: bool) -> None:
        self.table, self.exact = table, exact
        self.problem = problem = MixedProblem(terms, table.values, visits, random)
        problem.warn_of_too_few_visits()
        fit = problem.solve(problem.products(problem.matrix(table.values)), reml=True)
        self.sampler = MixedSampler(problem, fit)
        self.baseline_features = [feature for feature in terms.features if max(feature) < terms.n_columns]
        self.missed = ~problem.observed.T

        # The first imputation regresses on each subject's predicted effects, ignoring the covariates.
        means = problem.outcome.sum(axis=1) / np.maximum(problem.observed.sum(axis=1), 1)
        centred = problem.outcome - problem.observed * means[:, None]
        summary = (problem.basis.T @ centred).T / (1 + problem.gram[:, [0, 2]])
        self.outcome_summary = summary[:, : problem.n_effects]

        # A variance estimated as zero gives no unit, so a little of the residual one is added.
        floor = fit.variances * np.array([0, 0, 0, 1]) + np.array([0.2, 0, 0.2, 0])
        variances = (problem.random_covariance(fit.variances) + problem.random_covariance(floor)).diagonal()
        names = ("intercept", "slope")[: problem.n_effects]
        self.parts = {f"latent[{name}]": float(np.sqrt(v)) for name, v in zip(names, variances, strict=True)}
        self.missingness = Missingness([])
        self._names = [f"outcome/{name}" for name in problem.design.kept_names]
        self._names += [f"sd/{name}" for name in (*names, "residual")]

    def attach(self, missingness: Missingness) -> None:
        """Finish the family with missingness models, which are built from its `parts`."""
        self.missingness, self.monitored = missingness, [*self._names, *missingness.monitored]

    def start(self, values: Floats, rng: np.random.Generator) -> MixedState:
        return self.update(MixedState(self.sampler.start), values, rng)

    def update(self, state: MixedState, values: Floats, rng: np.random.Generator) -> MixedState:
        problem, sampler = self.problem, self.sampler
        matrix = problem.matrix(values)
        products = problem.products(matrix)
        parameters = sampler.draw(state.parameters, products, state.evidence, rng)
        if self.exact and not self.missingness.models:
            return MixedState(parameters, ())
        effects = sampler.effects(parameters, products, state.evidence, rng)
        latent = effects @ problem.effects_to_user.T
        draws = self.missingness.draw(state.missingness, latent, rng)
        evidence = self.missingness.normal_evidence(draws, latent, problem.effects_to_user, rng)
        if self.exact:
            return MixedState(parameters, draws, evidence)
        outcome = problem.outcome.T.copy()
        outcome[self.missed] = self._draw_visits(parameters, matrix, effects, rng)
        return MixedState(parameters, draws, evidence, effects, outcome)

    def _draw_visits(self, parameters: MixedDraw, matrix: Floats, effects: Floats, rng: np.random.Generator) -> Floats:
        return self.sampler.missing_outcomes(parameters, matrix, effects, rng.standard_normal(self.missed.sum()))

    def likelihood(self, state: MixedState, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        """Return the outcome's and the missingness's part of kernel (3.8), with the effects integrated out."""
        problem, parameters, n_levels = self.problem, state.parameters, self.table.n_levels(column)
        evidence = (self.sampler.nothing if state.evidence is None else state.evidence).take(rows, axis=0)
        s00, s01, s11 = effect_covariances(parameters.variances, problem.gram.take(rows, axis=0), evidence)
        precision = parameters.deviation**-2

        # The means are a straight line in a number, so two trial values fix them; a factor needs every level.
        kind = self.table.types[column]
        step = float(np.ptp(values[:, column] if kind.support is None else kind.support)) or 1.0
        origin = kind.smallest
        points = np.arange(float(n_levels)) if n_levels else np.array([origin, origin + step])
        trial = np.tile(values.take(rows, axis=0), (len(points), 1))
        trial[:, column] = points.repeat(len(rows))
        for follower, rule in self.table.followers.items():
            trial[:, follower] = rule(self.table.types[follower], trial)
        means = problem.means(trial, parameters.coefficients).reshape(-1, len(points), len(rows))
        residual = (problem.outcome.take(rows, axis=1)[:, None] - means) * problem.observed.take(rows, axis=1)[:, None]
        level, slope = (precision * problem.basis.T @ residual.reshape(len(residual), -1)).reshape(2, len(points), -1)
        level, slope = level + evidence[:, 3], slope + evidence[:, 4]

        explained = level * (s00 * level + 2 * s01 * slope) + s11 * slope * slope
        at_points = (explained - precision * (residual * residual).sum(axis=0)).T / 2
        if n_levels:
            return lambda levels, subset: np.take_along_axis(at_points[subset], levels.astype(np.intp), axis=1)
        change, d0, d1 = residual[:, 1] - residual[:, 0], level[1] - level[0], slope[1] - slope[0]
        bend = (d0 * (s00 * d0 + 2 * s01 * d1) + s11 * d1 * d1 - precision * (change * change).sum(axis=0))[:, None] / 2
        rise = at_points[:, 1:] - at_points[:, :1] - bend

        def log_likelihood(candidates: Floats, subset: Ints | slice) -> Floats:
            share = (candidates - origin) / step
            return np.asarray(share * (rise[subset] + bend[subset] * share))

        return log_likelihood

    def predictors(self, state: MixedState, values: Floats, column: int, others: Floats) -> Floats | None:
        if state.effects is None or state.outcome is None:
            return None
        outcome = np.column_stack([state.effects[:, : self.problem.n_effects], state.outcome])
        return self.table.with_products(outcome, values, column, self.baseline_features)

    def monitor(self, state: MixedState) -> Floats:
        problem, parameters = self.problem, state.parameters
        return np.concatenate(
            [
                problem.coefficients_to_user(parameters.coefficients),
                np.sqrt(problem.random_covariance(parameters.variances).diagonal()),
                [problem.unit * parameters.deviation],
                *self.missingness.monitor(state.missingness or ()),
            ]
        )

    def result(self, state: MixedState, values: Floats, rng: np.random.Generator) -> Completion:
        problem, effects = self.problem, state.effects
        if effects is None or state.outcome is None:
            matrix = problem.matrix(values)
            effects = self.sampler.effects(state.parameters, problem.products(matrix), state.evidence, rng)
            drawn = self._draw_visits(state.parameters, matrix, effects, rng)
        else:
            drawn = state.outcome[self.missed]
        return Completion(effects @ problem.effects_to_user.T, problem.location + problem.unit * drawn)
