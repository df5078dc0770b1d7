"""Estimates from an outcome alone that allow for unknown causes: incidence, concordance and the Brier score."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._core import Floats, collect_warnings
from .._data import Column, Failures, Schema, as_container, read_table
from .._fitting import innermost_model
from .._hazards import RiskSets, kaplan_meier_steps
from ._cause_models import augmented_shares, informing_features, weight_limit


def known_shares(failures: Failures, cause: Any) -> Floats:
    """Return the indicator of a failure known to be from `cause`, which need not occur."""
    if cause not in failures.causes:
        return np.zeros(len(failures.time))
    return (failures.code == failures.position(cause)).astype(float)


def cause_shares(schema: Schema, values: Floats, failures: Failures, cause: Any) -> Floats:
    """Return each subject's indicator of a failure from `cause`, augmented from the complete columns if need be."""
    if not failures.unknown.any():
        return known_shares(failures, cause)
    if not failures.causes:
        raise ValueError("No failure in y has a known cause; use fewer folds, so that each has some.")
    if cause not in failures.causes:
        return known_shares(failures, cause)
    limit = weight_limit("auto", len(values))
    return augmented_shares(schema, values, informing_features(values), failures, failures.position(cause), limit).share


def _readable_columns(X: Any) -> tuple[Schema, Floats]:
    """Read X without the columns that are no covariates, such as dates, which a pipeline may drop."""
    X = as_container(X)
    keys = range(X.shape[1]) if isinstance(X, np.ndarray) else list(X.columns)
    columns: list[Column] = []
    values = [np.empty((X.shape[0], 0))]
    for key in keys:
        with suppress(ValueError), collect_warnings():  # the prediction has given those about X
            schema, own = read_table(X[:, [key]] if isinstance(X, np.ndarray) else X[[key]])
            if len(schema.columns[0].levels or ()) <= max(X.shape[0] / 5, 2):  # not an identifier
                columns += schema.columns
                values.append(own)
    return Schema(tuple(columns), None), np.hstack(values)


def shares_for_model(estimator: Any, X: Any, failures: Failures) -> tuple[Any, Floats]:
    """Return the cause of the model inside fitted pipelines, searches and pools, and each subject's share in it.

    The shares rest on the columns that are complete in X as given, so every candidate of a search has one target.
    """
    model = innermost_model(estimator)
    if not hasattr(model, "cause"):
        raise ValueError(
            f"{type(model).__name__} has no `cause`; this needs a competing-risks model, such as PseudoValueCIF."
        )
    if not failures.unknown.any():
        return model.cause, known_shares(failures, model.cause)
    return model.cause, cause_shares(*_readable_columns(X), failures, model.cause)


def aalen_johansen(failures: Failures, share: Floats) -> tuple[Floats, Floats]:
    """Return the failure times, and the cumulative incidence at each."""
    risk_sets = RiskSets(failures.time, failures.event.astype(float), failures.entry)
    at_risk = risk_sets.at_risk(np.ones(len(share)))
    before = np.concatenate([[1.0], kaplan_meier_steps(at_risk, risk_sets.events)])[:-1]
    return risk_sets.times, np.cumsum(before * risk_sets.by_bin(share) / at_risk)


def cause_brier(failures: Failures, share: Floats, incidence: Floats, times: Floats, weight: Floats) -> Floats:
    """Return the Brier score at each time, weighted by the inverse probability of being uncensored.

    The squared error is linear in the indicator of the cause, so a share can stand in for it.
    """
    kept = weight > 0
    event, time = failures.event[kept], failures.time[kept]
    share, incidence, weight = share[kept], incidence[kept], weight[kept]
    risk_sets = RiskSets(time, event * weight)
    at_risk = risk_sets.at_risk(weight)
    survival = np.concatenate([[1.0], kaplan_meier_steps(at_risk, risk_sets.events)])
    # These are the censoring weights over n, written as the masses that Kaplan and Meier give to subjects.
    mass = event * weight * np.concatenate([[0.0], survival[:-1] / at_risk])[risk_sets.bins]
    scores = np.empty(len(times))
    for s, (moment, predicted) in enumerate(zip(times, incidence.T, strict=True)):
        failed = event & (time <= moment)
        free = (time >= moment) & ~failed
        remaining = survival[np.searchsorted(risk_sets.times, moment, side="right")]
        if remaining > 0 and not free.any():
            raise ValueError(
                f"The Brier score at time {moment:g} is undefined, since follow-up ends at {time.max():g}; "
                "choose earlier times."
            )
        scores[s] = (mass * failed) @ (share * (1 - 2 * predicted) + predicted**2)
        scores[s] += remaining * np.average(predicted[free] ** 2, weights=weight[free]) if free.any() else 0.0
    return scores
