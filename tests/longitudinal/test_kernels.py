"""The samplers' kernels, against plain numpy and numerical integration."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import log_expit

from curekit._chained.elliptical import Coefficients, draw_coefficients
from curekit._core.glm import logistic_objective
from curekit._core.penalty import weak_prior
from curekit._kernels.mixed import draw_effects, group_moments, trial_likelihoods, walk_variances, whiten_effects
from curekit._kernels.polya_gamma import add_normal_evidence, draw_polya_gamma
from tests.checks import assert_distribution

SEEDS = st.integers(0, 9999)


@pytest.mark.parametrize("tilt", [0, 1, -3, 3.2, 12, 80])
def test_polya_gamma_distribution(tilt):
    drawn = draw_polya_gamma(np.full(200_000, float(tilt)), 7)
    x, k = np.linspace(1e-4, 1.01 * drawn.max(), 20_000), np.arange(60)[:, None]
    series = (-1.0) ** k * (2 * k + 1) * np.exp(abs(tilt) / 2 - (2 * k + 1) ** 2 / (8 * x) - tilt**2 * x / 2)
    density = series.sum(axis=0) / np.sqrt(2 * np.pi * x**3) * (1 + np.exp(-abs(tilt))) / 2
    assert_distribution(drawn, x, (density.cumsum() - density / 2) * (x[1] - x[0]))
    assert np.isnan(draw_polya_gamma(np.array([np.nan, np.inf]), 0)).all()


@given(SEEDS)
def test_normal_evidence(seed):
    rng = np.random.default_rng(seed)
    slopes, effects, subject = rng.normal(size=(9, 3)), rng.normal(size=(4, 2)), rng.integers(4, size=9)
    outcome, evidence, expected = rng.integers(2, size=9).astype(float), *np.zeros((2, 4, 5))
    add_normal_evidence(slopes, outcome, subject, effects, evidence, seed)
    base, a, b = slopes.T
    weight = draw_polya_gamma(base + (slopes[:, 1:] * effects[subject]).sum(axis=1), seed)
    pull = outcome - 0.5 - weight * base
    np.add.at(expected, subject, np.column_stack([weight * a * a, weight * a * b, weight * b * b, pull * a, pull * b]))
    np.testing.assert_allclose(evidence, expected, atol=1e-10)


class Subjects:
    """Five subjects with gaps, further evidence on their effects, and the same algebra in dense matrices."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.variances, self.basis = rng.normal(size=4), np.column_stack([np.ones(4), rng.normal(size=4)])
        self.observed = rng.random((4, 5)) < 0.7
        self.outcome = rng.normal(size=(4, 5)) * self.observed
        roots, self.h = rng.normal(size=(5, 2, 2)), rng.normal(size=(5, 2))
        self.D = roots @ roots.transpose(0, 2, 1)
        self.A = np.einsum("ji,ja,jb->iab", self.observed, self.basis, self.basis)
        self.gram = self.A[:, [0, 0, 1], [0, 1, 1]].copy(order="C")
        self.evidence = np.column_stack([self.D[:, [0, 0, 1], [0, 1, 1]], self.h]).copy(order="C")

    def posterior(self, variances, residual):
        """Return the effects' covariances and linear terms, and each subject's log-likelihood."""
        deviation = np.exp(variances[3])
        factor = deviation * np.array([[variances[0], 0], variances[1:3]])
        inner = np.eye(2) + factor.T @ (self.A / deviation**2 + self.D) @ factor
        covariance, linear = factor @ np.linalg.inv(inner) @ factor.T, residual.T @ self.basis / deviation**2 + self.h
        value = np.einsum("ia,iab,ib->i", linear, covariance, linear) - (residual**2).sum(axis=0) / deviation**2
        return covariance, linear, (value - np.linalg.slogdet(inner)[1]) / 2 - self.observed.sum(axis=0) * variances[3]


@given(SEEDS)
def test_effects(seed):
    s = Subjects(seed)
    covariance, linear, _ = s.posterior(s.variances, s.outcome)
    normal, projected = s.rng.normal(size=(5, 2)), s.basis.T @ s.outcome
    expected = covariance @ linear[:, :, None] + np.linalg.cholesky(covariance) @ normal[:, :, None]
    np.testing.assert_allclose(
        draw_effects(s.variances, s.gram, s.evidence, projected, normal), expected[..., 0], atol=1e-7
    )

    joined = np.stack([s.rng.normal(size=(2, 5)), projected], axis=2)
    whitened = whiten_effects(s.variances, s.gram, s.evidence, joined, 2)
    both = np.stack([joined[:, :, 0].T * np.exp(-2 * s.variances[3]), linear], axis=2)
    np.testing.assert_allclose(whitened.T @ whitened, (both.transpose(0, 2, 1) @ covariance @ both).sum(axis=0))


@given(SEEDS)
def test_trial_likelihoods(seed):
    s, rows = Subjects(seed), np.array([3, 0])
    means = s.rng.normal(size=(4, 2, 5))
    data = (s.outcome, s.observed.view(np.uint8), s.basis, means[:, :, rows].copy(order="C"))
    found = trial_likelihoods(s.variances, s.gram, s.evidence, rows, *data)
    first, second = (s.posterior(s.variances, (s.outcome - means[:, k]) * s.observed)[2] for k in (0, 1))
    np.testing.assert_allclose(found[:, 1] - found[:, 0], (second - first)[rows], atol=1e-8)


@given(SEEDS)
def test_a_step_is_taken_exactly_when_the_posterior_allows(seed):
    s = Subjects(seed)
    step = 0.3 * s.rng.normal(size=(1, 4))

    def log_posterior(at):
        return s.posterior(at, s.outcome)[2].sum() - 2 * np.log1p(at[:3] @ at[:3] / 25)

    drop = log_posterior(s.variances) - log_posterior(s.variances + step[0])
    moments = group_moments(s.gram, s.evidence, s.basis.T @ s.outcome, np.arange(5), 5)
    # Two of each subject, grouped, must give twice the log-likelihood.
    twice = [np.tile(part, reps) for part, reps in ((s.gram, (2, 1)), (s.evidence, (2, 1)), (s.basis.T @ s.outcome, 2))]
    doubled = group_moments(*twice, np.arange(10) % 5, 5)
    for grouped, count, n_free in ((moments, 1, 3), (doubled, 2, 7)):
        for margin, expected in ((1e-6, s.variances + step[0]), (-1e-6, s.variances)):
            totals = count * (s.outcome**2).sum(), count * s.observed.sum()
            found = walk_variances(s.variances, grouped, *totals, n_free, step, np.array([count * drop + margin]))
            np.testing.assert_allclose(found, expected)


def test_slice_steps_keep_a_separated_posterior():
    """Start from exact draws of a posterior far from normal; a step must leave them so."""
    rng = np.random.default_rng(0)
    matrix, outcome, prior = np.ones((20, 1)), np.zeros(20), weak_prior(1, None)
    grid = np.linspace(-30, 5, 7000)
    cdf = np.exp(20 * log_expit(-grid) + stats.norm.logpdf(grid, 0, 5)).cumsum()
    cdf /= cdf[-1]
    objective = logistic_objective(matrix, outcome)
    mode = draw_coefficients(objective, np.zeros(1), None, prior, rng).mode
    starts = np.interp(rng.random(2000), cdf, grid)
    ends = [draw_coefficients(objective, mode, Coefficients(np.array([x]), mode), prior, rng).drawn[0] for x in starts]
    assert_distribution(ends, grid, cdf)
    assert (ends != starts).all()
