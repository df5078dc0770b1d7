"""Awkward and impossible input to the models of one event."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import curekit as ck
from tests.checks import Z
from tests.cure.simulated import BASELINES, MODELS, PAIRS, cohort, model_of


def messages(model, *data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(*data)
    assert all(issubclass(each.category, ck.CurekitWarning) for each in caught), caught
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("baseline", BASELINES)
def test_age_as_the_time_scale(baseline):
    rng, n = np.random.default_rng(0), 1500
    x, entry = rng.normal(size=n), rng.uniform(60, 85, n)
    death = np.log(np.exp(0.1 * entry) + rng.exponential(size=n) * np.exp(8.2 - 0.5 * x)) / 0.1
    end = np.minimum(entry + 10, 95)
    y = ck.survival_outcome(death <= end, np.minimum(death, end), entry)
    model = ck.SurvivalRegression(baseline).fit(x[:, None], y)
    assert model.converged_
    if baseline in ("cox", "gompertz", "spline"):
        coef, se = model.summary().loc[("outcome", "x0")][:2]
        assert abs(coef - 0.5) < Z * se
    for form in ("mixture", "loglog") if baseline != "cox" else ("mixture",):
        cure = MODELS[form](baseline)
        found = messages(cure, x[:, None], y)
        assert "no plateau" in found
        assert ("with cure_after" in found) == ("cure_after" in cure.get_params())
        assert np.isfinite(cure.params_).all()


@pytest.mark.parametrize(("form", "baseline"), PAIRS)
def test_units_of_time_and_ties_broken_by_rounding(form, baseline):
    X, y = cohort(1, entry=True, visits=True)
    age = np.random.default_rng(0).uniform(20, 90, len(y))
    noisy = ck.survival_outcome(y["event"], *(((age + y[name]) - age) * 365.25 * 86400 for name in ("time", "entry")))
    clean, other = model_of(form, baseline, ties="grouped"), model_of(form, baseline, ties="grouped")
    messages(clean, X, y), messages(other, X, noisy)
    effects = clean.params_.index.get_level_values("term").isin(["x", "z"])
    np.testing.assert_allclose(other.params_[effects], clean.params_[effects], atol=1e-5)


def test_a_steeply_falling_gompertz_in_days():
    X, y = ck.datasets.load_colon()
    y["time"][y["event"]] /= 20
    model = ck.SurvivalRegression("gompertz", ["rx"]).fit(X, y)
    assert model.converged_
    assert model.params_["outcome", "shape"] < -0.02


def test_a_cure_model_whose_baseline_has_a_plateau_warns():
    rng, n = np.random.default_rng(0), 4000
    x, needed = rng.normal(size=(n, 1)), rng.exponential(size=n)
    event = (rng.random(n) < expit(2 * x[:, 0])) & (needed < 0.999)  # the cumulative hazard is 1 - exp(-t)
    y = ck.survival_outcome(event, np.where(event, -np.log1p(-np.minimum(needed, 0.999)), 7))
    assert "plateau of its own" in messages(ck.MixtureCure("gompertz", {"latency": []}), x, y)


@pytest.mark.parametrize("baseline", ["weibull", "gompertz", "lognormal", "loglogistic", "gamma", "generalized_gamma"])
def test_every_event_at_one_time(baseline):
    model = ck.SurvivalRegression(baseline, [])
    found = messages(
        model, np.empty((200, 0)), ck.survival_outcome(np.arange(200) % 2, np.where(np.arange(200) % 2, 3, 1))
    )
    assert "has no maximum in the baseline's" in found
    assert any(repr(name) in found for name in ("log_shape", "shape", "log_sigma"))


def test_a_generalised_gamma_whose_shape_runs_off():
    """A Pareto is its limit as Q falls without end."""
    time = 1 + np.random.default_rng(0).pareto(2, 100)
    found = messages(
        ck.SurvivalRegression("generalized_gamma"), np.empty((100, 0)), ck.survival_outcome(time > 0, time)
    )
    assert "has no maximum" in found
    assert "'Q'" in found


def test_knots_that_coincide():
    X, y = cohort()
    y["time"] = np.ceil(y["time"] / 2)
    model = model_of("none", "spline", knots=5, ties="grouped")
    assert "inner knots, not knots=5" in messages(model, X, y)
    assert 2 <= len(model.knots_) < 7


def test_a_negative_spline_hazard_warns():
    rng = np.random.default_rng(0)
    time = np.concatenate([rng.uniform(1, 1.2, 100), rng.uniform(9, 10, 100)])
    model, X = ck.SurvivalRegression("spline", knots=3), np.empty((200, 0))
    assert "hazard is negative between the times" in messages(model, X, ck.survival_outcome(time > 0, time))
    assert model.predict_hazard(X[:1], np.linspace(1, 10, 200)).min() < 0


def test_heavy_ties_warn_and_the_grouped_likelihood_mends_them():
    rng, n = np.random.default_rng(0), 20_000
    x = rng.normal(size=(n, 1))
    time = np.ceil(rng.exponential(size=n) / np.exp(0.5 * x[:, 0]))
    y = ck.survival_outcome(time <= 4, np.minimum(time, 4))
    for model in (ck.SurvivalRegression(), ck.SurvivalRegression(ties="breslow"), ck.SurvivalRegression("weibull")):
        assert "ties='grouped'" in messages(model, x, y)
    for baseline in ("cox", "weibull"):
        coef, se = ck.SurvivalRegression(baseline, ties="grouped").fit(x, y).summary().loc[("outcome", "x0")][:2]
        assert abs(coef - 0.5) < Z * se


def test_entry_between_the_visits():
    rng, n = np.random.default_rng(0), 8000
    x = rng.integers(2, size=(n, 1))
    time, entry = rng.exponential(size=n) / (0.3 * np.exp(0.5 * x[:, 0])), rng.uniform(0, 3, n) * x[:, 0]
    x, time, entry = (each[time > entry] for each in (x, time, entry))
    event, time = time <= 5, np.minimum(np.ceil(time), 5)
    model = ck.SurvivalRegression(ties="grouped")
    assert "enter between visits" in messages(model, x, ck.survival_outcome(event, time, entry))
    coef, se = model.summary().loc[("outcome", "x0")][:2]
    assert abs(coef - 0.5) < Z * se

    seen = time > np.ceil(entry)
    at_visits = ck.survival_outcome(event[seen], time[seen], np.ceil(entry[seen]))
    for each in (model, ck.MixtureCure(features={"incidence": []}, ties="grouped", cure_after=4.5)):
        expected = clone(each)
        messages(each, x, ck.survival_outcome(event, time, entry))
        assert "between visits" not in messages(expected, x[seen], at_visits)
        np.testing.assert_allclose(each.summary()[["coef", "se"]], expected.summary()[["coef", "se"]], rtol=1e-4)
    as_ages = ck.survival_outcome(at_visits["event"], at_visits["time"] + 60, at_visits["entry"] + 60)
    assert clone(model).fit(x[seen], as_ages).params_.iloc[0] == pytest.approx(coef)
    with pytest.raises(ValueError, match="no event comes later"):
        model.fit(x[:3], ck.survival_outcome([True, True, False], [1, 1, 2], [0.2, 0.4, 0.6]))


def test_censoring_between_the_visits_warns():
    X, y = cohort(visits=True)
    y["time"][~y["event"]] = np.random.default_rng(0).uniform(0, 4, (~y["event"]).sum())
    assert "Date each censoring" in messages(model_of("none", "weibull", ties="grouped"), X, y)


@pytest.mark.parametrize(
    "model", [ck.SurvivalRegression(), ck.SurvivalRegression("lognormal"), ck.NonMixtureCure()], ids=repr
)
def test_a_level_without_events(model):
    X, y = cohort()
    assert "do not bound" in messages(model, X[["x"]].assign(rare=~y["event"] & (X.index < 60)), y)


def test_imputing_under_a_weibull_stratum_without_events():
    X, y = cohort()
    y["event"] &= X["site"] == "a"
    X.loc[::4, "x"] = np.nan
    imputer = ck.CureImputer(ck.SurvivalRegression("weibull", ["x"], strata="site"), n_imputations=2, random_state=0)
    assert "converge" not in messages(imputer, X, y)


@pytest.mark.parametrize(
    "option", [{}, {"strata": "site"}, {"cluster": "id"}, {"background": "expected"}, {"ties": "grouped"}], ids=str
)
def test_a_pipeline_says_when_its_imputer_misses_an_option(option):
    X, y = cohort()
    X = X.assign(x=X["x"].mask(X.index % 5 == 0), id=X.index % 50)
    model = ck.MixtureCure("lognormal", ["x"], **option)
    for own in (None, model):
        pipeline = ck.make_pipeline(ck.CureImputer(own, n_imputations=1, max_iter=2, random_state=0), model)
        assert ("Give it that model too" in messages(pipeline, X, y)) == (own is None and bool(option))


def test_the_named_columns_are_not_terms():
    X, y = cohort()
    X["id"] = [f"p{k // 2}" for k in X.index]
    options = {"strata": "site", "cluster": "id", "background": "expected"}
    expected = ck.SurvivalRegression("lognormal", ["x", "z"], **options).fit(X, y)
    for features, table in ((None, X), (".", X), (None, pl.DataFrame(X.to_dict("list")))):
        model = ck.SurvivalRegression("lognormal", features, **options).fit(table, y)
        pd.testing.assert_frame_equal(model.summary(), expected.summary())
    array = ck.SurvivalRegression("lognormal", strata=2, cluster=4, background=3).fit(X.to_numpy(), y)
    np.testing.assert_allclose(array.covariance_, expected.covariance_)
    new = X[:3].assign(id=["new", None, "p0"], expected=np.nan)
    np.testing.assert_array_equal(
        expected.predict_relative_survival(new, 2), expected.predict_relative_survival(X[:3], 2)
    )
    with pytest.raises(ValueError, match="predict_relative_survival, or fit with a LifeTable"):
        expected.predict_survival_function(X, 2)
    assert expected.summary(exponentiate=True).columns.name == "outcome: time ratio"


def test_a_formula_with_a_dot_can_still_name_the_strata():
    X, y = cohort()
    X["id"] = X.index // 2

    def fit(incidence):
        features = {"incidence": incidence, "latency": ". - z - id"}
        model = ck.MixtureCure("lognormal", features, strata="site", cluster="id", background="expected")
        return model.fit(X, y).params_

    pd.testing.assert_series_equal(fit(". + site"), fit("x + z + site"))
    pd.testing.assert_series_equal(fit(".^2"), fit("x * z"))
    with pytest.raises(ValueError, match="features uses 'id', which cluster or background names"):
        fit(". + id")


def test_a_term_that_the_strata_explain_is_aliased():
    X, y = cohort()
    model = ck.SurvivalRegression(features=["x", "south"], strata="site")
    assert "Aliased terms: 'south'" in messages(model, X.assign(south=X["site"] == "b"), y)
    assert np.isnan(model.params_["outcome", "south"])


@pytest.mark.parametrize(
    "sites", [["a", "b", "c"], pd.Categorical(["a", "b", "c"]), [1, 2, 3]], ids=["text", "declared", "numbers"]
)
def test_a_new_stratum(sites):
    X, y = cohort()
    sites = pd.Series(sites)
    model = model_of("none", "cox", strata="site").fit(X.assign(site=sites[X.index % 2].array), y)
    with pytest.raises(ValueError, match="'site' has a new stratum in rows 2"):
        model.predict(X[:3].assign(site=sites))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ck.NonMixtureCure("cox"), "takes no baseline='cox'"),
        (ck.NonMixtureCure(link="probit"), "link must be one of"),
        (ck.NonMixtureCure("spline", {"latency": ["x"]}), "latency takes no covariates"),
        (ck.NonMixtureCure("spline", knots=0), "needs an inner knot"),
        (ck.NonMixtureCure("spline", knots=[0.1, 1, 2]), "allows no event from its last knot on"),
        (ck.MixtureCure(ties="efron"), "use ties='grouped'"),
        (ck.MixtureCure(background="expected"), "background needs a baseline with a hazard rate"),
        (ck.MixtureCure("weibull", cure_after=5, background="expected"), "cure_after cannot go with background"),
        (ck.SurvivalRegression(ties="exact"), "ties must be one of"),
        (ck.SurvivalRegression(knots=3), "knots is for baseline='spline'"),
        (ck.SurvivalRegression("spline", knots=[2, 1]), "increasing order"),
        (ck.SurvivalRegression("spline", knots=1.5), "knots must be a whole number"),
        (ck.SurvivalRegression(strata="sight"), "strata names 'sight', which is not a column"),
        (ck.SurvivalRegression(strata=["site", "z"]), "strata must name one column"),
        (ck.SurvivalRegression("weibull", strata="x"), "has 300 strata"),
        (ck.SurvivalRegression(strata="hole"), "cannot take missing values"),
        (ck.SurvivalRegression(strata="site", cluster="site"), "give X a copy"),
        (ck.SurvivalRegression(cluster="one"), "'one' has one cluster only"),
        (ck.SurvivalRegression(cluster="hole"), "'hole', which cluster names, is missing in rows 0"),
        (ck.SurvivalRegression(features=["x", "z"], cluster="z"), "features uses 'z'"),
        (ck.SurvivalRegression("weibull", background="x"), "'x' is negative or infinite in rows"),
        (ck.SurvivalRegression("weibull", background="site"), "must hold each subject's expected hazard"),
        (ck.SurvivalRegression("weibull", background=np.ones(3)), "background must be a LifeTable"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_makes_no_sense_is_refused(model, message):
    X, y = cohort()
    X = X.assign(one=1, hole=X["z"].mask(X.index == 0))
    with pytest.raises(ValueError, match=message):
        model.fit(X if "hole" in (model.strata, model.cluster) else X.drop(columns="hole"), y)


def test_bad_times():
    with pytest.raises(ValueError, match=r"at or after the time of exit in rows 1, 2.*half a day"):
        ck.survival_outcome([1, 1, 0], [2, 0.3, 1], entry=[1, 0.1 + 0.2, 4])
    with pytest.raises(ValueError, match="entry is negative in rows 0"):
        ck.survival_outcome([1], [2], entry=[-1])
    with pytest.raises(ValueError, match="rows 0 have one at time 0"):
        ck.SurvivalRegression("weibull", ties="grouped").fit(
            np.empty((3, 0)), ck.survival_outcome([1, 1, 0], [0, 1, 2])
        )
    X, y = cohort(entry=True)
    model = model_of("none", "cox").fit(X, y)
    for scorer in (ck.metrics.integrated_brier_scorer, ck.metrics.make_concordance_scorer(3)):
        with pytest.raises(ValueError, match="cannot allow for delayed entry"):
            scorer(model, X, y)
    with pytest.raises(ValueError, match="has no hazard rate"):
        model.predict_hazard(X, 1)
    assert "only 2 clusters" in messages(model_of("none", "cox", cluster="site"), X, y)


def test_a_search_over_baselines_and_the_plots():
    X, y = cohort()
    grid = {"baseline": ["exponential", "lognormal"]}
    search = GridSearchCV(model_of("mixture", "cox"), grid, scoring=ck.metrics.integrated_brier_scorer, cv=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ck.IdentifiabilityWarning)
        assert search.fit(X, y).best_params_ == {"baseline": "lognormal"}
    model = clone(search.best_estimator_).set_params(strata="site").fit(X, y)
    axes = ck.plotting.plot_forest({"one": search, "by site": model}, exponentiate=True)
    assert [label.get_text() for label in axes[1].get_yticklabels()] == ["x", "z"]
    assert axes[1].get_xlabel() == "Time ratio with 95% interval"
    with pytest.raises(ValueError, match="hazard ratios and time ratios"):
        ck.plotting.plot_forest({"one": model, "other": model_of("mixture", "weibull").fit(X, y)})

    X, y = cohort(n=3000, entry=True)
    ax = ck.plotting.plot_survival(model.fit(X, y), X, y)
    estimate, predicted = (line.get_data() for line in ax.lines[:2])
    assert np.interp(3, *estimate) == pytest.approx(np.interp(3, *predicted), abs=0.04)  # 0.07 apart without entry


@pytest.mark.parametrize("competing", [False, True])
def test_a_coefficient_that_runs_off_until_the_information_overflows(competing):
    rng = np.random.default_rng(0)
    time, age = rng.exponential(5, 400), rng.normal(60, 9, 400)
    y = ck.survival_outcome(rng.random(400) < 0.6, time)
    if competing:
        y = ck.competing_risks_outcome(y["event"] * rng.integers(1, 3, 400), time)
    with pytest.warns(ck.CurekitWarning) as caught:
        model = (ck.CauseSpecificCox if competing else ck.SurvivalRegression)().fit(
            np.column_stack([age, age + time]), y
        )
    assert ck.ConvergenceWarning in [each.category for each in caught]
    assert not model.converged_
    assert model.params_.iloc[0] == pytest.approx(-model.params_.iloc[1], rel=0.01)
