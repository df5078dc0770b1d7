"""Checks of a model's assumptions, and of the follow-up."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core import Outcome, check_weights, warn, warn_once
from .._data import read_follow_up, read_multistate
from .._fitting import HasProportionalHazards, Trends, WaldTest, chi_squared_table, combine, f_test, quadratic_form
from .._hazards import RiskSets, kaplan_meier_steps
from ..cure import describe_tail
from ._sources import Fits


def fitted_tables(fits: Fits, X: Any, caller: str) -> Iterator[tuple[Any, Any]]:
    """Yield each model with X as it reads it: after imputation, with the cells that were drawn for it."""
    tables = fits.tables(X)
    if tables is None and fits.pooled and fits.pooled.imputer_._has_holes(X):
        raise ValueError(
            f"{caller} needs complete rows, or the very table that the pooled model was fitted to, whose imputations "
            "it then uses."
        )
    for chain, table in zip(fits.chains, tables or [X] * len(fits.chains), strict=True):
        for step in fits.outer.steps + chain.steps:
            table = step.transform(table)
        yield chain.final, table


def check_proportional_hazards(
    model: Any, X: Any, y: Outcome, transform: str = "km", sample_weight: Any = None
) -> pd.DataFrame:
    """Test whether each feature's effect on the hazard changes with time: the score test of R's ``cox.zph``.

    The model's terms are refitted to X and y with a Cox baseline, so the test does not rest on a parametric one. For
    a mixture it is of the latency: each subject is at risk by their probability of not being cured, and the variance
    allows for that being estimated. A small p-value speaks against proportional hazards.

    Parameters
    ----------
    model : fitted estimator
        A model of one event with hazard ratios: alone, in a pipeline or pooled. The scores of imputations that were
        drawn under the model are pooled by Louis's (1982) identity, or for a mixture its upper bound; others by D1.
    X, y
        The data of the fit.
    transform : {"km", "rank", "identity", "log"}, default="km"
        The function of time along which an effect may change. ``"km"`` is one minus the Kaplan–Meier estimate.
    sample_weight : array-like of shape (n_subjects,), optional
        Those of the fit, taken as frequencies.

    Returns
    -------
    DataFrame indexed by ``feature``, and last ``all``
        The columns of ``anova``.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.SurvivalRegression(features=["rx", "age", "sex"]).fit(X, y)
    >>> ck.check_proportional_hazards(model, X, y)["p_value"].round(2).to_dict()
    {'rx': 0.84, 'age': 0.78, 'sex': 0.08, 'all': 0.47}
    """
    fits = Fits(model, "check_proportional_hazards")
    first = fits.models[0]
    if not isinstance(first, HasProportionalHazards):
        raise ValueError(
            f"check_proportional_hazards takes a model of one event, and got a {type(first).__name__}. For one cause "
            "or transition, fit a SurvivalRegression in which the other events censor."
        )
    if getattr(first, "cluster", None) is not None or (sample_weight is not None and first._has_sampling_weights):
        warn("The test of proportional hazards takes the subjects as independent, and any weights as frequencies.")
    with warn_once():
        each = [own._trends(table, y, transform, sample_weight) for own, table in fitted_tables(fits, X, "The check")]
    imputer = fits.pooled.imputer_ if fits.pooled else None
    followed = type(getattr(imputer, "model", None)) is type(first) and getattr(imputer, "method", "exact") == "exact"
    groups = [*each[0].features.items(), ("all", list(range(len(each[0].score))))]
    try:
        tests = [_score_test(each, positions, followed) for _, positions in groups]
    except np.linalg.LinAlgError:
        raise ValueError(
            "There are too few events, or levels with events, to follow these effects over time."
        ) from None
    return chi_squared_table(tests, pd.Index([name for name, _ in groups], name="feature"))


def _score_test(each: Sequence[Trends], positions: list[int], under_null: bool) -> WaldTest:
    scores = np.array([own.score[positions] for own in each])
    variances, size = np.array([own.variance[np.ix_(positions, positions)] for own in each]), len(positions)
    if len(each) == 1:
        return f_test(quadratic_form(scores[0], variances[0]) / size, size, np.inf)
    combined = combine(scores, variances)
    if not under_null:
        return combined.wald(np.eye(size), np.inf)
    # The mean score is that of the observed data, whose variance is less than that of complete data by the spread.
    if each[0].latent:  # the spread is then too rough a measure to take away, so keep the upper bound
        return f_test(quadratic_form(combined.estimate, combined.within) / size, size, np.inf)
    lost = min((1 - 1 / len(each)) * np.trace(np.linalg.solve(combined.within, combined.between)) / size, 0.9)
    df = size * (len(each) - 1) * ((1 - lost) / lost) ** 2 if lost > 1e-12 else np.inf
    return f_test(quadratic_form(combined.estimate, combined.within) / (1 - lost) / size, size, max(df, 1.0))


def check_follow_up(y: Outcome, sample_weight: Any = None) -> pd.Series:
    """Weigh the evidence that the survival curve has reached a plateau, without which a cure fraction is a guess.

    Parameters
    ----------
    y : structured array
        From `survival_outcome`; or from `multistate_outcome`, whose recurrences are then the events.
    sample_weight : array-like of shape (n_subjects,), optional
        Frequency weights.

    Returns
    -------
    Series
        ``has_plateau`` is the verdict behind the cure models' warning. It needs ``events_to_come``, the share of all
        events that are projected for as long a follow-up again, to be at most 6.5%, and ``survivors_to_fail``, the
        share of those left who would have them, at most a third. The projection starts at ``tail_end``, the last time
        with enough subjects at risk, from ``tail_hazard``, which is fitted to the ``tail_events`` since
        ``tail_start``. ``last_drop`` is how far the last events, among few subjects, lower the Kaplan–Meier curve,
        which ends at ``survival_at_end``.

        ``maller_zhou_count`` is the number of events in the stretch before ``last_event`` that is as long as that
        from it to ``last_time``. A **small** ``maller_zhou_p_value`` speaks for sufficient follow-up, but that test
        hangs on two single times, and passes some curves that have no plateau.

    Examples
    --------
    >>> import curekit as ck
    >>> found = ck.check_follow_up(ck.datasets.load_colon()[1])
    >>> found["has_plateau"], round(found["maller_zhou_p_value"], 4)
    (True, 0.0024)
    """
    if "recurrence" in (getattr(getattr(y, "dtype", None), "names", None) or ()):
        y = read_multistate(y)
        event, time, entry = y["recurrence"], y["recurrence_time"], None
    else:
        event, time, entry = read_follow_up(y)
    weight = check_weights(sample_weight, len(time))
    kept = weight > 0
    event, time, entry, weight = event[kept], time[kept], None if entry is None else entry[kept], weight[kept]
    if not event.any():
        raise ValueError("y has no events among the rows with a positive sample_weight.")
    tail, sets = describe_tail(event, time, weight, entry), RiskSets(time, weight * event, entry)
    last_event, total = float(time[event].max()), float(weight.sum())
    count = float(weight[event & (time > 2 * last_event - time.max())].sum())
    figures = {
        "has_plateau": bool(tail.has_plateau and not event.all()),
        "n_subjects": total,
        "n_events": float(weight @ event),
        "last_event": last_event,
        "last_time": float(time.max()),
        "survival_at_end": float(kaplan_meier_steps(sets.at_risk(weight), sets.events)[-1]),
        "events_to_come": tail.events_to_come,
        "survivors_to_fail": tail.survivors_to_fail,
        "tail_start": tail.tail_start,
        "tail_end": tail.end,
        "tail_events": tail.tail_events,
        "tail_hazard": tail.hazard,
        "last_drop": tail.last_drop,
        "maller_zhou_count": count,
        "maller_zhou_p_value": (1 - count / total) ** total,
    }
    return pd.Series(figures, dtype=object, name="follow_up")
