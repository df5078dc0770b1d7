import re
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.model_selection import GridSearchCV

import curekit as ck
from benchmarks import study_ordered
from benchmarks.study import replicate_all
from curekit.bayes.ordered._prior import ORDERED_PRIORS
from curekit.datasets._tables import CELL_MEANS
from tests.checks import FALSE_ALARM, Z, reference

pytestmark = pytest.mark.filterwarnings("ignore:The chains mixed poorly")
QUICK = {"n_chains": 2, "n_draws": 100, "n_warmup": 50, "random_state": 0}


def regressor(*args, **kwargs):
    return ck.OrderedSelectionRegressor(*args, **QUICK | kwargs)


def classifier(*args, **kwargs):
    return ck.OrderedSelectionClassifier(*args, **QUICK | kwargs)


@pytest.fixture(scope="module")
def fits():
    return {
        "toothgrowth": ck.OrderedSelectionRegressor("dose", random_state=0).fit(*ck.datasets.load_toothgrowth()),
        "esoph": ck.OrderedSelectionClassifier(random_state=0).fit(*ck.datasets.load_esoph()),
    }


def cell_draws(model):
    draws = [draws for name, draws in model.draws_.items() if name.startswith("cell_mean")]
    return np.stack(draws, axis=-1).reshape(-1, *model.cell_means_.shape)


@pytest.mark.parametrize("name", ["toothgrowth", "esoph"])
def test_against_jags(fits, name):
    """The reference is four long chains of JAGS, with the default prior."""
    model, expected = fits[name], reference("ordered_selection")[name]
    assert model.converged_
    assert [str(level) for level in model.cell_means_.index] == expected["rows"]
    assert list(model.cell_means_.columns) == [float(level) for level in expected["columns"]]
    assert (
        np.abs(model.cell_means_.to_numpy() - expected["cell_means"]) <= 0.15 * np.array(expected["cell_sds"])
    ).all()
    np.testing.assert_allclose(model.cell_sds_, expected["cell_sds"], rtol=0.15)
    for part in ("row_steps", "column_steps", "interactions"):
        np.testing.assert_allclose(getattr(model, f"{part}_"), expected[part], atol=0.1)


def test_the_order_of_the_rows_does_not_change_a_long_chain(fits):
    X, y = ck.datasets.load_toothgrowth()
    model = ck.OrderedSelectionRegressor("dose", n_chains=1, random_state=0).fit(X[::-1], y[::-1])
    np.testing.assert_allclose(model.draws_["residual.sd"][0], fits["toothgrowth"].draws_["residual.sd"][0])


def test_predictions_and_the_summary(fits):
    (X, y), model = ck.datasets.load_esoph(), fits["esoph"]
    table, cells = model.summary(), (X["alcohol"] - 1, X["tobacco"] - 1)
    assert list(table) == ["coef", "se", "lower", "upper", "inclusion", "rhat", "ess"]
    np.testing.assert_allclose(model.predict_proba(X)[:, 1], expit(cell_draws(model)).mean(axis=0)[cells])
    assert model.score(X, y) == np.mean((model.predict_proba(X)[:, 1] > 0.5) == y)
    assert table.loc[("interaction", "alcohol[3]:tobacco[2]"), "inclusion"] == model.interactions_.loc[3, 2]
    assert table.loc[("step", "tobacco[4] - tobacco[3]"), "inclusion"] == model.column_steps_[4]


def test_without_order_or_selection_it_is_least_squares():
    X, y = ck.datasets.load_toothgrowth()
    table = regressor(prior="none", n_draws=2000).fit(X, y).summary().loc["cell_mean"]
    cells = y.groupby([X["supplement"], X["dose"]], observed=True)
    se = np.sqrt(cells.var().mean() / 10 * 54 / 52)
    shrunk = cells.mean() - (cells.mean() - y.mean()) / 1001  # by the prior, with a variance of 100
    assert (np.abs(table["coef"] - shrunk.to_numpy()) < Z * se / np.sqrt(table["ess"])).all()
    assert (np.abs(table["se"] / se - 1) < Z / np.sqrt(table["ess"])).all()


@pytest.mark.parametrize(
    ("prior", "signs"), list(zip(cycle(ORDERED_PRIORS), [(1, 1), (-1, 1), (1, -1), (-1, -1), (0, -1), (-1, 0), (1, 0)]))
)
def test_directions(prior, signs):
    X, y = ck.datasets.make_ordered_data(100, setting=7, random_state=0)
    X = X * [sign or 1 for sign in signs]
    increasing = {name: sign > 0 for name, sign in zip(X, signs, strict=True) if sign}
    model = regressor("both" if all(signs) else next(iter(increasing)), prior, increasing=increasing).fit(X, y)
    means = cell_draws(model)
    assert all((sign * np.diff(means, axis=1 + axis) >= 0).all() for axis, sign in enumerate(signs))
    assert model.score(X, y) > 0.4

    # Steps and interactions are those of the cell means, at the reference levels.
    j, k = (-1 if sign < 0 < max(signs) else 0 for sign in signs)
    mean, coef = model.cell_means_.to_numpy(), model.params_
    np.testing.assert_allclose(coef["step"], np.r_[np.diff(mean[:, k]), np.diff(mean[j])], atol=1e-10)
    interactions = np.delete(np.delete(mean - mean[:, [k]] - mean[[j]] + mean[j, k], j, 0), k, 1)
    np.testing.assert_allclose(coef["interaction"], interactions.ravel(), atol=1e-10)
    assert model.interactions_.index.equals(model.cell_means_.index.delete(j))
    assert model.interactions_.columns.equals(model.cell_means_.columns.delete(k))


def test_a_falling_outcome_mirrors_a_rising_one():
    X, y = ck.datasets.load_toothgrowth()
    rising, falling = regressor("dose").fit(X, y), regressor("dose", increasing=False).fit(X, 1e6 - 1e3 * y)
    np.testing.assert_allclose(falling.cell_means_, 1e6 - 1e3 * rising.cell_means_)
    np.testing.assert_allclose(falling.params_["residual"], 1e3 * rising.params_["residual"])
    X, y = ck.datasets.load_esoph()
    rising, falling = classifier().fit(X, y), classifier(increasing=False).fit(X, np.where(y, "case", "control"))
    np.testing.assert_allclose(falling.predict_proba(X), rising.predict_proba(X)[:, ::-1], rtol=1e-6)


def test_the_order_of_a_categorical_counts_and_text_has_none():
    X, y = ck.datasets.load_toothgrowth()
    text = X.assign(dose=X["dose"].map({0.5: "low", 1: "medium", 2: "high"}))
    graded = text.astype({"dose": pd.CategoricalDtype(["low", "medium", "high"], ordered=True)})
    np.testing.assert_array_equal(regressor("dose").fit(graded, y).params_, regressor("dose").fit(X, y).params_)
    for unordered in (text, text.astype("category")):
        with pytest.raises(ValueError, match=r"'dose' is to be ordered.*ordered categorical"):
            regressor("dose").fit(unordered, y)
    with pytest.raises(ValueError, match="'supplement' is to be ordered"):
        regressor().fit(X, y)


def test_a_table_of_counts_is_its_subjects():
    X, y = ck.datasets.load_esoph()
    counts = X.assign(y=y).value_counts().reset_index()
    weighted = classifier().fit(counts[["alcohol", "tobacco"]], counts["y"], sample_weight=counts["count"])
    pd.testing.assert_frame_equal(weighted.summary(), classifier().fit(X, y).summary())


def test_a_level_without_weight_is_one_that_did_not_occur():
    X, y = ck.datasets.load_esoph()
    X, kept = X.astype(pd.CategoricalDtype([1, 2, 3, 4], ordered=True)), X["alcohol"] != 3
    with pytest.warns(ck.DataWarning, match="level 3.*reference level 1"):
        weighted = classifier().fit(X, y, sample_weight=kept).predict_proba(X)
    with pytest.warns(ck.DataWarning, match="level 3.*reference level 1"):
        np.testing.assert_array_equal(weighted, classifier().fit(X[kept], y[kept]).predict_proba(X))


def test_empty_cells_are_filled_from_the_margins():
    X, y = ck.datasets.make_ordered_data(3000, setting=4, random_state=0)
    kept = (X["a"] != X["b"]) | (X["a"] == 3)
    model = regressor(n_draws=500).fit(X[kept], y[kept])
    assert np.diag(model.cell_counts_)[:2].tolist() == [0, 0]
    assert (np.abs(model.cell_means_ - np.array(CELL_MEANS[4])) < Z * model.cell_sds_).all(axis=None)
    with pytest.warns(ck.IdentifiabilityWarning, match=r"'a\[1\], b\[1\]', 'a\[2\], b\[2\]' are empty"):
        regressor(prior="none").fit(X[kept], y[kept])


@pytest.mark.parametrize("prior", ["collapsed_hierarchy", "hierarchy"])
def test_effects_far_larger_than_the_noise(prior):
    X, noise = ck.datasets.make_ordered_data(90, setting=1, random_state=0)
    y = noise + 100 * np.array(CELL_MEANS[6])[X["a"] - 1, X["b"] - 1]
    model = regressor(prior=prior, n_chains=4, n_draws=500).fit(X, y)
    assert model.converged_
    assert (np.abs(model.cell_means_ - 2 - 100 * np.array(CELL_MEANS[6])) < Z * model.cell_sds_).all(axis=None)


def test_the_prior_alone():
    X, y = ck.datasets.load_toothgrowth()
    model = regressor("dose", prior_only=True, standardize=False, n_draws=2000).fit(X, y)
    for term, row in model.summary().loc["step"].iterrows():
        assert abs(row["inclusion"] - 0.5) < Z * 0.5 / np.sqrt(row["ess"]), term
    first = model.summary().iloc[0]
    assert abs(first["coef"]) < Z * 10 / np.sqrt(first["ess"])


def test_warnings():
    X, y = ck.datasets.load_toothgrowth()
    with pytest.warns(ck.DataWarning, match="falls with 'dose'.*increasing"):
        regressor("dose").fit(X, -y)
    with pytest.warns(ck.IdentifiabilityWarning, match="does not vary within cells"):
        assert np.isfinite(regressor("dose").fit(X[::10], y[::10]).params_).all()
    with pytest.warns(ck.IdentifiabilityWarning, match=r"dose\[0.5\]' \(separation\)"):
        assert np.isfinite(classifier("dose").fit(X, y > 24).params_).all()
    with pytest.warns(ck.DataWarning, match="far beyond what the prior expects"):
        regressor("dose", standardize=False).fit(X, 1e6 * y)
    with pytest.warns(ck.DataWarning, match="takes clear differences"), pytest.warns(ck.DataWarning, match="falls"):
        regressor("dose").fit(X, y + 100 * (X["dose"] == 1))
    with pytest.warns(ck.ConvergenceWarning, match="mixed poorly"):
        assert not regressor("dose").fit(X, y).converged_


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prior": "flat"}, "prior must be one of"),
        ({"hierarchy": None}, "hierarchy must be one of"),
        ({"ordered": ["dose"]}, "the one ordered column"),
        ({"increasing": "down"}, "increasing"),
        ({"increasing": {"supplement": False}}, "'supplement', which is not ordered"),
        ({"precision_rate": 0}, "precision_rate"),
        ({"residual_shape": -1}, "residual_shape"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        regressor(**{"ordered": "dose"} | arguments).fit(*ck.datasets.load_toothgrowth())


@pytest.mark.parametrize("make", [regressor, classifier])
def test_bad_outcomes(make):
    X, y = ck.datasets.load_esoph()
    for bad, message in [
        (y.mask(y.index == 3), r"missing \(NaN\) in rows 3"),
        (y.astype("Int64").mask(y.index == 3), r"missing \(NaN\) in rows 3"),
        (y.astype(float).where(y.index != 3, np.inf), "infinite in rows 3"),
        (0 * y, "nothing to learn"),
        (ck.survival_outcome(y, y + 1), "event times"),
    ]:
        with pytest.raises(ValueError, match=message):
            make().fit(X, bad)


def test_missing_factors_by_the_advice_of_the_error():
    rng = np.random.default_rng(0)
    a, b = rng.integers(2, size=(2, 3000))
    y = 0.3 * a + 0.3 * b + 2 * a * b + rng.normal(size=3000)
    X = pd.DataFrame({"a": np.where(rng.random(3000) < 0.4, np.nan, a), "b": b})
    with pytest.raises(ValueError, match="LMARImputer") as error:
        regressor().fit(X, y)
    imputer = eval(
        re.search(r"LMARImputer.*None\)", str(error.value))[0],
        {"LMARImputer": ck.LMARImputer, "GLMMixture": ck.GLMMixture},
    )
    pooled = ck.PooledEstimator(imputer.set_params(n_imputations=10, random_state=0), regressor(n_draws=200))
    row = pooled.fit(X, y).summary(level=1 - FALSE_ALARM).loc["interaction"].iloc[0]
    assert row["lower"] < 2 < row["upper"]  # an additive imputation gives 1.5


@pytest.mark.parametrize("binary", [False, True])
def test_a_reversal_warns(binary):
    rng = np.random.default_rng(0)
    a, b = rng.integers(3, size=2000), rng.integers(4, size=2000)
    model, X = (classifier if binary else regressor)("b"), pd.DataFrame({"a": a, "b": b})
    for mean, message in [
        ((a - 0.9) * b, r"to b\[3\] at a\[0\]"),
        (np.array([-2, 1, 2, 0])[b], r"b\[2\] to b\[3\], by"),
    ]:
        y = rng.logistic(mean)
        with pytest.warns(ck.DataWarning, match=message):
            model.fit(X, y > 0 if binary else y)


def test_a_search_prefers_the_right_direction():
    X, y = ck.datasets.make_ordered_data(300, setting=4, random_state=0)
    with pytest.warns(ck.DataWarning, match="rises"):
        search = GridSearchCV(regressor(), {"increasing": [False, True]}, cv=2).fit(X, y)
    assert search.best_params_ == {"increasing": True}
    assert len(ck.plotting.plot_traces(search)) == 6
    assert ck.plotting.plot_cell_means(search).get_xlabel() == "b"
    assert (
        search.best_estimator_.summary(exponentiate=True)
        .loc["residual"]
        .equals(search.best_estimator_.summary().loc["residual"])
    )


def test_progress_does_not_change_the_draws(capsys):
    X, y = ck.datasets.load_esoph()
    assert classifier(verbose=True).fit(X, y).summary().equals(classifier().fit(X, y).summary())
    assert "300/300" in capsys.readouterr().err


def test_the_study_finds_the_effects():
    results = replicate_all({"normal 6": study_ordered.SETTINGS["normal 6"]}, 3)
    found = results[results["prior"] == "collapsed_hierarchy"][list(study_ordered.EFFECTS)].mean()
    assert list(found.index[found > 0.8]) == ["A2", "B2", "A2B3", "A3B2", "A3B3"]
    assert study_ordered.inclusion(results).iloc[0].str.endswith("*").tolist() == (found > 0.8).tolist()
    assert (study_ordered.errors(results)["mse"] < 0.05).all()  # the cell averages have 0.018


def test_plots(fits):
    ax = ck.plotting.plot_cell_means(fits["esoph"], probability=True)
    np.testing.assert_array_equal(ax.images[0].get_array(), fits["esoph"].cell_probabilities_)
    assert ax.texts[0].get_text().endswith("n = 261")
    with pytest.raises(ValueError, match="needs a classifier"):
        ck.plotting.plot_cell_means(fits["toothgrowth"], probability=True)
    assert len(ck.plotting.plot_traces(fits["esoph"])) == 6
    (ax,) = ck.plotting.plot_traces(fits["toothgrowth"], ("residual", "sd"))
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], fits["toothgrowth"].draws_["residual.sd"])


def test_a_declared_order_of_classes_that_is_not_the_sorted_one_warns():
    X, y = ck.datasets.make_ordered_data(1000, setting=4, outcome="binary", random_state=0)
    named = pd.Categorical(np.where(y, "case", "control"), ["control", "case"])
    with pytest.warns(ck.CurekitWarning) as caught:
        classifier().fit(X, named)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "pass y == 'case'" in messages
    assert "The probability of 'control' falls" in messages


def test_a_pooled_residual_deviation_is_not_exponentiated():
    X, y = ck.datasets.make_ordered_data(200, random_state=0)
    fit = regressor().fit(X, y)
    pooled = ck.pool([fit.params_] * 2, [fit.covariance_] * 2).summary(exponentiate=True)
    np.testing.assert_allclose(pooled["coef"], fit.summary(exponentiate=True)["coef"])
    assert pooled.loc[("residual", "sd"), "coef"] == pytest.approx(fit.params_["residual", "sd"])


def test_terms_whose_keys_would_collide_keep_their_own_draws():
    X, y = ck.datasets.make_ordered_data(200, random_state=0)
    named = regressor().fit(X.set_axis(["a/b", "a|b"], axis=1), y)
    np.testing.assert_equal(named.summary().to_numpy(), regressor().fit(X, y).summary().to_numpy())
