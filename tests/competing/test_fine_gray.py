"""FineGray. The references are R's cmprsk 2.2-11 `crr`, and survival 3.5-3 `finegray` with a weighted `coxph`."""

import numpy as np
import pandas as pd
import pytest

import curekit as ck
from benchmarks import study_incidence
from benchmarks.study import replicate_all, summarise
from tests.checks import assert_study, jacobian, reference

from . import plain

REFERENCE = reference("fine_gray")
PROFILES = pd.DataFrame({"age": [60, 80], "male": [False, True], "old": [False, True]})
pytestmark = pytest.mark.filterwarnings("ignore:Censoring clearly depends", "ignore:The event times are heavily tied")


@pytest.mark.parametrize("cause", [1, 2])
@pytest.mark.parametrize("name", REFERENCE)
def test_against_r(name, cause):
    def compare(key, coef, se, **options):
        model = ck.FineGray(cause, ["age", "male"], **options).fit(*plain.mgus2(name, key == "untied"))
        expected = REFERENCE[name][f"cause_{cause}"][key]
        np.testing.assert_allclose(model.params_, expected["coef"], rtol=0, atol=coef)
        np.testing.assert_allclose(model.summary()["se"], expected["se"], rtol=se)
        found = model.predict_cumulative_incidence(PROFILES, [60, 120, 240])
        np.testing.assert_allclose(found, expected["incidence"], rtol=0, atol=2 * coef)
        return model, expected

    model, expected = compare("untied", 1e-6, 1e-4)
    assert model.log_pseudo_likelihood_ == pytest.approx(expected["log_pseudo_likelihood"], abs=1e-5)
    # finegray has our order of tied failures and censorings, but takes the weights as known; crr is the reverse.
    compare("finegray_breslow", 1e-6, 0.03)
    compare("crr", 1e-3, 0.005)
    compare("crr_censoring_by_group", 1e-3, 0.005, censoring_by=plain.CENSORING_BY[name])


def test_the_score_with_each_groups_weights_at_every_event_time():
    X, y = plain.tied(80)
    beta, terms, time = ck.FineGray(censoring_by="z").fit(X, y).params_.to_numpy(), X.to_numpy(), y["time"]

    def uncensored(before, z):
        own = X["z"].to_numpy() == z
        steps = np.unique(time[time < before])[:, None]
        censored = (own & ~y["event"] & (time == steps)).sum(axis=1)
        return (before <= time[own].max()) * np.prod(
            1 - censored / np.maximum(censored + (own & (time > steps)).sum(axis=1), 1)
        )

    score = 0
    for i in np.flatnonzero(y["cause"] == 1):
        weight = 1.0 * (time >= time[i])
        for j in np.flatnonzero((y["cause"] > 1) & (time < time[i])):
            weight[j] = uncensored(time[i], X["z"][j]) / uncensored(time[j], X["z"][j])
        score += terms[i] - np.average(terms, axis=0, weights=weight * np.exp(terms @ beta))
    np.testing.assert_allclose(score, 0, atol=1e-7)


@pytest.mark.parametrize("by", [None, "z"])
@pytest.mark.parametrize("ties", [False, True])
def test_the_covariance_is_the_infinitesimal_jackknife(by, ties):
    X, y = plain.tied(50) if ties else plain.three_causes(50, 0)
    # The paper's term for the censoring differs from the derivative by one subject in each number at risk.
    model, weight = ck.FineGray(censoring_by=by), np.random.default_rng(0).uniform(500, 2000, 50)
    influence = jacobian(lambda w: model.fit(X, y, w).params_.to_numpy(), weight, 1.0)
    np.testing.assert_allclose(model.fit(X, y, weight).covariance_, (influence * weight) @ influence.T, rtol=1e-4)


def test_weights_are_frequencies():
    X, y = plain.tied(200)
    count = np.random.default_rng(0).integers(4, size=200)
    rows, model = np.repeat(np.arange(200), count), ck.FineGray(censoring_by="z")
    np.testing.assert_allclose(model.fit(X, y, count).summary(), model.fit(X.iloc[rows], y[rows]).summary(), rtol=1e-8)


def test_without_censoring_the_other_causes_stay_at_risk_to_the_end():
    X, y = plain.tied(300)
    X, y = X[y["event"]], y[y["event"]]
    stayed = ck.competing_risks_outcome(y["cause"] == 1, np.where(y["cause"] == 1, y["time"], 99))
    np.testing.assert_allclose(ck.FineGray().fit(X, y).params_, ck.CauseSpecificCox().fit(X, stayed).params_)


def test_without_covariates_the_jumps_are_those_of_aalen_and_johansen():
    X, y = plain.tied(300)
    times = np.unique(y["time"])
    hazard = -np.log1p(-ck.FineGray().fit(X[[]], y).predict_cumulative_incidence(X[[]][:1], times)[0])
    expected = plain.aalen_johansen(y["time"], y["event"], y["cause"] == 1, times)
    np.testing.assert_allclose(1 - np.cumprod(1 - np.diff(hazard, prepend=0)), expected)


def test_refused():
    X, y = plain.three_causes(300, 0)
    for model, data, message in (
        (ck.FineGray(), plain.three_causes(300, 0.3), r"PooledEstimator\(CauseImputer\(\), FineGray\(\)\)"),
        (ck.FineGray(censoring_by="w"), (X, y), "censoring_by names 'w'"),
        (ck.FineGray(censoring_by=["x", "z"]), (X, y), "one column"),
        (ck.FineGray(censoring_by="x"), (X, y), "300 distinct values"),
        (ck.FineGray(features=["x"], censoring_by="z"), (X.assign(z=X["z"].mask(X["x"] > 1)), y), "CauseImputer"),
        (ck.FineGray(), (X, y, y["cause"] != 1), "no events of cause 1 among"),
    ):
        with pytest.raises(ValueError, match=message):
            model.fit(*data)


@pytest.mark.parametrize("setting", study_incidence.SETTINGS)
def test_a_short_study(setting):
    table = summarise(replicate_all({setting: study_incidence.SETTINGS[setting]}, 10))
    assert_study(table[~table.index.get_level_values("method").str.endswith("None")], bias=0.03)
