import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax

import curekit as ck
from curekit.latent_class._likelihood import MixtureLikelihood
from curekit.latent_class._responses import FAMILIES, read_response
from tests.checks import Z, assert_derivatives, jacobian

LINES = np.array([[-1.5, 0.5], [0.7, -0.4], [2.5, 0.3]])
ODDS = np.array([[0, 0], [0.2, 1.0], [-0.3, -0.8]])


def simulate(family, n_components=2, n=500, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=n), "w": rng.normal(size=n)})
    prior = softmax(ODDS[:n_components, 0] + np.outer(X["w"], ODDS[:n_components, 1]), axis=1)
    own = (rng.random((n, 1)) > prior.cumsum(axis=1)).sum(axis=1)
    mean = LINES[own, 0] + LINES[own, 1] * X["x"].to_numpy()
    draw = {
        "gaussian": lambda: rng.normal(mean, 0.4 + 0.2 * own),
        "binomial": lambda: rng.binomial(12, expit(mean)),
        "poisson": lambda: rng.poisson(np.exp(mean + 1)),
    }
    return X, draw[family]()


def joint(parameters, family, n_components, X, y):
    """The log density of each class and the outcome, from parameters in the order of `params_`."""
    split = n_components * (2 + (family == "gaussian"))
    lines, odds = parameters[:split].reshape(n_components, -1), np.append([0, 0], parameters[split:]).reshape(-1, 2)
    mean, y = lines[:, 0] + np.outer(X["x"], lines[:, -1]), y[:, None]
    log_odds = odds[:, 0] + np.outer(X["w"], odds[:, 1])
    density = {
        "gaussian": lambda: stats.norm.logpdf(y, mean, np.exp(lines[:, 1])),
        "binomial": lambda: stats.binom.logpmf(y, 12, expit(mean)),
        "poisson": lambda: stats.poisson.logpmf(y, np.exp(mean)),
    }
    return density[family]() + log_odds - logsumexp(log_odds, axis=1, keepdims=True)


def mixture(family="gaussian", n_components=2, **options):
    features = {"component": ["x"], "membership": ["w"]}
    return ck.GLMMixture(n_components, family, features, **{"random_state": 0, "n_trials": 12} | options)


@pytest.mark.parametrize(
    ("family", "n_components"), [*((family, 2) for family in FAMILIES), ("gaussian", 3), ("poisson", 1)]
)
def test_agrees_with_numerical_maximisation(family, n_components):
    X, y = simulate(family, n_components, 300)
    model = mixture(family, n_components).fit(X, y)
    columns = {"x": X["x"].to_numpy(), "w": X["w"].to_numpy()}

    def loss(parameters):
        return -logsumexp(joint(parameters, family, n_components, columns, y), axis=1).sum()

    lines = np.insert(LINES, 1, -0.5, axis=1) if family == "gaussian" else LINES + [family == "poisson", 0]  # noqa: RUF005
    best = minimize(loss, np.append(lines[:n_components], ODDS[1:n_components]), method="BFGS")
    np.testing.assert_allclose(model.params_, best.x, atol=1e-4)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-6)
    assert model.aic_ == pytest.approx(2 * (len(best.x) + best.fun))
    hessian = jacobian(lambda at: jacobian(loss, at, 1e-4), best.x, 1e-4)
    np.testing.assert_allclose(model.covariance_, np.linalg.inv(hessian), rtol=1e-3, atol=1e-6)
    posterior = softmax(joint(best.x, family, n_components, X, y), axis=1)
    np.testing.assert_allclose(model.predict_membership(X, y), posterior, atol=1e-3)
    np.testing.assert_allclose(model.weights_, posterior.mean(axis=0), atol=1e-4)
    assert abs(np.mean(y - model.predict(X))) < Z * y.std() / np.sqrt(len(y))


@given(st.integers(0, 999), st.sampled_from(FAMILIES), st.integers(1, 4))
def test_derivatives(seed, family, n_components):
    rng = np.random.default_rng(seed)
    y, weight = rng.integers(4, size=30).astype(float), rng.uniform(0.5, 2, 30)
    matrices = rng.normal(size=(30, 2)), rng.normal(size=(30, 3))
    cushion = 0.1 * (family == "gaussian")
    likelihood = MixtureLikelihood(read_response(family, 3, y, weight), n_components, matrices, y, weight, cushion)
    assert_derivatives(likelihood, 0.5 * rng.normal(size=likelihood.size))


def test_blocks_of_rows_add_up(monkeypatch):
    X, y = simulate("gaussian", 3)
    expected = mixture(n_components=3, n_init=1).fit(X, y).summary()
    monkeypatch.setattr("curekit.latent_class._likelihood._BLOCK", 199)
    pd.testing.assert_frame_equal(mixture(n_components=3, n_init=1).fit(X, y).summary(), expected)


def crossing_lines(n=400, seed=0):
    rng = np.random.default_rng(seed)
    x, sign = rng.normal(size=n), rng.choice([-2, 2], n)
    return pd.DataFrame({"x": x, "w": rng.normal(size=n)}), sign * x + 0.5 * rng.normal(size=n)


def test_further_starts_find_components_that_differ_only_in_slope():
    for seed in range(5):
        table = mixture(random_state=seed).fit(*crossing_lines(seed=seed)).summary().xs("x", level="term")
        assert (np.abs(np.abs(table["coef"]) - 2) < Z * table["se"]).all()
        assert table["coef"].prod() < 0


@pytest.mark.filterwarnings("ignore:The imputation streams did not converge")
def test_pooling_does_not_average_across_switched_labels(monkeypatch):
    fit, first_slopes = ck.GLMMixture.fit, []

    def fit_with_alternating_labels(self, *data):
        slopes = fit(self, *data).params_.xs("x", level="term").to_numpy()
        self._renumber(np.argsort(slopes * (-1) ** len(first_slopes)))
        first_slopes.append(self.params_["component_0", "x"])
        return self

    monkeypatch.setattr(ck.GLMMixture, "fit", fit_with_alternating_labels)
    X, y = crossing_lines(seed=2)
    X.loc[::2, "x"] = np.nan
    pooled = ck.PooledEstimator(
        ck.LMARImputer(missingness=None, max_iter=15, n_imputations=12, random_state=0), mixture()
    ).fit(X, y)
    assert list(np.sign(first_slopes)) == [-1, 1] * 6
    table = pooled.summary().xs("x", level="term")
    assert (table["se"] < 0.2).all()
    assert (np.abs(np.abs(table["coef"]) - 2) < Z * table["se"]).all()


def test_renumbering_changes_no_prediction():
    X, y = simulate("gaussian", 3)
    model, other = mixture(n_components=3).fit(X, y), mixture(n_components=3).fit(X, y)
    other._renumber([2, 0, 1])
    np.testing.assert_allclose(other.predict_membership(X), model.predict_membership(X)[:, [2, 0, 1]])
    np.testing.assert_allclose(other.params_["membership_1"].to_numpy(), -model.params_["membership_2"].to_numpy())
    other._align_to(model)
    pd.testing.assert_frame_equal(other.summary(), model.summary())


@pytest.mark.parametrize("family", FAMILIES)
def test_weights_are_repeated_rows(family):
    X, y = simulate(family)
    weight = np.random.default_rng(0).integers(3, size=len(X))
    rows = np.arange(len(X)).repeat(weight)
    weighted, repeated = mixture(family).fit(X, y, sample_weight=weight), mixture(family).fit(X.iloc[rows], y[rows])
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary(), rtol=1e-4, atol=1e-8)
    assert weighted.bic_ == pytest.approx(repeated.bic_)


def test_the_bootstrap_agrees():
    X, y = simulate("gaussian", n=1000)
    ratio = (
        mixture(covariance="bootstrap", n_bootstrap=100).fit(X, y).summary()["se"] / mixture().fit(X, y).summary()["se"]
    )
    # The robust variance of a log deviation rests on fourth moments, from 500 subjects each.
    assert np.abs(np.log(ratio)).max() < Z * np.sqrt(1 / 200 + 3.5 / 500)


@pytest.mark.parametrize("scale", [1e9, 1e-9])
def test_units_of_the_outcome(scale):
    X, y = simulate("gaussian")
    np.testing.assert_allclose(
        mixture().fit(X, scale * y).predict(X) / scale, mixture().fit(X, y).predict(X), rtol=1e-6
    )


def test_a_collapse_and_separation_warn():
    X, y = simulate("gaussian")
    with pytest.warns(ck.IdentifiabilityWarning, match="fits exactly"):
        assert np.isfinite(mixture().fit(X, np.where(y < -0.5, -5, y)).summary()).all(axis=None)
    with pytest.warns(ck.CurekitWarning) as caught:
        assert np.isfinite(mixture(n_init=1).fit(X, y + 50 * (X["w"] > 0)).summary()).all(axis=None)
    assert any("'w'" in str(w.message) and "separation" in str(w.message) for w in caught)


def test_a_mixture_of_coin_tosses_is_not_identified():
    X, y = simulate("binomial")
    with pytest.warns(ck.IdentifiabilityWarning):
        ck.GLMMixture(family="binomial", features=[], random_state=0).fit(X, y > 5)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"family": "gamma"}, 1.0, "family must be"),
        ({"n_components": 0}, 1.0, "n_components must be"),
        ({"family": "poisson"}, -1.0, "whole numbers from 0.*rows 3"),
        ({"family": "poisson"}, 0.5, "whole numbers"),
        ({"family": "binomial"}, 13.0, "n_trials=12"),
        ({}, np.nan, "rows 3.*LMARImputer"),
        ({}, np.inf, "infinite in rows 3"),
    ],
)
def test_refusals(options, y, message):
    X, counts = simulate("binomial")
    with pytest.raises(ValueError, match=message):
        mixture(**options).fit(X, np.where(X.index == 3, y, counts))
