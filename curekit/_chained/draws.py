"""Drawing the missing cells of one column."""

import numpy as np

from .._core import Floats, Ints
from .._fitting import draw_linear
from .._kernels.draws import draw_categories, pick_neighbours
from .._kernels.slices import COUNT, LOGNORMAL, NORMAL, begin_slices, judge_slices, propose_slices
from .bins import Bins
from .column_types import ColumnType
from .family import RowLikelihood
from .parametric import Density

N_DONORS = 5
_LAWS = {"normal": NORMAL, "lognormal": LOGNORMAL, "count": COUNT}
_EVERY_ROW = slice(None)
# The most candidates that are weighed at a time.
_CELLS = 50_000


def draw_levels(log_weight: Floats, rng: np.random.Generator) -> Ints:
    """Draw a column of `log_weight` for each row, in proportion to its exponential."""
    level = draw_categories(np.ascontiguousarray(log_weight), rng.random(len(log_weight)))
    if level is None:
        raise FloatingPointError("A missing cell has no value with a positive likelihood.")
    return level


def draw_from_bins(
    kind: ColumnType,
    bins: Bins,
    slopes: Floats,
    new: Floats,
    current: Floats,
    likelihood: RowLikelihood | None,
    rng: np.random.Generator,
) -> Floats:
    """Draw from the bins' model, whose log weights are `new @ slopes.T`, times the likelihood.

    Each bin is stood for by a random one of its values, and the cell's own bin by the cell's value. A choice among
    those is an exact Gibbs step, whatever the likelihood.
    """
    drawn, size = np.empty(len(current)), max(_CELLS // len(bins), 1)
    for start in range(0, len(current), size):
        rows, log_weight = slice(start, start + size), new[start : start + size] @ slopes.T
        each = np.arange(len(log_weight))
        if bins.starts is None:
            candidates = bins.donors[None].repeat(len(each), axis=0)
        else:
            candidates = bins.at(np.arange(len(bins)), rng.random(log_weight.shape))
            candidates[each, bins.of(current[rows])] = current[rows]
        if bins.donors[0] < kind.low or bins.donors[-1] > kind.high:
            log_weight[(candidates < kind.low) | (candidates > kind.high)] = -np.inf
        if likelihood is not None:
            log_weight += likelihood(candidates, _EVERY_ROW if size >= len(current) else each + start)
        drawn[rows] = candidates[each, draw_levels(log_weight, rng)]
    return drawn


def draw_numeric(
    kind: ColumnType, current: Floats, density: Density, likelihood: RowLikelihood, rng: np.random.Generator
) -> Floats:
    """Take one slice-sampling step from `current`; it leaves the covariate model times the likelihood invariant."""
    column = (_LAWS[kind.kind], kind.shift or 0.0, kind.whole, kind.low, kind.high, density.dispersion)
    drawn, rows = current.copy(), np.arange(len(current))
    with np.errstate(over="ignore", invalid="ignore"):
        state, x, log_density = begin_slices(column, current, density.location, rng.random((len(rows), 3)))
        rows = judge_slices(state, rows, x, log_density + likelihood(x.T, _EVERY_ROW).T, True, drawn)
        # After this many rounds the interval has shrunk to the current value, which then stays.
        for _ in range(60):
            if not len(rows):
                break
            # Most cells accept an early proposal, but with few cells the cost is in the calls, not the arithmetic.
            uniform = rng.random((min(1 + 250 // len(rows), 12), len(rows)))
            x, log_density = propose_slices(column, state, rows, uniform)
            rows = judge_slices(state, rows, x, log_density + likelihood(x.T, rows).T, False, drawn)
    return drawn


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
