"""Which missingness models are built, on which rows, and what is said of those that cannot be."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, log_expit

import curekit as ck
from curekit.impute._missingness import read_missingness
from tests.checks import Z

few_sweeps = pytest.mark.filterwarnings("ignore:The imputation streams did not converge")
DOSE = ck.LinearMixedModel(time_varying={"dose": ["d0", "d1", "d2"]})


def built(X, y, missingness="auto", latent_effect=None, model=None):
    table, family, outcome = ck.LMARImputer(model)._set_up(X, y)
    return {own.name: own for own in read_missingness(missingness, latent_effect, table, outcome, family.parts)}


def complete(columns, n=200, n_visits=3):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, len(columns))), columns=columns)
    level = 0.5 * X.to_numpy().sum(axis=1, keepdims=True) + rng.normal(size=(n, 1))
    return X, pd.DataFrame(level + rng.normal(size=(n, n_visits))), rng


def missing_together(n):
    X, y, rng = complete(["x", "a", "b", "c"], n)
    X[["a", "b", "c"]] = X[["a", "b", "c"]].mask(rng.random((n, 3)) < expit(2.2 * rng.normal(size=(n, 1)) - 1))
    return X, y


def assert_no_latent_effect(imputer):
    draws = imputer.trace_.query("sweep > 20").filter(like="latent")
    assert draws.shape[1]
    assert (draws.mean().abs() < Z * draws.std()).all()


@few_sweeps
def test_columns_that_go_missing_together_by_chance():
    imputer = ck.LMARImputer(ck.LinearMixedModel(), max_iter=80, n_imputations=2, random_state=0)
    assert_no_latent_effect(imputer.fit(*missing_together(1000)))
    assert {"missing[a]", "missing[b]"} < set(imputer.missingness_params_["c"].index)


@few_sweeps
def test_drop_out_on_the_last_value():
    X, y, rng = complete(["x"], 1000, 5)
    y.iloc[:, 1:] = y.iloc[:, 1:].mask((rng.random((1000, 4)) < expit(y.to_numpy()[:, :-1] - 2)).cumsum(axis=1) > 0)
    y.iloc[0] = np.nan
    imputer = ck.LMARImputer(ck.LinearMixedModel(), max_iter=80, n_imputations=2, random_state=0).fit(X, y)
    assert_no_latent_effect(imputer)
    draws = imputer.trace_.query("sweep > 20")["missingness[y]/y[previous]"]
    assert abs(draws.mean() - 1) < Z * draws.std()


def test_the_rows_of_the_hazard():
    X, y, _ = complete(["x"])
    y.iloc[0], y.iloc[1, 0], y.iloc[2, 1], y.iloc[3, 1:], y.iloc[4, 2] = [np.nan] * 5
    hazard = built(X, y, {"y": ["y[previous]"]})["y"]
    assert np.bincount(hazard.subject)[:6].tolist() == [1, 2, 2, 2, 3, 3]
    assert hazard.subject[hazard.missing == 1].tolist() == [0, 3, 4]
    previous = hazard.factors[:, -1] * hazard.units[-1]
    np.testing.assert_allclose(np.diff(previous[hazard.subject == 5])[1], y.iloc[5, 1] - y.iloc[5, 0])


def test_missingness_that_another_variable_settles():
    X, y, _ = complete(["a", "b", "c"])
    y.iloc[:60, 2] = X.iloc[:60, 0] = X.iloc[:90, 1] = X.iloc[:20, 2] = np.nan
    models = built(X, y)
    assert list(models) == ["b", "c", "y"]
    assert models["b"].subject.tolist() == list(range(60, 200))
    assert models["c"].subject.tolist() == list(range(60))


def test_a_model_of_some_subjects_says_nothing_of_the_others_classes():
    X, y = ck.datasets.make_lmar_data("mixture", 200, mechanism=None, random_state=0)
    X.iloc[:50, 0] = X.iloc[:120, 1] = np.nan
    model = built(X, y, {"x2": ["latent", "missing[x1]"]}, 2.0)["x2"]
    expected = np.repeat(log_expit([[np.inf, 0.5, -0.5], [np.inf, 2.5, -2.5]]), [50, 70, 80], axis=1)
    np.testing.assert_allclose(model.by_class(np.array([0.5]), (2, 200)), expected)


def test_time_varying_columns_are_modelled_at_seen_visits():
    X, y, _ = complete(["d0", "d1", "d2"])
    y.iloc[:60, 2] = X.iloc[:60, 2] = np.nan
    assert list(built(X, y, model=DOSE)) == ["y"]
    with pytest.warns(ck.DataWarning, match="'d2' have no effect"):
        assert not built(X, y, {"dose": ["latent"]}, model=DOSE)
    X.iloc[60, 2] = X.iloc[70:90, 1] = np.nan
    assert built(X, y, model=DOSE)["d2"].missing.sum() == 1
    models = built(X, y, {"dose": ["latent"]}, model=DOSE)
    assert {name: len(model.missing) for name, model in models.items()} == {"d1": 200, "d2": 140}


def test_explicit_models_of_variables_that_go_missing_together():
    X, y = missing_together(400)
    with pytest.warns(ck.DataWarning, match=r"'missing\[a\]' to the model of 'b'"):
        built(X, y, {"a": ["latent"], "b": ["latent"]})
    built(X, y, {"a": ["latent"], "b": ["latent", "missing[a]"], "c": ["x"]})
    y.loc[X["a"].isna(), 2] = np.nan
    with pytest.warns(ck.DataWarning, match=r"'missing\[y\]' to the model of 'a'"):
        built(X, y, {"a": ["latent"], "y": ["latent"]})

    X, y, rng = complete(["x", "a", "b"], 2000)
    X[["a", "b"]] = X[["a", "b"]].mask(rng.random((2000, 2)) < expit(X[["x"]].to_numpy()))
    built(X, y, {"a": ["latent", "x"], "b": ["latent", "x"]})


@pytest.mark.parametrize(
    ("missingness", "latent_effect", "message"),
    [
        ({"d0": ["latent"]}, 1.0, "nothing to model for 'd0'"),
        ({"y": ["latent"]}, 1.0, "Nobody drops out"),
        ({"a": ["d0"], "d0": ["latent"]}, {"intercept": 1.0}, "no missingness model has that term"),
        ({"a": [["latent", "d0"]]}, None, "write a product as a tuple"),
        ({"a": ["latnet"]}, None, "Choose from 'latent', .*complete columns 'd0'"),
        ({"a": ["dose"]}, None, "name one of its columns"),
        ({"dose": ["latent"], "d1": []}, None, "'d1' two models"),
        ({"a": ["missing[y]"], "y": ["missing[a]"]}, None, "in a circle"),
        ({"a": ["missing[a]"]}, None, "in a circle"),
    ],
)
def test_refusals(missingness, latent_effect, message):
    X, y, _ = complete(["a", "d0", "d1", "d2"])
    X.iloc[:50, 0] = y.iloc[::4, 1] = np.nan
    with pytest.raises(ValueError, match=message):
        built(X, y, missingness, latent_effect, DOSE)


def test_entries_that_can_have_no_effect():
    X, y, _ = complete(["x"])
    assert not built(X, y, latent_effect=1.0)
    y.iloc[::4, 1] = np.nan
    with pytest.raises(ValueError, match="no missingness model has that term"):
        built(X, y, latent_effect=1.0)
    with pytest.warns(ck.DataWarning, match="nobody drops out"):
        built(X, y, {"y": ["latent"]})
    for options in ({"latent_effect": 1.0}, {"missingness": {"y": ["latent"]}}):
        with pytest.raises(ValueError, match="one component"):
            built(X, y[1], model=ck.GLMMixture(1), **options)


def test_visits_labelled_like_positions():
    X, y, _ = complete(["x"])
    X.iloc[:50] = y.iloc[::4, 2] = np.nan
    first = built(X, y, {"x": ["y[0]"]})["x"].factors
    y.columns, y.iloc[1, 1:] = [1, 2, 3], np.nan
    np.testing.assert_array_equal(built(X, y, {"x": ["y[label=1]"]})["x"].factors, first)
    assert built(X, y, {"y": []})["y"].names == ["intercept", "visit[label=3]"]
    with pytest.warns(ck.DataWarning, match="the column that y labels 2, not 1"):
        built(X, y.fillna(0.0), {"x": ["y[1]"]})


def test_outcomes_in_the_wrong_form():
    X, y = ck.datasets.make_lmar_data("cure", 100, random_state=0)
    with pytest.raises(ValueError, match="survival_outcome"):
        ck.LMARImputer().fit(X, pd.DataFrame(y))
    with pytest.raises(ValueError, match=r"the same for every subject; got 100 values\.$"):
        ck.GLMMixture(family="binomial", n_trials=np.full(100, 5)).fit(X[["x1"]], y["event"])


@few_sweeps
def test_a_pipeline_whose_imputer_follows_another_model():
    X, y = ck.datasets.make_lmar_data("mixture", 200, random_state=0)
    model = ck.GLMMixture(family="poisson", features={"membership": []}, n_init=1)
    imputer = ck.LMARImputer(missingness=None, max_iter=4, n_imputations=1, random_state=0)
    counts = np.random.default_rng(0).poisson(np.exp(y / 2))
    with pytest.warns(ck.CurekitWarning, match="does not see the last step"):
        ck.make_pipeline(imputer, model).fit(X, counts)
    ck.make_pipeline(imputer.set_params(model=model), model).fit(X, counts)


def test_the_missingness_of_a_column_that_happens_to_be_complete_drops_out():
    X, y, rng = complete(["a", "b"])
    X["b"] = X["b"].mask(rng.random(len(X)) < 0.3)
    model = built(X, y, {"b": ["latent", "missing[a]", ("latent", "missing[a]")]})["b"]
    assert model.names == built(X, y, {"b": ["latent"]})["b"].names
