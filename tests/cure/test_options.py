"""Every model, baseline and option: derivatives, identities, and cases that can be solved by hand."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import expit

import curekit as ck
from curekit._hazards import LAWS
from curekit.cure._fit import Problem
from curekit.cure._sample import read_sample
from tests.checks import assert_derivatives, jacobian
from tests.cure.simulated import PAIRS, cohort, model_of

pytestmark = pytest.mark.filterwarnings("ignore::curekit.CurekitWarning")


def problem_of(model, X, y, weight=None):
    sample, values = read_sample(model._specification(), model, X, y, weight)
    return Problem(sample, values[sample.order])


def every_option(form, baseline, n):
    """Yield a model and its data for each combination of entry, grouped ties, strata and background."""
    for seed, (entry, grouped, strata, background) in enumerate(product([False, True], repeat=4)):
        if not (background and baseline == "cox"):
            options = {"ties": "grouped"} if grouped else {}
            options |= {"strata": "site" if strata else None, "background": "expected" if background else None}
            yield model_of(form, baseline, **options), *cohort(seed, n, entry, grouped)


@pytest.mark.parametrize(("form", "baseline"), [pair for pair in PAIRS if pair[1] != "cox"])
def test_parametric_derivatives(form, baseline):
    rng = np.random.default_rng(0)
    for model, X, y in every_option(form, baseline, 60):
        problem = problem_of(model, X, y, rng.uniform(0.5, 2, len(y)))
        likelihood = problem.likelihood(problem.sample.follow_up)
        shift = rng.uniform(-0.2, 0.2, likelihood.size)
        shift[likelihood.n_terms :] *= 0.01 if baseline == "spline" else 1  # keeps the hazard positive
        x = likelihood.start + shift
        assert_derivatives(likelihood, x, rtol=1e-4 if "gamma" in baseline else 1e-5)
        np.testing.assert_allclose(likelihood.scores(x).sum(axis=0), likelihood(x)[1](0.0).gradient, atol=1e-8)


@pytest.mark.parametrize("form", ["none", "mixture"])
def test_cox_information_is_that_of_the_dense_likelihood(form):
    for model, X, y in every_option(form, "cox", 50):
        y["time"] = np.ceil(2 * y["time"]) / 2  # few jumps keep the dense matrix small
        problem = problem_of(model, X, y)
        likelihood = problem.likelihood(problem.sample.follow_up)
        penalty = problem.layout.penalty(dict.fromkeys(["incidence", "latency", "outcome"], 0.02), 0.0, len(y))
        fit, size = problem.solve(likelihood, penalty), likelihood.size
        errors = likelihood.baseline(fit.x, errors=True).errors

        def gradient(x, likelihood=likelihood, penalty=penalty, size=size):
            return jacobian(lambda at: likelihood.value(at) - penalty(at[:size]), x, 1e-4)

        np.testing.assert_allclose(gradient(fit.x), 0, atol=1e-5)
        information = -jacobian(gradient, fit.x, 1e-3)
        finite = information.diagonal() > 1e-3  # a last interval in which everyone fails has an infinite jump
        covariance = np.linalg.inv(information[np.ix_(finite, finite)])
        np.testing.assert_allclose(
            fit.covariance(), covariance[:size, :size], atol=1e-4 * covariance[:size, :size].max()
        )
        if len(fit.x) > size:  # the error of the cumulative hazard at the second event time
            weights = np.exp(fit.x[size : size + 2])
            variance = errors.slopes[1] @ fit.covariance() @ errors.slopes[1]
            variance += errors.carry[1] ** 2 * errors.variances[0] + errors.variances[1]
            assert variance == pytest.approx(weights @ covariance[size:, size:][:2, :2] @ weights, rel=1e-3)


@pytest.mark.parametrize(("form", "baseline"), PAIRS)
def test_the_likelihood_is_that_of_the_predictions(form, baseline):
    """With every option at once, for exact and for grouped times."""
    background = None if baseline == "cox" else "expected"
    for grouped in [True] if baseline == "cox" else [False, True]:
        X, y = cohort(1, 200, entry=True, visits=grouped)
        options = {"ties": "grouped"} if grouped else {}
        model = model_of(form, baseline, strata="site", background=background, **options).fit(X, y)
        expected = X["expected"].to_numpy() * (background is not None)

        def at(times, method=model.predict_relative_survival, X=X, **options):
            return method(X, times, **options).diagonal()

        survival = at(y["time"])
        if grouped:
            visits = np.unique(np.append(y["time"], 0))
            start = np.maximum(visits[np.searchsorted(visits, y["time"]) - 1], y["entry"])
            event = at(start) - survival * np.exp(-expected * (y["time"] - start))
        else:
            event = survival * (at(y["time"], model.predict_hazard, excess=True) + expected)
        rows = np.log(np.where(y["event"], event, survival) / at(y["entry"]))
        assert model.log_likelihood_ == pytest.approx(rows.sum(), abs=1e-5)


@pytest.mark.parametrize(("form", "baseline"), PAIRS)
def test_entry_at_zero_and_no_background_change_nothing(form, baseline):
    X, y = cohort()
    plain = model_of(form, baseline).fit(X, y)
    background = None if baseline == "cox" else "expected"
    y = ck.survival_outcome(y["event"], y["time"], np.zeros(len(y)))
    y["entry"][0] = 1e-7 * (baseline == "cox")  # before every event, which takes the path for delayed entry
    same = model_of(form, baseline, background=background).fit(X.assign(expected=0.0), y)
    pd.testing.assert_frame_equal(same.summary(), plain.summary(), rtol=1e-6)
    assert same.log_likelihood_ == pytest.approx(plain.log_likelihood_)


@pytest.mark.parametrize(
    ("name", "theta", "nested"),
    [
        ("weibull", lambda law: [0.3, law.spread], ("exponential", [0.3])),
        ("gamma", lambda law: [-0.3, 0.0], ("exponential", [0.3])),
        ("generalized_gamma", lambda law: [-0.3, 0.0, 1.0], ("exponential", [0.3])),
        ("generalized_gamma", lambda law: [0.3, -0.5, np.exp(-0.5)], ("gamma", [0.3, -0.5])),
        ("gompertz", lambda law: [0.3 + np.log(law.unit / np.sqrt(2)), 0.0], ("exponential", [0.3])),
        *[
            ("generalized_gamma", lambda law, q=q: [0.3, -0.5, q], ("lognormal", [0.3, -0.5]))
            for q in (0, 1e-12, -1e-10)
        ],
    ],
)
def test_nested_baselines_agree_where_they_meet(name, theta, nested):
    laws = [LAWS[each].adapted(np.array([1.0, 2.0]), np.ones(2), 2) for each in (name, nested[0])]
    times, zero = np.geomspace(0.01, 100, 30), np.zeros(30)
    found, expected = (
        law.evaluate(law.clock(times), zero, np.array(own))[:2]
        for law, own in zip(laws, (theta(laws[0]), nested[1]), strict=True)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("q", [0.0, 1e-9, -1e-4, 0.0499, 0.0501, -0.05])
def test_the_generalised_gamma_is_smooth_near_its_lognormal_limit(q):
    problem = problem_of(model_of("mixture", "generalized_gamma"), *cohort())
    likelihood = problem.likelihood(problem.sample.follow_up)
    assert_derivatives(likelihood, np.append(likelihood.start[:-1], q), rtol=1e-4)


def test_a_spline_without_inner_knots_is_a_weibull():
    spline, weibull = (
        model_of("mixture", *each[:1], **each[1]).fit(*cohort()) for each in [("spline", {"knots": 0}), ("weibull", {})]
    )
    assert spline.log_likelihood_ == pytest.approx(weibull.log_likelihood_)
    assert spline.params_["latency", "gamma1"] == pytest.approx(np.exp(weibull.params_["latency", "log_shape"]))


def test_tiny_grouped_data_by_hand():
    """By one visit 1 of 4 controls and 3 of 4 treated have failed, so the hazard ratio is log(1/4) / log(3/4).

    A log(-log(1 - p)) has the variance p / (n (1 - p) log(1 - p)²). An exponential fits these data as exactly.
    """
    X, y = np.repeat([[0.0], [1.0]], 4, axis=0), ck.survival_outcome([1, 0, 0, 0, 1, 1, 1, 0], np.full(8, 2))
    p = np.array([1 / 4, 3 / 4])
    expected = [np.log(np.log(1 / 4) / np.log(3 / 4)), np.sqrt(np.sum(p / (4 * (1 - p) * np.log(1 - p) ** 2)))]
    for baseline in ("cox", "exponential"):
        model = ck.SurvivalRegression(baseline, ties="grouped").fit(X, y)
        assert model.summary().loc[("outcome", "x0"), ["coef", "se"]].tolist() == pytest.approx(expected, rel=1e-5)
        assert model.log_likelihood_ == pytest.approx(2 * np.log(1 / 4) + 6 * np.log(3 / 4))
        np.testing.assert_allclose(model.predict_survival_function([[0], [1]], 2)[:, 0], 1 - p)

    # Of 10, 2 fail by the first visit and 4 by the second; the 4 who are seen at the third are cured.
    y = ck.survival_outcome([1] * 6 + [0] * 4, [1] * 2 + [2] * 4 + [3] * 4)
    model = ck.MixtureCure(ties="grouped").fit(np.empty((10, 0)), y)
    assert model.converged_
    assert model.summary().iloc[0, :2].tolist() == pytest.approx([np.log(6 / 4), np.sqrt(1 / 6 + 1 / 4)])
    np.testing.assert_allclose(model.predict_survival_function(np.empty((1, 0)), [1, 2, 3]), [[0.8, 0.4, 0.4]], 1e-6)


@pytest.mark.parametrize(
    ("form", "baseline", "ties"),
    [
        ("mixture", "cox", "breslow"),
        ("mixture", "cox", "grouped"),
        ("none", "cox", "grouped"),
        ("loglog", "weibull", "grouped"),
    ],
)
def test_the_sandwich_is_the_infinitesimal_jackknife(form, baseline, ties):
    X, y = cohort(2, 250, entry=True, visits=True)
    X["family"], weight = np.arange(len(y)) % 8, np.random.default_rng(0).uniform(0.5, 2, len(y))
    model = model_of(form, baseline, ties=ties, strata="site", cluster="family")
    influence = jacobian(lambda tilt: model.fit(X, y, weight * np.exp(tilt[X["family"]])).params_, np.zeros(8), 1e-3)
    expected = influence @ influence.T
    np.testing.assert_allclose(model.fit(X, y, 100 * weight).covariance_, expected, atol=1e-3 * expected.max())


@pytest.mark.parametrize(("form", "baseline"), [("none", "cox"), ("mixture", "cox"), ("logit", "loglogistic")])
def test_the_bootstrap_and_the_penalty_take_every_option(form, baseline):
    """Every subject is there twice, which only a bootstrap over clusters can see."""
    X, y = cohort(3, 700, entry=True)
    once = model_of(form, baseline, strata="site", covariance="robust").fit(X, y).summary()
    X, y = pd.concat([X.assign(id=[f"subject {k}" for k in X.index])] * 2), np.tile(y, 2)
    options = {"strata": "site", "cluster": "id"}
    twice = model_of(form, baseline, covariance="bootstrap", n_bootstrap=100, random_state=0, **options).fit(X, y)
    effects = once.index.get_level_values("term").isin(["x", "z"])
    ratio = np.log(twice.summary()["se"] / once["se"])[effects]
    assert abs(ratio.mean()) < 3.9 / np.sqrt(2 * 100)  # ignoring the clusters would give -0.35
    sparse = model_of(form, baseline, alpha=10, l1_ratio=1, **options).fit(X, y)
    assert (sparse.params_[effects] == 0).all()
    empty = model_of(form, baseline, [], **options).fit(X, y)
    np.testing.assert_allclose(
        sparse.predict_survival_function(X[:3], 2), empty.predict_survival_function(X[:3], 2), 1e-6
    )


def test_strata_without_covariates_are_separate_fits():
    X, y = cohort(4, entry=True)
    for baseline in ("cox", "gompertz"):
        joint = ck.SurvivalRegression(baseline, [], strata="site").fit(X, y)
        for site in "ab":
            rows = (X["site"] == site).to_numpy()
            alone = ck.SurvivalRegression(baseline, []).fit(X[rows], y[rows])
            found, expected = (model.predict_survival_function(X[rows][:1], [0.5, 2, 9]) for model in (joint, alone))
            np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert joint.params_["outcome", "shape[site=b]"] == pytest.approx(alone.params_["outcome", "shape"])


def test_the_cure_fraction_is_that_at_time_zero():
    """Late entrants are mostly cured, since many of the others failed before they could enter."""
    rng, n = np.random.default_rng(0), 20_000
    failure = np.where(rng.random(n) < 0.7, rng.weibull(1.5, n), np.inf)
    entry = rng.uniform(-0.3, 2, n).clip(0)
    seen = failure > entry
    y = ck.survival_outcome(failure[seen] < 8, np.minimum(failure[seen], 8), entry[seen])
    assert y["event"].mean() < 0.55
    for baseline in ("cox", "weibull"):
        coef, se = ck.MixtureCure(baseline).fit(np.empty((len(y), 0)), y).summary().iloc[0, :2]
        assert expit(coef - 3.9 * se) < 0.7 < expit(coef + 3.9 * se)


@pytest.mark.parametrize(("form", "baseline"), PAIRS)
def test_the_predictions_agree_with_each_other(form, baseline):
    X, y = cohort()
    model, X, times = model_of(form, baseline, strata="site").fit(X, y), X[:4], np.array([0.4, 1.1, 3.0])
    survival = model.predict_survival_function(X, times)
    grid = (np.arange(20_000) + 0.5) * 3 / 20_000
    mean = 3 * model.predict_survival_function(X, grid).mean(axis=1)
    np.testing.assert_allclose(model.predict_restricted_mean(X, [0, 3]), np.column_stack([0 * mean, mean]), rtol=1e-4)
    later = model.predict_survival_function(X, times, event_free_at=1.1)
    np.testing.assert_allclose(later, np.minimum(survival / survival[:, [1]], 1))
    if baseline != "cox":
        area = quad(lambda t: model.predict_hazard(X[:1], t)[0, 0], 0.4, 3, epsrel=1e-6)[0]
        assert area == pytest.approx(np.log(survival[0, 0] / survival[0, 2]), rel=1e-5)
    if form != "none":
        cure = model.predict_cure_probability(X)[:, None]
        np.testing.assert_allclose(cure + (1 - cure) * model.predict_uncured_survival_function(X, times), survival)
        np.testing.assert_allclose(model.predict_cure_probability(X, 1.1), cure[:, 0] / survival[:, 1])
    far = [0, 1e-300, 1400, 1e12, np.inf]
    assert np.isfinite(model.predict_cumulative_hazard_function(X, far)).all()
    assert baseline == "cox" or np.isfinite(model.predict_hazard(X, far)).all()
    assert (model.predict_survival_function(X, 0) == 1).all()


def test_concordance_compares_an_event_with_those_at_risk():
    X, y = cohort(5, 150, entry=True, visits=True)
    model = model_of("none", "cox").fit(X, y)
    risk, (event, time, entry) = model.predict(X), (y[name][:, None] for name in y.dtype.names)
    pairs = event & (time > entry.T) & ((time < time.T) | ((time == time.T) & ~event.T))
    assert model.score(X, y) == pytest.approx((risk[:, None] > risk)[pairs].mean())
    assert ck.metrics.concordance_scorer(model, X, y) == model.score(X, y)


def test_rows_of_zero_weight_are_not_there():
    X, y = cohort(6, entry=True, visits=True)
    weight = np.arange(len(y)) % 3
    for model in (
        model_of("mixture", "spline", ties="grouped", strata="site"),
        model_of("none", "cox", ties="breslow"),
    ):
        weighted, bic = model.fit(X, y, weight).summary(), model.bic_
        pd.testing.assert_frame_equal(weighted, model.fit(X.loc[X.index.repeat(weight)], y.repeat(weight)).summary())
        assert bic == pytest.approx(model.bic_)
