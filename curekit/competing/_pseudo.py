"""Jackknife pseudo-values of the cumulative incidence."""

from typing import Any

import numpy as np

from .._core import Floats, Outcome
from .._data import Failures, read_competing, read_prediction_times
from .._kernels.incidence import jackknife


def pseudo_values(y: Outcome, times: Any, cause: Any = 1) -> Floats:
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
    failures, grid = read_competing(y), read_prediction_times(times)
    if not len(failures.time):
        raise ValueError("y has no rows; there is nothing to estimate.")
    share = failures.code == failures.position(cause)
    if failures.unknown.any():
        raise ValueError(
            f"y has {failures.unknown.sum()} failures of unknown cause. Use PseudoValueCIF, which weights for them "
            "and keeps its pseudo_values_, or complete y with CauseImputer."
        )
    if (np.diff(grid) >= 0).all():
        return leave_one_out(failures, share.astype(float), grid)[0].T
    distinct, positions = np.unique(grid, return_inverse=True)
    return leave_one_out(failures, share.astype(float), distinct)[0][positions].T


def leave_one_out(failures: Failures, share: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Return the pseudo-values (sorted `times` by subjects), and their derivatives in each subject's own share."""
    return jackknife(failures.time, failures.event.view(np.uint8), share, np.argsort(failures.time), times)
