"""cumulative_incidence and gray_test, against R's cmprsk 2.2-11 `cuminc` and survival 3.5-3 `survfit`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from scipy import stats

import curekit as ck
from tests.checks import FALSE_ALARM, jacobian, reference

from . import plain

REFERENCE = reference("fine_gray")


@pytest.mark.parametrize("cause", [1, 2])
@pytest.mark.parametrize("name", REFERENCE)
def test_against_r(name, cause):
    (X, y), expected = plain.mgus2(name), REFERENCE[name][f"cause_{cause}"]
    table = ck.cumulative_incidence(y, X["male"], [60, 120, 240]).query("cause == @cause")
    for male, curve in enumerate(expected["curves"]):
        found = table.loc[table["group"] == male, ["estimate", "se", "at_risk"]].T
        np.testing.assert_allclose(found, [curve["incidence"], curve["se_survfit"], curve["at_risk"]], rtol=1e-7)
    test = expected["gray_test"]
    np.testing.assert_allclose(ck.gray_test(y, X["male"], cause), [test["stat"], test["df"], test["pv"]], rtol=1e-7)


def test_three_groups_in_whole_years():
    # cuminc(ceiling(time / 12), cause, cut(age, c(0, 60, 75, 200)))
    X, y = plain.mgus2()
    y["time"], by = np.ceil(y["time"] / 12), pd.cut(X["age"], [0, 60, 75, 200])
    found = [ck.gray_test(y, by, cause)["statistic"] for cause in (1, 2)]
    np.testing.assert_allclose(found, [4.22008743541, 277.07226832789], rtol=1e-8)
    assert ck.cumulative_incidence(y, by, 1)["group"].unique().tolist() == by.cat.categories.tolist()


@given(plain.SUBJECTS)
def test_tiny_data_with_ties(subjects):
    time, cause = np.array(subjects, dtype=float).T
    cause[0] = 1
    times = np.array([time.max(), 0, time.max() / 2])
    table = ck.cumulative_incidence(ck.competing_risks_outcome(cause, time, [0] * (0 in cause)), times=times)
    np.testing.assert_allclose(table["estimate"][:3], plain.aalen_johansen(time, cause > 0, cause == 1, times))
    assert (np.diff(table.assign(a=0, b=1)[["a", "lower", "estimate", "upper", "b"]]) >= -1e-12).all()


def test_errors_and_limits_under_weights():
    _, y = plain.tied(40)
    rng = np.random.default_rng(0)
    weight = rng.uniform(0.5, 2, 40)
    influence = jacobian(lambda w: ck.cumulative_incidence(y, sample_weight=w)["estimate"].to_numpy(), weight)
    table = ck.cumulative_incidence(y, level=0.9, sample_weight=weight)
    np.testing.assert_allclose(table["se"], np.sqrt(influence**2 @ weight), atol=1e-8)
    row = table.iloc[-1]
    scaled = np.log(-np.log1p(-row[["lower", "estimate", "upper"]].to_numpy(float)))
    slope = -1 / ((1 - row["estimate"]) * np.log1p(-row["estimate"]))
    np.testing.assert_allclose(np.diff(scaled), stats.norm.ppf(0.95) * slope * row["se"])


def test_beyond_follow_up_and_a_group_without_failures():
    y = ck.competing_risks_outcome(["a", "b", 0, "a", 0], [1, 2, 3, 1, 5])
    table = ck.cumulative_incidence(y, pl.Series(["u", "u", "v", "v", "w"]), [4]).query("cause == 'a'")
    np.testing.assert_array_equal(table["estimate"], [0.5, np.nan, 0])
    assert set(ck.cumulative_incidence(y, list("uuvvw"))["group"]) == {"u", "v"}


def test_the_size_of_grays_test_when_only_censoring_and_the_other_cause_differ():
    rng, by, p_values = np.random.default_rng(0), np.arange(300) % 3, []
    for _ in range(300):
        first = rng.random(300) < 0.4
        time, end = rng.exponential(np.where(first, 1, 0.3 + by)), rng.exponential(3 - by)
        y = ck.competing_risks_outcome((2 - first) * (time <= end), np.minimum(time, end))
        p_values.append(ck.gray_test(y, by)["p_value"])
    assert stats.kstest(p_values, "uniform").pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("sex", "each subject's group"),
        ([1, 2], "2 values but y has 4"),
        (["a", None, "b", "b"], "missing in rows 1"),
        (["a"] * 4, "one group"),
        (["a", "b", "b", "b"], "Nobody in the group 'a'"),
    ],
)
def test_groups_that_are_refused(by, message):
    with pytest.raises(ValueError, match=message):
        ck.gray_test(ck.competing_risks_outcome([0, 1, 2, 1], [1, 2, 3, 4]), by)


def test_unknown_causes_are_refused():
    with pytest.raises(ValueError, match="unknown cause"):
        ck.cumulative_incidence(plain.three_causes(100, 0.3)[1])
