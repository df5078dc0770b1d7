"""The plots of answers and checks draw the numbers that the functions give."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import curekit as ck
from curekit import plotting
from tests.inference.data import EXPECTED, btheb, colon, cox, mmrm


def test_curves_and_numbers_at_risk():
    (X, y, profiles), model, given = colon(), cox("plain_efron"), pyplot.subplots()[1]
    ax = plotting.plot_curves(model, X, y, by="rx", times=[2, 1], ax=given)
    assert ax is given
    expected = ck.standardize(model, X, "rx", times=[1, 2])["estimate"]
    assert_allclose(np.ravel([line.get_ydata() for line in ax.lines]), expected)
    at_two = [int(text.get_text()) for text in ax.texts if text.xy[0] == 2]
    assert at_two == [(y["time"][X["rx"] == arm] >= 2).sum() for arm in X["rx"].cat.categories]
    assert len(plotting.plot_curves(model, profiles, quantity="restricted_mean", each_row=True).lines) == 2


def test_contrasts_over_time_and_visits():
    X, model = colon()[0], cox("plain_efron")
    ax = plotting.plot_contrast(model, X, "rx", values=["Lev", "Obs"], contrast="ratio")
    assert_allclose(
        ax.lines[0].get_ydata(), ck.standardize(model, X, "rx", values=["Lev", "Obs"], contrast="ratio")["estimate"]
    )
    assert ax.get_ylabel() == "Survival: ratio against Lev"
    expected = [cell["estimate"] for cell in EXPECTED["mmrm"]["difference"]["satterthwaite"].values()]
    ax = plotting.plot_contrast(mmrm(), btheb()[0], "treatment", "mean")
    assert_allclose(ax.lines[0].get_ydata().astype(float), expected, atol=1e-4)


def test_a_splines_effect_is_that_of_survival():
    (X, y, _), expected = colon(), EXPECTED["spline"]
    model = ck.SurvivalRegression(features="rx + sex + ns(age, 3)").fit(X, y)
    for age, ratio, se in zip(
        expected["ages"], expected["log_hazard_ratio"], expected["log_hazard_ratio_se"], strict=True
    ):
        ax = plotting.plot_effect(model, X.assign(age=np.resize([60, age], len(X))), "age", reference=60)
        band = ax.collections[0].get_paths()[0].vertices
        limits = np.unique(band[band[:, 0] == age, 1])
        assert_allclose([limits.mean(), np.ptp(limits) / (2 * 1.959964)], [ratio, se], rtol=1e-4)


def test_effects_in_other_families():
    X, y = ck.datasets.make_multistate_data(400, random_state=0)
    model = ck.MultistateCureEM(recurrence_time_effect=True).fit(X, y)
    for ax, slope in (
        (plotting.plot_effect(model, X, "x1", "death_after_recurrence"), model.params_["death_after_recurrence", "x1"]),
        (plotting.plot_effect(mmrm(), btheb()[0], "baseline"), mmrm().params_["outcome", "baseline"]),
    ):
        assert np.polyfit(*ax.lines[0].get_data(), 1)[0] == pytest.approx(slope)


def test_schoenfeld_residuals_are_centred_on_the_coefficients():
    model = cox("plain_efron")
    axes = plotting.plot_schoenfeld(model, *colon()[:2])
    assert_allclose([ax.collections[0].get_offsets()[:, 1].mean() for ax in axes], model.params_, atol=1e-6)


def test_a_saturated_model_is_calibrated():
    X, y = ck.datasets.make_competing_risks(2000, unknown=0, censored=0.2, random_state=0)
    either = ck.survival_outcome(y["event"], y["time"])
    for model, outcome in ((ck.PseudoValueCIF(times=[1.0]), y), (ck.SurvivalRegression("cox", [], strata="x"), either)):
        points = plotting.plot_calibration(model.fit(X, outcome), X, outcome, 1.0).lines[1].get_xydata()
        assert len(points) == 2
        assert_allclose(*points.T, atol=0.003)


def test_extrapolation():
    X, y, _ = colon()
    model = ck.SurvivalRegression("weibull", ["rx"]).fit(X, y)
    line = plotting.plot_extrapolation({"Weibull": model}, X, y, 30).lines[1]
    assert_allclose(line.get_xydata()[-1], [30, model.predict_survival_function(X, 30).mean()])


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda model, X, y: plotting.plot_curves(model, X, quantity="cure"), "not a curve"),
        (lambda model, X, y: plotting.plot_curves(model, X, each_row=True), "too many"),
        (lambda model, X, y: plotting.plot_curves(model, X, y[1:]), "rows"),
        (lambda model, X, y: plotting.plot_effect(model, X, "rx"), "plot_forest"),
        (lambda model, X, y: plotting.plot_effect(model, X, "age"), "not in the model"),
        (lambda model, X, y: plotting.plot_effect(model, X, "age10", "latency"), "it has one in 'outcome'"),
        (lambda model, X, y: plotting.plot_calibration(model, X, y, 20), "earlier horizon"),
        (lambda model, X, y: plotting.plot_extrapolation([model], X, y), "dict"),
        (lambda model, X, y: plotting.plot_schoenfeld(mmrm(), X, y), "one event"),
    ],
)
def test_refusals(plot, message):
    with pytest.raises(ValueError, match=message):
        plot(cox("plain_efron"), *colon()[:2])


@pytest.mark.filterwarnings("ignore:The event times are heavily")
@pytest.mark.parametrize("kind", [ck.SurvivalRegression, ck.MixtureCure])
def test_weighted_schoenfeld_residuals_are_drawn_as_repeated_rows(kind):
    X, y, _ = colon()
    weight, model = np.arange(len(y)) % 3, kind(features=["age10", "sex"], ties="breslow", strata="node4")
    rows = X.iloc[X.index.repeat(weight)], y.repeat(weight)
    weighted = plotting.plot_schoenfeld(model.fit(X, y, weight), X, y, sample_weight=weight)
    for own, other in zip(weighted, plotting.plot_schoenfeld(model.fit(*rows), *rows), strict=True):
        assert_allclose(own.lines[0].get_xydata(), other.lines[0].get_xydata(), atol=1e-4)
        assert_allclose(*(ax.collections[1].get_paths()[0].vertices for ax in (own, other)), atol=1e-4)


def test_calibration_under_competing_risks_drops_no_group_and_needs_an_incidence():
    X, y = ck.datasets.make_competing_risks(300, unknown=0, censored=0.2, random_state=0)
    cause = np.where(y["time"] < 1, y["cause"], 0)
    y = ck.competing_risks_outcome(cause=cause, time=np.minimum(y["time"], 1))
    with pytest.raises(ValueError, match="followed to 1 only"):
        plotting.plot_calibration(ck.FineGray().fit(X, y), X, y, 2)
    with pytest.raises(ValueError, match="no cause's incidence"):
        plotting.plot_calibration(ck.SurvivalRegression().fit(X, ck.survival_outcome(cause > 0, y["time"])), X, y, 0.5)
