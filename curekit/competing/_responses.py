"""The pseudo-values that stand in for the outcome when some causes are unknown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._core import Bools, DataWarning, Floats, Ints, listing, warn
from .._data import Design, Failures, Feature, Schema, used_columns
from ._cause_models import EXTREME_WEIGHT, Probabilities, augmented_shares, fit_probabilities, informing_features
from ._pseudo import leave_one_out
from ._pseudo_terms import Setting, Terms

METHODS = ("aipw", "ipw", "complete_case", "extra_state")
MAX_PATTERNS = 16
FAILURES_PER_TERM = 5

Response: TypeAlias = Callable[[Floats, Ints | None], Floats]
"""Maps a change in some subjects' pseudo-values (times by subjects) to the change in their estimating equations."""


@dataclass(frozen=True)
class Responses:
    """Pseudo-values, times by subjects.

    `correct` adds to the subjects' scores, in place, what each contributes by way of the estimated weights.
    """

    values: Floats
    weight_model: str | None = None
    correct: Callable[[Floats, Response], None] | None = None


def plain_responses(setting: Setting, terms: Terms, failures: Failures, share: Floats) -> tuple[Floats, Floats]:
    """Return `leave_one_out` with the pseudo-values in the setting's unit."""
    pseudo, own = leave_one_out(failures, share, setting.times, terms.weight, terms.groups, setting.time_lost)
    pseudo /= setting.unit
    return pseudo, own


def pseudo_responses(setting: Setting, terms: Terms, failures: Failures) -> Responses:
    """Return the responses of the setting's method. Complete cases have no unknown causes left."""
    if setting.missing_cause in ("aipw", "ipw") and failures.unknown.any():
        _warn_of_unused_columns(setting.schema, terms.values)
        method = _augmented if setting.missing_cause == "aipw" else _weighted
        return method(setting, terms, failures, informing_features(terms.values, setting.features))
    return Responses(plain_responses(setting, terms, failures, 1.0 * (failures.code == setting.cause))[0])


def _augmented(setting: Setting, terms: Terms, failures: Failures, features: Sequence[Feature]) -> Responses:
    limit = setting.max_weight
    shares = augmented_shares(setting.schema, terms.values, features, failures, setting.cause, limit, terms.weight)
    pseudo, own = plain_responses(setting, terms, failures, shares.share)
    rows, known, caused = shares.rows, shares.known, shares.caused
    _warn_of_extreme_weights(known.fitted[failures.time[rows] <= setting.times[-1]], limit)
    _warn_of_overfitting(failures, terms.weight, known.matrix.shape[1])

    def correct(scores: Floats, response: Response) -> None:
        # A share also moves the other subjects' pseudo-values, but under independent censoring those
        # changes have mean zero given the covariates.
        time, times = failures.time[rows], setting.times[:, None]
        passed = np.maximum(times - time, 0) / setting.unit if setting.time_lost else time <= times
        per_share = response(passed * own[rows], rows)
        inverse, slope = known.inverse(limit)
        weight = inverse * (failures.code[rows] >= 0)
        by_known = weight * slope * caused.residual
        by_caused = (1 - weight) * caused.fitted * (1 - caused.fitted)
        added = known.influence(per_share, by_known)
        added += caused.influence(per_share, by_caused)
        scores[rows] += added

    return Responses(pseudo, "logistic", correct)


def _weighted(setting: Setting, terms: Terms, failures: Failures, features: Sequence[Feature]) -> Responses:
    """Divide by the probability that a failure by each time has a known cause: (4.7), or else (4.8)."""
    values, weight, limit = terms.values, terms.weight, setting.max_weight
    pseudo, own = plain_responses(setting, terms, failures, 1.0 * (failures.code == setting.cause))
    known = failures.code >= 0
    failed = _contributions(setting, failures, weight, own)
    pattern = _few_patterns(values, used_columns([features]))
    if pattern is not None and np.bincount(pattern, known * failed[0]).all():
        indicators = np.eye(pattern.max() + 1)[pattern]
        kind, models = "proportions", [_proportions(indicators, known, among, weight) for among in failed]
    else:
        matrix = Design(setting.schema, values, features, weight=weight, scale_indicators=False).matrix(values)
        _warn_of_overfitting(failures, weight, matrix.shape[1])
        kind, models = "logistic", [fit_probabilities(matrix, known, among, weight) for among in failed]
    lowest = np.ones(len(values))
    for row, among, model in zip(pseudo, failed, models, strict=True):
        row *= model.inverse(limit)[0]
        # Everyone's pseudo-value is weighted, so a subject who has not failed can dominate too.
        np.minimum(lowest, model.fitted, out=lowest, where=(among > 0) | (np.abs(row) > EXTREME_WEIGHT / 4))
    _warn_of_extreme_weights(lowest, limit)

    def correct(scores: Floats, response: Response) -> None:
        for s, model in enumerate(models):
            change = np.zeros_like(pseudo)
            change[s] = pseudo[s]
            scores += model.influence(response(change, None), model.inverse(limit)[1])

    return Responses(pseudo, kind, correct)


def _contributions(setting: Setting, failures: Failures, weight: Floats, own: Floats) -> Floats:
    """Return how much each failure adds to the target, as times by subjects, with a mean of 1 where it adds any.

    An early failure loses more time than a late one, so whether its cause is known matters more. `own` is that of
    `leave_one_out`, by which a failure also stands for those censored before it.
    """
    if not setting.time_lost:
        return (failures.event & (failures.time <= setting.times[:, None])).astype(float)
    lost = np.where(failures.event, own, 0.0) * np.maximum(setting.times[:, None] - failures.time, 0)
    return np.asarray(lost * ((lost > 0) @ weight / np.maximum(lost @ weight, 1e-300))[:, None])


def _few_patterns(values: Floats, columns: list[int]) -> Ints | None:
    """Number the distinct rows of some columns, or return None if there are many."""
    pattern = np.zeros(len(values), dtype=np.intp)
    for column in columns:
        levels, level = np.unique(values[:, column], return_inverse=True)
        distinct, pattern = np.unique(pattern * len(levels) + level, return_inverse=True)
        if len(distinct) > MAX_PATTERNS:
            return None
    return pattern


def _proportions(indicators: Floats, known: Bools, among: Floats, weight: Floats) -> Probabilities:
    """Return the proportion known in each pattern, which is the saturated logistic fit."""
    count = (weight * among) @ indicators
    proportion = (weight * known * among) @ indicators / count
    information = count * proportion * (1 - proportion)
    variance = np.divide(1.0, information, out=np.zeros(len(count)), where=information > 0)
    fitted = indicators @ proportion
    return Probabilities(indicators, fitted, (known - fitted) * among, np.diag(variance), weight)


def _warn_of_unused_columns(schema: Schema, values: Floats) -> None:
    incomplete = [schema.names[j] for j in np.flatnonzero(np.isnan(values).any(axis=0))]
    if incomplete:
        warn(
            f"The columns {listing(incomplete)} have missing values, so they do not inform the weights. If they bear "
            "on whether a cause is known, use PooledEstimator(CauseImputer(), PseudoValueCIF()); otherwise drop them.",
            DataWarning,
        )


def _warn_of_overfitting(failures: Failures, weight: Floats, n_terms: int) -> None:
    n_known = round(float(weight @ (failures.code >= 0)))
    if n_known < FAILURES_PER_TERM * n_terms:
        warn(
            f"The weights rest on {n_terms} terms and only {n_known} failures of known cause, so the standard errors "
            "may be too small. Every complete column of X informs the weights; drop those that bear neither on the "
            "cause nor on whether it is known.",
            DataWarning,
        )


def _warn_of_extreme_weights(p_known: Floats, limit: float) -> None:
    """Warn if some failures were very unlikely to have a known cause."""
    least = 1 / min(limit, EXTREME_WEIGHT)
    extreme = p_known < least
    if extreme.any():
        capped = f", and max_weight capped the weights at {limit:.3g}" if p_known.min() < 1 / limit else ""
        warn(
            f"Extreme weights: {extreme.sum()} subjects had a probability below {least:.2g} of a known "
            f"cause (the least is {p_known.min():.2g}), so the estimate rests on few subjects like them{capped}. "
            "Drop columns that only predict whether the cause is known, merge rare levels, or compare with "
            "CauseImputer.",
            DataWarning,
        )
