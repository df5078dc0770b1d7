"""Predictions for rows with holes, and imputation under a pipeline's transformations."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)

import curekit as ck
from benchmarks.shapes import cure_outcome
from curekit._data.design import Design
from curekit._data.table import read_table
from curekit.pooling._transforms import implied_features
from tests.checks import Z

pytestmark = pytest.mark.filterwarnings("ignore:The cure fraction hangs", "ignore:The survival curve has no plateau")
N = 4000


def covariates(z, rng):
    dose = (rng.random(len(z)) < 0.5) * rng.gamma(3, 0.6, len(z))
    return pd.DataFrame(
        {"z": z, "flag": 1.0 * (rng.random(len(z)) < expit(z - 1)), "dose": dose, "u": z**2 + rng.normal(size=len(z))}
    )


@pytest.fixture(scope="module", params=[ck.PooledEstimator, ck.make_pipeline])
def model(request):
    rng = np.random.default_rng(0)
    X = covariates(rng.normal(size=N), rng)
    y = cure_outcome((1.5 * X["flag"] + 0.8 * X["dose"] - 0.5 * X["u"]).to_numpy(), rng)
    X = X.assign(flag=X["flag"].mask(rng.random(N) < 0.2), dose=X["dose"].mask(rng.random(N) < 0.2))
    return request.param(ck.CureImputer(n_imputations=3, random_state=0), ck.MixtureCure()).fit(X, y)


@pytest.mark.parametrize("holes", [["flag"], ["dose"], ["u"], ["flag", "dose", "u"]])
def test_a_prediction_is_the_mean_over_the_true_distribution_of_the_holes(model, holes):
    row = pd.DataFrame({"z": [0.3], "flag": [0.0], "dose": [0.0], "u": [1.0]})
    draws = covariates(np.full(20_000, 0.3), np.random.default_rng(1)).assign(**row.drop(columns=holes).iloc[0])
    each = model.predict_cure_probability(draws)
    # The holes' models are estimated from the N / 4 rows or more that are like this one. Several holes take 64 points.
    error = each.std() * np.sqrt(4 / N + (len(holes) > 1) / 64 / 16)
    assert abs(model.predict_cure_probability(row.assign(**dict.fromkeys(holes, np.nan)))[0] - each.mean()) < Z * error


def test_each_row_stands_alone_in_every_form_of_prediction(model):
    rng = np.random.default_rng(2)
    X = covariates(rng.normal(size=8), rng).mask(rng.random((8, 4)) < 0.4)
    start, times = np.linspace(0, 1, 8), np.linspace(1, 3, 8)
    together = model.predict_survival_function(X, times, start)
    alone = [model.predict_survival_function(X[k : k + 1], times, event_free_at=start[k])[0] for k in range(8)]
    np.testing.assert_allclose(together, alone, rtol=1e-9)
    np.testing.assert_allclose(model.predict_survival_function(pl.from_pandas(X), times, start), together, rtol=1e-9)
    steps = model.predict_survival_function(X)
    np.testing.assert_allclose([step(times) for step in steps], model.predict_survival_function(X, times), rtol=1e-9)
    np.testing.assert_allclose(model.predict_proba(X)[:, 0], model.predict_cure_probability(X))


def table(n=400):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.gamma(3, size=n), "b": rng.normal(size=n), "c": rng.normal(size=n)})
    return X, X.assign(a=X["a"].mask(rng.random(n) < 0.4)), cure_outcome(np.log(X["a"].to_numpy()) - 1, rng)


@pytest.mark.parametrize(
    "step",
    [
        FunctionTransformer(lambda X: X.assign(a=np.log(X["a"]))),
        PolynomialFeatures(include_bias=False),
        make_column_transformer(
            (SplineTransformer(knots=np.array([[0.0], [3], [15]])), ["a"]), remainder="passthrough"
        ),
        FunctionTransformer(lambda X: X.assign(a=pd.cut(X["a"], [0, 2, 4, 99]).astype(str))),
    ],
)
def test_the_imputation_model_spans_what_a_pipeline_makes(step):
    _, X, y = table()
    implied, rows = implied_features(ck.make_pipeline(step, ck.MixtureCure()), X, y), X.dropna()
    schema, values = read_table(rows)
    ours = Design(schema, values, [(0,), (1,), (2,), *implied]).matrix(values)
    made_schema, made = read_table(step.fit_transform(rows))
    theirs = Design(made_schema, made, [(j,) for j in range(made.shape[1])]).matrix(made)
    np.testing.assert_allclose(ours @ np.linalg.lstsq(ours, theirs)[0], theirs, atol=1e-6)


@pytest.mark.parametrize("step", [StandardScaler(), PCA(2)])
def test_a_linear_step_needs_nothing(step):
    assert implied_features(ck.make_pipeline(step, ck.MixtureCure()), *table()[1:]) == ()


def test_the_pooled_effect_of_a_step_is_that_of_the_full_data():
    full, X, y = table(5000)
    steps = ck.make_pipeline(make_column_transformer((KBinsDiscretizer(2, encode="ordinal"), ["a"])), ck.MixtureCure())
    row = ck.PooledEstimator(ck.CureImputer(n_imputations=5, random_state=0), steps).fit(X, y).summary().iloc[-1]
    assert abs(row["coef"] - steps.fit(full, y).summary()["coef"].iloc[-1]) < Z * row["se"] * np.sqrt(0.5)


@pytest.mark.parametrize(
    ("step", "features"),
    [
        (FunctionTransformer(lambda X: X.assign(b=X["b"] / X["a"])), None),
        (FunctionTransformer(lambda X: X.assign(b=X["a"], a=X["c"], c=X["b"])), "b*c"),
        (StandardScaler().set_output(transform="pandas"), "I(a > 0) + b"),
        (StandardScaler().set_output(transform="pandas"), "I(a^2) + b"),
    ],
)
def test_what_cannot_be_followed_is_said(step, features):
    steps = ck.make_pipeline(step, ck.MixtureCure(features=features))
    with pytest.warns(ck.CurekitWarning, match="pipeline makes of the incomplete 'a'.*formula"):
        ck.PooledEstimator(ck.CureImputer(n_imputations=2, random_state=0), steps).fit(*table()[1:])


@pytest.mark.parametrize("features", ["ns(a, 3) + b * c", "poly(a, 2) * b", "a + I(a^2)"])
def test_a_formula_that_rescaling_leaves_the_same_gets_no_warning(features):
    steps = ck.make_pipeline(StandardScaler().set_output(transform="pandas"), ck.MixtureCure(features=features))
    assert implied_features(steps, *table()[1:]) == ()


@pytest.mark.parametrize("function", [np.log, lambda x: np.sqrt(x - 1), lambda x: np.log(31 - x)])
def test_imputed_values_stay_where_the_steps_can_take_them(function):
    rng = np.random.default_rng(0)
    a = np.rint(rng.normal(15.5, 5.5, 120)).clip(1, 30)
    a[:2], a[60:] = (1, 30), np.nan
    steps = ck.make_pipeline(FunctionTransformer(function), ck.MixtureCure())
    imputer = ck.CureImputer(column_types={"a": "normal"}, n_imputations=10, random_state=0)
    pooled = ck.PooledEstimator(imputer, steps).fit(pd.DataFrame({"a": a}), cure_outcome(np.zeros(120), rng))
    assert np.isfinite(function(pooled.imputer_.imputed_values("a")[1])).all()
