"""Every standard error against the delta method done by brute force, on the models' own prediction methods."""

from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curekit as ck
from curekit._hazards import Breslow
from curekit.cure._fit import Problem
from curekit.cure._sample import read_sample
from curekit.cure._steps import CoxCureLikelihood
from curekit.multistate._likelihood import Likelihood
from tests.checks import jacobian

pytestmark = pytest.mark.filterwarnings(
    "ignore:The survival curve has no plateau", "ignore:The cure fraction hangs", "ignore:The event times are heavily"
)


def assert_delta_method(model, X, quantity, times, predict, x, covariance, rtol=1e-4):
    """`predict(x)` gives rows by cells. Both each row's error and that of their mean are checked."""
    slopes = jacobian(lambda at: predict(at).reshape(len(X), -1), x)
    for table, own, value in (
        (ck.predictions(model, X, quantity, times), slopes, predict(x)),
        (ck.standardize(model, X, None, quantity, times), slopes.mean(axis=0), predict(x).mean(axis=0)),
    )[: 1 + (quantity != "hazard")]:
        assert_allclose(table["estimate"], value.ravel(), rtol=max(rtol / 100, 1e-5), atol=1e-9)
        expected = np.sqrt(np.maximum(np.einsum("...i,ij,...j->...", own, covariance, own), 0)).ravel()
        assert_allclose(table["se"], expected, rtol=rtol, atol=rtol * 1e-2 * expected.max())


def changed(model, **attributes):
    model = copy(model)
    vars(model).update(attributes)
    return model


def one_event(model, X, quantity, times):
    if quantity == "cure":
        return model.predict_cure_probability(X)
    return getattr(model, "predict_" + {"survival": "survival_function"}.get(quantity, quantity))(X, times)


def small_trial(n=150):
    X, y = ck.datasets.make_cure_data(n, missing=None, random_state=1)
    X = X.assign(centre=np.arange(n) % 2, age=60 + 5 * X["x1"])
    return X, ck.survival_outcome(y["event"], np.ceil(y["time"] / 40) / 10)


TABLE = ck.LifeTable(pd.DataFrame({"age": np.arange(110), "hazard": 1e-4 * np.exp(np.arange(110) / 14)}))
BASELINES = ["exponential", "weibull", "gompertz", "spline", "lognormal", "loglogistic", "gamma", "generalized_gamma"]
PARAMETRIC = [ck.SurvivalRegression(baseline, ["x1", "x2"]) for baseline in BASELINES] + [
    ck.MixtureCure("weibull", ["x1", "x2"], strata="centre", background=TABLE),
    ck.MixtureCure("lognormal", ["x1"], cure_after=5.0),
    ck.NonMixtureCure("weibull", {"incidence": ["x1"], "latency": ["x2"]}),
    ck.NonMixtureCure("spline", ["x1"], link="logit"),
]


@pytest.mark.parametrize("model", PARAMETRIC, ids=lambda model: f"{type(model).__name__}-{model.baseline}")
def test_parametric_models_of_one_event(model):
    X, y = small_trial(400)
    curves = model.fit(X, y)._curves
    size, x = len(curves.coefficients), np.append(curves.coefficients, curves.baseline.theta)

    def at(x):
        baseline = replace(curves.baseline, theta=x[size:].reshape(curves.baseline.theta.shape))
        return changed(model, _curves=replace(curves, coefficients=x[:size], baseline=baseline))

    for quantity in model._quantities():
        times = None if quantity == "cure" else [3.0, 0.4, 7.0]
        predict = lambda x: one_event(at(x), X[:4], quantity, times)  # noqa: B023, E731
        assert_delta_method(model, X[:4], quantity, times, predict, x, curves.covariance, rtol=1e-3)


def inverse_information(value, x, step=2e-4):
    """Invert a Hessian that is made of the log-likelihood's values alone."""
    moves, hessian = step * np.eye(len(x)), np.zeros((len(x), len(x)))
    single, centre = [value(x + move) + value(x - move) for move in moves], value(x)
    for i, j in zip(*np.tril_indices(len(x)), strict=True):
        both = value(x + moves[i] + moves[j]) + value(x - moves[i] - moves[j])
        hessian[i, j] = hessian[j, i] = (both - single[i] - single[j] + 2 * centre) / (2 * step**2)
    return np.linalg.inv(-hessian)


@pytest.mark.parametrize("options", [{}, {"strata": "centre"}, {"ties": "grouped"}], ids=str)
@pytest.mark.parametrize("kind", [ck.MixtureCure, ck.SurvivalRegression])
def test_cox_baselines_against_the_whole_information_matrix(kind, options):
    X, y = small_trial()
    # With a cut-off at the last event, everyone left fails in the last interval, whose jump is then infinite.
    cut_off = {"cure_after": 8.0} if kind is ck.MixtureCure and "ties" in options else {}
    model = kind("cox", ["x1", "x2"], **{"ties": "breslow"} | options | cut_off).fit(X, y)
    sample, values = read_sample(model._specification(), copy(model), X, y)
    likelihood = CoxCureLikelihood(*Problem(sample, values[sample.order])._matrices, sample.follow_up)
    curves, size = model._curves, likelihood.size
    x = np.append(curves.coefficients, np.log(curves.baseline.increments))
    covariance = inverse_information(likelihood.value, x)

    def at(x):
        baseline = replace(curves.baseline, increments=np.exp(x[size:]))
        return changed(model, _curves=replace(curves, coefficients=x[:size], baseline=baseline))

    for quantity in model._quantities():
        times = None if quantity == "cure" else [3.0, 0.05, 0.4, 30.0]
        predict = lambda x: one_event(at(x), X[:4], quantity, times)  # noqa: B023, E731
        assert_delta_method(model, X[:4], quantity, times, predict, x, covariance, rtol=2e-3)


def occupancy_checks(model, X, at, x, covariance, rtol):
    times = [12.0, 3.0, 60.0]
    assert_delta_method(
        model, X, "occupancy", times, lambda x: at(x).predict_state_occupancy(X, times), x, covariance, rtol
    )
    if model.cure_fraction:
        assert_delta_method(model, X, "cure", None, lambda x: at(x).predict_cure_probability(X), x, covariance, rtol)


@pytest.mark.parametrize(
    "options",
    [{"recurrence_time_effect": True}, {"other_cause": "proportional", "cure_after": 45.0}, {"cure_fraction": False}],
    ids=str,
)
def test_multistate_weibull(options):
    X, y = ck.datasets.make_multistate_data(600, persistence=True, random_state=0)
    model = ck.MultistateCureEM(**options).fit(X, y)
    structure, x = model._parameters.structure, model._parameters.x
    to_user = jacobian(lambda x: structure.rows_in_user_units(x[None])[0], x)
    reported = model.covariance_.loc[structure.layout.labels, structure.layout.labels].to_numpy()
    covariance = np.linalg.solve(to_user, np.linalg.solve(to_user, reported).T)
    occupancy_checks(
        model, X[:3], lambda x: changed(model, _parameters=structure.weibull_parameters(x)), x, covariance, 1e-3
    )
    grid = (np.arange(600) + 0.5) / 20
    area = ck.predictions(model, X[:3], "restricted_mean", 30)["estimate"]
    assert_allclose(area, model.predict_survival_function(X[:3], grid).sum(axis=1) / 20, rtol=1e-4)


@pytest.mark.parametrize(("other_cause", "n", "grid"), [("equal", 400, 5), ("equal_baseline", 600, 3)])
def test_multistate_cox_against_the_whole_information_matrix(other_cause, n, grid):
    X, y = ck.datasets.make_multistate_data(n, persistence=True, random_state=0)
    coarse = {name: np.ceil(y[name] / grid) * grid for name in ("recurrence_time", "death_time")}
    y = ck.multistate_outcome(
        y["recurrence"], coarse["recurrence_time"], y["death"], coarse["death_time"] + y["recurrence"], y["persistent"]
    )
    model = ck.MultistateCureEM("cox", other_cause, ["x1"], "auto", recurrence_time_effect=True).fit(X, y)
    fitted = model._parameters
    values = X.to_numpy()
    options = {"baseline": "cox", "other_cause": other_cause, "cure_after": "auto", "cure_fraction": True}
    problem = ck.multistate._problem.Problem.read(model._schema, values, y, np.ones(len(y)), ["x1"], **options)
    likelihood = Likelihood(fitted.structure, problem.table(None, None).values, problem.histories)
    solved = ck.multistate._fit.climb(likelihood, fitted, None)[0].x
    # The baselines of partial likelihoods become parameters too, of the full likelihood that they maximise.
    partial = [part for part in likelihood.parts if getattr(part, "risk_sets", None) is not None]
    edges = np.cumsum([len(solved)] + [len(part.risk_sets.times) for part in partial])
    x = np.concatenate([solved, *(np.log(fitted.baselines[part.name].increments) for part in partial)])

    def value(x):
        total = likelihood(x[: edges[0]])[0]
        for part, jumps in zip(partial, np.split(x, edges)[1:], strict=False):
            best = part.objective.state(part.map @ x[: likelihood.size]).increments
            total += part.risk_sets.events @ (jumps - np.log(best) - np.exp(jumps) / best)
        return total

    def at(x):
        parameters = likelihood.parameters(x[: edges[0]])
        baselines = dict(parameters.baselines)
        for part, jumps in zip(partial, np.split(x, edges)[1:], strict=False):
            baselines[part.name] = Breslow(part.risk_sets.times, np.exp(jumps), part.risk_sets.events)
        baselines["other_death_uncured"] = baselines["other_death"]
        return changed(model, _parameters=replace(parameters, baselines=baselines))

    occupancy_checks(model, X[:3], at, x, inverse_information(value, x, 1e-3), 3e-3)


def test_cause_specific_cox_against_the_whole_information_matrix():
    X, y = ck.datasets.make_competing_risks(200, covariate="normal", unknown=0, random_state=0)
    time = np.ceil(y["time"] * 8) / 8
    model = ck.CauseSpecificCox().fit(X, ck.competing_risks_outcome(np.where(y["event"], y["cause"], 0), time))
    fitted, matrix = model._model, model._model.designs[0].matrix(X.to_numpy())
    jumps, at_risk = fitted.increments > 0, time[:, None] >= fitted.times
    x = np.append(fitted.solution.x, np.log(fitted.increments[jumps]))

    def increments(x):
        cells = np.zeros(jumps.shape)
        cells[jumps] = np.exp(x[2:])
        return cells

    def value(x):
        hazards, rows = np.exp(matrix * x[:2])[:, None] * increments(x), np.flatnonzero(y["event"])
        own = hazards[rows, np.searchsorted(fitted.times, time[rows]), y["cause"][rows].astype(int) - 1]
        return np.log(own).sum() - hazards[at_risk].sum()

    def predict(x):
        moved, times = changed(model, _model=changed(fitted.at(x[:2]), increments=increments(x))), [1.0, 0.01, 0.3]
        each = np.stack([moved.predict_cumulative_incidence(X[:4], times, cause) for cause in (1, 2)], axis=2)
        return np.dstack([1 - each.sum(axis=2), each])

    covariance = inverse_information(value, x)
    assert_delta_method(model, X[:4], "occupancy", [1.0, 0.01, 0.3], predict, x, covariance, 1e-3)
    assert_delta_method(model, X[:4], "incidence", [1.0, 0.01, 0.3], lambda x: predict(x)[:, :, 1], x, covariance, 1e-3)
