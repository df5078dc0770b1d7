"""The models of one event against R.

Cox fits are from survival 3.8-12, and parametric ones from flexsurv 2.3.2, flexsurvcure 1.3.3 and rstpm2 1.7.1.
myeloma.csv is `myeloma` of survival (LGPL 2 or later). The colon trial's weights, clusters and entries are made up.
"""

from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import curekit as ck
from curekit.datasets._files import read_data
from tests.checks import reference

COX, PARAMETRIC = reference("one_event_cox"), reference("one_event_parametric")
TERMS = ["rx", "age10", "sex"]
BASELINES = {"exp": "exponential", "weibullPH": "weibull", "lnorm": "lognormal", "llogis": "loglogistic"}
BASELINES["gengamma"] = "generalized_gamma"


@cache
def colon():
    data = read_data("colon")
    X = pd.DataFrame({"rx": pd.Categorical(data["rx"], ["Obs", "Lev", "Lev+5FU"]), "age10": (data["age"] - 60) / 10})
    X = X.assign(sex=data["sex"], node4=data["node4"], age=data["age"], year=1985, group=data["id"] % 40)
    X["table_sex"] = np.where(X["sex"], "male", "female")
    profiles = X[:2].assign(rx=["Obs", "Lev+5FU"], age10=[0, 1], sex=[0, 1], node4=[0, 1], age=[60, 70])
    return data, X, profiles.assign(table_sex=["female", "male"])


@cache
def myeloma(unit):
    data = pd.read_csv(Path(__file__).parent.parent / "reference" / "myeloma.csv")
    y = ck.survival_outcome(data["death"], data["futime"] / unit, data["entry"] / unit)
    return pd.DataFrame({"year10": (data["year"] - 80) / 10}), y, pd.DataFrame({"year10": [0, 1]})


def outcome(data, name, entry=None):
    return ck.survival_outcome(data[name], data[f"{name}_time"] / 365.25, entry)


def us_table(multiplier=1.0):
    return ck.LifeTable(ck.datasets.load_us_life_table(), multiplier=multiplier, columns={"sex": "table_sex"})


@pytest.mark.parametrize("name", COX)
def test_cox(name):
    expected, kind, (data, X, profiles) = COX[name], name.rpartition("_")[0], colon()
    y, times, options = outcome(data, "recurrence"), [0.5, 1, 2, 5], {"features": TERMS}
    weight = {"weights_robust": 0.5 + data["id"] % 7 / 4, "weights_frequency": 1 + data["id"] % 3}.get(kind)
    options |= {"strata": "node4"} if kind == "strata" else {"cluster": "group"} if kind == "cluster" else {}
    options |= {"covariance": "robust"} if kind.endswith("robust") else {}
    options |= {"features": "rx + sex + ns(age, 3)"} if kind == "ns" else {}
    if kind == "myeloma":
        (X, y, profiles), times, options = myeloma(1), [365, 730, 1825, 3650], {}
    elif kind.startswith("stacked"):
        X = pd.concat([X.assign(event=event, id=data["id"].astype(str) + "th") for event in ("recurrence", "death")])
        y, options = np.concatenate([y, outcome(data, "death")]), options | {"strata": "event", "cluster": "id"}
    model = ck.SurvivalRegression(ties=name.rpartition("_")[2], **options).fit(X, y, weight)
    same = slice(3 if kind == "ns" else None)  # a spline's coefficients belong to its basis
    np.testing.assert_allclose(model.params_[same], expected["coef"][same], atol=1e-6, rtol=0)
    np.testing.assert_allclose(model.summary()["se"][same], expected["se"][same], rtol=1e-4)
    assert model.log_likelihood_ == pytest.approx(expected["loglik"], abs=1e-4)
    if "survival" not in expected:
        return
    np.testing.assert_allclose(model.predict_survival_function(profiles, times), expected["survival"], atol=1e-6)

    # The fitted state holds the joint error of the baseline and the coefficients.
    curves, values = model._curves, model._read_complete(profiles)
    steps, terms = curves.baseline, curves.latency.matrix(values)
    for row, se in enumerate(expected["se_cumhaz"]):
        first, stop = steps.edges[row * (kind == "strata") :][:2]
        k = first + np.searchsorted(steps.times[first:stop], times, side="right") - 1
        slopes = steps.errors.slopes[k] + np.outer(np.cumsum(steps.increments[first:])[k - first], terms[row])
        variance = np.cumsum(steps.errors.variances[first:])[k - first] + (slopes @ curves.covariance * slopes).sum(1)
        np.testing.assert_allclose(np.exp(terms[row] @ curves.coefficients) * np.sqrt(variance), se, rtol=1e-4)


def in_our_terms(expected):
    """Yield each of flexsurv's coefficients as our label, value and standard error."""
    timing, dist = "outcome" if expected["kind"] == "none" else "latency", expected["dist"]
    lead = "log_scale" if dist in ("exp", "weibullPH", "gompertz") else "gamma0" if dist == "spline" else "intercept"
    shapes = {"sdlog": "log_sigma", "sigma": "log_sigma", "shape": "log_shape"}
    shapes |= {"llogis": {"shape": "log_sigma"}, "gompertz": {"shape": "shape"}}.get(dist, {})
    for name, coef, se in zip(expected["terms"], expected["coef"], expected["se"], strict=True):
        parameter, term = name.split(":")
        term = f"rx[{term[2:]}]" if term.startswith("rx") else term
        if parameter == "theta":
            yield ("incidence", term), coef if expected["link"] == "loglog" else -coef, se
        elif parameter in shapes:
            yield (timing, shapes[parameter]), -coef if dist == "llogis" else coef, se
        elif parameter in ("Q", "gamma1", "gamma2", "gamma3"):
            yield (timing, parameter), coef, se
        elif dist == "weibull":  # time ratios, which are minus our log hazard ratios over the shape
            shape = np.exp(expected["coef"][expected["terms"].index("shape:intercept")])
            yield (timing, "log_scale" if term == "intercept" else term), -coef * shape, None
        else:
            yield (timing, lead if term == "intercept" else term), -coef if dist == "gamma" else coef, se


@pytest.mark.filterwarnings("ignore:The survival curve has no plateau", "ignore:Relative survival has no plateau")
@pytest.mark.parametrize("name", [name for name in PARAMETRIC if "/" in name])
def test_parametric(name):
    expected, source, (data, X, profiles) = PARAMETRIC[name], name.partition("/")[0], colon()
    y, times, features, options = outcome(data, "recurrence"), [0.5, 1, 2, 5, 8, 20], TERMS, {}
    if source == "entry":
        entry = 45 * (data["id"] % 10)
        kept = data["recurrence_time"] > entry
        X, y, times = X[kept], outcome(data[kept], "recurrence", entry[kept] / 365.25), [0.5, 1, 2, 5, 20]
    elif source == "myeloma":
        (X, y, profiles), times, features = myeloma(365.25), [1, 2, 5, 10, 20], ["year10"]
    elif source == "background":
        y, options = outcome(data, "death"), {"background": us_table(1.5 if "smr" in name else 1.0)}
    baseline, boundary = BASELINES.get(expected["dist"], expected["dist"]), name.startswith("myeloma/mixture")
    both = {"incidence": [] if boundary else features, "latency": features}
    if expected["kind"] == "none":
        model = ck.SurvivalRegression(baseline, features, **options)
    elif expected["kind"] == "mixture":
        model = ck.MixtureCure(baseline, both, **options)
    else:
        both["latency"] = features if any("theta" not in t and "sex" in t for t in expected["terms"]) else []
        model = ck.NonMixtureCure(baseline, both, "logit" if expected["link"] == "logistic" else "loglog", **options)
    with pytest.warns(ck.IdentifiabilityWarning, match="boundary: the cure fraction") if boundary else nullcontext():
        table = model.fit(X, y).summary()

    assert len(table) == len(expected["terms"])
    for label, coef, se in in_our_terms(expected):
        if not (boundary and label[0] == "incidence"):
            assert table.loc[label, "coef"] == pytest.approx(coef, abs=1e-3), label
            assert se is None or table.loc[label, "se"] == pytest.approx(se, rel=0.01), label
    assert (model.log_likelihood_, model.aic_) == pytest.approx((expected["loglik"], expected["aic"]), abs=1e-3)
    np.testing.assert_allclose(model.predict_relative_survival(profiles, times), expected["survival"], atol=1e-4)
    np.testing.assert_allclose(model.predict_hazard(profiles, times, excess=True), expected["hazard"], atol=1e-4)
    if source != "background":
        np.testing.assert_allclose(model.predict_restricted_mean(profiles, 20), expected["rmst"], rtol=1e-4)
    if "cure_probability" in expected:
        np.testing.assert_allclose(model.predict_cure_probability(profiles), expected["cure_probability"], atol=1e-4)


def test_survival_from_all_causes():
    data, X, profiles = colon()
    model = ck.MixtureCure("weibull", TERMS, background=us_table()).fit(X, outcome(data, "death"))
    survival, means = zip(*((each["survival"], each["rmst"]) for each in PARAMETRIC["all_cause"]), strict=True)
    np.testing.assert_allclose(model.predict_survival_function(profiles, [0.5, 1, 2, 5, 8, 20]), survival, atol=1e-4)
    np.testing.assert_allclose(model.predict_restricted_mean(profiles, 20), means, rtol=1e-4)


def test_the_flexible_cure_model():
    (data, X, profiles), expected = colon(), PARAMETRIC["flexible_cure"]
    model = ck.NonMixtureCure("spline", TERMS, knots=np.exp(expected["knots"]), background=us_table())
    effects = model.fit(X, outcome(data, "death")).summary().loc["incidence"][1:]
    np.testing.assert_allclose(effects["coef"], expected["coef"], atol=1e-3)
    np.testing.assert_allclose(effects["se"], expected["se"], rtol=0.01)
    assert model.log_likelihood_ == pytest.approx(expected["loglik"], abs=1e-3)
    survival = model.predict_relative_survival(profiles, [0.5, 1, 2, 5, 8, 20])
    np.testing.assert_allclose(survival, expected["survival"], atol=1e-4)
    np.testing.assert_allclose(model.predict_cure_probability(profiles), expected["cure_probability"], atol=1e-4)
