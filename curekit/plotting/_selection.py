"""Plots of Bayesian selection in the multistate cure model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core import Term
from .._fitting import best_fit, last_step
from ._forest import dot_panels, plot_forest


def _fitted(model: Any) -> Any:
    model = last_step(best_fit(model))
    check_is_fitted(model)
    return model


def _by_label(models: Any) -> dict[Any, Any]:
    """Label each model of a list by its prior."""
    if isinstance(models, Mapping):
        return dict(models)
    listed = models if isinstance(models, list | tuple) else [models]
    labels = [getattr(model, "prior", type(model).__name__) for model in map(_fitted, listed)]
    if not labels or len(set(labels)) < len(labels):
        raise ValueError("models must list fits with different priors; otherwise give a dict from label to model.")
    return dict(zip(labels, listed, strict=True))


def _inclusion(model: Any) -> pd.Series:
    if hasattr(model, "feature_inclusion_"):
        inclusion = model.feature_inclusion_
    else:
        inclusion = getattr(model, "inclusion_", pd.Series(dtype=float)).dropna()
    if inclusion is None or inclusion.empty:
        raise ValueError(
            f"This {type(model).__name__} selects nothing, so it has no inclusion probabilities. Fit one with "
            "covariates and a prior that selects, such as 'point_mass' or 'spike_slab'."
        )
    return inclusion


def plot_inclusion(models: Any, *, axes: Any = None) -> np.ndarray:
    """Plot the posterior probability that each feature is in the model, in a panel for each submodel.

    The line at one half marks off the median-probability model.

    Parameters
    ----------
    models : fitted Bayesian model, a list of them, or a dict from label to model
        Each needs a prior that selects. Those of a list are labelled by their priors.
    axes : array of matplotlib Axes, optional

    Returns
    -------
    ndarray of Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_multistate_data(400, n_informative=1, random_state=0)
    >>> model = ck.BayesianMultistateCure("point_mass", n_chains=2, random_state=0).fit(X, y)
    >>> [ax.get_title() for ax in ck.plotting.plot_inclusion(model)]
    ['incidence', 'recurrence', 'other_death', 'death_after_recurrence']
    """
    inclusions = {label: _inclusion(_fitted(model)) for label, model in _by_label(models).items()}
    tables = {label: pd.DataFrame({"coef": p, "lower": 0.0, "upper": p}) for label, p in inclusions.items()}
    keys = list(dict.fromkeys(key for table in tables.values() for key in table.index))
    axes = dot_panels(tables, keys, 0.5, axes, legend=len(tables) > 1)
    for ax in axes:
        ax.set(xlabel="Inclusion probability", xlim=(-0.02, 1.02))
    return axes


def plot_prior_comparison(
    models: Any,
    terms: Term | Sequence[Term] | None = None,
    *,
    level: float = 0.95,
    exponentiate: bool = False,
    axes: Any = None,
) -> np.ndarray:
    """Draw the forest plot of fits under different priors, side by side.

    Parameters
    ----------
    models : list of fitted models, or dict from label to model
        Those of a list are labelled by their priors. A maximum likelihood fit may be among them.
    terms, level, exponentiate, axes
        As for `plot_forest`.

    Returns
    -------
    ndarray of Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.make_multistate_data(400, n_informative=1, random_state=0)
    >>> fits = [ck.MultistateCureEM(), ck.BayesianMultistateCure(n_chains=2, random_state=0)]
    >>> axes = ck.plotting.plot_prior_comparison([model.fit(X, y) for model in fits])
    >>> axes[0].get_legend_handles_labels()[1]
    ['MultistateCureEM', 'horseshoe']
    """
    return plot_forest(_by_label(models), terms, level=level, exponentiate=exponentiate, axes=axes)
