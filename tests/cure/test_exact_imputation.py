"""Exact imputation follows every model and option, and its draws of the parameters are proper."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import curekit as ck
from benchmarks.study import replicate_all, summarise
from benchmarks.study_one_event import SETTINGS, life_table, replicate
from curekit.cure import EventFamily, read_incomplete
from curekit.cure._fit import step_likelihood
from curekit.cure._parametric import ParametricLikelihood
from tests.checks import FALSE_ALARM, Z, assert_study
from tests.cure.simulated import PAIRS, cohort, model_of

pytestmark = pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning", "ignore::curekit.IdentifiabilityWarning")


def family_of(model, X, y):
    sample, table = read_incomplete(model, ck.CureImputer(), X, y, None, None)
    return EventFamily(table, sample), table


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(("form", "baseline"), [pair for pair in PAIRS if pair[1] != "cox"])
def test_a_cell_is_drawn_under_the_likelihood_of_the_fit(form, baseline, grouped):
    X, y = cohort(0, 150, entry=True, visits=grouped)
    X.loc[::10, ["x", "site"]] = np.nan
    options = {"strata": "site", "background": "expected"} | ({"ties": "grouped"} if grouped else {})
    family, table = family_of(model_of(form, baseline, **options), X, y)
    state = family.start(table.values, np.random.default_rng(0))

    def total(column, rows, cells):
        values = table.values.copy()
        values[rows, column] = cells
        matrices, strata = (family.incidence.matrix(values), family.latency.matrix(values)), values[:, 2].astype(int)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(
                ParametricLikelihood(*matrices, family.timeline, strata, 2).value(state.drawn), nan=-np.inf
            )

    for column, rows in table.missing.items():
        subset = np.arange(0, len(rows), 2)
        candidates = np.column_stack([table.values[rows[subset], column], subset % 4 // 2])
        found = family.likelihood(state, table.values, rows, column)(candidates, subset)
        expected = [total(column, rows[subset], cells) for cells in candidates.T]
        assert np.diff(found.sum(axis=0)) == pytest.approx(np.diff(expected), abs=1e-8)


@pytest.mark.parametrize(("form", "ties"), [("mixture", "breslow"), ("mixture", "grouped"), ("none", "grouped")])
def test_likewise_with_a_cox_baseline(form, ties):
    X, y = cohort(0, 150, entry=True, visits=True)
    X.loc[::10, "x"] = np.nan
    family, table = family_of(model_of(form, "cox", strata="site", ties=ties), X.drop(columns="expected"), y)
    state, rows = family.start(table.values, np.random.default_rng(0)), table.missing[0]
    sets = family.follow_up.risk_sets
    cumulative = np.zeros(len(sets.times) + 1)
    cumulative[sets.bins] = state.hazards[0]
    x = np.append(state.drawn, np.log(cumulative[1:] - sets.continues() * cumulative[:-1]))
    candidates, expected = np.random.default_rng(1).normal(size=(len(rows), 2)), []
    for cells in candidates.T:
        values = table.completed({0: cells})
        matrices = family.incidence.matrix(values), family.latency.matrix(values)
        expected.append(step_likelihood(*matrices, family.follow_up, ties).value(x))
    found = family.likelihood(state, table.values, rows, 0)(candidates, slice(None))
    assert np.diff(found.sum(axis=0)) == pytest.approx(np.diff(expected), abs=1e-8)


def draws_of(model, X, y, n_draws):
    (family, table), rng = family_of(model, X, y), np.random.default_rng(0)
    states = [family.start(table.values, rng)]
    for _ in range(n_draws):
        states.append(family.update(states[-1], table.values, rng))
    return family, states[1:]


@pytest.mark.parametrize(("form", "baseline"), [("none", "cox"), ("mixture", "cox"), ("mixture", "lognormal")])
def test_the_draws_have_the_errors_of_the_fit(form, baseline):
    X, y = cohort(1, 1500)
    model, n_draws = model_of(form, baseline), 400
    family, states = draws_of(model, X[["x", "z"]], y, n_draws)
    table = model.fit(X[["x", "z"]], y).summary().loc[[tuple(name.split("/")) for name in family.monitored]]
    draws, means, deviations = np.array([family.monitor(state) for state in states]), table["coef"], table["se"]
    if baseline == "cox":  # also the cumulative baseline hazard, at the median event
        steps, covariance = model._curves.baseline, model._curves.covariance
        k, variance = len(steps.times) // 2, 0.0
        for carry, own in zip(steps.errors.carry[: k + 1], steps.errors.variances, strict=False):
            variance = carry**2 * variance + own
        row = np.flatnonzero(family.follow_up.time == steps.times[k])[0]
        draws = np.column_stack([draws, [state.hazards[0, row] for state in states]])
        means = np.append(means, steps.increments[: k + 1].sum())
        deviations = np.append(
            deviations, np.sqrt(variance + steps.errors.slopes[k] @ covariance @ steps.errors.slopes[k])
        )
    standard = (draws - np.asarray(means)) / np.asarray(deviations)
    assert np.abs(standard.mean(axis=0)).max() < Z / np.sqrt(n_draws)
    assert np.abs(standard.std(axis=0) - 1).max() < Z / np.sqrt(2 * n_draws)
    assert np.abs((standard[1:] * standard[:-1]).mean(axis=0)).max() < Z / np.sqrt(n_draws)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_without_a_plateau_no_draw_contradicts_the_data(baseline):
    """Half have had the event and nobody is cured, so the incidence intercept is bounded on one side only."""
    rng, n = np.random.default_rng(0), 200
    time, end = rng.exponential(size=n), rng.uniform(0.5, 1, n)
    y = ck.survival_outcome(time < end, np.minimum(time, end))
    _, states = draws_of(ck.MixtureCure(baseline, cure_after=None), np.empty((n, 0)), y, 200)
    uncured = expit([state.drawn[0] for state in states])
    assert uncured.min() > stats.beta.ppf(FALSE_ALARM / 200, y["event"].sum(), n - y["event"].sum())
    assert np.ptp(uncured) > 0.2


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_short_study(setting):
    table = summarise(replicate_all({setting: partial(replicate, setting, n_imputations=3, max_iter=4)}, 8))
    assert_study(table.xs("imputed", level="method"), bias=0.03)


def test_numbered_strata_are_imputed_among_their_values_and_by_the_outcome():
    rng, n = np.random.default_rng(0), 600
    centre = rng.choice([3, 10, 250], n)
    y = ck.survival_outcome(np.ones(n), rng.weibull(3, n) * centre)
    X = pd.DataFrame({"centre": np.where(np.arange(n) % 3, centre, np.nan), "id": [f"p{k}" for k in range(n)]})
    model = ck.SurvivalRegression(strata="centre", cluster="id")
    imputer = ck.CureImputer(model, n_imputations=2, max_iter=20, random_state=0).fit(X, y)
    rows, drawn = imputer.imputed_values("centre")
    assert set(drawn.ravel()) == {3, 10, 250}
    assert (drawn == centre[rows]).mean() > 0.8  # a third by chance
    assert imputer.complete(0)[0]["id"].equals(X["id"])
    assert imputer.transform(X[:6])["centre"].isin([3, 10, 250]).all()
    with pytest.raises(ValueError, match="must be imputed among its levels"):
        imputer.set_params(column_types={"centre": "normal"}).fit(X, y)


@pytest.mark.parametrize(
    ("imputer", "model", "message"),
    [
        (ck.CureImputer(), ck.MixtureCure(cluster="x"), "'x', which cluster names, is missing in rows 0"),
        (ck.CureImputer(), ck.NonMixtureCure(background=life_table()), "'age', by which the life table is read, is"),
        (ck.CureImputer(method="approx"), ck.MixtureCure("gamma"), "method='approx' .* cannot follow baseline='gamma'"),
        (ck.CureImputer(impute_event_times=True), ck.SurvivalRegression(), "a model other than MixtureCure"),
        (ck.CureImputer(method="log_time"), ck.MixtureCure(strata="site"), "cannot follow strata"),
        (ck.LMARImputer(), ck.MixtureCure(ties="grouped", strata="site"), "cannot follow ties='grouped' or strata"),
        (ck.LMARImputer(), ck.MixtureCure("weibull", background="expected"), "cannot follow background"),
        (ck.LMARImputer(), ck.NonMixtureCure(), "cannot follow NonMixtureCure"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_followed_is_refused(imputer, model, message):
    X, y = cohort()
    X.loc[0, "x"] = np.nan
    with pytest.raises(ValueError, match=message):
        ck.PooledEstimator(imputer, model).fit(X.assign(age=60 + X["x"]), y)


@pytest.mark.parametrize("imputer", [ck.LMARImputer(), ck.CureImputer(method="white_royston")], ids=repr)
def test_delayed_entry_is_refused_where_it_is_not_followed(imputer):
    with pytest.raises(ValueError, match="cannot follow delayed entry"):
        imputer.fit(*cohort(entry=True))


def test_the_terms_for_delayed_entry_stay_the_same_from_sweep_to_sweep():
    """A column's model carries its coefficients on, so terms that changed would make the streams drift."""
    family, states = draws_of(model_of("mixture", "cox"), *cohort(entry=True), 1)
    values = family.table.values
    others = np.column_stack([np.ones(len(values)), values[:, 1]])
    moved = replace(states[0], mode=2 * states[0].mode, drawn=2 * states[0].drawn)
    first, second = (family.predictors(state, values, 0, others) for state in (states[0], moved))
    np.testing.assert_array_equal(first, second)
    by_entry = first[np.argsort(family.follow_up.entry), 0]
    assert (np.diff(by_entry) >= 0).all()
    assert by_entry[0] < 0 < by_entry[-1]


@pytest.mark.filterwarnings("ignore:.*enter between visits")
def test_subjects_whose_event_is_left_out_do_not_shift_the_imputations_of_the_others():
    rng, n = np.random.default_rng(0), 30_000
    x, late = rng.normal(size=n), rng.random(n) < 0.5
    time, entry = rng.exponential(size=n) / (0.7 * np.exp(x)), rng.uniform(0, 1, n) * late
    x, late, time, entry = (each[time > entry] for each in (x, late, time, entry))
    y, hidden = ck.survival_outcome(time <= 4, np.minimum(np.ceil(time), 4), entry), rng.random(len(x)) < 0.4
    X = pd.DataFrame({"x": np.where(hidden, np.nan, x), "late": late})
    imputer = ck.CureImputer(ck.SurvivalRegression(ties="grouped"), n_imputations=1, max_iter=8, random_state=0)
    errors = (imputer.fit(X, y).complete(0)[0]["x"] - x)[hidden & late & (time > 1)]
    assert abs(errors.mean()) < Z * errors.sem()
