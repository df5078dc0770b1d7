"""PseudoValueCIF. The references are R's geepack 1.3.9: geese(family=gaussian, mean.link=...) on prodlim's values."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy.special import expit

import curekit as ck
from curekit.competing._gee import CORRELATIONS, LINKS, Equations, _Common
from tests.checks import Z, assert_derivatives, jacobian, reference

from . import plain

REFERENCE = reference("pseudo_values")
TIMES = REFERENCE["times"]
MEANS = {"cloglog": lambda eta: -np.expm1(-np.exp(eta)), "identity": lambda eta: eta, "logit": expit, "log": np.exp}


def mgus2():
    X, y = ck.datasets.load_mgus2()
    return pd.DataFrame({"age": X["age"], "male": X["sex"] == "M"}), y


def assert_matches(model, expected):
    table = model.summary()
    np.testing.assert_allclose(table.loc["baseline", "coef"], expected["intercepts"], rtol=0, atol=1e-6)
    for term, values in expected["terms"].items():
        assert table.loc[("outcome", term), "coef"] == pytest.approx(values["coef"], abs=1e-6)
        assert table.loc[("outcome", term), "se"] == pytest.approx(values["se"], rel=1e-5)


@pytest.mark.parametrize("link", LINKS)
def test_mgus2_matches_geese(link):
    assert_matches(ck.PseudoValueCIF(times=TIMES, link=link).fit(*mgus2()), REFERENCE["regression"][link])


def test_weights_of_equation_4_7_match_geese():
    X, y = mgus2()
    y["cause"][y["event"] & (np.arange(1, len(y) + 1) % np.where(X["male"], 3, 5) == 0)] = np.nan
    model = ck.PseudoValueCIF(times=TIMES, missing_cause="ipw", covariance="sandwich").fit(X[["male"]], y)
    assert model.weight_model_ == "proportions"
    assert_matches(model, REFERENCE["ipw"]["cloglog"])


def test_empirical_correlation_matches_geese():
    # corstr="fixed", with zcor from cor() of the pseudo-values
    table = ck.PseudoValueCIF(times=TIMES, working_correlation="empirical").fit(*mgus2()).summary().loc["outcome"]
    expected = [[-0.014204433912, 0.006348688611], [-0.117961282093, 0.211010400604]]
    np.testing.assert_allclose(table[["coef", "se"]], expected, rtol=1e-6)


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("link", LINKS)
def test_equations_and_covariances_subject_by_subject(link, correlation):
    X, y = ck.datasets.make_competing_risks(200, link="identity", unknown=0, random_state=1)
    make = partial(ck.PseudoValueCIF, times=[0.3, 0.6, 1.0], link=link, working_correlation=correlation)
    model = make().fit(X, y)
    beta, scores, parts = model.params_.to_numpy(), [], []
    for x, pseudo in zip(X["x"], model.pseudo_values_, strict=True):
        mean = MEANS[link](beta[:3] + x * beta[3])
        slope = jacobian(lambda b, x=x: MEANS[link](b[:3] + x * b[3]), beta)
        working = {
            "independence": np.eye(3),
            "empirical": np.corrcoef(model.pseudo_values_.T),
            "exact": np.minimum.outer(mean, mean) - np.outer(mean, mean),
        }[correlation]
        scores.append(slope.T @ np.linalg.solve(working, pseudo - mean))
        parts.append(slope.T @ np.linalg.solve(working, slope))
    scores, information = np.array(scores), sum(parts)
    np.testing.assert_allclose(scores.sum(axis=0), 0, atol=1e-6)
    influence = np.linalg.solve(information, scores.T)
    np.testing.assert_allclose(model.covariance_, influence @ influence.T, rtol=1e-6)
    steps = np.array([np.linalg.solve(information - own, score) for own, score in zip(parts, scores, strict=True)])
    np.testing.assert_allclose(make(covariance="jackknife").fit(X, y).covariance_, steps.T @ steps * 0.98, rtol=1e-6)


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize("link", LINKS)
def test_derivatives_over_several_chunks(link, correlation):
    X, y = plain.three_causes(6000, 0)
    equations = Equations(
        ck.pseudo_values(y, [0.3, 0.6, 1.0]).T, np.ascontiguousarray(X, dtype=float), link, correlation
    )
    x = np.array([0.15, 0.2, 0.3, 0.01, 0.01] if link == "identity" else [-2.5, -2, -1.8, 0.2, 0.1])
    assert_derivatives(equations._objective, x)
    if correlation == "independence":  # the kernel against the general numpy code
        value, quadratic = equations._pass(x, 0.3)
        equations.common = _Common(np.eye(3))
        assert value == pytest.approx(equations._pass(x, 0.3)[0], rel=1e-12)
        np.testing.assert_allclose(quadratic.information, equations._pass(x, 0.3)[1].information, rtol=1e-10, atol=1e-9)


def test_augmented_pseudo_values_use_columns_left_out_of_the_model():
    X, y = plain.three_causes(250, 0.3)
    model = ck.PseudoValueCIF(cause=2, features=["x"], times=[0.4, 1.0]).fit(X, y)
    event, known, own = y["event"], y["cause"] > 0, y["cause"] == 2
    terms = np.column_stack([np.ones(len(X)), X])
    terms = np.hstack([terms, terms * y["time"][:, None]])
    weight = known / expit(terms @ plain.logistic(terms[event], known[event]))
    modelled = expit(terms @ plain.logistic(terms[known], own[known]))
    share = event * (weight * own + (1 - weight) * modelled)
    np.testing.assert_allclose(model.pseudo_values_, plain.leave_one_out(y["time"], event, share, [0.4, 1]), atol=1e-7)


def test_weights_of_equation_4_8():
    X, y = plain.three_causes(400, 0.3)
    model = ck.PseudoValueCIF(missing_cause="ipw", times=[0.4, 1.0]).fit(X, y)
    assert model.weight_model_ == "logistic"
    terms, expected = np.column_stack([np.ones(len(X)), X]), ck.pseudo_values(plain.recoded(y, 2), model.times_)
    for s, time in enumerate(model.times_):
        failed = y["event"] & (y["time"] <= time)
        expected[:, s] /= expit(terms @ plain.logistic(terms[failed], y["cause"][failed] > 0))
    np.testing.assert_allclose(model.pseudo_values_, expected, atol=1e-7)


def test_the_methods_for_comparison():
    X, y = plain.three_causes(400, 0.3)
    known = ~np.isnan(y["cause"])
    dropped = ck.PseudoValueCIF(missing_cause="complete_case").fit(X, y)
    pd.testing.assert_frame_equal(dropped.summary(), ck.PseudoValueCIF().fit(X[known], y[known]).summary())
    assert (np.isnan(dropped.pseudo_values_[:, 0]) == ~known).all()
    extra = ck.PseudoValueCIF(missing_cause="extra_state").fit(X, y)
    pd.testing.assert_frame_equal(extra.summary(), ck.PseudoValueCIF().fit(X, plain.recoded(y, 4)).summary())


@pytest.mark.parametrize(("method", "covariate"), [("aipw", "normal"), ("ipw", "normal"), ("ipw", "binary")])
def test_default_errors_match_the_jackknife_of_the_whole_procedure(method, covariate):
    # Without censoring the sandwich and the jackknife estimate the same variance, and differ by O(terms / n).
    X, y = ck.datasets.make_competing_risks(300, covariate=covariate, unknown=0.45, censored=0, random_state=0)
    X, make = X.to_numpy(), partial(ck.PseudoValueCIF, missing_cause=method, times=[0.7, 1.5], link="identity")
    without = [make(covariance="sandwich").fit(np.delete(X, i, 0), np.delete(y, i)).params_.values for i in range(300)]
    expected = np.sqrt(299 * np.var(without, axis=0))
    np.testing.assert_allclose(make().fit(X, y).summary()["se"], expected, rtol=0.04)
    if method == "ipw":
        assert (make(covariance="sandwich").fit(X, y).summary()["se"] > 1.1 * expected).any()


def test_the_bootstrap_refits_the_weights():
    X, y = ck.datasets.make_competing_risks(1500, unknown=0.5, random_state=0)
    model = ck.PseudoValueCIF(missing_cause="ipw", times=[0.5, 1], covariance="bootstrap", random_state=0).fit(X, y)
    expected = ck.PseudoValueCIF(missing_cause="ipw", times=[0.5, 1]).fit(X, y).summary()["se"]
    np.testing.assert_allclose(model.summary()["se"], expected, rtol=Z / np.sqrt(2 * 199))
    few = ck.PseudoValueCIF(covariance="bootstrap", n_bootstrap=6, random_state=0)
    with parallel_config(backend="threading"):
        assert few.fit(X, y).covariance_.equals(few.set_params(n_jobs=2).fit(X, y).covariance_)


def test_default_times_and_the_marginal_curve():
    X, y = plain.three_causes(300, 0)
    model = ck.PseudoValueCIF().fit(X[[]], y)
    times = model.times_
    np.testing.assert_allclose(times, np.quantile(y["time"][y["event"]], np.arange(3, 10) / 10))
    marginal = plain.aalen_johansen(y["time"], y["event"], y["cause"] == 1, times)
    at = [0, times[0] / 2, *times, times[-2:].mean(), np.inf]
    expected = [0, marginal[0] / 2, *marginal, marginal[-2:].mean(), marginal[-1]]
    np.testing.assert_allclose(model.predict_cumulative_incidence(X[[]][:1], at)[0], expected, atol=1e-8)


@pytest.mark.parametrize("link", LINKS)
def test_predictions_stay_within_bounds_and_never_fall(link):
    X, y = plain.three_causes(200, 0.4)
    model = ck.PseudoValueCIF(link=link, missing_cause="ipw", times=np.linspace(0.4, 1.2, 25)).fit(X, y)
    assert (np.diff(model.params_["baseline"]) < 0).any()
    curves = model.predict_cumulative_incidence(
        X.assign(x=np.linspace(-1e3, 1e3, 200) ** 3 / 1e6), np.arange(0, 2, 0.01)
    )
    assert curves.min() >= 0
    assert curves.max() <= 1
    assert np.diff(curves).min() >= 0


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_times_with_no_failure_between_them(correlation):
    model = ck.PseudoValueCIF(times=[60.2, 60.4, 120], working_correlation=correlation).fit(*mgus2())
    assert model.params_.iloc[0] == pytest.approx(model.params_.iloc[1], abs=1e-5)
    assert np.isfinite(model.summary()["se"]).all()


def test_uninformative_times():
    X, y = mgus2()
    with pytest.warns(ck.IdentifiabilityWarning, match="At times 0.5, either nobody"):
        model = ck.PseudoValueCIF(times=[0.5, 60, 120]).fit(X, y)
    assert np.isnan(model.params_["baseline", "time[0.5]"])
    np.testing.assert_allclose(model.summary()[1:], ck.PseudoValueCIF(times=[60, 120]).fit(X, y).summary())
    assert not model.predict_cumulative_incidence(X, 0.5).any()
    with pytest.raises(ValueError, match="nothing to fit"):
        ck.PseudoValueCIF(times=[0.5]).fit(X, y)
    with pytest.warns(ck.DataWarning, match="Follow-up ends"):
        ck.PseudoValueCIF(times=[60, 1000]).fit(X[y["time"] < 400], y[y["time"] < 400])


@pytest.mark.parametrize("method", ["aipw", "ipw"])
def test_extreme_weights(method):
    X, y = ck.datasets.make_competing_risks(2000, mechanism="MARXT-", unknown=0.8, random_state=0)
    with pytest.warns(ck.DataWarning, match="Extreme weights"):
        table = ck.PseudoValueCIF(missing_cause=method).fit(X, y).summary()
    assert np.isfinite(table).all(axis=None)


def test_too_many_columns_for_the_weights():
    X, y = ck.datasets.make_competing_risks(random_state=0)
    X = np.column_stack([X, np.random.default_rng(0).normal(size=(400, 20))])
    with pytest.warns(ck.DataWarning) as caught:
        ck.PseudoValueCIF(features=[0]).fit(X, y)
    assert any("rest on 44 terms" in str(warning.message) for warning in caught)


def test_an_exact_covariance_that_is_not_valid():
    with pytest.warns(ck.IdentifiabilityWarning, match="exact working covariance"):
        ck.PseudoValueCIF(times=TIMES, link="identity", working_correlation="exact").fit(*mgus2())


@pytest.mark.parametrize("name", ["link", "missing_cause", "working_correlation", "covariance"])
def test_unknown_options(name):
    with pytest.raises(ValueError, match=f"{name} must be one of"):
        ck.PseudoValueCIF(**{name: "other"}).fit(*mgus2())
