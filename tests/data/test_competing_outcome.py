"""Building and reading a competing-risks y."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sksurv.datasets import load_cgvhd

import curekit as ck
from curekit._data.outcomes.competing import CENSORED, UNKNOWN, read_competing

TIME = [1.0, 2.0, 3.0, 4.0]


@pytest.mark.parametrize(
    ("cause", "censored", "causes"),
    [
        ([2, 0, np.nan, 1], 0, (1, 2)),
        ([2, 0, None, 1], 0, (1, 2)),
        (pd.Series([2, 0, pd.NA, 1], dtype="Int64"), 0, (1, 2)),
        (pl.Series([2, 0, None, 1]), 0, (1, 2)),
        (pd.Categorical([10, -1, None, 0]), -1, (0, 10)),
        (["other", "alive", None, "cancer"], "alive", ("cancer", "other")),
        (["other", "alive", np.nan, "cancer"], "alive", ("cancer", "other")),
        (pd.Series(["other", "alive", pd.NA, "cancer"], dtype="string"), "alive", ("cancer", "other")),
        (pl.Series(["other", "alive", None, "cancer"], dtype=pl.Categorical), "alive", ("cancer", "other")),
        (["other", 0, None, "cancer"], 0, ("cancer", "other")),
    ],
)
def test_codings(cause, censored, causes):
    failures = read_competing(ck.competing_risks_outcome(cause, TIME, censored))
    assert failures.code.tolist() == [1, CENSORED, UNKNOWN, 0]
    assert repr(failures.causes) == repr(causes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.5, 2.2, 3, 4], [1, 0, 2, 1]), "swapped"),
        ((np.arange(30), np.arange(30) % 3), "swapped"),
        ((["alive", "a", "b", "a"], TIME), "censored='alive'"),
        ((["0", "1", "2", "1"], TIME), "censored='0'"),
        (([0, 1, "1", 2], TIME), "as a number and as text"),
        (([0, 1, 2, 1], TIME, None), "code of their own"),
        (([0, 1, 2], TIME), "differ in length"),
        (([0, 1, 2, 1], [1, -1, 2, 3]), "negative in rows 1"),
    ],
)
def test_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ck.competing_risks_outcome(*arguments)


@pytest.mark.parametrize(("odd", "message"), [("Unknown", "replace it with None"), ("Cancer ", "case or spaces")])
def test_suspect_causes(odd, message):
    with pytest.warns(ck.DataWarning, match=message):
        ck.competing_risks_outcome(["cancer", odd, 0, "other"], TIME)


def test_an_edit_that_contradicts_itself():
    y = ck.competing_risks_outcome([0, 1, 2, 1], TIME)
    y["cause"][1] = 0
    with pytest.raises(ValueError, match="both failures and censored"):
        read_competing(y)


def test_outcomes_of_other_families_are_refused():
    X, y = ck.datasets.make_competing_risks(random_state=0)
    for other in (ck.survival_outcome(y["event"], y["time"]), y[["time", "cause"]]):
        with pytest.raises(ValueError, match="competing_risks_outcome"):
            ck.PseudoValueCIF().fit(X, other)
    with pytest.warns(ck.DataWarning, match="-1 is treated as a cause"):
        ck.competing_risks_outcome([0, 1, -1], [1, 2, 3])
    with pytest.raises(ValueError, match="survival_outcome"):
        ck.MixtureCure().fit(X, y)


def test_scikit_survivals_format():
    X, y = load_cgvhd()
    X, own = X[["age"]], ck.competing_risks_outcome(y["status"], y["ftime"])
    for model in (ck.PseudoValueCIF(), ck.CauseSpecificCox(), ck.ParametricCompetingRisks()):
        assert model.fit(X, y).summary().equals(model.fit(X, own).summary())
        assert model.score(X, y) == model.score(X, own)
    holed = y.astype([("status", float), ("ftime", float)])
    holed["status"][:3] = np.nan
    filled = ck.CauseImputer(n_imputations=1, random_state=0).fit(X, holed).complete(0)[1]
    assert set(filled["status"][:3]) <= {1, 2, 3}
    assert (filled[3:] == holed[3:]).all()
    with pytest.raises(ValueError, match="competing causes"):
        ck.MixtureCure().fit(X, own)


def test_several_codes_for_censoring():
    status = ["cancer", "Alive", "other", "Lost to follow-up"]
    y = ck.competing_risks_outcome(status, TIME, censored=["Alive", "Lost to follow-up", "absent"])
    assert read_competing(y).code.tolist() == [0, CENSORED, 1, CENSORED]
    with pytest.warns(ck.DataWarning, match=r"pass censored=\['Alive', 'Lost to follow-up'\]"):
        ck.competing_risks_outcome(status, TIME, censored="Alive")


def test_numbers_with_nobody_at_the_code_for_censoring():
    with pytest.warns(ck.DataWarning, match="No subject has the code censored=0"):
        ck.competing_risks_outcome([1, 2, 3, 1], TIME)
    assert ck.competing_risks_outcome([1, 2, 3, 1], TIME, censored=[])["event"].all()


def test_what_read_sas_gives():
    clean = ck.competing_risks_outcome([0, 1, 2, 0], TIME)
    assert (ck.competing_risks_outcome([5.397605346934028e-79, 1, 2, 0], TIME) == clean).all()
    y = ck.competing_risks_outcome([b"alive", b"a", b"b", b"alive"], TIME, censored="alive")
    assert read_competing(y).causes == ("a", "b")


def test_a_column_named_for_censoring():
    flag = pd.Series([0, 1, 2, 0], name="CNSR")
    with pytest.warns(ck.DataWarning, match="named 'CNSR'"):
        ck.competing_risks_outcome(flag, TIME)
    assert ck.competing_risks_outcome(flag, TIME, censored=[1, 2])["event"].tolist() == [True, False, False, True]


def test_a_stray_code():
    cause, time = np.arange(300.0) % 3, np.arange(300.0)
    cause[17] = 4
    with pytest.warns(ck.DataWarning, match="cause 4 .* in rows 17. So few"):
        ck.competing_risks_outcome(cause, time)
    cause[17] = 1.1
    with pytest.raises(ValueError, match=r"has 1\.1 in rows 17"):
        ck.competing_risks_outcome(cause, time)
    cause[:40] = 99
    with pytest.warns(ck.DataWarning, match="cause 99 .* unknown"):
        ck.competing_risks_outcome(cause, time)
