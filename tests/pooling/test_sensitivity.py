"""Sensitivity analysis and the reader of shifts, with an imputer and a model simple enough to solve by hand."""

from copy import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.preprocessing import FunctionTransformer

import curekit as ck
from curekit._core.parallel import spawn_generators
from curekit._data.table import read_table
from curekit._fitting import RefitsOutcomes
from curekit._fitting.estimator import Model
from curekit._fitting.summary import term_index
from curekit.impute._base import Imputer
from curekit.impute._shift import read_shift
from curekit.pooling._grid import expand_grid


class Noise(Imputer):
    """Fills y with shifted normal noise."""

    def __init__(self, shift=0.0, shift_by=None, spread=1.0, n_jobs=None, random_state=None):
        self.shift, self.shift_by, self.spread = shift, shift_by, spread
        self.n_jobs, self.random_state = n_jobs, random_state

    def fit(self, X, y):
        self._values, self._rows = self._read_fit_table(X, y), np.flatnonzero(np.isnan(y))
        self._keep_data(X, y)
        self._noise = [rng.normal(0, self.spread, len(self._rows)) for rng in spawn_generators(self.random_state, 5)]
        self.n_imputations_, self.n_imputed_ = 5, len(self._rows)
        return self

    def _completed_y(self, imputation):
        y, rows = self._y.copy(), self._rows
        shift = read_shift(self.shift, self.shift_by, self._schema, self._X, self._values, rows, rows * 1.0)
        y[rows] = self._noise[imputation] + shift
        return y


class ReusedNoise(Noise):
    _shift_parameters = ("shift",)

    def _shifted(self, **parameters):
        return copy(self).set_params(**parameters)

    def _completed_outcomes(self):
        return np.array([self._completed_y(k) for k in range(5)])


class Mean(Model):
    def fit(self, X, y):
        index = term_index([("outcome", "mean")])
        self.params_ = pd.Series([y.mean()], index=index)
        self.covariance_ = pd.DataFrame([[0.01]], index=index, columns=index)
        self.df_resid_ = len(y) - 1
        return self


class BatchMean(RefitsOutcomes, Mean):
    def _fit_outcomes(self, X, outcomes):
        return outcomes.mean(axis=1)[:, None], np.full((len(outcomes), 1, 1), 0.01)


X = pd.DataFrame({"arm": ["a", "b"] * 20, "dose": [0, 0, 1, 1] * 10})
Y = np.where(np.arange(40) < 20, np.nan, 0.0)
POOLED = ck.PooledEstimator(Noise(shift_by="arm", random_state=0), Mean())


def test_each_point_is_the_pooled_fit():
    table = ck.sensitivity_analysis(POOLED, X, Y, {"imputer__shift": [-1, 2]}).table
    expected = clone(POOLED).set_params(imputer__shift=2).fit(X, Y).summary().reset_index()
    assert list(table.columns) == ["imputer__shift", *expected.columns]
    pd.testing.assert_frame_equal(table.iloc[1:, 1:].reset_index(drop=True), expected)
    assert not hasattr(POOLED, "imputer_")


@pytest.mark.parametrize("random_state", [None, np.random.default_rng(0), np.random.RandomState(0)])
def test_every_point_has_the_same_random_numbers(random_state):
    pooled = ck.PooledEstimator(Noise(random_state=random_state), Mean())
    table = ck.sensitivity_analysis(pooled, X, Y, {"imputer__shift": np.arange(4)}).table
    np.testing.assert_allclose(np.diff(table["coef"]), 0.5)


@pytest.mark.parametrize("estimator", [Mean(), BatchMean(), ck.make_pipeline(BatchMean())])
def test_reusing_draws_changes_nothing(estimator, monkeypatch):
    grid = {"imputer__spread": [1, 2], "imputer__shift": {"a": [0, 1], "b": [-1, 0, 3]}}
    expected = ck.sensitivity_analysis(POOLED, X, Y, grid).table
    fits = []
    monkeypatch.setattr(ReusedNoise, "fit", lambda *arguments: fits.append(1) or Noise.fit(*arguments))
    pooled = ck.PooledEstimator(ReusedNoise(shift_by="arm", random_state=0), estimator)
    pd.testing.assert_frame_equal(ck.sensitivity_analysis(pooled, X, Y, grid).table, expected)
    assert len(fits) == 2
    assert list(expected.columns[:3]) == ["imputer__spread", "imputer__shift[a]", "imputer__shift[b]"]
    assert len(expected) == 12


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_both_tipping_points_between_two_neighbours(level):
    result = ck.sensitivity_analysis(POOLED, X, Y, {"imputer__shift": [5, -5, 9]})
    at_random = clone(POOLED).fit(X, Y).summary(level).iloc[0]
    found = result.tipping_point("mean", level)
    np.testing.assert_allclose(found["imputer__shift"], [-2 * at_random["upper"], -2 * at_random["lower"]])


@pytest.mark.parametrize(
    "shifts", [{"a": [0, 2, 4], "b": [0, 2, 4]}, {"a": 0, "b": [0, 4]}, [{"a": k, "b": 2 * k} for k in range(3)]]
)
def test_tipping_points_over_groups_lie_on_the_boundary(shifts):
    found = ck.sensitivity_analysis(POOLED, X, Y, {"imputer__shift": shifts}).tipping_point("mean")
    assert len(found)
    np.testing.assert_allclose(found.sum(axis=1), -4 * clone(POOLED).fit(X, Y).summary()["lower"].iloc[0])


def test_no_tipping_point():
    found = ck.sensitivity_analysis(POOLED, X, Y, {"imputer__shift": [5, 6]}).tipping_point("mean")
    assert found.empty
    assert list(found.columns) == ["imputer__shift"]


def test_functions_cannot_be_interpolated():
    result = ck.sensitivity_analysis(POOLED, X, Y, {"imputer__shift": [lambda X, t: 0, lambda X, t: t]})
    with pytest.warns(ck.CurekitWarning, match="not between neighbours on a numeric scale"):
        assert result.tipping_point("mean").empty


@pytest.mark.parametrize(
    "grid", [{}, [], {"imputer__shift": 1}, {"imputer__shift": []}, {"imputer__shift": {"a": "x"}}]
)
def test_bad_grids(grid):
    with pytest.raises(ValueError, match="param_grid"):
        ck.sensitivity_analysis(POOLED, X, Y, grid)


def shifts_of(shift, shift_by=None, table=X):
    schema, values = read_table(table)
    return read_shift(shift, shift_by, schema, table, values, np.array([2, 1, 1]), np.array([5.0, 6.0, 7.0]))


@pytest.mark.parametrize("table", [X, pl.from_pandas(X)])
def test_the_three_kinds_of_shift(table):
    assert shifts_of(2, None, table).tolist() == [2, 2, 2]
    assert shifts_of({"a": 1, "b": 3}, "arm", table).tolist() == [1, 3, 3]
    assert shifts_of({0: 1, 1: 3}, "dose", table).tolist() == [3, 1, 1]
    assert shifts_of(lambda rows, times: np.asarray(rows["dose"]) + times, None, table).tolist() == [6, 6, 7]


@pytest.mark.parametrize(
    ("shift", "shift_by", "message"),
    [
        ({"a": 1}, None, "shift_by must name"),
        ({"a": 1}, "arm", "no value for the level 'b'"),
        ({"a": 1, "b": 1, "c": 1}, "arm", "'c', which is not a level"),
        ({"a": 1, "b": np.nan}, "arm", "finite number"),
        (0, "group", "not a column"),
        ([1, 2], None, "sensitivity_analysis"),
        (lambda rows, times: [1, 2], None, "one number for each"),
        (lambda rows, times: times * np.nan, None, "rows 1, 2"),
    ],
)
def test_bad_shifts(shift, shift_by, message):
    with pytest.raises(ValueError, match=message):
        shifts_of(shift, shift_by)


@pytest.mark.filterwarnings("ignore:visit=2 is a position")
def test_settings_that_only_look_alike_do_not_share_a_fit():
    """None is not an absent key, and the position 2 is not the label 2.0."""
    X, y = ck.datasets.load_btheb()
    imputer = ck.DropoutImputer(transformer=FunctionTransformer(np.sqrt, np.square), n_imputations=3, random_state=0)
    pooled, shifts = ck.PooledEstimator(imputer, ck.VisitRegression()), {"imputer__shift": [0, 1]}
    grids = [shifts, shifts | {"imputer__transformer": [None]}, shifts | {"estimator__visit": [2, 2.0]}]
    rows = ck.sensitivity_analysis(pooled, X, y, grids).summary("treatment[BtheB]")
    fresh = [clone(pooled).set_params(**point).fit(X, y) for grid in expand_grid(grids) for point in grid]
    np.testing.assert_allclose(rows["coef"], [fit.params_["outcome", "treatment[BtheB]"] for fit in fresh])
    assert [value is None for value in rows["imputer__transformer"]] == [False] * 2 + [True] * 2 + [False] * 4
    assert list(map(repr, rows["estimator__visit"][4:])) == ["2", "2.0"] * 2


@pytest.mark.parametrize("other", [{"imputer__spread": [1, 1.1]}, {"imputer__random_state": [0, 1]}])
def test_a_path_tips_at_each_value_of_another_key(other):
    path = {"imputer__shift": [{"a": k, "b": 2 * k} for k in (0, 0.5, 4, 8)]}
    ((key, values),) = other.items()
    alone = [
        ck.sensitivity_analysis(clone(POOLED).set_params(**{key: value}), X, Y, path).tipping_point("mean")
        for value in values
    ]
    found = ck.sensitivity_analysis(POOLED, X, Y, path | other).tipping_point("mean").set_index(key)
    for value, expected in zip(values, alone, strict=True):
        assert len(expected) == 1
        np.testing.assert_allclose(found.loc[[value]], expected)


def test_a_path_keeps_its_tipping_point_beside_another_grid():
    path = {"imputer__shift": [{"a": k, "b": 2 * k} for k in (0, 0.5, 4)]}
    other = {"imputer__shift": {"a": 0, "b": [0, 0.01]}}
    alone, both = (ck.sensitivity_analysis(POOLED, X, Y, grid).tipping_point("mean") for grid in (path, [path, other]))
    assert len(alone) == 1
    pd.testing.assert_frame_equal(both, alone)
