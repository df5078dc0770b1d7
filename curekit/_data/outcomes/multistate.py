"""The outcome for recurrence and death, each with its own follow-up."""

from typing import Any

import numpy as np

from ..._core import Outcome, listing
from .fields import check_aligned, merge_near_ties, read_events, read_times

_DTYPE = np.dtype(
    [("recurrence", bool), ("recurrence_time", float), ("death", bool), ("death_time", float), ("persistent", bool)]
)
_REQUIRED = ("recurrence", "recurrence_time", "death", "death_time")


def multistate_outcome(
    recurrence: Any, recurrence_time: Any, death: Any, death_time: Any, persistent: Any = None
) -> Outcome:
    """Build y for recurrence and death.

    Parameters
    ----------
    recurrence : array-like of shape (n_subjects,)
        True or 1 if a recurrence was seen.
    recurrence_time : array-like of shape (n_subjects,)
        The time of recurrence, or else the last time known to be free of it. That may be earlier than
        `death_time`; whether the subject recurred in between is then taken as unknown.
    death : array-like of shape (n_subjects,)
        True or 1 for a death from any cause.
    death_time : array-like of shape (n_subjects,)
        The time of death or of last contact. Both times count from baseline; timedeltas become days.
    persistent : array-like of shape (n_subjects,), optional
        True or 1 for a subject whose disease never cleared, and so cannot recur. The `recurrence_time`
        of such a subject is not used; `death_time` will do.

    Returns
    -------
    structured array with these five fields

    Examples
    --------
    >>> import curekit as ck
    >>> y = ck.multistate_outcome([1, 0], [2.5, 4], [1, 0], [3, 7])
    >>> y["death_time"] - y["recurrence_time"]
    array([0.5, 3. ])
    """
    given = dict(zip(_REQUIRED, (recurrence, recurrence_time, death, death_time), strict=True))
    if persistent is not None:
        given["persistent"] = persistent
    fields = {name: (read_times if name.endswith("time") else read_events)(part, name) for name, part in given.items()}
    check_aligned(**given)
    y = np.zeros(len(fields["death"]), dtype=_DTYPE)
    for name, field in fields.items():
        y[name] = field
    y["recurrence_time"], y["death_time"] = merge_near_ties(y["recurrence_time"].copy(), y["death_time"].copy())

    late = y["recurrence_time"] > y["death_time"]
    for bad, fault, remedy in (
        (
            y["recurrence"] & y["persistent"],
            "A persistent subject has a recurrence",
            "Disease that never cleared cannot recur; code each as one or the other.",
        ),
        (
            y["recurrence"] & late,
            "The recurrence comes after death or last contact",
            "Both times count from baseline; correct recurrence_time or death_time.",
        ),
        (
            late & ~y["persistent"],
            "Follow-up for recurrence ends after death or last contact",
            "A subject seen to be free of recurrence was alive then; correct recurrence_time or death_time.",
        ),
    ):
        if bad.any():
            raise ValueError(f"{fault} in rows {listing(np.flatnonzero(bad))}. {remedy}")
    return y


def read_multistate(y: Any) -> Outcome:
    """Validate a multistate y and return a copy with all five fields."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None; use multistate_outcome.")
    names = getattr(getattr(y, "dtype", None), "names", None) or ()
    if not set(_REQUIRED) <= set(names):
        raise ValueError(
            "y must be a structured array of recurrences and deaths; build it with "
            "curekit.multistate_outcome(recurrence, recurrence_time, death, death_time)."
        )
    return multistate_outcome(**{name: y[name] for name in _DTYPE.names or () if name in names})
