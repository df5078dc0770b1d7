"""The row likelihood of a discrete column, from its value at every level."""

import numpy as np

from .._core.typing import Floats, Ints
from .family import RowLikelihood


def tabulated(support: Floats, table: Floats) -> RowLikelihood:
    """Return the likelihood that looks candidates up in `table`, which is rows by the sorted `support`."""

    def log_likelihood(candidates: Floats, rows: Ints | slice) -> Floats:
        own = table[rows]
        # The usual request is for every level in order, and comparing bytes is the quickest way to tell.
        if candidates.shape == own.shape and candidates.tobytes() == support.tobytes() * len(own):
            return own.copy()
        return own.take(np.arange(0, own.size, len(support))[:, None] + support.searchsorted(candidates))

    return log_likelihood
