"""What an imputer would draw for the cells of new rows, given their outcomes and its fitted parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, ndtr, softmax

from .._core import Bools, Floats, Ints
from .column_models import BinnedModel, ColumnModel
from .column_types import DISCRETE
from .domains import inside, move_inside
from .draws import draw_levels, match_predicted_means
from .dummies import read_variable, write_variable
from .family import Family
from .filler import Filler
from .incomplete import Incomplete
from .parametric import density_of
from .streams import Stream
from .sweep import Sweeper

N_CHAINS = 4
_WARM_UP, _SWEEPS = 3, 8
# A number is tried at these normal scores of its model. Each sweep moves the grid by another part of a step.
_SCORES, _STEP = np.arange(-16, 16), 0.25
_MOST_COUNTS = 150
_MATCHES = 12


@dataclass(frozen=True)
class Fitted:
    """An imputation's table and family, and the ends of its first streams."""

    table: Incomplete
    family: Family[Any]
    streams: Sequence[Stream]


def conditionals(
    fitted: Fitted, filler: Filler, new: Floats, outcome: Any, chain: int
) -> Iterator[tuple[int, Ints, Floats, Floats]]:
    """Continue one stream, and impute the holes of `new` beside it. The new rows never bear on the parameters.

    For each sweep and variable this yields the variable, its missing rows, and their distribution as candidates and
    probabilities. Those of one chain average to its predictive distribution, with less noise than its draws would.
    """
    stream, family = fitted.streams[chain % len(fitted.streams)], fitted.family
    own, rng = np.random.default_rng([chain, 0]), np.random.default_rng([chain, 1])
    state, sweeper = stream.state, Sweeper(fitted.table, stream.cells, stream.modes)
    rows = _NewRows(fitted.table, filler, new, rng)
    rows.modes = dict(stream.modes)
    for sweep in range(-_WARM_UP, _SWEEPS):
        state = family.update(state, sweeper.values, own)
        rows.values[: len(sweeper.values)] = sweeper.values
        extended = family.extended(state, outcome, rows.values, rng)
        offset = (sweep % _SWEEPS + rng.random()) / _SWEEPS
        for column in rows.missing:
            found = rows.step(*extended, column, offset, rng)
            if sweep >= 0:
                yield column, rows.missing[column], *found
        sweeper.sweep(family, state, own)


class _NewRows(Sweeper):
    """The fitted rows, followed by new ones whose holes alone are drawn."""

    def __init__(self, table: Incomplete, filler: Filler, new: Floats, rng: np.random.Generator) -> None:
        super().__init__(table)
        holes: Bools = np.isnan(new)
        start = filler.linear(new, rng.standard_normal(new.shape))
        move_inside(table.functions, start, holes, dict(enumerate(filler.sample.T)))
        self.filler, self.n_fitted, self.values = filler, len(table.values), np.vstack([table.values, start])
        missing = {j: np.flatnonzero(holes[:, columns].any(axis=1)) for j, columns in filler.variables.items()}
        self.missing = {j: rows for j, rows in missing.items() if len(rows)}

    def _regression(self, family: Family[Any], state: Any, column: int) -> tuple[ColumnModel, Floats, Floats, Floats]:
        """Return a variable's model, its predictors and values in the rows that it is fitted to, and all predictors."""
        model = self.table.models.get(column) or self.filler.fitted(column)[0]
        z, x = model.predictors(self.values), read_variable(self.values, self.filler.variables[column])
        extra = family.predictors(state, self.values, column, z[: model.predictors.n_linear].T)
        z = z if extra is None else np.vstack([z, extra.T])
        known = np.delete(np.arange(self.n_fitted), [] if family.exact else self.table.missing.get(column, []))
        return model, z.take(known, axis=1), x[known], z

    def _through_dependants(
        self, family: Family[Any], state: Any, source: int, candidates: Floats, rng: np.random.Generator
    ) -> Floats:
        """Return what each candidate's log-likelihood gains when the columns that it determines move with it."""
        rows, parameters = self.n_fitted + self.missing[source], {}
        for j in self.table.dependants[source]:
            model, old, x, _ = self._regression(family, state, j)
            self.modes[j], parameters[j] = model.fit(old, x, self.modes.get(j), rng)
        before, gains = self.values[rows], np.zeros(candidates.shape)
        for gain, candidate in zip(gains.T, candidates.T, strict=True):
            self.values[rows, source] = candidate
            for j, own in parameters.items():
                model, _, _, z = self._regression(family, state, j)
                drawn = model.quantiles(own, z.take(rows, axis=1), rng.random(len(rows)))
                with np.errstate(over="ignore", invalid="ignore"):
                    both = self._likelihood(family, state, rows, [j])(
                        np.column_stack([before[:, j], drawn]), slice(None)
                    )
                    gain += both[:, 1] - both[:, 0]
                self.values[rows, j] = drawn
            self.values[rows] = before
        return gains

    def step(
        self, family: Family[Any], state: Any, column: int, offset: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw one variable anew, and return the distribution that it came from."""
        columns, rows = self.filler.variables[column], self.n_fitted + self.missing[column]
        model, old, x, z = self._regression(family, state, column)
        own = z.take(rows, axis=1)
        if family.exact or (isinstance(model, BinnedModel) and model.kind.kind in DISCRETE):
            self.modes[column], parameters = model.fit(old, x, self.modes.get(column), rng)
            candidates, log_weight = _candidates(model, parameters, own, offset)
        else:
            matches = [match_predicted_means(model.kind, old.T, x, own.T, rng) for _ in range(_MATCHES)]
            candidates, log_weight = np.column_stack(matches), np.zeros((len(rows), _MATCHES))
        if family.exact:
            joint = log_weight + self._likelihood(family, state, rows, columns)(candidates, slice(None))
            if column in self.table.dependants:
                joint += self._through_dependants(family, state, column, candidates, rng)
            joint[np.isnan(joint)] = -np.inf
            # An outcome that the model rules out, whatever the cell, says nothing of the cell.
            log_weight = np.where(np.isfinite(joint.max(axis=1, keepdims=True)), joint, log_weight)

        trial, each = self.values[rows], np.arange(len(rows))
        write_variable(trial, each, columns, candidates[each, draw_levels(log_weight, rng)])
        for follower, rule in self.table.followers.items():
            trial[:, follower] = rule(self.table.types[follower], trial)
        allowed = inside(self.table.functions, trial)
        self.values[rows[allowed]] = trial[allowed]
        return candidates, softmax(log_weight, axis=1)


def _candidates(model: ColumnModel, parameters: Any, z: Floats, offset: float) -> tuple[Floats, Floats]:
    """Return values that stand for a column's model in each row, and their log weights."""
    kind, n_rows = model.kind, z.shape[1]
    if isinstance(model, BinnedModel):
        values = model.bins.at(np.arange(len(model.bins)), np.full(len(model.bins), offset))
        log_weight = (parameters @ z).T - 1e6 * ((values < kind.low) | (values > kind.high))
        return np.tile(np.clip(values, kind.low, kind.high), (n_rows, 1)), log_weight
    if kind.kind == "count" and 0 <= (highest := min(kind.high, 2 * kind.observed[1])) - kind.low < _MOST_COUNTS:
        assert kind.shift is not None
        values, density = np.arange(kind.low, highest + 1), density_of(kind, parameters, z.T)
        counts, size = values + kind.shift - 1, density.dispersion
        log_odds = density.location - np.logaddexp(density.location, np.log(size))
        return np.tile(values, (n_rows, 1)), gammaln(counts + size) - gammaln(counts + 1) + np.outer(log_odds, counts)
    scores = (_SCORES + offset) * _STEP
    quantiles = model.quantiles(parameters, z.repeat(len(scores), axis=1), np.tile(ndtr(scores), n_rows))
    return quantiles.reshape(n_rows, -1), np.tile(-(scores**2) / 2, (n_rows, 1))
