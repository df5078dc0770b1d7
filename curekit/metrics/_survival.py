"""Concordance and the integrated Brier score.

A scorer sees only the test fold, so the censoring distribution is estimated there.
"""

from typing import Any

import numpy as np

from .._core import FOLD_ADVICE, Outcome, check_same_length, check_weights
from .._data import overall_outcome, read_follow_up, read_overall_survival, read_prediction_times, warn_if_misaligned
from .._fitting import concordance, innermost_model, predict_survival
from ._scorer import Scorer, takes_weights, warn_of_untestable, with_options
from ._weighted import brier_scores, middle_of_follow_up, uno_concordance


@takes_weights
def concordance_scorer(
    estimator: Any, X: Any, y: Outcome, *, tau: float | None = None, sample_weight: Any = None
) -> float:
    """Score the risks from ``predict`` by concordance: 0.5 is chance and 1 is perfect.

    Pass it as ``scoring``. For a multistate y it scores overall survival. Where a model of scikit-survival
    predicts times, a shorter one is a higher risk.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
    X, y : the test data
    tau : float, optional
        None gives Harrell's concordance, which allows for delayed entry. A time gives Uno's up to then, which
        does not depend on the censoring; see `make_concordance_scorer`.
    sample_weight : array-like of shape (n_subjects,), optional
        Frequency weights.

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
    warn_of_untestable(estimator)
    warn_if_misaligned(X, sample_weight, "sample_weight")
    if not getattr(innermost_model(estimator), "_predict_risk_score", True):  # scikit-survival's mark on a time
        risk = -risk
    if tau is None:
        return concordance(event, time, risk, sample_weight=sample_weight, entry=entry)
    weight = check_weights(sample_weight, len(time))
    kept = weight > 0
    event, time, risk, weight = event[kept], time[kept], risk[kept], weight[kept]
    # At the last time the censoring distribution can reach 0, so pairs are counted before it.
    tau = min(tau, time.max())
    if not (event & (time < tau)).any():
        raise ValueError(f"The test data have no event before tau={tau:g}, so there is nothing to score; raise tau.")
    return uno_concordance(event, time, risk, weight, tau)


@takes_weights
def integrated_brier_scorer(
    estimator: Any, X: Any, y: Outcome, *, times: Any = None, sample_weight: Any = None
) -> float:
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
    sample_weight : array-like of shape (n_subjects,), optional
        Frequency weights.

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
    weight = check_weights(sample_weight, len(time))
    warn_of_untestable(estimator)
    warn_if_misaligned(X, sample_weight, "sample_weight")
    kept = weight > 0
    event, time, weight = event[kept], time[kept], weight[kept]
    if not event.any():
        raise ValueError(f"y has no events, so there is nothing to score; {FOLD_ADVICE}.")
    if times is None:
        first, last = middle_of_follow_up(time, weight)
        last = min(last, time[time < time.max()].max(initial=time.min()))
        times = np.linspace(min(first, last), last, 50)
    grid = np.unique(read_prediction_times(times))
    if len(grid) < 2 or grid[0] < time.min() or grid[-1] >= time.max():
        raise ValueError(
            f"The Brier score needs two or more times within the test data's follow-up, from {time.min():g} to "
            f"before {time.max():g}; got {len(grid)}" + (f" from {grid[0]:g} to {grid[-1]:g}." if len(grid) else ".")
        )
    survival = predict_survival(estimator, X, grid)
    check_same_length(len(survival), len(kept))
    return -float(np.trapezoid(brier_scores(event, time, survival[kept], weight, grid), grid) / np.ptp(grid))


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
    return with_options(concordance_scorer, tau=read_prediction_times(tau, "tau").item())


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
    return with_options(integrated_brier_scorer, times=read_prediction_times(times))
