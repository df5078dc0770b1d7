"""The Gompertz baseline."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import exprel

from .._core import Floats
from .cox import relative_hazard
from .law import Evaluation, Jet, Law, exponential_jet, mean_and_spread


def gompertz_hazard(rate: Floats, time: Floats) -> Floats:
    """Return the cumulative hazard (exp(rate * time) - 1) / rate."""
    return time * exprel(np.minimum(rate * time, 300.0))


def log_exprel_derivatives(z: Floats) -> tuple[Floats, Floats]:
    """Return the first two derivatives of log((exp(z) - 1) / z), from their series near 0."""
    near = np.abs(z) < 0.01
    safe = np.where(near, 1.0, z)
    inverse = 1 / np.expm1(np.minimum(safe, 300.0))
    first = np.where(near, 0.5 + z / 12 - z**3 / 720, 1 + inverse - 1 / safe)
    return first, np.where(near, 1 / 12 - z**2 / 240, 1 / safe**2 - inverse * (1 + inverse))


@dataclass(frozen=True)
class Gompertz(Law):
    """The hazard is exp(log_scale + predictor + shape * t). Under a negative shape, some never have the event."""

    center: float
    unit: float

    @property
    def names(self) -> tuple[str, ...]:
        return ("log_scale", "shape")

    @classmethod
    def adapted(cls, time: Floats, weight: Floats, knots: Any) -> Self:
        center, spread = mean_and_spread(time, weight)
        return cls(center / (spread or center), spread or center)

    def clock(self, time: Floats) -> Floats:
        return (time / self.unit)[None]

    def evaluate(self, clock: Floats, predictor: Floats, theta: Floats) -> Evaluation:
        time, at_zero = clock[0], predictor + (theta[0] - theta[1] * self.center)
        growth = theta[1] * time
        cumulative = relative_hazard(at_zero + (np.maximum(growth, 0.0) + np.log(time * exprel(-np.abs(growth)))))

        def derive() -> tuple[Jet, Jet]:
            first, second = log_exprel_derivatives(growth)
            one = np.ones(len(time))
            own = exponential_jet(cumulative, np.array([one, time * first - self.center]))
            own.second[1, 1] += cumulative * time * time * second
            return own, Jet(np.array([one, time - self.center]), np.zeros((2, 2, len(time))))

        return cumulative, at_zero + (growth - np.log(self.unit)), derive

    def start(self, time: Floats, cumulative: Floats) -> Floats:
        return np.array([np.mean(np.log(cumulative / self.clock(time)[0])), 0.0])

    def rival(self, theta: Floats) -> Floats | None:
        """A falling hazard can account for much of the plateau itself; this one has a total of 1."""
        return np.array([-np.log(self.center) - 1, -1 / self.center]) if theta[1] < 0 else None

    def to_user(self, theta: Floats) -> tuple[Floats, Floats]:
        jacobian = np.array([[1.0, -self.center], [0.0, 1 / self.unit]])
        return jacobian @ theta - [np.log(self.unit), 0.0], jacobian
