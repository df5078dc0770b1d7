"""The normal, lognormal and negative binomial models of a column."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .._core import Floats, Ints
from .._fitting import draw_linear, posterior_mode, weak_prior
from .column_types import ColumnType
from .negative_binomial import negative_binomial_objective


@dataclass(frozen=True)
class Density:
    """A numeric column's distribution in each missing cell.

    For a normal or lognormal column, the mean of each cell and the standard deviation, on the scale of
    `ColumnType.transform`. For a count, the log mean of each cell and the negative binomial's size.
    """

    location: Floats
    dispersion: float


def fit_parametric(
    kind: ColumnType, matrix: Floats, x: Floats, last: Floats | None, rng: np.random.Generator | None
) -> tuple[Floats, Floats]:
    """Regress x on `matrix`, whose first column is 1. Returns the next fit's `last`, and drawn parameters.

    Those are the coefficients, then the deviation or a count's log size. Without `rng` they are the estimates.
    """
    last = last if last is not None and len(last) == matrix.shape[1] + 1 else None
    if kind.kind == "count":
        return _fit_count(kind, matrix, x, last, rng)
    z = kind.transform(x)
    if rng is not None and last is not None:
        matrix, z = _with_rejected_draws(kind, matrix, z, last, rng)
    location = z.sum() / len(z)
    centred = z - location
    unit = float(np.sqrt(centred @ centred / len(z))) or 1.0
    _, coefficients, deviation = draw_linear(matrix, centred / unit, rng)
    drawn = unit * np.concatenate([coefficients, [deviation]])
    drawn[0] += location
    return drawn, drawn


def density_of(kind: ColumnType, parameters: Floats, new: Floats) -> Density:
    """Return the distribution in the rows `new`."""
    mean, top = new @ parameters[:-1], kind.high if kind.extrapolates else kind.observed[1]
    # The exponential of a mean extrapolated from an outlying predictor would be absurd.
    if kind.kind == "count":
        return Density(np.minimum(mean, np.log(top + 1)), float(np.exp(parameters[-1])))
    return Density(mean if kind.shift is None else np.minimum(mean, kind.transform(top)), parameters[-1])


def quantiles_of(kind: ColumnType, density: Density, shares: Floats) -> Floats:
    """Return each cell's quantile at its share, within the column's bounds."""
    location, dispersion = density.location, density.dispersion
    if kind.kind == "count":
        from scipy.stats import nbinom  # slow to import

        assert kind.shift is not None
        counts = nbinom.ppf(shares, dispersion, dispersion / (dispersion + np.exp(location)))
        return np.asarray(np.clip(counts + 1 - kind.shift, kind.low, kind.high))
    low, high = (ndtr((edge - location) / dispersion) for edge in kind.edges)
    return kind.restore(location + dispersion * ndtri(np.clip(low + shares * (high - low), 1e-300, 1 - 1e-16)))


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
    if not sum(map(len, added)):
        return matrix, z
    return np.concatenate([matrix, matrix[np.concatenate(added_rows)]]), np.concatenate([z, *added])


def _fit_count(
    kind: ColumnType, matrix: Floats, x: Floats, last: Floats | None, rng: np.random.Generator | None
) -> tuple[Floats, Floats]:
    assert kind.shift is not None
    count = np.maximum(x + kind.shift - 1, 0)
    if last is None:
        last = np.zeros(matrix.shape[1] + 1)
        last[0] = np.log(count.mean() + 0.01)
    prior = weak_prior(len(last))
    prior.ridge[-1, -1] = 1 / 2.0**2  # the likelihood is flat in the log size as it nears a Poisson
    fit = posterior_mode(negative_binomial_objective(np.ascontiguousarray(matrix), count), last, prior)
    return fit.x, fit.x if rng is None else fit.draw(rng)
