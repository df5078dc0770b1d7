"""The outcome for one event with right censoring."""

from typing import Any

import numpy as np

from ..._core import Bools, Floats, Outcome, listing
from .fields import check_aligned, merge_near_ties, read_events, read_times


def survival_outcome(event: Any, time: Any, entry: Any = None) -> Outcome:
    """Build y for right-censored event times, in scikit-survival's format.

    Parameters
    ----------
    event : array-like of shape (n_subjects,)
        True or 1 for an event; False or 0 for censoring.
    time : array-like of shape (n_subjects,)
        The time of the event or of censoring, from baseline. Timedeltas become days.
    entry : array-like of shape (n_subjects,), optional
        When each subject came under observation, on the same clock. A subject is at risk on
        ``(entry, time]``, and is in the data only because no event came before.

    Returns
    -------
    structured array with the fields ``event`` and ``time``, and ``entry`` if it is given

    Examples
    --------
    >>> import curekit as ck
    >>> ck.survival_outcome([1, 0], [2.5, 7])["event"]
    array([ True, False])
    >>> ck.survival_outcome([1, 0], [2.5, 7], entry=[0, 3]).dtype.names
    ('event', 'time', 'entry')
    """
    fields: dict[str, Any] = {"event": read_events(event), "time": read_times(time)}
    check_aligned(event=event, time=time)
    if entry is not None:
        fields["entry"], fields["time"] = read_entry(entry, fields["time"])
        check_aligned(event=event, time=time, entry=entry)
    y = np.empty(len(fields["event"]), dtype=[(name, field.dtype) for name, field in fields.items()])
    for name, field in fields.items():
        y[name] = field
    return y


def read_entry(entry: Any, time: Floats) -> tuple[Floats, Floats]:
    """Validate entry times against the times of exit. Returns both, with ties broken by rounding error mended.

    An entry at 0 is no delay, so it goes with any time of exit.
    """
    entries = read_times(entry, "entry")
    check_aligned(time=time, entry=entries)
    entries, time = merge_near_ties(entries, time)
    bad = np.flatnonzero((entries >= time) & (entries > 0))
    if bad.size:
        raise ValueError(
            f"entry is at or after the time of exit in rows {listing(bad)}. A subject is at risk on (entry, time], and "
            "both count from the same baseline. For an exit on the day of entry, move the entry back by half a day; "
            "otherwise correct or drop those rows."
        )
    return entries, time


def read_follow_up(y: Any, *, need_events: bool = True) -> tuple[Bools, Floats, Floats | None]:
    """Validate a survival y and return copies of its event indicators, times and entries; None if nobody is late."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None; use survival_outcome.")
    names = getattr(getattr(y, "dtype", None), "names", None)
    if names is not None and "cause" in names:
        raise ValueError(
            "y has competing causes, and this needs one kind of event. Use a competing-risks model, such as "
            "PseudoValueCIF, or build y with curekit.survival_outcome(event, time)."
        )
    if names is None or len(names) < 2 or names[2:] not in ((), ("entry",)):
        raise ValueError(
            "y must be a structured array of an event indicator and a time; build it with "
            "curekit.survival_outcome(event, time)."
        )
    event, time = read_events(y[names[0]], names[0]), read_times(y[names[1]], names[1])
    if need_events and len(event) and not event.any():
        raise ValueError(f"y has no events: {names[0]!r} is 0 for every subject. Check its coding.")
    if len(names) == 2:
        return event, time, None
    entry, time = read_entry(y["entry"], time)
    return event, time, entry if entry.any() else None


def read_survival(y: Any, *, need_events: bool = True, owner: str = "This method") -> tuple[Bools, Floats]:
    """Return the event indicators and times of a survival y, for a method that cannot allow for delayed entry."""
    event, time, entry = read_follow_up(y, need_events=need_events)
    if entry is not None:
        raise ValueError(
            f"{owner} cannot allow for delayed entry, and y has entry times. Use the subjects who entered at 0, or "
            "a method that takes entry."
        )
    return event, time


def overall_outcome(y: Any) -> Any:
    """Return the fields of y that a survival curve describes: of a multistate y, death."""
    if {"death", "death_time"} <= set(getattr(getattr(y, "dtype", None), "names", None) or ()):
        return y[["death", "death_time"]]
    return y


def read_overall_survival(y: Any, owner: str = "This method") -> tuple[Bools, Floats]:
    """Return the event and time of `overall_outcome`, which must have no delayed entry."""
    return read_survival(overall_outcome(y), need_events=False, owner=owner)
