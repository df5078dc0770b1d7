"""A class has one number: in latent_effect, in the imputer's results, in the pooled fit, and across a grid."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import curekit as ck
from curekit.pooling._classes import aligned_models, class_probabilities
from tests.checks import Z

pytestmark = pytest.mark.filterwarnings("ignore:The imputation streams did not converge")


def imputer(**options):
    return ck.LMARImputer(missingness={"y": ["latent"]}, max_iter=10, n_imputations=3, random_state=0, **options)


def mixture():
    return ck.GLMMixture(features={"component": ["x"], "membership": []}, n_init=3, random_state=0)


def test_the_origin_of_an_auxiliary_column_does_not_number_the_classes():
    rng = np.random.default_rng(0)
    x, age, high = rng.normal(size=800), rng.normal(0, 10, 800), rng.random(800) < 0.4
    y = x + np.where(high, 4 + 0.05 * age, -0.05 * age) + rng.normal(size=800)
    y[rng.random(800) < expit(2 * high - 1)] = np.nan
    pooled = ck.PooledEstimator(imputer(latent_effect=2.0), mixture())
    centred = pooled.fit(pd.DataFrame({"x": x, "age": age}), y).summary()
    pd.testing.assert_frame_equal(pooled.fit(pd.DataFrame({"x": x, "age": age + 60}), y).summary(), centred, rtol=1e-4)
    row = centred.loc["membership_1", "intercept"]
    assert abs(row["coef"] - logit(0.4)) < Z * row["se"]
    assert (pooled.imputer_.latent_ == high).mean() > 0.5


def crossing_lines(seed):
    """The intercepts are equal, so their order is chance."""
    rng = np.random.default_rng(seed)
    x, steep = rng.normal(size=300), rng.random(300) < 0.3
    y = np.where(steep, 2 * x, -x) + 0.7 * rng.normal(size=300)
    return pd.DataFrame({"x": x}), np.where(rng.random(300) < 0.3, np.nan, y)


@pytest.mark.parametrize("seed", range(3))
def test_the_fits_follow_the_imputer(seed):
    pooled = ck.PooledEstimator(imputer(latent_effect=1.0), ck.make_pipeline(mixture())).fit(*crossing_lines(seed))
    fits, imputed = pooled.estimators_, pooled.imputer_
    slope = imputed.trace_["component_1/x"].mean()
    assert np.sign(pooled.params_["component_1", "x"]) == np.sign(slope)
    for fit in fits:
        fit[-1]._renumber([1, 0])
    assert all(np.sign(model.params_["component_1", "x"]) == np.sign(slope) for model in aligned_models(fits, imputed))
    with pytest.warns(ck.IdentifiabilityWarning, match="changed places"):
        aligned_models(fits, imputed, class_probabilities(fits, imputed)[:, ::-1])


def test_a_grid_keeps_the_numbers_of_its_first_point():
    """Ordered by intercept, the model in x + 5 would number the components the other way from that in x - 5."""
    X, y = crossing_lines(0)
    X = pd.DataFrame({"up": X["x"] + 5, "down": X["x"] - 5})
    grid = {
        "estimator__features": [{"component": [name], "membership": []} for name in X],
        "imputer__latent_effect": [-2.0, 2.0],
    }
    table = ck.sensitivity_analysis(ck.PooledEstimator(imputer(), mixture()), X, y, grid).table
    assert (table.query("submodel == 'component_1' and term in ['up', 'down']")["coef"] < 0).sum() == 4
    shares = table.query("submodel == 'membership_1'")["coef"].to_numpy().reshape(2, 2)
    assert (shares[:, 0] < shares[:, 1]).all()


def test_a_grid_over_the_number_of_components():
    pooled = ck.PooledEstimator(imputer().set_params(missingness=None), mixture())
    table = ck.sensitivity_analysis(pooled, *crossing_lines(0), {"estimator__n_components": [1, 2]}).table
    assert table.groupby("estimator__n_components")["submodel"].nunique().tolist() == [1, 3]
