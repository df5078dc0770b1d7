"""The times at which pseudo-values are regressed."""

from typing import Any

import numpy as np

from .._core import Bools, DataWarning, Floats, IdentifiabilityWarning, listing, warn
from .._data import MAX_TERMS, Failures, read_prediction_times


def resolve_times(times: Any, failures: Failures) -> Floats:
    """Return the user's times, sorted and distinct, or the deciles 3 to 9 of the failure times."""
    if times is None:
        failed = np.sort(failures.time[failures.event])
        return np.unique(np.interp(np.arange(3, 10) * (len(failed) - 1) / 10, np.arange(len(failed)), failed))
    grid = np.unique(read_prediction_times(times))
    if not 0 < len(grid) <= MAX_TERMS or np.isinf(grid[-1]):
        raise ValueError(f"times must be from 1 to {MAX_TERMS} finite times, and 5 to 10 are enough; got {times!r}.")
    end = failures.time.max()
    if grid[-1] > end and not failures.event[failures.time == end].all():
        warn(
            f"Follow-up ends at {end:g}, so the cumulative incidence at times {listing(grid[grid > end])} is not "
            "estimable and is taken as flat. Choose earlier times, and check their units.",
            DataWarning,
        )
    return grid


def time_names(times: Floats) -> list[str]:
    """Name the baseline's terms, with enough digits to tell them apart."""
    for digits in range(6, 18):
        names = [f"time[{time:.{digits}g}]" for time in times]
        if len(set(names)) == len(names):
            break
    return names


def varies_at(failures: Failures, cause: int, times: Floats) -> Bools:
    """Mark the times at which the incidence is neither 0 nor 1."""
    own = failures.code == cause
    if not own.any():
        return np.zeros(len(times), dtype=bool)
    end = failures.time.max()
    certain = own[failures.time == end].all() and not (failures.event & ~own).any()
    return (times >= failures.time[own].min()) & ~(certain & (times >= end))


def informative_times(failures: Failures, cause: int, times: Floats) -> Bools:
    """Mark the times that can be fitted, and warn of the others."""
    varies = varies_at(failures, cause, times)
    if varies.all():
        return varies
    fault = (
        f"At times {listing(times[~varies])}, either nobody or everybody has failed of cause {failures.causes[cause]!r}"
    )
    first = failures.time[failures.code == cause].min()
    if not varies.any():
        raise ValueError(f"{fault}, so there is nothing to fit. Its first failure is at {first:g}; choose other times.")
    warn(
        f"{fault}. They are left out of the fit, and their baseline is NaN; choose other times.",
        IdentifiabilityWarning,
    )
    return varies
