"""The scorers and the plot."""

import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sksurv.metrics import brier_score

import curekit as ck
from curekit._data.outcomes.competing import read_competing
from curekit.competing._measures import cause_brier
from tests.checks import Z
from tests.competing import plain


def test_with_one_cause_they_are_scikit_survivals():
    X, y = plain.three_causes(300, 0)
    y, survival = ck.competing_risks_outcome(y["event"], y["time"]), ck.survival_outcome(y["event"], y["time"])
    model, times = ck.CauseSpecificCox().fit(X, y), np.array([0.3, 1.0])
    assert model.score(X, y) == pytest.approx(ck.metrics.concordance_scorer(model, X, survival))
    expected = brier_score(survival, survival, 1 - model.predict_cumulative_incidence(X, times), times)[1]
    assert ck.metrics.cause_brier_scorer(model, X, y, times=1.0) == pytest.approx(-expected[1])
    assert ck.metrics.make_cause_brier_scorer(times)(model, X, y) == pytest.approx(-expected.mean())


def test_brier_score_of_a_constant_under_ties():
    _, y = ck.datasets.load_mgus2()
    times, own = np.array([1.0, 60, 424]), y["cause"] == 1
    marginal = plain.aalen_johansen(y["time"], y["event"], own, times)
    scores = cause_brier(read_competing(y), own * 1.0, np.full((len(y), 3), 0.2), times, np.ones(len(y)))
    np.testing.assert_allclose(scores, marginal * 0.8**2 + (1 - marginal) * 0.2**2)


@pytest.mark.parametrize(
    "scorer", [ck.metrics.cause_concordance_scorer, ck.metrics.make_cause_brier_scorer([0.3, 0.9])]
)
def test_unknown_causes_leave_the_scores_unbiased(scorer):
    model = ck.PseudoValueCIF().fit(*ck.datasets.make_competing_risks(2000, random_state=99))
    errors, dropping = [], []
    for seed in range(15):
        X, y = ck.datasets.make_competing_risks(3000, mechanism="MARXT+", random_state=seed)
        full, known = (
            scorer(model, *ck.datasets.make_competing_risks(3000, unknown=0, random_state=seed)),
            y["cause"] >= 0,
        )
        errors.append(scorer(model, X, y) - full)
        dropping.append(scorer(model, X[known], y[known]) - full)
    allowed = Z * np.std(errors, ddof=1) / np.sqrt(15)
    assert abs(np.mean(errors)) < allowed < abs(np.mean(dropping))


def test_nothing_to_score():
    X, y = plain.three_causes(200, 0)
    model, rows = ck.CauseSpecificCox().fit(X, y), y["cause"] != 1
    with pytest.raises(ValueError, match="no events of the cause"):
        model.score(X[rows], y[rows])
    with pytest.raises(ValueError, match="follow-up ends"):
        ck.metrics.cause_brier_scorer(model, X, y, times=50)


def test_the_plot_shows_each_groups_curves():
    X, y = ck.datasets.load_mgus2()
    model, men = ck.CauseSpecificCox(features=["sex"]).fit(X, y), (X["sex"] == "M").to_numpy()
    observed, predicted = ck.plotting.plot_cumulative_incidence(model, X, y, by="sex").lines[2:4]
    own = y[men]
    expected = plain.aalen_johansen(own["time"], own["event"], own["cause"] == 1, observed.get_xdata())
    np.testing.assert_allclose(observed.get_ydata(), expected)
    expected = model.predict_cumulative_incidence(X[men][:1], predicted.get_xdata())[0]
    np.testing.assert_allclose(predicted.get_ydata(), expected)


@pytest.mark.parametrize("scorer", [ck.metrics.cause_brier_scorer, ck.metrics.cause_concordance_scorer])
def test_unknown_causes_are_shared_out_by_the_columns_given_not_by_those_a_pipeline_keeps(scorer):
    X, y = plain.three_causes(500, 0.4)
    wide = X.assign(seen=np.datetime64("2020-01-01"), name=[f"p{i}" for i in range(500)])
    pipeline = make_pipeline(make_column_transformer(("passthrough", ["z"])), ck.ParametricCompetingRisks())
    direct = ck.ParametricCompetingRisks(features=["z"]).fit(X, y)
    assert scorer(pipeline.fit(wide, y), wide, y) == pytest.approx(scorer(direct, X, y))
