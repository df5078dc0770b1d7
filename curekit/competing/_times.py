"""The times at which pseudo-values are regressed."""

from typing import Any

import numpy as np

from .._core import Bools, DataWarning, Floats, IdentifiabilityWarning, listing, warn
from .._data import MAX_TERMS, Failures, read_prediction_times
from ._groups import Groups
from ._time_terms import as_counts


def _deciles(time: Floats, weight: Floats) -> Floats:
    """Return the deciles 3 to 9, as those of rows repeated by their weights."""
    order = np.argsort(time)
    ends = np.cumsum(as_counts(weight)[order])
    position = np.arange(3, 10) * (ends[-1] - 1) / 10
    below, above = (np.searchsorted(ends[:-1], np.floor(position) + step, side="right") for step in (0, 1))
    return np.unique(time[order[below]] + position % 1 * (time[order[above]] - time[order[below]]))


def shortest_follow_up(failures: Failures, groups: Groups | None) -> tuple[float, Any]:
    """Return the last time at which every group has someone at risk, and the group that sets it.

    A group in which nobody is censored is seen in full, and sets no limit.
    """
    members = [] if groups is None else groups.members()
    ends = [(float(failures.time[rows].max()), label) for label, rows in members if not failures.event[rows].all()]
    return min(ends, key=lambda pair: pair[0], default=(np.inf, None))


def require_follow_up(failures: Failures, groups: Groups, times: Floats) -> None:
    """Refuse times at which a group has nobody at risk."""
    end, label = shortest_follow_up(failures, groups)
    if (times > end).any():
        raise ValueError(
            f"Nobody with {groups.name} = {label!r} is at risk at times {listing(times[times > end])}, since that "
            f"level of censoring_by is followed only until {end:g}. Choose earlier times, or merge it with another."
        )


def resolve_times(times: Any, failures: Failures, weight: Floats | None = None, groups: Groups | None = None) -> Floats:
    """Return the user's times, sorted and distinct, or deciles of the failure times that every group reaches."""
    if times is None:
        weight = np.ones(len(failures.time)) if weight is None else weight
        failed, end = failures.event, shortest_follow_up(failures, groups)[0]
        grid, early = _deciles(failures.time[failed], weight[failed]), failed & (failures.time <= end)
        if grid[-1] <= end:
            return grid
        if (grid <= end).sum() >= 3:
            return grid[grid <= end]
        times = _deciles(failures.time[early], weight[early]) if early.any() else grid
    grid = np.unique(read_prediction_times(times))
    if not 0 < len(grid) <= MAX_TERMS or np.isinf(grid[-1]):
        raise ValueError(f"times must be from 1 to {MAX_TERMS} finite times, and 5 to 10 are enough; got {times!r}.")
    if groups is not None:
        require_follow_up(failures, groups, grid)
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


def varies_at(failures: Failures, cause: int, times: Floats, time_lost: bool = False) -> Bools:
    """Mark the times at which the incidence is neither 0 nor 1, or by which some time has been lost."""
    own = failures.code == cause
    if not own.any():
        return np.zeros(len(times), dtype=bool)
    if time_lost:
        return times > failures.time[own].min()
    end = failures.time.max()
    certain = own[failures.time == end].all() and not (failures.event & ~own).any()
    return (times >= failures.time[own].min()) & ~(certain & (times >= end))


def informative_times(failures: Failures, cause: int, times: Floats, time_lost: bool = False) -> Bools:
    """Mark the times that can be fitted, and warn of the others."""
    varies = varies_at(failures, cause, times, time_lost)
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
