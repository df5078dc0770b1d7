import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import CoxPHSurvivalAnalysis

import curekit as ck

X, y = ck.datasets.make_cure_data(300, random_state=0)


def pooled(estimator, **options):
    return ck.PooledEstimator(ck.CureImputer(method="log_time", n_imputations=3, random_state=0, **options), estimator)


def test_it_equals_imputing_fitting_and_pooling_by_hand():
    model = pooled(ck.MixtureCure()).fit(X, y)
    fits = [ck.MixtureCure().fit(*pair) for pair in model.imputer_.completed()]
    pd.testing.assert_frame_equal(
        model.summary().rename_axis(columns=None),
        ck.pool([f.params_ for f in fits], [f.covariance_ for f in fits]).summary(),
    )
    filled, times = model.imputer_.transform(X), [100, 2000]
    expected = np.mean([fit.predict_survival_function(filled, times) for fit in fits], axis=0)
    np.testing.assert_allclose(model.predict_survival_function(filled, times=times), expected)
    np.testing.assert_allclose([curve(times) for curve in model.predict_survival_function(filled)], expected)
    assert model.score(X, y) == pytest.approx(ck.metrics.concordance_scorer(model, X, y))
    assert "predict_cure_probability" in dir(model)
    assert not hasattr(model, "predict_state_occupancy")


def test_terms_are_found_by_name():
    model = pooled(ck.MixtureCure()).fit(X, y)
    assert model.wald_test("intercept") == model.wald_test(("incidence", "intercept"))
    assert model.wald_test((("incidence", "x2"), ("latency", "x2"))).df1 == 2
    with pytest.raises(ValueError, match="several submodels"):
        model.wald_test(["x2"])
    with pytest.raises(ValueError, match="no term 'x3'"):
        model.wald_test(["x3"])


def test_the_imputer_adopts_the_analysis_model_unless_it_has_one():
    analysis = ck.MixtureCure("weibull", ["x1", "x2", ("x1", "x2")])
    model = pooled(analysis).fit(X, y)
    assert model.imputer_.model_.get_params() == analysis.get_params()
    assert model.imputer.model is None
    assert pooled(analysis, model=ck.MixtureCure()).fit(X, y).imputer_.model_.baseline == "cox"
    scaled = ck.make_pipeline(StandardScaler().set_output(transform="pandas"), analysis)
    assert pooled(scaled).fit(X, y).imputer_.model_.baseline == "weibull"


def test_a_pipeline_that_renames_the_columns():
    model = pooled(sklearn.pipeline.make_pipeline(StandardScaler(), ck.MixtureCure(features=["x1"]))).fit(X, y)
    assert model.summary().index.tolist() == [("incidence", "intercept"), ("incidence", "x1"), ("latency", "x1")]
    assert model.predict_cure_probability(X).shape == (300,)


def test_features_that_the_imputer_cannot_follow():
    steps = ck.make_pipeline(StandardScaler(), ck.MixtureCure("weibull", ["x0", "x1", ("x0", "x1")]))
    assert pooled(steps).fit(X.to_numpy(), y).imputer_.model_.features == ["x0", "x1", ("x0", "x1")]
    with pytest.warns(ck.CurekitWarning, match="cannot follow the features"):
        adopted = pooled(steps).fit(X, y).imputer_.model_
    assert (adopted.baseline, adopted.features) == ("weibull", None)


def test_a_foreign_estimator_predicts_and_says_why_it_has_no_summary():
    model = pooled(CoxPHSurvivalAnalysis()).fit(X, y)
    filled = model.imputer_.transform(X[:2])
    expected = np.mean([fit.predict_cumulative_hazard_function(filled)[1](500) for fit in model.estimators_])
    assert model.predict_cumulative_hazard_function(X[:2])[1](500) == pytest.approx(expected)
    assert -0.25 < ck.metrics.integrated_brier_scorer(model, X, y) < 0
    with pytest.raises(ValueError, match="CoxPHSurvivalAnalysis has no params_ and covariance_"):
        model.summary()


def test_weights_are_routed_to_the_estimator():
    complete, weight = X.fillna(0), np.arange(300) % 3
    train, test = np.arange(250), np.arange(250, 300)
    with sklearn.config_context(enable_metadata_routing=True):
        model = pooled(ck.MixtureCure().set_fit_request(sample_weight=True))
        result = cross_validate(
            model, complete, y, cv=[(train, test)], params={"sample_weight": weight}, return_estimator=True
        )
    expected = ck.MixtureCure().fit(complete[:250], y[train], sample_weight=weight[train])
    np.testing.assert_allclose(result["estimator"][0].params_, expected.params_)
    with pytest.warns(ck.CurekitWarning, match="not the imputer"):
        pooled(ck.MixtureCure()).fit(X, y, sample_weight=weight)


def test_swapped_arguments():
    with pytest.raises(ValueError, match=r"PooledEstimator\(imputer, estimator\)"):
        ck.PooledEstimator(ck.MixtureCure(), ck.CureImputer()).fit(X, y)


def test_a_search_inside_predicts_as_its_choice_does():
    X, y = ck.datasets.make_cure_data(300, random_state=0)
    imputer = ck.CureImputer(n_imputations=2, random_state=0)
    with pytest.warns(ck.CurekitWarning, match="Put the search outside"):
        search = ck.PooledEstimator(imputer, GridSearchCV(ck.MixtureCure(), {"alpha": [0.0]}, cv=2)).fit(X, y)
    plain = ck.PooledEstimator(imputer, ck.MixtureCure()).fit(X, y)
    np.testing.assert_allclose(search.predict_cure_probability(X), plain.predict_cure_probability(X))
    np.testing.assert_allclose(search.predict_survival_function(X)[0].y, plain.predict_survival_function(X)[0].y)


def test_results_show_as_tables_in_a_notebook():
    pooled = ck.PooledEstimator(ck.DropoutImputer(n_imputations=2, random_state=0), ck.VisitRegression())
    result = ck.sensitivity_analysis(pooled, *ck.datasets.load_btheb(), {"imputer__shift": [0, 1]})
    assert "<td>length[&gt;6m]</td>" in result._repr_html_()
    assert "2 imputations</p><div>" in ck.pool([[1.0], [2.0]], [[[1.0]], [[1.0]]])._repr_html_()
