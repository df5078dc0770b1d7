"""Imputed outcomes follow the terms that a pipeline's steps make of complete columns."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures

import curekit as ck

N = 3000
X = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 2)), columns=["a", "b"])
TERMS = {"product": (X["a"] * X["b"], -2), "square": (X["b"] ** 2, -1)}


def pooled(imputer, model):
    return ck.PooledEstimator(imputer, ck.make_pipeline(PolynomialFeatures(include_bias=False), model))


def visits(term):
    rng = np.random.default_rng(1)
    y = pd.DataFrame(rng.normal(size=(N, 3)) + rng.normal(size=(N, 1)) + np.outer(term, [0, 1, 2]))
    y.iloc[::2, 1:] = np.nan
    return y


@pytest.mark.parametrize("model", [None, ck.LinearMixedModel(random="slope")], ids=["mmrm", "mixed"])
@pytest.mark.parametrize("kind", TERMS)
def test_missed_visits(kind, model):
    term, position = TERMS[kind]
    fit = pooled(ck.DropoutImputer(model, n_imputations=3, random_state=0), ck.VisitRegression()).fit(X, visits(term))
    row = fit.summary().iloc[position]
    assert abs(row["coef"] - 2) < 4 * row["se"] < 0.5


def test_unknown_causes():
    rng = np.random.default_rng(2)
    cause, time = 1.0 + (rng.random(N) > expit(2 * X["a"] * X["b"])), rng.exponential(size=N)
    full = ck.competing_risks_outcome(cause, time, censored=[])
    y = ck.competing_risks_outcome(np.where(np.arange(N) % 2, cause, np.nan), time, censored=[])
    model = pooled(ck.CauseImputer(n_imputations=3, random_state=0), ck.CauseSpecificCox())
    found, expected = (model.fit(X, each).summary().loc["cause[1]"].iloc[-2] for each in (y, full))
    assert abs(found["coef"] - expected["coef"]) < 4 * found["se"] < expected["coef"] / 2


def test_a_term_that_cannot_be_followed_is_named():
    step = FunctionTransformer(lambda X: X.assign(larger=X.max(axis=1)))
    model = ck.PooledEstimator(ck.DropoutImputer(n_imputations=2), ck.make_pipeline(step, ck.VisitRegression()))
    with pytest.warns(ck.CurekitWarning, match="cannot follow what the pipeline makes of 'a', 'b'"):
        model.fit(X, visits(X["a"]))
