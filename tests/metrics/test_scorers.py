"""Weights, signs and wrappers, in every scorer."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context, pipeline
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.preprocessing import StandardScaler
from sksurv.ensemble import GradientBoostingSurvivalAnalysis
from sksurv.linear_model import IPCRidge
from sksurv.metrics import concordance_index_ipcw, integrated_brier_score

import curekit as ck

X, y = ck.datasets.make_cure_data(300, missing=None, random_state=0)
y["time"] = np.ceil(y["time"] / 100) * 100  # events and censorings tie
CAUSES = ck.competing_risks_outcome(y["event"] * (1 + np.arange(300) % 2), y["time"])
WEIGHT = np.random.default_rng(0).integers(4, size=300)
REPEATED = np.arange(300).repeat(WEIGHT)
SCORERS = {
    "harrell": (ck.metrics.concordance_scorer, ck.MixtureCure(), y),
    "uno": (ck.metrics.make_concordance_scorer(2000), ck.MixtureCure(), y),
    "brier": (ck.metrics.integrated_brier_scorer, ck.MixtureCure(), y),
    "brier on a grid": (ck.metrics.make_integrated_brier_scorer([300, 900, 2000]), ck.MixtureCure(), y),
    "cause": (ck.metrics.cause_concordance_scorer, ck.CauseSpecificCox(), CAUSES),
    "cause brier": (ck.metrics.cause_brier_scorer, ck.CauseSpecificCox(), CAUSES),
    "cause brier at a time": (ck.metrics.make_cause_brier_scorer(900), ck.CauseSpecificCox(), CAUSES),
}
each_scorer = pytest.mark.parametrize(("scorer", "model", "outcome"), SCORERS.values(), ids=SCORERS)
EVERY_ROW = [(np.arange(300), np.arange(300))]
pytestmark = pytest.mark.filterwarnings("ignore::curekit.IdentifiabilityWarning", "ignore::curekit.DataWarning")


@each_scorer
def test_weights_reach_a_scorer_and_count_as_repeated_rows(scorer, model, outcome):
    data = X.iloc[REPEATED], outcome[REPEATED]
    expected = scorer(model.fit(*data), *data)
    assert scorer(model, X, outcome) != pytest.approx(expected)
    search = GridSearchCV(model, {}, scoring={"own": scorer}, refit=False, cv=EVERY_ROW)
    assert search.fit(X, outcome, sample_weight=WEIGHT).cv_results_["mean_test_own"] == pytest.approx(expected)
    with config_context(enable_metadata_routing=True):
        options = {"cv": EVERY_ROW, "params": {"sample_weight": WEIGHT}, "error_score": "raise"}
        weighted = pickle.loads(pickle.dumps(model)).set_fit_request(sample_weight=True)

        def score(scoring):
            return cross_val_score(weighted, X, outcome, scoring=pickle.loads(pickle.dumps(scoring)), **options)

        assert score(scorer.set_score_request(sample_weight=False)) == pytest.approx(scorer(model, X, outcome))
        assert score(scorer) == pytest.approx(expected)
        with pytest.raises(UnsetMetadataPassedError):
            score(scorer.set_score_request(sample_weight=None))


def test_tied_times_and_risks_count_as_in_scikit_survival():
    table, grid = X.round(), [300, 900, 2000]
    model = ck.MixtureCure().fit(table, y)
    assert SCORERS["uno"][0](model, table, y) == pytest.approx(
        concordance_index_ipcw(y, y, model.predict(table), 2000)[0]
    )
    assert SCORERS["brier on a grid"][0](model, table, y) == pytest.approx(
        -integrated_brier_score(y, y, model.predict_survival_function(table, grid), grid)
    )


@each_scorer
def test_wrappers_change_no_score(scorer, model, outcome):
    expected = scorer(model.fit(X, outcome), X, outcome)
    search = GridSearchCV(model, {}, cv=2)
    steps = pipeline.make_pipeline(StandardScaler(), search).fit(X, outcome)
    imputer = (ck.CureImputer if outcome is y else ck.CauseImputer)(n_imputations=2)
    pooled = ck.PooledEstimator(imputer, steps).fit(X, outcome)
    for wrapped in (steps, FrozenEstimator(steps), pooled, FrozenEstimator(pooled)):
        assert scorer(wrapped, X, outcome) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("model", [IPCRidge(), GradientBoostingSurvivalAnalysis(loss="ipcwls", n_estimators=5)])
def test_a_predicted_time_is_the_opposite_of_a_risk(model):
    table, outcome = ck.datasets.load_colon()
    table = table[["age", "nodes"]]
    pooled = ck.PooledEstimator(ck.CureImputer(n_imputations=2, random_state=0), model).fit(table, outcome)
    assert ck.metrics.concordance_scorer(pooled, table, outcome) == pytest.approx(pooled.score(table, outcome))
    assert ck.metrics.make_concordance_scorer(1500)(pooled, table, outcome) > 0.5


@each_scorer
def test_the_advice_on_folds_works(scorer, model, outcome):
    with pytest.raises(ValueError, match=r"StratifiedKFold\(5\).split\(X, y\[y.dtype.names\[0\]\]\)|raise tau"):
        scorer(model.fit(X, outcome), X[~y["event"]], outcome[~y["event"]])
    for _, test in StratifiedKFold(5).split(X, outcome[outcome.dtype.names[0]]):
        assert outcome["event"][test].any()


def test_weights_in_another_order_are_named_once():
    X, y = ck.datasets.load_colon()
    X, causes = X[["age"]], ck.competing_risks_outcome(y["event"] * (1 + X["sex"].to_numpy()), y["time"])
    weight = pd.Series(1.0 + np.arange(len(X)) % 3, X.index)[::-1]
    cox, competing = ck.SurvivalRegression().fit(X, y), ck.CauseSpecificCox().fit(X, causes)
    steps = ck.make_pipeline(StandardScaler(), ck.SurvivalRegression()).fit(X, y)
    for job in (
        lambda w: cox.score(X, y, w),
        lambda w: competing.score(X, causes, w),
        lambda w: steps.score(X, y, w),
        lambda w: steps.fit(X, y, survivalregression__sample_weight=w)[-1].params_.item(),
        lambda w: ck.metrics.concordance_scorer(cox, X, y, sample_weight=w),
        lambda w: ck.metrics.integrated_brier_scorer(cox, X, y, sample_weight=w),
        lambda w: ck.metrics.cause_concordance_scorer(competing, X, causes, sample_weight=w),
        lambda w: ck.metrics.cause_brier_scorer(competing, X, causes, sample_weight=w),
    ):
        with pytest.warns(ck.DataWarning, match=r"sample_weight.loc\[X.index\]") as caught:
            value = job(weight)
        assert len(caught) == 1
        assert value == job(weight.to_numpy())


def test_an_empty_grid_of_times():
    X, y = ck.datasets.load_colon()
    with pytest.raises(ValueError, match=r"two or more times .* got 0"):
        ck.metrics.integrated_brier_scorer(ck.SurvivalRegression(features="age").fit(X, y), X, y, times=[])
