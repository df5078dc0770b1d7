import numpy as np
import pytest
from scipy import stats

from curekit._kernels import sampling
from curekit._kernels.sampling import draw_gamma, draw_normal_between
from tests.checks import assert_distribution

from .inputs import on_every_kind

LEVELS = np.linspace(0.001, 0.999, 100)


@pytest.mark.parametrize("shape", [0.05, 0.5, 1, 3.7, 1e6])
def test_gamma(shape):
    assert_distribution(draw_gamma(shape, 100_000, 0), stats.gamma.ppf(LEVELS, shape), LEVELS)


@pytest.mark.parametrize(
    ("low", "high"),
    [(-np.inf, np.inf), (-1, np.inf), (-0.3, 5), (0, np.inf), (-np.inf, -40), (-1, 1.2), (8, 8.1), (-3.5, -3)],
)
def test_truncated_normal(low, high):
    draws = draw_normal_between(low, high, 100_000, 0)
    assert low <= draws.min() <= draws.max() <= high
    assert_distribution(draws, stats.truncnorm.ppf(LEVELS, low, high), LEVELS)


def test_degenerate_limits_return():
    assert draw_normal_between(2, 2, 1, 0) == 2
    assert draw_normal_between(1e200, np.inf, 1, 0) == 1e200
    assert np.isnan(draw_normal_between(np.nan, 1, 1, 0))
    assert np.isnan(draw_gamma(np.nan, 1, 0))
    assert draw_gamma(1, 0, 0).shape == (0,)


@on_every_kind
def test_every_draw_is_possible(make):
    shape = make.positive(1, extreme=1e300)[0]
    low, high = np.sort(make.real(2, extreme=make.choose(40, 1e8, 1e100, 1e300))) + make.choose(0, [0, np.inf])
    gammas = sampling.draw_gamma(shape, make.n, make.seed)
    normals = sampling.draw_normal_between(low, high, make.n, make.seed)
    assert gammas.shape == normals.shape == (make.n,)
    assert ((gammas >= 0) & (np.abs(gammas - shape) <= 40 + 10 * np.sqrt(shape) + 1e-15 * shape)).all()
    assert ((normals >= low) & (normals <= high) & (np.abs(normals - np.clip(0, low, high)) < 10)).all()
