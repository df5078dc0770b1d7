"""Concordance and the integrated Brier score.

A scorer sees only the test fold, so the censoring distribution is estimated there.
"""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, TypeAlias

import numpy as np

from .._core import Outcome, check_same_length
from .._data import overall_outcome, read_follow_up, read_overall_survival, read_prediction_times, survival_outcome
from .._fitting import concordance, predict_survival, tie_tolerance

Scorer: TypeAlias = Callable[[Any, Any, Outcome], float]


def concordance_scorer(estimator: Any, X: Any, y: Outcome, *, tau: float | None = None) -> float:
    """Score the risks from ``predict`` by concordance: 0.5 is chance and 1 is perfect.

    Pass it as ``scoring``. For a multistate y it scores overall survival.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
    X, y : the test data
    tau : float, optional
        None gives Harrell's concordance, which allows for delayed entry. A time gives Uno's up to then, which
        does not depend on the censoring; see `make_concordance_scorer`.

    Returns
    -------
    float

    Examples
    --------
    >>> import curekit as ck
    >>> from sklearn.model_selection import cross_val_score
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.MixtureCure(features=["rx", "extent"])
    >>> cross_val_score(model, X, y, scoring=ck.metrics.concordance_scorer, cv=3).round(1)
    array([0.6, 0.6, 0.6])
    """
    event, time, entry = read_follow_up(overall_outcome(y), need_events=False)
    if tau is not None:
        read_overall_survival(y, "Uno's concordance")
    risk = np.asarray(estimator.predict(X), dtype=float)
    check_same_length(len(risk), len(time))
    if tau is None:
        return concordance(event, time, risk, entry=entry)
    # At the last time the censoring distribution can reach 0, so pairs are counted before it.
    tau = min(tau, time.max())
    if not (event & (time < tau)).any():
        raise ValueError(f"The test data have no event before tau={tau:g}, so there is nothing to score; raise tau.")
    outcome = survival_outcome(event, time)
    from sksurv.metrics import concordance_index_ipcw  # slow to import

    return float(concordance_index_ipcw(outcome, outcome, risk, tau, tied_tol=tie_tolerance(risk))[0])


def integrated_brier_scorer(estimator: Any, X: Any, y: Outcome, *, times: Any = None) -> float:
    """Score the curves from ``predict_survival_function`` by **minus** the integrated Brier score.

    Pass it as ``scoring``; 0 is perfect. For a multistate y it scores overall survival. Censoring must
    not depend on the covariates.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
    X, y : the test data
    times : array-like, optional
        The grid of the integral, within the fold's follow-up; see `make_integrated_brier_scorer`. The
        default is 50 equal steps from the 10th to the 90th percentile of the fold's observed times.

    Returns
    -------
    float

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_colon()
    >>> model = ck.MixtureCure(features=["rx", "extent"]).fit(X, y)
    >>> round(ck.metrics.integrated_brier_scorer(model, X, y), 2)
    -0.22
    """
    event, time = read_overall_survival(y, "The Brier score")
    if not event.any():
        raise ValueError("y has no events, so there is nothing to score; use larger or stratified folds.")
    if times is None:
        inside = time[time < time.max()]
        last = min(np.percentile(time, 90), inside.max(initial=time.min()))
        times = np.linspace(min(np.percentile(time, 10), last), last, 50)
    grid = np.unique(read_prediction_times(times))
    if len(grid) < 2 or grid[0] < time.min() or grid[-1] >= time.max():
        raise ValueError(
            f"The Brier score needs two or more times within the test data's follow-up, from {time.min():g} to "
            f"before {time.max():g}; got {len(grid)} from {grid[0]:g} to {grid[-1]:g}."
        )
    survival = predict_survival(estimator, X, grid)
    check_same_length(len(survival), len(time))
    outcome = survival_outcome(event, time)
    from sksurv.metrics import integrated_brier_score  # slow to import

    return -float(integrated_brier_score(outcome, outcome, survival, grid))


def make_concordance_scorer(tau: float) -> Scorer:
    """Return `concordance_scorer` for Uno's concordance up to the time `tau`.

    Parameters
    ----------
    tau : float
        Events after this time are not counted.

    Returns
    -------
    callable
        A scorer, to pass as ``scoring``.

    Examples
    --------
    >>> import curekit as ck
    >>> scoring = ck.metrics.make_concordance_scorer(tau=5 * 365)
    """
    return update_wrapper(partial(concordance_scorer, tau=read_prediction_times(tau, "tau").item()), concordance_scorer)


def make_integrated_brier_scorer(times: Any) -> Scorer:
    """Return `integrated_brier_scorer` on fixed times, so that every fold is scored over the same period.

    Parameters
    ----------
    times : array-like
        The grid of the integral, within every fold's follow-up.

    Returns
    -------
    callable
        A scorer, to pass as ``scoring``.

    Examples
    --------
    >>> import curekit as ck
    >>> scoring = ck.metrics.make_integrated_brier_scorer(times=range(180, 1826, 30))
    """
    return update_wrapper(partial(integrated_brier_scorer, times=read_prediction_times(times)), integrated_brier_scorer)
