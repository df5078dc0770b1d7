"""A fitted baseline for each stratum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Floats, Ints
from .cox import StepBaseline, relative_hazard
from .law import Law


@dataclass(frozen=True)
class StepErrors:
    """The joint error of a Cox baseline and the coefficients, in space that is linear in the event times.

    The cumulative hazard at event time k errs by ``slopes[k] @ (the coefficients' error) + e[k]``, where
    ``e[k] = carry[k] * e[k - 1] +`` an independent term of variance ``variances[k]``.
    """

    slopes: Floats
    carry: Floats
    variances: Floats


@dataclass(frozen=True)
class Steps:
    """Cox baselines. Stratum s jumps by `increments` at `times`, from ``edges[s]`` to before ``edges[s + 1]``.

    `source` is the errors or, where keeping them would take too much memory, a function that works them out again.
    """

    times: Floats
    increments: Floats
    edges: Ints
    source: StepErrors | Callable[[], StepErrors] | None = None

    @property
    def errors(self) -> StepErrors | None:
        """The joint error of the baseline and the coefficients."""
        return self.source() if callable(self.source) else self.source

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"source": self.errors}  # the function holds the subjects' rows

    def evaluate(self, stratum: int, times: Floats, predictor: Floats) -> tuple[Floats, None]:
        """Return the cumulative hazard at times and linear predictors that broadcast. There is no hazard rate."""
        own = slice(self.edges[stratum], self.edges[stratum + 1])
        return relative_hazard(predictor) * StepBaseline(self.times[own], self.increments[own])(times), None


@dataclass(frozen=True)
class Smooth:
    """Parametric baselines. `theta` has a row of the law's parameters for each stratum."""

    law: Law
    theta: Floats

    def evaluate(self, stratum: int, times: Floats, predictor: Floats) -> tuple[Floats, Floats]:
        """Return the first two results of `Law.evaluate`, at any times from 0 to infinity."""
        with np.errstate(over="ignore", divide="ignore"):
            clock = self.law.clock(np.clip(times, 1e-100, 1e100))
            cumulative, hazard, _ = self.law.evaluate(clock, predictor, self.theta[stratum])
        return np.where(times > 0, cumulative, 0.0), hazard
