"""Plots of missing values and of their imputation."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data import as_container, column_labels, column_names, read_cells
from .._fitting import last_step
from ._canvas import panels, single_axes

_MOST_BARS = 8


def fitted_imputer(estimator: Any) -> Any:
    """Return the imputer of a pooled estimator or a pipeline, or the imputer itself."""
    imputer = getattr(last_step(estimator), "imputer_", None)
    if imputer is None:
        steps = [step for _, step in getattr(estimator, "steps", [(None, estimator)])]
        imputer = next((step for step in steps if hasattr(step, "completed")), estimator)
    check_is_fitted(imputer)
    return imputer


def plot_imputed(imputer: Any, columns: Sequence[Hashable] | None = None, *, axes: Any = None) -> np.ndarray:
    """Plot the distribution of each column's observed values against that of its imputed ones.

    They may rightly differ, since values need not be missing completely at random. Look for imputed
    values that are implausible.

    Parameters
    ----------
    imputer : fitted covariate imputer, or a `PooledEstimator` or pipeline with one
    columns : list, optional
        By default every incomplete column.
    axes : array of matplotlib Axes, optional

    Returns
    -------
    ndarray of Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_cure_data(200, random_state=0)
    >>> axes = ck.plotting.plot_imputed(ck.CureImputer(n_imputations=4, random_state=0).fit(X, y))
    """
    imputer = fitted_imputer(imputer)
    if not hasattr(imputer, "imputed_values"):
        raise ValueError(f"{type(imputer).__name__} keeps no imputed covariates, so there are none to plot.")
    schema, values = imputer._fitted_table()
    asked = schema.labels or schema.names if columns is None else [columns] if isinstance(columns, str) else columns
    incomplete = [column for column in asked if len(imputer.imputed_values(column)[0])]
    if not incomplete:
        raise ValueError("None of these columns had missing values, so there is nothing to plot.")
    axes = panels(len(incomplete), axes, size=(4.0, 3.0))
    for ax, label in zip(axes, incomplete, strict=True):
        position = schema.position(label, "columns")
        column, (rows, imputed) = schema.columns[position], imputer.imputed_values(label)
        observed = np.delete(values[:, position], rows)
        distinct = np.unique(observed)
        if imputer.column_types_[(schema.labels or schema.names)[position]] in ("binary", "ordinal", "categorical"):
            _compare_shares(ax, column.decode(distinct), column.decode(observed), imputed)
        else:
            _compare_distributions(ax, observed, imputed)
        ax.set_title(f"{column.name} ({len(rows)} missing)", fontsize="medium")
    axes[0].legend(frameon=False)
    return axes


def _compare_shares(ax: Any, levels: np.ndarray, observed: np.ndarray, imputed: np.ndarray) -> None:
    positions = np.arange(len(levels))
    shares = np.array([(imputed == level).mean(axis=1) for level in levels])
    ax.bar(positions - 0.2, [(observed == level).mean() for level in levels], 0.4, color="C0", label="Observed")
    ax.bar(positions + 0.2, shares.mean(axis=1), 0.4, color="C1", label="Imputed")
    ax.plot(positions + 0.2, shares, ".", color="0.25", markersize=3, alpha=0.5)
    labels = [format(level, "g") if isinstance(level, float) else str(level) for level in levels]
    ax.set_xticks(positions, labels, rotation=90 if len(levels) > _MOST_BARS else 0)
    ax.set_ylabel("Share")


def _compare_distributions(ax: Any, observed: np.ndarray, imputed: np.ndarray) -> None:
    for values in imputed:
        ax.ecdf(values, color="C1", linewidth=0.5, alpha=0.3)
    ax.ecdf(observed, color="C0", linewidth=2, label="Observed")
    ax.ecdf(imputed.ravel(), color="C1", linewidth=2, label="Imputed")
    ax.set_ylabel("Cumulative share")


def plot_missing(X: Any, *, max_patterns: int = 20, ax: Any = None) -> Any:
    """Plot which columns are missing together, with the number of subjects in each pattern.

    Parameters
    ----------
    X : array or data frame
    max_patterns : int, default=20
        Show this many of the commonest patterns.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> ax = ck.plotting.plot_missing(ck.datasets.load_colon()[0])
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['888', '23', '18']
    """
    X = as_container(X)
    names = column_names(column_labels(X), X.shape[1])
    read = [read_cells(X, j, name) for j, name in enumerate(names)]
    holes = np.column_stack([np.isnan(cells.data) if cells.levels is None else cells.data < 0 for cells in read])
    patterns, counts = np.unique(holes, axis=0, return_counts=True)
    shown = np.argsort(-counts, kind="stable")[:max_patterns]
    ax = single_axes(ax, (max(4.5, 1.5 + 0.45 * len(names)), 2.0 + 0.3 * len(shown)))
    edges = np.arange(len(names) + 1) - 0.5, np.arange(len(shown) + 1) - 0.5
    colours = np.where(patterns[shown][:, :, None], (0.85, 0.37, 0.05), (0.85, 0.88, 0.92))
    ax.pcolormesh(*edges, colours, edgecolors="white", linewidth=1.5)
    labels = [f"{name} ({count})" if count else name for name, count in zip(names, holes.sum(axis=0), strict=True)]
    ax.set_xticks(range(len(names)), labels, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(len(shown)), [f"{count:,}" for count in counts[shown]])
    hidden = f"; {len(counts) - len(shown)} rarer patterns not shown" if len(shown) < len(counts) else ""
    ax.set(ylabel="Subjects", ylim=(len(shown) - 0.5, -0.5), title=f"Missing values, in orange{hidden}")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return ax
