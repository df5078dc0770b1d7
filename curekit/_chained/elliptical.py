"""Exact posterior draws of a regression's coefficients, at little more than the cost of approximate ones."""

import math
from dataclasses import dataclass

import numpy as np

from .._core import Floats
from .._fitting import Objective, Penalty, posterior_mode


@dataclass(frozen=True)
class Coefficients:
    """A draw, and the posterior mode from which the next sweep's search starts."""

    drawn: Floats
    mode: Floats


def draw_coefficients(
    objective: Objective, start: Floats, last: Coefficients | None, prior: Penalty, rng: np.random.Generator
) -> Coefficients:
    """Take an elliptical slice step around the normal approximation to the posterior.

    Where that approximation is good, the first proposal is accepted and is uncorrelated with the last draw.
    Near separation it is not, and its own draws would now and then contradict the data.
    """
    fit = posterior_mode(objective, start if last is None else last.mode, prior)
    last = last or Coefficients(fit.x, fit.x)

    def excess(offset: Floats) -> float:
        x, whitened = fit.x + offset, fit.factor.dot(offset)
        return float(objective(x)[0] - prior(x) + whitened.dot(whitened) / 2)

    current, fresh = last.drawn - fit.x, fit.draw(rng) - fit.x
    height = excess(current) - rng.standard_exponential()
    angle = 2 * np.pi * rng.random()
    low, high = angle - 2 * np.pi, angle
    for _ in range(50):
        offset = current * math.cos(angle) + fresh * math.sin(angle)
        if excess(offset) > height:
            return Coefficients(fit.x + offset, fit.x)
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = rng.uniform(low, high)
    return Coefficients(last.drawn, fit.x)
