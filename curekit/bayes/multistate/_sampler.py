"""The Markov chain of the multistate cure model.

Given complete data, the likelihood and the prior both split into factors, each of which the compiled sampler
moves on its own. Every few iterations the missing covariates and hidden recurrences are drawn anew.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ..._chained import Incomplete
from ..._core import Floats, Ints, checkpoint
from ..._fitting import Penalty
from ..._kernels.sparse import sample_factor
from ...multistate import (
    Chain,
    Copies,
    Factor,
    Histories,
    ImputationModel,
    Likelihood,
    Parameters,
    Structure,
    climb,
    first_estimate,
    missing_share,
)
from .._chains import Draws
from ._prior import SparsePrior

# The warm-up has this many stages. The first ones each add a Hessian to the mean that shapes the proposals.
_STAGES, _HESSIANS = 10, 6
_MOST_BETWEEN_IMPUTATIONS = 32
# The iterations that are dropped after an imputation by a wider model, for the chain to reach the new posterior.
_SETTLING = 6
# About how many multiplications the kernel may make before Python can notice Ctrl-C.
_WORK = 2e8


@dataclass
class Walker:
    """One factor's parameters and prior variances, and the tuning of its moves.

    `step`, `length` and the `acceptance` aimed at belong to the Hamiltonian trajectories. `jumps` is the share of
    the iterations in which the groups jump, and `redraws` is how often in one each effect is proposed from its prior.
    """

    x: Floats
    variance: Floats
    curvature: Floats
    redraws: Floats
    jumps: float
    step: float = 0.8
    length: float = 2 * np.pi / 3  # beyond a quarter period, as the prior variances hold each effect back
    acceptance: float = 0.8


@dataclass
class State:
    """All that a chain changes. `imputation` is None if nothing is missing, and `guide` if no wider model imputes."""

    x: Floats
    imputation: Chain | None
    factors: list[Factor]
    walkers: list[Walker]
    guide: Parameters | None = None
    since_imputation: int = 0


class MultistateSampler:
    """The data, in the rows of `table`, and the prior. `prior_only` switches the likelihood off.

    A `wider` model imputes on its own, and the posterior is the mixture of those given its imputations.
    """

    def __init__(
        self,
        structure: Structure,
        table: Incomplete,
        histories: Histories,
        used: Sequence[int],
        cure_after: float,
        prior: SparsePrior,
        prior_only: bool = False,
        wider: ImputationModel | None = None,
    ) -> None:
        self.wider = wider
        self.structure, self.table, self.prior, self.prior_only = structure, table, prior, prior_only
        self.histories = histories.with_equal_follow_up() if prior_only else histories
        self.imputer = None
        if not prior_only and (histories.hidden.any() or set(used) & set(table.missing)):
            self.imputer = Copies(table, histories, cure_after)
        # With a share f missing, imputing every k iterations adds about k f (1 + f) / (1 - f) to an autocorrelation
        # time. An imputation costs as much as ten iterations, so that may be as much as the time without it.
        share = max(missing_share(table, histories, used), 1e-9)
        self.interval = int(np.clip(np.rint(2.5 * (1 - share) / (share * (1 + share))), 1, _MOST_BETWEEN_IMPUTATIONS))
        parts = Likelihood(structure, table.values, histories.with_equal_follow_up()).parts
        self.positions = [part.factor().positions for part in parts]
        self.priors = [prior.of_factor(positions) for positions in self.positions]
        size = structure.layout.size
        self.batch = max(int(_WORK / (size * (20 * len(table.values) + size**2))), 1)

    @property
    def independent_positions(self) -> list[Ints]:
        """Sets of parameters with independent posteriors. What is imputed ties the factors together."""
        return self.positions if self.imputer is None else [np.concatenate(self.positions)]

    def _likelihood(self, imputation: Chain | None) -> Likelihood:
        if imputation is None or self.imputer is None:
            return Likelihood(self.structure, self.table.values, self.histories)
        values = self.table.completed(imputation.cells)
        return Likelihood(self.structure, values, self.imputer.completed_histories(imputation))

    def _factors(self, likelihood: Likelihood) -> list[Factor]:
        factors = [part.factor() for part in likelihood.parts]
        return [replace(factor, matrix=factor.matrix[:, :0]) for factor in factors] if self.prior_only else factors

    def _information(self, state: State) -> Floats:
        quadratic = self._likelihood(state.imputation)(state.x)[1](0.0)
        assert quadratic is not None
        return quadratic.information * (not self.prior_only)

    def _start(self, rng: np.random.Generator) -> State:
        """Start with every term in the model, from a widened normal approximation under a normal prior."""
        prior, structure, hyperparameters = self.prior, self.structure, self.prior.hyperparameters
        spread = max(hyperparameters.slab, 1.0) if hyperparameters.kind == "horseshoe" else hyperparameters.slab
        ridge = Penalty(prior.precision + np.diag(prior.is_effect / spread + prior.is_shape / 4))
        imputation = None if self.imputer is None else self.imputer.start(rng)
        values = self.table.completed({} if imputation is None else imputation.cells)
        rough = first_estimate(structure, values, self.histories, ridge)
        guide = None if self.wider is None else self.wider.start(values, self.histories)
        if imputation is not None and self.imputer is not None:
            self.imputer.impute(imputation, guide or rough, proper=True)
        likelihood = self._likelihood(imputation)
        mode = climb(likelihood, rough, ridge, tol=0.1)[0]
        away = 1.5 * (mode.draw(rng) - mode.x)
        with np.errstate(all="ignore"):  # the approximation knows nothing of steep walls or of negative shapes
            for _ in range(60):
                x = mode.x + away
                if (x[prior.is_shape] > 0).all() and likelihood(x)[0] > mode.value - 3 * len(x):
                    break
                away /= 2
        variance = np.where(prior.is_effect, spread, np.inf)
        # The horseshoe's local scales mix by Gibbs steps, unless a small global one parts a posterior into two modes.
        jumps = 0.02 / hyperparameters.slab**0.4 if hyperparameters.kind == "horseshoe" else hyperparameters.selects
        walkers = [Walker(x[own], variance[own], np.empty(0), np.empty(0), jumps) for own in self.positions]
        state = State(x, imputation, self._factors(likelihood), walkers, guide)
        self._tune(state, (mode.information - ridge.ridge) * (not self.prior_only))
        return state

    def _tune(self, state: State, information: Floats) -> None:
        for own, walker in zip(self.positions, state.walkers, strict=True):
            square = np.ix_(own, own)
            eigenvalues, vectors = np.linalg.eigh(information[square])
            walker.curvature = (vectors * (np.abs(eigenvalues) + 1e-6)) @ vectors.T + self.prior.curvature[square]
            # The less the data say of an effect, the less normal its likelihood, and the better its prior proposes it.
            weakness = 1 / walker.curvature.diagonal()
            walker.redraws = np.clip(1.5 * weakness**2, 0.001, 1.5) * self.prior.is_effect[own]

    def _impute(self, state: State, rng: np.random.Generator) -> None:
        """Draw what is missing, given the chain's parameters or a draw of the wider model's."""
        imputer, imputation = self.imputer, state.imputation
        assert imputer is not None
        assert imputation is not None
        imputation.rng = rng
        if self.wider is not None and state.guide is not None:
            completed = self.table.completed(imputation.cells), imputer.completed_histories(imputation)
            state.guide = self.wider.draw(*completed, state.guide, rng)
        data = imputer.impute(imputation, state.guide or self.structure.weibull_parameters(state.x), True)
        state.factors, state.since_imputation = self._factors(Likelihood(self.structure, *data)), 0

    def _advance(self, state: State, rng: np.random.Generator, gains: Floats) -> Floats:
        """Take an iteration for each gain, and return the parameters and their prior variances."""
        drawn, done = np.empty((2, len(gains), len(state.x))), 0
        while done < len(gains):
            checkpoint()
            count = min(len(gains) - done, self.batch)
            dropped = 0
            if self.imputer is not None:
                if state.since_imputation == self.interval:
                    self._impute(state, rng)
                    dropped = 0 if self.wider is None else _SETTLING
                count = min(count, self.interval - state.since_imputation)
                state.since_imputation += count
            rows = slice(done, done + count)
            for factor, prior, walker in zip(state.factors, self.priors, state.walkers, strict=True):
                path = sample_factor(factor, prior, walker, np.append(np.zeros(dropped), gains[rows]), rng)
                drawn[:, rows, factor.positions] = path[:, dropped:]
            done += count
            state.x = drawn[0, done - 1].copy()
        return drawn

    def warm_up(self, rng: np.random.Generator, count: int) -> State:
        """Start a chain, and tune its step sizes and its curvature."""
        state, hessians, path = self._start(rng), [], []
        stages = np.array_split(1 / (2 + np.arange(count) / 5), int(np.clip(count // 20, 1, _STAGES)))
        for number, gains in enumerate(stages, 1):
            path.append(self._advance(state, rng, gains)[0])
            if number * _STAGES <= _HESSIANS * len(stages):
                hessians.append(self._information(state))
                self._tune(state, np.mean(hessians, axis=0))
        if len(path) == _STAGES:
            self._lengthen(state, np.concatenate(path[2:]))
        return state

    def _lengthen(self, state: State, path: Floats) -> None:
        """Lengthen the trajectories where the posterior is far wider than its curvature implies, as along a ridge."""
        ridge = self.prior.is_effect / self.prior.hyperparameters.slab
        for own, walker in zip(self.positions, state.walkers, strict=True):
            implied = np.linalg.inv(walker.curvature + np.diag(ridge[own])).diagonal()
            ratio = (path[:, own].var(axis=0) / implied)[~self.prior.is_effect[own]].max()
            walker.length *= float(np.sqrt(np.clip(ratio - 0.5, 1, 16)))

    def draw(self, state: State, rng: np.random.Generator, count: int) -> Draws:
        """Return the solver's coefficients, which groups are in the model, and the last imputation."""
        x, variance = self._advance(state, rng, np.zeros(count))
        included = variance[:, [group.first for group in self.prior.groups]] == self.prior.hyperparameters.slab
        return {"x": x, "included": included, "imputation": np.array([copy(state.imputation)], dtype=object)}
