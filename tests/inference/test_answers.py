"""`predictions` and `standardize` through pipelines, imputations, holes and posteriors, and their refusals."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import curekit as ck
from tests.checks import Z, jacobian
from tests.inference.data import TERMS, btheb, colon, cox, mmrm

pytestmark = pytest.mark.filterwarnings("ignore:The survival curve has no plateau", "ignore:The cure fraction hangs")
NUMBERS = ["estimate", "se", "lower", "upper"]


@cache
def pooled():
    X, y = ck.datasets.make_cure_data(400, random_state=0)
    X["arm"] = np.where(np.arange(400) % 2, "new", "old")
    return ck.PooledEstimator(ck.CureImputer(n_imputations=8, random_state=0), ck.MixtureCure()).fit(X, y), X, y


def test_pooled_limits_follow_rubins_rules_over_each_fits_own_table():
    model, X, _ = pooled()
    tables = [table for table, _ in model.imputer_.completed()]
    options = {"by": "arm", "times": 500, "contrast": "difference", "population": True}
    each = pd.concat(
        ck.standardize(fit, table, **options) for fit, table in zip(model.estimators_, tables, strict=True)
    )
    expected = ck.pool(each["estimate"].to_numpy(), each["se"].to_numpy() ** 2).summary()
    assert_allclose(ck.standardize(model, X, **options)[[*NUMBERS, "p_value"]], expected.iloc[:, :5])


def test_a_row_with_a_hole_has_the_usual_prediction_and_limits_that_cover_the_hole():
    model, X, _ = pooled()
    table = ck.predictions(model, X[:20], times=[300, 900])
    assert_allclose(table["estimate"], model.predict_survival_function(X[:20], [300, 900]).ravel())
    row = X[:1].assign(x1=1.0, x2=np.nan)
    found = model.imputer_._completions(row).sets(0)
    known = ck.predictions(model, found, "cure")
    expected = np.sqrt(known["estimate"].var(ddof=0) + (known["se"] ** 2).mean())
    assert ck.predictions(model, row, "cure")["se"].item() == pytest.approx(expected, rel=0.1)
    assert expected > 1.5 * known["se"].mean()


def test_new_rows_keep_the_holes_of_their_own_arm():
    model, X, _ = pooled()
    found = model.imputer_._completions(X[:30])
    means = [found.mean(model.predict_cure_probability(found.sets(0).assign(x1=value))).mean() for value in (-1, 1)]
    assert_allclose(ck.standardize(model, X[:30], "x1", "cure", values=[-1, 1])["estimate"], means)


def test_pipelines_and_searches_give_what_the_model_does():
    X, y, _ = colon()
    scaler = make_column_transformer(
        (StandardScaler(), ["age"]), remainder="passthrough", verbose_feature_names_out=False
    )
    model = ck.MixtureCure("weibull", ["rx", "age"])
    expected = ck.standardize(clone(model).fit(X, y), X, "age", times=[1, 3], values=[50, 70.5], contrast="ratio")
    piped = make_pipeline(scaler.set_output(transform="pandas"), model).fit(X, y)
    for wrapped in (piped, GridSearchCV(piped, {"mixturecure__alpha": [0.0]}, cv=2).fit(X, y)):
        table = ck.standardize(wrapped, X, "age", times=[1, 3], values=[50, 70.5], contrast="ratio")
        pd.testing.assert_frame_equal(table, expected, rtol=1e-5)
    assert ck.standardize(piped, X, "rx", "cure")["rx"].tolist() == ["Obs", "Lev", "Lev+5FU"]
    with pytest.raises(ValueError, match="'sex', which is not in the model"):
        ck.standardize(piped, X, "sex")


def test_a_pipeline_that_imputed_once_warns():
    _, X, y = pooled()
    model = ck.make_pipeline(ck.CureImputer(n_imputations=1, random_state=0), ck.MixtureCure()).fit(X, y)
    with pytest.warns(ck.CurekitWarning, match="imputed missing values once"):
        table = ck.predictions(model, X[:9], "cure")
    assert_allclose(table["estimate"], model.predict_cure_probability(X[:9]))


def test_containers_agree():
    X, y, _ = colon()
    X = X.assign(rx=X["rx"].astype(str), old=X["age"] > 60)
    numbers = X[["sex", "age"]].to_numpy()
    other = pl.DataFrame({name: X[name].tolist() for name in X})
    for by, values in (("rx", None), ("old", None), ("age", [50, 60.5]), ("sex", None)):
        each = [
            ck.standardize(
                ck.SurvivalRegression("cox", ["rx", "old", "age", "sex"]).fit(t, y), t, by, times=2, values=values
            )
            for t in (X, other)
        ]
        pd.testing.assert_frame_equal(*each)
    frame = ck.standardize(ck.SurvivalRegression("cox", ["sex", "age"]).fit(X, y), X, "age", times=2, values=[50.5])
    array = ck.standardize(ck.SurvivalRegression().fit(numbers, y), numbers, 1, times=2, values=[50.5])
    assert_allclose(array[NUMBERS], frame[NUMBERS])


def test_the_size_of_the_blocks_does_not_matter(monkeypatch):
    model, X, _ = pooled()

    def results():
        tables = [
            ck.standardize(model, X[:60], "arm", times=[99, 500], contrast="ratio", population=p) for p in (False, True)
        ]
        return pd.concat([*tables, ck.predictions(model, X[:60], "restricted_mean", 900)])[NUMBERS]

    expected = results()
    monkeypatch.setattr("curekit.inference._moments._most_rows", lambda quantity: 150)
    assert_allclose(results(), expected)


def test_the_standardised_hazard_is_that_of_the_standardised_curve():
    X, y, _ = colon()
    model = ck.MixtureCure("weibull", TERMS).fit(X, y)
    curves, table = model._curves, ck.standardize(model, X, None, "hazard", 2.0)
    x = np.append(curves.coefficients, curves.baseline.theta)

    def hazard(x):
        curves.coefficients[:], curves.baseline.theta[0] = x[:-2], x[-2:]
        return -np.diff(np.log(model.predict_survival_function(X, [1.999, 2.001]).mean(axis=0)))[0] / 0.002

    assert table["estimate"].item() == pytest.approx(hazard(x), rel=1e-6)
    slopes = jacobian(hazard, x)
    assert table["se"].item() == pytest.approx(np.sqrt(slopes @ curves.covariance @ slopes), rel=1e-4)


def assert_bootstrap(model, X, y, answer, n_samples=250):
    """A standard deviation of B samples has a relative error of 1 / sqrt(2 B)."""
    rng = np.random.default_rng(0)
    weights = rng.multinomial(len(y), np.full(len(y), 1 / len(y)), n_samples)
    drawn = [answer(clone(model).fit(X, y, sample_weight=weight))["estimate"] for weight in weights]
    assert_allclose(answer(model.fit(X, y))["se"], np.std(drawn, axis=0, ddof=1), rtol=Z / np.sqrt(2 * n_samples))


def test_the_cox_cure_model_agrees_with_the_bootstrap():
    X, y, profiles = colon()

    def answer(model):
        curves = ck.predictions(model, profiles, times=[0.5, 2, 5])
        areas = ck.standardize(model, X[:50], "rx", "restricted_mean", 5, contrast="difference")
        return pd.concat([curves, areas, ck.predictions(model, profiles, "cure")])

    assert_bootstrap(ck.MixtureCure(features=TERMS), X, y, answer)


@pytest.mark.filterwarnings("ignore::curekit.DataWarning")
@pytest.mark.parametrize(
    "model",
    [ck.FineGray(), ck.PseudoValueCIF(times=[0.3, 1.0]), ck.ParametricCompetingRisks()],
    ids=lambda m: type(m).__name__,
)
def test_incidences_agree_with_the_bootstrap(model):
    X, y = ck.datasets.make_competing_risks(600, unknown=0, censored=0.3, random_state=0)
    assert_bootstrap(model, X, y, lambda fit: ck.predictions(fit, X[:2].assign(x=[0, 1]), "incidence", [0.3, 1.0]), 150)


@pytest.mark.parametrize(
    ("model", "data", "quantity"),
    [
        (ck.ParametricCompetingRisks(formulation="incidence"), ck.datasets.make_competing_risks, "occupancy"),
        (ck.MultistateCureEM(), ck.datasets.make_multistate_data, "survival"),
    ],
)
def test_a_bootstrap_covariance_reaches_the_limits(model, data, quantity):
    X, y = data(600, random_state=0)
    plain = ck.predictions(clone(model).fit(X, y), X[:1], quantity)["se"]
    drawn = ck.predictions(
        model.set_params(covariance="bootstrap", n_bootstrap=100, random_state=0).fit(X, y), X[:1], quantity
    )["se"]
    assert 1e-6 < np.abs(np.log(drawn / plain))[:20].mean() < Z / np.sqrt(200)


def test_the_scale_of_sampling_weights_does_not_matter():
    X, y, profiles = colon()
    model, weight = ck.MixtureCure(features=TERMS, covariance="robust"), 0.5 + np.arange(len(y)) % 3
    each = [ck.predictions(model.fit(X, y, sample_weight=scale * weight), profiles, times=2) for scale in (1, 1000)]
    pd.testing.assert_frame_equal(*each, rtol=1e-4)
    with pytest.warns(ck.CurekitWarning, match="not in the Cox baseline"):
        ck.predictions(ck.MixtureCure("cox", TERMS, cluster="age").fit(X, y), profiles)


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_monte_carlo_em_counts_its_imputations_and_the_holes(baseline):
    X, y = ck.datasets.make_multistate_data(500, missing=0.3, random_state=0)
    model = ck.MultistateCureEM(baseline, n_imputations=5, random_state=0).fit(X, y)
    rows = X[:2].assign(x1=0.0, x2=[0.0, np.nan])
    table = ck.predictions(model, rows, "occupancy", 15)
    assert_allclose(table["estimate"], model.predict_state_occupancy(rows, 15).ravel())
    assert table["state"].tolist() == [*model.states_] * 2
    assert table["se"][4] > 2 * table["se"][0]
    cure = ck.predictions(model, rows[:1], "cure").iloc[0]
    se = cure["se"] / (cure["estimate"] * (1 - cure["estimate"]))
    assert se == pytest.approx(model.summary().loc[("incidence", "intercept"), "se"], rel=0.05)
    averaged = ck.standardize(model, rows, None, "survival", 15)["estimate"]
    assert_allclose(averaged, model.predict_survival_function(rows, 15).mean())


@pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning")
def test_a_bayesian_model_gives_posterior_limits():
    X, y = ck.datasets.make_multistate_data(300, random_state=0)
    model = ck.BayesianMultistateCure(n_chains=2, n_draws=60, n_warmup=30, n_prediction_draws=60, random_state=0).fit(
        X, y
    )
    table = ck.predictions(model, X[:3], "occupancy", [5, 20], level=0.8)
    assert_allclose(table["estimate"], model.predict_state_occupancy(X[:3], [5, 20]).ravel())
    assert_allclose(
        table[["lower", "upper"]], model.predict_state_occupancy_bands(X[:3], [5, 20], level=0.8).reshape(-1, 2)
    )
    low, high = (
        model.predict_state_occupancy_draws(X.assign(x1=x), 9, average=True)[0, 0, :2].sum(axis=0) for x in (0, 1)
    )
    table = ck.standardize(model, X, "x1", times=9, values=[0, 1], contrast="difference")
    assert_allclose(table[["lower", "upper"]].iloc[0], np.quantile(high - low, [0.025, 0.975], method="weibull"))
    assert (
        ck.standardize(model, X[:20], times=9, population=True)["se"].item()
        > ck.standardize(model, X[:20], times=9)["se"].item()
    )


def test_means_of_the_other_longitudinal_models():
    X, y = btheb()
    model = ck.LinearMixedModel(features=["baseline", "treatment"], time_interactions=["treatment"]).fit(X, y)
    assert_allclose(ck.predictions(model, X, "mean")["estimate"], model.predict(X).ravel())
    weights = pd.Series({"treatment[BtheB]": 1.0, "treatment[BtheB]:time": 6.5})
    effect = ck.standardize(model, X, "treatment", "mean", 6.5, contrast="difference").iloc[0]
    assert effect["se"] ** 2 == pytest.approx(
        weights @ model.covariance_.loc["outcome", "outcome"].loc[weights.index, weights.index] @ weights
    )
    last = ck.PooledEstimator(ck.DropoutImputer(n_imputations=5, random_state=0), ck.VisitRegression()).fit(X, y)
    columns = ["se", "lower", "upper", "df", "p_value"]
    effect = ck.standardize(last, X, "treatment", "mean", contrast="difference")
    assert_allclose(effect[columns].iloc[0], last.summary().loc[("outcome", "treatment[BtheB]"), columns])
    assert effect["time"].item() == 8


def test_time_lost():
    X, y = ck.datasets.make_competing_risks(unknown=0, random_state=0)
    model = ck.PseudoValueCIF(times=[0.8], link="identity", target="time_lost").fit(X, y)
    table = ck.standardize(model, X, "x", "time_lost", contrast="difference")
    assert_allclose(table[NUMBERS].iloc[0], model.summary().loc[("outcome", "x")][:4], rtol=1e-6)
    with pytest.raises(ValueError, match="fitted at the times"):
        ck.predictions(model, X, "time_lost", 0.5)


@pytest.mark.parametrize("baseline", ["cox", "weibull", "loglogistic"])
@pytest.mark.parametrize("kind", [ck.MixtureCure, ck.SurvivalRegression])
def test_limits_stay_in_range_at_every_time(kind, baseline):
    X, y, _ = colon()
    model = kind(baseline, TERMS).fit(X, y)
    for quantity, times in (("survival", [0, 1e-9, 1, 1e3, np.inf]), ("restricted_mean", [0, 1e-3, 5, 1e3])):
        table = ck.predictions(model, X[:5], quantity, times)
        most = 1.0 if quantity == "survival" else table["time"]
        steps = np.diff(np.broadcast_arrays(0.0, table["lower"], table["estimate"], table["upper"], most), axis=0)
        assert (steps >= -1e-12).all()
        assert (table.query("time == 0")["se"] == 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "cure"}, "no quantity 'cure'. Choose from 'survival', 'relative_survival', 'restricted_mean'"),
        ({"by": "node4"}, "'node4', which is not in the model"),
        ({"by": "stage"}, "not a column of X"),
        ({"by": ["rx", "sex"]}, "one column"),
        ({"by": "age10"}, "Say which to compare"),
        ({"by": "age10", "values": ["old"]}, "finite numbers"),
        ({"by": "rx", "values": ["Obs", "Placebo"]}, "the levels of 'rx' are"),
        ({"by": "rx", "values": ["Obs", "Obs"]}, "distinct"),
        ({"values": [1]}, "name that column"),
        ({"contrast": "difference"}, "two or more values"),
        ({"by": "rx", "contrast": "odds"}, "contrast must be"),
        ({"times": []}, "times"),
        ({"times": [-1]}, "times"),
        ({"quantity": "restricted_mean", "times": np.inf}, "finite"),
        ({"level": 95}, "level"),
        ({"population": "yes"}, "population"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ck.standardize(cox("plain_efron"), colon()[0], **options)


def test_models_that_cannot_answer():
    X, y, _ = colon()
    with pytest.raises(ValueError, match="L1 penalty"):
        ck.predictions(ck.MixtureCure(features=TERMS, alpha=0.01, l1_ratio=1).fit(X, y), X)
    with pytest.raises(ValueError, match="does not depend on time"):
        ck.predictions(pooled()[0], pooled()[1], "cure", [1])
    with pytest.raises(ValueError, match="among the model's visits"):
        ck.predictions(mmrm(), btheb()[0], "mean", [4])
    with pytest.raises(ValueError, match="one of curekit's models"):
        ck.predictions(LinearRegression().fit(X[["age"]], X["sex"]), X)
    with pytest.raises(ValueError, match="takes a fitted model"):
        ck.predictions(X, cox("plain_efron"))
    with pytest.raises(ValueError, match="no rows"):
        ck.predictions(cox("plain_efron"), X[:0])
    with pytest.raises(ValueError, match="missing values"):
        ck.predictions(cox("plain_efron"), X.assign(sex=np.nan))
    with pytest.raises(NotFittedError):
        ck.predictions(ck.MixtureCure(), X)


def test_copies_of_each_subject_in_one_cluster_add_nothing():
    X, y, profiles = colon()
    X, y, rows = X[:300].assign(subject=np.arange(300)), y[:300], np.repeat(np.arange(300), 3)
    model = ck.SurvivalRegression("cox", TERMS, ties="breslow", strata="node4", cluster="subject")
    profiles = profiles.assign(subject=0)
    tripled = ck.predictions(clone(model).fit(X.iloc[rows], y[rows]), profiles, times=[0.5, 5])
    assert_allclose(tripled, ck.predictions(model.fit(X, y), profiles, times=[0.5, 5]), rtol=1e-6)
    independent = ck.predictions(
        model.set_params(cluster=None, covariance="robust").fit(X, y), profiles, times=[0.5, 5]
    )
    assert_allclose(tripled["se"], independent["se"], rtol=0.03)
