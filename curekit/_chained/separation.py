"""Finding columns that another column, or the outcome, determines."""

from collections.abc import Mapping

import numpy as np

from .._core import Bools, DataWarning, Floats, IdentifiabilityWarning, listing, warn
from .._data import Schema
from .dependants import determines
from .incomplete import Incomplete

# With fewer subjects at a level, a perfect prediction is easily chance.
_MIN_COUNT = 10
_CHANCE = 1e-6
_SCREENED = 100_000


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


def warn_of_blanks_by_design(table: Incomplete, observed: Floats) -> None:
    """Warn of a column that is missing for everyone with some value of another, or beyond some value."""
    names, sample = table.schema.names, observed[:: len(observed) // _SCREENED + 1]
    holes = np.isnan(sample)
    by_column = np.ascontiguousarray(holes.T[list(table.variables)])
    for other in range(len(names)):
        known = ~holes[:, other]
        order = np.flatnonzero(known)[np.argsort(sample[known, other])]
        starts = np.flatnonzero(np.diff(sample[order, other], prepend=-np.inf))
        distinct, sizes = sample[order[starts], other], np.diff(starts, append=len(order))
        blanks = by_column.take(order, axis=1)
        nevers = np.logical_and.reduceat(blanks, starts, axis=1) if len(order) else blanks
        for column, blank, never in zip(table.variables, blanks, nevers, strict=True):
            if never @ sizes < _MIN_COUNT:
                continue
            found = [(sizes[k], "is", k) for k in np.flatnonzero(never)[np.argsort(-sizes[never])[:1]]]
            if table.types[other].support is None and not never.all():
                first, last = np.flatnonzero(~never)[[0, -1]]
                found += [(sizes[:first].sum(), "is below", first), (sizes[last + 1 :].sum(), "is above", last)]
            size, relation, k = max(found, key=lambda each: each[0], default=(0, "", 0))
            # A tail that missingness merely thins out ends in a run of holes too, but in a short one.
            enough = size >= (_MIN_COUNT if relation == "is" else max(_MIN_COUNT, 0.5 * blank.sum()))
            if enough and blank.mean() ** size < _CHANCE / len(distinct):
                level = listing(table.schema.columns[other].decode(distinct[[k]]))
                warn(
                    f"Column {names[column]!r} is missing for every subject whose {names[other]!r} {relation} {level}. "
                    "If it does not apply to them, as a dose does not to the untreated, fill those cells yourself, "
                    "such as with 0. As it is, they get values like the other subjects', which the data cannot check.",
                    DataWarning,
                )


def warn_of_nearly_empty(table: Incomplete) -> None:
    """Warn of a column with next to no observed values, such as one of notes."""
    for column, rows in table.missing.items():
        n_seen = len(table.values) - len(rows)
        if n_seen < min(_MIN_COUNT, 0.05 * len(table.values)):
            warn(
                f"Column {table.schema.names[column]!r} is observed in only {n_seen} of {len(table.values)} rows, too "
                "few to impute it from, so its streams may never settle. Drop it from X.",
                DataWarning,
            )


def warn_of_perfect_prediction(table: Incomplete) -> None:
    """Warn where one column determines that another is missing, or the level of an incomplete discrete one."""
    observed = table.completed({column: np.full(len(rows), np.nan) for column, rows in table.missing.items()})
    warn_of_blanks_by_design(table, observed)
    for column in table.missing:
        support = table.types[column].support
        if support is None or len(support) < 2 or column in table.followers:
            continue
        for other, kind in enumerate(table.types):
            if other == column or other in table.followers:
                continue
            # A sample rules out nearly every column at once.
            for rows in (
                observed[:: max(len(observed) // 100, 1)],
                observed[:: max(len(observed) // 2000, 1)],
                observed,
            ):
                pair = rows[:, [other, column]]
                pair = pair[~np.isnan(pair).any(axis=1)]
                if not determines(pair[:, 0], pair[:, 1], kind.support is not None):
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
