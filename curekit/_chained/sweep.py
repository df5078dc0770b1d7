"""One pass over the incomplete columns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Floats
from .column_models import discrete_model, numeric_model
from .column_types import DISCRETE
from .draws import draw_discrete, draw_numeric, match_predicted_means
from .family import Family, RowLikelihood
from .incomplete import Incomplete


class Sweeper:
    """A working copy of the table, whose missing cells are drawn again and again.

    `modes` holds each column model's last posterior mode or draw, from which its next fit starts.
    """

    def __init__(
        self, table: Incomplete, cells: dict[int, Floats] | None = None, modes: dict[int, Any] | None = None
    ) -> None:
        self.table = table
        self.values = table.completed(cells or {})
        self.modes = dict(modes or {})

    def start(self, outcome_summary: Floats, rng: np.random.Generator) -> None:
        """Make a first imputation that already reflects the outcome, by regression among the observed rows.

        From marginal draws, a column that is mostly missing takes many sweeps to regain its effect.
        """
        for column, rows in self.table.missing.items():
            self._store(column, rng.choice(np.delete(self.values[:, column], rows), len(rows)))
        for _ in range(1 if len(self.table.missing) == 1 else 3):
            for column in self.table.missing:
                self.draw_column(column, rng, lambda _: outcome_summary, None)
        self.modes.clear()

    def sweep(self, family: Family[Any], state: Any, rng: np.random.Generator, proper: bool = True) -> None:
        """Draw each incomplete column in turn. `proper` False holds the column models at their estimates."""
        for column, rows in self.table.missing.items():
            exact = family.exact and column not in self.table.followers
            likelihood = family.likelihood(state, self.values, rows, column) if exact else None
            predictors = lambda others, column=column: family.predictors(state, self.values, column, others)  # noqa: E731
            self.draw_column(column, rng, predictors, likelihood, proper)

    def draw_column(
        self,
        column: int,
        rng: np.random.Generator,
        predictors: Callable[[Floats], Floats | None],
        likelihood: RowLikelihood | None,
        proper: bool = True,
    ) -> None:
        """Draw one column's missing cells.

        With a likelihood, the column's model is the prior of an exact draw and is fitted to every row.
        Without one it is the whole imputation model, and is fitted to the observed rows.
        """
        kind, rows = self.table.types[column], self.table.missing[column]
        if column in self.table.followers:
            self._store(column, self.table.followers[column](kind, self.values[rows]))
            return
        matrix, x = (
            self.table.others[column].matrix(self.table.as_predictors(self.values)),
            self.values[:, column].copy(),
        )
        extra = predictors(matrix)
        if extra is not None:
            matrix = np.column_stack([matrix, extra])
        new, current = matrix.take(rows, axis=0), x[rows]
        if likelihood is None:
            observed = np.delete(np.arange(len(x)), rows)
            matrix, x = matrix.take(observed, axis=0), x[observed]

        fitting = (kind, matrix, x, new, self.modes.get(column), rng if proper else None)
        if kind.support is not None and (likelihood is not None or kind.kind in DISCRETE):
            log_probability, self.modes[column] = discrete_model(*fitting)
            drawn = draw_discrete(kind, log_probability, likelihood, rng)
        elif likelihood is None:
            drawn = match_predicted_means(kind, matrix, x, new, rng)
        else:
            density, self.modes[column] = numeric_model(*fitting)
            drawn = draw_numeric(kind, current, density, likelihood, rng)
        self._store(column, drawn)

    def imputed_means(self) -> Floats:
        """Return the mean imputed value of each incomplete column; for a factor, that of the levels' positions."""
        return np.array([self.values[rows, column].sum() / len(rows) for column, rows in self.table.missing.items()])

    def _store(self, column: int, drawn: Floats) -> None:
        self.values[self.table.missing[column], column] = drawn
