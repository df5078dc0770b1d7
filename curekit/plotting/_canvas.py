"""Figures and axes. matplotlib is optional, so it is imported only when a plot is made."""

from typing import Any

import numpy as np


def pyplot() -> Any:
    """Import pyplot, or say how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install curekit with its extra `plot`, or run: pip install matplotlib"
        ) from error
    return pyplot


def single_axes(ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """Return the user's axes, or those of a new figure."""
    if ax is None:
        ax = pyplot().subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, axes: Any = None, n_columns: int = 3, size: tuple[float, float] = (3.6, 2.6)) -> np.ndarray:
    """Return a flat array of `count` axes: the user's, or those of a new grid whose panels have this size."""
    if axes is not None:
        axes = np.ravel(axes)
        if len(axes) < count:
            raise ValueError(f"This plot has {count} panels, but axes has {len(axes)}.")
        return axes[:count]
    n_columns = min(count, n_columns)
    n_rows = -(-count // n_columns)
    figure = pyplot().figure(figsize=(size[0] * n_columns, size[1] * n_rows), layout="constrained")
    axes = np.array([figure.add_subplot(n_rows, n_columns, k + 1) for k in range(count)], dtype=object)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def ratio_axis(ax: Any, name: str = "y") -> None:
    """Put the axis "x" or "y" on a log scale, with plain numbers."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    ax.set(**{f"{name}scale": "log"})
    axis, (low, high) = getattr(ax, f"{name}axis"), getattr(ax, f"get_{name}lim")()
    wide = LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,))
    narrow = high < (4 if name == "x" else 10) * low  # labels side by side collide sooner
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]) if narrow else wide)
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter("{x:g}")
