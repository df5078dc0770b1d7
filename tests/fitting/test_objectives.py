"""The shared likelihoods against finite differences and other programs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sksurv.linear_model import CoxPHSurvivalAnalysis

import curekit as ck
from curekit._fitting.glm import logistic_objective, multinomial_objective
from curekit._fitting.newton import Quadratic, maximize
from curekit._fitting.penalty import lasso_step
from curekit._hazards import RiskSets, cox_objective
from curekit._hazards.weibull import WeibullTimes, weibull_objective
from tests.checks import assert_derivatives

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("name", ["logistic", "multinomial", "cox", "weibull"])
@given(seed=seeds)
def test_derivatives(name, seed):
    rng, n = np.random.default_rng(seed), 30
    matrix, weight = np.column_stack([np.ones(n), rng.normal(size=(n, 2))]), rng.integers(1, 4, n) / 2
    level, events = rng.integers(4, size=n), weight * (np.arange(n) % 3 > 0)
    times = WeibullTimes(level * 1.0, events)
    objective, start = {
        "logistic": (logistic_objective(matrix, rng.random(n), weight, np.full(n, 0.3)), np.zeros(3)),
        "multinomial": (multinomial_objective(matrix, rng.dirichlet(np.ones(3), n), weight), np.zeros(6)),
        "cox": (cox_objective(matrix[:, 1:].copy(), RiskSets(level * 1.0, events), weight), np.zeros(2)),
        "weibull": (weibull_objective(times.extend(matrix), times, weight), np.array([0.0, 0, 0, 1])),
    }[name]
    assert_derivatives(objective, start + rng.uniform(-0.4, 0.4, len(start)))


def test_cox_and_breslow_against_scikit_survival():
    X, y = ck.datasets.make_cure_data(300, missing=None, random_state=0)
    X, y["time"] = np.ascontiguousarray(X), np.ceil(y["time"] / 200)
    peer, risk_sets = CoxPHSurvivalAnalysis(tol=1e-14).fit(X, y), RiskSets(y["time"], y["event"] * 1.0)
    fit = maximize(cox_objective(X, risk_sets, np.ones(300)), np.zeros(2))
    np.testing.assert_allclose(fit.x, peer.coef_, rtol=1e-7)
    np.testing.assert_allclose(
        risk_sets.cumulative(risk_sets.breslow(np.exp(X @ fit.x))), peer.cum_baseline_hazard_(y["time"]), rtol=1e-6
    )


@given(seeds)
def test_the_lasso_step_meets_its_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    root, x, gradient = rng.normal(size=(8, 6)), rng.normal(size=6), 3 * rng.normal(size=6)
    lasso = rng.choice([0.0, 1.0, 5.0], 6)
    step = lasso_step(x, gradient, root.T @ root, lasso)
    slope, new = gradient - root.T @ root @ step, x + step
    np.testing.assert_allclose(slope[new != 0], (lasso * np.sign(new))[new != 0], atol=1e-6)
    assert (np.abs(slope) <= lasso + 1e-6).all()


def test_the_solver_climbs_where_the_curvature_is_wrong_and_reports_running_out_of_steps():
    def bump(x):
        height = np.exp(-(x[0] ** 2) / 2)
        return height, lambda _: Quadratic(-x * height, np.array([[(1 - x[0] ** 2) * height]]))

    solution = maximize(bump, np.array([2.0]))
    assert solution.converged
    assert solution.x[0] == pytest.approx(0, abs=1e-9)
    assert (np.diff(solution.trace) > 0).all()
    assert not maximize(bump, np.array([2.0]), max_iter=1).converged
