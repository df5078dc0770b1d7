"""The normal, lognormal and negative binomial models of a column."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .._core import Floats
from .column_types import ColumnType


@dataclass(frozen=True)
class Density:
    """A numeric column's distribution in each missing cell.

    For a normal or lognormal column, the mean of each cell and the standard deviation, on the scale of
    `ColumnType.transform`. For a count, the log mean of each cell and the negative binomial's size.
    """

    location: Floats
    dispersion: float


def highest_mean(kind: ColumnType) -> float:
    """Return the limit of a mean on the model's scale. One extrapolated from an outlying predictor would be absurd."""
    top = kind.high if kind.extrapolates else kind.observed[1]
    if kind.shift is None:
        return np.inf
    return float(np.log(top + 1) if kind.kind == "count" else kind.transform(top))


def density_of(kind: ColumnType, parameters: Floats, new: Floats) -> Density:
    """Return the distribution in the rows `new`. The last parameter is the deviation, or a count's log size."""
    location = np.minimum(new @ parameters[:-1], highest_mean(kind))
    return Density(location, float(np.exp(parameters[-1])) if kind.kind == "count" else parameters[-1])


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
