"""The Monte Carlo EM (Beesley 2018, 4.4), and the proper imputations that give its standard errors (4.5).

Only covariates and hidden recurrences are imputed. Cure status stays summed out in every step, which
has the same maximum with less noise and in fewer iterations.
"""

from collections.abc import Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._chained import Incomplete, Sweeper
from .._core import Floats, Ints, Seed, progress_bar, run_tasks, spawn_generators
from .._fitting import Combined, Penalty, Solution, combine
from .._hazards import Baseline, Breslow, average_baselines
from ._errors import Estimate
from ._fit import climb, first_estimate, is_identified
from ._histories import OTHER, Histories
from ._imputation import NO_RECURRENCE, Given, HiddenSampler, MultistateFamily, outcome_summary
from ._imputation_model import ROUGH, ImputationModel
from ._likelihood import Likelihood
from ._structure import Parameters, Structure

MC_TOLERANCE = 0.15
"""The iterations stop when each Monte Carlo error is below this many standard errors, and each drift twice that."""

_MIN_ITERATIONS = 10
# About how many rows are imputed in one pass: enough to outweigh the cost of the calls.
_BUNDLE = 50_000


@dataclass
class Chain:
    """One of the imputations: its missing cells, and its state and history in each hidden interval."""

    rng: np.random.Generator
    cells: dict[int, Floats]
    modes: dict[int, Any]
    position: Floats
    revealed: Histories


@dataclass(frozen=True)
class MonteCarloFit:
    """The estimate, its path, and the proper imputations with their pooled fits.

    `path` and `mc_error` are in the user's units. `solution` is the
    last M-step, and `solutions` are the fits to the imputations.
    """

    parameters: Parameters
    path: Floats
    trace: list[float]
    mc_error: Floats
    unsettled: list[int]
    solution: Solution
    chains: list[Chain]
    solutions: list[Solution]
    combined: Combined
    estimates: list[Estimate]


def path_errors(window: Floats, rate: float) -> tuple[Floats, Floats]:
    """Return the Monte Carlo error of a path's mean, and how far its second half lies from its first.

    Near the maximum the iterates are an autoregression whose coefficient is the fraction of missing
    information. `rate` is a guess of that; the path's own autocorrelation is used where it is higher.
    """
    size, centred = len(window), window - window.mean(axis=0)
    squares = (centred**2).sum(axis=0)
    lagged = np.divide((centred[1:] * centred[:-1]).sum(axis=0), squares, out=np.zeros(len(squares)), where=squares > 0)
    memory = np.clip(lagged, rate, 0.99)
    error = np.sqrt(squares / max(size - 1, 1) * np.minimum((1 + memory) / (1 - memory) / size, 1.0))
    half = max(size // 2, 1)
    return error, np.abs(window[-half:].mean(axis=0) - window[:half].mean(axis=0))


def missing_share(table: Incomplete, histories: Histories, used: Sequence[int]) -> float:
    """Return the largest share that is uncertain, of a column in use or of the other-cause deaths."""
    deaths = histories.transition(OTHER)[1]
    shares = [len(table.missing[column]) / len(deaths) for column in set(used) & set(table.missing)]
    return max([min((deaths & histories.hidden).sum() / deaths.sum(), 0.85), *shares])


class Copies:
    """The data repeated `count` times, so that one pass of the engine moves that many imputations."""

    def __init__(self, table: Incomplete, histories: Histories, cure_after: float, count: int = 1) -> None:
        n_rows, self.table = len(table.values), copy(table)
        self.count, self.cure_after, self.offsets = count, cure_after, n_rows * np.arange(count)[:, None]
        self.table.values = np.tile(table.values, (count, 1))
        self.table.missing = {column: self.repeat(rows) for column, rows in table.missing.items()}
        self.histories, self.family = Histories.stack([histories] * count), MultistateFamily(self.table)
        self.hidden = np.flatnonzero(self.histories.hidden)
        self.observed, self.summary = self.histories.take(self.hidden), outcome_summary(histories)

    def repeat(self, rows: Ints) -> Ints:
        """Return where some rows of the data lie in every copy."""
        return (self.offsets + rows).ravel()

    def start(self, rng: np.random.Generator) -> Chain:
        """Return a first imputation of the covariates."""
        sweeper = Sweeper(self.table)
        sweeper.start(np.tile(self.summary, (self.count, 1)), rng)
        return Chain(rng, self.table.cells(sweeper.values), {}, np.full(len(self.hidden), NO_RECURRENCE), self.observed)

    def split(self, chain: Chain) -> list[Chain]:
        """Return a chain for each copy."""
        return [
            Chain(
                rng,
                {j: cells.reshape(self.count, -1)[k] for j, cells in chain.cells.items()},
                dict(chain.modes),
                chain.position[rows],
                chain.revealed.take(rows),
            )
            for k, (rng, rows) in enumerate(
                zip(chain.rng.spawn(self.count), np.split(np.arange(len(self.hidden)), self.count), strict=True)
            )
        ]

    def completed_histories(self, chain: Chain) -> Histories:
        """Return every subject's history, with the hidden intervals as the chain has them."""
        if not len(self.hidden):
            return self.histories
        fields = {name: field.copy() for name, field in vars(self.histories).items()}
        for name, field in fields.items():
            field[self.hidden] = getattr(chain.revealed, name)
        return Histories(**fields)

    def impute(self, chain: Chain, parameters: Parameters, proper: bool) -> tuple[Floats, Histories]:
        """Move a chain one step, and return its completed data."""
        sweeper = Sweeper(self.table, chain.cells, chain.modes)
        if len(self.hidden):
            sampler = HiddenSampler(parameters, self.observed, self.cure_after, self.count)
            chain.position = sampler.step(sweeper.values.take(self.hidden, axis=0), chain.position, chain.rng)
            chain.revealed = sampler.complete(chain.position)
        histories = self.completed_histories(chain)
        sweeper.sweep(self.family, Given(parameters, histories), chain.rng, proper)
        chain.cells, chain.modes = self.table.cells(sweeper.values), sweeper.modes
        return sweeper.values, histories


class MonteCarloEM:
    """The data and the model. Rows are those of `table`, with weight 1; `used` lists the model's columns.

    Given a `wider` model, the EM and the imputations are that one's, and the analysis is fitted to what they complete.
    """

    def __init__(
        self,
        structure: Structure,
        table: Incomplete,
        histories: Histories,
        used: Sequence[int],
        cure_after: float,
        penalty: Penalty | None,
        wider: ImputationModel | None = None,
    ) -> None:
        self.structure, self.table, self.histories, self.penalty = structure, table, histories, penalty
        self.single, self.uncertain = Copies(table, histories, cure_after), histories.hidden.copy()
        self.wider, self.model = wider, wider or ImputationModel(structure, penalty)
        for column in table.missing if wider else set(used) & set(table.missing):
            self.uncertain[table.missing[column]] = True
        # The share of a variable that is missing is roughly the rate at which EM forgets.
        self.rate = min(max(missing_share(table, histories, used), 0.3), 0.97)

    def _start(self, n_imputations: int, random_state: Seed) -> list[tuple[Copies, Chain]]:
        n_bundles = min(-(-n_imputations * len(self.uncertain) // _BUNDLE), n_imputations)
        counts = [len(bundle) for bundle in np.array_split(range(n_imputations), n_bundles)]
        copies = {count: Copies(self.table, self.histories, self.single.cure_after, count) for count in set(counts)}
        generators = spawn_generators(random_state, n_bundles)
        return [(copies[count], copies[count].start(rng)) for count, rng in zip(counts, generators, strict=True)]

    def _stack(self, bundles: list[tuple[Copies, Chain]], parameters: Parameters) -> tuple[Floats, Histories]:
        """Impute, and return the stacked imputations, where a subject with nothing missing stands once."""
        certain, share = np.flatnonzero(~self.uncertain), 1 / sum(copies.count for copies, _ in bundles)
        tables, histories = [self.table.values.take(certain, axis=0)], [self.histories.take(certain)]
        for copies, chain in bundles:
            values, completed = copies.impute(chain, parameters, proper=False)
            rows = copies.repeat(np.flatnonzero(self.uncertain))
            tables.append(values.take(rows, axis=0))
            histories.append(replace(completed.take(rows), weight=np.full(len(rows), share)))
        return np.vstack(tables), Histories.stack(histories)

    def _average(self, window: Sequence[Parameters]) -> Parameters:
        x = np.mean([parameters.x for parameters in window], axis=0)
        baselines: dict[str, Baseline] = self.structure.weibull_baselines(x)
        for name in () if self.structure.weibull else self.structure.hazards:
            _, event, time = self.histories.transition(name)
            found = [baseline for step in window if isinstance(baseline := step.baselines[name], Breslow)]
            baselines[name] = average_baselines(found, np.unique(time[event]))
        return Parameters(self.structure, x, baselines)

    def make_proper(self, parameters: Parameters, guide: Parameters, chain: Chain) -> tuple[Chain, Solution, Estimate]:
        """Alternate a draw of the parameters with a draw of what is missing, and fit the last completed data.

        `parameters` estimates the analysis, and `guide` the imputation model.
        """
        chain = deepcopy(chain)
        values, histories = self.table.completed(chain.cells), self.single.completed_histories(chain)
        # The variance that the improper start lacks shrinks by the square of the rate in each round.
        for _ in range(max(3, int(np.ceil(np.log(0.1) / np.log(self.rate))))):
            drawn = self.model.draw(values, histories, guide, chain.rng)
            values, histories = self.single.impute(chain, drawn, proper=True)
        likelihood = Likelihood(self.structure, values, histories)
        solution = climb(likelihood, parameters, self.penalty, tol=1e-6)[0]
        return chain, solution, likelihood.estimate(solution.x, solution.covariance())

    def run(
        self, n_imputations: int, max_iter: int, n_jobs: int | None, random_state: Seed, verbose: int | str = False
    ) -> MonteCarloFit:
        """Iterate until the second half of the path has settled; its mean is the estimate."""
        structure = self.structure
        bundles = self._start(n_imputations, random_state)
        first = bundles[0][0].table.completed(bundles[0][1].cells)[: len(self.uncertain)]
        parameters = first_estimate(structure, first, self.histories, self.penalty)
        guide = self.wider.start(first, self.histories) if self.wider else parameters
        tol = ROUGH if self.uncertain.any() else 1e-9
        fewest = max(_MIN_ITERATIONS, int(np.ceil(6 / (1 - self.rate))))
        steps, trace = [], []
        with progress_bar(verbose, None, "Monte Carlo EM", "iteration") as bar:
            for n_iter in range(1, max_iter + 1):
                stacked = self._stack(bundles, guide)
                solution, parameters = climb(Likelihood(structure, *stacked), parameters, self.penalty, tol)
                guide = self.wider.fit(*stacked, guide) if self.wider else parameters
                steps.append(parameters)
                trace.append(solution.value)
                bar.update()
                window = steps[n_iter // 2 :]
                error, drift = path_errors(np.array([step.x for step in window]), self.rate)
                limit = MC_TOLERANCE * np.sqrt(solution.covariance().diagonal() / (1 - self.rate))
                moving = (np.maximum(error, drift / 2) > limit) & ~structure.layout.unbounded(solution.covariance())
                unsettled = moving | (n_iter < fewest) | (not solution.converged)
                # A likelihood without a maximum has nothing to settle on.
                if not solution.converged and is_identified(structure) and n_iter > 1:
                    break
                if n_iter >= fewest and not (unsettled.any() and is_identified(structure)):
                    break
        estimate, none = self._average(window), np.zeros_like(structure.metric)
        chains = [single for copies, chain in bundles for single in copies.split(chain)]
        shared = (self, estimate, guide if self.wider else estimate)
        results = run_tasks(_make_proper, shared, chains, n_jobs=n_jobs, label="imputation")
        fits = [structure.in_user_units(fit.x[: len(none)], fit.covariance()) for _, fit, _ in results]
        combined = combine(np.array([x for x, _ in fits]), np.array([covariance for _, covariance in fits]))
        path = np.array([structure.in_user_units(step.x, none)[0] for step in steps])
        # A short path can be quiet by chance, so its error is held up by what the imputations' spread implies.
        implied = combined.mc_error / np.sqrt(max(len(window) * (1 - self.rate), 1.0))
        return MonteCarloFit(
            estimate,
            path,
            trace,
            np.maximum(path_errors(path[-len(window) :], self.rate)[0], implied) * self.uncertain.any(),
            np.flatnonzero(unsettled).tolist(),
            solution,
            [chain for chain, _, _ in results],
            [fit for _, fit, _ in results],
            combined,
            [own for _, _, own in results],
        )


def _make_proper(shared: tuple[MonteCarloEM, Parameters, Parameters], chain: Chain) -> tuple[Chain, Solution, Estimate]:
    return shared[0].make_proper(*shared[1:], chain)
