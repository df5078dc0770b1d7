"""Drawing a level by its weights, and a number among the donors that match it."""

import numpy as np

from .._core import Floats, Ints
from .._fitting import draw_linear
from .._kernels.draws import draw_categories, pick_neighbours
from .column_types import ColumnType

N_DONORS = 5


def draw_levels(log_weight: Floats, rng: np.random.Generator) -> Ints:
    """Draw a column of `log_weight` for each row, in proportion to its exponential."""
    level = draw_categories(np.ascontiguousarray(log_weight), rng.random(len(log_weight)))
    if level is None:
        raise FloatingPointError("A missing cell has no value with a positive likelihood.")
    return level


def match_predicted_means(kind: ColumnType, matrix: Floats, x: Floats, new: Floats, rng: np.random.Generator) -> Floats:
    """Give each row of `new` the value of one of the five donors whose predicted means are nearest to its own.

    Donors are predicted with the estimates and recipients with a draw, as in mice. Donors with equal
    predictions are one pool, sampled by the Bayesian bootstrap; otherwise, with discrete predictors, a
    few of them would serve everyone.
    """
    z = kind.transform(x)
    estimate, drawn, _ = draw_linear(matrix, (z - z.mean()) / (z.std() or 1.0), rng)
    allowed = (x >= kind.low) & (x <= kind.high)
    donors = np.flatnonzero(allowed) if allowed.any() else np.arange(len(x))
    predicted = np.round(matrix @ estimate, 9)[donors]
    order, wanted = np.argsort(predicted), new @ drawn
    donors, predicted = donors[order], predicted[order]
    pool_edges = np.flatnonzero(np.diff(predicted, prepend=-np.inf, append=np.inf))
    pool_of = np.repeat(np.arange(len(pool_edges) - 1), np.diff(pool_edges))

    recipients = np.argsort(wanted)  # searches are far faster in order
    wanted = wanted[recipients]
    rank = rng.integers(min(N_DONORS, len(donors)), size=len(new)).astype(np.intp)[recipients]
    chosen = pick_neighbours(predicted, wanted, np.searchsorted(predicted, wanted), rank)
    if len(pool_edges) <= len(donors):
        donors = donors[np.lexsort((donors, pool_of))]  # sorting leaves ties in an order that varies by machine
        first, stop = pool_edges[pool_of[chosen]], pool_edges[pool_of[chosen] + 1]
        weight = np.concatenate([[0.0], rng.standard_exponential(len(donors)).cumsum()])
        point = weight[first] + rng.random(len(new))[recipients] * (weight[stop] - weight[first])
        chosen = np.clip(np.searchsorted(weight, point) - 1, first, stop - 1)
    matched = np.empty(len(new))
    matched[recipients] = np.clip(x[donors[chosen]], kind.low, kind.high)
    return matched
