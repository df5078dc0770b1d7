"""A quantity's estimate and variance under one fit: for each row, or averaged over the rows of each arm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._core import Floats, Ints
from .._fitting import Average, Quantity, rubin_df
from ._marginal import AmongSurvivors
from ._sources import Rows

# The most numbers in a temporary array, which should stay in cache, and among the slopes of some rows.
_CELLS, _SLOPES = 65_536, 4_000_000
_FEWEST_ROWS = 1024


@dataclass(frozen=True)
class Moments:
    """Rows or arms by cells. `limits` are a posterior's, along a first axis."""

    estimate: Floats
    variance: Floats
    df: Floats
    limits: Floats | None = None


def pool_moments(each: Sequence[Moments]) -> Moments:
    """Combine the fits to several imputations by Rubin's rules."""
    if len(each) == 1:
        return each[0]
    changes = np.array([own.estimate for own in each]) - each[0].estimate
    between = (1 + 1 / len(each)) * changes.var(axis=0, ddof=1)
    total, df = sum(own.variance for own in each) / len(each) + between, np.mean([own.df for own in each], axis=0)
    share = np.divide(between, total, out=np.zeros_like(total), where=total > 0)
    return Moments(each[0].estimate + changes.mean(axis=0), total, rubin_df(share, len(each), df))


def _most_rows(quantity: Quantity) -> int:
    width = max(quantity.n_cells, quantity.work)
    return max(_CELLS // width, min(_FEWEST_ROWS, _SLOPES // (8 * width)), 16)


def _within_runs(edges: Ints) -> Average:
    counts = np.diff(edges)
    return Average(np.repeat(1 / counts, counts), edges[:-1])


def _about_run_means(value: Floats, edges: Ints) -> Floats:
    """Return how far each completion of a row lies from that row's mean."""
    return value - np.repeat(_within_runs(edges)(value), np.diff(edges), axis=0)


def row_moments(quantity: Quantity, rows: Rows) -> Moments:
    """Return each row's prediction. Its variance includes the spread over what the row's holes may be."""
    parts, width = [], quantity.n_cells * (len(quantity.covariance) + quantity.n_errors + 1)
    for block, edges in rows.blocks(_most_rows(quantity), _SLOPES // width):
        runs = _within_runs(edges)
        value, slopes = quantity.linearise(rows.arms[0][block], runs)
        spread = runs(_about_run_means(value, edges) ** 2) if len(edges) <= len(value) else 0.0
        parts.append((runs(value), quantity.variance(slopes) + spread, quantity.df(slopes)))
    return Moments(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def row_estimates(quantity: Quantity, rows: Rows) -> Floats:
    """Return the estimates of `row_moments` alone."""
    blocks = rows.blocks(_most_rows(quantity), len(rows.origin))
    return np.concatenate([_within_runs(edges)(quantity.evaluate(rows.arms[0][block])) for block, edges in blocks])


def row_posterior(draws: Sequence[Quantity], rows: Rows, level: float) -> Moments:
    """Return each row's posterior. Each draw takes another of the completions of a row with holes."""
    parts, most = [], max(_SLOPES // (draws[0].n_cells * len(draws)), 1)
    for block, edges in rows.blocks(_most_rows(draws[0]), most):
        runs, means, drawn = _within_runs(edges), [], []
        for number, draw in enumerate(draws):
            value = draw.evaluate(rows.arms[0][block])
            means.append(runs(value))
            drawn.append(value[edges[:-1] + number % np.diff(edges)])
        parts.append(vars(replace(_summarise(np.array(drawn), level), estimate=np.mean(means, axis=0))).values())
    return Moments(*(np.concatenate(each, axis=-2) for each in zip(*parts, strict=True)))


def _summarise(drawn: Floats, level: float) -> Moments:
    # Of few draws, numpy's default quantiles would give too narrow a band.
    limits = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return Moments(drawn.mean(axis=0), drawn.var(axis=0, ddof=1), np.full(drawn.shape[1:], np.inf), limits)


def _contrasted(contrast: str | None, means: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the results, with a ratio on the log scale, and their derivatives by their own arm and by the first."""
    ones = np.ones_like(means)
    if contrast is None:
        return means, ones, 0 * ones
    if contrast == "difference":
        return means[1:] - means[0], ones[1:], -ones[1:]
    with np.errstate(divide="ignore", invalid="ignore"):
        usable = np.where(np.sign(means[1:]) * np.sign(means[0]) > 0, 1.0, np.nan)
        return np.log(usable * means[1:] / means[0]), usable / means[1:], -usable / means[0]


def _arm_sums(quantity: Quantity, rows: Rows, population: bool, errors: bool) -> tuple[Floats, Floats, Floats, Any]:
    """Return each arm's mean, its variance and its covariance with the first arm's from the rows, and its slopes."""
    n_rows, quantities = len(rows.edges) - 1, [quantity] * len(rows.arms)
    blocks = [(block, edges, _within_runs(edges)) for block, edges in rows.blocks(_most_rows(quantity), n_rows)]
    if isinstance(quantity, AmongSurvivors):
        quantities = [quantity.about((arm[at], runs.weights / n_rows) for at, _, runs in blocks) for arm in rows.arms]
    totals: list[Any] = [0.0] * 4
    origin: Any = None
    for block, edges, runs in blocks:
        whole = Average(runs.weights / n_rows, edges[:1])
        found = [
            own.linearise(arm[block], whole) if errors else (own.evaluate(arm[block]), np.zeros(1))
            for arm, own in zip(rows.arms, quantities, strict=True)
        ]
        means = np.concatenate([whole(value) for value, _ in found])
        origin = np.array([value[0] for value, _ in found]) if origin is None else origin
        totals[0] += means
        totals[3] += np.concatenate([slopes for _, slopes in found])
        if population:
            centred = [runs(value) - first for (value, _), first in zip(found, origin, strict=True)]
        elif len(edges) <= len(runs.weights):
            centred = [_about_run_means(value, edges) * np.sqrt(runs.weights)[:, None] for value, _ in found]
        else:
            continue
        totals[1] += np.array([np.einsum("ik,ik->k", each, each) for each in centred])
        totals[2] += np.array([np.einsum("ik,ik->k", each, centred[0]) for each in centred])
    shift, count = (totals[0] - origin) * population, n_rows * (n_rows - population)
    return (
        totals[0],
        (totals[1] - n_rows * shift**2) / count,
        (totals[2] - n_rows * shift * shift[0]) / count,
        totals[3],
    )


def arm_moments(quantity: Quantity, rows: Rows, contrast: str | None, population: bool, errors: bool = True) -> Moments:
    """Return the mean of each arm, or its contrast with the first.

    The variance has two parts: the fit's, unless `errors` is off; and that of the holes in fixed rows, or else that
    of sampling the rows from a `population`.
    """
    means, variances, covariances, slopes = _arm_sums(quantity, rows, population, errors)
    estimate, own, first = _contrasted(contrast, means)
    rest = slice(len(means) - len(estimate), None)
    variance = np.maximum(own**2 * variances[rest] + 2 * own * first * covariances[rest] + first**2 * variances[0], 0.0)
    if not errors:
        return Moments(estimate, variance, np.full_like(estimate, np.inf))
    slopes = np.nan_to_num(own[:, :, None] * slopes[rest] + first[:, :, None] * slopes[0])
    return Moments(estimate, variance + quantity.variance(slopes), quantity.df(slopes))


def arm_posterior(
    draws: Sequence[Quantity], rows: Rows, contrast: str | None, population: bool, level: float
) -> Moments:
    """Return the posterior of `arm_moments`. Each draw adds a fixed normal score of the rows' own error."""
    each = [arm_moments(draw, rows, contrast, population, errors=False) for draw in draws]
    scores = np.random.default_rng(0).permutation(ndtri((np.arange(len(draws)) + 0.5) / len(draws)))
    drawn = np.array([own.estimate + score * np.sqrt(own.variance) for own, score in zip(each, scores, strict=True)])
    return replace(_summarise(drawn, level), estimate=np.mean([own.estimate for own in each], axis=0))
