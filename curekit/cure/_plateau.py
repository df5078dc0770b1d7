"""Whether follow-up is long enough to tell the cured from those who have yet to fail."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Bools, Floats, IdentifiabilityWarning, warn
from .._data import read_prediction_times

# The tail's hazard is fitted to this last share of follow-up, or to more if that has fewer events than this.
_TAIL_SHARE, _TAIL_EVENTS = 0.45, 20
_CELLS = (np.arange(32) + 0.5) / 32
# The fall of the log hazard over the tail, from none to so steep that nothing is left to come.
_FALLS = np.geomspace(1e-3, 60, 100)
_DECAY = np.exp(-np.outer(_FALLS, _CELLS))

_MOST_TO_COME, _MOST_SURVIVORS_TO_FAIL = 0.065, 1 / 3
_FEW_AT_RISK, _MOST_LAST_DROP = 25, 0.04


def resolve_cure_after(cure_after: Any, baseline: str, event_times: Floats) -> float:
    """Return the time after which a censored subject counts as cured; infinity for no cut-off."""
    if isinstance(cure_after, str) and cure_after == "auto":
        return float(event_times.max()) if baseline == "cox" else np.inf
    if cure_after is None:
        return np.inf
    if isinstance(cure_after, str | bool) or np.ndim(cure_after) != 0:
        raise ValueError(f"cure_after must be 'auto', a time, or None for no cut-off; got {cure_after!r}.")
    return float(read_prediction_times(cure_after, "cure_after")[0])


@dataclass(frozen=True)
class Tail:
    """What the end of follow-up says of a plateau. With delayed entry, survival counts from `start`.

    Attributes
    ----------
    start, end : the first and last time with at least 10 subjects at risk, and 1% of the most there ever are
    survival : the Kaplan–Meier estimate at `end`
    tail_start, tail_events : the hazard is fitted to this many events, from that time to `end`
    hazard : the fitted hazard at `end`
    survivors_to_fail : the share of those free of the event at `end` who would have it in as long a follow-up again
    events_to_come : the share of all events, seen and projected, that theirs would be
    last_events, last_drop : the number of events with few still at risk, and how far they lower the estimate
    last_firm_event : the time of the last event before those; NaN if there is none
    """

    start: float
    end: float
    survival: float
    tail_start: float
    tail_events: float
    hazard: float
    survivors_to_fail: float
    events_to_come: float
    last_events: float
    last_drop: float
    last_firm_event: float

    @property
    def has_plateau(self) -> bool:
        """Whether the events have nearly run out, and left somebody."""
        few_to_come = self.events_to_come <= _MOST_TO_COME and self.survivors_to_fail <= _MOST_SURVIVORS_TO_FAIL
        return few_to_come and self.survival > 0 and self.end > self.start

    @property
    def hangs_on_last_events(self) -> bool:
        """Whether events among the last few subjects move the level at which the curve ends."""
        return self.last_drop > _MOST_LAST_DROP and not np.isnan(self.last_firm_event)


class _AtRisk:
    """The weight of the subjects with entry < t <= time, as a function of t."""

    def __init__(self, time: Floats, weight: Floats, entry: Floats | None) -> None:
        self.sides = [_from_each(time, weight)] + ([] if entry is None else [_from_each(entry, weight)])

    def __call__(self, times: Floats) -> Floats:
        left, *to_enter = (total[np.searchsorted(ends, times)] for ends, total in self.sides)
        return left - to_enter[0] if to_enter else left


def _from_each(time: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the sorted times, and the weight from each on."""
    order = np.argsort(time, kind="stable")
    return time[order], np.append(weight[order][::-1].cumsum()[::-1], 0.0)


def _fit_tail(position: Floats, events: Floats, exposure: Floats) -> tuple[float, float]:
    """Fit a hazard that is constant or falls exponentially on (0, 1]. Return its value at 1, and its rate of fall."""
    if not len(events) or not exposure.any():
        return 0.0, float(_FALLS[-1])
    # At the maximum of the likelihood, the events' mean position is the expected one.
    expected = _DECAY @ (exposure * _CELLS) / (_DECAY @ exposure)
    fall = float(np.interp(-(events @ position) / events.sum(), -expected, _FALLS))
    return float(events.sum() / (np.exp(fall * (1 - _CELLS)) @ exposure)), fall


def describe_tail(event: Bools, time: Floats, weight: Floats, entry: Floats | None = None) -> Tail:
    """Project the hazard at the end of follow-up, and weigh the last events. There must be an event."""
    weight = weight / min(weight.mean(), 1.0)  # fractions must not make many subjects look like few
    entry = entry if entry is not None and entry.any() else None
    at_risk = _AtRisk(time, weight, None if entry is None else np.where(entry > 0, entry, -1.0))
    exits = at_risk.sides[0][0]
    followed = at_risk.sides[0][1][:-1] if entry is None else at_risk(exits)
    most = followed.max()
    firm = exits[followed >= min(max(10.0, most / 100), most / 5)]
    start, end = 0.0 if entry is None else float(firm[0]), float(firm[-1])

    failed = np.flatnonzero(event & (time >= start))
    failed = failed[np.argsort(time[failed], kind="stable")]  # quick, since the rows are usually in order
    firsts = np.flatnonzero(np.diff(time[failed], prepend=-np.inf))
    times, counts = time[failed[firsts]], np.add.reduceat(weight[failed].astype(float), firsts)
    exposed = np.maximum(at_risk(times), counts)
    curve = np.append(1.0, np.cumprod(1 - counts / exposed))

    n_seen = int(np.searchsorted(times, end, side="right"))
    enough = n_seen - 2 - np.searchsorted(counts[:n_seen][::-1].cumsum(), _TAIL_EVENTS)
    tail_start = min(end - _TAIL_SHARE * (end - start), float(times[enough]) if enough >= 0 else start)
    tail, width = slice(np.searchsorted(times, tail_start, side="right"), n_seen), (end - tail_start) or 1.0
    exposure = at_risk(tail_start + width * _CELLS) / len(_CELLS)
    hazard, fall = _fit_tail((times[tail] - tail_start) / width, counts[tail], exposure)
    to_fail = -np.expm1(hazard * np.expm1(-fall * (end - start) / width) / fall)
    survival = float(curve[n_seen])
    to_come = survival * to_fail

    crowded = np.flatnonzero(exposed > min(_FEW_AT_RISK, most / 20))
    n_firm = crowded[-1] + 1 if len(crowded) else 0
    return Tail(
        start=start,
        end=end,
        survival=survival,
        tail_start=tail_start,
        tail_events=float(counts[tail].sum()),
        hazard=hazard / width,
        survivors_to_fail=float(to_fail),
        events_to_come=float(to_come / (1 - survival + to_come)) if survival < 1 else 1.0,
        last_events=float(counts[n_firm:].sum()),
        last_drop=float(curve[n_firm] - curve[-1]),
        last_firm_event=float(times[n_firm - 1]) if n_firm else np.nan,
    )


def warn_without_plateau(
    event: Bools,
    time: Floats,
    weight: Floats,
    cure_after: float,
    entry: Floats | None = None,
    *,
    has_cure_after: bool = True,
) -> None:
    """Warn if events go on to the end of follow-up, or if the cure fraction hangs on the last few.

    A `cure_after` before the last event is the user's word that there is a plateau, and only that is checked.
    `has_cure_after` says whether the model takes that argument.
    """
    if cure_after < time[event].max():
        late = weight[event & (time > cure_after)].sum()
        if late > 0.05 * weight[event].sum():
            warn(
                f"{late:g} events come after cure_after={cure_after:g}, though subjects censored after that time "
                "are taken as cured; the cure fraction will be too high. Check its units, or choose a later time.",
                IdentifiabilityWarning,
            )
        return
    tail = describe_tail(event, time, weight, entry)
    if event.all() or not tail.has_plateau:
        trend = f", and on its trend {tail.survivors_to_fail:.0%} of those left would have it in as long again"
        trend = trend if tail.survival and tail.survivors_to_fail >= 0.01 else ""
        cut_off = "cure_after" if has_cure_after else "MixtureCure's cure_after"
        warn(
            "The survival curve has no plateau: the event that cure rules out still occurs at the end of follow-up"
            f"{trend}. The cure fraction is then not estimable, and "
            "the split of effects between incidence and timing rests on the model's form. Use longer follow-up or a "
            f"model without cure, or define cure by a time with {cut_off}.",
            IdentifiabilityWarning,
        )
    elif tail.hangs_on_last_events and np.isfinite(cure_after):
        # Rounded up, so that the time as printed still covers that event.
        unit = 10 ** (np.floor(np.log10(tail.last_firm_event or 1.0)) - 4)
        events = "event" if tail.last_events == 1 else f"{tail.last_events:.3g} events"
        warn(
            f"The cure fraction hangs on the last {events}, among the few subjects followed longest: the survival "
            f"curve falls by {tail.last_drop:.2f} there, and only those censored after cure_after={cure_after:g} count "
            f"as cured. Compare with cure_after={np.ceil(tail.last_firm_event / unit - 1e-9) * unit:g}, or with a "
            "parametric baseline and no cut-off.",
            IdentifiabilityWarning,
        )
