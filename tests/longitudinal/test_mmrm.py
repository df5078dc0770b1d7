import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import block_diag

import curekit as ck
from curekit._data.table import read_table
from curekit.longitudinal._mmrm.likelihood import MMRMLikelihood
from curekit.longitudinal._mmrm.problem import MMRMProblem, read_groups
from curekit.longitudinal._mmrm.structures import STRUCTURES
from curekit.longitudinal._mmrm.visits import FreeVisits
from tests.checks import Z, jacobian, reference
from tests.longitudinal.trials import ARM, MONTHS, btheb, contrast, trial

MAIN = {"time_interactions": ["base", "treatment"]}
MODELS = {
    "common": MAIN,
    "by_arm": MAIN | {"covariance_by": "treatment"},
    "all_common": {},
    "all_by_arm": {"covariance_by": "treatment"},
    "toeph": MAIN | {"structure": "toeplitz"},
    "ar1h": MAIN | {"structure": "ar1"},
    "csh": MAIN | {"structure": "compound_symmetry"},
}
INFERENCE = {
    "satterthwaite": {},
    "kenward_roger_linear": {"df": "kenward_roger"},
    "sandwich_cr0": {"covariance": "robust"},
    "sandwich_cr2": {"covariance": "bias_reduced"},
}


def assert_rows(found, expected):
    """Compare rows of an estimate, a standard error and degrees of freedom."""
    found, expected = np.array(found), np.array(expected)
    np.testing.assert_allclose(found[:, 0], expected[:, 0], atol=1e-4, rtol=0)
    np.testing.assert_allclose(found[:, 1:], expected[:, 1:], rtol=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_r(name):
    """mmrm 0.3.18: y ~ base * visit + arm * visit + drug + length + us(visit | id), and its variants."""
    expected = reference("mmrm_btheb")[name]
    for method, rows in expected["difference"].items():
        model = ck.MMRM(**MODELS[name], **INFERENCE[method]).fit(*btheb())
        assert_rows([contrast(model, [ARM, f"{ARM}:visit[{month}]"]) for month in MONTHS], rows)
    assert model.log_likelihood_ == pytest.approx(expected["reml_loglik"], abs=1e-4)
    found, covariance = model.residual_covariance_, expected["residual_covariance"]
    for own, other in [(found[arm], covariance[arm]) for arm in covariance] if "arm" in name else [(found, covariance)]:
        assert list(own.index) == list(own.columns) == MONTHS
        np.testing.assert_allclose(own, other, rtol=1e-3)
    if "ml_loglik" in expected:
        full = ck.MMRM(**MODELS[name], reml=False).fit(*btheb())
        assert full.log_likelihood_ == pytest.approx(expected["ml_loglik"], abs=1e-4)


def test_coefficients_and_least_squares_means_agree_with_r():
    """mmrm 0.3.18, as above; the means are averaged over all the subjects."""
    (X, y), expected = btheb(), reference("mmrm_btheb")["common"]
    model = ck.MMRM(**MAIN).fit(X, y)
    visits = [f"visit[{month}]" for month in MONTHS[1:]]
    terms = ["intercept", "base", *visits, ARM, "drug[Yes]", "length[>6m]"]
    terms += [f"{feature}:{visit}" for feature in ("base", ARM) for visit in visits]
    assert_rows(model.summary().loc["outcome"].loc[terms, ["coef", "se", "df"]], [*expected["coefficients"].values()])
    for arm, rows in expected["ls_means"].items():
        assert_rows(ck.standardize(model, X, "treatment", "mean", values=[arm])[["estimate", "se", "df"]], rows)
        np.testing.assert_allclose(model.predict(X.assign(treatment=arm)).mean(axis=0), np.array(rows)[:, 0], atol=1e-4)


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from(STRUCTURES), st.booleans(), st.sampled_from([None, "arm"]))
def test_derivatives(seed, structure, reml, by):
    X, y = trial(seed)
    (schema, values), rng = read_table(X), np.random.default_rng(seed)
    terms = FreeVisits(schema, values, y.to_numpy(), range(4), None, ["arm"]).terms
    problem = MMRMProblem(
        terms, values, y.to_numpy(), structure, read_groups(by, schema, values), rng.uniform(1, 2, 80)
    )
    at = MMRMLikelihood(problem, problem.sums(values), reml).at
    x = np.tile(problem.structure.start(rng.uniform(0.5, 1, 4), 0.4 + 0.6 * np.eye(4)), len(problem.spans))
    gradient, hessian = jacobian(lambda x: at(x).value, x), jacobian(lambda x: at(x).gradient, x)
    np.testing.assert_allclose(at(x).gradient, gradient, atol=1e-6 * np.abs(gradient).max())
    np.testing.assert_allclose(at(x).observed, -hessian, atol=1e-6 * np.abs(hessian).max())


@pytest.mark.parametrize("structure", STRUCTURES)
def test_gaps_and_a_constrained_baseline_against_dense_matrices(structure):
    X, y = trial(n=40, gaps=0.2)
    y.iloc[0] = np.nan
    model = ck.MMRM(["base"], ["arm"], structure, reml=False).fit(X, y)
    subject, visit = np.nonzero(y.notna())
    later, (arm, base) = visit[:, None] == [1, 2, 3], X.to_numpy()[subject].T
    design, outcome = np.column_stack([visit >= 0, base, later, arm[:, None] * later]), y.to_numpy()[subject, visit]
    V = block_diag(*(model.residual_covariance_.loc[seen, seen] for seen in y.notna().to_numpy() if seen.any()))
    covariance = np.linalg.inv(design.T @ np.linalg.solve(V, design))
    beta = covariance @ design.T @ np.linalg.solve(V, outcome)
    np.testing.assert_allclose(model.params_, beta, rtol=1e-8)
    np.testing.assert_allclose(model.covariance_, covariance, atol=1e-10)
    assert model.log_likelihood_ == pytest.approx(stats.multivariate_normal(design @ beta, V).logpdf(outcome))


@pytest.mark.parametrize("df", ["satterthwaite", "kenward_roger"])
def test_the_simplest_are_t_tests(df):
    X, y = trial(n=12, n_visits=2, gaps=0, dropout=0)
    cases = [
        (ck.MMRM([], df=df).fit(X, y), stats.ttest_rel(y[1], y[0])),
        (ck.MMRM(["arm"], df=df).fit(X, y[[1]]), stats.ttest_ind(y[1][1::2], y[1][::2])),
        (
            ck.MMRM(["arm"], covariance_by="arm", df=df).fit(X, y[[1]]),
            stats.ttest_ind(y[1][1::2], y[1][::2], equal_var=False),
        ),
    ]
    for model, test in cases:
        row = model.summary().iloc[1][["lower", "upper", "p_value", "df"]]
        np.testing.assert_allclose(row, [*test.confidence_interval(), test.pvalue, test.df], rtol=1e-6)


def test_weights_are_frequencies_but_under_the_sandwich_have_no_scale():
    X, y = trial()
    weight = np.random.default_rng(0).integers(4, size=len(X))
    rows, model = np.arange(len(X)).repeat(weight), ck.MMRM(df="kenward_roger", covariance_by="arm")
    table, value = model.fit(X, y, sample_weight=weight).summary(), model.log_likelihood_
    pd.testing.assert_frame_equal(table, model.fit(X.iloc[rows], y.iloc[rows]).summary(), rtol=1e-6)
    assert value == pytest.approx(model.log_likelihood_)
    # With one complete visit and no covariates, it is the usual error of a weighted mean.
    x = y[0].fillna(0)
    robust = ck.MMRM([], covariance="robust").fit(X, x.to_frame(), sample_weight=1000 * weight).summary().iloc[0]
    assert robust["se"] == pytest.approx(np.linalg.norm(weight * (x - np.average(x, weights=weight))) / weight.sum())


def test_the_bootstrap_agrees():
    X, y = trial(n=600)
    resampled = ck.MMRM(covariance="bootstrap", n_bootstrap=100, random_state=0).fit(X, y).summary()["se"]
    assert np.abs(np.log(resampled / ck.MMRM().fit(X, y).summary()["se"])).max() < Z * np.sqrt(1 / 200 + 1 / 400)


def test_units_large_means_and_high_correlations():
    X, y = trial()
    expected = ck.MMRM().fit(X, y).summary()[["se", "df"]]
    for scale, moved in (
        (1e9, 1e9 * y),
        (1e-9, 1e-9 * y),
        (1, y + 1e5 * np.arange(4)),
        (1, y.add(1e4 * X["base"], axis=0)),
    ):
        np.testing.assert_allclose(ck.MMRM().fit(X, moved).summary()[["se", "df"]] / [scale, 1], expected, rtol=1e-5)
    for structure in STRUCTURES:
        assert ck.MMRM(structure=structure).fit(X, y + 300 * np.random.default_rng(0).normal(size=(80, 1))).converged_


def test_pooling_uses_its_degrees_of_freedom():
    X, y = trial(n=24, gaps=0)
    pooled = ck.PooledEstimator(ck.DropoutImputer(random_state=0), ck.MMRM()).fit(X, y)
    df, share = (
        pooled.summary()["df"],
        1 - np.diag(np.mean([own.covariance_ for own in pooled.estimators_], 0) / pooled.covariance_),
    )
    np.testing.assert_allclose((1 / df)[3:], (share**2 / 19 + 24 / (22 * 21 * (1 - share)))[3:], rtol=1e-6)


def test_formulas_and_labels():
    X, y = trial()
    y.columns = ["start", "Week 2", "Week 10", "end"]
    model = ck.MMRM("arm + exp(base)", "arm + I(base > 0)").fit(X, y)
    plain = X.assign(e=np.exp(X["base"]), positive=X["base"] > 0)
    np.testing.assert_allclose(model.summary(), ck.MMRM(["arm", "e"], ["arm", "positive"]).fit(plain, y).summary())
    assert model.params_.index[-1] == ("outcome", "I(base > 0):visit[end]")
    assert ("outcome", "`visit`:visit[end]") in ck.MMRM().fit(X.rename(columns={"arm": "visit"}), y).params_


def test_a_visit_that_others_determine_warns():
    X, y = trial(gaps=0)
    with pytest.warns(ck.ConvergenceWarning, match="carried forward"):
        assert np.isfinite(ck.MMRM().fit(X, y.assign(last=y[2])).params_).all()


def apart(y, first, second):
    y = y.copy()
    y.iloc[:40, first], y.iloc[40:, second] = np.nan, np.nan
    return y


def test_a_simpler_structure_takes_visits_never_seen_together():
    X, y = trial()
    assert ck.MMRM(structure="toeplitz").fit(X, apart(y, 1, 2)).converged_
    assert ck.MMRM(structure="ar1").fit(X, apart(y, 0, 3)).converged_


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"structure": "banded"}, None, "structure must be"),
        ({"df": "residual"}, None, "df must be"),
        ({"df": "kenward_roger", "reml": False}, None, "needs reml=True"),
        ({"df": "kenward_roger", "covariance": "robust"}, None, "covariance='information'"),
        ({"covariance_by": "site"}, None, "covariance_by names 'site'"),
        ({"covariance_by": "base"}, None, "Nobody with base = "),
        ({"features": "arm * visit"}, None, "in time_interactions"),
        ({}, lambda y: y.assign(late=np.nan), "Nobody attended the visit 'late'"),
        ({}, lambda y: apart(y, 1, 2), "both the visits 1 and 2.*structure='toeplitz'"),
        ({"structure": "toeplitz"}, lambda y: apart(y, 0, 3), "3 apart.*'ar1'"),
        ({"structure": "ar1"}, lambda y: apart(y[[0, 1]], 0, 1), "Nobody attended two visits"),
        ({}, lambda y: y.fillna(0).assign(late=y[0].fillna(0)[:3] ** 2), "exactly at the visit 'late', among the 3"),
        ({}, lambda y: y.set_axis([0, 1, 1, 2], axis=1), "more than one visit named"),
        ({}, lambda y: np.tile(y, 13), "at most 50"),
    ],
)
def test_refusals(options, change, message):
    X, y = trial()
    with pytest.raises(ValueError, match=message):
        ck.MMRM(**options).fit(X, change(y) if change else y)
