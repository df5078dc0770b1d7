"""Predictions with limits, and their averages over a table."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core import Floats, check_flag, check_level, check_option, collect_warnings, listing, warn, warn_once_each
from .._data import as_container
from .._fitting import Declared, Quantity
from ._arms import Arms
from ._limits import confidence_limits
from ._marginal import AmongSurvivors
from ._moments import Moments, arm_moments, arm_posterior, pool_moments, row_estimates, row_moments, row_posterior
from ._sources import Fits, Rows


def predictions(model: Any, X: Any, quantity: str = "survival", times: Any = None, level: float = 0.95) -> pd.DataFrame:
    """Return each row's prediction, with its standard error and pointwise limits.

    They count the uncertainty of the coefficients, of the baseline hazard and of the imputations. For a row with
    holes the estimate is a mean over what those may be, and the limits also cover the spread of that.

    Parameters
    ----------
    model : fitted estimator
        An event-time or longitudinal model: alone, in a pipeline or a search, or pooled. A Bayesian model gives
        posterior means and equal-tailed limits.
    X : array or data frame
        It may have holes if an imputer comes before the model, or if that is a multistate one.
    quantity : str, default="survival"
        ``"cure"``, ``"survival"``, ``"relative_survival"``, ``"hazard"``, ``"restricted_mean"``, ``"incidence"``,
        ``"time_lost"``, ``"occupancy"`` or, for visits, ``"mean"``. An error lists those that the model has.
    times : float or array-like, optional
        Times from baseline, horizons or visits. The default is 50 times up to the last event, that event's time as
        the horizon, or the times or visits that were fitted.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    DataFrame
        ``row``, the position in X; ``time``, which is infinite for cure; ``state``, for occupancy; ``estimate``,
        ``se``, ``lower`` and ``upper``; and ``df``, for means.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.MixtureCure(features=["rx", "age"]).fit(X, y)
    >>> ck.predictions(model, X[:1], "survival", times=[365, 1825]).round(2)
       row    time  estimate    se  lower  upper
    0    0   365.0      0.80  0.02   0.74   0.84
    1    0  1825.0      0.58  0.04   0.51   0.65
    """
    level, fits = check_level(level), Fits(model, "predictions")
    declared = _declare(fits, quantity, times)

    def under(own: Declared, rows: Rows) -> Moments:
        if own.posterior:
            return row_posterior(own.fits, rows, level)
        return _over_fits(own, lambda fit: row_moments(fit, rows), lambda point: row_estimates(point, rows))

    moments = pool_moments([under(*each) for each in zip(declared, fits.for_predictions(X), strict=True)])
    limits = confidence_limits(moments, quantity, _cell_times(declared[0]), level)
    return _frame({"row": np.arange(len(moments.estimate))}, declared[0], moments, limits, quantity)


def standardize(
    model: Any,
    X: Any,
    by: Hashable | None = None,
    quantity: str = "survival",
    times: Any = None,
    *,
    values: Any = None,
    contrast: str | None = None,
    population: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    """Set a column to each of its levels in every row, and average the predictions: the g-formula.

    A contrast is a causal effect only if the model is right and X holds every confounder. When X is the table that a
    pooled model was fitted to, each fit averages over its own completed table.

    Parameters
    ----------
    model : fitted estimator
        As for `predictions`.
    X : array or data frame
        The subjects to average over. Each row counts once.
    by : column, optional
        Without it, the rows are averaged as they are.
    quantity : str, default="survival"
        As for `predictions`. ``"mean"`` gives least-squares means. The ``"hazard"`` is that of the averaged survival
        curve, in which each row counts as much as it survives.
    times : float or array-like, optional
        As for `predictions`.
    values : list, optional
        The values to give `by`, the reference first. A number with more than 10 distinct values needs them.
    contrast : {"difference", "ratio"}, optional
        Compare each value with the first.
    population : bool, default=False
        Count X as a random sample of the population of interest. Otherwise its rows are fixed.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    DataFrame
        The column `by`, then those of `predictions`. A contrast has no rows for the reference, and adds ``p_value``,
        which for a Bayesian model is NaN; ``attrs["reference"]`` names it.

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.MixtureCure(features=["rx", "age"]).fit(X, y)
    >>> ck.standardize(model, X, "rx", "cure", contrast="difference").drop(columns="time").round(2)
            rx  estimate    se  lower  upper  p_value
    0      Lev      0.01  0.04  -0.07   0.09     0.82
    1  Lev+5FU      0.17  0.04   0.09   0.25     0.00
    """
    level, fits, X = check_level(level), Fits(model, "standardize"), as_container(X)
    check_flag("population", population)
    declared, arms = _declare(fits, quantity, times), Arms(fits, X, by, values)
    if contrast is not None:
        check_option("contrast", contrast, ("difference", "ratio"))
        if len(arms.values) < 2:
            raise ValueError("A contrast needs a column `by` with two or more values to compare.")
    if population and X.shape[0] < 2:
        raise ValueError("population=True takes the rows of X as a sample, so it needs more than one.")
    if quantity == "hazard":
        pairs = zip(declared, _declare(fits, "survival", declared[0].times), strict=True)
        declared = [replace(own, fits=[AmongSurvivors(own.fits[0], survival.fits[0])]) for own, survival in pairs]

    def under(own: Declared, rows: Rows) -> Moments:
        if own.posterior:
            return arm_posterior(own.fits, rows, contrast, population, level)
        return _over_fits(
            own,
            lambda fit: arm_moments(fit, rows, contrast, population),
            lambda point: arm_moments(point, rows, contrast, False, errors=False).estimate,
        )

    each = map(arms.checked, fits.for_averages(X, arms.setters))
    moments = pool_moments([under(*pair) for pair in zip(declared, each, strict=True)])
    limits = confidence_limits(moments, None if contrast else quantity, _cell_times(declared[0]), level)
    keys = {} if by is None else {arms.label: arms.values[contrast is not None :]}
    if contrast is None:
        return _frame(keys, declared[0], moments, limits, quantity)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = 2 * special.stdtr(moments.df, -np.abs(moments.estimate) / np.sqrt(moments.variance))
    if contrast == "ratio":
        ratio, limits = np.exp(moments.estimate), np.exp(limits)
        moments = replace(moments, estimate=ratio, variance=ratio**2 * moments.variance)
        if np.isnan(ratio).any():
            warn("A ratio is NaN where the two averages differ in sign or one is 0. Use contrast='difference' there.")
    elif quantity not in ("mean", "hazard", "restricted_mean", "time_lost"):
        limits = np.clip(limits, -1, 1)
    table = _frame(keys, declared[0], moments, limits, quantity)
    table["p_value"], table.attrs["reference"] = np.nan if declared[0].posterior else p_value.ravel(), arms.values[0]
    return table


def _declare(fits: Fits, quantity: str, times: Any) -> list[Declared]:
    """Ask every fit for the quantity, at the same times."""
    first = fits.models[0]
    name, offered = type(first).__name__, first._quantities()
    if not offered:
        raise ValueError(f"{name} is neither an event-time nor a longitudinal model, so it has no such quantities.")
    if not isinstance(quantity, str) or quantity not in offered:
        raise ValueError(f"This {name} has no quantity {quantity!r}. Choose from {listing(offered, 10)}.")
    if reason := getattr(first, "no_standard_errors_", None):
        raise ValueError(f"This {name} has no covariance, from which limits are made. {reason}")
    with collect_warnings() as notices:
        declared = [first._declare(quantity, times)]
        declared += [
            own._declare(quantity, None if quantity == "cure" else declared[0].times) for own in fits.models[1:]
        ]
    warn_once_each(notices)
    if any(np.isnan(own.fits[0].covariance).any() for own in declared):
        raise ValueError(f"The covariance of this {name} lacks some terms, so there are no limits. Use fewer terms.")
    return declared


def _over_fits(
    declared: Declared, moments: Callable[[Quantity], Moments], estimate: Callable[[Quantity], Floats]
) -> Moments:
    pooled = pool_moments([moments(fit) for fit in declared.fits])
    return pooled if declared.point is None else replace(pooled, estimate=estimate(declared.point))


def _cell_times(declared: Declared) -> Any:
    return pd.Index(declared.times, tupleize_cols=False).to_numpy().repeat(len(declared.states or [0]))


def _frame(keys: dict[Any, Any], declared: Declared, moments: Moments, limits: Floats, quantity: str) -> pd.DataFrame:
    n_rows, n_cells = moments.estimate.shape
    columns = {name: pd.Index(labels, tupleize_cols=False).repeat(n_cells) for name, labels in keys.items()}
    columns["time"] = np.tile(_cell_times(declared), n_rows)
    if declared.states is not None:
        columns["state"] = np.tile(np.array(declared.states, dtype=object), n_rows * len(declared.times))
    results = {"estimate": moments.estimate, "se": np.sqrt(moments.variance), "lower": limits[0], "upper": limits[1]}
    if quantity == "mean":
        results["df"] = moments.df
    return pd.DataFrame(columns | {name: cells.ravel() for name, cells in results.items()})
