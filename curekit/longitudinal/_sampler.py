"""Posterior draws of a linear mixed model's parameters and random effects."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, block_diag, lapack

from .._core import Floats
from .._kernels.mixed import draw_effects, group_moments, walk_variances, whiten_effects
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


class MixedSampler:
    """A Gibbs sampler that integrates the random effects out of both its steps, so successive draws barely correlate.

    `fit` gives the starting point and the shape of the Metropolis steps for the variances. `evidence` is
    what a missingness model adds to the density of the effects, in the form of the kernels; None for nothing.
    """

    def __init__(self, problem: MixedProblem, fit: MixedFit) -> None:
        self.problem, self.start = problem, MixedDraw(np.append(-fit.profile.coefficients, 1.0), fit.variances)
        self.nothing, self.each = np.zeros((len(problem.gram), 5)), np.arange(len(problem.gram))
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
        # The outcome's own corner only keeps the factorisation going; no draw depends on it.
        self.prior = block_diag(problem.design.gram / 20.0**2, 1e200)

    def _ridge(self, variances: Floats) -> float:
        """Return the log residual deviation that keeps the determinant of the outcomes' covariance fixed."""
        a, b, c = variances[:3]
        g00, g01, g11 = self.problem.gram.T
        growth = 1 + a * a * g00 + 2 * a * b * g01 + (b * b + c * c) * g11
        growth += (a * c) ** 2 * np.maximum(g00 * g11 - g01 * g01, 0)
        return float(-np.log(growth).sum() / (2 * self.problem.n_observed))

    def draw(self, last: MixedDraw, products: Products, evidence: Floats | None, rng: np.random.Generator) -> MixedDraw:
        """Draw the variances given the last fixed effects, and then the fixed effects."""
        problem, contrast = self.problem, last.contrast
        if evidence is None:
            evidence, groups, n_steps = self.nothing, (problem.pattern, len(problem.grams)), 60
        else:
            groups, n_steps = (self.each, len(self.each)), 2 + 5 * self.n_free
        variances = walk_variances(
            last.variances,
            group_moments(problem.gram, evidence, _residuals(products, contrast), *groups),
            float(contrast.dot(products.cross.dot(contrast))),
            problem.n_observed,
            self.n_free,
            rng.standard_normal((n_steps, len(self.shape))).dot(self.shape),
            rng.standard_exponential(n_steps),
        )

        explained = whiten_effects(variances, problem.gram, evidence, products.projected, problem.n_effects)
        information = math.exp(-2 * variances[3]) * products.cross + self.prior
        information -= blas.dgemm(1.0, explained.T, explained.T, trans_b=True)
        upper, failed = lapack.dpotrf(information)
        if failed:
            raise FloatingPointError("The mixed model leaves no residual variance; check for copied values in y.")
        noise = rng.standard_normal(len(upper))
        noise[-1] = upper[-1, -1] = 1.0
        return MixedDraw(lapack.dtrtrs(upper, noise)[0], variances)

    def effects(self, draw: MixedDraw, products: Products, evidence: Floats | None, rng: np.random.Generator) -> Floats:
        """Draw each subject's random effects, as subjects by 2."""
        evidence = self.nothing if evidence is None else evidence
        normal = rng.standard_normal((len(evidence), 2))
        return draw_effects(draw.variances, self.problem.gram, evidence, _residuals(products, draw.contrast), normal)

    def missing_outcomes(self, draw: MixedDraw, matrix: Floats, effects: Floats, errors: Floats) -> Floats:
        """Return standardised values for the missed visits, subject by subject, given errors of unit variance."""
        problem = self.problem
        means = (matrix @ draw.coefficients).reshape(problem.observed.shape) + effects[:, 0]
        means += problem.slope * effects[:, 1]
        return means.T[self.missed] + draw.deviation * errors * self._spread


def unit_errors(errors: str, shape: int | tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw "normal" or "logistic" errors with a variance of 1."""
    return rng.standard_normal(shape) if errors == "normal" else rng.logistic(0, np.sqrt(3) / np.pi, shape)


def _residuals(products: Products, contrast: Floats) -> Floats:
    """Return Z'r, as 2 by subjects."""
    return np.asarray(products.projected.reshape(-1, len(contrast)).dot(contrast).reshape(2, -1))
