"""The mixture of generalised linear models as a family of the imputation engine (Beesley 2018, appendix D.4)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._chained import Family, Incomplete, RowLikelihood
from .._chained.draws import draw_levels
from .._chained.elliptical import Coefficients, draw_coefficients, first_coefficients
from .._chained.missingness import Completion, Draws, Missingness
from .._core.glm import draw_linear, log_class_probabilities, multinomial_objective
from .._core.newton import Objective
from .._core.penalty import Penalty, weak_prior
from .._core.terms import Feature
from .._core.typing import Floats, Ints
from ._fit import SUBMODELS, MixtureModel
from ._likelihood import Parameters, component_objective, log_sum
from ._responses import Response


@dataclass(frozen=True)
class MixtureState:
    """One stream's parameters and classes.

    `regressions` holds the membership model's draw and then, unless they are normal, the components'.
    Regression imputation also keeps the completed `outcome` that it conditions on.
    """

    parameters: Parameters
    regressions: tuple[Coefficients, ...] | None = None
    missingness: Draws | None = None
    classes: Ints | None = None
    outcome: Floats | None = None


class MixtureFamily(Family[MixtureState]):
    """A Gibbs sampler: the classes, then the parameters given them, then the covariates with the class summed out.

    Every stream starts from one maximum likelihood fit, whose components are in order of intercept, so a
    class has the same number in all of them. Call `attach` before the first sweep.

    Attributes
    ----------
    parts : the name of each class but the first, and 1 as its unit
    """

    needs_sweeps = True

    def __init__(
        self,
        table: Incomplete,
        features: Mapping[str, Sequence[Feature]],
        response: Response,
        n_components: int,
        y: Floats,
        generators: Sequence[np.random.Generator],
        exact: bool,
    ) -> None:
        self.table, self.response, self.exact = table, response, exact
        features = table.with_auxiliaries(features)
        self.features = list(dict.fromkeys([*features["component"], *features["membership"]]))
        self.model = model = MixtureModel(response, n_components, *(table.design(features[s]) for s in SUBMODELS))
        self.seen, self.missed = ~np.isnan(y), np.flatnonzero(np.isnan(y))
        self.y = np.where(self.seen, (y - response.location) / response.unit, 0.0)
        self._centre, self._spread = self.y[self.seen].mean(), self.y[self.seen].std() or 1.0
        self.outcome_summary = np.column_stack([self.seen * (self.y - self._centre) / self._spread, ~self.seen])
        self.priors = [weak_prior((n_components - 1) * model.membership.size, slice(0, None, model.membership.size))]
        self.priors += [weak_prior(model.component.size)] * n_components

        complete = self.seen.copy()
        for rows in table.missing.values():
            complete[rows] = False
        # Placeholders blur the components, so they are used only if the complete rows are too few.
        rows = np.flatnonzero(complete if complete.sum() >= 5 * model.layout.size else self.seen)
        x = model.solve(table.values[rows], y[rows], np.ones(len(rows)), generators)[0].x
        self.first = model.parameters(model.renumbering(model.by_intercept(x)) @ x)
        self.parts = {f"latent[{k}]": 1.0 for k in range(1, n_components)}
        self.missingness, self._indicators = Missingness([]), np.eye(n_components)

    def attach(self, missingness: Missingness) -> None:
        """Finish the family with missingness models, which are built from its `parts`."""
        self.missingness = missingness
        self.monitored = [*map("/".join, self.model.layout.labels), *missingness.monitored]

    def start(self, values: Floats, rng: np.random.Generator) -> MixtureState:
        return self.update(MixtureState(self.first), values, rng)

    def log_weights(self, parameters: Parameters, matrices: tuple[Floats, Floats]) -> Floats:
        """Return the log joint density of each class and the outcome, if observed, as classes by subjects."""
        density = self.response.log_density(self.y, parameters.coefficients @ matrices[0].T, parameters.log_sd)
        return log_class_probabilities(matrices[1], parameters.membership).T + density * self.seen

    def update(self, state: MixtureState, values: Floats, rng: np.random.Generator) -> MixtureState:
        matrices = self.model.matrices(values)
        log_weight, draws = self.log_weights(state.parameters, matrices), state.missingness
        if draws:
            draws, evidence = self.missingness.class_evidence(draws, log_weight, rng)
            log_weight += evidence
        classes = draw_levels(log_weight.T, rng)
        members = self._indicators.take(classes, axis=0)
        parameters, regressions = self._draw_parameters(state, matrices, members, rng)
        draws = self.missingness.draw(draws, members[:, 1:], rng)
        if self.exact:
            return MixtureState(parameters, regressions, draws)
        outcome = self.y.copy()
        outcome[self.missed] = self._draw_outcomes(parameters, matrices[0], classes, rng)
        return MixtureState(parameters, regressions, draws, classes, outcome)

    def _draw_parameters(
        self, state: MixtureState, matrices: tuple[Floats, Floats], members: Floats, rng: np.random.Generator
    ) -> tuple[Parameters, tuple[Coefficients, ...]]:
        regressions: list[Coefficients] = []

        def draw(objective: Objective, start: Floats, prior: Penalty) -> Floats:
            last = state.regressions[len(regressions)] if state.regressions else None
            regressions.append(draw_coefficients(objective, last or first_coefficients(objective, start, prior), prior, rng))
            return regressions[-1].drawn

        membership = np.zeros(len(self.first.membership))
        if len(membership):
            membership = draw(multinomial_objective(matrices[1], members), membership, self.priors[0])
        coefficients, log_sd = np.zeros(self.first.coefficients.shape), np.zeros(self.first.log_sd.shape)
        for k, prior in enumerate(self.priors[1:]):
            rows = np.flatnonzero(members[:, k] * self.seen)
            matrix, y = matrices[0].take(rows, axis=0), self.y[rows]
            if self.response.has_scale:
                _, coefficients[k], deviation = draw_linear(matrix, y, rng)
                log_sd[k] = np.log(deviation)
            else:
                coefficients[k, 0] = self.response.link(float(self._centre))
                objective = component_objective(self.response, matrix, y, np.ones(len(y)))
                coefficients[k] = draw(objective, coefficients[k].copy(), prior)
        return Parameters(coefficients, log_sd, membership), tuple(regressions)

    def _draw_outcomes(self, parameters: Parameters, matrix: Floats, classes: Ints, rng: np.random.Generator) -> Floats:
        own = classes[self.missed]
        predictor = np.einsum("ij,ij->i", matrix[self.missed], parameters.coefficients[own])
        return self.response.draw(predictor, parameters.log_sd[own, 0], rng)

    def _evidence(self, state: MixtureState) -> Floats:
        return self.missingness.by_class(state.missingness or (), (self.model.n_components, len(self.y)))

    def likelihood(self, state: MixtureState, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        """Return the outcome's and the missingness's part of kernel (3.8), with the class summed out."""
        model, parameters = self.model, state.parameters
        along = (values.take(rows, axis=0), column, self.table.n_levels(column))
        means = [model.component.along(*along, own) for own in parameters.coefficients]
        odds = []
        if model.membership.terms_of(column).any():
            by_class = parameters.membership.reshape(-1, model.membership.size)
            odds = [model.membership.along(*along, own) for own in by_class]
        known = self._evidence(state).take(rows, axis=1)
        if not odds:
            known += log_class_probabilities(model.membership.matrix(along[0]), parameters.membership).T
        y, seen, log_sd = self.y[rows, None], self.seen[rows, None], parameters.log_sd[:, :, None]

        def log_likelihood(candidates: Floats, subset: Ints | slice) -> Floats:
            predictor = np.array([mean(candidates, subset) for mean in means])
            joint = self.response.log_density(y[subset], predictor, log_sd) * seen[subset] + known[:, subset, None]
            if not odds:
                return log_sum(joint)
            log_odds = np.array([np.zeros(candidates.shape), *(each(candidates, subset) for each in odds)])
            return log_sum(joint + log_odds) - log_sum(log_odds)

        return log_likelihood

    def predictors(self, state: MixtureState, values: Floats, column: int, others: Floats) -> Floats | None:
        if state.classes is None or state.outcome is None:
            return None
        members = self._indicators[state.classes]
        outcome = members * ((state.outcome - self._centre) / self._spread)[:, None]
        crossed = (members[:, 1:, None] * others[:, None, 1:]).reshape(len(values), -1)
        own = self.table.with_products(np.column_stack([members[:, 1:], outcome]), values, column, self.features)
        return np.column_stack([own, crossed])

    def monitor(self, state: MixtureState) -> Floats:
        x = state.parameters.vector(self.response.has_scale)
        estimate, _ = self.model.to_user(x, self.model.layout.metric)
        return np.concatenate([estimate, *self.missingness.monitor(state.missingness or ())])

    def result(self, state: MixtureState, values: Floats, rng: np.random.Generator) -> Completion:
        classes = state.classes
        if classes is None or state.outcome is None:
            matrices = self.model.matrices(values)
            classes = draw_levels((self.log_weights(state.parameters, matrices) + self._evidence(state)).T, rng)
            drawn = self._draw_outcomes(state.parameters, matrices[0], classes, rng)
        else:
            drawn = state.outcome[self.missed]
        return Completion(classes, self.response.location + self.response.unit * drawn)
