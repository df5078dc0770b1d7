"""The outcome for competing risks, where the cause of a failure may be unknown."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._core import Bools, DataWarning, Floats, Ints, Outcome, listing, warn
from ..table import spelling
from .fields import as_vector, check_aligned, read_events, read_times

CENSORED, UNKNOWN = -2, -1
MAX_CAUSES = 100

_LIKE_CENSORING = frozenset({"0", "0.0", "alive", "cens", "censor", "censored", "censoring", "noevent", "none"})
_LIKE_UNKNOWN = frozenset({"", ".", "?", "<na>", "missing", "n/a", "na", "nan", "null", "unk", "unknown"})


def competing_risks_outcome(cause: Any, time: Any, censored: Any = 0) -> Outcome:
    """Build y for competing risks.

    Parameters
    ----------
    cause : array-like of shape (n_subjects,)
        Whole numbers or text. A missing value (NaN, None) is a failure whose cause is unknown.
    time : array-like of shape (n_subjects,)
        The time of the failure or of censoring, from baseline. Timedeltas become days.
    censored : number or str, default=0
        The value of `cause` that means no failure was seen.

    Returns
    -------
    structured array
        ``event`` is True for any failure; ``cause`` is as given, with NaN (among text, None) where it is
        unknown; and ``time``.

    Examples
    --------
    >>> import curekit as ck
    >>> y = ck.competing_risks_outcome(["cancer", None, "alive"], [2.5, 4, 7], censored="alive")
    >>> y["event"], y["cause"]
    (array([ True,  True, False]), array(['cancer', None, 'alive'], dtype=object))
    """
    if not isinstance(censored, str | Real | np.bool_) or pd.isna(censored):
        raise ValueError(
            f"censored must be a number or text; got {censored!r}. A missing cause means a failure of unknown "
            "cause, so give the censored subjects a code of their own, such as 0."
        )
    cells, times = as_vector(cause, "cause"), read_times(time)
    check_aligned(cause=cause, time=time)
    if cells.dtype.kind not in "biufO":
        raise ValueError(f"cause must hold numbers or text, but has dtype {cells.dtype}. Are cause and time swapped?")
    codes, found = pd.factorize(cells)
    labels = [_plain(label) for label in found.tolist()]
    _check_labels(labels, censored, times)
    text = any(isinstance(label, str) for label in labels)
    if len(times) and censored not in labels and (text or censored != 0 or (codes < 0).any()):
        warn(
            f"No subject has the code censored={censored!r}, so everyone counts as a failure, and a missing cause as "
            f"one of unknown cause. If some were censored, give them that code or pass theirs; the causes are "
            f"{listing(labels, 10)}.",
            DataWarning,
        )
    y = np.empty(len(times), dtype=[("event", bool), ("cause", object if text else float), ("time", float)])
    y["event"] = np.array([label != censored for label in labels] + [True])[codes]
    y["cause"] = np.array([*labels, None if text else np.nan], dtype=object if text else float)[codes]
    y["time"] = times
    return y


def _plain(label: Any) -> Any:
    label = label.item() if isinstance(label, np.generic) else label
    return int(label) if isinstance(label, Real) and float(label).is_integer() else label  # type: ignore[call-overload]


def _check_labels(labels: list[Any], censored: Any, times: Floats) -> None:
    odd = [label for label in labels if not isinstance(label, str | int)]
    if odd:
        raise ValueError(f"cause must hold whole numbers or text, but has {listing(odd)}. Are cause and time swapped?")
    if len(labels) > MAX_CAUSES or (len(labels) > 10 and (times % 1 == 0).all() and times.max() <= 4):
        raise ValueError(
            f"cause has {len(labels)} distinct values, such as {listing(labels)}. Are cause and time swapped? If "
            f"not, group the causes; the limit is {MAX_CAUSES}."
        )
    if len(set(map(str, labels))) < len(labels):
        raise ValueError(f"cause has the same code as a number and as text, among {listing(labels, 10)}; use one type.")
    seen: dict[str, Any] = {}
    for label in labels:
        key = spelling(label)
        if seen.setdefault(key, label) != label:
            warn(
                f"The causes {seen[key]!r} and {label!r} differ only in case or spaces, a full stop or their Unicode "
                "form; recode them if they mean the same.",
                DataWarning,
            )
        if label == censored:
            continue
        if key in _LIKE_CENSORING and censored not in labels:
            raise ValueError(
                f"No subject has the code censored={censored!r}, and {label!r} would count as a cause of failure. "
                f"Pass censored={label!r}, or rename that cause."
            )
        if key in _LIKE_UNKNOWN or (isinstance(label, int) and label < 0):
            warn(
                f"The cause {label!r} is treated as a cause of its own. If it means that the cause is unknown, "
                "replace it with None.",
                DataWarning,
            )


@dataclass(frozen=True)
class Failures:
    """A validated outcome. `code` is a position in `causes`, or `UNKNOWN`, or `CENSORED`."""

    code: Ints
    time: Floats
    causes: tuple[Any, ...]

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
        return Failures(self.code[rows], self.time[rows], self.causes)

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
    return (y.dtype.names or ())[-2]


def read_competing(y: Any, *, need_events: bool = True) -> Failures:
    """Validate a competing-risks y. The causes are sorted, numbers before text."""
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None; use competing_risks_outcome."
        )
    names: tuple[str, ...] = getattr(getattr(y, "dtype", None), "names", None) or ()
    # scikit-survival's format is a status, 0 for censoring, and a time. A status of True says nothing of the cause.
    if len(names) == 2 and y.dtype[0].kind != "b" and "time" not in names[0].lower():
        y = competing_risks_outcome(y[names[0]], y[names[1]])
    elif names != ("event", "cause", "time"):
        raise ValueError(
            "y must be a structured array of causes and times; build it with "
            "curekit.competing_risks_outcome(cause, time)."
        )
    event, time = read_events(y["event"]), read_times(y["time"])
    codes, found = pd.factorize(y["cause"])
    labels = [_plain(label) for label in found.tolist()]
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
    return Failures(lookup.ravel().take(slot), time, tuple(causes))
