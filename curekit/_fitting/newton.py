"""The Newton solver behind every likelihood fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from .._core import Floats
from .._kernels.matrices import floored_cholesky
from .penalty import Penalty, lasso_step

# How far to lean from the observed toward the complete-data information until it is positive definite.
_LEANS = (0.0, 0.1, 0.3, 0.6, 1.0)
# The most that one step may move the linear predictors, as a root mean square.
_REACH = 3.0
# Keeps a direction without any information finite; it is then reported through its huge variance.
_FLOOR = 1e-12


@dataclass(slots=True)
class Quadratic:
    """The local quadratic model of a log-likelihood, in its coefficients.

    Nuisance parameters, the log jumps of a baseline hazard, follow the coefficients in the
    parameter vector. They are profiled out: `gradient` and `information` are the Schur complements,
    `nuisance_step` gives their step for a step of the coefficients, and `nuisance_gain` is their own
    part of the Newton decrement.
    """

    gradient: Floats
    information: Floats
    nuisance_step: Callable[[Floats], Floats] | None = None
    nuisance_gain: float = 0.0


Curvature: TypeAlias = Callable[[float], Quadratic | None]
"""Maps a lean to the quadratic model: observed information at 0, complete-data information at 1.

A concave likelihood ignores the lean. None says that the nuisance block is not positive definite.
"""

Objective: TypeAlias = Callable[[Floats], tuple[float, Curvature]]
"""Maps parameters to the log-likelihood (-inf or NaN outside its domain) and, lazily, its derivatives."""


# The step, its decrement, the information, its factor, and whether it was positive definite as observed.
_Step: TypeAlias = tuple[Floats, float, Floats, Floats, bool]


@dataclass(slots=True)
class Solution:
    """A maximum, or the best point reached.

    `value` and `trace` are log-likelihoods without the penalty. `information` belongs to the
    coefficients and includes the ridge. If `definite` is False, the observed information was not
    positive definite and `information` is the nearest one tried that was.
    """

    x: Floats
    value: float
    information: Floats
    factor: Floats
    definite: bool
    converged: bool
    n_iter: int
    trace: list[float]

    def covariance(self) -> Floats:
        """Return the inverse of the information."""
        inverse = _solve(self.factor, np.eye(len(self.factor)))
        return (inverse + inverse.T) / 2

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw the coefficients from the normal approximation to their posterior."""
        size = len(self.factor)
        if size == 0:
            return np.empty(0)
        return self.x[:size] + lapack.dtrtrs(self.factor, rng.standard_normal(size))[0]


def maximize(
    objective: Objective,
    start: Floats,
    penalty: Penalty | None = None,
    *,
    metric: Floats | None = None,
    tol: float = 1e-9,
    max_iter: int = 200,
    known: tuple[float, _Step] | None = None,
    stop_at_overflow: bool = False,
) -> Solution:
    """Maximise a penalised log-likelihood by Newton steps with a line search.

    Stops when the Newton decrement, twice the gain still expected, is below `tol`; that last step is
    taken too. `metric` (see `Layout.metric`) limits the length of a step, which keeps a likelihood that
    is not concave from leaping onto a distant plateau. `known` is the value and the step at `start`.
    Derivatives that overflow raise a FloatingPointError or, with `stop_at_overflow`, end the search unconverged.
    """
    size = 0 if penalty is None else len(penalty.ridge)

    def penalised(value: float, x: Floats) -> float:
        return value if penalty is None else value - penalty(x[:size])

    x = start
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        value, found = known or _begin(objective, x, penalty)
        current, trace, converged = penalised(value, x), [value], False
        for n_iter in range(1, max_iter + 2):
            step, decrement, information, factor, definite = found
            if decrement < tol:
                x, converged = x + step, True
                value += current + decrement / 2 - penalised(value, x)
                break
            if n_iter > max_iter:
                break
            length = 1.0
            if metric is not None:
                head = step[: len(metric)]
                length = _REACH / max(_REACH, float(np.sqrt(abs(head @ metric @ head))))
            for _ in range(50):
                trial = x + length * step
                trial_value, curvature = objective(trial)
                reached = penalised(trial_value, trial)
                # The last term forgives the rounding error of a long sum.
                if math.isfinite(reached) and reached >= current + 0.05 * length * decrement - 1e-12 * abs(current):
                    break
                length /= 2
            else:
                break
            try:
                found = _newton_step(curvature, trial, penalty)
            except FloatingPointError:  # a coefficient has run off so far that the derivatives overflow
                if not stop_at_overflow:
                    raise
                break
            x, value, current = trial, trial_value, reached
            trace.append(value)
    return Solution(x, float(value), information, factor, definite, converged, min(n_iter, max_iter), trace)


def posterior_mode(objective: Objective, start: Floats, prior: Penalty, reach: float = 0.25) -> Solution:
    """Maximise just well enough for `Solution.draw`: from the previous sweep's mode, mostly in one pass.

    One Newton step from within sampling error misses the mode by a small fraction of a standard error.
    It is taken unchecked if it moves no parameter by more than `reach`.
    """
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        value, found = _begin(objective, start, prior)
    step, decrement, information, factor, definite = found
    if decrement < 0.1 or (decrement < 10 + 2 * len(step) and max(map(abs, step.tolist())) < reach):
        return Solution(start + step, value + decrement / 2, information, factor, definite, True, 1, [value])
    return maximize(objective, start, prior, tol=max(0.1, 0.05 * len(information)), known=(value, found))


def _begin(objective: Objective, start: Floats, penalty: Penalty | None) -> tuple[float, _Step]:
    value, curvature = objective(start)
    if not math.isfinite(value):
        raise FloatingPointError("The log-likelihood is not finite at the starting values.")
    return value, _newton_step(curvature, start, penalty)


def _newton_step(curvature: Curvature, x: Floats, penalty: Penalty | None) -> _Step:
    factor = quadratic = None
    for lean in _LEANS:
        quadratic = curvature(lean)
        if quadratic is not None:
            information = quadratic.information if penalty is None else quadratic.information + penalty.ridge
            factor = floored_cholesky(information, _FLOOR)
            if factor is not None:
                break
    if quadratic is None or (factor is None and not np.isfinite(information).all()):
        raise FloatingPointError("The information matrix is not finite.")
    definite = factor is not None and lean == 0
    if factor is None:
        eigenvalues, vectors = np.linalg.eigh(information)
        information = (vectors * np.maximum(np.abs(eigenvalues), 1e-8 * np.abs(eigenvalues).max())) @ vectors.T
        factor = floored_cholesky(information, _FLOOR)
        assert factor is not None

    head = x[: len(factor)]
    gradient = quadratic.gradient if penalty is None else quadratic.gradient - penalty.ridge.dot(head)
    if penalty is None or penalty.lasso is None:
        step = _solve(factor, gradient)
        decrement = gradient.dot(step)
    else:
        step = lasso_step(head, gradient, factor.T @ factor, penalty.lasso)
        decrement = gradient @ step - penalty.lasso @ (np.abs(head + step) - np.abs(head))
    if quadratic.nuisance_step is not None:
        # A log jump that is far too low gets a step of its relative shortfall, where the logarithm of that
        # would do. After such an overshoot it would come down by only 1 in each step.
        jumps = quadratic.nuisance_step(step)
        far = jumps > 1
        jumps[far] = 1 + np.log(jumps[far])
        step = np.concatenate([step, jumps])
    return step, float(decrement + quadratic.nuisance_gain), information, factor, definite


def _solve(factor: Floats, right: Floats) -> Floats:
    return lapack.dpotrs(factor, right)[0] if len(factor) else right
