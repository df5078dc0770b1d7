"""Awkward inputs that must get an error which names the column or rows."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from .traits import clean_fit, fields, needs


@needs("times")
@pytest.mark.parametrize(("value", "fault"), [(-1.0, "negative"), (np.inf, "infinite"), (np.nan, "missing")])
def test_impossible_times(case, value, fault):
    X, y = case.data()
    y[fields(y, "time")[0]][17] = value
    with pytest.raises(ValueError, match=f"{fault} in rows 17"):
        case.model().fit(X, y)


@needs("events")
def test_impossible_event_codes(case):
    _, y = case.data()
    parts, event, time = {name: y[name] for name in y.dtype.names}, fields(y, "event")[0], fields(y, "time")[0]
    with pytest.raises(ValueError, match="== 2"):
        case.constructor(**parts | {event: y[event] + 1})
    with pytest.raises(ValueError, match="swapped"):
        case.constructor(**parts | {event: y[time], time: y[event]})


@needs("events")
def test_no_events(case):
    X, y = case.data()
    for name in fields(y, "event"):
        y[name] = False
    with pytest.raises(ValueError, match=r"[Nn]o events"):
        case.model().fit(X, y)


def test_no_rows(case):
    X, y = case.data()
    with pytest.raises(ValueError, match="no rows"):
        case.model().fit(X[:0], y[:0])


def test_different_lengths(case):
    X, y = case.data()
    with pytest.raises(ValueError, match="300 rows but y has 299"):
        case.model().fit(X, y[1:])


BAD_COLUMNS = {
    "no observed": lambda n: np.full(n, np.nan),
    "'1,5', 'n/a'": lambda n: ["1,5", "n/a", *map(str, np.arange(n - 2) % 40 / 2)],
    "infinite in rows 3": lambda n: np.where(np.arange(n) == 3, np.inf, 1.0),
    "dates": lambda n: pd.date_range("2020-01-01", periods=n),
    "identifier": lambda n: [f"patient {k}" for k in range(n)],
}


@pytest.mark.parametrize("message", BAD_COLUMNS)
def test_a_bad_column(case, message):
    X, y = case.data()
    model = case.model()
    with pytest.raises(ValueError, match=f"'extra'.*{message}"):
        model.fit(X.assign(extra=BAD_COLUMNS[message](len(X))), y)
    with pytest.raises(NotFittedError):
        model.predict(X)


@needs("any columns")
def test_too_many_terms(case):
    X, y = case.data()
    factors = pd.DataFrame({f"f{k}": [f"level {row % 100}" for row in range(len(X))] for k in range(21)})
    with pytest.raises(ValueError, match="terms, and the limit is 2000"):
        case.model().fit(X.join(factors), y)


@needs("two factors")
def test_tables_that_are_not_two_small_factors(case):
    X, y = case.data()
    for other in (X[[]], X[["size"]], X.assign(extra=1.0)):
        with pytest.raises(ValueError, match=f"X has {other.shape[1]} feature.*Select those two columns"):
            case.model().fit(other, y)
    with pytest.raises(ValueError, match=r"'size' has 300 distinct values.*limit is 100"):
        case.model().fit(X.assign(size=X.index), y)
    with pytest.raises(ValueError, match="terms, and the limit is 2000"):
        case.model().fit(X.assign(size=X.index % 100, arm=X.index % 21), y)
    with pytest.raises(ValueError, match="'sise', which is not a column"):
        case.model("sise").fit(X, y)
    with pytest.raises(ValueError, match=r"'size' has the new level 0\.5"):
        clean_fit(case).predict(X.assign(size=0.5))


@needs("any columns")
def test_an_unknown_feature(case):
    model = case.model()
    name = [name for name in model.get_params() if name.endswith("features")][0]  # noqa: RUF015
    with pytest.raises(ValueError, match="'sise', which is not a column"):
        model.set_params(**{name: ["sise"]}).fit(*case.data())


def test_other_columns_at_prediction(case):
    X, _ = case.data()
    with pytest.raises(ValueError, match=f"missing: '{X.columns[1]}'"):
        clean_fit(case).predict(X.drop(columns=X.columns[1]))
    with pytest.raises(ValueError, match="another order"):
        clean_fit(case).predict(X[X.columns[::-1]])
    with pytest.raises(ValueError, match="'arm' has the new level 'd'"):
        clean_fit(case).predict(X.assign(arm="d"))


@needs("complete")
def test_missing_values_name_the_imputer(case):
    X, y = case.data()
    X.loc[3, "size"] = np.nan
    for attempt in (lambda: case.model().fit(X, y), lambda: clean_fit(case).predict(X)):
        with pytest.raises(ValueError, match=r"'size'.*Imputer"):
            attempt()


@needs("holes", "events")
def test_a_column_observed_only_with_the_event(case):
    X, y = case.data()
    X["size"] = X["size"].where(y[fields(y, "event")[0]])
    with pytest.raises(ValueError, match=r"'size' is missing for all .* subjects without an event"):
        case.model().fit(X, y)
