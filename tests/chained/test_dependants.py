"""Numbers that are worked out from others, and missing with them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import curekit as ck
from benchmarks.shapes import cure_outcome
from curekit._chained import Family, Incomplete, Sweeper
from curekit._data.table import read_table
from tests.checks import Z

pytestmark = pytest.mark.filterwarnings("ignore:The cure fraction hangs", "ignore:The survival curve has no plateau")


def body_sizes(rng, n=600):
    height = rng.normal(170, 8, n)
    weight = rng.normal(75 + 0.7 * (height - 170), 10)
    X = pd.DataFrame({"weight": weight, "height": height}).mask(rng.random((n, 2)) < [0.3, 0.1])
    X.insert(0, "bmi", 1e4 * X["weight"] / X["height"] ** 2)
    return X.round(1), cure_outcome((weight - 75) / 24, rng)


def test_weight_and_body_mass_index_converge_and_agree():
    X, y = body_sizes(np.random.default_rng(0))
    imputer = ck.CureImputer(n_imputations=4, max_iter=16, random_state=0).fit(X, y)
    assert imputer.converged_
    for filled, _ in imputer.completed():
        assert np.std(filled["bmi"] - 1e4 * filled["weight"] / filled["height"] ** 2) < 0.1


def test_a_new_rows_weight_follows_its_body_mass_index():
    X, y = body_sizes(np.random.default_rng(0))
    pooled = ck.PooledEstimator(ck.CureImputer(n_imputations=2, random_state=0), ck.MixtureCure(features=["weight"]))
    rows = X.dropna()
    expected = pooled.fit(X, y).predict_cure_probability(rows)
    assert np.std(pooled.predict_cure_probability(rows.assign(weight=np.nan)) - expected) < 0.2 * expected.std()


class Reading(Family):
    """Each subject's outcome is 1, and is normal about the mean of the two columns."""

    def start(self, values, rng):
        return None

    def update(self, state, values, rng):
        return None

    def likelihood(self, state, values, rows, column):
        other = values[rows, 1 - column, None]
        return lambda candidates, own: norm.logpdf(1, (candidates + other[own]) / 2)


def test_the_joint_step_draws_from_the_models_times_the_likelihood():
    rng, n, n_missing = np.random.default_rng(0), 40_000, 800
    x = rng.normal(size=n)
    X = pd.DataFrame({"x": x, "again": x + 0.02 * rng.normal(size=n)})
    X.iloc[:n_missing] = np.nan
    sweeper = Sweeper(Incomplete(*read_table(X), {"x": "normal", "again": "normal"}))
    for _ in range(20):
        sweeper.sweep(Reading(), None, rng, proper=False)
    drawn = sweeper.values[:n_missing, 0]
    assert abs(drawn.mean() - 0.5) < Z * np.sqrt(0.5 / n_missing)
    assert abs(drawn.var() - 0.5) < Z * np.sqrt(0.5 / n_missing)


def test_smoking_status_and_pack_years_converge_and_keep_their_effect():
    rng, n = np.random.default_rng(0), 2000
    pack_years = (rng.random(n) < 0.5) * rng.gamma(2, 10, n)
    full, y = pd.DataFrame({"smoker": 1.0 * (pack_years > 0), "years": pack_years}), cure_outcome(pack_years / 28, rng)
    X = full.mask(np.outer(rng.random(n) < 0.4, [True, True]))
    pooled = ck.PooledEstimator(ck.CureImputer(n_imputations=4, max_iter=16, random_state=0), ck.MixtureCure())
    with pytest.warns(ck.IdentifiabilityWarning, match="predicted perfectly"):
        table = pooled.fit(X, y).summary()
    assert pooled.converged_
    assert (np.abs(table["coef"] - ck.MixtureCure().fit(full, y).params_) < Z * table["se"] * np.sqrt(0.5)).all()
    never = pd.DataFrame({"smoker": 0.0, "years": [0.0, np.nan]})
    assert np.ptp(pooled.predict_cure_probability(never)) < 0.01


@pytest.mark.parametrize("term", ["I(total^2)", "I(total > 0)", "total:a"])
def test_a_function_of_a_sum_keeps_its_effect(term):
    rng, n = np.random.default_rng(0), 3000
    a, b = np.rint(3 * rng.normal(size=n)), np.rint(rng.normal(size=n))
    full = pd.DataFrame({"a": a, "b": b, "total": a + b})
    risks = {"I(total^2)": (a + b) ** 2 / 20, "I(total > 0)": 1.0 * (a + b > 0), "total:a": (a + b) * a / 20}
    y = cure_outcome(risks[term], rng)
    X, model = full.mask(np.outer(rng.random(n) < 0.4, [True, False, True])), ck.MixtureCure(features=term)
    table = ck.PooledEstimator(ck.CureImputer(n_imputations=4, random_state=0), model).fit(X, y).summary()
    assert (np.abs(table["coef"] - model.fit(full, y).params_) < Z * table["se"] * np.sqrt(0.5)).all()
