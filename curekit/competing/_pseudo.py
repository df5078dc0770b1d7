"""Jackknife pseudo-values of the cumulative incidence."""

from typing import Any

import numpy as np

from .._core import Floats, Outcome, check_option
from .._data import Failures, read_competing, read_prediction_times
from .._kernels.incidence import jackknife
from ._groups import Groups, read_groups
from ._time_terms import as_counts
from ._times import require_follow_up

TARGETS = ("incidence", "time_lost")


def pseudo_values(
    y: Outcome, times: Any, cause: Any = 1, *, censoring_by: Any = None, target: str = "incidence"
) -> Floats:
    """Return the exact leave-one-out pseudo-values of the Aalen–Johansen cumulative incidence.

    Subject i's value is ``n * F(t) - (n - 1) * F_without_i(t)`` (Klein and Andersen 2005). Without censoring
    it is the indicator of a failure from `cause` by time t. It stands in for that indicator in a regression
    if censoring does not depend on the covariates. The cost is O(n log n + n * n_times).

    Parameters
    ----------
    y : structured array
        From `competing_risks_outcome`. Every cause must be known; otherwise see `PseudoValueCIF`.
    times : float or array-like
        In any order. Beyond follow-up the estimate stays flat.
    cause : number or str, default=1
    censoring_by : array-like of shape (n_subjects,), optional
        Each subject's group. The pseudo-values are made within the groups, so censoring may differ between them.
    target : {"incidence", "time_lost"}, default="incidence"
        ``"time_lost"`` is the area under the incidence: the mean time lost to the cause by each time.

    Returns
    -------
    ndarray of shape (n_subjects, n_times)

    Examples
    --------
    >>> import curekit as ck
    >>> y = ck.competing_risks_outcome([1, 0, 2, 1], [1, 2, 3, 4])
    >>> ck.pseudo_values(y, times=[4]).ravel().round(3)
    array([ 1. ,  0.5, -0.5,  1.5])
    """
    check_option("target", target, TARGETS)
    failures, grid = read_competing(y, owner="pseudo_values"), read_prediction_times(times)
    if not len(failures.time):
        raise ValueError("y has no rows; there is nothing to estimate.")
    share = failures.code == failures.position(cause)
    if failures.unknown.any():
        raise ValueError(
            f"y has {failures.unknown.sum()} failures of unknown cause. Use PseudoValueCIF, which weights for them "
            "and keeps its pseudo_values_, or complete y with CauseImputer."
        )
    if target == "time_lost" and np.isinf(grid).any():
        raise ValueError("The time lost needs finite times, which are its horizons.")
    groups = None if censoring_by is None else read_groups(censoring_by, len(share), "censoring_by")
    if groups is not None:
        require_follow_up(failures, groups, grid)
    distinct, positions = np.unique(grid, return_inverse=True)
    pseudo = leave_one_out(failures, share.astype(float), distinct, None, groups, target == "time_lost")[0]
    return pseudo.T if np.array_equal(distinct, grid) else pseudo[positions].T


def leave_one_out(
    failures: Failures,
    share: Floats,
    times: Floats,
    weight: Floats | None = None,
    groups: Groups | None = None,
    time_lost: bool = False,
) -> tuple[Floats, Floats]:
    """Return the pseudo-values (sorted `times` by subjects), made within `groups`.

    Also returns the derivative of each subject's incidence in their own share, once their time has passed.
    """
    count = np.ones(len(share)) if weight is None else as_counts(weight)
    if groups is None:
        event, order = failures.event.view(np.uint8), np.argsort(failures.time)
        return jackknife(failures.time, event, share, order, times, count, time_lost)
    pseudo, own = np.empty((len(times), len(share))), np.empty(len(share))
    for _, rows in groups.members():
        pseudo[:, rows], own[rows] = leave_one_out(
            failures.take(rows), share[rows], times, count[rows], None, time_lost
        )
    return pseudo, own
