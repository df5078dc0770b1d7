"""Proportional hazards with a Weibull baseline.

The log cumulative hazard is linear in the shape, so the shape is fitted as the coefficient of log time,
in the last column of the matrix. The likelihood is then concave. `to_log_shape` converts for the report.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._core import Floats, IdentifiabilityWarning, listing, warn
from .._data import positive_durations
from .._fitting import Curvature, Objective, Quadratic, Solution
from .._kernels.matrices import weighted_cross
from .cox import relative_hazard
from .law import Evaluation, Jet, OnLogTime, exponential_jet, straight_line

# On the colon trial, a column without an effect begins to get one when about this share of it is hidden.
_MOSTLY = 0.75


class Weibull(OnLogTime):
    """The cumulative hazard is exp(log_scale + predictor) * t ** exp(log_shape)."""

    @property
    def names(self) -> tuple[str, ...]:
        return ("log_scale", "log_shape")

    def clock(self, time: Floats) -> Floats:
        log_time = np.log(time)
        return np.array([np.ones(time.shape), (log_time - self.center) / self.spread, log_time + np.log(self.spread)])

    def evaluate(self, clock: Floats, predictor: Floats, theta: Floats) -> Evaluation:
        log_cumulative = predictor + (theta[0] + theta[1] * clock[1])
        cumulative = relative_hazard(log_cumulative)

        def derive() -> tuple[Jet, Jet]:
            of_hazard = Jet(clock[:2] + np.array([[0.0], [1 / theta[1]]]), np.zeros((2, 2, len(cumulative))))
            of_hazard.second[1, 1] = -1 / theta[1] ** 2
            return exponential_jet(cumulative, clock[:2]), of_hazard

        return cumulative, log_cumulative + (np.log(theta[1]) - clock[2]), derive

    def start(self, time: Floats, cumulative: Floats) -> Floats:
        return straight_line(self.clock(time)[1], np.log(cumulative), 0.2, 3.0)

    def to_user(self, theta: Floats) -> tuple[Floats, Floats]:
        shape = theta[1] / self.spread
        jacobian = np.array([[1.0, -self.center / self.spread], [0.0, 1 / theta[1]]])
        # Only events keep the shape positive, and a stratum may have none; `fault` reports that.
        return np.array([theta[0] - shape * self.center, np.log(abs(shape))]), jacobian

    def fault(self, theta: Floats) -> str | None:
        return None if theta[1] > 0 else "is negative"


@dataclass(frozen=True)
class WeibullBaseline:
    """The cumulative baseline hazard (t / exp(log_unit)) ** shape. The scale is the design's intercept."""

    shape: float
    log_unit: float

    def __call__(self, times: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return relative_hazard(self.shape * (np.log(times) - self.log_unit))

    @property
    def smooth(self) -> "WeibullBaseline":
        """The baseline with a hazard rate, which a Weibull has already."""
        return self

    def log_hazard(self, times: Floats) -> Floats:
        """Return the log hazard rate at positive times."""
        return np.log(self.shape) - self.log_unit + (self.shape - 1) * (np.log(times) - self.log_unit)


class WeibullTimes:
    """Durations on the log scale, in a unit that centres the events so that the fit is the same in any units.

    `events` is each row's weighted number of events.
    """

    def __init__(self, time: Floats, events: Floats) -> None:
        log_time = np.log(positive_durations(time))
        self.row_events = events
        self.n_events = float(events.sum())
        self.log_unit = float(events @ log_time / self.n_events)
        self.log_time: Floats = log_time - self.log_unit

    def extend(self, matrix: Floats) -> Floats:
        """Append log time to a design matrix that has an intercept."""
        return np.column_stack([matrix, self.log_time])

    def start(self, size: int, weight: Floats) -> Floats:
        """Return starting values for an extended matrix of `size` columns: a constant hazard."""
        start = np.zeros(size)
        start[0], start[-1] = np.log(self.n_events / (weight @ np.exp(self.log_time))), 1.0
        return start

    def event_terms(self, event_sum: Floats, coefficients: Floats) -> float:
        """Return the sum of the events' log hazards, in the user's time. `event_sum` is events @ extended matrix."""
        return float(event_sum @ coefficients + self.n_events * (np.log(coefficients[-1]) - self.log_unit))

    def add_shape_terms(self, quadratic: Quadratic, shape: float) -> Quadratic:
        """Add the derivatives of the events' log(shape) to a model whose last coefficient is the shape."""
        quadratic.gradient[-1] += self.n_events / shape
        quadratic.information[-1, -1] += self.n_events / shape**2
        return quadratic


def weibull_objective(extended: Floats, times: WeibullTimes, weight: Floats) -> Objective:
    """Return the log-likelihood on a matrix from `WeibullTimes.extend`. `weight` weighs each row's time at risk."""
    event_sum = times.row_events @ extended

    def objective(coefficients: Floats) -> tuple[float, Curvature]:
        expected = weight * relative_hazard(extended @ coefficients)

        def curvature(_: float) -> Quadratic:
            quadratic = Quadratic(event_sum - expected @ extended, weighted_cross(extended, expected, extended))
            return times.add_shape_terms(quadratic, coefficients[-1])

        return times.event_terms(event_sum, coefficients) - float(expected.sum()), curvature

    return objective


def draw_weibull(solution: Solution, rng: np.random.Generator) -> Floats:
    """Draw the coefficients of an extended matrix. The shape is drawn on the log scale, so it stays positive."""
    draw = solution.draw(rng)
    draw[-1] = solution.x[-1] * np.exp(draw[-1] / solution.x[-1] - 1)
    return draw


def to_log_shape(estimate: Floats, covariance: Floats, block: slice, log_unit: float) -> tuple[Floats, Floats]:
    """Turn a block's first and last parameters, the intercept and the shape, into log scale and log shape."""
    scale, shape = block.start, block.stop - 1
    jacobian = np.eye(len(estimate))
    jacobian[scale, shape], jacobian[shape, shape] = -log_unit, 1 / estimate[shape]
    converted = estimate.copy()
    converted[scale] -= log_unit * estimate[shape]
    converted[shape] = np.log(estimate[shape])
    return converted, jacobian @ covariance @ jacobian.T


def warn_if_mostly_missing(missing: Mapping[str, float], baseline: str = "weibull") -> None:
    """Warn of columns so incomplete that they can act as a frailty. `missing` maps names to their missing shares."""
    names = [name for name, share in missing.items() if share > _MOSTLY]
    if names:
        law = "Weibull" if baseline == "weibull" else f"as baseline={baseline!r} has them"
        warn(
            f"Over {_MOSTLY:.0%} of {listing(names)} is missing. If the times are not {law}, the imputed values can "
            "absorb that misfit and show an effect that is not there. Compare with the complete cases, or with "
            "baseline='cox' where the model has it.",
            IdentifiabilityWarning,
        )
