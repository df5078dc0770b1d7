"""State occupancy and the probability of cure, on arrays (Beesley 2018, 4.6 and 5.5)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from .._core import Floats
from .._fitting import softplus
from .._hazards import WeibullBaseline
from ._histories import AFTER, INCIDENCE, OTHER, PERSISTENCE, PERSISTENT, RECURRENCE, UNCURED
from ._recurrences import Uncured, accrued, cox_recurrences, passed, weibull_recurrences
from ._structure import Parameters

STATES = ("alive", "alive_after_recurrence", "dead_after_recurrence", "dead_without_recurrence")


@dataclass(frozen=True)
class Known:
    """What is known of each subject so far. `recurred_at` and `persistent` are NaN for none and for unknown."""

    alive_at: Floats
    recurred_at: Floats
    persistent: Floats

    @classmethod
    def nothing(cls, n_rows: int) -> "Known":
        """Return the knowledge at baseline."""
        return cls(np.zeros(n_rows), np.full(n_rows, np.nan), np.full(n_rows, np.nan))

    def take(self, rows: np.ndarray) -> "Known":
        """Return some of the subjects."""
        return Known(self.alive_at[rows], self.recurred_at[rows], self.persistent[rows])


def relative_risks(predictors: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return each relative hazard, as a column."""
    return {name: np.exp(np.clip(predictor, -100, 100))[:, None] for name, predictor in predictors.items()}


def uncured_model(parameters: Parameters, risks: Mapping[str, Floats]) -> Uncured:
    """Return the model of those not cured."""
    names = (RECURRENCE, UNCURED, AFTER)
    baselines = tuple(parameters.baselines[name] for name in names)
    return Uncured(tuple(risks[name] for name in names), baselines, parameters.recurrence_time_slope)


def baseline_states(
    parameters: Parameters, predictors: Mapping[str, Floats], known: Known, cure_after: float
) -> Floats:
    """Return the probabilities of being cured, not cured and persistent, given no event by `alive_at`."""
    risks, start = relative_risks(predictors), known.alive_at

    def survived(name: str) -> Floats:
        return -risks[name][:, 0] * passed(parameters.baselines[name], start)

    log_weight = np.full((3, len(start)), -np.inf)
    log_weight[1] = np.where(start > cure_after, -np.inf, survived(RECURRENCE) + survived(UNCURED))
    if INCIDENCE in predictors:
        log_weight[0] = survived(OTHER) - softplus(predictors[INCIDENCE])
        log_weight[1] -= softplus(-predictors[INCIDENCE])
    if PERSISTENCE in predictors:
        log_weight[2] = np.where(known.persistent == 0, -np.inf, survived(PERSISTENT) + predictors[PERSISTENCE])
        log_weight[:2, known.persistent == 1] = -np.inf
    return softmax(log_weight, axis=0)


def cure_probability(parameters: Parameters, values: Floats, known: Known, cure_after: float) -> Floats:
    """Return each subject's probability of being cured."""
    cured = baseline_states(parameters, parameters.predictors(values), known, cure_after)[0]
    return np.where(np.isnan(known.recurred_at), cured, 0.0)


def occupancy(parameters: Parameters, values: Floats, times: Floats, known: Known, cure_after: float) -> Floats:
    """Return probabilities as subjects by times by `STATES`.

    `times` has one row for all subjects, or a row for each. As in the mixture cure model, whoever is
    not cured and still free of recurrence at `cure_after` recurs just then.
    """
    result, recurred = np.empty((len(values), times.shape[1], len(STATES))), ~np.isnan(known.recurred_at)
    with np.errstate(over="ignore", under="ignore"):
        for rows, follow in (
            (np.flatnonzero(~recurred), from_first_state),
            (np.flatnonzero(recurred), _from_recurrence),
        ):
            if len(rows):
                own = times if len(times) == 1 else times[rows]
                result[rows] = follow(
                    parameters, parameters.predictors(values[rows]), own, known.take(rows), cure_after
                )
    return result


def _from_recurrence(
    parameters: Parameters, predictors: Mapping[str, Floats], times: Floats, known: Known, _: float
) -> Floats:
    model, recurred_at = uncured_model(parameters, relative_risks(predictors)), known.recurred_at[:, None]
    survived = np.maximum(known.alive_at[:, None] - recurred_at, 0.0)
    exposure = model.after(recurred_at, np.maximum(times - recurred_at, 0.0))
    exposure -= np.where(survived > 0, model.after(recurred_at, survived), 0.0)
    alive, before = np.exp(-model.risks[2] * np.maximum(exposure, 0.0)), times < recurred_at
    return np.stack([before, ~before * alive, ~before * (1 - alive), np.zeros_like(alive)], axis=2)


def from_first_state(
    parameters: Parameters, predictors: Mapping[str, Floats], times: Floats, known: Known, cure_after: float
) -> Floats:
    """Mix the baseline states. Recurrences count from `alive_at` only, which corrects the printed formulas."""
    cured, uncured, persistent = baseline_states(parameters, predictors, known, cure_after)[:, :, None]
    risks, start = relative_risks(predictors), known.alive_at[:, None]
    if (start == start[0]).all():
        start = start[:1]
    model, first, end = uncured_model(parameters, risks), np.minimum(start, cure_after), np.minimum(times, cure_after)
    integrate = weibull_recurrences if isinstance(model.baselines[0], WeibullBaseline) else cox_recurrences
    recurred, surviving = integrate(model, first, end, times)
    free, late = model.free(first, end), times > cure_after
    if late.any():
        recurred += late * free
        surviving += late * free * np.exp(-risks[AFTER] * model.after(cure_after, np.maximum(times - cure_after, 0.0)))
        free *= ~late
    recurred = np.where(recurred < 1e-80, 0.0, np.minimum(recurred, 1 - free))
    surviving = np.clip(surviving, 0.0, recurred)

    alive, dead = uncured * free, uncured * (1 - free - recurred)
    for name, share in ((OTHER, cured), (PERSISTENT, persistent)):
        if name in risks:
            died = -np.expm1(-risks[name] * accrued(parameters.baselines[name], start, times))
            alive += share * (1 - died)
            dead += share * died
    return np.minimum(np.stack([alive, uncured * surviving, uncured * (recurred - surviving), dead], axis=2), 1.0)
