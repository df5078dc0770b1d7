"""Columns that others all but determine, and that are missing whenever those are, as body mass index with weight.

Drawn in turn, each would hold the other where it is. But such a dependant is never seen where its source is missing,
so the source's model can do without it, and the two are then drawn together.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from .._core import Bools, Floats, Ints
from .bins import normal_scores
from .column_types import DISCRETE, ColumnType

# The sources leave less than this share of the variance that the complete columns leave.
_LEFT = 0.1
_SPARE_ROWS, _SAMPLE = 20, 2000


def find_dependants(
    types: Sequence[ColumnType], values: Floats, holes: Bools, missing: Mapping[int, Ints], columns: Sequence[int]
) -> dict[int, list[int]]:
    """Return the dependants of each source, both among the incomplete `columns`."""
    covered = {j: np.asarray(holes[missing[j]].all(axis=0)) for j in columns}
    n_levels = {
        j: len(support) for j in columns if types[j].kind in DISCRETE and (support := types[j].support) is not None
    }
    complete = [j for j in range(holes.shape[1]) if j not in missing]
    dependants: dict[int, list[int]] = {}
    free: list[int] = []
    # Of columns with the same holes, the finer can determine the coarser.
    for column in sorted(columns, key=lambda j: (len(missing[j]), -n_levels.get(j, np.inf))):
        nested, sources = [j for j in free if covered[j][column]], list[int]()
        rows = np.flatnonzero(~holes[:, column])
        if nested and len(rows) >= len(complete) + len(nested) + _SPARE_ROWS:
            sample = values[rows[:: len(rows) // _SAMPLE + 1, None], [column, *nested, *complete]]
            if column not in n_levels:
                sources = [nested[k] for k in _needed(sample, len(nested))]
            elif n_levels[column] > 1:
                sources = [j for k, j in enumerate(nested, 1) if determines(sample[:, k], sample[:, 0], j in n_levels)]
        for source in sources:
            dependants.setdefault(source, []).append(column)
        if not sources:
            free.append(column)
    return dependants


def _needed(sample: Floats, n_offered: int) -> Ints:
    """Return which of the `n_offered` columns after the first all but determine it, on the scale of normal scores."""
    ranked = [np.unique(x, return_inverse=True, return_counts=True) for x in sample.T]
    scores = np.array([normal_scores(counts)[position] for _, position, counts in ranked])
    covariance = scores @ scores.T / len(sample) + 1e-6 * np.eye(len(scores))
    precision, offered = np.linalg.inv(covariance), np.arange(1, n_offered + 1)
    rest = np.delete(np.arange(len(scores)), offered)
    if np.linalg.inv(covariance[np.ix_(rest, rest)])[0, 0] > _LEFT * precision[0, 0]:
        return offered[:0]
    # Without a source, the residual variance would double.
    return np.flatnonzero(precision[0, offered] ** 2 > 0.5 * precision[0, 0] * precision[offered, offered])


def determines(predictor: Floats, level: Floats, discrete: bool) -> bool:
    """Whether each value of a discrete predictor, or each interval of a numeric one, has a single level."""
    order = np.argsort(predictor)
    changes = np.diff(level[order]) != 0
    if (changes & (np.diff(predictor[order]) == 0)).any():
        return False
    return discrete or int(changes.sum()) < len(np.unique(level))
