"""The errors and warnings hold for polars, whose columns are read by other code."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import curekit as ck

from .test_awkward_refused import BAD_COLUMNS
from .traits import assert_same, clean_fit, needs


def data(case):
    X, y = case.data()
    return pl.from_pandas(X.astype({"arm": object})), y


def test_bad_columns(case):
    X, y = data(case)
    columns = {message: pl.Series(make(len(X))) for message, make in BAD_COLUMNS.items()}
    for message, column in [*columns.items(), ("dates", pl.lit(date(2020, 1, 1))), ("no observed", pl.lit(None))]:
        with pytest.raises(ValueError, match=f"'extra'.*{message}"):
            case.model().fit(X.with_columns(extra=column), y)
    with pytest.raises(ValueError, match="no rows"):
        case.model().fit(X[:0], y[:0])


def test_other_columns_at_prediction(case):
    X, _ = data(case)
    for other, message in [
        (X.drop("arm"), "missing: 'arm'"),
        (X.select(X.columns[::-1]), "another order"),
        (X.with_columns(arm=pl.lit("d")), "'arm' has the new level 'd'"),
    ]:
        with pytest.raises(ValueError, match=message):
            clean_fit(case).predict(other)


@needs("complete")
@pytest.mark.parametrize("hole", [None, np.nan])
def test_null_and_nan_name_the_imputer(case, hole):
    X, y = data(case)
    X[3, "size"] = hole
    with pytest.raises(ValueError, match=r"'size'.*Imputer"):
        case.model().fit(X, y)


def test_an_enum_with_a_level_that_the_fold_lacks(case):
    X, y = data(case)
    levels = pl.Enum(["a", "b", "rare", "c"])
    model = case.model().fit(X.cast({"arm": levels}), y)
    assert_same(case, model.summary(), clean_fit(case).summary())
    assert getattr(getattr(model, "imputer_", None), "column_types_", {}).get("arm") != "ordinal"
    new = X.drop_nulls()[:5]
    with pytest.warns(ck.DataWarning, match="'rare'.*reference level 'a'"):
        predicted = model.predict(new.with_columns(arm=pl.lit("rare", levels)))
    np.testing.assert_allclose(predicted, model.predict(new.with_columns(arm=pl.lit("a", levels))))
