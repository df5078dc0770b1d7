"""The missing cells of new rows, whose outcome is not known: one best guess, or their distribution."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._core import Bools, Floats, Ints
from .._fitting import Completions
from .choice import choose_model
from .column_models import ColumnModel
from .domains import inside, move_inside
from .dummies import read_variable, write_variable
from .incomplete import Incomplete
from .linear_fill import LinearFill
from .predictors import Pool
from .streams import FEW_STREAMS, Imputations

# The completed rows that are kept to fit the columns' models.
_SAMPLE = 10_000
# A row with holes stands for at least this many complete ones.
_POINTS = 64
# The sweeps over a row with several holes, from a start that has the right spread already.
_SWEEPS = 3
_CHUNK = 32_768


class Filler:
    """Completes new rows, each on its own and without random numbers.

    Any column can be filled, also one that was complete at fit. Its model is fitted to the completed training data
    when it is first needed.
    """

    def __init__(self, table: Incomplete, imputations: Imputations) -> None:
        self._source, self.schema, self.types = (table, imputations), table.schema, table.types
        self.followers, self.functions, self.models = table.followers, table.functions, dict(table.models)
        # The dependants that each column's own model lacks.
        self.lacking: dict[int, list[int]] = {}
        for source, dependants in table.dependants.items():
            for j in (source, *dependants):
                self.lacking.setdefault(j, []).extend(k for k in dependants if k != j)
        taken = {j for columns in table.variables.values() for j in columns} | set(table.followers)
        self.variables = table.variables | {j: [j] for j in range(len(table.types)) if j not in taken}
        # The rows take their cells from the first imputations in turn.
        step = len(table.values) // _SAMPLE + 1
        self.sample = table.values[::step].copy()
        for column, cells in imputations.cells.items():
            kept = np.flatnonzero(table.missing[column] % step == 0)
            rows = table.missing[column][kept] // step
            self.sample[rows, column] = cells[rows % min(len(cells), FEW_STREAMS), kept]
        self._fits: dict[tuple[int, bool], tuple[ColumnModel, Any]] = {}

    @cached_property
    def linear(self) -> LinearFill:
        """The best linear prediction."""
        return LinearFill(*self._source)

    def __call__(self, values: Floats) -> dict[int, tuple[Ints, Floats]]:
        """Return the best linear prediction of the missing cells, as `Schema.fill` takes them."""
        holes = np.isnan(values)
        filled = self._start(values, holes, None)
        return {
            int(j): (np.flatnonzero(holes[:, j]), filled[holes[:, j], j]) for j in np.flatnonzero(holes.any(axis=0))
        }

    def _start(self, values: Floats, holes: Bools, noise: Floats | None) -> Floats:
        filled = self.linear(values, noise)
        move_inside(self.functions, filled, holes, dict(enumerate(self.sample.T)))
        return filled

    def fitted(self, column: int, afresh: bool = False) -> tuple[ColumnModel, Any]:
        """Return the model of one of `variables` given the others, and its parameters. `afresh` adds its dependants."""
        if (column, afresh) not in self._fits:
            sample, columns = self.sample, self.variables[column]
            x, model = read_variable(sample, columns), None if afresh else self.models.get(column)
            if model is None:
                pool = Pool(
                    self.schema, self.types, sample, [j for j in range(len(self.types)) if j not in self.followers]
                )
                model = choose_model(self.types[column], x, pool, columns, sample, x)
            self._fits[column, afresh] = model, model.fit(model.predictors(sample), x, None, None)[1]
        return self._fits[column, afresh]

    def completions(self, values: Floats, n_sets: int = 1) -> Completions:
        """Return completed tables of numbers. A single hole takes equally spaced quantiles of its distribution."""
        holed, each = np.asarray(np.isnan(values).any(axis=1)), -(-_POINTS // n_sets)
        rows = np.repeat(np.arange(len(values)), np.where(holed, each, 1))
        places = np.flatnonzero(holed[rows])
        shares = hypercube(n_sets, values.shape[1])
        made: dict[int, Floats] = {}

        def table(number: int) -> Floats:
            if number not in made:
                # As many sets as fit in a chunk are made together, since a call costs more than a few rows do.
                numbers = range(number, min(number + max(_CHUNK // max(len(places), 1), 1), n_sets))
                points = np.concatenate([np.arange(len(places)) % each * n_sets + k for k in numbers])
                cells = np.tile(values[rows[places]], (len(numbers), 1))
                for start in range(0, len(cells), _CHUNK):
                    chunk = slice(start, start + _CHUNK)
                    cells[chunk] = self._complete(cells[chunk], shares, points[chunk])
                made.clear()
                made.update(zip(numbers, np.split(cells, len(numbers)), strict=True))
            completed = values[rows]
            completed[places] = made[number]
            return completed

        return Completions(rows, table)

    def average(self, values: Floats, predict: Callable[[Floats, Ints], Floats]) -> Floats:
        """Return each row's mean prediction. `predict` takes complete rows, and the rows that they stand for."""
        if not np.isnan(values).any():
            return predict(values, np.arange(len(values)))
        found = self.completions(values)
        return np.asarray(found.mean(predict(found.sets(0), found.rows)))

    def _complete(self, values: Floats, shares: Floats, points: Ints) -> Floats:
        holes = np.isnan(values)
        filled = self._start(values, holes, ndtri(shares[0])[points])
        free = holes.copy()
        for column, rule in self.followers.items():  # an observed follower pins its sources, as the linear fill found
            free[np.flatnonzero(~holes[:, column])[:, None], rule.sources] = False
        missing = {j: free[:, columns].all(axis=1) for j, columns in self.variables.items()}
        several = sum(missing.values(), np.zeros(len(values))) > 1
        for sweep in range(1, _SWEEPS + 1):
            for (column, columns), afresh in product(self.variables.items(), (False, True)):
                informed = ~holes[:, self.lacking.get(column, [])].all(axis=1)
                rows = np.flatnonzero(missing[column] & (informed == afresh) & (several | (sweep == _SWEEPS)))
                if len(rows):
                    (model, parameters), trial = self.fitted(column, afresh), filled[rows]
                    drawn = model.quantiles(parameters, model.predictors(trial), shares[sweep, points[rows], column])
                    write_variable(trial, np.arange(len(rows)), columns, drawn)
                    allowed = inside(self.functions, trial)
                    filled[rows[allowed]] = trial[allowed]
        for column, rule in self.followers.items():
            filled[holes[:, column], column] = rule(self.types[column], filled[holes[:, column]])
        return filled


@lru_cache(maxsize=8)
def hypercube(n_sets: int, n_columns: int) -> Floats:
    """Return a fixed Latin hypercube, as the start and each sweep by points by columns.

    Point k belongs to set ``k % n_sets``.
    """
    n_points = -(-_POINTS // n_sets) * n_sets
    grid = np.tile((np.arange(n_points) + 0.5) / n_points, (_SWEEPS + 1, n_columns, 1))
    return np.random.default_rng(0).permuted(grid, axis=2).transpose(0, 2, 1)
