"""The importances that scikit-learn's selectors rank columns by."""

import numpy as np
import pytest
from scipy import stats
from sklearn.feature_selection import RFE, RFECV, SelectFromModel

import curekit as ck

X, y = ck.datasets.make_cure_data(1500, missing=None, n_features=6, random_state=0)


def test_they_have_the_p_values_of_the_tests_of_whole_columns():
    table, outcome = ck.datasets.load_colon()
    table = table[["rx", "sex", "age", "extent"]]
    model = ck.MixtureCure(features="rx + ns(age, 3) + extent").fit(table, outcome)
    p_values = model.anova().loc["all", "p_value"].to_numpy()
    np.testing.assert_allclose(2 * stats.norm.sf(model.feature_importances_), np.insert(p_values, 1, 1.0))
    assert not hasattr(ck.MixtureCure(), "feature_importances_")


def test_a_pool_counts_the_variance_between_imputations():
    table, outcome = ck.datasets.make_cure_data(300, random_state=0)
    with pytest.warns(ck.ConvergenceWarning):
        model = ck.PooledEstimator(ck.CureImputer(max_iter=2, random_state=0), ck.SurvivalRegression()).fit(
            table, outcome
        )
    np.testing.assert_allclose(model.feature_importances_, abs(model.summary().eval("coef / se")))


def test_a_lasso_keeps_the_columns_that_it_did_not_set_to_zero():
    table = X * [1e6, 1, 1, 1, 1, 1]
    selector = SelectFromModel(ck.SurvivalRegression(alpha=0.08, l1_ratio=1), threshold=1e-5).fit(table, y)
    np.testing.assert_array_equal(selector.get_support(), selector.estimator_.params_ != 0)
    assert 2 <= selector.get_support().sum() < 6


def test_elimination_predicts_and_is_scored_with_the_columns_kept():
    chosen = RFE(ck.MixtureCure(), n_features_to_select=2).fit(X, y)
    assert list(chosen.get_feature_names_out()) == ["x1", "x2"]
    kept, scorer = X[["x1", "x2"]], ck.metrics.integrated_brier_scorer
    assert scorer(chosen, X, y) == pytest.approx(scorer(ck.MixtureCure().fit(kept, y), kept, y))
    assert RFECV(ck.MixtureCure(), cv=2, scoring=scorer).fit(X, y).support_[:2].all()
