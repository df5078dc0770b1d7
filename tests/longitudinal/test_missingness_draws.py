"""The draws of the missingness models, against numerical integration."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_expit

from curekit._chained.elliptical import Coefficients, draw_coefficients
from curekit._fitting.glm import logistic_objective
from curekit._fitting.penalty import weak_prior
from curekit._kernels.polya_gamma import draw_polya_gamma
from tests.checks import assert_distribution


@pytest.mark.parametrize("tilt", [0, 1, 1.99, 2, -3, 7.99, 8, 12, 80])
def test_polya_gamma_distribution(tilt):
    drawn = draw_polya_gamma(np.full(200_000, float(tilt)), np.random.default_rng(7))
    x, k = np.linspace(1e-4, 1.01 * drawn.max(), 20_000), np.arange(60)[:, None]
    series = (-1.0) ** k * (2 * k + 1) * np.exp(abs(tilt) / 2 - (2 * k + 1) ** 2 / (8 * x) - tilt**2 * x / 2)
    density = series.sum(axis=0) / np.sqrt(2 * np.pi * x**3) * (1 + np.exp(-abs(tilt))) / 2
    assert_distribution(drawn, x, (density.cumsum() - density / 2) * (x[1] - x[0]))
    assert np.isnan(draw_polya_gamma(np.array([np.nan, np.inf]), np.random.default_rng(0))).all()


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
