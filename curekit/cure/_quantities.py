"""The quantities of the models of one event, and their slopes."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from .._core import Floats, Ints
from .._fitting import STEP, Average, Quantity, short_rule
from .._hazards import Smooth, Steps, own_deviations, relative_hazard, through_cumulative
from ._curves import Curves
from ._likelihood import LOGLOG, MIXTURE

_PANELS = np.append(2.0 ** -np.arange(3, 13), np.linspace(0, 1, 9))


def event_quantity(curves: Curves, name: str, times: Floats) -> Quantity:
    """Return one of the quantities that the model has."""
    if name == "cure":
        return Cure(curves, times)
    if isinstance(curves.baseline, Smooth):
        return SmoothArea(curves, times) if name == "restricted_mean" else SmoothCurve(curves, times, name)
    return (StepArea if name == "restricted_mean" else StepCurve)(curves, times)


class _OfCurves(Quantity):
    def __init__(self, curves: Curves, times: Floats) -> None:
        assert curves.covariance is not None
        self.curves, self.times, self.covariance, self.n_cells = curves, times, curves.covariance, len(times)
        self.n_strata = 1 if curves.strata is None else len(curves.strata.stored)

    def _strata(self, values: Floats) -> Ints:
        strata = self.curves.strata
        return np.zeros(len(values), np.intp) if strata is None else strata.number(values[:, strata.column])

    def _by_stratum(self, rows: Floats, codes: Ints, average: Average) -> Floats:
        """Return each stratum's part of an average, along a new last axis."""
        if self.n_strata == 1:
            return average(rows)[:, :, None]
        return average.outer(rows, 1.0 * (codes[:, None] == np.arange(self.n_strata)))


class Cure(_OfCurves):
    """The probability of cure, which depends on the incidence submodel alone."""

    def evaluate(self, values: Floats) -> Floats:
        return np.exp(-self.curves.total_hazard(values))

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        curves, cured = self.curves, self.evaluate(values)
        slope = -cured * (curves.total_hazard(values) if curves.form == LOGLOG else 1 - cured)
        slopes = np.zeros((len(average.firsts), 1, len(self.covariance)))
        slopes[:, :, : curves.incidence.size] = average.outer(slope, curves.incidence.matrix(values))
        return cured, slopes


class SmoothCurve(_OfCurves):
    """A quantity under a parametric baseline.

    A row feels the coefficients through two linear predictors, and that of the latency adds to the law's first
    parameter. So a few central differences give every derivative, however many terms there are. With the nodes
    and weights of a `rule`, it is the area under the curve up to each time.
    """

    def __init__(self, curves: Curves, times: Floats, name: str, rule: tuple[Floats, Floats] | None = None) -> None:
        super().__init__(curves, times)
        self.name, self.grid, self.weights = name, times, None
        if rule is not None:
            self.grid, self.weights, self.work = rule[0], rule[1][:, None] * (rule[0][:, None] < times), len(rule[0])

    def _background(self, values: Floats) -> Floats | float:
        mortality = self.curves.mortality
        if mortality is None or self.name == "relative_survival":
            return 0.0
        return (mortality.hazard if self.name == "hazard" else mortality.cumulative)(values, self.grid)

    def _under(self, curves: Curves, values: Floats, background: Floats | float) -> Floats:
        if self.name == "hazard":
            return curves.excess_hazard(values, self.grid) + background
        survival = np.exp(-curves.excess_cumulative_hazard(values, self.grid) - background)
        return survival if self.weights is None else survival @ self.weights

    def evaluate(self, values: Floats) -> Floats:
        return self._under(self.curves, values, self._background(values))

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        curves, baseline, background = self.curves, self.curves.baseline, self._background(values)
        assert isinstance(baseline, Smooth)

        def slope(coefficients: Floats | float, theta: Floats | float) -> Floats:
            up, down = (
                replace(
                    curves,
                    coefficients=curves.coefficients + step * coefficients,
                    baseline=Smooth(baseline.law, baseline.theta + step * theta),
                )
                for step in (STEP, -STEP)
            )
            return (self._under(up, values, background) - self._under(down, values, background)) / (2 * STEP)

        by_law, codes = [slope(0.0, move) for move in np.eye(baseline.theta.shape[1])], self._strata(values)
        of_law = np.stack([self._by_stratum(each, codes, average) for each in by_law], axis=-1)
        parts = [average.outer(by_law[0], curves.latency.matrix(values)), of_law.reshape(*of_law.shape[:2], -1)]
        if curves.incidence.size:
            by_intercept = slope(1.0 * (np.arange(len(curves.coefficients)) == 0), 0.0)
            parts.insert(0, average.outer(by_intercept, curves.incidence.matrix(values)))
        return self._under(curves, values, background), np.concatenate(parts, axis=2)


class SmoothArea(SmoothCurve):
    """The restricted mean. A standard error needs fewer digits than the estimate, so its slopes take a short rule."""

    def __init__(self, curves: Curves, times: Floats) -> None:
        super().__init__(curves, times, "survival", curves.quadrature(times))
        self.rough = SmoothCurve(curves, times, "survival", short_rule(times, _PANELS, curves.cure_after))

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        return self.evaluate(values), self.rough.linearise(values, average)[1]


class _OfSteps(_OfCurves):
    """A quantity of the form ``cured * full + (1 - cured) * latency`` under a Cox baseline."""

    def __init__(self, curves: Curves, times: Floats) -> None:
        super().__init__(curves, times)
        steps = curves.baseline
        assert isinstance(steps, Steps)
        errors = steps.errors
        assert errors is not None
        self.steps, self.errors = steps, errors
        self.stratum = np.repeat(np.arange(len(steps.edges) - 1), np.diff(steps.edges))
        self.cumulative = np.concatenate([np.cumsum(own) for own in np.split(steps.increments, steps.edges[1:-1])])

    def _rows(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the design matrices and, as columns, the probability of not being cured and the relative hazard."""
        curves, split = self.curves, self.curves.incidence.size
        incidence, latency = curves.incidence.matrix(values), curves.latency.matrix(values)
        uncured = expit(incidence @ curves.coefficients[:split]) if curves.form == MIXTURE else np.ones(len(values))
        return incidence, latency, uncured[:, None], relative_hazard(latency @ curves.coefficients[split:])[:, None]

    def evaluate(self, values: Floats) -> Floats:
        return self.linearise(values, Average(np.ones(len(values)), np.zeros(1, np.intp)))[0]


class StepCurve(_OfSteps):
    """Survival. Each cell has one independent error for each stratum: that of its cumulative hazard then."""

    def __init__(self, curves: Curves, times: Floats) -> None:
        super().__init__(curves, times)
        edges, own = self.steps.edges, np.split(self.steps.times, self.steps.edges[1:-1])
        passed = np.array([np.searchsorted(each, times, side="right") for each in own])
        last, begun = np.maximum(edges[:-1, None] + passed - 1, 0), passed > 0
        self.hazards, self.deviations = self.cumulative[last] * begun, own_deviations(self.errors)[last] * begun
        self.moves = self.errors.slopes[last] * begun[:, :, None]
        self.n_errors = self.work = self.n_strata

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        (incidence, latency, uncured, risk), codes = self._rows(values), self._strata(values)
        hazards = self.hazards if self.n_strata == 1 else self.hazards[codes]
        survival = -risk * hazards
        np.exp(survival, out=survival)
        survival[:, self.times > self.curves.cure_after] = 0.0
        by_hazard = survival * (-uncured * risk)
        of_strata = self._by_stratum(by_hazard, codes, average)
        by_hazard *= hazards
        survival -= 1
        survival *= uncured
        slopes = np.concatenate(
            [average.outer(survival, (1 - uncured) * incidence), average.outer(by_hazard, latency)], 2
        )
        slopes += np.einsum("gks,skp->gkp", of_strata, self.moves)
        survival += 1
        return survival, np.concatenate([slopes, of_strata * self.deviations.T], axis=2)


class StepArea(_OfSteps):
    """The restricted mean, which feels the error at every event time."""

    def __init__(self, curves: Curves, times: Floats) -> None:
        super().__init__(curves, times)
        starts, edges, self.ends = self.steps.times, self.steps.edges, np.minimum(times, curves.cure_after)
        following = np.where(np.diff(self.stratum, append=-1) == 0, np.append(starts[1:], 0.0), np.inf)
        self.widths = np.maximum(np.minimum(following[:, None], self.ends) - starts[:, None], 0.0)
        first = np.where(np.diff(edges) > 0, starts[np.minimum(edges[:-1], len(starts) - 1)], np.inf)
        self.before = np.minimum(first[:, None], self.ends)
        self.n_errors = self.work = len(starts)

    def linearise(self, values: Floats, average: Average) -> tuple[Floats, Floats]:
        (incidence, latency, uncured, risk), codes = self._rows(values), self._strata(values)
        survival = np.exp(-risk * self.cumulative)
        if self.n_strata > 1:
            survival *= codes[:, None] == self.stratum
        lost = uncured * (self.before[codes] + survival @ self.widths - self.times)
        survival *= -uncured * risk
        by_predictor = survival @ (self.widths * self.cumulative[:, None])
        slopes = np.concatenate(
            [average.outer(lost, (1 - uncured) * incidence), average.outer(by_predictor, latency)], 2
        )
        moved, own = through_cumulative(self.errors, average(survival)[:, None, :] * self.widths.T)
        return self.times + lost, np.concatenate([slopes + moved, own], axis=2)
