"""What the screens for suspect input catch, and what they leave alone."""

import numpy as np
import pandas as pd
import pytest
from sksurv import datasets

import curekit as ck
from curekit._data.screens import find_outcome
from curekit._data.table import read_table

RNG, N = np.random.default_rng(0), 400
AGE, FLAG, LAB = RNG.normal(60, 10, N).round(), RNG.integers(2, size=N), RNG.lognormal(5.5, 1, N).round()
GONE = RNG.random(N) < 0.08


@pytest.mark.parametrize(
    ("column", "code"),
    [
        (AGE, 999),
        (AGE, -99),
        (AGE, -1),
        (FLAG, 9),
        (FLAG, -9),
        (FLAG + 1, 88),
        (LAB, 9999),
        (LAB, 999),
        (AGE / 30, 99.9),
        ((AGE - 60) / 9, -9),
        (AGE * 55, 999),
        (FLAG + 1, 8),
    ],
)
def test_a_numeric_code(column, code):
    with pytest.warns(ck.DataWarning, match=f"'x' has the value {code},"):
        read_table(pd.DataFrame({"x": np.where(GONE, code, column)}))


def test_one_code_among_many_rows_and_two_codes_together():
    with pytest.warns(ck.DataWarning, match="value 9999,"):
        read_table(np.r_[RNG.normal(size=50_001), 9999, 0][:, None])
    with pytest.warns(ck.DataWarning, match="value 98, 99,"):
        read_table(np.where(GONE, 98 + FLAG, RNG.integers(1, 5, N))[:, None])


@pytest.mark.parametrize(
    "code",
    [
        *("[Not Available]", "[Discrepancy]", "UNKNOWN", "not done", "N/A", b"", "'--", "Blank(s)", ".a", "Don’t know"),
        *("Unknown/Not stated", "Unknown or not reported", "Unknown if performed"),
    ],
)
def test_a_code_in_text(code):
    with pytest.warns(ck.DataWarning, match="'x' has the level .* code for a missing value"):
        read_table(pd.DataFrame({"x": [code if gone else "ab"[flag] for gone, flag in zip(GONE, FLAG, strict=True)]}))


@pytest.mark.parametrize(
    "column",
    [
        np.r_[AGE, 99, 99],
        RNG.integers(0, 10, N),
        RNG.integers(-9, 10, N),
        RNG.integers(-1, 20, N),
        RNG.choice([-1, 0, 1], N),
        RNG.choice([-1, 1], N),
        RNG.choice([1, 3, 9], N) * 3,
        np.r_[RNG.poisson(0.8, N).clip(max=3), 9],
        RNG.integers(90, 100, N),
        RNG.integers(0, 1500, N),
        RNG.choice(["None", "Mild", "+", "-"], N),
        RNG.choice(["0", "1", "2+"], N),
        np.resize([1, 3, 9], N),
        np.resize([1, 2, 4, 8], N),
        np.resize([1, 2, 7], N),
        np.resize(["-", "1+", "2+"], N),
        np.resize(["0", "1", "2", "Tis"], N),
        np.resize(["Lung", "Unknown primary", "-/-"], N),
        RNG.choice(["1", "2", "2a", "3-4", ">4"], N),
    ],
)
def test_ordinary_columns_pass(column):
    assert not np.isnan(read_table(pd.DataFrame({"x": column}))[1]).any()


@pytest.mark.parametrize("odd", ["n/a", "1,5", "NA", "Unknown", "ND", "nk"])
def test_damaged_numbers_are_still_refused(odd):
    with pytest.raises(ValueError, match="numbers stored as text"):
        read_table(pd.DataFrame({"x": ["1", "2", "3", odd] * 9}))


def test_a_letter_among_many_counts_is_no_stage():
    with pytest.raises(ValueError, match="not plain numbers: 'x'"):
        read_table(pd.DataFrame({"x": [*map(str, range(12)), "x"] * 3}))


def test_a_code_among_the_times():
    X, y = ck.datasets.load_colon()
    y["time"][[3, 5]] = 9999
    with pytest.warns(ck.DataWarning, match="'time' is 9999 in rows 3, 5,"):
        ck.SurvivalRegression().fit(X[["age"]], y)
    y["time"] = np.minimum(y["time"], 999)  # follow-up may well end there
    ck.SurvivalRegression().fit(X[["age"]], y)


def test_a_root_or_a_rank_of_the_time():
    X, y = ck.datasets.load_colon()
    X = X[["age"]].assign(root=np.sqrt(y["time"]), rank=-pd.Series(y["time"]).rank().to_numpy())
    assert dict(find_outcome(read_table(X)[1], y)) == {1: "time", 2: "time"}


def test_bytes_stay_bytes_in_an_imputed_table():
    X, y = ck.datasets.load_colon()
    X = X[["age"]].assign(site=[None if k % 9 == 0 else [b"caf\xe9", b"tea"][k % 2] for k in range(len(X))])
    model = ck.PooledEstimator(ck.CureImputer(n_imputations=2, random_state=0), ck.MixtureCure()).fit(X, y)
    assert set(model.imputer_.complete(0)[0]["site"]) == {b"caf\xe9", b"tea"}
    assert ("latency", "site[tea]") in model.params_


def test_the_outcome_in_any_unit_or_coding():
    X, y = ck.datasets.load_colon()
    status = np.where(y["event"], np.where(X["sex"], "relapsed", "died"), "alive")
    X = X.assign(years=np.round(y["time"] / 365.25, 1), log=np.log(y["time"]), code=2 - y["event"], status=status)
    X.loc[::7, ["years", "code"]] = np.nan
    assert dict(find_outcome(read_table(X)[1], y)) == {10: "time", 11: "time", 12: "event", 13: "event"}
    ck.MixtureCure(features="rx + age").fit(X, y)  # a model that leaves them out is silent


@pytest.mark.parametrize(
    "load",
    [
        getattr(ck.datasets, name)
        for name in ck.datasets.__all__
        if name.startswith("load") and not name.endswith(("table", "pbcseq"))
    ]
    + [getattr(datasets, f"load_{name}") for name in ("aids", "bmt", "breast_cancer", "cgvhd", "gbsg2", "whas500")]
    + [datasets.load_flchain, datasets.load_veterans_lung_cancer],
)
def test_real_data_sets_pass(load):
    X, y = load()[:2]
    assert not list(find_outcome(read_table(X)[1], y))


@pytest.mark.parametrize("name", ["OS_CNSR", "pfs.censored"])
def test_the_censoring_flag_of_a_named_endpoint(name):
    with pytest.warns(ck.DataWarning, match=f"named '{name}'"):
        ck.survival_outcome(pd.Series([0, 1], name=name), [1, 2])
    for other in ("uncensored", "not_censored", "os_not_censored"):
        assert ck.survival_outcome(pd.Series([0, 1], name=other), [1, 2])["event"].tolist() == [False, True]


def test_codes_of_events():
    time = np.arange(1.0, 21)
    with pytest.warns(ck.DataWarning, match="named 'CNSR'"):
        ck.survival_outcome(pd.Series([0, 1] * 10, name="CNSR"), time)
    with pytest.raises(ValueError, match="named 'censored'"):
        ck.survival_outcome(pd.Series([0, 1, 2, 2] * 5, name="censored"), time)
    with pytest.raises(ValueError, match="Correct rows 19"):
        ck.survival_outcome([0, 1] * 9 + [0, 11], time)
    assert ck.survival_outcome(pd.Series([0, 1] * 10, name="CNSR") == 0, time)["event"][0]
    assert not ck.survival_outcome([16.0**-65, 1], [1, 2])["event"][0]
