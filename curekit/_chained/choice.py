"""Choosing the model that fits a column's observed values: its distribution and its predictors.

An exact draw trusts the model far into its tails, so a wrong distribution biases the analysis. A parametric one is
kept where its residuals pass, since only that can go beyond the values seen. Otherwise the draws are among those.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc, chdtri, ndtri

from .._core import Floats, Ints
from .._data import independent_terms, plain_terms
from .bins import Bins, cut_into_bins, normal_scores, point_masses
from .column_models import BinnedModel, ColumnModel, ParametricModel
from .column_types import DISCRETE, ColumnType, as_type
from .loglinear import LogLinear
from .parametric import density_of
from .predictors import Pool, Predictors
from .residuals import ResidualModel
from .selection import select_blocks, select_by_least_squares

# The level of each test that a parametric model must pass, and that an order of levels must not fail.
_PASS, _NO_ORDER = 0.005, 0.001
# The chances of taking any needless curve, and any needless product. Such terms are not harmless: where missingness
# depends on the outcome, they let a column's model absorb the misfit of the outcome's.
_FALSE_FINDS, _FALSE_PRODUCTS = 0.05, 0.005
# Optional terms are added while this many observed values remain for each.
_VALUES_PER_TERM = 10
# The widest bins, in normal scores, and their most in residual deviations.
_WIDEST, _RESOLUTION, _NARROWEST = 0.32, 0.5, 0.08
# A close relation leaves less than this share of a column's deviation; its errors need this many distinct values.
_CLOSE, _VERY_CLOSE, _MANY_VALUES = 0.75, 0.5, 30
# A value with this share of a column needs a bin, however close the relation.
_LARGE_MASS = 0.1


@dataclass(frozen=True)
class _Offer:
    """The terms that a column may take, in the rows where it is observed. `linear` are those that it must take."""

    predictors: Predictors
    terms: Floats
    gram: Floats
    linear: Ints
    blocks: list[Ints]
    room: int

    def usable(self, block: Ints) -> Ints:
        """Return a block without the main effects that are aliased."""
        return np.intersect1d(block, self.linear) if block[0] < self.predictors.n_linear else block

    def select(self, responses: Floats) -> tuple[Ints, Floats]:
        optional = [block for block in self.blocks if block[0] >= self.predictors.n_linear]
        first, second = self.predictors.pairs[[block[0] for block in optional]].T
        crossed = (first != second) & (second != 0)
        levels = np.where(crossed, _FALSE_PRODUCTS / max(crossed.sum(), 1), _FALSE_FINDS / max((~crossed).sum(), 1))
        return select_by_least_squares(self.terms, self.gram, responses, self.linear, optional, self.room, levels)


def choose_model(
    kind: ColumnType, observed: Floats, pool: Pool, without: list[int], sample: Floats, x: Floats
) -> ColumnModel:
    """Return a column's model. `observed` is all of it that is seen, and `x` the part in the rows `sample`."""
    distinct, counts = np.unique(observed, return_counts=True)
    position = np.searchsorted(distinct, x)
    nominal = kind.kind == "categorical"
    responses = _standardised(np.eye(len(distinct))[1:, position] if nominal else normal_scores(counts)[None, position])
    predictors, blocks = pool.offer(without, sample, responses)
    terms = predictors(sample)
    gram = terms @ terms.T
    linear = _varying(gram[: predictors.n_linear, : predictors.n_linear])
    offer = _Offer(predictors, terms, gram, linear, blocks, len(x) // _VALUES_PER_TERM - len(linear))

    if kind.kind in DISCRETE:
        return _choose_levels(kind, Bins(distinct), counts, offer, offer.select(responses)[0], position)
    if kind.given and kind.kind != "empirical":
        return (_with_residuals if kind.kind == "residual" else _parametric)(kind, offer, x)[0]
    within_bounds = ((distinct >= kind.low) & (distinct <= kind.high)).any()
    if not within_bounds:
        return _parametric(replace(kind, support=None), offer, x)[0]
    chosen, residuals = offer.select(responses)
    unexplained, tried = max(float(residuals.std()), 0.02), []
    for candidate in () if kind.given else _candidates(kind, observed, distinct, counts):
        tried.append(_parametric(_within_reach(candidate, unexplained < _VERY_CLOSE), offer, x))
        if _looks_normal(tried[-1][1]) and _has_one_spread(tried[-1][1], offer):
            return tried[-1][0]
    # Bins are too coarse for a close relation, and it is there that missingness empties a tail.
    if unexplained < _CLOSE and len(distinct) >= _MANY_VALUES and not kind.given:
        scales = [own.kind for own, _ in tried if own.kind.kind != "count"]
        # A relation closer than the narrowest bins, as of a ratio to its parts, outweighs a grid or small point masses.
        if not scales and unexplained * _RESOLUTION < _NARROWEST and counts.max() < _LARGE_MASS * len(observed):
            names = ("normal", "lognormal")[: 1 + (distinct[0] > 0)]
            scales = [_within_reach(as_type(kind, name, observed), close=True) for name in names]
        fits = [_with_residuals(replace(scale, kind="residual"), offer, x) for scale in scales]
        best = max(fits, key=lambda fit: fit[1], default=None)
        if best is not None and (unexplained < _VERY_CLOSE or len(best[0].varying) == 1):
            return best[0]
    return _choose_empirical(replace(kind, kind="empirical"), distinct, counts, offer, chosen, unexplained, x)


def _standardised(responses: Floats) -> Floats:
    centred = responses - responses.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300))


def _varying(gram: Floats) -> Ints:
    """Return the terms that are not aliased where the column is observed. Nothing would hold the others' slopes."""
    size = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    # With fewer rows than terms aliasing says nothing, and a ridge settles it.
    return (
        np.arange(len(gram))
        if gram[0, 0] < len(gram) + 5
        else np.flatnonzero(independent_terms(gram / np.outer(size, size)))
    )


def _candidates(kind: ColumnType, observed: Floats, distinct: Floats, counts: Ints) -> list[ColumnType]:
    """Return the parametric types worth trying, the likeliest first."""
    if kind.support is not None or point_masses(counts).any() or len(distinct) <= 2:
        plain_count = kind.kind == "count" and not point_masses(counts).any()
        return [as_type(kind, "count", observed)] if plain_count else []
    names = [kind.kind, "normal", *["lognormal"] * bool(distinct[0] > 0)]
    return [as_type(kind, name, observed) for name in dict.fromkeys(names)]


def _within_reach(kind: ColumnType, close: bool) -> ColumnType:
    """Keep draws within one observed range of the values seen, or four if the rest of the row all but fixes them."""
    (low, high), ranges = kind.observed, 4 if close else 1
    reached = max(kind.low, low - ranges * (high - low)), min(kind.high, high + ranges * (high - low))
    return replace(kind, low=reached[0], high=reached[1], extrapolates=close) if reached[0] < reached[1] else kind


def _parametric(kind: ColumnType, offer: _Offer, x: Floats) -> tuple[ParametricModel, Floats]:
    """Return the model, and residuals that are standard normal if it is right."""
    chosen, residuals = offer.select(_standardised(kind.transform(x)[None]))
    predictors, matrix = offer.predictors.take(chosen), offer.terms[chosen].T
    if kind.kind != "count":
        return ParametricModel(kind, predictors), _standardised(residuals)[0]
    assert kind.shift is not None
    start = ParametricModel(kind, predictors).fit(matrix.T, x, None, None)[0]
    density, count = density_of(kind, start, matrix), np.maximum(x + kind.shift - 1, 0)
    size, share = density.dispersion, density.dispersion / (density.dispersion + np.exp(density.location))
    below, through = (
        np.where(count > 0, betainc(size, np.maximum(count, 1), share), 0.0),
        betainc(size, count + 1, share),
    )
    spread = below + (through - below) * np.random.default_rng(0).random(len(x))
    return ParametricModel(kind, predictors, start), ndtri(np.clip(spread, 1e-12, 1 - 1e-12))


def _with_residuals(kind: ColumnType, offer: _Offer, x: Floats) -> tuple[ResidualModel, float]:
    """Return the model, with the terms that its mean and its spread need, and a rough criterion of its fit."""
    response, terms, weight = _standardised(kind.transform(x)[None]), offer.terms, np.ones(len(x))
    blocks = [own for block in offer.blocks if len(own := offer.usable(block))]
    levels = np.full(len(blocks), _FALSE_FINDS / max(len(blocks), 1))
    for _ in range(2):
        # Unweighted, the widest errors would choose the terms of the mean.
        weighted = terms * weight
        chosen, residuals = replace(offer, terms=weighted, gram=weighted @ weighted.T).select(response * weight)
        ranked = normal_scores(np.ones(len(x), dtype=np.intp))[np.argsort(np.argsort(np.abs(residuals[0] / weight)))]
        varying, left = select_by_least_squares(
            terms, offer.gram, ranked[None], offer.linear[:1], blocks, offer.room, levels
        )
        weight = np.exp(-np.clip(ranked - left[0], -3, 3))
    used = np.union1d(chosen, varying)
    model, z = ResidualModel(kind, offer.predictors.take(used), np.searchsorted(used, varying)), terms[used]
    mean, log_spread, _drawn = model.regress(z, x, None, None)
    for _ in range(5):
        mean, log_spread, _drawn = model.regress(z, x, log_spread, None)
    # The density of each error comes from the spacing of its neighbours.
    errors, reach = np.sort(model.standardised(z, x, mean, log_spread)), max(round(np.sqrt(len(x)) / 2), 1)
    spacings = np.pad(errors, reach, "edge")[2 * reach :] - np.pad(errors, reach, "edge")[: -2 * reach]
    stretch = (log_spread @ z[model.varying]).sum() + (0.0 if kind.shift is None else kind.transform(x).sum())
    criterion = -np.log(spacings + 1e-300).sum() - stretch - len(used) - len(varying)
    return replace(model, start=log_spread), float(criterion)


def _looks_normal(residuals: Floats) -> bool:
    """Test residuals for their shape, in the Hermite polynomials of degree 3 to 6."""
    hermite = [np.ones(len(residuals)), residuals]
    for degree in range(1, 6):
        hermite.append((residuals * hermite[-1] - np.sqrt(degree) * hermite[-2]) / np.sqrt(degree + 1))
    shape = np.sum(hermite[3:], axis=1) ** 2 / len(residuals)
    return bool(shape[:2].max() < chdtri(1, _PASS) and shape[2:].max() < chdtri(1, _PASS / 10))


def _has_one_spread(residuals: Floats, offer: _Offer) -> bool:
    """Test normal residuals for a spread that moves with any one column or curve, or a little with many columns."""
    blocks = [offer.usable(block) for block in offer.blocks]
    blocks = [block for block in (*blocks, offer.linear[1:]) if len(block)]
    level = 2 * _PASS / max(len(blocks), 1)
    return not select_blocks(
        offer.terms @ (residuals**2 - 1) / np.sqrt(2), offer.gram, offer.linear[:1], blocks, len(offer.gram), level
    )


def _choose_levels(kind: ColumnType, bins: Bins, counts: Ints, offer: _Offer, chosen: Ints, level: Ints) -> BinnedModel:
    n_levels = len(bins)
    indicators = np.eye(n_levels)[1:]
    if kind.kind == "ordinal" and n_levels > 2:
        # Equal steps between the levels, and an indicator for each level in between to correct them.
        scores = np.vstack([np.arange(n_levels) * 2 / (n_levels - 1), indicators[:-1]])
        groups = [] if kind.given else [np.arange(1, n_levels - 1)]
        model, surprising = _log_linear(kind, bins, counts, scores, 1, groups, offer, chosen, level)
        if not surprising:
            return model
        kind = replace(kind, kind="categorical")
        chosen = offer.select(_standardised(indicators[:, level]))[0]
    return _log_linear(kind, bins, counts, indicators, n_levels - 1, [], offer, chosen, level)[0]


def _choose_empirical(
    kind: ColumnType, distinct: Floats, counts: Ints, offer: _Offer, chosen: Ints, unexplained: float, x: Floats
) -> BinnedModel:
    bins = cut_into_bins(distinct, counts, float(np.clip(_RESOLUTION * unexplained, _NARROWEST, _WIDEST)))
    own = bins.of(distinct)
    sizes = np.bincount(own, counts).astype(np.intp)
    value, rank = np.bincount(own, counts * (distinct - distinct[0])) / sizes, normal_scores(sizes)
    masses = [1.0 * (np.arange(len(bins)) == k) for k in own[point_masses(counts)]]
    # A linear analysis needs the covariances of the value itself, if that differs from its normal score; and who is at
    # a large point mass is a question of its own. Other scores must earn their place.
    shares = sizes / sizes.sum()
    spread = np.sqrt(np.cov(value, fweights=sizes, ddof=0))
    skewed = [value / value[-1]] if shares @ (value * rank) < 0.98 * spread * np.sqrt(shares @ rank**2) else []
    large = sorted((mass for mass in masses if shares @ mass > 0.15), key=lambda mass: -shares @ mass)[:1]
    main = _orthonormal([rank, *skewed, *large][: 1 + max(offer.room // len(offer.linear), 0)], shares)
    scores, n_main = _orthonormal([*main, value / (value[-1] or 1.0), *masses, rank**2, rank**3], shares), len(main)
    groups = [np.array([score]) for score in range(n_main, len(scores))]
    # The prior is on the log odds of a score's two ends. A close relation needs them far steeper.
    deviation = 9 / np.ptp(scores, axis=1) / unexplained**2
    return _log_linear(kind, bins, sizes, scores, n_main, groups, offer, chosen, bins.of(x), deviation)[0]


def _orthonormal(scores: list[Floats], shares: Floats) -> Floats:
    """Return what is new in each score, standardised over the bins. A score with nothing new is dropped."""
    kept = [np.ones(len(shares))]
    for score in scores:
        new = score - (np.array(kept) * shares @ score) @ np.array(kept)
        if shares @ new**2 > 1e-6 * (shares @ score**2):
            kept.append(new / np.sqrt(shares @ new**2))
    return np.array(kept)[1:]


def _log_linear(
    kind: ColumnType,
    bins: Bins,
    counts: Ints,
    scores: Floats,
    n_main: int,
    groups: list[Ints],
    offer: _Offer,
    chosen: Ints,
    level: Ints,
    deviation: Floats | float = 5.0,
) -> tuple[BinnedModel, bool]:
    """Fit the main scores to the main effects, and add each other group of scores and block of terms that helps.

    Also tells whether one of the `groups` was needed beyond doubt.
    """
    z, n_free = plain_terms(offer.terms[chosen].T), len(bins) - 1
    position, cuts = level.astype(float), np.arange(1.0, len(bins))
    blocks = [np.flatnonzero(np.isin(chosen, block)) for block in offer.blocks]
    blocks = [block for block in blocks if len(block)]
    main, linear = np.arange(n_main), np.arange(1, len(offer.linear))
    left = [(main, block) for block in blocks if block[0] >= len(offer.linear)]
    left += [(group, block) for group in groups for block in blocks]

    def terms(cells: list[tuple[Ints, Ints]]) -> tuple[Ints, Ints, Floats]:
        score = np.concatenate([np.repeat(group, len(block)) for group, block in cells])
        predictor = np.concatenate([np.tile(block, len(group)) for group, block in cells])
        return score, predictor, np.broadcast_to(deviation, len(scores))[score] ** -2.0

    def extended(cells: list[tuple[Ints, Ints]]) -> tuple[LogLinear, Floats, Ints]:
        larger, positions = form.with_terms(*terms(cells))
        padded = np.concatenate([start[:n_free], np.zeros(len(positions))])
        padded[positions[: len(form.score)]] = start[n_free:]
        return larger, padded, positions[len(form.score) :]

    form, surprising = LogLinear(scores, *terms([(main, linear)])), False
    start = np.concatenate([np.log(counts[1:] / counts[0]), np.zeros(len(form.score))])
    for rounds_left in range(4, -1, -1) if n_free else ():
        search = form.regression(z, position, cuts, start, False)
        search.maximize(0.05)
        start = search.mode
        room = len(level) // _VALUES_PER_TERM - len(form.score)
        if not (left and rounds_left and room > 0):
            break
        full, padded, new = extended(left)
        search = full.regression(z, position, cuts, padded, False)
        search.log_likelihood(padded, 0.0)
        gradient, information = search.symmetric()
        tests = (
            gradient - full.prior * padded,
            information + np.diag(full.prior),
            np.setdiff1d(np.arange(len(padded)), new),
        )
        candidates = np.split(new, np.cumsum([len(group) * len(block) for group, block in left])[:-1])
        if kind.kind == "ordinal":
            others = [own for own, (group, _) in zip(candidates, left, strict=True) if group is not main]
            surprising |= bool(select_blocks(*tests, others, len(padded), _NO_ORDER / max(len(others), 1)))
        found = select_blocks(*tests, candidates, room, 2 * _FALSE_FINDS / len(candidates))
        if surprising or not found:
            break
        form, start, _ = extended([left[k] for k in found])
        left = [cell for k, cell in enumerate(left) if k not in found]
    used = np.union1d(np.arange(len(offer.linear)), form.predictor)
    form = replace(form, predictor=np.searchsorted(used, form.predictor))
    return BinnedModel(kind, offer.predictors.take(chosen[used]), bins, form, start, n_main), surprising
