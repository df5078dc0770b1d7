"""The cure likelihoods' derivatives against finite differences."""

import numpy as np
import pytest
from scipy.special import expit

from curekit.cure import CoxCureLikelihood, FollowUp
from tests.checks import jacobian


def problem(seed, n=40):
    rng = np.random.default_rng(seed)
    time, event = rng.integers(0, 9, n).astype(float), rng.random(n) < 0.5
    event[time > 6] = False
    event[0], time[0] = True, 3
    follow_up = FollowUp(event, time, rng.integers(1, 4, n) / 2, 7.0)
    return np.column_stack([np.ones(n), rng.normal(size=n)]), rng.normal(size=(n, 2)), follow_up, rng


@pytest.mark.parametrize("seed", range(6))
def test_the_profiled_cox_step_is_the_dense_newton_step(seed):
    incidence, latency, follow_up, rng = problem(seed)
    likelihood = CoxCureLikelihood(incidence, latency, follow_up)
    x = likelihood.start + rng.uniform(-0.1, 0.1, len(likelihood.start))
    event_times = np.unique(follow_up.time[follow_up.event])

    def by_hand(x):
        increments, risk, uncured = np.exp(x[4:]), np.exp(latency @ x[2:4]), expit(incidence @ x[:2])
        surviving = uncured * np.exp(-risk * ((follow_up.time[:, None] >= event_times) @ increments))
        failing = surviving * risk * ((follow_up.time[:, None] == event_times) @ increments)
        censored = 1 - uncured + surviving * (follow_up.time <= follow_up.cure_after)
        return follow_up.weight @ np.log(np.where(follow_up.event, failing, censored))

    gradient = jacobian(by_hand, x)
    information = -jacobian(lambda at: jacobian(by_hand, at, 1e-4), x, 1e-4)
    value, curvature = likelihood(x)
    quadratic = curvature(0.0)
    step = np.linalg.solve(quadratic.information, quadratic.gradient)
    expected = np.linalg.solve(information, gradient)
    assert value == pytest.approx(by_hand(x))
    np.testing.assert_allclose(np.linalg.inv(quadratic.information), np.linalg.inv(information)[:4, :4], atol=1e-5)
    np.testing.assert_allclose(np.r_[step, quadratic.nuisance_step(step)], expected, atol=1e-4)
    assert quadratic.gradient @ step + quadratic.nuisance_gain == pytest.approx(gradient @ expected, rel=1e-4)
