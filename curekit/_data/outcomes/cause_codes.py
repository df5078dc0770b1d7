"""Reading the codes of causes and of censoring, and screening them for what was probably not meant."""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._core import DataWarning, Floats, Ints, listing, warn
from ..screens import NAMED_FOR_CENSORING, spelling

MAX_CAUSES = 100

_LIKE_CENSORING = frozenset({"0", "0.0", "alive", "cens", "censor", "censored", "censoring", "noevent", "none"})
_LIKE_LOSS = re.compile(r"lost|ltfu$|emigrat|withdr[ae]w|endof(study|follow)")
_LIKE_UNKNOWN = frozenset({"", ".", "?", "<na>", "missing", "n/a", "na", "nan", "null", "unk", "unknown"})
# SAS transport files give 0 as 5.4e-79.
_ZERO = 1e-70
_FEW_ROWS = 3


def plain_label(label: Any) -> Any:
    """Return a code as Python's own text or, if it is a whole number, integer."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    if isinstance(label, Real) and (float(label).is_integer() or abs(float(label)) < _ZERO):
        return int(label)  # type: ignore[call-overload]
    return label


def read_codes(cells: np.ndarray) -> tuple[Ints, list[Any]]:
    """Return each cell's position among the distinct codes, or -1 if it is missing, and those codes."""
    codes, found = pd.factorize(cells)
    plain = [plain_label(label) for label in found.tolist()]
    labels = list(dict.fromkeys(plain))
    if len(labels) < len(plain):
        codes = np.array([*map(labels.index, plain), -1])[codes]
    return codes, labels


def read_censored(censored: Any) -> list[Any]:
    """Return the codes that mean censoring."""
    several = isinstance(censored, list | tuple | set | frozenset | range) or np.ndim(censored) == 1
    listed = list(censored) if several else [censored]
    if any(not isinstance(code, str | bytes | Real | np.bool_) or pd.isna(code) for code in listed):
        raise ValueError(
            f"censored must be a number or text, or a list of them; got {censored!r}. A missing cause means a failure "
            "of unknown cause, so give the censored subjects a code of their own, such as 0."
        )
    return [plain_label(code) for code in listed]


def check_codes(codes: Ints, labels: list[Any], censored: list[Any], times: Floats, name: Any) -> None:
    """Refuse codes that cannot be causes, and warn of those that look like something else."""
    _refuse_impossible(codes, labels, times)
    _warn_of_near_duplicates(labels)
    given = f"censored={censored[0] if len(censored) == 1 else censored!r}"
    nobody = bool(censored) and len(codes) > 0 and not set(censored) & set(labels)
    causes = [label for label in labels if label not in censored]
    for label in causes:
        if nobody and spelling(label) in _LIKE_CENSORING:
            raise ValueError(
                f"No subject has the code {given}, and {label!r} would count as a cause of failure. "
                f"Pass censored={label!r}, or rename that cause."
            )
    if nobody:
        warn(
            f"No subject has the code {given}, so everyone counts as a failure, and a missing cause as one of unknown "
            f"cause. The causes are {listing(labels, 10)}. If one of them means censoring, pass it as `censored`; if "
            "nobody was censored, pass censored=[].",
            DataWarning,
        )
    elif censored == [0] and isinstance(name, str) and NAMED_FOR_CENSORING.fullmatch(name):
        warn(
            f"cause is a column named {name!r}, where by convention 0 is an event and other codes are censoring. Here "
            "censored=0 reads it the other way round. Pass the codes of censoring as `censored`, or rename the column.",
            DataWarning,
        )
    counts = np.bincount(codes + 1, minlength=len(labels) + 1)[1:]
    for position, label in enumerate(labels):
        doubt = None if label in censored else _doubt(label, labels, censored, counts[position], len(codes))
        if doubt:
            rows = f", in rows {listing(np.flatnonzero(codes == position))}" if counts[position] <= 5 else ""
            warn(f"The cause {label!r} is treated as a cause of its own{rows}. {doubt}", DataWarning)


def _doubt(label: Any, labels: list[Any], censored: list[Any], count: int, n_rows: int) -> str | None:
    """Say what else a cause's code may mean."""
    key = spelling(label)
    if isinstance(label, str) and censored and (key in _LIKE_CENSORING or _LIKE_LOSS.match(key)):
        return f"If it means that follow-up ended, pass censored={[*censored, label]!r}."
    below = [other for other in labels if isinstance(other, int) and isinstance(label, int) and other < label]
    sentinel = bool(below) and set(key) == {"9"} and label > 2 * max(below) + 1
    if key in _LIKE_UNKNOWN or sentinel or (isinstance(label, int) and label < 0):
        return "If it means that the cause is unknown, replace it with None."
    if len(labels) > 2 and count <= min(_FEW_ROWS, n_rows / 100):
        return "So few failures cannot be modelled. If the code is a slip, correct it; otherwise merge it with another."
    return None


def _refuse_impossible(codes: Ints, labels: list[Any], times: Floats) -> None:
    odd = [k for k, label in enumerate(labels) if not isinstance(label, str | int)]
    if odd:
        rows = np.flatnonzero(np.isin(codes, odd))
        stray = len(rows) <= min(5, len(codes) / 10)
        remedy = f" in rows {listing(rows)}; correct them." if stray else ". Are cause and time swapped?"
        raise ValueError(f"cause must hold whole numbers or text, but has {listing(labels[k] for k in odd)}{remedy}")
    if len(labels) > MAX_CAUSES or (len(labels) > 10 and (times % 1 == 0).all() and times.max() <= 4):
        raise ValueError(
            f"cause has {len(labels)} distinct values, such as {listing(labels)}. Are cause and time swapped? If "
            f"not, group the causes; the limit is {MAX_CAUSES}."
        )
    if len(set(map(str, labels))) < len(labels):
        raise ValueError(f"cause has the same code as a number and as text, among {listing(labels, 10)}; use one type.")


def _warn_of_near_duplicates(labels: list[Any]) -> None:
    seen: dict[str, Any] = {}
    for label in labels:
        first = seen.setdefault(spelling(label), label)
        if first != label:
            warn(
                f"The causes {first!r} and {label!r} differ only in case or spaces, a full stop or their Unicode "
                "form; recode them if they mean the same.",
                DataWarning,
            )
