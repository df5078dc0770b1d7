"""Posterior draws of an MMRM's coefficients and covariances."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..._chained import Coefficients, draw_coefficients
from ..._core import Floats, Ints
from ..._data import last_seen
from ..._fitting import Penalty, Solution
from .likelihood import MMRMLikelihood, singular_advice
from .problem import MMRMProblem, Sums
from .structures import Unstructured


@dataclass(frozen=True)
class MMRMDraw:
    """Parameters on the problem's scales. `walk` holds the parameters of a structured covariance."""

    coefficients: Floats
    covariances: Floats
    precisions: Floats
    walk: Coefficients | None = None


class MMRMSampler:
    """A Markov chain that starts from the normal approximation to the posterior, so that a few steps suffice.

    The coefficients have a flat prior. An unstructured covariance is a regression of each visit on the earlier ones,
    with a flat prior on its slopes and on the logarithm of its variance; given the coefficients, and values for the
    gaps before each subject's last visit, these are drawn exactly. Another structure has a flat prior on its
    parameters, and takes elliptical slice steps with the coefficients integrated out.
    """

    def __init__(self, problem: MMRMProblem, solution: Solution) -> None:
        self.problem, self.solution = problem, solution
        n, last = problem.n_visits, last_seen(problem.masks)
        has_gap = problem.masks.sum(axis=1) <= last
        self.gapped = np.flatnonzero(has_gap[problem.pattern])
        self.n_steps = 8 if has_gap.any() else 4
        # The patterns that enter each group's regression of each visit.
        in_group = problem.pattern_group == np.arange(len(problem.spans))[:, None, None]
        enters = (in_group & (last >= np.arange(n)[:, None])).reshape(-1, len(last)).astype(float)
        self._whole, self._filled = enters * ~has_gap, enters[:, problem.pattern[self.gapped]]
        self._df = (enters @ np.bincount(problem.pattern)).reshape(-1, n) - np.arange(n)
        self._below, self._unit = np.tri(n, k=-1), np.eye(n)
        self._corner = np.tri(n)[:, :, None] * np.tri(n)[:, None, :]
        self._padding = self._unit * (1 - self._corner)

    def begin(self, sums: Sums, rng: np.random.Generator) -> MMRMDraw:
        """Draw from the normal approximation, bent so that the covariances stay positive definite."""
        problem, mode, x = self.problem, self.solution.x, self.solution.draw(rng)
        if isinstance(problem.structure, Unstructured):
            middle = problem.covariances((mode + x) / 2)
            return self._given(middle @ np.linalg.solve(problem.covariances(mode), middle), sums, rng)
        while np.linalg.eigvalsh(problem.covariances(x) - problem.covariances(mode) / 100).min() <= 0:
            x = (mode + x) / 2
        return self._given(problem.covariances(x), sums, rng, Coefficients(x, mode))

    def step(self, last: MMRMDraw, sums: Sums, rng: np.random.Generator) -> MMRMDraw:
        """Draw the covariances, and then the coefficients."""
        try:
            if last.walk is None:
                return self._given(self._regressions(last, sums, rng), sums, rng)
            likelihood, size = MMRMLikelihood(self.problem, sums, reml=True), len(self.solution.x)
            walk = draw_coefficients(likelihood, self.solution.x, last.walk, Penalty(np.zeros((size, size))), rng)
            if np.linalg.eigvalsh(self.problem.covariances(walk.mode)).min() <= 1e-8:
                walk = Coefficients(walk.drawn, self.solution.x)
            return self._given(self.problem.covariances(walk.drawn), sums, rng, walk)
        except np.linalg.LinAlgError:
            raise ValueError(f"A draw of the visits' covariance is singular. {singular_advice(self.problem)}") from None

    def draw(self, sums: Sums, rng: np.random.Generator) -> MMRMDraw:
        """Return the end of a new chain."""
        state = self.begin(sums, rng)
        for _ in range(self.n_steps):
            state = self.step(state, sums, rng)
        return state

    def _given(
        self, covariances: Floats, sums: Sums, rng: np.random.Generator, walk: Coefficients | None = None
    ) -> MMRMDraw:
        problem = self.problem
        precisions = problem.precisions(covariances)
        upper, failed = lapack.dpotrf(problem.cross(precisions, sums.zz))
        if failed:
            raise np.linalg.LinAlgError
        whitened = lapack.dtrtrs(upper, problem.pull(precisions, sums.zr), trans=1)[0]
        return MMRMDraw(
            lapack.dtrtrs(upper, whitened + rng.standard_normal(len(upper)))[0], covariances, precisions, walk
        )

    def _regressions(self, last: MMRMDraw, sums: Sums, rng: np.random.Generator) -> Floats:
        problem, n = self.problem, self.problem.n_visits
        products = self._whole.dot(problem.moved(sums, last.coefficients)[1].reshape(-1, n * n))
        if len(self.gapped):
            residual = sums.residual[self.gapped] - sums.z[self.gapped].dot(problem.slopes(last.coefficients).T)
            filled = at_random(problem, last, self.gapped, residual, rng.standard_normal(residual.shape))
            products += ((self._filled[:, None, :] * filled.T) @ filled).reshape(len(products), -1)
        lower = np.linalg.cholesky(products.reshape(-1, n, n, n) * self._corner + self._padding)
        # Row j becomes visit j's regression over its deviation, so that the rows are a root of the precision.
        noise = rng.standard_normal((len(lower), n, n)) * self._below
        noise += np.sqrt(rng.chisquare(self._df))[:, :, None] * self._unit
        root = np.linalg.inv(np.linalg.solve(lower.swapaxes(2, 3), noise[..., None])[..., 0])
        return np.asarray(root @ root.swapaxes(1, 2))


def at_random(problem: MMRMProblem, draw: MMRMDraw, rows: Ints, residual: Floats, noise: Floats) -> Floats:
    """Complete some subjects' residuals, given those seen: an unconditional draw is moved onto them."""
    group = problem.group[rows]
    free = by_group(np.linalg.cholesky(draw.covariances), group, noise)
    pulled = np.einsum("ijk,ik->ij", draw.precisions[problem.pattern[rows]], residual - free)
    return free + by_group(draw.covariances, group, pulled)


def by_group(matrices: np.ndarray, group: Ints, vectors: Floats) -> Floats:
    """Multiply each row by the matrix of its group."""
    if len(matrices) == 1:
        return vectors.dot(matrices[0].T)
    return np.asarray(np.einsum("ijk,ik->ij", matrices[group], vectors))
