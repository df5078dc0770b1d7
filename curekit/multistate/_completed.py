"""The proper imputations, in the caller's containers and row order."""

from typing import Any

import numpy as np

from .._chained import Filler, Incomplete
from .._core import Floats, Ints, Outcome
from .._data import as_container, copy_container
from ._chains import Chain
from ._problem import Problem


def _holes(values: Floats) -> dict[int, tuple[Ints, Floats]]:
    rows = {j: np.flatnonzero(np.isnan(column)) for j, column in enumerate(values.T)}
    return {j: (own, np.full(len(own), np.nan)) for j, own in rows.items() if len(own)}


class CompletedData:
    """Keeps X, y and the imputed cells.

    A row that stands for several subjects shows the first one's imputation. A row of weight 0 takes
    no part in the fit: its covariates are filled as for prediction, and its outcome stays as it is.
    """

    def __init__(
        self,
        X: Any,
        values: Floats,
        y: Outcome,
        problem: Problem,
        table: Incomplete,
        chains: list[Chain],
        filler: Filler,
    ) -> None:
        self.X, self.as_lists, self.schema = copy_container(as_container(X)), isinstance(X, list), problem.schema
        self.y, self.cells = y.copy(), []
        histories, rows = problem.histories, problem.rows
        self.y["recurrence_time"][rows[histories.cured]] = y["death_time"][rows[histories.cured]]
        self.hidden, first = np.unique(rows[histories.hidden], return_index=True)
        self.revealed = [(chain.revealed.recurred[first], chain.revealed.exit_time[first]) for chain in chains]
        filled = filler(values) if not np.bincount(rows, minlength=len(values)).all() else _holes(values)
        places = {}
        for column, missing in table.missing.items():
            imputed, first = np.unique(rows[missing], return_index=True)
            places[column] = np.searchsorted(filled[column][0], imputed), first
        for chain in chains:
            cells: dict[int, tuple[Ints, Floats]] = {j: (where, guess.copy()) for j, (where, guess) in filled.items()}
            for column, (place, first) in places.items():
                cells[column][1][place] = chain.cells[column][first]
            self.cells.append(cells)

    def pairs(self) -> list[tuple[Any, Outcome]]:
        """Return each completed ``(X, y)``."""
        pairs = []
        for cells, (recurred, time) in zip(self.cells, self.revealed, strict=True):
            X, y = self.schema.fill(self.X, cells), self.y.copy()
            y["recurrence"][self.hidden] = recurred
            y["recurrence_time"][self.hidden] = np.minimum(time, y["death_time"][self.hidden])
            pairs.append((X.tolist() if self.as_lists else X, y))
        return pairs
