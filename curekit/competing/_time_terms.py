"""How the time of failure enters the regressions among the failures."""

import numpy as np

from .._core import Floats


def as_counts(weight: Floats) -> Floats:
    """Scale weights up, if need be, until the least counts as one subject. Frequencies stay as they are.

    The total stays within 1e9, beyond which leaving one out would be lost in rounding.
    """
    return weight / max(min(weight.min(), 1.0), weight.sum() * 1e-9)


def with_time(matrix: Floats, time: Floats, weight: Floats | None = None) -> Floats:
    """Append the products of standardised time with each term, the intercept included."""
    if np.ptp(time) == 0:
        return matrix
    size, centred = matrix.shape[1], time - np.average(time, weights=weight)
    extended = np.empty((len(matrix), 2 * size))
    extended[:, :size] = matrix
    np.multiply(matrix, (centred / np.sqrt(np.average(centred**2, weights=weight)))[:, None], out=extended[:, size:])
    return extended


def time_bends(time: Floats, n_rarest: float, most: int, weight: Floats | None = None) -> Floats:
    """Return terms that let log odds follow any course in time: a linear spline in its rank, 0 at both ends.

    Deaths from treatment come early and those of old age late, so no straight line will do. The knots are equally
    spaced, and grow in number as the square root of `n_rarest`, the count of the rarest outcome, up to `most`.
    """
    count = min(int(np.sqrt(n_rarest) / 2.5), most) if n_rarest >= 25 else 0
    if not count:
        return np.empty((len(time), 0))
    tied = np.unique(time, return_inverse=True)[1]
    totals = np.bincount(tied, weight)
    ends = np.cumsum(totals)
    ranks = ends - totals / 2
    inner = np.searchsorted(ends, ends[-1] * (np.arange(1, count + 1) / (count + 1) - 1e-12))
    knots = ranks[np.unique([0, *inner, len(ranks) - 1])]
    position = np.interp(ranks, knots, np.arange(len(knots)))[tied]
    return np.maximum(1 - np.abs(position[:, None] - np.arange(1, len(knots) - 1)), 0)
