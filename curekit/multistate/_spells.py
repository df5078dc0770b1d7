"""The time that subjects spend at risk of each transition, which no covariate and no weight changes."""

from functools import cached_property

import numpy as np

from .._core import Floats, Ints
from .._kernels.ranks import rank_times
from ..cure import FollowUp
from ._histories import AFTER, OTHER, PERSISTENT, RECURRENCE, Histories


class Spells:
    """The subjects at risk of one transition, less those with a hidden interval.

    Attributes
    ----------
    rows : where they lie in `histories`, or None if they are everyone
    event, time : 1 for those who make the transition, and how long each is at risk
    """

    def __init__(self, histories: Histories, name: str) -> None:
        at_risk, event, time = histories.transition(name)
        kept = at_risk & ~histories.hidden
        self.histories, self.name, self.rows = histories, name, None if kept.all() else kept.nonzero()[0]
        self.event, self.time = self.of(event).astype(float), self.of(time)

    def of(self, everyone: np.ndarray) -> np.ndarray:
        """Return these subjects' rows of an array."""
        return everyone if self.rows is None else everyone.take(self.rows, axis=0)

    @cached_property
    def log_time(self) -> Floats:
        """The logarithm of `time`, which a Weibull model keeps positive; in every row of `histories`."""
        if self.rows is None:
            return np.log(self.time)
        log_time = np.zeros(len(self.histories.weight))
        log_time[self.rows] = np.log(self.time)
        return log_time

    @cached_property
    def status(self) -> np.ndarray:
        """1 for an event, -1 for a subject known to be cured, and 0 for any other."""
        return np.subtract(self.event > 0, self.of(self.histories.cured) & (self.event == 0), dtype=np.int8)

    @cached_property
    def ranks(self) -> tuple[Floats, Ints]:
        """The distinct event times, and each subject's bin."""
        return rank_times(np.ascontiguousarray(self.time), self.event)

    def follow_up(self, weight: Floats) -> FollowUp:
        """Return the outcome of a mixture cure model under these subjects' weights."""
        # A time beyond all others marks a subject as cured, whose time at risk then counts for nothing.
        cure_after = self.time.max()
        return FollowUp(self.event > 0, np.where(self.status < 0, 2 * cure_after + 1, self.time), weight, cure_after)


def spells_of(histories: Histories, persistence: bool) -> dict[str, Spells]:
    """Return the spells of each transition."""
    return {name: Spells(histories, name) for name in [RECURRENCE, OTHER, AFTER] + [PERSISTENT] * persistence}
