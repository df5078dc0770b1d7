"""Concordance and the Brier score for one cause among competing risks, where some causes may be unknown.

A scorer sees only the test fold. The censoring distribution is estimated there, and so are the two models
that turn an unknown cause into a share, as for `PseudoValueCIF`'s "aipw".
"""

from typing import Any

import numpy as np

from .._core import FOLD_ADVICE, Outcome, check_same_length, check_weights
from .._data import read_competing, read_prediction_times, warn_if_misaligned
from .._fitting import call_model, concordance
from ..competing import cause_brier, shares_for_model
from ._scorer import Scorer, takes_weights, warn_of_untestable, with_options
from ._weighted import middle_of_follow_up


@takes_weights
def cause_concordance_scorer(estimator: Any, X: Any, y: Outcome, *, sample_weight: Any = None) -> float:
    """Score the risks from ``predict`` by concordance for the estimator's cause: 0.5 is chance and 1 is perfect.

    A subject who fails of the cause should rank above those who are then event-free, and above those who have
    already failed of another cause. A failure of unknown cause counts in part as each. Under delayed entry a
    failure is compared only with those who had entered.
    Like Harrell's concordance, it depends on the length of follow-up.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
    X, y : the test data
    sample_weight : array-like of shape (n_subjects,), optional
        Frequency weights. The models that share out unknown causes take none.

    Returns
    -------
    float

    Examples
    --------
    >>> import curekit as ck
    >>> from sklearn.model_selection import cross_val_score
    >>> X, y = ck.datasets.make_competing_risks(3000, covariate="normal", random_state=0)
    >>> cross_val_score(ck.PseudoValueCIF(), X, y, scoring=ck.metrics.cause_concordance_scorer, cv=2).round(1)
    array([0.6, 0.6])
    """
    failures = read_competing(y, need_events=False, entry=True)
    warn_of_untestable(estimator)
    warn_if_misaligned(X, sample_weight, "sample_weight")
    risk = np.asarray(estimator.predict(X), dtype=float)
    check_same_length(len(risk), len(failures.time))
    shares = shares_for_model(estimator, X, failures)[1]
    return concordance(failures.event, failures.time, risk, shares, sample_weight, failures.entry)


@takes_weights
def cause_brier_scorer(estimator: Any, X: Any, y: Outcome, *, times: Any = None, sample_weight: Any = None) -> float:
    """Score ``predict_cumulative_incidence`` by **minus** the Brier score, averaged over time; 0 is perfect.

    Censoring must not depend on the covariates. Causes may be unknown at random, given the time and the
    complete columns.

    Parameters
    ----------
    estimator : fitted estimator or pipeline
    X, y : the test data
    times : float or array-like, optional
        One time, or the grid of an integral, within the fold's follow-up; see `make_cause_brier_scorer`. The
        default is 50 equal steps from the 10th to the 90th percentile of the fold's observed times.
    sample_weight : array-like of shape (n_subjects,), optional
        Frequency weights. The models that share out unknown causes take none.

    Returns
    -------
    float

    Examples
    --------
    >>> import curekit as ck
    >>> X, y = ck.datasets.load_mgus2()
    >>> model = ck.CauseSpecificCox(features=["age", "sex"]).fit(X, y)
    >>> round(ck.metrics.cause_brier_scorer(model, X, y, times=120), 2)
    -0.06
    """
    failures = read_competing(y, need_events=False, owner="The Brier score")
    weight = check_weights(sample_weight, len(failures.time))
    warn_of_untestable(estimator)
    warn_if_misaligned(X, sample_weight, "sample_weight")
    if not (failures.event & (weight > 0)).any():
        raise ValueError(f"y has no events, so there is nothing to score; {FOLD_ADVICE}.")
    if times is None:
        first, last = middle_of_follow_up(failures.time, weight)
        times = np.linspace(first, last, 50)
    grid = np.unique(read_prediction_times(times))
    if not len(grid) or np.isinf(grid[-1]):
        raise ValueError(f"The Brier score needs one or more finite times; got {times!r}.")
    incidence = call_model(estimator, "predict_cumulative_incidence", X, grid)
    check_same_length(len(incidence), len(failures.time))
    scores = cause_brier(failures, shares_for_model(estimator, X, failures)[1], incidence, grid, weight)
    return -float(scores[0] if len(grid) == 1 else np.trapezoid(scores, grid) / np.ptp(grid))


def make_cause_brier_scorer(times: Any) -> Scorer:
    """Return `cause_brier_scorer` on fixed times, so that every fold is scored over the same period.

    Parameters
    ----------
    times : float or array-like
        One time, or the grid of an integral, within every fold's follow-up.

    Returns
    -------
    callable
        A scorer, to pass as ``scoring``.

    Examples
    --------
    >>> import curekit as ck
    >>> scoring = ck.metrics.make_cause_brier_scorer(times=range(12, 241, 12))
    """
    return with_options(cause_brier_scorer, times=read_prediction_times(times))
