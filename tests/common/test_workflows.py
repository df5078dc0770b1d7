"""Every estimator in a pipeline, a search and a pool, with pandas and polars."""

import pickle

import numpy as np
import polars as pl
import pytest
from sklearn import pipeline
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

import curekit as ck

from .traits import assert_same, clean_fit, needs

pytestmark = pytest.mark.filterwarnings("ignore:A score cannot choose the latent_effect")
FOLD = [(np.arange(240), np.arange(240, 300))]


def as_polars(X):
    return pl.from_pandas(X.astype({"arm": object}))


def rows(data, positions):
    return data.iloc[positions] if hasattr(data, "iloc") else data[positions]


def imputer_for(case):
    """Return the imputer that goes with a model's outcome, or None if the model imputes by itself."""
    y, quick = case.data()[1], {"n_imputations": 2, "max_iter": 4, "random_state": 0}
    names = getattr(getattr(y, "dtype", None), "names", None) or ()
    if case.holes or "death" in names:
        return None
    if names:
        return (ck.CauseImputer if "cause" in names else ck.CureImputer)(**quick)
    if np.ndim(y) == 2:
        return ck.DropoutImputer(**quick)
    return ck.LMARImputer(ck.GLMMixture(1), missingness=None, **quick)


def test_a_pipeline_changes_nothing(case):
    (X, y), plain = case.data(), clean_fit(case)
    steps = ck.make_pipeline(FunctionTransformer(), case.model()).fit(as_polars(X), y)
    assert_same(case, steps.summary(), plain.summary())
    for table in (X[:40], as_polars(X)[:40]):
        np.testing.assert_allclose(steps.predict(table), plain.predict(X[:40]), rtol=1e-6)
    assert pickle.loads(pickle.dumps(steps)).score(as_polars(X), y) == pytest.approx(plain.score(X, y))


@pytest.mark.filterwarnings("ignore:The fitted incidences sum to more than 1")
def test_a_search_scores_as_one_would_by_hand(case):
    (X, y), ((train, test),) = case.data(), FOLD
    expected = case.model().fit(X.iloc[train], rows(y, train)).score(X.iloc[test], rows(y, test))
    for table, model in ((X, case.model()), (as_polars(X), pipeline.make_pipeline(case.model()))):
        search = GridSearchCV(model, {}, cv=FOLD, refit=False, error_score="raise").fit(table, y)
        assert search.best_score_ == pytest.approx(expected)


@needs("complete")
def test_an_imputer_before_it_and_a_pool_around_it(case):
    (X, y), imputer = case.data(), imputer_for(case)
    if imputer is None:
        return
    X.loc[::10, "arm"] = None
    models = [ck.PooledEstimator(imputer, case.model()), ck.make_pipeline(clone(imputer), case.model())]
    for model in models:
        scores = [clone(model).fit(table, y).score(table, y) for table in (X, as_polars(X))]
        assert scores[0] == pytest.approx(scores[1])
        # A tenth of one column's cells can cost only a little of what all the columns explain.
        assert scores[0] == pytest.approx(clean_fit(case).score(*case.data()), abs=0.05)
    assert models[0].fit(X, y).summary().index.equals(clean_fit(case).summary().index)


@needs("imputer")
def test_an_imputer_is_scored_in_a_search(case):
    (X, y), ((train, test),) = case.data(), FOLD
    search = GridSearchCV(case.model(), {}, scoring=ck.metrics.imputation_scorer, cv=FOLD, error_score="raise")
    imputer = search.fit(as_polars(X), y).best_estimator_.imputer_
    assert search.best_score_ == pytest.approx(
        clone(imputer).fit(X.iloc[train], rows(y, train)).score(X.iloc[test], rows(y, test)), rel=0.1
    )
    assert imputer.score(X, y) == imputer.score(as_polars(X), y)


@needs("any columns")
def test_sparse_output_of_an_encoder(case):
    X, y = case.data(holes=False)
    encoder = make_column_transformer((OneHotEncoder(drop="first"), ["arm"]), remainder="passthrough")
    dense, sparse = (
        ck.make_pipeline(clone(encoder).set_params(sparse_threshold=threshold), case.model()).fit(X, y)
        for threshold in (0, 1)
    )
    assert sparse[0].sparse_output_
    assert sparse.summary().equals(dense.summary())
    assert sparse.score(X, y) == dense.score(X, y)


@needs("any columns")
def test_selectors_find_the_columns_that_matter(case):
    X, y = case.data()
    X = X[["size"]].assign(noise=1e-4 * np.random.default_rng(1).normal(size=len(X)))[["noise", "size"]]
    selector = SelectFromModel(case.model(), threshold=-np.inf, max_features=1).fit(X, y)
    assert list(selector.get_feature_names_out()) == ["size"]
    if not np.asarray(y).dtype.names and np.isnan(np.asarray(y)).any():
        return  # RFE itself refuses a y with missed visits
    assert list(RFE(case.model()).fit(X, y).get_feature_names_out()) == ["size"]
