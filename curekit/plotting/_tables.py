"""The heat map of a two-way table."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._fitting import best_fit, last_step
from ..bayes import level_texts
from ._canvas import single_axes

_MOST_LABELLED = 10
"""With more levels than this on a side, numbers would not fit in the cells."""


def plot_cell_means(model: Any, *, probability: bool = False, ax: Any = None) -> Any:
    """Plot the posterior cell means of an ordered-selection model as a heat map.

    Up to 10 × 10, each cell shows its mean, its posterior deviation and its number of subjects. Empty cells, which
    rest on the prior and their neighbours, are hatched.

    Parameters
    ----------
    model : fitted `OrderedSelectionRegressor` or `OrderedSelectionClassifier`, or a pipeline that ends in one
    probability : bool, default=False
        For a classifier, show probabilities in place of log odds.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> model = ck.OrderedSelectionRegressor("dose", n_draws=500, random_state=0)
    >>> model = model.fit(*ck.datasets.load_toothgrowth())
    >>> ck.plotting.plot_cell_means(model).get_xlabel()
    'dose'
    """
    model = last_step(best_fit(model))
    check_is_fitted(model)
    if not hasattr(model, "cell_means_"):
        raise ValueError(f"{type(model).__name__} has no table of cell means; pass an ordered-selection model.")
    if probability and not hasattr(model, "classes_"):
        raise ValueError("probability=True needs a classifier; this model's cell means are in the units of y.")
    table = model.cell_probabilities_ if probability else model.cell_means_
    sds = (model.cell_probability_sds_ if probability else model.cell_sds_).to_numpy()
    means, counts = table.to_numpy(), model.cell_counts_.to_numpy()

    ax = single_axes(ax, (min(2.2 + 1.15 * means.shape[1], 14), min(1.2 + 0.75 * means.shape[0], 9)))
    image = ax.imshow(means, cmap="viridis", aspect="auto")
    label = "Mean"
    if hasattr(model, "classes_"):
        label = f"{'Probability' if probability else 'Log odds'} of y = {model.classes_[1]}"
    ax.figure.colorbar(image, ax=ax, label=label)
    ax.set_xticks(range(means.shape[1]), level_texts(table.columns), rotation=90 * (means.shape[1] > _MOST_LABELLED))
    ax.set_yticks(range(means.shape[0]), level_texts(table.index))
    ax.set(xlabel=table.columns.name, ylabel=table.index.name)
    digits = max(0, 1 - int(np.floor(np.log10(np.median(sds)))))
    for j, k in np.ndindex(means.shape):
        colour = "black" if image.norm(means[j, k]) > 0.55 else "white"
        if counts[j, k] == 0:
            ax.fill_between([k - 0.5, k + 0.5], j - 0.5, j + 0.5, fc="none", ec=colour, hatch="//", lw=0, alpha=0.35)
        if max(means.shape) <= _MOST_LABELLED:
            text = f"{means[j, k]:.{digits}f} ± {sds[j, k]:.{digits}f}\nn = {counts[j, k]:,.10g}"
            ax.text(k, j, text, ha="center", va="center", color=colour, fontsize="small")
    return ax
