"""Mean trajectories and drop-out, by group."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core import Bools, Floats, check_same_length
from .._data import last_seen, read_visits, resolve_times, times_in, warn_if_misaligned, warn_if_out_of_order
from .._fitting import combine
from ._canvas import single_axes
from ._groups import group_rows

_Z = 1.96


def plot_trajectories(
    X: Any, y: Any, by: Hashable | None = None, imputer: Any = None, *, times: Any = None, ax: Any = None
) -> Any:
    """Plot each group's mean at each visit, among those seen and, with an imputer, after imputation.

    Bars and bands are 1.96 standard errors; those of the imputed means follow Rubin's rules.

    Parameters
    ----------
    X, y : the subjects, and their visits
    by : column, optional
        Group by this column's levels, or by its tertiles if it has many values.
    imputer : imputer or PooledEstimator, optional
        Fitted to these data. It adds the means of everyone, and the means of the imputed values alone.
    times : array-like of shape (n_visits,), optional
        The default is y's column names. Visits with other labels, or with times of each subject's own, are spaced
        evenly.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_btheb()
    >>> ax = ck.plotting.plot_trajectories(X, y, "treatment", ck.DropoutImputer(random_state=0).fit(X, y))
    """
    if hasattr(imputer, "fit"):
        check_is_fitted(imputer)
    imputer = getattr(imputer, "imputer_", imputer)
    visits, times, ticks, groups = _read(X, y, by, getattr(imputer, "times_", None) if times is None else times)
    completed = None if imputer is None else _completed(imputer, visits)
    ax = single_axes(ax)
    for k, (label, rows) in enumerate(groups.items()):
        color, at = f"C{k}", times + 0.008 * np.ptp(times) * (k - (len(groups) - 1) / 2)
        mean, variance = _mean_and_variance(visits[rows])
        ax.errorbar(at, mean, _Z * np.sqrt(variance), fmt="o-", color=color, markersize=4, linewidth=1)
        ax.plot([], [], color=color, linewidth=5, label=f"{label} (n = {rows.sum()})")
        if completed is None:
            continue
        means, variances = np.array([_mean_and_variance(each[rows]) for each in completed]).swapaxes(0, 1)
        ax.plot(at, means.mean(axis=0), "--", color=color, linewidth=1.8)
        if len(means) > 1:
            margin = _Z * np.sqrt(combine(means, variances[:, None] * np.eye(len(at))).total.diagonal())
            band = means.mean(axis=0) - margin, means.mean(axis=0) + margin
            ax.fill_between(at, *band, color=color, alpha=0.12, linewidth=0)
        imputed = np.where(np.isnan(visits[rows]), completed[:, rows].mean(axis=0), np.nan)
        ax.plot(at, _mean_and_variance(imputed)[0], "x", color=color, markersize=6)
    if completed is not None:
        ax.plot([], [], "o-", color="0.3", markersize=4, linewidth=1, label="Observed")
        ax.plot([], [], "--", color="0.3", linewidth=1.8, label="Observed and imputed")
        ax.plot([], [], "x", color="0.3", label="Imputed only")
    ax.set(ylabel="Mean outcome", **ticks)
    ax.legend(frameon=False)
    return ax


def plot_dropout(X: Any, y: Any, by: Hashable | None = None, *, times: Any = None, ax: Any = None) -> Any:
    """Plot the share of each group that is still in the study at each visit.

    A subject stays up to the last visit seen. Where some miss a visit and return, crosses mark the share seen.

    Parameters
    ----------
    X, y : the subjects, and their visits
    by : column, optional
        Group by this column's levels, or by its tertiles if it has many values.
    times : array-like of shape (n_visits,), optional
        The default is y's column names. Visits with other labels, or with times of each subject's own, are spaced
        evenly.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> ax = ck.plotting.plot_dropout(*ck.datasets.load_btheb(), by="treatment")
    """
    visits, times, ticks, groups = _read(X, y, by, times)
    seen = ~np.isnan(visits)
    staying = last_seen(seen)[:, None] >= np.arange(len(times))
    gaps = (staying != seen).any()
    ax = single_axes(ax)
    for k, (label, rows) in enumerate(groups.items()):
        label = f"{label} (n = {rows.sum()})"
        ax.step(times, staying[rows].mean(axis=0), "o-", where="post", color=f"C{k}", markersize=4, label=label)
        if gaps:
            ax.plot(times, seen[rows].mean(axis=0), "x", color=f"C{k}")
    if gaps:
        ax.plot([], [], "x", color="0.3", label="Seen at the visit")
    ax.set(ylabel="Share still in the study", ylim=(0, 1.03), **ticks)
    ax.legend(frameon=False)
    return ax


def _read(X: Any, y: Any, by: Hashable | None, times: Any) -> tuple[Floats, Floats, dict[str, Any], dict[str, Bools]]:
    """Return the visits, their places along the axis, that axis's settings, and the groups."""
    (visits, labels), groups = read_visits(y), group_rows(X, by)
    check_same_length(len(next(iter(groups.values()), ())), len(visits))
    warn_if_misaligned(X, y)
    untimed = times is None or np.array_equal(times, range(visits.shape[1]))
    columns = np.ndim(times) == 1 and any(isinstance(own, str) for own in times) and times_in(times) is None
    if np.ndim(times) == 2 or columns or (untimed and labels and times_in(labels) is None):
        warn_if_out_of_order(labels)
        places = np.arange(float(visits.shape[1]))
        names = [str(label) for label in labels or range(len(places))]
        return visits, places, {"xlabel": "Visit", "xticks": places, "xticklabels": names}, groups
    return visits, resolve_times(times, labels, visits.shape[1]), {"xlabel": "Time"}, groups


def _completed(imputer: Any, visits: Floats) -> Floats:
    if not hasattr(imputer, "completed"):
        raise ValueError(f"imputer must be an imputer or a PooledEstimator; got {imputer!r}.")
    completed, seen = np.array([read_visits(y)[0] for _, y in imputer.completed()]), ~np.isnan(visits)
    if completed.shape[1:] != visits.shape or (completed[0][seen] != visits[seen]).any():
        raise ValueError("The imputer was fitted to another y; pass the data that it was fitted to.")
    return completed


def _mean_and_variance(visits: Floats) -> tuple[Floats, Floats]:
    """Return each visit's mean and its squared standard error; NaN where too few were seen."""
    count = (~np.isnan(visits)).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(visits, axis=0) / count
        return mean, np.nansum((visits - mean) ** 2, axis=0) / (count * (count - 1.0))
