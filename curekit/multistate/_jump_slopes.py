"""The derivatives of state occupancy, from baseline, by each jump of the Cox baselines."""

import numpy as np
from scipy.special import exprel

from .._core import Floats
from .._fitting import Average
from .._hazards import Breslow
from ._histories import AFTER, OTHER, PERSISTENT, RECURRENCE, UNCURED
from ._occupancy import STATES, Known, baseline_states, relative_risks, uncured_model
from ._structure import Parameters

# What each state gains from being free of recurrence, having recurred, and having recurred and survived.
_FREE, _RECURRED, _SURVIVED = np.array([[1.0, 0, 0, -1], [0, 0, 1, -1], [0, 1, -1, 0]])[:, :, None]


def _from_each(terms: Floats) -> Floats:
    """Sum each column and all later ones, and add a column of zeros."""
    return np.column_stack([terms[:, ::-1].cumsum(axis=1)[:, ::-1], np.zeros(len(terms))])


def by_jumps(
    parameters: Parameters, values: Floats, times: Floats, cure_after: float, average: Average
) -> dict[str, Floats]:
    """Return, for each baseline, the derivatives of the averages, as runs by times by states by its jumps.

    A recurrence at a jump has some mass, which every earlier jump lowers. The cut-off is one more such time, at
    which all who are left recur.
    """
    predictors = parameters.predictors(values)
    risks, n_runs = relative_risks(predictors), len(average.firsts)
    cured, uncured, persistent = baseline_states(parameters, predictors, Known.nothing(len(values)), cure_after)[
        ..., None
    ]
    steps = {name: own for name, own in parameters.baselines.items() if isinstance(own, Breslow)}
    recurrence, other, after = (steps[name] for name in (RECURRENCE, UNCURED, AFTER))
    (risk, other_risk, later_risk), model = (
        (risks[name] for name in (RECURRENCE, UNCURED, AFTER)),
        uncured_model(parameters, risks),
    )

    def free(at: Floats) -> Floats:
        return uncured * np.exp(-risk * recurrence(at) - other_risk * other(at))

    jumps = recurrence.times[recurrence.times <= cure_after]
    before, size = np.nextafter(jumps, -np.inf), len(jumps)
    own, left = risk * recurrence.increments[:size], free(before)
    both = own + other_risk * (other(jumps) - other(before))
    share = exprel(-both)
    bend = own * np.where(both > 1e-6, (np.exp(-both) - share) / np.maximum(both, 1e-6), -0.5)
    at = np.append(jumps, min(cure_after, times.max(), 1e300))
    mass = np.column_stack([left * own * share, free(at[-1:])])
    by_own, by_tied = left * risk * (share + bend), left * other_risk * bend
    tied, next_jump = np.isin(other.times, jumps), np.searchsorted(jumps, other.times, side="right")
    next_jump[other.times > cure_after] = size + 1

    found = {name: np.zeros((n_runs, len(times), len(STATES), len(own.times))) for name, own in steps.items()}
    for k, time in enumerate(times):
        counted, stay = np.append(jumps <= time, time > cure_after), np.maximum(time - at, 0.0)
        survival = np.exp(-later_risk * model.after(at, stay)) * counted
        for states, weight in ((_RECURRED, counted[None]), (_SURVIVED, survival)):
            reached = mass * weight
            direct = average(by_own * weight[:, :size]) - _from_each(average(risk * reached))[:, 1:-1]
            found[RECURRENCE][:, k, :, :size] += states * direct[:, None]
            competing = -_from_each(average(other_risk * reached))[:, next_jump]
            competing[:, tied] += average(by_tied * weight[:, :size])[:, next_jump[tied] - 1]
            found[UNCURED][:, k] += states * competing[:, None]
        dying = average(later_risk * reached) * np.exp(parameters.recurrence_time_slope * at)
        n_passed = np.searchsorted(after.times, stay + 1e-10 * after.times.max(initial=0.0), side="right")
        n_exposed = np.searchsorted(-n_passed, -np.arange(len(after.times)))  # stays fall as recurrences come later
        totals = _from_each(dying)
        found[AFTER][:, k] -= _SURVIVED * (totals[:, :1] - totals[:, n_exposed])[:, None]

        shares = {OTHER: cured, PERSISTENT: persistent}
        alive = {
            name: part * np.exp(-risks[name] * steps[name](time)) for name, part in shares.items() if name in risks
        }
        if time <= cure_after:
            alive |= dict.fromkeys((RECURRENCE, UNCURED), free(time))
        for name, part in alive.items():
            found[name][:, k] -= _FREE * (average(risks[name] * part) * (steps[name].times <= time))[:, None]
    if parameters.structure.other_cause != "separate":  # then the two other-cause hazards have one baseline
        found[OTHER] += found.pop(UNCURED)
    return found
