"""Pipelines, cross-validation, grid search and the scorers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import config_context, pipeline
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import as_integrated_brier_score_scorer, concordance_index_ipcw, integrated_brier_score

import curekit as ck

pytestmark = pytest.mark.filterwarnings(
    "ignore:The imputation streams did not converge",
    "ignore:The cure fraction hangs",
    "ignore:The survival curve has no plateau",
)

X, y = ck.datasets.make_cure_data(450, random_state=0)
IMPUTER = ck.CureImputer(n_imputations=1, max_iter=10, random_state=0)
MODELS = [ck.MixtureCure(), CoxPHSurvivalAnalysis(), RandomSurvivalForest(10, min_samples_leaf=20, random_state=0)]
SCORERS = {"concordance": ck.metrics.concordance_scorer, "brier": ck.metrics.integrated_brier_scorer}


@pytest.mark.parametrize("make_pipeline", [pipeline.make_pipeline, ck.make_pipeline])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_cross_validation_and_grid_search(make_pipeline, model):
    steps = make_pipeline(clone(IMPUTER), clone(model))
    grid = {"cureimputer__method": ["exact", "approx"]}
    search = GridSearchCV(steps, grid, scoring=SCORERS, refit="brier", cv=3, error_score="raise").fit(X, y)
    scores = cross_val_score(steps, X, y, cv=3, error_score="raise")
    assert search.cv_results_["mean_test_concordance"][0] == pytest.approx(scores.mean())
    assert (search.cv_results_["mean_test_concordance"] > 0.6).all()  # chance is 0.5
    assert (search.cv_results_["mean_test_brier"] > -0.24).all()  # predicting one half gives -0.25
    assert ck.metrics.integrated_brier_scorer(search, X, y) == search.score(X, y)


def test_a_test_folds_outcomes_never_reach_its_imputed_values():
    train, test = np.arange(300), np.arange(300, 450)
    shuffled = np.concatenate([y[train], y[test][::-1]])
    seen = []
    spy = FunctionTransformer(lambda table: seen.append(table.copy()) or table)
    for outcome in (y, shuffled):
        cross_val_score(pipeline.make_pipeline(IMPUTER, spy, ck.MixtureCure()), X, outcome, cv=[(train, test)])
    first, second = (table for table in seen if len(table) == len(test))
    assert first.notna().all(axis=None)
    assert first.equals(second)


def test_the_scorers_equal_scikit_survivals_functions():
    model, times = ck.make_pipeline(clone(IMPUTER), ck.MixtureCure()).fit(X, y), np.arange(100, 3000, 100)
    expected = integrated_brier_score(y, y, model.predict_survival_function(X, times), times)
    assert ck.metrics.make_integrated_brier_scorer(times)(model, X, y) == pytest.approx(-expected)
    assert as_integrated_brier_score_scorer(clone(model), times).fit(X, y).score(X, y) == pytest.approx(-expected)
    expected = concordance_index_ipcw(y, y, model.predict(X), tau=2000)[0]
    assert ck.metrics.make_concordance_scorer(2000)(model, X, y) == pytest.approx(expected)
    with pytest.raises(ValueError, match="within the test data's follow-up"):
        ck.metrics.make_integrated_brier_scorer([100, 1e6])(model, X, y)


@pytest.mark.parametrize("imputer", [IMPUTER, SimpleImputer()], ids=["ours", "foreign"])
def test_a_pipeline_has_a_summary_only_if_nothing_was_imputed(imputer):
    steps = ck.make_pipeline(clone(imputer), ck.MixtureCure())
    with pytest.raises(ValueError, match="PooledEstimator"):
        steps.fit(X, y).summary()
    filled = steps[0].transform(X)
    np.testing.assert_array_equal(
        steps.predict_cure_probability(X.fillna(pd.DataFrame(filled, columns=X.columns)), 100),
        steps[-1].predict_cure_probability(filled, 100),
    )
    assert steps.fit(X.fillna(0), y).summary(level=0.9).equals(steps[-1].summary(level=0.9))
    assert not hasattr(ck.make_pipeline(imputer, CoxPHSurvivalAnalysis()), "predict_cure_probability")


NUMBERS = ck.datasets.load_colon()[0][["age", "nodes"]], ck.datasets.load_colon()[1]
RECODE = FunctionTransformer(lambda table: table.replace(-1, np.nan))


@pytest.mark.parametrize(
    "steps",
    [
        [SimpleImputer(missing_values=-1), ck.MixtureCure()],
        [RECODE, SimpleImputer(), ck.MixtureCure()],
        [RECODE, make_column_transformer((IMPUTER, ["age", "nodes"])), ck.MixtureCure()],
        [RECODE, pipeline.make_union(pipeline.make_pipeline(SimpleImputer())), ck.MixtureCure()],
        [RECODE, pipeline.make_pipeline(SimpleImputer(), ck.MixtureCure())],
    ],
)
def test_a_summary_is_refused_wherever_cells_were_filled(steps):
    table, outcome = NUMBERS
    fitted = clone(ck.make_pipeline(*steps)).fit(table.fillna(-1), outcome)
    shown = [fitted.summary, lambda: ck.plotting.plot_prior_comparison(fitted)]
    for show in [*shown, lambda: ck.plotting.plot_forest(pipeline.Pipeline(fitted.steps))]:
        with pytest.raises(ValueError, match="PooledEstimator"):
            show()
    complete = fitted.fit(table.fillna(1), outcome).summary()
    np.testing.assert_allclose(complete, ck.MixtureCure().fit(table.fillna(1), outcome).summary(), atol=1e-8)


def test_holes_that_no_imputer_sees_do_not_stop_a_summary():
    parts = make_column_transformer((SimpleImputer(), ["age"]), (SimpleImputer(), []))
    search = GridSearchCV(ck.make_pipeline(parts, ck.MixtureCure()), {}, cv=2).fit(*NUMBERS)
    expected = ck.MixtureCure(features=["age"]).fit(*NUMBERS).summary()
    np.testing.assert_allclose(search.best_estimator_.summary(), expected)
    assert len(ck.plotting.plot_forest(search)) == 2


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_set_output_keeps_the_levels(output):
    table, outcome = ck.datasets.load_colon()
    table = table[["rx", "age"]].assign(extent=table["extent"].astype("category"))
    expected = ck.MixtureCure().fit(table, outcome)
    if output == "pandas":
        enums = {name: pl.Enum(list(map(str, table[name].cat.categories))) for name in ("rx", "extent")}
        table = pl.from_pandas(table.astype({"rx": str, "extent": str})).cast(enums)
    steps = ck.make_pipeline(clone(IMPUTER), ck.MixtureCure()).set_output(transform=output).fit(table, outcome)
    assert type(steps[0].transform(table)).__module__.startswith(output)
    assert steps[-1].params_.index.equals(expected.params_.index)
    np.testing.assert_allclose(steps[-1].params_, expected.params_)
    assert steps.score(table, outcome) == pytest.approx(steps[-1].score(steps[0].transform(table), outcome))


def test_a_pool_predicts_under_a_global_output_setting():
    table = X.set_axis(range(X.shape[1]), axis=1)
    pooled = ck.PooledEstimator(clone(IMPUTER).set_params(n_imputations=2), ck.MixtureCure()).fit(table, y)
    with config_context(transform_output="polars"):
        predicted = pooled.predict(table)
    np.testing.assert_equal(predicted, pooled.predict(table))


def test_scores_with_metadata_routing():
    weight = np.arange(len(y)) % 3
    with config_context(enable_metadata_routing=True):
        steps = ck.make_pipeline(clone(IMPUTER), ck.MixtureCure()).fit(X, y)
        rows = np.arange(len(y)).repeat(weight)
        assert steps.score(X, y, sample_weight=weight) == pytest.approx(steps.score(X.iloc[rows], y[rows]))


@pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning")
def test_a_mostly_missing_column_warns_under_a_weibull_baseline():
    for outcome, model in (
        ("recurrence", clone(IMPUTER).set_params(model=ck.MixtureCure("weibull"))),
        ("multistate", ck.BayesianMultistateCure(n_chains=1, n_draws=10, n_warmup=10, random_state=0)),
    ):
        table, times = ck.datasets.load_colon(outcome=outcome)
        with pytest.warns(ck.IdentifiabilityWarning, match="Over 75% of 'age' is missing"):
            model.fit(table[["age"]].where(table[["age"]].index.to_series().mod(5).eq(0), axis=0), times)


def test_an_imputer_may_follow_a_sparse_step():
    table = ck.datasets.load_colon()[0][["rx", "age"]]
    steps = OneHotEncoder(), SimpleImputer(), Ridge()
    ours, plain = (
        make(*clone(steps)).fit(table[["rx"]], table["age"]) for make in (ck.make_pipeline, pipeline.make_pipeline)
    )
    np.testing.assert_allclose(ours.predict(table[["rx"]]), plain.predict(table[["rx"]]))


def test_a_search_scores_a_pool_with_weights():
    table, outcome = NUMBERS[0][["age"]], NUMBERS[1]
    pooled = ck.PooledEstimator(ck.CureImputer(n_imputations=2), ck.MixtureCure())
    scores = [
        GridSearchCV(model, {}, cv=2).fit(table, outcome, sample_weight=np.arange(len(table)) % 3).best_score_
        for model in (pooled, ck.MixtureCure())
    ]
    assert scores[0] == pytest.approx(scores[1])
