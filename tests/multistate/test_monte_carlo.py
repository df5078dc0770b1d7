"""The Monte Carlo EM, its draws and its proper imputations."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import curekit as ck
from benchmarks.study import replicate_all, summarise
from benchmarks.study_multistate import replicate
from curekit._data.table import read_table
from curekit.multistate import _likelihood
from curekit.multistate._fit import solve
from curekit.multistate._histories import Histories
from curekit.multistate._imputation import NO_RECURRENCE, Given, HiddenSampler, MultistateFamily, MultistateSide
from curekit.multistate._problem import Problem
from tests.checks import Z, assert_distribution, assert_study, jacobian

from . import plain
from .test_fit import ASSUMPTIONS, singular_data


def fit_arrays(X, y, other_cause, cure_fraction=True):
    options = {"baseline": "weibull", "other_cause": other_cause, "cure_after": None, "cure_fraction": cure_fraction}
    problem = Problem.read(*read_table(X), y, np.ones(len(y)), None, **options)
    table = problem.table()
    structure = problem.structure(table, True)
    fitted = solve(structure, table.values, problem.histories, None)[1]
    reported = structure.in_user_units(fitted.x, structure.metric)[0]
    return problem, table, fitted, dict(zip(structure.layout.labels, reported, strict=True))


@pytest.mark.parametrize("died", [False, True])
@pytest.mark.parametrize("singular", [False, True])
def test_hidden_recurrences_have_their_exact_distribution(died, singular):
    X, y = singular_data(400) if singular else ck.datasets.make_multistate_data(400, random_state=0)
    _, _, fitted, params = fit_arrays(X, y, "proportional")
    start, end, count = (0.0, 3.0, 20_000) if singular else (6.0, 19.0, 20_000)
    own = ck.multistate_outcome([0], [start], [died], [end])
    observed = Histories.from_outcome(own.repeat(count), np.ones(count), np.inf, False)
    sampler, rng = HiddenSampler(fitted, observed, np.inf, count), np.random.default_rng(0)
    position = np.full(count, NO_RECURRENCE)
    for _ in range(6):
        position = sampler.step(np.tile([0.5, -0.2], (count, 1)), position, rng)
    drawn = sampler.complete(position)

    patient, points = plain.Patient(params, {"x1": 0.5, "x2": -0.2}), np.linspace(start, end, 8)[1:-1]
    share = (
        patient.probability("incidence", 1) * (1 - patient.probability("persistence", 0)) / patient.likelihood(own[0])
    )
    later = np.array([patient.between(point, end, died) for point in (start, *points)])
    expected = share * np.append(later[0] - later[1:], later[0])
    assert_distribution(np.where(drawn.recurred, drawn.exit_time, np.inf), [*points, end], expected)


@pytest.mark.parametrize("other_cause", [*ASSUMPTIONS, None])
def test_the_likelihood_of_a_covariate(other_cause):
    X, y = ck.datasets.make_multistate_data(400, persistence=True, random_state=0)
    problem, table, fitted, params = fit_arrays(X, y, other_cause or "equal", other_cause is not None)
    rows, candidates = np.arange(0, 400, 7), np.array([-1.0, 0.3, 2.0])
    likelihood = MultistateFamily(table).likelihood(Given(fitted, problem.histories), table.values, rows, 1)
    found = likelihood(np.tile(candidates, (len(rows), 1)), slice(None))
    expected = np.log(
        [
            [plain.Patient(params, {"x1": X["x1"][i], "x2": x}).likelihood(y[i]) for x in candidates]
            for i in problem.rows[rows]
        ]
    )
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"other_cause": "equal_baseline", "recurrence_time_effect": True}], ids=str)
def test_mcem_agrees_with_the_exact_fit(options):
    X, y = plain.simulated("unequal")
    exact = ck.MultistateCureEM(cure_after=50, **options).fit(X, y)
    model = ck.MultistateCureEM(cure_after=50, algorithm="mcem", random_state=0, **options).fit(X, y)
    table, expected = model.summary(), exact.summary()
    assert (exact.algorithm_, model.algorithm_, model.converged_) == ("exact", "mcem", True)
    assert ((table["coef"] - expected["coef"]).abs() < Z * table["mc_error"]).all()
    assert (table["mc_error"] < 0.1 * table["se"]).all()
    # Only the share of the variance between imputations is random, with 19 degrees of freedom.
    allowed = Z * np.sqrt(2 / 19) * table["fmi"] / 2 + 0.02
    assert ((table["se"] / expected["se"] - 1).abs() < allowed).all()
    assert 0 < exact.log_likelihood_ - model.log_likelihood_ < 0.1
    pd.testing.assert_series_equal(
        model.params_trace_[model.n_iter_ // 2 :].mean(), model.params_, check_names=False, atol=1e-3
    )


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_mcem_with_nothing_to_impute_is_exact(baseline):
    X, y = ck.datasets.make_multistate_data(300, random_state=0)
    exact = ck.MultistateCureEM(baseline, cure_after=50).fit(X, y)
    model = ck.MultistateCureEM(baseline, cure_after=50, algorithm="mcem", n_imputations=2).fit(X, y)
    pd.testing.assert_frame_equal(model.summary().iloc[:, :5], exact.summary(), atol=1e-5)
    np.testing.assert_allclose(model.predict(X), exact.predict(X), rtol=1e-5)


def test_a_missing_indicator_against_the_likelihood_with_it_summed_out():
    """At the estimate, one Newton step of that likelihood must be within the Monte Carlo error."""
    X, y = ck.datasets.make_multistate_data(800, random_state=0)
    x1, x2 = X["x1"].to_numpy(), 1.0 * (X["x2"] > 0).to_numpy()
    missing = np.random.default_rng(0).random(800) < expit(x1 - 0.5 - y["death"])
    table = ck.MultistateCureEM(random_state=0).fit(X.assign(x2=np.where(missing, np.nan, x2)), y).summary()
    recurred, died, first, stay = (
        y["recurrence"],
        y["death"],
        y["recurrence_time"],
        y["death_time"] - y["recurrence_time"],
    )

    def log_likelihood(theta):
        total = 0.0
        for level in (0.0, 1.0):
            patient = plain.Patient(dict(zip(table.index, theta, strict=False)), {"x1": x1, "x2": level})
            uncured = patient.probability("incidence", 1)
            free = patient.leave("other_death", first, died) * (
                1 - uncured + uncured * patient.leave("recurrence", first, 0)
            )
            outcome = np.where(recurred, uncured * patient.recur(first, np.where(recurred, stay, 1), died), free)
            total = total + (missing | (x2 == level)) * outcome * expit((2 * level - 1) * (theta[-2] + theta[-1] * x1))
        return np.log(total).sum()

    theta = np.append(table["coef"], [0.0, 1.0])
    covariance = np.linalg.inv(-jacobian(lambda at: jacobian(log_likelihood, at, 1e-4), theta, 1e-4))
    for _ in range(10):
        theta = theta + covariance @ jacobian(log_likelihood, theta)
    assert ((table["coef"] - theta[:-2]).abs() < Z * table["mc_error"]).all()
    allowed = Z * np.sqrt(2 / 19) * table["fmi"] / 2 + 0.02
    assert ((table["se"] / np.sqrt(covariance.diagonal()[:-2]) - 1).abs() < allowed).all()


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_completed_data_of_every_column_type(baseline):
    X, y = ck.datasets.make_multistate_data(600, unequal_follow_up=True, persistence=True, random_state=0)
    rng = np.random.default_rng(0)
    X = X.assign(
        binary=rng.random(600) < 0.5,
        count=rng.negative_binomial(1, 0.3, 600),
        lognormal=np.exp(rng.normal(size=600)),
        ordinal=pd.Categorical(rng.choice(["low", "mid", "high"], 600), ["low", "mid", "high"], ordered=True),
        text=rng.choice(["a", "b", "c"], 600),
    ).astype({"binary": "boolean", "count": "Int64"})
    X = X.mask(rng.random(X.shape) < 0.1).set_axis([f"id {k}" for k in range(600)])
    features = {"incidence": [*X.columns, ("x1", "binary")], "death_persistent": ["x1"], "persistence": ["x1"]}
    model = ck.MultistateCureEM(baseline, features=features, n_imputations=3, random_state=0).fit(X, y)
    pairs = model.completed()
    assert len(pairs) == 3
    assert not pairs[0][0].equals(pairs[1][0])
    for filled, outcome in pairs:
        assert filled.notna().all(axis=None)
        pd.testing.assert_frame_equal(filled.mask(X.isna()), X)
        assert (filled["count"] >= 0).all()
        assert (filled["lognormal"] > 0).all()
        assert (outcome["recurrence"] | (outcome["recurrence_time"] == outcome["death_time"])).all()
        assert (outcome["recurrence_time"] >= y["recurrence_time"]).all()
        assert (outcome[y["recurrence"]] == y[y["recurrence"]]).all()
        assert outcome["recurrence"].sum() > y["recurrence"].sum()
    assert np.isfinite(model.predict_state_occupancy(X, [5, 20])).all()


def test_a_used_copy_of_an_unused_column_is_imputed_from_the_outcome():
    X, y = ck.datasets.make_multistate_data(600, missing=0.5, random_state=0)
    model = ck.MultistateCureEM(n_imputations=10, random_state=0)
    expected = model.fit(X, y).summary()
    table = model.set_params(features=["x1", "copy"]).fit(X.assign(copy=X["x2"]), y).summary()
    assert (np.abs(table["coef"].to_numpy() - expected["coef"]) < Z * np.sqrt(2) * expected["mc_error"]).all()


def test_weights_count_subjects_in_the_monte_carlo_em():
    X, y = ck.datasets.make_multistate_data(300, missing=0.3, unequal_follow_up=True, random_state=0)
    weight, model = np.arange(300) % 3, ck.MultistateCureEM(n_imputations=3, random_state=0)
    expected = model.fit(X.loc[X.index.repeat(weight)], y.repeat(weight)).summary()
    pd.testing.assert_frame_equal(model.fit(X, y, sample_weight=weight).summary(), expected)
    pd.testing.assert_frame_equal(model.completed()[0][0].mask(X.isna()), X)
    assert model.completed()[0][0].notna().all(axis=None)
    with pytest.raises(ValueError, match="whole numbers"):
        model.fit(X, y, sample_weight=weight / 2)


def test_too_few_iterations_get_a_warning():
    X, y = ck.datasets.make_multistate_data(300, missing=0.3, random_state=0)
    with pytest.warns(ck.ConvergenceWarning, match="did not settle in 2 iterations"):
        assert not ck.MultistateCureEM(max_iter=2, n_imputations=2, random_state=0).fit(X, y).converged_


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
@pytest.mark.parametrize("scenario", ["complete", "missing", "unequal"])
def test_a_short_study(scenario, baseline):
    exact = scenario == "complete" or (scenario, baseline) == ("unequal", "weibull")
    settings = {scenario: lambda seed: replicate(scenario, baseline, "equal", seed, n_imputations=5)}
    assert_study(summarise(replicate_all(settings, 20 if exact else 8)), bias=0.02)


@pytest.mark.parametrize(("baseline", "other_cause"), [("cox", "equal"), ("weibull", "equal"), ("weibull", "separate")])
@pytest.mark.parametrize("unequal", [False, True])
def test_the_compiled_steps_are_those_in_numpy(baseline, other_cause, unequal, monkeypatch):
    """The covariates are discrete, so that both ways use the same random numbers."""
    X, y = ck.datasets.make_multistate_data(500, unequal_follow_up=unequal, missing=0.3, random_state=0)
    X["x2"] = pd.cut(X["x2"], [-9, -0.5, 0.5, 9], labels=["a", "b", "c"]).cat.as_unordered()
    options = {"cure_after": 50, "recurrence_time_effect": True, "n_imputations": 3, "max_iter": 3, "random_state": 0}
    model = ck.MultistateCureEM(baseline, other_cause, "x1 * x2", **options)
    with warnings.catch_warnings(action="ignore", category=ck.CurekitWarning):
        compiled = model.fit(X, y).summary()
        monkeypatch.setattr(MultistateSide, "weigher", lambda *_: None)
        monkeypatch.setattr(_likelihood, "Joint", lambda *_: SimpleNamespace(maximize=max, converged=False))
        pd.testing.assert_frame_equal(compiled, model.fit(X, y).summary(), rtol=1e-5)
