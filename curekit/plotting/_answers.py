"""Curves with bands, standardised contrasts, and a feature's effect along its range."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._core import Outcome, check_option, check_same_length
from .._data import as_container, column_labels, find_column, overall_outcome, read_cells
from ..inference import effect_along, predictions, standardize
from ._canvas import ratio_axis, single_axes

_LABELS = {
    "survival": "Survival",
    "relative_survival": "Relative survival",
    "hazard": "Hazard",
    "restricted_mean": "Restricted mean time",
    "incidence": "Cumulative incidence",
    "time_lost": "Time lost",
    "occupancy": "Probability",
    "mean": "Mean",
}
_AT_ZERO = {"survival": 1.0, "relative_survival": 1.0, "incidence": 0.0, "restricted_mean": 0.0}
_MOST_CURVES = 10


def _refuse_cure(quantity: str) -> None:
    if quantity == "cure":
        raise ValueError("The probability of cure is one number, not a curve. Plot 'survival', which levels off at it.")


def _draw(ax: Any, table: pd.DataFrame, quantity: str, start: float | None) -> None:
    """Draw each curve of a long frame with its band. `start` is their known value at time 0, if they have one."""
    keys = [name for name in table.columns[: table.columns.get_loc("estimate")] if name != "time"]
    curves = list(table.groupby(keys, sort=False)) if keys else [((), table)]
    if len(curves) > 2 * _MOST_CURVES:
        raise ValueError(f"That would be {len(curves)} curves, too many to tell apart; choose fewer rows or values.")
    for k, (key, own) in enumerate(curves):
        parts = (
            str(part) if isinstance(part, str) else f"{name} = {part}" for name, part in zip(keys, key, strict=True)
        )
        own, label = own.sort_values("time") if own["time"].dtype.kind in "iuf" else own, ", ".join(parts)
        if quantity == "mean" or len(own) == 1:
            numeric = own["time"].dtype.kind in "iuf"
            at = own["time"].to_numpy(float) if numeric else np.arange(len(own), dtype=float)
            shift, errors = (
                0.012 * (np.ptp(at) or 1) * (k - (len(curves) - 1) / 2),
                own[["lower", "upper"]].to_numpy().T,
            )
            ax.errorbar(
                at + shift,
                own["estimate"],
                np.abs(errors - own["estimate"].to_numpy()),
                marker="o",
                capsize=3,
                color=f"C{k}",
                label=label,
            )
            if len(at) <= _MOST_CURVES:
                ax.set_xticks(at, [f"{time:g}" if numeric else str(time) for time in own["time"]])
            continue
        cells = own[["time", "estimate", "lower", "upper"]].to_numpy(float)
        cells = cells if start is None else np.vstack([[0.0, start, start, start], cells])
        ax.fill_between(cells[:, 0], cells[:, 2], cells[:, 3], color=f"C{k}", alpha=0.15, linewidth=0)
        ax.plot(cells[:, 0], cells[:, 1], color=f"C{k}", linewidth=1.8, label=label)
        ax.margins(x=0)
    ax.set_xlabel(
        "Visit" if quantity == "mean" else "Horizon" if quantity in ("restricted_mean", "time_lost") else "Time"
    )
    if keys:
        ax.legend(frameon=False)


def _times(model: Any, X: Any, quantity: str, times: Any) -> Any:
    """Return the user's times, or as horizons those that a curve would have."""
    if times is None and quantity == "restricted_mean":
        return np.linspace(0, standardize(model, X, None, quantity)["time"].max(), 31)[1:]
    return times


def plot_curves(
    model: Any,
    X: Any,
    y: Outcome | None = None,
    by: Hashable | None = None,
    quantity: str = "survival",
    times: Any = None,
    *,
    values: Any = None,
    each_row: bool = False,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Plot the curves of `standardize`, or of `predictions`, with pointwise bands and the numbers at risk.

    Parameters
    ----------
    model : fitted estimator
    X : array or data frame
    y : structured array, optional
        The outcomes of X. With it, the numbers at risk stand below the axis, by each subject's own value of `by`
        where that is one of those plotted.
    by, quantity, times, values, level
        As for `standardize`.
    each_row : bool, default=False
        Draw a curve for each row of X, and not their average.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> ax = ck.plotting.plot_curves(ck.MixtureCure(features=["rx", "age"]).fit(X, y), X, y, by="rx")
    """
    _refuse_cure(quantity)
    if each_row and (by is not None or values is not None):
        raise ValueError("each_row=True draws the rows as they are; leave out by and values.")
    if y is not None and quantity == "mean":
        raise ValueError("y gives numbers at risk, which visits do not have; leave it out.")
    grid = _times(model, X, quantity, times)
    if each_row:
        table = predictions(model, X, quantity, grid, level)
    else:
        table = standardize(model, X, by, quantity, grid, values=values, level=level)
    ax = single_axes(ax, (6.4, 4.8))
    _draw(ax, table, quantity, _AT_ZERO.get(quantity) if times is None else None)
    ax.set_ylabel(_LABELS[quantity])
    if quantity != "mean":
        ax.set_ylim(0, 1.02 if quantity in ("survival", "relative_survival", "occupancy") else None)
    if y is not None:
        _write_at_risk(ax, as_container(X), y, by, [] if by is None else table.iloc[:, 0].unique().tolist())
    return ax


def _write_at_risk(ax: Any, X: Any, y: Outcome, by: Hashable | None, values: list[Any]) -> None:
    y = overall_outcome(y)
    if not {"time", "death_time"} & set(names := getattr(getattr(y, "dtype", None), "names", None) or ()):
        raise ValueError("y must be the outcome that the model was fitted to, as from survival_outcome.")
    check_same_length(X.shape[0], len(y))
    time, entry = y["time" if "time" in names else "death_time"], y["entry"] if "entry" in names else np.zeros(len(y))
    groups = [("All", "0.2", np.ones(len(y), dtype=bool))]
    if by is not None:
        cells = read_cells(X, find_column(by, column_labels(X), X.shape[1], "by"), str(by))
        own = cells.data if cells.levels is None else np.array([*cells.levels, None], dtype=object)[cells.data]
        if cells.levels is not None or np.isin(own[~np.isnan(own)], values).mean() > 0.5:
            groups = [(str(value), f"C{k}", own == value) for k, value in enumerate(values)]
    low, high = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]

    def write(text: str, x: float, line: int, left: bool = False, **style: Any) -> None:
        offset = (-18 if left else 0, -44 - 12 * line)
        place = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points", "annotation_clip": False}
        ax.annotate(text, (x, 0), offset, ha="right" if left else "center", fontsize="small", **place, **style)

    write("At risk", low, 0, left=True, fontweight="bold")
    for line, (label, colour, rows) in enumerate(groups, 1):
        write(label, low, line, left=True, color=colour)
        for tick in ticks:
            write(str((rows & (time >= tick) & ((entry < tick) | (entry == 0))).sum()), tick, line, color=colour)


def plot_contrast(
    model: Any,
    X: Any,
    by: Hashable,
    quantity: str = "survival",
    times: Any = None,
    *,
    values: Any = None,
    contrast: str = "difference",
    population: bool = False,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Plot a standardised difference or ratio over time, with its pointwise band.

    Parameters
    ----------
    model : fitted estimator
    X : array or data frame
    by, quantity, times, values, contrast, population, level
        As for `standardize`.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> ax = ck.plotting.plot_contrast(ck.MixtureCure(features=["rx", "age"]).fit(X, y), X, "rx")
    """
    _refuse_cure(quantity)
    check_option("contrast", contrast, ("difference", "ratio"))
    grid = _times(model, X, quantity, times)
    table = standardize(
        model, X, by, quantity, grid, values=values, contrast=contrast, population=population, level=level
    )
    ax, ratio = single_axes(ax), contrast == "ratio"
    _draw(ax, table, quantity, 0.0 if times is None and quantity in _AT_ZERO and not ratio else None)
    ax.axhline(float(ratio), color="0.5", linewidth=0.8, zorder=0)
    ax.set_ylabel(f"{_LABELS[quantity]}: {contrast} against {table.attrs['reference']}")
    if ratio:
        ratio_axis(ax)
    return ax


def plot_effect(
    model: Any,
    X: Any,
    column: Hashable,
    submodel: str | None = None,
    *,
    reference: float | None = None,
    exponentiate: bool = False,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Plot a number's effect along its range, through every term that uses it, as for a spline.

    Columns in a product with it are held at their median or commonest level, and time at 0 or the first visit.

    Parameters
    ----------
    model : fitted estimator
        Alone, in a pipeline or pooled.
    X : array or data frame
        It gives the range, and the marks along the axis.
    column : column of X
    submodel : str, optional
        By default the first in which the column has an effect.
    reference : float, optional
        The value against which the others are compared; by default the median.
    exponentiate : bool, default=False
        Show ratios.
    level : float, default=0.95
        The confidence level of the pointwise band.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.SurvivalRegression(features="rx + ns(age, 3)").fit(X, y)
    >>> ax = ck.plotting.plot_effect(model, X, "age", exponentiate=True)
    """
    table, submodel, reference = effect_along(model, X, column, submodel, reference, level)
    X, ax, curve = as_container(X), single_axes(ax), table[["coef", "lower", "upper"]]
    curve = np.exp(curve) if exponentiate else curve
    ax.fill_between(curve.index, curve["lower"], curve["upper"], color="C0", alpha=0.15, linewidth=0)
    ax.plot(curve.index, curve["coef"], color="C0", linewidth=1.8)
    ax.axhline(float(exponentiate), color="0.5", linewidth=0.8, zorder=0)
    seen = read_cells(X, find_column(column, column_labels(X), X.shape[1], "column"), str(column)).data
    marks = np.nanquantile(seen, np.linspace(0, 1, 201), method="nearest")
    ax.vlines(marks, 0, 0.025, transform=ax.get_xaxis_transform(), color="0.2", alpha=0.3, linewidth=0.8)
    ax.set(xlabel=str(column), ylabel=f"{submodel}: {'ratio' if exponentiate else 'effect'} against {reference:g}")
    if exponentiate:
        ratio_axis(ax)
    return ax
