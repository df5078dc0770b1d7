"""Predicted cumulative incidence over the Aalen–Johansen estimate."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._core import Outcome, check_same_length
from .._data import read_competing
from .._fitting import call_model
from ..competing import aalen_johansen, shares_for_model
from ._canvas import single_axes
from ._groups import group_rows


def plot_cumulative_incidence(model: Any, X: Any, y: Outcome, by: Hashable | None = None, *, ax: Any = None) -> Any:
    """Plot each group's mean predicted incidence of the model's cause over its Aalen–Johansen curve.

    If some causes are unknown, the Aalen–Johansen curve counts each failure by its augmented share in the
    cause, as `PseudoValueCIF` does. It can then dip a little.

    Parameters
    ----------
    model : fitted estimator or pipeline
        It needs ``predict_cumulative_incidence``.
    X, y : the subjects
    by : column, optional
        Group by this column's levels, or by its tertiles if it has many values.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_mgus2()
    >>> ax = ck.plotting.plot_cumulative_incidence(ck.CauseSpecificCox(features=["sex"]).fit(X, y), X, y, by="sex")
    """
    failures = read_competing(y, entry=True)
    grid = np.linspace(0, failures.time.max(), 200)
    predicted = call_model(model, "predict_cumulative_incidence", X, grid)
    check_same_length(len(predicted), len(failures.time))
    cause, share = shares_for_model(model, X, failures)
    groups = group_rows(X, by)
    ax = single_axes(ax)
    for k, (label, rows) in enumerate(groups.items()):
        times, incidence = aalen_johansen(failures.take(rows), share[rows])
        times, incidence = np.r_[0.0, times, failures.time[rows].max()], np.r_[0.0, incidence]
        label = f"{label} (n = {rows.sum()})"
        ax.step(times, [*incidence, incidence[-1]], where="post", color=f"C{k}", linewidth=1, label=label)
        ax.plot(grid, predicted[rows].mean(axis=0), "--", color=f"C{k}", linewidth=1.8)
    ax.plot([], [], color="0.3", linewidth=1, label="Aalen–Johansen")
    ax.plot([], [], "--", color="0.3", linewidth=1.8, label="Predicted")
    ax.set(xlabel="Time", ylabel=f"Cumulative incidence of cause {cause}", xlim=(0, None), ylim=(0, None))
    ax.legend(frameon=False)
    return ax
