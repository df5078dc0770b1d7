"""Awkward inputs that must give a correct result, or a warning and finite numbers.

The values under ties and at the ends of follow-up are checked in each family's own tests.
"""

import numpy as np
import pandas as pd
import pytest

import curekit as ck

from .traits import assert_finite, assert_same, clean_fit, curve_method, fields, is_effect, needs

may_warn = pytest.mark.filterwarnings("ignore::curekit.CurekitWarning")


def with_times(y, change):
    y = y.copy()
    for name in fields(y, "time"):
        y[name] = change(y[name])
    return y


@may_warn
@needs("times")
def test_heavy_ties_and_time_zero(case):
    X, y = case.data()
    unit = np.median(y[fields(y, "time")[0]]) / 4
    y = with_times(y, lambda time: np.floor(time / unit))
    model = case.model().fit(X, y)
    assert_finite(model.summary())
    assert np.isfinite(model.predict(X)).all()


@may_warn
@needs("events")
def test_an_event_at_the_last_time(case):
    X, y = case.data()
    y[fields(y, "event")[-1]][np.argmax(y[fields(y, "time")[-1]])] = True
    assert_finite(case.model().fit(X, y).summary())


@may_warn
@needs("events")
def test_no_censoring(case):
    X, y = case.data()
    rows = y[fields(y, "event")[-1]]
    assert_finite(case.model().fit(X[rows], y[rows]).summary())


@needs("any columns")
def test_no_covariates(case):
    X, y = case.data()
    model = case.model().fit(X[[]], y)
    assert_finite(model.summary())
    predictions = np.asarray(model.predict(X[[]]))
    assert len(predictions) == len(X)
    np.testing.assert_allclose(predictions, np.broadcast_to(predictions[0], predictions.shape), rtol=1e-12)


@needs("imputer", "holes")
def test_nothing_missing(case):
    X, y = case.model().imputer.fit(*case.data()).complete(0)
    pooled = case.model().fit(X, y).summary()
    single = case.model().estimator.fit(X, y).summary()
    pd.testing.assert_frame_equal(pooled[single.columns], single, rtol=1e-9)
    assert (pooled[["fmi", "mc_error"]] == 0).all(axis=None)


@needs("holes")
def test_sparse_rows(case):
    X, y = case.data()
    X.loc[0, ["size", "arm"]] = np.nan
    model = case.model().fit(X, y)
    X.loc[0, "flag"] = np.nan
    assert np.isfinite(model.predict(X)).all()
    assert_finite(case.model().fit(X, y).summary())


@may_warn
@needs("holes")
def test_a_column_that_is_mostly_missing(case):
    X, y = case.data()
    X.loc[X.index % 10 != 0, "size"] = np.nan
    assert_finite(case.model().fit(X, y).summary())


@needs("curves")
def test_prediction_times(case):
    X, y = case.data()
    model = clean_fit(case)
    curves = getattr(model, curve_method(model))
    last = y[fields(y, "time")[-1]].max()
    times = np.array([last / 10, 0, 100 * last, last / 3])
    predicted = curves(X, times)
    assert predicted.shape == (len(X), 4)
    assert ((predicted >= 0) & (predicted <= 1 + 1e-12)).all()
    np.testing.assert_allclose(curves(X, times[0]), predicted[:, :1], atol=1e-6)
    np.testing.assert_allclose(curves(X, np.sort(times)), predicted[:, np.argsort(times)], atol=1e-6)
    np.testing.assert_allclose(predicted[:, 1], float("survival" in curve_method(model)), atol=1e-12)
    with pytest.raises(ValueError, match="at least 0"):
        curves(X, [-1.0])


@may_warn
def test_a_level_seen_once(case):
    X, y = case.data()
    X["arm"] = X["arm"].cat.add_categories("rare")
    X.loc[5, "arm"] = "rare"
    assert_finite(case.model().fit(X, y).summary())


def test_a_declared_level_that_the_fold_lacks(case):
    X, y = case.data()
    X["arm"] = X["arm"].cat.add_categories("rare")
    model = case.model().fit(X, y)
    new = X.dropna()[:5]
    with pytest.warns(ck.DataWarning, match="'rare'.*reference level 'a'"):
        predicted = model.predict(new.assign(arm="rare"))
    np.testing.assert_allclose(predicted, model.predict(new.assign(arm="a")))


@needs("any columns")
@pytest.mark.parametrize("kind", ["constant", "copy", "dummies"])
def test_aliased_terms(case, kind):
    X, y = case.data()
    X["extra"] = {"constant": 7.0, "copy": 2 * X["size"], "dummies": 1 - X["flag"]}[kind]
    with pytest.warns(ck.IdentifiabilityWarning, match="Aliased.*extra"):
        model = case.model().fit(X, y)
    table, expected = model.summary(), clean_fit(case).summary()
    aliased = np.array(["extra" in term for _, term in table.index])
    assert aliased.any()
    assert table["coef"][aliased].isna().all()
    assert_same(case, table[~aliased], expected)
    assert np.isfinite(model.predict(X)).all()


@needs("two factors")
@pytest.mark.parametrize("kind", ["constant", "copy"])
def test_aliased_factors(case, kind):
    X, y = case.data()
    X["arm"] = {"constant": 7.0, "copy": 2 * X["size"]}[kind]
    with pytest.warns(ck.IdentifiabilityWarning, match="Aliased.*'arm'"):
        model = case.model().fit(X, y)
    assert_finite(model.summary())
    assert np.isfinite(model.predict(X)).all()


@needs("events")
@pytest.mark.parametrize("has_events", [False, True])
def test_separation(case, has_events):
    X, y = case.data()
    rows = np.flatnonzero(y[fields(y, "event")[0]] == has_events)[::5]
    X["marker"] = X.index.isin(rows)
    with pytest.warns(ck.CurekitWarning) as caught:
        table = case.model().fit(X, y).summary()
    assert any("marker" in str(w.message) and "separation" in str(w.message) for w in caught)
    assert_finite(table)


@needs("holes")
def test_a_covariate_that_predicts_another_perfectly(case):
    X, y = case.data(holes=False)
    X["large"] = (X["size"] > 0).astype(float).where(X.index % 5 != 0)
    with pytest.warns(ck.IdentifiabilityWarning, match="'large'.*perfectly"):
        table = case.model().fit(X, y).summary()
    assert_finite(table[is_effect(table)])


def test_near_duplicate_levels(case):
    X, y = case.data()
    X["arm"] = X["arm"].astype(object).where((X.index % 2 == 0) | (X["arm"] != "a"), "A ")
    with pytest.warns(ck.CurekitWarning) as caught:
        case.model().fit(X, y)
    assert any("'arm'" in str(w.message) and "case or spaces" in str(w.message) for w in caught)
