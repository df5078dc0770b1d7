"""The exact fits, against other programs and against plain versions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sksurv.linear_model import CoxPHSurvivalAnalysis

import curekit as ck
from curekit._data.table import read_table
from curekit._fitting.penalty import Penalty
from curekit._kernels.coupled import eliminate_baselines, solve_baselines
from curekit.multistate._fit import solve
from curekit.multistate._likelihood import Likelihood
from curekit.multistate._problem import Problem
from tests.checks import assert_derivatives, assert_terms, jacobian, reference

from . import plain

ASSUMPTIONS = ["equal", "proportional", "equal_baseline", "separate"]


def reference_data(name):
    if name == "colon":
        X, y = ck.datasets.load_colon(outcome="multistate")
        node4 = ck.datasets._files.read_data("colon")["node4"]
        X = X.assign(lev=X["rx"] == "Lev", lev5fu=X["rx"] == "Lev+5FU", node4=node4)
        return X[["lev", "lev5fu", "sex", "age", "obstruct", "node4"]], y
    if name == "rotterdam":
        X, y = ck.datasets.load_rotterdam()
        return X.assign(grade3=X["grade"] == 3, log_nodes=np.log1p(X["nodes"]))[["age", "grade3", "log_nodes"]], y
    return plain.simulated(name.split("_")[1])


def fit_reference(key, baseline):
    name, other_cause, *cut_off = key.split(", ")
    return ck.MultistateCureEM(baseline, other_cause, cure_after=50 if cut_off else "auto").fit(*reference_data(name))


@pytest.mark.filterwarnings("ignore:The survival curve has no plateau")
@pytest.mark.parametrize(("key", "expected"), reference("multistate_weibull").items(), ids=lambda x: str(x)[:50])
def test_weibull_against_direct_maximisation(key, expected):
    model = fit_reference(key, "weibull")
    assert_terms(model.summary(), expected["terms"], coef=1e-3, se=0.02)
    assert model.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=0.02)
    assert model.aic_ == pytest.approx(2 * (len(model.params_) - model.log_likelihood_))
    assert (np.diff(model.log_likelihood_trace_) > -1e-6).all()
    assert model.log_likelihood_trace_[-1] == model.log_likelihood_
    assert model.converged_


@pytest.mark.parametrize(("key", "expected"), reference("multistate_cox").items(), ids=lambda x: str(x)[:50])
def test_cox_against_r_multicure(key, expected):
    """MultiCure ran 100 EM iterations, with Efron's ties."""
    assert_terms(fit_reference(key, "cox").summary(), expected["terms"], coef=0.02)


@pytest.mark.parametrize(
    ("baseline", "other_cause"), [("weibull", name) for name in ASSUMPTIONS] + [("cox", n) for n in ASSUMPTIONS[:3]]
)
def test_a_plain_em_reaches_the_same_estimate(baseline, other_cause):
    X, y = (part[: None if other_cause == "separate" else 700] for part in plain.simulated("equal"))
    model = ck.MultistateCureEM(baseline, other_cause, cure_after=50).fit(X, y)
    terms, log_likelihood = plain.em(X, y, baseline, other_cause, 50)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=1e-4)
    for term, value in terms.items():
        assert model.params_[term] == pytest.approx(value, abs=1e-4), term


def test_separate_hazards_can_have_two_maxima():
    """On these 700 subjects the plain EM stops at a lower one."""
    X, y = (part[:700] for part in plain.simulated("equal"))
    model = ck.MultistateCureEM("weibull", "separate", cure_after=50).fit(X, y)
    assert model.log_likelihood_ > plain.em(X, y, "weibull", "separate", 50)[1] + 1


def singular_data(n, seed=0):
    """Squaring the times twice divides every shape by 4, so that all are below 1."""
    X, y = ck.datasets.make_multistate_data(n, unequal_follow_up=True, persistence=True, random_state=seed)
    y["recurrence_time"][~y["recurrence"] & (np.arange(n) % 10 == 0)] = 0
    stay = y["death_time"] - y["recurrence_time"]
    y["recurrence_time"] = (y["recurrence_time"] / 10) ** 4
    y["death_time"] = np.where(y["recurrence"], y["recurrence_time"] + (stay / 3) ** 4, (y["death_time"] / 10) ** 4)
    return X, y


@pytest.mark.filterwarnings("ignore::curekit.IdentifiabilityWarning")
@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"other_cause": "separate", "other_cause_shrinkage": 0.01, "recurrence_time_effect": True},
        {"cure_fraction": False},
        {"other_cause": "proportional"},
    ],
    ids=str,
)
def test_the_likelihood_against_adaptive_quadrature(singular, options):
    X, y = ck.datasets.make_multistate_data(200, unequal_follow_up=True, persistence=True, random_state=0)
    X, y = singular_data(200) if singular else (X, y)
    model = ck.MultistateCureEM(**options).fit(X, y)
    assert (model.params_["death_after_recurrence", "log_shape"] < 0) == singular
    assert model.log_likelihood_ == pytest.approx(plain.log_likelihood(model.params_.to_dict(), X, y), abs=1e-5)


def arrays(X, y, baseline, other_cause, cure_fraction=True):
    weight = np.random.default_rng(0).uniform(0.5, 2, len(y))
    options = {"baseline": baseline, "other_cause": other_cause, "cure_after": "auto", "cure_fraction": cure_fraction}
    problem = Problem.read(*read_table(X), y, weight, None, **options)
    return problem.structure(problem.table(), True), problem.values, problem.histories


@pytest.mark.parametrize("other_cause", [*ASSUMPTIONS, None])
def test_weibull_derivatives(other_cause):
    data = arrays(*singular_data(150), "weibull", other_cause or "equal", other_cause is not None)
    start = Likelihood(*data[:2], data[2].with_equal_follow_up(), as_equal=True).start()
    x = data[0].with_equal_hazards(start) + np.random.default_rng(0).normal(0, 0.1, len(start))
    x *= np.array([0.5 if term == "log_shape" else 1.0 for _, term in data[0].layout.labels])
    likelihood = Likelihood(*data)
    assert_derivatives(likelihood, x)
    np.testing.assert_allclose(likelihood.value_and_gradient(x)[1], likelihood(x)[1](0.0).gradient)


@pytest.mark.parametrize("other_cause", ASSUMPTIONS[:3])
def test_cox_covariance_is_that_of_the_full_likelihood(other_cause):
    X, y = ck.datasets.make_multistate_data(400, random_state=0)
    for name in ("recurrence_time", "death_time"):
        y[name] = np.ceil(y[name] / 8)
    data = arrays(X, y, "cox", other_cause)
    # So few subjects do not bound the ratio of the other-cause hazards without a ridge.
    penalty = Penalty(np.eye(data[0].layout.size))
    solution, likelihood = solve(*data, penalty)[0], Likelihood(*data)
    moves, size = 1e-3 * np.eye(len(solution.x)), data[0].layout.size

    def value(move):
        return likelihood(solution.x + move)[0] - penalty((solution.x + move)[:size])

    np.testing.assert_allclose(jacobian(value, 0 * solution.x), 0, atol=1e-4)
    hessian = np.zeros_like(moves)
    for j, k in zip(*np.tril_indices(len(moves)), strict=True):
        a, b = moves[j], moves[k]
        hessian[j, k] = hessian[k, j] = (value(a + b) - value(a - b) - value(b - a) + value(-a - b)) / 4e-6
    np.testing.assert_allclose(solution.covariance(), np.linalg.inv(-hessian)[:size, :size], rtol=2e-3, atol=1e-5)


@given(st.integers(1, 12), st.integers(1, 3), st.integers(0, 3), st.integers(0, 10_000))
def test_the_elimination_against_dense_algebra(n_jumps, m, p, seed):
    rng = np.random.default_rng(seed)
    owner, stiffness = rng.integers(m, size=n_jumps).astype(np.intp), rng.uniform(1, 9, n_jumps)
    roots, score, cross = (rng.normal(size=shape) for shape in ((n_jumps, m, m), n_jumps, (n_jumps, m, p)))
    curvature = 0.3 * (roots + roots.transpose(0, 2, 1))
    sums = np.tril(np.ones((n_jumps, n_jumps)))[:, None, :] * (owner == np.arange(m)[:, None])
    dense = np.diag(stiffness) + np.einsum("kaj,kab,kbl->jl", sums, curvature, sums)
    eliminated = eliminate_baselines(owner, stiffness, curvature, score, cross)
    assert (eliminated is None) == (np.linalg.eigvalsh(dense)[0] <= 0)
    if eliminated is not None:
        inverse_pivot, coupling, reduced, reduced_cross = eliminated
        np.testing.assert_allclose(
            solve_baselines(owner, inverse_pivot, coupling, reduced), np.linalg.solve(dense, score)
        )
        direct = np.einsum("kaj,kap->jp", sums, cross)
        np.testing.assert_allclose(
            (reduced_cross.T * inverse_pivot) @ reduced_cross, direct.T @ np.linalg.solve(dense, direct), atol=1e-9
        )


@pytest.mark.parametrize("cure_fraction", [True, False])
@pytest.mark.filterwarnings("ignore:The event times are heavily tied")
def test_equal_hazards_factorise_under_ties(cure_fraction):
    X, y = ck.datasets.make_multistate_data(600, persistence=True, random_state=0)
    for name in ("recurrence_time", "death_time"):
        y[name] = np.floor(y[name] / 2)
    params = ck.MultistateCureEM("cox", cure_fraction=cure_fraction, recurrence_time_effect=True).fit(X, y).params_
    cleared, recurred, first = ~y["persistent"], y["recurrence"], y["recurrence_time"]
    parts = {
        "other_death": (X, cleared, y["death"] & ~recurred, first),
        "death_after_recurrence": (X.assign(t=first), recurred, y["death"], y["death_time"] - first),
        "death_persistent": (X, ~cleared, y["death"], y["death_time"]),
    }
    if cure_fraction:
        cure = ck.MixtureCure().fit(X[cleared], ck.survival_outcome(recurred, first)[cleared]).params_
        np.testing.assert_allclose(pd.concat([params["incidence"], params["recurrence"]]), cure, atol=1e-7)
    else:
        parts["recurrence"] = (X, cleared, recurred, first)
        assert "incidence" not in params
    for name, (table, rows, event, time) in parts.items():
        expected = CoxPHSurvivalAnalysis().fit(table[rows], ck.survival_outcome(event, time)[rows]).coef_
        np.testing.assert_allclose(params[name], expected, atol=1e-6)
    score = (y["persistent"] - 1 / (1 + np.exp(-params["persistence"].iloc[0] - X @ params["persistence"][1:]))) @ X
    np.testing.assert_allclose(score, 0, atol=1e-6)


def test_cox_log_likelihoods_are_on_one_scale():
    X, y = plain.simulated("equal")
    equal = ck.MultistateCureEM("cox").fit(X, y)
    tied = ck.MultistateCureEM("cox", "proportional", other_cause_shrinkage=1e5).fit(X, y)
    assert tied.log_likelihood_ == pytest.approx(equal.log_likelihood_, abs=1e-4)
    assert tied.aic_ == pytest.approx(equal.aic_, abs=1e-3)
