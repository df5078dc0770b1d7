"""The warnings of curekit, and how they travel back from parallel workers."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeAlias

from sklearn.exceptions import ConvergenceWarning as SklearnConvergenceWarning


class CurekitWarning(UserWarning):
    """The base of every warning that curekit gives."""


class ConvergenceWarning(CurekitWarning, SklearnConvergenceWarning):
    """A fit, or a set of imputation streams, did not converge."""


class DataWarning(CurekitWarning):
    """The data were used, but may not mean what was intended."""


class IdentifiabilityWarning(CurekitWarning):
    """The data do not determine a parameter: aliased terms, separation or too little follow-up."""


Notice: TypeAlias = tuple[str, type[CurekitWarning]]

# `warnings.catch_warnings` is not safe across threads; a context variable is.
_collector: ContextVar[list[Notice] | None] = ContextVar("collector", default=None)
_given: ContextVar[set[str] | None] = ContextVar("given", default=None)


def warn(message: str, category: type[CurekitWarning] = CurekitWarning) -> None:
    """Warn at the caller's line, or hand the warning to the enclosing `collect_warnings`."""
    collected = _collector.get()
    if collected is not None:
        collected.append((message, category))
        return
    given = _given.get()
    if given is not None:
        if message in given:
            return
        given.add(message)
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("curekit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[Notice]]:
    """Gather curekit's warnings in a list instead of showing them."""
    collected: list[Notice] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)


@contextmanager
def warn_once() -> Iterator[None]:
    """Give each warning at once, but only the first time within one job."""
    given = _given.get()
    token = _given.set(set() if given is None else given)
    try:
        yield
    finally:
        _given.reset(token)


def warn_once_each(notices: Iterable[Notice]) -> None:
    """Give each distinct collected warning once."""
    for message, category in dict.fromkeys(notices):
        warn(message, category)


def listing(items: Iterable[Any], limit: int = 5) -> str:
    """Format the first few items for a message."""
    plain = [item.item() if hasattr(item, "item") else item for item in items]
    shown = ", ".join(repr(item) for item in plain[:limit])
    return shown if len(plain) <= limit else f"{shown} and {len(plain) - limit} more"
