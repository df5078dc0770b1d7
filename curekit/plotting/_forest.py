"""The forest plot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._core import Term
from .._fitting import best_fit, find_terms, last_step
from ..cure import EventModel
from ..pipeline import Pipeline
from ..pooling import PooledEstimator
from ._canvas import panels, ratio_axis

_NOT_EFFECTS = ("intercept", "log_scale", "log_shape")


def plot_forest(
    models: Any,
    terms: Term | Sequence[Term] | None = None,
    *,
    level: float = 0.95,
    exponentiate: bool = False,
    axes: Any = None,
) -> np.ndarray:
    """Plot coefficients with their intervals, in a panel for each submodel.

    Parameters
    ----------
    models : fitted model, or dict from label to fitted model
        Anything with a ``summary``. Several are drawn side by side.
    terms : list, optional
        By default every term but intercepts and the parameters of a baseline.
    level : float, default=0.95
    exponentiate : bool, default=False
        Show ratios, on a log axis.
    axes : array of matplotlib Axes, optional

    Returns
    -------
    ndarray of Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.MixtureCure(features=["rx", "sex"]).fit(X, y)
    >>> [ax.get_title() for ax in ck.plotting.plot_forest(model, exponentiate=True)]
    ['incidence', 'latency']
    """
    labelled = models if isinstance(models, Mapping) else {None: models}
    tables = {
        label: _summarised(model).summary(level=level, exponentiate=exponentiate) for label, model in labelled.items()
    }
    index = pd.MultiIndex.from_tuples(list(dict.fromkeys(key for table in tables.values() for key in table.index)))
    of_one_event = [own for own in map(_innermost, labelled.values()) if isinstance(own, EventModel)]
    if terms is None:
        baseline = {(own._timing, name) for own in of_one_event for name in own._baseline_terms}
        chosen = [key for key in index if key[1] not in _NOT_EFFECTS and key[0] != "baseline" and key not in baseline]
        chosen = chosen or list(index)
    else:
        chosen = [index[k] for k in find_terms(index, terms)]
    submodels = list(dict.fromkeys(name for name, _ in chosen))
    scales = {name: {own.effect_scale_ for own in of_one_event if own._timing == name} for name in submodels}
    if mixed := [name for name in submodels if len(scales[name]) > 1]:
        raise ValueError(
            f"The models' {mixed[0]} effects are hazard ratios and time ratios, which cannot share an axis. Plot them "
            "apart, or choose other `terms`."
        )
    axes = dot_panels(tables, chosen, 1 if exponentiate else 0, axes, legend=isinstance(models, Mapping))
    for ax, submodel in zip(axes, submodels, strict=True):
        scale = next(iter(scales[submodel]), "ratio" if exponentiate else "coefficient")
        ax.set_xlabel(
            f"{scale.removeprefix('log ' if exponentiate else '').capitalize()} with {100 * level:g}% interval"
        )
        if exponentiate:
            ratio_axis(ax, "x")
    return axes


def dot_panels(
    tables: Mapping[Any, pd.DataFrame], chosen: Sequence[Any], rule: float, axes: Any, legend: bool
) -> np.ndarray:
    """Draw each table's ``coef`` on a line from ``lower`` to ``upper``, for the chosen (submodel, term) pairs.

    A vertical line marks `rule`.
    """
    submodels = {name: [key for key in chosen if key[0] == name] for name, _ in chosen}
    height = 1.3 + max(map(len, submodels.values())) * (0.2 + 0.09 * len(tables))
    axes = panels(len(submodels), axes, 2 if len(submodels) == 4 else 3, (4.6, height))

    offsets = (np.arange(len(tables)) - (len(tables) - 1) / 2) * 0.55 / len(tables)
    for ax, (submodel, keys) in zip(axes, submodels.items(), strict=True):
        positions = np.arange(len(keys))
        ax.axvline(rule, color="0.6", linewidth=0.8)
        for k, (label, table) in enumerate(tables.items()):
            rows = table.reindex(keys)
            ax.hlines(positions + offsets[k], rows["lower"], rows["upper"], color=f"C{k}", linewidth=1.4)
            ax.plot(rows["coef"], positions + offsets[k], "osD^v"[k % 5], color=f"C{k}", markersize=4, label=label)
        ax.set_yticks(positions, [term for _, term in keys])
        ax.set(title=submodel, ylim=(len(keys) - 0.5, -0.5))
    if legend:
        handles = axes[0].get_legend_handles_labels()
        if axes[0].figure.get_layout_engine() is None:
            axes[0].legend(*handles, frameon=False)
        else:
            axes[0].figure.legend(*handles, loc="outside lower center", ncols=len(tables), frameon=False)
    return axes


def _innermost(model: Any) -> Any:
    """Return the fitted model inside searches and pipelines; of a pooled one, the first fit."""
    inner = last_step(best_fit(model))
    inner = inner.estimators_[0] if isinstance(inner, PooledEstimator) else inner
    return model if inner is model else _innermost(inner)


def _summarised(model: Any) -> Any:
    """Return what a search chose. A plain pipeline becomes ours, whose summary refuses a single imputation."""
    model = best_fit(model)
    return Pipeline(model.steps) if hasattr(model, "steps") and not isinstance(model, Pipeline) else model
