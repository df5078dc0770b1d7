"""Posterior draws of a linear mixed model's parameters and random effects."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._chained import Draws
from .._core import Floats
from .._kernels.mixed import EffectDraw, FixedDraw, VarianceWalk
from .._kernels.steps import Step, Steps
from ._fit import MixedFit, MixedProblem
from ._likelihood import Products


@dataclass(frozen=True)
class MixedDraw:
    """Parameters on the standardised scales; `variances` is in the form of the kernels in `mixed`.

    `contrast` is minus the fixed effects and then 1, so it turns the design and the outcome into residuals.
    """

    contrast: Floats
    variances: Floats

    @property
    def coefficients(self) -> Floats:
        """The fixed effects."""
        return -self.contrast[:-1]

    @property
    def deviation(self) -> float:
        """The residual standard deviation."""
        return math.exp(self.variances[3])


@dataclass(frozen=True)
class MixedState:
    """One stream's parameters, and what its missingness models say about the effects.

    Regression imputation also keeps the `effects` and the completed `outcome` that it conditions on.
    """

    parameters: MixedDraw
    missingness: Draws | None = None
    evidence: Floats | None = None
    effects: Floats | None = None
    outcome: Floats | None = None

    @property
    def pieces(self) -> list[Floats]:
        """Every drawn parameter."""
        return [self.parameters.contrast, self.parameters.variances, *(draw.drawn for draw in self.missingness or ())]


class MixedSampler:
    """A Gibbs sampler that integrates the random effects out of both its steps, so successive draws barely correlate.

    `fit` gives the starting point and the shape of the Metropolis steps for the variances. `evidence` is
    what a missingness model adds to the density of the effects, in the form of the kernels; None for nothing.
    """

    def __init__(self, problem: MixedProblem, fit: MixedFit) -> None:
        self.problem, self.start = problem, MixedDraw(np.append(-fit.profile.coefficients, 1.0), fit.variances)
        self.nothing = np.zeros((len(problem.gram), 5))
        self.missed = (problem.exists & ~problem.observed).T
        self._spread = problem.precision.T[self.missed] ** -0.5
        self.n_free = n_free = len(fit.solution.x)
        # No step need be much longer than the factor itself, even where the likelihood is flat.
        limit = np.eye(n_free) / (0.25 + 0.1 * fit.solution.x @ fit.solution.x)
        root = np.linalg.cholesky(np.linalg.inv(fit.solution.information + limit))
        self.shape = np.zeros((n_free + 1, 4))
        self.shape[:n_free, :n_free], self.shape[-1, 3] = root.T, np.sqrt(0.5 / problem.n_observed)
        # The best residual deviation falls as the relative variances rise, so each step follows that ridge.
        for step in self.shape[:n_free]:
            ends = [self._ridge(fit.variances + sign * step) for sign in (1, -1)]
            step[3] = (ends[0] - ends[1]) / 2
        self.shape *= 2.2 / np.sqrt(n_free + 1)
        self.prior = problem.design.gram / 20.0**2

    def _ridge(self, variances: Floats) -> float:
        """Return the log residual deviation that keeps the determinant of the outcomes' covariance fixed."""
        a, b, c = variances[:3]
        g00, g01, g11 = self.problem.gram.T
        growth = 1 + a * a * g00 + 2 * a * b * g01 + (b * b + c * c) * g11
        growth += (a * c) ** 2 * np.maximum(g00 * g11 - g01 * g01, 0)
        return float(-np.log(growth).sum() / (2 * self.problem.n_observed))

    def subjects(self, draw: MixedDraw, products: Products, evidence: Floats | None) -> tuple[Any, ...]:
        """Return what every kernel of `mixed` takes first."""
        gram, evidence = self.problem.gram, self.nothing if evidence is None else evidence
        return gram, evidence, products.projected, self.problem.n_effects, draw.contrast, draw.variances

    def steps(self, draw: MixedDraw, products: Products, evidence: Floats | None) -> list[Step]:
        """Return the steps that move `draw` in place: the variances given the fixed effects, and then those."""
        subjects, problem = self.subjects(draw, products, evidence), self.problem
        groups, n_steps = (problem.pattern, 60) if evidence is None else (None, 2 + 5 * self.n_free)
        walk = VarianceWalk(subjects, products.cross, problem.n_observed, groups, self.shape, n_steps)
        return [walk, FixedDraw(subjects, products.cross, self.prior)]

    def draw(self, last: MixedDraw, products: Products, evidence: Floats | None, rng: np.random.Generator) -> MixedDraw:
        """Return the next parameters."""
        draw = MixedDraw(last.contrast.copy(), last.variances.copy())
        Steps(self.steps(draw, products, evidence)).run(rng)
        return draw

    def effects(self, draw: MixedDraw, products: Products, evidence: Floats | None, rng: np.random.Generator) -> Floats:
        """Draw each subject's random effects, as subjects by 2."""
        effects = np.empty((len(self.problem.gram), 2))
        EffectDraw(self.subjects(draw, products, evidence), effects).run(rng)
        return effects

    def missing_outcomes(self, draw: MixedDraw, matrix: Floats, effects: Floats, errors: Floats) -> Floats:
        """Return standardised values for the missed visits, subject by subject, given errors of unit variance."""
        problem = self.problem
        means = (matrix @ draw.coefficients).reshape(problem.observed.shape) + effects[:, 0]
        means += problem.slope * effects[:, 1]
        return means.T[self.missed] + draw.deviation * errors * self._spread


def unit_errors(errors: str, shape: int | tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw "normal" or "logistic" errors with a variance of 1."""
    return rng.standard_normal(shape) if errors == "normal" else rng.logistic(0, np.sqrt(3) / np.pi, shape)
