"""Keeping single subjects out of what is published."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace

import numpy as np

from .._core import Floats
from .._hazards import Steps
from ..cure import EventModel
from ._parts import Parts

# How many successive risk sets share one mean, and the fewest levels at which a column may be an identifier.
_RUN, _MANY_LEVELS = 5, 10


def refuse_identifiers(parts: Parts, columns: Iterable[int]) -> None:
    """Refuse to publish the levels of a column that has nearly one for each subject."""
    for column in (parts.schema.columns[j] for j in columns):
        count, n_rows = len(column.levels or ()), parts.cohort.n_rows
        if n_rows is not None and count >= _MANY_LEVELS and 2 * count > n_rows:
            raise ValueError(
                f"Column {column.name!r} has {count} levels in {n_rows} rows, so it may identify the subjects, and "
                "the file would list them. Drop it from X or group its levels, and fit again."
            )


def with_mixed_risk_sets(parts: Parts) -> Parts:
    """Return the parts with Cox baselines of one event whose errors tell only the mean terms of each run of risk sets.

    The slopes of one jump are its risk set's mean terms. The last risk set is often one subject, and always is among
    the uncured unless events tie, which no rounding hides.
    """
    fits = [copy(fit) for fit in parts.fits]
    for fit in fits:
        if isinstance(fit, EventModel) and isinstance(steps := fit._curves.baseline, Steps) and steps.errors:
            strata = (np.split(each, steps.edges[1:-1]) for each in (steps.errors.slopes, steps.increments))
            errors = replace(steps.errors, slopes=np.concatenate(list(map(_mixed, *strata))))
            fit._curves = replace(fit._curves, baseline=replace(steps, source=errors))
    return replace(parts, fits=fits)


def _mixed(slopes: Floats, jumps: Floats) -> Floats:
    """Return slopes that are linear in the cumulative hazard within each run, and exact at the end of all but one."""
    if not len(jumps):
        return slopes
    n_runs, sizes = max(len(jumps) // _RUN, 1), np.maximum(jumps, np.finfo(float).tiny)[:, None]
    run, changes = np.arange(len(jumps)) * n_runs // len(jumps), np.diff(slopes, axis=0, prepend=0.0)
    starts = np.searchsorted(run, np.arange(n_runs))
    means = np.add.reduceat(changes, starts) / np.add.reduceat(sizes, starts)
    # The last jump may outweigh the rest of its run.
    means[-1] = (changes / sizes)[starts[-1] :].mean(axis=0)
    return np.asarray((means[run] * sizes).cumsum(axis=0))
