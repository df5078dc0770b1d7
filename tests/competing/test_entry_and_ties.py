"""Delayed entry and Efron's ties."""

import numpy as np
import pytest

import curekit as ck
from tests.checks import Z

from . import plain


def late_mgus2():
    X, y = plain.mgus2()
    entry = np.floor(y["time"] * (np.arange(1, len(y) + 1) % 3) / 4)
    return X[["age", "male"]], ck.competing_risks_outcome(y["cause"], y["time"], entry=entry)


def test_against_coxph():
    # R survival 3.5-3: coxph(Surv(entry, time, cause == k) ~ age + sex, ties = "efron")
    model = ck.CauseSpecificCox(ties="efron").fit(*late_mgus2())
    coef = [6.17315978985e-03, -4.17701728781e-02, 5.59056400006e-02, 3.64806057135e-01]
    np.testing.assert_allclose(model.params_, coef, rtol=0, atol=1e-6)
    se = [8.16191517639e-03, 1.88388048344e-01, 3.56831541627e-03, 6.95582211702e-02]
    np.testing.assert_allclose(model.summary()["se"], se, rtol=1e-5)
    assert model.log_likelihood_ == pytest.approx(-688.656387509 - 5155.88129476, abs=1e-5)


def test_the_marginal_incidence_against_survfit():
    # R survival 3.5-3: survfit(Surv(entry, time, factor(cause)) ~ 1, id = id)
    X, y = late_mgus2()
    expected = [0.0495482428816, 0.0712385885133, 0.519296555217, 0.673972413331]
    table = ck.cumulative_incidence(y, times=[60, 120])
    np.testing.assert_allclose(table["estimate"], expected)
    # Its errors are the infinitesimal jackknife's, which under delayed entry agree only in large samples.
    np.testing.assert_allclose(table["se"], [0.007485, 0.008200, 0.017795, 0.014635], rtol=0.1)
    model = ck.CauseSpecificCox().fit(X[[]], y)
    np.testing.assert_allclose(model.predict_cumulative_incidence(X[[]][:1], [60, 120])[0], expected[:2])


def test_entry_at_zero_changes_nothing():
    X, y = plain.three_causes(200, 0)
    zero = ck.competing_risks_outcome(y["cause"], y["time"], entry=np.zeros(200))
    for model in (ck.CauseSpecificCox(), ck.FineGray(), ck.PseudoValueCIF(), ck.ParametricCompetingRisks()):
        assert model.fit(X, y).summary().equals(model.fit(X, zero).summary())


def test_methods_that_cannot_allow_for_entry_refuse_it():
    X, y = late_mgus2()
    cox = ck.CauseSpecificCox().fit(X, y)
    for job in (
        *(model().fit for model in (ck.FineGray, ck.PseudoValueCIF, ck.ParametricCompetingRisks)),
        lambda X, y: ck.pseudo_values(y, 60),
        lambda X, y: ck.gray_test(y, X["male"]),
        lambda X, y: ck.metrics.cause_brier_scorer(cox, X, y),
    ):
        with pytest.raises(ValueError, match="cannot allow for delayed entry"):
            job(X, y)
    with pytest.raises(ValueError, match="at or after the time of exit in rows 1"):
        ck.competing_risks_outcome([1, 2, 0], [1, 2, 3], entry=[0, 2, 1])


def test_a_risk_set_that_empties_early():
    with pytest.warns(ck.DataWarning, match="Everyone at risk at time 1 failed"):
        ck.cumulative_incidence(ck.competing_risks_outcome([1, 2, 0], [1, 3, 4], entry=[0, 2, 2]))


@pytest.mark.filterwarnings("ignore::curekit.ConvergenceWarning")
def test_imputation_follows_entry_and_efrons_ties():
    rng, n = np.random.default_rng(0), 20_000
    x, entry = rng.normal(size=n), rng.integers(8, size=n) / 4
    latent = np.ceil(4 * rng.exponential(np.exp([-x, np.ones(n)]))) / 4
    time, end = latent.min(axis=0), entry + 1.5
    X, seen = x[time > entry, None], time > entry
    cause = (1 + latent.argmin(axis=0)) * (time <= end)
    y = ck.competing_risks_outcome(cause[seen], np.minimum(time, end)[seen], entry=entry[seen])
    model, imputer = ck.CauseSpecificCox(ties="efron"), ck.CauseImputer(n_imputations=4, max_iter=8, random_state=0)
    pooled = ck.PooledEstimator(imputer, model).fit(np.where(rng.random(X.shape) < 0.4, np.nan, X), y)
    table = pooled.summary()
    assert (np.abs(table["coef"] - model.fit(X, y).params_) < Z * table["se"]).all()
    assert (pooled.imputer_.complete(0)[1] == y).all()


def test_concordance_compares_a_failure_with_those_who_had_entered():
    X, y = late_mgus2()
    model = ck.CauseSpecificCox().fit(X, y)
    risk, first = model.predict(X), y["cause"] == 1
    time = y["time"][first, None]
    free = (y["time"] > time) | ((y["time"] == time) & ~y["event"])
    pairs = (free | (y["cause"] == 2)) & (y["entry"] < time)
    expected = (np.sign((risk[first, None] - risk).round(12))[pairs].mean() + 1) / 2
    assert model.score(X, y) == pytest.approx(expected)
    assert ck.metrics.cause_concordance_scorer(model, X, y) == pytest.approx(expected)


@pytest.mark.parametrize(("model", "remedy"), [(ck.CauseSpecificCox(), "efron"), (ck.FineGray(2), "PseudoValueCIF")])
def test_heavy_ties(model, remedy):
    X, y = plain.mgus2()
    y["time"] = np.ceil(y["time"] / 36)
    with pytest.warns(ck.DataWarning, match=f"heavily tied.*{remedy}"):
        model.fit(X, y)
