"""What a parametric baseline must give. To add one, subclass `Law` or `Accelerated` and list it in `catalogue`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from .._core import Floats

HAZARD_RATIO, TIME_RATIO = "log hazard ratio", "log time ratio"


class Jet(NamedTuple):
    """A quantity's derivatives by a law's parameters: parameters by rows, and parameters by parameters by rows."""

    first: Floats
    second: Floats


Evaluation: TypeAlias = tuple[Floats, Floats, Callable[[], tuple[Jet, Jet]]]
"""The cumulative hazard, the log hazard and, on demand and for vectors only, the derivatives of each."""


class Law(ABC):
    """A distribution of event times. Its parameters are in units fitted to the data, so that all are of order 1.

    The covariates' linear predictor is added to the first parameter.
    """

    effect_scale: ClassVar[str] = HAZARD_RATIO

    signed: ClassVar[bool] = False
    """Whether `evaluate` gives the hazard itself, which may then be negative, in place of its logarithm."""

    bounded: ClassVar[bool] = False
    """Whether it gives the distribution function and the density instead, and takes no covariates."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The parameters as they are reported."""

    @classmethod
    @abstractmethod
    def adapted(cls, time: Floats, weight: Floats, knots: Any) -> Self:
        """Return the law in units that suit these positive event times."""

    @abstractmethod
    def clock(self, time: Floats) -> Floats:
        """Return what `evaluate` needs of positive times, stacked along a new first axis."""

    @abstractmethod
    def evaluate(self, clock: Floats, predictor: Floats, theta: Floats) -> Evaluation:
        """Evaluate at times and linear predictors that broadcast against each other."""

    @abstractmethod
    def start(self, time: Floats, cumulative: Floats) -> Floats:
        """Return parameters that roughly give this cumulative hazard at these times."""

    @abstractmethod
    def to_user(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the parameters of `names`, and their Jacobian."""

    def rival(self, theta: Floats) -> Floats | None:
        """Return a start from which a cure model may reach a higher maximum than at `theta`, if there is a doubt."""
        return None

    def fault(self, theta: Floats) -> str | None:
        """Say why these parameters are no distribution, if they are not."""
        return None


def exponential_jet(value: Floats, first: Floats) -> Jet:
    """Return the derivatives of the exponential of a linear function, whose own derivatives are `first`."""
    scaled = value * first
    return Jet(scaled, scaled[:, None] * first)


def mean_and_spread(x: Floats, weight: Floats) -> tuple[float, float]:
    """Return the weighted mean and standard deviation; for the latter, a stand-in if x is constant."""
    mean = float(weight @ x / weight.sum())
    spread = float(np.sqrt(weight @ (x - mean) ** 2 / weight.sum()))
    return mean, spread if spread > 1e-9 * abs(mean) else 0.0


def straight_line(x: Floats, y: Floats, low: float, high: float) -> Floats:
    """Return the intercept and slope of least squares, with the slope kept between two positive limits."""
    centred = x - x.mean()
    slope = centred @ y / (centred @ centred) if np.ptp(x) > 1e-6 else np.sqrt(low * high)
    slope = min(max(slope, low), high)
    return np.array([y.mean() - slope * x.mean(), slope])


@dataclass(frozen=True)
class OnLogTime(Law):
    """A law whose units are the mean and the standard deviation of the log event times."""

    center: float
    spread: float

    @classmethod
    def adapted(cls, time: Floats, weight: Floats, knots: Any) -> Self:
        center, spread = mean_and_spread(np.log(time), weight)
        return cls(center, spread or 1.0)

    def clock(self, time: Floats) -> Floats:
        return (np.log(time) - self.center)[None]


class Slopes(NamedTuple):
    """The derivatives of a function of z and, if the law has one, of a shape q."""

    z: Floats
    zz: Floats
    q: Floats | None = None
    zq: Floats | None = None
    qq: Floats | None = None


class Accelerated(OnLogTime):
    """Log time is the linear predictor plus exp(log_sigma) times a standard variate z."""

    effect_scale = TIME_RATIO

    @property
    def names(self) -> tuple[str, ...]:
        return ("intercept", "log_sigma")

    @abstractmethod
    def standard(self, z: Floats, shape: Floats) -> tuple[Floats, Floats, Callable[[], tuple[Slopes, Slopes]]]:
        """Return the cumulative hazard and the log hazard of z and, on demand, their derivatives."""

    @abstractmethod
    def quantile(self, cumulative: Floats) -> Floats:
        """Return the z that has this cumulative hazard, at a shape of 0."""

    def evaluate(self, clock: Floats, predictor: Floats, theta: Floats) -> Evaluation:
        precision = np.exp(-theta[1])
        z = (clock[0] - theta[0] - predictor) * precision
        cumulative, log_hazard, slopes = self.standard(z, theta[2:])

        def jet(own: Slopes) -> Jet:
            first, second = np.empty((len(theta), len(z))), np.empty((len(theta), len(theta), len(z)))
            bend = z * own.zz + own.z
            first[0], first[1] = -precision * own.z, -z * own.z
            second[0, 0], second[1, 1] = precision**2 * own.zz, z * bend
            second[0, 1] = second[1, 0] = precision * bend
            if own.zq is not None:
                first[2], second[2, 2] = own.q, own.qq
                second[0, 2] = second[2, 0] = -precision * own.zq
                second[1, 2] = second[2, 1] = -z * own.zq
            return Jet(first, second)

        def derive() -> tuple[Jet, Jet]:
            of_cumulative, of_hazard = map(jet, slopes())
            of_hazard.first[1] -= 1
            return of_cumulative, of_hazard

        return cumulative, log_hazard - (clock[0] + (self.center + theta[1])), derive

    def start(self, time: Floats, cumulative: Floats) -> Floats:
        location, sigma = straight_line(
            self.quantile(cumulative), self.clock(time)[0], self.spread / 3, 5 * self.spread
        )
        return np.append([location, np.log(sigma)], np.zeros(len(self.names) - 2))

    def to_user(self, theta: Floats) -> tuple[Floats, Floats]:
        return np.append(theta[0] + self.center, theta[1:]), np.eye(len(theta))
