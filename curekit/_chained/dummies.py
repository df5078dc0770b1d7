"""Indicator columns that are one factor: they are missing together, and at most one of them is 1."""

from collections.abc import Collection, Sequence

import numpy as np

from .._core import Bools, Floats
from .column_types import ColumnType


def find_dummies(
    types: Sequence[ColumnType], values: Floats, holes: Bools, free: Collection[int]
) -> dict[int, list[int]]:
    """Return the sets among the `free` columns, each under its first column."""
    sets: list[list[int]] = []
    for j in free:
        if types[j].kind != "binary" or not np.array_equal(types[j].support, [0, 1]):  # type: ignore[arg-type]
            continue
        ones = (values[:, j] == 1) & ~holes[:, j]
        for columns in reversed(sets):
            if np.array_equal(holes[:, j], holes[:, columns[0]]) and not values[np.ix_(ones, columns)].any():
                columns.append(j)
                break
        else:
            sets.append([j])
    return {columns[0]: columns for columns in sets if len(columns) > 1}


def read_variable(values: Floats, columns: Sequence[int]) -> Floats:
    """Return a column or, of several dummies, 0 where none is set and else the number of the one that is."""
    return values[:, columns[0]].copy() if len(columns) == 1 else values[:, columns] @ np.arange(1.0, len(columns) + 1)


def write_variable(values: Floats, rows: np.ndarray, columns: Sequence[int], x: Floats) -> None:
    """Store what `read_variable` would return."""
    if len(columns) == 1:
        values[rows, columns[0]] = x
    else:
        values[rows[:, None], columns] = x[:, None] == np.arange(1, len(columns) + 1)
