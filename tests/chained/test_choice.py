"""Which model a column gets, and what it then imputes."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import curekit as ck
from benchmarks import study_shapes
from benchmarks.shapes import SHAPES, cure_outcome, hide, simulate
from benchmarks.study import replicate_all, summarise
from curekit._chained import Incomplete
from curekit._data.table import read_table
from tests.checks import FALSE_ALARM, Z, assert_study

pytestmark = pytest.mark.filterwarnings("ignore:The cure fraction hangs", "ignore:The survival curve has no plateau")

COLUMNS = {
    "normal": lambda z, rng: z**2 + rng.normal(size=len(z)),
    "lognormal": lambda z, rng: np.exp(0.4 * z + 0.7 * rng.normal(size=len(z))),
    "count": lambda z, rng: rng.negative_binomial(2, 2 / (2 + np.exp(1 + 0.4 * z))),
    "residual": lambda z, rng: z + 0.3 * rng.standard_t(3, len(z)),
    "empirical": lambda z, rng: rng.gamma(1.5, size=len(z)),
    "ordinal": lambda z, rng: pd.Categorical(
        np.argmax(np.outer(z, range(4)) + rng.gumbel(size=(len(z), 4)), 1), ordered=True
    ),
    "categorical": lambda z, rng: pd.Categorical(
        np.argmax(np.outer(z, [0, 1, 0]) + rng.gumbel(size=(len(z), 3)), 1), ordered=True
    ),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_a_column_gets_the_type_that_it_was_made_from(name):
    rng, n_sets, wrong = np.random.default_rng(0), 20, 0
    for _ in range(n_sets):
        z = rng.normal(size=1500)
        X = pd.DataFrame({"x": COLUMNS[name](z, rng), "z": z}).mask(np.outer(rng.random(1500) < 0.3, [True, False]))
        wrong += Incomplete(*read_table(X)).type_names()[0] != name
    # The tests of fit together refuse a true model a few times in a hundred.
    assert wrong <= stats.binom.isf(FALSE_ALARM, n_sets, 0.05)


@pytest.mark.parametrize("shape", study_shapes.HARDEST[:3])
def test_a_short_stress_study(shape):
    replicate = partial(study_shapes.against_full_data, "cure", shape, "by z", n=3000, n_imputations=2)
    assert_study(summarise(replicate_all({shape: replicate}, 10)), bias=0.03, coverage=(0.92, 1))


def impute(X, rng, model=None, risk=None, **options):
    y = cure_outcome(np.zeros(len(X)) if risk is None else risk, rng)
    return ck.CureImputer(model, **{"n_imputations": 4, "random_state": 0} | options).fit(X, y)


@pytest.mark.parametrize("shape", SHAPES)
def test_imputed_cells_look_like_the_hidden_ones(shape):
    rng = np.random.default_rng(0)
    X, risk, _ = simulate(shape, 2000, rng)
    rows, imputed = impute(hide(X, "by z", rng), rng, risk=risk).imputed_values("x")
    hidden, z = X["x"].to_numpy()[rows], X["z"].to_numpy()[rows]
    low, high = X["x"].min(), X["x"].max()
    assert 2 * low - high <= imputed.min() <= imputed.max() <= 2 * high - low
    # The cells, and the drawn parameters, each add a variance; where missingness is heavy the latter's is larger.
    for part in (z < np.median(z), z >= np.median(z)):
        assert stats.ks_2samp(imputed[0, part], hidden[part]).statistic < np.sqrt(
            -np.log(FALSE_ALARM / 2) * 2 / part.sum()
        )


def test_a_point_mass_keeps_its_share_and_tiny_values_do_no_harm():
    rng = np.random.default_rng(0)
    x = np.where(rng.random(3000) < 0.4, 5.4e-79, rng.gamma(2, size=3000))
    imputer = impute(pd.DataFrame({"x": np.where(np.arange(3000) % 2, np.nan, x)}), rng)
    imputed = imputer.imputed_values("x")[1][0]
    assert imputer.column_types_["x"] == "empirical"
    assert np.isin(imputed, x).all()
    assert abs((imputed < 1e-9).mean() - (x[::2] < 1e-9).mean()) < Z * np.sqrt(0.24 * 2 / 1500)


def test_a_skewed_predictor_acts_on_its_own_scale_too():
    rng = np.random.default_rng(0)
    z = np.exp(rng.normal(size=2000))
    x = z + 0.3 * rng.normal(size=2000)
    rows, imputed = impute(pd.DataFrame({"x": np.where(np.arange(2000) % 2, np.nan, x), "z": z}), rng).imputed_values(
        "x"
    )
    assert abs(np.log((imputed[0] - z[rows]).std() / 0.3)) < Z * np.sqrt(3 / 2000)


def test_a_rare_level_keeps_its_share():
    rng, gaps = np.random.default_rng(0), []
    for _ in range(40):
        X = pd.DataFrame(1.0 * (rng.random((250, 6)) < 0.3)).add_prefix("w")
        X["site"] = pd.Series(rng.choice(list("abc"), 250, p=[0.6, 0.37, 0.03])).mask(rng.random(250) < 0.4)
        imputed = impute(X, rng, random_state=rng).imputed_values("site")[1]
        gaps.append((imputed == "c").mean() - (X["site"].dropna() == "c").mean())
    assert abs(np.mean(gaps)) < Z * stats.sem(gaps)


def test_a_level_that_a_group_never_has_is_next_to_never_imputed():
    rng = np.random.default_rng(0)
    male = rng.random(2000) < 0.5
    X = pd.DataFrame(
        {"male": male, "pregnant": np.where(np.arange(2000) % 2, np.nan, ~male & (rng.random(2000) < 0.3))}
    )
    rows, imputed = impute(X, rng, n_imputations=20).imputed_values("pregnant")
    # With none among 500, even a flat prior on the share expects one in 500.
    assert imputed[:, male[rows]].mean() < 2 / 500


@pytest.mark.parametrize("method", ["exact", "approx"])
@pytest.mark.parametrize("drop_first", [False, True])
def test_dummies_are_imputed_as_their_factor(drop_first, method):
    rng, n = np.random.default_rng(0), 3000
    level = rng.choice(list("uvw"), n)
    y, hidden = cure_outcome(np.select([level == "v", level == "w"], [1.0, -1.0]), rng), rng.random(n) < 0.5
    X = pd.get_dummies(level, dtype=float, drop_first=drop_first).mask(pd.Series(hidden), axis=0)
    imputer = ck.CureImputer(method=method, n_imputations=1, random_state=0).fit(X, y)
    filled = imputer.complete(0)[0]
    assert set(filled.sum(axis=1)) == ({0, 1} if drop_first else {1})
    for name in "vw":
        own = hidden & y["event"]
        assert abs(filled[name][own].mean() - (level[own] == name).mean()) < Z * np.sqrt(3 * 0.25 / own.sum())


@pytest.mark.parametrize("method", ["exact", "approx", "white_royston"])
def test_no_cell_leaves_the_domain_of_a_formula(method):
    rng, n = np.random.default_rng(0), 400
    low = rng.normal(80, 10, n)
    X = pd.DataFrame({"low": low, "high": low + rng.gamma(2, 3, n), "dose": rng.choice([1.0, 2.5, 10, 40], n)})
    X = X.assign(size=rng.uniform(0.01, 2, n)).mask(rng.random((n, 4)) < 0.3)
    model = ck.MixtureCure(features="log(high - low) + C(dose) + log(size)")
    y = cure_outcome(np.zeros(n), rng)
    pooled = ck.PooledEstimator(ck.CureImputer(method=method, n_imputations=3, random_state=0), model).fit(X, y)
    for filled in (*(table for table, _ in pooled.imputer_.completed()), pooled.imputer_.transform(X)):
        assert (filled["high"] > filled["low"]).all()
        assert (filled["size"] > 0).all()
        assert set(filled["dose"]) == {1, 2.5, 10, 40}
    assert np.isfinite(pooled.predict(X)).all()


def test_cells_are_drawn_through_the_terms_of_a_formula():
    rng, n = np.random.default_rng(0), 5000
    X = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    y, model = (
        cure_outcome((0.4 * X["x"] ** 2 - 0.4 + 0.4 * X["x"] * X["z"]).to_numpy(), rng),
        ck.MixtureCure(features="x*z + I(x^2)"),
    )
    pooled = ck.PooledEstimator(ck.CureImputer(n_imputations=5, random_state=0), model).fit(
        hide(X, "at random", rng), y
    )
    table = pooled.summary().loc["latency"].loc[["I(x ** 2)", "x:z"]]
    assert (abs(table["coef"] - 0.4) < Z * table["se"]).all()


@pytest.mark.parametrize(
    ("other", "message"), [("smoker", "'smoker' is 'no'"), ("year", "'year' is below 2005"), ("packs", "'packs' is 0")]
)
def test_a_column_that_is_blank_by_design_is_named_before_the_sweeps(other, message, monkeypatch):
    rng, n = np.random.default_rng(0), 400
    applies = rng.random(n) < 0.5
    columns = {
        "smoker": np.where(applies, "yes", "no"),
        "year": np.where(applies, rng.integers(2005, 2020, n), rng.integers(1990, 2005, n)),
        "packs": applies * rng.gamma(2, size=n),
    }
    X = pd.DataFrame({"dose": np.where(applies, rng.gamma(5, size=n), np.nan), other: columns[other]})
    with pytest.warns(ck.DataWarning, match=f"'dose' is missing for every subject whose {message}"):
        assert impute(X, rng).converged_
    monkeypatch.setattr("curekit._chained.streams._advance", None)
    with pytest.raises(ck.DataWarning):  # the tests make it an error
        impute(X, rng)


def test_missingness_that_only_thins_a_tail_is_not_by_design():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(3000, 2)), columns=["x", "z"])
    assert impute(X.assign(x=X["x"].mask(rng.random(3000) < expit(2 * X["z"]))), rng).converged_


def test_an_ordinary_table_takes_few_sweeps():
    assert ck.CureImputer(random_state=0).fit(*ck.datasets.load_colon()).n_iter_ <= 12


def test_a_number_worked_out_from_others_keeps_to_its_rule():
    rng = np.random.default_rng(0)
    age, creatinine = rng.normal(60, 10, 1000), rng.lognormal(0, 0.3, 1000)
    clearance = 142 * np.minimum(creatinine, 1) ** -0.3 * np.maximum(creatinine, 1) ** -1.2 * 0.9938**age
    hidden = np.where(rng.random(1000) < expit((age - 65) / 10), np.nan, clearance)
    X = pd.DataFrame({"clearance": hidden, "age": age, "creatinine": creatinine})
    rows, imputed = impute(X, rng, n_imputations=2).imputed_values("clearance")
    # The narrowest bins are 0.08 standard deviations wide.
    assert np.std(imputed - clearance[rows]) < 0.04 * clearance.std()


@pytest.mark.filterwarnings("ignore:Column 'dose' has observed values")
def test_bounds_that_leave_an_empirical_column_no_value_name_it():
    X = pd.DataFrame({"dose": [np.nan, *range(50)]})
    with pytest.raises(ValueError, match="no value that column 'dose' can take"):
        impute(X, np.random.default_rng(0), column_types={"dose": "empirical"}, bounds={"dose": (60, 70)})
