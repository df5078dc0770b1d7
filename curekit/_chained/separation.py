"""Finding columns that another column, or the outcome, determines."""

from collections.abc import Mapping

import numpy as np

from .._core import Bools, Floats, IdentifiabilityWarning, warn
from .._data import Schema
from .incomplete import Incomplete

# With fewer subjects at a level, a perfect prediction is easily chance.
_MIN_COUNT = 10
_CHANCE = 1e-6


def refuse_consequences(schema: Schema, values: Floats, event: Bools, kinds: Mapping[str, Bools] | None = None) -> None:
    """Refuse a column never observed with the event, without it, or with one of its named `kinds`.

    Nothing would then link the column to that outcome.
    """
    missing = np.isnan(values)
    for name, group in {"without an event": ~event, "with an event": event, **(kinds or {})}.items():
        for column in np.flatnonzero(missing[group].all(axis=0)).tolist():
            # Were its holes at random, the whole group would be among them with at most this probability.
            if missing[:, column].mean() ** np.count_nonzero(group) < _CHANCE:
                raise ValueError(
                    f"Column {schema.names[column]!r} is missing for all {group.sum()} subjects {name}, so it cannot "
                    "be imputed for them. It may describe the outcome, as a cause of death does; drop it from X."
                )


def warn_of_perfect_prediction(table: Incomplete) -> None:
    """Warn where one column predicts an incomplete discrete column without error in the observed rows."""
    observed = table.completed({column: np.full(len(rows), np.nan) for column, rows in table.missing.items()})
    for column in table.missing:
        support = table.types[column].support
        if support is None or len(support) < 2 or column in table.followers:
            continue
        for other, kind in enumerate(table.types):
            if other == column or other in table.followers:
                continue
            # A sample rules out nearly every column at once.
            for rows in (observed[:: max(len(observed) // 500, 1)], observed):
                pair = rows[:, [other, column]]
                pair = pair[~np.isnan(pair).any(axis=1)]
                if not _determines(pair[:, 0], pair[:, 1], kind.support is not None):
                    break
            else:
                if np.sort(np.unique(pair[:, 1], return_counts=True)[1])[:-1].sum() >= _MIN_COUNT:
                    names = table.schema.names
                    warn(
                        f"Column {names[column]!r} is predicted perfectly by {names[other]!r} (separation). A weak "
                        "prior keeps its imputations close to that rule; if one column is derived from the other, "
                        "leave it out and compute it after imputation.",
                        IdentifiabilityWarning,
                    )


def _determines(predictor: Floats, level: Floats, discrete: bool) -> bool:
    """Whether each value of a discrete predictor, or each interval of a numeric one, has a single level."""
    order = np.argsort(predictor)
    changes = np.diff(level[order]) != 0
    if (changes & (np.diff(predictor[order]) == 0)).any():
        return False
    return discrete or int(changes.sum()) < len(np.unique(level))
