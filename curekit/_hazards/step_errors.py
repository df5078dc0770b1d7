"""Carrying the error of a Cox baseline into a function of it, in time linear in the event times."""

import numpy as np

from .._core import Floats
from .._kernels.breslow import run_forwards
from .fitted import StepErrors
from .partial import PartialLikelihood, PartialState


def partial_errors(likelihood: PartialLikelihood, state: PartialState) -> StepErrors:
    """Return the errors of Breslow's or Efron's baseline (Tsiatis 1981)."""
    slopes, carry = likelihood.increment_slopes(state), likelihood.risk_sets.continues()
    run_forwards(carry, slopes)
    return StepErrors(slopes, carry, state.variances)


def own_deviations(errors: StepErrors) -> Floats:
    """Return the standard deviation of the cumulative hazard at each event time, given the coefficients."""
    variances = errors.variances[:, None].copy()
    run_forwards(errors.carry**2, variances)
    return np.sqrt(variances[:, 0])


def through_cumulative(errors: StepErrors, derivatives: Floats) -> tuple[Floats, Floats]:
    """Turn derivatives by the cumulative hazard at each event time, along the last axis, into slopes.

    Returns those by the coefficients, which move the baseline, and those by its independent errors.
    """
    flat = derivatives.reshape(int(np.prod(derivatives.shape[:-1])), derivatives.shape[-1])
    backwards = np.array(flat.T[::-1], order="C")
    run_forwards(np.append(errors.carry, 0.0)[:0:-1].copy(), backwards)
    own = backwards[::-1].T * np.sqrt(errors.variances)
    return (flat @ errors.slopes).reshape(*derivatives.shape[:-1], -1), own.reshape(derivatives.shape)


def through_jumps(errors: StepErrors, derivatives: Floats) -> tuple[Floats, Floats]:
    """As `through_cumulative`, for derivatives by the jumps of a baseline without strata."""
    return through_cumulative(errors, -np.diff(derivatives, append=0.0))
