import numpy as np
import pytest
from scipy import stats

from curekit._kernels.sampling import draw_normal_between
from tests.checks import assert_distribution

from .inputs import on_every_kind

LEVELS = np.linspace(0.001, 0.999, 100)


@pytest.mark.parametrize(
    ("low", "high"),
    [(-np.inf, np.inf), (-1, np.inf), (-0.3, 5), (0, np.inf), (-np.inf, -40), (-1, 1.2), (8, 8.1), (-3.5, -3)],
)
def test_truncated_normal(low, high):
    draws = draw_normal_between(low, high, 100_000, np.random.default_rng(0))
    assert low <= draws.min() <= draws.max() <= high
    assert_distribution(draws, stats.truncnorm.ppf(LEVELS, low, high), LEVELS)


def test_degenerate_limits_return():
    rng = np.random.default_rng(0)
    assert draw_normal_between(2, 2, 1, rng) == 2
    assert draw_normal_between(1e200, np.inf, 1, rng) == 1e200
    assert np.isnan(draw_normal_between(np.nan, 1, 1, rng))


@on_every_kind
def test_every_draw_is_possible(make):
    low, high = np.sort(make.real(2, extreme=make.choose(40, 1e8, 1e100, 1e300))) + make.choose(0, [0, np.inf])
    normals = draw_normal_between(low, high, make.n, make.rng)
    assert normals.shape == (make.n,)
    assert ((normals >= low) & (normals <= high) & (np.abs(normals - np.clip(0, low, high)) < 10)).all()
