"""Inputs that would otherwise give a wrong number in silence."""

import numpy as np
import pytest
from scipy.special import expit

import curekit as ck
from tests.checks import Z

ALL, FULL = ck.datasets.load_mgus2()
X, ROW = ALL[["age", "sex"]], np.arange(len(ALL))


def hiding(rows):
    return ck.competing_risks_outcome(np.where(FULL["event"] & rows, np.nan, FULL["cause"]), FULL["time"])


Y = hiding(ROW % 3 == 0)


def pooled(model, **options):
    return ck.PooledEstimator(ck.CauseImputer(n_imputations=2, random_state=0, **options), model)


def test_a_shift_moves_the_imputers_cause_whichever_is_analysed():
    with pytest.warns(ck.CurekitWarning, match="log odds of cause 1, but the estimator analyses cause 2"):
        imputer = pooled(ck.PseudoValueCIF(cause=2), shift=50.0).fit(X, Y).imputer_
    assert (imputer.complete(0)[1]["cause"][np.isnan(Y["cause"])] == 1).all()


def test_without_a_cause_1_a_shift_moves_the_cause_that_is_analysed():
    y = ck.competing_risks_outcome(np.where(Y["cause"] > 0, Y["cause"] + 1, Y["cause"]), Y["time"])
    imputer = pooled(ck.PseudoValueCIF(cause=3), shift=50.0).fit(X, y).imputer_
    assert imputer.cause_ == 3
    assert (imputer.complete(0)[1]["cause"][np.isnan(Y["cause"])] == 3).all()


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
@pytest.mark.filterwarnings("ignore:Extrapolated causes")
def test_a_level_without_a_known_cause(model):
    with pytest.warns(ck.IdentifiabilityWarning, match="No failure with 'sex = M' has a known cause"):
        model.fit(X, hiding(X["sex"] == "M"))


def test_extrapolated_causes_warn():
    X, y = ck.datasets.make_competing_risks(covariate="normal", mechanism="MARXT-", random_state=0)
    holed = X.mask(X[~y["event"]].max() == X)
    for table, features in [(X, None), (X, []), (holed, None)]:
        with pytest.warns(ck.DataWarning, match="Extrapolated causes"):
            ck.CauseImputer(features=features, n_imputations=1, random_state=0).fit(table, y)


def test_a_column_never_seen_with_one_cause():
    with pytest.raises(ValueError, match="'age' is missing for all 115 subjects known to have cause 1"):
        ck.CauseImputer().fit(X.assign(age=X["age"].mask(FULL["cause"] == 1)), FULL)


def test_a_low_cap_warns():
    with pytest.warns(ck.DataWarning, match="capped the weights at 1.2"):
        ck.PseudoValueCIF(max_weight=1.2).fit(X, Y)


def test_the_imputer_follows_a_bend():
    rng, n = np.random.default_rng(0), 20_000
    x = rng.standard_normal(n)
    p, hidden = expit(2 * np.abs(x) - 2), rng.random(n) < expit(x - 1)
    failed = rng.random(n) < 0.9
    y = ck.competing_risks_outcome(np.where(failed & hidden, np.nan, failed * (1 + (rng.random(n) < p))), rng.random(n))
    imputer = ck.CauseImputer(n_imputations=20, random_state=0).fit(x[:, None], y)
    tail = failed & hidden & (x > 1)
    shares = [(completed["cause"][tail] == 2).mean() for _, completed in imputer.completed()]
    # Proper imputations spread at least as widely as their mean errs. A straight line would give about 0.4.
    assert abs(np.mean(shares) - p[tail].mean()) < Z * np.std(shares, ddof=1) * np.sqrt(1 + 1 / 20)


@pytest.mark.parametrize("method", ["aipw", "ipw"])
def test_weights_are_capped(method):
    X, y = ck.datasets.make_competing_risks(covariate="normal", mechanism="MARXT-", censored=0, random_state=0)
    model = ck.PseudoValueCIF(link="identity", missing_cause=method, max_weight=3)
    with pytest.warns(ck.DataWarning, match="capped the weights at 3"):
        capped = model.fit(X, y).pseudo_values_
    with pytest.warns(ck.DataWarning, match="few subjects like them\\."):
        free = model.set_params(max_weight=np.inf).fit(X, y).pseudo_values_
    # Without censoring a pseudo-value is the weighted indicator itself.
    assert np.abs(capped).max() <= 3 + 1e-9 < np.abs(free).max()
    if method == "ipw":
        np.testing.assert_allclose(capped, np.minimum(free, 3), atol=1e-9)
    with pytest.raises(ValueError, match="max_weight must be"):
        model.set_params(max_weight=0.5).fit(X, y)


def test_a_column_named_time_is_not_the_time_of_failure():
    model = ck.ParametricCompetingRisks(formulation="vertical")
    plain, named = (model.fit(own, Y).params_ for own in (X, X.rename(columns={"age": "time"})))
    assert named["cause[2]", "`time`"] == plain["cause[2]", "age"]
    assert named["cause[2]", "time"] == plain["cause[2]", "time"]
