import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import curekit as ck
from curekit._data.table import read_table
from curekit.longitudinal._fit import MixedProblem
from curekit.longitudinal._likelihood import ProfileLikelihood
from curekit.longitudinal._schedule import Schedule
from curekit.longitudinal._terms import VisitTerms
from tests.checks import Z, assert_derivatives, reference

TIMES = np.array([0.0, 1, 3, 4, 7])


def trial(seed=0, n=60, level=1.0, slope=0.3, gaps=0.25):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.normal(50, 10, n), "treated": rng.integers(2, size=n)})
    effects = rng.normal(size=(2, n, 1))
    y = 0.1 * X[["age"]].to_numpy() + level * effects[0] + (slope * effects[1] + X[["treated"]].to_numpy()) * TIMES
    y += rng.normal(size=y.shape)
    y[rng.random(y.shape) < gaps] = np.nan
    return X, pd.DataFrame(y, columns=TIMES)


def dense(design, y, covariance, residual, reml):
    """Generalised least squares and the log-likelihood from the full covariance matrix."""
    subject, visit = np.nonzero(~np.isnan(y))
    X, outcome = design[subject, visit], y[subject, visit]
    basis = np.column_stack([np.ones(len(visit)), TIMES[visit]])[:, : len(covariance)]
    same = subject[:, None] == subject
    V = same * (basis @ covariance @ basis.T) + residual * np.eye(len(visit))
    weighted = np.linalg.solve(V, X)
    information = X.T @ weighted
    beta = np.linalg.solve(information, weighted.T @ outcome)
    scaled = np.linalg.solve(V, outcome - X @ beta)
    deviance = np.linalg.slogdet(V)[1] + (outcome - X @ beta) @ scaled + (len(X) - reml * len(beta)) * np.log(2 * np.pi)
    effects = (np.arange(len(y))[:, None] == subject) @ (scaled[:, None] * basis) @ covariance
    return beta, np.linalg.inv(information), effects, -(deviance + reml * np.linalg.slogdet(information)[1]) / 2


def design_of(*terms):
    return np.stack(np.broadcast_arrays(1.0, *terms), axis=-1)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("random", ["intercept", "slope"])
def test_agrees_with_lme4(random, method):
    """lme4 1.1.31: lmer(bdi ~ drug + treated * time + (1 | id)), and (time | id)."""
    expected = reference("linear_mixed")[f"random_{random}"][method]
    model = ck.LinearMixedModel(
        random=random, features=["drug", "treatment"], time_interactions=["treatment"], reml=method == "reml"
    ).fit(*ck.datasets.load_btheb())
    table, terms = model.summary().loc["outcome"], pd.DataFrame(expected["terms"]).T
    assert list(table.index) == ["intercept", "drug[Yes]", "treatment[BtheB]", "time", "treatment[BtheB]:time"]
    np.testing.assert_allclose(table["coef"], terms["coef"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(table["se"], terms["se"], rtol=1e-3)
    np.testing.assert_allclose(model.random_covariance_, expected["random_covariance"], rtol=1e-3)
    assert model.residual_variance_ == pytest.approx(expected["residual_variance"], rel=1e-3)
    assert model.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=1e-4)
    assert model.converged_
    assert not model.at_boundary_


@given(st.integers(0, 999), st.sampled_from([1, 2]), st.booleans())
def test_derivatives(seed, n_effects, reml):
    X, y = trial(seed, n=80, gaps=0.1)
    schema, values = read_table(X)
    rng = np.random.default_rng(seed)
    weight = rng.uniform(0.5, 2, len(X))
    terms = VisitTerms(schema, values, Schedule(TIMES), None, ["treated"])
    problem = MixedProblem(terms, values, y.to_numpy(), ("intercept", "slope")[n_effects - 1], weight)
    products = problem.products(problem.matrix(values), weight)
    likelihood = ProfileLikelihood(products, problem.grams, problem.pattern, weight, n_effects, reml)
    assert_derivatives(likelihood, rng.normal(size=len(likelihood.start)))


@pytest.mark.parametrize(("level", "slope"), [(1, 0.3), (0, 0.3), (1, 0), (0, 0), (100, 10)])
@pytest.mark.parametrize("seed", range(2))
def test_reaches_the_maximum_of_the_dense_likelihood(seed, level, slope):
    X, y = trial(seed, 20, level, slope)
    y.iloc[0], y.iloc[1, 1:] = np.nan, np.nan
    reml = bool(seed)
    model = ck.LinearMixedModel(random="slope", time_interactions=["treated"], reml=reml).fit(X, y)
    age, treated = X.to_numpy().T[:, :, None]
    design, y = design_of(age, treated, TIMES, treated * TIMES), y.to_numpy()
    beta, covariance, effects, value = dense(design, y, model.random_covariance_, model.residual_variance_, reml)
    np.testing.assert_allclose(model.params_, beta, rtol=1e-6)
    np.testing.assert_allclose(model.covariance_, covariance, rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(model.random_effects_, effects, atol=1e-6)
    np.testing.assert_allclose(model.predict(X), design @ beta, atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(value, abs=1e-6)
    assert model.aic_ == pytest.approx(2 * (9 - value))

    def loss(x):
        factor = np.array([[x[0], 0], x[1:3]])
        return -dense(design, y, factor @ factor.T, np.exp(x[3]), reml)[3]

    assert value >= -minimize(loss, [level + 0.5, 0, slope + 0.1, 0], method="L-BFGS-B").fun - 1e-6


def test_a_variance_at_the_boundary_gives_least_squares():
    X, y = trial(level=0, slope=0, gaps=0)
    y = y.sub(y.mean(axis=1), axis=0)
    model = ck.LinearMixedModel(features=[], covariance="robust").fit(X, y)
    assert model.at_boundary_
    assert model.converged_
    assert model.random_covariance_[0, 0] < 1e-10
    slope, intercept = np.polyfit(np.tile(TIMES, len(y)), y.to_numpy().ravel(), 1)
    np.testing.assert_allclose(model.params_, [intercept, slope])


def test_time_varying_covariates():
    X, y = trial(n=30)
    rng = np.random.default_rng(1)
    dose, sick = rng.normal(size=y.shape), rng.choice(["no", "yes"], y.shape)
    sick[:, 0] = "yes"
    y += 2 * dose
    columns = {name: [f"{name}_{j}" for j in range(5)] for name in ("dose", "sick")}
    X[columns["dose"]], X[columns["sick"]] = np.where(y.isna(), np.nan, dose), sick
    model = ck.LinearMixedModel(time_varying=columns, time_interactions=["dose"]).fit(X, y)
    assert list(model.params_["outcome"].index[2:]) == ["treated", "dose", "sick[yes]", "time", "dose:time"]
    design = design_of(X[["age"]], X[["treated"]], dose, sick == "yes", TIMES, dose * TIMES)
    beta, *_ = dense(design, y.to_numpy(), model.random_covariance_, model.residual_variance_, True)
    np.testing.assert_allclose(model.params_, beta)
    assert 0.5 < model.score(X, y) < 1
    with pytest.raises(ValueError, match=r"'dose_0'.*LMARImputer"):
        model.predict(X)
    with pytest.raises(ValueError, match=r"'dose_0'.*LMARImputer"):
        model.fit(X, y.fillna(0))


@pytest.mark.parametrize("kind", [ck.LinearMixedModel(random="slope"), ck.VisitRegression()])
def test_weights_are_repeated_rows(kind):
    X, y = trial(gaps=0.2 * isinstance(kind, ck.LinearMixedModel))
    weight = np.random.default_rng(0).integers(4, size=len(X))
    rows = np.arange(len(X)).repeat(weight)
    table, value = kind.fit(X, y, sample_weight=weight).summary(), kind.log_likelihood_
    pd.testing.assert_frame_equal(table, kind.fit(X.iloc[rows], y.iloc[rows]).summary(), rtol=1e-6)
    assert value == pytest.approx(kind.log_likelihood_)


@pytest.mark.parametrize("kind", [ck.LinearMixedModel(random="slope", time_interactions="all"), ck.VisitRegression()])
def test_the_bootstrap_agrees(kind):
    X, y = trial(n=600, gaps=0)
    analytic = kind.fit(X, y).summary()["se"]
    resampled = kind.set_params(covariance="bootstrap", n_bootstrap=100, random_state=0).fit(X, y).summary()["se"]
    assert np.abs(np.log(resampled / analytic)).max() < Z * np.sqrt(1 / 200 + 1 / 600)


@pytest.mark.parametrize(("unit", "scale"), [(86_400, 1e9), (1e-6, 1e-9), ("days", 1)])
def test_units_of_time_and_of_the_outcome(unit, scale):
    X, y = trial()
    model = ck.LinearMixedModel(random="slope", time_interactions=["treated"])
    expected = model.fit(X, y).summary()[["coef", "se"]]
    times, unit = (pd.to_timedelta(TIMES, "D"), 1) if unit == "days" else (TIMES * unit, unit)
    table = model.fit(X, scale * y.set_axis(times, axis=1)).summary()[["coef", "se"]]
    np.testing.assert_allclose(table.mul([1, 1, 1, unit, unit], axis=0) / scale, expected, rtol=1e-6)


def test_times_come_from_the_argument_the_names_or_a_warning():
    X, y = trial(slope=0)
    y -= np.outer(X["treated"], TIMES)
    expected = ck.LinearMixedModel().fit(X, y).params_
    for times, given_y in ((TIMES, y.to_numpy()), (None, y.rename(columns=str)), (TIMES, y.astype("Float64"))):
        pd.testing.assert_series_equal(ck.LinearMixedModel(times).fit(X, given_y).params_, expected)
    with pytest.warns(ck.DataWarning, match="0, 1, 2"):
        assert ck.LinearMixedModel().fit(X, y.add_prefix("week ")).times_.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("random", "n_visits"), [("intercept", 1), ("slope", 2)])
def test_too_few_visits_warn(random, n_visits):
    X, y = trial(gaps=0)
    with pytest.warns(ck.CurekitWarning) as caught:
        table = ck.LinearMixedModel(random=random).fit(X, y.iloc[:, :n_visits]).summary()
    assert any("cannot tell the random effects" in str(w.message) for w in caught)
    assert np.isfinite(table[:3]).all(axis=None)


def test_no_residual_variance_warns():
    X, y = trial(gaps=0)
    y[:] = y.iloc[:, :1].to_numpy()
    with pytest.warns(ck.ConvergenceWarning, match="carried forward"):
        assert np.isfinite(ck.LinearMixedModel().fit(X, y).params_).all()


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"times": [0, 1]}, None, "2 entries but y has 5"),
        ({"times": [0, 2, 1, 3, 4]}, None, "increasing"),
        ({"random": "both"}, None, "random must be"),
        ({"time_interactions": ["sex"]}, None, "time_interactions names 'sex'"),
        ({"time_interactions": {"treated"}}, None, "time_interactions must list"),
        ({"time_varying": {"dose": ["age"]}}, None, "one column for each of the 5"),
        ({"time_varying": {"age": ["age"] * 5}}, None, "another name"),
        ({"time_varying": ["age"]}, None, "must map"),
        ({}, lambda y: y[0], "pivot_visits"),
        ({}, lambda y: y * np.nan, "no observed values"),
        ({}, lambda y: y.fillna(np.inf), "infinite in rows"),
        ({}, lambda y: y.astype(object).fillna("n/a"), "Visit 0.0 of y.*'n/a'"),
        ({}, lambda y: y * 0 + 3, "fit y exactly"),
    ],
)
def test_refusals(options, change, message):
    X, y = trial()
    with pytest.raises(ValueError, match=message):
        ck.LinearMixedModel(**options).fit(X, change(y) if change else y)
