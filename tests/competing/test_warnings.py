"""Inputs that would otherwise give a wrong number in silence."""

import numpy as np
import pytest

import curekit as ck

ALL, FULL = ck.datasets.load_mgus2()
X, ROW = ALL[["age", "sex"]], np.arange(len(ALL))


def hiding(rows):
    return ck.competing_risks_outcome(np.where(FULL["event"] & rows, np.nan, FULL["cause"]), FULL["time"])


Y = hiding(ROW % 3 == 0)


def pooled(model, **options):
    return ck.PooledEstimator(ck.CauseImputer(n_imputations=2, random_state=0, **options), model)


def test_a_shift_moves_the_cause_that_is_analysed():
    with pytest.warns(ck.CurekitWarning, match="log odds of cause 2"):
        adopted = pooled(ck.PseudoValueCIF(cause=2), shift=2.0).fit(X, Y)
    assert adopted.summary().equals(pooled(ck.PseudoValueCIF(cause=2), shift=2.0, cause=2).fit(X, Y).summary())


def test_the_imputers_cause_matters_only_to_a_shift():
    y = ck.competing_risks_outcome(np.where(Y["cause"] > 0, Y["cause"] + 1, Y["cause"]), Y["time"])
    steps = ck.make_pipeline(ck.CauseImputer(n_imputations=1, random_state=0), ck.PseudoValueCIF(cause=3))
    assert steps.fit(X, y).summary().equals(ck.PseudoValueCIF(cause=3).fit(X, y).summary())
    with pytest.raises(ValueError, match="CauseImputer's cause=1"):
        ck.CauseImputer(shift=1.0).fit(X, y)
    with pytest.warns(ck.CurekitWarning, match="has no effect"):
        steps.set_params(causeimputer__cause=3, causeimputer__shift=1.0).fit(X, y)


def test_an_incomplete_column_cannot_inform_the_weights():
    with pytest.warns(ck.DataWarning, match="'hgb', 'creat', 'mspike' have missing values"):
        ck.PseudoValueCIF(features=["sex"]).fit(ALL, Y)


@pytest.mark.parametrize(("cause", "censored"), [([1, 2, np.nan], 0), (["a", "b", "living"], "Living")])
def test_a_censoring_code_that_never_occurs(cause, censored):
    with pytest.warns(ck.DataWarning, match="everyone counts as a failure"):
        ck.competing_risks_outcome(cause, [1.0, 2, 3], censored)


def test_a_reference_level_without_cases():
    site = np.where((FULL["cause"] != 1) & (ROW % 10 == 0), "a", np.where(ROW % 2, "b", "c"))
    with pytest.warns(ck.IdentifiabilityWarning, match="site = a"):
        ck.PseudoValueCIF().fit(X.assign(site=site), FULL)


@pytest.mark.parametrize("model", [ck.ParametricCompetingRisks(), ck.CauseImputer(n_imputations=1, random_state=0)])
def test_a_level_without_a_known_cause(model):
    with pytest.warns(ck.IdentifiabilityWarning, match="No failure with 'sex = M' has a known cause"):
        model.fit(X, hiding(X["sex"] == "M"))
