"""Warnings for tables whose data say little about an effect, or speak against the order."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import rel_entr, stdtrit

from ..._core import Bools, DataWarning, Floats, IdentifiabilityWarning, listing, warn
from ._factors import Factor
from ._sampler import Totals

_FALSE_ALARM = 1e-4
_CONTRARY_Z = 3.72
"""A flat trend falls this many standard errors the wrong way with that probability."""


def cell_terms(factors: tuple[Factor, Factor]) -> np.ndarray:
    """Return a table of the cells' names."""
    columns = factors[1].terms
    return np.array([[f"{row}, {column}" for column in columns] for row in factors[0].terms], dtype=object)


def warn_of_weak_tables(totals: Totals, factors: tuple[Factor, Factor], selects: bool) -> None:
    """Warn where the prior alone decides a result. Without selection, a cell borrows nothing from its margins."""
    names, filled = [factor.column.name for factor in factors], totals.count > 0
    for factor in factors:
        if len(factor.stored) == 1:
            warn(
                f"Aliased with the intercept: column {factor.column.name!r} is constant, so it has no steps and no "
                "interactions.",
                IdentifiabilityWarning,
            )
    if connected_components(filled @ filled.T)[0] > 1:
        warn(
            f"Aliased factors: the cells with data fall into blocks that share no level of {names[0]!r} or of "
            f"{names[1]!r}, so the prior alone divides the differences between blocks among the two. Trust only the "
            "means of cells with data.",
            IdentifiabilityWarning,
        )
    if not selects and not filled.all():
        warn(
            f"The cells {listing(cell_terms(factors)[~filled])} are empty, and this prior has no additive model to "
            "fill them from, so their means are as vague as it is. Use a prior that selects.",
            IdentifiabilityWarning,
        )
    if totals.binomial:
        events = totals.count * totals.mean
        if selects:
            terms = np.array(factors[0].terms + factors[1].terms, dtype=object)
            pure = np.concatenate([_is_pure(events.sum(axis), totals.count.sum(axis)) for axis in (1, 0)])
        else:
            terms, pure = cell_terms(factors), _is_pure(events, totals.count)
        if pure.any():
            warn(
                f"Only one class occurs in {listing(terms[pure])} (separation), so the data bound those log odds on "
                "one side only, and the prior decides the rest. Group the levels, or report probabilities.",
                IdentifiabilityWarning,
            )


def _is_pure(events: np.ndarray, count: np.ndarray) -> Bools:
    return np.asarray((count > 0) & (np.minimum(events, count - events) <= 1e-12 * count))


def warn_of_contrary_trends(totals: Totals, factors: tuple[Factor, Factor], outcome: str) -> None:
    """Test each ordered factor for a linear trend the wrong way within the levels of the other, or else a reversal."""
    freedom = totals.count.sum() - np.count_nonzero(totals.count)
    for factor, count, mean in zip(factors, (totals.count, totals.count.T), (totals.mean, totals.mean.T), strict=True):
        score, sizes = np.arange(len(count))[:, None], count.sum(axis=0)
        score = score - (count * score).sum(axis=0) / sizes
        # The variance about each stratum's mean, which bounds the statistic in a small table.
        deviation = mean - (count * mean).sum(axis=0) / sizes
        within = count * mean * (1 - mean) if totals.binomial else count * totals.within / max(freedom, 1)
        variance = (within + count * deviation**2).sum(axis=0) / sizes
        trend, error = (count * score * deviation).sum(), np.sqrt((count * score**2 * variance).sum())
        if error > 1e-9 and factor.direction * trend < -_CONTRARY_Z * error:
            warn(
                f"{outcome} {'falls' if trend < 0 else 'rises'} with {factor.column.name!r}, by "
                f"{abs(trend) / error:.1f} standard errors, but the prior allows only the opposite and will flatten "
                "it. Check `increasing`, and the order of the levels.",
                DataWarning,
            )
        elif factor.direction and len(count) > 1 and (totals.binomial or (freedom >= 1 and totals.within > 0)):
            other = factors[1] if factor is factors[0] else factors[0]
            spread = None if totals.binomial else totals.within / freedom
            differences = _differences(count, mean, spread)
            _warn_of_reversal(factor, other, differences, np.inf if spread is None else freedom, outcome)


def _differences(count: Floats, mean: Floats, variance: float | None) -> Floats:
    """Return a z statistic for each pair of rows in each column: NaN for an empty cell, binomial with no variance."""
    first, second = np.triu_indices(len(count), 1)
    sizes, means = np.array([count[first], count[second]]), np.array([mean[first], mean[second]])
    with np.errstate(invalid="ignore"):
        common = (sizes * means).sum(axis=0) / np.where(sizes.all(axis=0), sizes.sum(axis=0), np.nan)
        if variance is None:
            deviance = 2 * (rel_entr(means, common) + rel_entr(1 - means, 1 - common))
        else:
            deviance = (means - common) ** 2 / variance
        return np.asarray(np.sign(means[1] - means[0]) * np.sqrt(np.abs((sizes * deviance).sum(axis=0))))


def _warn_of_reversal(factor: Factor, other: Factor, differences: Floats, freedom: float, outcome: str) -> None:
    """Warn if two levels are clearly the wrong way round, in one level of the other factor or over all of them."""
    overall = np.nansum(differences, axis=1) / np.sqrt(np.maximum(np.isfinite(differences).sum(axis=1), 1))
    wrong = -factor.direction * np.column_stack([np.nan_to_num(differences), overall])
    if wrong.max() > -stdtrit(freedom, _FALSE_ALARM / wrong.size):
        pair, stratum = np.unravel_index(wrong.argmax(), wrong.shape)
        first, second = (factor.terms[side[pair]] for side in np.triu_indices(len(factor.stored), 1))
        where = f" at {other.terms[stratum]}" if stratum < len(other.stored) else ""
        warn(
            f"{outcome} {'falls' if factor.direction > 0 else 'rises'} from {first} to {second}{where}, by "
            f"{wrong.max():.1f} standard errors, but the prior allows only the opposite and will flatten it. Leave "
            f"{factor.column.name!r} unordered, or compare with prior='hierarchy'.",
            DataWarning,
        )


def warn_of_misfit(totals: Totals, residual_sd: float, reach: float) -> None:
    """Warn if the prior has overruled a normal outcome's cell means, or they lie beyond its `reach`."""
    freedom = totals.count.sum() - np.count_nonzero(totals.count)
    if np.abs(totals.mean).max() > reach:
        warn(
            f"The cell means reach {np.abs(totals.mean).max():.3g}, far beyond what the prior expects, so it may "
            "flatten them. Set standardize=True, or give the priors the scale of y.",
            DataWarning,
        )
    elif freedom >= 5 and totals.within > 1e-9 * freedom and residual_sd**2 > 9 * totals.within / freedom:
        warn(
            f"The residual deviation is {residual_sd / np.sqrt(totals.within / freedom):.3g} times that within cells: "
            "the model takes clear differences between cells for noise. They break the order, or are far larger than "
            "the prior expects. Compare with prior='none'.",
            DataWarning,
        )
