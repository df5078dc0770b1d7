"""Drawing the missing cells of one column."""

import numpy as np
from scipy.special import expit

from .._core.glm import draw_linear
from .._core.typing import Floats, Ints
from .._kernels.draws import accept_first, draw_categories, pick_neighbours, shrink_proposals
from .column_models import Density
from .column_types import ColumnType
from .family import RowLikelihood

N_DONORS = 5
_EVERY_ROW = slice(None)


def draw_levels(log_weight: Floats, rng: np.random.Generator) -> Ints:
    """Draw a column of `log_weight` for each row, in proportion to its exponential."""
    level = draw_categories(np.ascontiguousarray(log_weight), rng.random(len(log_weight)))
    if (level < 0).any():
        raise FloatingPointError("A missing cell has no value with a positive likelihood.")
    return level


def draw_discrete(
    kind: ColumnType, log_probability: Floats, likelihood: RowLikelihood | None, rng: np.random.Generator
) -> Floats:
    """Draw from the covariate model times the likelihood, by trying every value."""
    assert kind.support is not None
    log_weight = np.where((kind.support >= kind.low) & (kind.support <= kind.high), log_probability, -np.inf)
    if likelihood is not None:
        log_weight += likelihood(np.broadcast_to(kind.support, log_weight.shape), _EVERY_ROW)
    return kind.support[draw_levels(log_weight, rng)]


def draw_numeric(
    kind: ColumnType, current: Floats, density: Density, likelihood: RowLikelihood, rng: np.random.Generator
) -> Floats:
    """Take one slice-sampling step from `current`, which leaves the covariate model times the likelihood invariant.

    The step works on the quantiles of a logistic distribution laid over the covariate model. The unit
    interval then holds the whole slice, so there is no width to tune, and the first proposal is nearly
    an independent draw. A whole number stands for the unit interval around it.
    """
    n_rows, half = len(current), 0.5 * kind.whole
    low, high = kind.transform(kind.low - half), kind.transform(kind.high + half)
    center = np.minimum(np.maximum(density.center, low), high)
    width = 0.65 * density.spread
    if kind.whole:
        width = np.hypot(width, 0.2 if kind.shift is None else 0.2 * np.exp(-center))
        current = current + rng.random(n_rows) - 0.5

    def quantile(z: Floats) -> Floats:
        return np.minimum(np.maximum(expit((z - center) / width), 1e-300), 1 - 2e-16)

    def evaluate(u: Floats, rows: Ints | slice) -> tuple[Floats, Floats]:
        log_u, log_rest = np.log(u), np.log1p(-u)
        z = center[rows, None] + width[rows, None] * (log_u - log_rest)
        x = kind.restore(z)
        log_target = density.log_density(x, rows) + likelihood(x, rows) - log_u - log_rest
        return x, log_target if kind.shift is None else log_target + z

    with np.errstate(over="ignore", invalid="ignore"):
        here, lower, upper = quantile(kind.transform(current)), quantile(low), quantile(high)
        # Most rows accept their first proposal; with few rows, the cost is in the calls and not the arithmetic.
        u = rng.random((n_rows, 1 if n_rows > 1000 else 3))
        shrink_proposals(here, lower, upper, u)
        x, log_target = evaluate(np.column_stack([here, u]), _EVERY_ROW)
        drawn, height = x[:, 0].copy(), log_target[:, 0] - rng.standard_exponential(n_rows)
        height[np.isnan(height)] = -np.inf
        x, log_target, rows = x[:, 1:].copy(), log_target[:, 1:].copy(), np.arange(n_rows)
        # After this many rounds the interval has shrunk to the current value, which then stays.
        for _ in range(30):
            left = accept_first(log_target, height, x, rows, drawn)
            if not len(left):
                break
            rows, height, here, lower, upper = rows[left], height[left], here[left], lower[left], upper[left]
            u = rng.random((len(rows), 2 if len(rows) > 500 else 8))
            shrink_proposals(here, lower, upper, u)
            x, log_target = evaluate(u, rows)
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
    order = np.argsort(predicted, kind="stable")
    donors, predicted, wanted = donors[order], predicted[order], new @ drawn

    rank = rng.integers(min(N_DONORS, len(donors)), size=len(new)).astype(np.intp)
    nearest = predicted[pick_neighbours(predicted, wanted, np.searchsorted(predicted, wanted), rank)]
    first, stop = np.searchsorted(predicted, nearest, "left"), np.searchsorted(predicted, nearest, "right")
    weight = np.concatenate([[0.0], rng.standard_exponential(len(donors)).cumsum()])
    point = weight[first] + rng.random(len(new)) * (weight[stop] - weight[first])
    chosen = np.clip(np.searchsorted(weight, point) - 1, first, stop - 1)
    return np.clip(x[donors[chosen]], kind.low, kind.high)
