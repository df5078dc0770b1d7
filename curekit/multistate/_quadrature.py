"""The tanh-sinh rule, which copes with a power singularity at either end of an interval."""

from dataclasses import dataclass

import numpy as np

from .._core import Floats
from .._fitting import softplus


@dataclass(frozen=True)
class Rule:
    """Nodes on the unit interval, as the logs of their distances from 0 and from 1, and their log weights."""

    log_from_start: Floats
    log_to_end: Floats
    log_weight: Floats


def tanh_sinh(step: float, reach: float) -> Rule:
    """Return the rule with this step. It comes within exp(-pi * sinh(reach)) of each end."""
    count = int(np.ceil(reach / step))
    position = step * np.arange(-count, count + 1)
    log_odds = np.pi * np.sinh(position)
    from_start, to_end = -softplus(-log_odds), -softplus(log_odds)
    return Rule(from_start, to_end, np.log(step * np.pi * np.cosh(position)) + from_start + to_end)
