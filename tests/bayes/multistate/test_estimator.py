"""What users see of the Bayesian multistate model: arguments, selection, imputation, predictions and plots."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import curekit as ck
from curekit._fitting.curves import evaluate_steps
from tests.checks import Z
from tests.multistate import plain

from . import enumeration

pytestmark = pytest.mark.usefixtures("no_diagnostics")


def quick(*arguments, **options):
    defaults = {"n_chains": 1, "n_draws": 40, "n_warmup": 20, "n_prediction_draws": 40, "random_state": 0}
    return ck.BayesianMultistateCure(*arguments, **defaults | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": "lasso"}, "prior must be one of"),
        ({"other_cause": "same"}, "other_cause must be one of"),
        ({"slab_variance": 0}, "slab_variance must be"),
        ({"horseshoe_scale": -1}, "horseshoe_scale must be"),
        ({"prior": "spike_slab", "spike_variance": 5}, "smaller than slab_variance"),
        ({"inclusion_probability": 1}, "strictly between"),
        ({"shape_prior": 2.5}, r"\(shape, scale\)"),
        ({"time_unit": "year"}, "time_unit"),
        ({"prior_only": "yes"}, "prior_only"),
        ({"n_prediction_draws": 0}, "n_prediction_draws"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        quick(**options).fit(*enumeration.data())


def test_a_feature_enters_with_all_its_terms_and_in_each_submodel_on_its_own():
    X, y = enumeration.data()
    features = ["x", "arm", ("x", "arm")]
    model = quick("point_mass", "proportional", features, n_draws=200, slab_variance=0.2).fit(X, y)
    inside = {name: draws[0] != 0 for name, draws in model.draws_.items()}
    for submodel in enumeration.FEATURES:
        for term, feature in ("arm[{}]", "arm"), ("x:arm[{}]", "x:arm"):
            first, second = (inside[f"{submodel}.{term.format(level)}"] for level in "bc")
            assert (first == second).all()
            assert model.feature_inclusion_[submodel, feature] == first.mean()
            assert model.summary()["inclusion"][submodel, term.format("c")] == first.mean()
    assert (inside["incidence.arm[b]"] != inside["recurrence.arm[b]"]).any()
    assert inside["other_death_uncured.log_ratio"].all()
    ratio = ("other_death_uncured", "log_ratio")
    assert model.inclusion_[ratio] == 1

    ranking = model.model_probabilities("recurrence", n_models=8)
    assert ranking["probability"].sum() == pytest.approx(1)
    with_product = ranking["probability"][[("x", "arm") in listed for listed in ranking["recurrence"]]]
    assert with_product.sum() == pytest.approx(model.feature_inclusion_["recurrence", "x:arm"])
    refit = ck.MultistateCureEM(features=model.median_probability_model_).fit(X, y)
    assert set(refit.params_.index) == set(model.inclusion_.index[model.inclusion_ > 0.5]) - {ratio}


def test_selection_in_an_array_and_without_covariates():
    X, y = ck.datasets.make_multistate_data(500, n_informative=1, random_state=0)
    assert 0 in quick("point_mass").fit(X.to_numpy(), y).most_probable_model_["recurrence"]
    empty = quick("spike_slab").fit(X[[]], y)
    assert empty.most_probable_model_ == empty.median_probability_model_ == dict.fromkeys(enumeration.FEATURES, [])  # noqa: RUF024
    assert empty.model_probabilities()["probability"].tolist() == [1.0]


def test_a_prior_that_only_shrinks_has_no_models():
    model = quick().fit(*enumeration.data())
    assert model.summary()["inclusion"].isna().all()
    assert model.most_probable_model_ is None
    for attempt in (model.model_probabilities, lambda: ck.plotting.plot_inclusion(model)):
        with pytest.raises(ValueError, match="'point_mass' or 'spike_slab'"):
            attempt()
    with pytest.raises(ValueError, match="imputed nothing"):
        model.completed()


def test_weights_are_repeated_rows():
    X, y = enumeration.data()
    counts = np.arange(len(y)) % 4
    rows = np.repeat(np.arange(len(y)), counts)
    # The two likelihoods agree up to rounding, so the same seed gives the same chain.
    weighted, repeated = quick().fit(X, y, counts), quick().fit(X.iloc[rows], y[rows])
    np.testing.assert_allclose(weighted.params_, repeated.params_, atol=1e-5)


def test_the_progress_bar_leaves_the_draws_alone(capsys):
    X, y = ck.datasets.make_multistate_data(200, missing=0.1, unequal_follow_up=True, random_state=0)
    silent, shown = (quick(n_draws=20, n_warmup=4, verbose=verbose).fit(X, y) for verbose in (False, True))
    assert "24/24" in capsys.readouterr().err
    pd.testing.assert_frame_equal(silent.summary(), shown.summary(), check_exact=True)
    for filled, outcome in silent.completed():
        assert filled.notna().all(axis=None)
        assert (outcome["recurrence"] | (outcome["recurrence_time"] == outcome["death_time"])).all()
        assert outcome["recurrence"].sum() > y["recurrence"].sum()


def test_covariates_that_are_missing_by_the_outcome():
    X, y = ck.datasets.make_multistate_data(1500, random_state=0)
    hidden = np.random.default_rng(0).random(len(y)) < np.where(y["recurrence"], 0.55, 0.15)
    full = ck.MultistateCureEM().fit(X, y).summary()
    model = quick("normal", n_draws=300).fit(X.assign(x2=X["x2"].mask(hidden)), y)
    # What the hidden cells held has the variance that the estimate gains. A tenth of the draws count as independent.
    table = model.summary()
    error = np.sqrt(np.maximum(table["se"] ** 2 - full["se"] ** 2, 0) + table["se"] ** 2 / 30)
    assert ((table["coef"] - full["coef"]).abs() < Z * error).all()
    assert table["se"]["death_after_recurrence", "x2"] > full["se"]["death_after_recurrence", "x2"]


@pytest.mark.parametrize("other_cause", ["equal", "proportional", "equal_baseline", "separate"])
def test_separation_names_only_the_separated_term(other_cause):
    X, y = enumeration.data()
    model = quick(other_cause=other_cause, n_draws=4, n_warmup=0)
    assert np.isfinite(model.fit(X, y).params_).all()  # with no warning
    marker = ~(y["death"] & ~y["recurrence"]) & (np.arange(len(y)) % 3 == 0)
    own = ", 'other_death_uncured/marker'" * (other_cause in ("equal_baseline", "separate"))
    with pytest.warns(ck.IdentifiabilityWarning, match=f"bound 'other_death/marker'{own}, because"):
        model.fit(X.assign(marker=marker), y)


def test_a_reference_level_without_events():
    X, y = enumeration.data()
    X.loc[y["recurrence"] & (X["arm"] == "a"), "arm"] = "b"
    with pytest.warns(ck.IdentifiabilityWarning, match=r"'incidence/arm\[b\]', 'incidence/arm\[c\]'"):
        assert np.isfinite(quick().fit(X, y).params_).all()


def test_predictions_average_over_the_draws():
    X, y = ck.datasets.make_multistate_data(400, persistence=True, random_state=0)
    model, time = quick("spike_slab", "proportional", n_draws=6).fit(X, y), 12.0
    expected, cured = [], []
    for k in range(6):
        params = {label: model.draws_[".".join(label)][0, k] for label in model.params_.index}
        patient = plain.Patient(params, X.iloc[0].to_dict())
        uncured = patient.probability("incidence", None)
        free = patient.leave("recurrence", time, 0) * patient.leave("other_death_uncured", time, 0)
        after = integrate.quad(lambda u, patient=patient: patient.recur(u, time - u, 0), 0, time)[0]
        expected.append([(1 - uncured) * patient.leave("other_death", time, 0) + uncured * free, uncured * after])
        cured.append((1 - uncured) * (1 - patient.probability("persistence", None)))
    draws = model.predict_state_occupancy_draws(X[:1], time, persistent=False)
    np.testing.assert_allclose(draws[0, 0, :2].T, expected, atol=1e-6)
    np.testing.assert_allclose(model.predict_state_occupancy(X[:1], time, persistent=False), draws.mean(axis=-1))
    assert model.predict_cure_probability(X[:1]) == pytest.approx(np.mean(cured))


def test_bands_and_whole_curves(monkeypatch):
    X, y = enumeration.data()
    model, times, alive_at = quick(n_draws=19).fit(X, y), [1.0, 3.0], [0, 0.5, 0.2]
    draws = model.predict_state_occupancy_draws(X[:3], times, alive_at)
    monkeypatch.setattr("curekit.bayes.multistate._predictions._MOST_HELD", 2 * draws[0].size)
    # A new draw falls between the least and the greatest of 19 with probability 0.9.
    bands = model.predict_state_occupancy_bands(X[:3], times, alive_at, level=0.9)
    np.testing.assert_allclose(bands, np.sort(draws)[..., [0, -1]], atol=1e-12)

    exact = model.predict_survival_function(X[:5], model.unique_times_)
    np.testing.assert_allclose(
        evaluate_steps(model.predict_survival_function(X[:5]), model.unique_times_), exact, atol=2e-4
    )
    assert stats.spearmanr(model.predict(X[:5]), -integrate.trapezoid(exact, model.unique_times_)).statistic > 0.99


def test_plots():
    X, y = enumeration.data()
    models = [quick(prior, n_prediction_draws=19).fit(X, y) for prior in ("point_mass", "spike_slab")]
    ax = ck.plotting.plot_inclusion(models)[1]
    lines, labels = ax.get_legend_handles_labels()
    assert labels == ["point_mass", "spike_slab"]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x", "arm"]
    np.testing.assert_array_equal(lines[1].get_xdata(), models[1].feature_inclusion_["recurrence"])

    lines = ck.plotting.plot_prior_comparison(models)[0].get_legend_handles_labels()[0]
    np.testing.assert_array_equal(lines[0].get_xdata(), models[0].params_["incidence"][1:])
    with pytest.raises(ValueError, match="different priors"):
        ck.plotting.plot_prior_comparison([models[0], models[0]])

    lines = ck.plotting.plot_state_occupancy(models[0], X[:4], [1, 2], level=0.9).lines
    survival = models[0].predict_state_occupancy_draws(X[:4], [1, 2])[:, :, :2].sum(axis=2).mean(axis=0)
    np.testing.assert_allclose([line.get_ydata() for line in lines[2:4]], [survival.min(axis=1), survival.max(axis=1)])
    assert not ck.plotting.plot_state_occupancy(models[0], X[:4], [1, 2], level=None).lines
