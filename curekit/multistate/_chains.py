"""The imputations of the Monte Carlo EM, and how they move."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._chained import Incomplete, Sweeper
from .._core import Floats, Ints
from .._kernels.steps import Steps
from ._histories import Histories
from ._imputation import NO_RECURRENCE, Given, HiddenSampler, MultistateFamily, MultistateSide, outcome_summary
from ._structure import Parameters


@dataclass
class Chain:
    """One of the imputations: its missing cells, and its state and history in each hidden interval."""

    rng: np.random.Generator
    cells: dict[int, Floats]
    modes: dict[int, Any]
    position: Floats
    revealed: Histories


class Copies:
    """The data repeated `count` times, so that one pass of the engine moves that many imputations."""

    def __init__(self, table: Incomplete, histories: Histories, cure_after: float, count: int = 1) -> None:
        n_rows, self.table = len(table.values), copy(table)
        self.count, self.cure_after, self.offsets = count, cure_after, n_rows * np.arange(count)[:, None]
        self.table.values = np.tile(table.values, (count, 1))
        self.table.missing = {column: self.repeat(rows) for column, rows in table.missing.items()}
        self.histories = Histories.stack([histories] * count)
        self.hidden = np.flatnonzero(self.histories.hidden)
        self.family = MultistateFamily(self.table, None if len(self.hidden) else self.histories, count)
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
        fields: dict[str, Any] = vars(self.histories) | {"hidden": np.zeros_like(self.histories.hidden)}
        for name in ("recurred", "exit_time", "stay", "cured"):
            fields[name] = fields[name].copy()
            fields[name][self.hidden] = getattr(chain.revealed, name)
        return Histories(**fields)

    def impute(self, chain: Chain, parameters: Parameters, proper: bool) -> tuple[Floats, Histories]:
        """Move a chain one step, and return its completed data."""
        return Mover(self, chain, proper).step(parameters)


class Mover:
    """Moves one chain again and again, under parameters of one structure. `values` is its table, as it now stands."""

    def __init__(self, copies: Copies, chain: Chain, proper: bool) -> None:
        self.copies, self.chain, self.proper = copies, chain, proper
        self._sweeper = Sweeper(copies.table, chain.cells, chain.modes)
        self.values, self._steps = self._sweeper.values, Steps([])
        self._side: MultistateSide | None = None

    def step(self, parameters: Parameters) -> tuple[Floats, Histories]:
        """Take a step, and return the completed data. The next step overwrites the table."""
        copies, chain = self.copies, self.chain
        if len(copies.hidden):
            sampler = HiddenSampler(parameters, copies.observed, copies.cure_after, copies.count)
            chain.position = sampler.step(self.values.take(copies.hidden, axis=0), chain.position, chain.rng)
            chain.revealed = sampler.complete(chain.position)
        histories = copies.completed_histories(chain)
        if copies.table.missing:
            self._sweep(Given(parameters, histories))
        return self.values, histories

    def _sweep(self, state: Given) -> None:
        sweeper, chain = self._sweeper, self.chain
        if self._side is None:
            self._side = MultistateSide(self.copies.family, state, sweeper.columns)
            self._steps = Steps(sweeper.steps(self._side, chain.rng, self.proper))
        else:
            self._side.renew(state)
        self._steps.run(chain.rng)
        chain.cells, chain.modes = sweeper.cells(), sweeper.modes
