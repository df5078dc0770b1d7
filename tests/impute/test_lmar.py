import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from scipy.special import expit

import curekit as ck
from benchmarks import study_latent_missingness as study
from benchmarks.study import replicate_all, summarise
from tests.checks import FALSE_ALARM, Z, assert_study

few_sweeps = pytest.mark.filterwarnings("ignore:The imputation streams did not converge")


def quick(*args, **options):
    return ck.LMARImputer(*args, **{"n_imputations": 2, "max_iter": 5, "random_state": 0} | options)


def terms(imputer):
    return [f"{name}/{term}" for name, term in imputer.missingness_params_.index]


@few_sweeps
@pytest.mark.filterwarnings("ignore:A missingness model is not identified")
@pytest.mark.parametrize("method", ["smc", "chained"])
@pytest.mark.parametrize(
    ("model", "kind", "shape", "expected"),
    [
        ("cure", ck.MixtureCure, (2, 500), ["y[time]", "y[event]", "latent"]),
        ("mixed", ck.LinearMixedModel, (2, 500, 1), ["y[0]", "latent[intercept]"]),
        ("mixture", ck.GLMMixture, (2, 500), ["y", "latent[1]"]),
    ],
)
def test_the_defaults_follow_y(model, kind, shape, expected, method):
    X, y = ck.datasets.make_lmar_data(model, random_state=0)
    imputer = quick(method=method).fit(X, y)
    assert isinstance(imputer.model_, kind)
    assert imputer.latent_.shape == shape
    assert terms(imputer) == [f"x2/{term}" for term in ("intercept", "x1", *expected)]
    assert np.isfinite(imputer.rhat_[f"missingness[x2]/{expected[-1]}"])
    assert set(imputer.complete(1)[0]["x2"]) == {0, 1}
    if model == "cure":
        assert imputer.latent_[:, y["event"]].all()
        assert not imputer.latent_[:, y["time"] > y["time"][y["event"]].max()].any()
    assert np.isfinite(ck.make_pipeline(quick(method=method), kind()).fit(X, y).predict(X)).all()


def trial(n=300, seed=0):
    """Every column type, missing by the random intercept; a time-varying dose; and drop-out."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.normal(60, 8, n).round(),
            "marker": rng.lognormal(size=n),
            "nodes": rng.negative_binomial(1, 0.3, n).astype(float),
            "smoker": rng.choice(["no", "yes"], n),
            "grade": pd.Categorical(rng.choice(list("abc"), n), ordered=True),
            "site": rng.choice(list("xyz"), n),
        }
    )
    dose, level = rng.normal(size=(n, 3)) + rng.normal(size=(n, 1)), rng.normal(size=(n, 1))
    mean = 0.1 * X["age"] + 0.3 * X["marker"] + 0.2 * X["nodes"] + (X["smoker"] == "yes") + (X["site"] == "z")
    y = pd.DataFrame(mean.to_numpy()[:, None] + dose + level + rng.normal(size=(n, 3)))
    X[["d0", "d1", "d2"]] = dose
    X = X.mask(rng.random(X.shape) < expit(level - 2))
    y.iloc[:, 1:] = y.iloc[:, 1:].mask((rng.random((n, 2)) < expit(level - 2)).cumsum(axis=1) > 0)
    return X, y, ck.LinearMixedModel(time_varying={"dose": ["d0", "d1", "d2"]})


@few_sweeps
@pytest.mark.filterwarnings("ignore:A missingness model is not identified")
@pytest.mark.parametrize("method", ["smc", "chained"])
def test_every_column_type_with_drop_out(method):
    X, y, model = trial()
    pooled = ck.PooledEstimator(quick(method=method, n_imputations=5, max_iter=12), model).fit(X, y)
    imputer = pooled.imputer_
    assert len(set(imputer.column_types_.values())) == 6
    assert imputer.n_imputed_ == X.isna().sum().sum() + y.isna().sum().sum()
    for given, filled in zip((X, y), imputer.complete(0), strict=True):
        assert filled.notna().all(axis=None)
        pd.testing.assert_frame_equal(filled.where(given.notna()), given)
    truth = pd.Series({"age": 0.1, "marker": 0.3, "nodes": 0.2, "smoker[yes]": 1, "site[z]": 1, "dose": 1, "time": 0})
    table = pooled.summary().loc["outcome"].loc[truth.index]
    assert (np.abs(table["coef"] - truth) < stats.t.isf(FALSE_ALARM / 2, table["df"]) * table["se"]).all()
    assert abs(imputer.missingness_params_.xs("latent[intercept]", level="term").mean() - 1) < 0.75


@few_sweeps
def test_one_cause_of_missingness_counts_once():
    X, y, model = trial()
    X = X[["age", "marker", "d0", "d1", "d2"]].fillna(1.0)
    X[["d0", "d1", "d2"]] = X[["d0", "d1", "d2"]].mask(y.isna().to_numpy())
    X.loc[::3, ["age", "marker"]] = np.nan
    imputer = quick(model).fit(X, y)
    assert list(imputer.missingness_params_.index.unique("submodel")) == ["age", "y"]
    with pytest.raises(ValueError, match="'age' and 'marker' are missing in the same rows"):
        quick(model, {"age": ["latent"], "marker": ["latent", "d0"]}).fit(X, y)


def test_drop_out_that_depends_on_the_slope():
    rng = np.random.default_rng(0)
    level, slope = rng.normal(size=(2, 1500, 1))
    y = pd.DataFrame(level + slope * np.arange(4) + rng.normal(size=(1500, 4)))
    y.iloc[:, 2:] = y.iloc[:, 2:].mask((rng.random((1500, 2)) < expit(2 * slope - 1)).cumsum(axis=1) > 0)
    X, model = np.empty((1500, 0)), ck.LinearMixedModel(random="slope")
    imputer = ck.LMARImputer(None, {"y": ["latent[slope]"]}, {"slope": 2}, n_imputations=10, random_state=0)
    pooled = ck.PooledEstimator(imputer, model).fit(X, y)
    ignoring, row = model.fit(X, y).summary().iloc[1], pooled.summary().iloc[1]
    assert ignoring["coef"] < -Z * ignoring["se"]
    assert abs(row["coef"]) < Z * row["se"]
    assert terms(pooled.imputer_) == ["y/intercept", "y/visit[3]"]
    assert np.corrcoef(pooled.imputer_.latent_.mean(axis=0)[:, 1], slope[:, 0])[0, 1] > 0.8


@few_sweeps
@pytest.mark.parametrize("method", ["smc", "chained"])
@pytest.mark.parametrize(
    ("family", "convert"), [("poisson", lambda y: pl.Series(y).fill_nan(None).cast(pl.Int64)), ("binomial", pd.Series)]
)
def test_missing_counts_in_three_classes(family, convert, method):
    rng = np.random.default_rng(0)
    X, own = rng.normal(size=(400, 1)), rng.integers(3, size=400)
    mean = 2 * own + 0.3 * X[:, 0]
    y = rng.poisson(np.exp(mean)) if family == "poisson" else rng.binomial(30, expit(mean - 2))
    y, X[::7] = convert(np.where(rng.random(400) < 0.2, np.nan, y)), np.nan
    imputer = quick(ck.GLMMixture(3, family, n_trials=30), latent_effect={1: 0.0, "latent[2]": 0.5}, method=method)
    filled = imputer.fit(X, y).complete(0)[1]
    assert (type(filled), filled.dtype) == (type(y), y.dtype)
    assert (filled.to_numpy() % 1 == 0).all()
    assert (imputer.latent_ == own).mean() > 0.7


@few_sweeps
def test_latent_effect_in_a_sensitivity_analysis():
    X, y = ck.datasets.make_lmar_data("mixed", incomplete="y", random_state=0)
    pooled = ck.PooledEstimator(quick(missingness={"y": ["latent"]}, n_imputations=3), ck.LinearMixedModel())
    result = ck.sensitivity_analysis(pooled, X, y, {"imputer__latent_effect": [-2.0, 0.0, 2.0]})
    assert result.summary("time")["coef"].is_monotonic_increasing


def test_an_unidentified_model_suggests_latent_effect():
    X, y = ck.datasets.make_lmar_data("mixture", 200, incomplete="y", random_state=0)
    imputer = ck.LMARImputer(
        ck.GLMMixture(features={"membership": []}), {"y": ["latent"]}, n_imputations=4, random_state=0
    )
    with pytest.warns(ck.CurekitWarning) as caught:
        imputer.set_params(max_iter=150).fit(X, y)
    assert any(w.category is ck.IdentifiabilityWarning and "latent_effect" in str(w.message) for w in caught)
    assert imputer.set_params(latent_effect=-1.7, max_iter="auto").fit(X, y).converged_


@few_sweeps
@pytest.mark.parametrize("scale", [1e6, 1e-6])
def test_units_of_the_outcome_and_of_time(scale):
    X, y = ck.datasets.make_lmar_data("mixed", 200, random_state=0)
    imputer = quick(missingness={"x2": ["latent", ("latent", "x1"), "y[0]"]})
    latent, params = imputer.fit(X, y).latent_, imputer.missingness_params_
    imputer.fit(X, scale * y.set_axis(y.columns * scale, axis=1))
    np.testing.assert_allclose(imputer.latent_ / scale, latent, atol=1e-5)
    np.testing.assert_allclose(imputer.missingness_params_ * [1, scale, scale, scale], params, atol=1e-5)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("cure", {"missingness": "latent"}, "missingness must be"),
        ("cure", {"missingness": {"x3": ["latent"]}}, "missingness names 'x3'"),
        ("cure", {"missingness": {"x2": "latent"}}, "must list terms"),
        ("cure", {"missingness": {"x2": ["y[0]"]}}, r"missingness\['x2'\] names 'y\[0\]'.*y\[time\]"),
        ("cure", {"missingness": {"x2": ["x2"]}}, "'x2', which has missing values"),
        ("cure", {"missingness": {"y": ["latent"]}}, "event times cannot be missing"),
        ("cure", {"missingness": None, "latent_effect": 1}, "no missingness model has that term"),
        ("cure", {"latent_effect": "large"}, "latent_effect must be"),
        ("cure", {"method": "approx"}, "method must be"),
        ("cure", {"model": ck.VisitRegression()}, "must be a MixtureCure or"),
        ("mixed", {"latent_effect": {"slope": 1}}, "the key 'slope'"),
        ("mixed", {"missingness": {"x2": ["y[previous]"]}}, "only the drop-out model"),
        ("mixed", {"model": ck.MixtureCure()}, "survival_outcome"),
        ("mixture", {"model": ck.GLMMixture(3), "missingness": {"x2": [("latent[1]", "latent[2]")]}}, "multiplies"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        quick(**options).fit(*ck.datasets.make_lmar_data(model, 100, random_state=0))


def test_a_column_named_like_the_latent_variable():
    X, y = ck.datasets.make_lmar_data("cure", 100, random_state=0)
    with pytest.raises(ValueError, match="rename that column"):
        quick(missingness={"x2": ["latent"]}).fit(X.rename(columns={"x1": "latent"}), y)


def test_short_study():
    settings = {name: study.SETTINGS[name] for name in ("main mixed C", "main cure C", "main mixture C")}
    results = replicate_all(settings, 12)
    assert_study(summarise(results).xs("LMAR", level="method"), 0.04)
    # The two methods see the same data, so their difference shows the bias of the one with few data sets.
    paired = results.query("setting == 'main mixed C'").pivot(index=["term", "seed"], columns="method", values="coef")
    gap = (paired["MAR"] - paired["LMAR"]).groupby("term").agg(["mean", "sem"])
    for term, bias in (("outcome/intercept", -0.06), ("outcome/x2", 0.06)):
        assert abs(gap.loc[term, "mean"] - bias) < 0.01 + stats.t.isf(FALSE_ALARM / 2, 11) * gap.loc[term, "sem"]


@pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning", "ignore::curekit.IdentifiabilityWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_column_that_is_constant_in_one_class_gives_no_wild_outcomes(seed):
    """Without a prior on the aliased term, about half of such data sets get outcomes hundreds of times too large."""
    rng, n = np.random.default_rng(seed), 300
    x, high, rare = rng.normal(size=n), rng.random(n) < 0.25, np.arange(n) < 15
    y = np.where(high, 5 + x, -0.5 * x) + rng.normal(size=n)
    holes = np.where((rng.random(n) < 0.3) | (rare & high), np.nan, y)
    imputer = ck.LMARImputer(missingness=None, max_iter=20, random_state=0).fit(np.column_stack([x, rare]), holes)
    assert max(np.abs(filled).max() for _, filled in imputer.completed()) < 2 * np.abs(y).max()
