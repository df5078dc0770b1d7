"""The formulation with Gompertz cumulative incidences, equation (5.8)."""

from collections.abc import Mapping

import numpy as np

from .._core import Floats, IdentifiabilityWarning, warn
from .._data import Design, Failures, Feature, Schema
from .._fitting import Block, Curvature, Layout, Quadratic, maximize
from .._hazards import gompertz_hazard, log_exprel_derivatives, relative_hazard
from .._kernels.matrices import weighted_cross
from ._base import Likelihood
from ._mixture import CauseSum

# Longer than any life, in units of the mean failure time.
_FOREVER = 1e9


class GompertzIncidence(Likelihood):
    """F_k(t) = 1 - exp(-exp(log_scale + x @ beta) * (exp(rate * t) - 1) / rate), after Jeong and Fine (2007).

    A negative rate gives the plateau below 1 that a competing risk needs.
    """

    def __init__(
        self, schema: Schema, values: Floats, failures: Failures, weight: Floats, features: Mapping[str, list[Feature]]
    ) -> None:
        self.designs = [
            Design(schema, values, listed, intercept="log_scale", weight=weight, reserved=["rate"])
            for listed in features.values()
        ]
        self.layout = Layout(
            [Block(name, design, ("rate",)) for name, design in zip(features, self.designs, strict=True)]
        )
        self.parts = parts = list(self.layout.slices.values())
        self.last = last = np.array([part.stop - 1 for part in parts])
        events = weight * failures.event
        self.unit = float(events @ failures.time / events.sum())
        if self.unit == 0:
            raise ValueError("Every failure is at time 0, so no hazard can be estimated; check the times.")
        time, causes = failures.time / self.unit, CauseSum(failures, weight)
        matrices = [np.column_stack([design.matrix(values), time]) for design in self.designs]
        censored = np.flatnonzero(~failures.event)

        def objective(x: Floats) -> tuple[float, Curvature]:
            rates = x[last][:, None]
            log_hazard = np.array([matrix @ x[part] for matrix, part in zip(matrices, parts, strict=True)])
            cumulative = relative_hazard(log_hazard - rates * time) * gompertz_hazard(rates, time)
            value, shares, posterior = causes(log_hazard - cumulative)
            own = cumulative[:, censored]
            survival = 1 + np.expm1(-own).sum(axis=0)

            def curvature(lean: float) -> Quadratic:
                first, second = log_exprel_derivatives(rates * time)
                # Minus the derivative of a censored subject's log survival in each log cumulative hazard.
                drain = own * np.exp(-own) / survival
                pull = shares * cumulative
                pull[:, censored] = weight[censored] * drain
                bend = pull.copy()
                bend[:, censored] *= 1 - (1 - lean) * own
                gradient, information = np.empty(len(x)), np.zeros((len(x), len(x)))
                scores, drains = [], []
                for k, (matrix, part) in enumerate(zip(matrices, parts, strict=True)):
                    slope = matrix.copy()
                    slope[:, -1] *= first[k]
                    gradient[part] = shares[k] @ matrix - pull[k] @ slope
                    information[part, part] = weighted_cross(slope, bend[k], slope)
                    scores.append(matrix[causes.rows] - cumulative[k, causes.rows, None] * slope[causes.rows])
                    drains.append(drain[k, :, None] * slope[censored])
                information[last, last] += (pull * second) @ time**2
                joint = np.hstack(drains)
                information += weighted_cross(joint, weight[censored], joint)
                return Quadratic(gradient, information - (1 - lean) * causes.lost_information(posterior, scores, parts))

            return value + float(weight[censored] @ np.log(survival) - events.sum() * np.log(self.unit)), curvature

        # Plateaus at nine tenths of each cause's share of the subjects leave everyone a chance of survival.
        start = np.zeros(self.layout.size)
        start[[part.start for part in parts]] = np.log(-np.log1p(-0.9 * causes.expected_events() / weight.sum()))
        start[last] = -1.0
        self.solution = maximize(objective, start, metric=self.layout.metric)
        self._warn_of_excess(values, time, weight)

    def _risks(self, values: Floats) -> Floats:
        """Return the relative subdistribution hazards, causes by subjects by 1."""
        x = self.solution.x
        predictors = [
            design.matrix(values) @ x[part][:-1] for design, part in zip(self.designs, self.parts, strict=True)
        ]
        return relative_hazard(np.array(predictors))[:, :, None]

    def _curves(self, risks: Floats, time: Floats) -> Floats:
        return -np.expm1(-risks * gompertz_hazard(self.solution.x[self.last][:, None, None], time))

    def _warn_of_excess(self, values: Floats, time: Floats, weight: Floats) -> None:
        # Only the censored subjects hold the sum of the incidences below 1.
        total = self._curves(self._risks(values), time[:, None]).sum(axis=0)[:, 0]
        share = weight @ (total > 1) / weight.sum()
        if share > 0.02:
            warn(
                f"The fitted incidences sum to more than 1 for {share:.0%} of the subjects at their own times, so "
                "the Gompertz model is not a valid distribution and its estimates are biased. This happens when "
                "few subjects are censored; use formulation='hazard' or 'vertical', or PseudoValueCIF.",
                IdentifiabilityWarning,
            )

    def in_user_units(self) -> tuple[Floats, Floats]:
        estimate, covariance = super().in_user_units()
        factor = np.ones(len(estimate))
        factor[self.last] = 1 / self.unit
        estimate[[part.start for part in self.parts]] -= np.log(self.unit)
        return estimate * factor, covariance * np.outer(factor, factor)

    def incidence(self, values: Floats, times: Floats, cause: int) -> Floats:
        """Return the Gompertz curve, which stops where a subject's incidences would sum to more than 1."""
        risks, end = self._risks(values), np.full((len(values), 1), _FOREVER)
        over = self._curves(risks, end).sum(axis=0)[:, 0] > 1
        own = risks[:, over]
        low, high = np.full((over.sum(), 1), -50.0), np.log(end[over])
        for _ in range(50):
            middle = (low + high) / 2
            past = self._curves(own, np.exp(middle)).sum(axis=0) > 1
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        end[over] = np.exp(low)
        baseline = gompertz_hazard(self.solution.x[self.last[cause]], np.minimum(times / self.unit, end))
        return np.maximum.accumulate(-np.expm1(-risks[cause] * baseline), axis=1)
