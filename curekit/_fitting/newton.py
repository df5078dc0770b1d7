"""The Newton solver behind every likelihood fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from .._core import Floats, checkpoint
from .._kernels.matrices import floored_cholesky
from .._kernels.search import FLOOR, LEANS, REACH, Called
from .penalty import Penalty, lasso_step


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


class _Search(Called):
    """The compiled search, for an objective in Python. It remembers the last point that was accepted."""

    def __init__(
        self, objective: Objective, start: Floats, penalty: Penalty | None, metric: Floats | None, patient: bool
    ) -> None:
        super().__init__(start, 0)
        self.objective, self.penalty, self.metric, self.patient = objective, penalty, metric, patient
        self.trace: list[float] = []

    def cost(self, x: Floats) -> float:
        return 0.0 if self.penalty is None else self.penalty(x[: len(self.penalty.ridge)])

    def value_at(self, x: Floats, derivatives: bool) -> float:
        checkpoint()
        self.tried = x, *self.objective(x)
        return self.tried[1] - self.cost(x)

    def step_at(self) -> tuple[Floats, float, float] | None:
        x, value, curvature = self.tried
        try:
            step, decrement, *self.found = _newton_step(curvature, x, self.penalty)
        except FloatingPointError:  # a coefficient has run off so far that the derivatives overflow
            if self.patient and self.trace:
                return None
            raise
        self.trace.append(value)
        if self.metric is None:
            return step, decrement, 1.0
        head = step[: len(self.metric)]
        return step, decrement, REACH / max(REACH, math.sqrt(abs(head @ self.metric @ head)))

    def solution(self, max_iter: int) -> Solution:
        x, (information, factor, definite) = self.mode.copy(), self.found
        value = self.value + self.cost(x) if self.converged else float(self.trace[-1])
        return Solution(x, value, information, factor, definite, self.converged, min(self.n_iter, max_iter), self.trace)  # type: ignore[arg-type]


def maximize(
    objective: Objective,
    start: Floats,
    penalty: Penalty | None = None,
    *,
    metric: Floats | None = None,
    tol: float = 1e-9,
    max_iter: int = 200,
    stop_at_overflow: bool = False,
) -> Solution:
    """Maximise a penalised log-likelihood by Newton steps with a line search.

    Stops when the Newton decrement, twice the gain still expected, is below `tol`; that last step is
    taken too. `metric` (see `Layout.metric`) limits the length of a step, which keeps a likelihood that
    is not concave from leaping onto a distant plateau.
    Derivatives that overflow raise a FloatingPointError or, with `stop_at_overflow`, end the search unconverged.
    """
    search = _Search(objective, start, penalty, metric, stop_at_overflow)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        search.maximize(tol, max_iter)
        return search.solution(max_iter)


def posterior_mode(objective: Objective, start: Floats, prior: Penalty, reach: float = 0.25) -> Solution:
    """Maximise just well enough for `Solution.draw`; see `Search.find_mode`."""
    search = _Search(objective, start, prior, None, False)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        search.find_mode(reach, max(0.1, 0.05 * len(prior.ridge)))
        return search.solution(200)


class _Thinning(Called):
    def __init__(self, fit: Solution, value: Callable[[Floats], float], follow: Callable[[Floats], Floats]) -> None:
        super().__init__(fit.x, len(fit.factor))
        self.penalised, self.step_following = value, follow

    def value_at(self, x: Floats, derivatives: bool) -> float:
        return self.penalised(x)


def draw_thinned(
    fit: Solution,
    value: Callable[[Floats], float],
    prior: Penalty,
    follow: Callable[[Floats], Floats],
    rng: np.random.Generator,
) -> Floats:
    """Draw all the parameters about a mode; see `Called.draw`.

    `value` is the log-likelihood, and `follow` gives the nuisance parameters' step for one of the coefficients.
    """
    size = len(fit.factor)
    search = _Thinning(fit, lambda x: value(x) - prior(x[:size]), follow)
    search.draw(fit.value - prior(fit.x[:size]), fit.factor.ravel(order="F"), rng)
    return search.drawn


def _newton_step(curvature: Curvature, x: Floats, penalty: Penalty | None) -> _Step:
    factor = quadratic = None
    for lean in LEANS:
        quadratic = curvature(lean)
        if quadratic is not None:
            information = quadratic.information if penalty is None else quadratic.information + penalty.ridge
            factor = floored_cholesky(information, FLOOR)
            if factor is not None:
                break
    if quadratic is None or (factor is None and not np.isfinite(information).all()):
        raise FloatingPointError("The information matrix is not finite.")
    definite = factor is not None and lean == 0
    if factor is None:
        eigenvalues, vectors = np.linalg.eigh(information)
        information = (vectors * np.maximum(np.abs(eigenvalues), 1e-8 * np.abs(eigenvalues).max())) @ vectors.T
        factor = floored_cholesky(information, FLOOR)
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
