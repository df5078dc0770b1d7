"""Visits as files really hold them, on every estimator of visits."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone

import curekit as ck
from tests.longitudinal.trials import trial

TIMES, FEW = [0, 4, 8, 12], {"n_imputations": 2, "random_state": 0}
ESTIMATORS = {
    "MMRM": ck.MMRM(structure="ar1"),
    "LinearMixedModel": ck.LinearMixedModel(TIMES, covariance="robust"),
    "VisitRegression": ck.VisitRegression(),
    "DropoutImputer": ck.DropoutImputer(**FEW),
    "DropoutImputer-mixed": ck.DropoutImputer(ck.LinearMixedModel(TIMES), **FEW),
    "LMARImputer": ck.LMARImputer(ck.LinearMixedModel(TIMES), None, **FEW),
}
on_each = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


def data():
    X, y = trial(gaps=0, dropout=0)
    y.iloc[:10, 1] = np.nan
    return X, y.set_axis(TIMES, axis=1)


@on_each
@pytest.mark.parametrize(
    "labels",
    [
        ["Baseline", "Week 12", "Week 4", "Week 8"],
        ["V1", "V10", "V2", "V3"],
        ["Day 10", "Month 2", "Week 2", "Week 4"],
        ["Cycle 1 Day 1", "Cycle 1 Day 15", "Cycle 10 Day 1", "Cycle 2 Day 1"],
        ["Baseline", "Month 3", "Month 6", "Screening"],
    ],
)
def test_labels_in_text_order_warn(estimator, labels):
    X, y = data()
    with pytest.warns(ck.DataWarning, match="in order of time") as caught:
        clone(estimator).fit(X, y.set_axis(labels, axis=1))
    assert any(repr(label) in str(caught[0].message) for label in labels)


@pytest.mark.parametrize(
    "labels",
    [
        ["Screening", "Baseline", "Week 4", "Week 12"],
        ["Day -7", "Day -1", "Baseline", "Day 8"],
        ["Day 10", "Week 2", "Month 1", "Follow-up week 2"],
        ["week-2", "week-4", "week-12", "end"],
        ["pre", "post", "later", "last"],
    ],
)
def test_labels_in_order_do_not(labels):
    X, y = data()
    for name in ("MMRM", "VisitRegression", "DropoutImputer"):
        clone(ESTIMATORS[name]).fit(X, y.set_axis(labels, axis=1))


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame])
def test_pivot_puts_labels_in_order(container):
    def labels(visits, change=lambda long: long):
        long = change(container({"id": [1, 1, 1], "visit": visits, "y": [1.0, 2.0, 3.0]}))
        _, y, times = ck.pivot_visits(long, subject="id", time="visit", value="y")
        assert list(y.columns) == times
        return times, y.to_numpy()[0].tolist()

    def declare(long):
        if container is pd.DataFrame:
            return long.astype({"visit": pd.CategoricalDtype(["pre", "unused", "mid", "post"])})
        return long.cast({"visit": pl.Enum(["pre", "unused", "mid", "post"])})

    assert labels(["Week 12", "Baseline", "Week 4"]) == (["Baseline", "Week 4", "Week 12"], [2, 3, 1])
    assert labels(["mid", "post", "pre"], declare) == (["pre", "mid", "post"], [3, 1, 2])
    with pytest.raises(ValueError, match="categorical dtype with the visits in order"):
        labels(["mid", "post", "pre"])


@on_each
def test_a_baseline_of_zeros_warns(estimator):
    X, y = data()
    if isinstance(estimator, ck.VisitRegression):
        clone(estimator).fit(X, y.sub(y[0], axis=0))
        estimator = ck.VisitRegression(0)
    with pytest.warns(ck.DataWarning, match="visit at time 0 of y is 0 for everyone"):
        clone(estimator).fit(X, y.sub(y[0], axis=0))


@pytest.mark.parametrize("model", [ck.MMRM(), ck.PooledEstimator(ck.DropoutImputer(**FEW), ck.VisitRegression())])
def test_an_mmrm_gives_the_result_without_that_baseline(model):
    X, y = trial(gaps=0)
    change = y.sub(y[0], axis=0)
    with pytest.warns(ck.DataWarning, match="leaves that visit out"):
        fitted = clone(model).fit(X, change)
    pd.testing.assert_frame_equal(fitted.summary(), clone(model).fit(X, change.drop(columns=0)).summary())
    assert 0 < fitted.score(X, change) < 1


@on_each
@pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning")
@pytest.mark.parametrize("visit", [8, 12])
def test_a_visit_left_in_X_warns(estimator, visit):
    X, y = data()
    with pytest.warns(ck.DataWarning, match=f"'score' of X is the visit at time {visit}"):
        clone(estimator).fit(X.assign(score=(1.8 * y[visit] + 32).astype(np.float32)), y)


def test_the_baseline_may_adjust_a_regression_and_an_incomplete_copy_is_named():
    X, y = data()
    ck.VisitRegression().fit(X.assign(baseline=y[0]), y)
    for estimator in (ck.MMRM(), ck.DropoutImputer()):
        with pytest.raises(ValueError, match="'score' of X is the visit at time 4"):
            estimator.fit(X.assign(score=y[4]), y)


@on_each
@pytest.mark.parametrize("container", [lambda y: y, lambda y: pd.DataFrame(y, columns=TIMES)])
def test_r_s_missing_value_is_quiet(estimator, container):
    X, y = data()
    signalling = y.to_numpy(copy=True)
    signalling.view(np.uint64)[np.isnan(signalling)] = 0x7FF00000000007A2
    clone(estimator).fit(X, container(signalling))
    assert (signalling.view(np.uint64) == 0x7FF00000000007A2).sum() == 10
