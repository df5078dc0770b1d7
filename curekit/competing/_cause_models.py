"""Regressions among the failures: whether the cause is known, and which it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import expit

from .._core import Bools, Floats, Ints
from .._data import Derived, Design, Failures, Feature, Schema
from .._fitting import Objective, Penalty, Solution, logistic_objective, maximize, posterior_mode, weak_prior
from .._kernels.matrices import weighted_cross
from ._time_terms import time_bends, with_time

# The prior stays when it supplies more than this share of what is known about some coefficient.
_PRIOR_SHARE = 0.1

EXTREME_WEIGHT = 20.0

# Either of two models will do, so the weights need fewer knots in time than an imputation.
_MOST_BENDS, _FAILURES_COUNTED = 6, 0.25


def weight_limit(max_weight: float | str, n_subjects: float) -> float:
    """Return the largest weight allowed. "auto" grows with the sample, so it costs no consistency.

    It never touches a weight too small to draw a warning.
    """
    if max_weight == "auto":
        return max(EXTREME_WEIGHT, np.sqrt(n_subjects) * np.log(n_subjects) / 5)
    if isinstance(max_weight, bool) or not isinstance(max_weight, Real) or not float(max_weight) >= 1:
        raise ValueError(f"max_weight must be 'auto' or a number of at least 1; got {max_weight!r}.")
    return min(float(max_weight), 1e8)


def informing_features(values: Floats, features: Sequence[Feature] = ()) -> list[Feature]:
    """Return every complete column, and the products and functions among `features`."""
    complete = [(int(j),) for j in np.flatnonzero(~np.isnan(values).any(axis=0))]
    return complete + [feature for feature in features if len(feature) > 1 or isinstance(feature[0], Derived)]


def leans_on_prior(solution: Solution, prior: Penalty) -> bool:
    """Say whether the data leave some coefficient nearly free, as they do under separation."""
    return bool((solution.covariance().diagonal() * prior.ridge.diagonal() > _PRIOR_SHARE).any())


def stable_fit(objective: Objective, prior: Penalty) -> Solution:
    """Return the maximum likelihood if the data determine it, and otherwise the mode under `prior`."""
    rough = posterior_mode(objective, np.zeros(len(prior.ridge)), prior)
    if not leans_on_prior(rough, prior):
        plain = maximize(objective, rough.x, max_iter=8)
        if plain.converged:
            return plain
    return maximize(objective, rough.x, prior)


@dataclass(frozen=True)
class Probabilities:
    """A binary regression, with what is needed to allow for its being estimated.

    `fitted` covers every row of `matrix`; `residual` is 0 in the rows that it was not fitted to.
    """

    matrix: Floats
    fitted: Floats
    residual: Floats
    covariance: Floats
    weight: Floats

    def inverse(self, limit: float) -> tuple[Floats, Floats]:
        """Return 1 / `fitted`, capped at `limit`, and the derivative of its logarithm in the log odds."""
        free = self.fitted > 1 / limit
        return 1 / np.where(free, self.fitted, 1 / limit), free * (self.fitted - 1)

    def influence(self, derivative: Floats, factor: Floats) -> Floats:
        """Return each row's effect, through this fit, on some sums.

        The sums' derivatives in each row's log odds are `derivative` (rows by sums) times that row's `factor`.
        """
        effect = self.matrix @ (self.covariance @ weighted_cross(self.matrix, self.weight * factor, derivative))
        effect *= self.residual[:, None]
        return effect


def fit_probabilities(
    matrix: Floats, outcome: Bools, among: Bools | Floats | None = None, weight: Floats | None = None
) -> Probabilities:
    """Fit a logistic model to some of the rows, and predict all. `among` says how much each row counts."""
    own, response = (matrix, outcome) if among is None else (matrix.compress(among > 0, axis=0), outcome[among > 0])
    weight = np.ones(len(matrix)) if weight is None else weight
    counts = weight if among is None else (weight * among)[among > 0]
    objective = logistic_objective(own, response.astype(float), counts)
    fit = stable_fit(objective, weak_prior(matrix.shape[1]))
    fitted = expit(matrix @ fit.x)
    return Probabilities(
        matrix, fitted, (outcome - fitted) * (1.0 if among is None else among), fit.covariance(), weight
    )


@dataclass(frozen=True)
class AugmentedShares:
    """How far each subject counts as a failure from the cause, with the two models behind that.

    `share` has a value for every subject. The models have a row for each failure, listed in `rows`.
    """

    share: Floats
    rows: Ints
    known: Probabilities
    caused: Probabilities


def augmented_shares(
    schema: Schema,
    values: Floats,
    features: Sequence[Feature],
    failures: Failures,
    cause: int,
    limit: float,
    weight: Floats | None = None,
) -> AugmentedShares:
    """Replace each failure's indicator I of the cause by w * I + (1 - w) * m.

    w is known / P(known), at most `limit`, and m is P(this cause). Both are logistic in the features, a spline of time
    and the features' products with time. The share has the expectation of I if either model is right.
    """
    rows = np.flatnonzero(failures.event)
    own, code, time = values.take(rows, axis=0), failures.code[rows], failures.time[rows]
    weight, is_known, is_cause = np.ones(len(rows)) if weight is None else weight[rows], code >= 0, code == cause
    matrix = with_time(Design(schema, own, features, weight=weight, scale_indicators=False).matrix(own), time, weight)
    n_rarest = min(float(weight @ kind) for kind in (is_cause, is_known & ~is_cause, ~is_known))
    matrix = np.hstack([matrix, time_bends(time, _FAILURES_COUNTED * n_rarest, _MOST_BENDS, weight)])
    known, caused = (
        fit_probabilities(matrix, is_known, None, weight),
        fit_probabilities(matrix, is_cause, is_known, weight),
    )
    share = np.zeros(len(values))
    share[rows] = caused.fitted + caused.residual * known.inverse(limit)[0]
    return AugmentedShares(share, rows, known, caused)
