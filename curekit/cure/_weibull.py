"""The Weibull mixture as the multistate model needs it: with log time as a term, which its samplers read."""

import numpy as np
from scipy.special import logit

from .._core import Floats
from .._fitting import Curvature, Quadratic
from .._hazards import WeibullTimes, relative_hazard
from .._kernels.likelihoods import cure_derivatives, cure_pass
from .._kernels.matrices import weighted_cross
from ._follow_up import FollowUp

BLOCK = 2048


def add_cure_information(information: Floats, incidence: Floats, latency: Floats, rows: Floats) -> None:
    """Add the upper blocks of the information, from the rows' `cure_derivatives`."""
    split = incidence.shape[1]
    information[:split, :split] += weighted_cross(incidence, rows[0], incidence)
    information[:split, split:] += weighted_cross(incidence, rows[1], latency)
    information[split:, split:] += weighted_cross(latency, rows[2], latency)


BASELINES = ("cox", "weibull")
"""The baselines under which cure status can be drawn, and so those of the models that draw it."""


class WeibullCureLikelihood:
    """The parameters are the incidence coefficients, the latency coefficients with an intercept, and the shape."""

    def __init__(self, incidence: Floats, latency: Floats, follow_up: FollowUp) -> None:
        events, uncured = follow_up.weight * follow_up.event, follow_up.weight * follow_up.marginal_uncured()
        self.times = WeibullTimes(follow_up.time, events)
        self.incidence, self.latency, self.split = incidence, self.times.extend(latency), incidence.shape[1]
        self.weight, self.status, self.event_sum = follow_up.weight, follow_up.status, events @ self.latency
        self.start = np.concatenate([np.zeros(self.split), self.times.start(self.latency.shape[1], uncured)])
        self.start[0] = logit(np.clip(uncured.sum() / self.weight.sum(), 1e-4, 0.95))

    def __call__(self, x: Floats) -> tuple[float, Curvature]:
        split, weight = self.split, self.weight
        exposure = relative_hazard(self.latency @ x[split:])
        value, prior, posterior = cure_pass(self.incidence @ x[:split], exposure, self.status, weight)

        def curvature(lean: float) -> Quadratic:
            seen, information = weight * posterior, np.zeros((len(x), len(x)))
            gradient = np.append(
                (seen - weight * prior) @ self.incidence, self.event_sum - (seen * exposure) @ self.latency
            )
            for start in range(0, len(weight), BLOCK):
                block = slice(start, start + BLOCK)
                rows = cure_derivatives(
                    prior[block], posterior[block], exposure[block], exposure[block], weight[block], lean
                )
                add_cure_information(information, self.incidence[block], self.latency[block], rows)
            information[split:, :split] = information[:split, split:].T
            return self.times.add_shape_terms(Quadratic(gradient, information), x[-1])

        return value + self.times.event_terms(self.event_sum, x[split:]), curvature
