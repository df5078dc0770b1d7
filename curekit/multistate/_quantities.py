"""The quantities of the multistate cure model, from baseline, and their slopes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from .._core import Floats
from .._fitting import Average, Mapped, Quantity, short_rule
from .._hazards import Breslow, WeibullBaseline
from ._errors import Estimate
from ._histories import AFTER
from ._jump_slopes import by_jumps
from ._occupancy import STATES, Known, baseline_states, from_first_state
from ._structure import Parameters

# Larger than usual, as the integrals over the time of recurrence are good to about six digits.
_STEP = 1e-3
_STATES_OF = {"survival": [[1.0], [1], [0], [0]], "incidence": [[0.0], [1], [1], [0]], "occupancy": np.eye(len(STATES))}


def multistate_quantity(estimate: Estimate, cure_after: float, name: str, times: Floats) -> Quantity:
    """Return one of the quantities that the model has."""
    if name == "cure":
        return Cured(estimate, cure_after, 1)
    if name != "restricted_mean":
        return Occupancy(estimate, cure_after, times, np.array(_STATES_OF[name]))
    smooth = estimate.parameters.structure.weibull
    panels = np.linspace(0, 1, 25) ** 2 if smooth else np.linspace(0, 1, 81)
    grid, weights = short_rule(times, panels, cure_after)
    survival = Occupancy(estimate, cure_after, grid, np.array(_STATES_OF["survival"]))
    return Mapped(survival, weights[:, None] * (grid[:, None] < times))


class _OfPredictors(Quantity):
    """A row feels the coefficients through a few linear predictors, so a few differences give every derivative."""

    def __init__(self, estimate: Estimate, cure_after: float, n_cells: int) -> None:
        self.estimate, self.covariance, self.cure_after, self.n_cells = (
            estimate,
            estimate.covariance,
            cure_after,
            n_cells,
        )

    def _under(self, parameters: Parameters, predictors: Mapping[str, Floats], known: Known) -> Floats:
        raise NotImplementedError

    def evaluate(self, values: Floats) -> Floats:
        parameters = self.estimate.parameters
        return self._under(parameters, parameters.predictors(values), Known.nothing(len(values)))

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        parameters, known = self.estimate.parameters, Known.nothing(len(values))
        structure, predictors = parameters.structure, parameters.predictors(values)

        def shifted(name: str, step: float) -> Floats:
            return self._under(parameters, predictors | {name: predictors[name] + step}, known)

        def reshaped(name: str, step: float) -> Floats:
            own = parameters.baselines[name]
            assert isinstance(own, WeibullBaseline)
            baselines = {**parameters.baselines, name: replace(own, shape=own.shape + step)}
            return self._under(replace(parameters, baselines=baselines), predictors, known)

        def tilted(direction: Floats, step: float) -> Floats:
            return self._under(replace(parameters, x=parameters.x + step * direction), predictors, known)

        slopes = np.zeros((len(average.firsts), self.n_cells, len(self.covariance)))
        for name, design in structure.designs.items():
            by_terms = average.outer(_slope(partial(shifted, name)), structure.matrix(name, values))
            slopes += by_terms @ structure.maps[name][: design.size]
        for name in structure.log_units:
            slopes += average(_slope(partial(reshaped, name)))[:, :, None] * structure.maps[name][-1]
        if structure.has_time_effect:
            direction = structure.maps[AFTER][structure.designs[AFTER].size - 1]
            slopes += average(_slope(partial(tilted, direction)))[:, :, None] * direction
        return self._under(parameters, predictors, known), slopes


def _slope(moved: Callable[[float], Floats]) -> Floats:
    return (moved(_STEP) - moved(-_STEP)) / (2 * _STEP)


class Cured(_OfPredictors):
    """The probability of cure at baseline."""

    def _under(self, parameters: Parameters, predictors: Mapping[str, Floats], known: Known) -> Floats:
        return baseline_states(parameters, predictors, known, self.cure_after)[0][:, None]


class Occupancy(_OfPredictors):
    """At each time, the probabilities of the states times `combinations`, a matrix of states by cells."""

    def __init__(self, estimate: Estimate, cure_after: float, times: Floats, combinations: Floats) -> None:
        super().__init__(estimate, cure_after, len(times) * combinations.shape[1])
        self.times, self.combinations = times, combinations
        self.n_errors = sum(errors.size for errors in estimate.errors)
        self.work = max(
            len(own.times) if isinstance(own, Breslow) else 0 for own in estimate.parameters.baselines.values()
        )

    def _under(self, parameters: Parameters, predictors: Mapping[str, Floats], known: Known) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            states = from_first_state(parameters, predictors, self.times[None], known, self.cure_after)
        return (states @ self.combinations).reshape(len(states), -1)

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        value, slopes = super().linearise(values, average)
        if not self.estimate.errors:
            return value, slopes
        found = by_jumps(self.estimate.parameters, values, self.times, self.cure_after, average)
        cells = {
            name: (self.combinations.T @ each).reshape(len(slopes), self.n_cells, -1) for name, each in found.items()
        }
        moved, own = zip(*(errors.slopes(cells) for errors in self.estimate.errors), strict=True)
        return value, np.concatenate([slopes + sum(moved), *own], axis=2)
