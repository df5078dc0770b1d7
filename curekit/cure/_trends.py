"""The score for effects on the hazard that change with time, and its variance, on arrays.

Each term x gains a coefficient of x g(t). The other parameters are estimated under a Cox baseline, and profiled out.
"""

import numpy as np
from scipy.linalg import block_diag, solveh_banded
from scipy.special import expit

from .._core import Floats
from .._fitting import maximize
from .._hazards import ResidualsOverTime, RiskSets, kaplan_meier_steps, relative_hazard
from .._kernels.breslow import add_by_bin
from ._follow_up import FollowUp
from ._steps import CoxCureLikelihood

TRANSFORMS = ("km", "rank", "identity", "log")


def transformed_times(follow_up: FollowUp, transform: str) -> Floats:
    """Return g at each stratum's event times, standardised over the events."""
    times, pooled = follow_up.risk_sets.times, follow_up.pooled_risk_sets
    if transform == "km":
        survival = np.append(1.0, kaplan_meier_steps(pooled.at_risk(follow_up.weight), pooled.events))
        g = 1 - survival[np.searchsorted(pooled.times, times)]
    elif transform == "rank":
        distinct, inverse = np.unique(follow_up.time, return_inverse=True)
        counts = np.bincount(inverse, follow_up.weight)
        g = (np.cumsum(counts) - counts / 2)[np.searchsorted(distinct, times)]
    elif transform == "log" and times.min() <= 0:
        raise ValueError("transform='log' cannot take the events at time 0; use 'km' or 'rank'.")
    else:
        g = np.log(times) if transform == "log" else times
    if not np.ptp(g) > 0:
        raise ValueError("A change of the effects over time cannot be tested, as all events come at one time.")
    return np.asarray((g - np.average(g, weights=follow_up.risk_sets.events)) / g.std())


def _efficient(score: Floats, information: Floats, size: int) -> tuple[Floats, Floats]:
    """Return the score of the last `size` parameters and its variance, with the others profiled out."""
    rest, own = slice(-size), slice(-size, None)
    pull = information[own, rest] @ np.linalg.pinv(information[rest, rest], hermitian=True)
    return score, information[own, own] - pull @ information[rest, own]


def cox_trends(matrix: Floats, follow_up: FollowUp, efron: bool, g: Floats) -> tuple[Floats, Floats]:
    """Return the score and variance of R's ``cox.zph``."""
    sets = follow_up.risk_sets
    likelihood = ResidualsOverTime(matrix, sets, follow_up.weight, efron)
    state = likelihood.state(maximize(likelihood, np.zeros(matrix.shape[1]), metric=np.eye(matrix.shape[1])).x)
    failed, residuals = likelihood.schoenfeld(state)
    plain, once, twice = (likelihood.information(state, g**power) for power in range(3))
    score = (sets.row_events[failed] * g[sets.bins[failed] - 1]) @ residuals
    return _efficient(score, np.block([[plain, once], [once, twice]]), len(score))


def latency_trends(incidence: Floats, latency: Floats, follow_up: FollowUp, g: Floats) -> tuple[Floats, Floats]:
    """Return the same for a mixture, in whose risk sets each subject counts by their probability of not being cured.

    Those weights are estimated, so the variance is the information of complete data less what the unknown cure
    status takes from it (Louis 1982). An entry is a censoring of the opposite weight.
    """
    likelihood, split, size = CoxCureLikelihood(incidence, latency, follow_up), incidence.shape[1], latency.shape[1]
    x = likelihood.solve(None, np.eye(likelihood.size)).x
    sets, jumps = follow_up.risk_sets, np.exp(x[likelihood.size :])
    log_odds, risk = incidence @ x[:split], relative_hazard(latency @ x[split : likelihood.size])
    running = sets.accumulate(jumps[:, None] * g[:, None] ** np.arange(3))
    information, score = np.zeros((split + 2 * size,) * 2), np.zeros(size)
    cross, lost_at = np.zeros((len(jumps), len(information))), np.zeros((len(jumps), 1))
    sums = np.zeros((len(jumps), size))
    for bins, status, weight in likelihood.ends:
        exposures = risk[:, None] * running[bins]
        uncured = np.where(status == 0, expit(log_odds - exposures[:, 0]), status > 0)
        seen, lost = weight * uncured, weight * uncured * (1 - uncured)
        plain, once, twice = ((latency.T * (seen * exposure)) @ latency for exposure in exposures.T)
        prior = (incidence.T * (weight * expit(log_odds) * expit(-log_odds))) @ incidence
        difference = np.hstack([incidence, -exposures[:, :1] * latency, -exposures[:, 1:2] * latency])
        information += block_diag(prior, np.block([[plain, once], [once, twice]])) - (difference.T * lost) @ difference
        score -= (seen * exposures[:, 1]) @ latency
        add_by_bin(bins, lost * risk, difference, cross, 0)
        add_by_bin(bins, lost * risk**2, np.ones((len(risk), 1)), lost_at, 0)
        add_by_bin(bins, seen * risk, latency, sums, 0)
    failed = likelihood.failed
    score += (sets.row_events[failed] * g[sets.bins[failed] - 1]) @ latency[failed]

    # In the cumulative hazards the baseline's information is tridiagonal.
    follows, stiffness = np.append(sets.continues()[1:], 0.0), sets.events / jumps**2
    at_risk = g[:, None] * _over_risk_sets(sets, sums)
    cross[:, split:] += np.hstack([sums, at_risk - follows[:, None] * np.roll(at_risk, -1, axis=0)])
    above = follows * np.roll(stiffness, -1)
    banded = np.array([stiffness + above - lost_at[:, 0], -above])
    try:
        information -= cross.T @ solveh_banded(banded, cross, lower=True)
    except np.linalg.LinAlgError:
        raise ValueError("The cure model has no regular maximum on these data, so it cannot be tested.") from None
    return _efficient(score, information, size)


def _over_risk_sets(sets: RiskSets, by_bin: Floats) -> Floats:
    return np.concatenate([own[::-1].cumsum(axis=0)[::-1] for own in np.split(by_bin, sets.edges[1:-1])])
