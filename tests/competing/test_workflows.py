"""Every model in searches, with text causes, and on the awkward inputs that depend on the cause."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import curekit as ck

from . import plain

MODELS = [
    ck.PseudoValueCIF(),
    ck.CauseSpecificCox(),
    *(ck.ParametricCompetingRisks(formulation=name) for name in ("hazard", "incidence", "vertical")),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=str)


def data(model):
    return plain.three_causes(400, 0 if isinstance(model, ck.CauseSpecificCox) else 0.3)


@each_model
def test_last_step_of_a_pipeline_under_a_search(model):
    X, y = data(model)
    X.loc[::10, "z"] = np.nan
    imputer = ck.CauseImputer(n_imputations=1, random_state=0)
    pipeline = make_pipeline(imputer, StandardScaler(), model)
    grid = {f"{pipeline.steps[-1][0]}__features": [[], [0]]}
    scoring = {"c": ck.metrics.cause_concordance_scorer, "brier": ck.metrics.cause_brier_scorer}
    scoring["own"] = lambda fitted, X, y: fitted.score(X, y)
    search = GridSearchCV(pipeline, grid, scoring=scoring, refit="brier", cv=2, error_score="raise").fit(X, y)
    assert search.best_index_ == 1
    if isinstance(model, ck.CauseSpecificCox):  # `score` shares out unknown causes by the imputed X, a scorer by X
        np.testing.assert_allclose(search.cv_results_["mean_test_own"], search.cv_results_["mean_test_c"])
    assert search.cv_results_["mean_test_c"][0] == pytest.approx(0.5)


@pytest.mark.parametrize("scorer", [None, ck.metrics.cause_concordance_scorer, ck.metrics.cause_brier_scorer])
def test_a_pooled_model_under_a_search(scorer):
    pooled = ck.PooledEstimator(ck.CauseImputer(n_imputations=2, random_state=0), ck.CauseSpecificCox())
    search = GridSearchCV(pooled, {"estimator__features": [[], ["x"]]}, scoring=scorer, cv=2, error_score="raise")
    assert search.fit(*plain.three_causes(2000, 0.3)).best_index_ == 1


@each_model
def test_text_causes(model):
    X, y = data(model)
    text = pd.Series(y["cause"]).map({0: "alive", 1: "a", 2: "b", 3: "c"})
    named = clone(model).set_params(cause="b").fit(X, ck.competing_risks_outcome(text, y["time"], censored="alive"))
    numbered = clone(model).set_params(cause=2).fit(X, y)
    np.testing.assert_array_equal(named.summary(), numbered.summary())
    np.testing.assert_array_equal(named.predict(X), numbered.predict(X))
    assert named.causes_ == ("a", "b", "c")


@pytest.mark.parametrize("model", [*MODELS, ck.CauseImputer()], ids=str)
def test_a_cause_that_never_occurs(model):
    with pytest.raises(ValueError, match=r"cause=4 never occurs.*1, 2, 3"):
        clone(model).set_params(cause=4).fit(*data(model))


@each_model
def test_an_event_last_and_a_single_cause(model):
    X, y = data(model)
    cause = np.where(y["time"] == y["time"].max(), 1, y["cause"])
    for codes in (cause, np.minimum(cause, 1)):
        fitted = clone(model).fit(X, ck.competing_risks_outcome(codes, y["time"]))
        assert np.isfinite(fitted.summary()).all(axis=None)
        assert np.isfinite(fitted.predict(X)).all()


@each_model
@pytest.mark.parametrize("cause", [0, 2])
def test_separation(model, cause):
    X, y = data(model)
    X["marker"] = (y["cause"] == cause) & (X.index % 3 == 0)
    with pytest.warns(ck.CurekitWarning) as caught:
        table = clone(model).fit(X, y).summary()
    assert any("marker" in str(w.message) and "separation" in str(w.message) for w in caught)
    assert np.isfinite(table[["coef", "se"]]).all(axis=None)
