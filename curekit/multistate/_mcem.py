"""The Monte Carlo EM (Beesley 2018, 4.4), and the proper imputations that give its standard errors (4.5).

Only covariates and hidden recurrences are imputed. Cure status stays summed out in every step, which
has the same maximum with less noise and in fewer iterations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._chained import Incomplete
from .._core import Floats, Ints, Seed, progress_bar, run_tasks, spawn_generators
from .._fitting import Combined, Penalty, Solution, combine
from .._hazards import Baseline, Breslow, average_baselines
from ._chains import Chain, Copies, Mover
from ._errors import Estimate
from ._fit import climb, first_estimate, is_identified
from ._histories import OTHER, Histories
from ._imputation_model import ROUGH, ImputationModel
from ._likelihood import Likelihood
from ._spells import Spells, spells_of
from ._structure import Parameters, Structure

MC_TOLERANCE = 0.15
"""The iterations stop when each Monte Carlo error is below this many standard errors, and each drift twice that."""

_MIN_ITERATIONS = 10
# About how many rows are imputed in one pass: enough to outweigh the cost of the calls.
_BUNDLE = 50_000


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


@dataclass(frozen=True)
class Stack:
    """The data of an M-step. It has these `rows` of each bundle, and `spells` if the histories never change."""

    values: Floats
    histories: Histories
    spells: dict[str, Spells] | None
    rows: list[Ints]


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
        hidden = histories.hidden.copy()
        for rows in table.missing.values():
            hidden[rows] = False
        self.only_hidden = np.flatnonzero(hidden)
        self.spells = self._fixed_spells(histories)

    def _fixed_spells(self, completed: Histories) -> dict[str, Spells] | None:
        """Return the spells of completed data, if they are the same in every imputation."""
        return None if len(self.single.hidden) else spells_of(completed, self.structure.persistence)

    def _start(self, n_imputations: int, random_state: Seed) -> list[Mover]:
        n_bundles = min(-(-n_imputations * len(self.uncertain) // _BUNDLE), n_imputations)
        counts = [len(bundle) for bundle in np.array_split(range(n_imputations), n_bundles)]
        copies = {count: Copies(self.table, self.histories, self.single.cure_after, count) for count in set(counts)}
        generators = spawn_generators(random_state, n_bundles)
        return [
            Mover(copies[count], copies[count].start(rng), False) for count, rng in zip(counts, generators, strict=True)
        ]

    def _counts(self, completed: Histories) -> Ints:
        """Return how many imputations each row of some copies stands for.

        A subject with complete covariates is the same in all that have no recurrence, so the first stands for those.
        """
        recurred = completed.recurred.reshape(-1, len(self.uncertain))
        counts, alike = np.tile(1 * self.uncertain, (len(recurred), 1)), ~recurred[:, self.only_hidden]
        counts[:, self.only_hidden] = ~alike
        counts[alike.argmax(axis=0), self.only_hidden] += alike.sum(axis=0)
        return counts.ravel()

    def _stack(self, bundles: list[Mover], parameters: Parameters, last: Stack | None) -> Stack:
        """Impute, and return the stacked imputations, where a subject with nothing missing stands once."""
        imputed = [bundle.step(parameters) for bundle in bundles]
        certain, n_imputations = np.flatnonzero(~self.uncertain), sum(bundle.copies.count for bundle in bundles)
        if last is None or last.spells is None:
            rows, parts = [], [self.histories.take(certain)]
            for _, completed in imputed:
                counts = self._counts(completed)
                rows.append(np.flatnonzero(counts > 0))
                parts.append(replace(completed.take(rows[-1]), weight=counts[rows[-1]] / n_imputations))
            histories = Histories.stack(parts)
            last = Stack(self.table.values, histories, self._fixed_spells(histories), rows)
        tables = [values.take(rows, axis=0) for (values, _), rows in zip(imputed, last.rows, strict=True)]
        return replace(last, values=np.vstack([self.table.values.take(certain, axis=0), *tables]))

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
        # A cluster may run a task twice, so the chain stays as it is. Its generator is still unused.
        seed = chain.rng.bit_generator.seed_seq
        assert isinstance(seed, np.random.SeedSequence)
        chain = replace(chain, rng=np.random.default_rng(seed))
        mover = Mover(self.single, chain, True)
        values, histories = mover.values, self.single.completed_histories(chain)
        # The variance that the improper start lacks shrinks by the square of the rate in each round.
        for _ in range(max(3, int(np.ceil(np.log(0.1) / np.log(self.rate))))):
            drawn = self.model.draw(values, histories, guide, chain.rng, self.spells)
            values, histories = mover.step(drawn)
        likelihood = Likelihood(self.structure, values, histories, spells=self.spells)
        solution, fitted = climb(likelihood, parameters, self.penalty, tol=1e-6)
        return chain, solution, likelihood.estimate(solution.x, solution.covariance(), fitted)

    def run(
        self, n_imputations: int, max_iter: int, n_jobs: int | None, random_state: Seed, verbose: int | str = False
    ) -> MonteCarloFit:
        """Iterate until the second half of the path has settled; its mean is the estimate."""
        structure = self.structure
        bundles = self._start(n_imputations, random_state)
        first = bundles[0].values[: len(self.uncertain)]
        parameters = first_estimate(structure, first, self.histories, self.penalty)
        guide = self.wider.start(first, self.histories) if self.wider else parameters
        tol = ROUGH if self.uncertain.any() else 1e-9
        fewest = max(_MIN_ITERATIONS, int(np.ceil(6 / (1 - self.rate))))
        steps, trace, stack = [], [], None
        with progress_bar(verbose, None, "Monte Carlo EM", "iteration") as bar:
            for n_iter in range(1, max_iter + 1):
                stack = self._stack(bundles, guide, stack)
                likelihood = Likelihood(structure, stack.values, stack.histories, spells=stack.spells)
                solution, parameters = climb(likelihood, parameters, self.penalty, tol)
                guide = self.wider.fit(stack.values, stack.histories, guide, stack.spells) if self.wider else parameters
                steps.append(parameters)
                trace.append(solution.value)
                bar.update()
                window = steps[n_iter // 2 :]
                error, drift = path_errors(np.array([step.x for step in window]), self.rate)
                covariance = solution.covariance()
                limit = MC_TOLERANCE * np.sqrt(covariance.diagonal() / (1 - self.rate))
                moving = (np.maximum(error, drift / 2) > limit) & ~structure.layout.unbounded(covariance)
                unsettled = moving | (n_iter < fewest) | (not solution.converged)
                # A likelihood without a maximum has nothing to settle on.
                if not solution.converged and is_identified(structure) and n_iter > 1:
                    break
                if n_iter >= fewest and not (unsettled.any() and is_identified(structure)):
                    break
        estimate, none = self._average(window), np.zeros_like(structure.metric)
        chains = [single for bundle in bundles for single in bundle.copies.split(bundle.chain)]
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
