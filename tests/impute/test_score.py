"""The imputers' score, against a known truth and against the imputations that they really make."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import FunctionTransformer

import curekit as ck
from tests.checks import Z

pytestmark = pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning", "ignore::curekit.IdentifiabilityWarning")
N = 1200
PLAIN = ck.LMARImputer(ck.GLMMixture(1), missingness=None, n_imputations=4, max_iter=8, random_state=0)


def one_event(risk, rng, grouped=False, late=False):
    failure = np.where(rng.random(len(risk)) < expit(1 + risk), rng.exponential(np.exp(-risk)), np.inf)
    censoring = rng.uniform(2, 30, len(risk))
    time = np.minimum(failure, censoring)
    time = np.ceil(time * 4) / 4 if grouped else time
    entry = rng.uniform(0, 0.2, len(risk))
    return ck.survival_outcome(failure < censoring, time, np.where(entry < time, entry, 0) if late else None)


def causes(risk, rng, late=False):
    latent = rng.exponential(np.exp(-np.outer([1, -0.5], risk)))
    time, cause = np.minimum(latent.min(axis=0), 1.0), (1.0 + latent.argmin(axis=0)) * (latent.min(axis=0) < 1)
    cause[(cause > 0) & (rng.random(len(risk)) < 0.3)] = np.nan
    entry = rng.uniform(0, 0.1, len(risk))
    return ck.competing_risks_outcome(cause, time, entry=np.where(entry < time, entry, 0) if late else None)


def visits(risk, rng):
    full = risk[:, None] * [1, 1.2, 1.4] + rng.normal(size=(len(risk), 1)) + rng.normal(size=(len(risk), 3))
    return pd.DataFrame(full).where(np.arange(3) < rng.integers(1, 5, (len(risk), 1)))


def classes(risk, rng):
    return np.where(
        rng.random(len(risk)) < 0.1, np.nan, risk + rng.choice([0, 6], len(risk)) + rng.normal(size=len(risk))
    )


def grouped(risk, rng):
    return one_event(risk, rng, grouped=True)


def late(risk, rng):
    return one_event(risk, rng, late=True)


NUMBERS = {
    "normal": lambda x: x,
    "count": lambda x: stats.nbinom.ppf(stats.norm.cdf(x), 2, 0.4),
    "half zero": lambda x: np.maximum(x, 0),
    "binary": lambda x: 1.0 * (x > 0),
}
CASES = {
    "cure": (ck.CureImputer(), one_event),
    "count": (ck.CureImputer(), one_event, "count"),
    "half zero": (ck.CureImputer(), one_event, "half zero"),
    "grouped strata": (ck.CureImputer(ck.MixtureCure(ties="grouped", strata="arm")), grouped),
    "cox entry": (ck.CureImputer(ck.SurvivalRegression(strata="arm")), late),
    "weibull entry": (ck.CureImputer(ck.MixtureCure("weibull", background="rate")), late),
    "weibull grouped": (ck.CureImputer(ck.NonMixtureCure(ties="grouped")), grouped),
    "event times": (ck.CureImputer(ck.MixtureCure("weibull"), impute_event_times=True), one_event),
    "approx": (ck.CureImputer(method="approx"), one_event),
    "approx binary": (ck.CureImputer(method="approx", impute_event_times=True), one_event, "binary"),
    "white_royston": (ck.CureImputer(method="white_royston"), one_event),
    "log_time": (ck.CureImputer(method="log_time", impute_event_times=True), one_event),
    "outcome_bins": (ck.CureImputer(method="outcome_bins"), one_event),
    "causes": (ck.CauseImputer(), causes),
    "causes entry": (ck.CauseImputer().adopt(ck.FineGray(), np.zeros((1, 4))), lambda *given: causes(*given, True)),
    "mmrm": (ck.DropoutImputer(ck.MMRM(covariance_by="arm")), visits),
    "mixed": (
        ck.DropoutImputer(ck.LinearMixedModel(), transformer=FunctionTransformer(np.negative, np.negative)),
        visits,
    ),
    "latent cure": (ck.LMARImputer(), one_event),
    "latent mixed": (ck.LMARImputer(method="chained", missingness=None), visits),
    "mixture": (ck.LMARImputer(missingness=None), classes),
    "mixture chained": (ck.LMARImputer(method="chained", missingness=None), classes),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_score_is_that_of_the_imputers_own_draws(case):
    imputer, outcome, shape = (*case, "normal")[:3]
    rng, m = np.random.default_rng(0), 8
    z, noise = rng.normal(size=(2, N))
    x = NUMBERS[shape](0.4 * z + 0.9 * noise)
    X = pd.DataFrame({"z": z, "arm": rng.integers(2, size=N), "rate": rng.uniform(0, 1e-3, N), "x": x})
    y, hidden = outcome(1.5 * (x - x.mean()) / x.std() + 0.3 * z, rng), np.arange(N) % 2 == 0
    imputer.set_params(n_imputations=m, max_iter=10, random_state=0).fit(X.assign(x=X["x"].mask(hidden)), y)
    drawn = imputer.imputed_values("x")[1]
    spread = np.abs(drawn[:, None] - drawn).sum(axis=(0, 1)) / (2 * m * (m - 1))
    unit = 1.0 if shape == "binary" else x[~hidden].std()
    losses = (np.abs(drawn - x[hidden]).mean(axis=0) - spread) / unit
    # The two differ only by the noise of m draws, whose variance is about that of one over m.
    error = np.sqrt(np.abs(drawn - x[hidden]).var(axis=0, ddof=1).mean() / m / hidden.sum()) / unit
    score = imputer.score(X[hidden], y[hidden])
    assert abs(score + losses.mean()) < Z * error
    assert imputer.score(X[hidden], y[~hidden].set_axis(X.index[hidden]) if outcome is visits else y[~hidden]) < (
        score - 2 * Z * error
    )


def test_other_holes_are_summed_out_of_a_normal_model():
    rng, loading = np.random.default_rng(0), np.array([[1, 0, 0], [0.7, 0.7, 0], [1.7, 0.7, 0.8]])
    covariance, table = loading @ loading.T, rng.normal(size=(12_000, 3)) @ loading.T
    X, y = np.where(rng.random((12_000, 2)) < 0.3, np.nan, table[:, :2]), table[:, 2]
    imputer, losses = clone(PLAIN).fit(X[:10_000], y[:10_000]), []
    for j, alone in np.ndindex(2, 2):
        rows = 10_000 + np.flatnonzero(~np.isnan(X[10_000:, j]) & (np.isnan(X[10_000:, 1 - j]) == alone))
        given = [2] if alone else [1 - j, 2]
        slopes = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, j])
        sd = np.sqrt(covariance[j, j] - covariance[j, given] @ slopes)
        u = (table[rows, j] - table[rows][:, given] @ slopes) / sd
        crps = sd * (u * (2 * stats.norm.cdf(u) - 1) + 2 * stats.norm.pdf(u) - np.pi**-0.5)
        losses.extend(crps / np.nanstd(X[:10_000, j]))
    # A cell's loss moves by at most the error of its forecast, which is below a fifth of its deviation.
    assert imputer.score(X[10_000:], y[10_000:]) == pytest.approx(-np.mean(losses), abs=Z * 0.1 / np.sqrt(len(losses)))


def test_levels_get_the_brier_score_as_a_factor_or_as_dummies():
    rng = np.random.default_rng(0)
    level = rng.integers(3, size=4000)
    y = level + rng.normal(size=4000)
    posterior = stats.norm.pdf(y[:, None] - np.arange(3))
    posterior /= posterior.sum(axis=1, keepdims=True)
    expected = -((posterior - np.eye(3)[level]) ** 2).sum(axis=1)[3000:].mean()
    holes = (np.arange(4000) < 3000) & (rng.random(4000) < 0.2)
    factor = pd.DataFrame({"level": pd.Categorical(np.array(list("abc"))[level])}).mask(pd.Series(holes), axis=0)
    for X in (
        factor,
        np.where(holes[:, None], np.nan, np.eye(3)[level][:, 1:]),
        np.where(holes[:, None], np.nan, np.eye(3)[level]),
    ):
        score = clone(PLAIN).fit(X[:3000], y[:3000]).score(X[3000:], y[3000:])
        assert score == pytest.approx(expected, abs=Z * 0.05 / np.sqrt(1000))  # probabilities are within 0.025


X, y = ck.datasets.make_cure_data(400, random_state=0)
QUICK = ck.CureImputer(n_imputations=2, max_iter=6, random_state=0)


def test_a_copy_does_not_give_a_hidden_cell_away():
    table = X.assign(copy=2 * X["x2"])
    assert clone(QUICK).fit(table, y).score(table, y) == pytest.approx(clone(QUICK).fit(X, y).score(X, y), rel=0.02)


def test_a_column_is_predicted_through_a_level_that_it_determines():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    table, outcome = pd.DataFrame({"x": x, "high": 1.0 * (x > 0)}), 4.0 * (x > 0) + 0.3 * rng.normal(size=1500)
    imputer = clone(PLAIN).fit(table[:1000].mask(pd.Series(np.arange(1000) % 3 == 0), axis=0), outcome[:1000])
    assert imputer._fitted.table.dependants == {0: [1]}
    # The outcome shows the level, so that has no loss, and x is half-normal.
    half = stats.halfnorm.ppf((np.arange(1000) + 0.5) / 1000)
    losses = np.abs(np.abs(x[1000:, None]) - half).mean(axis=1) - np.abs(half[:, None] - half).mean() / 2
    expected = -losses.mean() / x[:1000].std() / 2
    assert imputer.score(table[1000:], outcome[1000:]) == pytest.approx(expected, abs=Z * 0.05 / np.sqrt(500))


def test_the_score_is_repeatable_and_changes_nothing():
    imputer = clone(QUICK).fit(X, y)
    before, score = imputer.imputed_values("x2")[1].copy(), imputer.score(X, y)
    assert imputer.score(X, y) == pickle.loads(pickle.dumps(imputer)).score(X, y) == score
    np.testing.assert_array_equal(imputer.imputed_values("x2")[1], before)
    seen, first = X["x2"].notna().to_numpy(), np.arange(400) < 150
    halves = [imputer.score(X, y, sample_weight=1.0 * rows) for rows in (first, ~first)]
    assert np.average(halves, weights=[seen[first].sum(), seen[~first].sum()]) == pytest.approx(score)


def test_odd_test_data():
    imputer, row = clone(QUICK).fit(X, y), np.flatnonzero(X["x2"].notna() & ~y["event"])[:1]
    assert imputer.score(X.iloc[row], y[row]) < 0
    assert imputer.score(X.assign(x1=X["x1"].mask(X.index % 2 == 0)), y) < imputer.score(X, y)
    assert imputer.score(X.iloc[row].assign(x2=1000.0), y[row]) == pytest.approx(-1000 / X["x2"].std(ddof=0), rel=0.01)
    with pytest.warns(ck.CurekitWarning, match="no observed cell"):
        assert np.isnan(imputer.score(X[X["x2"].isna()], y[X["x2"].isna()]))
    with pytest.warns(ck.CurekitWarning, match="nothing to score"):
        assert np.isnan(clone(QUICK).fit(X[["x1"]], y).score(X[["x1"]], y))
    with pytest.raises(ValueError, match="399"):
        imputer.score(X, y[1:])
    with pytest.raises(ValueError, match="entry times"):
        imputer.set_params(method="approx").fit(X, y).score(
            X, ck.survival_outcome(y["event"], y["time"], y["time"] / 2)
        )


def test_the_scorer_reaches_the_imputer():
    halved, expected = FunctionTransformer(lambda table: table / 2), clone(QUICK).fit(X, y).score(X, y)
    pooled = ck.PooledEstimator(QUICK, ck.MixtureCure())
    for model in (pooled, ck.make_pipeline(halved, QUICK, ck.MixtureCure()), ck.make_pipeline(halved, pooled)):
        assert ck.metrics.imputation_scorer(clone(model).fit(X, y), X, y) == pytest.approx(expected)
    with pytest.raises(ValueError, match="MixtureCure has none"):
        ck.metrics.imputation_scorer(ck.MixtureCure(), X, y)


def test_a_search_finds_the_exact_method():
    grid = {"method": ["white_royston", "approx", "exact"]}
    search = GridSearchCV(ck.CureImputer(n_imputations=4, random_state=0), grid, cv=2, refit=False)
    assert search.fit(*ck.datasets.make_cure_data(4000, random_state=0)).best_params_ == {"method": "exact"}
