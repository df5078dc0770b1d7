import pickle
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sksurv.datasets import load_veterans_lung_cancer

import curekit as ck
from benchmarks import study_cure_imputation as study
from benchmarks.study import replicate_all, summarise
from tests.checks import Z, assert_study, assert_terms, reference

METHODS = ["exact", "approx", "white_royston", "log_time", "outcome_bins"]
few_sweeps = pytest.mark.filterwarnings("ignore:The imputation streams did not converge")


def hidden_histology():
    X, y = ck.datasets.load_nwtco()
    central = X["central_unfavourable"].where((X["in_subcohort"] == 1) | y["event"])
    X = X[["local_unfavourable"]].assign(
        central_unfavourable=central, late_stage=X["stage"] > 2, age_years=X["age"] / 12
    )
    return X, y


def test_hidden_histology_against_maximum_likelihood():
    """The reference sums the hidden covariate out of the likelihood."""
    model = ck.PooledEstimator(ck.CureImputer(n_imputations=50, random_state=0), ck.MixtureCure()).fit(
        *hidden_histology()
    )
    assert_terms(model.summary(), reference("nwtco_hidden_histology")["terms"], coef=0.1)
    assert model.converged_


def test_too_few_sweeps_are_reported():
    with pytest.warns(ck.ConvergenceWarning, match="did not converge.*central_unfavourable"):
        assert not ck.CureImputer(max_iter=5, random_state=0).fit(*hidden_histology()).converged_
    with pytest.warns(ck.ConvergenceWarning, match="cannot be judged"):
        ck.CureImputer(max_iter=2, n_imputations=2).fit(*hidden_histology())


def test_a_short_simulation_study():
    methods = {name: study.METHODS[name] for name in ("exact", "log_time")}
    results = replicate_all({"covariate": partial(study.replicate, "covariate", methods=methods, n_imputations=5)}, 40)
    table = summarise(results).loc["covariate"]
    assert_study(table.loc["exact"].filter(like="incidence", axis=0), bias=0.05)
    assert_study(table.loc["exact"].filter(like="latency", axis=0), bias=0.02)
    shrunk = table.loc[("log_time", "latency/x1")]
    assert shrunk["bias"] < -Z * shrunk["bias_error"]


@few_sweeps
@pytest.mark.parametrize(
    ("baseline", "impute_event_times"), [("cox", False), ("cox", True), ("weibull", False), ("weibull", True)]
)
def test_exact_imputation_recovers_a_product(baseline, impute_event_times):
    rng, n = np.random.default_rng(0), 6000
    X = pd.DataFrame({"z": rng.integers(2, size=n), "x": rng.normal(size=n)})
    x, z = X["x"].to_numpy().copy(), X["z"].to_numpy()
    uncured = rng.logistic(size=n) < 0.5 + 0.5 * x - x * z
    failure = np.where(uncured, rng.exponential(np.exp(-0.8 * x * z)), np.inf)
    censoring = rng.uniform(1, 25, n)
    y = ck.survival_outcome(failure < censoring, np.minimum(failure, censoring))
    X.loc[rng.random(n) < 0.2 + 0.3 * y["event"], "x"] = np.nan
    imputer = ck.CureImputer(impute_event_times=impute_event_times, n_imputations=5, max_iter=25, random_state=0)
    model = ck.PooledEstimator(imputer, ck.MixtureCure(baseline, ["z", "x", ("x", "z")])).fit(X, y)
    truth = {("incidence", "x"): 0.5, ("incidence", "x:z"): -1, ("latency", "x"): 0, ("latency", "x:z"): 0.8}
    table = model.summary().loc[list(truth)]
    assert (np.abs(table["coef"] - list(truth.values())) < Z * table["se"]).all()


def every_type(n=400):
    X, y = ck.datasets.make_cure_data(n, missing=None, random_state=0)
    rng, z = np.random.default_rng(0), X["x1"].to_numpy()
    X = pd.DataFrame(
        {
            "smoker": pd.array(z + rng.logistic(size=n) > 0, dtype="boolean"),
            "grade": pd.cut(z + rng.normal(size=n), [-9, -1, 1, 9], labels=["low", "mid", "high"]),
            "site": rng.choice(["larynx", "mouth", "tongue"], n),
            "nodes": pd.array(1 + rng.negative_binomial(1, 0.3, n), dtype="Int32"),
            "marker": np.exp(X["x2"]).astype(np.float32),
            "age": np.round(60 + 10 * rng.normal(size=n)),
            "stage": rng.integers(1, 5, n).astype(float),
        }
    ).set_axis([f"p{k // 2}" for k in range(n)])
    return X.mask(rng.random(X.shape) < 0.15), y


@few_sweeps
@pytest.mark.parametrize("impute_event_times", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_every_column_type_gets_possible_values(method, impute_event_times):
    X, y = every_type()
    imputer = ck.CureImputer(None, method, True, impute_event_times, max_iter=4, n_imputations=2, random_state=0).fit(
        X, y
    )
    assert list(imputer.column_types_.values())[:3] == ["binary", "ordinal", "categorical"]
    (first, outcome), (second, _) = imputer.completed()
    assert not first.equals(second)
    assert (outcome == y).all()
    for filled in (first, imputer.transform(X)):
        assert filled.notna().all(axis=None)
        pd.testing.assert_frame_equal(filled.mask(X.isna().to_numpy()), X)
        assert set(filled["site"]) == {"larynx", "mouth", "tongue"}
        assert set(filled["stage"]) == {1, 2, 3, 4}
        assert filled["nodes"].min() == 1
        assert filled["marker"].min() > 0
        assert (filled["age"] % 1 == 0).all()
    assert set(first["marker"]) <= set(X["marker"]) or method == "exact"


@few_sweeps
@pytest.mark.parametrize("method", ["exact", "approx"])
def test_bounds_and_given_types(method):
    X, y = every_type()
    imputer = ck.CureImputer(
        method=method, column_types={"stage": "ordinal"}, bounds={"age": (54.5, 65), "marker": (None, 1)}
    )
    with pytest.warns(ck.DataWarning, match="outside its bounds"):
        imputer.set_params(max_iter=4, n_imputations=3, random_state=0).fit(X, y)
    assert imputer.column_types_["stage"] == "ordinal"
    rows, ages = imputer.imputed_values("age")
    assert (rows == np.flatnonzero(X["age"].isna())).all()
    assert (ages[0] == imputer.complete(0)[0]["age"].to_numpy()[rows]).all()
    assert (ages.min(), ages.max()) == (55, 65)
    assert 0 < imputer.imputed_values("marker")[1].min() < imputer.imputed_values("marker")[1].max() <= 1


@few_sweeps
@pytest.mark.parametrize("method", ["exact", "white_royston"])
def test_a_column_outside_the_model_informs_the_imputation(method):
    full, y = ck.datasets.make_cure_data(missing=None, random_state=0)
    X, _ = ck.datasets.make_cure_data(random_state=0)
    X["proxy"] = full["x2"] + 0.2 * np.random.default_rng(0).normal(size=len(X))
    imputer = ck.CureImputer(
        ck.MixtureCure(features=["x1", "x2"]), method, max_iter=10, n_imputations=2, random_state=0
    )
    rows, imputed = imputer.fit(X, y).imputed_values("x2")
    # Two draws given the proxy differ by 0.2 * sqrt(2); without it they would differ by 1.2.
    assert np.std(imputed - full["x2"].to_numpy()[rows]) < 0.4


@few_sweeps
@pytest.mark.parametrize("method", ["exact", "log_time"])
def test_dummies_and_copies_stay_consistent(method):
    X, y = every_type()
    X = X[["age", "site"]].assign(months=12 * X["age"], copy=X["site"].str.upper())
    filled = ck.CureImputer(method=method, max_iter=4, n_imputations=1, random_state=0).fit_transform(X, y)
    assert (filled["months"] == 12 * filled["age"]).all()
    assert (filled["copy"] == filled["site"].str.upper()).all()


def test_the_baseline_hazard_and_the_coefficients_are_drawn():
    """With one missing cell, the draws should have the spread of the complete data's posterior."""
    X, y = ck.datasets.make_cure_data(1000, missing=None, random_state=0)
    X.loc[0, "x2"] = np.nan
    imputer = ck.CureImputer(n_imputations=150, max_iter=8, random_state=0).fit(X, y)
    table = ck.MixtureCure().fit(X[1:], y[1:]).summary()
    draws = imputer.trace_.xs(8, level="sweep")[["/".join(label) for label in table.index]]
    assert (np.abs(np.log(draws.std().to_numpy() / table["se"])) < Z / np.sqrt(2 * 150)).all()
    assert (np.abs(draws.mean().to_numpy() - table["coef"]) < Z * table["se"] / np.sqrt(150)).all()


@few_sweeps
def test_transform_is_deterministic_and_takes_each_row_alone():
    X, y = every_type()
    imputer = ck.CureImputer(max_iter=4, n_imputations=2, random_state=0).fit(X, y)
    together = imputer.transform(X[:30])
    pd.testing.assert_frame_equal(
        pd.concat([imputer.transform(X[k : k + 1]) for k in range(30)]), together, check_exact=True
    )
    blank = pd.DataFrame({name: [np.nan] for name in X})
    for row in (blank, pl.DataFrame({name: [None] for name in X})):
        assert (
            imputer.transform(row)["site"][0]
            == pd.concat([table for table, _ in imputer.completed()])["site"].mode()[0]
        )
        assert imputer.transform(row)["age"][0] == pytest.approx(X["age"].mean(), abs=1)


def test_transform_predicts_the_conditional_mean():
    X, y = ck.datasets.make_cure_data(5000, missing="covariate", random_state=0)
    imputer = ck.CureImputer(n_imputations=4, random_state=0).set_output(transform="polars").fit(X, y)
    filled = imputer.transform(pd.DataFrame({"x1": [1.0, np.nan], "x2": [np.nan, -1.0]}))
    assert filled.columns == ["x1", "x2"]
    np.testing.assert_allclose(filled.to_numpy(), [[1, 0.5], [-0.5, -1]], atol=Z * 2 / np.sqrt(2500))


@few_sweeps
def test_memory_grows_with_the_missing_cells():
    X, y = ck.datasets.make_cure_data(3000, missing=None, n_features=10, random_state=0)
    X.iloc[:30, 0] = np.nan
    few, many = (
        len(pickle.dumps(ck.CureImputer(n_imputations=m, max_iter=4, random_state=0).fit(X, y))) for m in (4, 14)
    )
    assert many - few < X.to_numpy().nbytes / 10


def test_later_changes_to_the_callers_data_do_not_reach_the_imputer():
    X, y = ck.datasets.make_cure_data(200, random_state=0)
    X = X.to_numpy().copy()
    imputer = ck.CureImputer(method="log_time", n_imputations=2, random_state=0).fit(X, y)
    before = imputer.complete(0)
    X[:], y["time"] = 0, 0
    np.testing.assert_equal(imputer.complete(0), before)


def test_the_progress_bar(capsys):
    X, y = ck.datasets.make_cure_data(100, random_state=0)
    ck.CureImputer(method="log_time").fit(X, y)
    assert capsys.readouterr().err == ""
    ck.CureImputer(method="log_time", verbose=True).fit(X, y)
    assert "20/20" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mice"}, "method must be one of"),
        ({"model": "cox"}, "must be a MixtureCure"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_imputations": 2.5}, "n_imputations"),
        ({"random_state": -1}, "random_state"),
        ({"column_types": {"site": "normal"}}, "'site' cannot have the type 'normal'"),
        ({"column_types": {"marker": "count"}}, "negative or fractional"),
        ({"column_types": {"weight": "normal"}}, "'weight', which is not a column"),
        ({"bounds": {"age": (5, 1)}}, "low below high"),
        ({"bounds": {"site": (0, 1)}}, "has levels"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ck.CureImputer(**options).fit(*every_type())


@few_sweeps
def test_two_stray_zeros_do_not_make_zero_a_likely_count():
    imputer = ck.CureImputer(max_iter=4, n_imputations=5, random_state=0).fit(*ck.datasets.load_colon())
    assert imputer.imputed_values("nodes")[1].min() == 1


def shaped(shape, z, rng):
    if shape == "skewed with stray zeros":
        return np.where(np.arange(len(z)) < 4, 0, np.exp(z))
    if shape == "score piled at its top":
        return np.digitize(z, [-1.8, -1.4, -1.0, -0.5]) * 1.0
    return rng.random(len(z))


@few_sweeps
@pytest.mark.parametrize("shape", ["skewed with stray zeros", "score piled at its top", "flat from zero"])
def test_default_bounds_do_not_shift_the_imputations(shape):
    X, y = ck.datasets.make_cure_data(4000, missing=None, random_state=0)
    rng = np.random.default_rng(1)
    full = shaped(shape, rng.normal(size=len(X)), rng)
    X["a"] = np.where(np.arange(len(X)) % 2, np.nan, full)
    imputed = ck.CureImputer(n_imputations=1, max_iter=20, random_state=0).fit(X, y).imputed_values("a")[1]
    # The drawn mean and the drawn cells each add the variance of a mean of 2,000.
    assert abs(imputed.mean() - X["a"].mean()) < Z * full.std() * np.sqrt(2 / 2000)


@few_sweeps
def test_correlated_skewed_columns_stay_plausible():
    X, y = ck.datasets.make_cure_data(1000, missing=None, random_state=0)
    X = np.exp(X).mask(np.random.default_rng(0).random(X.shape) < 0.3)
    imputer = ck.CureImputer(n_imputations=3, max_iter=20, random_state=0).fit(X, y)
    # Each column is standard normal on the log scale.
    assert all(np.log(imputer.imputed_values(name)[1].max()) < 5.5 for name in X)


@few_sweeps
def test_a_narrow_integer_dtype_holds_its_imputations():
    X, y = ck.datasets.make_cure_data(300, random_state=0)
    X["x2"] = (115 + 10 * X["x2"]).round().clip(upper=127).astype("Int8")
    for table in (X, pl.from_pandas(X)):
        filled = ck.CureImputer(n_imputations=1, max_iter=4, random_state=0).fit_transform(table, y)
        assert filled["x2"].dtype == table["x2"].dtype


@pytest.mark.parametrize("imputer", [ck.CureImputer(), ck.LMARImputer()])
def test_no_plateau_is_reported_before_the_sweeps(imputer):
    X, y = load_veterans_lung_cancer()
    with pytest.raises(ck.IdentifiabilityWarning, match="no plateau"):  # the tests make it an error
        imputer.fit(X.assign(Age_in_years=X["Age_in_years"].mask(X.index % 5 == 0)), y)


def test_a_pipeline_puts_off_the_imputations_that_it_does_not_use():
    X, y = ck.datasets.load_colon()
    whole, lazy = (ck.CureImputer(n_imputations=7, max_iter=8, random_state=np.random.default_rng(0)) for _ in "ab")
    pd.testing.assert_frame_equal(lazy.fit_transform(X, y), whole.fit(X, y).complete(0)[0])
    assert len(lazy.trace_) == 4 * 8
    pd.testing.assert_frame_equal(lazy.transform(X), whole.transform(X))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(lazy)).complete(6)[0], whole.complete(6)[0])
    np.testing.assert_array_equal(lazy.imputed_values("nodes")[1], whole.imputed_values("nodes")[1])


@few_sweeps
def test_no_seed_follows_numpys_global_state():
    X, y = ck.datasets.load_colon()
    runs = []
    for seed in (0, 0, 1):
        np.random.seed(seed)  # noqa: NPY002
        runs.append(ck.CureImputer(n_imputations=1, max_iter=4).fit(X, y).imputed_values("nodes")[1].tolist())
    assert runs[0] == runs[1] != runs[2]


@few_sweeps
@pytest.mark.filterwarnings("ignore::curekit.IdentifiabilityWarning")
def test_a_nearly_empty_column_is_named():
    X, y = ck.datasets.make_cure_data(200, random_state=0)
    X["notes"] = ["moved", "phoned", "moved", *[None] * 197]
    with pytest.warns(ck.DataWarning, match="'notes' is observed in only 3 of 200 rows"):
        ck.CureImputer(max_iter=4, n_imputations=2, random_state=0).fit(X, y)
