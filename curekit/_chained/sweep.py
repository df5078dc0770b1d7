"""One pass over the incomplete columns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core import Floats, Ints
from .._data import Program
from .._kernels.candidates import Callback, Weigher
from .._kernels.steps import Call, Step, Steps
from .._kernels.terms import Table
from .column_models import BinnedModel, CompiledModel
from .column_types import DISCRETE
from .domains import inside, within_domain
from .draws import match_predicted_means
from .dummies import read_variable, write_variable
from .family import Family, RowLikelihood, Side, tabulated
from .incomplete import Incomplete


class Sweeper:
    """A working copy of the table, whose missing cells are drawn again and again.

    `modes` holds each column model's last posterior mode or draw, from which its next fit starts. `columns` are views
    of `values`. A `lean` copy, for a stream whose every step is compiled, has no `values`: only its incomplete columns
    are its own, and the others are those that all streams share.
    """

    def __init__(
        self,
        table: Incomplete,
        cells: dict[int, Floats] | None = None,
        modes: dict[int, Any] | None = None,
        lean: bool = False,
    ) -> None:
        self.table, self.modes = table, dict(modes or {})
        if lean:
            self.columns = [x.copy() if j in table.missing else x for j, x in enumerate(table.values.T)]
        else:
            self.values = table.values.copy()
            self.columns = list(self.values.T)
        for column, drawn in (cells or {}).items():
            self.columns[column][table.missing[column]] = drawn
        self.view = Table(*self.columns) if lean else Table(self.values)

    def cells(self) -> dict[int, Floats]:
        """Return the values in the missing cells."""
        return {column: self.columns[column][rows] for column, rows in self.table.missing.items()}

    def start(self, outcome_summary: Floats, rng: np.random.Generator) -> None:
        """Make a first imputation that already reflects the outcome, by regression among the observed rows.

        From marginal draws, a column that is mostly missing takes many sweeps to regain its effect.
        """
        table, steps = self.table, list[Step]()
        view = Table(*self.view.parts, outcome_summary)
        for column, columns in table.variables.items():
            model, rows, seen = table.models[column], table.missing[column], table.seen[column]
            own = table.values[seen, column]
            allowed = (own >= model.kind.low) & (own <= model.kind.high)
            donors = seen[allowed] if allowed.any() else seen
            donors = donors[(len(donors) * rng.random(len(rows))).astype(np.intp)]
            if table.is_compiled(column):
                self.columns[column][rows] = np.minimum(
                    np.maximum(table.values[donors, column], model.kind.low), model.kind.high
                )
                program = model.predictors.followed_by(len(self.columns), view.n_columns)
                steps += self._compiled(column, program, view, seen, Weigher(), True)
            else:
                self._store(column, read_variable(self.values[donors], columns))
                steps.append(Call(partial(self._begin, column, outcome_summary, rng)))
        Steps(steps).run(rng, 1 if len(table.variables) == 1 else 2)
        self.modes.clear()
        self._follow()

    def _begin(self, column: int, outcome_summary: Floats, rng: np.random.Generator) -> None:
        self._regress(column, _stacked(self.table.models[column].predictors(self.values), outcome_summary), rng)

    def sweep(self, family: Family[Any], state: Any, rng: np.random.Generator, proper: bool = True) -> None:
        """Draw each incomplete column in turn. `proper` False holds the column models at their estimates."""
        Steps(self.steps(Side(family, state), rng, proper)).run(rng)

    def steps(self, side: Side[Any], rng: np.random.Generator, proper: bool = True) -> list[Step]:
        """Return the steps of a sweep, which can be taken again and again.

        For an exact family, a column's model is the prior of the draw and is fitted to every row. Otherwise it is
        the whole imputation model, and is fitted to the observed rows.
        """
        table, steps = self.table, list[Step]()
        for column in table.variables:
            model, rows = table.models[column], table.missing[column]
            if side.family.adds_predictors or not table.is_compiled(column, weighed=True):
                steps.append(Call(partial(self._draw, side, column, rng, proper)))
                continue
            assert isinstance(model, CompiledModel)
            weigher = side.weigher(column) if side.keeps_domains or not table.functions_of([column]) else None
            weigher = weigher or Callback(self._likelihood_of(side, column), len(rows), model.batch)
            steps += self._compiled(column, model.predictors.program, self.view, None, weigher, proper)
        return [*steps, Call(self._follow)] if table.followers else steps

    def _compiled(
        self, column: int, program: Program, view: Table, fitted: Ints | None, weigher: Weigher, proper: bool
    ) -> list[Step]:
        model, x = self.table.models[column], self.columns[column]
        assert isinstance(model, CompiledModel)
        fit, self.modes[column], parameters = model.regression(
            program.bind(view, fitted), x, self.modes.get(column), proper
        )
        return [fit, model.sampler(parameters, program.bind(view, self.table.missing[column]), x, weigher)]

    def _likelihood_of(self, side: Side[Any], column: int) -> Callable[[], RowLikelihood]:
        return lambda: self._likelihood(side.family, side.state, self.table.missing[column], [column])

    def _draw(self, side: Side[Any], column: int, rng: np.random.Generator, proper: bool) -> None:
        """Take a variable's step where that needs numpy."""
        family, state, columns = side.family, side.state, self.table.variables[column]
        model, rows = self.table.models[column], self.table.missing[column]
        z = self._predictors(family, state, column)
        if not family.exact:
            self._regress(column, z, rng, proper)
            return
        x = read_variable(self.values, columns)
        self.modes[column], parameters = model.fit(z, x, self.modes.get(column), rng if proper else None)
        if column in self.table.dependants:
            proposed = model.quantiles(parameters, z.take(rows, axis=1), rng.random(len(rows)))
            self._move_together(family, state, column, proposed, rng, proper)
            return
        likelihood = self._likelihood(family, state, rows, columns)
        self._store(column, model.draw(parameters, z.take(rows, axis=1), x[rows], likelihood, rng))

    def _predictors(self, family: Family[Any], state: Any, column: int) -> Floats:
        predictors = self.table.models[column].predictors
        z = predictors(self.values)
        extra = family.predictors(state, self.values, column, z[: predictors.n_linear].T)
        return z if extra is None else _stacked(z, extra)

    def _move_together(
        self, family: Family[Any], state: Any, source: int, proposed: Floats, rng: np.random.Generator, proper: bool
    ) -> None:
        """Take a Metropolis step for a source and its dependants.

        All are proposed from their models, so the outcome's likelihood alone decides. Its ratio is taken one column
        at a time.
        """
        table, rows, parameters = self.table, self.table.missing[source], {}
        for j in table.dependants[source]:
            z, x = self._predictors(family, state, j), self.values[:, j].copy()
            self.modes[j], parameters[j] = table.models[j].fit(z, x, self.modes.get(j), rng if proper else None)
        before, gain = self.values[rows], np.zeros(len(rows))
        for j in (source, *parameters):
            if j != source:
                z = self._predictors(family, state, j).take(rows, axis=1)
                proposed = table.models[j].quantiles(parameters[j], z, rng.random(len(rows)))
            own = table.missing[j]
            both, places = self.values[own, j, None].repeat(2, axis=1), np.searchsorted(own, rows)
            both[places, 1] = proposed
            with np.errstate(over="ignore", invalid="ignore"):
                gain += np.diff(self._likelihood(family, state, own, [j])(both, slice(None)))[places, 0]
            self.values[rows, j] = np.where(gain > -np.inf, proposed, before[:, j])
        refused = ~(gain > -rng.standard_exponential(len(rows)))
        self.values[rows[refused]] = before[refused]

    def _likelihood(self, family: Family[Any], state: Any, rows: Ints, columns: list[int]) -> RowLikelihood:
        if len(columns) == 1:
            likelihood = family.likelihood(state, self.values, rows, columns[0])
            functions = self.table.functions_of(columns)
            return within_domain(likelihood, functions, self.values[rows], columns[0]) if functions else likelihood
        # Each dummy of a set is compared with having none, and all are drawn at once.
        values, both = self.values.copy(), np.tile([0.0, 1.0], (len(rows), 1))
        write_variable(values, rows, columns, np.zeros(len(rows)))
        gains = [np.diff(family.likelihood(state, values, rows, j)(both, slice(None)), axis=1) for j in columns]
        return tabulated(np.arange(len(columns) + 1.0), np.hstack([np.zeros((len(rows), 1)), *gains]))

    def _regress(self, column: int, z: Floats, rng: np.random.Generator, proper: bool = True) -> None:
        """Impute from a regression among the observed rows: a level by its model, and a number by matching."""
        model, rows = self.table.models[column], self.table.missing[column]
        x = read_variable(self.values, self.table.variables[column])
        observed = np.delete(np.arange(len(x)), rows)
        known, new = z.take(observed, axis=1), z.take(rows, axis=1)
        if isinstance(model, BinnedModel) and model.kind.kind in DISCRETE:
            self.modes[column], slopes = model.fit(known, x[observed], self.modes.get(column), rng if proper else None)
            self._store(column, model.draw(slopes, new, x[rows], None, rng))
        else:
            self._store(column, match_predicted_means(model.kind, known.T, x[observed], new.T, rng))

    def _store(self, column: int, drawn: Floats) -> None:
        """Write a variable's cells, but none that a function in the model cannot take."""
        rows, columns = self.table.missing[column], self.table.variables[column]
        functions = self.table.functions_of(columns)
        if functions:
            trial = self.values[rows]
            write_variable(trial, np.arange(len(rows)), columns, drawn)
            allowed = inside(functions, trial)
            rows, drawn = rows[allowed], drawn[allowed]
        write_variable(self.values, rows, columns, drawn)

    def _follow(self) -> None:
        for column, rule in self.table.followers.items():
            rows = self.table.missing[column]
            self.values[rows, column] = rule(self.table.types[column], self.values[rows])


def _stacked(z: Floats, extra: Floats) -> Floats:
    return np.ascontiguousarray(np.vstack([z, extra.T]))
