"""Whether the streams have forgotten where they started.

A stream gives one draw, so it need not explore the posterior, as R-hat would have it. It need only run for several
times as long as it remembers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from .._core import Bools, Floats, Ints
from .._kernels.steps import Step
from .._kernels.traces import Mean, Products
from .incomplete import Incomplete

MIN_SWEEPS = 4
# The most correlation over a quarter of the sweeps. Over all of them it is then about a sixteenth.
_MEMORY = 0.5
# The most cells of a column that are watched.
_WATCHED = 50_000


@dataclass(frozen=True)
class Diagnosis:
    """For each quantity: its correlation over a quarter of the sweeps, and whether the streams still move one way.

    `noise` is the standard error of a correlation near 0.
    """

    memory: Floats
    drifting: Bools
    noise: float = 0.0

    def unsettled(self, beyond_doubt: bool = False) -> Bools:
        """Mark the quantities that have not converged."""
        return (self.memory > min(_MEMORY + beyond_doubt * 2 * self.noise, 0.95)) | self.drifting


def diagnose(trace: Floats) -> Diagnosis:
    """Judge a trace, given as streams by sweeps by quantities."""
    n_streams, n_sweeps, n_quantities = trace.shape
    memory, drifting = np.zeros(n_quantities), np.zeros(n_quantities, dtype=bool)
    if n_sweeps < MIN_SWEEPS:
        return Diagnosis(memory, drifting)
    lag = n_sweeps // 4
    window = trace[:, lag:] - trace[0, lag]
    spread = window.std(axis=(0, 1))
    moving = spread > 0
    window = window[:, :, moving] / spread[moving]
    centred = window - window.mean(axis=(0, 1))
    before, after = centred[:, :-lag], centred[:, lag:]
    squares = (before**2).sum(axis=(0, 1)) * (after**2).sum(axis=(0, 1))
    memory[moving] = (before * after).sum(axis=(0, 1)) / np.sqrt(np.maximum(squares, 1e-300))

    # A drift that all streams share can be small beside their noise, and still be a bias.
    if n_streams > 1 and moving.any():
        change = window[:, -lag:].mean(axis=1) - window[:, -2 * lag : -lag].mean(axis=1)
        noise = stdtrit(n_streams - 1, 1 - 0.0005 / moving.sum()) * change.std(axis=0, ddof=1) / np.sqrt(n_streams)
        drifting[moving] = np.abs(change.mean(axis=0)) > np.maximum(noise, 0.2)
    return Diagnosis(memory, drifting, 1 / np.sqrt(before.shape[0] * before.shape[1]))


def rhat(trace: Floats) -> Floats:
    """Return Gelman and Rubin's R-hat over the second half of the sweeps. A single stream is split in two."""
    n_sweeps = trace.shape[1]
    if n_sweeps < MIN_SWEEPS:
        return np.full(trace.shape[2], np.nan)
    size = max(n_sweeps // 2, MIN_SWEEPS)
    window = trace[:, -size:] - trace[0, -size]
    if len(window) == 1:
        window = window[0, -2 * (size // 2) :].reshape(2, size // 2, -1)
    within, between = window.var(axis=1, ddof=1).mean(axis=0), window.mean(axis=1).var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(within + between > 0, np.sqrt(1 - 1 / window.shape[1] + between / within), 1.0)


class Watch:
    """What the imputed cells pass on to an analysis: for each column, how they go with each term of the outcome.

    A column is watched by its rank, which no outlier dominates; a factor, by each of its commonest levels.
    """

    def __init__(self, table: Incomplete, outcome_summary: Floats) -> None:
        self._parts: list[tuple[int, Ints, Floats, bool, Floats]] = []
        self._missing, self.names = table.missing, list[str]()
        for column, rows in table.missing.items():
            if column in table.followers:
                continue
            rows = rows[:: len(rows) // _WATCHED + 1].copy()
            observed, nominal = table.values[table.seen[column], column], bool(table.n_levels(column))
            if nominal:
                points = np.argsort(-np.bincount(observed.astype(np.intp)), kind="stable")[:4].astype(float)
            else:
                points = np.unique(np.quantile(observed, np.linspace(0, 1, 9)))
            outcome = np.column_stack([np.ones(len(rows)), outcome_summary[rows] - outcome_summary[rows].mean(axis=0)])
            self._parts.append((column, rows, points, nominal, np.ascontiguousarray(outcome.T)))
            self.names += [f"imputed/{table.schema.names[column]}"] * (
                outcome.shape[1] * (len(points) if nominal else 1)
            )

    def recorders(self, columns: Sequence[Floats], trace: Floats) -> list[Step]:
        """Return the steps that note each column's mean imputed value, and then what is watched, in a trace of zeros.

        A factor's mean is that of its levels' positions.
        """
        steps: list[Step] = [Mean(columns[j], rows, trace[:, k:]) for k, (j, rows) in enumerate(self._missing.items())]
        first = len(steps)
        for column, rows, points, nominal, outcome in self._parts:
            steps.append(Products(columns[column], rows, points, nominal, outcome, trace[:, first:]))
            first += len(outcome) * (len(points) if nominal else 1)
        return steps
