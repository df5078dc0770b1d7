"""Exact posterior draws of a regression's coefficients, at little more than the cost of approximate ones."""

from dataclasses import dataclass

import numpy as np

from .._core import Floats
from .._fitting import Objective, Penalty, posterior_mode
from .._kernels.missingness import slice_step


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
    point, factor = fit.x if last is None else last.drawn, fit.factor.ravel(order="F")
    return Coefficients(slice_step(lambda x: objective(x)[0] - prior(x), fit.x, factor, point, rng), fit.x)
