"""Trace plots of imputation streams and of Markov chains."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core import Term, listing
from .._fitting import best_fit, find_terms, last_step
from ..bayes import Posterior, draw_names
from ._canvas import panels
from ._imputation import fitted_imputer

_MOST_TRACES = 6


def plot_traces(model: Any, quantities: Term | Sequence[Term] | None = None, *, axes: Any = None) -> np.ndarray:
    """Plot the path of each imputation stream or Markov chain. Those that have converged overlap, and show no trend.

    Parameters
    ----------
    model : fitted imputer or Bayesian model, or a `PooledEstimator`, pipeline or search with one
    quantities : list, optional
        For an imputer, columns of ``trace_``; by default six: mean imputed values, and the parameters of highest
        R-hat. For a Bayesian model, terms; by default the three of highest R-hat, and then those of the lowest
        effective sample size.
    axes : array of matplotlib Axes, optional

    Returns
    -------
    ndarray of Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_cure_data(200, random_state=0)
    >>> imputer = ck.CureImputer(n_imputations=4, random_state=0).fit(X, y)
    >>> axes = ck.plotting.plot_traces(imputer, ["latency/x2", "imputed/x2"])
    >>> model = ck.OrderedSelectionRegressor("dose", n_draws=500, random_state=0)
    >>> model = model.fit(*ck.datasets.load_toothgrowth())
    >>> axes = ck.plotting.plot_traces(model, "dose[2] - dose[1]")
    """
    model = best_fit(model)
    if isinstance(last_step(model), Posterior):
        return _plot_chains(last_step(model), quantities, axes)
    return _plot_streams(fitted_imputer(model), quantities, axes)


def _plot_chains(model: Posterior, terms: Any, axes: Any) -> np.ndarray:
    check_is_fitted(model)
    index = model.params_.index
    if terms is None:
        worst = [*model.rhat_.dropna().nlargest(_MOST_TRACES // 2).index, *model.ess_.dropna().sort_values().index]
        labels = list(dict.fromkeys(worst or index))[:_MOST_TRACES]
    else:
        labels = [index[k] for k in find_terms(index, terms)]
    axes = panels(len(labels), axes)
    names = dict(zip(model.params_.index, draw_names(model.params_.index), strict=True))
    for ax, label in zip(axes, labels, strict=True):
        ax.plot(model.draws_[names[label]].T, linewidth=0.5, alpha=0.6)
        diagnosis = f"R-hat {model.rhat_[label]:.3f}, {model.ess_[label]:.0f} effective draws"
        ax.set_title("\n".join([*label, diagnosis]), fontsize="medium")
        ax.set_xlabel("Draw")
    return axes


def _plot_streams(imputer: Any, quantities: Any, axes: Any) -> np.ndarray:
    trace = getattr(imputer, "trace_", None)
    if trace is None or trace.empty:
        raise ValueError(f"This {type(imputer).__name__} ran no sweeps, so there are no traces to plot.")
    if quantities is None:
        worst = imputer.rhat_.sort_values(ascending=False).index.tolist()
        imputed = [name for name in worst if name.startswith("imputed/")][: _MOST_TRACES // 2]
        quantities = list(dict.fromkeys(imputed + worst))[:_MOST_TRACES]
    quantities = [quantities] if isinstance(quantities, str) else list(quantities)
    unknown = [name for name in quantities if name not in trace]
    if unknown:
        raise ValueError(f"There is no trace of {listing(unknown)}; choose from {listing(trace.columns, 30)}.")
    axes = panels(len(quantities), axes)
    for ax, name in zip(axes, quantities, strict=True):
        paths = trace[name].unstack("stream")
        ax.plot(paths.index, paths.to_numpy(), linewidth=0.6, alpha=0.5)
        ax.plot(paths.index, paths.mean(axis=1), color="black", linewidth=1.4)
        ax.set_title(f"{name}\nR-hat {imputer.rhat_[name]:.2f}", fontsize="medium")
        ax.set_xlabel("Sweep")
    return axes
