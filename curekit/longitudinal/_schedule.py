"""When the visits took place, and how precise each one is."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Bools, Floats, listing
from .._data import Schema, resolve_times, times_in


@dataclass(frozen=True)
class Schedule:
    """The visits' common `times`, unless each subject has their own in the `time_columns` of X.

    With `levels` the visits are a factor, and `times` are its codes. A visit whose own time is missing does not exist.
    """

    times: Floats
    time_columns: tuple[int, ...] = ()
    weight_columns: tuple[int, ...] = ()
    levels: tuple[Hashable, ...] | None = None

    @property
    def columns(self) -> tuple[int, ...]:
        """The columns of X that describe the visits, and so are no covariates."""
        return self.time_columns + self.weight_columns

    def when(self, values: Floats) -> Floats:
        """Return the times as subjects by visits, with a single row if they are common."""
        return values[:, self.time_columns] if self.time_columns else self.times[None]

    def exists(self, values: Floats) -> Bools:
        """Mark the visits that have a time, as subjects by visits."""
        return np.broadcast_to(~np.isnan(self.when(values)), (len(values), len(self.times)))

    def weights(self, values: Floats) -> Floats | None:
        """Return the visits' weights as subjects by visits. A missing one is the median of its visit, or of all."""
        if not self.weight_columns:
            return None
        weights = values[:, self.weight_columns]
        known = weights > 0
        for column, own in zip(weights.T, known.T, strict=True):
            column[~own] = np.quantile(column[own] if own.any() else weights[known], 0.5, method="lower")
        return weights

    def check(self, schema: Schema, values: Floats, seen: Bools) -> None:
        """Refuse times and weights that do not go with the visits that were seen."""
        faults = []
        if self.time_columns:
            when = self.when(values)
            falling = when < np.fmax.accumulate(when, axis=1)
            faults.append((self.time_columns, np.isnan(when) & seen, "has no time for a visit that was seen"))
            faults.append((self.time_columns, falling, "is earlier than the time of the visit before"))
        if self.weight_columns:
            unusable = ~(values[:, self.weight_columns] > 0) & seen
            faults.append((self.weight_columns, unusable, "has a weight that is missing or not positive"))
        for columns, bad, fault in faults:
            if bad.any():
                visit = int(bad.any(axis=0).argmax())
                raise ValueError(
                    f"Column {schema.names[columns[visit]]!r} {fault}, in rows "
                    f"{listing(np.flatnonzero(bad[:, visit]))}. Correct those cells, or make those visits missing in y."
                )


def names_columns(times: Any, schema: Schema) -> bool:
    """Tell whether `times` lists columns of X, and not the times themselves."""
    if times is None or isinstance(times, str) or np.ndim(times) != 1:
        return False
    texts = all(isinstance(key, str) for key in times)
    return texts and len(times) > 0 and (times_in(times) is None or set(times) <= set(schema.names))


def read_schedule(
    times: Any,
    visit_weights: Any,
    schema: Schema,
    labels: Sequence[Hashable] | None,
    n_visits: int,
    argument: str = "`times`",
) -> Schedule:
    """Read `times` and `visit_weights`. `labels` are y's, and `argument` says where times can be given."""
    weights = () if visit_weights is None else _numeric_columns(visit_weights, schema, n_visits, "visit_weights")
    if names_columns(times, schema):
        return Schedule(np.arange(float(n_visits)), _numeric_columns(times, schema, n_visits, "times"), weights)
    return Schedule(resolve_times(times, labels, n_visits, argument), (), weights)


def visit_labels(labels: Sequence[Hashable] | None, n_visits: int) -> list[Hashable]:
    """Return what terms and messages call the visits: y's column labels, or else their positions."""
    return [int(k) if isinstance(k, float) and k.is_integer() else k for k in labels or range(n_visits)]


def visit_columns(keys: Any, schema: Schema, n_visits: int, argument: str) -> tuple[int, ...]:
    """Return the positions of a column for each visit."""
    if isinstance(keys, str | set) or not isinstance(keys, Collection) or len(keys) != n_visits:
        raise ValueError(f"{argument} must list one column for each of the {n_visits} visits, in order; got {keys!r}.")
    return tuple(schema.position(key, argument) for key in keys)


def _numeric_columns(keys: Any, schema: Schema, n_visits: int, argument: str) -> tuple[int, ...]:
    positions = visit_columns(keys, schema, n_visits, argument)
    factors = [schema.names[j] for j in positions if schema.columns[j].levels is not None]
    if factors:
        raise ValueError(f"{argument} names {listing(factors)}, which must hold numbers but holds levels.")
    return positions
