"""DropoutImputer under an MMRM."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.base import clone
from sklearn.preprocessing import FunctionTransformer

import curekit as ck
from benchmarks import study_trials
from benchmarks.study import replicate_all, summarise
from curekit._data.table import read_table
from curekit.longitudinal import STRUCTURES, read_strategy
from tests.checks import FALSE_ALARM, Z, assert_distribution, assert_study, reference
from tests.longitudinal.trials import ARM, btheb, trial

STRATEGIES = {"MAR": "mar", "JR": "jump_to_reference", "CR": "copy_reference", "CIR": "copy_increments"}


def completed(X, y, **options):
    return ck.DropoutImputer(**{"random_state": 0} | options).fit(X, y)._completed_outcomes()


def family_of(X, y, model=None):
    imputer = ck.DropoutImputer(model, n_imputations=1).fit(X, y)
    schema, values = read_table(X)
    return imputer._choose_family(values, y.to_numpy(), list(y), read_strategy("mar", None, schema, values))


def last_visit(X, y, imputer):
    """Pool the regression of the last visit, all at once."""
    imputer.fit(X, y)
    model = ck.VisitRegression().fit(*imputer.complete(0))
    estimates, covariances = model._fit_outcomes(X, imputer._completed_outcomes())
    return ck.pool(pd.DataFrame(estimates, columns=model.params_.index), covariances, model.df_resid_).summary()


@pytest.mark.parametrize("by", [None, "treatment"])
@pytest.mark.parametrize("name", STRATEGIES)
def test_agrees_with_rbmi(name, by):
    """rbmi 1.5.2: conditional mean imputation for the estimates, and 250 imputations for Rubin's standard errors."""
    expected, count = reference("reference_based_btheb")[name], 300
    model = ck.MMRM(time_interactions=["base", "treatment"], covariance_by=by)
    imputer = ck.DropoutImputer(model, n_imputations=count, random_state=0, strategy=STRATEGIES[name])
    row = last_visit(*btheb(), imputer.set_params(reference=("treatment", "TAU"))).loc["outcome", ARM]
    assert abs(row["coef"] - expected["by_arm" if by else "common"]) < Z * row["mc_error"]
    if by is None:
        # rbmi drew by the bootstrap. At the last visit, with 52 subjects and 8 slopes, that lowers the variance of
        # the imputed 48% by 8 / 52, where a posterior raises it by 2 / 44.
        method = 0.48 * (8 / 52 + 2 / 44) / 2
        assert abs(np.log(row["se"] / expected["rubin_se"]) - method) < Z * row["fmi"] * np.sqrt(
            0.5 / count + 0.5 / 250
        )


def test_a_shift_applies_on_top_and_has_a_tipping_point():
    """rbmi 1.5.2 gives the change for a shift of 3."""
    (X, y), expected = btheb(), reference("reference_based_btheb")
    model, arms = ck.MMRM(time_interactions=["base", "treatment"]), ("treatment", "TAU")
    imputer = ck.DropoutImputer(
        model, shift_by="treatment", strategy="jump_to_reference", reference=arms, random_state=0
    )
    pooled = ck.PooledEstimator(imputer, ck.VisitRegression())
    result = ck.sensitivity_analysis(pooled, X, y, {"imputer__shift": {"TAU": [0], "BtheB": [-12, -6, 0, 3]}})
    coef = result.summary(ARM)["coef"]
    assert coef[3] - coef[2] == pytest.approx(expected["MAR_with_delta_3"] - expected["MAR"]["common"], abs=1e-6)
    (tipping,) = result.tipping_point(ARM)["imputer__shift[BtheB]"]
    assert pooled.set_params(imputer__shift={"TAU": 0, "BtheB": tipping}).fit(X, y).summary().loc[
        ("outcome", ARM), "p_value"
    ] == pytest.approx(0.05, abs=0.01)
    assert not any("drug[Yes]:" in name for name in family_of(X, y, model).problem.design.names)


@pytest.mark.parametrize("strategy", STRATEGIES.values())
def test_each_strategy_draws_from_its_conditional_normal(strategy):
    """Each arm has its own covariance. The subjects have a gap, then a visit seen, and then drop out."""
    X, y = trial(n=20_000, gaps=0, dropout=0)
    y[X["arm"] == 1] *= [2, 1, 3, 0.5]
    rows = np.arange(1, 4000, 2)
    y.iloc[rows, [0, 2, 3]] = np.nan
    model = ck.MMRM(covariance_by="arm")
    drawn = completed(X, y, model=model, n_imputations=1, strategy=strategy, reference=("arm", 0))[0, rows]
    own, other = model.fit(X, y).predict(X)[rows], model.predict(X.assign(arm=0))[rows]
    active, followed = (model.residual_covariance_[arm].to_numpy() for arm in (1, int(strategy == "mar")))
    gap = (drawn - own)[:, [1, 0]] @ np.linalg.inv(np.linalg.cholesky(active[np.ix_([1, 0], [1, 0])])).T
    means = {
        "mar": own,
        "jump_to_reference": np.hstack([own[:, :2], other[:, 2:]]),
        "copy_reference": other,
        "copy_increments": np.hstack([own[:, :2], own[:, [1]] + other[:, 2:] - other[:, [1]]]),
    }[strategy]
    later = np.linalg.solve(np.linalg.cholesky(followed), (drawn - means).T)[2:]
    for innovations in (gap[:, 1], *later):
        assert stats.kstest(innovations, "norm").pvalue > FALSE_ALARM
    assert np.abs(np.corrcoef([*gap.T, *later]) - np.eye(4)).max() < Z / np.sqrt(len(rows))


def test_in_a_small_trial_a_draw_is_the_regression_s_prediction():
    """With monotone drop-out and every effect by visit, the posterior predictive distribution is Student's."""
    X, y = trial(n=24, n_visits=3, gaps=0, dropout=0)
    y.iloc[12:, 2], y.iloc[20:, 1] = np.nan, np.nan
    design = np.column_stack([np.ones(24), X, y[[0, 1]]])
    beta, squares = np.linalg.lstsq(design[:12], y[2][:12])[:2]
    scale = np.sqrt(squares[0] / 7 * (1 + design[15] @ np.linalg.solve(design[:12].T @ design[:12], design[15])))
    points, drawn = np.linspace(-4, 4, 41), completed(X, y, n_imputations=1500)[:, 15, 2]
    assert_distribution((drawn - design[15] @ beta) / scale, points, stats.t.cdf(points, 7))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_imputations_are_proper(structure):
    """Analysed by the imputation model, they give back its own estimates and standard errors."""
    (X, y), model = trial(n=400, gaps=0.25, dropout=0.2), ck.MMRM(time_interactions=["arm"], structure=structure)
    table = ck.PooledEstimator(ck.DropoutImputer(n_imputations=60, random_state=0), model).fit(X, y).summary()
    direct = clone(model).fit(X, y).summary()
    assert (np.abs(table["coef"] - direct["coef"]) < stats.t.isf(FALSE_ALARM / 2, 59) * table["mc_error"]).all()
    assert (np.abs(np.log(table["se"] / direct["se"])) < Z * np.sqrt(0.5 / table["df"])).all()


@pytest.mark.parametrize(("structure", "count"), [("unstructured", 200), ("ar1", 60)])
def test_a_draw_has_forgotten_its_start(structure, count):
    """In a small trial with many gaps, the short chains end where one long chain goes."""
    family, rng = family_of(*trial(n=36, gaps=0.15), ck.MMRM(structure=structure)), np.random.default_rng(0)
    short, long = [family.sampler.draw(family.sums, rng) for _ in range(count)], []
    state = short[0]
    for _ in range(count):
        for _ in range(8):
            state = family.sampler.step(state, family.sums, rng)
        long.append(state)
    for summary in (lambda own: np.linalg.slogdet(own.covariances[0])[1], lambda own: own.covariances[0, -1, -1]):
        assert stats.ks_2samp(list(map(summary, short)), list(map(summary, long))).pvalue > FALSE_ALARM


@pytest.mark.parametrize("features", [None, "arm * base", "arm * log(base) + ns(base, 2)"])
def test_the_likelihood_of_a_covariate(features):
    X, y = trial()
    X["base"] = np.exp(X["base"] / 2).mask(X.index < 5)
    family, rng = family_of(X, y, ck.MMRM(features, covariance_by="arm")), np.random.default_rng(0)
    values, problem, candidates = family.table.values, family.problem, rng.uniform(0.3, 3, (5, 3))
    state = family.start(values, rng)

    def density(row, candidate):
        long = problem.terms.long(np.array([[values[row, 0], candidate]]))
        mean = problem.design.matrix(long) @ problem.unstandardised(problem.of_design(state.coefficients))
        seen, covariance = y.notna().to_numpy()[row], problem.unit**2 * state.covariances[row % 2]
        return stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(y.to_numpy()[row, seen])

    likelihood, subset = family.likelihood(state, values, np.arange(5), 1), np.array([3, 1])
    expected = np.array([[density(row, candidate) for candidate in candidates[row]] for row in subset])
    np.testing.assert_allclose(np.diff(likelihood(candidates[subset], subset)), np.diff(expected), atol=1e-7)
    assert np.isinf(likelihood(-candidates, slice(None))).all() == ("log" in str(features))


@pytest.mark.parametrize("model", [ck.MMRM, ck.LinearMixedModel, ck.VisitRegression])
def test_a_missing_covariate_is_drawn_through_its_terms(model):
    rng, n = np.random.default_rng(0), 1500
    X = pd.DataFrame({"arm": np.arange(n) % 2, "x": rng.normal(size=n)})
    y = pd.DataFrame(rng.normal(size=(n, 3)) + rng.normal(size=(n, 1))).add(X["x"] + X["x"] ** 2 + X["arm"], axis=0)
    X.loc[rng.random(n) < expit(y[0] / 2 - 1.8), "x"], y.iloc[: n // 4, 2] = np.nan, np.nan
    analysis = model(features="arm + x + I(x^2)")
    imputer = ck.DropoutImputer(n_imputations=8, random_state=0, column_types={"x": "normal"})
    pooled = ck.PooledEstimator(imputer, analysis).fit(X, y)
    table = pooled.summary(level=1 - FALSE_ALARM).loc["outcome"].loc[["arm", "x", "I(x ** 2)"]]
    assert ((table["lower"] < 1) & (table["upper"] > 1)).all()
    assert pooled.imputer_.n_imputed_ == X["x"].isna().sum() + n // 4
    assert np.isfinite(pooled.predict(X)).all()


def test_an_incomplete_column_that_nothing_uses_is_left_alone():
    X, y = trial(gaps=0)
    X["reason"] = pd.Series(np.where(X["base"] > 0, "harm", "moved")).where(y[3].isna())
    imputer = ck.DropoutImputer(ck.MMRM(["arm", "base"]), shift={"harm": 1, "moved": 0}, shift_by="reason")
    pd.testing.assert_frame_equal(imputer.fit(X, y).complete(0)[0], X)
    pd.testing.assert_frame_equal(imputer.transform(X), X)


def test_the_default_follows_what_the_data_can_support():
    X, y = trial()
    split = y.mask(np.outer(X.index < 40, [0, 1, 0, 0]) + np.outer(X.index >= 40, [0, 0, 1, 0]) > 0)
    for data, kind in (((X, y), ck.MMRM), ((X[:10], y[:10]), ck.LinearMixedModel), ((X, split), ck.LinearMixedModel)):
        assert type(ck.DropoutImputer(n_imputations=1).fit(*data).model_) is kind
    imputer = ck.DropoutImputer(n_imputations=2, strategy="copy_reference", reference=("arm", 0))
    assert (
        type(ck.PooledEstimator(imputer, ck.LinearMixedModel(covariance="robust")).fit(X, y).imputer_.model_) is ck.MMRM
    )
    with pytest.raises(ValueError, match="both the visits 1 and 2"):
        imputer.fit(X, split)
    with pytest.warns(ck.CurekitWarning, match="DropoutImputer imputes under the MMRM"):
        ck.PooledEstimator(ck.LMARImputer(missingness=None, n_imputations=2, random_state=0), ck.MMRM()).fit(X, y)


@pytest.mark.parametrize("pull", [0, 1])
def test_the_default_is_unbiased_under_curves_and_a_growing_variance(pull):
    rng, n, times = np.random.default_rng(0), 20_000, np.array([0, 2, 4, 6, 9, 12.0])
    X, deviation = pd.DataFrame({"arm": np.arange(n) % 2}), np.linspace(1, 2, 6)
    full = np.exp(-times / 2) - np.outer(X["arm"], [0, 0.5, 0.5, 0.35, 0.15, 0])
    full += rng.multivariate_normal(0 * times, 0.85 ** abs(times[:, None] - times) * np.outer(deviation, deviation), n)
    leaves = rng.random((n, 5)) < expit(-2.6 + pull * stats.zscore(full)[:, :-1])
    y = pd.DataFrame(full, columns=times).mask(np.c_[np.zeros(n), leaves].cumsum(axis=1) > 0)
    table = last_visit(X, y, ck.DropoutImputer(random_state=0))
    error = table["coef"] - ck.VisitRegression().fit(X, full).params_
    assert (np.abs(error) < stats.t.isf(FALSE_ALARM / 2, 19) * table["mc_error"] * np.sqrt(21)).all()


def test_logistic_errors_and_text_labels():
    X, y = trial(n=8000, n_visits=2, gaps=0, dropout=0)
    y.iloc[4000:, 1], y.columns = np.nan, ["first", "last"]
    drawn = completed(X, y, errors="logistic", n_imputations=1)[0, 4000:]
    design = np.column_stack([np.ones(4000), X[4000:], drawn[:, 0]])
    residual = drawn[:, 1] - design @ np.linalg.lstsq(design, drawn[:, 1])[0]
    assert stats.kurtosistest(residual, alternative="greater").pvalue < FALSE_ALARM
    with pytest.warns(ck.DataWarning, match="shifts take the visits to be at times 0, 1"):
        completed(X, y, slope_shift=1, n_imputations=1)


def test_a_known_visit_is_filled_by_its_rule_on_any_scale():
    X, y = trial(gaps=0)
    y[0], scale = (2 * X["base"] + 9).mask(X.index < 5), FunctionTransformer(np.arcsinh, np.sinh)
    with pytest.warns(ck.DataWarning, match="'base' of X is the visit at time 0"):
        drawn = completed(X, y + 20, transformer=scale, n_imputations=2)
    np.testing.assert_allclose(drawn[0, :, 0], 2 * X["base"] + 29)


JUMP = {"strategy": "jump_to_reference", "reference": ("arm", 0)}


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"strategy": "jump"}, None, "strategy must be one of"),
        ({"strategy": "copy_reference"}, None, "reference must be the column"),
        (JUMP | {"reference": "arm"}, None, "reference must be the column"),
        (JUMP | {"reference": ("group", 0)}, None, "reference names 'group'"),
        ({"reference": ("arm", "placebo")}, None, "the arm 'placebo'.*choose from 0.0, 1.0"),
        (JUMP, lambda X: X.assign(arm=X["arm"].mask(X.index == 7)), "'arm'.*missing in rows 7"),
        (JUMP, lambda X: X.assign(copy=X["arm"])[["copy", "arm"]], "aliased with earlier"),
        (JUMP | {"model": ck.LinearMixedModel()}, None, r"use model=MMRM\(\)"),
        ({"model": ck.MMRM(), "visit_weights": ["base"] * 4}, None, "neither visit_weights"),
        ({"model": ck.MMRM(covariance_by="few")}, lambda X: X.assign(few=X.index < 6), "with few = True attended"),
        ({"model": ck.MMRM(covariance_by="arm")}, lambda X: X.mask(X == 1), "covariance_by names, is missing in rows"),
    ],
)
def test_refusals(options, change, message):
    X, y = trial()
    with pytest.raises(ValueError, match=message):
        completed(change(X) if change else X, y, **options)


def test_short_study():
    settings = {name: study_trials.SETTINGS[name] for name in ("curved", "small")}
    table = summarise(replicate_all(settings, 15))
    assert_study(table.query("method in ['MMRM', 'DropoutImputer', 'Kenward-Roger']"), 0.03, (0.93, 0.97))


@pytest.mark.parametrize("name", ["dose", "received"])
def test_a_column_that_stands_in_for_the_arm_is_named(name):
    X, y = trial()
    stand_ins = {"dose": X["arm"] * (10 + 10 * (X.index % 3)), "received": X["arm"].mask(X.index < 6, 1 - X["arm"])}
    X[name], X["site"] = stand_ins[name], pd.Categorical(X.index // 9)
    options = {"model": ck.MMRM(["arm", "base"]), "n_imputations": 1}
    with pytest.warns(ck.DataWarning, match=f"'arm' can largely be told from '{name}', which"):
        completed(X, y, **options, **JUMP)
    completed(X, y, **options)
    completed(X.drop(columns=name), y, **options, **JUMP)
