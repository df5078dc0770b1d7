"""Whether the streams have forgotten where they started."""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import stdtrit

from .._core import Bools, Floats

CONVERGED_RHAT = 1.1
"""`max_iter="auto"` goes on until R-hat is below this."""

ALARMING_RHAT = 1.5
"""A fixed number of sweeps gets a warning above this.

Each stream gives only its last draw, so it need not have mixed over many; this is roughly where the
sweeps stop outlasting the streams' memory.
"""

MIN_SWEEPS = 4


@dataclass(frozen=True)
class Diagnosis:
    """For each monitored quantity: R-hat across the streams, and whether they all still move one way."""

    rhat: Floats
    drifting: Bools

    def unsettled(self, limit: float) -> Bools:
        """Mark the quantities that have not converged. An R-hat that cannot be computed does not count."""
        return (self.rhat > limit) | self.drifting


def diagnose(trace: Floats) -> Diagnosis:
    """Judge the second half of a trace, given as streams by sweeps by quantities."""
    n_streams, n_sweeps, n_quantities = trace.shape
    rhat, drifting = np.full(n_quantities, np.nan), np.zeros(n_quantities, dtype=bool)
    if n_sweeps < MIN_SWEEPS:
        return Diagnosis(rhat, drifting)
    window = trace[:, -max(n_sweeps // 2, MIN_SWEEPS) :]
    window = window - window[0, 0]
    spread = window.std(axis=(0, 1))
    moving = spread > 0
    rhat[~moving] = 1.0
    if not moving.any():
        return Diagnosis(rhat, drifting)
    window = window[:, :, moving] / spread[moving]
    with np.errstate(divide="ignore", invalid="ignore"):
        method = "identity" if n_streams > 1 else "split"
        chains = window if n_streams > 1 else np.concatenate([window, window])
        rhat[moving] = array_stats.rhat(chains, chain_axis=0, draw_axis=1, method=method)

    # Streams that share a bad start agree with each other while they drift, so R-hat alone would pass them.
    if n_streams > 1:
        half = window.shape[1] // 2
        change = window[:, -half:].mean(axis=1) - window[:, :half].mean(axis=1)
        noise = stdtrit(n_streams - 1, 1 - 0.0005 / moving.sum()) * change.std(axis=0, ddof=1) / np.sqrt(n_streams)
        drifting[moving] = np.abs(change.mean(axis=0)) > np.maximum(noise, 0.2)
    return Diagnosis(rhat, drifting)
