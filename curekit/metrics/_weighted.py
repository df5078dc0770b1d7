"""Measures that allow for censoring by inverse probabilities, as scikit-survival's do, with frequency weights."""

import numpy as np

from .._core import Bools, Floats
from .._fitting import tie_tolerance

_PAIRS = 1_000_000


def middle_of_follow_up(time: Floats, weight: Floats) -> Floats:
    """Return the 10th and 90th percentiles of the times: with whole weights, those of the repeated rows."""
    order = np.argsort(time)
    order = order[weight[order] > 0]
    counts = weight[order] / min(weight[order].min(), 1.0)
    ends = np.cumsum(counts)
    ranks = np.column_stack([ends - counts, ends - 1]).ravel()
    return np.asarray(np.interp(np.array([0.1, 0.9]) * (ends[-1] - 1), ranks, time[order].repeat(2)))


def _inverse_uncensored(event: Bools, time: Floats, weight: Floats, at: Floats) -> Floats:
    """Return 1 over the Kaplan–Meier chance of no censoring up to `at`, or 0 where it is 0. Events come first."""
    distinct, tied = np.unique(time, return_inverse=True)
    later = np.append(np.cumsum(np.bincount(tied, weight)[::-1])[-2::-1], 0.0)
    at_risk = later + np.bincount(tied, weight * ~event)
    steps = np.cumprod(np.divide(later, at_risk, out=np.ones(len(later)), where=at_risk > 0))
    uncensored = np.append(1.0, steps)[np.searchsorted(distinct, at, side="right")]
    return np.asarray(np.divide(1, uncensored, out=np.zeros(len(at)), where=uncensored > 0))


def brier_scores(event: Bools, time: Floats, survival: Floats, weight: Floats, grid: Floats) -> Floats:
    """Return the Brier score of Graf et al. (1999) at each time of the grid."""
    alive = time[:, None] > grid
    of_events = (weight * event * _inverse_uncensored(event, time, weight, time)) @ (survival**2 * ~alive)
    of_others = weight @ ((1 - survival) ** 2 * alive) * _inverse_uncensored(event, time, weight, grid)
    return np.asarray((of_events + of_others) / weight.sum())


def uno_concordance(event: Bools, time: Floats, risk: Floats, weight: Floats, tau: float) -> float:
    """Return the concordance of Uno et al. (2011) among the events before `tau`, of which there must be one."""
    if not np.isfinite(risk).all():
        raise ValueError("The predicted risks are not all finite, so concordance is undefined; check the fit.")
    cases, tolerance = np.flatnonzero(event & (time < tau)), tie_tolerance(risk)
    concordant, comparable = np.zeros((2, len(time)))
    for rows in np.array_split(cases, len(cases) * len(time) // _PAIRS + 1):
        own, gap = time[rows, None], risk[rows, None] - risk
        later = (time > own) | ((time == own) & ~event)
        comparable[rows] = later @ weight
        concordant[rows] = ((later & (gap > tolerance)) @ weight + (later & (gap >= -tolerance)) @ weight) / 2
    counted = weight * _inverse_uncensored(event, time, weight, time) ** 2
    return float(counted @ concordant / (counted @ comparable))
