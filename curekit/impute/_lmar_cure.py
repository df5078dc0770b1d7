"""The cure model's Gibbs sampler, with missingness that depends on cure status (Beesley 2018, appendix D.3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._chained import Completion, Draws, Extended, Family, Missingness, MissingnessModel, RowLikelihood
from .._core import Floats, Ints
from ..cure import CureFamily, CureState, FollowUp


@dataclass(frozen=True)
class LatentCureState:
    """The cure model's state, and the coefficients of the missingness models."""

    cure: CureState
    missingness: Draws


class LatentCureFamily(Family[LatentCureState]):
    """Cure status is drawn with the missingness in its kernel, and everything else given it.

    The latent variable is 1 for a subject who is not cured. Call `attach` before the first sweep.
    """

    needs_sweeps = True

    def __init__(self, cure: CureFamily) -> None:
        self.cure, self.exact, self.outcome_summary = cure, cure.exact, cure.outcome_summary
        self.parts, self.missingness = {"latent": 1.0}, Missingness([])
        self._known = np.where(cure.event, 700.0, -700.0)

    def attach(self, models: Sequence[MissingnessModel]) -> None:
        """Finish the family with missingness models, which are built from its `parts`."""
        uncured = self.cure.marginal_uncured
        self.missingness = Missingness(models, np.log(np.maximum([1 - uncured, uncured], 1e-300)))
        self.monitored = [*self.cure.monitored, *self.missingness.monitored]

    def start(self, values: Floats, rng: np.random.Generator) -> LatentCureState:
        cure = self.cure.start(values, rng)
        return LatentCureState(cure, self.missingness.draw(None, cure.uncured[:, None].astype(float), rng))

    def update(self, state: LatentCureState, values: Floats, rng: np.random.Generator) -> LatentCureState:
        family, cure, draws = self.cure, state.cure, state.missingness
        matrices = family.incidence.matrix(values), family.latency.matrix(values)
        if self.missingness.creeping:
            exposure = family.latency.cumulative(cure.latency) * family.latency.risk(cure.latency, matrices[1])
            log_weight = np.zeros((2, len(values)))
            log_weight[1] = np.where(family.unknown, matrices[0] @ cure.incidence - exposure, self._known)
            draws = self.missingness.wander(draws, log_weight, rng)
        evidence = self.missingness.by_class(draws, (2, len(values)))
        uncured = family.draw_status(cure, matrices, rng, evidence[1] - evidence[0])
        cure = family.draw_parameters(cure, values, uncured, rng, matrices)
        return LatentCureState(cure, self.missingness.draw(draws, uncured[:, None].astype(float), rng))

    def likelihood(self, state: LatentCureState, values: Floats, rows: Ints, column: int) -> RowLikelihood:
        return self.cure.likelihood(state.cure, values, rows, column, given_status=True)

    def predictors(self, state: LatentCureState, values: Floats, column: int, others: Floats) -> Floats | None:
        return self.cure.predictors(state.cure, values, column, others)

    def extended(self, state: LatentCureState, outcome: FollowUp, values: Floats, rng: np.random.Generator) -> Extended:
        return self.cure.extended(state.cure, outcome, values, rng)

    def monitor(self, state: LatentCureState) -> Floats:
        return np.concatenate([self.cure.monitor(state.cure), *self.missingness.monitor(state.missingness)])

    def result(self, state: LatentCureState, values: Floats, rng: np.random.Generator) -> Completion:
        return Completion(self.cure.table.restore_order(state.cure.uncured.astype(np.intp)), np.empty(0))
