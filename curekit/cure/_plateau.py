"""Whether follow-up is long enough to tell the cured from those who have yet to fail."""

from typing import Any

import numpy as np

from .._core import Bools, Floats, IdentifiabilityWarning, warn
from .._data import read_prediction_times


def resolve_cure_after(cure_after: Any, baseline: str, event_times: Floats) -> float:
    """Return the time after which a censored subject counts as cured; infinity for no cut-off."""
    if isinstance(cure_after, str) and cure_after == "auto":
        return float(event_times.max()) if baseline == "cox" else np.inf
    if cure_after is None:
        return np.inf
    if isinstance(cure_after, str | bool) or np.ndim(cure_after) != 0:
        raise ValueError(f"cure_after must be 'auto', a time, or None for no cut-off; got {cure_after!r}.")
    return float(read_prediction_times(cure_after, "cure_after")[0])


def warn_without_plateau(
    event: Bools, time: Floats, weight: Floats, cure_after: float, entry: Floats | None = None
) -> None:
    """Warn if the event rate has not fallen well off by the end of follow-up. `time` must be sorted.

    Late follow-up starts two thirds of the way to the time when 1% of the subjects, and at least 10,
    remain. A plateau needs a late rate below a third of the earlier one, and someone left to be cured.
    """
    last_event = time[event][-1]
    if cure_after < last_event:
        late = weight[event & (time > cure_after)].sum()
        if late > 0.05 * weight[event].sum():
            warn(
                f"{late:g} events come after cure_after={cure_after:g}, though subjects censored after that time "
                "are taken as cured; the cure fraction will be too high. Check its units, or choose a later time.",
                IdentifiabilityWarning,
            )
        return
    remaining = weight[::-1].cumsum()
    few = min(max(10.0, remaining[-1] / 100), remaining[-1] / 5)
    cut = 2 / 3 * time[::-1][np.searchsorted(remaining, few)]
    late_time = weight @ np.maximum(time - cut, 0)
    late_events = weight[event & (time > cut)].sum()
    early_time, early_events = weight @ time - late_time, weight[event].sum() - late_events
    if event.all() or 3 * late_events * early_time > early_events * late_time:
        warn(
            "The survival curve has no plateau: the event that cure rules out still occurs at the end of follow-up. "
            "The cure fraction is then not estimable, and the split of effects between incidence and timing rests on "
            "the model's form. Use longer follow-up, or a model without cure.",
            IdentifiabilityWarning,
        )
