"""A loaded model is the model that was saved, less its subjects."""

import json
import os
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import StandardScaler

import curekit as ck
from curekit.publishing import _files
from tests.publishing.models import RECIPES, answers, colon, fitted, patients, pooled, quantities

pytestmark = [pytest.mark.xdist_group("publishing"), pytest.mark.filterwarnings("ignore:The file has an exact Cox")]
RESULTS = ["estimate", "se", "lower", "upper"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def reloaded(model, path):
    ck.save_model(model, path)
    return ck.load_model(path)


@pytest.mark.parametrize("name", RECIPES)
def test_a_loaded_model_gives_the_same_summary_predictions_and_limits(name, path):
    model, X, _ = fitted(name)
    loaded, rows = reloaded(model, path), patients(X, 3, 5)
    assert type(loaded) is type(model)
    if name != "pipeline":
        pd.testing.assert_frame_equal(loaded.summary(), model.summary(), check_exact=True)
        pd.testing.assert_frame_equal(loaded.anova(), model.anova(), rtol=1e-7)
    # Rounded histograms move a row with holes a little, and now and then they change one of its 64 completions.
    tolerance = np.where(pd.isna(rows).any(axis=1) & (name == "awkward"), 1 / 64, 1e-7)
    times = np.array([0.1, 0.5, 1.2]) * (5 if name in ("awkward", "life_table") else 2000)
    for quantity in quantities(model):
        own, other = (answers(each, rows, quantity, times) for each in (model, loaded))
        unit = np.maximum(own[RESULTS].abs().max(axis=1), quantity != "hazard")
        assert ((own[RESULTS] - other[RESULTS]).abs().max(axis=1) <= unit * tolerance[own["row"]]).all(), quantity
    assert_allclose(loaded.predict(rows[:3]), model.predict(rows[:3]), rtol=1e-9)
    curves = "predict_relative_survival" if name == "expected" else "predict_survival_function"
    own, other = (getattr(each, curves)(rows[:1])[0] for each in (model, loaded))
    assert_allclose([own.x, own.y], [other.x, other.y], atol=1e-9)


@pytest.mark.parametrize("name", ["awkward", "aliased", "life_table", "states_holes", "pipeline"])
def test_a_loaded_model_can_be_saved_again_and_pickled(name, path):
    model, X, _ = fitted(name)
    once, rows = reloaded(model, path), patients(X, 2, 4)
    twice = pickle.loads(pickle.dumps(reloaded(once, path)))
    assert_allclose(twice.predict_cure_probability(rows), once.predict_cure_probability(rows), rtol=1e-9)


@pytest.mark.parametrize("name", ["aliased", "cox_strata", "life_table", "logit"])
def test_the_arguments_are_kept_so_that_a_clone_refits_alike(name, path):
    model, X, y = fitted(name)
    loaded = reloaded(model, path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ck.CurekitWarning)
        assert_allclose(clone(loaded).fit(X, y).params_, model.params_, rtol=1e-7)
    assert [public for public in vars(model) if public.endswith("_") and not hasattr(loaded, public)] == []


def test_standardising_and_conditioning_work_after_loading(path):
    model, X, _ = fitted("pooled")
    loaded, rows = reloaded(model, path), X[:150]
    own, other = (ck.standardize(each, rows, "rx", "cure", contrast="difference") for each in (model, loaded))
    pd.testing.assert_frame_equal(own, other, rtol=1e-7)
    own, other = (each.predict_cure_probability(rows, event_free_at=700) for each in (model, loaded))
    assert_allclose(own, other, rtol=1e-9)


def test_rounded_histograms_leave_nearly_every_row_with_holes_as_it_was(path):
    model, X, _ = fitted("awkward")
    rows = patients(X, 0, 200)
    own, other = (answers(each, rows, "cure", None)[RESULTS] for each in (model, reloaded(model, path)))
    assert (own - other).abs().quantile(0.95).max() < 1e-3


def unusual_fits():
    X, y = colon(complete=False, n=300)
    X, cure = X[["rx", "age", "nodes", "differ"]], ck.MixtureCure(features=["age"])
    late = ck.survival_outcome(y["event"], y["time"], entry=y["time"] * (np.arange(len(y)) % 3 == 0) / 4)
    months = ck.survival_outcome(y["event"], np.ceil(y["time"] / 30))
    return {
        "no terms": (ck.SurvivalRegression(features=[]), X, y),
        "no columns": (ck.MixtureCure("weibull"), X[[]], y),
        "late entry": (cure, X, late),
        "grouped": (clone(cure).set_params(ties="grouped"), X, months),
        "bootstrap": (ck.MixtureCure("weibull", ["age"], covariance="bootstrap", n_bootstrap=20, random_state=0), X, y),
        "ridge": (ck.SurvivalRegression(features=["age", "rx"], alpha=0.1, covariance="robust"), X, y),
        "numbered columns": (pooled(ck.SurvivalRegression("weibull")), X.set_axis([7, 5, 3, 1], axis=1), y),
        "incomplete strata": (pooled(ck.SurvivalRegression(features=["age"], strata="differ")), X, y),
        "stratum without events": (
            ck.SurvivalRegression(features=["age"], strata="s"),
            X.assign(s=y["time"] > 2900),
            y,
        ),
        "nothing to impute": (pooled(cure), X[["age"]], y),
        "one imputation": (pooled(ck.MixtureCure(features=["nodes"]), 1), X, y),
        "clusters": (pooled(ck.SurvivalRegression(cluster="site")), X.assign(site=X.index // 2), y),
        "latent missingness": (
            ck.PooledEstimator(ck.LMARImputer(n_imputations=2, random_state=0), ck.MixtureCure()),
            X,
            y,
        ),
    }


@pytest.mark.filterwarnings("ignore::curekit.CurekitWarning")
@pytest.mark.parametrize("name", unusual_fits())
def test_unusual_fits_are_saved_too(name, path):
    model, X, y = unusual_fits()[name]
    rows = pd.concat([X[:3], X[X.isna().any(axis=1)]])
    own, other = (ck.predictions(each, rows, times=[20, 700]) for each in (model.fit(X, y), reloaded(model, path)))
    pd.testing.assert_frame_equal(own, other, rtol=1e-6)
    ck.save_calculator(model, path)


def test_a_lasso_is_saved_without_standard_errors_and_has_no_calculator(path):
    X, y = colon()
    model = ck.MixtureCure(alpha=0.02, l1_ratio=1.0).fit(X, y)
    loaded = reloaded(model, path)
    assert_allclose(loaded.predict_survival_function(X, 900), model.predict_survival_function(X, 900), rtol=1e-9)
    with pytest.warns(ck.CurekitWarning, match="L1 penalty"):
        assert loaded.summary()["se"].isna().all()
    with pytest.raises(ValueError, match="no covariance"):
        ck.save_calculator(loaded, path)


def test_a_search_is_saved_as_its_best_model(path):
    X, y = colon(n=300)
    search = GridSearchCV(ck.SurvivalRegression(features=["age"]), {"alpha": [0.1, 1.0]}, cv=2).fit(X, y)
    assert reloaded(search, path).alpha == search.best_params_["alpha"]


def test_the_file_holds_no_row_and_hardly_a_cell(path):
    model, X, _ = fitted("awkward")
    ck.save_model(model, path)
    numbers = np.array(re.findall(r"-?\d+\.\d+(?:e-?\d+)?", path.read_text()), dtype=float)
    measured = X[["age", "weight", "marker", "dose", "delay", "pounds"]].replace(0.0, np.nan)
    found = measured.isin(set(numbers))
    assert found.sum().between(2, 15).all()  # the range, a typical value, and knots
    assert found.sum(axis=1).max() <= 3
    assert len(pickle.dumps(ck.load_model(path))) < len(pickle.dumps(model))
    ck.save_model(fitted("aliased")[0], path)
    assert "site 1" not in path.read_text()


def test_rounding_a_cox_baseline_hides_the_subjects_behind_its_risk_sets(path):
    def n_recovered(**options):
        """Count the ages that the differences between successive risk sets give to the year."""
        ck.save_model(model, path, **options)
        fit = json.loads(path.read_text())["fits"][0]
        jumps, slopes, variances = (np.array(fit["baseline"][0][name]) for name in ("jumps", "slopes", "variances"))
        with np.errstate(all="ignore"):
            ages = np.diff(-np.diff(slopes[:, 0], prepend=0) / variances) / np.diff(jumps / variances)
        return np.sum(np.abs(ages + fit["center"][0] - X["age"].to_numpy()[first[:-1]]) < 0.5)

    X, y = colon()
    model = ck.SurvivalRegression(features=["age", "sex"], ties="breslow").fit(X, y)
    first = np.flatnonzero(y["event"])[np.unique(y["time"][y["event"]], return_index=True)[1]]
    assert n_recovered() > 0.6 * len(first)
    assert n_recovered(baseline_digits=3) < 0.1 * len(first)


@pytest.mark.parametrize("name", ["pooled", "cox_strata", "states_cox", "states_coupled"])
def test_rounding_a_cox_baseline_hardly_moves_the_limits(name, path):
    model, X, _ = fitted(name)
    ck.save_model(model, path, baseline_digits=3)
    own, other = (answers(each, X[:5], "survival", [100, 700, 2500])[RESULTS] for each in (model, ck.load_model(path)))
    assert 0 < (own - other).abs().max(axis=None) < 1e-3
    for refused, digits in ((model, 2), (fitted("array")[0], 3)):
        with pytest.raises(ValueError, match="baseline_digits"):
            ck.save_model(refused, path, baseline_digits=digits)


def test_holes_are_refused_in_a_column_that_had_none_unless_they_do_not_matter(path):
    model, X, _ = fitted("pooled")
    loaded, rows = reloaded(model, path), X[:2]
    for holed in (rows.assign(age=np.nan), rows.assign(nodes=np.nan, sex=np.nan)):
        with pytest.raises(ValueError, match=r"missing values in '(age|sex)', which had none.*'nodes', 'differ'"):
            loaded.predict_cure_probability(holed)
    assert_allclose(loaded.predict_cure_probability(rows.assign(sex=np.nan)), model.predict_cure_probability(rows))
    with pytest.raises(ValueError, match="which had none"):
        reloaded(fitted("states")[0], path).predict_cure_probability(rows.assign(age=np.nan))


def test_what_needs_the_subjects_is_refused_after_loading(path):
    model, X, y = fitted("pooled")
    loaded = reloaded(model, path)
    for call in (
        loaded.imputer_.completed,
        lambda: clone(loaded).fit(X, y),
        reloaded(fitted("states_holes")[0], path).completed,
    ):
        with pytest.raises(ValueError, match="loaded from a file"):
            call()
    with pytest.raises(ValueError, match="a loaded model does not say which data"):
        ck.compare({"loaded": reloaded(fitted("spline")[0], path), "fitted": fitted("gamma")[0]})


@pytest.mark.parametrize("save", [ck.save_model, ck.save_calculator])
def test_what_cannot_be_saved_is_refused_with_the_reason(save, path):
    class Own(ck.MixtureCure):
        pass

    X, y = colon(n=300)
    X, model = X[["age", "sex"]], ck.SurvivalRegression()
    scaled = ck.make_pipeline(StandardScaler(), model)
    for refused, reason in (
        (clone(scaled).fit(X, y), "step StandardScaler cannot be saved"),
        (ck.make_pipeline(ck.CureImputer(), StandardScaler(), model), "step StandardScaler cannot be saved"),
        (pooled(scaled), "step StandardScaler cannot be saved"),
        (LinearRegression(), "LinearRegression cannot be saved.*MixtureCure"),
        (ck.BayesianMultistateCure(), "BayesianMultistateCure cannot be saved"),
        (clone(model).fit(X, y).set_params(baseline="weibull"), "changed after it was fitted"),
        (Own(), "Own cannot be saved"),
        ("model.json", "come before the path"),
    ):
        with pytest.raises(ValueError, match=reason):
            save(refused, path)
    for unfitted in (model, pooled(model)):
        with pytest.raises(NotFittedError):
            save(unfitted, path)
    assert not any(path.parent.iterdir())


def test_a_level_that_is_no_plain_value_is_refused(path):
    X, y = colon(n=300)
    X = pd.DataFrame({"year": pd.Categorical(pd.PeriodIndex((1990 + X["sex"]).astype(int).astype(str), freq="Y"))})
    with pytest.raises(ValueError, match=r"'year' holds Period.*text or a number"):
        ck.save_model(ck.SurvivalRegression().fit(X, y), path)


@pytest.mark.parametrize("save", [ck.save_model, ck.save_calculator])
@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()], ids=["full", "stop"])
def test_a_failed_save_leaves_no_file_and_spoils_none(save, step, failure, path, monkeypatch):
    def fail(*_):
        raise failure

    path.write_text("precious")
    monkeypatch.setattr(os, step, fail)
    for target in (path, path.with_name("new.json")):
        with pytest.raises(type(failure)):
            save(fitted("array")[0], target)
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "precious")


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_keeps_a_link_and_the_permissions(path):
    path.write_text("old")
    path.chmod(0o600)
    link = path.with_name("link.json")
    link.symlink_to(path)
    ck.save_model(fitted("array")[0], str(link))
    assert link.is_symlink()
    assert (path.stat().st_mode & 0o777, json.loads(path.read_text())["format_version"]) == (0o600, 1)


def test_a_bad_path_or_a_model_past_the_limit_writes_nothing(path, monkeypatch):
    model = fitted("array")[0]
    for bad, error, reason in (
        (path.parent, ValueError, "is a folder"),
        (path / "model.json", FileNotFoundError, "does not exist"),
        (3, ValueError, "name of a file"),
    ):
        with pytest.raises(error, match=reason):
            ck.save_model(model, bad)
    monkeypatch.setattr(_files, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="cannot be saved, as it is larger than the limit"):
        ck.save_model(model, path)
    assert not any(path.parent.iterdir())


def named_patients():
    X, y = colon()
    X = X[["age", "sex"]][:60].assign(name=[f"Patient {k}" for k in range(60)], number=7654000 + np.arange(60))
    return X, y[:60]


@pytest.mark.parametrize("save", [ck.save_model, ck.save_calculator])
def test_columns_that_the_model_does_not_read_are_not_described(save, path):
    X, y = named_patients()
    model = ck.SurvivalRegression("weibull", ["age"]).fit(X, y)
    save(model, path)
    assert not re.search(r"Patient \d|76540\d\d", path.read_text())
    assert_allclose(reloaded(model, path).predict(X), model.predict(X))


@pytest.mark.filterwarnings("ignore::curekit.CurekitWarning")
@pytest.mark.parametrize("save", [ck.save_model, ck.save_calculator])
def test_names_that_the_imputer_read_are_refused(save, path):
    X, y = named_patients()
    X = X.assign(age=X["age"].mask(np.arange(60) < 5)).drop(columns="number")
    imputer = ck.CureImputer(n_imputations=2, max_iter=2, random_state=0)
    with pytest.raises(ValueError, match="'name' has 60 levels in 60 rows"):
        save(ck.PooledEstimator(imputer, ck.SurvivalRegression("weibull", ["age"])).fit(X, y), path)
    assert not path.exists()


@pytest.mark.filterwarnings("ignore::curekit.CurekitWarning")
def test_the_correlations_do_not_give_the_row_of_a_level_with_one_subject(path):
    X, y = colon()
    X = X[["nodes"]].assign(
        site=np.where(np.arange(len(y)), X["rx"], "rare"), marker=np.random.default_rng(0).normal(size=len(y))
    )
    X.loc[X.index[0], "marker"] = 2.0
    X["nodes"] = X["nodes"].mask(np.arange(len(y)) % 20 == 1)
    imputer = ck.CureImputer(n_imputations=2, max_iter=2, random_state=0)
    model = ck.PooledEstimator(imputer, ck.SurvivalRegression("weibull", ["nodes"])).fit(X, y)
    loaded, moments = reloaded(model, path), json.loads(path.read_text())["missing"]["moments"]
    covariances = (np.array(moments["correlation"])[-1] * moments["scale"] * moments["scale"][-1])[-5:-1]
    assert moments["mean"][-2] == pytest.approx(1 / len(y))
    assert_allclose([covariances[-1], covariances[:-1].sum()], 0, atol=1e-12)
    rows = X[:3].assign(nodes=np.nan)
    assert_allclose(*(answers(own, rows, "survival", [1000])[RESULTS] for own in (model, loaded)), atol=0.005)


@pytest.mark.filterwarnings("ignore::curekit.CurekitWarning")
@pytest.mark.parametrize("kind", [ck.SurvivalRegression, ck.MixtureCure])
def test_the_subject_who_is_last_at_risk_is_not_in_the_slopes(kind, path):
    X, y = colon()
    X, y = X[["age", "sex"]], y.copy()
    last = X["age"].to_numpy().argmax()
    y["time"][last], y["event"][last] = 4000, True
    model = kind(features=["age", "sex"]).fit(X, y)

    def age_in_file(**options):
        ck.save_model(model, path, **options)
        fit = json.loads(path.read_text())["fits"][0]
        slopes, jumps = np.array(fit["baseline"][0]["slopes"])[:, -2], fit["baseline"][0]["jumps"]
        return fit["center"][-2] - (slopes[-1] - slopes[-2]) / jumps[-1]

    assert age_in_file() == pytest.approx(X["age"].max(), abs=0.5)
    assert abs(age_in_file(baseline_digits=3) - X["age"].max()) > 10


@pytest.mark.filterwarnings("error")
def test_an_exact_cox_baseline_is_not_saved_unawares(path):
    X, y = ck.datasets.load_colon()
    cox, weibull = (ck.SurvivalRegression(baseline, features="rx + age").fit(X, y) for baseline in ("cox", "weibull"))
    with pytest.warns(ck.DataWarning, match="covariates can be worked out.*baseline_digits=3"):
        ck.save_model(cox, path)
    warned = path.read_bytes()
    ck.save_model(cox, path, baseline_digits=None)
    assert path.read_bytes() == warned
    ck.save_model(weibull, path)
