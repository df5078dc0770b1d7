"""Outcomes, options and messages; use with scikit-learn; plots."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler

import curekit as ck
from tests.checks import Z, jacobian

from . import plain

X, Y = ck.datasets.make_multistate_data(500, random_state=0)
BASELINES = pytest.mark.parametrize("baseline", ["weibull", "cox"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((1, 5, 1, 4, 0), "recurrence comes after death"),
        ((0, 5, 0, 4, 0), "Follow-up for recurrence ends after"),
        ((1, 3, 1, 4, 1), "persistent subject has a recurrence"),
    ],
)
def test_inconsistent_histories(row, message):
    y = Y.copy()
    y[[7, 11]] = row
    with pytest.raises(ValueError, match=f"{message}.* in rows 7, 11"):
        ck.MultistateCureEM().fit(X, y)


@pytest.mark.parametrize("transition", ["other_death", "death_after_recurrence", "death_persistent"])
def test_a_transition_without_events(transition):
    table, y = ck.datasets.make_multistate_data(300, persistence=True, random_state=0)
    rows = {"death_after_recurrence": y["recurrence"], "death_persistent": y["persistent"]}
    y["death"][rows.get(transition, ~y["recurrence"] & ~y["persistent"])] = False
    with pytest.raises(ValueError, match=f"no events for the transition '{transition}'"):
        ck.MultistateCureEM().fit(table, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"other_cause": "same"}, "other_cause must be one of"),
        ({"cure_fraction": False, "cure_after": 50}, "nobody is cured"),
        ({"cure_fraction": False, "other_cause": "separate"}, "nobody is cured"),
        ({"other_cause_shrinkage": -1}, "other_cause_shrinkage"),
        ({"algorithm": "mcem", "covariance": "bootstrap"}, "needs an exact fit"),
        ({"alpha": {"latency": 1}}, "unknown submodel"),
        ({"n_imputations": 1}, "at least 2"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ck.MultistateCureEM(**options).fit(X, Y)


def test_what_a_fit_lacks():
    model = ck.MultistateCureEM().fit(X, Y)
    with pytest.raises(ValueError, match="algorithm='mcem'"):
        model.completed()
    with pytest.raises(ValueError, match="without persistent subjects"):
        model.predict_cure_probability(X, persistent=True)
    with pytest.raises(ValueError, match="multistate_outcome"):
        model.fit(X, ck.survival_outcome(Y["death"], Y["death_time"]))


def test_separate_cox_baselines_get_a_warning():
    with pytest.warns(ck.IdentifiabilityWarning, match="not identified"):
        model = ck.MultistateCureEM("cox", "separate").fit(X, Y)
    assert np.isfinite(model.summary()).all(axis=None)
    assert np.isfinite(model.predict(X)).all()
    assert not model.converged_


@BASELINES
@pytest.mark.parametrize("recurs", [False, True])
def test_separation(baseline, recurs):
    marker = X.index.isin(np.flatnonzero(Y["recurrence"] == recurs)[::5])
    with pytest.warns(ck.IdentifiabilityWarning) as caught:
        table = ck.MultistateCureEM(baseline).fit(X.assign(marker=marker), Y).summary()
    assert any("/marker" in str(w.message) and "separation" in str(w.message) for w in caught)
    assert table.index[table["se"].isna()].tolist() == [("death_after_recurrence", "marker")] * (not recurs)


def test_other_cause_deaths_among_the_cured_only_get_a_warning():
    y = Y.copy()
    y["death"] &= y["recurrence"] | (y["death_time"] > 30)
    with pytest.warns(ck.CurekitWarning) as caught:
        ck.MultistateCureEM(other_cause="proportional", cure_after=30).fit(X, y)
    assert any("two other-cause hazards apart" in str(warning.message) for warning in caught)


@BASELINES
def test_recurrence_follow_up_that_always_ends_first(baseline):
    y = Y.copy()
    y["recurrence_time"][~y["recurrence"]] *= 0.97
    expected = ck.MultistateCureEM(baseline).fit(X, Y).summary()
    table = ck.MultistateCureEM(baseline, n_imputations=3, random_state=0).fit(X, y).summary()
    assert ((table["coef"] - expected["coef"]).abs() < expected["se"]).all()


@pytest.mark.parametrize(("baseline", "unequal"), [("weibull", True), ("cox", False)])
@pytest.mark.parametrize("other_cause", ["equal", "equal_baseline"])
def test_weights_are_repeated_rows(baseline, unequal, other_cause):
    table, y = ck.datasets.make_multistate_data(500, unequal_follow_up=unequal, persistence=True, random_state=0)
    weight, model = np.arange(500) % 3, ck.MultistateCureEM(baseline, other_cause, alpha=0.001)
    expected, value = model.fit(table.loc[table.index.repeat(weight)], y.repeat(weight)).summary(), model.aic_
    pd.testing.assert_frame_equal(model.fit(table, y, sample_weight=weight).summary(), expected, atol=1e-6)
    assert model.aic_ == pytest.approx(value)


def test_features_by_submodel_and_unused_missing_columns():
    features = {
        "incidence": ["x1", "x2", ("x1", "x2")],
        "recurrence": ["x2"],
        "other_death": [],
        "death_after_recurrence": ["x1"],
    }
    model = ck.MultistateCureEM(features=features, recurrence_time_effect=True)
    params = model.fit(X.assign(unused=X["x1"].mask(X["x2"] > 0)), Y).params_
    assert model.algorithm_ == "exact"
    assert params["incidence"].index.tolist() == ["intercept", "x1", "x2", "x1:x2"]
    assert params["other_death"].index.tolist() == ["log_scale", "log_shape"]
    assert params["death_after_recurrence"].index.tolist() == ["log_scale", "log_shape", "x1", "recurrence_time"]


def test_the_penalised_estimate_is_stationary():
    table, y = X[:200], Y[:200]
    alpha, shrinkage, spread = {"incidence": 0.02, "recurrence": 0.05}, 0.01, table.std(ddof=0)
    params = (
        ck.MultistateCureEM("weibull", "equal_baseline", alpha=alpha, other_cause_shrinkage=shrinkage)
        .fit(table, y)
        .params_
    )

    def objective(theta):
        at = dict(zip(params.index, theta, strict=True))
        ridge = sum(weight * (at[name, x] * spread[x]) ** 2 for name, weight in alpha.items() for x in table)
        ridge += shrinkage * sum(
            ((at["other_death_uncured", x] - at["other_death", x]) * spread[x]) ** 2 for x in table
        )
        return plain.log_likelihood(at, table, y) / 200 - ridge / 2

    np.testing.assert_allclose(jacobian(objective, params.to_numpy()), 0, atol=1e-6)


@pytest.mark.parametrize(
    ("baseline", "other_cause"), [("weibull", "separate"), ("weibull", "proportional"), ("cox", "equal_baseline")]
)
def test_strong_shrinkage_gives_equal_hazards(baseline, other_cause):
    expected = ck.MultistateCureEM(baseline).fit(X, Y).params_
    params = ck.MultistateCureEM(baseline, other_cause, other_cause_shrinkage=1e4).fit(X, Y).params_
    np.testing.assert_allclose(params[expected.index], expected, atol=1e-4)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_lasso_empties_one_submodel(missing):
    table, y = ck.datasets.make_multistate_data(400, missing=missing, random_state=0)
    model = ck.MultistateCureEM(alpha={"other_death": 1.0}, l1_ratio=1.0, n_imputations=3, random_state=0).fit(table, y)
    assert (model.params_["other_death"][["x1", "x2"]] == 0).all()
    assert (model.params_["recurrence"] != 0).all()
    with pytest.warns(ck.CurekitWarning, match="L1"):
        assert model.summary()["se"].isna().all()


@pytest.mark.parametrize(("baseline", "other_cause"), [("weibull", "equal"), ("cox", "equal")])
def test_the_bootstrap_agrees_with_the_information(baseline, other_cause):
    table, y = (part[:1000] for part in plain.simulated("equal"))
    model = ck.MultistateCureEM(baseline, other_cause, n_bootstrap=100, random_state=0)
    ratio = model.fit(table, y).summary()["se"] / model.set_params(covariance="bootstrap").fit(table, y).summary()["se"]
    # The bootstrap's own noise, and that of a sandwich estimate from about 150 events in the rarest transition.
    assert (np.abs(np.log(ratio)) < Z * np.sqrt(1 / 200 + 1 / 300)).all()


@pytest.mark.parametrize("scoring", [None, ck.metrics.concordance_scorer, ck.metrics.integrated_brier_scorer])
def test_a_search_over_penalties(scoring):
    pipeline = ck.make_pipeline(StandardScaler(), ck.MultistateCureEM())
    grid = {"multistatecureem__alpha": [{"incidence": 0.01}, {"incidence": 99, "recurrence": 99, "other_death": 99}]}
    search = GridSearchCV(pipeline, grid, scoring=scoring, cv=2).fit(X, Y)
    assert search.best_index_ == 0
    assert search.best_estimator_.predict_state_occupancy(X[:3], [1, 2], alive_at=1).shape == (3, 2, 4)


def test_the_simulator_has_its_stated_parameters():
    table, y = ck.datasets.make_multistate_data(20_000, persistence=True, n_features=3, random_state=0)
    summary = ck.MultistateCureEM().fit(table, y).summary()
    truth = {("incidence", "intercept"): 0.5, ("persistence", "intercept"): -2}
    weibulls = {"recurrence": (0.005, 2), "other_death": (0.002, 1.4), "death_after_recurrence": (0.08, 1.9)}
    for name, (scale, shape) in (weibulls | {"death_persistent": (0.1, 1.2)}).items():
        truth |= {(name, "log_scale"): np.log(scale), (name, "log_shape"): np.log(shape)}
    expected = [truth.get(label, 0.0 if label[1] == "x3" else 0.5) for label in summary.index]
    assert ((summary["coef"] - expected).abs() < Z * summary["se"]).all()


def test_the_plots_show_the_numbers():
    table, y = ck.datasets.make_multistate_data(400, unequal_follow_up=True, persistence=True, random_state=0)
    model = ck.MultistateCureEM().fit(table, y)
    ax = ck.plotting.plot_state_occupancy(model, table[:1], [0, 10, 20], alive_at=5)
    alive = model.predict_state_occupancy(table[:1], 10, alive_at=5)[0, 0, 0]
    assert np.isclose(ax.collections[0].get_paths()[0].vertices, [10, alive]).all(axis=1).any()
    residuals = ck.plotting.plot_cox_snell(model, table, y).lines[1].get_xdata()
    np.testing.assert_allclose(residuals[1:], np.unique(model.cox_snell_residuals(table, y)))
    trace = ck.plotting.plot_likelihood_trace(model).lines[0].get_ydata()
    np.testing.assert_array_equal(trace, model.log_likelihood_trace_)
    lines = {each.get_label(): len(each.get_segments()) for each in ck.plotting.plot_follow_up(y, 400).collections}
    assert lines["Recurrence unknown"] == (~y["recurrence"] & (y["recurrence_time"] < y["death_time"])).sum()
    assert lines["Persistent"] == y["persistent"].sum()
    assert len(ck.plotting.plot_survival(model, table, y).lines) == 4


def test_features_of_a_submodel_that_the_model_lacks_warn():
    with pytest.warns(ck.CurekitWarning, match="features gives terms to 'persistence'"):
        ck.MultistateCureEM(features={"persistence": list(X), "other_death_uncured": []}).fit(X, Y)
