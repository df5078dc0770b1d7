"""What is known of each subject's path through the states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core import Bools, Floats, Outcome
from .._data import positive_durations

INCIDENCE = "incidence"
RECURRENCE = "recurrence"
OTHER = "other_death"
UNCURED = "other_death_uncured"
AFTER = "death_after_recurrence"
PERSISTENCE = "persistence"
PERSISTENT = "death_persistent"
SUBMODELS = (INCIDENCE, RECURRENCE, OTHER, UNCURED, AFTER, PERSISTENCE, PERSISTENT)

_NO_EVENTS = {
    RECURRENCE: "no subject has a recurrence. Check the coding of `recurrence`, or model death alone",
    OTHER: "no subject died without a recurrence. Check the coding of `death`, or model recurrence alone with "
    "MixtureCure",
    AFTER: "no subject died after a recurrence. Check the coding of `death`, or model recurrence alone with "
    "MixtureCure",
    PERSISTENT: "no persistent subject died. Check the coding of `death`, or leave the persistent subjects out",
}


def _restore_ties(durations: Floats, tolerance: float) -> Floats:
    """Merge differences of times that only rounding tells apart, so that ties do not depend on the unit."""
    order, merged = np.argsort(durations), np.empty(len(durations))
    first = np.diff(durations[order], prepend=-np.inf) > tolerance
    merged[order] = durations[order][first][np.cumsum(first) - 1]
    return merged


@dataclass(frozen=True)
class Histories:
    """One entry a subject in each array.

    `exit_time` ends the time seen in the first state. `stay` is the time from a recurrence to
    `death_time`. `cured` marks those known to be cured. `hidden` marks those who may have recurred
    unseen between `exit_time` and `death_time`.
    """

    recurred: Bools
    exit_time: Floats
    stay: Floats
    died: Bools
    death_time: Floats
    persistent: Bools
    cured: Bools
    hidden: Bools
    weight: Floats

    @classmethod
    def from_outcome(cls, y: Outcome, weight: Floats, cure_after: float, weibull: bool) -> "Histories":
        """Read a validated y. A Weibull model needs its durations positive."""
        recurred, died, persistent = (y[name].copy() for name in ("recurrence", "death", "persistent"))
        death_time = y["death_time"].copy()
        free = ~recurred & ~persistent
        cured = free & (y["recurrence_time"] > cure_after)
        hidden = free & ~cured & (y["recurrence_time"] < death_time)
        exit_time = np.where(recurred | hidden, y["recurrence_time"], death_time)
        stay = death_time - exit_time
        stay[recurred] = _restore_ties(stay[recurred], 1e-12 * death_time.max(initial=0.0))
        histories = cls(recurred, exit_time, stay, died, death_time, persistent, cured, hidden, weight)
        return histories.with_positive_durations() if weibull else histories

    def with_positive_durations(self) -> "Histories":
        """Give a zero duration half the smallest positive one of its kind."""
        exit_time, stay = self.exit_time.copy(), self.stay.copy()
        if self.recurred.any() and not stay[self.recurred].any():
            raise ValueError(
                "death_time equals recurrence_time for every recurrence, so a Weibull hazard of "
                "'death_after_recurrence' cannot be estimated. Check the two times."
            )
        first = ~self.persistent & ~self.hidden
        for durations, rows in ((exit_time, first), (exit_time, self.persistent), (stay, self.recurred)):
            durations[rows] = positive_durations(durations[rows])
        return replace(self, exit_time=exit_time, stay=stay, death_time=np.maximum(self.death_time, exit_time))

    def take(self, rows: Any) -> "Histories":
        """Return some of the subjects."""
        return Histories(*(field[rows] for field in vars(self).values()))

    @staticmethod
    def stack(parts: Sequence["Histories"]) -> "Histories":
        """Return several sets of subjects as one."""
        return Histories(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def transition(self, name: str) -> tuple[Bools, Bools, Floats]:
        """Return who is seen at risk of a transition, who seems to make it, and after how long."""
        if name == AFTER:
            return self.recurred, self.recurred & self.died, self.stay
        if name == PERSISTENT:
            return self.persistent, self.persistent & self.died, self.exit_time
        cleared = ~self.persistent
        if name == RECURRENCE:
            return cleared, self.recurred, self.exit_time
        return cleared, cleared & self.died & ~self.recurred, np.where(self.hidden, self.death_time, self.exit_time)

    def without_events(self, persistence: bool) -> list[str]:
        """Return the transitions that nobody makes."""
        return [
            name for name in _NO_EVENTS if (persistence or name != PERSISTENT) and not self.transition(name)[1].any()
        ]

    def require_events(self) -> None:
        """Refuse data in which a transition has no events."""
        for name in self.without_events(bool(self.persistent.any())):
            raise ValueError(f"y has no events for the transition {name!r}: {_NO_EVENTS[name]}.")

    def with_equal_follow_up(self) -> "Histories":
        """Return a rough version without hidden intervals, for starting values.

        Censoring death where follow-up for recurrence ends is consistent. If that would leave few
        other-cause deaths, the hidden intervals are taken to be free of recurrence instead.
        """
        deaths, none = self.transition(OTHER)[1], np.zeros_like(self.hidden)
        if 3 * self.weight[deaths & ~self.hidden].sum() < self.weight[deaths].sum():
            return replace(self, exit_time=np.where(self.hidden, self.death_time, self.exit_time), hidden=none)
        exit_time = np.where(self.hidden & (self.exit_time == 0), 1e-6 * self.death_time, self.exit_time)
        return replace(self, exit_time=exit_time, died=self.died & ~self.hidden, hidden=none)
