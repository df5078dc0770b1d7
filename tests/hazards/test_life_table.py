"""Life tables against a plain look-up, and their faults."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone

import curekit as ck
from curekit._data import read_table
from curekit._hazards import match_life_table

RATES = pd.MultiIndex.from_product([["f", "m"], range(2000, 2004), range(60, 66)], names=["sex", "year", "age"])
RATES = RATES.to_frame(index=False).assign(hazard=np.random.default_rng(0).uniform(0.01, 0.03, 48))


def subjects(n=200):
    rng = np.random.default_rng(1)
    X = pd.DataFrame(
        {"age": rng.uniform(60, 67, n), "year": rng.uniform(2000, 2005, n), "sex": rng.choice(["f", "m"], n)}
    )
    X.loc[:4, "age"], X.loc[3:7, "year"] = 61.0, 2001.0
    time = rng.exponential(4, n)
    return X, ck.survival_outcome(time < 8, np.minimum(time, 8))


@pytest.mark.parametrize("keys", [["sex", "year", "age"], ["age"]])
def test_against_a_plain_look_up(keys):
    X, rates = subjects(25)[0], RATES.drop_duplicates(keys)[[*keys, "hazard"]].sample(frac=1, random_state=0)
    schema, values = read_table(X.rename(columns={"age": "years"}))
    frame = pl.DataFrame(rates.to_dict("list")) if len(keys) > 1 else rates
    mortality = match_life_table(ck.LifeTable(frame, 12, 1.5, {"age": "years"}), schema)
    table, months = rates.set_index(keys)["hazard"].to_dict(), np.array([0, 0.3, 12, 41.7, 200])
    for row, (age, year, sex) in enumerate(X.itertuples(index=False)):

        def rate(t, age=age, year=year, sex=sex):
            key = (sex, min(int(year + t), 2003), min(int(age + t), 65))
            return 1.5 * table[key if len(keys) > 1 else key[-1]]

        for k, end in enumerate(months / 12):
            cuts = np.unique(np.clip([0, *(np.arange(20) - age % 1), *(np.arange(20) - year % 1)], 0, end))
            area = np.diff(cuts) @ [rate(t) for t in (cuts[1:] + cuts[:-1]) / 2]
            assert mortality.cumulative(values, months)[row, k] == pytest.approx(area, abs=1e-12)
            assert mortality.hazard(values, months)[row, k] == pytest.approx(rate(end) / 12)


def test_a_table_is_a_column_of_its_hazards_and_its_multiplier_can_be_set():
    (X, y), table = subjects(), ck.LifeTable(RATES)
    model = clone(ck.SurvivalRegression("weibull", ["age"], background=table)).set_params(background__multiplier=2)
    hazard = model.fit(X, y).predict_hazard(X, y["time"]) - model.predict_hazard(X, y["time"], excess=True)
    assert 0.02 <= hazard.min() < hazard.max() <= 0.06
    column = ck.SurvivalRegression("weibull", ["age"], background="rate").fit(X.assign(rate=hazard.diagonal()), y)
    pd.testing.assert_frame_equal(column.summary(), model.summary())
    assert table.multiplier == 1


def test_grouped_deaths_count_the_expected_hazard_over_their_interval():
    X, y = subjects()
    y["time"] = np.ceil(y["time"])
    model = ck.SurvivalRegression("weibull", ["age"], ties="grouped", background=ck.LifeTable(RATES)).fit(X, y)
    before, after = (model.predict_survival_function(X, y["time"] - back).diagonal() for back in (1, 0))
    relative = model.predict_relative_survival(X, y["time"] - y["event"]).diagonal()
    assert model.log_likelihood_ == pytest.approx(np.log(relative * np.where(y["event"], 1 - after / before, 1)).sum())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (ck.LifeTable(RATES[RATES["sex"] == "f"]), "no rates for 'm' in column 'sex', which rows"),
        (ck.LifeTable(RATES.drop(index=7)), "gaps: 1 combinations have no row, such as sex='f', year=2001, age=61"),
        (ck.LifeTable(RATES[RATES["age"] != 62]), "gaps in 'age'"),
        (ck.LifeTable(pd.concat([RATES, RATES[:1]])), "duplicates of 'sex', 'year', 'age' in rows 0, 48"),
        (ck.LifeTable(RATES.assign(hazard=RATES["hazard"].mask(RATES.index == 3, -1))), "negative.* in rows 3"),
        (ck.LifeTable(RATES.assign(sex=RATES["sex"].mask(RATES.index == 3))), "'sex' is missing in rows 3"),
        (ck.LifeTable(RATES.assign(age=RATES["age"] + 1)), "'age' is below 61, where the life table starts, in rows"),
        (ck.LifeTable(RATES.rename(columns={"hazard": "rate"})), "the columns 'age' and 'hazard'"),
        (ck.LifeTable(RATES.rename(columns={"sex": "gender"})), "names 'gender', which is not a column of X"),
        (ck.LifeTable(RATES, columns={"gender": "sex"}), "columns must map some of"),
        (ck.LifeTable(RATES, columns={"age": "sex"}), "must hold numbers"),
        (ck.LifeTable(RATES, multiplier=-1), "multiplier must be"),
        (ck.LifeTable(RATES, time_per_year=0), "time_per_year must be"),
        (ck.LifeTable("us"), "must be a data frame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults(table, message):
    with pytest.raises(ValueError, match=message):
        ck.SurvivalRegression("weibull", background=table).fit(*subjects())


@pytest.mark.filterwarnings("ignore::curekit.IdentifiabilityWarning", "ignore::curekit.ConvergenceWarning")
@pytest.mark.parametrize(("unit", "time_per_year"), [(365.25, 1), (1, 365.25)])
def test_the_wrong_unit_of_time_warns(unit, time_per_year):
    X, y = subjects()
    y["time"] *= unit
    with pytest.warns(ck.DataWarning, match="implies about .* deaths.*time_per_year"):
        ck.SurvivalRegression("weibull", background=ck.LifeTable(RATES, time_per_year)).fit(X, y)


@pytest.mark.parametrize("unit", [12, 365.25])
def test_rates_that_are_not_per_year_warn(unit):
    rates, schema = ck.datasets.load_registry_life_table(), read_table(ck.datasets.load_registry_colon("death")[0])[0]
    match_life_table(ck.LifeTable(rates, unit, multiplier=0.01), schema)
    with pytest.warns(ck.DataWarning, match="rates must be per year"):
        match_life_table(ck.LifeTable(rates.assign(hazard=rates["hazard"] / unit), unit), schema)
