"""The order in time of visits with labels such as "Week 4", which sorting as text gets wrong."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

from ..._core import DataWarning, warn

_NUMBER = re.compile(r"(?:(?<![\w-])-)?\d+(?:\.\d+)?")
_UNIT = re.compile(r"(?<![a-z])(hour|day|week|month|year)s?(?![a-z])")
_DAYS = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 30.4375, "year": 365.25}
_OPENING = re.compile(r"(?<![a-z])(screening|baseline)(?![a-z])")


def _read(label: Hashable) -> tuple[str, tuple[float, ...]]:
    """Return a label's wording and its numbers. Labels of one wording can be compared."""
    text = " ".join((label.decode(errors="replace") if isinstance(label, bytes) else str(label)).casefold().split())
    numbers = tuple(float(found) for found in _NUMBER.findall(text))
    units, opening = _UNIT.findall(text), _OPENING.search(text)
    if opening and not numbers and "from" not in text and "post" not in text:
        return "opening", (float(opening[1] == "baseline"),)
    if len(units) == len(numbers) == 1:
        text, numbers = _UNIT.sub("@", text), (numbers[0] * _DAYS[units[0]],)
    return _NUMBER.sub("#", text).replace(" ", ""), numbers


def _precedes(one: tuple[str, tuple[float, ...]], other: tuple[str, tuple[float, ...]]) -> bool:
    if one[0] == other[0]:
        return one[1] < other[1]
    return one[0] == "opening" and bool(other[1]) and other[1][0] > 1  # a baseline may follow day -7 or visit 1


def later_than(labels: Sequence[Hashable], position: int) -> list[int]:
    """Return the positions of the labels that plainly name a later visit than the one at `position`."""
    read = [_read(label) for label in labels]
    return [k for k, other in enumerate(read) if _precedes(read[position], other)]


def in_order_of_time(labels: Sequence[Any]) -> list[Any] | None:
    """Sort labels by time, or return None if their wording does not settle it."""
    read = {label: _read(label) for label in labels}
    timed = [own for own in read.values() if own[0] != "opening"]
    if len(set(read.values())) < len(read) or len({wording for wording, _ in timed}) > 1:
        return None
    if len(timed) < len(read) and any(not numbers or numbers[0] < 0 for _, numbers in timed):
        return None
    return sorted(labels, key=lambda label: (read[label][0] != "opening", read[label][1]))


def warn_if_out_of_order(labels: Sequence[Hashable] | None) -> None:
    """Warn if a column of y stands after one that plainly names a later visit."""
    latest: dict[str, tuple[Hashable, tuple[str, tuple[float, ...]]]] = {}
    for label in labels or ():
        own = _read(label)
        for earlier, other in latest.values():
            if _precedes(own, other):
                warn(
                    f"The columns of y are taken to be in order of time, but {earlier!r} comes before {label!r}, as "
                    "when labels are sorted as text. Put the visits in order of time.",
                    DataWarning,
                )
                return
        latest[own[0]] = label, own
