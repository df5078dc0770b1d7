"""What a published model says of the subjects that it was fitted to."""

from dataclasses import dataclass

import numpy as np

from .._core import Bools, Floats
from .._kernels.cells import tidy_cells

_SAMPLE = 200


@dataclass(frozen=True)
class Cohort:
    """The weighted numbers of subjects and events, the longest follow-up, and a few figures for each column.

    `low`, `high` and `typical` are in the numbers that `Schema` stores. `typical` is an observed value near the median.
    `n_rows` and whether they were `weighted` are not published, so a loaded model does not know them.
    """

    n_subjects: float
    n_events: float
    last_time: float
    low: Floats
    high: Floats
    typical: Floats
    two_valued: Bools
    incomplete: Bools
    n_rows: int | None = None
    weighted: bool = False

    @classmethod
    def of(cls, values: Floats, weight: Floats, event: Bools, time: Floats) -> "Cohort":
        """Describe the rows that have a positive weight."""
        weighted = bool((weight != 1).any())
        if not weight.all():
            kept = weight > 0
            values, weight, event, time = values[kept], weight[kept], event[kept], time[kept]
        totals = float(weight.sum()), float(weight @ event), float(time.max())
        low, high, typical, two_valued, incomplete = describe_columns(values)
        return cls(*totals, low, high, typical, two_valued, incomplete, len(values), weighted)


def describe_columns(values: Floats) -> tuple[Floats, Floats, Floats, Bools, Bools]:
    """Return each column's lowest, highest and typical observed value, whether it has no third, and whether holes."""
    low, high = tidy_cells(np.require(values, float, ["C", "W"]))  # numpy is slow down the columns of a narrow table
    some = np.sort(values[:: len(values) // _SAMPLE + 1], axis=0)
    typical, incomplete = some[len(some) // 2].copy(), np.isnan(np.ones(len(values)) @ values)
    for j in np.flatnonzero(incomplete):
        seen = np.sort(values[~np.isnan(values[:, j]), j])
        low[j], high[j], typical[j] = seen[[0, -1, len(seen) // 2]] if len(seen) else (0.0, 0.0, 0.0)
    two_valued = ~((some > low) & (some < high)).any(axis=0)
    for j in np.flatnonzero(two_valued) if len(some) < len(values) else ():
        two_valued[j] = not ((values[:, j] > low[j]) & (values[:, j] < high[j])).any()
    return low, high, typical, two_valued, incomplete
