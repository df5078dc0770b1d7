"""Reading tables, and the designs built from them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import curekit as ck
from curekit._core.warnings import DataWarning
from curekit._data.design import Design
from curekit._data.table import read_table


def test_reference_levels():
    X = pd.DataFrame({"text": list("cbac"), "declared": pd.Categorical(list("cbac"), list("zcab"))})
    assert [column.levels for column in read_table(X)[0].columns] == [("a", "b", "c"), ("c", "a", "b")]
    enum = pl.DataFrame({"enum": pl.Series(list("cbac"), dtype=pl.Enum(list("zcab")))})
    assert read_table(enum)[0].columns[0].levels == ("c", "a", "b")


@pytest.mark.parametrize(
    "cells", [["<=20", "20-50", ">50"], ["T1", "T2", "3"], ["+", "-", "+"], ["None", "Mild", "Severe"]]
)
def test_text_that_is_meant_as_levels(cells):
    assert set(read_table(pd.DataFrame({"x": cells}))[0].columns[0].levels) == set(cells)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,5", "2,25", "3"], "'1,5', '2,25'"),
        (["1.5", "<0.1", "3"], "'<0.1'"),
        (["1", "2", "3"], "numbers stored as text"),
        (["7", ".", ".", "."], "'.'"),
        ([1.5, 2.5, "n/a"], "'n/a'"),
        (["2020-01-31", "2021-03-04", "2020-01-31"], "dates"),
    ],
)
def test_text_that_is_not(cells, message):
    with pytest.raises(ValueError, match=message):
        read_table(pd.DataFrame({"x": cells}))
    assert read_table(pd.DataFrame({"x": pd.Categorical(cells)}))[0].columns[0].levels


def test_a_code_for_missing_text_is_pointed_out():
    with pytest.warns(ck.DataWarning, match="looks like a code for a missing value"):
        read_table(pd.read_csv(io.StringIO("x,y\npoor,1\n?,2\nwell,3")))


def test_outcome_parts_in_different_orders_are_refused():
    event, time = pd.Series([1, 0]), pd.Series([3.0, 5.0])
    with pytest.raises(ValueError, match="different indexes"):
        ck.survival_outcome(event, time[::-1])


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 2]))
def test_a_predictor_along_a_column_equals_the_rebuilt_matrix(seed, column):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.normal(2005, 3, 30), "b": rng.normal(size=30) * 1e-9, "c": list("xyz") * 10})
    schema, values = read_table(X)
    design = Design(schema, values, [(0,), (1,), (2,), (0, 1), (2, 0), (0, 1, 2)])
    coefficients, other = rng.normal(size=design.size), values.copy()
    other[:, column] = rng.permutation(values[:, column])
    predictor = design.along(values, column, 3 * (column == 2), coefficients)
    np.testing.assert_allclose(
        predictor(other[5:, [column]], np.arange(5, 30))[:, 0], design.matrix(other[5:]) @ coefficients, atol=1e-9
    )
    np.testing.assert_allclose(design.in_user_units(coefficients), design.to_user() @ coefficients)


@pytest.mark.parametrize("twin", ["CAF\u00c9", "caf\u00e9.", "cafe\u0301", "\uff43af\u00e9", "caf\u00e9\u200b"])
def test_levels_that_look_alike_warn(twin):
    with pytest.warns(DataWarning, match="differ only in"):
        read_table(pd.DataFrame({"place": ["caf\u00e9", twin, "home"]}))


def test_an_arrow_dictionary_may_hold_a_null():
    column = pd.arrays.ArrowExtensionArray(pa.array(["b", "a", None]).dictionary_encode(null_encoding="encode"))
    schema, values = read_table(pd.DataFrame({"arm": column}))
    assert schema.columns[0].levels == ("b", "a")
    np.testing.assert_equal(values[:, 0], [0, 1, np.nan])
