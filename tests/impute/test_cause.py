"""CauseImputer, alone and under sensitivity analysis."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import stats
from scipy.special import expit
from sklearn.base import clone

import curekit as ck
from tests.checks import FALSE_ALARM, Z
from tests.competing import plain


def imputed_causes(imputer, y):
    return np.array([filled["cause"][np.isnan(y["cause"])] for _, filled in imputer.completed()])


@pytest.mark.parametrize("shift", [0.0, 1.5])
def test_draws_follow_the_shifted_logistic_model_and_are_proper(shift):
    X, y = ck.datasets.make_competing_risks(1000, covariate="normal", unknown=0.6, random_state=0)
    drawn = imputed_causes(ck.CauseImputer(shift=shift, n_imputations=300, random_state=0).fit(X, y), y) == 1
    bend = np.maximum(X["x"] - X["x"][y["event"]].mean(), 0)
    terms, known = np.column_stack([np.ones(1000), X["x"], y["time"], X["x"] * y["time"], bend]), y["cause"] > 0
    rank, count = (
        stats.rankdata(y["time"][y["event"]]),
        int(np.sqrt(min((y["cause"] == k).sum() for k in (1, 2))) / 2.5),
    )
    hinges = np.zeros((1000, count))
    for k, knot in enumerate(np.ceil(len(rank) * np.arange(1, count + 1) / (count + 1))):
        hinges[y["event"], k] = np.interp(rank, [1, knot, len(rank)], [0, 1, 0])
    terms = np.hstack([terms, hinges])
    estimate = plain.logistic(terms[known], y["cause"][known] == 1)
    fitted = expit(terms[known] @ estimate)
    covariance = np.linalg.inv((terms[known].T * fitted * (1 - fitted)) @ terms[known])
    coefficients = np.random.default_rng(0).multivariate_normal(estimate, covariance, 20_000)
    p = expit(coefficients @ terms[np.isnan(y["cause"])].T + shift)
    variance = p.sum(axis=1).var() + (p * (1 - p)).sum(axis=1).mean()
    assert abs(drawn.sum(axis=1).mean() - p.sum(axis=1).mean()) < Z * np.sqrt(variance / 300)
    # Without drawing the coefficients, the variance would be under half of this.
    assert drawn.sum(axis=1).var() == pytest.approx(variance, rel=Z * np.sqrt(2 / 299))
    # Each subject's count of the cause is binomial.
    low, high = stats.binom.interval(1 - FALSE_ALARM / p.shape[1], 300, p.mean(axis=0))
    assert ((low <= drawn.sum(axis=0)) & (drawn.sum(axis=0) <= high)).all()


def test_a_shift_leaves_the_other_causes_in_proportion():
    X, y = plain.three_causes(3000, 0.4)
    imputer = ck.CauseImputer(cause=2, n_imputations=5, random_state=0)
    before = imputed_causes(imputer.fit(X, y), y)
    after = imputed_causes(imputer.set_params(shift=1).fit(X, y), y)
    assert ((after == before) | (after == 2)).all()
    assert (after != before).any()
    assert set(np.unique(after)) == {1, 2, 3}


def test_stable_under_separation():
    X, y = ck.datasets.make_competing_risks(600, random_state=0)
    y["cause"][(X["x"] == 0) & (y["cause"] == 1)] = 2
    drawn = imputed_causes(ck.CauseImputer(n_imputations=200, random_state=0).fit(X, y), y)
    share = (drawn[:, X["x"][np.isnan(y["cause"])] == 0] == 1).mean(axis=1)
    # Laplace's rule of succession, from a flat prior, is already generous to a cause that was never seen.
    assert share.mean() < 1 / (((X["x"] == 0) & (y["cause"] == 2)).sum() + 2) + Z * share.std() / np.sqrt(200)
    assert share.max() < 0.25


def test_covariates_and_causes_together_recover_the_full_data():
    X, full = plain.three_causes(4000, 0)
    y, rng = plain.three_causes(4000, 0.3)[1], np.random.default_rng(1)
    holes = X.assign(x=X["x"].mask(rng.random(4000) < np.where(y["event"], 0.4, 0.1)))
    pooled = ck.PooledEstimator(ck.CauseImputer(n_imputations=16, random_state=0), ck.CauseSpecificCox()).fit(holes, y)
    table, expected = pooled.summary(), ck.CauseSpecificCox().fit(X, full).summary()
    assert pooled.converged_
    limit = stats.t.isf(FALSE_ALARM / 2, 15)  # the variance between imputations is itself estimated
    assert (np.abs(table["coef"] - expected["coef"]) < limit * table["se"] * np.sqrt(table["fmi"])).all()


def test_mgus2_with_its_laboratory_values_and_text_causes():
    X, y = ck.datasets.load_mgus2()
    cause = np.array(["alive", "progression", "death"], dtype=object)[y["cause"].astype(int)]
    cause[y["event"] & (np.arange(len(y)) % 4 == 0)] = None
    y = ck.competing_risks_outcome(cause, y["time"], censored="alive")
    imputer = ck.CauseImputer(n_imputations=4, random_state=0)
    model = ck.PseudoValueCIF(cause="progression", features=["mspike", "hgb", ("hgb", "sex")])
    pooled = ck.PooledEstimator(imputer, model).fit(X, y)
    assert pooled.imputer_.features == [*X.columns, ("hgb", "sex")]
    assert pooled.summary().loc[("outcome", "mspike"), "lower"] > 0
    filled, completed = pooled.imputer_.complete(0)
    assert not filled.isna().any(axis=None)
    assert set(completed["cause"]) == {"alive", "progression", "death"}
    assert (completed["cause"] == cause)[pd.notna(cause)].all()
    assert pooled.imputer_.n_imputed_ == 54 + pd.isna(y["cause"]).sum()


@pytest.mark.parametrize("model", [ck.PseudoValueCIF(), ck.CauseSpecificCox()], ids=str)
def test_no_shift_is_missing_at_random_and_large_ones_recode(model):
    X, y = ck.datasets.make_competing_risks(random_state=0)
    pooled = ck.PooledEstimator(ck.CauseImputer(n_imputations=5, random_state=0), model)
    table = ck.sensitivity_analysis(pooled, X, y, {"imputer__shift": [-50, 0, 50]}).table.set_index("imputer__shift")
    columns = ["coef", "se", "lower", "upper"]
    np.testing.assert_allclose(table.loc[0, columns], clone(pooled).fit(X, y).summary()[columns], rtol=1e-12)
    for shift, cause in ((50, 1), (-50, 2)):
        expected = clone(model).fit(X, plain.recoded(y, cause)).summary()
        np.testing.assert_allclose(table.loc[shift, columns], expected[columns], rtol=1e-12)


def test_the_curve_is_smooth():
    X, y = ck.datasets.make_competing_risks(random_state=0)
    pooled = ck.PooledEstimator(ck.CauseImputer(shift_by="x", n_imputations=10), ck.PseudoValueCIF())
    pooled.set_params(imputer__random_state=0)
    grid = {"imputer__shift": {0: 0, 1: np.linspace(-3, 3, 41)}}
    result = ck.sensitivity_analysis(pooled, X, y, grid)
    curve = result.summary("x")
    steps = np.diff(curve["coef"])
    assert steps.min() >= 0
    # Fresh random numbers at each point would give second differences of sqrt(6) Monte Carlo errors.
    assert np.diff(steps).std() < 0.5 * curve["mc_error"].mean()
    tipping = result.tipping_point("x")["imputer__shift[1]"].item()
    there = pooled.set_params(imputer__shift={0: 0, 1: tipping}).fit(X, y).summary().loc["outcome", "x"]
    assert abs(there["lower"]) < steps.max()


@pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning")
@pytest.mark.parametrize("holes", [False, True])
def test_reused_draws_equal_fresh_fits(holes):
    X, y = plain.three_causes(300, 0.3)
    X = X.mask(np.outer(np.arange(300) % 9 == 0, [holes, holes]))
    imputer = ck.CauseImputer(shift_by="z", n_imputations=3, max_iter=3, random_state=0)
    pooled, shifts = ck.PooledEstimator(imputer, ck.PseudoValueCIF()), [1.0, {0: -1, 1: 2}, lambda X, t: X["x"] * t]
    with parallel_config(backend="threading"):
        table = ck.sensitivity_analysis(pooled, X, y, {"imputer__shift": shifts}, n_jobs=2).summary("x")
    expected = [pooled.set_params(imputer__shift=shift).fit(X, y).summary().loc["outcome", "x"] for shift in shifts]
    np.testing.assert_allclose(table[expected[0].index], expected, rtol=1e-10)


def test_one_known_cause():
    X, y = ck.datasets.make_competing_risks(random_state=0)
    y["cause"][y["cause"] == 2] = np.nan
    with pytest.warns(ck.IdentifiabilityWarning, match="Every known cause is 1"):
        assert (imputed_causes(ck.CauseImputer(n_imputations=2).fit(X, y), y) == 1).all()


def test_a_skewed_covariate_keeps_its_effect():
    """Regression on the cause and the hazards would halve it."""
    rng, n = np.random.default_rng(0), 4000
    z = rng.normal(size=n)
    X = pd.DataFrame({"z": z, "x": np.exp(0.4 * z + 0.7 * rng.normal(size=n))})
    times = np.array([rng.uniform(0, 3, n), rng.exponential(np.exp(-0.5 * X["x"] - 0.3 * z)), rng.exponential(2, n)])
    y = ck.competing_risks_outcome(times.argmin(axis=0), times.min(axis=0))
    holes = X.assign(x=X["x"].mask(rng.random(n) < expit(0.8 * z - 0.9)))
    table = ck.PooledEstimator(ck.CauseImputer(n_imputations=5, random_state=0), ck.CauseSpecificCox())
    table = table.fit(holes, y).summary()
    assert (np.abs(table["coef"] - ck.CauseSpecificCox().fit(X, y).params_) < Z * table["se"]).all()
    assert table.loc[("cause[1]", "x"), "se"] < 0.25 / Z / 2


def early_and_late_deaths(n, rng):
    """Other deaths come in the first months and after three years, and those from cancer in between."""
    X = pd.DataFrame({"x": rng.integers(2, size=n)})
    cancer = 4 * rng.weibull(1.5, n) * np.exp(-X["x"] / 3)
    other = np.interp(rng.exponential(size=n), [0, 0.15, 0.2, 20.2], [0, 0.25, 3.25, 83.25])
    times = np.array([rng.uniform(2, 10, n), cancer, other])
    return X, ck.competing_risks_outcome(times.argmin(axis=0), times.min(axis=0))


def test_a_cause_that_is_not_monotone_in_time():
    rng = np.random.default_rng(0)
    X, full = early_and_late_deaths(8000, rng)
    y = full.copy()
    # Early causes are unknown more often, so that the weights cannot be right with a straight line either.
    hidden = y["event"] & (rng.random(len(y)) < np.where(y["time"] < 0.25, 0.6, 0.3))
    y["cause"][hidden] = np.nan
    early = hidden & (y["time"] < 0.2)
    true = (full["cause"][early] == 1).mean()
    error = np.sqrt(true * (1 - true) * 3 / early.sum())  # of the truth, of the known ones, and of the draws
    drawn = imputed_causes(ck.CauseImputer(n_imputations=5, random_state=0).fit(X, y), y)
    assert abs((drawn[:, early[hidden]] == 1).mean() - true) < Z * error < 0.15
    fits = [ck.PseudoValueCIF(times=0.2, link="identity").fit(X, outcome).summary() for outcome in (y, full)]
    assert (np.abs(fits[0]["coef"] - fits[1]["coef"]) < Z * fits[0]["se"]).all()


@pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning")
@pytest.mark.parametrize(
    "model",
    [
        ck.CauseSpecificCox(features={"cause[1]": "poly(x, 2) + z", "cause[2]": ["x"]}),
        ck.FineGray(features="x + I(x^2)"),
        ck.PseudoValueCIF(features="ns(x, 2)"),
        ck.ParametricCompetingRisks(formulation="vertical", features="abs(x)"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_missing_cells_are_drawn_through_the_analysiss_formula(model):
    rng, n = np.random.default_rng(0), 3000
    X = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    times = np.array([rng.uniform(0, 3, n), rng.exponential(2 * np.exp(-0.4 * X["x"] ** 2)), rng.exponential(2, n)])
    y, hidden = ck.competing_risks_outcome(times.argmin(axis=0), times.min(axis=0)), rng.random(n) < 0.4
    imputer = ck.CauseImputer(n_imputations=3, max_iter=8, random_state=0)
    pooled = ck.PooledEstimator(imputer, model).fit(X.assign(x=X["x"].mask(hidden)), y)
    # Those who fail early of cause 1 lie in both tails of x, which a draw through a straight line cannot know.
    early = (y["cause"] == 1) & (y["time"] < 0.15)
    true, drawn = X["x"][hidden & early].abs(), np.abs(pooled.imputer_.imputed_values("x")[1][:, early[hidden]])
    assert abs(drawn.mean() - true.mean()) < Z * true.std() * np.sqrt(2 / len(true))
    assert drawn.mean() > np.sqrt(2 / np.pi) + Z * np.sqrt((1 - 2 / np.pi) / drawn.size)
    assert np.isfinite(pooled.summary()["se"]).all()
