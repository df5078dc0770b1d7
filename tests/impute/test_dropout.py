import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, PowerTransformer, StandardScaler

import curekit as ck
from benchmarks import study_dropout
from benchmarks.study import replicate_all, summarise
from tests.checks import FALSE_ALARM, Z, assert_study

X, Y = ck.datasets.load_btheb()
TREATED = (X["treatment"] == "BtheB").to_numpy()


def draws(X=X, y=Y, **options):
    imputer = ck.DropoutImputer(**{"n_imputations": 3, "random_state": 0} | options).fit(X, y)
    return np.array([np.asarray(own, dtype=float) for _, own in imputer.completed()])


def test_a_shift_moves_its_arm_by_its_missing_share():
    def means(shift):
        imputer = ck.DropoutImputer(shift={"TAU": 0, "BtheB": shift}, shift_by="treatment", random_state=0)
        return ck.PooledEstimator(imputer, ck.VisitRegression(features=["treatment"])).fit(X, Y).params_

    np.testing.assert_allclose(means(4.0) - means(0.0), [0, 4.0 * Y[8][TREATED].isna().mean()], atol=1e-11)


def test_shifts_apply_after_the_last_visit_seen():
    y = Y.copy()
    y.iloc[:3] = [[9, np.nan, 7, np.nan, np.nan], [np.nan, 5, np.nan, np.nan, 4], [np.nan] * 5]
    moved = (draws(y=y, shift=1.0, slope_shift=10.0) - draws(y=y))[:, :3]
    np.testing.assert_allclose(moved, [[[0, 0, 0, 21, 51], [0] * 5, [1, 21, 31, 51, 81]]] * 3, atol=1e-9)
    by_function = draws(shift=lambda rows, times: (rows["treatment"] == "BtheB") * times)
    np.testing.assert_allclose(by_function - draws(), [Y.isna() * np.outer(TREATED, Y.columns)] * 3, atol=1e-9)


def test_imputations_are_proper():
    """Analysed by the imputation model, they give back its own estimates and standard errors."""
    X, y = ck.datasets.make_dropout_data(300, dropout=0.7, random_state=0)
    model = ck.LinearMixedModel(random="slope", time_interactions="all")
    pooled = ck.PooledEstimator(ck.DropoutImputer(n_imputations=150, random_state=0), model).fit(X, y)
    table, direct = pooled.summary(), clone(model).fit(X, y).summary()
    assert pooled.imputer_.model_.get_params() == model.get_params()
    assert (np.abs(table["coef"] - direct["coef"]) < Z * table["mc_error"]).all()
    assert (np.abs(np.log(table["se"] / direct["se"])) < Z * np.sqrt(0.5 / table["df"] + 0.5 / len(X) / 10)).all()
    assert table["fmi"].max() > 0.2


def test_a_subject_is_drawn_from_the_conditional_normal():
    X, y = ck.datasets.make_dropout_data(4000, dropout=0.5, random_state=1)
    model = ck.LinearMixedModel(random="slope", time_interactions="all").fit(X, y)
    basis = np.column_stack([np.ones(6), np.arange(6)])
    joint = basis @ model.random_covariance_ @ basis.T + model.residual_variance_ * np.eye(6)
    rows = y.notna().sum(axis=1) == 2
    residual = (draws(X, y, model=model, n_imputations=1)[0] - model.predict(X))[rows]
    innovations = np.linalg.solve(np.linalg.cholesky(joint), residual.T)[2:]
    assert stats.kstest(innovations.ravel(), "norm").pvalue > FALSE_ALARM


def test_logistic_errors_keep_the_variance_and_have_heavier_tails():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(6000, 4))
    y[3000:] = np.nan
    options = {"model": ck.LinearMixedModel(times=range(4)), "n_imputations": 1}
    errors = np.diff(draws(np.empty((6000, 0)), y, errors="logistic", **options)[0, 3000:])[:, ::2].ravel()
    # The difference of two logistic errors has an excess kurtosis of 0.6.
    assert abs(np.log(errors.var() / 2)) < Z * np.sqrt(2.6 / 6000 + 4 / 12_000)
    assert stats.kurtosistest(errors, alternative="greater").pvalue < FALSE_ALARM


@pytest.mark.filterwarnings("ignore:Over 10% of the imputed", "ignore:The transformer's inverse takes")
def test_a_transformer_works_on_its_own_scale():
    log = FunctionTransformer(np.log1p, np.expm1)
    np.testing.assert_allclose(draws(transformer=log, shift=0.3), np.expm1(draws(y=np.log1p(Y), shift=0.3)), rtol=1e-7)
    np.testing.assert_allclose(draws(transformer=StandardScaler()), draws(), atol=1e-6)
    for transformer in (log, FunctionTransformer(np.sqrt, np.square), PowerTransformer()):
        low, lower = (draws(transformer=transformer, shift=shift) for shift in (-2, -4))
        assert np.isfinite(lower).all()
        assert (lower <= low).all()
        assert (low[:, Y.notna()] == Y.to_numpy()[Y.notna()]).all()


@pytest.mark.parametrize(
    "convert",
    [
        lambda y: y.set_axis([f"id {k // 2}" for k in range(100)]),
        lambda y: y.astype("Float64"),
        lambda y: y.astype(np.float32),
        lambda y: y.to_numpy(),
        lambda y: y.to_numpy().tolist(),
        lambda y: pl.from_pandas(y.rename(columns=str)),
    ],
)
def test_completed_y_keeps_its_container(convert):
    y = convert(Y)
    _, filled = ck.DropoutImputer(times=Y.columns, n_imputations=1, random_state=0).fit(X, y).complete(0)
    assert type(filled) is type(y)
    assert list(getattr(filled, "dtypes", [])) == list(getattr(y, "dtypes", []))
    assert not isinstance(y, pd.DataFrame) or filled.index.equals(y.index)
    np.testing.assert_allclose(np.asarray(filled, dtype=float), draws()[0], rtol=1e-6)
    assert pd.isna(np.asarray(y)).sum() == 120


@pytest.mark.parametrize("y", [Y.astype("Int64"), pl.from_pandas(Y.astype("Int64").rename(columns=str))])
def test_integer_visits_become_floats_with_a_warning(y):
    with pytest.warns(ck.DataWarning, match="integer dtype"):
        np.testing.assert_allclose(draws(y=y), draws())


def test_row_order_and_nothing_missing():
    pooled = ck.PooledEstimator(ck.DropoutImputer(random_state=0), ck.VisitRegression())
    table, reverse = pooled.fit(X, Y).summary(), pooled.fit(X[::-1], Y[::-1]).summary()
    allowed = stats.t.isf(FALSE_ALARM / 2, 38) * np.hypot(table["mc_error"], reverse["mc_error"])
    assert (np.abs(table["coef"] - reverse["coef"]) < allowed).all()
    single = ck.VisitRegression().fit(X, Y.fillna(9)).summary()
    pd.testing.assert_frame_equal(pooled.fit(X, Y.fillna(9)).summary()[single.columns], single)


@pytest.mark.parametrize("transformer", [None, FunctionTransformer(np.log1p, np.expm1)])
@pytest.mark.parametrize("estimator", [ck.VisitRegression(), ck.LinearMixedModel(time_interactions=["treatment"])])
def test_a_grid_equals_fresh_fits(estimator, transformer):
    imputer = ck.DropoutImputer(shift_by="treatment", transformer=transformer, n_imputations=3, random_state=0)
    pooled = ck.PooledEstimator(imputer, estimator)
    grid = {"imputer__shift": {"TAU": [0, -1], "BtheB": [0, 0.2]}, "imputer__slope_shift": [0, 0.02]}
    table = ck.sensitivity_analysis(pooled, X, Y, grid).table
    fresh = pooled.set_params(imputer__shift={"TAU": -1, "BtheB": 0.2}, imputer__slope_shift=0.02).fit(X, Y).summary()
    np.testing.assert_allclose(table[fresh.columns][-len(fresh) :], fresh, rtol=1e-8)


@pytest.mark.parametrize("imputer", [ck.DropoutImputer(), ck.LMARImputer(missingness=None, max_iter=4)])
def test_an_arm_without_follow_up_and_a_shuffled_y_warn(imputer):
    y = Y.mask(np.outer(TREATED, Y.columns > 0))
    with pytest.warns(ck.CurekitWarning) as caught:
        imputer.set_params(n_imputations=2, random_state=0).fit(X[::-1].set_axis(X.index), y[::-1])
    for cause in ("say nothing about 'treatment[BtheB]:", "same index in different orders"):
        assert any(cause in str(w.message) for w in caught)


def test_two_visits_and_a_visit_that_nobody_made():
    assert np.isfinite(draws(y=Y[[0, 8]])).all()
    with pytest.warns(ck.DataWarning, match="none were seen at the times 12"):
        draws(y=Y.reindex(columns=[*Y, 12]))


def test_a_visit_off_the_schedule_or_also_in_X_warns():
    y = Y.reindex(columns=[*Y, 8.5])
    y.iloc[1, -2:] = np.nan, 20
    with pytest.warns(ck.DataWarning, match=r"times 8.5 \(1 subjects"):
        draws(y=y)
    with pytest.warns(ck.DataWarning, match="'baseline' of X is the visit at time 0"):
        draws(X.assign(baseline=Y[0]))


@pytest.mark.parametrize(
    "imputer",
    [
        ck.DropoutImputer(),
        ck.DropoutImputer(ck.LinearMixedModel(random="slope", features=[])),
        ck.LMARImputer(missingness=None),
    ],
)
def test_the_regressions_terms_reach_the_imputation(imputer):
    rng, n = np.random.default_rng(0), 4000
    X = pd.DataFrame(rng.integers(2, size=(n, 2)), columns=["a", "b"])
    y = pd.DataFrame(np.outer(X["a"] + X["a"] * X["b"], range(4)) + rng.normal(size=(n, 4)) + rng.normal(size=(n, 1)))
    y.iloc[: n // 2, 2:] = np.nan
    imputer = clone(imputer).set_params(n_imputations=10, random_state=0)
    table = ck.PooledEstimator(imputer, ck.VisitRegression(features=["a", "b", ("a", "b")])).fit(X, y).summary()
    assert (np.abs(table["coef"] - [0, 3, 0, 3]) < stats.t.isf(FALSE_ALARM / 2, table["df"]) * table["se"]).all()


def test_terms_that_cannot_be_followed_warn():
    steps = ck.make_pipeline(StandardScaler(), ck.VisitRegression(features=[0, 1, (0, 1)]))
    with pytest.warns(ck.CurekitWarning, match="cannot follow the features"):
        ck.PooledEstimator(ck.DropoutImputer(n_imputations=2), steps).fit(X[["drug", "length"]].isin(["Yes", ">6m"]), Y)


@pytest.mark.parametrize(
    "transformer", [PowerTransformer("box-cox"), FunctionTransformer(np.reciprocal, np.reciprocal)]
)
def test_an_inverse_that_explodes_is_capped(transformer):
    rng = np.random.default_rng(0)
    y = pd.DataFrame(1 + rng.lognormal(size=(300, 4)))
    y.iloc[:150, 2:] = np.nan
    with pytest.warns(ck.DataWarning, match="20 times the observed range"):
        drawn = draws(np.empty((300, 0)), y, transformer=transformer, n_imputations=20)
    assert 0 < drawn.min() < drawn.max() < 21 * y.max(axis=None)


def test_draws_without_an_inverse_keep_their_order():
    root = FunctionTransformer(np.sqrt, np.square)
    with pytest.warns(ck.DataWarning, match="moved to its edge"):
        moved = draws(y=Y + 20, transformer=root, shift=-6)[:, Y.isna()]
    np.testing.assert_allclose(moved, np.maximum(draws(y=np.sqrt(Y + 20), shift=-6), 0)[:, Y.isna()] ** 2, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "t"}, "errors must be"),
        ({"model": ck.VisitRegression()}, "must be a LinearMixedModel"),
        ({"times": range(5), "model": ck.LinearMixedModel(Y.columns)}, "give them once"),
        ({"slope_shift": {"TAU": 1}}, "slope_shift is a dict"),
        ({"transformer": np.log}, "inverse_transform"),
        ({"transformer": FunctionTransformer(np.log, np.exp, check_inverse=False)}, "no finite value for y = 0"),
        ({"transformer": FunctionTransformer(np.sqrt)}, "does not undo"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        draws(**options)


def test_short_study():
    settings = {name: study_dropout.SETTINGS[name] for name in ("3.3 effect=1", "6.1 effect=1")}
    table = summarise(replicate_all(settings, 30))
    cases = table.loc["3.3 effect=1", "complete cases"].iloc[0]
    assert abs(cases["bias"] + 1.2) < 0.05 + Z * cases["bias_error"]
    assert_study(table.query("method in ['5 imputations', '20 imputations', 'best']"), 0.04, (0.93, 0.97))


def test_the_study_pools_as_the_estimator_does():
    X, y = ck.datasets.make_dropout_data(effect=1, random_state=3, **study_dropout.SCENARIOS["3.3"])
    imputer = ck.DropoutImputer(study_dropout.MODEL, n_imputations=5, random_state=10**6 + 3)
    expected = ck.PooledEstimator(imputer, ck.VisitRegression()).fit(X, y).summary().iloc[1]
    record = study_dropout.chapter_3("3.3", 1, 3)[2]
    assert [record["coef"], record["upper"]] == pytest.approx([expected["coef"], expected["upper"]])


@pytest.mark.parametrize("imputer", [ck.DropoutImputer(), ck.LMARImputer(missingness=None)])
@pytest.mark.parametrize("n_visits", [2, 4])
def test_the_default_model_lets_slopes_differ(imputer, n_visits):
    """With a random intercept alone, the effect would be many standard errors from its true value of 0."""
    rng, n = np.random.default_rng(0), 6000
    treated, level = np.arange(n) % 2, 1.5 * rng.normal(size=(n, 1))
    slope = 0.6 * level + 1.4 * rng.normal(size=(n, 1))
    y = pd.DataFrame(level + slope * np.linspace(0, 1, n_visits) + 0.5 * rng.normal(size=(n, n_visits)))
    y.loc[rng.random(n) < expit(y[0] + 2 * treated - 2.2), 1:] = np.nan
    pooled = ck.PooledEstimator(clone(imputer).set_params(n_imputations=5, random_state=0), ck.VisitRegression())
    effect = pooled.fit(treated[:, None], y).summary(level=1 - FALSE_ALARM).iloc[1]
    assert effect["lower"] < 0 < effect["upper"]


def test_the_imputer_and_the_analysis_share_their_times():
    numbered, times = Y.set_axis(range(5), axis=1), list(Y.columns)
    imputer = ck.DropoutImputer(ck.LinearMixedModel(random="slope"), n_imputations=2, random_state=0)
    pooled = ck.PooledEstimator(imputer, ck.LinearMixedModel(times=times)).fit(X, numbered)
    assert pooled.imputer_.times_.tolist() == times
    with pytest.warns(ck.DataWarning, match="imputed at the times 0.0, 2.0, 3.0, .* but the analysis .* 0.0, 1.0, 2.0"):
        ck.PooledEstimator(imputer.set_params(times=times), ck.LinearMixedModel()).fit(X, numbered)
    with pytest.warns(ck.DataWarning, match=r"Pass model=LinearMixedModel\(times"):
        ck.LMARImputer(missingness=None, n_imputations=2, random_state=0).fit(X, Y.to_numpy())


def test_a_transformer_may_raise_outside_its_domain():
    logarithm = FunctionTransformer(np.log1p, np.expm1)
    scaled = draws(transformer=ck.make_pipeline(logarithm, StandardScaler()))
    np.testing.assert_allclose(scaled, draws(transformer=logarithm), atol=1e-5)


def test_time_interactions_of_columns_that_a_pipeline_makes():
    encoder = make_column_transformer(
        (OneHotEncoder(drop="first", sparse_output=False), ["treatment"]), verbose_feature_names_out=False
    )
    model = ck.LinearMixedModel(time_interactions=["treatment_TAU"])
    pipeline = ck.make_pipeline(encoder.set_output(transform="pandas"), model)
    with pytest.warns(ck.CurekitWarning, match="cannot follow the time_interactions"):
        pooled = ck.PooledEstimator(ck.DropoutImputer(n_imputations=2, random_state=0), pipeline).fit(X, Y)
    assert pooled.imputer_.model_.time_interactions == "all"


def test_a_covariance_by_a_column_that_a_pipeline_makes():
    encoder = make_column_transformer(
        (OneHotEncoder(drop="first", sparse_output=False), ["treatment"]), verbose_feature_names_out=False
    )
    pipeline = ck.make_pipeline(encoder.set_output(transform="pandas"), ck.MMRM(covariance_by="treatment_TAU"))
    with pytest.warns(ck.CurekitWarning, match="cannot follow the covariance_by"):
        pooled = ck.PooledEstimator(ck.DropoutImputer(n_imputations=2, random_state=0), pipeline).fit(X, Y)
    assert pooled.imputer_.model_.covariance_by is None
    assert np.isfinite(pooled.summary()["se"]).all()


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("per_year", [12, 52])
def test_calendar_times_converge_to_the_same_fit(reml, per_year):
    model = ck.LinearMixedModel(random="slope", time_interactions="all", reml=reml)
    plain = clone(model).fit(X, Y)
    calendar = model.set_params(times=2005 + Y.columns.to_numpy(dtype=float) / per_year).fit(X, Y)
    assert calendar.n_iter_ <= plain.n_iter_ + 2
    np.testing.assert_allclose(calendar.predict(X), plain.predict(X), atol=1e-3)


@pytest.mark.parametrize("imputer", [ck.DropoutImputer(), ck.LMARImputer()])
@pytest.mark.parametrize("y", [Y[[8]], Y[8], Y[8].to_numpy()], ids=["frame", "series", "array"])
def test_one_visit_is_imputed_by_its_regression(imputer, y):
    table, model = X.assign(baseline=Y[0]), ck.VisitRegression(features=[*X, "baseline", ("baseline", "treatment")])
    imputer = clone(imputer).set_params(n_imputations=40, random_state=0)
    pooled, seen = ck.PooledEstimator(imputer, model).fit(table, y).summary(level=1 - FALSE_ALARM), Y[8].notna()
    error = pooled["coef"] - model.fit(table[seen], Y.loc[seen, [8]]).params_
    assert (np.abs(error) < stats.t.isf(FALSE_ALARM / 2, 39) * pooled["mc_error"]).all()


def test_an_unused_column_informs_the_slopes():
    rng, n = np.random.default_rng(0), 4000
    table = pd.DataFrame({"treated": np.arange(n) % 2, "frail": rng.normal(size=n)})
    full = pd.DataFrame(rng.normal(size=(n, 1)) + np.outer(table["frail"], range(3)) + rng.normal(size=(n, 3)))
    y = full.copy()
    y.loc[rng.random(n) < expit(2 * table["frail"] + 2 * table["treated"] - 2), 1:] = np.nan
    model = ck.LinearMixedModel(random="slope", features=["treated"], time_interactions=["treated"])
    pooled = ck.PooledEstimator(ck.DropoutImputer(n_imputations=5, random_state=0), model).fit(table, y).summary()
    assert (np.abs(pooled["coef"] - model.fit(table, full).params_) < Z * pooled["se"]).all()


@pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning")
def test_lmar_too_warns_of_a_visit_that_is_also_in_X():
    with pytest.warns(ck.DataWarning, match="'baseline' of X is the visit at time 0"):
        ck.LMARImputer(missingness=None, max_iter=2, n_imputations=2).fit(X.assign(baseline=Y[0]), Y)


def test_visits_that_share_a_label_are_imputed_at_their_times():
    X, y = ck.datasets.load_btheb()
    imputer = ck.DropoutImputer(times=[0, 2, 3, 5, 8], n_imputations=2, random_state=0)
    assert imputer.fit(X, y.set_axis(["score"] * 5, axis=1)).complete(0)[1].notna().all(axis=None)
