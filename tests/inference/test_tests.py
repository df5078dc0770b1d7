"""Wald tests, contrasts and comparisons of likelihoods. The reference values are R's; see `data`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import curekit as ck
from curekit._fitting import pool_chi_squared
from tests.inference.data import EXPECTED, TERMS, btheb, colon, cox, mmrm

pytestmark = pytest.mark.filterwarnings("ignore:The survival curve has no plateau", "ignore:The cure fraction hangs")
ARM = "treatment[BtheB]"


def regression(*arguments, **options):
    return ck.SurvivalRegression(*arguments, **options).fit(*colon()[:2])


def test_anova_tests_each_feature_in_each_submodel_and_in_all():
    model = ck.MixtureCure("weibull", {"incidence": "rx * sex", "latency": "rx + ns(age, 3)"}).fit(*colon()[:2])
    table = model.anova()
    assert list(table) == ["statistic", "df", "p_value"]
    assert table.loc["all", "df"].to_dict() == {"rx": 4, "sex": 1, "rx:sex": 2, "ns(age, 3)": 3}
    terms = [(submodel, f"rx[{arm}]") for submodel in ("incidence", "latency") for arm in ("Lev", "Lev+5FU")]
    estimate = model.params_[terms].to_numpy()
    statistic = estimate @ np.linalg.solve(model.covariance_.loc[terms, terms], estimate)
    assert_allclose(table.loc[("all", "rx")], [statistic, 4, stats.chi2.sf(statistic, 4)])
    assert_allclose(model.wald_test(terms), [statistic / 4, 4, np.inf, stats.chi2.sf(statistic, 4)])


def test_a_contrast_is_the_coefficient_under_another_reference():
    found = regression("cox", "rx + age").contrast({"rx[Lev+5FU]": 1, "rx[Lev]": -1}, level=0.9)
    expected = regression("cox", "C(rx, ref='Lev') + age").summary(0.9).iloc[1]
    assert_allclose(found[:5], expected, rtol=1e-6)


def each_family():
    competing, multistate = (
        ck.datasets.make_competing_risks(unknown=0, random_state=0),
        ck.datasets.make_multistate_data,
    )
    X, y = btheb()
    yield from ((kind(), *competing) for kind in (ck.CauseSpecificCox, ck.FineGray, ck.PseudoValueCIF))
    yield ck.ParametricCompetingRisks(formulation="vertical"), *competing
    yield ck.MultistateCureEM(recurrence_time_effect=True), *multistate(400, random_state=0)
    yield ck.MultistateCureEM(n_imputations=12, random_state=0), *multistate(400, missing=0.2, random_state=0)
    yield ck.LinearMixedModel(time_interactions=["treatment"]), X, y
    yield ck.VisitRegression(visit=0), X[y[2].notna()], y[y[2].notna()]
    yield ck.GLMMixture(1), X[["drug", "treatment"]], X["baseline"]
    yield ck.make_pipeline(ck.NonMixtureCure(features=["age", "sex"])), *colon()[:2]
    yield ck.PooledEstimator(ck.DropoutImputer(n_imputations=12, random_state=0), ck.MMRM()), X, y


@pytest.mark.parametrize(("model", "X", "y"), list(each_family()), ids=lambda own: type(own).__name__)
def test_one_term_is_tested_as_in_the_summary(model, X, y):
    summary, table = model.fit(X, y).summary(), model.anova()
    term = [term for term in summary.index if not term[1].startswith("log_")][-1]
    assert_allclose(model.contrast({term: 1})[:5], summary.loc[term][:5])
    assert model.wald_test([term]).statistic == pytest.approx((summary["coef"] / summary["se"])[term] ** 2)
    assert model.wald_test([term]).p_value in table["p_value"].tolist() or table["df"].iloc[-1] > 1
    constants = summary.index.get_level_values(1).isin(["intercept", "log_scale", "log_shape", "log_sd"])
    constants |= summary.index.get_level_values(0) == "baseline"
    assert table["df"][table.index.get_level_values(0) != "all"].sum() == (~constants).sum()


@pytest.mark.parametrize("name", ["satterthwaite", "kenward_roger_linear"])
def test_f_tests_and_contrasts_are_those_of_mmrm(name):
    model, expected = mmrm(df=name.removesuffix("_linear")), EXPECTED["mmrm"]["f_test_no_difference_at_any_visit"][name]
    later = [f"{ARM}:visit[{visit}]" for visit in (3, 5, 8)]
    found = model.wald_test([{ARM: 1}, *({ARM: 1, term: 1} for term in later)])
    assert_allclose(found, [expected[key] for key in ("f_stat", "num_df", "denom_df", "p_val")], rtol=1e-3)
    mean = EXPECTED["mmrm"]["difference_averaged_over_visits"][name]
    found = model.contrast({ARM: 1} | dict.fromkeys(later, 0.25))
    assert_allclose(
        found[["coef", "se", "df", "p_value"]], [mean[key] for key in ("estimate", "se", "df", "p")], rtol=1e-3
    )
    assert model.anova().loc[("outcome", "treatment:visit"), "df"] == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.contrast({}), "at least one term"),
        (lambda model: model.contrast(["sex"]), "dict of weights"),
        (lambda model: model.contrast({"sex": np.nan}), "finite number"),
        (lambda model: model.contrast({"stage": 1}), "no term 'stage'"),
        (lambda model: model.wald_test([]), "empty"),
        (lambda model: model.wald_test([{"sex": 1}, {"sex": 2}]), "singular"),
        (lambda model: clone(model).set_params(alpha=0.1, l1_ratio=1).fit(*colon()[:2]).anova(), "L1 penalty"),
    ],
)
def test_bad_hypotheses(call, message):
    with pytest.raises(ValueError, match=message):
        call(cox("plain_efron"))


def test_aliased_terms_are_left_out_or_refused():
    with pytest.warns(ck.IdentifiabilityWarning):
        model = regression("cox", ["age", "age10", "sex"])
    assert model.anova().loc["outcome"].index.tolist() == ["age", "sex"]
    assert regression("cox", []).anova().empty
    with pytest.raises(ValueError, match="aliased"):
        model.contrast({"age10": 1})
    with pytest.raises(NotFittedError):
        ck.MixtureCure().anova()


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_likelihood_ratio_is_that_of_survival(ties):
    found = ck.likelihood_ratio_test(regression("cox", ["age10", "sex"], ties=ties), cox(f"plain_{ties}"))
    statistic = EXPECTED["cox"][f"plain_{ties}"]["drop_one"]
    assert_allclose(found, [statistic, 2, stats.chi2.sf(statistic, 2)], rtol=1e-4)


def test_a_cure_fraction_and_a_random_slope_are_tested_on_the_boundary():
    X, y = ck.datasets.make_cure_data(40, missing=None, random_state=0)
    y = ck.survival_outcome(y["event"] & (y["time"] < 500), np.minimum(y["time"], 500))
    smaller = ck.SurvivalRegression("weibull", ["x1"]).fit(X, y)
    found = ck.likelihood_ratio_test(smaller, ck.MixtureCure("weibull", {"incidence": [], "latency": ["x1"]}).fit(X, y))
    assert found["p_value"] == pytest.approx(stats.chi2.sf(found["statistic"], 1) / 2)
    with pytest.warns(ck.CurekitWarning, match="rough guide"):
        ck.likelihood_ratio_test(regression("weibull", ["rx"]), ck.MixtureCure("weibull", ["rx"]).fit(*colon()[:2]))
    found = ck.likelihood_ratio_test(*(ck.LinearMixedModel(random=own).fit(*btheb()) for own in ("intercept", "slope")))
    assert found["p_value"] == pytest.approx(stats.chi2.sf(found["statistic"], [1, 2]).mean())


def test_pooled_likelihood_ratios_share_the_larger_models_imputations():
    X, y = ck.datasets.make_cure_data(300, random_state=0)
    imputer = ck.CureImputer(n_imputations=6, random_state=0)
    small, large = (ck.PooledEstimator(imputer, ck.MixtureCure("weibull", own)).fit(X, y) for own in (["x1"], None))
    pairs = zip(large.estimators_, large.imputer_.completed(), strict=True)
    each = [2 * (fit.log_likelihood_ - clone(small.estimator).fit(*data).log_likelihood_) for fit, data in pairs]
    increase = 7 / 6 * np.var(np.sqrt(each), ddof=1)
    statistic, df = (np.mean(each) / 2 - 7 / 5 * increase) / (1 + increase), 5 / 2**0.5 * (1 + 1 / increase) ** 2
    assert_allclose(ck.likelihood_ratio_test(small, large), [2 * statistic, 2, stats.f.sf(statistic, 2, df), df])
    assert pool_chi_squared(np.full(5, 3.0), 2).p_value == pytest.approx(stats.chi2.sf(3, 2))
    with pytest.raises(ValueError, match="pooled over imputations"):
        ck.compare({"large": large})
    with pytest.raises(ValueError, match="different rows"):
        ck.likelihood_ratio_test(clone(small).fit(X[1:], y[1:]), large)


def test_compare():
    X, y, _ = colon()
    models = {"weibull": regression("weibull", TERMS), "cure": ck.MixtureCure("lognormal", TERMS).fit(X[::-1], y[::-1])}
    table = ck.compare(models)
    assert_allclose(table[["aic", "bic"]], [[model.aic_, model.bic_] for model in models.values()])
    assert table["n_parameters"].tolist() == [6, 11]
    assert table["weight"].iloc[0] / table["weight"].iloc[1] == pytest.approx(np.exp(np.diff(table["aic"])[0] / 2))
    structures = ck.compare({name: mmrm(structure=name) for name in ("ar1", "unstructured")})
    assert np.diff(structures["n_parameters"]) == 5


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda X, y: ck.SurvivalRegression("weibull", TERMS).fit(X[1:], y[1:]), "different rows"),
        (
            lambda X, y: ck.SurvivalRegression("weibull", TERMS).fit(
                X, ck.survival_outcome(y["event"], 12 * y["time"])
            ),
            "different rows",
        ),
        (lambda X, y: ck.SurvivalRegression("cox", TERMS).fit(X, y), "Cox model"),
        (lambda X, y: ck.MixtureCure("weibull", TERMS, cure_after=8).fit(X, y), "given cure after 8"),
        (
            lambda X, y: ck.SurvivalRegression("weibull", TERMS, background="rate").fit(X.assign(rate=0.01), y),
            "background",
        ),
        (lambda *_: ck.FineGray().fit(*ck.datasets.make_competing_risks(unknown=0, random_state=0)), "no maximised"),
    ],
)
def test_likelihoods_that_cannot_be_compared(other, message):
    with pytest.raises(ValueError, match=message):
        ck.compare({"first": regression("weibull", TERMS), "second": other(*colon()[:2])})


def test_models_that_are_not_nested():
    for smaller, larger, message in (
        (regression("weibull", TERMS), regression("weibull", ["sex"]), "smaller first"),
        (regression("weibull", ["sex"]), regression("weibull", ["rx"]), "lacks 'outcome/sex'"),
        (regression("weibull", ["sex"]), regression("lognormal", TERMS), "no special case"),
        (regression("cox", ["sex"]), regression("cox", TERMS, alpha=0.1), "penalised"),
        (mmrm(features=["baseline", "treatment"]), mmrm(), "reml=True"),
    ):
        with pytest.raises(ValueError, match=message):
            ck.likelihood_ratio_test(smaller, larger)
    with pytest.warns(ck.CurekitWarning, match="can reproduce"):
        ck.likelihood_ratio_test(regression("cox", "log(age)"), regression("cox", "ns(age, 3)"))
    assert ck.likelihood_ratio_test(regression("weibull", ["sex"]), regression("generalized_gamma", TERMS))["df"] == 4
    with pytest.raises(ValueError, match="dict of fitted"):
        ck.compare(pd.Series([1]))


@pytest.mark.filterwarnings("ignore:sample_weight reaches")
def test_a_pooled_likelihood_ratio_keeps_the_weights():
    X, y = ck.datasets.load_colon()
    X, weight = X[["age", "sex", "nodes"]], 1.0 + np.arange(len(y)) % 3
    imputer = ck.CureImputer(n_imputations=2, random_state=0)
    models = [ck.SurvivalRegression(features=own) for own in (["age"], ["age", "sex"])]
    smaller, larger = (ck.PooledEstimator(imputer, own).fit(X, y, sample_weight=weight) for own in models)
    alone = ck.likelihood_ratio_test(*(clone(own).fit(X[["age", "sex"]], y, weight) for own in models))
    assert_allclose(ck.likelihood_ratio_test(smaller, larger)["statistic"], alone["statistic"], rtol=1e-6)
    with pytest.raises(ValueError, match="different rows, outcomes or weights"):
        ck.likelihood_ratio_test(smaller, clone(larger).fit(X, y))


def test_parametric_models_with_other_strata_are_not_nested():
    smaller = regression("weibull", ["age"], strata="node4")
    with pytest.raises(ValueError, match="lacks 'the strata of node4'"):
        ck.likelihood_ratio_test(smaller, regression("weibull", ["age", "sex"], strata="rx"))
    with pytest.warns(ck.CurekitWarning, match="reproduce 'the strata of node4'"):
        ck.likelihood_ratio_test(smaller, regression("weibull", ["age", "sex", "rx", "node4"]))
    assert ck.likelihood_ratio_test(smaller, regression("weibull", ["age", "sex"], strata="node4"))["df"] == 1
