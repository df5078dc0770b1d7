"""Tables as files and their readers really deliver them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import curekit as ck

from .traits import assert_finite, assert_same, clean_fit, fields, needs


def heard(job):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            job()
        except (ValueError, FloatingPointError):
            assert caught
    return [str(each.message) for each in caught if each.category is ck.DataWarning]


def test_what_a_reader_adds_changes_nothing(case):
    X, y = case.data()
    X["arm"] = X["arm"].map(str.encode, na_action="ignore").astype(object)
    for name in X.select_dtypes(float):
        cells = X[name].to_numpy().copy()
        cells[cells == 0] = 16.0**-65
        cells.view(np.uint64)[np.isnan(cells)] = 0x7FF00000000007A2  # R's NA
        X[name] = cells
    table, expected = case.model().fit(X, y).summary(), clean_fit(case).summary()
    assert table.index.equals(expected.index)
    assert_same(case, table, expected)


@needs("any columns")
@pytest.mark.parametrize(("column", "code"), [("size", -999.0), ("arm", "Not recorded")])
def test_a_code_for_a_missing_value_is_named_once(case, column, code):
    X, y = case.data()
    X[column] = X[column].astype(type(code) if column == "size" else object).mask(np.arange(len(X)) % 10 == 0, code)
    said = [message for message in heard(lambda: case.model().fit(X, y)) if "code for a missing value" in message]
    assert len(said) == 1
    assert f"{column!r}" in said[0]
    assert str(code).removesuffix(".0") in said[0]


@needs("times", "any columns")
def test_the_time_left_in_x_is_named_once(case):
    X, y = case.data()
    months = np.round(12 * y[fields(y, "time")[0]], 1)
    said = heard(lambda: case.model().fit(X.assign(months=months), y))
    assert sum("'months' of X is the outcome" in message for message in said) == 1


@needs("any columns")
def test_labels_that_look_like_numbers_are_levels(case):
    X, y = case.data()
    X["arm"] = X["arm"].map({"a": "1", "b": "2", "c": "3A"}).astype(object)
    table = case.model().fit(X, y).summary()
    assert any("arm[3A]" in term for _, term in table.index)
    assert_same(case, table, clean_fit(case).summary())


@needs("complete")
def test_weights_in_another_order(case):
    X, y = case.data()
    with pytest.warns(ck.DataWarning, match=r"sample_weight.loc\[X.index\]"):
        case.model().fit(X, y, sample_weight=pd.Series(1.0, X.index[::-1]))


def test_one_row_as_a_series_gets_advice_that_works(case):
    X, model = case.data()[0], clean_fit(case)
    with pytest.raises(ValueError, match=r"X.iloc\[\[0\]\]"):
        model.predict(X.iloc[0])
    assert len(model.predict(X.iloc[[0]])) == 1


@needs("any columns", "complete")
def test_sparse_columns(case):
    X, y = case.data()
    assert_finite(case.model().fit(sparse.csr_matrix(X[["size", "flag"]]), y).summary())
