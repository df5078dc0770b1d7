"""The values that `standardize` gives to a column."""

from collections.abc import Hashable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._core import listing
from .._data import column_labels, column_names, find_column, read_cells, set_column, take_rows
from ._sources import Fits, Rows, Setter

MOST_VALUES = 10
_RESULTS = ("time", "state", "estimate", "se", "lower", "upper", "df", "p_value")


class Arms:
    """The `values` of the column `by`, the `setters` that write each, and the `label` of that column in a result."""

    def __init__(self, fits: Fits, X: Any, by: Hashable | None, values: Any) -> None:
        self.model, self.by, self.label = fits.models[0], by, f"{by}_value" if by in _RESULTS else by
        self.values: list[Any] = []
        self.setters: list[Setter] = []
        if by is None:
            if values is not None:
                raise ValueError("values are those of the column `by`; name that column too.")
            return
        if isinstance(by, list | set | dict):
            raise ValueError(f"by must name one column of X; got {by!r}.")
        schema = fits.schema
        if schema is not None:
            schema.encode(
                take_rows(X, np.arange(min(X.shape[0], 1))), type(self.model).__name__
            )  # refuses other columns
        labels = schema.labels if schema and schema.labels else column_labels(X)
        position = find_column(by, labels, X.shape[1], "by")
        cells = read_cells(X, position, column_names(labels, X.shape[1])[position])
        column = schema.columns[position] if schema else None
        levels = column.levels if column else cells.levels
        if column is None and levels is not None:
            levels = tuple(levels[k] for k in np.unique(cells.data[cells.data >= 0]))
            levels = levels if cells.declared else tuple(sorted(levels, key=str))
        if not fits.transforms and position not in self.model._columns_in_use():
            raise self._unused()
        if values is not None:
            self.values = _checked(by, list(values) if np.ndim(values) else [values], levels)
        elif levels is not None or cells.boolean or (column and column.boolean):
            self.values = list(levels or (False, True))
        else:
            distinct = np.unique(cells.data[~np.isnan(cells.data)]).tolist()
            if not 1 < len(distinct) <= MOST_VALUES:
                raise ValueError(
                    f"Column {by!r} is a number with {len(distinct)} distinct value(s) in X. Say which to compare, as "
                    "in values=[50, 70]."
                )
            self.values = [int(value) if value.is_integer() else value for value in distinct]
        self.setters = [partial(set_column, position=position, value=value) for value in self.values]

    def _unused(self) -> ValueError:
        names = [self.model._schema.names[j] for j in self.model._columns_in_use()]
        return ValueError(
            f"by names {self.by!r}, which is not in the model, so setting it changes nothing. The model uses "
            f"{listing(names, 20) or 'no column'}."
        )

    def checked(self, rows: Rows) -> Rows:
        """Refuse a column that a pipeline's steps do not pass on to the model."""
        used, first = self.model._columns_in_use(), rows.arms[0]
        if len(rows.arms) > 1 and all(np.array_equal(arm[:, j], first[:, j]) for arm in rows.arms[1:] for j in used):
            raise self._unused()
        return rows


def _checked(by: Hashable, values: list[Any], levels: tuple[Any, ...] | None) -> list[Any]:
    if not values or len(set(map(repr, values))) < len(values):
        raise ValueError(f"values must list one or more distinct values of {by!r}; got {values!r}.")
    if levels is not None and (new := [value for value in values if value not in levels]):
        raise ValueError(f"values has {listing(new)}, but the levels of {by!r} are {listing(levels, 20)}.")
    if levels is None and not all(isinstance(value, Real | np.bool_) and np.isfinite(float(value)) for value in values):
        raise ValueError(f"Column {by!r} is a number, so values must be finite numbers; got {listing(values)}.")
    return values
