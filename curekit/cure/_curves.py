"""A fitted model of one event, and every quantity that follows from it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._core import Floats
from .._data import Design
from .._fitting import softplus
from .._hazards import Mortality, Smooth, Steps, relative_hazard
from ._columns import Strata
from ._likelihood import LOGLOG, MIXTURE, NO_CURE

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# Panels for a restricted mean, as shares of its horizon: ever finer toward 0, where a hazard may be infinite.
_PANELS = np.unique(np.concatenate([2.0 ** -np.arange(2, 26, 0.5), np.linspace(0, 1, 61)]))
_CELLS = 1_000_000


@dataclass(frozen=True)
class Curves:
    """All that a prediction needs. In every method `times` is a vector, or has a row for each subject.

    Attributes
    ----------
    form : `NO_CURE`, `MIXTURE`, `LOGLOG` or `LOGIT`
    incidence, latency : the designs; without cure the first has no terms, and the second never has an intercept
    coefficients : those of the two designs' matrices, in turn
    covariance : that of `coefficients`, followed by a parametric baseline's `theta` by rows; see `StepErrors` for Cox
    cure_after : in a mixture, nobody who is still free of the event after this time will have it
    """

    form: int
    incidence: Design
    latency: Design
    coefficients: Floats
    baseline: Steps | Smooth
    cure_after: float
    strata: Strata | None = None
    mortality: Mortality | None = None
    covariance: Floats | None = None

    @property
    def bounded(self) -> bool:
        """Whether the baseline gives a distribution function and density; see `Law.bounded`."""
        return isinstance(self.baseline, Smooth) and self.baseline.law.bounded

    def incidence_predictor(self, values: Floats) -> Floats:
        """Return the incidence submodel's linear predictor, as a column."""
        return (self.incidence.matrix(values) @ self.coefficients[: self.incidence.size])[:, None]

    def evaluate_latency(self, values: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Return the latency's cumulative hazard and hazard, as subjects by times. A Cox baseline's hazard is 0."""
        predictor = (self.latency.matrix(values) @ self.coefficients[self.incidence.size :])[:, None]
        times = np.atleast_2d(times)
        if self.strata is None:
            cumulative, hazard = self.baseline.evaluate(0, times, predictor)
        else:
            codes = self.strata.number(values[:, self.strata.column])
            cumulative, hazard = np.zeros((2, len(values), times.shape[1]))
            for stratum in np.unique(codes):
                rows = codes == stratum
                own = self.baseline.evaluate(stratum, times if len(times) == 1 else times[rows], predictor[rows])
                cumulative[rows], hazard[rows] = own[0], 0.0 if own[1] is None else own[1]
        if hazard is None or isinstance(self.baseline, Steps):
            hazard = np.zeros((1, 1))
        elif not self.baseline.law.signed:
            hazard = relative_hazard(hazard)
        return (
            np.where(times > self.cure_after, np.inf, cumulative) if self.cure_after < np.inf else cumulative
        ), hazard

    def total_hazard(self, values: Floats) -> Floats:
        """Return minus the log probability of cure, as a column."""
        return (relative_hazard if self.form == LOGLOG else softplus)(self.incidence_predictor(values))

    def excess_cumulative_hazard(self, values: Floats, times: Floats) -> Floats:
        """Return minus the log survival of the whole population, without any background mortality."""
        cumulative = self.evaluate_latency(values, times)[0]
        if self.form == NO_CURE:
            return cumulative
        if self.form == MIXTURE:
            log_odds = self.incidence_predictor(values)
            return softplus(log_odds) - softplus(log_odds - cumulative)
        return self.total_hazard(values) * (cumulative if self.bounded else -np.expm1(-cumulative))

    def excess_hazard(self, values: Floats, times: Floats) -> Floats:
        """Return the derivative of `excess_cumulative_hazard`."""
        cumulative, hazard = self.evaluate_latency(values, times)
        if self.form == NO_CURE:
            return np.array(hazard)
        if self.form == MIXTURE:
            return hazard * expit(self.incidence_predictor(values) - cumulative)
        return self.total_hazard(values) * (hazard if self.bounded else hazard * np.exp(-cumulative))

    def cumulative_hazard(self, values: Floats, times: Floats) -> Floats:
        """Return minus the log survival from all causes."""
        excess = self.excess_cumulative_hazard(values, times)
        return excess if self.mortality is None else excess + self.mortality.cumulative(values, times)

    def hazard(self, values: Floats, times: Floats) -> Floats:
        """Return the hazard from all causes."""
        excess = self.excess_hazard(values, times)
        return excess if self.mortality is None else excess + self.mortality.hazard(values, times)

    def uncured_survival(self, values: Floats, times: Floats) -> Floats:
        """Return the survival of those not cured, without any background mortality."""
        if self.form == MIXTURE:
            return np.exp(-self.evaluate_latency(values, times)[0])
        total, passed = self.total_hazard(values), self.excess_cumulative_hazard(values, times)
        return np.exp(-passed) * np.expm1(passed - total) / np.expm1(-total)

    def cure_probability(self, values: Floats, event_free_at: Floats) -> Floats:
        """Return the probability of cure for subjects known to be free of the event at their own times."""
        start = event_free_at[:, None]
        # Being event-free at baseline is no condition, even if some events came at time 0.
        if self.form == MIXTURE:
            passed = np.where(start > 0, self.evaluate_latency(values, start)[0], 0.0)
            return np.asarray(expit(passed - self.incidence_predictor(values))[:, 0])
        return np.exp(np.minimum(self.excess_cumulative_hazard(values, start) - self.total_hazard(values), 0.0))[:, 0]

    def quadrature(self, horizons: Floats | float) -> tuple[Floats, Floats]:
        """Return times and weights that integrate a survival curve up to each horizon; exactly, if it has steps."""
        horizon = np.max(horizons)
        edges = self.baseline.times if isinstance(self.baseline, Steps) else horizon * _PANELS
        edges = np.unique(np.minimum(np.concatenate([edges, [0.0, self.cure_after], np.ravel(horizons)]), horizon))
        middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        if isinstance(self.baseline, Steps):
            return middle, 2 * half
        return (middle[:, None] + half[:, None] * _NODES).ravel(), np.outer(half, _WEIGHTS).ravel()

    def restricted_mean(self, values: Floats, horizon: float) -> Floats:
        """Return the mean time without the event up to `horizon`, some rows at a time to bound the memory."""
        times, weights = self.quadrature(horizon)
        means, size = np.empty(len(values)), _CELLS // (len(times) + 1) + 1
        for start in range(0, len(values), size):
            means[start : start + size] = np.exp(-self.cumulative_hazard(values[start : start + size], times)) @ weights
        return means
