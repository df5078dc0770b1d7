"""The cumulative incidence of each cause by group, and Gray's test of its equality."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core import DataWarning, Floats, Ints, Outcome, check_level, check_weights, warn
from .._data import Failures, read_competing, read_prediction_times
from .._hazards import kaplan_meier_steps
from ._groups import Groups, read_groups


@dataclass(frozen=True)
class _Counts:
    """One group at some sorted times, which include all its failures. `caused` is causes by times."""

    at_risk: Floats
    caused: Floats
    before: Floats
    after: Floats

    @classmethod
    def of(cls, failures: Failures, weight: Floats, times: Floats) -> "_Counts":
        """Count those at risk and the failures, and estimate survival just before and after each time."""
        at_risk, failed = _at_risk(failures, weight, times), failures.event
        cell = failures.code[failed] * len(times) + np.searchsorted(times, failures.time[failed])
        caused = np.bincount(cell, weight[failed], len(failures.causes) * len(times)).astype(float)
        caused = caused.reshape(len(failures.causes), len(times))
        events = caused.sum(axis=0)
        # A difference of running sums must not leave a sliver of a subject at risk.
        at_risk = np.where(at_risk < events * (1 + 1e-9), events, at_risk)
        after = kaplan_meier_steps(np.where(at_risk > 0, at_risk, 1.0), events)
        return cls(at_risk, caused, np.append(1.0, after)[:-1], after)

    def incidence(self, cause: int) -> Floats:
        """Return the Aalen–Johansen estimate after each time."""
        return np.minimum(np.cumsum(self.before * _ratio(self.caused[cause], self.at_risk)), 1.0)

    def variance(self, cause: int) -> Floats:
        """Return its variance by the delta method, which without delayed entry is the infinitesimal jackknife."""
        incidence, failed = self.incidence(cause), self.caused.sum(axis=0)
        hazard, per_subject = _ratio(self.caused[cause], self.at_risk), _ratio(self.before, self.at_risk)
        square, cross = _ratio(failed, self.at_risk * (self.at_risk - failed)), per_subject * hazard
        # The sum over s <= t of (F(t) - F(s))^2 square - 2 (F(t) - F(s)) cross + own, in powers of F(t).
        own = self.before * cross * (1 - hazard)
        constant = np.cumsum(own + incidence * (incidence * square + 2 * cross))
        total = constant - 2 * incidence * np.cumsum(incidence * square + cross) + incidence**2 * np.cumsum(square)
        return np.where(total > 1e-12 * constant, total, 0.0)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(np.broadcast_shapes(top.shape, bottom.shape)), where=bottom > 0)


def _at_risk(failures: Failures, weight: Floats, times: Floats) -> Floats:
    def from_each(ends: Floats, weight: Floats) -> Floats:
        return np.bincount(np.searchsorted(times, ends, side="right"), weight, len(times) + 1)[:0:-1].cumsum()[::-1]

    total = from_each(failures.time, weight).astype(float)
    return total if failures.entry is None else total - from_each(failures.entry, weight * (failures.entry > 0))


def _read(y: Outcome, owner: str, entry: bool) -> Failures:
    failures = read_competing(y, entry=entry, owner=owner)
    if not len(failures.time):
        raise ValueError("y has no rows; there is nothing to estimate.")
    if failures.unknown.any():
        raise ValueError(
            f"{owner} needs every cause, and y has {failures.unknown.sum()} failures of unknown cause. Regress on the "
            "group with PseudoValueCIF, which weights for them, or with PooledEstimator(CauseImputer(), FineGray())."
        )
    return failures


def _curves(failures: Failures, weight: Floats, times: Floats | None, level: float) -> list[pd.DataFrame]:
    """Return a frame for each cause in one group."""
    steps = np.unique(failures.time[failures.event])
    counts, grid = _Counts.of(failures, weight, steps), steps if times is None else times
    over = steps[counts.after == 0]
    if len(over) and over[0] < failures.time.max():
        warn(
            f"Everyone at risk at time {over[0]:g} failed, so the curves end there and later entrants do not count. "
            "Start from a time at which more have entered: keep those followed beyond it, and raise entry to it.",
            DataWarning,
        )
    passed, (distinct, position) = np.searchsorted(steps, grid, side="right"), np.unique(grid, return_inverse=True)
    unseen = np.where((grid > failures.time.max()) & (len(over) == 0), np.nan, 0.0)
    at_risk, frames = _at_risk(failures, weight, distinct)[position], []
    for cause, label in enumerate(failures.causes):
        estimate = np.append(0.0, counts.incidence(cause))[passed] + unseen
        se = np.sqrt(np.append(0.0, counts.variance(cause)))[passed] + unseen
        with np.errstate(divide="ignore", over="ignore"):
            hazard = -np.log1p(-estimate)
            margin = special.ndtri((1 + level) / 2) * _ratio(se, -special.xlog1py(1 - estimate, -estimate))
            lower, upper = (-np.expm1(-hazard * np.exp(sign * margin)) for sign in (-1, 1))
        columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "at_risk": at_risk}
        frames.append(pd.DataFrame({"cause": [label] * len(grid), "time": grid, **columns}))
    return frames


def cumulative_incidence(
    y: Outcome, by: Any = None, times: Any = None, level: float = 0.95, *, sample_weight: Any = None
) -> pd.DataFrame:
    """Return the Aalen–Johansen estimate of each cause's cumulative incidence, with pointwise limits.

    Censoring, and any delayed entry, must be independent of the outcome within each group. The standard errors are
    the delta method's, and the limits are made on the scale of ``log(-log(1 - F))``.

    Parameters
    ----------
    y : structured array
        From `competing_risks_outcome`. Every cause must be known.
    by : array-like of shape (n_subjects,), optional
        Each subject's group.
    times : float or array-like, optional
        In any order. The default is each group's failure times. Beyond a group's follow-up the estimate is NaN,
        unless everyone has failed.
    level : float, default=0.95
        The confidence level.
    sample_weight : array-like of shape (n_subjects,), optional
        Frequency weights: a weight of 2 counts as two such subjects.

    Returns
    -------
    DataFrame
        ``group`` if `by` is given, ``cause``, ``time``, ``estimate``, ``se``, ``lower``, ``upper`` and ``at_risk``.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_mgus2()
    >>> ck.cumulative_incidence(y, by=X["sex"], times=120)[["group", "cause", "estimate", "se"]].round(3)
      group  cause  estimate     se
    0     F      1     0.074  0.011
    1     F      2     0.480  0.021
    2     M      1     0.055  0.009
    3     M      2     0.575  0.019
    """
    failures, level = _read(y, "cumulative_incidence", entry=True), check_level(level)
    weight, grid = check_weights(sample_weight, len(y)), None if times is None else read_prediction_times(times)
    groups = Groups(np.zeros(len(y), dtype=np.intp), [None], "by") if by is None else read_groups(by, len(y))
    frames = []
    for label, members in groups.members():
        rows = members[weight[members] > 0]
        for frame in _curves(failures.take(rows), weight[rows], grid, level) if len(rows) else ():
            if by is not None:
                frame.insert(0, "group", [label] * len(frame))
            frames.append(frame)
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _gray_scores(failures: Failures, members: list[Ints], cause: int) -> tuple[Floats, Floats]:
    """Return each group's observed less expected failures, and their covariance (Gray 1988, section 2)."""
    times = np.unique(failures.time[failures.event])
    groups = [_Counts.of(failures.take(rows), np.ones(len(rows)), times) for rows in members]
    caused = np.array([group.caused[cause] for group in groups])
    # How many would be followed if nobody failed, and how many of those have not failed of the cause.
    followed = np.array([_ratio(group.at_risk, group.before) for group in groups])
    free = followed * [1 - np.append(0.0, group.incidence(cause)[:-1]) for group in groups]
    failed, everyone = caused.sum(axis=0), followed.sum(axis=0)
    scores = caused.sum(axis=1) - _ratio(free, free.sum(axis=0)) @ failed

    step = failed / everyone
    remaining = 1 - np.cumsum(step)
    hazard, covariance = _ratio(step, remaining + step), np.zeros((len(groups), len(groups)))
    for k, group in enumerate(groups):
        # A failure in this group moves the scores at once, and through the risk sets at every later time.
        now = followed[k] * (np.eye(len(groups))[:, k, None] - followed / everyone)
        later = (now @ hazard)[:, None] - np.cumsum(now * hazard, axis=1)
        odds, others = _ratio(remaining, group.after), group.caused.sum(axis=0) - caused[k]
        own_variance = _ratio(step, followed[k]) * (1 - _ratio(failed - 1, everyone * group.before - 1))
        other_variance = _ratio(others, followed[k] ** 2) * (1 - _ratio(others - 1, group.at_risk - 1))
        for effect, variance in ((now + (1 - odds) * later, own_variance), (odds * later, other_variance)):
            covariance += (effect * variance) @ effect.T
    return scores, covariance


def gray_test(y: Outcome, by: Any, cause: Any = 1) -> pd.Series:
    """Test whether a cause has the same cumulative incidence in every group.

    This is the test of Gray (1988), Annals of Statistics 16, with equal weight on all times. Censoring may differ
    between the groups. It has little power against curves that cross.

    Parameters
    ----------
    y : structured array
        From `competing_risks_outcome`, without delayed entry. Every cause must be known.
    by : array-like of shape (n_subjects,)
        Each subject's group.
    cause : number or str, default=1

    Returns
    -------
    Series
        The chi-squared ``statistic``, its ``df`` and the ``p_value``.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_mgus2()
    >>> ck.gray_test(y, X["sex"]).round(3).to_dict()
    {'statistic': 1.195, 'df': 1.0, 'p_value': 0.274}
    """
    failures = _read(y, "gray_test", entry=False)
    position, groups = failures.position(cause), read_groups(by, len(y)).members()
    if len(groups) < 2:
        raise ValueError(f"by has the one group {groups[0][0]!r}; the test compares two or more.")
    first = failures.time[failures.code == position].min()
    for label, rows in groups:
        if failures.time[rows].max() < first:
            raise ValueError(
                f"Nobody in the group {label!r} is followed until {first:g}, the first failure from cause {cause!r}, "
                "so it cannot be compared. Leave it out, or merge it with another."
            )
    scores, covariance = _gray_scores(failures, [rows for _, rows in groups], position)
    if np.linalg.eigvalsh(covariance[1:, 1:])[0] <= 1e-12:
        raise ValueError(f"The failures from cause {cause!r} are too few, or too tied, to give the test a variance.")
    statistic, df = float(scores[1:] @ np.linalg.solve(covariance[1:, 1:], scores[1:])), len(groups) - 1
    return pd.Series({"statistic": statistic, "df": df, "p_value": special.chdtrc(df, statistic)}, name="gray_test")
