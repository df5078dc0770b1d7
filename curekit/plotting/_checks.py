"""Pictures that check a model against the data: Schoenfeld residuals, calibration and extrapolation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri
from sksurv.nonparametric import kaplan_meier_estimator

from .._core import Floats, Outcome, check_count, check_level, check_number, check_same_length, check_weights
from .._data import overall_outcome, read_follow_up
from .._fitting import call_model, declared_model, fitted_model, predict_survival
from ..competing import cumulative_incidence
from ._canvas import panels, single_axes

_KNOTS = np.linspace(0, 1, 4)


def plot_schoenfeld(
    model: Any, X: Any, y: Outcome, *, level: float = 0.95, axes: Any = None, sample_weight: Any = None
) -> np.ndarray:
    """Plot each term's scaled Schoenfeld residuals over time, with a smooth curve that estimates its effect then.

    Under proportional hazards the curve stays near the dashed line, which is the coefficient. Time is spaced by the
    events' ranks. `check_proportional_hazards` gives the tests.

    Parameters
    ----------
    model : fitted estimator
        A model of one event with hazard ratios: alone, in a pipeline or pooled.
    X, y
        The data of the fit.
    level : float, default=0.95
        The confidence level of the pointwise band.
    axes : array of matplotlib Axes, optional
        One for each term.
    sample_weight : array-like of shape (n_subjects,), optional
        Those of the fit, taken as frequencies.

    Returns
    -------
    ndarray of Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> axes = ck.plotting.plot_schoenfeld(ck.SurvivalRegression(features=["rx", "age"]).fit(X, y), X, y)
    """
    final, z = fitted_model(model), ndtri((1 + check_level(level)) / 2)
    if not hasattr(final, "residuals"):
        raise ValueError(f"plot_schoenfeld takes a model of one event, and got a {type(final).__name__}.")
    residuals = call_model(model, "residuals", X, y, "schoenfeld", sample_weight)
    if len(residuals) <= len(_KNOTS) + residuals.shape[1]:
        raise ValueError(f"{len(residuals)} events are too few to follow the effects over time.")
    # The last submodel that has a term is that of the hazard.
    coefficients = np.array([final.params_.xs(term, level="term").iloc[-1] for term in residuals])
    event, time, _ = read_follow_up(y)
    weight = check_weights(sample_weight, len(time))
    failed = np.flatnonzero(event & (weight > 0))
    weight, times = weight[failed[np.argsort(time[failed], kind="stable")]], residuals.index.to_numpy()
    covariance = np.atleast_2d(np.cov(residuals.to_numpy().T, aweights=weight, ddof=0))
    spread, so_far = np.sqrt(covariance.diagonal()), np.append(0.0, np.cumsum(weight)) / weight.sum()
    inverse = np.linalg.pinv(covariance / np.outer(spread, spread)) / np.outer(spread, spread)
    scaled, grid = coefficients + residuals.to_numpy() @ inverse, np.linspace(0, 1, 60)
    position = (so_far[np.searchsorted(times, times)] + so_far[np.searchsorted(times, times, "right")]) / 2
    basis = CubicSpline(_KNOTS, np.eye(len(_KNOTS)), bc_type="natural")
    smoother = basis(grid) @ np.linalg.pinv(np.sqrt(weight)[:, None] * basis(position))
    axes, ticks = panels(residuals.shape[1], axes), np.linspace(0.05, 0.95, 4)
    for ax, term, own, coefficient in zip(axes, residuals, scaled.T, coefficients, strict=True):
        deviation = np.sqrt(np.cov(own, aweights=weight, ddof=0))
        curve, margin = smoother @ (np.sqrt(weight) * own), z * deviation * np.linalg.norm(smoother, axis=1)
        ax.scatter(position, own, s=5, color="0.5", alpha=0.35, linewidths=0, rasterized=True)
        ax.fill_between(grid, curve - margin, curve + margin, color="C0", alpha=0.25, linewidth=0)
        ax.plot(grid, curve, color="C0", linewidth=1.8)
        ax.axhline(coefficient, color="0.2", linestyle="--", linewidth=1)
        ax.set_xticks(ticks, [f"{float(f'{time:.2g}'):g}" for time in times[np.searchsorted(so_far, ticks) - 1]])
        ax.set(title=term, xlabel="Time", ylabel="Log hazard ratio")
    return axes


def plot_calibration(
    model: Any, X: Any, y: Outcome, horizon: float, *, n_groups: int = 5, level: float = 0.95, ax: Any = None
) -> Any:
    """Plot the observed risk by a horizon against the predicted one, in groups of like predictions.

    The observed risk is one minus the Kaplan–Meier estimate or, under competing risks, the Aalen–Johansen estimate
    for the model's cause. On the data of the fit a model looks better than it is, so prefer other subjects.

    Parameters
    ----------
    model : fitted estimator
        Alone, in a pipeline or pooled.
    X, y : the subjects
        For a multistate y the risk is that of death.
    horizon : float
    n_groups : int, default=5
        The number of groups of equal size. Subjects with the same prediction stay together.
    level : float, default=0.95
        The confidence level of the observed risks.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.MixtureCure(features=["rx", "extent", "age"]).fit(X[:600], y[:600])
    >>> ax = ck.plotting.plot_calibration(model, X[600:], y[600:], horizon=1825)
    """
    at, level = np.array([check_number("horizon", horizon, 0)]), check_level(level)
    competing, y = "cause" in (getattr(getattr(y, "dtype", None), "names", None) or ()), overall_outcome(y)
    if competing and not hasattr(final := fitted_model(model), "predict_cumulative_incidence"):
        raise ValueError(
            f"y has competing causes, and this {type(final).__name__} predicts no cause's incidence. Give y as the "
            "model was fitted to it."
        )
    risk = (
        call_model(model, "predict_cumulative_incidence", X, at) if competing else 1 - predict_survival(model, X, at)
    )[:, 0]
    check_same_length(len(risk), len(y))
    cuts = np.quantile(risk, np.linspace(0, 1, check_count("n_groups", n_groups) + 1)[1:-1], method="lower")
    groups, points = np.searchsorted(cuts, risk), []
    for rows in (groups == group for group in np.unique(groups)):
        if competing:
            inner = fitted_model(model)
            cause = declared_model(getattr(inner, "estimator", inner)).cause
            table = cumulative_incidence(y[rows], times=at, level=level)
            observed = table.loc[table["cause"] == cause, ["estimate", "lower", "upper"]].to_numpy(float).sum(axis=0)
            if np.isnan(observed[0]):
                raise _too_late(y["time"][rows].max())
        else:
            times, survival, band = _kaplan_meier(y[rows], level)
            if times[-1] < horizon and survival[-1] > 0:
                raise _too_late(times[-1])
            observed = 1 - np.array([survival, *band[::-1]])[:, np.searchsorted(times, horizon, side="right") - 1]
        points.append([risk[rows].mean(), *observed])
    predicted, seen, lower, upper = np.array(points).T
    ax, top = single_axes(ax, (4.6, 4.6)), min(1.08 * np.nanmax(points), 1.0) or 1.0
    ax.plot([0, top], [0, top], color="0.5", linewidth=0.8)
    ax.errorbar(predicted, seen, np.abs([seen - lower, upper - seen]), marker="o", linestyle="", capsize=3, color="C0")
    ax.set(
        xlabel=f"Predicted risk by {horizon:g}", ylabel="Observed risk", xlim=(0, top), ylim=(0, top), aspect="equal"
    )
    return ax


def _too_late(last: float) -> ValueError:
    return ValueError(f"A group is followed to {last:g} only. Choose an earlier horizon, or fewer groups.")


def _kaplan_meier(y: Outcome, level: float) -> tuple[Floats, Floats, Floats]:
    """Return the times from 0, the estimate and its two limits."""
    event, time, entry = read_follow_up(y, need_events=False)
    times, survival, band = kaplan_meier_estimator(event, time, entry, conf_type="log-log", conf_level=level)
    return np.append(0.0, times), np.append(1.0, survival), np.column_stack([np.ones(2), band])


def plot_extrapolation(
    models: Mapping[Any, Any], X: Any, y: Outcome, horizon: float | None = None, *, ax: Any = None
) -> Any:
    """Plot several models' mean survival over the Kaplan–Meier curve and its 95% band, and on beyond follow-up.

    Models that fit alike can differ widely there, which no information criterion can settle.

    Parameters
    ----------
    models : dict
        Fitted models, pipelines or pooled estimators, by name.
    X, y : the subjects
        With delayed entry, all the curves start at the first entry.
    horizon : float, optional
        By default three times the longest follow-up.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> models = {"Weibull": ck.SurvivalRegression("weibull", ["rx"]), "Cure": ck.MixtureCure("lognormal", ["rx"])}
    >>> ax = ck.plotting.plot_extrapolation({name: model.fit(X, y) for name, model in models.items()}, X, y)
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("plot_extrapolation takes a dict of fitted models by name, as in {'Weibull': model}.")
    y = overall_outcome(y)
    (times, survival, band), entry = _kaplan_meier(y, 0.95), read_follow_up(y, need_events=False)[2]
    first = 0.0 if entry is None else float(entry.min())
    horizon = 3 * times[-1] if horizon is None else check_number("horizon", horizon, np.nextafter(first, np.inf))
    grid, ax = first + (horizon - first) * np.linspace(0, 1, 150) ** 2, single_axes(ax)
    ax.fill_between(times, *band, step="post", color="0.85", linewidth=0)
    ax.step(times, survival, where="post", color="0.1", linewidth=1.2, label="Kaplan–Meier", zorder=3)
    for k, (name, model) in enumerate(models.items()):
        curves = predict_survival(model, X, grid)
        check_same_length(len(curves), len(y))
        curves = curves / np.maximum(curves[:, :1], 1e-300) if first > 0 else curves
        ax.plot(grid, curves.mean(axis=0), color=f"C{k}", linewidth=1.6, label=str(name))
    ax.axvline(times[-1], color="0.5", linestyle=":", linewidth=1, label="End of follow-up")
    ax.set(xlabel="Time", ylabel="Survival", xlim=(first, horizon), ylim=(0, 1.02))
    ax.legend(frameon=False)
    return ax
