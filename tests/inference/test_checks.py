"""Residuals and checks. The reference values are R's; see `data`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

import curekit as ck
from tests.checks import jacobian
from tests.inference.data import EXPECTED, TERMS, colon, cox

pytestmark = pytest.mark.filterwarnings(
    "ignore:The survival curve has no plateau", "ignore:The cure fraction hangs", "ignore:The event times are heavily"
)


@pytest.mark.parametrize("name", EXPECTED["cox"])
def test_cox_checks_are_those_of_survival(name):
    (X, y, _), model, expected = colon(), cox(name), EXPECTED["cox"][name]
    for transform, statistics in expected["zph"].items():
        table = ck.check_proportional_hazards(model, X, y, transform)
        assert_allclose(table["statistic"], statistics, rtol=1e-4)
    assert table["df"].to_dict() == {"rx": 2, "age10": 1, "sex": 1, "all": 4}
    for kind in ("martingale", "deviance") if "plain" in name else ():
        assert_allclose(model.residuals(X, y, kind)[:5], expected[f"{kind}_first_5"], atol=1e-6)


def late_entries(X, y):
    entry = np.where(np.arange(len(y)) % 3, 0.0, np.median(y["time"]) / 8)
    kept = entry < y["time"]
    return X[kept], ck.survival_outcome(y["event"][kept], y["time"][kept], entry[kept])


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize(
    "model",
    [ck.SurvivalRegression("cox", TERMS, strata="node4"), ck.MixtureCure("cox", TERMS, strata="node4")],
    ids=["cox", "cure"],
)
def test_schoenfeld_residuals_sum_to_the_score(model, delayed):
    X, y = late_entries(*colon()[:2]) if delayed else colon()[:2]
    weight = 1.0 + ~y["event"]
    residuals = model.fit(X, y, sample_weight=weight).residuals(X, y, "schoenfeld", weight)
    assert residuals.shape == (y["event"].sum(), 4)
    assert residuals.index.is_monotonic_increasing
    assert_allclose(residuals.sum(), 0, atol=1e-3)
    assert residuals["sex"].std() == pytest.approx(0.5, abs=0.02)


def test_residuals_follow_from_the_predictions():
    X, y = late_entries(*colon()[:2])
    model = ck.MixtureCure("weibull", TERMS).fit(X, y)
    ends = [model.predict_cumulative_hazard_function(X[:9], y[end][:9]).diagonal() for end in ("time", "entry")]
    assert_allclose(model.residuals(X, y, "cox_snell")[:9], ends[0] - ends[1])
    assert_allclose(model.residuals(X[:9], y[:9]), y["event"][:9] - ends[0] + ends[1])


@pytest.mark.parametrize("delayed", [False, True])
def test_the_latencys_test_is_the_score_test_of_the_full_likelihood(delayed):
    X, y = ck.datasets.make_cure_data(120, missing=None, random_state=1)
    y = ck.survival_outcome(y["event"], np.ceil(y["time"] / 150))
    X, y = late_entries(X, y) if delayed else (X, y)
    if delayed:
        y = ck.survival_outcome(y["event"], y["time"], np.where((y["entry"] > 0) & (y["time"] > 2), 2.0, 0.0))
    x, event, time, steps = X["x1"].to_numpy(), y["event"], y["time"], np.unique(y["time"][y["event"]])
    entry = y["entry"] if delayed else np.zeros(len(y))

    def value(theta):
        hazards = np.exp(theta[4:] + np.outer(x, theta[2] + theta[3] * steps / 10))
        uncured = expit(theta[0] + theta[1] * x)
        left, entered = (uncured * np.exp(-(hazards * (steps <= end[:, None])).sum(axis=1)) for end in (time, entry))
        density = left * (hazards * (steps == time[:, None])).sum(axis=1)
        return np.log(
            np.where(event, density, 1 - uncured + left * (time <= steps[-1])) / (1 - uncured + entered)
        ).sum()

    found = minimize(lambda rest: -value(np.insert(rest, 3, 0.0)), np.append(np.zeros(3), np.full(len(steps), -1.0)))
    theta = np.insert(found.x, 3, 0.0)
    score, hessian = jacobian(value, theta), jacobian(lambda at: jacobian(value, at, 1e-4), theta, 1e-4)
    table = ck.check_proportional_hazards(ck.MixtureCure(features=["x1"]).fit(X, y), X, y, "identity")
    assert_allclose(table["statistic"], -score @ np.linalg.solve(hessian, score), rtol=2e-3)


def test_a_pooled_check_finds_an_effect_that_reverses():
    X, y = ck.datasets.make_cure_data(600, random_state=0)
    X["arm"] = np.arange(600) % 2
    time = np.where(y["event"] & (X["arm"] == 1), 300 * (y["time"] / 300) ** 0.5, y["time"])
    y = ck.survival_outcome(y["event"], time)
    model = ck.PooledEstimator(ck.CureImputer(n_imputations=5, random_state=0), ck.MixtureCure()).fit(X, y)
    assert ck.check_proportional_hazards(model, X, y).loc["arm", "p_value"] < 1e-6
    each = [fit.residuals(*data) for fit, data in zip(model.estimators_, model.imputer_.completed(), strict=True)]
    assert_allclose(model.residuals(X, y), np.mean(each, axis=0))
    with pytest.raises(ValueError, match="the very table"):
        ck.check_proportional_hazards(model, X[:300], y[:300])


def test_a_non_mixture_is_checked_as_the_cox_model_that_it_is():
    X, y, _ = colon()
    table = ck.check_proportional_hazards(ck.NonMixtureCure(features=TERMS).fit(X, y), X, y)
    assert_allclose(table["statistic"], EXPECTED["cox"]["plain_breslow"]["zph"]["km"], rtol=1e-4)


def test_checks_that_make_no_sense():
    X, y, _ = colon()
    for model, message in (
        (ck.SurvivalRegression("lognormal", TERMS), "does not assume"),
        (ck.SurvivalRegression("cox", []), "no covariates"),
        (ck.SurvivalRegression("weibull", TERMS, background="rate"), "excess"),
    ):
        with pytest.raises(ValueError, match=message):
            ck.check_proportional_hazards(model.fit(X.assign(rate=0.01), y), X.assign(rate=0.01), y)
    with pytest.raises(ValueError, match="transform must be"):
        ck.check_proportional_hazards(cox("plain_efron"), X, y, "sqrt")
    with pytest.raises(ValueError, match="kind must be"):
        cox("plain_efron").residuals(X, y, "pearson")
    with pytest.raises(ValueError, match="rows"):
        cox("plain_efron").residuals(X, y[1:])


def follow_up(name):
    if name.startswith("colon"):
        y = ck.datasets.load_colon()[1]
        end = 540 if "540" in name else np.inf
        return ck.survival_outcome(y["event"] & (y["time"] <= end), np.minimum(y["time"], end))
    y = (ck.datasets.load_mgus2 if "mgus2" in name else ck.datasets.load_rotterdam)()[1]
    return ck.survival_outcome(*((y["event"], y["time"]) if "mgus2" in name else (y["death"], y["death_time"])))


@pytest.mark.parametrize("name", EXPECTED["follow_up"])
def test_maller_and_zhou(name):
    found = ck.check_follow_up(follow_up(name))
    figures = found[["survival_at_end", "maller_zhou_count", "maller_zhou_p_value"]].astype(float)
    assert_allclose(figures, list(EXPECTED["follow_up"][name].values()), atol=1e-6)
    assert found["has_plateau"] == (name == "colon_recurrence")


def test_follow_up_of_a_multistate_outcome_is_that_for_recurrence():
    found = ck.check_follow_up(ck.datasets.load_colon(outcome="multistate")[1])
    assert found.equals(ck.check_follow_up(ck.datasets.load_colon()[1]))


@pytest.mark.parametrize("transform", ["km", "rank"])
def test_weights_count_as_repeated_rows_and_are_asked_for(transform):
    X, y, _ = colon()
    weight = np.where(y["time"] < 1, 4, 1)
    model = ck.SurvivalRegression(features=TERMS, ties="breslow").fit(X, y, weight)
    repeated = ck.SurvivalRegression(features=TERMS, ties="breslow").fit(
        *(rows := (X.iloc[X.index.repeat(weight)], y.repeat(weight)))
    )
    assert_allclose(
        ck.check_proportional_hazards(model, X, y, transform, weight),
        ck.check_proportional_hazards(repeated, *rows, transform),
        rtol=1e-6,
    )
    for check in (lambda: ck.check_proportional_hazards(model, X, y), lambda: model.residuals(X, y, "schoenfeld")):
        with pytest.warns(ck.CurekitWarning, match="Pass the same weights"):
            check()
