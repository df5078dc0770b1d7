"""Awkward inputs that must give the same result as the clean one."""

from copy import deepcopy

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from joblib import parallel_config

from .traits import assert_same, clean_fit, fields, is_effect, needs


def rebuild(case, y, **changed):
    parts = {name: y[name] for name in y.dtype.names} | changed
    return case.constructor(**parts)


def take(y, rows):
    return y.iloc[rows] if hasattr(y, "iloc") else y[rows]


@needs("times")
@pytest.mark.parametrize("unit", [86_400, 1e-6, "timedelta"])
def test_units_of_time(case, unit):
    X, y = case.data()
    times = {name: y[name] for name in fields(y, "time")}
    times = {name: pd.to_timedelta(time, "D") if unit == "timedelta" else time * unit for name, time in times.items()}
    table, expected = case.model().fit(X, rebuild(case, y, **times)).summary(), clean_fit(case).summary()
    assert_same(case, table[is_effect(table)], expected[is_effect(expected)])


@pytest.mark.parametrize(("factor", "offset"), [(1e9, 0), (1e-9, 0), (3, 2005)])
def test_scale_of_a_covariate(case, factor, offset):
    X, y = case.data()
    table = case.model().fit(X.assign(size=X["size"] * factor + offset), y).summary()
    slopes = ["size" in term and not case.two_factors for _, term in table.index]  # a factor's numbers are only levels
    table.loc[slopes, table.columns.intersection(["coef", "se", "mc_error"])] *= factor
    expected = clean_fit(case).summary()
    assert_same(case, table[is_effect(table)], expected[is_effect(expected)])


@pytest.mark.parametrize("index", ["duplicated", "text"])
def test_row_order_and_index(case, index):
    X, y = case.data()
    rows = np.random.default_rng(1).permutation(len(X))
    labels = rows // 2 if index == "duplicated" else [f"id {row}" for row in rows]
    X, y = X.iloc[rows].set_axis(labels), take(y, rows)
    y = y.set_axis(labels) if hasattr(y, "set_axis") else y
    assert_same(case, case.model().fit(X, y).summary(), clean_fit(case).summary())


@pytest.mark.parametrize("names", [["tumour size [mm]", "âge", "a:b"], [2, 0, 1], ["time", "intercept", "log_shape"]])
def test_column_names(case, names):
    X, y = case.data()
    table = case.model(names[0]).fit(X.set_axis(names[: X.shape[1]], axis=1), y).summary()
    assert table.index.is_unique
    assert_same(case, table, clean_fit(case).summary())


def mixed_missing(X):
    X = X.astype(object)
    for column in X:
        for k, row in enumerate(np.flatnonzero(X[column].isna())):
            X.loc[row, column] = [None, np.nan, pd.NA][k % 3]
    return X


def cast(X, **dtypes):
    return X.astype({name: dtype for name, dtype in dtypes.items() if name in X})


CONTAINERS = {
    "object array": lambda X: X.to_numpy(dtype=object),
    "lists": lambda X: X.to_numpy(dtype=object).tolist(),
    "nullable": lambda X: cast(X, size="Float64", flag="Int64", arm="string"),
    "arrow": lambda X: X.astype({"arm": object}).convert_dtypes(dtype_backend="pyarrow"),
    "narrow": lambda X: cast(X, size=np.float32, flag=bool),
    "mixed missing values": mixed_missing,
    "polars": lambda X: pl.from_pandas(cast(X, arm=object, flag=np.int8)),
    "polars categorical": pl.from_pandas,
    "unused level": lambda X: X.assign(arm=X["arm"].cat.set_categories(["none", "a", "b", "z", "c"])),
    "integer levels": lambda X: X.assign(arm=X["arm"].cat.rename_categories([30, 10, 20])),
    "arrow dictionary": lambda X: pa.table(CONTAINERS["integer levels"](X)).to_pandas(types_mapper=pd.ArrowDtype),
}


def assert_equal(left, right):
    assert type(left) is type(right)
    if isinstance(left, pl.DataFrame):
        assert left.equals(right)
    elif getattr(getattr(left, "dtype", None), "names", None):
        assert repr(left.tolist()) == repr(right.tolist())
    else:
        pd.testing.assert_frame_equal(pd.DataFrame(left), pd.DataFrame(right))


@pytest.mark.parametrize("container", CONTAINERS)
def test_containers(case, container):
    clean, y = case.data()
    X = CONTAINERS[container](clean)
    before = deepcopy((X, y))
    model = case.model(getattr(X, "columns", [0])[0]).fit(X, y)
    assert_same(case, model.summary(), clean_fit(case).summary())
    atol = np.finfo(np.float32).eps if container == "narrow" else 1e-9  # imputed values are stored as float32
    np.testing.assert_allclose(model.predict(X), clean_fit(case).predict(clean), rtol=1e-6, atol=atol)
    assert_equal(X, before[0])
    assert_equal(y, before[1])

    for filled, _ in getattr(model, "imputer_", model).completed()[:1] if case.holes else []:
        assert type(filled) is type(X)
        assert list(getattr(filled, "dtypes", [])) == list(getattr(X, "dtypes", []))
        given, filled = (np.array(table, dtype=object) for table in (X, filled))
        assert not pd.isna(filled).any()
        assert (given[~pd.isna(given)] == filled[~pd.isna(given)]).all()


@pytest.mark.parametrize("form", ["read-only Fortran", "float32", "integer"])
def test_numeric_arrays(case, form):
    X, y = case.data(holes=form != "integer")
    plain = X.assign(arm=X["arm"].cat.codes).iloc[:, :2].to_numpy().copy()
    if form == "integer":
        plain = np.round(10 * plain)
    array = np.asfortranarray(plain, dtype={"float32": np.float32, "integer": np.int32}.get(form, float))
    array.flags.writeable = False
    assert_same(case, case.model(0).fit(array, y).summary(), case.model(0).fit(plain, y).summary())


@needs("events")
@pytest.mark.parametrize("dtype", [int, float])
def test_event_codes(case, dtype):
    _, y = case.data()
    assert_equal(rebuild(case, y, **{name: y[name].astype(dtype) for name in fields(y, "event")}), y)


def test_only_some_levels_at_prediction(case):
    X, _ = case.data()
    rows = (X["arm"] == "c").to_numpy()
    expected = np.asarray(clean_fit(case).predict(X))[rows]
    for arm in (X["arm"][rows].cat.remove_unused_categories(), X["arm"][rows].astype(object)):
        np.testing.assert_allclose(clean_fit(case).predict(X[rows].assign(arm=arm)), expected, rtol=1e-10)


@needs("streams")
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_common_seed(case, backend):
    model = case.model()
    model.set_params(**{name: 2 for name in model.get_params() if name.endswith("n_jobs")})
    with parallel_config(backend=backend):
        model.fit(*case.data())
    pd.testing.assert_frame_equal(model.summary(), clean_fit(case).summary(), check_exact=True)
