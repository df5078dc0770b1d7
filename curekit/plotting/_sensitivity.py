"""The results of a sensitivity analysis, along one parameter or over two."""

from typing import Any

import numpy as np
import pandas as pd

from .._core import Term, listing
from ..pooling import SensitivityResult, scales, value_codes, zero_crossings
from ._canvas import pyplot, ratio_axis, single_axes

_MOST_LINES = 8


def plot_sensitivity(
    result: SensitivityResult,
    term: Term,
    x: str | None = None,
    *,
    level: float = 0.95,
    exponentiate: bool = False,
    ax: Any = None,
) -> Any:
    """Plot a term's estimate and confidence band along one parameter, and mark the tipping points.

    Parameters
    ----------
    result : SensitivityResult
    term : str or (submodel, term)
    x : str, optional
        The parameter on the horizontal axis; by default the numeric one with the most values. Each setting
        of the others gets a line. For a grid over two groups' shifts, ``"diagonal"`` plots the points where
        they are equal.
    level : float, default=0.95
        The confidence level.
    exponentiate : bool, default=False
        Plot ratios, on a log scale.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_competing_risks(random_state=0)
    >>> pooled = ck.PooledEstimator(ck.CauseImputer(n_imputations=5, random_state=0), ck.PseudoValueCIF())
    >>> result = ck.sensitivity_analysis(pooled, X, y, {"imputer__shift": [-2, 0, 2]})
    >>> ax = ck.plotting.plot_sensitivity(result, "x")
    """
    rows = result.summary(term, level)
    numeric = scales(rows[result.parameters])
    if not numeric:
        raise ValueError("No numeric parameter varies in this grid, so there is no axis to plot along.")
    label = None
    if x == "diagonal":
        rows = rows[np.isclose(rows[numeric].max(axis=1), rows[numeric].min(axis=1))]
        if len(rows) < 2:
            raise ValueError(f"The grid has fewer than two points where {listing(numeric)} are equal.")
        x, label = numeric[0], " = ".join(map(_short, numeric))
    x = max(numeric, key=lambda name: rows[name].nunique()) if x is None else _check_axis("x", x, numeric)
    rows = rows[rows[x].notna()]
    codes = value_codes(rows[result.parameters])
    # A parameter that moves with x, as along a diagonal, does not start a new line.
    others = [name for name in codes if codes[name].groupby(codes[x]).nunique().max() > 1]
    lines = list(codes.groupby(others, sort=False).indices.values()) if others else [np.arange(len(rows))]
    if len(lines) > _MOST_LINES:
        raise ValueError(
            f"{listing(others)} would give {len(lines)} lines, and the limit is {_MOST_LINES}. Use "
            "plot_sensitivity_contour, x='diagonal', or a grid that holds them fixed."
        )

    ax, scale = single_axes(ax), np.exp if exponentiate else np.asarray
    marked = []
    for k, positions in enumerate(lines):
        line = rows.iloc[positions].sort_values(x)
        name = ", ".join(f"{_short(other)} = {_shown(line[other].iloc[0])}" for other in others)
        ax.fill_between(line[x], scale(line["lower"]), scale(line["upper"]), color=f"C{k}", alpha=0.18, linewidth=0)
        ax.plot(line[x], scale(line["coef"]), color=f"C{k}", label=name or f"Estimate and {100 * level:g}% interval")
        marked += zero_crossings(line[[x]], [line["lower"].to_numpy(), -line["upper"].to_numpy()])[x].tolist()
    ax.axhline(scale(0.0), color="0.4", linewidth=0.8)
    if marked:
        ax.plot(marked, scale(np.zeros(len(marked))), "o", color="black", markersize=5, label="Tipping point")
    if exponentiate:
        ratio_axis(ax)
    ax.set(xlabel=label or _short(x), ylabel=_title(rows) + " (ratio)" * exponentiate)
    ax.legend(frameon=False)
    return ax


def plot_sensitivity_contour(
    result: SensitivityResult,
    term: Term,
    x: str | None = None,
    y: str | None = None,
    *,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Plot where a term is significant over two parameters, such as two groups' shifts.

    Grey is not significant. Thin lines are contours of the estimate, and a dot marks where both parameters are 0.

    Parameters
    ----------
    result : SensitivityResult
        Its grid must cross two numeric parameters, and vary no other.
    term : str or (submodel, term)
    x, y : str, optional
        The parameters on the axes; by default in the grid's order.
    level : float, default=0.95
        The confidence level.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_competing_risks(random_state=0)
    >>> imputer = ck.CauseImputer(shift_by="x", n_imputations=5, random_state=0)
    >>> grid = {"imputer__shift": {0: [-2, 0, 2], 1: [-2, 0, 2]}}
    >>> result = ck.sensitivity_analysis(ck.PooledEstimator(imputer, ck.PseudoValueCIF()), X, y, grid)
    >>> ax = ck.plotting.plot_sensitivity_contour(result, "x")
    """
    rows = result.summary(term, level)
    numeric = scales(rows[result.parameters])
    named = [_check_axis(axis, name, numeric) for axis, name in (("x", x), ("y", y)) if name is not None]
    free = [name for name in numeric if name not in named]
    if len(numeric) == 2 and len(named) + len(free) == 2:
        x, y = x or free.pop(0), y or free.pop(0)
    if len(numeric) != 2 or x == y or rows.duplicated([x, y]).any() or len(rows) != rows[numeric].nunique().prod():
        raise ValueError(
            "A contour plot needs a grid that crosses two numeric parameters and varies no other, as in "
            f"{{'imputer__shift': {{'a': shifts, 'b': shifts}}}}; this one has {listing(result.parameters)}."
        )
    coef, lower, upper = (rows.pivot(index=y, columns=x, values=name) for name in ("coef", "lower", "upper"))
    if lower.isna().all(axis=None):
        raise ValueError(f"The term {term!r} has no confidence limits, being aliased or without a standard error.")

    ax, at = single_axes(ax, (5.6, 5.0)), (coef.columns.to_numpy(float), coef.index.to_numpy(float))
    ax.set_facecolor("0.82")
    # Each limit is drawn on its own, so that a narrow strip between opposite effects is not lost.
    for margin in (lower.to_numpy(), -upper.to_numpy()):
        if np.nanmax(margin) > 0:
            ax.contourf(*at, margin, levels=[0, np.inf], colors="white")
            if np.nanmin(margin) < 0:
                ax.contour(*at, margin, levels=[0], colors="black", linewidths=1.5)
    if np.nanmax(coef) > np.nanmin(coef):
        ax.clabel(ax.contour(*at, coef, levels=6, colors="C0", linewidths=0.7, linestyles="solid"), fontsize=8)
    patch = pyplot().Rectangle
    handles = [patch((0, 0), 1, 1, facecolor=color, edgecolor="0.4") for color in ("white", "0.82")]
    labels = [f"p < {1 - level:.3g}", "Not significant"]
    if all(axis[0] <= 0 <= axis[-1] for axis in at):
        handles += ax.plot(0, 0, "o", color="C3", clip_on=False)
        labels.append("No shift")
    ax.legend(handles, labels, frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.13))
    ax.set(xlabel=_short(x), ylabel=_short(y), title=_title(rows), xlim=at[0][[0, -1]], ylim=at[1][[0, -1]])
    return ax


def _check_axis(axis: str, name: str, numeric: list[str]) -> str:
    if name not in numeric:
        raise ValueError(f"{axis} must be a numeric parameter that varies: {listing(numeric)}; got {name!r}.")
    return name


def _short(name: Any) -> str:
    return str(name).removeprefix("imputer__").removeprefix("estimator__")


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(getattr(value, "__name__", value))


def _title(rows: pd.DataFrame) -> str:
    submodel, term = rows[["submodel", "term"]].iloc[0]
    return term if submodel == "outcome" else f"{submodel}: {term}"
