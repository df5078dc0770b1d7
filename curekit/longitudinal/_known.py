"""Visits that hold no information: the same for everyone, or a copy of a column of X."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from .._core import DataWarning, Floats, warn
from .._data import Schema

# With fewer subjects than this, a column can equal a visit by chance.
_FEW_SUBJECTS = 10
# The share of a visit's variance that a copy of it, in other units or a narrower dtype, may leave unexplained.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class KnownVisit:
    """A visit that is ``intercept + slope * column``, or just the intercept if `column` is None."""

    visit: int
    intercept: float
    column: int | None = None
    slope: float = 0.0

    def __call__(self, values: Floats) -> Floats:
        """Return the visit's value for each row."""
        return self.intercept + self.slope * (np.zeros(len(values)) if self.column is None else values[:, self.column])

    def describe(self, schema: Schema, labels: Sequence[Hashable]) -> str:
        """Say what is wrong, given the labels of all the visits."""
        label = labels[self.visit]
        name = f"at time {label:g}" if isinstance(label, int | float) else repr(label)
        if self.column is None:
            return (
                f"The visit {name} of y is {self.intercept:.6g} for everyone, as a change from baseline is at baseline."
            )
        return f"Column {schema.names[self.column]!r} of X is the visit {name} of y, perhaps in other units."


def find_known_visits(values: Floats, columns: Sequence[int], visits: Floats) -> list[KnownVisit]:
    """Return the visits that are constant, or a linear function of one of these columns where both are observed."""
    seen = ~np.isnan(visits)
    counts, first = seen.sum(axis=0), visits[seen.argmax(axis=0), np.arange(visits.shape[1])]
    y = np.where(seen, visits - first, 0.0)
    varies = y.any(axis=0)
    enough = (counts >= _FEW_SUBJECTS) | (counts >= max(3, counts.max(initial=0) / 2))
    known = {j: KnownVisit(j, float(first[j])) for j in np.flatnonzero(~varies & enough & varies.any()).tolist()}

    own = values[:, columns]
    present = ~np.isnan(own)
    origin = own[present.argmax(axis=0), np.arange(len(columns))]
    x, in_x, in_y = np.where(present, own - origin, 0.0), present.astype(float), seen.T.astype(float)
    with np.errstate(all="ignore"):
        n = in_y @ in_x
        mean_x, mean_y = in_y @ x / n, y.T @ in_x / n
        square_x, square_y, cross = in_y @ (x * x) / n, (y * y).T @ in_x / n, y.T @ x / n - mean_x * mean_y
        spread_x, spread_y = square_x - mean_x**2, square_y - mean_y**2
        copied = (n >= _FEW_SUBJECTS) & (spread_x > 1e-6 * square_x) & (spread_y > 1e-6 * square_y)
        copied &= cross / spread_x * cross / spread_y > 1 - _ROUNDING
    for j, k in np.argwhere(copied).tolist():
        slope = cross[j, k] / spread_x[j, k]
        intercept = first[j] + mean_y[j, k] - slope * (origin[k] + mean_x[j, k])
        known.setdefault(j, KnownVisit(j, float(intercept), columns[k], float(slope)))
    return [known[j] for j in sorted(known)]


def warn_of_known_visits(known: Sequence[KnownVisit], schema: Schema, labels: Sequence[Hashable], effect: str) -> None:
    """Warn of each visit. `effect` says what it does to the model."""
    for each in known:
        remedy = "Drop it from y." if each.column is None else "Drop the column, or if it is the baseline, the visit."
        warn(f"{each.describe(schema, labels)} {effect} {remedy}", DataWarning)
