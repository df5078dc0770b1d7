"""Levels of a factor about which the known causes say nothing."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._core import Bools, Floats, IdentifiabilityWarning, listing, warn
from .._data import Failures, Schema


def levels_without(
    schema: Schema, values: Floats, columns: Iterable[int], among: Bools, wanted: Bools
) -> Iterator[str]:
    """Name each level, of a factor or a two-valued column, that has rows in `among` but none in `wanted`."""
    for position in columns:
        column, x = schema.columns[position], values[:, position]
        if column.levels is None and len(np.unique(x[:100][~np.isnan(x[:100])])) > 2:
            continue
        levels = np.unique(x[~np.isnan(x)])
        if column.levels is not None or len(levels) == 2:
            empty = levels[np.isin(levels, x[among]) & ~np.isin(levels, x[wanted])]
            yield from (f"{column.name} = {level}" for level in column.decode(empty))


def warn_without_known_causes(schema: Schema, values: Floats, columns: Iterable[int], failures: Failures) -> None:
    """Warn of levels whose failures are all of unknown cause."""
    if not failures.unknown.any():
        return
    empty = list(levels_without(schema, values, columns, failures.unknown, failures.code >= 0))
    if empty:
        warn(
            f"No failure with {listing(empty)} has a known cause, so the split of those failures between causes rests "
            "on the model's form alone. Merge that level with another, or run a sensitivity analysis.",
            IdentifiabilityWarning,
        )
