"""Scoring an imputer on cells of new rows that are hidden from it in turn."""

import math
from typing import Any

import numpy as np

from .._core import Floats, Ints
from .dummies import read_variable
from .filler import Filler
from .held_out import N_CHAINS, Fitted, conditionals
from .incomplete import Incomplete

# So many cells are hidden at a time, each in a copy of its row.
_CELLS = 20_000
_QUANTILES, _EVEN_STEPS = 129, 33


class _Rule:
    """A proper scoring rule for one variable, as a weighted sum of squared errors.

    It depends on the fitted data alone and not on the column's type, so that every imputer is held to the same one.
    """

    def __init__(self, table: Incomplete, column: int) -> None:
        columns = table.variables[column]
        seen = np.delete(read_variable(table.values, columns), table.missing[column])
        self.nodes = np.unique(seen)
        self.levels = len(columns) > 1 or table.n_levels(column) > 0 or len(self.nodes) <= 2
        if self.levels:
            self.weights = np.full(len(self.nodes), 1.0 if len(self.nodes) > 2 else 0.5)
            return
        even = seen.min() + np.ptp(seen) * np.linspace(-0.5, 1.5, _EVEN_STEPS)
        self.nodes = np.union1d(np.quantile(seen, np.linspace(0, 1, _QUANTILES), method="lower"), even)
        self.deviation = seen.std()
        self.weights = np.diff(self.nodes) / self.deviation

    def forecast(self, candidates: Floats, probabilities: Floats) -> Floats:
        """Return the probability of each level, or the mean of the distribution function between each two nodes."""
        size = len(self.nodes)
        place = np.interp(candidates, self.nodes, np.arange(size))
        below, share = np.divmod(place, 1)
        cell, total = (below + (size + 1) * np.arange(len(place))[:, None]).astype(np.intp), len(place) * (size + 1)
        mass = np.bincount(cell.ravel(), (probabilities * (1 - share)).ravel(), total)
        mass += np.bincount(cell.ravel() + 1, (probabilities * share).ravel(), total)
        by_node = mass.reshape(-1, size + 1)[:, :size]
        return np.asarray(by_node if self.levels else np.cumsum(by_node[:, :-1], axis=1), dtype=float)

    def target(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the forecast that comes closest to each true value, and the loss that it still has."""
        if self.levels:
            return 1.0 * (x[:, None] == self.nodes), self.weights[0] * ~np.isin(x, self.nodes)
        best = self.forecast(x[:, None], np.ones((len(x), 1)))
        beyond = np.abs(x - np.clip(x, self.nodes[0], self.nodes[-1])) / self.deviation
        return best, (best * (1 - best)) @ self.weights + beyond


def hidden_cell_losses(fitted: Fitted, filler: Filler, values: Floats, outcome: Any) -> tuple[Ints, Floats]:
    """Return the row and the loss of each observed cell of the variables that were imputed.

    `outcome` is what `Family.extended` takes: an array, or something else with a `take` of rows.
    """
    table = fitted.table
    variables = np.array(list(table.variables), dtype=np.intp)
    rows, which = np.nonzero(
        np.column_stack([~np.isnan(values[:, each]).any(axis=1) for each in table.variables.values()])
    )
    rules, losses = {column: _Rule(table, column) for column in table.variables}, np.empty(len(rows))
    for start in range(0, len(rows), _CELLS):
        part = slice(start, start + _CELLS)
        own = outcome[rows[part]] if isinstance(outcome, np.ndarray) else outcome.take(rows[part])
        losses[part] = _losses(fitted, filler, rules, values[rows[part]], own, variables[which[part]])
    return rows, losses


def _losses(fitted: Fitted, filler: Filler, rules: dict[int, _Rule], new: Floats, outcome: Any, hidden: Ints) -> Floats:
    """Return the loss of the variable `hidden` in each row.

    The square of one chain's error would count its Monte Carlo noise, and so punish the noisier methods. The product
    of two chains' errors does not.
    """
    losses, targets = np.empty(len(new)), {}
    for column in np.unique(hidden).tolist():
        rows, columns = np.flatnonzero(hidden == column), fitted.table.variables[column]
        targets[column], losses[rows] = rules[column].target(read_variable(new[rows], columns))
        new[rows[:, None], columns] = np.nan
    # What a column determines would give it away.
    for source, dependants in fitted.table.dependants.items():
        new[np.flatnonzero(np.isnan(new[:, source]))[:, None], dependants] = np.nan
    for follower, rule in fitted.table.followers.items():
        new[np.isnan(new[:, rule.sources]).any(axis=1), follower] = np.nan

    earlier = {column: np.zeros(target.shape) for column, target in targets.items()}
    for chain in range(N_CHAINS):
        totals, counts = (
            {column: np.zeros(target.shape) for column, target in targets.items()},
            dict.fromkeys(targets, 0),
        )
        for column, rows, candidates, probabilities in conditionals(fitted, filler, new, outcome, chain):
            if column in targets:
                scored = hidden[rows] == column
                totals[column] += rules[column].forecast(candidates[scored], probabilities[scored])
                counts[column] += 1
        for column, target in targets.items():
            error = totals[column] / counts[column] - target
            losses[hidden == column] += (error * earlier[column]) @ rules[column].weights / math.comb(N_CHAINS, 2)
            earlier[column] += error
    return losses
