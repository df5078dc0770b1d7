"""Plots of a multistate cure model and its data."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted
from sksurv.nonparametric import nelson_aalen_estimator

from .._core import Outcome, check_count, check_level
from .._data import read_multistate, read_prediction_times
from .._fitting import best_fit, last_step, unwrap
from ._canvas import single_axes

_FREE, _RECURRED, _UNKNOWN, _PERSISTENT = "#4c9be8", "#f2a93b", "#bfbfbf", "#8e6bbf"
_STATE_COLOURS = (_FREE, _RECURRED, "#b5402f", "#555555")
_DASHES = (":", "-", "--")  # the bands overlap, so each boundary has its own


def plot_state_occupancy(
    model: Any,
    X: Any,
    times: Any = None,
    alive_at: Any = 0,
    recurred_at: Any = None,
    persistent: Any = None,
    *,
    level: float | None = 0.95,
    ax: Any = None,
) -> Any:
    """Stack one patient's probabilities of each state over time. Several rows give their mean.

    For a Bayesian model, each boundary between the states has a pointwise credible band. The first boundary is
    survival free of recurrence, and the second overall survival.

    Parameters
    ----------
    model : fitted multistate model, or a pipeline or search with one
    X : array or data frame
        Usually one row, such as ``X[:1]``.
    times : array-like, optional
        By default from 0 to the end of follow-up.
    alive_at, recurred_at, persistent
        What is known so far; see `MultistateCureEM.predict_state_occupancy`.
    level : float or None, default=0.95
        The probability within a Bayesian model's bands. None draws no bands.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon(outcome="multistate")
    >>> model = ck.MultistateCureEM(features=["rx", "age"]).fit(X, y)
    >>> ax = ck.plotting.plot_state_occupancy(model, X[:1], alive_at=365)
    """
    model, X = unwrap(model, X)
    check_is_fitted(model)
    bayesian, draws = hasattr(model, "predict_state_occupancy_draws"), None
    tail = None if level is None else (1 - check_level(level)) / 2
    grid = np.linspace(0, model.unique_times_[-1], 120 if bayesian else 300)
    grid = grid if times is None else np.sort(read_prediction_times(times))
    if bayesian:
        draws = model.predict_state_occupancy_draws(X, grid, alive_at, recurred_at, persistent, average=True)[0]
        states = draws.mean(axis=-1)
    else:
        states = model.predict_state_occupancy(X, grid, alive_at, recurred_at, persistent).mean(axis=0)
    ax = single_axes(ax)
    labels = [state.replace("_", " ").capitalize() for state in model.states_]
    ax.stackplot(grid, states.T, labels=labels, colors=_STATE_COLOURS, linewidth=0)
    if draws is not None and tail is not None:
        lower, upper = np.quantile(draws[:, :-1].cumsum(axis=1), [tail, 1 - tail], axis=-1, method="weibull")
        for k in range(lower.shape[1]):
            ax.fill_between(grid, lower[:, k], upper[:, k], color="white", alpha=0.3, linewidth=0)
            lines = ax.plot(grid, lower[:, k], grid, upper[:, k], color="black", linewidth=0.6, linestyle=_DASHES[k])
        lines[0].set_label(f"{100 * (1 - 2 * tail):g}% credible bands")
    ax.set(xlabel="Time", ylabel="Probability", xlim=(grid[0], grid[-1]), ylim=(0, 1))
    ax.legend(loc="lower left", reverse=True, framealpha=0.9, fontsize="small")
    return ax


def plot_cox_snell(model: Any, X: Any, y: Outcome, *, ax: Any = None) -> Any:
    """Plot the cumulative hazard of the Cox–Snell residuals, which follows the diagonal if the model is right.

    The residuals are of overall survival. Few subjects lie far to the right, so the curve wanders there.

    Parameters
    ----------
    model : fitted multistate model, or a pipeline or search with one
    X, y : the subjects
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon(outcome="multistate")
    >>> ax = ck.plotting.plot_cox_snell(ck.MultistateCureEM(features=["rx", "age"]).fit(X, y), X, y)
    """
    model, X = unwrap(model, X)
    residuals, hazard = nelson_aalen_estimator(read_multistate(y)["death"], model.cox_snell_residuals(X, y))
    ax = single_axes(ax, (4.6, 4.2))
    ax.axline((0, 0), slope=1, color="0.5", linestyle="--", linewidth=1, label="A correct model")
    ax.step([0, *residuals], [0, *hazard], where="post", label="Nelson–Aalen")
    ax.set(xlabel="Cox–Snell residual", ylabel="Cumulative hazard of the residuals", xlim=(0, None), ylim=(0, None))
    ax.legend(frameon=False)
    return ax


def plot_follow_up(y: Outcome, max_subjects: int = 150, *, ax: Any = None) -> Any:
    """Draw a line for each subject, which shows where follow-up for recurrence ends before that for death.

    Parameters
    ----------
    y : structured array
        From `multistate_outcome`.
    max_subjects : int, default=150
        Of more subjects, this many are shown, evenly spaced in the order of their last contact.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_multistate_data(unequal_follow_up=True, random_state=0)
    >>> ax = ck.plotting.plot_follow_up(y)
    """
    y = np.sort(read_multistate(y), order="death_time")
    total, count = len(y), min(len(y), check_count("max_subjects", max_subjects))
    y, line = y[np.linspace(0, total - 1, count).astype(np.intp)], np.arange(1, count + 1)
    exit_time, end, cleared = y["recurrence_time"], y["death_time"], ~y["persistent"]
    ax = single_axes(ax, (6.4, 5.2))
    for label, rows, start, stop, colour in (
        ("Free of recurrence", cleared, 0 * end, exit_time, _FREE),
        ("After recurrence", y["recurrence"], exit_time, end, _RECURRED),
        ("Recurrence unknown", cleared & ~y["recurrence"] & (exit_time < end), exit_time, end, _UNKNOWN),
        ("Persistent", ~cleared, 0 * end, end, _PERSISTENT),
    ):
        if rows.any():
            ax.hlines(line[rows], start[rows], stop[rows], colour, linewidth=min(200 / count, 4), label=label)
    ax.plot(end[y["death"]], line[y["death"]], ".", color="black", markersize=3, label="Death")
    ax.set(xlabel="Time", ylabel="Subject" if count == total else f"{count} of {total} subjects", xlim=(0, None))
    ax.legend(frameon=False, loc="lower right")
    return ax


def plot_likelihood_trace(model: Any, *, ax: Any = None) -> Any:
    """Plot the log-likelihood at each iteration. That of a Monte Carlo EM should level off into noise.

    Parameters
    ----------
    model : fitted `MultistateCureEM`, or a pipeline or search with one
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon(outcome="multistate")
    >>> ax = ck.plotting.plot_likelihood_trace(ck.MultistateCureEM(features=["rx", "age"]).fit(X, y))
    """
    model = last_step(best_fit(model))
    check_is_fitted(model)
    if not hasattr(model, "log_likelihood_trace_"):
        raise ValueError(f"This needs a MultistateCureEM, not a {type(model).__name__}; for chains, use plot_traces.")
    trace, exact = model.log_likelihood_trace_, model.algorithm_ == "exact"
    ax = single_axes(ax)
    ax.plot(np.arange(len(trace)) + (not exact), trace, marker="o", markersize=4)
    if exact:
        ax.set(xlabel="Newton step", ylabel="Log-likelihood")
    else:
        ax.axvspan(len(trace) // 2 + 0.5, len(trace) + 0.5, color="0.92", zorder=0, label="Averaged")
        ax.set(xlabel="Monte Carlo iteration", ylabel="Mean log-likelihood of the imputations")
        ax.legend(frameon=False)
    ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax
