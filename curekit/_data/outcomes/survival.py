"""The outcome for one event with right censoring."""

from typing import Any

import numpy as np

from ..._core import Bools, Floats, Outcome
from .fields import check_aligned, read_events, read_times


def survival_outcome(event: Any, time: Any) -> Outcome:
    """Build y for right-censored event times, in scikit-survival's format.

    Parameters
    ----------
    event : array-like of shape (n_subjects,)
        True or 1 for an event; False or 0 for censoring.
    time : array-like of shape (n_subjects,)
        The time of the event or of censoring, from baseline. Timedeltas become days.

    Returns
    -------
    structured array with the fields ``event`` and ``time``

    Examples
    --------
    >>> import curekit as ck
    >>> ck.survival_outcome([1, 0], [2.5, 7])["event"]
    array([ True, False])
    """
    events, times = read_events(event), read_times(time)
    check_aligned(event=event, time=time)
    y = np.empty(len(events), dtype=[("event", bool), ("time", float)])
    y["event"], y["time"] = events, times
    return y


def read_survival(y: Any, *, need_events: bool = True) -> tuple[Bools, Floats]:
    """Validate a survival y and return copies of its event indicators and times."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None; use survival_outcome.")
    names = getattr(getattr(y, "dtype", None), "names", None)
    if names is not None and "cause" in names:
        raise ValueError(
            "y has competing causes, and this needs one kind of event. Use a competing-risks model, such as "
            "PseudoValueCIF, or build y with curekit.survival_outcome(event, time)."
        )
    if names is None or len(names) != 2:
        raise ValueError(
            "y must be a structured array of an event indicator and a time; build it with "
            "curekit.survival_outcome(event, time)."
        )
    event, time = read_events(y[names[0]], names[0]), read_times(y[names[1]], names[1])
    if need_events and len(event) and not event.any():
        raise ValueError(f"y has no events: {names[0]!r} is 0 for every subject. Check its coding.")
    return event, time


def read_overall_survival(y: Any) -> tuple[Bools, Floats]:
    """Return the event and time that a survival curve describes: of a multistate y, death."""
    if {"death", "death_time"} <= set(getattr(getattr(y, "dtype", None), "names", None) or ()):
        y = y[["death", "death_time"]]
    return read_survival(y, need_events=False)
