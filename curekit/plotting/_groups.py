"""Splitting subjects into the groups that a plot compares."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._core import Bools
from .._data import as_container, column_labels, find_column, read_cells

_MOST_VALUES = 6


def group_rows(X: Any, by: Hashable | None) -> dict[str, Bools]:
    """Return each group's label and rows: a column's levels, or its tertiles if it has many values.

    Subjects who miss the column are a group of their own.
    """
    X = as_container(X)
    if by is None:
        return {"All subjects": np.ones(X.shape[0], dtype=bool)}
    cells = read_cells(X, find_column(by, column_labels(X), X.shape[1], "by"), str(by))
    if cells.levels is not None:
        missing = cells.data < 0
        levels = list(enumerate(cells.levels))
        levels = levels if cells.declared else sorted(levels, key=lambda pair: str(pair[1]))
        groups = {str(level): cells.data == code for code, level in levels}
    else:
        missing = np.isnan(cells.data)
        values = np.unique(cells.data[~missing])
        if len(values) <= _MOST_VALUES:
            groups = {f"{by} = {bool(v) if cells.boolean else format(v, 'g')}": cells.data == v for v in values}
        else:
            low, high = np.quantile(cells.data[~missing], [1 / 3, 2 / 3])
            groups = {
                f"{by} ≤ {low:.4g}": cells.data <= low,
                f"{low:.4g} < {by} ≤ {high:.4g}": (cells.data > low) & (cells.data <= high),
                f"{by} > {high:.4g}": cells.data > high,
            }
    groups[f"{by} missing"] = missing
    return {label: rows for label, rows in groups.items() if rows.any()}
