"""The outcome for competing risks, where the cause of a failure may be unknown."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core import Bools, Floats, Ints, Outcome, listing
from .cause_codes import check_codes, read_censored, read_codes
from .fields import as_vector, check_aligned, read_events, read_times
from .survival import read_entry

CENSORED, UNKNOWN = -2, -1


def competing_risks_outcome(cause: Any, time: Any, censored: Any = 0, *, entry: Any = None) -> Outcome:
    """Build y for competing risks.

    Parameters
    ----------
    cause : array-like of shape (n_subjects,)
        Whole numbers or text. A missing value (NaN, None) is a failure whose cause is unknown.
    time : array-like of shape (n_subjects,)
        The time of the failure or of censoring, from baseline. Timedeltas become days.
    censored : number, str or list, default=0
        The value of `cause` that means no failure was seen, or several. ``[]`` says that nobody was censored.
    entry : array-like of shape (n_subjects,), optional
        When each subject came under observation, on the same clock; a subject is at risk on ``(entry, time]``.
        `CauseSpecificCox`, `CauseImputer` and `cumulative_incidence` allow for it, and the other methods refuse it.

    Returns
    -------
    structured array
        ``event`` is True for any failure; ``cause`` is as given, with NaN (among text, None) where it is
        unknown; ``time``; and ``entry`` if it is given.

    Examples
    --------
    >>> import curekit as ck
    >>> y = ck.competing_risks_outcome(["cancer", None, "alive"], [2.5, 4, 7], censored="alive")
    >>> y["event"], y["cause"]
    (array([ True,  True, False]), array(['cancer', None, 'alive'], dtype=object))
    """
    censoring, cells, times = read_censored(censored), as_vector(cause, "cause"), {"time": read_times(time)}
    check_aligned(cause=cause, time=time)
    if entry is not None:
        times["entry"], times["time"] = read_entry(entry, times["time"])
        check_aligned(cause=cause, time=time, entry=entry)
    if cells.dtype.kind not in "biufO":
        raise ValueError(f"cause must hold numbers or text, but has dtype {cells.dtype}. Are cause and time swapped?")
    codes, labels = read_codes(cells)
    check_codes(codes, labels, censoring, times["time"], getattr(cause, "name", None))
    kind = object if any(isinstance(label, str) for label in labels) else float
    y = np.empty(len(codes), dtype=[("event", bool), ("cause", kind), *((name, float) for name in times)])
    y["event"] = np.array([label not in censoring for label in labels] + [True])[codes]
    y["cause"] = np.array([*labels, None if kind is object else np.nan], dtype=kind)[codes]
    for name, field in times.items():
        y[name] = field
    return y


@dataclass(frozen=True)
class Failures:
    """A validated outcome. `code` is a position in `causes`, or `UNKNOWN`, or `CENSORED`.

    `entry` is None if nobody entered late.
    """

    code: Ints
    time: Floats
    causes: tuple[Any, ...]
    entry: Floats | None = None

    @property
    def event(self) -> Bools:
        """Who failed, of any cause."""
        return self.code != CENSORED

    @property
    def unknown(self) -> Bools:
        """Who failed of an unknown cause."""
        return self.code == UNKNOWN

    def take(self, rows: NDArray[Any]) -> "Failures":
        """Return some of the rows, with the same codes."""
        return Failures(self.code[rows], self.time[rows], self.causes, None if self.entry is None else self.entry[rows])

    def position(self, cause: Any) -> int:
        """Return the code of a cause, which must occur."""
        return find_cause(self.causes, cause)


def find_cause(causes: tuple[Any, ...], cause: Any) -> int:
    """Return the position of a cause among those that occur."""
    if not np.isscalar(cause) or cause not in causes:
        raise ValueError(
            f"cause={cause!r} never occurs in y, whose known causes are {listing(causes, 10)}; choose one of them."
        )
    return causes.index(cause)


def cause_field(y: Outcome) -> str:
    """Name the field that holds the causes in a y that `read_competing` accepts."""
    names = y.dtype.names or ()
    return names[0] if len(names) == 2 else "cause"


def read_competing(y: Any, *, need_events: bool = True, entry: bool = False, owner: str = "This method") -> Failures:
    """Validate a competing-risks y. The causes are sorted, numbers before text.

    Delayed entry is refused in the name of `owner`, unless `entry` says that the caller allows for it.
    """
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None; use competing_risks_outcome."
        )
    names: tuple[str, ...] = getattr(getattr(y, "dtype", None), "names", None) or ()
    # scikit-survival's format is a status, 0 for censoring, and a time. A status of True says nothing of the cause.
    if len(names) == 2 and y.dtype[0].kind != "b" and "time" not in names[0].lower():
        y = competing_risks_outcome(y[names[0]], y[names[1]])
    elif names[:3] != ("event", "cause", "time") or names[3:] not in ((), ("entry",)):
        raise ValueError(
            "y must be a structured array of causes and times; build it with "
            "curekit.competing_risks_outcome(cause, time)."
        )
    event, time = read_events(y["event"]), read_times(y["time"])
    entries = None
    if "entry" in names and y["entry"].any():
        if not entry:
            raise ValueError(
                f"{owner} cannot allow for delayed entry, and y has entry times. Use CauseSpecificCox or "
                "cumulative_incidence, or only the subjects who entered at 0."
            )
        entries, time = read_entry(y["entry"], time)
    codes, labels = read_codes(y["cause"])
    # Slot 0 is a missing cause; odd slots are failures.
    slot = 2 * (codes + 1) + event
    occurs = np.bincount(slot, minlength=2 * len(labels) + 2).reshape(-1, 2)[1:] > 0
    if occurs.all(axis=1).any():
        raise ValueError(
            f"In y the code {labels[occurs.all(axis=1).argmax()]!r} marks both failures and censored subjects. "
            "Build y again with competing_risks_outcome instead of editing it."
        )
    causes = sorted(
        (label for label, fails in zip(labels, occurs[:, 1], strict=True) if fails),
        key=lambda label: (isinstance(label, str), label),
    )
    if need_events and len(time) and not causes:
        raise ValueError(
            "y has no events of known cause: every subject is censored, or failed of an unknown cause. Check its "
            "coding, and `censored` of competing_risks_outcome."
        )
    lookup = np.full((len(labels) + 1, 2), CENSORED, dtype=np.intp)
    lookup[:, 1] = [UNKNOWN] + [causes.index(label) if label in causes else CENSORED for label in labels]
    return Failures(lookup.ravel().take(slot), time, tuple(causes), entries)
