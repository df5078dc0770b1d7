"""State occupancy and what follows from it, against simulated patients and adaptive quadrature."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import curekit as ck
from tests.checks import Z, assert_distribution

from . import plain
from .test_fit import singular_data

PATIENT = pd.DataFrame({"x1": [0.4], "x2": [-0.7]})
TIMES = np.array([0, 3.3, 7.7, 12.1, 16.4, 25.2, 33.3, 70.7])


@cache
def fitted(baseline):
    X, y = ck.datasets.make_multistate_data(1000, persistence=True, random_state=0)
    if baseline == "cox":
        for name in ("recurrence_time", "death_time"):
            y[name] = np.floor(y[name])  # ties between the transitions, and events at time 0
    options = {"other_cause": "equal_baseline", "recurrence_time_effect": True, "cure_after": 30}
    return ck.MultistateCureEM(baseline, **options).fit(X, y)


@cache
def histories(baseline, size=400_000):
    """Simulate one patient many times, by inverting each cumulative hazard."""
    model, rng = fitted(baseline), np.random.default_rng(0)
    patient = plain.Patient(model.params_.to_dict(), PATIENT.iloc[0].to_dict())
    predictors = model._parameters.predictors(PATIENT.to_numpy())

    def draw(name, log_risk=0.0):
        """Return the times, and how far into their jump they came, which orders ties."""
        target = rng.standard_exponential(size) / np.exp(log_risk)
        if baseline == "weibull":
            scale, shape = patient.weibull(name)
            return (target / scale) ** (1 / shape), np.zeros(size)
        steps = model._parameters.baselines[name]
        edges = np.append(0, steps.increments.cumsum() * np.exp(predictors[name]))
        place = np.interp(target, edges, np.arange(len(edges)))
        return np.append(steps.times, np.inf)[place.astype(int)], place % 1

    persistent = rng.random(size) < patient.probability("persistence", 0)
    uncured = ~persistent & (rng.random(size) < patient.probability("incidence", 1))
    (recurrence, early), (other, late) = draw("recurrence"), draw("other_death_uncured")
    recurrence, early = np.minimum(recurrence, 30 + 1e-9), np.where(recurrence > 30, 0, early)
    recurs = uncured & ((recurrence < other) | ((recurrence == other) & (early < late)))
    slope = model.params_["death_after_recurrence", "recurrence_time"]
    death = np.select(
        [persistent, recurs, uncured],
        [draw("death_persistent")[0], recurrence + draw("death_after_recurrence", slope * recurrence)[0], other],
        draw("other_death")[0],
    )
    after_ten = 10 + draw("death_after_recurrence", slope * 10)[0]
    return np.where(recurs, recurrence, np.inf), death, persistent, ~persistent & ~uncured, after_ten


def assert_frequencies(predicted, recurrence, death):
    recurred, dead = recurrence[:, None] <= TIMES, death[:, None] <= TIMES
    counted = np.stack([~recurred & ~dead, recurred & ~dead, recurred & dead, ~recurred & dead], axis=2).mean(axis=0)
    assert (np.abs(predicted - counted) <= Z * np.sqrt(predicted * (1 - predicted) / len(death)) + 3 / len(death)).all()


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
@pytest.mark.parametrize("persistent", [None, False, True])
@pytest.mark.parametrize("alive_at", [0, 7.0, 31.5])
def test_occupancy_matches_simulated_histories(baseline, persistent, alive_at):
    recurrence, death, persists, cured, _ = histories(baseline)
    rows = ((np.minimum(recurrence, death) > alive_at) | (alive_at == 0)) & (
        persistent is None or persists == persistent
    )
    known = {"alive_at": alive_at, "persistent": persistent}
    model = fitted(baseline)
    assert_frequencies(model.predict_state_occupancy(PATIENT, TIMES, **known)[0], recurrence[rows], death[rows])
    (cure,) = model.predict_cure_probability(PATIENT, **known)
    assert abs(cure - cured[rows].mean()) <= Z * np.sqrt(cure * (1 - cure) / rows.sum()) + 3 / rows.sum()


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
@pytest.mark.parametrize("alive_at", [0, 12.0])
def test_occupancy_after_a_recurrence(baseline, alive_at):
    death = histories(baseline)[-1]
    death = death[death > alive_at]
    predicted = fitted(baseline).predict_state_occupancy(PATIENT, TIMES, alive_at, recurred_at=10)[0]
    assert_frequencies(predicted, np.full(len(death), 10), death)
    assert fitted(baseline).predict_cure_probability(PATIENT, alive_at, recurred_at=10) == 0


@pytest.mark.filterwarnings("ignore::curekit.IdentifiabilityWarning")
@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("start", [0.0, 2.0])
def test_weibull_occupancy_against_adaptive_quadrature(singular, start):
    X, y = singular_data(400) if singular else ck.datasets.make_multistate_data(400, random_state=0)
    model = ck.MultistateCureEM(cure_fraction=False, recurrence_time_effect=True).fit(X, y)
    new, times = pd.DataFrame({"x1": [-3, 0, 4], "x2": [-2, 0, 4]}), [2.5, 10, 40, 300]
    predicted = model.predict_state_occupancy(new, times, alive_at=start, persistent=False)
    for row, states in zip(new.to_dict("records"), predicted, strict=True):
        patient = plain.Patient(model.params_.to_dict(), row)
        free = patient.leave("recurrence", start + 1e-300, 0) * patient.leave("other_death", start + 1e-300, 0)
        np.testing.assert_allclose(states[:, 1], [patient.between(start, time, 0) / free for time in times], atol=2e-6)


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
@settings(max_examples=15)
@given(seed=st.integers(0, 10_000), spread=st.sampled_from([1, 4, 30]))
def test_occupancies_are_probabilities_and_rows_do_not_interact(baseline, seed, spread):
    rng, model = np.random.default_rng(seed), fitted(baseline)
    X = pd.DataFrame(spread * rng.normal(size=(5, 2)), columns=["x1", "x2"])
    times = np.concatenate([[0], np.sort(rng.exponential(30, 6)), [1e9, np.inf]])
    known = (
        rng.exponential(15, 5) * [0, 1, 1, 1, 1],
        np.array([np.nan, np.nan, 8, np.nan, 0]),
        [None, False, None, True, 0],
    )
    states = model.predict_state_occupancy(X, times, *known)
    assert (states >= 0).all()
    np.testing.assert_allclose(states.sum(axis=2), 1, atol=1e-12)
    assert (np.diff(states[:, :, 2:], axis=1) > -1e-5).all()
    np.testing.assert_allclose(model.predict_survival_function(X, times, *known), states[:, :, :2].sum(axis=2))
    for k in range(5):
        alone = model.predict_state_occupancy(X[k : k + 1], times, *(part[k] for part in known))
        np.testing.assert_allclose(alone[0], states[k], atol=1e-9)


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_cox_snell_residuals_and_step_functions(baseline):
    X, y = ck.datasets.make_multistate_data(30, random_state=1)
    model = fitted(baseline)
    survival = model.predict_survival_function(X, y["death_time"]).diagonal()
    np.testing.assert_allclose(np.exp(-model.cox_snell_residuals(X, y)), survival, atol=1e-7)
    time = model.unique_times_[9]
    assert model.predict_survival_function(X[:1])[0](time) == pytest.approx(
        model.predict_survival_function(X, time)[0, 0]
    )


def test_residuals_of_a_true_model_are_exponential():
    death = histories("weibull")[1][:3000]
    y = ck.multistate_outcome(np.zeros(3000), death, np.ones(3000), death)
    points = np.linspace(0, 5, 30)
    assert_distribution(fitted("weibull").cox_snell_residuals(PATIENT.loc[[0] * 3000], y), points, 1 - np.exp(-points))


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"recurred_at": -1}, "recurred_at must be a time"),
        ({"recurred_at": [1, 2]}, "one for each of the 1 rows"),
        ({"recurred_at": 1, "persistent": True}, "persistent subject cannot"),
        ({"persistent": 2}, "True, False or missing"),
        ({"alive_at": np.inf}, "finite"),
    ],
)
def test_impossible_conditions(known, message):
    with pytest.raises(ValueError, match=message):
        fitted("weibull").predict_state_occupancy(PATIENT, 1, **known)
