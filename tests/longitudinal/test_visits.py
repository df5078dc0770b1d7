import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import curekit as ck

ROLES = {"subject": "id", "time": "month", "value": "bdi"}


def long_btheb():
    X, y = ck.datasets.load_btheb()
    return X.join(y).reset_index(names="id").melt(["id", *X], var_name="month", value_name="bdi").dropna()


@pytest.mark.parametrize("seed", range(3))
def test_pivot_undoes_melt_in_any_order(seed):
    X, y, times = ck.pivot_visits(long_btheb().sample(frac=1, random_state=seed), **ROLES)
    expected = ck.datasets.load_btheb()
    pd.testing.assert_frame_equal(X, expected[0], check_names=False)
    pd.testing.assert_frame_equal(y, expected[1], check_names=False)
    assert times.tolist() == [0, 2, 3, 5, 8]


def test_polars_gives_the_same_fit():
    long = long_btheb().astype({"month": int})
    X, y, _ = ck.pivot_visits(pl.from_pandas(long.astype({"drug": str, "length": str})), **ROLES)
    assert isinstance(X, pl.DataFrame)
    assert y.null_count().row(0) == (0, 3, 27, 42, 48)
    fits = [ck.LinearMixedModel(features=["drug"]).fit(*data) for data in ((X, y), ck.datasets.load_btheb())]
    pd.testing.assert_series_equal(fits[0].params_, fits[1].params_)


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame])
def test_time_varying_columns_and_a_baseline_recorded_once(container):
    long = {"id": list("bba"), "month": [0.0, 0.5, 0.0], "bdi": [1, 2, 3], "age": [None, 40, 50], "dose": list("xyz")}
    X, y, _ = ck.pivot_visits(container(long), **ROLES, time_varying=["dose"])
    assert list(X.columns) == ["age", "dose_0", "dose_0.5"]
    assert [list(X["age"]), list(X["dose_0"])] == [[50, 40], ["z", "x"]]
    assert pd.isna(list(X["dose_0.5"])).tolist() == [True, False]
    np.testing.assert_array_equal(y.to_numpy(), [[3, np.nan], [1, 2]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda long: pd.concat([long, long[7:8]]), r"duplicate visits.*\(7, 0.0\)"),
        (lambda long: long.assign(weight=long["month"] * (long["id"] == 4)), "'weight' changes within the subjects 4,"),
        (lambda long: long.assign(id=long["id"].where(long.index != 3)), "'id' is missing or infinite in rows 3"),
        (lambda long: long.assign(month=pd.Timestamp("2020-01-01")), "subtract the date"),
        (lambda long: long.assign(bdi="high"), "'bdi' must hold numbers"),
        (lambda long: long.drop(columns="bdi"), "no column 'bdi'"),
        (lambda long: long[:0], "no rows"),
        (lambda long: long.to_numpy(), "data frame"),
    ],
)
def test_pivot_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        ck.pivot_visits(change(long_btheb()), **ROLES)


def test_visit_regression_is_the_t_test():
    X, y = ck.datasets.load_btheb()
    X, y = X[y[8].notna()], y[y[8].notna()]
    test = stats.ttest_ind(*(y[8][X["treatment"] == arm] for arm in ("BtheB", "TAU")))
    for visit, outcome in ((-1, y), (4, y.to_numpy()), (8, y), (8.0, y), ("m8", y.add_prefix("m")), (-1, y[8])):
        row = ck.VisitRegression(visit, ["treatment"]).fit(X, outcome).summary().iloc[1]
        np.testing.assert_allclose(row[["lower", "upper", "p_value"]], [*test.confidence_interval(), test.pvalue])
    with pytest.warns(ck.DataWarning, match="visit=2 is a position.*column 3"):
        ck.VisitRegression(2).fit(X, y)
    with pytest.raises(ValueError, match="visit must be"):
        ck.VisitRegression(7).fit(X, y)


def test_a_missing_visit_names_the_imputer():
    with pytest.raises(ValueError, match=r"rows 0, 2.*DropoutImputer"):
        ck.VisitRegression().fit(*ck.datasets.load_btheb())


def test_plots_show_the_means_and_the_shares():
    X, y = ck.datasets.load_btheb()
    imputer = ck.DropoutImputer(n_imputations=3, random_state=0).fit(X, y)
    control = X["treatment"] == "TAU"
    drawn = [line.get_ydata() for line in ck.plotting.plot_trajectories(X, y, "treatment", imputer).lines]
    for expected in (y[control].mean(), np.mean([own[control].mean() for _, own in imputer.completed()], axis=0)):
        assert any(len(line) == 5 and np.allclose(line.astype(float), expected) for line in drawn)
    with pytest.raises(ValueError, match="another y"):
        ck.plotting.plot_trajectories(X, y + 1, imputer=imputer)
    y.iloc[1, 1] = np.nan
    staying, seen = ck.plotting.plot_dropout(X, y).lines[:2]
    np.testing.assert_allclose(staying.get_ydata(), [1, 0.97, 0.73, 0.58, 0.52])
    assert seen.get_ydata()[1] == pytest.approx(0.96)


def test_pivot_keeps_an_enum():
    arms = pl.Enum(["TAU", "BtheB"])
    long = pl.DataFrame({"id": [1, 2], "month": 0, "bdi": 1.0, "arm": pl.Series(["BtheB", "TAU"], dtype=arms)})
    assert ck.pivot_visits(long, **ROLES)[0]["arm"].dtype == arms


def test_visits_named_by_text_or_out_of_order():
    X, y = ck.datasets.load_btheb()
    y = y.fillna(9)
    text = y.rename(columns=str)
    assert ck.VisitRegression(3.0).fit(X, text).params_.equals(ck.VisitRegression().fit(X, y[3]).params_)
    with pytest.warns(ck.DataWarning, match="visit=3 is a position"):
        ck.VisitRegression(3).fit(X, text)
    with pytest.warns(ck.DataWarning, match="not its latest visit"):
        ck.VisitRegression().fit(X, y[[0, 8, 2]])
    mixed = ck.LinearMixedModel().fit(X, y)
    assert mixed.score(X, text) == mixed.score(X, y)
    with pytest.raises(ValueError, match="in that order"):
        mixed.score(X, y.iloc[:, ::-1])
    with pytest.warns(ck.DataWarning, match="different orders"):
        mixed.score(X, y[::-1])


def test_plots_label_visits_that_have_no_common_times():
    X, y = ck.datasets.load_btheb()
    y = y.add_prefix("Month ")
    imputer = ck.DropoutImputer(n_imputations=2, random_state=0).fit(X, y)
    for ax in (ck.plotting.plot_trajectories(X, y, imputer=imputer), ck.plotting.plot_dropout(X, y)):
        assert [label.get_text() for label in ax.get_xticklabels()] == list(y)
    X, y, times = ck.pivot_visits(ck.datasets.load_pbcseq(), subject="id", time="day", value="bili", irregular=True)
    assert ck.plotting.plot_dropout(X, y, times=times).get_xlabel() == "Visit"
