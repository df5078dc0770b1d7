"""Reading `shift` and `shift_by`, the departure from missing at random that an imputer applies."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._core import Bools, Floats, Ints, check_number, listing
from .._data import Schema, as_container, last_seen

Shift: TypeAlias = float | Mapping[Any, float] | Callable[[Any, Floats], Any]
"""A number; a dict from each level of the column `shift_by` to a number; or a function of rows and their times."""


def read_shift(
    shift: Shift,
    shift_by: Hashable | None,
    schema: Schema,
    X: Any,
    values: Floats,
    rows: Ints,
    times: Floats,
    name: str = "shift",
) -> Floats:
    """Return the shift of each value to be imputed.

    `X` is the user's container and `values` the same table from `read_table`. Value k belongs to row
    `rows[k]` at time `times[k]`; a row may appear many times. A function is called once, as
    ``shift(X[rows], times)``, with the rows in the user's container. `name` is the argument, for messages.
    """
    position = None if shift_by is None else schema.position(shift_by, "shift_by")
    if isinstance(shift, Mapping):
        if position is None:
            raise ValueError(f"{name} is a dict by level, so shift_by must name the column that has those levels.")
        return _by_level(shift, schema, position, values[:, position], rows, name)
    if callable(shift):
        return _by_function(shift, as_container(X), rows, times, name) if len(rows) else np.empty(0)
    if np.ndim(shift) or isinstance(shift, str) or shift is None:
        raise ValueError(
            f"{name} must be a number, a dict by level of shift_by, or a function of the rows and their times; "
            f"got {shift!r}. To try several, use sensitivity_analysis."
        )
    return np.full(len(rows), check_number(name, shift))


def shifts_after_dropout(
    shift: Shift,
    slope_shift: Shift,
    shift_by: Hashable | None,
    table: tuple[Schema, Any, Floats],
    seen: Bools,
    missed: Bools,
    times: Floats,
) -> Floats:
    """Return the shift of each missed visit, row by row. `table` is the schema, X and values of `read_shift`."""
    times, (rows, visits) = np.broadcast_to(times, seen.shape), np.nonzero(missed)
    last = last_seen(seen)
    after = visits > last[rows]
    rows, start = rows[after], np.where(last < 0, missed.argmax(axis=1), last)
    when = times[rows, visits[after]]
    level = read_shift(shift, shift_by, *table, rows, when)
    slope = read_shift(slope_shift, shift_by, *table, rows, when, "slope_shift")
    offsets = np.zeros(len(after))
    offsets[after] = level + slope * (when - times[rows, start[rows]])
    return offsets


def _by_level(shift: Mapping[Any, Any], schema: Schema, position: int, cells: Floats, rows: Ints, name: str) -> Floats:
    column = schema.columns[position]
    codes = np.unique(cells[~np.isnan(cells)])
    levels = column.decode(codes).tolist()
    unknown = [key for key in shift if key not in levels and key not in column.unseen]
    if unknown:
        raise ValueError(
            f"{name} has the key {listing(unknown)}, which is not a level of {column.name!r}; its levels are "
            f"{listing(levels, 10)}."
        )
    absent = [level for level in levels if level not in shift]
    if absent:
        raise ValueError(
            f"{name} has no value for the level {listing(absent)} of {column.name!r}; give one for every level, "
            "with 0 for no shift."
        )
    blank = np.unique(rows[np.isnan(cells[rows])])
    if blank.size:
        raise ValueError(f"shift_by is {column.name!r}, which is missing in rows {listing(blank)}; fill them in.")
    amounts = np.array([check_number(f"{name}[{level!r}]", shift[level]) for level in levels])
    return amounts[np.searchsorted(codes, cells[rows])]


def _by_function(shift: Callable[[Any, Floats], Any], X: Any, rows: Ints, times: Floats, name: str) -> Floats:
    if isinstance(X, np.ndarray):
        chosen = X[rows]
    elif isinstance(X, pd.DataFrame):
        chosen = X.take(rows)
    else:
        chosen = nw.from_native(X, eager_only=True)[rows].to_native()
    returned = shift(chosen, np.array(times, dtype=float))
    try:
        amounts = np.array(np.asarray(returned), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The function {name} must return numbers; got {type(returned).__name__}.") from error
    if amounts.shape not in ((), (len(rows),)):
        raise ValueError(
            f"The function {name} must return one number for each of the {len(rows)} rows that it is given; "
            f"got shape {amounts.shape}."
        )
    amounts = np.broadcast_to(amounts, rows.shape).copy()
    if not np.isfinite(amounts).all():
        raise ValueError(
            f"The function {name} returned a missing or infinite value for rows "
            f"{listing(np.unique(rows[~np.isfinite(amounts)]))} of X; return finite numbers."
        )
    return amounts
