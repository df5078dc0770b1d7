"""The Cox and the parametric models, against R, plain numerical maximisation and simulated truths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import expit, softmax
from sklearn.base import clone

import curekit as ck
from curekit._kernels.incidence import product_limit_incidence
from tests.checks import Z, assert_terms, jacobian, reference

from . import plain

FORMULATIONS = ["hazard", "incidence", "vertical"]
MODELS = [ck.CauseSpecificCox(), *(ck.ParametricCompetingRisks(formulation=name) for name in FORMULATIONS)]


def densities(formulation, params, x, t):
    """Return each cause's density and the survival. `params` has a row (a, b, coefficients) for each submodel."""
    a, b, linear = params[:, :1], params[:, 1:2], params[:, 2:] @ x.T
    if formulation == "incidence":
        remaining = np.exp(-np.exp(a + linear) * np.expm1(b * t) / b)
        return np.exp(a + linear + b * t) * remaining, 1 - (1 - remaining).sum(axis=0)
    cumulative = np.exp(a + linear) * t ** np.exp(b)
    hazard = cumulative * np.exp(b) / t
    if formulation == "vertical":
        log_odds = a + b * t + linear
        log_odds[0] = 0
        hazard, cumulative = hazard[0] * softmax(log_odds, axis=0), cumulative[:1]
    survival = np.exp(-cumulative.sum(axis=0))
    return hazard * survival, survival


def log_likelihood(formulation, params, X, y):
    density, survival = densities(formulation, params.reshape(3, -1), X.to_numpy(), y["time"])
    possible = (y["cause"] == np.arange(1, 4)[:, None]) | np.isnan(y["cause"])
    return np.log(np.maximum(np.where(y["event"], (density * possible).sum(axis=0), survival), 1e-300)).sum()


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_against_numerical_maximisation(formulation):
    X, y = plain.three_causes(500, 0.4)
    model = ck.ParametricCompetingRisks(formulation=formulation).fit(X, y)

    def loss(params):
        with np.errstate(all="ignore"):
            return -log_likelihood(formulation, params, X, y)

    best = minimize(loss, np.tile([-1.5, -0.5, 0, 0], 3), method="BFGS", jac="3-point", options={"gtol": 1e-6})
    np.testing.assert_allclose(model.params_, best.x, atol=1e-5)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-7)
    assert model.aic_ == pytest.approx(2 * best.fun + 24)
    hessian = jacobian(lambda at: jacobian(loss, at, 1e-4), best.x, 1e-4)
    np.testing.assert_allclose(model.summary()["se"], np.sqrt(np.linalg.inv(hessian).diagonal()), rtol=1e-4)


def test_vertical_causes_with_their_own_terms():
    X, y = plain.three_causes(500, 0.4)
    model = ck.ParametricCompetingRisks(formulation="vertical", features={"cause[2]": ["x"], "cause[3]": ["z"]})
    padded = np.insert(model.fit(X, y).params_.to_numpy(), [7, 9], 0.0)
    gradient = jacobian(lambda params: log_likelihood("vertical", params, X, y), padded)
    np.testing.assert_allclose(np.delete(gradient, [7, 10]), 0, atol=1e-5)


TRUTHS = {
    "hazard": [[-0.5, 0.3, 0.5], [-1.0, -0.3, -0.4]],
    "incidence": [[-1.0, -1.2, 0.5], [-0.8, -0.9, -0.4]],
    "vertical": [[-0.3, 0.2, 0.5], [-0.5, 0.8, -0.6]],
}


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_recovers_the_truth_with_40_percent_unknown(formulation):
    n, rng = 40_000, np.random.default_rng(0)
    x, (a, b, beta) = rng.integers(2, size=n), np.array(TRUTHS[formulation]).T[:, :, None]
    risk, uniform = np.exp(a + beta * x), rng.random(n)
    if formulation == "incidence":
        plateau = -np.expm1(risk / b)
        second = uniform > plateau[0]
        with np.errstate(invalid="ignore"):  # beyond both plateaus there is no failure
            each = np.log1p(-np.log1p(-(uniform - second * plateau[0])) * b / risk) / b
        time = np.nan_to_num(np.where(second, each[1], each[0]), nan=np.inf)
    else:
        latent = (rng.standard_exponential((2, n)) / risk) ** np.exp(-b)
        time, second = latent.min(axis=0), latent[1] < latent[0]
        if formulation == "vertical":
            time, second = latent[0], uniform < expit(a[1] + b[1] * latent[0] + beta[1] * x)
    end = rng.uniform(0, 4, n)
    cause, time = np.where(time <= end, 1.0 + second, 0.0), np.minimum(time, end)
    cause[(cause > 0) & (rng.random(n) < expit(x - 0.5 * time - 0.6))] = np.nan
    assert np.isnan(cause).sum() / (cause != 0).sum() == pytest.approx(0.4, abs=0.03)
    model = ck.ParametricCompetingRisks(formulation=formulation).fit(
        x[:, None], ck.competing_risks_outcome(cause, time)
    )
    table = model.summary()
    assert (np.abs(table["coef"] - np.ravel(TRUTHS[formulation])) < Z * table["se"]).all()


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_incidence_is_the_integral_of_the_density(formulation):
    X, y = plain.three_causes(500, 0.4)
    model = ck.ParametricCompetingRisks(formulation=formulation).fit(X, y)
    params, times = model.params_.to_numpy().reshape(3, -1), [1.5, 1e-3, 0.4]
    for k in range(3):
        expected = [
            [quad(lambda t, x=x, k=k: densities(formulation, params, x[None], t)[0][k, 0], 0, end)[0] for end in times]
            for x in X.to_numpy()[:2]
        ]
        np.testing.assert_allclose(model.predict_cumulative_incidence(X[:2], times, k + 1), expected, atol=1e-7)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_incidences_rise_and_sum_to_at_most_one(model):
    X, y = plain.three_causes(500, 0)
    model, new = clone(model).fit(X, y), X[:41].assign(x=np.linspace(-20, 20, 41))
    curves = np.array(
        [model.predict_cumulative_incidence(new, [0, 1e-9, 0.1, 1, 5, 1e3, np.inf], k) for k in (1, 2, 3)]
    )
    assert not curves[:, :, 0].any()
    assert np.diff(curves).min() >= 0
    assert curves.sum(axis=0).max() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_weights_are_repeated_rows(model):
    X, y = plain.three_causes(300, 0.3 * hasattr(model, "formulation"))
    count = np.arange(300) % 3
    rows = np.repeat(np.arange(300), count)
    weighted, repeated = clone(model).fit(X, y, sample_weight=count), clone(model).fit(X.iloc[rows], y[rows])
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary(), rtol=1e-7)
    assert weighted.log_likelihood_ == pytest.approx(repeated.log_likelihood_)
    np.testing.assert_allclose(weighted.predict(X), repeated.predict(X), rtol=1e-7)


@pytest.mark.parametrize("model", MODELS[:2], ids=str)
def test_the_bootstrap_agrees_with_the_information(model):
    X, y = plain.three_causes(600, 0.3 * hasattr(model, "formulation"))
    resampled = clone(model).set_params(covariance="bootstrap", n_bootstrap=100, random_state=0).fit(X, y)
    np.testing.assert_allclose(resampled.summary()["se"], clone(model).fit(X, y).summary()["se"], rtol=Z / np.sqrt(198))


def test_gompertz_without_censoring_warns():
    X, y = ck.datasets.make_competing_risks(censored=0, random_state=0)
    with pytest.warns(ck.IdentifiabilityWarning, match="sum to more than 1"):
        ck.ParametricCompetingRisks(formulation="incidence").fit(X, y)


def test_cox_matches_r():
    # survival::coxph(Surv(time, cause == 1) ~ age + male, ties = "breslow")
    X, y = ck.datasets.load_mgus2()
    table = ck.CauseSpecificCox(features=["age", "male"]).fit(X.assign(male=X["sex"] == "M"), y).summary()
    terms = reference("pseudo_values")["cause_specific_cox_breslow"]
    assert_terms(table, {f"cause[1]/{term}": values for term, values in terms.items()}, 1e-6, 1e-5)


def test_cox_without_covariates_is_aalen_johansen():
    X, y = ck.datasets.load_mgus2()
    times = [0, 1, 50, 200, 424, 999]
    predicted = ck.CauseSpecificCox(cause=2, features=[]).fit(X, y).predict_cumulative_incidence(X[:1], times)
    np.testing.assert_allclose(predicted[0], plain.aalen_johansen(y["time"], y["event"], y["cause"] == 2, times))


@given(st.integers(0, 1000))
def test_product_limit_kernel(seed):
    rng = np.random.default_rng(seed)
    risk, increments = rng.lognormal(size=(3, 5)), rng.random((8, 3)) * (rng.random((8, 3)) < 0.5) / 2
    hazards = increments[:, :, None] * risk
    hazards /= np.maximum(hazards.sum(axis=1, keepdims=True), 1)
    before = np.cumprod(np.vstack([np.ones(5), 1 - hazards.sum(axis=1)]), axis=0)[:-1]
    expected, stops = np.vstack([np.zeros(5), np.cumsum(before * hazards[:, 1], axis=0)]), np.array([0, 3, 3, 8])
    np.testing.assert_allclose(product_limit_incidence(risk, increments, 1, stops), expected[stops], atol=1e-12)


def test_cox_names_the_imputer_for_unknown_causes():
    with pytest.raises(ValueError, match=r"unknown cause.*CauseImputer"):
        ck.CauseSpecificCox().fit(*plain.three_causes(100, 0.3))
