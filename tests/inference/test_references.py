"""Predictions and standardised quantities against R; see `data`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curekit as ck
from tests.inference.data import EXPECTED, TERMS, TIMES, btheb, colon, cox, mmrm


@pytest.mark.parametrize("name", EXPECTED["cox"])
def test_cox_curves_are_those_of_survfit(name):
    table = ck.predictions(cox(name), colon()[2], times=TIMES)
    for ours, theirs in {"estimate": "survival", "se": "se", "lower": "loglog_lower", "upper": "loglog_upper"}.items():
        assert_allclose(table[ours], np.ravel([curve[theirs] for curve in EXPECTED["cox"][name]["curves"]]), rtol=1e-5)


def test_standardised_cox_survival_is_that_of_stdreg():
    model = ck.SurvivalRegression("cox", TERMS, ties="breslow", covariance="robust").fit(*colon()[:2])  # as stdReg's
    expected, arguments = EXPECTED["standardised_cox"], (model, colon()[0], "rx", "survival", TIMES)
    table = ck.standardize(*arguments, population=True)
    assert_allclose(table["estimate"], np.transpose(expected["survival"]).ravel(), atol=1e-6)
    assert_allclose(table["se"], np.transpose(expected["se"]).ravel(), rtol=0.01)
    difference = ck.standardize(*arguments, contrast="difference", population=True)
    assert_allclose(difference["se"], np.transpose(expected["difference_se"])[1:].ravel(), rtol=0.01)


@pytest.mark.parametrize(("name", "baseline"), [("mixture_weibullPH", "weibull"), ("mixture_lnorm", "lognormal")])
def test_standardised_cure_models_are_those_of_standsurv(name, baseline):
    (X, y, _), expected, arms = colon(), EXPECTED["standardised_cure"][name], ["Obs", "Lev+5FU"]
    model, cure = ck.MixtureCure(baseline, TERMS).fit(X, y), expected["cure_probability"]
    for quantity, times, own, key in (("survival", [1, 2, 5, 20], expected, "survival"), ("cure", None, cure, "value")):
        table = ck.standardize(model, X, "rx", quantity, times, values=arms)
        assert_allclose(table["estimate"], np.transpose(own[key]).ravel(), atol=1e-4)
        assert_allclose(table["se"], np.transpose(own["se"]).ravel(), rtol=0.01)
        table = ck.standardize(model, X, "rx", quantity, times, values=arms, contrast="difference")
        assert_allclose(table["estimate"], own["difference"], atol=1e-4)
        assert_allclose(table["se"], own["difference_se"], rtol=0.01)


def assert_means(table, expected):
    assert_allclose(table["estimate"], [cell["estimate"] for cell in expected], atol=1e-4)
    assert_allclose(table[["se", "df"]], [[cell["se"], cell["df"]] for cell in expected], rtol=1e-3)


def test_least_squares_means_are_those_of_mmrm():
    arms = EXPECTED["mmrm"]["ls_means_over_all_subjects"]
    table = ck.standardize(mmrm(), btheb()[0], "treatment", "mean")
    assert_means(table, [cell for arm in ("TAU", "BtheB") for cell in arms[arm].values()])
    assert table["time"].tolist() == [2, 3, 5, 8] * 2


@pytest.mark.parametrize("name", ["satterthwaite", "kenward_roger_linear"])
def test_differences_at_each_visit_are_those_of_mmrm(name):
    expected = EXPECTED["mmrm"]["difference"][name].values()
    table = ck.standardize(
        mmrm(df=name.removesuffix("_linear")), btheb()[0], "treatment", "mean", contrast="difference"
    )
    assert_means(table, expected)
    assert_allclose(table["p_value"], [cell["p"] for cell in expected], rtol=1e-3)
