"""Fine and Gray's weighted risk sets, and the influence of estimating their weights."""

from dataclasses import dataclass

import numpy as np

from .._core import Floats, Ints
from .._data import Failures
from .._hazards import PartialLikelihood, RiskSets
from .._kernels.breslow import add_by_bin


def _sums_from_each(rows: Floats) -> Floats:
    """Return the sum of each row and all later ones, followed by a row of zeros."""
    total = np.zeros((len(rows) + 1, *rows.shape[1:]))
    np.cumsum(rows[::-1], axis=0, out=total[-2::-1])
    return total


def _sums_up_to_each(bins: Ints, weight: Floats, matrix: Floats, count: int) -> Floats:
    """Return, for each k below `count`, the weighted sum of the rows whose bin is at most k."""
    sums = np.zeros((count + 1, matrix.shape[1]))
    add_by_bin(bins + 1, weight, matrix, sums, 0)
    return np.cumsum(sums, axis=0, out=sums)[:-1]


@dataclass(frozen=True)
class _Censoring:
    """The Kaplan–Meier estimate G of one group's censoring. A failure precedes a censoring at the same time.

    Attributes
    ----------
    rows, censored, others : the group's subjects; which of them are censored; those who failed of another cause
    times, hazard, left : the times of censoring, its hazard, and the weight still followed after each
    passed : for each subject, the number of those times at which they could be censored
    at_events, inverse : G just before each event time of all groups, and 1 / G just before each of `others` failed
    """

    rows: Ints
    censored: np.ndarray
    others: Ints
    times: Floats
    hazard: Floats
    left: Floats
    passed: Ints
    at_events: Floats
    inverse: Floats

    @classmethod
    def estimate(cls, failures: Failures, weight: Floats, rows: Ints, cause: int, event_times: Floats) -> "_Censoring":
        own, weight = failures.take(rows), weight[rows]
        censored = ~own.event
        times = np.unique(own.time[censored])
        passed = np.searchsorted(times, own.time) + censored
        counts = np.bincount(passed, weight * censored, len(times) + 1)[1:]
        at_risk = _sums_from_each(np.bincount(passed, weight, len(times) + 1)[1:].astype(float))[:-1]
        uncensored = np.append(1.0, np.cumprod(1 - counts / at_risk))
        other = own.event & (own.code != cause)
        at_events, inverse = uncensored[np.searchsorted(times, event_times)], 1 / uncensored[passed[other]]
        if len(times):  # beyond a group's follow-up its censoring is unknown, and it leaves the risk sets, as in cmprsk
            at_events[event_times > own.time.max()] = 0.0
        return cls(rows, censored, rows[other], times, counts / at_risk, at_risk - counts, passed, at_events, inverse)


class SubdistributionRiskSets(RiskSets):
    """Risk sets in which a subject who failed of another cause at T stays, with the weight G(t-) / G(T-).

    That weight is a function of t times one of the subject, so each sum over a risk set is a running sum. `groups`
    lists the rows that share a censoring distribution. Every weight must be positive.
    """

    def __init__(self, failures: Failures, cause: int, weight: Floats, groups: list[Ints]) -> None:
        super().__init__(failures.time, weight * (failures.code == cause))
        each = (_Censoring.estimate(failures, weight, rows, cause, self.times) for rows in groups)
        self.groups = [group for group in each if len(group.others)]

    def _stayers(self, risk: Floats, matrix: Floats) -> Floats:
        total = np.zeros((len(self.times), matrix.shape[1]))
        for group in self.groups:
            rows = group.others
            sums = _sums_up_to_each(self.bins[rows], risk[rows] * group.inverse, matrix.take(rows, axis=0), len(total))
            sums *= group.at_events[:, None]
            total += sums
        return total

    def at_risk(self, risk: Floats) -> Floats:
        return super().at_risk(risk) + self._stayers(risk, np.ones((len(risk), 1)))[:, 0]

    def moments(self, risk: Floats, matrix: Floats) -> Floats:
        return super().moments(risk, matrix) + self._stayers(risk, matrix)

    def cumulative(self, increments: Floats) -> Floats:
        total = super().cumulative(increments)
        for group in self.groups:
            later = _sums_from_each(group.at_events * increments)
            total[group.others] += group.inverse * later[self.bins[group.others]]
        return total


def influence_scores(likelihood: PartialLikelihood, coefficients: Floats) -> Floats:
    """Return the derivative of the score in each row's weight: η + ψ of Fine and Gray (1999), section 4."""
    sets, matrix, weight = likelihood.risk_sets, likelihood.matrix, likelihood.weight
    assert isinstance(sets, SubdistributionRiskSets)
    state = likelihood.state(coefficients)
    scores, mean_increments = likelihood.scores(state), -likelihood.increment_slopes(state)
    scores /= weight[:, None]
    for group in sets.groups:
        rows, risk = group.others, state.risk[group.others] * group.inverse
        hazard_to_come = _sums_from_each(group.at_events * state.increments)
        mean_to_come = _sums_from_each(group.at_events[:, None] * mean_increments)
        scores[rows] += (risk / weight[rows])[:, None] * mean_to_come[sets.bins[rows]]

        # A censoring at u lowers, at every later event, the weights of those who failed of another cause by then.
        since, count = group.passed[np.searchsorted(group.rows, rows)], len(group.times)
        after = np.searchsorted(sets.times, group.times, side="right")
        effect = _sums_up_to_each(since, risk, matrix.take(rows, axis=0), count) * hazard_to_come[after, None]
        effect -= np.cumsum(np.bincount(since, risk, count + 1))[:count, None] * mean_to_come[after]
        # Without ties this is the paper's number at risk, and with them it stays close to the exact derivative's.
        effect /= group.left[:, None] + min(weight.min(), 1.0)
        expected = np.vstack([np.zeros(matrix.shape[1]), np.cumsum(effect * group.hazard[:, None], axis=0)])
        change = -expected[group.passed]
        change[group.censored] += effect[group.passed[group.censored] - 1]
        scores[group.rows] += change
    return scores
