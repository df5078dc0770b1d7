"""The two factors of a table: reading them from X, and the direction in which each is ordered."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core import DataWarning, Floats, Ints, check_flag, listing, warn
from ..._data import MAX_LEVELS, MAX_TERMS, Column, Schema


@dataclass(frozen=True)
class Factor:
    """A column of X as one side of the table.

    `stored` are the sorted numbers that stand for the levels in a validated X. `direction` is 1 if the means rise
    with the level, -1 if they fall, and 0 if they have no order.
    """

    column: Column
    stored: Floats
    direction: int

    @property
    def levels(self) -> pd.Index:
        """The levels as the user has them."""
        levels = self.column.decode(self.stored)
        if levels.dtype.kind == "f" and (levels % 1 == 0).all() and np.abs(levels).max() < 2**53:
            levels = levels.astype(np.int64)
        return pd.Index(levels.tolist(), name=self.column.name, tupleize_cols=False)

    @property
    def terms(self) -> list[str]:
        """A name for each level, such as ``dose[0.5]``."""
        return [f"{self.column.name}[{text}]" for text in level_texts(self.levels)]

    def positions(self, values: Floats) -> Ints:
        """Find the level of each row."""
        found = np.minimum(np.searchsorted(self.stored, values), len(self.stored) - 1)
        absent = self.stored[found] != values
        new = np.unique(values[absent])
        if new.size and self.column.levels is not None:
            warn(
                f"Column {self.column.name!r} has the level {listing(self.column.decode(new))}, which had no weight at "
                f"fit; it is treated as the reference level {listing(self.levels[:1])}.",
                DataWarning,
            )
            found[absent] = 0
        elif new.size:
            raise ValueError(
                f"Column {self.column.name!r} has the new level {listing(new)}; at fit it had "
                f"{listing(self.levels, 10)}. Its numbers are levels, and nothing is interpolated between them. "
                "Recode it as one of those, or group the levels before fitting."
            )
        return found


def level_texts(levels: pd.Index) -> list[str]:
    """Write numbers short where that keeps them distinct."""
    short = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
    if len(set(short)) == len(short):
        return short
    return [repr(level) for level in levels]


def read_factors(
    schema: Schema, values: Floats, ordered: Any, increasing: Any, imposes_order: bool
) -> tuple[Factor, Factor]:
    """Return the factors of the rows and of the columns, from a complete X with two columns."""
    directions = _directions(schema, ordered, increasing)
    factors = []
    for column, own, direction in zip(schema.columns, values.T, directions, strict=True):
        stored = np.unique(own) + 0.0  # no negative zero
        if len(stored) > MAX_LEVELS:
            raise ValueError(
                f"Column {column.name!r} has {len(stored)} distinct values, each of which would be a level, and the "
                f"limit is {MAX_LEVELS}. Group them, as pandas.cut does."
            )
        if imposes_order and direction and column.levels is not None and not column.ordered and len(stored) > 1:
            raise ValueError(
                f"Column {column.name!r} is to be ordered, but its levels {listing(column.levels)} have no order: "
                "sorted text would put 'high' below 'low'. Make it numeric or an ordered categorical, as with "
                "pandas.Categorical(values, levels, ordered=True), or name the other column in `ordered`."
            )
        factors.append(Factor(column, stored, direction * imposes_order))
    rows, columns = factors
    n_cells = len(rows.stored) * len(columns.stored)
    if n_cells > MAX_TERMS:
        raise ValueError(
            f"The table of {listing(schema.names)} has {n_cells} terms, and the limit is {MAX_TERMS}. Group the levels."
        )
    return rows, columns


def _directions(schema: Schema, ordered: Any, increasing: Any) -> list[int]:
    if isinstance(ordered, list | set | dict | np.ndarray | bool):
        raise ValueError(f"ordered must be 'both' or the one ordered column; got {ordered!r}.")
    chosen = [0, 1] if ordered == "both" else [schema.position(ordered, "ordered")]
    rising = dict.fromkeys(chosen, True if isinstance(increasing, Mapping) else increasing)
    for key, value in increasing.items() if isinstance(increasing, Mapping) else ():
        position = schema.position(key, "increasing")
        if position not in chosen:
            raise ValueError(f"increasing names {key!r}, which is not ordered; leave it out, or set ordered='both'.")
        rising[position] = value
    for value in rising.values():
        check_flag("increasing, or each value of a dict from column to direction,", value)
    return [0 if position not in rising else 1 if rising[position] else -1 for position in (0, 1)]
