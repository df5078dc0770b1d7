"""The mixture of generalised linear models as a family of the imputation engine (Beesley 2018, appendix D.4)."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from .._chained import (
    Coefficients,
    Completion,
    Draws,
    Extended,
    Family,
    Incomplete,
    Missingness,
    MissingnessModel,
    RowLikelihood,
    draw_coefficients,
    draw_levels,
    tabulated,
)
from .._core import Floats, Ints
from .._data import Feature, used_columns
from .._fitting import draw_linear, log_class_probabilities, multinomial_objective, weak_prior
from ._fit import MIXTURE_SUBMODELS, MixtureModel, matching_order
from ._likelihood import Parameters, component_objective, log_sum
from ._responses import Response


@dataclass(frozen=True)
class MixtureState:
    """One stream's parameters and classes.

    `evidence` is the log-likelihood of the missingness, as classes by subjects. `regressions` holds the
    membership model's draw and then, unless they are normal, the components'.
    Regression imputation also keeps the completed `outcome` that it conditions on.
    """

    parameters: Parameters
    evidence: Floats
    regressions: tuple[Coefficients | None, ...]
    missingness: Draws | None = None
    classes: Ints | None = None
    outcome: Floats | None = None


class MixtureFamily(Family[MixtureState]):
    """A Gibbs sampler: the classes, then the parameters given them, then the covariates with the class summed out.

    Every stream starts from one maximum likelihood fit, so a class has the same number in all of them. Its
    components are in order of intercept, with the columns that `features` leaves out at their means; or they
    follow `reference`, each subject's probability of each class. Call `attach` before the first sweep.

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
        reference: Floats | None = None,
    ) -> None:
        self.table, self.response, self.exact = table, response, exact
        auxiliary = set(range(len(table.types))) - set(used_columns(features.values()))
        features = table.with_auxiliaries(features)
        self.features = list(dict.fromkeys([*features["component"], *features["membership"]]))
        self.model = model = MixtureModel(
            response, n_components, *(table.design(features[s]) for s in MIXTURE_SUBMODELS)
        )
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
        order = model.by_intercept(x, auxiliary)
        if reference is not None and reference.shape[1] == n_components:
            log_weight = self.log_weights(model.parameters(x), model.matrices(table.values))[:, rows]
            order = matching_order(reference[rows], np.exp(log_weight - log_sum(log_weight)).T)
        self.first = model.parameters(model.renumbering(order) @ x)
        self.parts = {f"latent[{k}]": 1.0 for k in range(1, n_components)}
        self.missingness, self._indicators = Missingness([]), np.eye(n_components)

    def attach(self, models: Sequence[MissingnessModel]) -> None:
        """Finish the family with missingness models, which are built from its `parts`."""
        self.missingness = Missingness(models, self.log_weights(self.first, self.model.matrices(self.table.values)))
        self.monitored = [*map("/".join, self.model.layout.labels), *self.missingness.monitored]

    def start(self, values: Floats, rng: np.random.Generator) -> MixtureState:
        count = self.model.n_components
        return self.update(MixtureState(self.first, np.zeros((count, len(values))), (None,) * (count + 1)), values, rng)

    def log_weights(self, parameters: Parameters, matrices: tuple[Floats, Floats]) -> Floats:
        """Return the log joint density of each class and the outcome, if observed, as classes by subjects."""
        density = self.response.log_density(self.y, parameters.coefficients @ matrices[0].T, parameters.log_sd)
        return log_class_probabilities(matrices[1], parameters.membership).T + density * self.seen

    def update(self, state: MixtureState, values: Floats, rng: np.random.Generator) -> MixtureState:
        matrices = self.model.matrices(values)
        log_weight, evidence = self.log_weights(state.parameters, matrices), state.evidence
        draws = state.missingness
        if draws and self.missingness.creeping:
            draws = self.missingness.wander(draws, log_weight, rng)
            evidence = self.missingness.by_class(draws, log_weight.shape)
        classes = draw_levels((log_weight + evidence).T, rng)
        members = self._indicators.take(classes, axis=0)
        parameters, regressions = self._draw_parameters(state, matrices, members, rng)
        draws = self.missingness.draw(draws, members[:, 1:], rng)
        evidence = self.missingness.by_class(draws, log_weight.shape)
        if self.exact:
            return MixtureState(parameters, evidence, regressions, draws)
        outcome = self.y.copy()
        outcome[self.missed] = self._draw_outcomes(parameters, matrices[0], classes, rng)
        return MixtureState(parameters, evidence, regressions, draws, classes, outcome)

    def _draw_parameters(
        self, state: MixtureState, matrices: tuple[Floats, Floats], members: Floats, rng: np.random.Generator
    ) -> tuple[Parameters, tuple[Coefficients | None, ...]]:
        (last, *components), membership = state.regressions, np.zeros(len(self.first.membership))
        if len(components) > 1:
            last = draw_coefficients(multinomial_objective(matrices[1], members), membership, last, self.priors[0], rng)
        coefficients, log_sd = np.zeros(self.first.coefficients.shape), np.zeros(self.first.log_sd.shape)
        for k, prior in enumerate(self.priors[1:]):
            rows = (members[:, k] * self.seen).nonzero()[0]
            matrix, y = matrices[0].take(rows, axis=0), self.y.take(rows)
            if self.response.has_scale:
                _, coefficients[k], deviation = draw_linear(matrix, y, rng)
                log_sd[k] = np.log(deviation)
            else:
                start = np.append(self.response.link(float(self._centre)), np.zeros(matrix.shape[1] - 1))
                objective = component_objective(self.response, matrix, y, np.ones(len(y)))
                components[k] = draw = draw_coefficients(objective, start, components[k], prior, rng)
                coefficients[k] = draw.drawn
        return Parameters(coefficients, log_sd, membership if last is None else last.drawn), (last, *components)

    def _draw_outcomes(self, parameters: Parameters, matrix: Floats, classes: Ints, rng: np.random.Generator) -> Floats:
        own = classes[self.missed]
        predictor = np.einsum("ij,ij->i", matrix[self.missed], parameters.coefficients[own])
        return self.response.draw(predictor, parameters.log_sd[own, 0], rng)

    def likelihood(self, state: MixtureState, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        """Return the outcome's and the missingness's part of kernel (3.8), with the class summed out."""
        model, parameters = self.model, state.parameters
        own, support = values.take(rows, axis=0), self.table.types[column].support
        known, y, seen = state.evidence.take(rows, axis=1), self.y[rows, None], self.seen[rows, None]
        log_sd = parameters.log_sd[:, :, None]
        if support is not None:
            # One pass over every row at every value is cheaper than a predictor for each class.
            trial = own.repeat(len(support), axis=0)
            trial.reshape(len(rows), len(support), -1)[:, :, column] = support
            component, membership = model.matrices(trial)
            shape = (model.n_components, len(rows), len(support))
            joint = self.response.log_density(y, (parameters.coefficients @ component.T).reshape(shape), log_sd) * seen
            joint += log_class_probabilities(membership, parameters.membership).T.reshape(shape) + known[:, :, None]
            return tabulated(support, log_sum(joint))

        means = [model.component.along(own, column, 0, each) for each in parameters.coefficients]
        by_class = parameters.membership.reshape(-1, model.membership.size)
        odds = [model.membership.along(own, column, 0, each) for each in by_class]

        def log_likelihood(candidates: Floats, subset: Ints | slice) -> Floats:
            predictor = np.array([mean(candidates, subset) for mean in means])
            joint = self.response.log_density(y[subset], predictor, log_sd) * seen[subset] + known[:, subset, None]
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

    def extended(self, state: MixtureState, outcome: Floats, values: Floats, rng: np.random.Generator) -> Extended:
        other, n, seen = copy(self), len(self.y), ~np.isnan(outcome)
        other.seen, other.missed = np.append(self.seen, seen), n + np.flatnonzero(~seen)
        other.y = np.append(self.y, np.where(seen, (outcome - self.response.location) / self.response.unit, 0.0))
        state = replace(state, evidence=np.zeros((self.model.n_components, len(values))))
        if state.classes is None or state.outcome is None:
            return other, state
        matrices = self.model.matrices(values)
        classes = np.append(state.classes, draw_levels(other.log_weights(state.parameters, matrices).T[n:], rng))
        completed = np.append(state.outcome, other.y[n:])
        completed[other.missed] = other._draw_outcomes(state.parameters, matrices[0], classes, rng)
        return other, replace(state, classes=classes, outcome=completed)

    def monitor(self, state: MixtureState) -> Floats:
        estimate = self.model.to_user(state.parameters.vector(self.response.has_scale))
        return np.concatenate([estimate, *self.missingness.monitor(state.missingness or ())])

    def result(self, state: MixtureState, values: Floats, rng: np.random.Generator) -> Completion:
        classes = state.classes
        if classes is None or state.outcome is None:
            matrices = self.model.matrices(values)
            classes = draw_levels((self.log_weights(state.parameters, matrices) + state.evidence).T, rng)
            drawn = self._draw_outcomes(state.parameters, matrices[0], classes, rng)
        else:
            drawn = state.outcome[self.missed]
        return Completion(classes, self.response.location + self.response.unit * drawn)
