"""Pseudo-values by group, of the time lost and with weights. The reference is R's eventglm 1.4.5, with HC0 errors."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import curekit as ck
from tests.checks import Z, jacobian, reference

from . import plain
from .test_pseudo_regression import MEANS

REFERENCE = reference("pseudo_by_group")


def converged(start, terms, pseudo, link):
    """R's glm stops while an intercept is still up to 1e-3 from the root, so take more of its scoring steps."""
    for _ in range(30):
        slopes = jacobian(lambda b: MEANS[link](terms.astype(float) @ b), start, 1e-6)
        start = start + np.linalg.lstsq(slopes, pseudo - MEANS[link](terms.astype(float) @ start))[0]
    return start


@pytest.mark.filterwarnings("ignore:Censoring clearly depends")
@pytest.mark.parametrize(("name", "cause"), [(name, cause) for name in REFERENCE for cause in REFERENCE[name]])
def test_against_eventglm(name, cause):
    X, y = plain.mgus2(name)
    for kind, fits in REFERENCE[name][cause].items():
        target, link = kind.rsplit("_", 1)
        for key, by in (("independent", None), ("stratified", plain.CENSORING_BY[name])):
            model = ck.PseudoValueCIF(int(cause[-1]), [120.5], link, ["age", "male"], censoring_by=by, target=target)
            expected = np.array(fits[key]["coef"])
            pseudo = model.fit(X, y).pseudo_values_[:, 0]
            if link != "identity":
                expected = converged(expected, np.column_stack([np.ones(len(X)), X[["age", "male"]]]), pseudo, link)
                assert (np.abs(expected - fits[key]["coef"]) < 0.003 * np.array(fits[key]["se"])).all()
            np.testing.assert_allclose(model.params_, expected, rtol=0, atol=1e-5)
            np.testing.assert_allclose(model.summary()["se"], fits[key]["se"], rtol=1e-3)
            alone = ck.pseudo_values(y, 120.5, model.cause, censoring_by=by and X[by], target=target)
            np.testing.assert_allclose(model.pseudo_values_, alone, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"missing_cause": "ipw", "censoring_by": "z"},
        {"missing_cause": "complete_case", "working_correlation": "exact", "covariance": "jackknife"},
        {"target": "time_lost", "link": "log", "times": [0.5, 1], "working_correlation": "empirical"},
    ],
    ids=str,
)
@pytest.mark.parametrize("columns", [["x", "z"], ["z"]])
def test_weights_are_frequencies(options, columns):
    X, y = plain.three_causes(900, 0.3)
    count, model = np.random.default_rng(0).integers(4, size=900), ck.PseudoValueCIF(**options)
    rows = np.repeat(np.arange(900), count)
    weighted, repeated = clone(model).fit(X[columns], y, count), model.fit(X[columns].iloc[rows], y[rows])
    np.testing.assert_allclose(weighted.times_, repeated.times_)
    np.testing.assert_allclose(weighted.summary()[["coef", "se"]], repeated.summary()[["coef", "se"]], rtol=1e-6)
    np.testing.assert_allclose(weighted.pseudo_values_[rows], repeated.pseudo_values_, atol=1e-7)
    assert np.isnan(weighted.pseudo_values_[count == 0]).all()


def test_the_scale_of_fractional_weights_leaves_the_estimate():
    X, y = plain.three_causes(300, 0)
    weight = np.random.default_rng(0).uniform(0.1, 1, 300)
    fits = [ck.PseudoValueCIF().fit(X, y, scale * weight).params_ for scale in (1, 1e-3)]
    np.testing.assert_allclose(*fits, atol=1e-6)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_time_lost_without_censoring_is_a_mean_in_any_unit(link):
    X, y = plain.three_causes(300, 0)
    X, y = X.loc[y["event"], ["z"]], y[y["event"]]
    lost = (y["cause"] == 1) * np.maximum(0.8 - y["time"], 0)
    y["time"] *= 86_400
    model = ck.PseudoValueCIF(times=0.8 * 86_400, link=link, target="time_lost").fit(X, y)
    means = np.array([lost[X["z"] == z].mean() for z in (0, 1)]) * 86_400
    np.testing.assert_allclose(model.predict_time_lost(X)[:, 0], means[X["z"]], rtol=1e-7)
    np.testing.assert_allclose(model.params_.cumsum(), means if link == "identity" else np.log(means), rtol=1e-7)
    np.testing.assert_allclose(model.predict(X), means[X["z"]] / (0.8 * 86_400), rtol=1e-7)
    with pytest.raises(ValueError, match="predict_time_lost"):
        model.predict_cumulative_incidence(X)
    assert not hasattr(ck.PseudoValueCIF(), "predict_time_lost")


@pytest.mark.parametrize(("columns", "kind"), [(["z"], "proportions"), (["z", "noise"], "logistic")])
def test_weights_restore_the_time_lost_when_early_causes_are_unknown(columns, kind):
    rng, n = np.random.default_rng(0), 20_000
    X = pd.DataFrame({"z": np.arange(n) % 2, "noise": rng.normal(size=n)})[columns]
    time, cause = rng.uniform(0, 2, n), np.where(rng.random(n) < 0.4 + 0.4 * X["z"], 1, 2)
    cause, end = np.where(rng.random(n) < 0.7 - 0.6 * time, np.nan, cause), rng.uniform(0, 1.3, n)
    y = ck.competing_risks_outcome(np.where(time < end, cause, 0), np.minimum(time, end))
    model = ck.PseudoValueCIF(times=1, link="identity", features=["z"], missing_cause="ipw", target="time_lost")
    table = model.fit(X, y).summary()
    assert model.weight_model_ == kind
    # A failure of any cause loses 1/4 on average.
    assert (np.abs(table["coef"] - 0.4 / 4) < Z * table["se"]).all()


@pytest.mark.parametrize("missing_cause", ["aipw", "ipw"])
def test_time_lost_with_unknown_causes_against_the_bootstrap(missing_cause):
    X, y = plain.three_causes(1200, 0.4)
    make = partial(
        ck.PseudoValueCIF, link="identity", target="time_lost", censoring_by="z", times=1.2, missing_cause=missing_cause
    )
    table = make().fit(X, y).summary()
    resampled = make(covariance="bootstrap", n_bootstrap=300, random_state=0).fit(X, y).summary()
    np.testing.assert_allclose(table["se"], resampled["se"], rtol=Z / np.sqrt(2 * 299))
    assert (np.abs(table["coef"] - make().fit(*plain.three_causes(1200, 0)).params_) < Z * table["se"]).all()


@pytest.mark.parametrize("model", [ck.PseudoValueCIF, ck.FineGray])
def test_the_warning_of_censoring_that_depends_on_a_covariate(model):
    X, y = plain.mgus2("men_censored")
    with pytest.warns(ck.DataWarning, match="depends on 'male', .* censoring_by"):
        model().fit(X, y)
    model(censoring_by="male").fit(X, y)
    X, y = ck.datasets.load_mgus2()
    model().fit(X.dropna(), y[X.notna().all(axis=1)])


def test_a_level_with_nobody_at_risk():
    X, y = plain.mgus2()
    end = np.where(X["old"], 50, np.inf)
    y = ck.competing_risks_outcome(y["cause"] * (y["time"] <= end), np.minimum(y["time"], end))
    with pytest.raises(ValueError, match=r"Nobody with old = True is at risk at times 60\.0"):
        ck.PseudoValueCIF(times=[24, 60], censoring_by="old").fit(X, y)
    assert len(ck.PseudoValueCIF(censoring_by="old").fit(X, y).times_) >= 3


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "link='identity'"), ({"link": "log", "working_correlation": "exact"}, "not of the time lost")],
)
def test_options_that_do_not_suit_time_lost(options, message):
    with pytest.raises(ValueError, match=message):
        ck.PseudoValueCIF(target="time_lost", **options).fit(*plain.mgus2())


def test_sensitivity_analysis_keeps_the_groups_and_the_target():
    X, y = plain.three_causes(300, 0.3)
    model = ck.PseudoValueCIF(link="log", censoring_by="z", target="time_lost")
    pooled = ck.PooledEstimator(ck.CauseImputer(n_imputations=3, random_state=0), model)
    table = ck.sensitivity_analysis(pooled, X, y, {"imputer__shift": [0, 1]}).summary("x")
    expected = pooled.set_params(imputer__shift=1).fit(X, y).summary().loc["outcome", "x"]
    np.testing.assert_allclose(table[expected.index].iloc[1], expected, rtol=1e-9)
