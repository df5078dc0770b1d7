"""Missing covariates are drawn through the analysis's formula, and given the columns that it leaves out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import curekit as ck
from tests.checks import FALSE_ALARM, Z

pytestmark = pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning")


def outcome(log_odds, rng):
    n = len(log_odds)
    recur = np.where(rng.random(n) < expit(log_odds), rng.weibull(1.3, n), np.inf)
    other, end = 20 * rng.exponential(size=n), rng.uniform(4, 12, n)
    death = np.where(recur < other, recur + 2 * rng.exponential(size=n), other)
    last = np.minimum(death, end)
    return ck.multistate_outcome(recur < last, np.minimum(recur, last), death < end, last)


def prognostic_column(seed, n=1500):
    """x has no effect given aux, so a draw that ignores aux's effect inflates x's by about 0.3."""
    rng = np.random.default_rng(seed)
    aux = rng.normal(size=n)
    X = pd.DataFrame({"x": 0.7 * aux + 0.71 * rng.normal(size=n), "aux": aux})
    return X, X.assign(x=X["x"].mask(rng.random(n) < 0.5)), outcome(1.3 * aux, rng)


BAYES = {"prior": "normal", "n_chains": 1, "n_draws": 60, "n_warmup": 30, "random_state": 0}


@pytest.mark.parametrize(
    "model",
    [
        ck.MultistateCureEM(features=["x"], n_imputations=3, random_state=0),
        ck.MultistateCureEM("cox", features={"incidence": "x"}, n_imputations=3, random_state=0),
        ck.BayesianMultistateCure(features=["x"], **BAYES),
    ],
    ids=["em", "one submodel", "bayes"],
)
def test_a_prognostic_column_left_out_of_features(model):
    errors = []
    for seed in range(6):
        X, holed, y = prognostic_column(seed)
        errors.append(np.subtract(*(model.fit(table, y).params_["incidence", "x"] for table in (holed, X))))
    # Hiding half of x adds less variance than halving the data would.
    assert abs(np.mean(errors)) < Z * model.summary().loc[("incidence", "x"), "se"] / np.sqrt(len(errors))


def test_the_posterior_under_a_wider_model_has_the_spread_of_rubins_rules():
    _, holed, y = prognostic_column(0, 600)
    em = ck.MultistateCureEM(features=["x"], n_imputations=60, random_state=0).fit(holed, y).summary()
    bayes = ck.BayesianMultistateCure(features=["x"], **BAYES | {"n_draws": 600}).fit(holed, y).summary()
    em, bayes = em.loc["incidence", "x"], bayes.loc["incidence", "x"]
    assert abs(np.log(bayes["se"] / em["se"])) < Z * np.sqrt(0.5 / bayes["ess"] + 0.5 / em["df"])


def test_a_formula_equals_its_columns():
    X, y = ck.datasets.load_colon("multistate")
    X, y = X[X["nodes"].notna()], y[X["nodes"].notna()]
    made = X.assign(a=np.log1p(X["nodes"]), b=X["age"] ** 2)
    fits = [
        ck.MultistateCureEM(features=features, recurrence_time_effect=True).fit(made, y)
        for features in ("log1p(nodes) + I(age^2)", ["a", "b"])
    ]
    np.testing.assert_allclose(*(fit.summary() for fit in fits), rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(*(fit.predict_state_occupancy(made[:3], [400, 900]) for fit in fits))


def test_missing_cells_are_drawn_through_a_square():
    errors = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"x": rng.normal(size=1000)})
        y = outcome(0.8 * X["x"].to_numpy() ** 2 - 0.8, rng)
        model = ck.MultistateCureEM(features="x + I(x^2)", n_imputations=3, random_state=0)
        fits = (model.fit(table, y).params_["incidence"].iloc[-1] for table in (X.mask(rng.random(X.shape) < 0.4), X))
        errors.append(np.subtract(*fits))
    assert stats.ttest_1samp(errors, 0).pvalue > FALSE_ALARM
    assert abs(np.mean(errors)) < 0.16  # half of what a draw that ignores the square would lose


def test_selection_takes_a_spline_as_one_feature():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1000, 3)), columns=["age at entry", "noise", "z z"])
    y = outcome(X.iloc[:, 0].to_numpy() ** 2 - 1 + X["z z"].to_numpy(), rng)
    formula = "ns(`age at entry`, 3) + ns(noise, 3) + `z z`"
    model = ck.BayesianMultistateCure("point_mass", features=formula, n_draws=200, random_state=0).fit(X, y)
    assert len(model.feature_inclusion_["incidence"]) == 3
    zero = np.array([draws == 0 for name, draws in model.draws_.items() if name.startswith("recurrence.ns(noise")])
    assert len(zero) == 3
    assert (zero == zero[0]).all()
    chosen = ck.MultistateCureEM(features=model.median_probability_model_).fit(X, y).params_
    assert chosen["incidence"].index.tolist() == [t for t in model.params_["incidence"].index if "noise" not in t]


@pytest.mark.parametrize(
    "model", [ck.MultistateCureEM(), ck.BayesianMultistateCure(n_prediction_draws=3, **BAYES)], ids=["em", "bayes"]
)
def test_a_prediction_averages_over_a_hole(model):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=1500), "z": rng.normal(size=1500)})
    model.fit(X, outcome(2.5 * X["x"].to_numpy() + 1.5, rng))
    new, alive_at = pd.DataFrame({"x": [np.nan, 1.0, np.nan], "z": [0.0, 0.0, 0.0]}), [0, 0, 0.5]
    for predict in (
        lambda rows, at: model.predict_cure_probability(rows, at),
        lambda rows, at: model.predict_survival_function(rows, 6, at)[:, 0],
        lambda rows, at: model.predict_state_occupancy(rows, 6, at)[:, 0, 0],
    ):
        found = predict(new, alive_at)
        assert found[1] == pytest.approx(predict(new[1:2], 0)[0])
        for row in (0, 2):
            each = predict(X.assign(z=0.0), alive_at[row])
            assert abs(found[row] - each.mean()) < Z * each.std() * np.sqrt(2 / len(X))
    # At the mean of x, the probability of cure would be far lower.
    assert model.predict_cure_probability(new)[0] > model.predict_cure_probability(new.fillna(0.0))[0] + 0.07
    if isinstance(model, ck.BayesianMultistateCure):
        draws = model.predict_state_occupancy_draws(new, [2, 6], alive_at)
        np.testing.assert_allclose(draws.mean(axis=-1), model.predict_state_occupancy(new, [2, 6], alive_at))
