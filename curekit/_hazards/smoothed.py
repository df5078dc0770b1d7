"""Cox baselines that are also given a hazard rate. Calling a baseline gives its cumulative hazard."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._core import Floats
from .._kernels.hidden import join_steps
from .cox import StepBaseline
from .weibull import WeibullBaseline

# Limits on the intervals of a smoothed Cox baseline: each has this many events, and there are no more than so many.
_MIN_EVENTS = 6
_MAX_INTERVALS = 60


@dataclass(frozen=True)
class Piecewise:
    """A hazard rate that is constant from each knot to the next, and goes on after the last."""

    knots: Floats
    cumulative: Floats
    rates: Floats

    def __call__(self, times: Floats) -> Floats:
        piece = np.searchsorted(self.knots[1:], times)
        return self.cumulative[piece] + self.rates[piece] * (times - self.knots[piece])

    def log_hazard(self, times: Floats) -> Floats:
        """Return the log hazard rate."""
        return np.log(self.rates)[np.searchsorted(self.knots[1:], times)]


@dataclass(frozen=True)
class Breslow(StepBaseline):
    """A Cox baseline, with the weighted number of events at each jump."""

    events: Floats

    @cached_property
    def smooth(self) -> Piecewise:
        """The baseline with a hazard rate, which the imputation of a hidden recurrence needs (appendix F).

        It agrees with the cumulative hazard at its knots. A rate from a single gap between events
        would be very noisy, and would draw each death back to its last cause; so an interval spans
        several events, fewer in the tails, where the events lie far apart.
        """
        if not len(self.times) or self.times[-1] == 0:
            return Piecewise(np.zeros(1), np.zeros(1), np.full(1, 1e-300))
        return Piecewise(*join_steps(self.times, self.increments, self.events, _MIN_EVENTS, _MAX_INTERVALS))


Baseline: TypeAlias = WeibullBaseline | Breslow


def average_baselines(baselines: Sequence[Breslow], times: Floats) -> Breslow:
    """Return the mean of Cox baselines, with its jumps moved forward to the sorted, distinct `times`."""
    increments, events = np.zeros((2, len(times)))
    for baseline in baselines:
        bins = np.minimum(np.searchsorted(times, baseline.times), len(times) - 1)
        increments += np.bincount(bins, baseline.increments, len(times)) / len(baselines)
        events += np.bincount(bins, baseline.events, len(times)) / len(baselines)
    kept = increments > 0
    return Breslow(times[kept], increments[kept], events[kept])
