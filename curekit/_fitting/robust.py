"""The sandwich covariance."""

import numpy as np

from .._core import Floats

_ROWS = 65_536


def sandwich(scores: Floats, information: Floats, to_user: Floats) -> Floats:
    """Return the covariance of `to_user` @ x, as a sum of squares, which no rounding can make negative.

    `scores` has a row for each independent unit: a subject, or the sum over a cluster.
    """
    bread, total = np.linalg.solve(information, to_user.T), np.zeros_like(information)
    for start in range(0, len(scores), _ROWS):
        influence = scores[start : start + _ROWS] @ bread
        total += influence.T @ influence
    return total
