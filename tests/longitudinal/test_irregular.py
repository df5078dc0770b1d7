"""Visit times of each subject's own, visit weights, and the mixed model's sandwich."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.base import clone

import curekit as ck
from tests.checks import FALSE_ALARM, Z, reference

ROLES = {"subject": "id", "time": "t", "value": "y", "irregular": True}
WEIGHTS = [f"w_{visit}" for visit in range(5)]


def long_trial(n=200, seed=0, missed=0.0):
    """Return two to five visits of each subject, in any order."""
    rng = np.random.default_rng(seed)
    who = np.arange(n).repeat(rng.integers(2, 6, n))
    level, slope, x = rng.normal(size=(3, n))
    long = pd.DataFrame(
        {"id": who, "x": x[who], "t": rng.uniform(0, 4, len(who)), "w": rng.choice([1.0, 9.0], len(who))}
    )
    long["y"] = (x + level)[who] + (1 + slope[who] / 2) * long["t"] + rng.normal(size=len(who)) / np.sqrt(long["w"])
    return long.assign(y=long["y"].mask(rng.random(len(who)) < missed)).sample(frac=1, random_state=0)


def wide_trial(**options):
    X, y, times = ck.pivot_visits(long_trial(**options), **ROLES, time_varying=["w"])
    return X, y, ck.LinearMixedModel(times, "slope", visit_weights=WEIGHTS)


@pytest.mark.parametrize("name", ["plain", "weighted"])
def test_agrees_with_lme4(name):
    """lme4 1.1.31: lmer(log(bili) ~ trt * years + age + (years | id)), and with weights = 1 + day %% 4."""
    long, expected = ck.datasets.load_pbcseq(), reference("irregular_visits")[name]
    long = long.assign(t=long["day"] / 365.25, y=np.log(long["bili"]), w=1 + long["day"] % 4)
    X, y, times = ck.pivot_visits(long.drop(columns=["day", "bili"]), **ROLES, time_varying=["w"])
    weights = [f"w_{visit}" for visit in range(16)] if name == "weighted" else None
    model = ck.LinearMixedModel(times, "slope", ["trt", "age"], ["trt"], visit_weights=weights).fit(X, y)
    table = model.summary().loc["outcome"].loc[["intercept", "trt", "time", "age", "trt:time"]]
    terms = pd.DataFrame(expected["terms"]).T
    np.testing.assert_allclose(table["coef"], terms["coef"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(table["se"], terms["se"], rtol=1e-3)
    np.testing.assert_allclose(model.random_covariance_, expected["random_covariance"], rtol=1e-3)
    assert model.residual_variance_ == pytest.approx(expected["residual_variance"], rel=1e-3)
    assert model.log_likelihood_ == pytest.approx(expected["reml_loglik"], abs=1e-4)
    np.testing.assert_array_equal(np.isnan(model.predict(X)), y.isna())


def test_the_sandwich_against_dense_matrices():
    (X, y, model), long = wide_trial(n=40), long_trial(n=40)
    weight = np.random.default_rng(0).uniform(1, 5, 40)
    model.set_params(covariance="robust").fit(X, y, sample_weight=weight)
    information, scores = 0, []
    for subject, own in long.groupby("id"):
        design = np.column_stack([np.ones(len(own)), own[["x", "t"]]])
        V = design[:, ::2] @ model.random_covariance_ @ design[:, ::2].T + np.diag(model.residual_variance_ / own["w"])
        weighted = weight[subject] * np.linalg.solve(V, design).T
        information += weighted @ design
        scores.append(weighted @ (own["y"] - design @ model.params_))
    influence = np.linalg.solve(information, np.transpose(scores))
    np.testing.assert_allclose(influence.sum(axis=1), 0, atol=1e-9)
    np.testing.assert_allclose(model.covariance_, influence @ influence.T, rtol=1e-7)


@pytest.mark.parametrize("correlation", ["falling", "constant"])
def test_a_false_test_is_warned_of_and_a_right_model_is_not(correlation, recwarn):
    """Under a falling correlation, the default rejects no effect in a fifth of the data sets."""
    rng, times, repeats = np.random.default_rng(0), np.array([0, 2, 4, 6, 9, 12.0]), 100
    covariance = 0.85 ** abs(times[:, None] - times) if correlation == "falling" else 0.5 + 0.5 * np.eye(6)
    silent, robust = 0, 0
    warnings.simplefilter("always")  # by default Python shows a message only once
    for _ in range(repeats):
        X, y = rng.integers(2, size=(150, 1)), rng.multivariate_normal(0 * times, covariance, 150)
        recwarn.clear()
        model = ck.LinearMixedModel(times, time_interactions="all")
        silent += model.fit(X, y).summary()["p_value"].iloc[-1] < 0.05 and not len(recwarn)
        assert all("does not fit" in str(each.message) and correlation == "falling" for each in recwarn)
        robust += model.set_params(covariance="robust").fit(X, y).summary()["p_value"].iloc[-1] < 0.05
    assert max(silent, robust) <= stats.binom.isf(FALSE_ALARM, repeats, 0.05)


def test_a_formula_may_bend_time_and_a_time_varying_covariate():
    X, y, times = ck.pivot_visits(long_trial().eval("square = t * t"), **ROLES, time_varying=["w", "square"])
    varying = {"w": WEIGHTS, "square": [f"square_{visit}" for visit in range(5)]}
    plain = ck.LinearMixedModel(times, "slope", ["x", "w", "square", ("x", "square")], ["x"], varying, reml=False)
    curved = clone(plain).set_params(features="x * poly(time, 2) + log(w)")
    assert curved.fit(X, y).log_likelihood_ == pytest.approx(plain.fit(X, y).log_likelihood_)
    np.testing.assert_allclose(curved.predict(X[:1]), plain.predict(X[:1]), atol=1e-5)
    everything = ck.LinearMixedModel(times, "slope", ". - w - square", time_varying=varying).fit(X, y)
    assert list(everything.params_["outcome"].index) == ["intercept", "x", "time"]


@pytest.mark.parametrize("imputer", [ck.DropoutImputer(), ck.LMARImputer(missingness=None)])
def test_imputations_give_back_the_model_s_own_fit(imputer):
    X, y, model = wide_trial(missed=0.3)
    imputer = clone(imputer).set_params(n_imputations=40, random_state=0)
    pooled, direct = ck.PooledEstimator(imputer, model).fit(X, y), clone(model).fit(X, y)
    table, filled = pooled.summary(), pooled.imputer_.complete(0)
    assert (np.abs(table["coef"] - direct.params_) < stats.t.isf(FALSE_ALARM / 2, 39) * table["mc_error"]).all()
    variances = [own.residual_variance_ for own in pooled.estimators_]
    assert abs(np.mean(variances) - direct.residual_variance_) < Z * np.std(variances) * np.sqrt(1 / 40 + 1 / 50)
    pd.testing.assert_frame_equal(filled[0], X)
    np.testing.assert_array_equal(filled[1].isna(), X[model.times].isna())
    np.testing.assert_array_equal(np.isnan(pooled.predict(X)), X[model.times].isna())


def test_a_missed_visit_without_a_weight_gets_a_typical_one():
    X, y, model = wide_trial(missed=0.3)
    X[WEIGHTS] = X[WEIGHTS].mask(y.isna().to_numpy())
    pooled = ck.PooledEstimator(ck.DropoutImputer(n_imputations=2, random_state=0), model).fit(X, y)
    assert (pooled.imputer_.complete(0)[0]["w_1"][y["y_1"].isna()] == X["w_1"].quantile(0.5, "lower")).all()


def test_shifts_follow_each_subject_s_times():
    X, y, model = wide_trial(missed=0.3)
    imputer = ck.DropoutImputer(times=model.times, visit_weights=WEIGHTS, n_imputations=1, random_state=0).fit(X, y)
    moved = clone(imputer).set_params(slope_shift=1.0).fit(X, y).complete(0)[1] - imputer.complete(0)[1]
    when = X[model.times].to_numpy()
    last = np.fmax(np.where(y.isna(), -np.inf, when).max(axis=1), when[:, 0])
    np.testing.assert_allclose(moved, np.maximum(when - last[:, None], 0), atol=1e-9)
    with pytest.warns(ck.DataWarning, match="No missed visit has a time"):
        imputer.fit(*wide_trial()[:2])


def test_a_covariate_and_drop_out_that_depend_on_the_effects():
    X, y, model = wide_trial(n=800)
    rng = np.random.default_rng(1)
    X.loc[rng.random(800) < expit(y["y_0"] / 2 - 2), "x"] = np.nan
    y.iloc[rng.random(800) < 0.3, 2:] = np.nan
    imputer = ck.LMARImputer(missingness={"y": ["latent[intercept]"]}, n_imputations=6, random_state=0)
    pooled = ck.PooledEstimator(imputer, model).fit(X, y)
    table = pooled.summary(level=1 - FALSE_ALARM)
    assert ((table["lower"] < [0, 1, 1]) & (table["upper"] > [0, 1, 1])).all()
    # Only those with a third visit planned can miss it.
    assert abs(expit(pooled.imputer_.missingness_params_["y", "intercept"]) - 0.3) < Z * np.sqrt(0.21 / 600)


def test_polars_and_many_distinct_times():
    long = long_trial(n=400)
    X, y, times = ck.pivot_visits(pl.from_pandas(long), **ROLES, time_varying=["w"])
    assert X["t_4"].null_count() == y["y_4"].null_count() > 0
    *data, model = wide_trial(n=400)
    pd.testing.assert_frame_equal(clone(model).set_params(times=times).fit(X, y).summary(), model.fit(*data).summary())
    with pytest.raises(ValueError, match="duplicate visits"):
        ck.pivot_visits(pd.concat([long, long[:1]]), **ROLES, time_varying=["w"])
    scheduled = {"subject": "id", "time": "t", "value": "y"}
    with pytest.raises(ValueError, match="irregular=True"):
        ck.pivot_visits(long, **scheduled)
    with pytest.warns(ck.DataWarning, match="irregular=True"):
        ck.pivot_visits(long.drop(columns="w")[:500], **scheduled)


@pytest.mark.filterwarnings("ignore:Column 'w_1' has the value 9")
@pytest.mark.parametrize("imputed", [False, True])
@pytest.mark.parametrize(
    ("options", "cell", "message"),
    [
        ({}, ("w_1", 0.0), "'w_1' has a weight that is missing or not positive, in rows 3"),
        ({}, ("w_1", -1.0), "not positive"),
        ({}, ("w_1", np.nan), "not positive"),
        ({}, ("t_1", np.nan), "'t_1' has no time for a visit that was seen, in rows 3"),
        ({}, ("t_1", -1.0), "'t_1' is earlier"),
        ({"visit_weights": "w"}, None, "one column for each of the 5 visits"),
        ({"times": list("abcde")}, None, "times names 'a'"),
        ({"features": ["x", "t_0"]}, None, "features names 't_0'"),
        ({"time_varying": {"w": WEIGHTS}}, None, "add copies"),
    ],
)
def test_refusals(options, cell, message, imputed):
    X, y, model = wide_trial(n=30)
    if cell:
        X.loc[3, cell[0]] = cell[1]
    model.set_params(**options)
    with pytest.raises(ValueError, match=message):
        (ck.DropoutImputer(model) if imputed else model).fit(X, y)
