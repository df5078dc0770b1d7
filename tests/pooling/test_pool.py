import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import curekit as ck
from tests.checks import reference

RUBIN = reference("rubin")


@pytest.mark.parametrize(("key", "df_complete"), [("complete_df_98", 98), ("complete_df_infinite", np.inf)])
def test_against_mice(key, df_complete):
    """R mice 3.15, pool.scalar."""
    table = ck.pool(RUBIN["estimates"], RUBIN["covariances"], df_complete).summary(level=0.9)
    for (_, row), expected in zip(table.iterrows(), RUBIN[key].values(), strict=True):
        found = [row["coef"], row["se"] ** 2, row["df"], row["fmi"], 5 * row["mc_error"] ** 2]
        assert found == pytest.approx([expected[name] for name in ("qbar", "t", "df", "fmi", "b")], abs=1e-8)
        student = stats.t(expected["df"], expected["qbar"], np.sqrt(expected["t"]))
        assert [row["lower"], row["upper"]] == pytest.approx(student.interval(0.9))
        assert row["p_value"] == pytest.approx(2 * min(student.cdf(0), student.sf(0)))


def test_the_joint_test_against_mitml():
    test, expected = (
        ck.pool(RUBIN["estimates"], RUBIN["covariances"]).wald_test(["x0", "x1"]),
        RUBIN["joint_wald_d1_complete_df_infinite"],
    )
    assert test[:3] == pytest.approx(list(expected.values()), abs=1e-8)
    assert test.p_value == pytest.approx(stats.f.sf(*expected.values()))


@pytest.mark.parametrize("df_complete", [20, np.inf])
def test_identical_imputations_give_the_single_analysis(df_complete):
    result = ck.pool([0.1 * 3] * 7, [0.04] * 7, df_complete)
    row = result.summary().iloc[0]
    assert (row["df"], row["fmi"], row["mc_error"]) == (df_complete, 0, 0)
    assert row["p_value"] == pytest.approx(2 * stats.t.sf(1.5, df_complete))
    assert result.wald_test("x0").p_value == pytest.approx(row["p_value"])


@given(st.integers(0, 10**6))
def test_the_joint_test_ignores_linear_recoding(seed):
    rng = np.random.default_rng(seed)
    estimates, roots, recode = (
        rng.normal(size=(6, 3)),
        rng.normal(size=(6, 3, 5)),
        rng.normal(size=(3, 3)) * [[1e9], [1], [1e-9]],
    )
    covariances, terms = roots @ roots.transpose(0, 2, 1), ["x0", "x1", "x2"]
    recoded = ck.pool(estimates @ recode.T, recode @ covariances @ recode.T, 50).wald_test(terms)
    assert recoded == pytest.approx(ck.pool(estimates, covariances, 50).wald_test(terms), rel=1e-5)


def test_labelled_results_are_matched_by_name():
    estimates = [pd.Series(row, index=["a", "b"]) for row in RUBIN["estimates"]]
    covariances = [pd.DataFrame(matrix, index=["a", "b"], columns=["a", "b"]) for matrix in RUBIN["covariances"]]
    expected = ck.pool(estimates, covariances).summary()
    estimates[2], covariances[3] = estimates[2][::-1], covariances[3].iloc[::-1, ::-1]
    pd.testing.assert_frame_equal(ck.pool(estimates, covariances).summary(), expected)
    with pytest.raises(ValueError, match="different terms"):
        ck.pool([*estimates[:4], estimates[4].rename({"a": "c"})], covariances)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0], [1.0]), "at least 2"),
        ((np.ones((3, 2)), np.ones((3, 2))), "must have shape"),
        (([1, 2], [1, -1]), "at least 0"),
        (([1, 2], [1, 1], 0), "df_complete"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        ck.pool(*arguments)


def test_a_term_that_only_some_imputations_estimate():
    with pytest.warns(ck.IdentifiabilityWarning, match="Only some imputations.*x1"):
        ck.pool([[1.0, 2.0], [3.0, np.nan]], [np.eye(2)] * 2)
