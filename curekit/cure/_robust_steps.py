"""The errors of a Cox baseline under sampling weights, clusters or a wrong model."""

from dataclasses import replace

import numpy as np

from .._core import Floats, Ints
from .._hazards import PartialLikelihood, RiskSets, StepErrors, own_deviations
from .._kernels.breslow import add_by_bin, run_forwards

MOST_CELLS = 20_000_000
"""The most clusters times rows for which each cluster's influence on the baseline is followed."""


def with_sampling_weights(errors: StepErrors, sets: RiskSets) -> StepErrors:
    """Return the errors if the weights are not frequencies: a jump's variance then follows their squares."""
    return replace(errors, variances=errors.variances * sets.by_bin(sets.row_events**2) / sets.events)


def follows_clusters(clusters: Ints) -> bool:
    """Tell whether `sandwiched` can afford the variance between these clusters."""
    return bool((clusters.max() + 1) * len(clusters) <= MOST_CELLS)


def sandwiched(
    errors: StepErrors, likelihood: PartialLikelihood, x: Floats, bread: Floats, clusters: Ints | None
) -> StepErrors:
    """Return Breslow's errors with the sandwich's covariance between baseline and coefficients.

    With clusters, the cumulative hazard also has the sandwich's variance, and its covariance from each event time to
    the next. `errors` are `with_sampling_weights`.
    """
    sets, state = likelihood.risk_sets, likelihood.state(x)
    units = np.arange(len(state.risk)) if clusters is None else clusters
    influence = np.zeros((units.max() + 1, len(x)))
    add_by_bin(units + 1, np.ones(len(units)), likelihood.scores(state) @ bread, influence, 0)

    def summed(rows: Floats) -> Floats:
        """Sum each row's influence on the cumulative hazard, times its row of `rows`."""
        total = np.zeros((len(sets.times), rows.shape[1]))
        add_by_bin(sets.bins, sets.row_events, rows, total, 0)
        total -= sets.breslow(state.risk)[:, None] * sets.moments(state.risk, rows)
        total *= (state.increments / sets.events)[:, None]
        run_forwards(errors.carry, total)
        return total

    cross = summed(influence[units])
    pull = cross @ np.linalg.pinv(influence.T @ influence, hermitian=True) if len(x) else cross
    carry = errors.carry
    if clusters is not None and follows_clusters(clusters):
        own = summed(1.0 * (units[:, None] == np.arange(len(influence)))) - pull @ influence.T
        total, lagged = (own**2).sum(axis=1), (own * np.roll(own, 1, axis=0)).sum(axis=1)
        carry = carry * lagged / np.maximum(np.roll(total, 1), 1e-300)
    else:
        total = own_deviations(errors) ** 2 - (pull * cross).sum(axis=1)
    return StepErrors(errors.slopes + pull, carry, np.maximum(total - carry**2 * np.roll(total, 1), 0.0))
