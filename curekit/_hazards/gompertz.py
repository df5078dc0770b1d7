"""The Gompertz baseline."""

import numpy as np
from scipy.special import exprel

from .._core import Floats


def gompertz_hazard(rate: Floats, time: Floats) -> Floats:
    """Return the cumulative hazard (exp(rate * time) - 1) / rate."""
    return time * exprel(np.minimum(rate * time, 300.0))


def log_exprel_derivatives(z: Floats) -> tuple[Floats, Floats]:
    """Return the first two derivatives of log((exp(z) - 1) / z), from their series near 0."""
    near = np.abs(z) < 0.01
    safe = np.where(near, 1.0, z)
    inverse = 1 / np.expm1(np.minimum(safe, 300.0))
    first = np.where(near, 0.5 + z / 12 - z**3 / 720, 1 + inverse - 1 / safe)
    return first, np.where(near, 1 / 12 - z**2 / 240, 1 / safe**2 - inverse * (1 + inverse))
