"""Predicted survival over the Kaplan–Meier estimate."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sksurv.nonparametric import kaplan_meier_estimator

from .._core import Outcome, check_same_length
from .._data import overall_outcome, read_follow_up
from .._fitting import predict_survival
from ._canvas import single_axes
from ._groups import group_rows


def plot_survival(model: Any, X: Any, y: Outcome, by: Hashable | None = None, *, ax: Any = None) -> Any:
    """Plot each group's mean predicted survival over its Kaplan–Meier curve and 95% band.

    Parameters
    ----------
    model : fitted estimator or pipeline
        It needs ``predict_survival_function``.
    X, y : the subjects
        For a multistate y the curves are of overall survival. With delayed entry, both kinds of curve start at
        the first entry.
    by : column, optional
        Group by this column's levels, or by its tertiles if it has many values.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> ax = ck.plotting.plot_survival(ck.MixtureCure(features=["rx"]).fit(X, y), X, y, by="rx")
    """
    event, time, entry = read_follow_up(overall_outcome(y), need_events=False)
    first = 0.0 if entry is None else entry.min()
    grid = np.linspace(first, time.max(), 200)
    predicted = predict_survival(model, X, grid)
    check_same_length(len(predicted), len(time))
    if first > 0:
        predicted = predicted / np.maximum(predicted[:, :1], 1e-300)
    groups = group_rows(X, by)
    ax = single_axes(ax)
    for k, (label, rows) in enumerate(groups.items()):
        times, survival, band = kaplan_meier_estimator(
            event[rows], time[rows], None if entry is None else entry[rows], conf_type="log-log"
        )
        ax.fill_between(times, *band, step="post", color=f"C{k}", alpha=0.12, linewidth=0)
        ax.step(
            [first, *times],
            [1, *survival],
            where="post",
            color=f"C{k}",
            linewidth=1,
            label=f"{label} (n = {rows.sum()})",
        )
        ax.plot(grid, predicted[rows].mean(axis=0), "--", color=f"C{k}", linewidth=1.8)
    ax.plot([], [], color="0.3", linewidth=1, label="Kaplan–Meier")
    ax.plot([], [], "--", color="0.3", linewidth=1.8, label="Predicted")
    ax.set(
        xlabel="Time",
        ylabel="Overall survival" if "death_time" in (y.dtype.names or ()) else "Probability of no event",
        xlim=(first, None),
        ylim=(0, 1.02),
    )
    ax.legend(frameon=False)
    return ax
