"""The model of one column given the others: fitted, with its parameters drawn, for the rows to impute."""

from dataclasses import dataclass

import numpy as np

from .._core import Floats, Ints
from .._fitting import (
    Objective,
    Penalty,
    draw_linear,
    log_class_probabilities,
    logistic_objective,
    multinomial_objective,
    posterior_mode,
    weak_prior,
)
from .column_types import ColumnType
from .regressions import (
    negative_binomial_objective,
    ordinal_objective,
    ordinal_probabilities,
)


@dataclass(frozen=True)
class Density:
    """A numeric column's distribution in each missing cell.

    For a normal or lognormal column, the mean of each cell and the standard deviation, on the scale of
    `ColumnType.transform`. For a count, the log mean of each cell and the negative binomial's size.
    """

    location: Floats
    dispersion: float


def _parameters(
    objective: Objective, start: Floats, prior: Penalty, mode: Floats | None, rng: np.random.Generator | None
) -> tuple[Floats, Floats]:
    """Return the posterior mode, searched from the last sweep's if it fits, and a draw (the mode without `rng`)."""
    fit = posterior_mode(objective, start if mode is None or len(mode) != len(start) else mode, prior)
    return fit.x, fit.x if rng is None else fit.draw(rng)


def discrete_model(
    kind: ColumnType, matrix: Floats, x: Floats, new: Floats, mode: Floats | None, rng: np.random.Generator | None
) -> tuple[Floats, Floats | None]:
    """Regress x on `matrix`, whose first column is 1.

    Returns log probabilities for the rows `new`, up to a constant in each row, and the mode.
    """
    assert kind.support is not None
    n_levels, size = len(kind.support), matrix.shape[1]
    if n_levels == 1:
        return np.zeros((len(new), 1)), None
    if n_levels == 2 and kind.kind not in ("ordinal", "normal"):
        objective = logistic_objective(matrix, (x > kind.support[0]).astype(float))
        mode, drawn = _parameters(objective, np.zeros(size), weak_prior(size), mode, rng)
        log_odds = np.zeros((len(new), 2))
        log_odds[:, 1] = new.dot(drawn)
        return log_odds, mode
    level = np.searchsorted(kind.support, x)
    if kind.kind in ("ordinal", "normal"):
        at_most = np.cumsum(np.bincount(level, minlength=n_levels) + 0.5)
        start = np.concatenate([np.log(at_most[:-1] / (at_most[-1] - at_most[:-1])), np.zeros(size - 1)])
        prior = weak_prior(len(start), slice(n_levels - 1))
        mode, drawn = _parameters(ordinal_objective(matrix[:, 1:], level, n_levels), start, prior, mode, rng)
        drawn = np.concatenate([np.sort(drawn[: n_levels - 1]), drawn[n_levels - 1 :]])
        return np.log(np.maximum(ordinal_probabilities(new[:, 1:], drawn), 1e-300)), mode
    start = np.zeros((n_levels - 1) * size)
    objective = multinomial_objective(matrix, np.eye(n_levels).take(level, axis=0))
    mode, drawn = _parameters(objective, start, weak_prior(len(start), slice(0, None, size)), mode, rng)
    return log_class_probabilities(new, drawn), mode


def numeric_model(
    kind: ColumnType, matrix: Floats, x: Floats, new: Floats, mode: Floats | None, rng: np.random.Generator | None
) -> tuple[Density, Floats | None]:
    """Regress x on `matrix`, whose first column is 1. Returns the distribution for the rows `new`, and the mode."""
    if kind.kind == "count":
        return _count_model(kind, matrix, x, new, mode, rng)
    z = kind.transform(x)
    if rng is not None and mode is not None and len(mode) == matrix.shape[1] + 1:
        matrix, z = _with_rejected_draws(kind, matrix, z, mode, rng)
    location = z.sum() / len(z)
    centred = z - location
    unit = float(np.sqrt(centred @ centred / len(z))) or 1.0
    _, coefficients, deviation = draw_linear(matrix, centred / unit, rng)
    drawn = unit * np.concatenate([coefficients, [deviation]])
    drawn[0] += location
    mean = new @ drawn[:-1]
    if kind.shift is not None:  # the exponential of an extrapolated mean would be absurd
        mean = np.minimum(mean, kind.transform(kind.observed[1]))
    return Density(mean, float(drawn[-1])), drawn


def _with_rejected_draws(
    kind: ColumnType, matrix: Floats, z: Floats, last: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Add the draws that each row would have had rejected, for being out of bounds, under the last parameters.

    A plain normal fitted to all these is the truncated normal fitted to the data (Rao, Lin and Dunson 2016).
    Without them, truncation would push the imputations further from the bound in every sweep.
    """
    if (kind.low == -np.inf and kind.high == np.inf) or kind.observed[0] < kind.low or kind.observed[1] > kind.high:
        return matrix, z
    low, high = kind.edges
    mean, deviation = matrix @ last[:-1], last[-1]
    rows = np.flatnonzero((mean - 4 * deviation < low) | (mean + 4 * deviation > high))
    added_rows: list[Ints] = []
    added: list[Floats] = []
    # The limit keeps the mean near the data where no truncated normal fits them.
    while len(rows) and len(added) < 10:
        trial = mean[rows] + deviation * rng.standard_normal(len(rows))
        outside = (trial < low) | (trial > high)
        rows = rows[outside]
        added_rows.append(rows)
        added.append(trial[outside])
    if not added:
        return matrix, z
    return np.concatenate([matrix, matrix[np.concatenate(added_rows)]]), np.concatenate([z, *added])


def _count_model(
    kind: ColumnType, matrix: Floats, x: Floats, new: Floats, mode: Floats | None, rng: np.random.Generator | None
) -> tuple[Density, Floats]:
    assert kind.shift is not None
    count = np.maximum(x + kind.shift - 1, 0)
    start = np.zeros(matrix.shape[1] + 1)
    start[0] = np.log(count.mean() + 0.01)
    prior = weak_prior(len(start))
    prior.ridge[-1, -1] = 1 / 2.0**2  # the likelihood is flat in the log size as it nears a Poisson
    mode, drawn = _parameters(negative_binomial_objective(matrix, count), start, prior, mode, rng)
    # A log link extrapolates wildly from an outlying predictor; no mean may exceed the largest observed count.
    log_mean = np.minimum(new @ drawn[:-1], np.log(min(count.max(), kind.observed[1]) + 1))
    return Density(log_mean, float(np.exp(drawn[-1]))), mode
